"""Threads, the two ways of summing and the instruction sets all give the same bits."""

import threading
import time

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import contents, random_graph, write_edges

import mpippr
from mpippr._ext import merging
from mpippr.cluster import threads
from mpippr.merge import plan, rows
from mpippr.merge.scratch import ALL_HASHED

SETS = range(merging.USABLE_SETS)


def bits(graph, dense_from, instruction_set, count, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "_WORK_FOR_A_THREAD", 1)
        patch.setattr(plan, "_dense_from", lambda *_: dense_from)
        patch.setattr(merging, "BEST_SET", instruction_set)
        result = mpippr.compute(graph, estimator="merge", threads=count, delta=1, **options)
    assert result.info["threads"] == count
    return contents(result), result._reader.array("bounds").tobytes(), result.info["checked"]


@pytest.mark.filterwarnings("ignore:the rankings are poor")
@settings(max_examples=10)
@given(
    seed=st.integers(0, 1000),
    vertices=st.sampled_from([5, 90, 700]),
    density=st.sampled_from([1, 4, 30]),
    tied=st.booleans(),
    width=st.sampled_from([1, 7, 32, 45]),
    top_k=st.sampled_from([3, 30, "all"]),
    exclude_neighbors=st.booleans(),
    some_targets=st.booleans(),
)
def test_every_way_gives_the_same_bits(seed, vertices, density, tied, some_targets, **options):
    graph = random_graph(vertices, density * vertices, seed)
    graph = (graph + graph.T > 0).astype(float) if tied else graph
    options["targets"] = range(0, vertices, 3) if some_targets else None
    expected = bits(graph, ALL_HASHED, 0, 1, **options)
    for instruction_set in SETS:
        assert bits(graph, 0, instruction_set, 1 + instruction_set, **options) == expected
    assert bits(graph, 150, merging.BEST_SET, 1, **options) == expected
    for instruction_set in SETS[1:]:
        assert bits(graph, ALL_HASHED, instruction_set, 2, **options) == expected


@pytest.mark.parametrize("dense_from", [0, 100, ALL_HASHED])
def test_vertices_whose_strands_lie_on_several_threads_and_in_several_batches(
    monkeypatch, dense_from
):
    monkeypatch.setattr(plan, "PIECE_ENTRIES", 16 * 10)
    monkeypatch.setattr(plan, "CARRY", 50)
    stars = scipy.sparse.random(300, 300, 0.6, random_state=0).multiply(
        np.arange(300)[:, None] % 40 == 7
    )
    graph = random_graph(300, 1500) + stars
    expected = bits(graph, ALL_HASHED, 0, 1, width=16)
    assert bits(graph, dense_from, merging.BEST_SET, 4, width=16) == expected
    monkeypatch.setattr(rows, "_BATCH_ARCS", 20)
    assert bits(graph, dense_from, merging.BEST_SET, 3, width=16) == expected


@pytest.mark.parametrize(("cache", "dense_from"), [(1 << 20, 0), (256, 8)])
def test_the_cache_chooses_the_way(monkeypatch, cache, dense_from):
    chosen, allocate = [], rows.Rows.allocate
    monkeypatch.setattr(plan, "cache_bytes", lambda: cache)
    monkeypatch.setattr(
        rows.Rows, "allocate", lambda it, p, t: chosen.append(p) or allocate(it, p, t)
    )
    mpippr.compute(random_graph(500, 3000), estimator="merge")
    assert [made.dense_from for made in chosen] == [dense_from]


def test_the_report_names_the_threads_and_none_is_left(command):
    write_edges("g.tsv", random_graph(500, 3000))
    said = command("run", "g.tsv", "-o", "out", "--estimator", "merge", "--threads", 3).err
    assert "1 rank, width 128, 3 threads a rank" in said
    assert "3 threads a rank" in command("info", "out").out
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mpippr_")]


def test_the_memory_of_threads_counts(command, monkeypatch):
    monkeypatch.setattr("mpippr.cluster.cores.cores_for_rank", lambda group: 64)
    write_edges("g.tsv", random_graph(500, 3000))
    run = ["run", "g.tsv", "-o", "out", "--estimator", "merge", "--memory", "185M"]
    assert "fewer --threads" in command(*run, "--threads", 64, status=1).err
    command(*run)
    assert 1 < mpippr.open("out").info["threads"] < 64


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_in_one_thread_is_raised_once_all_have_ended(failing):
    both, ended = threading.Barrier(2, timeout=60), []

    def fail(queue):
        both.wait()
        raise MemoryError

    def work(queue):
        both.wait()
        time.sleep(0.05)
        ended.append(True)

    with threads.Threads(2) as workers:
        with pytest.raises(MemoryError):
            workers.share_among([work, fail] if failing else [fail, work], work=1 << 30)
        assert ended
