"""Evidence in a whole input: in its files side by side, its weights, and its text labels.

Each rank holds a sorted run of the labels.
"""

import os
import re
import unicodedata

import numpy as np

from mpippr.cluster.group import Group
from mpippr.read import columns
from mpippr.read.doubts.rows import Found
from mpippr.read.parts import Part, quoted
from mpippr.read.spool import Inner
from mpippr.support.labels import Labels

_ABOUT_VERTICES = {"node", "nodes", "nodelist", "vertex", "vertices", "labels", "features", "names"}
_ABOUT_VERTICES |= {"meta", "metadata", "attributes"}
#: What differs between the names of parts: Hive's values, ids, numbers, and the letters of `split`.
_NUMBERING = re.compile(r"=[^/]*|[0-9a-f-]{8,}|\d+|(?:(?<=[/_.-])|(?<=/x))[a-z]{1,2}(?=\.|$)")
_MISSING = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"]
_MISSING += ["NaT", "undefined", "(null)", "#REF!", "#VALUE!", "?", "-", "#NAME?", "#DIV/0!"]
_MISSING += ["#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!", "#NV", "#BEZUG!", "#WERT!"]
_SIDES = ("left:", "right:")
_BLOCK_BYTES = 1 << 20
_KEY = np.dtype([("hash", np.uint64), ("vertex", np.int64)])


def other_table(part: Part, first: Part) -> Found:
    """Both have headers, and only one of them names the ends of an edge."""
    if part.names and first.names and _names_ends(part) != _names_ends(first):
        edges, other = (part, first) if _names_ends(part) else (first, part)
        return _headers(edges, other)
    return None


def other_header(part: Part, first: Part) -> Found:
    """The ends have other names, and not just other words for source and target."""
    if not (part.names and first.names) or _ends(part) == _ends(first):
        return None
    if all(columns.are_plain_ends(*_ends(either)) for either in (part, first)):
        return None
    return _headers(first, part)


def about_vertices(part: Part, first: Part) -> Found:
    """The name of one of the two says that it is about vertices."""
    marked = [either for either in (part, first) if _is_about_vertices(either)]
    return {"file": marked[0].name} if len(marked) == 1 else None


def unlike_names(part: Part, first: Part) -> Found:
    """Two files of an archive are not named as the parts of one file are."""
    if not isinstance(part.name, Inner) or not part.name.others:
        return None
    if _NUMBERING.sub("", part.name) == _NUMBERING.sub("", first.name):
        return None
    return {"file": part.name.outer, "others": part.name.others}


def _is_about_vertices(part: Part) -> bool:
    words = set(re.findall("[a-z]+", os.path.basename(part.name).lower()))
    return bool(words & _ABOUT_VERTICES) and not any("edge" in word for word in words)


def _ends(part: Part) -> list[str]:
    return [part.columns.get(role, "").lower() for role in ("source", "target")]


def _names_ends(part: Part) -> bool:
    ends = [part.columns.get(role, "") for role in ("source", "target")]
    return bool(columns.named_pairs(ends) or columns.twins(ends))


def _headers(edges: Part, other: Part) -> Found:
    return {
        "edges": edges.name,
        "file": other.name,
        "ours": columns.listed(edges.names or ()),
        "theirs": columns.listed(other.names or ()),
    }


def missing_value(labels: Labels, first: int, bipartite: bool, group: Group) -> Found:
    """Collective. A label is what some tool writes for no value. Among codes, NA is one too."""
    sides = _SIDES if bipartite else ("",)
    marks = [side + mark for mark in _MISSING for side in sides]
    assert labels.offsets is not None
    ends = labels.offsets[1:][np.isin(np.diff(labels.offsets), [len(side) + 2 for side in sides])]
    capitals = [(labels.values[ends - back] - np.uint8(ord("A"))) < 26 for back in (1, 2)]
    counts = [len(labels), np.count_nonzero(capitals[0] & capitals[1]), *(labels.find(marks) >= 0)]
    total, codes, *present = group.sum(counts).tolist()
    if codes > 1 and codes > 0.5 * total:
        present[: len(sides)] = [0] * len(sides)
    return {"label": quoted(marks[present.index(1)])} if any(present) else None


def spelled_twice(labels: Labels, first: int, bipartite: bool, group: Group) -> Found:
    """Collective. Two labels differ only in letter case, an outer space, or Unicode form."""
    text = labels.values
    is_plain = text.max(initial=0) < 128 and ord(" ") not in text
    if not group.any(not is_plain or bool(np.any(text - np.uint8(ord("A")) < 26))):
        return None
    keys = np.empty(len(labels), _KEY)
    keys["hash"], keys["vertex"] = _folded_hashes(labels), np.arange(first, first + len(labels))
    homes = (keys["hash"] % np.uint64(group.size)).astype(np.int32)
    keys = keys[homes.argsort(kind="stable")]
    keys = group.exchange(keys, np.bincount(homes, minlength=group.size))[0]
    hashes = np.sort(keys["hash"])
    repeated = hashes[1:][hashes[1:] == hashes[:-1]]
    alike = keys[np.isin(keys["hash"], repeated)]  # in the order of the vertices
    pair = alike["vertex"][alike["hash"] == alike["hash"][:1]][:2].tolist() if len(alike) else []
    counts, pairs = zip(*group.allgather((len(repeated), pair)), strict=True)
    if not sum(counts):
        return None
    ours = [v - first for v in min(filter(None, pairs)) if first <= v < first + len(labels)]
    runs = group.allgather(labels.take(np.array(ours, np.int64)).tolist())
    one, other = (label for run in runs for label in run)
    how = "letter case"
    if unicodedata.normalize("NFKC", one).strip() == unicodedata.normalize("NFKC", other).strip():
        how = "a space" if one.strip() == other.strip() else "their Unicode form"
    return {
        "one": quoted(one),
        "other": quoted(other),
        "how": how,
        "more": f", as {sum(counts) - 1:,} more do" if sum(counts) > 1 else "",
    }


def _folded_hashes(labels: Labels) -> np.ndarray:
    assert labels.offsets is not None
    hashes, start = np.empty(len(labels), np.uint64), 0
    while start < len(labels):
        end = int(labels.offsets.searchsorted(labels.offsets[start] + _BLOCK_BYTES, "right")) - 1
        # No label holds this byte, since it is not UTF-8.
        data = labels.take(np.arange(start, end)).as_text(b"\xff").values.tobytes()
        text = unicodedata.normalize("NFKC", data.decode(errors="surrogateescape").lower())
        data = text.encode(errors="surrogateescape").rstrip(b" ")
        folded = np.frombuffer(data.replace(b" \xff", b"\xff").replace(b"\xff ", b"\xff"), np.uint8)
        offsets = np.append(np.flatnonzero(folded == 0xFF), len(folded))
        hashes[start:end], start = Labels(folded, offsets).hashes(), end
    return hashes


def zero_weights(part: Part, zeros: int, edges: int) -> Found:
    """Many edges weigh nothing, as if the weights were codes that count from 0."""
    column = part.columns.get("weight")
    if column is None or zeros < 2:
        return None
    # Twenty codes give a zero in twenty. A column that is named as a weight needs more evidence.
    if zeros < edges / (4 if columns.is_weight(column) else 20):
        return None
    flag = re.sub(r"^column (?=\d+$)|^attribute ", "", column)
    return {"share": f"{zeros / edges:.0%}", "flag": flag if flag.isdecimal() else quoted(flag)}
