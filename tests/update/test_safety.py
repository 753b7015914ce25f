"""An update reads labels as the result has them, and is whole or absent whatever befalls it."""

import builtins
import errno
import io
import itertools
import json
import os
import time
from pathlib import Path

import pytest
from oracle import contents

import mpippr
from mpippr.results import changes
from mpippr.results.lock import LEASE

pytestmark = pytest.mark.filterwarnings("ignore:.*(stale|have a reverse|do not repeat)")
STAR = [(0, 1), (0, 2), (1, 2), (2, 0), (2, 3)]


@pytest.mark.parametrize(
    ("old", "new", "flags"),
    [
        ("ann 12e4\n12e4 7.0\n7.0 7\n7 ann\n", "7.0 12e4\n", {}),
        ("ann 7\n7 120000\n", "7.0 12e4\n8.0 7\n", {}),
        ("007 7\n7 1.5\n", "7.0 8.0\n8 007\n", {}),
        ("1 2\n2 7\n", "7.0 8.0\n", {}),
        ("ann 7.0\nbob 7\n", "7.0 7.0\n", {"bipartite": True}),
        ("1 7\n2 8\n", "1.0 8.0\n3.0 7\n", {"bipartite": True}),
    ],
)
def test_labels_are_read_as_a_run_on_all_edges_would(old, new, flags):
    for name, text in {"old": old, "new": new, "all": old + new}.items():
        Path(name).write_text("source target\n" + text)
    result = mpippr.compute("old", keep_graph=True, **flags).update(add="new")
    whole = mpippr.compute("all", **flags)
    assert result.labels.tolist() == whole.labels.tolist()
    assert contents(result.refresh()) == contents(whole)
    assert result.update(remove="new").info["arcs"] < whole.info["arcs"]


@pytest.mark.parametrize("undirected", [False, True])
def test_a_removed_vertex_loses_old_and_new_arcs(command, undirected, monkeypatch):
    monkeypatch.setattr("mpippr.results.kept.PIECE_ITEMS", 2)
    flags = {"keep_graph": True, "undirected": undirected}
    result = mpippr.compute(STAR, "out", **flags).update(add=[(4, 2), (2, 2), (3, 5), (5, 0)])
    result.update(remove=[(1, 2)]).update(remove=[(2, 3)], remove_vertices=[2], add=[(2, 4)])
    Path("gone.txt").write_text("vertex\n5\n")
    command("update", "out", "--remove-vertices", "gone.txt")
    assert result.reload().info["arcs"] == 2 * (1 + undirected)
    (answer,) = json.loads(command("query", "out", 0, "--per-degree", "--json").out)
    assert [entry["target"] for entry in answer["targets"]] == [0, 1]
    left = mpippr.compute([(0, 1), (2, 4)], vertices=6, **flags)
    assert contents(result.refresh()) == contents(left)
    for vertices, words in ([9], "not a vertex"), ([0, 1, 0, 0], "mask"):
        with pytest.raises(mpippr.InputError, match=words):
            result.update(remove_vertices=vertices)


def test_a_view_offers_the_same():
    ratings = [(1, "a"), (1, "b"), (2, "b"), (2, "c")]
    result = mpippr.compute(ratings, "out", bipartite=True, keep_graph=True)
    items, other = result.between("left", "right"), mpippr.open("out").between("left", "right")
    assert items.personalize_many([[1, 2]], 1)[0].tolist() == [["b"]]
    score = items.score(1, "b", tolerance=1e-9)
    assert items.score(1, "b", tolerance=1e-9, per_degree=True) == pytest.approx(score / 2)
    assert set(dict(items.update(remove_vertices=[2]).top(1))) == {"a", "b"}
    assert len(other.top(1)) == 3
    assert other.reload().top(1) == items.top(1)


def test_reload_keeps_what_it_has_if_nothing_is_new():
    result = mpippr.compute(STAR, "out", keep_graph=True)
    snapshot = result._snapshot
    assert result.reload() is result
    assert result._snapshot is snapshot
    mpippr.open("out").update(add=[(3, 4)]).refresh()
    assert 4 not in result
    assert 4 in result.reload().sources
    assert mpippr.compute(STAR).reload().top(3) == [(3, pytest.approx(1))]


@pytest.mark.parametrize("error", [OSError(errno.EMFILE, "Too many open files"), KeyboardInterrupt])
def test_an_update_happens_or_raises_and_then_the_result_is_free(error):
    result = mpippr.compute(STAR, "out", keep_graph=True).update(add=[(3, 0)])
    calls_left = 0

    def failing(function):
        def call(*arguments, **keywords):
            nonlocal calls_left
            calls_left -= 1
            if calls_left == -1 or (calls_left < 0 and error is not KeyboardInterrupt):
                raise error
            return function(*arguments, **keywords)

        return call

    for point in itertools.count():
        calls_left, label, has_raised = point, 100 + point, False
        with pytest.MonkeyPatch.context() as patch:
            for module in (os, io, builtins):
                patch.setattr(module, "open", failing(module.open))
            try:
                result.update(add=[(0, label)])
            except (mpippr.Error, OSError, KeyboardInterrupt):
                has_raised = True
        assert (label in result) == (label in mpippr.open("out")) == (not has_raised)
        assert not Path("out", LEASE).exists()
        if calls_left >= 0:
            break
    assert point > 10


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_does_not_keep_the_lock(monkeypatch):
    result, append, children = mpippr.compute(STAR, "out", keep_graph=True), changes.append, []

    def fork_and_append(*arguments):
        children.append(os.fork())
        if children[-1] == 0:
            time.sleep(20)
            os._exit(0)
        return append(*arguments)

    monkeypatch.setattr(changes, "append", fork_and_append)
    try:
        assert 5 in result.update(add=[(3, 4)]).update(add=[(4, 5)])
    finally:
        for child in children:
            os.kill(child, 9)
            os.waitpid(child, 0)
