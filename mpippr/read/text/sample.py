"""The first records of a text file, and the delimiter that they show."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from mpippr._ext import parse
from mpippr.read import limits
from mpippr.read.columns import named_pairs
from mpippr.read.doubts.rows import ROWS
from mpippr.read.parts import Part
from mpippr.read.streams import Stream
from mpippr.support.errors import InputError
from mpippr.support.labels import INTEGER, WORD

_BYTES = 1 << 18
_COMMENTS = 30  # that are kept, of the first and of the last
_STOP_CHECK_BYTES = 1 << 16
_LINE = re.compile(rb"(?:\xef\xbb\xbf)?[ \t]*([^\r\n]*)[\r\n]")
_BLANK = re.compile(rb"(?:\s*[\r\n])?")
ARROWS = ("-->", "->", "=>", "\u2192")
_LONG_MARKS = ("::", "||", ";;", *ARROWS)
_NO = r"\W*(no|false|0)\b"
_UNDIRECTED = re.compile(
    rf"(?i)(?<!not )\bundirected\b(?!{_NO})|\b(not |non-?|un-)directed\b|\bdirected{_NO}"
)
_DIRECTED = re.compile(rf"(?i)\b(directed\b(?! by\b)|digraph\b|undirected{_NO})")
SHEET_ERROR = re.compile(rb"#(?:[A-Z/0]{2,6}[!?]|N/A|NV)(?![A-Za-z0-9])")
_PUNCTUATION = "\t;|,"


class Row(NamedTuple):
    """A record, without the empty fields at its end."""

    position: int
    end: int
    fields: list[str]
    quoted: bool  # whether the first field is in quotes


@dataclass
class Sample:
    """The comments that open a file, and the `text` that follows them, at `position`."""

    preamble: list[str]
    position: int
    text: bytes
    comments: str
    whole: bool = False  # whether the file ends with it
    _split: dict[tuple[str, bool], list[Row]] = field(default_factory=dict)

    @staticmethod
    def of(stream: Stream, comments: str | None) -> "Sample":
        """Read until there are enough records to judge by."""
        sample = Sample([], 0, b"", "#%" if comments is None else comments)
        for position, text in stream.blocks():
            if len(sample.text) > _BYTES:
                return sample
            start = 0
            while not sample.text and (line := _LINE.match(text, _past_blanks(text, start))):
                start = line.start()
                if is_comment(line[1], sample.comments):
                    del sample.preamble[_COMMENTS:-_COMMENTS]
                    sample.preamble.append(line[1].decode(errors="replace"))
                elif line[1].strip(b' \t,;"'):
                    sample.position, sample.text = position + start, text[start : line.end()]
                start = line.end()
            if sample.text:
                sample.text += text[start:]
        sample.whole = True
        return sample

    def tell_direction(self, part: Part) -> None:
        """Take what the opening comments say. That a graph is undirected is only a hint."""
        part.called_undirected = any(map(_UNDIRECTED.search, self.preamble))
        if not part.called_undirected and any(map(_DIRECTED.search, self.preamble)):
            part.states_direction = True

    def take_hint(self) -> str | None:
        """Pass over Excel's line `sep=;`, if it is there, and return its delimiter."""
        hint = re.match(rb'(?:\xef\xbb\xbf)?"?sep=([\t -~])"?[\r\n]', self.text)
        if hint:
            self.position, self.text = self.position + hint.end(), self.text[hint.end() :]
        return hint[1].decode() if hint else None

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """The lines that are not blank or comments, with their positions."""
        return lines_of(self.position, self.text, self.comments)

    def rows(self, delimiter: str, attributes: bool = False) -> list[Row]:
        """The first records under a delimiter. One with wrong quotes is a single field."""
        if (delimiter, attributes) in self._split:
            return self._split[delimiter, attributes]
        rows = self._split[delimiter, attributes] = []
        start = 0
        while len(rows) < ROWS and (line := _LINE.match(self.text, _past_blanks(self.text, start))):
            if line.start() // _STOP_CHECK_BYTES != line.end() // _STOP_CHECK_BYTES:
                limits.check_stop()
            start, end = line.span()
            if end - start > parse.MAX_LINE:
                break  # the parser refuses it
            if line[1] not in (b"", b"\x1a") and not is_comment(line[1], self.comments):
                mark = 3 if self.text.startswith(b"\xef\xbb\xbf", start) else 0
                fields, end = parse.split(self.text, start + mark, ord(delimiter), attributes)
                if fields is None and line[1].count(delimiter.encode()) >= parse.MAX_WIDTH:
                    fields = cells_of(self.text[start + mark : line.end(1)], delimiter)
                if fields != []:
                    texts = [
                        field.decode(errors="surrogateescape") for field in fields or [line[1]]
                    ]
                    is_quoted = line[1].startswith(b'"')
                    rows.append(Row(self.position + start, self.position + end, texts, is_quoted))
            start = end
        return rows


