"""Queries and updates after 5% of a graph's links have come, and 5% have gone."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import scipy.sparse
from harness import Missing
from harness.graphs import write_edges
from harness.truth import load

import mpippr
from mpippr.accuracy.ranking import mean_quality, quality

GRAPHS = ("CondMat", "Enron", "NotreDame", "small", "medium")
SHARE, K, ALPHA, UPDATE_EDGES = 0.05, 20, 0.15, 1000
NEW_NEIGHBOURS = {"exclude_self": True, "exclude_neighbors": True}
FIRST_QUERY = f"""
import sys, time, mpippr.api
began = time.perf_counter()
result = mpippr.open(sys.argv[1])
opened = time.perf_counter()
result.top(int(sys.argv[2]), {K}, **{NEW_NEIGHBOURS})
print(opened - began, time.perf_counter() - opened)
"""
TIMED_QUERIES = f"""
import json, sys, time, mpippr
result, sources = mpippr.open(sys.argv[1]), json.loads(sys.argv[2])
for _ in sys.stdin:
    began = time.process_time()
    for source in sources:
        result.top(source, {K}, **{NEW_NEIGHBOURS})
    print((time.process_time() - began) / len(sources), flush=True)
"""


def fresh(bench):
    """Yesterday's rows are merged, at the default settings, on two cores."""
    queries, updates, first_queries = [], [], []
    for name in bench.present(*GRAPHS):
        days = _Days(bench.graph(name))
        write_edges(bench.scratch / "yesterday.tsv", *days.edges(~days.come))
        flags = {"vertices": days.vertices, "directed": True, "weight_column": 3}
        info = bench.run(
            bench.scratch / "yesterday.tsv", estimator="merge", keep_graph=True, **flags
        )
        sources = days.changed_vertices(32 if bench.quick or name == "medium" else 96)
        exact = days.exact_for_strangers(sources)
        before = _first_query(bench, sources[0])
        result = mpippr.open(bench.out)
        stale = [result.top(source, None) for source in sources]
        updates.append({"graph": name, **_update(bench, days, info["seconds"]["total"])})
        result.update(add=days.edges(days.come), remove=days.edges(days.go)[:2])
        after = _first_query(bench, sources[0])
        first_queries += [
            {"graph": name, "changes": "none", **before},
            {"graph": name, "changes": "a tenth", **after},
        ]
        answers = [result.top(source, K, **NEW_NEIGHBOURS) for source in sources]
        ndcg = {"yesterday's rows": _ndcg(stale, exact), "by default": _ndcg(answers, exact)}
        queries.append({"graph": name, **ndcg, **_speed(bench, result, days, sources)})
        if bench.has_release():
            queries[-1]["time / the release's"] = _against_release(bench, sources)
    bench.table(f"NDCG of the {K} best new neighbours of changed vertices, and CPU time", queries)
    bench.table(f"An update of {UPDATE_EDGES:,} edges against a run, by the clock", updates)
    bench.table("A new process, with the files in the page cache, by the clock", first_queries)


class _Days:
    """A graph's arcs, of which some come today and some go. Both ways of a link change together."""

    def __init__(self, path):
        graph = load(path)
        self.vertices, self.weights = graph.vertices, graph.arc_weights()
        self.tails = np.arange(graph.vertices).repeat(np.diff(graph.offsets))
        self.heads = graph.targets.astype(np.int64)
        low, high = np.minimum(self.tails, self.heads), np.maximum(self.tails, self.heads)
        links = np.unique(low * graph.vertices + high, return_inverse=True)[1]
        self.rng = np.random.default_rng(0)
        draws = self.rng.random(links.max() + 1)[links]
        self.come, self.go = draws < SHARE, draws > 1 - SHARE
        tails, heads, weights = self.edges(~self.go)
        self.today = scipy.sparse.csr_matrix((weights, (tails, heads)), (graph.vertices,) * 2)

    def edges(self, chosen):
        return self.tails[chosen], self.heads[chosen], self.weights[chosen]

    def changed_vertices(self, count):
        return self.rng.choice(np.unique(self.tails[self.come | self.go]), count, False).tolist()

    def exact_for_strangers(self, sources):
        """Today's scores by power iteration, with 0 for each source and its neighbours."""
        totals = np.asarray(self.today.sum(axis=1)).ravel()
        shares = scipy.sparse.diags((1 - ALPHA) / np.where(totals > 0, totals, 1)) @ self.today
        onward, own = shares.T.tocsr(), (sources, np.arange(len(sources)))
        scores, change = np.zeros((self.vertices, len(sources))), np.inf
        while change > 1e-7:
            last, scores = scores, onward @ scores
            scores[own] += 1 - scores.sum(axis=0)
            change = abs(scores - last).sum(axis=0).max()
        scores[own] = 0
        scores[self.today[sources].nonzero()[::-1]] = 0
        return scores.T


