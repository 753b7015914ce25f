"""Graphs that list their vertices and edges with attributes: in markup, NetworkX and igraph."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from mpippr.read import columns, limits
from mpippr.read.doubts.rows import whole_number
from mpippr.read.doubts.table import ATTRIBUTES, doubts_of
from mpippr.read.parts import quoted
from mpippr.read.spool import pick
from mpippr.read.typed.arrays import Arrays, objects, unified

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
        _describe(part, nodes, ends, key, list(map(weights.get, range(len(self.sources)))))
        part.unused = [name for name in keys if name != part.columns.get("weight")]
        if not part.weighted:
            values = {name: self.edge_values[name].values() for name in keys}
            part.doubts += doubts_of(ATTRIBUTES, part, values)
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
        labels = _labels_from_attribute(part, list(ids), list(vertices.values()))
        return dict(zip(ids, labels, strict=True))
    own = {vertex: values.get("label", "") for vertex, values in vertices.items()}
    if part.format in ("GML", "Pajek") and _are_names(list(own.values())):
        return own
    if part.format == "Pajek":
        raise part.error(
            f"two vertices have one name, {quoted(_repeated(own.values()))}. "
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


def from_networkx(part: Arrays, graph: Any) -> None:
    """Describe a NetworkX graph in `part`."""
    part.format, part.undirected = "NetworkX graph", not graph.is_directed()
    key = part.options.weight_column or "weight"
    edges = list(graph.edges(data=key, default=None))
    # An edge keeps the object that it was added with, which may only be equal to the node.
    nodes, *ends = unified(
        [objects(list(graph)), *(objects([e[i] for e in edges]) for i in (0, 1))]
    )
    if part.options.label_attribute is not None:
        attributes = [values for _, values in graph.nodes(data=True)]
        nodes = objects(_labels_from_attribute(part, list(graph), attributes))
        labels = dict(zip(graph, nodes, strict=True))
        ends = [objects([labels[edge[side]] for edge in edges]) for side in (0, 1)]
    _describe(part, nodes, ends, key, [edge[2] for edge in edges])


def from_igraph(part: Arrays, graph: Any) -> None:
    """Describe an igraph graph in `part`. Its labels are the vertices' names, or their numbers."""
    part.format, part.undirected = "igraph graph", not graph.is_directed()
    key = part.options.weight_column or "weight"
    nodes = np.arange(graph.vcount())
    if part.options.label_attribute is not None:
        attributes = [vertex.attributes() for vertex in graph.vs]
        nodes = objects(_labels_from_attribute(part, nodes.tolist(), attributes))
    elif "name" in graph.vs.attributes():
        nodes = objects(graph.vs["name"])
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    weights = graph.es[key] if key in graph.es.attributes() else []
    _describe(part, nodes, list(nodes[ends]), key, weights)


def _labels_from_attribute(
    part: Arrays, ids: list[Any], attributes: Sequence[Mapping[Any, Any]]
) -> list[Any]:
    """Each node's value of --label-attribute, which all must have and no two may share."""
    wanted = part.options.label_attribute or ""
    known = sorted({str(name) for values in attributes for name in values})
    if wanted == "id" and wanted not in known:
        part.columns["label"] = wanted
        return ids
    alike = [name for name in known if name.lower() == wanted.lower()]
    if wanted not in known and len(alike) != 1:
        raise part.error(
            f"no node has the attribute {quoted(wanted)}. "
            f"Choose --label-attribute from {columns.listed(['id', *known])}."
        )
    name = part.columns["label"] = wanted if wanted in known else alike[0]
    labels = [values.get(name) for values in attributes]
    for node, label in zip(ids, labels, strict=True):
        if label is None:
            raise part.error(
                f"the node {quoted(str(node))} has no {quoted(name)}. "
                "Give it one, or choose another --label-attribute."
            )
    if twice := _repeated(map(str, labels)):
        raise part.error(
            f"two nodes have the {quoted(name)} {quoted(twice)}, and would become one "
            "vertex. Rename one, or choose another --label-attribute."
        )
    return labels


def _repeated(labels: Iterable[str]) -> str:
    """The first label that occurs twice, or the empty string."""
    return next((label for label, count in Counter(labels).items() if count > 1), "")


def _describe(part: Arrays, nodes: Any, ends: list[Any], key: Any, weights: Sequence[Any]) -> None:
    """Put a graph into `part`. `weights` are the values of the attribute `key`, or None."""
    options = part.options
    if options.bipartite:
        raise part.error("the nodes of this graph are distinct already. Drop --bipartite.")
    if options.format not in (None, "edges") or options.columns[:2] != (None, None):
        raise part.error("this graph has its own edges. Drop --format and the flags for its ends.")
    if nodes.dtype == object and len(set(map(str, nodes))) < len(nodes):
        raise part.error("two nodes read alike as text, as 1 and '1' do. Rename one.")
    part.nodes, part.arrays, part.states_direction = nodes, list(ends), True
    part.weighted = not options.unweighted and any(weight is not None for weight in weights)
    if options.weight_column is not None and len(ends[0]) and not part.weighted:
        raise part.error(f"no edge has the attribute {key!r}. Check --weight-column.")
    if part.weighted:
        part.columns["weight"] = str(key)
        part.arrays.append(objects([1 if weight is None else weight for weight in weights]))