def _past_blanks(text: bytes, start: int) -> int:
    blanks = _BLANK.match(text, start)
    return blanks.end() if blanks else start


def is_comment(line: bytes, marks: str) -> bool:
    """Whether a line begins with one of the marks, and not with a spreadsheet's error."""
    return bool(line) and line[0] in marks.encode() and not SHEET_ERROR.match(line)


def lines_of(position: int, text: bytes, comments: str) -> Iterator[tuple[int, bytes]]:
    """The lines of a text at `position` that are not blank or comments, with their positions."""
    for found in re.finditer(rb"[^\r\n]+", text):
        line = found[0].removeprefix(b"\xef\xbb\xbf")
        if line.strip() and not is_comment(line.lstrip(), comments + "\x1a"):
            yield position + found.start(), line


def cells_of(line: bytes, delimiter: str) -> list[bytes]:
    """The fields of a line, however many."""
    if b'"' in line:
        text = line.decode("latin-1")
        text = text.replace("\t", " ").strip(" ") if delimiter == " " else text
        with suppress(csv.Error):
            texts = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip(" ").encode("latin-1") for cell in texts]
    if delimiter == " ":
        return line.split()
    cells = line.split(delimiter.encode())
    return [cell.strip() for cell in cells] if b" " in line else cells


def encoded(field: str) -> bytes:
    """A field of a `Row` as it is in the file."""
    return field.encode(errors="surrogateescape")


def kind_of(field: str) -> int:
    """The kind of label that a field would be."""
    return parse.label_kind(encoded(field))[0]


def is_number(field: str) -> bool:
    """Whether a field is a number in anyone's spelling."""
    return (
        kind_of(field) != WORD
        or field.lower().lstrip("+-") in ("nan", "inf", "infinity")
        or any(parse.weight(encoded(field), mark) is not None for mark in b".,")
    )


