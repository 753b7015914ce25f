"""What the user gave as a graph, and an account of what was understood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpippr.cluster.group import Group
from mpippr.read import files
from mpippr.read.doubts import table
from mpippr.read.objects import from_object
from mpippr.read.options import ReadOptions
from mpippr.read.parts import WHOLE, Part
from mpippr.read.reading import Input, Reading
from mpippr.read.spool import paths_of
from mpippr.read.typed.arrays import Arrays
from mpippr.support.errors import InputError
from mpippr.support.labels import WORD, Labels

__all__ = ["describe_input", "paths_of", "report_doubts", "summarize"]


def describe_input(graph: Any, options: ReadOptions, group: Group) -> Input:
    """Collective. All ranks give the same paths, or each its own edges (None for no edges)."""
    paths = paths_of(graph)
    if any(other != paths for other in group.allgather(paths)):
        raise InputError(
            "the ranks were given different graphs. Give all the same path, or each its own edges."
        )
    if paths is None:
        ours = None if graph is None else from_object(graph, options)
        source = _describe_objects(ours, options, group)
    else:
        source = _describe_files(paths, options, group)
    for part in source.parts:
        _apply_flags(part, options)
    table.refuse((doubt for part in source.parts for doubt in part.doubts), options)
    return source


def _describe_files(paths: Sequence[str], options: ReadOptions, group: Group) -> Input:
    """Collective. Rank 0 lists the files, and reads a graph that cannot be shared out."""
    found, whole = None, None
    if group.rank == 0:
        found = files.expand(paths)
        whole = files.read_whole(found, options)
    found = group.bcast(None if whole else found)
    if found is None:
        return _describe_objects(whole, options, group)
    parts = files.inspect_files(found, options, group)
    if not parts:
        raise InputError(f"{', '.join(paths)}: no edges found. Write one `source target` a line.")
    return Input(parts, list(files.shares(parts, group)), options)


def _describe_objects(ours: Arrays | None, options: ReadOptions, group: Group) -> Input:
    """Collective. Each rank reads its own edges, and knows the others' only in outline."""
    outlines = group.allgather(ours and replace(ours, arrays=[], nodes=None))
    parts = [outline for outline in outlines if outline is not None]
    if not parts:
        raise InputError("no graph was given. Pass a path, a matrix, arrays or a table.")
    if ours is None:
        return Input(parts, [], options)
    index = sum(outline is not None for outline in outlines[: group.rank])
    parts[index] = ours
    return Input(parts, [(index, WHOLE)], options)


def _apply_flags(part: Part, options: ReadOptions) -> None:
    """Apply the flags that mean the same for every format."""
    if options.vertices is not None:
        if part.bipartite:
            raise InputError(f"{part.name}: is bipartite, with two ranges of ids. Drop --vertices.")
        part.ranges = range(options.vertices), range(options.vertices)
    if options.text_labels and not part.ranges:
        part.kind = WORD
    if options.label_attribute is not None and "label" not in part.columns:
        raise InputError(
            f"{part.name}: its vertices have no attributes, as those of GraphML, GML and GEXF do. "
            "Drop --label-attribute."
        )


def report_doubts(
    source: Input, reading: Reading, labels: Labels, first: int, group: Group
) -> bool:
    """Collective. Report the doubts that stand now that all is read, and the labels are sorted.

    Returns whether one of them would explain an odd shape of the graph.
    """
    doubts = [
        doubt._replace(only_if=None)
        for part, totals in zip(source.parts, reading.totals, strict=True)
        for doubt in part.doubts
        if doubt.only_if is None or doubt.only_if(totals)
    ]
    doubts += reading.doubts
    doubts += table.examine_labels(
        source.parts[0], labels, first, source.bipartite, source.options, group
    )
    table.report(doubts, source.options, group)
    return any(doubt.explains or doubt.kind == "two_kinds_of_id" for doubt in doubts)


def summarize(source: Input, reading: Reading, most_labels: int) -> dict[str, Any]:
    """What was read, as JSON values. Refuses input that is empty or shorter than it declares."""
    first, names = source.parts[0], list(dict.fromkeys(part.name for part in source.parts))
    name = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
    if first.entries is not None and first.entries != reading.edges:
        raise InputError(
            f"{name}: the size line declares {first.entries:,} entries, but there are "
            f"{reading.edges:,}. Copy the file again if it is cut off, or mend the size line."
        )
    if most_labels == 0:
        raise InputError(f"{name}: no edges found. Write one `source target` a line.")
    direction = "directed" if not reading.undirected else "partly undirected"
    if reading.undirected == reading.edges > 0:
        direction = "bipartite, undirected" if source.bipartite else "undirected"
    return {
        "name": name,
        "format": "; ".join(dict.fromkeys(part.format for part in source.parts)),
        "header": first.names if "source" in first.columns else None,
        "columns": first.columns,
        "unused_columns": first.unused,
        "weighted": any(part.weighted for part in source.parts),
        "direction": direction,
        "labels": "text" if reading.text else "integer",
        "edges_read": reading.edges,
        "first_edge": reading.first_edge,
        "notes": _notes(source, reading),
    }


def _notes(source: Input, reading: Reading) -> list[str]:
    first = source.parts[0]
    notes = [note for part in source.parts for note in part.notes] + reading.notes
    if reading.dropped:
        notes.append(f"{reading.dropped:,} edges of negative weight dropped")
    if reading.zeros:
        notes.append(f"{reading.zeros:,} edges of weight zero left out; their vertices stay")
    if first.unused and not first.weighted and not source.options.unweighted:
        notes.append("no column is named as a weight; to use one, pass --weight-column")
    if reading.undirected and source.options.directed:
        notes.append("the input says that edges go both ways, and --directed does not change that")
    return list(dict.fromkeys(notes))
