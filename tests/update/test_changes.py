"""Updates and refreshes, against a plain model of the graph and the exact solver."""

import json
import os
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import arcs_of, contents, exact_row, load, random_graph, write_edges

import mpippr
from mpippr.cluster.budget import UNLIMITED
from mpippr.cluster.group import Group
from mpippr.results import kept
from mpippr.update.reloading import load_kept_graph

pytestmark = pytest.mark.filterwarnings("ignore:.*(stale|every label is text|have a reverse)")
STAR = [(0, 1), (0, 2), (1, 2), (2, 0), (2, 3)]


class Model:
    """A graph as a list of weighted edges, and the labels that it has ever had."""

    def __init__(self, edges, undirected):
        self.edges, self.labels, self.undirected = [], set(), undirected
        self.update(edges, [])

    def update(self, add, remove):
        gone = {*remove, *((t, s) for s, t in remove if self.undirected)}
        self.edges = [edge for edge in self.edges if edge[:2] not in gone] + add
        self.labels |= {label for edge in add for label in edge[:2]}

    def as_input(self):
        return self.edges + [(label, label, 0.0) for label in self.labels]

    def matrix(self):
        place = {label: i for i, label in enumerate(sorted(self.labels))}
        weights = np.zeros((len(place), len(place)))
        for source, target, weight in self.edges:
            weights[place[source], place[target]] += weight
            if self.undirected and source != target:
                weights[place[target], place[source]] += weight
        return weights


RUNS = st.fixed_dictionaries(
    {"undirected": st.booleans(), "min_steps": st.sampled_from([0, 1])},
    optional={
        "estimator": st.sampled_from(["merge", "endpoints"]),
        "alpha": st.just(0.4),
        "top_k": st.sampled_from([2, "all"]),
        "exclude_self": st.just(True),
        "exclude_neighbors": st.just(True),
        "min_score": st.just(0.03),
    },
)


def edge_lists(name, highest, **sizes):
    label = st.integers(0, highest).map(name)
    return st.lists(st.tuples(label, label, st.sampled_from([0.25, 1.0, 3.0, 512.0])), **sizes)


def check_queries(result, model, flags, data):
    labels, weights = sorted(model.labels), model.matrix()
    assert result.labels.tolist() == labels
    assert result.info["arcs"] == np.count_nonzero(weights)
    some = st.sampled_from(labels)
    seeds = data.draw(st.dictionaries(some, st.sampled_from([1, 2.5]), min_size=1, max_size=3))
    asked = data.draw(
        st.fixed_dictionaries(
            {},
            optional={
                "targets": st.lists(some, unique=True),
                "exclude": st.lists(some, max_size=2),
                "exclude_self": st.just(True),
                "exclude_neighbors": st.just(True),
            },
        )
    )
    start = np.array([seeds.get(label, 0) for label in labels]) / sum(seeds.values())
    exact = exact_row(weights, start, flags.get("alpha", 0.15), flags["min_steps"])
    filters = {"targets": labels} | flags | asked
    exact[[label not in filters["targets"] for label in labels]] = 0
    exact[[label in filters.get("exclude", ()) for label in labels]] = 0
    exact[(start > 0) & bool(filters.get("exclude_self"))] = 0
    exact[(start @ weights > 0) & bool(filters.get("exclude_neighbors"))] = 0
    exact[exact < flags.get("min_score", 0)] = 0
    # By default, a graph this small is stepped through many times over, if it has changed.
    errors = {1e-10: 1e-5} | ({None: 1e-3} if result.info["changes"]["updates"] else {})
    for tolerance, error in errors.items():
        pairs = result.personalize(seeds, None, tolerance=tolerance, **asked)
        found = np.array([dict(pairs).get(label, 0) for label in labels])
        at_the_cut = abs(found + exact - flags.get("min_score", -1)) < error
        assert np.all((abs(found - exact) <= error) | at_the_cut)
        assert np.all(np.diff([score for _, score in pairs]) <= 0)
    sources = list(seeds)
    many = result.top_many(sources, 3, **asked)
    for source, targets, scores in zip(sources, *many, strict=True):
        pairs = result.top(source, 3, **asked)
        assert targets[scores > 0].tolist() == [target for target, _ in pairs]
        assert scores[scores > 0].tolist() == pytest.approx([score for _, score in pairs])


