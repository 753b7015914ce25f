"""Runs under `mpiexec -n 4`, and makes smaller communicators as it needs them."""

import gzip
import os
import random
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.sparse
from oracle import contents, load, random_graph, write_edges

import mpippr
from mpippr.cluster.group import Group
from mpippr.read import streams

pytestmark = pytest.mark.mpi(min_size=4)


def once(world, action):
    world.Barrier()
    return world.bcast(action() if world.rank == 0 else None)


def on(world, ranks, action):
    """What `action(comm)` gives on the first few ranks."""
    comm = world.Split(world.rank < ranks)
    answer = action(comm) if world.rank < ranks else None
    comm.Free()
    return world.bcast(answer)


@pytest.mark.parametrize("estimator", ["visits", "endpoints"])
def test_exports_are_identical_on_1_to_4_ranks(world, estimator):
    once(world, lambda: write_edges("g.tsv", random_graph(300, 1500)))

    def export(comm):
        options = {"estimator": estimator, "walks": 1500, "alias_fanout": 8, "copy_memory": 0}
        options["big_move_size"] = 24 * (estimator == "endpoints")
        result = mpippr.compute("g.tsv", f"out{comm.size}", comm=comm, **options)
        info, dead_ends = result.info, result.info["graph"]["dead_ends"]
        assert (
            info["walks_started"] == info["walks_stopped"] == 1500 * (info["sources"] - dead_ends)
        )
        assert info["ranks"] == comm.size
        result.export(f"{comm.rank}.tsv")
        return Path(f"{comm.rank}.tsv").read_bytes(), contents(result)

    first, *others = (on(world, ranks, export) for ranks in (1, 2, 3, 4))
    assert others == [first] * 3


@pytest.mark.parametrize("text", ["a a\n", "a b\n", "1 2\n", "1 2 0\n"])
def test_more_ranks_than_vertices(world, text):
    once(world, lambda: Path("g.txt").write_text(text))
    for options in ({}, {"copy_memory": 0}, {"copy_memory": 20}, {"preset": "paper"}):
        alone = contents(mpippr.compute("g.txt", **options))
        assert contents(mpippr.compute("g.txt", comm=world, **options)) == alone


def test_each_rank_passes_its_own_edges(world):
    entries = random_graph().tocoo()
    table = pandas.DataFrame({"src": entries.row, "dst": entries.col, "weight": entries.data})
    for whole in (table, table.astype({"src": str, "dst": str})):
        share = None if world.rank == 0 else whole[world.rank - 1 :: 3]
        assert contents(mpippr.compute(share, comm=world)) == contents(mpippr.compute(whole))


def test_all_ranks_raise_alike_and_mpi_stays_usable(world):
    waiting = world.irecv(source=(world.rank + 1) % 4)
    for graph, options, words in [
        (([1], [2], [-1 if world.rank == 2 else 1]), {}, "negative"),
        (([1], [2]) if world.rank else 5, {}, "not taken as a graph"),
        (([1], [2]), {"alpha": 0 if world.rank == 3 else 0.15}, "alpha"),
        (([1], [2]), {"seed": world.rank}, "different keywords"),
        (([1], [2]), {"sources": [3]}, "'3'"),
    ]:
        with pytest.raises(mpippr.InputError, match=words) as raised:
            mpippr.compute(graph, comm=world, **options)
        assert len(set(world.allgather(str(raised.value)))) == 1
    world.send("mine", (world.rank - 1) % 4)
    assert waiting.wait() == "mine"


@pytest.mark.parametrize("late_rank_fails", [False, True])
def test_a_rank_works_while_it_waits_and_may_fail_there(world, late_rank_fails):
    group, calls = Group(world), []

    def work():
        calls.append(None)
        if len(calls) == 3 and world.rank == 1:
            world.send("come", 0)
            raise mpippr.InputError("early")
        return len(calls) < 5

    words = "late" if late_rank_fails else "early"
    with pytest.raises(mpippr.InputError, match=words), group.together():
        if world.rank == 0:
            world.recv(source=1)
            if late_rank_fails:
                raise mpippr.InputError("late")
        group.work_until_barrier(work)
    assert group.maxima(world.rank) == [3]


