"""Passes of all ranks, and of their threads, over their shares of the input."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.read.options import ReadOptions
from mpippr.read.parts import BLOCK_EDGES, Doubt, Edges, Fault, Mode, Part, Share, Totals
from mpippr.read.sharing import Cursor, Cursors, Job, Place
from mpippr.read.text.edge_list import TextFile
from mpippr.support.errors import InputError
from mpippr.support.labels import INTEGER, NUMERAL, WORD, Labels

T = TypeVar("T")

#: Edges that take no more than this are kept from the first pass, so a small input is read once.
KEPT_BYTES = 16 << 20
# Between rounds the ranks look at faults, memory and signals, and exchange what the blocks gave.
_ROUND_SECONDS = 0.1
_ROUND_ITEMS = 6  # for each thread. More would wait less at a round's end, but take more memory.

#: The faults that a misread layout leads to.
_SYMPTOMS = {"too few fields", "too many fields", "no weight", "bad weight", "negative weight"}
_SYMPTOMS |= {"ambiguous weight", "empty label", "long line", "stray quote", "value"}


class Input(NamedTuple):
    """All that is to be read, and the part of it that falls to this rank."""

    parts: Sequence[Part]
    shares: Sequence[tuple[int, Share]]
    options: ReadOptions

    @property
    def bipartite(self) -> bool:
        """Whether sources and targets are different vertices, whatever their ids."""
        return self.options.bipartite or any(part.bipartite for part in self.parts)

    @property
    def ranges(self) -> set[tuple[range, range]]:
        """The ids that are vertices whether or not they have an edge."""
        return {part.ranges for part in self.parts if part.ranges}

    @property
    def likely_edges(self) -> float:
        """About how many edges fall to this rank."""
        return sum(
            self.parts[index].likely_edges * (share.end - share.start) / share.size
            for index, share in self.shares
        )


class Restart(Exception):
    """The input disproved the mode. Every rank raises this at the same point."""

    def __init__(self, mode: Mode) -> None:
        self.mode = mode


class Block(NamedTuple):
    """Edges with their final labels. A weight is negative where an edge goes both ways."""

    sources: Labels
    targets: Labels
    weights: np.ndarray

    def copy(self) -> "Block":
        """A block that outlives the reader's next one."""
        return Block(_copy(self.sources), _copy(self.targets), self.copy_of_weights())

    def copy_of_weights(self) -> np.ndarray:
        """One weight that stands for all stays one."""
        return _copy_of_column(self.weights)


