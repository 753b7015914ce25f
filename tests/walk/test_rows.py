import numpy as np
import pytest
import recorded
from hypothesis import given
from hypothesis import strategies as st
from oracle import contents, random_graph

import mpippr
from mpippr.cluster import cores
from mpippr.walk import plan

GRAPH = random_graph(3000, 30_000)
SOURCES = range(0, 3000, 50)


@pytest.mark.parametrize("estimator", ["visits", "endpoints"])
def test_only_the_seed_changes_the_bits(estimator, monkeypatch):
    def run(**options):
        options = {"sources": SOURCES, "walks": 5000, "alias_fanout": 64} | options
        options["big_move_size"] = 16 if estimator == "endpoints" else 0
        return contents(mpippr.compute(GRAPH, estimator=estimator, **options))

    expected = run()
    for options in ({"gamma": 7}, {"gamma": 10**9}, {"memory": "166M"}, {"checkpoint_seconds": 0}):
        assert run(**options) == expected
    assert run(sources=SOURCES[::3])[1] == expected[1][::3]
    assert run(seed=1) != expected
    monkeypatch.setenv("MPIPPR_PORTABLE", "1")
    assert run() == expected


@pytest.mark.parametrize(("portable", "threads"), [("0", 1), ("1", 5)])
@pytest.mark.parametrize("case", recorded.CASES)
def test_the_bits_are_those_of_the_first_release(case, portable, threads, monkeypatch):
    monkeypatch.setenv("MPIPPR_PORTABLE", portable)
    recorded.write_graphs()
    assert recorded.digest(case, threads=threads, check=0)[0] == recorded.DIGESTS[case]


@pytest.mark.parametrize("threads", [1, 3, 32])
def test_rows_stay_in_order_when_the_threads_outputs_fill_up(threads, monkeypatch):
    monkeypatch.setattr(plan, "_OUTPUT_ROWS", 16)
    recorded.write_graphs()
    digest, info = recorded.digest("paper", threads=threads, check=0)
    assert digest == recorded.DIGESTS["paper"]
    assert info["threads"] == threads
    assert info["walks_started"] == info["walks_stopped"]


def test_threads_yield_to_memory_unless_they_were_asked_for(monkeypatch):
    options = {"sources": SOURCES, "memory": "170M", "check": 0}
    with pytest.raises(mpippr.ResourceError, match="fewer `threads`"):
        mpippr.compute(GRAPH, threads=16, **options)
    monkeypatch.setattr(cores, "cores_for_rank", lambda group: 16)
    assert 1 < mpippr.compute(GRAPH, **options).info["threads"] < 16


@pytest.fixture(scope="module")
def whole():
    """Each source's row, uncut."""
    result = mpippr.compute(GRAPH, sources=SOURCES, walks=700, top_k="all")
    return {source: result.top(source, None) for source in SOURCES}


@given(st.integers(1, 150), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([0, 2e-3]))
def test_filters_apply_before_the_cut(whole, k, no_self, no_neighbors, odd_only, min_score):
    result = mpippr.compute(
        GRAPH,
        sources=SOURCES,
        walks=700,
        top_k=k,
        exclude_self=no_self,
        exclude_neighbors=no_neighbors,
        targets=range(1, 3000, 2) if odd_only else None,
        min_score=min_score,
    )
    for source in SOURCES:
        banned = {source} if no_self else set()
        banned |= set(GRAPH[source].indices.tolist()) if no_neighbors else set()
        expected = [
            (target, score)
            for target, score in whole[source]
            if target not in banned and score >= min_score and (target % 2 or not odd_only)
        ]
        assert result.top(source, None) == expected[:k]


def test_rows_are_best_first_with_ties_to_the_lower_label(whole):
    for row in whole.values():
        assert row == sorted(row, key=lambda pair: (-pair[1], pair[0]))


def test_every_endpoint_is_counted_once():
    result = mpippr.compute(GRAPH, estimator="endpoints", walks=512, top_k="all", min_steps=1)
    assert np.all(result.to_scipy().sum(axis=1) == 1)


def test_walks_longer_than_the_buffers():
    result = mpippr.compute(([0, 1], [1, 0]), alpha=1e-4, walks=1000, sources=[0], memory="166M")
    assert result.score(0, 1) == pytest.approx(0.5, abs=6 * 0.5 / 1000**0.5)
