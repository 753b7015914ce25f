"""The `Numbering` of text labels, and of integers that lie far apart.

Each label has a home rank, by its hash, whose table keeps it and counts its arcs. The labels are
then sorted across the ranks, and the homes learn their numbers. On several ranks, a block sends
each of its distinct labels once, so the home of a hub is not flooded.
"""

from typing import NamedTuple

import numpy as np

from mpippr._ext import labels as kernels
from mpippr._ext.label_table import LabelTable
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.numbering import Census, Extent, Numbered, found
from mpippr.read.reading import Block
from mpippr.support.errors import InputError
from mpippr.support.labels import Labels
from mpippr.support.offsets import offsets_of
from mpippr.support.progress import show_progress
from mpippr.support.records import MAX_VERTICES

_SAMPLES = 32  # for each rank or bucket, to choose where the sorted labels are cut
_SHARD_EDGES, _MOST_SHARD_BITS = 1 << 16, 8  # 256 locks keep even 64 threads apart
_BUCKET_LABELS = 1 << 15  # sorted by one thread, within its cache
_SORTING_BYTES, _TEXT_COPIES = 56, 3  # what a label takes beside the table, while all are sorted


class _Distinct(NamedTuple):
    """The distinct labels of a block, by their home."""

    labels: Labels
    to_each: np.ndarray
    arcs: np.ndarray
    edges: Numbered | None  # with places in `labels` for numbers


