"""An update: arcs to remove from the kept graph and arcs to add, stored whole or not at all."""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpippr.graph.model import Graph
from mpippr.results import changes
from mpippr.results.changes import REMOVED, Batch, keys_of
from mpippr.results.directory import Claim
from mpippr.results.kept import has_arcs, read_piece, require_kept, weights_as_given
from mpippr.results.lock import leaving_no_lock
from mpippr.results.manifest import NAME, OVERWRITE, Changes, Manifest
from mpippr.results.mapping import ArrayFiles
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices
from mpippr.support.display import counted
from mpippr.support.errors import Error, InputError, ResultError, warn
from mpippr.support.labels import Labels
from mpippr.support.records import ARC, MAX_VERTICES
from mpippr.update.edges import read_edges
from mpippr.update.labels import as_the_run_would, new_labels, refuse_prefixed_ids

#: Finds the vertices that are to lose their arcs, among those that the result has by then.
FindVertices = Callable[[Reader], np.ndarray]


class Counts(NamedTuple):
    """What an update has done."""

    added: int
    removed: int
    new_vertices: int


def update(opened: Reader, add: Any, remove: Any, isolate: FindVertices | None = None) -> Counts:
    """Change the result as it is now in the directory of `opened`.

    If this raises, nothing has changed. So it can be repeated without adding its weights twice.
    """
    commit = _Commit(opened.place)
    try:
        with leaving_no_lock(), Claim(opened.place) as claim:
            reader = Reader(opened.folder, files=ArrayFiles.open(opened.place, opened.files))
            require_kept(reader, "an update")
            if unfinished := claim.unfinished_replacement():
                refuse_during_overwrite(reader.folder, unfinished[0])
            vertices = Vertices(reader)
            removals = _removals(reader, vertices, read_edges(reader, remove, needs_weights=False))
            if isolate is not None:
                removals = changes.combined([removals, _arcs_at(reader, vertices, isolate(reader))])
            additions = _additions(reader, vertices, read_edges(reader, add, needs_weights=True))
            counts = Counts(len(additions.arcs), len(removals), len(additions.labels))
            if any(counts):
                if unfinished:  # it is a refresh of a graph that will be no more
                    claim.drop_replacement()
                commit.make(claim, reader.manifest, _written(reader, removals, additions))
    except (Exception, KeyboardInterrupt) as error:
        if not commit.is_made:
            raise
        commit.warn_of(error)
    return counts


class _Commit:
    """The writing of an update's manifest, which knows afterwards whether it has happened."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.is_made = self._is_durable = False

    def make(self, claim: Claim, old: Manifest, new: Manifest) -> None:
        """A failure may come after the new manifest is in place. Then the old one is put back."""
        before = self._identity()
        try:
            claim.write(new)
            self.is_made = self._is_durable = True
        except BaseException:
            written = self._identity()
            self.is_made = written != before
            if self.is_made:
                try:
                    with suppress(Error, OSError):
                        claim.write(old)
                finally:
                    self.is_made = self._identity() == written
            raise
        claim.sweep(new)

    def warn_of(self, error: BaseException) -> None:
        """Of a failure after the commit. The next update removes any files that it has left."""
        made = f"{self._folder}: the update is in the result, so do not repeat it."
        with suppress(Warning):  # the program may have turned warnings into errors
            if isinstance(error, KeyboardInterrupt):
                warn(f"{made} The interrupt came too late to stop it.")
            elif not self._is_durable:
                cause = str(error).partition(". ")[0]
                warn(f"{made} But it may not outlast a power cut. The cause was: {cause}.")

    def _identity(self) -> tuple[int, int]:
        """Of the manifest's file. This works even if the process can open no more files."""
        status = (self._folder / NAME).stat()
        return status.st_ino, status.st_mtime_ns


def refuse_during_overwrite(folder: Path, unfinished: str) -> None:
    """A change to a result that is about to be overwritten would be lost with it."""
    if unfinished == OVERWRITE:
        raise ResultError(
            f"{folder}: an unfinished run is replacing this result, and would drop any change. "
            f"Repeat that run to finish it or, to give it up, delete {folder / OVERWRITE}."
        )


def _removals(reader: Reader, vertices: Vertices, edges: Graph | None) -> np.ndarray:
    """The arcs to remove, in order. Refuses any that the graph lacks."""
    if edges is None:
        return np.empty(0, ARC)
    numbers = vertices.search(as_the_run_would(reader, vertices, edges.labels))
    ends = _sources(edges), edges.targets
    arcs = _arcs(numbers[ends[0]], numbers[ends[1]], REMOVED)
    is_there = (numbers[ends[0]] >= 0) & (numbers[ends[1]] >= 0)
    is_there[is_there] = _are_present(reader, arcs[is_there])
    if not is_there.all():
        first = is_there.argmin()
        source, target = edges.labels.take(np.array([ends[0][first], ends[1][first]])).tolist()
        absent = int(np.count_nonzero(~is_there))
        in_all = f" ({counted(absent, 'arc')} in all)" if absent > 1 else ""
        raise InputError(
            f"{edges.summary['name']}: cannot remove the edge from {str(source)[:80]!r} to "
            f"{str(target)[:80]!r}, which is not in the graph of {reader.name}{in_all}. "
            "Nothing was changed. Remove only edges that are there."
        )
    return changes.combined([arcs])


