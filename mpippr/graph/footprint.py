"""The memory that a graph will take, and the refusal as soon as it is clear that it cannot fit."""

from typing import NoReturn

from mpippr.cluster.budget import MIB, WORK_BYTES
from mpippr.cluster.group import Group
from mpippr.cluster.threads import Threads
from mpippr.graph.demand import Demand, Size
from mpippr.graph.numbering import Extent
from mpippr.read.limits import Limits
from mpippr.read.reading import Input, Reading

#: What each further thread holds of text and edges: on one rank, and on one of several.
THREAD_BYTES = 4 * MIB, 16 * MIB
_THREAD_EDGES = 1 << 15  # fewer do not repay a thread
_BUILDING_BYTES = 24  # for each vertex, beyond a graph's own, while its rows are sorted and packed
# A file's first lines may be half as long as its last, so its size alone must be far too large.
_CLEARLY = 4
_FAIR_SAMPLE = 1 << 22  # arcs, which take under a second to count
_MARGIN = 1.05  # on an estimate, so that the budget that it names will do


class Footprint:
    """Compares a graph, or as much of it as has been read, with the budget."""

    def __init__(
        self, source: Input, group: Group, limits: Limits, demand: Demand, threads: Threads
    ) -> None:
        """Collective."""
        self._group, self._limits, self._demand = group, limits, demand
        self._name = source.parts[0].name
        self.likely_edges = max(1, round(float(group.sum(float(source.likely_edges)))))
        # About half of what a reader's library holds is for the part that it is reading.
        self._thread_bytes = THREAD_BYTES[group.size > 1] + limits.budget.library_bytes // 2
        self._engine_threads = threads.count if threads.asked else 1
        self.room = limits.budget.for_data
        affordable = self.room // (8 * self._thread_bytes)
        #: Those that loading uses. They get at most an eighth of the budget.
        self.threads = threads.at_most(
            1 + min(affordable, self.likely_edges // group.size // _THREAD_EDGES)
        )
        self._is_even = not any(part.restated for part in source.parts)
        self._extent, self._share = Extent(0, 0, 0, 0, 0), 0.0
        self._require_declared(source)

    def nbytes(self, size: Size) -> int:
        """The peak of a rank, while it loads or afterwards, with an even share of the labels."""
        extent, threads = self._extent, self.threads.count
        reading = self._limits.held + (threads - 1) * self._thread_bytes
        building = _BUILDING_BYTES * size.local_vertices + extent.lasting_bytes + reading
        engine = self._demand.engine_bytes(size._replace(threads=self._engine_threads))
        graph = size.graph_bytes + extent.text_bytes // self._group.size
        return max(extent.counting_bytes + reading, graph + max(building, engine))

    def require(self, size: Size) -> None:
        """Collective. Refuse unless every rank can hold what it has been given."""
        purpose, remedy = f"{self._name}: the graph", self._demand.remedy
        self._limits.budget.require(self._group, self.nbytes(size), purpose, remedy)

    def follow(self, reading: Reading, extent: Extent) -> float:
        """Collective. After a round of the first pass, refuse or else say what share is read."""
        earlier, earlier_share = self._extent, self._share
        self._extent, self._share = extent, self.share_read(reading)
        arcs, uneven = self._group.sum([reading.arcs, reading.uneven]).tolist()
        if self._group.any(self._is_too_large(arcs, uneven > 0)):
            # New labels come ever more slowly, so their latest rate gives a high estimate.
            rate = (extent.vertices - earlier.vertices) / max(self._share - earlier_share, 1e-9)
            vertices = min(extent.vertices + rate * (1 - self._share), extent.most_vertices)
            self._refuse_by_estimate(arcs / self._share, uneven > 0, vertices)
        return self._share

    def _is_too_large(self, arcs: int, has_weights: bool) -> bool:
        if arcs < _FAIR_SAMPLE:  # it costs little to read on, and then the need is known exactly
            return self._extent.counting_bytes > max(self.room, WORK_BYTES // 2)
        if self.nbytes(self._even_size(arcs, has_weights, self._extent.vertices)) > self.room:
            return True
        whole = self._even_size(int(arcs / self._share), has_weights, self._extent.vertices)
        return self._is_even and whole.graph_bytes > _CLEARLY * self.room

    def _refuse_by_estimate(self, arcs: float, has_weights: bool, vertices: float) -> NoReturn:
        """Collective."""
        budget, purpose = self._limits.budget, f"{self._name}: the graph"
        growth = _MARGIN * vertices / max(self._extent.vertices, 1)
        self._extent = Extent(*(int(growth * value) for value in self._extent))
        size = self._even_size(int(_MARGIN * arcs), has_weights, int(_MARGIN * vertices))
        if self._share < 0.99:
            purpose += f", to judge by its first {max(self._share, 0.01):.0%},"
        need = max(self._group.maximum(self.nbytes(size)), self.room + 1)
        budget.refuse(self._group.size, need, purpose, self._demand.remedy)

    def share_read(self, reading: Reading) -> float:
        """Collective. How far the present pass is, above 0 and up to 1."""
        return min(max(float(self._group.sum(reading.done)), 1) / self.likely_edges, 1)

    def _even_size(self, arcs: int, has_weights: bool, vertices: int) -> Size:
        ranks = self._group.size
        return Size(arcs // ranks, has_weights * arcs // ranks, vertices // ranks, vertices)

    def _require_declared(self, source: Input) -> None:
        """Collective. A file of a few bytes can declare any number of vertices."""
        sizes = [len(a) + len(b) if source.bipartite else len(a) for a, b in source.ranges]
        if declared := max(sizes, default=0):
            size = self._even_size(source.parts[0].entries or 0, False, declared)
            if size._replace(arcs=0).graph_bytes > max(self.room, 64 * MIB):
                purpose = f"{self._name}: a graph of the declared {declared:,} vertices"
                self._limits.budget.require(self._group, self.nbytes(size), purpose)
