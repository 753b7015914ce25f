import mmap
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import recorded
from hypothesis import given
from hypothesis import strategies as st
from oracle import contents, exact_rows, load, random_graph

import mpippr
from mpippr.cluster.budget import UNLIMITED
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.job import engines
from mpippr.job.parameters import ScoreOptions
from mpippr.walk import tables as tables_module
from mpippr.walk.tables import TableBuilder

STOP, BIG_MOVE, INNER, BARE, START_SHIFT = 1 << 31, 1 << 24, 1 << 25, 1 << 26, 27


def builder_of(graph, group=None, owns_graph=True, **options):
    parameters = ScoreOptions(estimator="endpoints", **options).settle(graph.vertices)
    problem = SimpleNamespace(
        graph=graph,
        definition=parameters.definition,
        rows=parameters.filters.for_rows(graph, None),
        sources=np.empty(0),
        chosen=np.empty(0),
        budget=UNLIMITED,
        threads=Threads(2),
    )
    return TableBuilder(problem, parameters.walking, group or Group(), owns_graph, 0)


def tables_of(graph, **options):
    return builder_of(load(graph), **options).finish()


def columns_of(tables, node):
    """The chance of the first outcome, and both outcomes, in each column of a table."""
    start, size = int(node) >> START_SHIFT, int(node) & 0xFFFFFF
    words = np.concatenate([tables.words, tables.targets])[start:].tolist()
    if int(node) & BARE:
        return [(1, word, word) for word in words[:size]]
    return [(words[i] / 2**32, words[i + 1], words[i + 2]) for i in range(0, 3 * size, 3)]


def implied(tables, node):
    """The chance of each outcome below a node, and the depth of the tree."""
    columns, chances, depth = columns_of(tables, node), Counter(), 1
    start = int(node) >> START_SHIFT
    for threshold, *outcomes in columns:
        for outcome, chance in zip(outcomes, (threshold, 1 - threshold), strict=True):
            below = {outcome: 1}
            if int(node) & INNER:
                link = tables.words[start + 3 * len(columns) + 2 * outcome :][:2].view(np.int64)
                below, lower = implied(tables, int(link[0]) + (start << START_SHIFT))
                depth = max(depth, lower + 1)
            for leaf, share in below.items():
                chances[leaf] += chance * share / len(columns)
    return dict(chances), depth


def first_of(graph, **options):
    """The tables of a graph, and the node of its vertex 0."""
    tables = tables_of(graph, **options)
    return tables, tables.nodes[0]


def star(weights):
    return [0] * len(weights), list(range(1, len(weights) + 1)), weights


def test_the_worked_alias_table():
    columns = columns_of(*first_of(star([0.25, 0.375, 0.375])))
    assert sorted(column[0] for column in columns) == pytest.approx([0.75, 0.875, 1])


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=40), st.integers(2, 7), st.booleans())
def test_trees_imply_the_step_probabilities(weights, fanout, unweighted):
    weights = [1] * len(weights) if unweighted else weights
    chances, depth = implied(*first_of(star(weights), alias_fanout=fanout))
    assert chances == pytest.approx(dict(enumerate(np.array(weights) / sum(weights), 1)), abs=1e-8)
    assert fanout ** (depth - 1) < max(2, len(weights)) <= fanout**depth


@pytest.mark.parametrize("scale", [1e307, 1e-320])
def test_extreme_weights(scale):
    chances, _ = implied(*first_of(star([4 * scale, 16 * scale])))
    assert chances == pytest.approx({1: 0.2, 2: 0.8})


def test_the_worked_big_move():
    chances, _ = implied(*first_of(([2, 3, 4], [3, 4, 3]), alpha=0.5, big_move_size=4))
    assert chances == pytest.approx({STOP | 1: 0.625, STOP | 2: 0.25, 1: 0.125})


@pytest.mark.parametrize("limit", [8, 16, 64])
def test_big_moves_are_bounded_and_exact(limit):
    """Stopping and going on must add up to the scores, were dead ends to end a walk."""
    matrix = random_graph().tolil()
    tables = tables_of(matrix, alpha=0.3, big_move_size=limit)
    matrix.resize(61, 61)
    matrix[np.flatnonzero(matrix.sum(axis=1) == 0), 60] = 1
    exact = exact_rows(matrix, alpha=0.3, min_steps=1)
    moves = [v for v in range(60) if int(tables.nodes[v]) & (BIG_MOVE | INNER) == BIG_MOVE]
    assert moves
    for vertex in moves:
        assert len(columns_of(tables, tables.nodes[vertex])) <= limit
        outcomes = implied(tables, tables.nodes[vertex])[0].items()
        row = sum(p * (np.eye(61)[o ^ STOP] if o & STOP else exact[o]) for o, p in outcomes)
        assert row == pytest.approx(exact[vertex], abs=1e-8)


