"""Jobs with very many checkpoints."""

import json
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import contents, random_graph

import mpippr
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.results import joining, store
from mpippr.results.manifest import Manifest
from mpippr.results.reader import Reader
from mpippr.results.shards import ShardWriter
from mpippr.support.records import ROW, SCORE


@pytest.fixture(autouse=True)
def join_from_the_start(monkeypatch):
    monkeypatch.setattr(store, "MANY_SHARDS", 0)
    monkeypatch.setattr(joining, "_COPIED_ITEMS", 3)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


def job(folder, manifest, checkpoints, after_each=lambda: None):
    """Commit each list of sources in turn. Source s has s % 4 scores, all for target s."""
    with store.Store.claimed(folder, Group()) as result:
        writer = ShardWriter(folder, manifest.shards, Threads())
        for sources in filter(len, checkpoints):
            rows, lengths = np.zeros(len(sources), ROW), np.array(sources) % 4
            rows["source"], rows["end"] = sources, lengths.cumsum()
            scores = np.zeros(lengths.sum(), SCORE)
            scores["target"] = np.repeat(sources, lengths)
            writer.append(rows, scores)
            result.commit(manifest, writer.flush())
            after_each()


def empty_manifest(sources):
    return Manifest({"files": []}, {"estimator": "visits"}, sources)


@given(st.lists(st.sampled_from("eooo-||"), min_size=1, max_size=60))
def test_joined_shards_hold_the_same_rows(tmp_path_factory, plan):
    """A vertex is an earlier job's source, ours, or none. A bar is a checkpoint of ours."""
    folder = tmp_path_factory.mktemp("joined")
    chosen = [vertex for vertex, mark in enumerate(plan) if mark in "eo"]
    manifest = empty_manifest(len(chosen))
    for vertex in chosen:
        if plan[vertex] == "e":
            job(folder, manifest, [[vertex]])
    rest = np.array([vertex for vertex in chosen if plan[vertex] == "o"], int)
    bars = [vertex for vertex, mark in enumerate(plan) if mark == "|"]
    job(folder, manifest, np.split(rest, rest.searchsorted(bars)))
    if chosen:
        reader = Reader(folder)
        assert reader.sources.tolist() == chosen
        assert all(reader.row(v)[0]["target"].tolist() == [v] * (v % 4) for v in chosen)
        assert all(a["end"] <= b["first"] for a, b in pairwise(reader.manifest.shards))
        assert {path.name for path in folder.glob("shard-*")} == set(reader.manifest.files)


def test_the_files_grow_as_the_logarithm_of_the_checkpoints():
    manifest, counts = empty_manifest(200), []
    checkpoints = [[4 * vertex + 1] for vertex in range(200)]
    job(Path("out"), manifest, checkpoints, lambda: counts.append(len(manifest.shards)))
    assert max(counts) <= math.log2(200)


def test_no_shard_is_joined_past_the_usual_size(monkeypatch):
    monkeypatch.setattr(joining, "SHARD_BYTES", 5 * (ROW.itemsize + SCORE.itemsize))
    manifest = empty_manifest(40)
    job(Path("out"), manifest, [[4 * vertex + 1] for vertex in range(40)])
    assert max(shard["rows"]["count"] for shard in manifest.shards) == 5


def test_joining_does_not_hide_damage():
    def damage():
        path = next(Path("out").glob("shard-0000000001-*.scores.npy"))
        path.write_bytes(path.read_bytes()[:-1] + b"\x07")

    job(Path("out"), empty_manifest(2), [[1], [5]], damage)
    with pytest.raises(mpippr.ResultError, match="checksum"):
        Reader(Path("out")).row(1)


def test_a_run_with_joined_shards_is_whole_and_numpy_reads_it(monkeypatch):
    graph, joins, joined = random_graph(3000, 20_000), [], joining._joined
    expected = contents(mpippr.compute(graph, walks=1000))
    monkeypatch.setattr(joining, "_COPIED_ITEMS", 1000)
    monkeypatch.setattr(joining, "_joined", lambda *what: joins.append(1) or joined(*what))
    assert contents(mpippr.compute(graph, "out", walks=1000, checkpoint_seconds=0)) == expected
    assert joins
    for shard in json.loads(Path("out/manifest.json").read_text())["shards"]:
        rows, scores = (np.load(Path("out", shard[part]["file"])) for part in ("rows", "scores"))
        assert rows["end"][-1] == len(scores)
