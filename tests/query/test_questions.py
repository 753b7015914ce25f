"""Filters, seeds, many sources and views, with and without the kept graph."""

import json
import pickle
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
from oracle import contents, exact_matrix, exact_row, random_graph

import mpippr
from mpippr.accuracy.ranking import quality

GRAPH = random_graph()
EXACT = exact_matrix(GRAPH)
RATINGS = [(1, "a"), (1, "b"), (2, "b"), (2, "7"), (10, "7"), (10, "d"), (-3, "a")]


@pytest.fixture(scope="module")
def plain():
    return mpippr.compute(GRAPH, top_k=8, estimator="merge")


@pytest.fixture(scope="module")
def kept():
    return mpippr.compute(GRAPH, top_k=8, estimator="merge", keep_graph=True)


def labels_of(pairs):
    return [label for label, _ in pairs]


def test_keeping_the_graph_changes_no_stored_answer(plain, kept):
    assert contents(kept) == contents(plain)
    for source in range(60):
        assert kept.top(source, 8) == plain.top(source, 8)
        assert kept.top(source, 3, exclude=[0]) == plain.top(source, 3, exclude=[0])


def test_a_smaller_tolerance_comes_nearer(kept):
    errors = []
    for tolerance in (1e-2, 1e-4, 1e-6, 1e-10):
        targets, scores = kept.top_many(range(60), 60, tolerance=tolerance)
        found = np.zeros((60, 61))
        np.put_along_axis(found, targets, scores, axis=1)
        errors.append(abs(found[:, :60] - EXACT).max())
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-5
    assert kept.top(0, 1, tolerance=1e-300) == [(0, pytest.approx(EXACT[0, 0]))]


def test_filters_come_before_the_cut(plain, kept):
    allowed = np.arange(30, 50)
    best = allowed[np.argsort(-EXACT[0, allowed])[:5]].tolist()
    assert labels_of(kept.top(0, 5, targets=allowed)) == best
    assert labels_of(kept.top(0, 4, targets=allowed, exclude=best[0])) == best[1:]
    strangers = (GRAPH[5].toarray()[0] == 0) * EXACT[5]
    found = kept.top(5, 10, exclude_neighbors=True)
    assert labels_of(found) == np.argsort(-strangers)[:10].tolist()
    with pytest.warns(UserWarning, match="k=5 asks for more .* keep_graph=True"):
        found = plain.top(0, 5, targets=allowed)
    assert found == [pair for pair in plain.top(0) if pair[0] in allowed]


def test_targets_outside_those_of_the_run_are_stepped_to_or_refused():
    flags = {"targets": range(30), "sources": [0]}
    with pytest.raises(mpippr.InputError, match="outside the run's"):
        mpippr.compute(GRAPH, **flags).top(0, targets=[1, 40])
    result = mpippr.compute(GRAPH, keep_graph=True, **flags)
    assert result.top(0, targets=[40]) == [(40, pytest.approx(EXACT[0, 40], rel=0.01))]
    assert result.score([1, 0], 2) == pytest.approx(EXACT[[1, 0], 2], abs=0.01)


@pytest.mark.parametrize(
    "flags",
    [{}, {"estimator": "merge"}, {"top_k": 5}, {"exclude_self": True, "exclude_neighbors": True}],
)
@pytest.mark.parametrize(
    "graph",
    [
        networkx.powerlaw_cluster_graph(1500, 4, 0.5, seed=0),
        networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(40, 40)),
        networkx.gnp_random_graph(1500, 0.003, seed=0, directed=True),
    ],
    ids=["social", "grid", "random"],
)
def test_rankings_by_default_after_a_tenth_of_the_links_changed(graph, flags):
    rng, edges, today = np.random.default_rng(0), list(graph.edges), graph.copy()
    come, go = ([edges[i] for i in half] for half in rng.choice(len(edges), (2, 160), False))
    yesterday = graph.copy()
    yesterday.remove_edges_from(come)
    today.remove_edges_from(go)
    result = mpippr.compute(yesterday, keep_graph=True, **flags).update(add=come, remove=go)
    weights, measures = networkx.to_scipy_sparse_array(today, range(len(graph))).tocsr(), []
    for source, _ in come[:12] + go[:12]:
        exact = exact_row(weights, source)
        exact[[source, *today[source]]] = 0
        found = result.top(source, 20, exclude_self=True, exclude_neighbors=True)
        measures.append(quality(np.array(labels_of(found), int), exact, 20))
    assert np.mean([measure.ndcg for measure in measures if measure]) > 0.99


def test_seeds_as_pairs_and_missing_ones(plain):
    expected = plain.personalize({3: 1, 7: 3})
    for seeds in (
        [(3, 1), (7, 3)],
        zip([7, 3, 7], [1, 1, 2], strict=True),
        np.array([[3, 0.5], [7, 1.5]]),
        pandas.Series([1, 2, 1], [3, 7, 7]),
        pandas.DataFrame({"gene": [3, 7], "logFC": [1, 3]}),
    ):
        assert plain.personalize(seeds) == expected
    assert plain.personalize({3: 1, "x": 9, 7: 3}, missing="skip") == expected
    assert plain.top(99, missing="skip") == []
    for seeds, missing in ([3, 99], "error"), ([99], "skip"), ([3], "ignore"):
        with pytest.raises(mpippr.InputError):
            plain.personalize(seeds, missing=missing)
    grid = mpippr.compute(networkx.grid_2d_graph(2, 2))
    assert grid.personalize([(0, 0), (1, 1)]) == grid.personalize([((0, 0), 2), ((1, 1), 2)])


