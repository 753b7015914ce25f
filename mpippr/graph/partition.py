"""Choosing the ranges of vertices, so that the ranks have equal work.

Ranges are made of *bins* of consecutive vertices, which are few enough for every rank to know. A
bin is narrow where many arcs begin or end, so a run of hubs can be spread over many ranks.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpippr.cluster.group import Group
from mpippr.graph.demand import Demand
from mpippr.graph.numbering import Census, Numbered
from mpippr.read.reading import Block
from mpippr.support.labels import Labels
from mpippr.support.offsets import offsets_of, run_sums

HUB_LOAD = 1 / 8  # a hub's table takes more than this share of a rank's steps
POPULAR = 2  # a table with so many times the mean visits a byte is worth a copy on every rank
SAMPLE_EDGES = 1 << 17  # on each rank, and up to twice as many
_RANK_BINS, _FEWEST_BINS = 32, 1 << 13  # by each of three measures: vertices, arcs out and arcs in
_STEPS = 4  # of PageRank. The later ones hardly move the mass between bins.
_STEP_SHARE = 0.75  # Stepping takes about this share of the walks' time, and tallying the rest.


class EdgeSample:
    """Every so many of a rank's edges, from which to guess where walks go. Any thread may `add`."""

    def __init__(self, text: bool) -> None:
        self._blocks = [Block(Labels.empty(text), Labels.empty(text), np.empty(0))]
        self._size, self._stride, self._skip = 0, 1, 0
        self._lock = threading.Lock()

    def add(self, block: Block) -> None:
        """Take some edges. When there are too many, drop every other, and take half as many."""
        with self._lock:
            self._blocks.append(_every(block, self._skip, self._stride))
            self._skip = (self._skip - len(block.weights)) % self._stride
            self._size += len(self._blocks[-1].weights)
            if self._size > 2 * SAMPLE_EDGES:
                self._blocks = [_every(self.block(), 0, 2)]
                self._size, self._stride = len(self._blocks[0].weights), 2 * self._stride

    def block(self) -> Block:
        """All that has been taken."""
        sources, targets, weights = zip(*self._blocks, strict=True)
        return Block(Labels.joined(sources), Labels.joined(targets), np.concatenate(weights))


def _every(block: Block, start: int, stride: int) -> Block:
    chosen = np.arange(start, len(block.weights), stride)
    return Block(block.sources.take(chosen), block.targets.take(chosen), block.weights[chosen])


class Bins(NamedTuple):
    """The same on every rank."""

    bounds: np.ndarray  # bin b has the vertices from `bounds[b]` to before `bounds[b + 1]`
    arcs: np.ndarray
    work: np.ndarray


def make_bins(census: Census, sample: Numbered, demand: Demand, ranks: int, group: Group) -> Bins:
    """Collective. Bins that are fine enough for so many ranks, with the work in each."""
    forth, back = sample.weights != 0, sample.weights < 0
    tails = np.concatenate([sample.sources[forth], sample.targets[back]]).astype(np.int64)
    heads = np.concatenate([sample.targets[forth], sample.sources[back]]).astype(np.int64)
    before = offsets_of(census.arcs)
    bounds = _bounds(census, before, heads, max(_FEWEST_BINS, _RANK_BINS * ranks), group)
    ours = (bounds - census.first).clip(0, len(census.arcs))
    arcs, widths = group.sum(np.diff(before[ours])), np.diff(bounds)
    if demand.work:
        return Bins(bounds, arcs, demand.work(arcs, widths))
    tails, heads = (bounds.searchsorted(ends, "right") - 1 for ends in (tails, heads))
    walkers = group.sum(run_sums(census.arcs > 0, ours)) + 0.02 * widths  # a dead end is quick
    starts = walkers / walkers.sum()
    steps = _where_walks_go(tails, heads, starts, group)
    # The steps from a copied table are taken wherever the walks already are.
    has_weights = group.any(np.any(abs(sample.weights[forth]) != 1))
    table_bytes = arcs * (12 if has_weights else 4)
    copied = _likely_copied(steps / steps.sum(), table_bytes, demand.copy_bytes, ranks)
    steps[copied] = np.minimum(starts, steps)[copied]
    # A rank tallies for the walks that start on it, and steps for those that reach it.
    return Bins(bounds, arcs, _STEP_SHARE * steps / steps.sum() + (1 - _STEP_SHARE) * starts)


