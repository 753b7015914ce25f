"""Merged rows against the exact solver: each within its own bound, and none out of reach."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import (
    assert_close,
    contents,
    exact_matrix,
    exact_row,
    exact_rows,
    random_graph,
    read_plain,
)
from scipy.sparse.csgraph import shortest_path

import mpippr
from mpippr.accuracy.ranking import mean_quality, quality
from mpippr.merge import plan, schedule

LOOSE = {"epsilon": 1, "delta": 1}  # so that no row is walked


def graph_of(sources, targets, vertices=None):
    vertices = vertices or max(max(sources), max(targets)) + 1
    return scipy.sparse.csr_matrix((np.ones(len(sources)), (sources, targets)), (vertices,) * 2)


def ring(n):
    return graph_of(range(n), np.roll(range(n), -1))


def star(leaves, back=True):
    out = graph_of([0] * leaves, range(1, leaves + 1))
    return out + out.T if back else out


SHAPES = {
    "ring": ring(70),
    "star": star(90),
    "star of dead ends": star(90, back=False),
    "path to a dead end": graph_of(range(50), range(1, 51)),
    "trap": scipy.sparse.bmat(
        [[random_graph(50, 300), graph_of([3], [0], 50)[:, :2]], [None, ring(2)]]
    ),
    "components": scipy.sparse.block_diag([random_graph(40, 200), star(30), ring(9)]),
    "one loop": ring(1),
    "extreme weights": random_graph(60, 400).power(30),
}


def merged(graph, **options):
    return mpippr.compute(graph, estimator="merge", **{"top_k": "all"} | options)


def check(graph, **options):
    """Check every row. Returns the result, and which rows were walked."""
    result = merged(graph, **options)
    info, bounds = result.info, result._reader.array("bounds")
    asked, scores, walked = info["parameters"], result.to_scipy().toarray(), np.isinf(bounds)
    exact = exact_matrix(graph, asked["alpha"], asked["min_steps"])
    assert (abs(scores - exact).max(axis=1) <= bounds + 1e-10).all()
    assert (
        info["largest_bound"] == bounds[~walked].max(initial=0) <= asked["epsilon"] * asked["delta"]
    )
    assert info["rows_walked"] == walked.sum()
    assert not scores[np.isinf(shortest_path(graph.tocsr() > 0, unweighted=True))].any()
    if walked.any():
        assert_close(scores[walked], exact[walked], asked["walks"])
    return result, walked


@pytest.mark.parametrize(("width", "min_steps"), [(1, 0), (6, 1), (None, 0)])
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape, width, min_steps):
    check(SHAPES[shape], width=width, min_steps=min_steps, delta=0.2)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    vertices=st.integers(2, 60),
    density=st.floats(0.5, 12),
    width=st.integers(1, 40),
    alpha=st.sampled_from([0.1, 0.15, 0.5]),
    min_steps=st.integers(0, 1),
    delta=st.sampled_from([0.1, 1]),
)
def test_random_graphs(seed, vertices, density, **options):
    check(random_graph(vertices, int(density * vertices), seed), epsilon=1, **options)


@pytest.mark.parametrize("factor", [2.0**830, 2.0**560, 2.0**-560, 2.0**-1000])
def test_rows_of_weights_far_from_1_have_the_same_steps(factor):
    graph = random_graph(60, 400)
    scaled = scipy.sparse.diags(np.where(np.arange(60) % 3, factor, 1)) @ graph
    result = merged(scaled)
    assert result.info["rows_walked"] == 0
    assert abs(result.to_scipy().toarray() - exact_matrix(graph)).max() < 1e-3


def test_a_narrow_width_leaves_some_rows_to_the_walks_which_give_their_usual_bits():
    graph = random_graph(120, 700)
    result, walked = check(graph, width=12, seed=5)
    assert 0 < walked.sum() < 120
    walks = mpippr.compute(graph, top_k="all", seed=5, sources=np.flatnonzero(walked))
    assert contents(walks)[1] == [contents(result)[1][s] for s in np.flatnonzero(walked)]


def test_rows_that_do_not_settle_are_walked(monkeypatch):
    monkeypatch.setattr(schedule, "MOST_ROUNDS", 64)
    result, walked = check(ring(40), alpha=0.005, epsilon=1, delta=0.1)
    assert result.info["rounds"] == 64
    assert walked.all()


@pytest.mark.parametrize("most_rounds", [schedule.MOST_ROUNDS, 20])
def test_a_slow_pair_does_not_widen_the_bounds_of_strangers(monkeypatch, most_rounds):
    """The pair settles, since the limit follows alpha. If it cannot, it alone is walked."""
    monkeypatch.setattr(schedule, "MOST_ROUNDS", most_rounds)
    dense = scipy.sparse.random(400, 400, 0.2, random_state=0, format="csr")
    options = {"alpha": 0.05, "top_k": 100, "check": 0}
    alone = merged(dense, **options)
    with_pair = merged(scipy.sparse.block_diag([dense, ring(2)]), **options)
    assert alone.info["rows_walked"] == 0
    assert with_pair.info["rows_walked"] == (2 if most_rounds == 20 else 0)
    bounds = with_pair._reader.array("bounds")[:400]
    assert (bounds < 1.05 * alone._reader.array("bounds")).all()


@pytest.mark.parametrize("graph", [random_graph(400, 1300), ring(150)], ids=["random", "ring"])
def test_top_k_all_keeps_every_pair_in_reach(graph):
    result, _ = check(graph)
    assert (result.to_scipy().toarray() > 0)[exact_matrix(graph) > 1e-11].all()
    assert result.info["keeps_all"]


def test_a_row_that_fits_the_width_is_exact_for_most_purposes():
    assert check(random_graph())[0].info["largest_bound"] < 1e-3
    assert dict(merged((["a"], ["b"])).top("a")) == pytest.approx(
        {"a": 0.540541, "b": 0.459459}, abs=1e-6
    )


@pytest.mark.parametrize("carry", [8, 1000])
def test_vertices_with_many_arcs_in_pieces(monkeypatch, carry):
    monkeypatch.setattr(plan, "PIECE_ENTRIES", 16 * 7)
    monkeypatch.setattr(plan, "CARRY", carry)
    graph = random_graph(100, 500) + star(99)
    assert not check(graph, width=16, **LOOSE)[1].all()


def test_long_sums_are_sifted_and_the_refill_stays_within_reach():
    """Two dense parts, of which only the first reaches the second."""
    rng = np.random.default_rng(0)
    pull = rng.pareto(1.5, 300) + 0.1
    weights = (rng.random((300, 300)) < 0.4) * pull
    weights[150:, :150] = 0
    graph = scipy.sparse.csr_matrix(weights)
    result, _ = check(graph, width=16, **LOOSE)
    best = merged(graph, width=16, top_k=10, **LOOSE)
    assert all(best.top(s, None) == result.top(s, 10) for s in range(300))
    truth, scores = exact_matrix(graph), best.to_scipy().toarray()
    assert np.median(abs(scores / np.maximum(truth, 1e-30) - 1)[scores > 0]) < 0.05


def test_seed_sets_with_dead_ends():
    graph, seeds = random_graph(), {3: 1.0, 55: 2.0, 17: 0.5}
    start = np.bincount(list(seeds), list(seeds.values()), 60) / 3.5
    for min_steps in (0, 1):
        found = dict(merged(graph, min_steps=min_steps).personalize(seeds, None))
        exact = exact_row(graph, start, min_steps=min_steps)
        assert [found.get(t, 0) for t in range(60)] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("name", ["CA-GrQc.txt", "p2p-Gnutella08.txt"])
def test_real_graphs(shared_data, name):
    _, weights = read_plain(shared_data / "graphs" / name)
    sources = np.random.default_rng(0).choice(np.flatnonzero(weights.getnnz(1)), 30, replace=False)
    result = merged(weights, top_k=32, exclude_self=True, sources=sources)
    judged = []
    for source, exact in zip(sources, exact_rows(weights, sources), strict=True):
        targets, scores = map(np.array, zip(*result.top(source, None), strict=True))
        assert abs(scores - exact[targets]).max() <= result._reader.array("bounds")[source]
        exact[source] = 0
        judged.append(quality(targets, exact, 32))
    assert mean_quality(judged).ndcg > 0.998
