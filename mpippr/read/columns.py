"""Which column is the source, the target and the weight, by flags, names or place."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mpippr.read.options import ReadOptions
from mpippr.read.parts import Part
from mpippr.support.errors import InputError

_SOURCE = {"source", "src", "from", "origin", "orig", "start", "sender", "quelle", "von"}
_TARGET = {"target", "tgt", "trg", "dst", "dest", "destination", "to", "end", "ziel", "nach"}
_TARGET |= {"receiver", "recipient"}
_USERS = {"user", "customer"}
_ITEMS = {"item", "movie", "product", "book", "song", "track", "business"}
_PAIRS = [
    (_USERS, _ITEMS),
    ({"follower"}, {"followee", "followed", "following"}),
    ({"citing"}, {"cited"}),
    ({"parent"}, {"child"}),
    ({"head"}, {"tail"}),
    ({"subject"}, {"object"}),
    ({"caller"}, {"callee"}),
    ({"left"}, {"right"}),
    ({"row"}, {"col", "column"}),
]
_FILLER = {"id", "ids", "node", "vertex", "name", "label", "index", "idx"}
_ENTITY = _FILLER | {"person", "friend", "neighbor", "neighbour", "author", "gene", "protein"}
_WEIGHT = {"weight", "weights", "edgeweight", "wt", "w", "gewicht"}
_AMOUNT = {"count", "counts", "value", "rating", "score"}
_MEASURE = {"strength", "amount", "capacity", "cost", "distance", "dist", "length", "flow", "sim"}
_MEASURE |= {"frequency", "freq", "probability", "prob", "similarity", "volume", "confidence"}
_MEASURE |= {"n", "num", "number", "total", "multiplicity", "val", "data", "duration", "p"}
_MEASURE |= {"weight", "weights", "count", "counts", "value", "score", "rating", "rate"}
_ID = {"id", "ids", "index", "idx", "key"}
_TIME = {"time", "timestamp", "date", "datetime", "ts", "unixts", "year", "epoch", "at", "since"}
# Neo4j, Neptune and RecBole put a role or a type behind a name.
_ROLE = re.compile(r".*:(?=(?:START|END)_ID\b)")
_ID_SPACE = re.compile(r":(?:START|END)_ID\s*\((.+)\)")
_TYPE = re.compile(r":(?:token|float|double|int|long|short|byte|string|boolean)(?:_seq)?$", re.I)
_PLACEHOLDER = re.compile(r"((?:v|x|_c|col|column|field|f|var)?[ _]?)([01])", re.IGNORECASE)
_LONGEST_NAME = _MOST_NAMES = 200  # that are looked at


class Columns(NamedTuple):
    """Places of columns, from 0."""

    source: int
    target: int
    weight: int | None


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    name = _TYPE.sub("", _ROLE.sub("", name))
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.lower()))


def words(name: str) -> list[str]:
    """`FromNodeId` is from, node, id. A unit in brackets, or a type, is left out."""
    return list(_words(name[:_LONGEST_NAME]))


def _core(name: str) -> str:
    """A name without words such as `id` and `node`."""
    joined, filler = "".join(words(name)), "|".join(_FILLER)
    return re.sub(f"^(?:{filler})*|(?:{filler})*$", "", joined) or joined


def is_weight(name: str) -> bool:
    """Whether a column of this name holds weights."""
    parts = words(name)
    return "".join(parts) in _WEIGHT | _AMOUNT or parts[-1:] in (["score"], ["weight"])


def is_measure(name: str) -> bool:
    """Whether a column of this name holds amounts, which may or may not be weights."""
    return not _MEASURE.isdisjoint(words(name))


def is_time(name: str) -> bool:
    """Whether a column of this name holds times."""
    return not _TIME.isdisjoint(words(name))


def is_unnamed(name: str) -> bool:
    """Whether a heading is empty, or is what pandas and R's readr put in place of an empty one."""
    return bool(re.fullmatch(r"|Unnamed: \d+|__.*__|\.\.\.1", name))


def is_id(name: str) -> bool:
    """Whether a column of this name holds ids."""
    return not _ID.isdisjoint(words(name)) or is_row_id(name)


def is_row_id(name: str) -> bool:
    """Whether a column of this name numbers the rows."""
    return _core(name) in ("id", "index", "edge")


def is_column_name(name: str) -> bool:
    """Whether a field is a word that people use for the vertices of an edge."""
    core = _core(name)
    return core in _SOURCE | _TARGET | _ENTITY or any(core in a | b for a, b in _PAIRS)


