"""How even the ranges of vertices are on many ranks, simulated in one process."""

import numpy as np

from mpippr.cluster.group import Group
from mpippr.graph import partition
from mpippr.graph.demand import Demand
from mpippr.graph.numbering import Census, Numbered
from mpippr.merge.plan import demand_of
from mpippr.support.labels import Labels

RANKS = 1600
HUB = 1 / 4  # of a rank's fair share. A range with such a vertex cannot be cut evenly.


def ranges(bench):
    """A graph of Twitter's size whose ids are in the order of degree, in and out.

    The k-th vertex has a share of the arcs that falls as k to the power of -2/3. The sample of arcs
    is what 128 of the ranks would draw. No table is copied, so a walk's step is its owner's work.
    """
    vertices, arcs = (400_000, 14e6) if bench.quick else (41_652_230, 1.47e9)
    shares = np.diff(np.cbrt(np.arange(vertices + 1) / vertices))
    degrees = np.ceil(arcs * shares).astype(np.int64)
    census = Census(Labels(np.arange(vertices)), degrees, 0, vertices)
    sampled = partition.SAMPLE_EDGES * (8 if bench.quick else 128)
    tails, heads = (vertices * np.random.default_rng(0).random((2, sampled)) ** 3).astype(np.uint32)
    sample, merging = Numbered(tails, heads, np.ones(sampled)), demand_of(128)
    steps = 0.15 / vertices + 0.85 * shares
    works = {
        "walks": (Demand(), 0.75 * steps + 0.25 / vertices),
        "merge": (merging, merging.work(degrees, np.ones(vertices, np.int64))),
    }
    rows = []
    for engine, (demand, work) in works.items():
        bins = partition.make_bins(census, sample, demand, RANKS, Group())
        bounds = partition.cut_ranges(bins, RANKS, lambda a, v: a + v, room=2**62)
        work = work * (RANKS / work.sum())
        loads = np.diff(np.append(0, work.cumsum())[bounds])
        has_no_hub = work[bounds[:-1].clip(max=vertices - 1)] < HUB
        rows.append(
            {
                "engine": engine,
                "largest vertex / fair share": work[0],
                "imbalance": loads.max(),
                "ranges with a hub": int(np.count_nonzero(~has_no_hub & (loads > 0))),
                "imbalance of the others": loads[has_no_hub].max(),
            }
        )
    bench.table(f"Ranges for {RANKS:,} ranks, on {vertices:,} vertices", rows)
