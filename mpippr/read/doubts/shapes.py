"""Evidence that the rows are not one edge each."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import chain
from numbers import Real

from mpippr._ext import parse
from mpippr.read import columns
from mpippr.read.doubts.rows import SEEN_COLUMNS, Found, Profile, RowSample, number, whole_number
from mpippr.read.parts import Totals, quoted

_FEW = 20
_OPENING, _CLOSING = "([{<", ")]}>"
_IN_BRACKETS = re.compile(r"[(\[{<]+[^()\[\]{}<>]*[)\]}>]+")
_STRIP = 'Remove them: tr -d "()[]{}<>\'" < FILE | mpippr run -'
_LIST_MARKS = re.compile(r"(?:[\s,;|\[\](){}'\"]|:\s|[-=]>)+")


def brackets(sample: RowSample) -> Found:
    """`(1,2)`: the first field opens a bracket that a later one closes."""

    def is_cut(row: list[str]) -> bool:
        depths = [sum(map(f.count, _OPENING)) - sum(map(f.count, _CLOSING)) for f in row]
        return depths[0] > 0 and min(depths) < 0

    if sample.place and 2 * sum(map(is_cut, sample.rows)) > len(sample.rows):
        is_simple = all(_IN_BRACKETS.fullmatch(" ".join(row)) for row in sample.rows)
        remedy = _STRIP if is_simple else "Write one edge a line, with tabs between its fields."
        return {"row": 0, "label": quoted(sample.rows[0][0]), "remedy": remedy}
    return None


def count_line(sample: RowSample) -> Found:
    """The first line holds the numbers of vertices and edges."""
    counts, body = _integers(sample.rows[0]), sample.rows[1:]
    if sample.part.names or not sample.place or not 0 < len(counts) <= 3 or not body:
        return None
    found = {"row": 0, "line": quoted(" ".join(sample.rows[0]))}
    if len(counts) == 1:
        return found if len(set(sample.widths[2:])) == 1 and sample.widths[-1] > 1 else None
    if len(set(sample.widths[1:])) > 1:
        return None
    ends = [field for row in body for field in row[:2]]
    ids, labels = _integers(ends), len(set(ends))
    highest, readings = max(ids, default=labels), [(counts[0], counts[1]), (counts[1], counts[0])]
    if len(counts) == 3:  # as in Matrix Market, or with a flag behind
        del readings[1]
        size = [max(ids[side::2], default=0) for side in (0, 1)]
        if counts[0] == counts[1] or counts[:2] == size or counts[2] >= _FEW:
            readings.append((max(counts[:2]), counts[2]))
    elif counts[0] <= highest:
        del readings[1]
    readings = [(n, m) for n, m in readings if n >= highest and (n >= labels or len(counts) == 3)]
    if len(counts) != sample.widths[1] or not ids:  # it is no edge, whatever it is
        fits = any(not sample.whole or len(body) in (m, 2 * m) for _, m in readings)
        return found if fits else None
    # In a few lines, or at the start of a path, an edge holds such numbers by chance.
    if [row[0] for row in body[:2]] == [row[1] for row in sample.rows[:2]]:
        readings = [(n, m) for n, m in readings if abs(n - m) != 1]
    edges = [m for n, m in readings if m >= _FEW or (m >= 3 and n <= 2 * labels)]
    return found | {"only_if": partial(_has_edges, edges + [2 * m for m in edges if m >= _FEW])}


def _has_edges(counts: list[int], totals: Totals) -> bool:
    return totals.edges - 1 in counts


def matrix(sample: RowSample) -> Found:
    """A square of numbers, or a wide table of mostly zeros, perhaps with labels around it."""
    rows, width = sample.rows, sample.widths[0]
    if sample.ends_are_named:
        return None
    if _has_labels_around(sample):
        return {"more": ""}
    if len(set(sample.widths)) > 1:
        return None
    labelled = sample[0].sort == "word" or (sample.names is not None and not sample.names[0])
    if labelled and len(sample[0].distinct) < len(rows):
        return None
    start = 1 if labelled else 0
    cells = [[number(field) for field in row[start:][:40]] for row in rows[:40]]
    values, width = list(chain.from_iterable(cells)), width - start
    if len(rows) < 2 or None in values or width < 2:
        return None
    if (
        labelled
        and (len(rows) > 2 or (sample.titles and width > 2))
        and _are_counts(sample, set(values))
    ):
        return {"more": "" if len(rows) == width and not sample.titles else " --bipartite"}
    if width == 2:
        return None
    zeros = values.count(0) / len(values)
    fractions = all(any((row[end] or 0) % 1 for row in cells) for end in (0, 1))
    is_square = len(rows) == width if sample.whole else len(rows) <= width
    if is_square:
        size = range(len(cells))
        hollow = not any(cells[i][i] for i in size)
        mirrored = all(cells[i][j] == cells[j][i] for i in size for j in range(i))
        if width == 3:  # as three weighted edges are
            fits = hollow or fractions or (zeros > 0.3 and set(values) <= {0, 1})
            fits &= fractions or any(row[2] == 0 for row in cells)
        else:
            fits = hollow or mirrored or fractions or zeros >= 0.4 or width > 8
        return {"more": ""} if fits else None
    if (zeros >= 0.4 and (width > 4 or labelled)) or (width > 3 and set(values) <= {0, 1}):
        return {"more": " --bipartite"}
    return None


def _are_counts(sample: RowSample, values: set[float | None]) -> bool:
    """Whether the numbers beside a column of labels are all one thing, and not ids and weights."""
    names, width = (sample.titles or ())[1:], sample.widths[0] - 1
    if sample.titles and values == {0, 1}:
        return True
    roles = (columns.is_id, columns.is_column_name, columns.is_weight, columns.is_time)
    has_roles = any(is_role(name) for name in names if len(name) > 1 for is_role in roles)
    if has_roles or any(sample[i + 1].is_time for i in range(width)[:SEEN_COLUMNS]):
        return False
    return sample[0].sort == "word" and (width > 2 or bool(names))


def _has_labels_around(sample: RowSample) -> bool:
    """Whether one of the top rows names most of the rows, which hold mostly numbers."""
    if sample.row_labels and sample.titles:
        return set(sample.row_labels) <= set(sample.titles)
    cells = [field for row in sample.rows[-20:] for field in row[1:20]]
    if 2 * sum(number(cell) is not None for cell in cells) <= len(cells):
        return False
    for head in [sample.names or (), *sample.rows[:5]]:
        words = {name for name in head[1:] if number(name) is None}
        if len(words & sample[0].distinct) >= max(2, min(len(head), len(sample.rows)) / 2):
            return True
    return False


def long_rows(sample: RowSample) -> Found:
    """A row of sources above a row of targets."""
    rows, width = sample.rows, sample.widths[0]
    is_short = len(rows) in (2, 3) if sample.whole else len(rows) < 3 and width > parse.MAX_WIDTH
    if sample.titles or not is_short or len(set(sample.widths)) > 1:
        return None
    upper, lower = (Profile.of(row[:SEEN_COLUMNS]) for row in (rows[0], rows[:2][-1]))
    if not upper.sort == lower.sort in ("integer", "word"):
        return None
    if upper.sort == "word" and any(isinstance(v, int) or number(v) for v in upper.values):
        return None
    likeness = upper.likeness(lower)
    if width > 8 or len(rows) == 3:
        fits = width > 8 or (width > 4 and likeness >= 0.7)
    elif width == 3:  # two weighted edges, but for a weight of zero
        fits = likeness == 1 and 0 in (upper.values[2], lower.values[2])
    else:
        are_loops = upper.values[2:] == lower.values[2:]
        are_ids = upper.sort == "integer" and max(upper.distinct) < 10**8
        fits = not are_loops and (
            (likeness >= 0.5 and are_ids) or (width > 4 and (are_ids or likeness >= 0.5))
        )
    if min(upper.values.count(0), lower.values.count(0)) > len(upper.values) / 2:
        return None  # two rows of a matrix
    return {"width": width} if fits else None


def listed_targets(sample: RowSample) -> Found:
    """`1<TAB>2,3` or `1: 2`: one field holds several labels, or a mark behind the source."""
    source, target = (sample[end] for end in sample.chosen[:2])
    if not sample.place or not source.values:
        return None
    if all(str(value).endswith(":") for value in source.values) and not any(
        str(value).endswith(":") for value in target.values
    ):
        return {"row": 0, "field": quoted(source.values[0])}
    for column, other in ((target, source), (source, target)):
        lists = [
            (row, [piece for piece in _LIST_MARKS.split(value) if piece])
            for row, value in enumerate(column.values)
            if isinstance(value, str)
            and _LIST_MARKS.search(value)
            and value not in other.distinct
            and value.strip() == value
        ]
        pieces = [piece for _, some in lists for piece in some]
        if not pieces or len(source.distinct) < len(source.values):
            continue
        if other.sort == "integer":
            fits = all(piece.isdecimal() for piece in pieces)
        else:
            known = other.distinct | column.distinct
            fits = 2 * sum(piece in known for piece in pieces) > len(pieces)
            fits |= (
                len(lists) >= 20
                and len({len(some) for _, some in lists}) > 4
                and _alike(pieces, other)
            )
        if fits:
            return {"row": lists[0][0], "field": quoted(column.values[lists[0][0]])}
    return None


def _alike(pieces: list[str], sources: Profile) -> bool:
    """Whether all are ids of one pattern, as `u17` and `u230` are."""
    return len({re.sub(r"\d+", "0", str(text)) for text in [*pieces, *sources.values]}) == 1


def adjacency(sample: RowSample) -> Found:
    """No source repeats, and the further fields look like more targets."""
    rows, widths, source = sample.rows, set(sample.widths), sample[0]
    if not sample.place or sample.ends_are_named or max(widths) < (3 if len(rows) > 2 else 6):
        return None
    extra = Profile.of([field for row in rows for field in row[2:22]])
    if len(source.distinct) < len(rows) or extra.sort != source.sort or extra.is_time:
        return None
    if source.sort == "word" and sample[2].is_numeric:
        return None  # weights, with notes behind them
    known = len(extra.distinct & (source.distinct | sample[1].distinct)) / len(extra.distinct)
    is_simple = all(len(set(row)) == len(row) for row in rows)
    if len(rows) < 3:
        fits = not sample.titles and source.sort == "integer"
    elif len(widths) > 1:
        fits = len(widths) > 3 or (known >= 0.5 and (len(widths) > 2 or is_simple))
    elif sample.titles or min(widths) < (4 if source.sort == "integer" else 3):
        fits = False
    else:
        fits = is_simple and (
            known == 1 or (len(rows) >= 20 and source.counts_up and min(widths) > 4)
        )
    longest = sample.widths.index(max(widths))
    return {"row": longest, "width": max(widths)} if fits else None


def short_header(sample: RowSample) -> Found:
    """Every row has one field more than the header, and the first fields are all different."""
    names = sample.part.names
    if (
        not names
        or set(sample.widths) != {len(names) + 1}
        or len(sample[0].distinct) < len(sample.rows)
    ):
        return None
    return {"row": 0} if sample[len(names)].is_numeric else None


def vertex_section(sample: RowSample) -> Found:
    """Each of the first rows names a vertex, and the rows after a gap join these."""
    rows = sample.rows
    for row in sample.after_gaps:
        ids, below = {above[0] for above in rows[:row]}, rows[row:]
        labels = {above[1] for above in rows[:row] if len(above) > 1}
        if len(ids) < max(row, 2) or ids & labels or any(set(edge[:2]) - ids for edge in below):
            continue
        is_clear = sample[0].sort == "integer" or (row > 2 and len(below) > 1)
        if is_clear and not any(map(str.isdecimal, labels)):
            return {"row": 0, "count": row}
    return None


def vertex_table(sample: RowSample) -> Found:
    """The ends are named like `id` and `label`, and no id repeats."""
    if not sample.titles or len(sample[sample.chosen.source].distinct) < len(sample.rows):
        return None
    first, second = ("".join(columns.words(sample.titles[end])) for end in sample.chosen[:2])
    if re.fullmatch("(node|vertex)(id)?|id|name", first) and re.fullmatch(
        "(node|vertex)?(name|label|title|group|class|category)", second
    ):
        return {"columns": columns.listed(sample.titles)}
    return None


def pairs_as_sources(sources: Sequence[object], targets: Sequence[object]) -> Found:
    """In (sources, targets), the sources are pairs and the targets are numbers."""
    are_pairs = all(isinstance(item, tuple) and len(item) == 2 for item in sources[:_FEW])
    are_numbers = all(isinstance(item, Real) for item in targets[:_FEW])
    return {"pair": sources[0]} if len(sources) and are_pairs and are_numbers else None


def _integers(fields: list[str]) -> list[int]:
    """The values, if all are whole numbers."""
    values = [value for value in map(whole_number, fields) if value is not None]
    return values if len(values) == len(fields) else []
