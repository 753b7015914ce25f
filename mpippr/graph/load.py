"""From any input to a `Graph`, in two passes: count each vertex's arcs, then put them in place.

So no list of all edges is ever held, and loading needs little more memory than the graph itself.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpippr._ext.labels import hash_integers
from mpippr.cluster.budget import Budget, return_free_memory
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph import partition
from mpippr.graph.demand import Demand, Size
from mpippr.graph.dense_ids import DenseIds, TooSparse
from mpippr.graph.doubts import clues_of, warn_of_shape
from mpippr.graph.footprint import Footprint
from mpippr.graph.hashed_labels import HashedLabels
from mpippr.graph.model import Graph
from mpippr.graph.numbering import Census, Numbering, UnknownLabel
from mpippr.graph.ownership import Ownership
from mpippr.graph.rows import LONGEST_ROW, PIECE, Rows
from mpippr.read.inputs import describe_input, report_doubts, summarize
from mpippr.read.limits import limited
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Mode
from mpippr.read.reading import Block, Input, Reading, Restart
from mpippr.support.errors import InputError
from mpippr.support.labels import INTEGER, Labels
from mpippr.support.progress import show_progress

_GRAPH_ALONE = Demand()


class _Counted(NamedTuple):
    """What the first pass leaves for the second."""

    reading: Reading
    numbering: Numbering
    sample: partition.EdgeSample


def load_graph(
    graph: Any,
    options: ReadOptions,
    group: Group,
    budget: Budget,
    demand: Demand = _GRAPH_ALONE,
    threads: Threads | None = None,
) -> Graph:
    """Collective. Load paths, or each rank's share of the edges, within the budget."""
    with limited(group.watch, budget, group.size) as limits:
        source = describe_input(graph, options, group)
        library_bytes = max(part.library_bytes for part in source.parts)
        limits.budget = replace(budget, library_bytes=library_bytes)
        loader = _Loader(
            source, group, Footprint(source, group, limits, demand, threads or Threads())
        )
        loaded, is_doubted = loader.load(demand, library_bytes)
    return_free_memory()
    # A doubt about the layout is a better account of an odd shape than any that the shape gives.
    if not is_doubted and (clues := clues_of(source)) is not None:
        warn_of_shape(loaded, clues, group, threads)
    return loaded