@settings(max_examples=40)
@given(st.data(), RUNS, st.sampled_from([int, "v{}".format]))
def test_random_updates_queries_and_refreshes(tmp_path_factory, data, flags, name):
    model = Model(data.draw(edge_lists(name, 7, min_size=1, max_size=16)), flags["undirected"])
    if data.draw(st.booleans()):
        flags["sources"] = sorted(model.labels)[::2]
    if data.draw(st.booleans()):
        flags["targets"] = sorted(model.labels)[:5]
    out = tmp_path_factory.mktemp("random") / "out"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept, "PIECE_ITEMS", 4)
        result = mpippr.compute(model.edges, out, keep_graph=True, **flags)
    check_queries(result, model, flags, data)
    for step in data.draw(st.lists(st.sampled_from("uuuor"), min_size=1, max_size=6)):
        if step == "u":
            add, present = data.draw(edge_lists(name, 12, max_size=5)), model.edges
            remove = data.draw(st.lists(st.sampled_from(present), max_size=4)) if present else []
            result.update(add=add, remove=[edge[:2] for edge in remove])
            model.update(add, [edge[:2] for edge in remove])
        elif step == "o":
            result = pickle.loads(pickle.dumps(result))
        else:
            fresh = mpippr.compute(model.as_input(), **flags)
            assert contents(result.refresh()) == contents(fresh)
            assert result.info["parameters"] == fresh.info["parameters"]
            assert result.info["graph"]["fingerprint"] == fresh.info["graph"]["fingerprint"]
        check_queries(result, model, flags, data)


def test_an_absent_edge_changes_nothing():
    result = mpippr.compute(STAR, "out", keep_graph=True)
    result.update(remove=[(0, 1)])
    before = Path("out/manifest.json").read_bytes(), sorted(os.listdir("out"))
    for absent in [(0, 1), (1, 0), (0, 99), (3, 3), (7, 8)]:
        with pytest.raises(mpippr.InputError, match=f"from '{absent[0]}' to '{absent[1]}'"):
            result.update(add=[(7, 8)], remove=[(2, 0), absent])
    result.update(add=[], remove=None)
    assert (Path("out/manifest.json").read_bytes(), sorted(os.listdir("out"))) == before
    assert 7 not in result


@pytest.mark.parametrize(
    "edges",
    [
        [(3, 9)],
        iter([("3", "9")]),
        ([3], [9], [1.0]),
        np.array([[3, 9]]),
        np.array([[3.0, 9.0]]),
        networkx.DiGraph([(3, 9)]),
        scipy.sparse.coo_matrix(([1.0], ([3], [9])), (10, 10)),
        pandas.DataFrame({"w": [1], "b": [9], "a": [3]}),
        "more.csv",
    ],
    ids=lambda edges: type(edges).__name__,
)
def test_edges_come_in_any_form_and_are_read_with_the_runs_flags(edges):
    Path("g.csv").write_text("b|w|a\n" + "".join(f"{t}|2|{s}\n" for s, t in STAR))
    Path("more.csv").write_text("b|w|a\n9|1|3\n")
    Path("less.csv").write_text("b|a\n9|3\n")
    columns = {"source_column": "a", "target_column": "b", "weight_column": "w"}
    result = mpippr.compute("g.csv", "out", keep_graph=True, delimiter="|", **columns)
    assert [label for label, _ in result.update(add=edges).top(3)] == [3, 9]
    assert result.update(remove="less.csv").top(3) == [(3, pytest.approx(1))]


def test_a_graph_that_said_it_is_undirected_changes_both_ways():
    result = mpippr.compute(networkx.path_graph(3), keep_graph=True)
    result.update(add=[(5, 0)], remove=[(2, 1)])
    assert result.info["changes"] == {"updates": 1, "added": 2, "removed": 2, "new_vertices": 1}
    assert {label for label, _ in result.top(1)} == {0, 1, 5}
    copy = pickle.loads(pickle.dumps(result))
    assert contents(result.refresh()) == contents(copy.refresh())


def test_a_label_of_another_kind_makes_all_labels_text():
    edges = [(2, 10), (10, 2), (10, 9)]
    result = mpippr.compute(edges, "out", keep_graph=True)
    table = result.to_pandas().astype({"source": str, "target": str})
    with pytest.warns(UserWarning, match="every label is text"):
        result.update(add=[("9", "x")])
    assert result.labels.tolist() == ["10", "2", "9", "x"]
    assert result.sources.tolist() == ["10", "2", "9"]
    assert result.top(9)[1][0] == "x"
    assert sorted(result.to_pandas().values.tolist()) == sorted(table.values.tolist())
    fresh = mpippr.compute([*((str(s), str(t)) for s, t in edges), ("9", "x")])
    assert contents(result.refresh()) == contents(fresh)


