"""Evidence in the text labels of a whole graph, of which each rank holds a sorted run."""

import unicodedata

import numpy as np

from mpippr.cluster.group import Group
from mpippr.read.doubts.rows import Found
from mpippr.read.parts import quoted
from mpippr.support.labels import Labels

_MISSING = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"]
_MISSING += ["NaT", "undefined", "(null)", "#REF!", "#VALUE!", "?", "-", "#NAME?", "#DIV/0!"]
_MISSING += ["#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!", "#NV", "#BEZUG!", "#WERT!"]
_SIDES = ("left:", "right:")
_BLOCK_BYTES = 1 << 20
_KEY = np.dtype([("hash", np.uint64), ("vertex", np.int64)])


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
