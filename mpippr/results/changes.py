"""The changes to a kept graph, stored in a few sorted batches.

An update writes one batch. Like carries in a binary counter, it takes in the latest batches that
are not much larger than itself. So there are few, and each change is rewritten only a few times.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpippr.results.arrays import Stored, write_whole
from mpippr.results.manifest import CHANGE_ARRAYS
from mpippr.results.reader import Reader
from mpippr.support.labels import Labels
from mpippr.support.records import ARC

REMOVED = 0.0  # the weight that stands for a removal
#: Each batch is more than so many times as large as the next, so n changes take log2(n) batches.
_GROWTH = 2


class Batch(NamedTuple):
    """Changes in order of source, then target, then time, and the labels of new vertices.

    An arc has at most one removal, which comes first. New vertices are numbered on from the last
    old one, in the order of their labels here, which are text even if they spell integers.
    """

    arcs: np.ndarray
    labels: Labels


def keys_of(arcs: np.ndarray) -> np.ndarray:
    """A number for each arc that sorts by source, and then by target."""
    return arcs["source"].astype(np.int64) << 32 | arcs["target"]


def stored_batches(reader: Reader) -> list[dict[str, Stored]]:
    """The manifest's entries, the oldest first."""
    return reader.manifest.changes["batches"] if reader.manifest.changes else []


def read_arcs(reader: Reader, batch: dict[str, Stored]) -> np.ndarray:
    """The changes of one batch."""
    return reader.files.keep(batch["arcs"], CHANGE_ARRAYS["arcs"])


def read_labels(reader: Reader, batch: dict[str, Stored]) -> Labels:
    """The labels that one batch adds."""
    if "label-bytes" not in batch:
        return Labels.empty(text=True)
    names = "label-bytes", "label-offsets"
    return Labels(*(reader.files.keep(batch[name], CHANGE_ARRAYS[name]) for name in names))


def combined(changes: Sequence[np.ndarray]) -> np.ndarray:
    """Several arrays of changes, the oldest first, as one in the order of a `Batch`."""
    arcs = np.concatenate([np.empty(0, ARC), *changes])
    keys = keys_of(arcs)
    order = keys.argsort(kind="stable")
    arcs, keys = arcs.take(order), keys[order]
    # A removal undoes all that came before it.
    (removals,) = (arcs["weight"] == REMOVED).nonzero()
    removals = removals[(removals > 0) & (keys[removals - 1] == keys[removals])]
    if not len(removals):
        return arcs
    undone = np.zeros(len(arcs), np.int64)
    np.add.at(undone, keys.searchsorted(keys[removals]), 1)
    undone[removals] -= 1
    return arcs[undone.cumsum() == 0]


def all_changes(reader: Reader) -> np.ndarray:
    """Every change since the rows were computed, in the order of a `Batch`."""
    batches = [read_arcs(reader, batch) for batch in stored_batches(reader)]
    return batches[0] if len(batches) == 1 else combined(batches)


def latest(changes: np.ndarray, arcs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each arc is among some changes, and the last weight of those that are."""
    keys = keys_of(arcs)
    if not len(changes):
        return np.zeros(len(keys), bool), np.empty(0)
    last = changes[np.maximum(_count_below(changes, keys + 1) - 1, 0)]
    is_changed = keys_of(last) == keys
    return is_changed, last["weight"][is_changed]


def were_removed(changes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Whether the changes remove the arc of each ascending key, even if they add it again."""
    start, end = _count_below(changes, np.array([keys[0], keys[-1] + 1])).tolist()
    near = changes[start:end]
    return np.isin(keys, keys_of(near[near["weight"] == REMOVED]), assume_unique=True)


def append(reader: Reader, batch: Batch, number: int) -> list[dict[str, Stored]]:
    """Store the changes of update `number`. Returns the batches for the next manifest."""
    batches = list(stored_batches(reader))
    while batches and _size_of(batches[-1]) <= _GROWTH * (len(batch.arcs) + len(batch.labels)):
        older = batches.pop()
        batch = Batch(
            combined([read_arcs(reader, older), batch.arcs]),
            Labels.joined([read_labels(reader, older), batch.labels]),
        )
    arrays = {"arcs": batch.arcs}
    if len(batch.labels):
        assert batch.labels.offsets is not None
        arrays |= {"label-bytes": batch.labels.values, "label-offsets": batch.labels.offsets}
    return [*batches, {name: _write(reader.place, number, name, arrays[name]) for name in arrays}]


def _count_below(changes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """How many changes have a lower key. Only those on the way of each search are read."""
    low, size = np.zeros(len(keys), np.int64), len(changes)
    while size > 1:
        half = size // 2
        low += np.where(keys_of(changes.take(low + half - 1)) < keys, half, 0)
        size -= half
    return low + (keys_of(changes.take(low)) < keys) if size else low


def _size_of(batch: dict[str, Stored]) -> int:
    labels = batch["label-offsets"]["count"] - 1 if "label-offsets" in batch else 0
    return batch["arcs"]["count"] + labels


def _write(folder: Path, number: int, name: str, items: np.ndarray) -> Stored:
    stem = f"changes-{number:010}"
    return write_whole(
        folder, items, CHANGE_ARRAYS[name], lambda crc: f"{stem}-{crc:08x}.{name}.npy"
    )
