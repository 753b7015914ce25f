"""The kept graph as the input of a job, with or without its changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpippr.cluster.budget import Budget
from mpippr.cluster.group import Group
from mpippr.graph.demand import WALKS, Demand
from mpippr.graph.load import load_graph
from mpippr.graph.model import Graph
from mpippr.read.options import ReadOptions
from mpippr.read.parts import BLOCK_EDGES, Edges, Mode, Share
from mpippr.read.typed.arrays import Arrays
from mpippr.results import changes
from mpippr.results.changes import REMOVED
from mpippr.results.kept import read_piece, require_kept
from mpippr.results.manifest import GraphPiece
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices, is_bipartite
from mpippr.support.labels import INTEGER, WORD, Labels
from mpippr.support.records import ARC


def load_kept_graph(
    reader: Reader,
    group: Group,
    budget: Budget,
    demand: Demand = WALKS,
    with_changes: bool = False,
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
    graph = load_graph(part, options, group, budget, demand)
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

    def vertices(self) -> Iterator[Labels]:
        """The labels, some of which may have no arc."""
        for start, end in _blocks(self._share.of(len(self._labels))):
            yield self._labels.take(np.arange(start, end))

    def edges(self) -> Iterator[Edges]:
        """Added weight comes as a repeat of its arc."""
        for arcs in self._arcs():
            if len(arcs):
                ends = self._labels.take(arcs["source"]), self._labels.take(arcs["target"])
                yield Edges(*ends, np.ascontiguousarray(arcs["weight"]))

    def _arcs(self) -> Iterator[np.ndarray]:
        ours, before = self._share.of(self._reader.manifest.graph["arcs"]), 0
        for piece in require_kept(self._reader, "this")["pieces"]:
            count = piece["arrays"]["targets"]["count"]
            if places := range(max(ours.start - before, 0), min(ours.stop - before, count)):
                yield from map(self._not_removed, self._arcs_of(piece, places))
            before += count
        for start, end in _blocks(self._share.of(len(self._changes))):
            block = self._changes[start:end]
            yield block[block["weight"] != REMOVED]

    def _arcs_of(self, piece: GraphPiece, places: range) -> Iterator[np.ndarray]:
        first, offsets, targets, weights = read_piece(self._reader, piece)
        for start, end in _blocks(places):
            arcs = np.empty(end - start, ARC)
            arcs["source"] = first + offsets.searchsorted(np.arange(start, end), "right") - 1
            arcs["target"] = targets[start:end]
            arcs["weight"] = 1 if weights is None else weights[start:end]
            yield arcs

    def _not_removed(self, arcs: np.ndarray) -> np.ndarray:
        return arcs[~changes.were_removed(self._changes, arcs)]


@dataclass
class _KeptPart(Arrays):
    """Edges in memory, to the loader. `arrays` stays on its rank, and holds the `_KeptShare`."""

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        return self.arrays[0].edges()

    def isolated(self) -> Iterator[Labels]:
        return self.arrays[0].vertices()


def _blocks(places: range) -> Iterator[tuple[int, int]]:
    for start in places[::BLOCK_EDGES]:
        yield start, min(start + BLOCK_EDGES, places.stop)
