import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracle import exact_row

import mpippr
from mpippr.job.parameters import ScoreOptions

ESTIMATORS = st.sampled_from(["visits", "endpoints"])


def settled(vertices, **options):
    return SimpleNamespace(**ScoreOptions(**options).settle(vertices).values())


def test_omega_of_the_paper():
    parameters = settled(1000, preset="paper")
    assert parameters.walks == math.ceil((2 + 1 / 3) * math.log(2000) / 0.125) == 142
    assert (parameters.alpha, parameters.min_steps, parameters.estimator) == (0.5, 1, "endpoints")
    assert parameters.big_move_size > 0
    assert settled(1000, preset="paper", alpha=0.2).alpha == 0.2


@given(ESTIMATORS, st.floats(0.05, 1), st.floats(1e-3, 1), st.integers(0, 1))
def test_walks_give_back_the_guarantee_that_asked_for_them(estimator, epsilon, delta, min_steps):
    def settle(**options):
        return settled(1000, estimator=estimator, min_steps=min_steps, **options)

    walks = settle(epsilon=epsilon, delta=delta).walks
    assert settle(walks=walks, epsilon=epsilon).delta <= delta * (1 + 1e-9)
    assert settle(walks=walks - 1, epsilon=epsilon).delta > delta
    assert settle(walks=walks, delta=delta).epsilon <= epsilon * (1 + 1e-9)
    assert settle(walks=walks - 1, delta=delta).epsilon > epsilon


def test_top_k_grows_with_the_guarantee():
    assert settled(10).top_k == 100
    assert settled(10, estimator="endpoints", delta=0.001).top_k == 2000


def rarely_reached(core):
    """Source 0 enters the core (vertex 2 and on) seldom, so a few walks carry all of its score."""
    return [(0, 1, 15), (1, 1, 1), (0, 2, 1), *((s + 2, t + 2, 1) for s, t in core)]


@pytest.mark.parametrize("estimator", ["visits", "endpoints"])
@pytest.mark.parametrize("alias_fanout", [2, None])
@pytest.mark.parametrize(
    "arcs",
    [
        rarely_reached([(0, 0)]),
        rarely_reached([(0, 1), (1, 0)]),
        rarely_reached([arc for leaf in range(1, 9) for arc in ((0, leaf), (leaf, 0))]),
        # Here the walks are single before they meet the loop, so stratifying does not help.
        [
            *((0, v, 1) for v in range(3, 60)),
            *((v, t, 16 - 15 * (t == 2)) for v in range(3, 60) for t in (1, 2)),
            (1, 1, 1),
            (2, 2, 1),
        ],
    ],
    ids=["absorbing self-loop", "2-cycle", "star", "self-loop behind a fan"],
)
def test_omega_on_the_worst_cases(arcs, estimator, alias_fanout):
    source, target, weight = np.array(arcs).T
    size, copies, failure_prob = max(*source, *target) + 1, 2000, 0.1
    graph = scipy.sparse.csr_matrix((weight, (source, target)), (size, size))
    exact = exact_row(graph, 0)[2]
    result = mpippr.compute(
        scipy.sparse.kron(scipy.sparse.eye(copies), graph, "csr"),
        sources=range(0, copies * size, size),
        epsilon=0.9,
        delta=exact,
        failure_prob=failure_prob,
        estimator=estimator,
        alias_fanout=alias_fanout,
    )
    estimates = np.asarray(result.to_scipy()[np.arange(copies), np.arange(copies) * size + 2])
    assert estimates.std() > 0
    assert np.mean(abs(estimates / exact - 1) > 0.9) <= failure_prob


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 1}, "alpha"),
        ({"alpha": math.nan}, "alpha"),
        ({"alpha": 0.1, "damping": 0.9}, "Drop one"),
        ({"epsilon": -1}, "epsilon"),
        ({"epsilon": 1e-300}, "limit"),
        ({"delta": 2}, "delta"),
        ({"failure_prob": 0}, "failure_prob"),
        ({"walks": 0}, "walks"),
        ({"walks": 1.5}, "walks"),
        ({"top_k": 0}, "top_k"),
        ({"min_steps": 2}, "min_steps"),
        ({"seed": -1}, "seed"),
        ({"alias_fanout": 1}, "alias_fanout"),
        ({"estimator": "push"}, "visits or endpoints"),
        ({"gamma": 0}, "gamma"),
        ({"copy_memory": "-1M"}, "copy_memory"),
        ({"memory": "lots"}, "memory"),
        ({"time_limit": "soon"}, "time_limit"),
    ],
)
def test_bad_parameters(options, words):
    with pytest.raises(mpippr.InputError, match=words):
        mpippr.compute(([1], [2]), **options)