def may_name_an_end(word: str) -> bool:
    """Whether a word in a comment is like `src`, `node` or `u`."""
    return len(word) == 1 or is_column_name(word)


def are_plain_ends(source: str, target: str) -> bool:
    """Whether two names say source and target, and nothing of what the vertices are."""
    return _core(source) in _SOURCE and _core(target) in _TARGET


def have_own_ids(first: str, second: str) -> bool:
    """Whether two names are sure to be of two kinds of vertex, as Neo4j's id spaces are."""
    spaces = {found[1] for found in map(_ID_SPACE.search, (first, second)) if found}
    cores = {_core(first), _core(second)}
    return len(spaces) == 2 or bool(cores & _USERS and cores & _ITEMS)


def are_different_things(first: str, second: str) -> bool:
    """Whether two names are like plant and insect, and not two roles of one kind of vertex."""
    if have_own_ids(first, second):
        return True
    if named_pairs([first, second]) or twins([first, second]):
        return False
    stems = {_core(name).strip("0123456789") for name in (first, second)}
    are_words = len(stems) == 2 and min(map(len, stems)) > 1
    return are_words and not (is_column_name(first) and is_column_name(second))


def are_placeholders(names: Sequence[str]) -> bool:
    """Whether the names only count the columns, as V1 V2 V3, _c0 _c1 or 0 1 2 do."""
    names = [name for name in names if name]
    first = _PLACEHOLDER.fullmatch(names[0]) if len(names) > 1 else None
    return bool(first and names == [f"{first[1]}{int(first[2]) + i}" for i in range(len(names))])


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns whose names say source and target, of the surest kind there is."""
    usable = [i for i, name in enumerate(names[:_MOST_NAMES]) if name and not is_time(name)]
    whole = {i: "".join(words(names[i])) for i in usable}
    core = {i: _core(names[i]) for i in usable}
    split = {i: words(names[i]) or [""] for i in usable}
    tests = [
        lambda a, b: whole[a] in _SOURCE and whole[b] in _TARGET,
        lambda a, b: core[a] in _SOURCE and core[b] in _TARGET,
        lambda a, b: any(core[a] in first and core[b] in second for first, second in _PAIRS),
        lambda a, b: (
            split[a][0] in _SOURCE and split[b][0] in _TARGET and split[a][1:] == split[b][1:]
        ),
    ]
    spans: list[
        tuple[int, int]
    ] = []  # `start` and `end` may be times, so any other pair comes first
    for test in tests:
        pairs = [(a, b) for a in usable for b in usable if test(a, b)]
        if sure := [(a, b) for a, b in pairs if not is_span(names[a], names[b])]:
            return sure
        spans = spans or pairs
    vertices = [i for i in usable if not _ENTITY.isdisjoint(split[i])]  # such as node1 and node2
    return (spans and twins(names, [i for i in vertices if i < min(spans[0])])[:1]) or spans


def is_span(source: str, target: str) -> bool:
    """Whether either of two names is `start` or `end`, and no `id` or `node` says of what."""
    parts = [words(source), words(target)]
    return any(p[:1] in (["start"], ["end"]) and _FILLER.isdisjoint(p) for p in parts)


def are_twins(first: str, second: str, marks: Sequence[str] = ("12", "ab", "01")) -> bool:
    """Whether two names differ only in a pair of `marks`, as protein1 and protein2 do."""
    a, b = words(first), words(second)
    differing = [pair for pair in zip(a, b, strict=False) if pair[0] != pair[1]]
    return len(a) == len(b) > 1 and any(differing == [tuple(pair)] for pair in marks)


def twins(names: Sequence[str], among: Sequence[int] | None = None) -> list[tuple[int, int]]:
    """The pairs of columns whose names are numbered twins."""
    places = (range(len(names)) if among is None else among)[:_MOST_NAMES]
    return [(a, b) for a in places for b in places if are_twins(names[a], names[b])]


def plain(names: Sequence[str], among: Iterable[int]) -> list[int]:
    """The columns whose names do not rule them out as ends."""
    kept = [i for i in among if not is_weight(names[i]) and not is_time(names[i])]
    return [i for i in kept if _core(names[i]) != "type"]


def choose(names: Sequence[str] | None, width: int, options: ReadOptions, where: str) -> Columns:
    """Give the roles to `width` columns. `names` is None without a header."""
    flags = {
        "--source-column": options.source_column,
        "--target-column": options.target_column,
        "--weight-column": options.weight_column,
    }
    source, target, weight = (find(*flag, names, width, where) for flag in flags.items())
    given = [i for i in (source, target, weight) if i is not None]
    if len(set(given)) < len(given):
        raise InputError(f"{where}: two column flags name the same column. Give each its own.")
    free = [i for i in range(width) if i not in given]
    if names is not None:
        free = [i for i in free if not is_unnamed(names[i])]
        if are_placeholders([names[i] for i in sorted(free + given)]):
            names = None
    third = sorted(free + given)[2:3]
    if source is None or target is None:
        source, target = _ends(names, free, source, target, where)
    free = [i for i in free if i not in (source, target)]
    if weight is None and not options.unweighted:
        found = [i for i in third if i in free] if names is None else weights(names, free, where)
        weight = found[0] if found else None
    return Columns(source, target, weight)


def weights(names: Sequence[str], free: Sequence[int], where: str) -> list[int]:
    """The one column among `free` that is the weight by its name, or none."""
    found = [i for i in free if is_weight(names[i])]
    found = [i for i in found if "".join(words(names[i])) in _WEIGHT] or found
    if len(found) > 1:
        raise InputError(
            f"{where}: any of {listed([names[i] for i in found])} could be the weight. "
            "Choose with --weight-column, or pass --unweighted."
        )
    return found


def assign(
    part: Part, names: Sequence[str], chosen: Columns, rows: Sequence[Sequence[str]]
) -> int | None:
    """Tell a part the roles of its columns. Returns the place of Gephi's Type, if it has one."""
    direction = None
    for place in (i for i, name in enumerate(names) if name.lower() == "type" and i not in chosen):
        values = {row[place].lower() for row in rows if place < len(row)}
        if direction is None and values & {"directed", "undirected", "mutual"}:
            direction = place
    places = chosen._asdict() | {"direction": direction}
    part.columns = {role: names[i] for role, i in places.items() if i is not None}
    part.unused += [name for i, name in enumerate(names) if i not in places.values()]
    part.weighted, part.states_direction = chosen.weight is not None, direction is not None
    return direction


