"""Alias trees: a table for each group of `fanout` arcs, then for their totals, and so on up.

Equal weights need no table. A row that holds no weights is drawn from as it is, and only the
levels above its groups have slots. tables.h has the layout.
"""

import numpy as np

from libc.string cimport memcpy

from core cimport check, i64, scramble, u32, u64
from tables cimport (
    BARE,
    DEAD_END,
    INNER,
    LINK_WORDS,
    SIZE_MASK,
    SLOT_WORDS,
    START_SHIFT,
    Slot,
    Tables,
    any_point,
    column_at,
    fill_table,
    make_node,
    node_below,
    outcome_at,
    tables_of,
)
from work_queue cimport Run, fetch_add, take_run

include "arrays.pxi"

# What one thread needs to build a tree.
cdef struct Scratch:
    double *share  # these three have an item for each column of a table
    u32 *stacks
    u32 *columns  # 0, 1, 2 and so on
    double *totals  # these two have one for each table of a level
    u64 *lower


cdef class Trees:
    """Builds the tree of each vertex of a graph whose node is still 0, from `words[used]` on.

    If `in_place`, the arcs of rows without weights stay in the graph's `targets`.
    """

    cdef const i64 *offsets
    cdef const i64 *weight_offsets
    cdef const u32 *targets
    cdef const double *weights
    cdef i64 vertices, fanout
    cdef bint in_place
    cdef u64[::1] nodes
    cdef tuple held  # keeps alive what the pointers lead to

    def __init__(self, object graph, i64 fanout, bint in_place, u64[::1] nodes):
        self.held = graph.offsets, graph.weight_offsets, graph.targets, graph.weights
        self.offsets = <i64 *>address(graph.offsets)
        self.weight_offsets = <i64 *>address(graph.weight_offsets) if len(graph.weights) else NULL
        self.targets, self.weights = <u32 *>address(graph.targets), <double *>address(graph.weights)
        self.vertices, self.fanout = len(graph.offsets) - 1, fanout
        self.in_place, self.nodes = in_place, nodes

    def measure(self, i64[::1] queue):
        """The words that the trees will take, the arcs that stay in place, and the most arcs."""
        cdef i64 vertex, degree, words = 0, staying = 0, widest = 0
        cdef Run run
        with nogil:
            while take_run(&queue[0], self.vertices, &run):
                for vertex in range(run.start, run.end):
                    if self.nodes[vertex] == 0:
                        degree = self.offsets[vertex + 1] - self.offsets[vertex]
                        words += self.words_of(vertex)
                        staying += degree if self.stays(vertex) else 0
                        widest = max(widest, degree)
        return words, staying, widest

    def build(self, i64[::1] queue, i64 first, i64 end, i64 widest, u32[::1] words, i64[::1] used):
        """Build the trees of the vertices from `first` to `end`, and advance `used[0]`."""
        cdef i64 columns = min(widest, self.fanout), groups = widest // self.fanout + 1
        cdef list held = [np.arange(min(groups, self.fanout), dtype=np.uint32)]
        cdef Scratch scratch = Scratch(
            <double *>allocate(held, 8 * columns), <u32 *>allocate(held, 4 * columns),
            <u32 *>address(held[0]),
            <double *>allocate(held, 8 * groups), <u64 *>allocate(held, 8 * groups),
        )
        cdef i64 vertex, size, start, degree
        cdef Run run
        with nogil:
            while take_run(&queue[0], end - first, &run):
                size = 0
                for vertex in range(first + run.start, first + run.end):
                    size += 0 if self.nodes[vertex] else self.words_of(vertex)
                start = fetch_add(&used[0], size)
                check(start + size <= words.shape[0])
                for vertex in range(first + run.start, first + run.end):
                    degree = self.offsets[vertex + 1] - self.offsets[vertex]
                    if self.nodes[vertex]:
                        continue
                    if degree == 0:
                        self.nodes[vertex] = DEAD_END
                    else:
                        self.nodes[vertex] = self.tree(
                            vertex, &words[0], words.shape[0], &start, &scratch
                        )

    cdef inline bint is_weighted(self, i64 vertex) noexcept nogil:
        cdef const i64 *offsets = self.weight_offsets
        return offsets != NULL and offsets[vertex + 1] > offsets[vertex]

    cdef inline bint stays(self, i64 vertex) noexcept nogil:
        return self.in_place and not self.is_weighted(vertex)

    cdef inline i64 words_of(self, i64 vertex) noexcept nogil:
        cdef i64 width = self.offsets[vertex + 1] - self.offsets[vertex], words = 0
        if not self.stays(vertex):
            words = width * (SLOT_WORDS if self.is_weighted(vertex) else 1)
        while width > self.fanout:
            width = (width + self.fanout - 1) // self.fanout
            words += width * (SLOT_WORDS + LINK_WORDS)
        return words

    cdef u64 tree(
        self, i64 vertex, u32 *words, i64 word_count, i64 *used, const Scratch *scratch
    ) noexcept nogil:
        """Build a vertex's tree, a level at a time from its arcs up, and return the root."""
        cdef i64 first = self.offsets[vertex], width = self.offsets[vertex + 1] - first
        cdef i64 size, start = 0, tables = 0
        while start < width:
            size = min(self.fanout, width - start)
            if self.is_weighted(vertex):
                scratch.lower[tables] = make_node(used[0], 0, size)
                scratch.totals[tables] = fill_table(
                    <Slot *>(words + used[0]), self.targets + first + start,
                    self.weights + self.weight_offsets[vertex] + start, size,
                    scratch.share, scratch.stacks,
                )
                used[0] += SLOT_WORDS * size
            elif self.in_place:
                scratch.lower[tables] = make_node(word_count + first + start, BARE, size)
                scratch.totals[tables] = size
            else:
                scratch.lower[tables], scratch.totals[tables] = make_node(used[0], BARE, size), size
                memcpy(words + used[0], self.targets + first + start, 4 * size)
                used[0] += size
            start += size
            tables += 1
        while tables > 1:
            tables = level_above(tables, self.fanout, words, used, scratch)
        return scratch.lower[0]