def _bounds(
    census: Census, arcs_before: np.ndarray, heads: np.ndarray, count: int, group: Group
) -> np.ndarray:
    """Collective. Quantiles of the vertices, of the arcs' sources, and of the sampled heads."""
    step = int(group.sum(arcs_before[-1])) // count + 1
    marks = np.arange(0, arcs_before[-1], step)
    by_source = census.first + arcs_before.searchsorted(marks, "right") - 1
    # The ranks take different quantiles of their samples, so together they have many.
    shares = np.arange(group.rank, count, group.size) / count
    by_target = np.sort(heads)[(shares * len(heads)).astype(int)] if len(heads) else heads
    busy = np.concatenate(group.allgather(np.union1d(by_source, by_target)))
    even = np.arange(count + 1) * census.vertices // count
    return np.unique(np.concatenate([even, busy, busy + 1]))  # so a hub gets a bin to itself


def _where_walks_go(
    tails: np.ndarray, heads: np.ndarray, starts: np.ndarray, group: Group
) -> np.ndarray:
    """Collective. The steps from each bin, by a few steps of PageRank over the sampled arcs."""
    sampled = group.sum(np.bincount(tails, minlength=len(starts)))
    walking, steps, chance = starts, starts.copy(), 0.85 / sampled[tails]
    for _ in range(_STEPS):
        moved = group.sum(np.bincount(heads, walking[tails] * chance, len(starts)).astype(float))
        walking = moved + starts * max(0, 0.85 * walking.sum() - moved.sum())  # from dead ends
        steps += walking
    return steps + walking * (0.85 / 0.15)


def _likely_copied(steps: np.ndarray, sizes: np.ndarray, limit: int, ranks: int) -> np.ndarray:
    """The bins that stand out as worth copying, from their shares of the steps and their bytes.

    As in mpippr/walk/copies.py, hubs go first, and then the most steps a byte.
    """
    density, hubs = steps / (sizes + 1), steps > HUB_LOAD / ranks
    bins = np.flatnonzero((hubs | (density * sizes.sum() > POPULAR)) & (sizes < limit))
    bins = bins[np.lexsort((-density[bins], -np.where(hubs, steps, 0)[bins]))]
    return bins[sizes[bins].cumsum() < limit]


def cut_ranges(bins: Bins, ranks: int, nbytes: Callable[[int, int], int], room: int) -> np.ndarray:
    """The bounds of the ranges. `nbytes` gives the memory of so many arcs and vertices.

    Work is balanced, unless that leaves a rank with more than `room` bytes. Then memory is.
    """
    # Buffers that stop growing with the first few vertices must not count for each.
    arcs, width = int(bins.arcs.sum()) // ranks + 1, int(bins.bounds[-1]) // ranks + 1
    arc_bytes = (nbytes(2 * arcs, width) - nbytes(arcs, width)) / arcs
    vertex_bytes = (nbytes(arcs, 2 * width) - nbytes(arcs, width)) / width
    for cost in (bins.work, arc_bytes * bins.arcs + vertex_bytes * np.diff(bins.bounds)):
        middles = cost.cumsum() - cost / 2
        cuts = np.append(middles.searchsorted(np.arange(ranks) * (cost.sum() / ranks)), len(cost))
        sizes = run_sums(bins.arcs, cuts).tolist(), np.diff(bins.bounds[cuts]).tolist()
        if max(map(nbytes, *sizes)) <= room:
            break
    return bins.bounds[cuts]
