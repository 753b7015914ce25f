"""JSON: a graph of nodes and links, or a record for each edge, in a list or one on each line."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from mpippr.read import columns, limits
from mpippr.read.objects import from_list
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Edges, Fault, Mode, Share, quoted
from mpippr.read.streams import Stream
from mpippr.read.text.edge_list import TextFile
from mpippr.read.text.sample import lines_of
from mpippr.read.typed.arrays import Arrays, objects
from mpippr.read.typed.networks import Document, Malformed, only_graph
from mpippr.read.typed.tables import ROWS, choose_columns
from mpippr.read.typed.values import checked_blocks
from mpippr.support.errors import InputError

MAX_DEPTH = 100  # graphs need about five levels, and Python's parser fails near a thousand
_LINK_BYTES = 600  # measured for links as short as [1,2], of which each becomes two dictionaries
_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?')
_BLANKS = re.compile(r"\s*")
_WRAPPERS = (
    "data",
    "attributes",
    "properties",
)  # in which Cytoscape and others keep an item's keys


def has_a_record_a_line(head: bytes) -> bool:
    """Whether JSON that begins so is in lines, and is no graph with a list of its own."""
    first = re.match(rb"(?:\xef\xbb\xbf)?\s*(\{[^\r\n]*\})[ \t]*[\r\n]\s*(\{|$)", head)
    lists = rb'(?i)"(nodes|links|edges)"\s*:\s*[\[{]' + (
        b"" if first and first[2] else rb"|:\s*[\[{]"
    )
    return first is not None and not re.search(lists, first[1])


def read(part: Arrays, text: str) -> None:
    """Read a whole file into `part`."""
    values = _parse(text)
    top = values[0] if len(values) == 1 and not _is_edge(values[0]) else values
    graphs = list(_graphs("", top))
    if not graphs and isinstance(top, list) and all(isinstance(row, list) for row in top):
        return from_list(part, top)
    if not graphs and not _are_records(top):
        raise Malformed('it has no "links" or "edges", and is no list with a record for each edge')
    holder, links = only_graph(part, graphs or [("", ({}, top))])
    size = 20 * len(text) + _LINK_BYTES * len(links)  # the parsed text, and then the records
    limits.reserve(size, f"{part.name}: reading JSON", "export an edge list")
    if not _are_records(links := [_flat(link) for link in links]):
        raise Malformed("a link is no record such as {source: 1, target: 2}")
    if holder.get("nodes"):
        _read_network(part, holder["nodes"], links, holder.get("directed") is False)
    else:
        part.format, part.undirected = "JSON records", holder.get("directed") is False
        part.arrays = _columns(links, _choose_keys(part, links)) if links else [[], []]
    part.states_direction = "directed" in holder or "direction" in part.columns


def _parse(text: str) -> list[Any]:
    """The values in a text, which may follow each other."""
    marks = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8)
    marks = marks[np.isin(marks, list(b"[{]}"))]
    if np.where(np.isin(marks, list(b"[{")), 1, -1).cumsum().max(initial=0) > MAX_DEPTH:
        raise Malformed(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
    values, place, decoder = [], 0, json.JSONDecoder()
    try:
        while (blanks := _BLANKS.match(text, place)) and blanks.end() < len(text):
            value, place = decoder.raw_decode(text, blanks.end())
            values.append(value)
    except ValueError as error:
        raise Malformed(getattr(error, "msg", str(error)), getattr(error, "lineno", 0)) from None
    return values


def _graphs(name: str, value: Any) -> Iterator[tuple[str, tuple[dict[str, Any], list[Any]]]]:
    """Each list of links at any depth, with its name and the object that holds it."""
    if isinstance(value, list) and value and not _is_edge(value[0]):
        for item in value:
            yield from _graphs("", item)
    elif isinstance(value, dict):
        holder = {key.lower(): item for key, item in value.items()}
        named = [key for key in ("links", "edges") if isinstance(holder.get(key), list)]
        for key, item in value.items():
            if named and key.lower() not in named:
                continue
            if isinstance(item, list) and (named or any(map(_is_edge, item[:1]))):
                yield name or str(holder.get("name") or key), (holder, item)
            elif key.lower() != "nodes":
                yield from _graphs(key, item)


def _is_edge(value: Any) -> bool:
    """Whether two of a record's plain values are named as the ends of an edge."""
    items = _flat(value).items() if isinstance(value, dict) else ()
    return bool(
        columns.named_pairs([key for key, item in items if not isinstance(item, list | dict)])
    )


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _flat(item: Any) -> Any:
    """A link or a node as one record."""
    if isinstance(item, list) and len(item) in (2, 3):
        item = dict(zip(("source", "target", "weight"), item, strict=False))
    if not isinstance(item, dict) or item.keys().isdisjoint(_WRAPPERS):
        return item
    inner = [key for key in _WRAPPERS if isinstance(item.get(key), dict)]
    unwrapped = {key: value for wrapper in inner for key, value in item[wrapper].items()}
    return unwrapped | {key: value for key, value in item.items() if key not in inner}


