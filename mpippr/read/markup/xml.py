"""GraphML and GEXF. Nested graphs are flattened, and each edge may have its own direction."""

from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mpippr.read import limits
from mpippr.read.parts import quoted
from mpippr.read.typed.arrays import Arrays
from mpippr.read.typed.networks import Document, Malformed, add_value, only_graph

_CHUNK = 1 << 20
#: Whether an edge goes both ways, by the words of both formats.
_BOTH_WAYS = {"directed": False, "true": False, "1": False}
_BOTH_WAYS |= {"undirected": True, "mutual": True, "false": True, "0": True}


def read(part: Arrays, text: str | bytes) -> None:
    """Read GraphML or GEXF into `part`."""
    if "<!ENTITY" in (text if isinstance(text, str) else text.decode("latin-1").replace("\0", "")):
        raise part.error("XML entities are not expanded. Remove the DOCTYPE.")
    root, document = _parse(text.lstrip(), part.format.lower()), Document()
    graph = only_graph(part, [(graph.get("id"), graph) for graph in root.iterfind("graph")])
    if part.format == "GEXF":
        _read_gexf(document, graph)
    else:
        _read_graphml(document, root, graph)
    document.describe(part)


def _read_graphml(document: Document, root: Element, graph: Element) -> None:
    """Ports are taken for their nodes."""
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in root.iterfind("key")}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for kind, declared in product(defaults, root.iterfind("key")):
        if declared.get("for", "all") in (kind, "all"):
            add_value(
                defaults[kind], names[declared.get("id")] or "", declared.findtext("default", "")
            )
    for element, both_ways in _walk(graph, "edgedefault"):
        if element.tag in ("hyperedge", "locator"):
            raise Malformed(f"it has a {element.tag}, which is not an edge between two nodes")
        if element.tag not in ("node", "edge"):
            continue
        values: dict[str, str] = {}
        for data in element.iterfind("data"):
            key = data.get("key", "")
            add_value(values, names.get(key) or key, data.text or "")
        if (drawn := element.find("data//NodeLabel")) is not None and "label" not in values:
            add_value(values, "label", drawn.text or "")  # as yEd writes it
        _add(document, element, defaults[element.tag] | values, "directed", both_ways)


def _read_gexf(document: Document, graph: Element) -> None:
    """It may be of any version. The times of a dynamic graph are passed over."""
    names: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for kind in defaults:
        for attribute in graph.iterfind(f"attributes[@class='{kind}']/attribute"):
            key = attribute.get("id", "")
            names[kind, key] = attribute.get("title") or key
            add_value(defaults[kind], names[kind, key], attribute.findtext("default", ""))
    for element, both_ways in _walk(graph, "defaultedgetype"):
        if element.tag not in ("node", "edge"):
            continue
        values: dict[str, str] = {}
        for value in element.iterfind("attvalues/attvalue"):
            key = value.get("for") or value.get("id", "")
            add_value(values, names.get((element.tag, key), key), value.get("value", ""))
        own = {name: element.attrib[name] for name in ("label", "weight") if element.get(name)}
        _add(document, element, defaults[element.tag] | own | values, "type", both_ways)


def _add(
    document: Document, element: Element, values: dict[str, str], direction: str, both_ways: bool
) -> None:
    """Add a node or an edge. An edge's attribute `direction` overrides `both_ways`."""
    if element.tag == "node":
        document.add_vertex(element.get("id"), values)
    else:
        both_ways = _goes_both_ways(element, direction, both_ways)
        document.add_edge(element.get("source"), element.get("target"), both_ways, values)


def _goes_both_ways(element: Element, attribute: str, default: bool) -> bool:
    word = element.get(attribute, "").strip().lower()
    if word and word not in _BOTH_WAYS:
        raise Malformed(f"{attribute}={quoted(word)} is no direction")
    return _BOTH_WAYS.get(word, default)


def _walk(graph: Element, attribute: str) -> Iterator[tuple[Element, bool]]:
    """The structure of a graph at any depth, with whether the edges there go both ways."""
    pending = [(graph, True)]
    while pending:
        element, both_ways = pending.pop()
        both_ways = _goes_both_ways(element, attribute, both_ways)
        yield element, both_ways
        if element.tag != "data":  # which may hold any XML
            pending += [(child, both_ways) for child in reversed(element)]


def _parse(text: str | bytes, tag: str) -> Element:
    """The element `tag`, with the namespaces taken off all names."""
    parser = ElementTree.XMLParser()
    try:
        for start in range(0, len(text), _CHUNK):
            limits.check_stop()
            parser.feed(text[start : start + _CHUNK])
        root = parser.close()
    except ElementTree.ParseError as error:
        reason = str(error).partition(": line")[0]
        if "invalid token" in reason:
            reason += "; if it is not in the encoding that it declares, give its --encoding"
        raise Malformed(reason, error.position[0]) from None
    except (ValueError, LookupError):
        raise Malformed("the encoding that it declares is not known; give its --encoding") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return next(root.iter(tag), root)
