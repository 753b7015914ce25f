"""Whether a text file has a header, and where its edges begin."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpippr._ext import parse
from mpippr.read import columns
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault
from mpippr.read.text.sample import Row, is_number

_TITLE_ROWS = 10
_JUDGED_COLUMNS = 200
_LINKING_WORDS = {"by", "of", "in", "on", "the", "and", "with", "for", "is", "are"}


class Heading(NamedTuple):
    """The column names, if any, and the records below them."""

    names: list[str] | None
    body: list[Row]
    skipped: int = 0  # records of a title


def find_heading(rows: list[Row], options: ReadOptions) -> Heading:
    """Split the first records into title, header and edges. Raises `Fault` if that is a guess."""
    if options.header is False:
        return Heading(None, rows)
    if options.header and (counts := _count_lines(rows)):
        return Heading(None, rows[counts:], counts)
    wanted = _wanted(options)
    for skipped, row in enumerate(rows[:_TITLE_ROWS]):
        body = rows[skipped + 1 :]
        named = bool(wanted) and wanted <= {field.lower() for field in row.fields}
        if skipped + 1 < len(rows) and not named and _is_title(row, body):
            continue
        if named or options.header or _is_header(row, body):
            return Heading(_widen(row, body), body, skipped)
        worded = not any(re.match(r"\s*[-+]?\d", title.fields[0]) for title in rows[:skipped])
        if skipped and worded and _numeric_columns(rows[skipped:])[:2] == [0, 1]:
            return Heading(None, rows[skipped:], skipped)
        break
    return Heading(None, rows)


def commented_names(
    preamble: list[str], delimiter: str, width: int, options: ReadOptions
) -> tuple[list[str] | None, bool]:
    """A word for each column from the opening comments, and whether these words are names.

    SNAP, BioGRID and numpy.savetxt write their headers so. The surest names count, and of those
    the ones nearest to the edges.
    """
    splits = [names for line in reversed(preamble) for names in _splits(line, delimiter, width)]
    wanted = _wanted(options)
    for names in splits:
        if wanted and wanted <= {name.lower() for name in names}:
            return names, True
    splits = [names for names in splits if not _is_prose(names)]
    for names in splits:
        if columns.named_pairs(names) or columns.twins(names)[:1] not in ([], [(0, 1)]):
            return names, True
    # Other words may be prose after all, unless they stand right above the edges.
    last = list(_splits(preamble[-1], delimiter, width)) if preamble else []
    likely = [names for names in splits if all(map(columns.may_name_an_end, names[:2]))]
    with_role = [names for names in splits if _ends_in_role(names)]
    for names in with_role:
        if names in likely or names in last or columns.is_weight(names[-1]):
            return names, True
    hints = likely + with_role + [names for names in last if names in splits]
    return next(iter(hints), None), False


def _splits(comment: str, delimiter: str, width: int) -> Iterator[list[str]]:
    """The ways to split a comment into one field for each column."""
    bare = re.sub(r"^[#% ]*(\w+: +)?", "", comment)  # as in `# Columns: src dst`
    ways = [(bare, delimiter)]
    if delimiter != " ":  # `#,src,dst` names a column `#`, but `# src dst` does not
        ways += [(comment, delimiter), (bare, " ")]
    for text, mark in ways:
        fields = parse.split(text.encode() + b"\n", 0, ord(mark), False)[0] or []
        if len(fields) == width:
            yield [field.decode() for field in fields]


def _is_prose(names: list[str]) -> bool:
    """Whether words are like `sorted by time`, `3 edges` or `source to target`."""
    if any(map(is_number, names)):
        return True
    has_stray_to = "to" in names[1:-1] and "from" not in map(str.lower, names)
    return has_stray_to or not _LINKING_WORDS.isdisjoint(names[1:-1])


def _wanted(options: ReadOptions) -> set[str]:
    return {str(flag).lower() for flag in options.columns if flag and not str(flag).isdecimal()}


def _count_lines(rows: list[Row]) -> int:
    """How many records at the top are counts, if the first is known to be no edge."""
    width, first = len(rows[-1].fields), rows[0].fields
    if len(rows) < 2 or not all(map(str.isdecimal, first)):
        return 0
    if len(first) == width and columns.are_placeholders(first):
        return 0
    return 2 if len(first) == len(rows[1].fields) == 1 < width else 1


def _ends_in_role(names: list[str]) -> bool:
    return len(names) > 2 and (columns.is_weight(names[-1]) or columns.is_time(names[-1]))


def _is_title(row: Row, below: list[Row]) -> bool:
    """Whether a record is prose above the table."""
    # Above rows with notes, a header may or may not have a name for the notes.
    widths = (len(below[-1].fields), 3, 4) if _has_notes(below) else (len(below[-1].fields),)
    if columns.named_pairs(row.fields) and len(row.fields) in widths:
        return False
    if all(map(is_number, row.fields[:2])) and len(row.fields) > 1:
        return False
    if _lacks_its_source(row, below):
        return False
    if sum(map(bool, row.fields)) < 2:
        return not (row.quoted and len(row.fields) == widths[0] == 2)  # R writes `"","x"`
    for place, header in enumerate(below[:_TITLE_ROWS]):
        if columns.named_pairs(header.fields) and not any(map(is_number, header.fields)):
            edges = below[place + 1 :]
            numeric = _numeric_columns(edges)
            return bool(edges) and (
                len(row.fields) != len(edges[0].fields)
                or any(not is_number(row.fields[i]) for i in numeric)
            )
    fits = len(row.fields) in (*widths, widths[0] - 1)
    return not fits and _numeric_columns(below[1:])[:2] == [0, 1]


def _lacks_its_source(row: Row, below: list[Row]) -> bool:
    """Whether a record that begins with an empty field is like an edge, and not like names."""
    if row.fields[0] or not below or columns.are_placeholders(row.fields):
        return False
    sources = [edge.fields[0] for edge in below]
    labels = {label for edge in below for label in edge.fields[:2]}
    if len(row.fields) > 2 and all(name in sources for name in row.fields[1:]):
        return len(row.fields) == 3 and len(set(sources)) < len(sources)  # or else a matrix
    if len(row.fields) > 3 and all(map(is_number, row.fields[1:])) and not is_number(sources[0]):
        return len(set(sources)) < len(sources)  # or else a table with a column for each year
    return row.fields[1] in labels or any(map(is_number, row.fields[1:]))


def _has_notes(rows: list[Row]) -> bool:
    """Whether the records differ in length, behind a number in the third column."""
    has_weights = all(len(row.fields) > 2 and is_number(row.fields[2]) for row in rows)
    return has_weights and len({len(row.fields) for row in rows}) > 1


def _is_header(row: Row, body: list[Row]) -> bool:
    names = _widen(row, body)
    if _lacks_its_source(row, body):
        return False
    is_indented = body and not any(edge.fields[0] for edge in body)
    if (len(names) > 2 or row.quoted) and not names[0] and all(names[1:3]) and not is_indented:
        return not body or all(edge.fields[0] for edge in body)  # the index of pandas or R
    pairs = columns.named_pairs(names)
    ends = pairs[0] if pairs else (1, 2) if is_indented and not names[0] else (0, 1)
    labels = [edge.fields[i] for edge in body for i in ends if i < len(edge.fields)]
    first = [names[i] for i in ends if i < len(names)]
    recurs = not set(first).isdisjoint(labels)
    numeric = _numeric_columns(body)
    if any(map(is_number, first)):  # 0,1,2 of pandas can be told only from words
        return columns.are_placeholders(names) and bool(labels) and not any(map(is_number, labels))
    if any(i < len(names) and names[i] and not is_number(names[i]) for i in numeric):
        return not recurs or bool(pairs) or any(map(columns.is_weight, names[2:]))
    if len(first) < 2 or any(map(is_number, names)):
        return False
    twins = columns.are_twins(*first) or columns.are_placeholders(names)
    if twins and not recurs:
        return _shape(first[0]) not in map(_shape, labels) and bool(body)
    known = sum(map(columns.is_column_name, first))
    if not recurs and (pairs or known == 2 or _ends_in_role(names)):
        return True
    if pairs or (not recurs and body and (known or _stands_out(first, labels))):
        raise Fault(row.position, "header")
    return False


def _widen(header: Row, body: list[Row]) -> list[str]:
    """The names, with an empty one in front if R has left its row names out of the header."""
    names = header.fields
    if any(map(is_number, names)) or {len(row.fields) for row in body} != {len(names) + 1}:
        return names
    return ["", *names] if _has_row_names(header, body) else names


def _has_row_names(header: Row, body: list[Row]) -> bool:
    """Whether it is the first column that lacks a name, and not the last."""
    firsts = [row.fields[0] for row in body]
    if len(set(firsts)) < len(firsts):
        return False
    numeric = _numeric_columns(body)
    for place, name in enumerate(header.fields):
        if columns.is_weight(name) and (place in numeric) != (place + 1 in numeric):
            return place + 1 in numeric
    if firsts == [str(number) for number in range(1, len(body) + 1)]:
        return True
    if all(row.quoted for row in body):
        is_like_an_edge = _shape(header.fields[0]) in map(_shape, firsts)
        ends_differ = len(header.fields) == 2 and (1 in numeric) != (2 in numeric)
        is_header = header.quoted and not is_like_an_edge and not ends_differ
        if is_header or all(map(str.isdecimal, firsts)):
            return True
    # Otherwise the ends must have more labels in common when they are moved one place on.
    pairs = columns.named_pairs(header.fields) or columns.twins(header.fields)
    are_row_numbers = all(map(str.isdecimal, firsts)) and "0" not in firsts
    if not pairs and not (are_row_numbers and len(header.fields) > 1):
        return False
    source, target = pairs[0] if pairs else (0, 1)
    values = [set(column) for column in zip(*(row.fields for row in body), strict=True)]
    stay, moved = (
        len(values[source + i] & values[target + i]) / len(values[source + i] | values[target + i])
        for i in (0, 1)
    )
    if not are_row_numbers:
        return moved > 0 and stay == 0
    # An edge list seldom has so many sources, all different, and a column behind its weights.
    is_spread = (
        len(body) >= 20 and len(values[1]) < len(body) and columns.is_weight(header.fields[-1])
    )
    return (moved > stay and (len(header.fields) > 2 or moved > 2 * stay)) or is_spread


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns that hold numbers, allowing for the odd bad value."""
    width = min(len(rows[0].fields), _JUDGED_COLUMNS) if rows else 0
    counts = [sum(i < len(r.fields) and is_number(r.fields[i]) for r in rows) for i in range(width)]
    return [
        i for i, count in enumerate(counts) if count > 0.9 * len(rows) or count == len(rows) - 1 > 1
    ]


def _shape(label: str) -> str:
    return re.sub(r"\d+|(?<=[_ ])\w$", "0", label)


def _stands_out(first: list[str], labels: list[str]) -> bool:
    """Whether all labels below have a trait that neither field of the first record has."""
    traits: list[Callable[[str], bool]] = [
        lambda label: any(map(str.isdigit, label)),
        str.isupper,
        lambda label: any(mark in label for mark in "@/:"),
    ]
    return len(labels) >= 6 and any(
        all(map(trait, labels)) and not any(map(trait, first)) for trait in traits
    )