def test_a_restart_vector_is_refused_but_float_labels_are_not():
    result = mpippr.compute(networkx.path_graph(5))
    for vector in ([0, 0, 0, 1.0, 0], [0, 0, 0, 1, 0], [0.2] * 5, [1.0] * 5, [0, 2.0, 0, 1, 3]):
        for form in (list, np.array, lambda values: np.array([values])):
            with pytest.raises(mpippr.InputError, match=r"dict\(zip.*vector > 0"):
                result.personalize(form(vector))
    for labels in ([3, 1], [4, 3, 2, 1, 0], [0, 1], [1, 2, 2, 3, 4]):
        assert result.personalize(np.array(labels, float)) == result.personalize(labels)


def test_short_rows_are_padded():
    for edges, sources, padding in ([(1, 2)], [2, 9, 1], -1), ([("a", "b")], ["b", "x", "a"], ""):
        result = mpippr.compute(edges)
        labels, scores = result.top_many(sources, 3, missing="skip")
        assert (labels.shape, scores.shape, scores.dtype) == ((3, 3), (3, 3), np.float32)
        assert (labels == padding).tolist() == (scores == 0).tolist()
        assert (scores > 0).sum(axis=1).tolist() == [1, 0, 2]
        assert list(zip(labels[2, :2], scores[2, :2], strict=True)) == result.top(sources[2])
        assert result.top_many([], 3)[0].shape == (0, 3)
    with pytest.raises(mpippr.InputError, match="has no scores"):
        mpippr.compute(GRAPH, sources=[5]).top_many([5, 6])


def test_a_view_takes_and_gives_the_users_own_ids():
    flags = {"sources": "left", "targets": "right", "exclude_neighbors": True, "bipartite": True}
    result = mpippr.compute(RATINGS, "out", keep_graph=True, estimator="merge", **flags)
    items, similar = result.between("left", "right"), result.between("right", "right")
    assert labels_of(items.top(1)) == ["7", "d"]
    assert items.top(1.0) == items.top("1") == items.personalize([1], exclude=["a"])
    assert items.score(1, "7") == result.score("left:1", "right:7") > 0
    assert items.bound(1) == result.bound("left:1")
    assert (items.sources.tolist(), items.labels.tolist()) == ([-3, 1, 2, 10], list("7abd"))
    assert (1 in items, "a" in items, "a" in similar, "left:1" in result) == (1, 0, 1, 1)
    assert labels_of(similar.top("a", exclude_self=True)) == ["b", "7", "d"]
    users = result.between("left", "left")
    assert users.top_many([-3], 2)[0].tolist() == [[-3, 1]]
    with pytest.raises(mpippr.InputError, match=r"'left:1' is not on the left side .* mean '1'"):
        items.top("left:1")
    with pytest.raises(mpippr.InputError, match="with no `left:`"):
        result.update(add=[("left:1", "right:d")])
    result.update(add=[(4, "d"), (4, "e")])
    assert "e" in labels_of(pickle.loads(pickle.dumps(items)).top(10))
    assert labels_of(items.top(4, 1)) == ["7"]
    fresh = mpippr.compute([*RATINGS, (4, "d"), (4, "e")], estimator="merge", **flags)
    assert contents(result.refresh()) == contents(fresh)


@pytest.mark.parametrize("form", [list, lambda rows: pandas.DataFrame(rows), "parquet"])
def test_text_that_spells_integers_stays_text(form):
    rows = [(1, "10"), (1, "20"), (2, "20")]
    pandas.DataFrame(rows, columns=["user", "item"]).to_parquet("g.parquet")
    result = mpippr.compute("g.parquet" if form == "parquet" else form(rows), bipartite=True)
    assert labels_of(result.between("left", "right").top(2)) == ["20", "10"]
    assert labels_of(result.between("right", "left").top("10")) == [1, 2]


def test_bounds_and_views_say_what_they_need(plain):
    for source in range(60):
        error = max(abs(score - EXACT[source, target]) for target, score in plain.top(source))
        assert error <= plain.bound(source)
    with pytest.raises(mpippr.InputError, match="estimator='merge'"):
        mpippr.compute(GRAPH).bound(0)
    with pytest.raises(mpippr.InputError, match="bipartite=True"):
        plain.between("left", "right")


def test_a_stored_result_pickles_as_its_path(plain, monkeypatch):
    stored = plain.save("out")
    assert len(pickle.dumps(stored)) < 500
    monkeypatch.chdir("out")
    for result in (stored, plain):
        assert contents(pickle.loads(pickle.dumps(result))) == contents(plain)


def test_the_flags_of_query(command, kept):
    kept.save("out")
    Path("t.csv").write_text("item,note\n" + "".join(f"{n},x\n" for n in range(30, 70)))
    flags = ["--targets", "t.csv", "--exclude", "31,32", "--exclude", 33, "--exclude-neighbors"]
    flags += ["--tolerance", 1e-9, "--missing", "skip", "--json"]
    (answer,) = json.loads(command("query", "out", 5, 99, *flags).out)
    filters = {"targets": range(30, 60), "exclude": [31, 32, 33], "exclude_neighbors": True}
    expected = dict(kept.top(5, tolerance=1e-9, **filters))
    assert {e["target"]: e["score"] for e in answer["targets"]} == pytest.approx(expected)
    assert "t.csv:32: '60'" in command("query", "out", 5, "--targets", "t.csv", status=1).err
    assert "no such file" in command("query", "out", 5, "--exclude", "x.txt", status=1).err
    assert "--tolerance must" in command("query", "out", 5, "--tolerance", 0, status=1).err
