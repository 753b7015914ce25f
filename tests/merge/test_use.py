import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import contents, random_graph, write_edges

import mpippr
from mpippr.results.manifest import Manifest

GRAPH = random_graph(150, 1500)
OPTIONS = {"estimator": "merge", "width": 8, "delta": 0.05}
RUN = ["run", "g.tsv", "-o", "out", "--estimator", "merge"]


@pytest.fixture(scope="module")
def whole():
    result = mpippr.compute(GRAPH, top_k="all", **OPTIONS)
    assert 0 < result.info["rows_walked"] < 150
    return result


@settings(max_examples=15)
@given(
    top_k=st.sampled_from([1, 3, 10, 40]),
    exclude_self=st.booleans(),
    exclude_neighbors=st.booleans(),
    min_score=st.sampled_from([0, 0.002, 0.02]),
    sources=st.none() | st.sets(st.integers(0, 149), min_size=1),
)
def test_filters_apply_before_the_cut_and_change_no_score(whole, **filters):
    result = mpippr.compute(GRAPH, **OPTIONS, **filters)
    assert result.sources.tolist() == sorted(filters["sources"] or range(150))
    for source in result.sources.tolist():
        allowed = set(range(150))
        allowed -= {source} if filters["exclude_self"] else set()
        allowed -= set(GRAPH[source].indices) if filters["exclude_neighbors"] else set()
        row = whole.top(source, None)
        kept = [(t, s) for t, s in row if t in allowed and s >= np.float32(filters["min_score"])]
        assert result.top(source, None) == kept[: filters["top_k"]]


def test_the_order_of_lines_and_the_memory_change_no_bit(whole):
    lines = Path(write_edges("g.tsv", GRAPH)).read_text().splitlines(keepends=True)
    Path("g.tsv").write_text("".join(np.random.default_rng(0).permutation(lines)))
    result = mpippr.compute("g.tsv", top_k="all", vertices=150, memory="190M", **OPTIONS)
    assert contents(result) == contents(whole)


@pytest.mark.parametrize(("top_k", "width"), [(None, 128), (10, 128), (500, 640), ("all", 150)])
def test_the_default_width_serves_the_top_k(top_k, width):
    result = mpippr.compute(GRAPH, estimator="merge", top_k=top_k)
    assert result.info["parameters"]["width"] == width


@pytest.mark.parametrize(
    "words",
    [
        ["--walks", 10],
        ["--preset", "paper"],
        ["--big-move-size", 16],
        ["--alias-fanout", 16],
        ["--gamma", 5],
        ["--copy-memory", "1M"],
        ["--width", 0],
        ["--ndcg", 0.99, "--width", 64],
        ["--ndcg", 0.99, "--walks", 64, "--estimator", "visits"],
        ["--ndcg", 1],
        ["--threads", 0],
        ["--check", -1],
        ["--width", 64, "--estimator", "visits"],
    ],
)
def test_a_flag_without_meaning_is_refused_in_one_line(command, words):
    (line,) = command(*RUN, *words, status=1).err.splitlines()
    assert words[0] in line
    assert not Path("out").exists()


def test_run_info_and_verify_give_the_bound(command):
    write_edges("g.tsv", GRAPH)
    said = command(*RUN, "--width", 16, "--delta", 0.05).err
    info = json.loads(command("info", "out", "--json").out)
    for text in (said, command("info", "out").out):
        assert f"more than {info['largest_bound']:.3g}" in text
        assert f"{info['rows_walked']} rows computed by walks" in text
    assert re.search(r"bound +holds in \d+ merged rows", command("verify", "out").out)
    assert command("query", "out", 1, "-k", 3).out.count("\n") == 4
    assert "--width was 16, not 32" in command(*RUN, "--width", 32, "--delta", 0.05, status=1).err


def test_verify_fails_a_row_beyond_its_bound(command):
    write_edges("g.tsv", GRAPH)
    command(*RUN, "--width", 16, "--delta", 1)
    bounds, manifest = np.load("out/bounds.npy", "r+"), Manifest.read(Path("out"))
    bounds /= 1000
    bounds.flush()
    manifest.arrays["bounds"]["crc32"] = zlib.crc32(bounds.tobytes())
    manifest.write(Path("out"))
    assert "the bound is broken" in command("verify", "out", status=1).err


def test_top_k_all_says_what_is_kept(command):
    write_edges("g.tsv", random_graph(3000, 3000))
    assert "every score above 1e-12" in command(*RUN, "-k", "all").err
    for flags in (["--width", 128], ["--memory", "200M"]):
        said = command(*RUN, "-k", "all", "--overwrite", *flags).err
        assert mpippr.open("out").info["parameters"]["width"] == 128
        for text in (said, command("info", "out").out):
            assert "leaves out many low ones" in text
            assert "all scores" not in text


def test_a_dry_run_writes_nothing(command):
    write_edges("g.tsv", GRAPH)
    out = command(*RUN, "--dry-run").out
    assert [line.split()[0] for line in out.splitlines()] == ["width", "memory", "size", "time"]
    assert not Path("out").exists()


def test_too_little_memory_is_refused_with_the_need_and_the_remedy(command):
    write_edges("g.tsv", random_graph(20_000, 60_000))
    said = command(*RUN, "--width", 2000, "--memory", "300M", status=1).err
    assert re.search(r"needs \d+ MiB.*--memory \d+M.*smaller --width", said)


@pytest.mark.parametrize(
    ("words", "hinted"),
    [
        ([], True),
        (["--walks", 100], False),
        (["--alpha", 0.02], False),
        (["--sources", "s.txt"], False),
        (["--estimator", "merge"], False),
    ],
)
def test_walks_point_to_merging_where_it_would_win(command, words, hinted):
    write_edges("g.tsv", random_graph(6000, 24_000))
    Path("s.txt").write_text("0\n1\n")
    said = command("run", "g.tsv", "-o", "out", "--time-limit", 0.01, *words, status=(0, 75)).err
    assert said.count("--estimator merge should be") == hinted
