"""What a checkpoint costs rank 0 in a long job on very many ranks, which one process imitates."""

import os
import time
from statistics import mean

import numpy as np

from mpippr.cluster.threads import Threads
from mpippr.results.directory import Claim
from mpippr.results.joining import MANY_SHARDS, OwnShards
from mpippr.results.manifest import Manifest, ShardChange
from mpippr.results.shards import ShardWriter
from mpippr.support.records import ROW, SCORE


def commits(bench):
    ranks, checkpoints = (300, 10) if bench.quick else (1000, 100)
    rows = [_long_job(bench, ranks, checkpoints, join) for join in (True, False)]
    bench.table(f"{checkpoints} checkpoints of {ranks:,} ranks, with rank 0's seconds", rows)
    bench.say(
        "One rank writes shards, and the others' files are links to its own. "
        "Without joining, the files are those of a job that an earlier release began."
    )


def _long_job(bench, ranks, checkpoints, join):
    folder = bench.scratch / ("joined" if join else "apart")
    manifest = Manifest({"files": []}, {"estimator": "visits"}, ranks * checkpoints)
    row, score, seconds, written = np.zeros(1, ROW), np.zeros(1, SCORE), [], checkpoints
    with Claim(folder) as claim:
        writer, own = ShardWriter(folder, [], Threads()), OwnShards(folder)
        for checkpoint in range(checkpoints):
            row["source"], row["end"] = checkpoint, 1
            writer.append(row, score)
            has_many = len(manifest.shards) >= MANY_SHARDS
            change = own.add(writer.flush(), manifest.shards, join and has_many)
            written += change.added[-1]["rows"]["count"] if change.dropped else 0
            others = [_moved(folder, change, rank * checkpoints) for rank in range(1, ranks)]
            start = time.perf_counter()
            if join or checkpoint >= checkpoints - 3:
                manifest.change_shards([change, *others])
                claim.commit(manifest)
                seconds.append(time.perf_counter() - start)
            else:
                manifest.shards += [each.added[0] for each in (change, *others)]
    return {
        "small shards are joined": "yes" if join else "no",
        "files": len(os.listdir(folder)),
        "times that a row is written": written / checkpoints,
        "last commit": seconds[-1],
        "mean of those timed": mean(seconds),
        "slowest": max(seconds),
    }


def _moved(folder, change, by):
    """The same change on a rank whose vertices begin at `by`."""
    added = []
    for shard in change.added:
        moved = {"first": shard["first"] + by, "end": shard["end"] + by}
        for part in ("rows", "scores"):
            name = f"shard-{moved['first']:010}-{moved['end']:010}-00000000.{part}.npy"
            os.link(folder / shard[part]["file"], folder / name)
            moved[part] = shard[part] | {"file": name}
        added.append(moved)
    return ShardChange(added, [first + by for first in change.dropped])
