"""The product's solver against the independent one of tests/oracle.py."""

import ctypes
import mmap
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from oracle import exact_matrix, exact_rows, load, random_graph, write_edges

import mpippr
from mpippr.accuracy import exact, steps
from mpippr.accuracy.exact import Solver, rounding_error
from mpippr.cluster import threads
from mpippr.cluster.budget import UNLIMITED
from mpippr.cluster.group import Group
from mpippr.job import verify
from mpippr.scores.definition import Definition
from mpippr.support.progress import progress_to

# Some rows have weights and some have none, and most vertices lead to vertex 0.
GRAPH = scipy.sparse.vstack([random_graph(150, 700)[:100], random_graph(150, 2000)[100:] > 0])
GRAPH = GRAPH.tocsr() + scipy.sparse.csr_matrix((np.ones(120), (range(120), [0] * 120)), (150, 150))


def solved(graph, definition, sources=range(150), count=1, comm=None):
    """This rank's columns of the rows, and the most sources that were solved at once."""
    rows = []
    with threads.Threads(count) as workers:
        solver = Solver(graph, definition, UNLIMITED, Group(comm), workers)
        for current in solver.iterations(np.array(sources)):
            current.step_to(solver.last_step)
            rows += [current.scores(lane, total) for lane, total in enumerate(current.totals())]
    return np.array(rows), solver.most_lanes


def cut_finely(monkeypatch):
    """Many pieces, rounds and threads, as on a large graph."""
    monkeypatch.setattr(threads, "_WORK_FOR_A_THREAD", 1)
    monkeypatch.setattr(exact, "_TINY_GRAPH", 0)
    monkeypatch.setattr(steps, "_ROUND_ARCS", 200)
    monkeypatch.setattr(steps, "_LEAST_PIECE_ARCS", 50)
    monkeypatch.setattr(steps, "_MESSAGE_BYTES", 2000)


@pytest.mark.parametrize(("alpha", "min_steps"), [(0.2, 0), (0.2, 1), (0.02, 0), (0.99, 1)])
def test_the_solver_agrees_with_the_definition(alpha, min_steps):
    rows, _ = solved(load(GRAPH), Definition(alpha, min_steps))
    error = abs(rows - exact_matrix(GRAPH, alpha, min_steps)).max()
    assert error < rounding_error(alpha) / 10 / (1 - alpha * min_steps)


def test_thin_mass_adds_up_at_a_hub_on_many_threads():
    leaves = np.arange(1, 20_000)
    star = scipy.sparse.csr_matrix((np.ones(len(leaves)), (0 * leaves, leaves)), (20_000, 20_000))
    star, sources = star + star.T, [0, 1, 7, 9, 19_999]
    rows, _ = solved(load(star), Definition(0.5, 0), sources, count=5)
    assert rows == pytest.approx(exact_rows(star, sources, 0.5), rel=1e-6)
    assert len(np.unique(rows[0])) == 2  # ties stay ties


@pytest.mark.parametrize("lanes", [1, 4, 8, 16])
def test_lanes_threads_rounds_and_instructions_change_no_bit(monkeypatch, lanes):
    graph, definition, sources = load(GRAPH), Definition(0.5, 0), range(0, 150, 8)
    expected, _ = solved(graph, definition, sources)
    cut_finely(monkeypatch)
    monkeypatch.setenv("MPIPPR_PORTABLE", "1")
    monkeypatch.setattr(exact, "_LANES", exact._LANES[exact._LANES.index(lanes) :])
    rows, most = solved(graph, definition, sources, count=3)
    assert (rows.tobytes(), most) == (expected.tobytes(), lanes)


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("graph", [GRAPH, scipy.sparse.csr_matrix([[0, 1], [0, 0]])])
def test_ranks_change_no_bit(world, monkeypatch, graph):
    definition, sources = Definition(0.7, 1), range(0, graph.shape[0], 8)
    expected, _ = solved(load(graph), definition, sources)
    cut_finely(monkeypatch)
    share = load(graph if world.rank == 0 else None, world)
    rows, _ = solved(share, definition, sources, count=1 + world.rank % 2, comm=world)
    assert rows.tobytes() == expected[:, share.ownership.first : share.ownership.end].tobytes()