def _arcs_at(reader: Reader, vertices: Vertices, chosen: np.ndarray) -> np.ndarray:
    """Today's arcs from and to some vertices, as removals."""
    is_chosen = np.zeros(len(vertices), bool)
    is_chosen[chosen] = True
    found = [np.empty(0, ARC), *_kept_arcs_at(reader, is_chosen)]
    for batch in changes.stored_batches(reader):
        arcs = changes.read_arcs(reader, batch)
        arcs = arcs[is_chosen[arcs["source"]] | is_chosen[arcs["target"]]]
        found.append(_arcs(arcs["source"], arcs["target"], REMOVED))
    arcs = changes.combined(found)
    return arcs[_are_present(reader, arcs)]


def _kept_arcs_at(reader: Reader, is_chosen: np.ndarray) -> Iterator[np.ndarray]:
    """Only a look at every arc finds those that lead to a vertex, unless all go both ways."""
    kept = require_kept(reader, "an update")
    for piece in kept["pieces"] if is_chosen.any() else []:
        is_source = is_chosen[piece["first"] : piece["end"]]
        if kept["undirected"] and not is_source.any():
            continue
        first, offsets, targets, _ = read_piece(reader, piece)
        is_ours = is_source.repeat(np.diff(offsets))
        (places,) = (is_ours if kept["undirected"] else is_ours | is_chosen[targets]).nonzero()
        sources = first + offsets.searchsorted(places, "right") - 1
        yield _arcs(sources, targets[places], REMOVED)
        if kept["undirected"]:
            yield _arcs(targets[places], sources, REMOVED)


def _additions(reader: Reader, vertices: Vertices, edges: Graph | None) -> Batch:
    """The arcs to add, and the labels that are new."""
    if edges is None:
        return Batch(np.empty(0, ARC), Labels.empty(text=True))
    labels = as_the_run_would(reader, vertices, edges.labels)
    numbers = vertices.search(labels)
    (unknown,) = (numbers < 0).nonzero()
    if edges.left is not None and len(unknown) == len(numbers):
        refuse_prefixed_ids(edges)
    new, places = new_labels(vertices, labels.take(unknown), edges.summary["name"])
    numbers[unknown] = len(vertices) + places
    if len(vertices) + len(new) > MAX_VERTICES:
        raise InputError(f"the graph would have more than {MAX_VERTICES:,} vertices, the limit.")
    weights = weights_as_given(edges.arc_weights(0, edges.vertices), edges.offsets, edges.degrees)
    return Batch(_arcs(numbers[_sources(edges)], numbers[edges.targets], weights), new)


def _sources(edges: Graph) -> np.ndarray:
    return np.arange(edges.vertices).repeat(np.diff(edges.offsets))


def _arcs(sources: np.ndarray, targets: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    arcs = np.empty(len(sources), ARC)
    arcs["source"], arcs["target"], arcs["weight"] = sources, targets, weights
    return arcs


def _are_present(reader: Reader, arcs: np.ndarray) -> np.ndarray:
    """Whether today's graph has each arc. The latest change to an arc decides."""
    order = keys_of(arcs).argsort()
    arcs = arcs[order]
    is_there = has_arcs(reader, arcs["source"].astype(np.int64), arcs["target"])
    for batch in changes.stored_batches(reader):
        changed, weights = changes.latest(changes.read_arcs(reader, batch), arcs)
        is_there[changed] = weights != REMOVED
    is_there[order] = is_there.copy()
    return is_there


def _written(reader: Reader, removals: np.ndarray, additions: Batch) -> Manifest:
    """Write the changes. Returns the manifest that would make them part of the result."""
    manifest = copy.deepcopy(reader.manifest)
    before = manifest.changes or Changes(
        updates=0, added=0, removed=0, new_vertices=0, arcs=manifest.graph["arcs"], batches=[]
    )
    keys, firsts = np.unique(keys_of(additions.arcs), return_index=True)
    stays = _are_present(reader, additions.arcs[firsts]) & ~np.isin(keys, keys_of(removals))
    batch = Batch(changes.combined([removals, additions.arcs]), additions.labels)
    manifest.changes = Changes(
        updates=before["updates"] + 1,
        added=before["added"] + len(additions.arcs),
        removed=before["removed"] + len(removals),
        new_vertices=before["new_vertices"] + len(additions.labels),
        arcs=before["arcs"] - len(removals) + int(np.count_nonzero(~stays)),
        batches=changes.append(reader, batch, before["updates"] + 1),
    )
    return manifest
