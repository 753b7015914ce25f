"""What a rank keeps of the graph while it walks, and which sources it starts from."""

from typing import NamedTuple

import numpy as np

from mpippr.cluster.group import Group
from mpippr.graph.ownership import Ownership
from mpippr.scores.filters import RowFilter
from mpippr.support.offsets import offsets_of
from mpippr.walk.tables import DEAD_END, Tables

_DEAD_END_COST = 0.001  # of a row, against one that needs walks


class LocalGraph(NamedTuple):
    """The sources lie in this rank's range."""

    ownership: Ownership
    tables: Tables
    rows: RowFilter
    sources: np.ndarray  # uint32, ascending

    @property
    def walked(self) -> np.ndarray:
        """Which sources are no dead ends. The row of a dead end is known without walking."""
        return (self.tables.nodes != DEAD_END)[self.sources - np.uint32(self.tables.first)]

    def evened(self, group: Group) -> "LocalGraph":
        """Collective, if all ranks have all tables. New ranges, with equal shares of the walks."""
        old, rows = self.ownership, self.rows
        costs = np.where(self.walked, 1, _DEAD_END_COST)
        totals = np.cumsum([0, *group.allgather(costs.sum())])
        middles = totals[group.rank] + costs.cumsum() - costs / 2
        before = middles.searchsorted(np.arange(group.size) * (totals[-1] / group.size))
        # A range starts at its first source. That is on one rank, and the others name a later one.
        starts = np.append(self.sources.astype(np.int64), old.vertices)[before]
        bounds = np.array([0, *np.min(group.allgather(starts), axis=0)[1:], old.vertices])
        new = Ownership(bounds, group.rank)
        sources, _ = group.exchange(self.sources, new.counts(self.sources))
        rows = rows._replace(first_vertex=new.first)
        if rows.offsets is not None and rows.neighbors is not None:
            cuts = bounds.clip(old.first, old.end) - old.first
            degrees, _ = group.exchange(np.diff(rows.offsets), np.diff(cuts))
            neighbors, _ = group.exchange(rows.neighbors, np.diff(rows.offsets[cuts]))
            rows = rows._replace(offsets=offsets_of(degrees), neighbors=neighbors)
        return LocalGraph(new, self.tables, rows, sources)
