"""Reading edges with the flags of a result's run."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpippr.cluster.group import Group
from mpippr.cluster.memory import default_budget
from mpippr.cluster.stopping import Stop
from mpippr.graph.load import load_graph
from mpippr.graph.model import Graph
from mpippr.read.options import ReadOptions
from mpippr.read.spool import spooled
from mpippr.results.reader import Reader
from mpippr.support.errors import InputError, ResourceError
from mpippr.update.edge_flags import options_for

_NO_EDGES = ": no edges found."


def is_the_graph(reader: Reader, path: Path) -> bool | None:
    """Whether a file reads as the graph of the rows. None if memory or an extra is lacking."""
    graph = reader.manifest.graph
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = _load(str(path), ReadOptions.from_stored(graph["read_options"]))
    except InputError:
        return False
    except (ResourceError, MemoryError):
        return None
    return loaded.fingerprint == graph["fingerprint"]


def read_edges(reader: Reader, edges: Any, needs_weights: bool) -> Graph | None:
    """The edges of an update as a graph of their own, or None if there are none."""
    if edges is None:
        return None
    if hasattr(edges, "__next__"):
        edges = list(edges)
    with spooled(edges, reader.place, Group(), Stop()) as readable:
        options = options_for(reader, readable)
        if needs_weights:
            return _load_any(readable, options)
        unweighted = replace(options, weight_column=None, unweighted=True)
        if options.weight_column is None:
            return _load_any(readable, unweighted)
        # Where the weights are can decide where the labels are. But the edges may well have none.
        try:
            graph = _load_any(readable, options)
        except InputError:
            return _load_any(readable, unweighted)
        if graph is not None and any("weight zero" in note for note in graph.summary["notes"]):
            return _load_any(readable, unweighted)
        return graph


def _load_any(edges: Any, options: ReadOptions) -> Graph | None:
    """A run refuses input with no edges. A day with no changes is no fault."""
    try:
        return _load(edges, options)
    except InputError as error:
        if _NO_EDGES in str(error):
            return None
        if re.search(r"([Pp]ass|Drop) --", str(error)):
            raise InputError(
                f"{error} But an update takes its flags from the run, so change the edges to suit "
                "those. A header such as `source,target,weight` settles most doubts about a file, "
                "and in Python a list of tuples is never ambiguous."
            ) from None
        raise


def _load(edges: Any, options: ReadOptions) -> Graph:
    group = Group()
    return load_graph(edges, options, group, default_budget(group))
