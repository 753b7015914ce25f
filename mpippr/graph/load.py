"""From any input to a `Graph`: read, number, balance, send arcs to their owners, build rows."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from mpippr._ext import arcs as kernels
from mpippr._ext.labels import hash_integers
from mpippr.cluster.budget import Budget, releasable, return_free_memory
from mpippr.cluster.group import Group, Transfer
from mpippr.graph import partition
from mpippr.graph.demand import WALKS, Demand
from mpippr.graph.doubts import clues_of, warn_of_shape
from mpippr.graph.footprint import Footprint
from mpippr.graph.model import Graph
from mpippr.graph.numbering import Numbering
from mpippr.graph.ownership import Ownership
from mpippr.read.inputs import describe_input, report_doubts, summarize
from mpippr.read.limits import limited
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Mode
from mpippr.read.reading import Input, Reading, Restart
from mpippr.support.labels import INTEGER, Labels
from mpippr.support.records import ARC


def load_graph(
    graph: Any, options: ReadOptions, group: Group, budget: Budget, demand: Demand = WALKS
) -> Graph:
    """Collective. Load paths, or each rank's share of the edges, within the budget."""
    with limited(group.watch, budget, group.size) as limits:
        source = describe_input(graph, options, group)
        library_bytes = max(part.library_bytes for part in source.parts)
        budget = limits.budget = replace(budget, library_bytes=library_bytes)
        footprint = Footprint(source, group, limits, demand)
        reading, numbering, blocks = _read(source, group, footprint)
    summary = summarize(source, reading, group.maximum(len(numbering.held)))
    labels, first_label, vertices = numbering.sort()
    is_doubted = report_doubts(source, reading, labels, first_label, group)
    # A doubt about the layout is a better account of an odd shape than any that the shape gives.
    clues = None if is_doubted else clues_of(source)
    left = _count_left(labels, group) if source.bipartite else None
    del source, reading

    bins = _renumber(blocks, numbering, vertices, group)
    del numbering
    label_bytes = group.maximum(footprint.of_labels(labels))
    ownership, sizes = partition.place_ranges(
        blocks, bins, vertices, demand, budget.for_data - label_bytes, group
    )
    first, end = ownership.first, ownership.end
    footprint.require(int(sizes[group.rank]), ownership, label_bytes)
    return_free_memory()

    offsets, targets, weights = _rows(_shuffle(blocks, ownership, sizes, group), first, end)
    degrees = np.empty(end - first)
    loops, digest = kernels.merge_rows(first, offsets, targets, weights, degrees)
    summary |= {"vertices": vertices} | _counts(offsets, loops, int(sizes.sum()), group)
    weights, lengths = weights[: offsets[-1]], np.diff(offsets)
    is_weighted = np.diff(np.append(0, (weights != 1).cumsum())[offsets]) > 0
    loaded = Graph(
        ownership=ownership,
        offsets=offsets,
        targets=targets[: offsets[-1]],
        weight_offsets=np.append(0, (lengths * is_weighted).cumsum()),
        weights=weights[is_weighted.repeat(lengths)],
        degrees=degrees,
        labels=labels,
        first_label=first_label,
        arcs=summary["arcs"],
        fingerprint=_fingerprint(digest, labels, first_label, group),
        left=left,
        summary=summary,
        library_bytes=budget.library_bytes,
    )
    if clues is not None:
        warn_of_shape(loaded, clues, group)
    return loaded


def _read(
    source: Input, group: Group, footprint: Footprint
) -> tuple[Reading, Numbering, deque[np.ndarray]]:
    """Read in the narrowest mode that the input allows."""
    kind = group.maximum(max(part.kind for part in source.parts))
    mode = Mode(INTEGER if source.ranges else kind)
    while True:
        try:
            return _read_as(source, mode, group, footprint)
        except Restart as restart:
            mode = restart.mode


def _read_as(
    source: Input, mode: Mode, group: Group, footprint: Footprint
) -> tuple[Reading, Numbering, deque[np.ndarray]]:
    """Read this rank's edges into blocks whose ends index the blocks' own distinct labels."""
    reading = Reading(source, mode, group)
    numbering = Numbering(group, reading.text)
    blocks: deque[np.ndarray] = deque()
    stored = 0
    for sources, targets, weights in reading:
        block = releasable(len(weights), ARC)
        block["source"], block["target"] = numbering.ask([sources, targets])
        block["weight"] = weights
        blocks.append(block)
        stored += len(block)
        if not footprint.fits(stored, numbering.held):
            blocks.clear()
            del numbering
            footprint.refuse(Reading(source, mode, group))
    return reading, numbering, blocks


def _count_left(labels: Labels, group: Group) -> int:
    """The number of vertices on the left side of a bipartite graph, whose labels sort first."""
    return int(group.sum(labels.search(Labels.of_bytes([b"right:"]))[0][0]))


def _renumber(
    blocks: deque[np.ndarray], numbering: Numbering, vertices: int, group: Group
) -> np.ndarray:
    """Give the edges their final vertex numbers. Returns the number of arcs in each bin."""
    shift = partition.bin_shift(vertices, group.size)
    bins = np.zeros((vertices - 1 >> shift) + 1, np.int64)
    for block in blocks:
        kernels.renumber(block, numbering.answer(), bins, shift)
    return group.sum(bins)


def _shuffle(
    blocks: deque[np.ndarray], ownership: Ownership, sizes: np.ndarray, group: Group
) -> np.ndarray:
    """Send each arc to the owner of its source. Blocks are freed as they go."""
    owners = ownership.table()
    arcs = np.empty(sizes[group.rank], ARC)
    outgoing = np.empty(2 * max(map(len, blocks)), ARC)
    filled = 0
    while blocks:
        counts = kernels.route(blocks.popleft(), owners, outgoing)
        arriving = group.alltoall(counts)
        group.transfer(
            Transfer(outgoing, counts.cumsum() - counts, counts, arcs[filled:], arriving)
        )
        filled += int(arriving.sum())
    return arcs


def _rows(arcs: np.ndarray, first: int, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    offsets = np.zeros(end - first + 1, np.int64)
    targets, weights = np.empty(len(arcs), np.uint32), np.empty(len(arcs))
    kernels.scatter(arcs, first, offsets, targets, weights)
    return offsets, targets, weights


def _counts(offsets: np.ndarray, loops: int, arcs_read: int, group: Group) -> dict[str, int]:
    dead_ends = np.count_nonzero(offsets[1:] == offsets[:-1])
    arcs, loops, dead_ends = group.sum([offsets[-1], loops, dead_ends]).tolist()
    return {
        "arcs": arcs,
        "merged_repeats": arcs_read - arcs,
        "self_loops": loops,
        "dead_ends": dead_ends,
    }


def _fingerprint(arc_digest: int, labels: Labels, first_label: int, group: Group) -> str:
    """Sums of hashes, so that neither the partition nor the order of the input shows."""
    numbers = hash_integers(np.arange(first_label + 1, first_label + 1 + len(labels)))
    label_digest = hash_integers((labels.hashes() + 3 * numbers).view(np.int64)).sum()
    totals = group.sum(np.array([arc_digest, label_digest], np.uint64))
    return "".join(f"{total:016x}" for total in totals.tolist())
