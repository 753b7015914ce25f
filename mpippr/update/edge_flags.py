"""Which of a run's reading flags hold for the edges of an update.

The flags describe the run's own input. The edges of an update may come in another form, and they
are often too few to show what a whole graph did, such as that the first line is a header.
"""

from dataclasses import replace
from typing import Any

from mpippr.cluster.group import Group
from mpippr.read import columns, files, formats
from mpippr.read.inputs import describe_input
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Part
from mpippr.read.spool import paths_of
from mpippr.read.streams import Stream
from mpippr.read.text.edge_list import TextFile
from mpippr.read.text.metis import MetisFile
from mpippr.results.kept import require_kept
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices
from mpippr.support.errors import InputError, warn

_ENDS = ("source_column", "target_column")
_COLUMNS = (*_ENDS, "weight_column")
_ROLES = ["source", "target", "weight"]


def options_for(reader: Reader, edges: Any) -> ReadOptions:
    """How to read these edges. Refuses a file that would lose an edge or mix up its columns."""
    options, run = _options_of_run(reader), reader.manifest.graph
    if options.format == "metis":  # a METIS file shows itself by its counts
        options = _without(options, "format")
    paths = paths_of(edges)
    if paths is not None:
        return _for_files(options, files.expand(paths), run)
    if hasattr(edges, "is_multigraph") or hasattr(edges, "get_edgelist"):
        return _for_network(options, edges)
    return _for_arrays(_without(options, "label_attribute"), edges, bool(run["files"]))


def _options_of_run(reader: Reader) -> ReadOptions:
    """With what the graph itself said of its direction, which a few more edges would not.

    Where the result's labels are text, those of the edges stay as they are spelled.
    """
    kept = require_kept(reader, "an update")
    options = reader.manifest.graph["read_options"] | {"vertices": None, "select": None}
    if kept["bipartite"]:
        options["bipartite"] = True
    elif kept["undirected"]:
        options["undirected"] = True
    options["directed"] = not kept["undirected"]  # a few edges say nothing of a graph's shape
    return ReadOptions(**options, text_labels=Vertices(reader).is_text)


def _without(options: ReadOptions, *flags: str) -> ReadOptions:
    if options.format == "edges":  # it fits every form
        flags = tuple(flag for flag in flags if flag != "format")
    return replace(options, **dict.fromkeys(flags))  # type: ignore[arg-type]


def _names_a_column(options: ReadOptions) -> bool:
    return any(isinstance(flag, str) and not flag.isdecimal() for flag in options.columns)


def _for_network(options: ReadOptions, graph: Any) -> ReadOptions:
    """A graph of NetworkX or igraph takes the flags that name an attribute which it has."""
    if hasattr(graph, "is_multigraph"):
        of_nodes = {name for _, values in graph.nodes(data=True) for name in values}
        of_edges = {name for _, _, values in graph.edges(data=True) for name in values}
    else:
        of_nodes, of_edges = set(graph.vs.attributes()), set(graph.es.attributes())
    dropped = ["format", *_ENDS]
    if options.weight_column not in of_edges:
        dropped.append("weight_column")
    if str(options.label_attribute).lower() not in {"id", *(str(n).lower() for n in of_nodes)}:
        dropped.append("label_attribute")
    return _without(options, *dropped)


def _for_arrays(options: ReadOptions, edges: Any, run_had_files: bool) -> ReadOptions:
    """For a table, a matrix, arrays or a list."""
    if hasattr(edges, "tocoo"):
        return _without(options, "format", *_COLUMNS)
    is_table = hasattr(edges, "iloc") or hasattr(edges, "__arrow_c_stream__")
    if options.format == "adjacency" or (is_table and options.format == "matrix"):
        options = _without(options, "format")
    if is_table or getattr(getattr(edges, "dtype", None), "names", None):
        return options
    is_list = isinstance(edges, list | set) and all(isinstance(edge, tuple) for edge in edges)
    is_plain = is_list or (isinstance(edges, tuple) and all(map(_is_column, edges)))
    if is_plain:
        options = _without(options, "format")
    if _names_a_column(options) or (run_had_files and is_plain):
        options = _without(options, *_COLUMNS)
    return options


def _is_column(items: Any) -> bool:
    if isinstance(items, list):
        return not items or not isinstance(items[0], list)
    return getattr(items, "ndim", 1) == 1


