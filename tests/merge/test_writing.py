"""Rows that threads write are those that one thread writes."""

import zlib
from itertools import pairwise
from pathlib import Path

import faults
import numpy as np
import pytest
from oracle import contents, random_graph

import mpippr
from mpippr.cluster.threads import Threads
from mpippr.merge import rows
from mpippr.results import arrays, shards
from mpippr.support.records import ROW, SCORE


@pytest.mark.parametrize("size", [0, 5, 1 << 19, (3 << 19) + 77])
def test_the_checksum_that_a_thread_takes_is_that_of_zlib(size):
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


@pytest.mark.parametrize("count", [1, 3, 64])
def test_a_batch_of_many_shards_is_stored_whole_and_around_those_that_exist(monkeypatch, count):
    monkeypatch.setattr(shards, "SHARD_BYTES", 1000)
    rng, existing = np.random.default_rng(count), [{"first": 40}, {"first": 200}]
    sources = np.r_[0:40, 50:200, 201:300]
    lengths = rng.integers(30, size=len(sources)) * (sources != 7) + 500 * (sources == 90)
    scores = np.zeros(lengths.sum(), SCORE)
    scores["target"] = np.arange(len(scores))
    ends = np.append(0, lengths.cumsum())
    with Threads(count) as threads:
        writer = shards.ShardWriter(Path(), existing, threads)
        for low, high in pairwise([0, 3, 40, 41, 250, len(sources)]):
            batch = np.zeros(high - low, ROW)
            batch["source"], batch["end"] = sources[low:high], ends[low + 1 : high + 1] - ends[low]
            writer.append(batch, scores[ends[low] : ends[high]])
        made = writer.flush()
        writer.discard()
    stored = [(np.load(s["rows"]["file"]), np.load(s["scores"]["file"])) for s in made]
    assert np.array_equal(np.concatenate([part["source"] for part, _ in stored]), sources)
    assert np.array_equal(
        np.concatenate([np.diff(p["end"], prepend=0) for p, _ in stored]), lengths
    )
    assert np.array_equal(np.concatenate([part for _, part in stored]), scores)
    assert not any(s["first"] <= 40 < s["end"] or s["first"] <= 200 < s["end"] for s in made)
    # A shard passes its size by its last row at most.
    assert all(16 * (len(part) - 1) + 8 * part["end"][-2:-1].sum() < 1000 for part, _ in stored)
    assert len(list(Path().iterdir())) == 2 * len(made)