class _Loader:
    """Every method is collective."""

    def __init__(self, source: Input, group: Group, footprint: Footprint) -> None:
        self._source, self._group, self._footprint = source, group, footprint
        self._threads = footprint.threads

    def load(self, demand: Demand, library_bytes: int) -> tuple[Graph, bool]:
        """The graph, and whether there was a doubt about the layout of its input."""
        source, group, footprint = self._source, self._group, self._footprint
        counted = self._count(samples_edges=group.size > 1 and not demand.work)
        reading = counted.reading
        summary = summarize(source, reading, counted.numbering.extent().vertices)
        census = counted.numbering.finish()
        labels, first_label = census.labels, census.first
        is_doubted = report_doubts(source, reading, labels, first_label, group)

        ownership = self._choose_ranges(counted, census, demand)
        counts = self._counts_at_owners(census, ownership)
        del census
        arcs_read = int(counts.sum())
        size = Size(arcs_read, arcs_read * (reading.uneven > 0), len(counts), ownership.vertices)
        footprint.require(size)
        return_free_memory()
        rows = Rows(counts, reading.uneven > 0, ownership, group, self._threads)
        self._place(counted, rows)
        del counted, reading
        loops, digest = rows.sort(lambda weights: footprint.require(size._replace(weights=weights)))

        dead_ends = np.count_nonzero(rows.degrees == 0)
        totals = group.sum([len(rows.targets), arcs_read - len(rows.targets), loops, dead_ends])
        summary["vertices"] = ownership.vertices
        summary |= zip(
            ("arcs", "merged_repeats", "self_loops", "dead_ends"), totals.tolist(), strict=True
        )
        graph = Graph(
            ownership=ownership,
            offsets=rows.offsets,
            targets=rows.targets,
            weight_offsets=rows.weight_offsets,
            weights=rows.weights,
            degrees=rows.degrees,
            labels=labels,
            first_label=first_label,
            arcs=summary["arcs"],
            fingerprint=self._fingerprint(digest, labels, first_label),
            left=_count_left(labels, group) if source.bipartite else None,
            summary=summary,
            library_bytes=library_bytes,
        )
        return graph, is_doubted

    def _count(self, samples_edges: bool) -> _Counted:
        """The first pass. It assumes the plainest input, and begins again if that proves wrong."""
        source, group, threads = self._source, self._group, self._threads
        kind = group.maximum(max(part.kind for part in source.parts))
        mode, may_be_dense = Mode(INTEGER if source.ranges else kind), True
        declared = max((ids.stop for pair in source.ranges for ids in pair), default=0)
        likely_edges = self._footprint.likely_edges + 2 * declared
        while True:
            reading = Reading(source, mode, group, threads)
            numbering: Numbering
            if may_be_dense and not reading.text:
                numbering = DenseIds(likely_edges, group, threads)
            else:
                numbering = HashedLabels(reading.text, likely_edges, group, threads)
            counted = _Counted(reading, numbering, partition.EdgeSample(reading.text))
            try:
                self._count_with(counted, samples_edges)
                return counted
            except Restart as restart:
                mode = restart.mode
            except TooSparse:
                may_be_dense = False

    def _count_with(self, counted: _Counted, samples_edges: bool) -> None:
        reading, numbering, sample = counted

        def count(block: Block) -> Any:
            if samples_edges:
                sample.add(block)
            return numbering.count(block)

        for left in reading.rounds(count):
            numbering.settle(left)
            show_progress("counting arcs", self._footprint.follow(reading, numbering.extent()))

    def _choose_ranges(self, counted: _Counted, census: Census, demand: Demand) -> Ownership:
        group, footprint, numbering = self._group, self._footprint, counted.numbering
        if group.size == 1:
            return Ownership(np.array([0, census.vertices]), 0)
        (sample,) = numbering.answer([numbering.ask(counted.sample.block())])
        bins = partition.make_bins(census, sample, demand, group.size, group)

        def nbytes(arcs: int, local_vertices: int) -> int:
            weights = arcs * (counted.reading.uneven > 0)
            return footprint.nbytes(Size(arcs, weights, local_vertices, census.vertices))

        bounds = partition.cut_ranges(bins, group.size, nbytes, footprint.room)
        return Ownership(group.bcast(bounds), group.rank)

    def _counts_at_owners(self, census: Census, ownership: Ownership) -> np.ndarray:
        """The arcs of each vertex that this rank owns, with repeats."""
        if len(census.arcs) and census.arcs.max() > LONGEST_ROW:
            (label,) = census.labels.take(np.array([census.arcs.argmax()])).tolist()
            raise InputError(
                f"{self._source.parts[0].name}: vertex {label!r} has over {LONGEST_ROW:,} edges. "
                "Add up its repeated lines into weights."
            )
        if self._group.size == 1:
            return census.arcs
        cuts = (ownership.bounds - census.first).clip(0, len(census.arcs))
        return self._group.exchange(census.arcs, np.diff(cuts))[0]

    def _place(self, counted: _Counted, rows: Rows) -> None:
        """The second pass."""
        (reading, numbering, _), group = counted, self._group

        def number(block: Block) -> Any:
            asked = numbering.ask(block)
            return asked if group.size > 1 else rows.place(asked)

        try:
            for asked in reading.rounds(number):
                if group.size > 1:
                    rows.send(numbering.answer(asked))
                show_progress("placing arcs", self._footprint.share_read(reading))
        except UnknownLabel:
            reading.refuse_as_changed()
        if not rows.are_full():
            reading.refuse_as_changed()

    def _fingerprint(self, arc_digest: int, labels: Labels, first_label: int) -> str:
        """Sums of hashes, so that neither the partition nor the order of the input shows."""

        def digest_from(start: int) -> int:
            some, first = labels.between(start, start + PIECE), first_label + start + 1
            numbers = hash_integers(np.arange(first, first + len(some)))
            return int(hash_integers((some.hashes() + 3 * numbers).view(np.int64)).sum())

        label_digest = sum(self._threads.map(digest_from, range(0, len(labels), PIECE))) % 2**64
        totals = self._group.sum(np.array([arc_digest, label_digest], np.uint64))
        return "".join(f"{total:016x}" for total in totals.tolist())


def _count_left(labels: Labels, group: Group) -> int:
    """Collective. The vertices on the left side of a bipartite graph, whose labels sort first."""
    return int(group.sum(labels.search(Labels.of_bytes([b"right:"]))[0][0]))
