"""Overwrites, refreshes and updates that fail or are killed, and readers that live through them."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import faults
import numpy as np
import pytest
from oracle import contents, random_graph, write_edges

import mpippr
from mpippr.results import mapping
from mpippr.results.manifest import OVERWRITE

pytestmark = pytest.mark.filterwarnings("ignore:.*stale")
OLD, NEW = random_graph(12, 40), random_graph(14, 50, seed=1)
CHANGE = {"add": [(0, 20, 2.0), (20, 1, 1.0)], "remove": [(0, int(OLD[0].indices[0]))]}


def state(result):
    """Its rows, its labels, and an answer that depends on the kept graph and its changes."""
    return contents(result), result.labels.tolist(), result.top(0, None, tolerance=1e-8)


def has_only_its_files():
    files = mpippr.open("out")._reader.manifest.files
    usual = {"labels.npy", "degrees.npy"} <= set(files)
    return usual and set(os.listdir("out")) == {*files, "manifest.json", "mpippr.lock"}


def start_again():
    shutil.rmtree("out", ignore_errors=True)
    shutil.copytree("start", "out")


def overwrite(overwrite=True):
    mpippr.compute(NEW, "out", keep_graph=True, walks=100, overwrite=overwrite)


ACTIONS = {
    "overwrite": overwrite,
    "refresh": lambda: mpippr.open("out").refresh(),
    "update": lambda: mpippr.open("out").update(add=[(1, 30), (0, 20)], remove=[(20, 1)]),
}


@pytest.mark.parametrize("action", ACTIONS)
def test_a_whole_result_opens_at_every_moment_and_after_every_failure(action):
    old = state(mpippr.compute(OLD, "start", keep_graph=True, walks=100).update(**CHANGE))
    start_again()
    seen = []
    with faults.Faults(0, None, watch=lambda: seen.append(state(mpippr.open("out")))) as clean:
        ACTIONS[action]()
    new = state(mpippr.open("out"))
    switch = seen.index(new)
    assert new != old and seen == [old] * switch + [new] * (len(seen) - switch)
    assert has_only_its_files()
    # A file's writes fail in the same way as its fsync.
    for fatal in [n for n, name in enumerate(clean.seen, 1) if name != "write" or n < 3]:
        start_again()
        with faults.Faults(fatal, faults.full), pytest.raises(mpippr.ResourceError, match="space"):
            ACTIONS[action]()
        is_replaced = fatal > switch and action != "update"  # a failed update is taken back
        assert state(mpippr.open("out")) == (new if is_replaced else old)
        if action == "overwrite":
            overwrite(overwrite=fatal % 2 or not (is_replaced or Path("out", OVERWRITE).exists()))
        else:
            ACTIONS[action]()
        assert state(mpippr.open("out")) == new
        assert has_only_its_files()


@pytest.mark.parametrize("name", ["update", "refresh"])
def test_the_commands_are_killed(python, command, name):
    old = state(mpippr.compute(OLD, "start", keep_graph=True).update(**CHANGE))
    words = [name, "out", *(["--add", write_edges("g.tsv", NEW)] if name == "update" else [])]
    start_again()
    with faults.Faults(0, None) as clean:
        command(*words)
    new, outcomes = state(mpippr.open("out")), set()
    for fatal in np.linspace(2, len(clean.seen), 4, dtype=int):
        start_again()
        assert python(faults.__file__, 0, fatal, "kill", *words, check=False).returncode == -9
        found = state(mpippr.open("out"))
        outcomes.add([old, new].index(found))
        if found == old or name == "refresh":
            command(*words)
        assert state(mpippr.open("out")) == new
    assert outcomes == {0, 1}


def stopped(call):
    with faults.interrupted_at_first_rows(), pytest.raises(mpippr.Stopped):
        call()


def test_a_stopped_refresh_goes_on_unless_an_update_came():
    flags = {"keep_graph": True, "walks": 30_000}
    result = mpippr.compute(random_graph(), "out", **flags).update(add=[(0, 60)])
    stopped(lambda: result.refresh(checkpoint_seconds=0))
    assert result.refresh().info["jobs"] == 2
    result.update(add=[(0, 61)])
    stopped(lambda: result.refresh(checkpoint_seconds=0))
    result.update(add=[(0, 62)])
    assert has_only_its_files()
    assert result.refresh().sources.tolist() == list(range(63))


def test_a_stopped_overwrite_refuses_changes_that_it_would_drop():
    result, flags = mpippr.compute(OLD, "out", keep_graph=True), {"walks": 30_000}
    stopped(lambda: mpippr.compute(NEW, "out", overwrite=True, checkpoint_seconds=0, **flags))
    for call in (lambda: result.update(**CHANGE), result.refresh):
        with pytest.raises(mpippr.ResultError, match=f"replacing this result.*{OVERWRITE}"):
            call()
    assert mpippr.compute(OLD, "out").info["vertices"] == 12
    assert mpippr.compute(NEW, "out", **flags).info["jobs"] == 2
    assert has_only_its_files()


@pytest.mark.parametrize("action", ["overwrite", "refresh"])
@pytest.mark.parametrize("holds_files", [True, False])
def test_an_object_that_has_read_nothing_outlasts_a_replacement(monkeypatch, action, holds_files):
    if not holds_files:
        monkeypatch.setattr(mapping, "_MOST_HELD", 0)
    old = state(mpippr.compute(OLD, "out", keep_graph=True).update(**CHANGE))
    early, batches = mpippr.open("out"), mpippr.open("out").batches(10)
    ACTIONS[action]()
    early.personalize(iter([0, 1]))
    assert state(early) == (old if holds_files else state(mpippr.open("out")))
    assert sum(len(scores) for *_, scores in batches) == sum(len(r) // 8 for r, _ in old[0][1])


def test_an_object_gives_its_descriptors_back():
    mpippr.compute(OLD, "out", keep_graph=True)
    before = len(os.listdir("/dev/fd"))
    for _ in range(3):
        mpippr.open("out").update(add=[(0, 1)]).top(0)
    assert len(os.listdir("/dev/fd")) <= before


def test_a_disk_that_cannot_hold_both_is_told_before_the_work(monkeypatch):
    old = state(mpippr.compute(OLD, "out", keep_graph=True).update(**CHANGE))
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=600))
    for action in ("overwrite", "refresh"):
        with faults.Faults(0, None) as seen, pytest.raises(mpippr.ResourceError, match="both"):
            ACTIONS[action]()
        assert not seen.seen
    assert state(mpippr.open("out")) == old


def test_the_usual_names_come_back_without_hard_links(monkeypatch):
    mpippr.compute(OLD, "out")
    monkeypatch.setattr("os.link", lambda *_: faults.full())
    overwrite()
    assert has_only_its_files()
    assert len(np.load("out/labels.npy")) == 14
