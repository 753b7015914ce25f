"""The loader gives the graph that was written, however it is cut among threads and ranks."""

import gzip
import random
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import arcs_of, load

from mpippr import InputError, ResourceError
from mpippr._ext import arcs as kernels
from mpippr._ext.label_table import LabelTable
from mpippr.cluster.budget import MIB, RUNTIME_BYTES, UNLIMITED, WORK_BYTES, Budget
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph import footprint, hashed_labels, partition, rows
from mpippr.graph.demand import Demand
from mpippr.graph.load import load_graph
from mpippr.graph.numbering import Census, Numbered
from mpippr.read import reading, streams
from mpippr.read.options import ReadOptions
from mpippr.read.text import archives
from mpippr.support.labels import Labels
from mpippr.support.progress import progress_to
from mpippr.support.records import ARC

SPELLINGS = {
    "dense": lambda vertex: vertex,
    "gaps": lambda vertex: 37 * vertex + 5,
    "late outlier": lambda vertex: vertex if vertex < 299 else 10**14,
    "negative": lambda vertex: vertex - 150,
    "text": lambda vertex: f"é{vertex}" * (1 + vertex % 4),
}


@pytest.fixture
def tiny_pieces(monkeypatch):
    """A small file then takes the paths of a large one."""
    monkeypatch.setattr(streams, "BLOCK_BYTES", 700)
    monkeypatch.setattr(reading, "KEPT_BYTES", 0)
    monkeypatch.setattr(rows, "PIECE", 50)
    monkeypatch.setattr(footprint, "_THREAD_EDGES", 1)
    monkeypatch.setattr(hashed_labels, "_SHARD_EDGES", 100)
    monkeypatch.setattr(hashed_labels, "_BUCKET_LABELS", 64)
    monkeypatch.setattr(partition, "SAMPLE_EDGES", 100)


def on_threads(path, group=None, budget=UNLIMITED, **options):
    group = group or Group()
    with group.together(), Threads(4) as threads:
        return load_graph(path, ReadOptions(**options), group, budget, Demand(), threads)


def edges_of(spelling, weights, count=3000):
    """Unsorted, with a hub, repeats and self-loops."""
    rng, label = random.Random(count), SPELLINGS[spelling]
    ends = [(int(299 * rng.random() ** 3), rng.randrange(299)) for _ in range(count)]
    return [(label(a), label(b), rng.choice(weights)) for a, b in [*ends, (7, 7), (3, 299)]]


def text_of(edges, weighted):
    return "".join("\t".join(map(str, edge[: 2 + weighted])) + "\n" for edge in edges).encode()


def summed(edges, undirected):
    arcs = defaultdict(float)
    for source, target, weight in edges:
        for arc in {(source, target), (target, source)} if undirected else [(source, target)]:
            arcs[arc] += weight
    return {arc: weight for arc, weight in arcs.items() if weight}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("weights", [[1], [1] * 9 + [0, 0.25, 3]], ids=["plain", "weighted"])
@pytest.mark.parametrize("undirected", [False, True])
def test_the_graph_is_the_one_written(tiny_pieces, spelling, weights, undirected):
    edges, direction = edges_of(spelling, weights), "undirected" if undirected else "directed"
    text = text_of(edges, len(weights) > 1)
    Path("g").write_bytes(text)
    Path("g.gz").write_bytes(gzip.compress(text))
    graph, expected = on_threads("g", **{direction: True}), summed(edges, undirected)
    assert arcs_of(graph) == expected
    labels = graph.labels.tolist()
    assert labels == sorted({end for edge in edges for end in edge[:2]})

    by_source = defaultdict(list)
    for (source, _), weight in expected.items():
        by_source[source].append(weight)
    assert graph.degrees.tolist() == [sum(by_source[label]) for label in labels]
    held = [len(by_source[label]) * bool(set(by_source[label]) - {1}) for label in labels]
    assert np.diff(graph.weight_offsets).tolist() == held and 0 < sum(held) < graph.arcs
    assert on_threads("g.gz", **{direction: True}).fingerprint == graph.fingerprint


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ranks_with_threads_load_the_same_graph(world, tiny_pieces, spelling):
    for weights, direction in ([1], "undirected"), ([0, 0.25, 1], "directed"):
        if world.rank == 0:
            Path("g").write_bytes(text_of(edges_of(spelling, weights), len(weights) > 1))
        world.Barrier()
        alone, ours = (
            load("g", **{direction: True}),
            on_threads("g", Group(world), **{direction: True}),
        )
        assert (ours.fingerprint, ours.summary) == (alone.fingerprint, alone.summary)
        first, end = ours.ownership.first, ours.ownership.end
        assert ours.arc_weights().tolist() == alone.arc_weights(first, end).tolist()
        assert 0 < end - first < 200
        world.Barrier()