class HashedLabels:
    """For any labels, at about 60 bytes each."""

    def __init__(self, text: bool, likely_edges: int, group: Group, threads: Threads) -> None:
        self._text, self._group, self._threads = text, group, threads
        shard_bits = (likely_edges // group.size // _SHARD_EDGES).bit_length()
        self._table = LabelTable(text, min(shard_bits, _MOST_SHARD_BITS))

    def count(self, block: Block) -> _Distinct | None:
        if self._group.size > 1:
            return self._distinct(block, with_edges=False)
        _add(self._table, block)
        return None

    def settle(self, left: list[_Distinct]) -> None:
        group, arrived = self._group, []
        for distinct in self._in_step(left):
            labels = _exchange(group, distinct.labels, distinct.to_each)[0]
            arrived.append((labels, group.exchange(distinct.arcs, distinct.to_each)[0]))
        self._threads.map(lambda one: self._table.add(one[0], one[0].hashes(), one[1]), arrived)

    def extent(self) -> Extent:
        labels, text_bytes, table_bytes = self._table.sizes()
        text_bytes *= self._text
        sorting_bytes = _SORTING_BYTES * labels + _TEXT_COPIES * text_bytes
        vertices, all_text_bytes = self._group.sum([labels, text_bytes]).tolist()
        counting, lasting = self._group.maxima(table_bytes + sorting_bytes, table_bytes)
        return Extent(vertices, MAX_VERTICES, all_text_bytes, counting, lasting)

    def finish(self) -> Census:
        group, table, shards = self._group, self._table, range(self._table.shard_count)
        contents = self._threads.map(table.contents, shards)
        starts = offsets_of(np.array([len(arcs) for *_, arcs in contents]))
        labels = Labels.joined([Labels(values, offsets) for values, offsets, _ in contents])
        arcs = np.concatenate([arcs for *_, arcs in contents])
        del contents
        labels, order = sort_labels(labels, self._threads)
        if group.size == 1:
            census = Census(labels, arcs.take(order), 0, _checked(len(labels)))
            ascending = np.arange(len(labels), dtype=np.uint32)
        else:
            census, ascending = self._sort_across_ranks(labels, arcs.take(order))
        numbers = np.empty(len(order), np.uint32)
        numbers[order] = ascending
        self._threads.map(lambda shard: table.number(shard, numbers[starts[shard] :]), shards)
        return census

    def ask(self, block: Block) -> Numbered | _Distinct:
        if self._group.size > 1:
            return self._distinct(block, with_edges=True)
        return Numbered(self._find(block.sources), self._find(block.targets), block.weights)

    def answer(self, asked: list[_Distinct]) -> list[Numbered]:
        group = self._group
        questions = [_exchange(group, one.labels, one.to_each) for one in self._in_step(asked)]
        replies = self._threads.map(self._find, [labels for labels, _ in questions])
        numbers = [
            group.exchange(reply, from_each)[0]
            for reply, (_, from_each) in zip(replies, questions, strict=True)
        ]

        def renumber(turn: int) -> Numbered:
            edges, ours = asked[turn].edges, numbers[turn]
            assert edges is not None
            return Numbered(ours.take(edges.sources), ours.take(edges.targets), edges.weights)

        return self._threads.map(renumber, range(len(asked)))

    def _find(self, labels: Labels) -> np.ndarray:
        return found(self._table.find(labels, labels.hashes()))

    def _distinct(self, block: Block, with_edges: bool) -> _Distinct:
        table, ranks = LabelTable(self._text, 0), self._group.size
        hashes = _add(table, block)
        values, offsets, arcs = table.contents(0)
        labels, edges = Labels(values, offsets), None
        order, places, to_each = kernels.group_by(kernels.homes_of(labels.hashes(), ranks), ranks)
        if with_edges:
            table.number(0, places)
            sources, targets = map(found, map(table.find, block[:2], hashes))
            edges = Numbered(sources, targets, block.copy_of_weights())
        return _Distinct(labels.take(order), to_each, arcs.take(order), edges)

    def _in_step(self, ours: list[_Distinct]) -> list[_Distinct]:
        """Collective. With empty ones added, so that all ranks have equally many to exchange."""
        group, no_arcs = self._group, np.empty(0, np.int64)
        nothing = _Distinct(Labels.empty(self._text), np.zeros(group.size, np.int64), no_arcs, None)
        return group.padded(ours, nothing)

    def _sort_across_ranks(self, labels: Labels, arcs: np.ndarray) -> tuple[Census, np.ndarray]:
        """Collective. A sample sort. Also returns the numbers of the sorted labels that we gave."""
        group = self._group
        to_each = np.diff([0, *labels.search(self._splitters(labels))[0], len(labels)])
        labels, from_each = _exchange(group, labels, to_each)
        labels, order = sort_labels(labels, self._threads)
        arcs = group.exchange(arcs, to_each)[0].take(order)
        sizes = group.allgather(len(labels))
        first, vertices = sum(sizes[: group.rank]), _checked(sum(sizes))
        numbers = np.empty(len(labels), np.uint32)
        numbers[order] = np.arange(first, first + len(labels), dtype=np.uint32)
        return Census(labels, arcs, first, vertices), group.exchange(numbers, from_each)[0]

    def _splitters(self, labels: Labels) -> Labels:
        """Hashing makes each rank's labels a fair sample of all, so a few from each will do."""
        group = self._group
        steps = np.arange(_SAMPLES) * group.size + group.rank + 0.5
        places = np.unique((steps * len(labels) / (_SAMPLES * group.size)).astype(np.int64))
        samples = labels.take(places[: len(labels)])
        to_first = np.zeros(group.size, np.int64)
        to_first[0] = len(samples)
        samples = _exchange(group, samples, to_first)[0]
        return group.bcast(_quantiles(samples, group.size) if len(samples) else samples)


def sort_labels(labels: Labels, threads: Threads) -> tuple[Labels, np.ndarray]:
    """The labels in order, and the place that each had. Threads sort buckets of them."""
    count = len(labels) // _BUCKET_LABELS + 1
    if count == 1:
        order = labels.order()
        return labels.take(order), order
    splitters = _quantiles(
        labels.take(np.arange(0, len(labels), _BUCKET_LABELS // _SAMPLES)), count
    )

    def buckets_of(start: int) -> np.ndarray:
        some = labels.between(start, start + _BUCKET_LABELS)
        return splitters.search(some)[0].astype(np.uint32)

    buckets = np.concatenate(threads.map(buckets_of, range(0, len(labels), _BUCKET_LABELS)))
    order, _, sizes = kernels.group_by(buckets, count)
    starts = offsets_of(sizes)

    def sort_bucket(bucket: int) -> Labels:
        show_progress("sorting labels", bucket / count)
        places = order[starts[bucket] : starts[bucket + 1]]
        some = labels.take(places)
        within = some.order()
        places[:] = places.take(within)
        return some.take(within)

    return Labels.joined(threads.map(sort_bucket, range(count))), order


def _quantiles(samples: Labels, count: int) -> Labels:
    """The labels that cut the samples into `count` equal runs."""
    return samples.take(samples.order()[np.arange(1, count) * len(samples) // count])


def _add(table: LabelTable, block: Block) -> list[np.ndarray]:
    """Put both ends of the edges into a table, with their arcs. Returns the ends' hashes."""
    sources, targets, weights = block
    goes_back = weights < 0
    if goes_back.any():
        goes_back &= ~sources.same_as(targets)
    hashes = [sources.hashes(), targets.hashes()]
    table.add(sources, hashes[0], (weights != 0).astype(np.int64))
    table.add(targets, hashes[1], goes_back.astype(np.int64))
    return hashes


def _checked(vertices: int) -> int:
    if vertices > MAX_VERTICES:
        raise InputError(
            f"the graph has {vertices:,} vertices, and the limit is {MAX_VERTICES:,}. "
            "Split it into components."
        )
    return vertices


def _exchange(group: Group, labels: Labels, counts: np.ndarray) -> tuple[Labels, np.ndarray]:
    if labels.offsets is None:
        values, arriving = group.exchange(labels.values, counts)
        return Labels(values), arriving
    lengths, arriving = group.exchange(np.diff(labels.offsets).astype(np.uint32), counts)
    sizes = np.diff(labels.offsets[offsets_of(counts)])
    return Labels.of_lengths(group.exchange(labels.values, sizes)[0], lengths), arriving
