"""The speed of row merging: against the last release and sparse_dot_topn, and as it scales."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from statistics import geometric_mean, median

from harness import after_loading
from harness.release import NAME as RELEASE
from large import PAPER_MERGE
from peers import top_n

MEAN_OF = "CondMat", "Enron", "NotreDame", "Gowalla", "small", "medium"
UNTUNED = "dense", "road", "web", "followers"  # no constant was chosen by these
GRAPHS = *MEAN_OF, *UNTUNED
CORES = 32
K, DEPTHS = 32, (32, 99)  # a default row has 99 targets besides its source
PEER_WIDTHS, PEER_PATIENCE = (64, 96, 128, 192), 3  # it may take so many times our time at a width


def merge(bench):
    """All sources with the default settings and the check, against the release."""
    names, rows, quality = bench.present(*GRAPHS), [], []
    for name in names:
        ours = merged(bench, name)
        info, seconds = ours["info"], ours["info"]["seconds"]
        rows.append(
            {"graph": name, "seconds": ours["seconds"]}
            | {"share of the check": seconds["check"] / seconds["total"]}
            | {"peak GB": info["peak_memory"]["all_ranks"] / 1e9}
            | {key.replace("_", " "): info[key] for key in ("largest_bound", "rows_walked")}
        )
        quality.append({"graph": name} | {f"top {k}": f"{ours[k]:.5f}" for k in DEPTHS})
        if theirs := ours.get("release"):
            rows[-1] |= {RELEASE: theirs["seconds"], "speed-up": ours["speed-up"]}
            quality[-1] |= {f"release, top {k}": f"{theirs[k]:.5f}" for k in DEPTHS}
    gains = [row["speed-up"] for row in rows if row["graph"] in MEAN_OF and "speed-up" in row]
    if gains:
        rows.append(
            {
                "graph": f"geometric mean of the first {len(gains)}",
                "speed-up": geometric_mean(gains),
            }
        )
    bench.table("Merging all sources on 2 cores, from the file to the result", rows)
    bench.table("NDCG, without the source", quality)


def merge_top_n(bench):
    """sparse_dot_topn at its cheapest width and rounds that reach our NDCG. It loads nothing."""
    rows = []
    for name in bench.present("GrQc", *MEAN_OF[:-1], "dense"):
        ours, truth = merged(bench, name), truth_of(bench, name)
        our_seconds = ours["after loading"]
        allowed, cheapest = PEER_PATIENCE * our_seconds, None
        for width in PEER_WIDTHS:
            for setting, seconds, found in top_n.climb(truth, K, width, allowed):
                if found.ndcg >= ours[K] and seconds < allowed:
                    allowed, cheapest = seconds, setting
                    break
        ratio = allowed / our_seconds if cheapest else f"over {PEER_PATIENCE}"
        rows.append({"graph": name, "its setting": cheapest or "", "its time / ours": ratio})
    bench.table(f"sparse_dot_topn on 2 threads, at our NDCG of the top {K}", rows)


def merge_threads(bench):
    def measure(name):
        runs = (bench.run(name, 1, estimator="merge", threads=count) for count in (1, 2))
        one, two = (info["seconds"]["total"] for info in runs)
        ranks = bench.run(name, 2, estimator="merge", threads=1)["seconds"]["total"]
        return {
            "1 thread, s": one,
            "speed-up of 2 threads": one / two,
            "speed-up of 2 ranks": one / ranks,
        }

    names = bench.present("small", "medium")
    rows = [{"graph": name} | _medians(bench, name, measure) for name in names]
    bench.table("Merging on 1 core and on 2, from the file to the result", rows)


def serial_share(bench):
    """The part of a run that more threads could not share, and what follows for 32 cores."""
    engines = {"merge": {"estimator": "merge"}, "walks": {"preset": "paper", "top_k": 10}}
    rows = []
    for name in bench.present("NotreDame", "small", "medium", "large"):
        for engine, flags in engines.items():
            if name == "large" and engine == "merge":
                flags = flags | PAPER_MERGE | {"width": 32}
            found = serial_share_of(bench, name, **flags)
            share = found["serial"] / found["seconds"]
            rows.append(
                {"graph": name, "engine": engine, "seconds": found["seconds"]}
                | {"serial share": share, "of it, writing": found["writing"] / found["seconds"]}
                | {f"projected speed-up on {CORES} cores": 1 / (share + (1 - share) / CORES)}
            )
    bench.table("The serial share, from the start of loading to the end", rows)


def serial_share_of(bench, name, **flags):
    """The seconds of a run on one thread, those that are serial, and those of these that write."""
    script = Path(__file__).parent / "serial_run.py"
    words = [sys.executable, "-I", script, bench.graph(name), bench.scratch / "serial.ppr"]
    return json.loads(subprocess.check_output([*words, json.dumps(flags | {"threads": CORES})]))


def merge_tiny(bench):
    """The fixed cost of `compute`, without `out`."""
    pythons = {"ms": sys.executable} | ({RELEASE: bench.release()} if bench.has_release() else {})
    program = (
        "import sys, timeit, numpy as np, mpippr\n"
        "edges = tuple(np.random.default_rng(0).integers(30, size=(2, 70)))\n"
        "call = lambda: mpippr.compute(edges, undirected=True, estimator=sys.argv[1])\n"
        "print(1000 * np.median(timeit.repeat(call, number=1, repeat=30)))"
    )
    rows = []
    for estimator in ("visits", "merge"):
        row = {
            head: float(subprocess.check_output([python, "-I", "-c", program, estimator]))
            for head, python in pythons.items()
        }
        gain = {"speed-up": row[RELEASE] / row["ms"]} if RELEASE in row else {}
        rows.append({"estimator": estimator} | row | gain)
    bench.table("A call on a graph of 30 vertices", rows)


def merge_width(bench):
    def measure(name):
        narrow, wide = (bench.run(name, estimator="merge", width=w) for w in (128, 1024))
        return {
            "width 128, s": after_loading(narrow),
            "width 1,024, s": after_loading(wide),
            "ratio": after_loading(wide) / after_loading(narrow),
        }

    names = bench.present("CondMat", "Enron", "small")
    bench.table("Wide rows", [{"graph": name} | _medians(bench, name, measure) for name in names])


def merge_large(bench):
    medium, large = merged(bench, "medium")["info"], bench.run("large", estimator="merge")
    rows = [
        {
            "graph": name,
            "seconds after loading": after_loading(info),
            "peak GB": info["peak_memory"]["all_ranks"] / 1e9,
            "time / medium's": after_loading(info) / after_loading(medium),
        }
        for name, info in (("medium", medium), ("large", large))
    ]
    bench.table("Merging on 2 threads, as the graph grows", rows)


@cache
def merged(bench, name):
    """The figures of a default run, and of the release's in turn. Experiments share them."""
    sides = [False, True] if bench.has_release() else [False]
    figures = {release: {"times": []} for release in sides}
    for _ in range(_repeats(bench, name)):
        for release, found in figures.items():
            found["info"] = bench.run(name, 1, release=release, estimator="merge", threads=2)
            found["times"].append(found["info"]["seconds"]["total"])
            found["after loading"] = min(
                found.get("after loading", float("inf")), after_loading(found["info"])
            )
            found["seconds"] = median(found["times"])
            if K not in found:
                found |= {k: truth_of(bench, name).judge_result(bench.out, k).ndcg for k in DEPTHS}
    ours = figures[False]
    if theirs := figures.get(True):
        ratios = (old / new for old, new in zip(theirs["times"], ours["times"], strict=True))
        ours |= {"release": theirs, "speed-up": median(ratios)}
    return ours


def truth_of(bench, name):
    return bench.truth(name, 64 if name in ("medium", "road") else 200)


def _repeats(bench, name):
    """A run on medium is long enough to even out the noise."""
    return 1 if name == "medium" else bench.repeats


def _medians(bench, name, measure):
    trials = [measure(name) for _ in range(_repeats(bench, name))]
    return {key: median(trial[key] for trial in trials) for key in trials[0]}
