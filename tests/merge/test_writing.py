"""Rows that threads write are those that one thread writes."""

import zlib
from pathlib import Path

import faults
import numpy as np
import pytest
from oracle import contents, random_graph

import mpippr
from mpippr.cluster.threads import Threads
from mpippr.merge import rows
from mpippr.results import arrays, shards


@pytest.mark.parametrize("size", [0, 5, 1 << 19, (3 << 19) + 77])
def test_the_checksums_of_threads_add_up_to_that_of_the_whole(size):
    data = np.random.default_rng(size).integers(256, size=size, dtype=np.uint8)
    writer = arrays.ArrayWriter(Path(), data.dtype)
    with Threads(3) as threads:
        writer.append(data, threads)
        writer.append(data[::-1], threads)
    whole = np.append(data, data[::-1])
    assert writer.finish("a.npy")["crc32"] == zlib.crc32(whole.tobytes())
    assert np.array_equal(np.load("a.npy"), whole)


def test_a_failure_while_a_shard_waits_for_the_disk_loses_nothing(monkeypatch):
    graph, options = random_graph(200, 1500), {"estimator": "merge", "alpha": 0.6, "check": 0}
    expected = contents(mpippr.compute(graph, threads=1, **options))
    monkeypatch.setattr(rows, "_SCORES_FOR_A_THREAD", 5000)
    monkeypatch.setattr(shards, "SHARD_BYTES", 50_000)
    monkeypatch.setattr(shards, "_SYNC_BYTES", 1)
    with faults.Faults(0, None) as clean:
        assert contents(mpippr.compute(graph, "out", threads=2, **options)) == expected
    assert len(list(Path("out").glob("*.scores.npy"))) > 1
    for fatal in range(len(clean.seen) // 3, 2 * len(clean.seen) // 3, 3):
        with faults.Faults(fatal, faults.full), pytest.raises(mpippr.ResourceError, match="space"):
            mpippr.compute(graph, f"out{fatal}", threads=2, **options)
        assert contents(mpippr.compute(graph, f"out{fatal}", threads=2, **options)) == expected
