"""A default run on the paper's two largest graphs, projected to a cluster.

The rates come from one run of each engine on large, or on the first graph of --graphs, with 2 ranks
of one thread. Those runs are kept in the work folder as projection-*.json. Delete them to measure
again, or edit them to try other rates.
"""

import json
from itertools import product

from traffic import Graph, merge_model, merging, walk_model, walking

from mpippr.cluster.budget import RUNTIME_BYTES, WORK_BYTES
from mpippr.graph.demand import Size
from mpippr.job.parameters import ScoreOptions
from mpippr.merge.plan import COPY_BYTES, demand_of
from mpippr.walk.tables import SLOT_WORDS, WORD_BYTES

GRAPHS = {
    "Twitter": Graph(41_652_230, 1_470_000_000, 2_997_469),
    "Friendster": Graph(68_349_466, 2_590_000_000, 5214),
}
# The machine is an assumption: two sockets of 16 cores, and 100 Gbit/s with some overhead.
CORES, NODE_BYTES_PER_SECOND, MESSAGE_SECONDS = 32, 10e9, 5e-6
NODES, THREADS = (8, 50), (16, 4, 1)
# As the experiment `traffic` finds it on 32 ranks, for both engines.
IMBALANCE = 1.1


def projection(bench):
    graph = bench.only[0] if bench.only else "large"
    merged = _kept(bench, f"merge-{graph}", lambda: merging(bench, graph, 2))
    walked = _kept(bench, f"walks-{graph}", lambda: walking(bench, graph, 2, 30_000))
    rates = [_rates("merge", merged, "arcs"), _rates("walks", walked, "steps")]
    bench.table(f"Measured on {graph}, after loading and without the check", rates)
    rows = []
    for engine, seconds, run in ("merge", _merge, merged), ("walks", _walks, walked):
        for name, nodes, threads in product(GRAPHS, NODES, THREADS):
            parts = seconds(run, GRAPHS[name], nodes * CORES // threads, threads)
            case = {"engine": engine, "graph": name, "nodes": nodes, "threads a rank": threads}
            rows.append(case | parts | {"total": sum(parts.values())})
            if engine == "merge":
                rows[-1]["GB a node"] = _merge_bytes(run, GRAPHS[name], nodes, threads) / 1e9
    bench.table("Projected seconds, which are no measurement", rows)


def _kept(bench, name, measure):
    path = bench.work / f"projection-{name}.json"
    if path.exists():
        bench.say(f"The run is taken from {path}.")
    else:
        path.write_text(json.dumps(measure(), indent=1))
    return json.loads(path.read_text())


def _rates(engine, run, unit):
    probe = run["probe"]
    busy = probe["threads"] + probe["serial"] + probe.get("fetching", 0)
    row = {"engine": engine, "unit": unit, "ns on threads": 1e9 * probe["threads"] / run[unit]}
    row["serial share"] = f"{probe['serial'] / busy:.1%}"
    if "fetching" in probe:
        row["share of fetching"] = f"{probe['fetching'] / busy:.1%}"
        row["GB/s of fetching"] = probe["fetch_bytes"] / probe["fetching"] / 1e9
    return row


def _merge(run, graph, ranks, threads):
    """All ranks wait while one merges the largest vertex, on all its threads."""
    probe, traffic = run["probe"], merge_model(run, graph, ranks)
    scale = (IMBALANCE * graph.arcs / ranks + graph.largest_degree) / run["arcs"]
    fetching = probe["fetching"] * traffic.fetch_bytes / probe["fetch_bytes"]
    return _parts(probe["threads"] * scale, probe["serial"] * scale + fetching, traffic, threads)


def _merge_bytes(run, graph, nodes, threads):
    """Of a node, as the engine would plan them for a graph with weights."""
    ranks = nodes * CORES // threads
    arcs = graph.arcs // ranks
    size = Size(arcs, arcs, graph.vertices // ranks, graph.vertices, threads)
    data = size.graph_bytes + demand_of(run["parameters"]["width"]).engine_bytes(size)
    return (RUNTIME_BYTES + WORK_BYTES + COPY_BYTES + data) * (CORES // threads)


def _walks(run, graph, ranks, threads):
    """The hubs' tables are copied, so no rank has more than its share of their steps."""
    walks = graph.vertices * ScoreOptions().settle(graph.vertices).walking.walks
    probe, scale = run["probe"], IMBALANCE * walks / ranks / run["walks_started"]
    table_bytes = SLOT_WORDS * WORD_BYTES * graph.arcs / ranks
    traffic = walk_model(run, walks, ranks, threads, table_bytes)
    return _parts(probe["threads"] * scale, probe["serial"] * scale, traffic, threads)


def _parts(thread_seconds, serial_seconds, traffic, threads):
    """Computing and sending do not overlap."""
    return {
        "on threads": thread_seconds / threads,
        "serial": serial_seconds,
        "bandwidth": traffic.nbytes * (CORES // threads) / NODE_BYTES_PER_SECOND,
        "latency": traffic.messages * MESSAGE_SECONDS,
    }