def large_graph(weighted_rows):
    """Long enough for several huge pages. Some of its 2,000 rows hold weights."""
    sources, targets = np.divmod(np.arange(2000 * 1000), 1000)
    return sources, targets, np.where(sources % 20 < weighted_rows / 100, 2.0 + targets, 1)


def test_rows_without_weights_take_no_words():
    graph = load(large_graph(0))
    tables = builder_of(graph).finish()
    assert tables.targets is graph.targets
    assert tables.nbytes == 8 * 2000 + 12  # the nodes, and the slot of the dead ends


@pytest.mark.parametrize(("weighted_rows", "kept"), [(100, ["targets"]), (1900, [])])
def test_an_owner_gives_back_the_arcs_and_a_borrower_does_not(weighted_rows, kept, monkeypatch):
    monkeypatch.setattr(tables_module, "PIECE_ARCS", 100_000)
    graph, given = load(large_graph(weighted_rows)), []
    monkeypatch.setattr(tables_module, "give_back", lambda items: given.append(items.fill(0)))
    builder_of(graph, owns_graph=False).finish()
    assert not given
    tables = builder_of(graph).finish()
    assert [name for name in ("targets", "weights") if getattr(graph, name).any()] == kept
    for vertex in range(0, 2000, 199):  # Zeros stood for what was given back, and did no harm.
        weights = large_graph(weighted_rows)[2][1000 * vertex :][:1000]
        expected = dict(enumerate(weights / weights.sum()))
        assert implied(tables, tables.nodes[vertex])[0] == pytest.approx(expected, abs=1e-9)


def test_the_kept_graph_and_the_neighbors_outlive_the_tables():
    options = {"sources": [0, 1], "walks": 3000, "top_k": "all", "check": 0}
    result = mpippr.compute(large_graph(1900), out="out", keep_graph=True, **options)
    before = contents(result)
    result.update(add=[(5, 1500)])  # so that the refresh walks again, on the kept graph
    result.update(remove=[(5, 1500)])
    result.refresh()
    assert contents(result) == before
    result = mpippr.compute(large_graph(1900), exclude_neighbors=True, **options)
    assert result.top(0) == []


def test_building_can_be_stopped(monkeypatch):
    monkeypatch.setattr(tables_module, "PIECE_ARCS", 100)
    group = Group()
    builder = builder_of(load(random_graph(300, 3000)), group)
    before = group.roll_calls

    def watch():
        if group.roll_calls > before + 5:
            raise mpippr.Stopped("midway")

    group.watch = watch
    with pytest.raises(mpippr.Stopped):
        builder.finish()


def far_along(items, gap):
    """The items after a gap, which takes no memory."""
    no_reserve = getattr(mmap, "MAP_NORESERVE", 0x4000)
    memory = mmap.mmap(-1, (gap + len(items)) * items.itemsize, mmap.MAP_PRIVATE | no_reserve)
    array = np.frombuffer(memory, items.dtype)
    array[gap:] = items
    return array


@pytest.mark.parametrize("portable", "01")
@pytest.mark.parametrize(
    "case",
    ["unweighted, deep trees", "two bundles, deep trees", "unweighted, bigger moves", "paper"],
)
def test_arcs_and_tables_past_2_to_the_32(case, portable, monkeypatch):
    gap, engine = 2**32 + 5, engines.WalkEngine

    def with_gaps(problem, *arguments, **keywords):
        graph = problem.graph
        graph = replace(graph, offsets=graph.offsets + gap, targets=far_along(graph.targets, gap))
        if len(graph.weights):
            weights = far_along(graph.weights, gap)
            graph = replace(graph, weight_offsets=graph.weight_offsets + gap, weights=weights)
        return engine(problem._replace(graph=graph, budget=UNLIMITED), *arguments, **keywords)

    def allocate_words(size):
        words = far_along(np.zeros(size, np.uint32), gap)
        words[:3] = allocate(3)[0]
        return words, np.array([gap])

    allocate = tables_module._allocate_words
    monkeypatch.setattr(tables_module, "_allocate_words", allocate_words)
    monkeypatch.setattr(engines, "WalkEngine", with_gaps)
    monkeypatch.setenv("MPIPPR_PORTABLE", portable)
    recorded.write_graphs()
    assert recorded.digest(case, check=0)[0] == recorded.DIGESTS[case]


def test_more_words_than_a_node_can_name_are_refused(monkeypatch):
    monkeypatch.setattr(tables_module, "MAX_WORDS", 100)
    with pytest.raises(mpippr.ResourceError, match="Use more ranks"):
        mpippr.compute(random_graph())
