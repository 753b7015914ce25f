"""Files that list vertices: on each line a label, then a weight and more if the user likes.

A label may hold a delimiter or look like a comment. So each line is read in the first way that
gives a label of the graph.
"""

import difflib
import os
import re
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpippr._ext import parse
from mpippr.graph.label_lines import (
    PADDING,
    Header,
    Naming,
    are_placeholders,
    delimiter_of,
    fields_of,
    header_of,
    is_below_title,
    is_heading,
    readings,
    unquoted,
)
from mpippr.read import columns
from mpippr.read.files import members_of
from mpippr.read.parts import BLOCK_EDGES, Fault, quoted
from mpippr.read.spool import Inner
from mpippr.read.streams import Stream
from mpippr.read.text.sample import (
    ROWS,
    decimal_mark,
    encoded,
    is_comment,
    is_number,
    may_mark_thousands,
)
from mpippr.support.errors import InputError, warn

_TITLE_LINES = 10  # as above the header of a graph
#: A first line that is so similar to a label is taken for that label, mistyped. One wrong letter
#: in four gives this ratio.
_TYPO = 0.75


class _Line(NamedTuple):
    position: int
    text: str


class Entries(NamedTuple):
    """A block of lines as they were understood."""

    lines: list[_Line]
    vertices: np.ndarray
    weights: list[str]  # empty where a line has none


def read_labels(name: str, naming: Naming, skip: bool = False) -> np.ndarray:
    """The vertices in a file, or in standard input for `-`. `skip` passes over unknown labels."""
    return np.concatenate([np.empty(0, np.int64), *LabelList(name, naming, skip).vertices()])


def read_seeds(name: str, naming: Naming, skip: bool = False) -> dict[int, float]:
    """The weight of each vertex. Weights add up, but a label that is repeated bare counts once."""
    return LabelList(name, naming, skip).seeds()


