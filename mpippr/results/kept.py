"""The kept graph: the arcs on which the rows were computed, in pieces of consecutive vertices."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpippr.graph.model import Graph
from mpippr.results.arrays import Stored, write_whole
from mpippr.results.manifest import PIECE_ARRAYS, GraphPiece, Kept
from mpippr.results.reader import Reader
from mpippr.support.errors import InputError
from mpippr.support.progress import show_progress

PIECE_ITEMS = 1 << 22  # arcs and vertices, unless one vertex has more arcs
_PLAIN_DEGREES = 1e-190, 1e190  # the loader scales no row whose total weight is between these


class Arcs(NamedTuple):
    """Vertex `first + i` has the arcs from `offsets[i]` to `offsets[i + 1]`, by rising target."""

    first: int
    offsets: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None  # None if all are 1


def write_pieces(folder: Path, graph: Graph) -> list[GraphPiece]:
    """Store the arcs of this rank's vertices."""
    pieces = []
    for start, end in _ranges(graph.offsets):
        low, high = graph.offsets[start], graph.offsets[end]
        show_progress("keeping the graph", low / max(len(graph.targets), 1))
        offsets = graph.offsets[start : end + 1] - low
        arrays = {"offsets": offsets, "targets": graph.targets[low:high]}
        if graph.weight_offsets[start] < graph.weight_offsets[end]:
            weights, degrees = graph.arc_weights(start, end), graph.degrees[start:end]
            arrays["weights"] = weights_as_given(weights, offsets, degrees)
        first, last = graph.ownership.first + start, graph.ownership.first + end
        stored = {name: _write(folder, first, last, name, arrays[name]) for name in arrays}
        pieces.append(GraphPiece(first=first, end=last, arrays=stored))
    return pieces


def require_kept(reader: Reader, purpose: str) -> Kept:
    """What the manifest says of the kept graph. Without one, `purpose` is refused."""
    if reader.manifest.kept is None:
        raise InputError(
            f"{purpose} needs the graph, which {reader.name} has not kept. "
            "Repeat the run with --keep-graph."
        )
    return reader.manifest.kept


def read_piece(reader: Reader, piece: GraphPiece, checksum: bool = True) -> Arcs:
    """Map one piece. Without `checksum`, the caller must be safe against any numbers in it."""
    arrays = {
        name: reader.files.map(stored, PIECE_ARRAYS[name], checksum)
        for name, stored in piece["arrays"].items()
    }
    return Arcs(piece["first"], arrays["offsets"], arrays["targets"], arrays.get("weights"))


def has_arcs(reader: Reader, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether the kept graph has each arc. The sources ascend. Reads only their own arcs."""
    found = np.zeros(len(sources), bool)
    for piece in require_kept(reader, "this")["pieces"]:
        start, end = sources.searchsorted([piece["first"], piece["end"]]).tolist()
        if start < end and piece["arrays"]["targets"]["count"]:
            arcs = read_piece(reader, piece, checksum=False)
            found[start:end] = _search(arcs, sources[start:end] - arcs.first, targets[start:end])
    return found


def _search(arcs: Arcs, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A binary search in each row, all in step."""
    low, end = (arcs.offsets[place].clip(0, len(arcs.targets)) for place in (rows, rows + 1))
    high = end
    while (is_open := low < high).any():
        middle = (low + high) // 2
        is_below = arcs.targets.take(middle, mode="clip") < targets
        low = np.where(is_open & is_below, middle + 1, low)
        high = np.where(is_below, high, middle)
    return (low < end) & (arcs.targets.take(low, mode="clip") == targets)


def _write(folder: Path, first: int, end: int, name: str, items: np.ndarray) -> Stored:
    stem = f"graph-{first:010}-{end:010}"
    return write_whole(
        folder, items, PIECE_ARRAYS[name], lambda crc: f"{stem}-{crc:08x}.{name}.npy"
    )


def _ranges(offsets: np.ndarray) -> Iterator[tuple[int, int]]:
    start, vertices = 0, len(offsets) - 1
    while start < vertices:
        end = int(offsets.searchsorted(offsets[start] + PIECE_ITEMS, "right")) - 1
        end = max(start + 1, min(end, start + PIECE_ITEMS))
        yield start, end
        start = end


def weights_as_given(weights: np.ndarray, offsets: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Undo the loader's scaling of extreme rows, so that added weight counts as it should."""
    low, high = _PLAIN_DEGREES
    extreme = np.flatnonzero((degrees > high) | ((degrees > 0) & (degrees < low)))
    if len(extreme):
        weights = weights.copy()
    for vertex in extreme.tolist():
        row = weights[offsets[vertex] : offsets[vertex + 1]]
        highest = np.finfo(float).maxexp - int(np.frexp(row.max())[1])
        exponent = min(np.rint(np.log2(degrees[vertex]) - np.log2(row.sum())), highest)
        row[:] = np.ldexp(row, int(exponent))
    return weights