def test_the_lanes_follow_the_memory():
    def bytes_a_vertex(arcs, vertices, room=None):
        return exact.solver_bytes(exact.Size(arcs, 0, vertices, vertices), room) // vertices

    assert bytes_a_vertex(210_000_000, 5_700_000) == 8 * 16 + 5
    assert bytes_a_vertex(1_470_000_000, 41_652_230) == 8 * 8 + 5
    assert bytes_a_vertex(200_000_000, 100_000_000) == 8 * 4 + 5
    assert bytes_a_vertex(1000, 100, room=7000) == 8 * 8 + 5
    assert bytes_a_vertex(1000, 100, room=0) == 8 + 5


def test_arcs_may_lie_beyond_32_bits():
    graph, definition, far = load(GRAPH), Definition(0.5, 0), 2**32 + 5
    expected, _ = solved(graph, definition, [3, 110])
    # The arcs before `far` belong to no row, so their memory is never touched.
    memory = mmap.mmap(-1, 4 * (far + graph.arcs), mmap.MAP_PRIVATE, mmap.PROT_READ)
    start = np.frombuffer(memory, np.uint32).ctypes.data
    protect = ctypes.CDLL(None).mprotect
    assert protect(ctypes.c_void_p(start + 4 * 2**32), 4 * (5 + graph.arcs), 3) == 0
    ctypes.memmove(start + 4 * far, graph.targets.ctypes.data, graph.targets.nbytes)
    moved = replace(graph, offsets=graph.offsets + far, targets=np.frombuffer(memory, np.uint32))
    assert solved(moved, definition, [3, 110])[0].tobytes() == expected.tobytes()


def test_progress_rises_and_a_signal_is_seen_within_a_step(monkeypatch):
    cut_finely(monkeypatch)
    graph, shown = load(GRAPH), []
    with progress_to(lambda doing, share: shown.append(share)):
        solved(graph, Definition(0.9, 0), range(20))
    assert (np.diff(shown) > 0).all()
    assert shown[-1] == pytest.approx(1)

    def watch():
        raise KeyboardInterrupt

    group = Group()
    solver = Solver(load(GRAPH), Definition(0.5, 0), UNLIMITED, group, threads.Threads())
    current, group.watch = next(solver.iterations(np.arange(2))), watch
    with pytest.raises(KeyboardInterrupt):
        current.step_to(5)
    assert current.steps == 0


def test_verify_says_the_same_in_any_slices(command, monkeypatch):
    write_edges("g.tsv", GRAPH)
    command("run", "g.tsv", "-o", "out", "--exclude-neighbors", "--min-steps", 1, "-k", 20)
    whole = command("verify", "out").out
    monkeypatch.setattr(verify, "_SLICE", 37)
    assert command("verify", "out").out == whole


def test_verify_says_the_same_on_any_ranks(command, cli):
    write_edges("g.tsv", GRAPH)
    filters = ["--exclude-neighbors", "--min-steps", 1, "-k", 20]
    command("run", "g.tsv", "-o", "out", "--estimator", "merge", "--width", 32, *filters)
    alone = command("verify", "out", "--sample", 20).out
    assert "bound      holds" in alone
    assert cli("verify", "out", "--sample", 20, "-n", 2).stdout == alone
    assert cli("verify", "out", "--sample", 20, ranks=3).stdout == alone
    write_edges("other.tsv", random_graph())
    refused = cli("verify", "out", "other.tsv", ranks=2, check=False)
    assert refused.returncode == 1
    assert refused.stderr.count("is not the graph") == 1


def test_extreme_weights(command):
    Path("g").write_text("0 1 1e250\n0 2 3e250\n1 2 1e-300\n2 0 1\n2 1 2\n")
    command("run", "g", "-o", "out", "--estimator", "merge")
    assert "bound      holds" in command("verify", "out").out


def test_verify_takes_the_kept_graph_and_says_when_it_is_not_todays(command):
    write_edges("g.tsv", GRAPH)
    command("run", "g.tsv", "-o", "out", "--estimator", "merge", "--keep-graph")
    mpippr.open("out").update(add=[(1, 149, 5.0)])
    assert "has been updated" in command("verify", "out").err
    command("refresh", "out")
    assert command("verify", "out").err == ""
    assert "Give no GRAPH" in command("verify", "out", "g.tsv", status=1).err
