"""The walk engine: whole runs, threads, ranks, cache misses, a hub, big moves, one core."""

import os
from contextlib import contextmanager

from harness import after_loading, step_rate
from harness.graphs import write_streamed

ENDPOINTS = {"estimator": "endpoints", "walks": 1000}
SAMPLES = {"CondMat": 12_000, "Enron": 12_000, "NotreDame": 25_000, "small": 10_000}


def targets(bench):
    rows = []

    def add(figure, target, measure):
        found = bench.medians(lambda: {"measured": measure(bench.run)})
        rows.append({"figure": figure, "target": target} | found)

    def default_run(graph, count):
        def seconds(run):
            info = run(graph, sources=bench.spread(graph, count))
            return info["seconds"]["load"] + after_loading(info)

        add(f"default run on {graph}, seconds", "", seconds)

    for name in bench.present(*SAMPLES):
        default_run(name, SAMPLES[name])
    if bench.present("medium"):
        default_run("medium", 8000)
        add("step rate on medium / yardstick", "0.45", lambda run: _rate(bench, run))
    if bench.present("NotreDame"):
        for name, count, flags in ("default", 10_000, {}), ("endpoints", 50_000, ENDPOINTS):
            flags = flags | {"sources": bench.spread("NotreDame", count)}
            add(f"2 ranks / 1 on NotreDame, {name}", "1.7", lambda run, f=flags: _scaling(run, f))
    if bench.present("hub"):
        add("imbalance on hub, 16 ranks", "at most 1.3", lambda run: _imbalance(bench, run))
    if bench.present("GrQc"):
        add("time of 2 ranks / 1 on one core, GrQc", "at most 1.5", _on_one_core)
    bench.table("The walks (default runs are scaled up from a sample of sources)", rows)
    if bench.present("road"):
        _big_moves(bench)


def walk_threads(bench):
    """On 21 million arcs: two threads against one, and against the release on two ranks."""
    graph = _social(bench, 567_000 // (20 if bench.quick else 1))
    flags = {"estimator": "endpoints", "walks": 200, "top_k": 10, "check": 0}
    has_release = bench.has_release()

    def measure():
        one, two = (step_rate(bench.run(graph, 1, threads=n, **flags)) for n in (1, 2))
        found = {"2 threads, million steps/s": two / 1e6, "2 threads / 1 (target 1.8)": two / one}
        if has_release:
            release = step_rate(bench.run(graph, 2, release=True, **flags))
            found["2 threads / the release's 2 ranks (target 1.5)"] = two / release
        return found

    bench.table("Walks on threads", [bench.medians(measure)])


def cache_misses(bench):
    """The most that ordering walks for the cache, as FlashMob does, could gain on large.

    That is the gain on a like graph whose 1.6 MB fit the cache, with no cost for the ordering.
    """
    cached, rows = _social(bench, 10_000), []
    for alpha in (0.5, 0.15):
        flags = {"preset": "paper", "alpha": alpha, "top_k": 10, "walks": 300, "check": 0}

        def measure(flags=flags):
            sources = bench.spread("large", 300_000)
            missing = step_rate(bench.run("large", 1, threads=1, sources=sources, **flags))
            hitting = step_rate(bench.run(cached, 1, threads=1, **flags))
            return {"large": 1e9 / missing, "cached": 1e9 / hitting, "ratio": hitting / missing}

        rows.append({"alpha": alpha} | bench.medians(measure))
    bench.table("Nanoseconds a step on one thread, at the paper's other settings", rows)


def _social(bench, vertices):
    """A graph like large, with 37 arcs a vertex."""
    path = bench.work / f"social-{vertices}.tsv"
    if not path.exists():
        write_streamed(path, vertices, 37 * vertices)
    return path


def _rate(bench, run):
    info = run("medium", sources=bench.spread("medium", 40_000), **ENDPOINTS)
    return step_rate(info) / bench.yardstick()


def _scaling(run, flags):
    one, two = (step_rate(run("NotreDame", ranks, threads=1, **flags)) for ranks in (1, 2))
    return two / one


def _imbalance(bench, run):
    ranks = 4 if bench.quick else 16
    return run("hub", ranks, sources=bench.spread("hub", 6000), walks=1000)["imbalance"]


@contextmanager
def _one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _on_one_core(run):
    with _one_core():
        one, two = (run("GrQc", ranks)["seconds"]["total"] for ranks in (1, 2))
    return two / one


def _big_moves(bench):
    flags = ENDPOINTS | {"sources": bench.spread("road", 40_000)}

    def measure(**more):
        none, moves = (bench.run("road", big_move_size=size, **flags, **more) for size in (0, 16))
        sampled = [info["seconds"]["total"] - info["seconds"]["load"] for info in (none, moves)]
        return {
            "building, s": moves["seconds"]["tables"],
            "none: all sources, s": after_loading(none),
            "moves: all sources, s": after_loading(moves),
            "gain": after_loading(none) / after_loading(moves),
            "gain on the sample alone": sampled[0] / sampled[1],
        }

    versions = {
        "default": {},
        "no copies": {"copy_memory": 0},
        "48M of copies": {"copy_memory": "48M"},
    }
    rows = [{"run": name} | bench.medians(lambda m=m: measure(**m)) for name, m in versions.items()]
    bench.table("Big moves of size 16 on road, building included (target: gain 1.5)", rows)
