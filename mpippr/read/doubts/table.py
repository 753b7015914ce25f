"""The table of doubts: for each its evidence, its message, and the flags that settle it.

A doubt leaves the graph as it was read, and warns. With --strict it refuses. One that `refuses`
by itself is about something that cannot be an edge list. mpippr/graph/doubts.py has the others.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from mpippr.cluster.group import Group
from mpippr.read.doubts import roles, shapes, whole
from mpippr.read.doubts.rows import Found, RowSample
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Doubt, Part
from mpippr.support.errors import InputError, warn
from mpippr.support.labels import Labels

_ENDS = ("source_column", "target_column")
_WEIGHT = ("weight_column", "unweighted")
_FORMAT = ("format",)
_ELSE_EDGES = " If each row is an edge, pass --format edges."
_UNUSED = (
    "{column} holds numbers, and is not used. A larger weight means closer, so distances, costs "
    "and years are none. Pass --weight-column {flag} if these are weights, or else --unweighted."
)
_BETTER = "If the edges go {better}, pass {instead}. To keep this reading, pass {keep}."


class Kind(NamedTuple):
    """One line of the table. Any one of the options `settled_by` silences it."""

    evidence: Callable[..., Found]
    message: str
    settled_by: tuple[str, ...]
    refuses: bool = False


#: Rival accounts of what the rows are. The first that has evidence also explains a fault in them.
LAYOUTS = [
    Kind(
        shapes.brackets,
        "the edges are in brackets, which would become part of labels such as {label}. {remedy}",
        _FORMAT,
        refuses=True,
    ),
    Kind(
        shapes.long_rows,
        "rows of {width:,} fields look like a row of sources above a row of targets. "
        "If they are, pass --format edge-index." + _ELSE_EDGES,
        _FORMAT + _ENDS,
    ),
    Kind(
        shapes.matrix,
        "the rows look like those of a matrix, not like edges. "
        "If they are, pass --format matrix{more}." + _ELSE_EDGES,
        _FORMAT + _ENDS,
    ),
    Kind(
        shapes.count_line,
        "{line} looks like a count of the vertices or edges. "
        "Pass --header to skip it, --format metis if it is that, or --no-header if it is an edge.",
        ("header",),
    ),
    Kind(
        shapes.vertex_section,
        "the first {count:,} rows look like a list of vertices. Remove them." + _ELSE_EDGES,
        _FORMAT,
    ),
    Kind(
        shapes.vertex_table,
        "the columns {columns} look like those of vertices. Give the edges." + _ELSE_EDGES,
        _FORMAT + _ENDS,
    ),
    Kind(
        shapes.listed_targets,
        "{field} looks like part of an adjacency list, not like one label. "
        "If each line is a source and its targets, pass --format adjacency." + _ELSE_EDGES,
        _FORMAT,
    ),
    Kind(
        roles.numbers_as_names,
        "{flag} {number} counts from 1, and so means the column named {taken}. For the one named "
        "'{number}', pass {flag} {meant}. To keep this reading, pass --format edges.",
        _FORMAT,
    ),
    Kind(
        shapes.short_header,
        "the rows have one field more than the header. If the first holds R's row names, put an "
        'empty name, "", in front of the header. If not, name the last column.',
        (),
    ),
    Kind(roles.times_as_ends, "{ends} are named as ends, but look like times. " + _BETTER, _ENDS),
    Kind(
        roles.wrong_end,
        "{odd} is the {role} by its place, but looks like {what}. " + _BETTER,
        (),  # by the flag of the end in question
    ),
    Kind(
        shapes.adjacency,
        "no source repeats, and this line has {width:,} fields that look like labels. "
        "If each line is a source and its targets, pass --format adjacency." + _ELSE_EDGES,
        _FORMAT + _ENDS + ("weight_column",),
    ),
    Kind(
        roles.wrong_pair,
        "{ends} are the ends by their place, but have no label in common. " + _BETTER,
        _ENDS,
    ),
    Kind(roles.unused_index, "{index} names the rows, and is not used. " + _BETTER, _ENDS),
    Kind(
        roles.worded_weights,
        "{column} is the weight by its place, but holds words. If they are the targets, pass "
        "--target-column {number}. If the edges are in the first two columns, pass --unweighted.",
        _WEIGHT + _ENDS,
    ),
]

#: Each of these may hold beside any other.
COLUMNS = [
    Kind(
        roles.header_as_edge,
        "the first edge, from {source} to {target}, looks like a header. "
        "Pass --header if it is one, or else --no-header.",
        ("header",),
    ),
    Kind(
        roles.no_weights,
        "{column} is the weight by its place, but {why}. "
        "Pass --unweighted to ignore it or, if larger means closer, --weight-column {number}.",
        _WEIGHT,
    ),
    Kind(roles.unused_number, _UNUSED, _WEIGHT),
    Kind(
        roles.two_kinds_of_id,
        "{source} and {target} look like different things, but their ids overlap, and equal ids "
        "are one vertex. Pass --bipartite to keep them apart, or else --format edges.",
        (*_FORMAT, "bipartite"),
    ),
    Kind(
        roles.role_in_folder,
        "the folder {folder} looks like a column, which only Parquet files take from it. "
        "Write the column into the files, or pass --format edges to do without it.",
        _FORMAT,
    ),
]

#: About a tuple of two columns.
PAIRS = [
    Kind(
        shapes.pairs_as_sources,
        "the sources, such as {pair}, look like edges, and the targets like their weights. If they "
        "are, pass --format edges. If not, give list(zip(sources, targets)).",
        _FORMAT,
    ),
]

#: About the attributes of edges, if none of them is the weight.
ATTRIBUTES = [Kind(roles.unused_attribute, _UNUSED, _WEIGHT)]

#: About the weights of a whole graph.
WEIGHTS = [
    Kind(
        whole.zero_weights,
        "{share} of the edges have the weight zero, and are left out. If the weights are really "
        "codes or types, pass --unweighted. To keep this reading, pass --weight-column {flag}.",
        _WEIGHT,
    ),
]

_ONLY_EDGES = "Name only the files that hold edges, or pass --format edges if all do."
_HEADERS = "has the columns {theirs}, and {edges} has {ours}. " + _ONLY_EDGES

#: About a file and the first of its input. The first that has evidence counts.
FILES = [
    Kind(whole.other_table, _HEADERS, _FORMAT + _ENDS, refuses=True),
    Kind(whole.other_header, _HEADERS, _FORMAT + _ENDS),
    Kind(whole.about_vertices, "is about vertices, by its name. " + _ONLY_EDGES, _FORMAT),
    Kind(
        whole.unlike_names,
        "its files may be several graphs, and are read as one.{others} "
        "To keep all, pass --select '*'.",
        ("select",),
    ),
]

#: About all text labels. Their evidence is collective, and `examine_labels` says what settles them.
LABELS = [
    Kind(
        whole.missing_value,
        "the label {label} looks like a missing value, and joins all edges that have it. "
        "Remove those edges or, if it is a vertex, pass {keep}.",
        (),
    ),
    Kind(
        whole.spelled_twice,
        "the labels {one} and {other} differ only in {how}{more}, and are two vertices. "
        "Spell them alike or, if they are two, pass {keep}.",
        (),
    ),
]


def examine(sample: RowSample) -> None:
    """Give a part the doubts about its first rows, and values to look for in the whole graph."""
    if not sample.rows:
        return
    part = sample.part
    for doubt in doubts_of(LAYOUTS, part, sample, place=sample.place):
        part.doubts.append(doubt._replace(explains=doubt.only_if is None))
        if doubt.only_if is None:
            break
    part.doubts += doubts_of(COLUMNS, part, sample, place=sample.place)
    part.other_columns = {i: sorted(map(str, sample[i].distinct)) for i in sample.others}


def compare(part: Part, first: Part) -> list[Doubt]:
    """The doubt, if any, that two files belong together."""
    return [
        doubt._replace(explains=True) for doubt in islice(doubts_of(FILES, part, part, first), 1)
    ]


def examine_labels(
    part: Part, run: Labels, first: int, bipartite: bool, group: Group
) -> list[Doubt]:
    """Collective. The doubts about a graph's labels. Each rank has a run from vertex `first` on."""
    # Where --format is taken by the layout, naming the encoding vouches for the labels.
    options = part.options
    is_taken = part.restated or options.format is not None
    if not run.is_text or options.format == "edges" or (is_taken and options.encoding):
        return []
    keep = "--encoding utf-8 (or the file's own)" if is_taken else "--format edges"
    kinds = LABELS[1:] if part.lists_vertices else LABELS  # a listed vertex is no missing value
    kinds = [kind._replace(message=kind.message.replace("{keep}", keep)) for kind in kinds]
    return list(doubts_of(kinds, part, run, first, bipartite, group))


