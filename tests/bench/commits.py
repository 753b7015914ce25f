"""What a checkpoint costs rank 0 in a long job on very many ranks, which one process imitates."""

import os
import time
from unittest.mock import patch

import numpy as np

from mpippr.results.directory import Claim
from mpippr.results.joining import MANY_SHARDS, OwnShards
from mpippr.results.manifest import Manifest
from mpippr.results.shards import ShardWriter
from mpippr.support.records import ROW, SCORE


def commits(bench):
    ranks, checkpoints = (300, 10) if bench.quick else (1000, 100)
    rows = [_long_job(bench, ranks, checkpoints, join) for join in (True, False)]
    bench.table(f"{checkpoints} checkpoints of {ranks:,} ranks, with rank 0's seconds", rows)
    bench.say("Without joining, the files are those of a job that an earlier release began.")


def _long_job(bench, ranks, checkpoints, join):
    folder = bench.scratch / ("joined" if join else "apart")
    manifest = Manifest({"files": []}, {"estimator": "visits"}, ranks * checkpoints)
    row, score, seconds, copied = np.zeros(1, ROW), np.zeros(1, SCORE), [], 0
    row["end"] = 1
    with Claim(folder) as claim:
        writer, owners = ShardWriter(folder, []), [OwnShards(folder) for _ in range(ranks)]
        for checkpoint in range(checkpoints):
            changes, joining = [], join and len(manifest.shards) >= MANY_SHARDS
            with patch("os.fsync"):  # real ranks would wait for their disks side by side
                for rank, own in enumerate(owners):
                    row["source"] = rank * checkpoints + checkpoint
                    writer.append(row, score)
                    changes.append(own.add(writer.flush(), manifest.shards, joining))
            copied += sum(added[-1]["rows"]["count"] for added, dropped in changes if dropped)
            manifest.change_shards(changes)
            if join or checkpoint >= checkpoints - 3:
                start = time.perf_counter()
                claim.commit(manifest)
                seconds.append(time.perf_counter() - start)
    return {
        "small shards are joined": "yes" if join else "no",
        "files": len(os.listdir(folder)),
        "copies of a row": copied / manifest.sources,
        "last commit": seconds[-1],
        "mean": float(np.mean(seconds)),
        "slowest": max(seconds),
    }