cdef i64 level_above(
    i64 width, i64 fanout, u32 *words, i64 *used, const Scratch *scratch
) noexcept nogil:
    """Replace the `width` tables in the scratch by inner tables over them. Returns how many.

    Table t writes entry t of the scratch, which it and the tables before it have read.
    """
    cdef i64 table, first, size, column, tables = (width + fanout - 1) // fanout
    for table in range(tables):
        first = table * fanout
        size = min(fanout, width - first)
        scratch.totals[table] = fill_table(
            <Slot *>(words + used[0]), scratch.columns, scratch.totals + first, size,
            scratch.share, scratch.stacks,
        )
        for column in range(size):
            link(words, used[0], size, column, scratch.lower[first + column])
        scratch.lower[table] = make_node(used[0], INNER, size)
        used[0] += (SLOT_WORDS + LINK_WORDS) * size
    return tables


cdef inline void link(u32 *words, i64 start, i64 size, i64 column, u64 lower) noexcept nogil:
    """Let a column of the inner table at `start` stand for the node `lower`."""
    lower -= <u64>start << START_SHIFT
    memcpy(words + start + SLOT_WORDS * size + LINK_WORDS * column, &lower, sizeof(lower))


cdef inline i64 table_words(u64 node) noexcept nogil:
    if node & INNER:
        return (SLOT_WORDS + LINK_WORDS) * (node & SIZE_MASK)
    return (1 if node & BARE else SLOT_WORDS) * (node & SIZE_MASK)


cdef i64 tree_words(const Tables *tables, u64 node) noexcept nogil:
    cdef i64 column, words = table_words(node)
    if node & INNER:
        for column in range(<i64>(node & SIZE_MASK)):
            words += tree_words(tables, node_below(tables, node, column))
    return words


cdef u64 copy_tree(const Tables *tables, u64 node, u32 *words, i64 *used) noexcept nogil:
    cdef i64 column, start = used[0], size = node & SIZE_MASK
    cdef u64 lower
    memcpy(words + start, column_at(tables, node, 0), 4 * table_words(node))
    used[0] += table_words(node)
    if node & INNER:
        for column in range(size):
            lower = copy_tree(tables, node_below(tables, node, column), words, used)
            link(words, start, size, column, lower)
    return <u64>start << START_SHIFT | node & ((<u64>1 << START_SHIFT) - 1)


def copy_words(object held, const u64[::1] nodes):
    """How many words a copy of each of these trees takes."""
    cdef Tables tables = tables_of(held)
    result = np.empty(nodes.shape[0], np.int64)
    cdef i64[::1] words = result
    cdef i64 i
    for i in range(nodes.shape[0]):
        words[i] = 0 if nodes[i] == DEAD_END else tree_words(&tables, nodes[i])
    return result


def pack(object held, u64[::1] nodes):
    """Copy these trees to a new array of words, which is returned, and point the nodes there."""
    cdef Tables tables = tables_of(held)
    cdef i64 i, used = 1  # a table at word 0 could be taken for a dead end
    result = np.zeros(used + copy_words(held, nodes).sum(), np.uint32)
    cdef u32[::1] words = result
    for i in range(nodes.shape[0]):
        if nodes[i] != DEAD_END:
            nodes[i] = copy_tree(&tables, nodes[i], &words[0], &used)
    return result


def draw(object held, const u64[::1] nodes, const u64[::1] key):
    """One outcome of each of these trees, for trial walks. `key` is four random words."""
    cdef Tables tables = tables_of(held)
    result = np.empty(nodes.shape[0], np.int64)
    cdef i64[::1] outcomes = result
    cdef u64 node, depth
    cdef i64 i
    for i in range(nodes.shape[0]):
        node, depth = nodes[i], 0
        while True:
            outcomes[i] = outcome_at(&tables, node, any_point(node, scramble(&key[0], i, depth)))
            if not node & INNER:
                break
            node = node_below(&tables, node, outcomes[i])
            depth += 1
    return result
