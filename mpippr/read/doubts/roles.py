"""Evidence that a column has been given the wrong role."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import combinations, islice
from operator import attrgetter

from mpippr.read import columns
from mpippr.read.doubts.rows import ROWS, SEEN_COLUMNS, Found, Profile, RowSample, number
from mpippr.read.parts import quoted

_CATEGORY = {"relation", "relationship", "rel", "predicate", "interaction", "edgetype", "type"}
_CATEGORY |= {"label", "kind", "class", "category", "layer", "group", "color", "sign"}


def wrong_end(sample: RowSample) -> Found:
    """An end that was taken by its place is unlike the other, and another column is like it."""
    chosen, options = sample.chosen, sample.part.options
    if sample.ends_are_named:
        return None
    for role, odd, kept, flag in (
        ("target", chosen.target, chosen.source, options.target_column),
        ("source", chosen.source, chosen.target, options.source_column),
    ):
        if flag is not None or min(sample.widths) <= max(odd, kept):
            continue
        for other in sample.others:
            if what := _unlike(sample, odd, kept, other):
                found = {"role": role, "odd": sample.shown(odd), "what": what}
                return found | _choices(sample, *sorted((kept, other)))
    return None


def _unlike(sample: RowSample, *places: int) -> str | None:
    """What the first of three columns looks like, if the other two look like the ends."""
    odd, kept, other = (sample[place] for place in places)
    if kept.sort != other.sort or kept.sort not in ("integer", "word") or other.is_time:
        return None
    if odd.is_time and not kept.is_time and not odd.likeness(kept):
        return "times" if kept.sort == "word" or max(kept.distinct) < 10**8 else None
    if odd.sort == "fraction":
        return "weights"
    # Counts and ratings meet low ids by chance, but then some equal the id beside them.
    loops = sum(a == b for a, b in zip(kept.values, other.values, strict=True))
    if loops > len(odd.values) * (0.5 if kept.sort == "word" or len(odd.distinct) == 1 else 0.05):
        return None
    if min(places[1:]) < places[0] < max(places[1:]):
        is_relation = _is_relation(odd, kept, other, unnamed=sample.titles is None)
        return "a relation" if is_relation and not sample.part.options.bipartite else None
    return _prefix(odd, kept, other)


def _is_relation(odd: Profile, kept: Profile, other: Profile, unnamed: bool) -> bool:
    rows, few, many = len(odd.values), len(odd.distinct), len(other.distinct)
    likeness, is_apart = kept.likeness(other), not odd.likeness(kept) and not odd.likeness(other)
    if kept.sort == "word":
        return is_apart and likeness > 0
    if odd.sort == "word":
        return few <= many and (likeness >= 0.3 or (unnamed and 10 * few <= rows < 4 * many))
    if is_apart and likeness >= 0.4 and few <= many and not other.is_small:
        return True
    # Numbered relations are few and low beside the ids on both sides.
    high, low = sorted((max(kept.distinct), max(other.distinct)), reverse=True)
    is_low = odd.sort == "integer" and 10 * max(odd.distinct) < low and high < 2 * low
    return is_low and rows >= 20 and 2 * few <= many


def _prefix(odd: Profile, kept: Profile, other: Profile) -> str | None:
    """What a column before the likely ends holds."""
    rows, likeness = len(odd.values), kept.likeness(other)
    what = "an id for each edge" if len(odd.distinct) == rows else "a time or a type"
    if not odd.likeness(kept) and not odd.likeness(other):
        if kept.sort == "word":
            return what if likeness > 0 else None
        is_plain = len(odd.distinct) == 1 or odd.counts_up or not other.is_small
        if likeness >= (0.4 if is_plain else 0.75) and (is_plain or rows > 2):
            return what
    if odd.counts_up and rows >= 20 and odd.likeness(kept) < 0.6:
        is_spread = kept.sort == "word" or max(other.distinct) >= max(kept.distinct) / 2
        if likeness >= 0.5 or (is_spread and len(other.distinct) > rows / 3 >= 30):
            return what
    return None


def wrong_pair(sample: RowSample) -> Found:
    """Of many columns, the two that were taken by their place have nothing in common."""
    source, target, _ = sample.chosen
    if sample.ends_are_named or not sample.others or sample[source].likeness(sample[target]):
        return None
    titles = sample.titles or [""] * max(sample.widths)
    pairs = [
        (a, b)
        for a, b in combinations(sample.others, 2)
        if columns.are_twins(titles[a], titles[b], ("xy", "uv", "ij"))
        or sample[source].sort == sample[target].sort == "date"
        or (_are_ids(sample[a]) and sample[a].likeness(sample[b]) >= 0.5)
    ]
    if not pairs:
        return None
    ends = f"{sample.shown(source)} and {sample.shown(target)}"
    return {"ends": ends} | _choices(sample, *pairs[0])


def times_as_ends(sample: RowSample) -> Found:
    """The ends are named like `start` and `end` and hold times, and two other columns ids."""
    if not sample.titles or not sample.ends_are_named:
        return None
    start, end = (sample[place] for place in sample.chosen[:2])
    ids = [i for i in sample.others if sample[i].sort in ("integer", "word")]
    ids = [i for i in ids if not sample[i].is_time and not columns.is_row_id(sample.titles[i])]
    if len(ids) < 2:
        return None
    are_alike = sample[ids[0]].likeness(sample[ids[1]]) > 0 and not sample[ids[0]].is_small
    spans = zip(start.numbers, end.numbers, strict=False)
    is_ordered = start.is_numeric and end.is_numeric and all(a <= b for a, b in spans)
    if columns.is_span(*(sample.titles[place] for place in sample.chosen[:2])):
        fits = start.sort != "word" and (is_ordered or are_alike)
    else:  # such as `from` and `to`
        fits = is_ordered and (start.are_years or (are_alike and ids[1] < sample.chosen.source))
    if not fits and start.sort != "date":
        return None
    ends = " and ".join(map(sample.shown, sample.chosen[:2]))
    return {"ends": ends} | _choices(sample, *ids[:2])


def _are_ids(column: Profile) -> bool:
    is_label = column.sort in ("integer", "word") and not column.is_time
    return is_label and len(column.distinct) > 2 and not column.is_small


def _choices(sample: RowSample, source: int, target: int) -> dict[str, str]:
    """The flags for other ends, and those that keep the present ones."""
    flags = "--source-column {} --target-column {}"
    instead, after = flags.format(source + 1, target + 1), max(source, target) + 1
    weight = ""
    may_weigh = (
        not sample.titles and not sample.part.options.unweighted and after < min(sample.widths)
    )
    if may_weigh and sample[after].is_numeric and not sample[after].is_time:
        weight = f" (and --weight-column {after + 1}, if that is the weight)"
    return {
        "better": f"from {sample.shown(source)} to {sample.shown(target)}",
        "instead": instead + weight,
        "keep": flags.format(*(end + 1 for end in sample.chosen[:2])),
    }


def unused_index(sample: RowSample) -> Found:
    """An index or R's row names hold labels, and the ends were taken by their place."""
    if not sample.titles or sample.ends_are_named:
        return None
    for place in sample.index:
        name = sample.titles[place]
        is_row_id = columns.is_row_id(name) and len(sample[place].distinct) == len(sample.rows)
        if columns.is_unnamed(name):  # it names edges if only the chosen ends share labels
            source, target = (sample[end] for end in sample.chosen[:2])
            is_row_id = source.likeness(target) > sample[place].likeness(source)
        if place not in sample.chosen and columns.plain([name], [0]) and not is_row_id:
            after = place + 1 if place + 1 in sample.index else sample.chosen.source
            return {"index": sample.shown(place)} | _choices(sample, place, after)
    return None