def doubts_of(
    kinds: Sequence[Kind], part: Part, *seen: Any, place: Callable[[int], str] | None = None
) -> Iterable[Doubt]:
    """Those of these kinds that no flag settles, and for which there is evidence in `seen`."""
    unset = ReadOptions()
    for kind in kinds:
        if any(getattr(part.options, name) != getattr(unset, name) for name in kind.settled_by):
            continue
        if (found := kind.evidence(*seen)) is not None:
            where = (
                place(found["row"]) if place and "row" in found else found.get("file", part.name)
            )
            text = f"{where}: {kind.message.format(**found)}"
            yield Doubt(kind.evidence.__name__, text, kind.refuses, only_if=found.get("only_if"))


def refuse(doubts: Iterable[Doubt], options: ReadOptions) -> None:
    """Raise for the first doubt that allows no graph, of those that need no more evidence."""
    for doubt in doubts:
        if doubt.only_if is None and (doubt.refuses or options.strict):
            raise InputError(doubt.text)


def report(doubts: Sequence[Doubt], options: ReadOptions, group: Group) -> None:
    """Collective. Refuse, or warn once of each kind."""
    refuse(doubts, options)
    texts: dict[str, str] = {}
    for doubt in doubts:
        texts.setdefault(doubt.kind, doubt.text)
    if group.rank == 0:
        for text in texts.values():
            warn(text)
