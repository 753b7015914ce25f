"""Walks on several ranks, with no copies, some and all. Runs under `mpiexec -n 4`."""

from dataclasses import replace

import numpy as np
import pytest
import recorded
from oracle import contents

import mpippr
from mpippr.cluster import cores
from mpippr.walk import settings
from mpippr.walk.plan import Planner

pytestmark = pytest.mark.mpi(min_size=4)

SOME, ALL = 10_000, 1 << 30


@pytest.fixture
def graphs(world):
    if world.rank == 0:
        recorded.write_graphs()
    world.Barrier()


@pytest.mark.parametrize("case", recorded.CASES)
def test_neither_ranks_nor_threads_nor_copies_change_a_bit(world, graphs, case, monkeypatch):
    turn = list(recorded.CASES).index(case)
    monkeypatch.setenv("MPIPPR_PORTABLE", str(world.rank % 2))
    for shift, copies in enumerate((0, SOME, ALL)):
        ranks = 2 + (turn + shift) % 3
        comm = world.Split(world.rank < ranks)
        threads = 1 + (turn // 3 + shift) % 3 + world.rank % 2  # Nodes may differ in their cores.
        monkeypatch.setattr(cores, "cores_for_rank", lambda _, count=threads: count)
        options = {"comm": comm, "copy_memory": copies, "check": 0}
        found = recorded.digest(case, **options) if world.rank < ranks else None
        comm.Free()
        digest, info = world.bcast(found)
        assert digest == recorded.DIGESTS[case]
        assert min(1, copies) <= info["copy_bytes"] <= copies
        assert (info["messages"] == 0) == (copies == ALL)


def star(world, leaves, **options):
    graph = None if world.rank else (np.arange(1, leaves + 1), np.zeros(leaves, int))
    return mpippr.compute(graph, comm=world, undirected=True, **options)


@pytest.mark.parametrize("alias_fanout", [16, None])
def test_a_copy_of_the_hub_relieves_its_owner(world, alias_fanout):
    options = {"walks": 100, "estimator": "endpoints", "alias_fanout": alias_fanout}
    without, some = (star(world, 2000, copy_memory=size, **options) for size in (0, 12_000))
    assert without.info["imbalance"] > 4 * 0.4  # the hub has 0.46 of all steps
    assert some.info["imbalance"] < 1.3
    assert 0 < some.info["message_bytes"] < 0.7 * without.info["message_bytes"]
    assert contents(some) == contents(without)


def test_with_all_tables_the_ranks_share_the_sources_evenly(world):
    info = star(world, 2000, sources=range(1, 101), estimator="endpoints").info
    assert info["imbalance"] < 1.05  # a rank's 25 sources take a million steps, give or take 0.3%


def test_the_default_copies_grow_with_big_moves(world, monkeypatch):
    plain = 3000 * (8 + 2 * 4)  # bytes of a ring's tables
    monkeypatch.setattr(settings, "COPY_BYTES", plain)
    ring = None if world.rank else (np.arange(3000), np.roll(np.arange(3000), 1))
    options = {"undirected": True, "estimator": "endpoints", "walks": 20, "big_move_size": 16}
    assert mpippr.compute(ring, comm=world, **options).info["messages"] == 0
    given = mpippr.compute(ring, comm=world, copy_memory=plain, **options).info
    assert given["messages"] > 0
    assert given["copy_bytes"] <= plain


def test_the_preset_has_no_copies(world):
    assert star(world, 50, preset="paper").info["copy_bytes"] == 0
    assert star(world, 50, preset="paper", copy_memory="1M").info["copy_bytes"] > 0


@pytest.mark.parametrize("estimator", ["visits", "endpoints"])
def test_overflowing_buffers_lose_no_walk(world, monkeypatch, estimator):
    options = {"estimator": estimator, "walks": 400}
    expected, plan = contents(star(world, 199, **options)), Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda *a: replace(plan(*a), capacity=2048))
    result = star(world, 199, copy_memory=0, threads=2, **options)
    assert result.info["overflows"] > 0
    assert result.info["walks_started"] == result.info["walks_stopped"] == 200 * 400
    assert contents(result) == expected
