"""Digests of rows, which show any change of a bit.

Every walk engine must give the bits that release 86a082c did. Merged rows may change, but only with
`REVISION` in mpippr/merge/settings.py: add the new revision's digests, and never edit the old.

Run as a script, this prints the digests of the mpippr that its Python has.
"""

import hashlib
import struct

import numpy as np
from oracle import contents

import mpippr

VERTICES = 2500
SOME = {"sources": range(0, VERTICES, 40)}
ENDPOINTS = {"estimator": "endpoints", "walks": 1500, **SOME}
FILTERS = {"exclude_self": True, "exclude_neighbors": True, "targets": range(0, VERTICES, 3)}
CASES = {
    "default": SOME,
    "unweighted": SOME,
    "unweighted, deep trees": {"walks": 900, "alias_fanout": 5, **SOME},
    "two bundles, deep trees": {"walks": 5000, "alias_fanout": 3, "seed": 7, **SOME},
    "few walks, all sources": {"walks": 7, "min_steps": 1},
    "whole rows": {"walks": 300, "top_k": "all", "alpha": 0.03, **SOME},
    "logs that fill up": {"walks": 30_000, "sources": [1, 2, 1300, 2401], "top_k": 400},
    "filters": {"walks": 1000, "top_k": 20, "min_score": 4e-3, **FILTERS, **SOME},
    "sources on one rank": {"walks": 500, "sources": range(60), **FILTERS},
    "endpoints": ENDPOINTS | {"alias_fanout": 8},
    "big moves": ENDPOINTS | {"big_move_size": 16, **FILTERS},
    "unweighted, bigger moves": ENDPOINTS | {"big_move_size": 40, "alias_fanout": 2},
    "paper": {"preset": "paper"},
}
DIGESTS = {
    "default": "762e842473422558",
    "unweighted": "2b85f0238141e036",
    "unweighted, deep trees": "7b17c18a140307e4",
    "two bundles, deep trees": "7fc15077367866fd",
    "few walks, all sources": "cf401bc096109ba5",
    "whole rows": "d0c75fb5e16f0db4",
    "logs that fill up": "e9e47f7d8254b376",
    "filters": "fa07341f0f44987f",
    "sources on one rank": "f0633598f37d3a2d",
    "endpoints": "f8975e775e85021f",
    "big moves": "eb1063cd29c71bed",
    "unweighted, bigger moves": "6c8327a0b6ddb306",
    "paper": "07d353dced80b6ef",
}

MERGE = {"estimator": "merge"}
MERGED_CASES = {
    "merged": MERGE,
    "merged unweighted, narrow": {"width": 24, "delta": 0.5, "min_steps": 1, **MERGE},
    "merged with filters": {"alpha": 0.5, "top_k": 20, **FILTERS, **MERGE},
    "merged wide, a hub in strands": {"width": 2000, "alpha": 0.7, "top_k": 300, **SOME, **MERGE},
}
MERGED_DIGESTS = {
    3: {
        "merged": "46315b8c63910fd1",
        "merged unweighted, narrow": "8a03fa4d378a9797",
        "merged with filters": "c3ac35636df83541",
        "merged wide, a hub in strands": "f96bd312e8b06504",
    },
    4: {
        "merged": "46315b8c63910fd1",
        "merged unweighted, narrow": "8a03fa4d378a9797",
        "merged with filters": "f1192cbc47a16633",
        "merged wide, a hub in strands": "bb550fc9c522d84b",
    },
}


def write_graphs():
    """Hubs, dead ends, loops and clusters, from integers alone, which no library can change."""
    arc = np.arange(12_000, dtype=np.uint64)
    a, b, c = (((arc + np.uint64(i)) * np.uint64(0x9E3779B97F4A7C15)) for i in (1, 10**6, 10**9))
    a, b, c = (((x >> np.uint64(32)) ** np.uint64(2) >> np.uint64(24)) % 10**6 for x in (a, b, c))
    a, b, c = a.astype(np.int64), b.astype(np.int64), c.astype(np.int64)
    source = np.where(a % 8 == 0, 1200 * (a % 3), a // 8 % VERTICES)
    near = (source + b // 10 % 9) % VERTICES
    target = np.select([b % 10 == 0, b % 10 < 7], [1200 * (b % 3), near], b // 10 % VERTICES)
    arcs = np.unique(np.array([source, target]).T[source % 11 != 5], axis=0)
    np.savetxt("weighted.txt", np.column_stack([arcs, 1 + c[: len(arcs)] % 20]), "%d")
    np.savetxt("unweighted.txt", arcs, "%d")
    np.savetxt("hub.txt", [*arcs, *([40, other] for other in range(VERTICES))], "%d")


def digest(case, **more):
    """Of a case's rows, on a graph that `write_graphs` has made, and the run's `info`."""
    path = "unweighted.txt" if "unweighted" in case else "weighted.txt"
    path = "hub.txt" if "hub" in case else path
    options, whole = (CASES | MERGED_CASES)[case], hashlib.sha256()
    result = mpippr.compute(path, vertices=VERTICES, **options, **more)
    for source, (scores, z) in zip(*contents(result), strict=True):
        whole.update(struct.pack("<qfq", source, z, len(scores)) + scores)
    return whole.hexdigest()[:16], result.info


if __name__ == "__main__":
    write_graphs()
    for name in CASES | MERGED_CASES:
        print(f'    "{name}": "{digest(name)[0]}",')