def test_integers_join_text_labels_as_text():
    Path("g.txt").write_text("7.0 x\nx 8\n")
    Path("more.txt").write_text("7.0 8\n8 9\n")
    result = mpippr.compute("g.txt", keep_graph=True).update(add="more.txt")
    assert result.labels.tolist() == ["7.0", "8", "9", "x"]


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_extreme_weights_add_up(scale):
    edges, more = [(0, 1, scale), (0, 2, 2 * scale), (1, 0, 1.0)], [(0, 1, 5 * scale)]
    result = mpippr.compute(edges, keep_graph=True).update(add=more)
    assert result.score(0, 1) == pytest.approx(3 * result.score(0, 2), rel=1e-4)
    assert contents(result.refresh()) == contents(mpippr.compute(edges + more))


def test_one_heavy_change_at_a_vertex_of_many_arcs_is_seen():
    leaves = np.arange(2, 20_002)
    edges = [(0, 1), *((1, leaf) for leaf in leaves.tolist()), *((leaf, leaf) for leaf in leaves)]
    result = mpippr.compute(edges, keep_graph=True, estimator="merge")
    assert result.update(add=[(1, 5, 3e7)]).top(0, 1) == [(5, pytest.approx(0.85**2, rel=0.01))]


def test_bulk_reads_warn_and_follow_the_labels(command):
    edges = [(2 * s + 2, 2 * t + 2) for s, t in STAR]
    result = mpippr.compute(edges, "out", keep_graph=True, estimator="merge")
    table, matrix = result.to_pandas(), result.to_scipy("sym").toarray()
    result.update(add=[(5, 1)])
    assert result.labels.tolist() == [1, 2, 4, 5, 6, 8]
    for read in (
        lambda: np.array_equal(result.to_scipy("sym").toarray()[:, [1, 2, 4, 5]], matrix),
        lambda: result.to_pandas().equals(table),
        lambda: result.to_arrow().to_pandas().equals(table),
        lambda: set(result.labels[result.to_edge_index()[0]].ravel()) == {2, 4, 6, 8},
        lambda: next(result.batches())[1].tolist() == table["target"].tolist(),
        lambda: result.export("x.npz") is None,
        lambda: result.bound(2) < 0.025,
    ):
        with pytest.warns(UserWarning, match="stale"):
            assert read()
    assert (scipy.sparse.load_npz("x.npz") != result.to_scipy()).nnz == 0
    assert "stale" in command("export", "out", "-").err
    assert result.save("copy").top(5) == result.top(5)


def test_a_query_warns_only_of_many_changes():
    result = mpippr.compute(random_graph(), keep_graph=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.update(add=[(s, 59) for s in range(20)]).top(0)
    result.update(add=[(59, s) for s in range(50)])
    with pytest.warns(UserWarning, match="too many .* Refresh"):
        result.top(0)


def test_many_updates_leave_few_files_and_touch_no_others():
    result = mpippr.compute(random_graph(), "out", keep_graph=True)
    others = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.npy")}
    for label in range(100, 164):
        result.update(add=[(label, 0)])
    assert len(list(Path("out").glob("changes-*.arcs.npy"))) <= 7
    assert others == {path: path.stat().st_mtime_ns for path in others}
    assert mpippr.open("out").labels.tolist() == [*range(60), *range(100, 164)]


def test_writers_take_turns_while_threads_ask():
    result = mpippr.compute(STAR, "out", keep_graph=True)

    def work(number):
        if number % 4:
            return sum(score for _, score in result.top(0, None, tolerance=1e-10))
        writer = result if number % 8 else mpippr.open("out")
        while True:
            try:
                return writer.update(add=[(0, 10 + number)]) and 1
            except mpippr.ResultError as error:
                assert "another job" in str(error)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(32))) == pytest.approx([1] * 32)
    assert mpippr.open("out").labels.tolist() == [0, 1, 2, 3, *range(10, 42, 4)]


