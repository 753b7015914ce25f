"""An update: edges to remove from the kept graph and edges to add, stored whole or not at all."""

import copy
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpippr.graph.model import Graph
from mpippr.read.text.sample import kind_of
from mpippr.results import changes
from mpippr.results.changes import REMOVED, Batch, keys_of
from mpippr.results.directory import Claim
from mpippr.results.kept import has_arcs, require_kept, weights_as_given
from mpippr.results.manifest import OVERWRITE, Changes, Manifest
from mpippr.results.mapping import ArrayFiles
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices
from mpippr.support.display import counted
from mpippr.support.errors import Error, InputError, ResultError, warn
from mpippr.support.labels import WORD, Labels, as_integers, encoded
from mpippr.support.records import ARC, MAX_VERTICES
from mpippr.update.edges import read_edges


def update(opened: Reader, add: Any, remove: Any) -> tuple[int, int, int]:
    """Change the result as it is now in the directory of `opened`.

    Returns how many arcs were added, how many removed, and how many vertices are new.
    """
    with Claim(opened.place) as claim:
        reader = Reader(opened.folder, files=ArrayFiles.open(opened.place, opened.files))
        require_kept(reader, "an update")
        if unfinished := claim.unfinished_replacement():
            refuse_during_overwrite(reader.folder, unfinished[0])
        vertices = Vertices(reader)
        removals = _removals(reader, vertices, read_edges(reader, remove, needs_weights=False))
        additions = _additions(vertices, read_edges(reader, add, needs_weights=True))
        if len(removals) or len(additions.arcs) or len(additions.labels):
            if unfinished:  # it is a refresh of a graph that will be no more
                claim.drop_replacement()
            _commit(claim, reader.manifest, _written(reader, removals, additions))
    return len(additions.arcs), len(removals), len(additions.labels)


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
    numbers = _numbers(vertices, edges.labels)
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


def _additions(vertices: Vertices, edges: Graph | None) -> Batch:
    """The arcs to add, and the labels that are new."""
    if edges is None:
        return Batch(np.empty(0, ARC), Labels.empty(text=True))
    numbers = _numbers(vertices, edges.labels)
    (unknown,) = (numbers < 0).nonzero()
    if edges.left is not None and len(unknown) == len(numbers):
        _refuse_prefixed_ids(edges)
    new, places = _new_labels(vertices, edges.labels.take(unknown), edges.summary["name"])
    numbers[unknown] = len(vertices) + places
    if len(vertices) + len(new) > MAX_VERTICES:
        raise InputError(f"the graph would have more than {MAX_VERTICES:,} vertices, the limit.")
    weights = weights_as_given(edges.arc_weights(0, edges.vertices), edges.offsets, edges.degrees)
    return Batch(_arcs(numbers[_sources(edges)], numbers[edges.targets], weights), new)


def _refuse_prefixed_ids(edges: Graph) -> None:
    """These would become new vertices, which could never be taken back."""
    first, last = edges.labels.take(np.array([0, edges.vertices - 1])).tolist()
    if first.startswith(("left:left:", "left:right:")) and last.startswith(
        ("right:left:", "right:right:")
    ):
        raise InputError(
            f"{edges.summary['name']}: {first.removeprefix('left:')[:80]!r} is a label of the "
            "result. Give the edges as the run had them: the left id and then the right, with no "
            "`left:` or `right:`."
        )


def _numbers(vertices: Vertices, labels: Labels) -> np.ndarray:
    """Today's vertex for each label, or -1."""
    numbers = vertices.search(labels)
    (unknown,) = (numbers < 0).nonzero()
    if vertices.is_text and len(unknown) and _are_numerals(labels):
        # Among words, 7.0 stays as it is spelled. Among numerals, it is read as 7.
        numbers[unknown] = vertices.find([f"{label}.0" for label in labels.take(unknown).tolist()])
    return numbers


def _are_numerals(labels: Labels) -> bool:
    return not labels.is_text or all(kind_of(label) != WORD for label in labels.tolist())


def _new_labels(vertices: Vertices, labels: Labels, name: str) -> tuple[Labels, np.ndarray]:
    """The distinct labels as text, and the place of each given one among them."""
    if vertices.is_text or not labels.is_text:
        return labels.as_text(), np.arange(len(labels))
    texts = labels.tolist()
    integers, is_integer = as_integers(encoded(texts))
    if is_integer.all():
        distinct, places = np.unique(integers, return_inverse=True)
        return Labels(distinct).as_text(), places
    warn(
        f"{name}: the new label {texts[is_integer.argmin()][:80]!r} is not an integer, as all "
        "others are. So from now on every label is text, as it would be in a run on this graph."
    )
    return labels, np.arange(len(labels))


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


def _commit(claim: Claim, old: Manifest, new: Manifest) -> None:
    """An update that fails must be absent, since to repeat it would add its weights twice."""
    try:
        claim.write(new)
    except Error as error:
        if Manifest.read(claim.folder) == old:
            raise
        with suppress(Error):
            claim.write(old)
        if Manifest.read(claim.folder) == old:
            raise
        raise ResultError(
            f"{claim.folder}: the update is in the result, but may not outlast a power cut, "
            f"so do not repeat it. The cause was: {str(error).partition('. ')[0]}."
        ) from None
    with suppress(Error):
        claim.sweep(new)
