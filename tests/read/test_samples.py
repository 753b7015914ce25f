import json
import warnings
from base64 import b64decode
from pathlib import Path

import pytest
from oracle import assert_rows, load

import mpippr
from mpippr.cli.flags import build_parser
from mpippr.read.options import ReadOptions
from mpippr.support.errors import Caution

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

WALKS = 200_000

COUNTS = {
    "graphs/CA-GrQc.txt": (5242, 28980),
    "graphs/CA-CondMat.txt": (23133, 186936),
    "graphs/email-Enron.txt.gz": (36692, 367662),
    "graphs/Wiki-Vote.txt": (7115, 103689),
    "graphs/web-NotreDame.txt.gz": (325729, 1497134),
    "graphs/out.opsahl-usairport": (1574, 28236),
    "graphs/flights-airport.csv": (305, 5366),
    "graphs/511145.protein.physical.links.v12.0.txt.gz": (3043, 85316),
    "matrix-market/Ragusa16.mtx": (24, 81),
    "matrix-market/coordinate_symmetric_row.mtx": (3, 5),
    "matrix-market/coordinate_symmetric_row_general.mtx": (3, 5),
    "matrix-market/karate.mtx": (34, 156),
    "matrix-market/kepner_gilbert_graph.mtx": (7, 12),
    "matrix-market/matrix_coordinate_real_general.mtx.bz2": (3, 3),
    "matrix-market/permissive_banner_one_percent_eye3.mtx": (3, 3),
    "matrix-market/soc-wiki-Vote.mtx": (889, 5828),
    "matrix-market/windows_newlines.mtx": (3, 3),
}
REFUSALS = {
    "graphs/soc-sign-bitcoinalpha.csv.gz": ":885: .*negative",
    "matrix-market/lp_afiro.mtx": "not square",
    "matrix-market/matrix_coordinate_complex_general.mtx": "complex matrix is not a graph",
    "matrix-market/nist_ex1_more_freeformat.mtx": ":14: .*negative",
    "matrix-market/vector_coordinate.mtx": "vector is not a graph",
    "matrix-market/west0067.mtx": ":15: .*negative",
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts(shared_data, name):
    graph = load(shared_data / name)
    assert (graph.vertices, graph.arcs) == COUNTS[name]


def test_gnutella_has_no_mutual_links(shared_data):
    original, path = shared_data / "graphs/p2p-Gnutella08.txt", Path("g.txt")
    path.write_text(original.read_text().replace("Directed", "A"))
    with pytest.warns(Caution, match="--undirected.*--directed"):
        graph = load(path, strict=True)
    assert (graph.vertices, graph.arcs) == (6301, 20777)
    assert load(original).fingerprint == graph.fingerprint  # its comment calls it directed


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(shared_data, name):
    with pytest.raises(mpippr.InputError, match=REFUSALS[name]):
        load(shared_data / name)


def test_the_flags_that_refusals_name_work(shared_data):
    signed = load(shared_data / "graphs/soc-sign-bitcoinalpha.csv.gz", negative="drop")
    assert (signed.vertices, signed.arcs) == (3783, 24186 - 1536)
    assert load(shared_data / "gowalla/test.tsv.gz", bipartite=True).arcs == 2 * 217_242
    wide = load(shared_data / "matrix-market/lp_afiro.mtx", bipartite=True, unweighted=True)
    assert (wide.vertices, wide.arcs) == (27 + 51, 2 * 102)


def cases_in(file, comm=None):
    """Each case, with its flags as the command line parses them."""
    for number, case in enumerate(json.loads(file.read_text())):
        path = Path(str(number), case["file"])
        if comm is None or comm.rank == 0:
            path.parent.mkdir()
            path.write_bytes(case["text"].encode() if "text" in case else b64decode(case["base64"]))
        flags = vars(
            build_parser().parse_args(["run", str(path), "-o", f"{path}.ppr", *case["args"]])
        )
        del flags["command"], flags["dry_run"]
        yield case, flags | {"walks": WALKS, "comm": comm, "quiet": True}


def check_cases(shared_data, comm=None):
    for case, flags in cases_in(shared_data / "cases.json", comm):
        if "error" in case:
            with pytest.raises(mpippr.InputError) as refusal:
                mpippr.compute(**flags)
            assert all(word in str(refusal.value) for word in case["error"]), case["name"]
        else:
            result = mpippr.compute(**flags)
            assert len(result.labels) == case["vertices"], case["name"]
            assert_rows(result, case["rows"], WALKS)


def test_cases(shared_data):
    check_cases(shared_data)


def test_doubtful_cases(shared_data):
    for case, flags in cases_in(shared_data / "doubtful-cases.json"):
        options = {name: flags[name] for name in vars(ReadOptions()) if flags.get(name) is not None}
        try:
            load(flags["graph"], **options | {"strict": True})
        except mpippr.InputError as doubt:
            assert all(word.lower() in str(doubt).lower() for word in case["or_says"]), case["name"]
        else:
            assert_rows(mpippr.compute(**flags), case["rows"], WALKS)


def test_structure_cases(shared_data):
    for case, flags in cases_in(shared_data / "structure-cases.json"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            effort = {"walks": WALKS} if "rows" in case else {"walks": 10, "check": 0}
            result = mpippr.compute(**flags | effort)
        said = " ".join(str(warning.message) for warning in caught)
        if case.get("silent"):
            assert not said, case["name"]
        elif "rows" in case and not said:
            assert_rows(result, case["rows"], WALKS)
        elif not case.get("runs"):
            keywords = [word.removeprefix("--").replace("-", "_") for word in case["or_says"]]
            assert all(keyword in said for keyword in keywords), case["name"]


def test_everyday_cases(shared_data):
    for case, flags in cases_in(shared_data / "everyday-cases.json"):
        options = {name: flags[name] for name in vars(ReadOptions()) if flags.get(name) is not None}
        try:
            load(flags["graph"], **options | {"strict": True})
        except mpippr.InputError as doubt:
            assert all(word in str(doubt) for word in case["or_says"]), case["name"]
        else:
            assert case.get("silent") or "rows" in case, case["name"]
            assert_rows(mpippr.compute(**flags | {"walks": 20_000}), case.get("rows", {}), 20_000)


@pytest.mark.mpi(min_size=3)
def test_cases_on_3_ranks(shared_data, world):
    comm = world.Split(world.rank < 3)
    if world.rank < 3:
        check_cases(shared_data, comm)
    comm.Free()


def test_a_refusal_on_3_ranks_is_one_message(cli):
    Path("g.txt").write_text("1 2\n2 3\n3 4\n4 5\n5\n")
    done = cli("run", "g.txt", "-o", "out", ranks=3, check=False)
    assert (done.returncode, done.stderr.count("g.txt:5")) == (1, 1)
    assert "Traceback" not in done.stderr
    assert not Path("out").exists()
