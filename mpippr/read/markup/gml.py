"""GML: nested lists of keys and values, as in `graph [ node [ id 1 ] ]`."""

import html
import re
from typing import NamedTuple

from mpippr.read import limits
from mpippr.read.parts import quoted
from mpippr.read.typed.arrays import Arrays
from mpippr.read.typed.networks import Document, Malformed, add_value, only_graph

# A comment, a string, a bracket, a bare word, or a quote that is never closed.
_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"|\n')
_KEY = re.compile(r"[^\W\d][\w.:-]*")
_ENTITY = re.compile(r"&#?\w{1,32};")
_STOP_CHECK_LINES = 1 << 14


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def read(part: Arrays, text: str) -> None:
    """Read GML into `part`. A graph is undirected unless it says `directed 1`."""
    graphs = [value for key, value, _ in _parse(text) if key == "graph" and type(value) is list]
    titles = [values.get("name") or values.get("label") for values in map(_values, graphs)]
    graph, document = only_graph(part, list(zip(titles, graphs, strict=True))), Document()
    directed = _values(graph).get("directed", "0")
    for key, entries, line in graph:
        if key not in ("node", "edge") or isinstance(entries, str):
            continue
        if any(entry.key == "graph" and not isinstance(entry.value, str) for entry in entries):
            raise Malformed("it has a nested graph", line)
        values = _values(entries)
        if key == "node":
            document.add_vertex(values.pop("id", None), values, line)
        else:
            ends = values.pop("source", None), values.pop("target", None)
            both_ways = not _is_set(values.pop("directed", directed), line)
            document.add_edge(*ends, both_ways, values, line)
    if undeclared := document.undeclared():
        raise Malformed(f"an edge ends at {quoted(undeclared[0])}, which is the id of no node")
    document.describe(part)


def _is_set(flag: str, line: int) -> bool:
    if flag.lower() not in ("0", "1", "false", "true"):
        raise Malformed(f"directed is {quoted(flag)}, and not 0 or 1", line)
    return flag.lower() in ("1", "true")


def _values(entries: list[_Entry]) -> dict[str, str]:
    """The attributes in a list. Of an inner list, only that it is one."""
    values: dict[str, str] = {}
    for key, value, _ in entries:
        add_value(values, key, value if isinstance(value, str) else "[...]")
    return values


def _parse(text: str) -> list[_Entry]:
    lists: list[list[_Entry]] = [[]]  # those that are open, the outermost first
    key, line = None, 1
    for token in (found[0] for found in _TOKEN.finditer(text)):
        if token == "\n":
            line += 1
            if line % _STOP_CHECK_LINES == 0:
                limits.check_stop()
        elif token.startswith("#"):
            continue
        elif key is None and token == "]" and len(lists) > 1:
            lists.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ("]", '"'):
            raise Malformed(f"{quoted(token)} is out of place", line)
        elif token == "[":
            inner: list[_Entry] = []
            lists[-1].append(_Entry(key, inner, line))
            lists.append(inner)
            key = None
        else:
            lists[-1].append(_Entry(key, _unquoted(token), line))
            key, line = None, line + token.count("\n")
    if key is not None or len(lists) > 1:
        raise Malformed("it ends before its lists are closed", line)
    return lists[0]


def _unquoted(token: str) -> str:
    """A string may run over several lines, and holds other characters as HTML does."""
    if not token.startswith('"'):
        return token
    text = token[1:-1]
    if "\n" in text:
        text = " ".join(part.strip() for part in text.split("\n"))
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
