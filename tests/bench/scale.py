"""Memory at the smallest budget that a run accepts."""

import re
import subprocess

from mpippr.cluster.budget import MIB, RUNTIME_BYTES, WORK_BYTES


def _smallest_budget(bench, graph, ranks):
    """Follow the refusals up from a budget that is too small."""
    budget = (RUNTIME_BYTES + WORK_BYTES) // MIB
    while True:
        flags = {"memory": f"{budget}M", "sources": [0]}
        done = subprocess.run(
            bench.command(bench.graph(graph), ranks, flags), capture_output=True, text=True
        )
        if done.returncode == 0:
            return budget
        budget = int(re.search(r"--memory (\d+)M", done.stderr)[1])


def memory(bench):
    rows = []
    for graph in bench.present("medium", "large"):
        budget = _smallest_budget(bench, graph, 2)
        few, many = (
            bench.run(graph, memory=f"{budget}M", sources=bench.spread(graph, count))
            for count in (1000, 10_000)
        )
        rows.append(
            {
                "graph": graph,
                "copies, MB a rank": many["copy_bytes"] / 1e6,
                "smallest budget, MB a rank": budget * MIB / 1e6,
                "peak of a rank": many["peak_memory"]["rank"] / 1e6,
                "peak of both": few["peak_memory"]["all_ranks"] / 1e6,
                "with 10 times the walks": many["peak_memory"]["all_ranks"] / 1e6,
                "40 B an arc + 200 MB a rank": 40 * few["arcs"] / 1e6 + 400,
            }
        )
    bench.table("Peak resident memory in MB, 2 ranks", rows)
