"""What the user gave as a graph, and an account of what was understood."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mpippr.cluster.group import Group
from mpippr.read import files, formats
from mpippr.read.doubts import table
from mpippr.read.objects import from_object
from mpippr.read.options import ReadOptions
from mpippr.read.parts import WHOLE, Part, Share
from mpippr.read.reading import Input, Reading
from mpippr.read.spool import paths_of
from mpippr.read.text.edge_list import TextFile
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
        found = files.expand(paths, options)
        whole = formats.read_whole(found[0], options) if len(found) == 1 else None
    found = group.bcast(None if whole else found)
    if found is None:
        return _describe_objects(whole, options, group)
    ours: list[Part] = []
    for index in Share(group.rank, group.rank + 1, group.size).of(len(found)):
        with _naming_the_others(found[index]):
            if part := formats.inspect(found[index], options):
                if ours:
                    part.other_columns = {}  # only those of the first file are looked at
                ours.append(part)
    parts = [part for share in group.allgather(ours) for part in share]
    if not parts:
        raise InputError(f"{', '.join(paths)}: no edges found. Write one `source target` a line.")
    for index, part in enumerate(parts[1:], 1):
        with _naming_the_others(part.name):
            parts[index] = _joined(part, parts[0])
    return Input(parts, list(_shares(parts, group)), options)


@contextmanager
def _naming_the_others(path: str) -> Iterator[None]:
    """The trouble with a member of an archive may be that only another one was meant."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) + getattr(path, "others", "")) from None


def _joined(part: Part, first: Part) -> Part:
    """A later file, as more of the graph that the first begins. Refuses one that cannot be."""
    doubts = table.compare(part, first)
    part = _continuing(part, first)
    part.doubts = doubts + part.doubts
    table.refuse(doubts, part.options)
    for trait, remedy in (("weighted", ", or pass --unweighted"), ("bipartite", "")):
        if getattr(part, trait) == getattr(first, trait):
            continue
        if doubts and doubts[0].kind != "unlike_names":  # which is then the better message
            raise InputError(doubts[0].text)
        has, lacks = (part, first) if getattr(part, trait) else (first, part)
        raise InputError(
            f"{has.name} is {trait} but {lacks.name} is not. Give files of one kind{remedy}."
        )
    if part.ranges != first.ranges or part.entries is not None:
        raise InputError(
            f"{part.name}, {first.name}: a matrix or a METIS file is a whole graph. Give one."
        )
    return part


def _shares(parts: Sequence[Part], group: Group) -> Iterator[tuple[int, Share]]:
    """This rank's even share of the parts' bytes, laid end to end."""
    ours = Share(group.rank, group.rank + 1, group.size).of(sum(part.size for part in parts))
    position = 0
    for index, part in enumerate(parts):
        start, end = max(ours.start - position, 0), min(ours.stop - position, part.size)
        if start < end:
            yield index, Share(start, end, part.size)
        position += part.size


def _continuing(part: Part, first: Part) -> Part:
    """A file that was split has its header, or its KONECT comment, in the first part alone."""
    if not (type(part) is TextFile and type(first) is TextFile) or first.ranges:
        return part
    ours, theirs = part.layout, first.layout
    is_alike = (ours.width, ours.attribute) == (theirs.width, theirs.attribute)
    if part.names or part.ranges or "KONECT" in part.format or not is_alike:
        return part
    layout = replace(theirs, start=ours.start, delimiter=ours.delimiter)
    layout = replace(layout, decimal=ours.decimal or theirs.decimal)
    doubts = part.doubts if first.columns == part.columns else []
    return replace(
        first, name=part.name, size=part.size, stream=part.stream, layout=layout, doubts=doubts
    )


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
            raise part.error("is bipartite, with two ranges of ids. Drop --vertices.")
        part.ranges = range(options.vertices), range(options.vertices)
    if options.text_labels and not part.ranges:
        part.kind = WORD
    if options.select is not None and not getattr(part.name, "selected", False):
        raise part.error("holds no sheets, matrices or graphs to choose from. Drop --select.")
    if options.label_attribute is not None and "label" not in part.columns:
        raise part.error("its vertices have no attributes, as in GML. Drop --label-attribute.")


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
    doubts, part = doubts + reading.doubts, source.parts[0]
    if not any(doubt.explains for doubt in doubts):
        doubts += table.doubts_of(table.WEIGHTS, part, part, reading.zeros, reading.edges)
    doubts += table.examine_labels(part, labels, first, source.bipartite, group)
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
        notes.append("no column is named as a weight; --weight-column takes one (larger is closer)")
    if reading.undirected and source.options.directed:
        notes.append("the input says that edges go both ways, and --directed does not change that")
    return list(dict.fromkeys(notes))
