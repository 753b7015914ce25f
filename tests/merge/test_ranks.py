"""Runs under `mpiexec -n 4`."""

import numpy as np
import pytest
import scipy.sparse
from oracle import contents, random_graph

import mpippr
from mpippr.cluster import threads
from mpippr.cluster.group import Group
from mpippr.merge import plan, rows

pytestmark = pytest.mark.mpi(min_size=4)

STAR = scipy.sparse.csr_matrix((np.ones(400), ([7] * 400, range(400))), (400, 400))


@pytest.fixture(autouse=True)
def threads_for_any_work(monkeypatch):
    monkeypatch.setattr(threads, "_WORK_FOR_A_THREAD", 1)


def same_on_any_ranks(world, graph, **options):
    alone = mpippr.compute(graph, estimator="merge", **options)
    three = world.Split(world.rank < 3)  # and one
    for comm in (three, world):
        share = graph if comm.rank == 0 else None
        result = mpippr.compute(
            share, comm=comm, threads=1 + comm.size % 3, estimator="merge", **options
        )
        assert contents(result) == contents(alone)
        assert result.info["checked"] == alone.info["checked"]
        assert result.info["parameters"] == alone.info["parameters"]
        assert result._reader.array("bounds").tobytes() == alone._reader.array("bounds").tobytes()
    three.Free()
    return result.info


def test_merged_and_walked_rows(world):
    info = same_on_any_ranks(world, random_graph(400, 4000), width=16, delta=0.04, min_steps=1)
    assert 0 < info["rows_walked"] < 300
    assert info["fetched_rows"] > 0


def test_small_batches_little_room_for_copies_and_a_star_in_pieces(world, monkeypatch):
    graph, options = (
        random_graph(400, 3000) + STAR + STAR.T,
        {"width": 16, "delta": 1, "alpha": 0.5},
    )
    monkeypatch.setattr(plan, "PIECE_ENTRIES", 16 * 20)
    monkeypatch.setattr(plan, "CARRY", 100)
    roomy = same_on_any_ranks(world, graph, exclude_neighbors=True, **options)
    monkeypatch.setattr(plan, "COPY_BYTES", 0)
    monkeypatch.setattr(plan, "_BATCH_ENTRIES", (2000, 2000))
    monkeypatch.setattr(plan, "_STAGING_ENTRIES", 64)
    monkeypatch.setattr(plan, "_STAGING_PER_PEER", 200)
    monkeypatch.setattr(Group, "message_limit", 4096)
    tight = same_on_any_ranks(world, graph, exclude_neighbors=True, **options)
    assert tight["fetched_rows"] > roomy["fetched_rows"]


@pytest.mark.parametrize("edges", [(["a"], ["a"]), (["a"], ["b"]), ([1], [2], [0])])
def test_more_ranks_than_vertices(world, edges):
    same_on_any_ranks(world, edges, alpha=0.5)


def test_ranges_have_equal_work_where_the_low_ids_have_the_arcs(world):
    arcs = np.arange(60_000)
    edges = None if world.rank else (arcs % 500, arcs * arcs % 19_997)
    options = {"estimator": "merge", "width": 16, "delta": 1, "memory": "400M", "vertices": 20_000}
    # Ranges of equally many vertices would give all arcs to one of the 4 ranks.
    assert mpippr.compute(edges, comm=world, **options).info["imbalance"] < 2


def test_targets_and_a_chosen_width(world):
    graph, targets = random_graph(400, 4000), range(0, 400, 2)
    info = same_on_any_ranks(world, graph, targets=targets, ndcg=0.99999, alpha=0.3, min_score=1e-4)
    assert info["parameters"]["width"] > 64


def test_the_turns_of_a_fetch_follow_the_busiest_owner_and_not_the_busiest_pair(world, monkeypatch):
    """Each rank asks only the next one for rows, so that pair may have the whole staging."""
    arcs = np.arange(8000)
    edges = None if world.rank else (arcs // 4, (arcs // 4 + 500 + arcs % 4) % 2000)
    monkeypatch.setattr(plan, "_STAGING_ENTRIES", 600 * 16)
    monkeypatch.setattr(plan, "_STAGING_PER_PEER", 1)
    turns, parts = set(), rows._parts
    monkeypatch.setattr(rows, "_parts", lambda *given: turns.add(given[-1]) or parts(*given))
    mpippr.compute(edges, comm=world, estimator="merge", width=16, delta=1, check=0)
    assert turns == {1}


def test_every_class_has_work_on_every_rank_where_the_ids_follow_the_degree(world, monkeypatch):
    rng, degrees = np.random.default_rng(0), 2 + 600 // np.arange(10, 4010) ** 0.6
    sources = np.arange(4000).repeat(degrees.astype(int))
    edges = None if world.rank else (sources, rng.permutation(sources))
    options = {"estimator": "merge", "width": 16, "delta": 1, "check": 0}
    one_region = mpippr.compute(edges, comm=world, **options).info["imbalance"]
    monkeypatch.setattr("mpippr.merge.rounds._REGION_VERTICES", 128)
    assert mpippr.compute(edges, comm=world, **options).info["imbalance"] < 1.4 < one_region


def test_one_source(world):
    same_on_any_ranks(world, random_graph(), sources=[5], width=4, alpha=0.5)
