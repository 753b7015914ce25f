"""One rank's share of a graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpippr.cluster.group import Group
from mpippr.graph.demand import Size
from mpippr.graph.ownership import Ownership
from mpippr.support.labels import Labels


@dataclass(frozen=True)
class Graph:
    """The out-arcs of the vertices that this rank owns, as compressed rows.

    Vertices are numbered in label order. Within a row, targets ascend and do not repeat. Weights
    are positive and finite, and so is their sum over a row. Apart from `ownership` and the split
    of the labels, nothing depends on the number of ranks or on the order of the input.

    A row whose arcs all weigh 1 holds no weights: its run in `weight_offsets` is empty. Any other
    row has one weight for each arc. So an unweighted arc takes 4 bytes, and a weighted one 12.
    If a row's largest weight is below 1e-200 or above 1e200, its weights are scaled by a power of
    two, but its entry in `degrees` is not.
    """

    ownership: Ownership
    offsets: np.ndarray  # int64, one more than there are local vertices
    targets: np.ndarray  # uint32, global vertex numbers
    weight_offsets: np.ndarray  # int64, like `offsets`: where each row's weights begin
    weights: np.ndarray  # float64
    degrees: np.ndarray  # float64, the total out-weight of each local vertex
    labels: Labels  # this rank's run of the sorted labels, which need not be its run of vertices
    first_label: int  # the vertex that has the first of them
    arcs: int  # on all ranks
    fingerprint: str  # of the labels, arcs and weights on all ranks
    left: int | None  # in a bipartite graph, vertices below this number are the left side
    summary: dict[str, Any]  # what the reader understood, as JSON values
    library_bytes: int  # the memory that the reader's library still holds

    @property
    def vertices(self) -> int:
        """The number of vertices on all ranks."""
        return self.ownership.vertices

    @property
    def nbytes(self) -> int:
        """The memory that this rank's share takes."""
        return self.size().graph_bytes + self.labels.is_text * self.labels.values.nbytes

    def size(self, threads: int = 1) -> Size:
        """The numbers from which the memory of this rank's work follows."""
        local = self.ownership.local_vertices
        return Size(len(self.targets), len(self.weights), local, self.vertices, threads)

    def arc_weights(self, first: int = 0, end: int | None = None) -> np.ndarray:
        """A new array with the weight of each arc of the local vertices from `first` to `end`."""
        rows = slice(first, None if end is None else end + 1)
        offsets, held = self.offsets[rows], self.weight_offsets[rows]
        weights = np.ones(offsets[-1] - offsets[0])
        weights[(np.diff(held) > 0).repeat(np.diff(offsets))] = self.weights[held[0] : held[-1]]
        return weights

    def find(self, labels: Iterable[object], group: Group) -> np.ndarray:
        """Collective. The vertex of each label, or -1. Each rank looks in its run of the labels."""
        places = self.labels.find(labels)
        return group.sum(np.where(places < 0, 0, places + self.first_label + 1)) - 1
