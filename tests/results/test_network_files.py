"""Results on NFS. Emptying a file does to a map of it what its removal by another node does."""

import os
from pathlib import Path

import pytest
from oracle import random_graph

import mpippr
from mpippr.cluster.system import file_system_type
from mpippr.results import mapping

READER = """
import os, pathlib, mpippr
from mpippr.results import mapping

mapping._type_of = lambda device: "nfs4"
used, unused = mpippr.open("out"), mpippr.open("out")
old, new = used.top(7), mpippr.open("new").top(7)
for path in pathlib.Path("out").glob("shard-*"):
    os.truncate(path, 0)
os.rename("out", "gone")
os.rename("new", "out")
assert old != new and used.top(7) == old and unused.top(7) == new
"""


def test_a_reader_outlives_a_replacement_by_another_node(python):
    for seed, name in enumerate(["out", "new"]):
        mpippr.compute(random_graph(300, 3000), name, walks=200, seed=seed)
    python("-c", READER)


def test_without_room_for_copies_a_reader_warns_once_and_answers(monkeypatch):
    expected = mpippr.compute(random_graph(300, 3000), "out", walks=200).top(7)
    monkeypatch.setattr(mapping, "_type_of", lambda device: "nfs")
    monkeypatch.setattr(mapping, "_free_bytes", lambda: 100)
    with pytest.warns(UserWarning, match="TMPDIR") as caught:
        assert mpippr.open("out").top(7) == expected
    assert len(caught) == 1


def test_the_type_of_a_file_system():
    if Path("/proc/self").exists():
        assert file_system_type(os.stat("/proc").st_dev) == "proc"
    assert file_system_type(os.makedev(99, 9999)) == ""