def test_messages_in_rounds(world, monkeypatch):
    entries = random_graph(30, 100).tocoo()
    graph = ([f"v{i}" for i in entries.row], [f"v{i}" for i in entries.col])
    options = {"estimator": "endpoints", "walks": 40, "big_move_size": 16}
    expected = contents(mpippr.compute(graph, **options))
    monkeypatch.setattr(Group, "message_limit", 200)
    share = None if world.rank else graph
    for copies in (0, "1M"):
        result = mpippr.compute(share, comm=world, copy_memory=copies, **options)
        assert contents(result) == expected


@pytest.mark.parametrize("limit", [Group.message_limit, 24])
def test_collectives_deliver_whole_and_in_slices(world, monkeypatch, limit):
    group, rank, sizes = Group(world), world.rank, np.array([0, 7, 50, 20])
    monkeypatch.setattr(Group, "message_limit", limit)
    part = [np.arange(size) + 100 * owner for owner, size in enumerate(sizes)]
    received, arriving = group.exchange(np.tile(part[rank], 4), np.full(4, sizes[rank]))
    assert (received.tolist(), arriving.tolist()) == (np.hstack(part).tolist(), sizes.tolist())
    table = np.arange(30).reshape(5, 6).T
    assert group.sum(table * rank).tolist() == (6 * table).tolist()
    assert group.sum(rank).shape == ()
    pieces = []
    group.funnel(part[rank], lambda piece: pieces.extend(piece.tolist()))
    assert pieces == (np.hstack(part).tolist() if rank == 0 else [])


def outcome(graph, comm=None):
    try:
        loaded = load(graph, comm)
    except mpippr.InputError as error:
        return str(error)
    return loaded.fingerprint, loaded.summary


def test_where_a_file_is_cut_changes_neither_the_graph_nor_an_error(world, monkeypatch):
    rng, refused = random.Random(0), 0
    for _ in range(120):
        ids = rng.choice([["1", "22", "333"], ["a", "é", '"b,c"', '"x\ny"'], ["1", "2.0", "007"]])
        lines = [
            f"{rng.choice(ids)},{rng.choice(ids)},{rng.random():.2}"
            for _ in range(rng.randint(1, 25))
        ]
        for odd in rng.choices(
            ["", "", "# note", "1,2,-1", "1", "w,1,1", '"open,1,1'], k=rng.randrange(4)
        ):
            lines.insert(rng.randint(1, len(lines)), odd)
        text = rng.choice(["\n", "\r\n", "\r"]).join(["from,to,weight", *lines]) + rng.choice(
            ["", "\n"]
        )
        data = rng.choice([bytes, bytes, gzip.compress])(
            text.encode(rng.choice(["utf-8"] * 3 + ["utf-16"]))
        )
        once(world, lambda data=data: Path("g.csv").write_bytes(data))
        monkeypatch.setattr(streams, "BLOCK_BYTES", 1 << 20)
        expected = outcome("g.csv")
        refused += isinstance(expected, str)
        monkeypatch.setattr(streams, "BLOCK_BYTES", rng.choice([1, 7, 40, 1 << 20]))
        assert on(world, rng.randint(2, 4), lambda comm: outcome("g.csv", comm)) == expected, text
    assert 20 < refused < 100


def test_binary_files_and_parts_are_shared_out(world):
    def write():
        matrix = random_graph(500, 3000)
        scipy.sparse.save_npz("g.npz", matrix)
        entries = matrix.tocoo()
        table = pandas.DataFrame({"src": entries.row, "dst": entries.col, "weight": entries.data})
        table.to_parquet("g.parquet", row_group_size=700)
        os.mkdir("parts")
        for part in range(6):
            table[part::6].to_csv(f"parts/part-{part}.csv{'.gz' * (part % 2)}", index=False)

    once(world, write)
    for name in ("g.npz", "g.parquet", "parts"):
        assert outcome(name, world) == outcome(name)
    assert outcome("parts")[0] == outcome("g.parquet")[0]


def test_no_rank_holds_all_labels(world):
    names = [f"user-{i}" for i in range(20_000)]
    graph = load((names[world.rank :: 4], names[world.rank :: 4][::-1]), world)
    assert len(graph.labels) < 20_000 / 3
    assert [name for run in world.allgather(graph.labels.tolist()) for name in run] == sorted(names)
