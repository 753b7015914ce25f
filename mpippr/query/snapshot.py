"""A result at one moment: its rows, today's vertices, and today's graph. Threads may share one."""

import threading
from functools import cached_property, partial

import numpy as np

from mpippr._ext.push import ForwardPush, TodaysGraph
from mpippr.query.bulk import LabelledRows
from mpippr.query.labels import SIDES, Naming, Side, bitmap_of
from mpippr.results import changes
from mpippr.results.kept import read_piece, require_kept
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices, is_bipartite
from mpippr.support.display import counted
from mpippr.support.errors import InputError, warn
from mpippr.support.offsets import offsets_of

#: With more than this share of the arcs changed, the rows no longer help a ranking.
_TOO_MANY_SHARE = 0.25
#: Fewer changes never count as too many, so that trying updates on a toy graph gives no warning.
_TOO_MANY_ARCS = 16
_REFRESH = "Refresh it, with `mpippr refresh` or the method `refresh`."


class Snapshot:
    """It never changes. An update or a refresh leads to a new one."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self.vertices = reader, Vertices(reader)
        manifest = reader.manifest
        self.parameters, self.has_graph = manifest.parameters, manifest.kept is not None
        self.is_complete, self.is_changed = manifest.complete, manifest.changes is not None
        self.changed_arcs = 0
        if manifest.changes:
            self.changed_arcs = manifest.changes["added"] + manifest.changes["removed"]
        self.changed_share = self.changed_arcs / max(1, manifest.graph["arcs"])
        self.is_too_changed = (
            self.changed_share > _TOO_MANY_SHARE and self.changed_arcs >= _TOO_MANY_ARCS
        )
        self._sides = {name: Side(reader, self.vertices, name) for name in SIDES}
        self._targets_on: dict[Naming, tuple[np.ndarray, int]] = {}
        self._graph: TodaysGraph | None = None
        self._building = threading.Lock()
        self._idle_pushes: list[ForwardPush] = []

    @cached_property
    def rows(self) -> LabelledRows:
        """The stored rows, among today's vertices."""
        return LabelledRows(self.reader, self.vertices)

    def bulk_rows(self) -> LabelledRows:
        """The same, for a caller who will take them as they are."""
        self.warn_if_stale()
        return self.rows

    def side(self, name: str) -> Side:
        """The left or the right side."""
        if not is_bipartite(self.reader):
            raise InputError(
                f"{self.reader.name} has no {name} side, since its graph is not bipartite. "
                "Compute it with --bipartite."
            )
        return self._sides[name]

    @cached_property
    def run_targets(self) -> np.ndarray | None:
        """The bitmap of today's vertices that the run's --targets allow. None for all."""
        manifest = self.reader.manifest
        if not self.vertices.new_count or manifest.kept is None:
            return self.reader.array("targets") if "targets" in manifest.arrays else None
        if manifest.kept["targets"] == "all":
            return None
        if manifest.kept["targets"] in SIDES:
            return self.side(manifest.kept["targets"]).bitmap
        was_listed = self.reader.allows(np.arange(self.vertices.old_count))
        return bitmap_of(np.append(was_listed, np.zeros(self.vertices.new_count, bool)))

    @cached_property
    def run_target_count(self) -> int:
        """How many those are."""
        return len(self.vertices) if self.run_targets is None else _count(self.run_targets)

    def targets_on(self, side: Naming) -> tuple[np.ndarray, int]:
        """The run's --targets on a side or, if it has none, all of it: a bitmap and a count."""
        if side not in self._targets_on:
            assert side.bitmap is not None
            common = side.bitmap if self.run_targets is None else side.bitmap & self.run_targets
            count = _count(common)
            self._targets_on[side] = (common, count) if count else (side.bitmap, len(side))
        return self._targets_on[side]

    def graph(self, purpose: str) -> TodaysGraph:
        """Today's graph and the rows, for the kernels. Without the graph, `purpose` is refused."""
        if self._graph is None:
            with self._building:
                self._graph = self._graph or _graph_of(self.reader, len(self.vertices), purpose)
        return self._graph

    def borrow_push(self, purpose: str) -> ForwardPush:
        """Working memory for this thread alone. Give it back unless it has raised."""
        try:
            return self._idle_pushes.pop()
        except IndexError:
            alpha, min_steps = self.parameters["alpha"], self.parameters["min_steps"]
            return ForwardPush(
                self.graph(purpose), alpha, min_steps, self.parameters["exclude_self"]
            )

    def give_back(self, push: ForwardPush) -> None:
        """Keep working memory for the next query."""
        self._idle_pushes.append(push)

    def warn_if_stale(self) -> None:
        """For what reads the rows as they are stored."""
        if self.is_changed:
            warn(
                f"{self.reader.name}: the stored rows are stale, and lack the changes to "
                f"{counted(self.changed_arcs, 'arc')} since they were computed. {_REFRESH}"
            )

    def warn_if_too_changed(self) -> None:
        """For a query."""
        if self.is_too_changed:
            warn(
                f"{self.reader.name}: the changes have reached {self.changed_share:.0%} of the "
                "arcs, too many for the stale rows to help, so queries are slower. "
                f"{_REFRESH}"
            )


def _count(bitmap: np.ndarray) -> int:
    return int(np.count_nonzero(np.unpackbits(bitmap)))


def _graph_of(reader: Reader, vertices: int, purpose: str) -> TodaysGraph:
    pieces = require_kept(reader, purpose)["pieces"]
    return TodaysGraph(
        reader.vertices,
        vertices,
        np.array([piece["first"] for piece in pieces], np.int64),
        offsets_of(np.array([piece["arrays"]["targets"]["count"] for piece in pieces], np.int64)),
        partial(_arrays_of_piece, reader),
        np.array([shard["first"] for shard in reader.manifest.shards], np.int64),
        reader.kept_shard,
        changes.all_changes(reader),
    )


def _arrays_of_piece(reader: Reader, index: int) -> list[np.ndarray | None]:
    arcs = read_piece(reader, require_kept(reader, "this")["pieces"][index])
    return [arcs.offsets, arcs.targets, arcs.weights]
