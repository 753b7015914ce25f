"""Answers after hostile changes, and beyond the stored rows, by their worst case."""

from itertools import pairwise

import networkx
import numpy as np
import pytest
import scipy.sparse
from oracle import exact_row
from scipy.sparse.csgraph import breadth_first_order

import mpippr
from mpippr.accuracy.ranking import quality

pytestmark = pytest.mark.filterwarnings("ignore:.*(stale|have a reverse)")
SOCIAL = networkx.barabasi_albert_graph(3000, 4, seed=1)
LINKS = networkx.to_scipy_sparse_array(SOCIAL, dtype=float).tocsr()
RUNS = [
    {"estimator": "merge"},
    {"estimator": "merge", "min_steps": 1, "alpha": 0.3, "epsilon": 0.1, "delta": 0.02},
    {"estimator": "endpoints", "min_steps": 1, "delta": 0.2, "failure_prob": 1e-6},
]


# Each scenario gives yesterday's arcs, the arcs to add and to remove, and the seeds to ask about.


def thin_mass_meets_again(rng):
    edges = [(0, v, 1 / 12) for v in range(10, 22)] + [(v, v, 1) for v in [1, 2, *range(10, 22)]]
    for v in range(100, 6000):
        edges += [(0, v, rng.uniform(0.5, 1.5) / 5900), (v, 1, 1)]
    return edges, [(2, 3, 1)], [], [[0], [0, 10]]


