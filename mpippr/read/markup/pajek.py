"""Pajek: a section of numbered vertices, and then sections of edges, lists or matrices."""

import re
from itertools import pairwise
from typing import NamedTuple

from mpippr.read import limits
from mpippr.read.parts import quoted
from mpippr.read.typed.arrays import Arrays
from mpippr.read.typed.networks import Document, Malformed, only_graph
from mpippr.support.records import MAX_VERTICES

_FIELD = re.compile(r""""((?:[^"\\]|\\.)*)"(?!\S)|"([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
_WEIGHT = re.compile(r"[-+.,\d]|(?i:nan?|inf(inity)?)$")  # as against `c Blue` or `[1-5]`
_RELATION = re.compile(r"^\d+\s*:\s*")
#: What a project file says about the vertices. Each has a line `*Vertices` of its own.
_VERTEX_DATA = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_VERTEX_BYTES = 600


class _Section(NamedTuple):
    kind: str  # such as *arcs
    arguments: list[str]
    line: int
    rows: list[tuple[int, str]]  # the number and the text of each line


def read(part: Arrays, text: str) -> None:
    """Read a network into `part`. The edges of all its relations count."""
    sections = only_graph(part, _networks(_sections(text)))
    count, first_mode = _counts(sections[0])
    purpose = f"{part.name}: a graph of the declared {count:,} vertices"
    limits.reserve(_VERTEX_BYTES * count, purpose, "export an edge list")
    document = Document()
    ids = _read_vertices(document, sections[0], count)
    for section in sections[1:]:
        if section.kind in ("*arcs", "*edges"):
            _read_pairs(document, section, ids)
        elif section.kind in ("*arcslist", "*edgeslist"):
            _read_lists(document, section, ids)
        elif section.kind == "*matrix":
            _read_matrix(document, section, first_mode)
        else:
            raise Malformed(f"a section {quoted(section.kind)} is not known", section.line)
    document.describe(part)


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("*"):
            kind, *arguments = line.replace(":", " :").split()
            sections.append(_Section(kind.lower(), arguments, number, []))
        elif line and not line.startswith(("%", "\x1a")) and sections:
            sections[-1].rows.append((number, line))
    return sections


def _networks(sections: list[_Section]) -> list[tuple[str | None, list[_Section]]]:
    """The name and the sections of each network, without the data about its vertices."""
    networks: list[tuple[str | None, list[_Section]]] = []
    for previous, section in pairwise([_Section("", [], 0, []), *sections]):
        if section.kind == "*vertices" and previous.kind not in _VERTEX_DATA:
            name = " ".join(previous.arguments).strip('"') if previous.kind == "*network" else None
            networks.append((name, [section]))
        elif section.kind not in ("*network", "*vertices", *_VERTEX_DATA):
            if not networks:
                raise Malformed("it does not begin with *Vertices", section.line)
            networks[-1][1].append(section)
    return networks


def _counts(section: _Section) -> tuple[int, int]:
    """The number of vertices, and of those of the first mode if there are two, or else 0."""
    counts = [int(word) for word in section.arguments[:2] if re.fullmatch("[0-9]{1,18}", word)]
    if not counts or counts[0] > MAX_VERTICES or counts[-1] > counts[0]:
        raise Malformed("*Vertices is not followed by a possible number", section.line)
    return counts[0], counts[1] if counts[1:] and counts[1] < counts[0] else 0


def _fields(line: str) -> list[str]:
    if '"' not in line and "'" not in line:
        return line.split()
    return [
        re.sub(r'\\(["\\])', r"\1", escaped) + "".join(others)
        for escaped, *others in _FIELD.findall(line)
    ]


def _read_vertices(document: Document, section: _Section, count: int) -> dict[str, str]:
    """Returns the id for each way in which an edge may name a vertex."""
    for line, text in section.rows:
        vertex, label, *_ = *_fields(text), ""
        document.add_vertex(_plain(vertex), {"label": label or _plain(vertex)}, line)
    if len(section.rows) != count:  # the others are known by their numbers
        for vertex in map(str, range(1, count + 1)):
            if vertex not in document.vertices:
                document.add_vertex(vertex, {"label": vertex})
    if len(document.vertices) != count:
        raise Malformed(f"it lists other vertices than the {count:,} it declares", section.line)
    by_label = {values["label"]: vertex for vertex, values in document.vertices.items()}
    by_name = {label: vertex for label, vertex in by_label.items() if not label.isdecimal()}
    return by_name | {vertex: vertex for vertex in document.vertices}


def _plain(number: str) -> str:
    return number.lstrip("0") or number[:1] if number.isdecimal() else number


def _ends(fields: list[str], ids: dict[str, str], line: int) -> list[str]:
    try:
        return [ids[_plain(field)] for field in fields]
    except KeyError as error:
        raise Malformed(f"{quoted(error.args[0])} is not one of its vertices", line) from None


def _read_pairs(document: Document, section: _Section, ids: dict[str, str]) -> None:
    for line, text in section.rows:
        fields = _fields(_RELATION.sub("", text))
        if len(fields) < 2:
            raise Malformed("an edge lacks its target", line)
        source, target = _ends(fields[:2], ids, line)
        values = {"weight": fields[2]} if fields[2:] and _WEIGHT.match(fields[2]) else {}
        document.add_edge(source, target, section.kind == "*edges", values)


def _read_lists(document: Document, section: _Section, ids: dict[str, str]) -> None:
    for line, text in section.rows:
        source, *targets = _ends(_fields(text), ids, line)
        for target in targets:
            document.add_edge(source, target, section.kind == "*edgeslist", {})


def _read_matrix(document: Document, section: _Section, first_mode: int) -> None:
    """In a two-mode network, the rows are the first mode and the columns are the second."""
    rows = columns = sorted(document.vertices, key=lambda vertex: (len(vertex), vertex))
    cells = [cell for _, text in section.rows for cell in text.split()]
    is_two_mode = first_mode > 0 and len(cells) != len(rows) ** 2
    if is_two_mode:
        rows, columns = rows[:first_mode], rows[first_mode:]
    if len(cells) != len(rows) * len(columns):
        size = f"{len(rows):,} x {len(columns):,}"
        raise Malformed(f"the matrix has {len(cells):,} entries, and not {size}", section.line)
    for place, cell in enumerate(cells):
        if not re.fullmatch(r"[-+]?0*\.?0*(?<=[0.])([eE][-+]?\d+)?", cell):
            row, column = divmod(place, len(columns))
            document.add_edge(rows[row], columns[column], is_two_mode, {"weight": cell})
