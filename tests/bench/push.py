"""Ranking quality against time: both estimators, and forward push."""

from statistics import geometric_mean, median

import numpy as np
from matplotlib.figure import Figure

GRAPHS = ("GrQc", "CondMat", "Enron", "small")
WALKS = {
    "visits": (30, 100, 300, 1000, 3000, 10_000),
    "endpoints": (300, 1000, 3000, 10_000, 30_000),
}
K, CAP = 32, 0.998


def _curve(bench, name, truth, estimator):
    """(milliseconds a source, quality) for each number of walks."""
    points = []
    for walks in WALKS[estimator]:
        sources = [*bench.spread(name, max(300, 3_000_000 // walks)), *truth.sources]
        flags = {"estimator": estimator, "walks": walks, "top_k": K, "exclude_self": True}
        runs = [
            bench.run(name, sources=sources, unweighted=True, **flags) for _ in range(bench.repeats)
        ]
        cost = median(1e3 * info["seconds"]["walk"] / info["sources"] for info in runs)
        points.append((cost, truth.judge_result(bench.out, K)))
    return points


def _cost_at(curve, ndcg):
    """Interpolated on logarithmic axes. Below the curve its first point counts; above it, none."""
    gains = [-np.log(1 - found.ndcg) for _, found in curve]
    return float(
        np.exp(
            np.interp(-np.log(1 - ndcg), gains, np.log([cost for cost, _ in curve]), right=np.nan)
        )
    )


def push(bench):
    figure = Figure((9, 6.5), layout="constrained")
    settings, versus, estimators = [], [], []
    for name, axes in zip(GRAPHS, figure.subplots(2, 2).flat, strict=True):
        truth = bench.truth(name, 200, unweighted=True)
        curves = {estimator: _curve(bench, name, truth, estimator) for estimator in WALKS}
        visits = curves["visits"]
        cells = (f"{q.ndcg:.3f} / {q.precision:.2f} / {cost:.2g}" for cost, q in visits)
        settings.append({"graph": name} | dict(zip(map(str, WALKS["visits"]), cells, strict=True)))
        gains = {
            f"NDCG {ndcg}": _cost_at(curves["endpoints"], ndcg) / _cost_at(visits, ndcg)
            for ndcg in (0.97, 0.99, 0.995)
        }
        estimators.append({"graph": name} | gains)
        for eps in (1e-4, 1e-5):
            if answer := bench.peer("get_ppr.py", truth.save(bench.work / "peer.npz"), eps, K + 1):
                cost, found = 1e3 * answer["seconds"], truth.judge(answer["rankings"], K)
                curves.setdefault("get_ppr", []).append((cost, found))
                ours = _cost_at(visits, min(found.ndcg, CAP))
                row = {"graph": name, "eps": f"{eps:.0e}", "its NDCG": f"{found.ndcg:.4f}"}
                versus.append(row | {"its ms": cost, "our ms": ours, "ratio": cost / ours})
        _draw(axes, name, curves)
    figure.savefig(bench.work / "accuracy.png", dpi=100)
    bench.table("NDCG / precision / ms a source, by --walks", settings)
    bench.table("Time of endpoints / time of visits, at equal NDCG", estimators)
    if versus:
        mean = geometric_mean(row["ratio"] for row in versus)
        bench.table(f"Against get_ppr: {mean:.1f} times as fast in the geometric mean", versus)


def _draw(axes, name, curves):
    for label, curve in curves.items():
        errors = [max(1 - found.ndcg, 1e-5) for _, found in curve]
        axes.loglog([cost for cost, _ in curve], errors, "o-", label=label)
    ticks = (0.5, 0.9, 0.99, 0.999, 0.9999)
    axes.set_yticks([1 - tick for tick in ticks], map(str, ticks))
    axes.set(title=name, xlabel="milliseconds a source", ylabel=f"NDCG of the top {K}")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="upper left")
