"""Exact scores straight from the definition, and test graphs. Shares no code with the solvers."""

import gzip
from pathlib import Path

import numpy as np
import scipy.sparse

from mpippr.cluster.budget import UNLIMITED
from mpippr.cluster.group import Group
from mpippr.graph.load import load_graph
from mpippr.read.options import ReadOptions


def exact_row(weights, start, alpha=0.15, min_steps=0):
    """The chance that a walk stops at each vertex. `start` is a vertex or a distribution."""
    weights = scipy.sparse.csr_matrix(weights, dtype=float)
    totals = np.asarray(weights.sum(axis=1)).ravel()
    backwards = (scipy.sparse.diags(1 / np.where(totals > 0, totals, 1)) @ weights).T.tocsr()
    home = np.asarray(start, float)
    if home.ndim == 0:
        home = (np.arange(len(totals)) == start).astype(float)
    alive, stopped = home, np.zeros(len(totals))
    while alive.sum() > 1e-11:
        alive = backwards @ alive + alive[totals == 0].sum() * home
        stopped += alpha * alive
        alive = (1 - alpha) * alive
    return stopped if min_steps else alpha * home + (1 - alpha) * stopped


def exact_rows(weights, sources=None, alpha=0.15, min_steps=0):
    sources = range(weights.shape[0]) if sources is None else sources
    return np.array([exact_row(weights, source, alpha, min_steps) for source in sources])


def exact_matrix(weights, alpha=0.15, min_steps=0):
    """All rows of a small graph. Row s solves p = alpha e(s) + (1 - alpha) p P(s), where P(s)
    leads from each dead end to s."""
    weights = weights.toarray().astype(float)
    totals, eye = weights.sum(axis=1, keepdims=True), np.eye(len(weights))
    visits = np.linalg.inv(eye - (1 - alpha) * weights / np.where(totals > 0, totals, 1))
    returning = (1 - alpha) * visits @ (totals == 0)
    rows = alpha * visits / (1 - returning)
    return np.maximum((rows - alpha * eye) / (1 - alpha) if min_steps else rows, 0)


def deviation(exact, walks, estimator="visits"):
    """A bound on an estimate's standard deviation: one walk's variance is below 2p, or p."""
    return np.sqrt((2 if estimator == "visits" else 1) * np.asarray(exact) / walks)


def assert_close(estimated, exact, walks, estimator="visits"):
    """Six standard deviations, and a few walks' worth for the heavy tail of tiny scores."""
    excess = (
        abs(np.asarray(estimated) - exact) - 6 * deviation(exact, walks, estimator) - 12 / walks
    )
    assert excess.max() <= 1e-6, (estimated, exact)


def assert_rows(result, rows, walks):
    """`rows` maps source to target to exact score, with labels as text."""
    for source, expected in rows.items():
        found = {str(label): score for label, score in result.top(source, None)}
        assert found.keys() == expected.keys()
        assert_close([found[target] for target in expected], list(expected.values()), walks)


def random_graph(vertices=60, arcs=240, seed=0):
    """Weighted and directed, with a hub, self-loops, dead ends and an isolated vertex."""
    rng = np.random.default_rng(seed)
    source = (rng.random(arcs) ** 2.5 * vertices * 0.85).astype(int)
    target = rng.integers(vertices - 1, size=arcs)
    weight = rng.lognormal(0, 1.5, arcs)
    return scipy.sparse.csr_matrix((weight, (source, target)), (vertices, vertices))


def write_edges(path, matrix):
    entries = matrix.tocoo()
    rows = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    Path(path).write_text("".join(f"{s}\t{t}\t{w!r}\n" for s, t, w in rows))
    return str(path)


def read_plain(path):
    """The sorted ids and the weights of a clean numeric edge list."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        table = np.loadtxt(file, comments=("#", "%"))
    ids, ends = np.unique(table[:, :2].astype(int).ravel(), return_inverse=True)
    weight = table[:, 2] if table.shape[1] > 2 else np.ones(len(table))
    return ids, scipy.sparse.csr_matrix((weight, (ends[0::2], ends[1::2])), (len(ids), len(ids)))


def load(graph, comm=None, **options):
    group = Group(comm)
    with group.together():
        return load_graph(graph, ReadOptions(**options), group, UNLIMITED)


def arcs_of(graph):
    """{(source, target): weight} of a graph on one rank."""
    labels = graph.labels.tolist()
    sources = np.arange(graph.vertices).repeat(np.diff(graph.offsets))
    arcs = zip(sources, graph.targets, graph.arc_weights().tolist(), strict=True)
    return {(labels[source], labels[target]): weight for source, target, weight in arcs}


def contents(result):
    """Every bit of a result's rows, z included."""
    reader = result._reader
    rows = [reader.row(source) for source in reader.sources.tolist()]
    return result.sources.tolist(), [(scores.tobytes(), z) for scores, z in rows]