def _ends(
    names: Sequence[str] | None, free: list[int], source: int | None, target: int | None, where: str
) -> tuple[int, int]:
    if names is not None:
        fit = plain(names, free)
        if source is None and target is None:
            pairs = named_pairs(names) or twins(names, fit)[:1]
            pairs = [pair for pair in pairs if set(pair) <= set(free)]
            if len(pairs) == 1:
                return pairs[0]
            if pairs or (len(fit) > 2 and is_row_id(names[fit[0]])):
                raise InputError(
                    f"{where}: cannot tell which of {listed(names)} are the ends of an edge. "
                    "Give --source-column and --target-column."
                )
        named = [i for i in fit if _core(names[i]) in _SOURCE | _TARGET]
        if source is None and target is None and all(is_span(names[i], "") for i in named):
            named = fit[:2]  # a lone `end` behind two other columns is a time
        if source is None:
            source = next((i for i in named if _core(names[i]) in _SOURCE), None)
        if target is None:
            target = next((i for i in named if _core(names[i]) in _TARGET), None)
        free = fit if len(free) > 2 else [i for i in free if not is_weight(names[i])]
    rest = (i for i in free if i not in (source, target))
    source = next(rest, None) if source is None else source
    target = next(rest, None) if target is None else target
    if source is None or target is None:
        raise InputError(
            f"{where}: an edge needs a source and a target, but two such columns were not found"
            f"{' in ' + listed(names) if names else ''}. "
            "Check --delimiter, or give --source-column and --target-column."
        )
    return source, target


def find(
    flag: str, value: str | int | None, names: Sequence[str] | None, width: int, where: str
) -> int | None:
    """The column that a flag gives by name, or by a number up to `width`."""
    if value is None:
        return None
    text = str(value).strip()
    if text.isdecimal() and 1 <= int(text) <= width:
        return int(text) - 1
    found = [i for i, name in enumerate(names or ()) if name == text]
    found = found or [i for i, name in enumerate(names or ()) if name.lower() == text.lower()]
    if len(found) == 1:
        return found[0]
    have = f"the columns are {listed(names)}" if names else "there is no header"
    ways = ["a name"] if names else []
    if width:
        ways.append(f"a number from 1 to {width}")
    raise InputError(
        f"{where}: {flag} {text!r} does not name one column: {have}. "
        f"Give {' or '.join(ways) or 'no such flag'}."
    )


def listed(names: Sequence[str]) -> str:
    """Names, for a message."""
    return ", ".join(repr(name[:40]) for name in names[:20])
