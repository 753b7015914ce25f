"""Exact scores of a sample of sources, kept on disk, and the quality of rankings against them."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse

import mpippr
from mpippr.accuracy.exact import Solver
from mpippr.accuracy.ranking import mean_quality, quality
from mpippr.cluster.budget import UNLIMITED
from mpippr.cluster.cores import threads_for
from mpippr.cluster.group import Group
from mpippr.graph.load import load_graph
from mpippr.read.options import ReadOptions
from mpippr.scores.definition import Definition

TOLERANCE = 1e-5  # the mass that is still under way, and only extrapolated


def load(path, unweighted=False):
    return load_graph(path, ReadOptions(unweighted=unweighted), Group(), UNLIMITED)


def transitions(graph):
    """The chance of each step, for a graph that is whole on one rank."""
    chances = graph.arc_weights() / graph.degrees.repeat(np.diff(graph.offsets))
    return scipy.sparse.csr_matrix((chances, graph.targets, graph.offsets), (graph.vertices,) * 2)


class Truth:
    """Exact scores of random sources that are not dead ends, without the sources themselves.

    Without its source, a row for min-steps 1 is a multiple of that for 0, and ranks the same.
    """

    def __init__(self, path, labels, folder, count, alpha, unweighted):
        self.path, self.labels, self.unweighted = path, labels, unweighted
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "vertices.npy").exists():
            graph = load(path, unweighted)
            live = np.flatnonzero(np.diff(graph.offsets))
            vertices = np.sort(np.random.default_rng(0).choice(live, count, replace=False))
            np.save(folder / "rows.npy", solve(graph, vertices, alpha))
            np.save(folder / "vertices.npy", vertices)
        self.vertices = np.load(folder / "vertices.npy")
        self.rows = np.load(folder / "rows.npy", mmap_mode="r")
        self.sources = labels[self.vertices]

    @cached_property
    def steps(self):
        """The chance of each step, as a matrix."""
        return transitions(load(self.path, self.unweighted))

    def judge(self, rankings, k):
        """The mean quality of rankings of vertex numbers, for the first sources or all."""
        qualities = []
        for place, ranking in enumerate(rankings):
            ranked = np.array([v for v in ranking if v != self.vertices[place]], int)
            qualities.append(quality(ranked, self.rows[place].astype(float), k))
        return mean_quality(qualities)

    def judge_result(self, folder, k):
        result = mpippr.open(folder)
        tops = ([label for label, _ in result.top(source, None)] for source in self.sources)
        return self.judge([self.labels.searchsorted(top) for top in tops], k)

    def save(self, path):
        """The graph and the sources, for a peer."""
        entries = scipy.sparse.coo_matrix(self.steps)
        np.savez(
            path, edges=[entries.row, entries.col], vertices=len(self.labels), sources=self.vertices
        )
        return path


def solve(graph, sources, alpha):
    """Dense rows without their sources, by the solver of `mpippr verify`.

    That shares no loop with the engines, and the tests hold it to an independent one.
    """
    rows, definition = [], Definition(alpha, min_steps=0)
    with threads_for(None, Group()) as threads:
        solver = Solver(graph, definition, UNLIMITED, Group(), threads)
        for current in solver.iterations(sources):
            current.step_to(math.ceil(math.log(TOLERANCE) / math.log1p(-alpha)))
            rows += [current.scores(*lane).astype("f4") for lane in enumerate(current.totals())]
    exact = np.array(rows)
    exact[np.arange(len(sources)), sources] = 0
    return exact