@pytest.mark.mpi(min_size=4)
def test_one_rank_inflates_an_archive(world, tiny_pieces, monkeypatch):
    text, inflated, chunks = text_of(edges_of("dense", [1], 30_000), False), [], archives.chunks
    if world.rank == 0:
        Path("g.gz").write_bytes(gzip.compress(text))
    world.Barrier()

    def counted(*arguments):
        for chunk in chunks(*arguments):
            inflated.append(len(chunk))
            yield chunk

    monkeypatch.setattr(archives, "chunks", counted)
    on_threads("g.gz", Group(world), directed=True)
    by_rank = sorted(world.allgather(sum(inflated)))  # one more rank looks at the layout
    assert by_rank[:2] == [0, 0] and by_rank[3] >= len(text)


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("dtype", [int, str])
def test_ranks_without_any_edge_are_refused(world, dtype):
    with pytest.raises(InputError, match="no edges"):
        load((np.empty(0, dtype), np.empty(0, dtype)), world)


def test_threads_report_the_first_fault(tiny_pieces):
    lines = [f"{i}\t{i + 1}\t1\n" for i in range(4000)]
    for place in range(1500, 4000, 40):
        lines[place] = "1\t2\t-1\n"
    Path("g").write_text("".join(lines))
    for _ in range(5):
        with pytest.raises(InputError, match="g:1501: "):
            on_threads("g")


@pytest.mark.parametrize("spelling", ["dense", "text"])
@pytest.mark.parametrize("change", ["source", "new label", "weight", "cut off", "garbage"])
def test_input_that_changes_between_the_passes_is_refused(tiny_pieces, spelling, change):
    label = SPELLINGS[spelling]
    edges = [(label(i), label(i + 4), 1) for i in range(100, 200)]
    last = {
        "source": [(label(103), label(203), 1)],
        "new label": [(label(199), label(287), 1)],
        "weight": [(label(199), label(203), 2)],
        "cut off": [],
        "garbage": [(label(199), label(203), "x")],
    }[change]
    Path("g").write_bytes(text_of(edges, True))

    def rewrite(doing, share):
        if doing == "counting arcs" and share > 0.99:
            Path("g").write_bytes(text_of(edges[:-1] + last, True))

    with progress_to(rewrite), pytest.raises(InputError, match="changed while"):
        on_threads("g", directed=True)


@pytest.mark.parametrize("spelling", ["dense", "text"])
def test_a_graph_that_cannot_fit_is_refused_early_with_a_budget_that_will_do(monkeypatch, spelling):
    monkeypatch.setattr(reading, "_ROUND_SECONDS", 0.002)
    monkeypatch.setattr(footprint, "_FAIR_SAMPLE", 10_000)
    monkeypatch.setattr(streams, "BLOCK_BYTES", 1 << 16)
    rng, label = np.random.default_rng(0), SPELLINGS[spelling]
    lines = [(label(a), label(b), 2) for a, b in rng.integers(1000, size=(20_000, 2)).tolist()]
    Path("g").write_bytes(text_of(lines, True) * 60)
    with pytest.raises(ResourceError, match=r"by its first [1-3]?\d%") as refusal:
        on_threads("g", budget=Budget(RUNTIME_BYTES + WORK_BYTES + MIB), directed=True)
    named = int(str(refusal.value).split("--memory ")[-1].split("M")[0]) * MIB
    assert named - RUNTIME_BYTES - WORK_BYTES < 2 * 12 * 60 * len(lines)
    assert on_threads("g", budget=Budget(named), directed=True).summary["edges_read"] == 1_200_000