def _choose_keys(part: Arrays | TextFile, records: list[dict[str, Any]]) -> list[str | None]:
    """Describe a table of records. Returns the keys of source, target, weight and direction."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    shape = len(records), len(keys)
    places = choose_columns(part, keys, lambda i, n: [r.get(keys[i]) for r in records[:n]], shape)
    return [None if place is None else keys[place] for place in places]


def _columns(records: list[dict[str, Any]], keys: list[str | None]) -> list[Any]:
    return [None if k is None else objects([_plain(r.get(k)) for r in records]) for k in keys]


def _plain(value: Any) -> Any:
    """JSON does not tell 7.0 from 7."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read_network(part: Arrays, nodes: Any, links: list[dict[str, Any]], both_ways: bool) -> None:
    if isinstance(nodes, dict):
        nodes = [
            {"id": key} | (node if isinstance(node, dict) else {}) for key, node in nodes.items()
        ]
    if not isinstance(nodes, list):
        raise Malformed('its "nodes" are no list')
    nodes = [_texts(_flat(node) if isinstance(node, dict) else {"id": node}) for node in nodes]
    keys = list(dict.fromkeys(key for link in links for key in link)) or ["source", "target"]
    of_ends = replace(part.options, weight_column=None, unweighted=True)
    roles = [
        keys[i] for i in columns.choose(keys, len(keys), of_ends, part.name)[:2] if i is not None
    ]
    part.options = replace(part.options, source_column=None, target_column=None)
    edges = list(map(_texts, links))
    ids, meant = _ids(nodes, {edge.get(role, "") for edge in edges for role in roles})
    document = Document()
    for vertex, values in zip(ids, nodes, strict=True):
        document.add_vertex(vertex, values)
    for edge in edges:
        source, target = (edge.pop(role, "") for role in roles)
        document.add_edge(meant.get(source, source), meant.get(target, target), both_ways, edge)
    part.format = "JSON nodes and links" + (", which count the nodes from 0" if meant else "")
    document.describe(part)


def _ids(nodes: list[dict[str, str]], ends: set[str]) -> tuple[list[str], dict[str, str]]:
    """The id of each node and, if links give nodes by their places as in D3, that of each place."""
    places = [str(place) for place in range(len(nodes))]
    keys = [
        key for name in ("id", "key", "name", "label") for key in nodes[0] if key.lower() == name
    ]
    choices = [[node.get(key, "") for node in nodes] for key in [*keys, *nodes[0]]]
    unique = [ids for ids in choices[: len(keys)] if all(ids) and len(set(ids)) == len(ids)]
    for ids in choices[: len(keys)]:
        if ends <= set(ids):
            return ids, {}
    if ends <= set(places):
        return (unique or [places])[0], dict(zip(places, (unique or [places])[0], strict=True))
    for ids in [*choices, *unique]:
        if ends <= set(ids) or (ids in unique and not ends.isdisjoint(ids)):
            return ids, {}
    raise Malformed(f"a link ends at {quoted(min(ends - set(places)))}, which is no node")


def _texts(record: dict[str, Any]) -> dict[str, str]:
    """D3 puts the nodes themselves into its links, and NetworkX writes a tuple as a list."""
    texts = {}
    for key, value in record.items():
        value = value.get("id", value.get("name", "[...]")) if isinstance(value, dict) else value
        if value is not None:
            texts[key] = str(tuple(value) if isinstance(value, list) else _plain(value))
    return texts


@dataclass
class JsonLines(TextFile):
    """A record on each line. Ranks share it as they do other text."""

    keys: list[str | None] = field(default_factory=list)

    def records(self, position: int, text: bytes) -> list[dict[str, Any]]:
        """Those of a block of lines."""
        lines = list(lines_of(position, text, ""))
        try:
            records = _parse(b"\n".join(line for _, line in lines).decode())
            if len(records) == len(lines) and _are_records(records):
                return list(map(_flat, records))
            reason = "it is not one record"
        except (Malformed, UnicodeDecodeError) as error:
            reason = error.reason
        if len(lines) == 1:
            raise Fault(lines[0][0], "record", f"cannot read this line of JSON: {reason}. Mend it.")
        return [record for line in lines for record in self.records(*line)]

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        for position, text in self.stream.blocks(share):
            records = self.records(position, text)
            try:
                for edges in checked_blocks(self, 0, self._columns(records)) if records else ():
                    yield edges._replace(position=position + edges.position)
            except Fault as fault:
                place = list(lines_of(position, text, ""))[fault.position][0]
                raise Fault(place, "record", re.sub(r"^row \d+: ", "", fault.detail)) from None

    def _columns(self, records: list[dict[str, Any]]) -> list[Any]:
        if not self.weighted and not self.options.unweighted:
            for key in filter(columns.is_weight, sorted(set().union(*records) - {*self.keys})):
                row = next(row for row, record in enumerate(records) if key in record)
                reason = f"the first records have no {quoted(key)}. Add it, or pass --unweighted."
                raise Fault(row, "record", reason)
        return _columns(records, self.keys)

    def explain(self, fault: Fault) -> InputError:
        if fault.name != "record":
            return super().explain(fault)
        return InputError(f"{self.name}:{self.stream.line_at(fault.position)[0]}: {fault.detail}")


def inspect_lines(stream: Stream, options: ReadOptions) -> JsonLines:
    """Describe a file with a record on each line."""
    file = JsonLines(stream.path, "JSON lines", options=options, stream=stream)
    try:
        records = (record for block in stream.blocks() for record in file.records(*block))
        file.keys = _choose_keys(file, list(islice(records, ROWS + 1)))
    except Fault as fault:
        raise file.explain(fault) from None
    return file
