"""Seed sets, pairs, and results of many shards."""

import os
import resource
from pathlib import Path

import faults
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_close, contents, exact_row, random_graph

import mpippr
from mpippr.results import reader

GRAPH = random_graph()
SEEDS = st.dictionaries(st.integers(0, 59), st.floats(1e-3, 1e3), min_size=1)


def dense(pairs, vertices=60):
    scores = np.zeros(vertices)
    scores[[target for target, _ in pairs]] = [score for _, score in pairs]
    return scores


def a_shard_a_row(patch):
    patch.setattr("mpippr.results.shards.SHARD_BYTES", 1)


@pytest.fixture(scope="module")
def whole():
    return mpippr.compute(GRAPH, top_k="all")


@pytest.fixture(scope="module")
def cut():
    """So many vertices that a few short rows are added in a hash table, and many in an array."""
    graph = GRAPH.copy()
    graph.resize(1000, 1000)
    walks = mpippr.compute(GRAPH, sources=[0]).info["walks_per_source"]
    with pytest.MonkeyPatch.context() as patch:
        a_shard_a_row(patch)
        return mpippr.compute(graph, top_k=5, sources=range(60), walks=walks)


def shares(result, seeds):
    weights = np.array([weight * result._reader.row(seed)[1] for seed, weight in seeds.items()])
    return weights / weights.sum()


@pytest.mark.parametrize("min_steps", [0, 1])
def test_seed_sets_with_dead_ends(min_steps):
    walks, seeds = 400_000, {3: 1.0, 40: 2.0, 55: 0.5}
    result = mpippr.compute(GRAPH, sources=seeds, walks=walks, min_steps=min_steps)
    start = dense(seeds.items()) / 3.5
    merged = dense(result.personalize(seeds, None))
    assert_close(merged, exact_row(GRAPH, start, min_steps=min_steps), walks)


@given(SEEDS, st.integers(0, 30), st.booleans())
def test_a_seed_set_is_a_product_with_the_rows(cut, seeds, k, exclude_self):
    expected = shares(cut, seeds) @ cut.to_scipy()[list(seeds)]
    expected[list(seeds)] *= not exclude_self
    pairs = cut.personalize(seeds, None, exclude_self=exclude_self)
    assert dense(pairs, 1000) == pytest.approx(expected, rel=1e-9)
    assert np.all(np.diff([score for _, score in pairs]) <= 0)
    assert cut.personalize(seeds, k, exclude_self=exclude_self) == pairs[:k]


@given(SEEDS)
def test_the_cut_costs_a_seed_set_at_most_the_mean_last_score(whole, cut, seeds):
    lost = dense(whole.personalize(seeds, None)) - dense(cut.personalize(seeds, None))
    last = [row[-1][1] * (len(row) == 5) for row in (cut.top(seed, None) for seed in seeds)]
    assert -1e-12 <= lost.min() <= lost.max() <= shares(cut, seeds) @ last + 1e-12


def test_seeds_come_in_any_container(whole):
    expected = whole.personalize({3: 1, 7: 1})
    for seeds in (
        [7, 3, 7],
        {3, "7"},
        iter((3, 7)),
        np.array([3, 7], np.uint64),
        pandas.Series([2.0, 2.0, 0.0], [3, 7, 9]),
        {3: 1e308, 7: 5e307, "7": 5e307},
    ):
        assert whole.personalize(seeds) == expected


def test_the_source_or_the_seeds_are_left_out(whole):
    assert whole.top(0, 3, exclude_self=True) == [p for p in whole.top(0, 4) if p[0] != 0]
    result = mpippr.compute(([0, 1, 1], [1, 0, 2]), exclude_self=True)
    assert [target for target, _ in result.personalize([0, 1])] == [2]


@given(st.lists(st.tuples(st.integers(0, 59), st.integers(0, 70))))
def test_scores_of_pairs(cut, pairs):
    sources, targets = np.array(pairs, int).reshape(-1, 2).T
    scores = cut.score(sources, targets)
    assert scores.dtype == np.float32
    assert scores.tolist() == [dict(cut.top(s, None)).get(t, 0) for s, t in pairs]


def test_pairs_broadcast_and_take_text():
    result = mpippr.compute((["a", "b", "7"], ["b", "7", "a"]))
    matrix, labels = result.to_scipy().toarray(), result.labels
    assert np.array_equal(result.score(labels[:, None], labels), matrix)
    assert np.array_equal(result.score("a", pandas.Series(["b", 7])), matrix[1, [2, 0]])
    assert type(result.score(np.str_("a"), 7)) is float


def test_any_number_of_shards_under_a_low_limit_of_descriptors(monkeypatch, whole):
    a_shard_a_row(monkeypatch)
    monkeypatch.setattr("mpippr.results.arrays._MAPPED_BYTES", 0)
    monkeypatch.setattr(reader, "_OPEN_SHARDS", 40)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    highest = max(map(int, os.listdir("/dev/fd")))
    resource.setrlimit(resource.RLIMIT_NOFILE, (highest + 20, limits[1]))
    try:
        temporary = mpippr.compute(GRAPH, top_k="all")
        for result in (temporary, temporary.save("kept")):
            assert contents(result) == contents(whole)
            assert result.personalize(range(60)) == whole.personalize(range(60))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(list(Path("kept").glob("*.rows.npy"))) == 60


@pytest.mark.parametrize("estimator", ["visits", "merge"])
def test_a_saved_result_is_a_whole_one(estimator):
    graph, options = (["a", "b"], ["b", "c"]), {"targets": ["a", "b"], "estimator": estimator}
    result = mpippr.compute(graph, **options)
    with faults.Faults(0, None) as clean:
        assert result.save("kept").to_pandas().equals(result.to_pandas())
    assert mpippr.compute(graph, "kept", **options).info == result.info
    with pytest.raises(mpippr.ResultError, match="holds a result already"):
        result.save("kept")
    for fatal in range(1, len(clean.seen) + 1):
        with faults.Faults(fatal, faults.full), pytest.raises(mpippr.ResourceError, match="space"):
            result.save("full")
        assert os.listdir() == ["kept"]
