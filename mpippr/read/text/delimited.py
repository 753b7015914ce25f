"""The layout of a delimited text file, from its first records and the user's flags."""

import re
from collections import Counter
from dataclasses import replace
from itertools import dropwhile, pairwise

from mpippr._ext import parse
from mpippr.read import columns
from mpippr.read.columns import Columns
from mpippr.read.doubts.rows import RowSample
from mpippr.read.doubts.table import examine
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault
from mpippr.read.streams import UNIT, Stream
from mpippr.read.text import matrix
from mpippr.read.text.edge_list import Layout, TextFile
from mpippr.read.text.header import commented_names, find_heading
from mpippr.read.text.sample import (
    ARROWS,
    ROWS,
    Row,
    Sample,
    decimal_mark,
    encoded,
    find_delimiter,
    find_long_delimiter,
    has_dictionaries,
    is_number,
    kind_of,
    may_mark_thousands,
)
from mpippr.support.display import counted
from mpippr.support.labels import INTEGER

_KONECT = re.compile(r"%\s*(sym|asym|bip)(\s+\w+)?[\s,;]*", re.IGNORECASE)


def inspect(stream: Stream, sample: Sample, options: ReadOptions) -> TextFile | None:
    """Describe a delimited file, or return None if it holds no record. Raises `Fault`."""
    if len(sample.text) > parse.MAX_LINE and len(sample.text.splitlines()[0]) > parse.MAX_LINE:
        raise Fault(sample.position, "long line")
    declared = sample.take_hint()
    delimiter = options.delimiter or declared
    if stream.separator:
        delimiter = UNIT.decode()
    elif delimiter is None:
        delimiter = find_delimiter(sample, stream.path)
        if sample.text and (mark := find_long_delimiter(sample, delimiter)):
            stream = replace(stream, separator=mark.encode())
            return inspect(stream, Sample.of(stream, options.comments), options)
    dictionaries = has_dictionaries(sample, delimiter)
    rows = sample.rows(delimiter, dictionaries)
    if not rows:
        return None
    is_free = options.format is None and options.header is not False and not any(options.columns)
    table = list(dropwhile(lambda row: len(row.fields) == 1 and not is_number(row.fields[0]), rows))
    if options.format == "matrix" or (is_free and matrix.is_labelled(table)):
        return matrix.describe(stream, sample, delimiter, table or rows, options)
    file = TextFile(stream.path, "", options=options, stream=stream)
    file.layout = Layout(delimiter=delimiter, comments=sample.comments)
    file.drop_negative = options.negative == "drop"
    body = _find_body(file, rows)
    if dictionaries:
        file.layout = replace(file.layout, attribute=_weight_key(file, body))
        file.options = replace(options, weight_column=None)
    names, comment = _column_names(file, sample)
    chosen = _choose_columns(file, names)
    _assign_roles(file, names, chosen, body)
    _describe_values(file, body)
    file.layout = _with_notes(file.layout, body, has_header=bool(file.names))
    _describe_format(file, sample)
    evidence = RowSample(
        file,
        chosen,
        [row.fields[:2] if dictionaries else row.fields for row in body],
        whole=sample.whole and len(rows) < ROWS,
        names=names,
        comment=comment,
        index=[0] if _has_labels_as_row_names(names, body) else [],
        after_gaps=_rows_after_gaps(sample, body),
        place=lambda row: f"{file.name}:{stream.line_at(body[row].position)[0]}",
    )
    examine(evidence)
    return file


def _find_body(file: TextFile, rows: list[Row]) -> list[Row]:
    """The records that are edges. The file gets its header, its width and its start."""
    names, body, skipped = find_heading(rows, file.options)
    width = len(names) if names else max(2, len(body[0].fields), _usual_width(body))
    if width < 2:
        raise file.explain(Fault(rows[skipped].position, "too few fields"))
    start = rows[skipped].end if names else body[0].position
    file.names, file.layout = names, replace(file.layout, start=start, width=width)
    if names and len(names) > len(rows[skipped].fields):
        file.notes.append("the header is one name short, so the first column is R's row names")
    if skipped:
        file.notes.append(f"{counted(skipped, 'title line')} above the table skipped")
    return body


def _column_names(file: TextFile, sample: Sample) -> tuple[list[str] | None, list[str] | None]:
    """The names by which to choose the columns, and the words that a comment has for them."""
    if file.names or file.layout.attribute is not None:
        return file.names, None
    layout = file.layout
    comment, is_header = commented_names(
        sample.preamble, layout.delimiter, layout.width, file.options
    )
    if is_header and file.options.header is not False:
        return comment, comment
    return None, comment


def _choose_columns(file: TextFile, names: list[str] | None) -> Columns:
    chosen = columns.choose(names, file.layout.width, file.options, file.name)
    if not names or file.names or chosen.weight is not None or file.options.unweighted:
        return chosen
    # A comment is only a hint: the third column stays the weight unless it is an id or a time.
    is_free = len(names) > 2 and 2 not in chosen
    is_weight = is_free and not columns.is_time(names[2]) and "id" not in columns.words(names[2])
    return chosen._replace(weight=2) if is_weight else chosen


