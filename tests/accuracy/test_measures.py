import numpy as np
import pytest
from oracle import exact_rows, load, random_graph

from mpippr.accuracy import exact
from mpippr.accuracy.ranking import quality


@pytest.mark.parametrize("min_steps", [0, 1])
def test_the_solver_agrees_with_the_definition(min_steps):
    graph = random_graph()
    rows = list(exact.solve(exact.transitions(load(graph)), np.arange(60), 0.2, min_steps))
    assert np.array(rows) == pytest.approx(exact_rows(graph, None, 0.2, min_steps), abs=1e-8)


def test_ranking_measures():
    truth = np.array([0.5, 0.2, 0.2, 0.1, 0])
    assert quality(np.array([0, 2]), truth, 2) == (1, 1, 1)
    ndcg = (0.1 + 0.5 / np.log2(3)) / (0.5 + 0.2 / np.log2(3))
    assert quality(np.array([3, 0]), truth, 2) == pytest.approx((0.5, ndcg, 0.25))
    assert quality(np.array([0]), truth, 10).precision == 0.25
    assert quality(np.array([0]), 0 * truth, 2) is None
