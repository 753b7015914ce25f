"""Whether the check that every run makes tells the truth, and what it costs."""

import numpy as np
import scipy.sparse
from harness import generate
from harness.graphs import write_edges
from harness.truth import load, transitions

import mpippr
from mpippr.accuracy.ranking import mean_quality, quality

SOURCES = 16
LEFTOVER = 1e-8  # the mass at which the independent solve ends
RUNS = {
    0.15: {"merge": {"estimator": "merge"}, "2,000 walks": {"walks": 2000}},
    0.5: {"paper": {"preset": "paper", "top_k": 10}, "20,000 walks": {"walks": 20_000}},
}


def check_truth(bench):
    """The `checked` line against the same rows judged by a plain solve in doubles, with SciPy."""
    rows = []
    for name, path in _unlike_graphs(bench):
        graph = load(path)
        labels = graph.labels.values
        live = np.flatnonzero(np.diff(graph.offsets))
        sources = np.random.default_rng(0).choice(live, SOURCES, replace=False)
        for alpha, runs in RUNS.items():
            exact = _solve(transitions(graph), sources, alpha)
            for method, flags in runs.items():
                bench.run(path, ranks=1, alpha=alpha, sources=labels[sources], **flags)
                found = _said_and_true(mpippr.open(bench.out), labels, sources, exact)
                rows.append({"graph": name, "alpha": alpha, "rows": method} | found)
    bench.table(f"The check of {SOURCES} sources against an independent solve", rows)


def check_share(bench):
    """Of a default merge."""
    rows = []
    for name in bench.present("GrQc", "CondMat", "Enron", "NotreDame", "small", "medium", "road"):

        def measure(name=name):
            seconds = bench.run(name, estimator="merge")["seconds"]
            return {"check, s": seconds["check"], "share": seconds["check"] / seconds["total"]}

        rows.append({"graph": name} | bench.medians(measure))
    bench.table("The check's share of a default merge (target: at most 0.1)", rows)


def _said_and_true(result, labels, sources, exact):
    said, judged = result.info["checked"], []
    for source, truth in zip(labels[sources], exact, strict=True):
        ranked = [label for label, _ in result.top(source, None) if label != source]
        judged.append(quality(labels.searchsorted(ranked), truth, said["k"]))
    true = mean_quality(judged)
    figures = {
        "NDCG, checked": said["ndcg"],
        "NDCG, true": true.ndcg,
        "found, checked": said["precision"],
        "found, true": true.precision,
    }
    return {heading: f"{value:.5f}" for heading, value in figures.items()}


def _unlike_graphs(bench):
    for name in bench.present("GrQc", "Enron", "NotreDame", "small", "road", "hub", "dense"):
        yield name, bench.graph(name)
    sources, targets, weights = generate.social(20_000, 400_000)
    rng, path = np.random.default_rng(0), bench.scratch / "graph.tsv"
    has_arcs = (rng.random(20_000) < 0.6)[sources]
    write_edges(path, sources[has_arcs], targets[has_arcs], weights[has_arcs])
    yield "40% dead ends", path
    write_edges(path, sources, targets, 10 ** rng.normal(0, 3, len(sources)))
    yield "weights from 1e-12 to 1e12", path


def _solve(chances, sources, alpha):
    """Each source's visits to the others, which rank as its scores do."""
    backwards = scipy.sparse.csr_matrix((1 - alpha) * chances.T)
    under_way = np.zeros((chances.shape[0], len(sources)))
    under_way[sources, np.arange(len(sources))] = 1
    visits = np.zeros_like(under_way)
    while under_way.sum(axis=0).max() > LEFTOVER:
        under_way = backwards @ under_way
        visits += under_way
    visits[sources, np.arange(len(sources))] = 0
    return np.where(visits > LEFTOVER / 10, visits, 0).T