class Reading:
    """The first pass checks the input and takes stock of it. Later ones give the same blocks.

    The fault that is reported is the first in the input, wherever the input was cut.
    """

    def __init__(self, source: Input, mode: Mode, group: Group, threads: Threads) -> None:
        self._input, self._mode, self._group, self._threads = source, mode, group, threads
        self.text = mode.kind != INTEGER or source.bipartite
        # The counts are this rank's until the first pass ends, and then those of all ranks.
        self.edges = self.dropped = self.zeros = self.undirected = 0
        self.arcs = 0  # with repeats, and with an undirected self-loop as two
        self.uneven = 0  # edges that weigh neither 0 nor 1
        self.done = 0.0  # how much of `Input.likely_edges` the present pass has behind it
        self.notes: list[str] = []
        self.doubts: list[Doubt] = []
        self.totals: list[Totals] = []  # of each part
        self.first_edge: list[Any] | None = None  # source, target, weight, and if it goes both ways
        self._first_place = (len(source.parts), 0)
        self._counts = np.zeros(len(source.parts), np.int64)
        self._spans = [[2**63, -(2**63)], [2**63, -(2**63)]]  # of the integer sources, and targets
        self._oddities: dict[str, Place] = {}
        self._kept: list[Block] | None = []
        self._kept_bytes = 0
        self._is_first = True
        self._lock = threading.Lock()

    def rounds(self, handle: Callable[[Block], T | None]) -> Iterator[list[T]]:
        """Collective. One pass, in which any thread may call `handle`, with blocks in any order.

        Each round gives what those calls returned, but for None. All ranks get as many rounds.
        """
        cursors, self.done = Cursors(self._cursors(), self._threads), 0.0
        while True:
            items = self._round(cursors, handle)
            more, failed = self._group.maxima(len(cursors), cursors.fault is not None)
            if failed:
                self._raise_first_fault(cursors)
            yield items
            if not more:
                break
        if self._is_first:
            self._is_first = False
            self._add_up()
            self._judge_oddities()

    def refuse_as_changed(self) -> NoReturn:
        """For when a later pass disagrees with the first."""
        raise InputError(
            f"{self._input.parts[0].name}: the input changed while it was being read. "
            "Wait until it is written, and run this again."
        )

    def _round(self, cursors: Cursors, handle: Callable[[Block], T | None]) -> list[T]:
        items: list[T] = []
        end, most = time.monotonic() + _ROUND_SECONDS, _ROUND_ITEMS * self._threads.count

        def do(part: int, job: Job) -> None:
            for block in job.blocks():
                if len(block.weights) and (item := handle(block)) is not None:
                    items.append(item)
            with self._lock:
                self.done += job.share * self._input.parts[part].likely_edges

        cursors.work(do, lambda: len(items) >= most or time.monotonic() > end)
        return items

    def _cursors(self) -> Iterator[Cursor]:
        source = self._input
        if not self._is_first and self._kept is not None:
            yield Cursor(0, (Job(0, 0, partial(list, [block])) for block in self._kept))
            return
        for index, share in source.shares:
            if self._is_first:
                yield Cursor(index, self._vertex_jobs(source.parts[index].isolated()))
            for stretch in source.parts[index].cut(share):
                yield Cursor(index, self._edge_jobs(index, stretch))
        if self._is_first and source.ranges:
            yield Cursor(len(source.parts) - 1, self._declared_vertex_jobs())

    def _edge_jobs(self, index: int, share: Share) -> Iterator[Job]:
        part = self._input.parts[index]
        if type(part) is TextFile:  # its subclasses have lines of other kinds
            jobs = part.jobs(share, self._mode)
        else:
            jobs = (_job_of(edges, part) for edges in part.read(share, self._mode))
        for job in jobs:
            yield job._replace(blocks=partial(self._blocks, index, job))

    def _vertex_jobs(self, columns: Iterator[Labels]) -> Iterator[Job]:
        """Vertices that may have no edge, as edges of weight zero."""
        for labels in columns:
            block = self._labelled(Edges(labels, labels, 0.0), False).copy()
            yield Job(-1, 0, partial(list, [block]))

    def _declared_vertex_jobs(self) -> Iterator[Job]:
        """This rank's share of the declared ranges of ids, as edges of weight zero."""
        for sources, targets in sorted(self._input.ranges, key=str):
            rank = Share(self._group.rank, self._group.rank + 1, self._group.size)
            ours = rank.of(max(len(sources), len(targets)))
            for start in ours[::BLOCK_EDGES]:
                places = np.arange(start, min(start + BLOCK_EDGES, ours.stop))
                ends = [
                    Labels(np.minimum(ids.start + places, ids[-1]))
                    for ids in (sources, targets)
                    if ids
                ]
                block = self._labelled(Edges(ends[0], ends[-1], 0.0), False)
                yield Job(sys.maxsize, 0, partial(list, [block]))

    def _blocks(self, index: int, job: Job) -> Iterator[Block]:
        source = self._input
        both_ways = source.parts[index].undirected or source.options.undirected or source.bipartite
        for edges in job.blocks():
            block = self._labelled(edges, both_ways)
            if self._is_first:
                self._take_stock(index, edges, block, both_ways)
                self._keep(block)
            yield block

    def _take_stock(self, index: int, edges: Edges, block: Block, both_ways: bool) -> None:
        count, place = len(edges.source) - edges.lone, (index, edges.position)
        positive, signed, backward, uneven = _count_weights(block.weights)
        ends = (edges.source, edges.target) if len(block.weights) and not self.text else ()
        spans = [(int(ids.values.min()), int(ids.values.max())) for ids in ends]
        with self._lock:
            self._counts[index] += count
            self.edges += count
            self.arcs += positive + backward
            self.uneven += uneven
            self.dropped += edges.dropped
            self.zeros += count - positive - edges.dropped
            self.undirected += signed - (edges.lone if both_ways else 0)
            for known, (low, high) in zip(self._spans, spans, strict=False):
                known[:] = min(known[0], low), max(known[1], high)
            for name, position in (edges.oddities or {}).items():
                here = (index, position)
                self._oddities[name] = min(self._oddities.get(name, here), here)
            if positive and place < self._first_place:
                row = np.flatnonzero(block.weights)[:1]
                weight = float(block.weights[row[0]])
                labels = [end.take(row).tolist()[0] for end in block[:2]]
                self.first_edge, self._first_place = [*labels, abs(weight), weight < 0], place

    def _keep(self, block: Block) -> None:
        with self._lock:
            self._kept_bytes += block.sources.nbytes + block.targets.nbytes + block.weights.nbytes
            if self._kept_bytes > KEPT_BYTES:
                self._kept = None
            elif self._kept is not None:
                self._kept.append(block.copy())

    def _add_up(self) -> None:
        """Collective."""
        ours = [self.dropped, self.zeros, self.undirected, self.arcs, self.uneven, *self._counts]
        totals = self._group.sum(ours).tolist()
        self.dropped, self.zeros, self.undirected, self.arcs, self.uneven, *counts = totals
        self.edges = sum(counts)
        ranks = self._group.allgather((self._first_place, self.first_edge, self._spans))
        firsts = [(place, edge) for place, edge, _ in ranks if edge]
        self.first_edge = min(firsts, key=lambda first: first[0])[1] if firsts else None
        low = max(min(spans[side][0] for *_, spans in ranks) for side in (0, 1))
        high = min(max(spans[side][1] for *_, spans in ranks) for side in (0, 1))
        self.totals = [Totals(count, low <= high) for count in counts]

    def _labelled(self, edges: Edges, both_ways: bool) -> Block:
        source, target = edges.source, edges.target
        if self._input.bipartite:
            source, target = source.as_text(b"left:"), target.as_text(b"right:")
        elif self.text:
            source, target = source.as_text(), target.as_text()
        elif source.is_text or target.is_text:
            raise Fault(edges.position, "word")
        weight = np.asarray(edges.weight, float)
        if both_ways or np.any(edges.undirected):
            weight = np.where(both_ways | edges.undirected, -weight, weight)
        return Block(source, target, np.broadcast_to(weight, len(source)))

    def _raise_first_fault(self, cursors: Cursors) -> None:
        """Collective. Find the first fault of all. A reader behind it may meet an earlier one."""
        if not self._is_first:
            self.refuse_as_changed()
        while True:
            place, fault = min(
                filter(None, self._group.allgather(cursors.fault)), key=lambda found: found[0]
            )
            cursors.drop_from(place)
            if not self._group.any(len(cursors)):
                break
            self._round(cursors, lambda block: None)
        index = place[0]
        mode, part = self._mode, self._input.parts[index]
        if fault.name in ("numeral", "word") and not part.ranges:
            raise Restart(mode._replace(kind=WORD if fault.name == "word" else NUMERAL))
        if fault.name == "open quote" and not mode.multiline:
            raise Restart(mode._replace(multiline=True))
        self._refuse(index, fault)

    def _refuse(self, index: int, fault: Fault) -> None:
        """Collective. One rank looks up the line, and all raise."""
        if self._group.rank == 0:
            part = self._input.parts[index]
            causes = [doubt for doubt in part.doubts if doubt.explains and fault.name in _SYMPTOMS]
            raise InputError(causes[0].text) if causes else part.explain(fault)
        self._group.barrier()

    def _judge_oddities(self) -> None:
        """Collective. Refuse, doubt or note what the parser passed over."""
        first: dict[str, tuple[int, int]] = {}
        for oddities in self._group.allgather(self._oddities):
            for name, place in oddities.items():
                first[name] = min(first.get(name, place), place)
        if "missing label" in first:
            index, position = first["missing label"]
            self._refuse(index, Fault(position, "missing label"))
        if "ambiguous point" in first and "decimal point" not in first:
            index, position = first["ambiguous point"]
            fault = Fault(position, "ambiguous point")
            text = str(self._input.parts[index].explain(fault)) if self._group.rank == 0 else None
            self.doubts.append(Doubt(fault.name, self._group.bcast(text)))
        if "commented edge" in first and self._input.options.comments is None:
            index, position = first["commented edge"]
            if "marked label" in first or getattr(self._input.parts[index], "has_header", False):
                self._refuse(index, Fault(position, "commented edge"))
            self.notes.append("some comments look like edges; to read them, pass --comments ''")


def _job_of(edges: Edges, part: Part) -> Job:
    """For a block that is read already. It is copied, since its reader will go on meanwhile."""
    ours = edges._replace(
        source=_copy(edges.source),
        target=_copy(edges.target),
        weight=_copy_of_column(edges.weight),
        undirected=_copy_of_column(edges.undirected),
    )
    return Job(edges.position, len(edges.source) / max(part.likely_edges, 1), lambda: [ours])


def _copy(labels: Labels) -> Labels:
    return Labels(labels.values.copy(), None if labels.offsets is None else labels.offsets.copy())


def _copy_of_column(values: Any) -> Any:
    """One value that stands for a whole column stays one value."""
    if not np.ndim(values):
        return values
    some = values[:1] if values.strides == (0,) else values
    return np.broadcast_to(some.copy(), len(values))


def _count_weights(weights: np.ndarray) -> list[int]:
    """How many are not zero, have a minus sign, are below zero, and are none of 0, 1 and -1."""
    some, times = (weights[:1], len(weights)) if weights.strides == (0,) else (weights, 1)
    tests = some != 0, np.signbit(some), some < 0, (some != 0) & (abs(some) != 1)
    return [times * int(np.count_nonzero(test)) for test in tests]
