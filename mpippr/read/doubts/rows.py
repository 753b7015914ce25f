"""The first rows of an input and what the reader made of them: the evidence for most doubts."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from mpippr._ext import parse
from mpippr.read import columns
from mpippr.read.columns import Columns
from mpippr.read.parts import Part, quoted
from mpippr.support.labels import INTEGER

#: What a doubt's message needs, or None if there is no ground for it. `row` gives the place.
Found = dict[str, Any] | None

ROWS = 300  # that are looked at
SEEN_COLUMNS = 64  # beyond which a wide table may be left blank
_COLUMNS = 12  # that are compared with each other
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d([ T].*)?|\d\d?[/.]\d\d?[/.]\d{4}( .*)?|\d\d?:\d\d:\d\d")
_YEAR = re.compile(r"(19[5-9]|20[0-4])\d([01]\d[0-3]\d)?")
_UNIX_TIME = re.compile(r"(1\d{9}|[6-9]\d{8})(\d{3}){0,3}(\.\d+)?")


def whole_number(text: str) -> int | None:
    """The integer that a field would be as a label."""
    kind, value = parse.label_kind(text.encode(errors="surrogateescape"))
    return value if kind == INTEGER else None


def number(text: str) -> float | None:
    """The number that a field would be as a weight."""
    data = text.encode(errors="surrogateescape")
    value = parse.weight(data, ord("."))
    return parse.weight(data, ord(",")) if value is None else value


class Profile(NamedTuple):
    """The first values of a column. Integers are `int`, and the rest text."""

    values: list[Any]
    distinct: set[Any]
    sort: str  # integer, fraction, date or word
    is_time: bool

    @staticmethod
    def of(texts: Sequence[str]) -> "Profile":
        """From the fields of a column."""
        values = [text if (value := whole_number(text)) is None else value for text in texts]
        others = [value for value in values if isinstance(value, str)]
        sort = "integer" if values and not others else "word"
        if others and all(map(_DATE.fullmatch, texts)):
            sort = "date"
        elif others and all(re.search("[.,e]", t) and number(t) is not None for t in others):
            sort = "fraction"
        is_unix = bool(values) and all(_UNIX_TIME.fullmatch(str(value)) for value in values)
        return Profile(values, set(values), sort, sort == "date" or is_unix)

    @property
    def is_numeric(self) -> bool:
        """Whether all values are numbers."""
        return self.sort in ("integer", "fraction")

    @property
    def numbers(self) -> list[float]:
        """The values, with 0 for any that is no number."""
        return [number(str(value)) or 0 for value in self.values]

    @property
    def are_years(self) -> bool:
        """Whether the values are like 1999 or 20240131."""
        return len(self.values) > 2 and all(_YEAR.fullmatch(str(value)) for value in self.values)

    @property
    def is_small(self) -> bool:
        """Whether the values could be ratings, which meet the lowest ids by chance."""
        return self.sort == "integer" and max(self.distinct) <= 10

    @property
    def counts_up(self) -> bool:
        """Whether each value is one more than the last."""
        if self.sort != "integer" or len(self.values) < 3:
            return False
        return self.values == list(range(self.values[0], self.values[0] + len(self.values)))

    def likeness(self, other: "Profile") -> float:
        """The share of the two columns' values that both have."""
        return len(self.distinct & other.distinct) / max(1, len(self.distinct | other.distinct))


@dataclass
class RowSample:
    """Comes from the beginning of a part, so it is the same on any number of ranks."""

    part: Part
    chosen: Columns
    rows: list[list[str]]
    whole: bool  # whether there are no more rows
    names: Sequence[str] | None = None  # by which the columns were chosen
    comment: Sequence[str] | None = None  # a word for each column, in the comment above the rows
    row_labels: Sequence[str] = ()  # a frame's index
    index: Sequence[int] = ()  # the columns that are a named index, or row names
    after_gaps: Sequence[int] = ()  # the rows that follow a comment or a blank line
    place: Callable[[int], str] | None = None  # of a row, if they are lines of text
    _profiles: dict[int, Profile] = field(default_factory=dict)

    def __getitem__(self, column: int) -> Profile:
        if column not in self._profiles:
            texts = [row[column] for row in self.rows if column < len(row)]
            self._profiles[column] = Profile.of(texts)
        return self._profiles[column]

    @cached_property
    def widths(self) -> list[int]:
        """The number of fields in each row."""
        return [len(row) for row in self.rows]

    @cached_property
    def others(self) -> list[int]:
        """The columns that every row has, other than the ends and those named as no ends."""
        places = [i for i in range(min(*self.widths, _COLUMNS)) if i not in self.chosen[:2]]
        if self.names is None:
            return places
        return columns.plain(self.names, [i for i in places if any(self.names[i : i + 1])])

    @cached_property
    def titles(self) -> Sequence[str] | None:
        """The names, if they do more than count the columns."""
        return None if self.names is None or columns.are_placeholders(self.names) else self.names

    @cached_property
    def ends_are_named(self) -> bool:
        """Whether the names of the chosen columns say that they are the ends."""
        if self.titles is None:
            return False
        ends = [self.titles[i] for i in self.chosen[:2]]
        return bool(columns.named_pairs(ends) or columns.twins(ends))

    def shown(self, column: int) -> str:
        """`column 2 ('pp')`, with its name or its first value."""
        names = self.titles or ()
        name = names[column] if column < len(names) else ""
        return f"column {column + 1} ({quoted(name or str(self[column].values[0]))})"