def test_the_commands_on_several_ranks(cli, command):
    graph, flags = random_graph(), ["--vertices", 60, "--estimator", "merge", "-q"]
    cli("run", write_edges("g.tsv", graph), "-o", "out", "--keep-graph", *flags, ranks=3)
    before = mpippr.open("out")
    assert len(before._reader.manifest.kept["pieces"]) == 3
    lines = Path("g.tsv").read_text().splitlines(keepends=True)
    Path("less.tsv").write_text("".join(lines[:9]))
    Path("more.tsv").write_text("60 1 2\n3 60 0.5\n" + lines[20])
    said = command("update", "out", "--add", "more.tsv", "--remove", "less.tsv").err
    assert "3 arcs added, 9 removed, 1 new vertex" in said
    assert "3 arcs added, 9 removed" in command("info", "out").out
    assert json.loads(command("query", "out", 60, "--json").out)[0]["targets"][0]["target"] == 60
    of_rows = load_kept_graph(mpippr.open("out")._reader, Group(), UNLIMITED)
    assert arcs_of(of_rows) == arcs_of(load(graph))
    assert of_rows.fingerprint == before.info["graph"]["fingerprint"]
    assert "keeps those changes" in command("run", "g.tsv", "-o", "out", *flags).err

    Path("g.tsv").write_text("".join(lines[9:]) + Path("more.tsv").read_text().replace(" ", "\t"))
    fresh = mpippr.compute("g.tsv", vertices=61, estimator="merge")
    os.unlink("g.tsv")
    cli("refresh", "out", "-n", 2)
    assert contents(mpippr.open("out")) == contents(fresh)
    assert mpippr.open("out").info["format_version"] == 2
    assert "nothing to do" in command("refresh", "out").err


def test_what_needs_the_graph_names_the_flag_and_a_repeat_adds_it(command):
    result = mpippr.compute(write_edges("g.tsv", random_graph()), "out")
    for call in (
        lambda: result.update(add=[(0, 1)]),
        result.refresh,
        lambda: result.top(0, tolerance=1e-6),
        lambda: result.top_many([], tolerance=1e-6),
        lambda: result.personalize([0], exclude_neighbors=True),
    ):
        with pytest.raises(mpippr.InputError, match="keep_graph=True"):
            call()
    for words in (["update", "out", "--add", "g.tsv"], ["refresh", "out"]):
        assert "--keep-graph" in command(*words, status=1).err
    assert "not a result" in command("refresh", "nowhere", status=1).err
    again = mpippr.compute("g.tsv", "out", keep_graph=True)
    assert (again.info["jobs"], again.info["format_version"]) == (1, 1)
    assert again.top(0, tolerance=1e-6)


def test_a_damaged_graph_is_refused_and_written_again():
    mpippr.compute(STAR, "out", keep_graph=True).update(add=[(3, 0)])
    expected = mpippr.open("out").top(0)
    path = next(Path("out").glob("graph-*.targets.npy"))
    path.write_bytes(path.read_bytes()[:-1] + b"\x7f")
    with pytest.raises(mpippr.ResultError, match="damaged"):
        mpippr.open("out").top(0)
    with pytest.warns(UserWarning, match="keeps those changes"):
        assert mpippr.compute(STAR, "out").top(0) == expected
    next(Path("out").glob("changes-*")).unlink()
    for call in (lambda result: result.top(0), mpippr.Result.refresh):
        with pytest.raises(mpippr.ResultError, match=r"missing\. Restore"):
            call(mpippr.open("out"))


def test_a_refresh_computes_lost_scores_of_listed_sources_again():
    expected = contents(mpippr.compute(STAR, "out", keep_graph=True, sources=[1, 2]))
    next(Path("out").glob("shard-*.scores.npy")).unlink()
    assert contents(mpippr.open("out").refresh()) == expected


@pytest.mark.parametrize("estimator", ["visits", "merge"])
def test_a_refresh_chooses_its_effort_as_a_fresh_run_does(estimator):
    flags = {"estimator": estimator, "ndcg": 0.99, "targets": [0, 3], "min_steps": 1}
    result = mpippr.compute(STAR, keep_graph=True, **flags).update(add=[(3, 7), (7, 0)])
    fresh = mpippr.compute([*STAR, (3, 7), (7, 0)], **flags)
    assert contents(result.refresh()) == contents(fresh)
    assert result.info["parameters"] == fresh.info["parameters"]