def worded_weights(sample: RowSample) -> Found:
    """The column that is the weight by its place holds no number."""
    weight = sample.chosen.weight
    if weight is None or sample.titles or sample.comment or min(sample.widths) <= weight:
        return None
    if any(
        re.search(r"^[-+]?[.,]?\d|^(?i:nan|na|inf|none)$|^$", str(v)) for v in sample[weight].values
    ):
        return None
    return {"row": 0, "column": sample.shown(weight), "number": weight + 1}


def no_weights(sample: RowSample) -> Found:
    """The column that is the weight by its place holds times, or a comment calls it otherwise."""
    weight = sample.chosen.weight
    if weight is None or (sample.part.names and sample.titles) or not sample[weight].values:
        return None
    column, found = sample[weight], {"column": sample.shown(weight), "number": weight + 1}
    names = sample.titles or sample.comment
    name = names[weight] if names else ""
    if columns.is_weight(name) or columns.is_measure(name):
        return None
    is_header = sample.titles or all(map(columns.may_name_an_end, (names or ())[:2]))
    is_other = columns.is_time(name) or _CATEGORY & set(columns.words(name))
    if is_other or (is_header and len(name) > 1):
        return found | {"why": f"the comment above calls it {quoted(name)}"}
    if column.is_time or column.are_years:
        return found | {"why": "its values look like times"}
    return None