def decimal_mark(weights: list[str]) -> str | None:
    """The decimal mark of the first weight that can be read with only one of the two."""
    for text in weights:
        marks = [mark for mark in ".," if parse.weight(encoded(text), ord(mark)) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def may_mark_thousands(weights: list[str], delimiter: str, decimal: str | None) -> bool:
    """Whether `1.425` among these weights could be 1425, as it is where semicolons part fields."""
    has_whole = any(text.isdecimal() and text != "0" for text in weights)
    return delimiter == ";" and decimal is None and has_whole


def find_long_delimiter(sample: Sample, delimiter: str) -> str | None:
    """A mark such as `::` or `->` in every line, if `delimiter` leaves no target or that mark."""
    lines = [line for _, line in islice(sample.lines(), ROWS)]
    for mark in _LONG_MARKS:
        if all(mark.encode() in line for line in lines):
            rows = [row.fields for row in sample.rows(delimiter)]
            is_spaced = delimiter in " \t" and all(mark in row for row in rows)
            if all(len(row) < 2 or not row[1] for row in rows) or (
                is_spaced and (not _is_regular(rows) or all(row[1:-1] == [mark] for row in rows))
            ):
                return mark
    return None


def find_delimiter(sample: Sample, name: str) -> str:
    """The delimiter of a sample. A space stands for any run of spaces and tabs."""
    tables = {
        mark: [row.fields for row in sample.rows(mark)] if mark.encode() in sample.text else []
        for mark in _PUNCTUATION
    }
    tables[" "] = [row.fields for row in sample.rows(" ")]
    spaced = tables[" "]
    if has_dictionaries(sample, " "):
        return "\t" if has_dictionaries(sample, "\t") else " "
    for mark in _PUNCTUATION:
        if any(named_pairs(row) and not _holds(row, "\t") for row in tables[mark][:5]):
            aligned = mark == "\t" and _is_aligned(tables[mark], spaced)
            return " " if aligned else mark
    return _commonest_mark(tables, name)


def _commonest_mark(tables: dict[str, list[list[str]]], name: str) -> str:
    """The delimiter of a file without a header, from its records as each mark would split them."""
    spaced = tables[" "]
    shares = {
        mark: sum(len(row) > 1 for row in tables[mark]) / max(1, len(tables[mark]))
        for mark in _PUNCTUATION
    }
    best = max(shares.values())
    regular = _is_regular(spaced) and not any(
        field[-1:] in ",;|" or field[0] in ",;|" for row in spaced for field in row[:2] if field
    )
    if best < 0.5 or (best < 1 and regular) or _has_marks_only_in_notes(tables):
        return " "
    marks = [mark for mark in _PUNCTUATION if shares[mark] >= max(0.5, best - 0.1)]
    if "\t" in marks and not all(row[0][-1:] in ",;|" for row in tables["\t"]):
        return " " if _is_aligned(tables["\t"], spaced) else "\t"
    marks = [mark for mark in marks if mark != "\t"] or marks
    if regular and all(len(row) > 2 and is_number(row[2]) for row in spaced):
        marks = [mark for mark in marks if all(_holds(row[:2], mark) for row in spaced)]
        if not marks:
            return " "  # a b 0,9
    if regular and any(all(mark in row[0] and mark in row[1] for row in spaced) for mark in marks):
        marks.append(" ")  # 0,0 0,1
    return _choose_mark(marks, tables, name)


def _has_marks_only_in_notes(tables: dict[str, list[list[str]]]) -> bool:
    """`a b 9 old, good`: spaces part the ends and the weight, and no other mark parts evenly."""
    spaced = tables[" "]
    if not all(len(row) > 2 and not _holds(row[:3], ";|,") for row in spaced):
        return False
    if any(len(row) > 1 for row in tables["\t"]):
        return False
    has_weights = len(spaced) > 1 and all(is_number(row[2]) for row in spaced[1:])
    return has_weights and not any(_is_regular(tables[mark]) for mark in _PUNCTUATION)


def _choose_mark(marks: list[str], tables: dict[str, list[list[str]]], name: str) -> str:
    """Choose among delimiters that are each in nearly every record."""

    def clean(mark: str) -> bool:
        others = "".join(other for other in marks if other != mark)
        ends = ([field.replace(", ", "") for field in row[:2]] for row in tables[mark])
        return not any(_holds(row, others) for row in ends)

    def weighted(mark: str) -> bool:
        return all(len(row) < 3 or is_number(row[2]) for row in tables[mark][1:] or tables[mark])

    def fits_name(mark: str) -> bool:
        return mark in ",;" and ".csv" in name.lower()

    for test in (clean, weighted, fits_name):
        marks = [mark for mark in marks if test(mark)] or marks
    if len(marks) > 1:
        raise InputError(
            f"{name}: the fields could be separated by {' or '.join(map(repr, marks))}. "
            "Say which with --delimiter."
        )
    return marks[0]


def has_dictionaries(sample: Sample, delimiter: str) -> bool:
    """Whether the records end in attributes, as NetworkX writes them."""
    if b"{" not in sample.text:
        return False
    rows = [row.fields for row in sample.rows(delimiter, True)[:20]]
    found = sum(len(row) == 3 and row[2][0] + row[2][-1] == "{}" for row in rows)
    return 2 * found > len(rows)


def _holds(fields: list[str], marks: str) -> bool:
    return any(mark in field for field in fields for mark in marks)


def _is_regular(table: list[list[str]]) -> bool:
    widths = Counter(map(len, table))
    return len(widths) == 1 and min(widths) >= 2


def _is_aligned(tabbed: list[list[str]], spaced: list[list[str]]) -> bool:
    """Whether tabs only pad columns, or are mixed with spaces between whole numbers."""
    if not _is_regular(spaced):
        return False
    if [[field for field in row if field] for row in tabbed] == spaced:
        return tabbed != spaced
    return all(kind_of(field) == INTEGER for row in spaced[1:] or spaced for field in row[:2]) and (
        any(" " in field for row in tabbed for field in row[:2])
    )
