"""What a second rank gains with a core of its own, and what it costs without one."""

import os

CASES = {
    "large": {"preset": "paper", "top_k": 10},
    "medium": {"estimator": "merge"},
}
ON_ONE_CORE = {"merge": {"estimator": "merge"}, "walks": {"walks": 500}}


def two_ranks(bench):
    rows = []
    for graph in bench.present(*CASES):
        one, two, ratio = _one_and_two(bench, graph, CASES[graph])
        rows.append({"graph": graph, "1 rank, s": one, "2 ranks, s": two, "speed-up": 1 / ratio})
    bench.table("Whole runs with one thread a rank: walks on large, and merging on medium", rows)


def one_core(bench):
    cores, rows = os.sched_getaffinity(0), []
    os.sched_setaffinity(0, {min(cores)})
    try:
        for engine, flags in ON_ONE_CORE.items():
            one, two, ratio = _one_and_two(bench, "small", flags)
            rows.append({"engine": engine, "1 rank, s": one, "2 ranks, s": two, "ratio": ratio})
            if bench.has_release():
                *_, ratio = _one_and_two(bench, "small", flags | {"release": True})
                rows[-1]["the release's ratio"] = ratio
    finally:
        os.sched_setaffinity(0, cores)
    bench.table("Whole runs on small, with all ranks on one core", rows)


def _one_and_two(bench, graph, flags):
    def measure():
        one, two = (bench.run(graph, n, threads=1, **flags)["seconds"]["total"] for n in (1, 2))
        return {"one": one, "two": two, "ratio": two / one}

    return bench.medians(measure).values()