def _ndcg(answers, exact):
    qualities = []
    for answer, scores in zip(answers, exact, strict=True):
        ranked = np.array([target for target, _ in answer if scores[target] > 0], int)
        qualities.append(quality(ranked, scores, K))
    return f"{mean_quality(qualities).ndcg:.4f}"


def _speed(bench, result, days, sources):
    """igraph gets vertex numbers, and neither filters nor ranks."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # else its idle threads count as CPU time
    try:
        import igraph
    except ImportError:
        raise Missing("the comparison needs igraph") from None
    entries = days.today.tocoo()
    graph = igraph.Graph(days.vertices, np.column_stack([entries.row, entries.col]), directed=True)
    if np.any(entries.data != 1):
        graph.es["weight"] = entries.data.tolist()
    weights = "weight" if "weight" in graph.es.attributes() else None

    def seconds(query, some):
        began = time.process_time()
        for source in some:
            query(source)
        return (time.process_time() - began) / len(some)

    def measure():
        ours = seconds(lambda source: result.top(source, K, **NEW_NEIGHBOURS), sources)
        theirs = seconds(
            lambda source: graph.personalized_pagerank(reset_vertices=source, weights=weights),
            sources[: 2 if entries.nnz > 10**7 else 8],
        )
        return {"top, ms": 1e3 * ours, "igraph, ms": 1e3 * theirs, "times as fast": theirs / ours}

    return bench.medians(measure)


def _against_release(bench, sources):
    """Two processes take turns at the same queries, so that both meet the same noise."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    words = ["-c", TIMED_QUERIES, bench.out, json.dumps(sources)]

    def seconds(process):
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with (
        subprocess.Popen([sys.executable, *words], **pipes) as ours,
        subprocess.Popen([bench.release(), "-I", *words], **pipes) as theirs,
    ):
        return float(np.median([seconds(ours) / seconds(theirs) for _ in range(7)]))


def _update(bench, days, run_seconds):
    """From `open` on, half of the edges added and half removed, on a copy of the result."""
    add, remove = (
        days.edges(days.rng.choice(np.flatnonzero(arcs), UPDATE_EDGES // 2, False))
        for arcs in (days.come, days.go)
    )

    def measure():
        copy = shutil.copytree(bench.out, bench.scratch / "copy", copy_function=_link_arrays)
        began = time.perf_counter()
        mpippr.open(copy).update(add=add, remove=remove[:2])
        seconds = time.perf_counter() - began
        shutil.rmtree(copy)
        return {"update, ms": 1e3 * seconds, "run, s": run_seconds, "ratio": run_seconds / seconds}

    return bench.medians(measure)


def _link_arrays(source, target):
    return os.link(source, target) if source.endswith(".npy") else shutil.copy(source, target)


def _first_query(bench, source):
    def measure():
        words = [sys.executable, "-c", FIRST_QUERY, bench.out, str(source)]
        opening, asking = map(float, subprocess.check_output(words).split())
        return {"open, ms": 1e3 * opening, "first query, ms": 1e3 * asking}

    return bench.medians(measure)