def _for_files(options: ReadOptions, paths: list[str], run: dict[str, Any]) -> ReadOptions:
    if len(paths) == 1 and formats.markup_of(Stream.detect(paths[0], options.encoding).opening()):
        return _without(options, "format", *_ENDS)
    options = _without(options, "label_attribute")
    adds_reverses = options.undirected and not run["read_options"]["undirected"]
    if adds_reverses and paths and isinstance(_look_at(paths[0], ReadOptions()), MetisFile):
        return replace(options, undirected=False)  # it lists each link both ways itself
    if options.header is False:
        return options
    has_own_header = run.get("header") not in (None, _ROLES[:2], _ROLES)
    if has_own_header or options.header or options.format or _names_a_column(options):
        return _for_text(options, _with_first_lines_as_headers(paths, options), run)
    return options


def _with_first_lines_as_headers(paths: list[str], options: ReadOptions) -> list[TextFile]:
    """Those of the files that are delimited text. Their `names` are their first lines."""
    any_table = replace(
        ReadOptions(source_column=1, target_column=2, unweighted=True, header=True, format="edges"),
        delimiter=options.delimiter,
        encoding=options.encoding,
        comments=options.comments,
    )
    parts = [_look_at(path, any_table) for path in paths]
    return [part for part in parts if type(part) is TextFile and not part.ranges]


def _look_at(path: str, options: ReadOptions) -> Part | None:
    """The description of a file. If there is none, reading the file will say why."""
    try:
        return describe_input(path, options, Group()).parts[0]
    except InputError:
        return None


def _for_text(options: ReadOptions, tables: list[TextFile], run: dict[str, Any]) -> ReadOptions:
    if not tables:
        return options
    if tables[0].names in (_ROLES[:2], _ROLES):
        options = _without(options, "format")
        return _without(options, *_COLUMNS) if _lacks_named(tables[0], options) else options
    if options.format not in (None, "edges"):
        return options
    if options.header:
        for table in tables:
            _require_header(table, run)
        return options
    if run.get("header") and all(table.names == run["header"] for table in tables):
        return replace(options, header=True)
    if any(options.columns) and not _lacks_named(tables[0], options):
        return options
    return _for_bare_rows(options, tables[0], run)


def _lacks_named(table: Part, options: ReadOptions) -> bool:
    """Whether the flags choose columns by name, and the first line has none of those."""
    wanted = {str(flag).lower() for flag in options.columns if flag is not None}
    return _names_a_column(options) and wanted.isdisjoint(map(str.lower, table.names or ()))


def _require_header(table: Part, run: dict[str, Any]) -> None:
    """--header skips a file's first line, which must not be an edge."""
    names = [name.lower() for name in table.names or ()]
    ends = [run["columns"].get(role, "").lower() for role in _ROLES[:2]]
    is_the_runs = table.names is not None and table.names == run.get("header")
    if is_the_runs or set(ends) <= set(names) or columns.named_pairs(table.names or ()):
        return
    skipped = f"{table.name}: the run was told of a header, so the first line is skipped"
    if table.names is None and not run.get("header"):  # both begin with numbers, such as counts
        warn(f"{skipped}. If that line is an edge, give it again, below a header.")
        return
    header = columns.listed(run.get("header") or _ROLES[:2])
    raise InputError(f"{skipped}, but it may be an edge. Begin the file with the header {header}.")


def _for_bare_rows(options: ReadOptions, table: TextFile, run: dict[str, Any]) -> ReadOptions:
    """A file with no header is `source target [weight]`, unless it may have the run's columns."""
    plain = _without(options, *_COLUMNS)
    found = _look_at(table.stream.path, replace(plain, strict=False))
    if not isinstance(found, TextFile) or found.columns["source"] != "column 1":
        return options  # its columns have names, in a header or in a comment
    header, width = run.get("header") or [], found.layout.width
    by_place = dict(zip(_ROLES[:2] if options.unweighted else _ROLES, header, strict=False))
    may_be_the_runs = width == len(header) or width > len(_ROLES)
    if header and may_be_the_runs and run["columns"] != by_place:
        raise InputError(
            f"{table.name}: has no header, so its columns could be the run's, "
            f"{columns.listed(header)}, or else the source, the target and the weight. "
            "Begin the file with a header."
        )
    return plain