def unused_number(sample: RowSample) -> Found:
    """No column is the weight, and just one holds numbers that are not ids, times or types."""
    if not sample.titles or sample.chosen.weight is not None:
        return None
    named = enumerate(sample.titles[:SEEN_COLUMNS])
    found = [i for i, name in named if i not in sample.chosen and _may_be_weights(name, sample[i])]
    found = [i for i in found if i > 0 or not sample[i].counts_up]  # the numbers of the rows
    if len(found) != 1 or (sample.whole and sample[found[0]].distinct == {1}):
        return None
    return {"column": sample.shown(found[0]), "flag": found[0] + 1}


def unused_attribute(values: Mapping[str, Iterable[str]]) -> Found:
    """The same for the attributes of edges."""
    tops = {name: Profile.of(list(islice(some, ROWS))) for name, some in values.items()}
    found = [quoted(name) for name in tops if _may_be_weights(name, tops[name])]
    return {"column": f"the attribute {found[0]}", "flag": found[0]} if len(found) == 1 else None


def _may_be_weights(name: str, column: Profile) -> bool:
    """Whether a column holds mostly numbers, and nothing says that they are ids, times or types."""
    if column.is_time or columns.is_time(name) or columns.is_id(name) or columns.is_unnamed(name):
        return False
    numbers = sum(number(str(value)) is not None for value in column.values)
    return 2 * numbers > len(column.values) and _CATEGORY.isdisjoint(columns.words(name))


def numbers_as_names(sample: RowSample) -> Found:
    """A column flag is a number, and another column has that number for its name."""
    names = list(sample.names or ())
    flags = dict(zip(("source", "target", "weight"), sample.part.options.columns, strict=True))
    numbers = {role: str(flag) for role, flag in flags.items() if str(flag).isdecimal()}
    if not set(numbers.values()) <= set(names):
        return None  # so they count from 1
    for role, text in numbers.items():
        if names.index(text) != (taken := getattr(sample.chosen, role)):
            found = {"flag": f"--{role}-column", "number": text, "taken": quoted(names[taken])}
            return found | {"meant": names.index(text) + 1}
    return None


def two_kinds_of_id(sample: RowSample) -> Found:
    """The ends are named as two kinds of vertex, and share ids."""
    names = [sample.titles[end] for end in sample.chosen[:2]] if sample.titles else []
    if not names or sample.part.bipartite or not columns.have_own_ids(*names):
        return None
    source, target = (sample[end] for end in sample.chosen[:2])
    found = {"source": quoted(names[0]), "target": quoted(names[1])}
    return found if source.likeness(target) else found | {"only_if": attrgetter("ids_overlap")}


def header_as_edge(sample: RowSample) -> Found:
    """The first edge joins two plain words that do not come again, and no other edge does."""
    if sample.names or not sample.place or min(sample.widths) <= max(sample.chosen[:2]):
        return None
    first, *below = ([row[end] for end in sample.chosen[:2]] for row in sample.rows)
    word = re.compile("[A-Z][a-z]{2,}" if len(below) >= 20 and first[0].istitle() else "[a-z]{3,}")
    if not below or not all(map(word.fullmatch, first)):
        return None
    if any(set(first) & set(ends) or all(map(word.fullmatch, ends)) for ends in below):
        return None
    return {"row": 0, "source": quoted(first[0]), "target": quoted(first[1])}


def role_in_folder(sample: RowSample) -> Found:
    """Text lies in a folder such as `weight=2`, which only Parquet takes a column from."""
    folder = os.path.basename(os.path.dirname(sample.part.name))
    key, equals, _ = folder.partition("=")
    if sample.place and equals:
        is_end = columns.is_column_name(key) and not sample.ends_are_named
        if is_end or (columns.is_weight(key) and sample.chosen.weight is None):
            return {"folder": quoted(folder)}
    return None
