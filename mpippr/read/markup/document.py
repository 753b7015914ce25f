"""What a markup file says, and the labels and weights that are chosen from its attributes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from mpippr.read import columns, limits
from mpippr.read.doubts.rows import whole_number
from mpippr.read.doubts.table import examine_attributes
from mpippr.read.parts import quoted
from mpippr.read.spool import pick
from mpippr.read.typed import networks
from mpippr.read.typed.arrays import Arrays, objects

T = TypeVar("T")
_STOP_CHECK_EDGES = 4096


class Malformed(Exception):
    """A file breaks the rules of its format, or is no plain graph. `line` is 0 if unknown."""

    def __init__(self, reason: str, line: int = 0) -> None:
        self.reason, self.line = reason, line


class Document:
    """Vertices by their ids, and edges between ids. All values are text, as in the file."""

    def __init__(self) -> None:
        self.vertices: dict[str, Mapping[str, str]] = {}
        self.sources: list[str] = []
        self.targets: list[str] = []
        self.both_ways: list[bool] = []
        #: For each attribute of edges, its value by the number of the edge.
        self.edge_values: dict[str, dict[int, str]] = defaultdict(dict)

    def add_vertex(self, vertex: str | None, values: Mapping[str, str], line: int = 0) -> None:
        """Declare a vertex, which must have an id of its own."""
        if not vertex:
            raise Malformed("a node has no id", line)
        if vertex in self.vertices:
            raise Malformed(f"two nodes have the id {quoted(vertex)}", line)
        self.vertices[vertex] = values

    def add_edge(
        self,
        source: str | None,
        target: str | None,
        both_ways: bool,
        values: Mapping[str, str],
        line: int = 0,
    ) -> None:
        """Add an edge, whose ends may be declared later."""
        number = len(self.sources)
        if not source or not target:
            raise Malformed(f"edge {number + 1:,} lacks its source or its target", line)
        if number % _STOP_CHECK_EDGES == 0:
            limits.check_stop()
        for name, value in values.items():
            self.edge_values[name][number] = value
        self.sources.append(source)
        self.targets.append(target)
        self.both_ways.append(both_ways)

    def undeclared(self) -> list[str]:
        """The ends of edges that are no declared vertex."""
        ends = dict.fromkeys(self.sources + self.targets)
        return [end for end in ends if end not in self.vertices]

    def describe(self, part: Arrays) -> None:
        """Put the graph into `part`."""
        self.vertices |= {vertex: {} for vertex in self.undeclared()}
        labels = _choose_labels(part, self.vertices)
        nodes, *ends = (
            objects([labels[vertex] for vertex in ids])
            for ids in (self.vertices, self.sources, self.targets)
        )
        if all(str(whole_number(label)) == label for label in nodes):
            nodes, *ends = (ids.astype(np.int64) for ids in (nodes, *ends))
        keys, key = sorted(set(self.edge_values) - {"id"}), part.options.weight_column
        if key is None and not part.options.unweighted:
            key = next((keys[i] for i in columns.weights(keys, range(len(keys)), part.name)), None)
        weights = self.edge_values.get(str(key), {}) if key else {}
        networks.describe(part, nodes, ends, key, list(map(weights.get, range(len(self.sources)))))
        part.unused = [name for name in keys if name != part.columns.get("weight")]
        if not part.weighted:
            examine_attributes(part, {name: self.edge_values[name].values() for name in keys})
        part.undirected, part.lists_vertices = all(self.both_ways), True
        if any(self.both_ways) and not part.undirected:
            directions = objects(["undirected" if both else "" for both in self.both_ways])
            part.arrays = [*ends, part.arrays[2] if part.weighted else None, directions]


def add_value(values: dict[str, str], name: str, value: str) -> None:
    """Set an attribute. Different values under one name are joined, and so are no weight."""
    if value.strip():
        values[name] = value if values.get(name, value) == value else f"{values[name]} and {value}"


def _choose_labels(part: Arrays, vertices: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """The label of each id: the attribute that was asked for, or else the format's own."""
    ids = {vertex: vertex for vertex in vertices}
    if part.options.label_attribute is not None:
        labels = networks.labels_from_attribute(part, list(ids), list(vertices.values()))
        return dict(zip(ids, labels, strict=True))
    own = {vertex: values.get("label", "") for vertex, values in vertices.items()}
    if part.format in ("GML", "Pajek") and _are_names(list(own.values())):
        return own
    if part.format == "Pajek":
        raise part.error(
            f"two vertices have one name, {quoted(networks.repeated(own.values()))}. "
            "Rename one, or pass --label-attribute id to label all by their numbers."
        )
    for name in ("name", "label", "Name", "Label"):
        names = [values.get(name, "") for values in vertices.values()]
        if _are_names(names) and names != list(ids):
            part.notes.append(f"the labels are the ids; for names, pass --label-attribute {name}")
            break
    return ids


def _are_names(labels: list[str]) -> bool:
    return all(labels) and len(set(labels)) == len(labels)


def only_graph(part: Arrays, graphs: Sequence[tuple[str | None, T]]) -> T:
    """The graph that is to be read, of those in a file. Each may have a name."""
    if not graphs:
        raise Malformed("it holds no graph")
    names = [name or str(number) for number, (name, _) in enumerate(graphs, 1)]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    name, part.name = pick(part.name, names, "graphs", part.options)
    return graphs[names.index(name)][1]
