"""What a job may do to the files in its directory, and how it keeps other jobs out."""

import errno
import json
import os
import shutil
import threading
from pathlib import Path

import faults
import numpy as np
import pytest
from oracle import contents, random_graph, write_edges

import mpippr
from mpippr.cluster import processes
from mpippr.results import lock
from mpippr.results.directory import Claim
from mpippr.results.manifest import VERTEX_ARRAYS

NUMBERS, WORDS = ([1, 2], [2, 3]), (["a", "b"], ["b", "c"])
ARRAYS = [f"{name}.npy" for name in VERTEX_ARRAYS]


def plant(names):
    """Write arrays of a user's own, and return a check that they are still as they were."""
    for name in names:
        np.save(Path("out", name), np.array([7, 8, 9]))
    before = {name: Path("out", name).read_bytes() for name in names}
    return lambda: before == {name: Path("out", name).read_bytes() for name in names}


@pytest.mark.filterwarnings("ignore:.*so it stays")
@pytest.mark.parametrize("first", [NUMBERS, WORDS])
@pytest.mark.parametrize("replaced", [False, True], ids=["beside ours", "in place of ours"])
def test_a_users_arrays_outlast_every_run(first, replaced):
    mpippr.compute(first, "out")
    unchanged = plant([name for name in ARRAYS if replaced or not Path("out", name).exists()])
    assert contents(mpippr.compute(first, "out")) == contents(mpippr.compute(first))
    for graph, options in (
        (NUMBERS, {"targets": [2]}),
        (WORDS, {"estimator": "merge"}),
        (NUMBERS, {}),
    ):
        result = mpippr.compute(graph, "out", overwrite=True, **options)
        assert result.to_pandas().equals(mpippr.compute(graph, **options).to_pandas())
        assert unchanged()
    others = set(os.listdir("out")).difference(result._reader.manifest.files, ARRAYS)
    assert others == {"manifest.json", "mpippr.lock"}


def test_a_first_run_keeps_a_users_arrays():
    Path("out").mkdir()
    unchanged = plant(ARRAYS)
    with pytest.raises(mpippr.ResultError, match="not a result"):
        mpippr.compute(NUMBERS, "out", overwrite=True)
    Path("out/mpippr.lock").touch()  # as a job leaves it that is killed while it loads
    with pytest.warns(UserWarning, match=r"(labels|degrees)\.npy: .* so it stays"):
        assert mpippr.compute(NUMBERS, "out").labels.tolist() == [1, 2, 3]
    assert unchanged()


def test_our_own_arrays_go_even_if_a_kill_came_before_the_manifest(monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(Claim, "commit", lambda *_: faults.full())
        killed.setattr(Claim, "_sweep_uncommitted", lambda _: None)
        with pytest.raises(OSError):
            mpippr.compute(WORDS, "out")
    assert Path("out/label-bytes.npy").exists()
    Path("out/.of-an-export.mpippr-tmp/deep").mkdir(parents=True)
    files = mpippr.compute(NUMBERS, "out")._reader.manifest.files
    assert {"labels.npy", "degrees.npy"} < set(files)
    assert set(os.listdir("out")) == {*files, "manifest.json", "mpippr.lock"}


@pytest.mark.parametrize("first", [False, True], ids=["replacing", "first run"])
def test_the_advice_to_run_again_holds_with_overwrite(command, first):
    run = ["run", write_edges("g.tsv", random_graph()), "-o", "out", "--checkpoint-seconds", 0]
    if not first:
        command(*run)
    again = [*run, "--overwrite", "--walks", 50_000]
    with faults.interrupted_at_first_rows():
        assert "Run this again to go on" in command(*again, status=75).err
    assert "resuming" in command(*again).err
    assert mpippr.open("out").info["jobs"] == 2


def no_flock(*_):
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))


@pytest.fixture
def local_locks(monkeypatch):
    """Every `flock` succeeds, as between two nodes of GPFS."""
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    for name, seconds in {"_PATIENCE": 0.05, "_BEAT": 0.01, "_POLL": 0.01}.items():
        monkeypatch.setattr(lock, name, seconds)


def claim_elsewhere(monkeypatch):
    with monkeypatch.context() as there:
        there.setattr(processes, "machine", lambda: "node7 boot")
        return Claim(Path("out"))


@pytest.mark.filterwarnings("ignore:.*Waiting")
@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_second_job_is_refused_where_locks_are_local(local_locks, monkeypatch, elsewhere):
    with claim_elsewhere(monkeypatch) if elsewhere else Claim(Path("out")):
        shard = Path("out/shard-0000000000-0000000001-00000000.rows.npy")
        shard.touch()
        with pytest.raises(mpippr.ResultError, match=f"another job .*process {os.getpid()} on"):
            mpippr.compute(NUMBERS, "out", overwrite=True)
        assert shard.exists()
    assert mpippr.compute(NUMBERS, "out").info["complete"]


@pytest.mark.filterwarnings("ignore:.*Waiting")
def test_a_silent_job_on_another_node_is_replaced_and_then_harmless(local_locks, monkeypatch):
    monkeypatch.setattr(lock.Lock, "_beat", lambda _: None)
    monkeypatch.setattr(lock, "_EXPIRY", 0.2)
    with claim_elsewhere(monkeypatch) as stalled:
        expected = contents(mpippr.compute(NUMBERS, "out"))
        with pytest.raises(mpippr.ResultError, match="taken this directory over"):
            stalled.clear()
    assert contents(mpippr.open("out")) == expected


def test_a_dead_job_or_a_copy_of_a_live_one_is_not_waited_for(local_locks, monkeypatch):
    monkeypatch.setattr(lock, "_EXPIRY", 1e9)
    with Claim(Path("out")):
        shutil.copytree("out", "copy")
        assert mpippr.compute(NUMBERS, "copy").info["complete"]
        job = json.loads(Path("out", lock.LEASE).read_text())
    Path("out").mkdir()
    Path("out", lock.LOCK).touch()
    earlier = {"birth": "of an earlier process with this id", "folder": os.stat("out").st_ino}
    Path("out", lock.LEASE).write_text(json.dumps(job | earlier))
    threads = threading.active_count()
    assert mpippr.compute(NUMBERS, "out").info["complete"]
    assert threading.active_count() == threads


def test_missing_locks_are_always_told(command, monkeypatch):
    monkeypatch.setattr("fcntl.flock", no_flock)
    with pytest.warns(UserWarning, match="no file locks"):
        mpippr.compute(NUMBERS, "a")
    graph = write_edges("g.tsv", random_graph())
    assert "no file locks" in command("run", graph, "-o", "b", "-q").err
