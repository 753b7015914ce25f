"""The kept graph as the input of a job, with or without its changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpippr.cluster.budget import Budget
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.demand import Demand
from mpippr.graph.load import load_graph
from mpippr.graph.model import Graph
from mpippr.read.options import ReadOptions
from mpippr.read.parts import BLOCK_EDGES, Edges, Mode, Share
from mpippr.read.typed.arrays import Arrays
from mpippr.results import changes
from mpippr.results.changes import REMOVED
from mpippr.results.kept import read_piece, require_kept
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices, is_bipartite
from mpippr.support.labels import INTEGER, WORD, Labels
from mpippr.support.offsets import offsets_of
from mpippr.support.records import ARC

_Block = tuple[np.ndarray, np.ndarray, np.ndarray | float]  # sources, targets and weights


def load_kept_graph(
    reader: Reader,
    group: Group,
    budget: Budget,
    demand: Demand | None = None,
    with_changes: bool = False,
    threads: Threads | None = None,
) -> Graph:
    """Collective. The graph on which the rows were computed or, `with_changes`, today's.

    It goes through the loader of a run, so it is the same in every bit as one read from files.
    """
    require_kept(reader, "this")
    share = _KeptShare(reader, Share(group.rank, group.rank + 1, group.size), with_changes)
    options = ReadOptions(format="edges", directed=True)  # the run has voiced its doubts
    kind = WORD if share.is_text else INTEGER
    part = _KeptPart(reader.name, "kept graph", options=options, arrays=[share], kind=kind)
    part.weighted = True
    graph = load_graph(part, options, group, budget, demand or Demand(), threads)
    if not is_bipartite(reader):
        return graph
    left = graph.labels.search(Labels.of_bytes([b"right:"]))[0][0]
    return replace(graph, left=int(group.sum(left)))


class _KeptShare:
    """One rank's share of the kept arcs, of the added ones, and of the vertices."""

    def __init__(self, reader: Reader, share: Share, with_changes: bool) -> None:
        self._reader, self._share = reader, share
        self._labels: Vertices | Labels = Vertices(reader) if with_changes else reader.labels
        self._changes = changes.all_changes(reader) if with_changes else np.empty(0, ARC)
        self.is_text = self._labels.is_text
        self._pieces = require_kept(reader, "this")["pieces"]
        counts = [piece["arrays"]["targets"]["count"] for piece in self._pieces]
        self._firsts = offsets_of(np.array(counts, np.int64)).tolist()  # of each piece's arcs
        self._arcs = share.of(self._firsts[-1])

    def __len__(self) -> int:
        return len(self._arcs) + len(self._share.of(len(self._changes)))

    def stretches(self) -> list[Share]:
        """One for each piece that has some of our arcs, and a last one for the changes."""
        count = len(self._pieces)
        ours = [index for index in range(count) if self._places_in(index)]
        return [Share(index, index + 1, count + 1) for index in [*ours, count]]

    def vertices(self) -> Iterator[Labels]:
        """The labels, some of which may have no arc."""
        for start, end in _blocks(self._share.of(len(self._labels))):
            yield self._labels.take(np.arange(start, end))

    def edges(self, stretch: Share) -> Iterator[Edges]:
        """Added weight comes as a repeat of its arc."""
        for index in stretch.of(len(self._pieces) + 1):
            blocks = self._kept(index) if index < len(self._pieces) else self._added()
            for sources, targets, weights in blocks:
                if len(sources):
                    yield Edges(self._labels.take(sources), self._labels.take(targets), weights)

    def _places_in(self, index: int) -> range:
        """Our arcs among those of a piece."""
        first, end = self._firsts[index : index + 2]
        return range(max(self._arcs.start, first) - first, min(self._arcs.stop, end) - first)

    def _kept(self, index: int) -> Iterator[_Block]:
        """The piece is mapped only while it is read, since its pages count as memory."""
        if not self._places_in(index):
            return
        first, offsets, targets, weights = read_piece(self._reader, self._pieces[index])
        for start, end in _blocks(self._places_in(index)):
            low, high = offsets.searchsorted([start, end - 1], "right") - 1
            lengths = np.diff(offsets[low : high + 2].clip(start, end))
            sources = np.arange(first + low, first + high + 1).repeat(lengths)
            ends = targets[start:end]
            stays: slice | np.ndarray = slice(None)
            if len(self._changes):
                stays = ~changes.were_removed(self._changes, sources << 32 | ends)
            yield sources[stays], ends[stays], 1.0 if weights is None else weights[start:end][stays]

    def _added(self) -> Iterator[_Block]:
        for start, end in _blocks(self._share.of(len(self._changes))):
            arcs = self._changes[start:end]
            arcs = arcs[arcs["weight"] != REMOVED]
            yield arcs["source"], arcs["target"], np.ascontiguousarray(arcs["weight"])


@dataclass
class _KeptPart(Arrays):
    """Edges in memory, to the loader. `arrays` stays on its rank, and holds the `_KeptShare`."""

    def cut(self, share: Share) -> list[Share]:
        return self.arrays[0].stretches()

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        return self.arrays[0].edges(share)

    def isolated(self) -> Iterator[Labels]:
        return self.arrays[0].vertices()


def _blocks(places: range) -> Iterator[tuple[int, int]]:
    for start in places[::BLOCK_EDGES]:
        yield start, min(start + BLOCK_EDGES, places.stop)
