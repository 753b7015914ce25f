"""The graphs of NetworkX and igraph."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mpippr.read import columns
from mpippr.read.parts import quoted
from mpippr.read.typed.arrays import Arrays, objects, unified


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
        nodes = objects(labels_from_attribute(part, list(graph), attributes))
        labels = dict(zip(graph, nodes, strict=True))
        ends = [objects([labels[edge[side]] for edge in edges]) for side in (0, 1)]
    describe(part, nodes, ends, key, [edge[2] for edge in edges])


def from_igraph(part: Arrays, graph: Any) -> None:
    """Describe an igraph graph in `part`. Its labels are the vertices' names, or their numbers."""
    part.format, part.undirected = "igraph graph", not graph.is_directed()
    key = part.options.weight_column or "weight"
    nodes = np.arange(graph.vcount())
    if part.options.label_attribute is not None:
        attributes = [vertex.attributes() for vertex in graph.vs]
        nodes = objects(labels_from_attribute(part, nodes.tolist(), attributes))
    elif "name" in graph.vs.attributes():
        nodes = objects(graph.vs["name"])
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    weights = graph.es[key] if key in graph.es.attributes() else []
    describe(part, nodes, list(nodes[ends]), key, weights)


def labels_from_attribute(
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
    if twice := repeated(map(str, labels)):
        raise part.error(
            f"two nodes have the {quoted(name)} {quoted(twice)}, and would become one "
            "vertex. Rename one, or choose another --label-attribute."
        )
    return labels


def repeated(labels: Iterable[str]) -> str:
    """The first label that occurs twice, or the empty string."""
    return next((label for label, count in Counter(labels).items() if count > 1), "")


def describe(part: Arrays, nodes: Any, ends: list[Any], key: Any, weights: Sequence[Any]) -> None:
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