class LabelList:
    """One such file. If the naming is collective, so is reading it, and one rank `warns`."""

    def __init__(
        self,
        name: str,
        naming: Naming,
        skip: bool = False,
        encoding: str | None = None,
        warns: bool = True,
    ) -> None:
        self._stream = _open(name)
        self._naming, self._skip, self._encoding, self._warns = naming, skip, encoding, warns
        self._header: Header | None = None
        self._header_line = _Line(0, "")

    def vertices(self) -> Iterator[np.ndarray]:
        """The vertices, a block at a time."""
        is_first = True
        for lines, vertices, rests in self._entries():
            further = [rest for rest in rests[:ROWS] if rest]
            if is_first and further and self._header is None and not self._are_weights(further):
                line = lines[rests.index(further[0])]
                self._warn(
                    line,
                    f"only the first label of {quoted(line.text)} is used. Write one label a "
                    "line, or add a header that names the columns.",
                )
            is_first = False
            yield vertices

    def seeds(self) -> dict[int, float]:
        """The weight of each vertex."""
        entries = [entry for block in self._entries() for entry in zip(*block, strict=True)]
        given = [text for _, _, text in entries if text]
        mark = decimal_mark(given)
        seeds = {int(vertex): 0.0 for _, vertex, _ in entries}
        for vertex in {int(vertex) for _, vertex, text in entries if not text}:
            seeds[vertex] = 1.0
        for line, vertex, text in entries:
            if text:
                total = seeds[vertex] + self._weight(line, text, mark)
                seeds[vertex] = min(total, sys.float_info.max)
        if not any(seeds.values()):
            raise InputError(
                f"{self._stream.path}: no seeds found that are in the graph and have a weight. "
                "Write `label` or `label weight` on each line."
            )
        self._warn_of_column(bool(given))
        if given and (bare := [line for line, _, text in entries if not text]):
            self._warn(
                bare[0],
                f"{quoted(bare[0].text)} has no weight, unlike other lines, and counts as 1. "
                "Give it one, or leave it out.",
            )
        pointed = [line for line, _, text in entries if "." in text]
        if pointed and may_mark_thousands(given, delimiter_of(pointed[0].text), mark):
            self._warn(
                pointed[0],
                f"the point in {quoted(pointed[0].text)} is read as a decimal mark. "
                "If it marks thousands, leave it out.",
            )
        return seeds

    def _are_weights(self, fields: list[str]) -> bool:
        """Whether the fields behind the labels are numbers, and not all of them vertices."""
        return all(map(is_number, fields)) and self._naming.find(fields).min() < 0

    def _weight(self, line: _Line, text: str, mark: str | None) -> float:
        weight = parse.weight(encoded(text), ord(mark or "\0"))
        if weight is not None and weight >= 0:
            return weight
        if weight is not None:
            reason = "is negative, which a walk cannot follow. Give its absolute value, or drop it."
        elif mark is None and "," in text and is_number(text):
            reason = "has a comma that could mark decimals or thousands. Write it without one."
        elif ("." in text and mark == ",") or ("," in text and mark == "."):
            reason = f"is no number with the decimal mark {mark!r} of the others. Mend it."
        else:
            reason = "is not a number of at least 0. Write `label` or `label weight`."
        raise InputError(f"{self._place(line)}: the weight {quoted(text)} {reason}")

    def _warn_of_column(self, has_weights: bool) -> None:
        """Say so if the weights were not in a column that is named as they are."""
        if (header := self._header) is None:
            return
        if header.weight is None and len(header.names) > 2:
            self._warn(
                self._header_line,
                "the column next to the labels has no numbers, so all seeds weigh the same. "
                "To use another column, name it `weight`.",
            )
        name = None if header.weight is None else header.names[header.weight]
        if has_weights and name is not None and not columns.is_weight(name):
            self._warn(
                self._header_line,
                f"the column {quoted(name)} is used as the weights, so a seed with a larger "
                "value counts for more. If that is meant, name it `weight`. If not, remove it.",
            )

    def _entries(self) -> Iterator[Entries]:
        lines = self._lines()
        block = self._below_header(list(islice(lines, BLOCK_EDGES)))
        while True:
            vertices, weights = self._resolve(block)
            for row in np.flatnonzero(vertices < 0).tolist():
                if not self._skip and not _is_comment(block[row]):
                    raise self._unknown(block[row])
            kept = np.flatnonzero(vertices >= 0).tolist()
            yield Entries([block[i] for i in kept], vertices[kept], [weights[i] for i in kept])
            if not (block := list(islice(lines, BLOCK_EDGES))):
                return

    def _resolve(self, lines: list[_Line]) -> tuple[np.ndarray, list[str]]:
        """The vertex of each line, or -1, and the text of its weight."""
        vertices = self._naming.find([unquoted(line.text.strip("\t")) for line in lines])
        vertices, weights = vertices.astype(np.int64), [""] * len(lines)
        ways = [
            (row, label, weight)
            for row in np.flatnonzero(vertices < 0).tolist()
            for label, weight in readings(lines[row].text, self._header)
        ]
        found = self._naming.find([label for _, label, _ in ways])
        for (row, _, weight), vertex in zip(ways, found.tolist(), strict=True):
            if vertices[row] < 0:
                vertices[row], weights[row] = vertex, weight
        return vertices, weights

    def _unknown(self, line: _Line) -> InputError:
        ways = readings(line.text, self._header)
        if self._header and len(self._header.names) > 1:
            ways.reverse()  # the header's way comes last, and is the likeliest
        meant = next((label for label, weight in ways if is_number(weight)), ways[0][0])
        return InputError(f"{self._place(line)}: {self._naming.unknown(meant)}")

    def _below_header(self, lines: list[_Line]) -> list[_Line]:
        """The lines without a title and a header, which is kept."""
        if lines and re.fullmatch('"?sep=.?"?', lines[0].text):  # as Excel writes it
            lines = lines[1:]
        is_known = self._resolve(lines)[0] >= 0
        rows = [i for i, line in enumerate(lines) if is_known[i] or not _is_comment(line)][:ROWS]
        top = [lines[i] for i in rows]
        texts = [line.text for line in top]
        unknown = next((i for i, row in enumerate(rows) if is_known[row]), len(rows))
        # A vertex may be called `gene`, so the first line with a label may be the header too.
        for place in reversed(range(1, min(unknown + 1, _TITLE_LINES, len(top)))):
            has_title = is_below_title(texts[:place], texts[place])
            if has_title and self._is_header(top[place:], place == unknown):
                break
        else:
            place = 0
            if not top or not self._is_header(top, unknown == 0):
                return lines
        self._header_line = top[place]
        self._header = header_of(texts[place], texts[place + 1 :], self._naming)
        return lines[rows[place] + 1 :]

    def _is_header(self, lines: list[_Line], has_label: bool) -> bool:
        """Whether the first line is one. It must not be a label that is mistyped or unknown."""
        first = lines[0]
        names, whole = fields_of(first.text), unquoted(first.text.strip(PADDING))
        if any(map(is_number, names)):
            return are_placeholders(names) and len(lines) > 1 and not has_label
        if has_label:  # a vertex may be called `gene`, but has no weight `logFC`
            is_label = self._naming.find([whole])[0] >= 0
            return len(names) > 1 and is_heading(names[0]) and not is_label
        if len(names) > 1:
            has_numbers = any(
                is_number(field) for row in lines[1:2] for field in fields_of(row.text)
            )
            if has_numbers or delimiter_of(first.text) != " ":
                return True
        if is_heading(whole) or not self._naming.is_text:
            return True
        if self._skip or len(lines) == 1:
            return False
        nearest = (self._naming.nearest(whole) or "").casefold()
        if difflib.SequenceMatcher(None, whole.casefold(), nearest).ratio() >= _TYPO:
            return False
        self._warn(first, f"{quoted(whole)} is not a vertex, so it is taken for a header.")
        return True

    def _lines(self) -> Iterator[_Line]:
        """The lines that are not blank, without the spaces around them."""
        try:
            for position, text in self._stream.blocks():
                for data in text.splitlines(keepends=True):
                    line = self._decoded(position, data).strip(" \r\n\xa0\ufeff\x1a")
                    if line.strip(PADDING + '"'):
                        yield _Line(position, line)
                    position += len(data)
        except Fault as fault:
            raise InputError(f"{self._stream.path}: {fault.detail}") from None

    def _decoded(self, position: int, data: bytes) -> str:
        reason = "the line is too long. Write one label a line."
        if len(data) <= parse.MAX_LINE:
            for codec in ("utf-8", self._encoding or "utf-8"):
                try:
                    return data.decode(codec)
                except UnicodeDecodeError:
                    reason = "the line is not text in UTF-8 or UTF-16. Convert the file's encoding."
            if is_comment(data, "#%"):
                return ""
        raise InputError(f"{self._place(_Line(position, ''))}: {reason}")

    def _place(self, line: _Line) -> str:
        return f"{self._stream.path}:{self._stream.line_at(line.position)[0]}"

    def _warn(self, line: _Line, text: str) -> None:
        if self._warns:
            warn(f"{self._place(line)}: {text}")


def _open(name: str) -> Stream:
    """What can be read only once is kept in memory, so that a line's number can be looked up."""
    if name != "-" and os.path.isfile(name):
        if members_of(name) is not None:
            raise InputError(f"{name}: is a workbook or a zip archive. Save the list as CSV.")
        return Stream.detect(name, None)
    try:
        data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from None
    return Stream.detect(Inner.of("standard input" if name == "-" else name, name, data), None)


def _is_comment(line: _Line) -> bool:
    return is_comment(encoded(line.text.lstrip()), "#%")