def funnel(rng, fan=18):
    """All paths meet in vertex 1, four steps away. Its arc to 2 gives way to one to a dead end."""
    layers = [[0], *(range(10 + fan**d, 10 + 2 * fan**d) for d in (1, 2, 3))]
    edges = [(v, 1, 1) for v in layers[-1]] + [(1, 2, 1), (2, 2, 1)]
    for above, layer in pairwise(layers):
        edges += [(above[i // fan], v, rng.uniform(1, 3)) for i, v in enumerate(layer)]
    return edges, [(1, 3, 1)], [(1, 2)], [[0], list(layers[1][:5])]


def thin_arcs_turn(rng):
    """Nine in ten of a target's thin arcs now lead to another, or nowhere."""
    middle = range(10, 5000)
    edges = [(0, v, 1) for v in middle] + [(v, 1, 1) for v in middle] + [(1, 1, 1), (2, 2, 1)]
    turned = [v for v in middle if rng.random() < 0.9]
    return edges, [(v, 2, 1) for v in turned[::2]], [(v, 1) for v in turned], [[0], [0, 2]]


def hubs_go(rng):
    edges = [(s, t, 1) for s, t in SOCIAL.to_directed().edges]
    gone = [edge[:2] for edge in edges if edge[1] < 6]
    return edges, [], gone, [[v] for v in rng.choice(range(6, 3000), 12).tolist()]


def heavy_arcs_to_a_trap(rng):
    """The weights are too uneven for a walk to draw by trial."""
    edges = [(s, t, rng.pareto(0.7) + 1e-3) for s, t in SOCIAL.to_directed().edges]
    added = [(v, 3000, 1e9) for v in range(40)] + [(3000, 3000, 1e-200)]
    return edges, added, [], rng.integers(3000, size=(6, 2)).tolist()


def matrix_of(edges, add, remove):
    gone = set(remove)
    sources, targets, weights = zip(*[e for e in edges if e[:2] not in gone], *add, strict=True)
    size = 1 + max(*sources, *targets)
    return scipy.sparse.csr_matrix((weights, (sources, targets)), (size, size))


def exact_for(weights, seeds, alpha=0.15, min_steps=0):
    start = np.bincount(list(set(seeds)), minlength=weights.shape[0]) / len(set(seeds))
    return exact_row(weights, start, alpha, min_steps)


def dense(pairs, size):
    scores = np.zeros(size)
    scores[[target for target, _ in pairs]] = [score for _, score in pairs]
    return scores


@pytest.mark.parametrize("flags", RUNS, ids=["merge", "tight", "walks"])
@pytest.mark.parametrize(
    "scenario", [thin_mass_meets_again, funnel, thin_arcs_turn, hubs_go, heavy_arcs_to_a_trap]
)
def test_the_guarantee_holds_after_hostile_changes(scenario, flags, monkeypatch):
    edges, add, remove, seed_sets = scenario(np.random.default_rng(0))
    # The push must lean on the stale rows, as it does in a large graph.
    monkeypatch.setattr("mpippr.query.push._SWEEP_SHARE", 1e6)
    monkeypatch.setattr("mpippr.query.snapshot._TOO_MANY_SHARE", 1e6)
    result = mpippr.compute(edges, "out", keep_graph=True, directed=True, check=0, **flags)
    result.update(add=add, remove=remove)
    today, run, again = matrix_of(edges, add, remove), result.info["parameters"], mpippr.open("out")
    for seeds in seed_sets:
        exact = exact_for(today, seeds, run["alpha"], run["min_steps"])
        allowed = run["epsilon"] * np.maximum(exact, run["delta"])
        reachable = {v for seed in seeds for v in breadth_first_order(today, seed)[0]}
        for k in (1, 10, None):
            pairs = result.personalize(seeds, k)
            found = dense(pairs, len(exact))
            judged = found > 0 if len(pairs) == k else np.ones(len(exact), bool)
            assert np.all(abs(found - exact)[judged] <= allowed[judged])
            assert np.all((exact - allowed)[~judged] <= pairs[-1][1])
            assert set(dict(pairs)) <= reachable
        assert set(dict(result.personalize(seeds, None, tolerance=1e-3))) <= reachable
    for seeds in reversed(seed_sets):
        assert again.personalize(seeds) == result.personalize(seeds)


@pytest.fixture(scope="module")
def social():
    return mpippr.compute(SOCIAL, estimator="merge", keep_graph=True, check=0)


@pytest.mark.parametrize(("size", "k"), [(1, 500), (2, 100), (50, 100), (1000, 100)])
@pytest.mark.parametrize("per_degree", [False, True])
def test_long_rankings_and_large_sets_are_good(social, size, k, per_degree):
    rng = np.random.default_rng(size)
    sets = [rng.choice(3000, size, replace=False) for _ in range(5)]
    options = {"exclude_self": True, "per_degree": per_degree}
    labels, scores = social.personalize_many(sets, k, **options)
    for seeds, targets, given in zip(sets, labels, scores, strict=True):
        exact = exact_for(LINKS, seeds) / (LINKS.sum(axis=1) if per_degree else 1)
        exact[seeds] = 0
        measures = quality(targets, exact, k)
        assert measures.ndcg > 0.995
        assert measures.precision > 0.9
        pairs = social.personalize(seeds, k, **options)
        assert targets.tolist() == [target for target, _ in pairs]
        assert given.tolist() == pytest.approx([score for _, score in pairs], rel=1e-6)


def test_any_pair_has_a_score_with_a_tolerance(social):
    sources, targets = np.array([[7], [2999], [7]]), np.arange(3000)
    exact = np.array([exact_row(LINKS, source) for source in sources.ravel()])
    assert np.count_nonzero(social.score(sources, targets)) == 3 * 100
    assert social.score(sources, targets, tolerance=1e-9) == pytest.approx(exact, rel=0.01)
    expected = pytest.approx(exact[0, 1234] / SOCIAL.degree[1234], rel=0.01)
    assert social.score(7, 1234, tolerance=1e-9, per_degree=True) == expected
    assert social.score([], [], tolerance=1e-6).shape == (0,)


def test_degrees_are_todays_and_a_dead_end_counts_as_one():
    result = mpippr.compute([(0, 1, 3), (0, 2, 1), (1, 0, 8)], keep_graph=True)
    plain = dict(result.update(add=[(1, 2, 2)]).top(0))
    expected = {0: plain[0] / 4, 1: plain[1] / 10, 2: plain[2]}
    assert dict(result.top(0, per_degree=True)) == pytest.approx(expected)


def test_without_the_graph_a_short_or_poor_answer_warns():
    result = mpippr.compute(SOCIAL, estimator="merge", check=0, min_score=1e-4)
    for ask in (result.top, lambda source, k: result.top_many([source], k)):
        with pytest.warns(UserWarning, match="only the top 100 .* keep_graph=True"):
            ask(7, 500)
    seeds = list(range(1000, 2000, 20))
    with pytest.warns(UserWarning, match="too short"):
        labels, _ = result.personalize_many([seeds, [7]], 100, exclude_self=True)
        assert labels[0].tolist() == list(dict(result.personalize(seeds, 100, exclude_self=True)))
    assert 1e-4 <= min(dict(result.personalize(seeds, None)).values()) < 2e-4
    for options in ({"per_degree": True}, {"tolerance": 1e-6}):
        with pytest.raises(mpippr.InputError, match="keep_graph=True"):
            result.score(1, 2, **options)


def test_a_query_that_gives_up_says_so(social, monkeypatch):
    monkeypatch.setattr("mpippr.query.push._MOST_WORK", 100)
    monkeypatch.setattr("mpippr.query.push._SWEEP_SHARE", 1000)
    for ask in (social.top, lambda source, k: social.top_many([source] * 4, k)):
        with pytest.warns(UserWarning, match="has stopped after .* tolerance=1e-9"):
            ask(7, 2000)