def test_rows_past_four_billion_arcs():
    """The arrays are files with holes, so only their ends take room."""
    start = 2**32 + 5
    targets, new_targets = (np.memmap(name, np.uint32, "w+", shape=start + 4) for name in "ab")
    arcs = np.array([(0, 9, 1), (0, 2, 1), (1, 1, 1), (0, 9, 1)], ARC)
    offsets, no_weights = start + np.array([0, 3, 4]), np.empty(0)
    assert kernels.place(arcs, 0, offsets[:-1].copy(), targets, no_weights)
    degrees, (lengths, weight_lengths) = np.empty(2), np.empty((2, 2), np.uint32)
    loops, _ = kernels.sort_rows(0, offsets, targets, no_weights, degrees, lengths, weight_lengths)
    assert (loops, lengths.tolist(), weight_lengths.tolist()) == (1, [2, 1], [2, 0])
    new_offsets, weights = start + np.array([0, 2, 3]), np.empty(2)
    kernels.close_up(
        offsets, targets, no_weights, new_offsets, new_targets, np.array([0, 2, 2]), weights
    )
    assert (new_targets[start:-1].tolist(), weights.tolist()) == ([2, 9, 1], [1, 2])


def test_a_row_too_long_to_sort_is_refused(monkeypatch):
    monkeypatch.setattr("mpippr.graph.load.LONGEST_ROW", 2)
    with pytest.raises(InputError, match="vertex 5 has over 2 edges"):
        load([(1, 2), (5, 1), (5, 1), (5, 2)], directed=True)


@given(
    st.lists(
        st.sampled_from(b"a\x80\x8f\x90\x9f\xa0\xbf\xc1\xc2\xe0\xed\xef\xf0\xf4\xf5"), max_size=5
    )
)
def test_labels_are_utf8_just_when_python_says_so(tail):
    label = b"x" + bytes(tail)
    Path("g").write_bytes(b"ab\tcd\n" * 3 + b"cd\t" + label + b"\n")
    try:
        expected = label.decode()
    except UnicodeDecodeError:
        with pytest.raises(InputError, match="UTF-8"):
            load("g", directed=True, encoding="utf-8")
    else:
        assert expected in load("g", directed=True, encoding="utf-8").labels.tolist()


def test_whole_numbers_of_every_length():
    ids = [0, *(int("9081726354" * 2) // 10**cut for cut in range(2, 20))]
    edges = [(a, b, 1) for a in ids for b in ids]
    Path("g").write_bytes(text_of(edges, False))
    assert arcs_of(load("g", directed=True)) == summed(edges, False)


def test_ranges_for_many_ranks_are_even_where_ids_follow_the_degree():
    vertices, ranks = 2_000_000, 1600
    arcs = (100_000 / np.arange(1, vertices + 1) ** 0.6).astype(np.int64) + 1
    census = Census(Labels(np.arange(vertices)), arcs, 0, vertices)
    no_sample = Numbered(*np.empty((2, 0), np.uint32), np.empty(0))
    bins = partition.make_bins(census, no_sample, Demand(work=lambda a, _: a), ranks, Group())
    bounds = partition.cut_ranges(bins, ranks, lambda a, v: a + v, room=2**62)
    loads = np.diff(np.append(0, arcs.cumsum())[bounds]) / (arcs.sum() / ranks)
    has_no_hub = arcs[bounds[:-1].clip(max=vertices - 1)] < arcs.sum() / ranks / 4
    assert has_no_hub.sum() > 1400 and loads[has_no_hub].max() < 1.25


def test_labels_with_the_same_hash_stay_apart():
    labels, table = Labels.of_bytes([b"ab", b"b", b"aa", b"ab", b"c"]), LabelTable(True, 0)
    hashes = np.array([63, 63, 63, 63, 0], np.uint64)
    table.add(labels, hashes, np.array([1, 2, 4, 8, 16]))
    values, offsets, arcs = table.contents(0)
    names = Labels(values, offsets).tolist()
    assert dict(zip(names, arcs.tolist(), strict=True)) == {"ab": 9, "b": 2, "aa": 4, "c": 16}
    table.number(0, np.arange(4, dtype=np.uint32))
    assert [names[number] for number in table.find(labels, hashes)] == labels.tolist()
