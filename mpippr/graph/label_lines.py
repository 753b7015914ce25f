"""The lines of a list of labels: the roles that a header gives, and how to split the others."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mpippr._ext import parse
from mpippr.read import columns
from mpippr.read.text.sample import encoded, is_number

PADDING = ",; \t"  # with which a spreadsheet fills up its rows
_USUAL_HEADING = re.compile(
    r"(?i)(.*[_. ])?(seed|source|target|label|node|id|name|gene|symbol|protein|user|item)s?|vertex"
)


class Naming(Protocol):
    """The labels of a graph."""

    @property
    def is_text(self) -> bool:
        """Whether they are text, and not integers."""

    def find(self, names: list[str], /) -> np.ndarray:
        """The vertex of each label, or -1."""

    def nearest(self, name: str, /) -> str | None:
        """The most similar label."""

    def unknown(self, name: str, /) -> str:
        """Say that the graph lacks a label, and what to give instead."""


class Header(NamedTuple):
    """The names of the columns, and the places of the labels and the weights among them."""

    delimiter: str
    names: list[str]
    label: int = 0
    weight: int | None = None


def header_of(line: str, rows: list[str], naming: Naming) -> Header:
    """Give the roles to the columns of a header."""
    delimiter = delimiter_of(line)
    names, table = fields_of(line), [fields_of(row, delimiter) for row in rows]
    has_numbers = any(is_number(field) for row in table if len(row) > 1 for field in row)
    is_title = not is_heading(names[0]) and any(delimiter_of(row) != " " for row in rows[:1])
    if len(names) == 1 or (delimiter == " " and (is_title or not has_numbers)):
        return Header(delimiter, [line])
    width = min(max(map(len, [names, *table])), len(names) + 1)
    values = [[row[i] for row in table if i < len(row) and row[i]] for i in range(width)]
    known = [int(np.sum(naming.find(column) >= 0)) for column in values]
    if {len(row) for row in table} == {len(names) + 1}:  # R has no heading for row names
        are_numbers = values[0] == [str(row + 1) for row in range(len(table))]
        if are_numbers or (known[0] and not is_heading(names[0])):
            names = ["", *names]
    label = _label_column(names, known)
    others = [i for i in range(len(names)) if i != label and (names[i] or i > label)]
    if named := [i for i in others if re.fullmatch("(?i)weights?", names[i])]:
        return Header(delimiter, names, label, named[0])
    # Otherwise the weights are behind the labels or, if nothing is, in front of them.
    weight = label + 1 if label + 1 < len(names) else label - 1
    is_numeric = not values[weight] or any(map(is_number, values[weight]))
    if len(names) == 2 and label == 0:  # the labels may hold the delimiter
        is_numeric |= any(is_number(row[-1]) for row in table if len(row) > 2)
    is_index = weight < label and (_counts_rows(names[weight]) or not names[weight])
    return Header(delimiter, names, label, weight if is_numeric and not is_index else None)


def _label_column(names: Sequence[str], known: Sequence[int]) -> int:
    """The first column that holds labels. Small numbers are integer labels only by chance."""

    def merit(place: int) -> tuple[bool, bool, bool]:
        is_measure = columns.is_weight(names[place]) or columns.is_measure(names[place])
        is_index = _counts_rows(names[place]) or not names[place]
        gives_way = is_index and any(is_heading(name) for name in names[place + 1 :])
        return known[place] > 0, not is_measure and not gives_way, 2 * known[place] > max(known)

    return max(range(len(names)), key=merit)


def _counts_rows(name: str) -> bool:
    return columns.is_unnamed(name) or name.lower() in ("rank", "index", "row", "no", "nr", "#")


def are_placeholders(names: list[str]) -> bool:
    """pandas calls the one column of a Series 0, and has no name for its index."""
    return names == ["", "0"] or columns.are_placeholders(names)


def is_heading(name: str) -> bool:
    """Whether people call a column of labels so."""
    is_usual = _USUAL_HEADING.fullmatch(name) is not None
    return is_usual or any(map(columns.is_column_name, (name, name.removesuffix("s"))))


def is_below_title(title: list[str], line: str) -> bool:
    """Whether a line is like a header, and those above it are not like entries."""
    names = fields_of(line)
    if not any(map(columns.is_weight, names)):
        above = [fields_of(other) for other in title]
        if any(len(fields) == len(names) and is_number(fields[-1]) for fields in above):
            return False
    if delimiter_of(line) == " ":
        return is_heading(line) or any(map(columns.is_weight, names)) or is_heading(names[0])
    is_named = any(is_heading(name) or columns.is_weight(name) for name in names)
    return is_named or all(delimiter_of(above) == " " for above in title)


def readings(text: str, header: Header | None) -> list[tuple[str, str]]:
    """The ways to read a line as a label and a weight, in the order in which they are tried."""
    bare = text.rstrip(PADDING).lstrip("\t")
    ways = [(unquoted(bare), "")]
    if header is None or len(header.names) == 1:
        ways += [_split_at_last(bare, PADDING), _split_at_last(bare, " ")]  # as in `a 0,5`
        fields = fields_of(bare)
        return ways if delimiter_of(bare) == " " else [*ways, (fields[0], "".join(fields[1:2]))]
    fields = fields_of(text, header.delimiter)
    last = len(header.names) - 1
    if (header.label, header.weight, last) == (0, 1, 1):
        ways += [_split_at_last(bare, PADDING), _split_at_last(bare, header.delimiter)]
    if header.label == last or (header.weight == last and "".join(fields[last:]).isdecimal()):
        # What is too much belongs to the last column, as in `New York` and `0,5`.
        fields[last:] = [header.delimiter.join(fields[last:])]
    fields += [""] * len(header.names)
    return [*ways, (fields[header.label], "" if header.weight is None else fields[header.weight])]


def _split_at_last(text: str, marks: str) -> tuple[str, str]:
    """The last field, and all before it as one label."""
    place = max(map(text.rfind, marks))
    if place < 1 or unquoted(text) != text:
        return unquoted(text), ""
    label = text[:place].rstrip(" \t")
    if text[place] in " \t" and label.endswith((",", ";")):
        label = label[:-1].rstrip(" \t")
    return unquoted(label), unquoted(text[place + 1 :].strip(" "))


def delimiter_of(text: str) -> str:
    """The likeliest delimiter of one line. A space stands for any run of spaces."""
    outside_quotes = re.sub(r'"[^"]*"', "", text.rstrip(PADDING))
    return next((mark for mark in "\t;|," if mark in outside_quotes), " ")


def fields_of(text: str, delimiter: str | None = None) -> list[str]:
    """The fields of a line, as those of a graph are split. One with wrong quotes is one field."""
    mark = ord(delimiter or delimiter_of(text))
    fields = parse.split(encoded(text.rstrip(PADDING)) + b"\n", 0, mark, False)[0]
    return [field.decode() for field in fields] if fields else [text]


def unquoted(text: str) -> str:
    """A text without its quotes, if it is one field in quotes."""
    if text.startswith('"') and len(fields := fields_of(text, "\t")) == 1:
        return fields[0] if text.endswith('"') else text
    return text