def _assign_roles(
    file: TextFile, names: list[str] | None, chosen: Columns, body: list[Row]
) -> None:
    """Put the chosen columns into the layout, and into the account of the file."""
    layout = file.layout
    shown = [(names[i] if names else "") or f"column {i + 1}" for i in range(layout.width)]
    if layout.attribute and layout.width > 2:
        shown[2] = f"attribute {layout.attribute}"
    file.layout = replace(
        layout,
        **chosen._asdict(),
        direction=columns.assign(file, shown, chosen, [row.fields for row in body]),
        header=tuple(encoded(file.names[i]) for i in chosen if i is not None) if file.names else (),
    )


def _describe_values(file: TextFile, body: list[Row]) -> None:
    """Find the decimal mark of the weights, and the kind of the labels."""
    layout = file.layout
    weights = _column(body, layout.weight)
    decimal = file.options.decimal or ("." if layout.attribute else decimal_mark(weights))
    file.layout = replace(
        layout,
        decimal=decimal,
        doubts_points=may_mark_thousands(weights, layout.delimiter, decimal),
    )
    if decimal == ",":
        file.notes.append("weights have decimal commas")
    # A few words among numbers may be missing values, which the parser is to judge.
    kinds = set(map(kind_of, _column(body, layout.source) + _column(body, layout.target)))
    file.kind = kinds.pop() if len(kinds) == 1 else INTEGER


def _has_labels_as_row_names(names: list[str] | None, body: list[Row]) -> bool:
    """Whether a first column without a name may hold more than the numbers of the rows."""
    if not names or not columns.is_unnamed(names[0]):
        return False
    lacks_an_end = len(columns.plain(names, range(1, len(names)))) < 2
    return lacks_an_end or not all(map(is_number, _column(body, 0)))


def _describe_format(file: TextFile, sample: Sample) -> None:
    """Name the format, and take what it says about the direction of the edges."""
    file.format = f"{file.delimiter_name}-separated text"
    if file.names:
        file.format += " with a header"
    sample.tell_direction(file)
    if file.stream.separator.decode() in ARROWS:
        file.states_direction = True
    if konect := _KONECT.fullmatch(sample.preamble[0] if sample.preamble else ""):
        kind = konect[1].lower()
        file.format = f"KONECT ({kind}), {file.format}"
        file.undirected, file.bipartite, file.states_direction = kind == "sym", kind == "bip", True


def _rows_after_gaps(sample: Sample, body: list[Row]) -> list[int]:
    """The records that follow a comment or a blank line."""
    gaps = [
        sample.text[above.end - sample.position : below.position - sample.position]
        for above, below in pairwise(body)
    ]
    return [row for row, gap in enumerate(gaps, 1) if gap not in (b"", b"\n")]


def _usual_width(rows: list[Row]) -> int:
    """That of most records, so that a short first one is blamed and not the second."""
    width, count = Counter(len(row.fields) for row in rows).most_common(1)[0]
    return width if 2 * count > len(rows) else 0


def _column(rows: list[Row], place: int | None) -> list[str]:
    return [row.fields[place] for row in rows if place is not None and place < len(row.fields)]


def _weight_key(file: TextFile, body: list[Row]) -> str:
    keys = sorted({key for text in _column(body, 2) for key in re.findall(r"'([^']*)': ", text)})
    if file.options.weight_column in (None, 3, "3"):
        found = (
            [] if file.options.unweighted else columns.weights(keys, range(len(keys)), file.name)
        )
        key = keys[found[0]] if found else "weight"
    else:
        key = keys[
            columns.find("--weight-column", file.options.weight_column, keys, 0, file.name) or 0
        ]
    file.unused += [f"attribute {other}" for other in keys if other != key]
    return key


def _with_notes(layout: Layout, body: list[Row], has_header: bool) -> Layout:
    """The layout, with notes of any length behind the last column of numbers."""
    if layout.attribute is not None or layout.direction is not None or not body:
        return layout
    last_end = max(layout.source, layout.target)
    first = 1 + max(last_end, layout.weight or 0)
    lacks_a_name = has_header and all(len(row.fields) == layout.width + 1 for row in body)
    if lacks_a_name and (layout.weight is None or _is_numeric(body, first)):
        return layout  # the column without a name may be the first, and not a note
    while first < layout.width and _is_numeric(body, first):
        first += 1
    if first == last_end + 1:
        return layout  # there is no weight
    return replace(layout, notes=first, numeric_notes=_are_usual(layout, body, first))


def _are_usual(layout: Layout, body: list[Row], first: int) -> bool:
    """Whether so many records have notes that those of numbers alone are no accident either.

    Records of whole numbers may be an adjacency list, and a comma may be a decimal mark.
    """
    if layout.delimiter == "," or not _is_numeric(body, first - 1):
        return False
    if all(field.isdecimal() for row in body for field in row.fields[: first + 1]):
        return False
    commonest = Counter(len(row.fields) for row in body).most_common(1)[0][1]
    return len(body) - commonest >= max(2, len(body) / 10)


def _is_numeric(body: list[Row], place: int) -> bool:
    return all(place < len(row.fields) and is_number(row.fields[place]) for row in body)
