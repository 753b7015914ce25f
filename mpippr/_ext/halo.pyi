from numpy import ndarray

from mpippr.merge.batches import Cursor
from mpippr.merge.plan import Shape

def count_work(
    queue: ndarray, offsets: ndarray, vertices: ndarray, piece_arcs: int, row_arcs: int
) -> int: ...
def list_pieces(
    offsets: ndarray,
    vertices: ndarray,
    cursor: Cursor,
    shape: Shape,
    row_arcs: int,
    enough: int,
    slots: int,
    pieces: ndarray,
    work: ndarray,
) -> int: ...
def find_absent(
    pieces: ndarray, heads: ndarray, local: int, infos: ndarray, absent: ndarray
) -> tuple[int, int]: ...
def place_copies(
    ghosts: ndarray, starts: ndarray, ends: ndarray, infos: ndarray, place: int
) -> ndarray: ...
def pack_rows(
    vertices: ndarray,
    starts: ndarray,
    ends: ndarray,
    infos: ndarray,
    pool: ndarray,
    packed: ndarray,
) -> ndarray: ...
def store_rows(
    queue: ndarray,
    vertices: ndarray,
    fresh: ndarray,
    outcomes: ndarray,
    slots: ndarray,
    slots_end: int,
    pool: ndarray,
    infos: ndarray,
    changes: ndarray,
    notes: ndarray,
) -> tuple[int, bool]: ...
def copy_rows(pool: ndarray, infos: ndarray, lines: ndarray) -> None: ...
def restore_rows(pool: ndarray, infos: ndarray, lines: ndarray) -> None: ...
def close_gaps(
    queue: ndarray, spaced: ndarray, starts: ndarray, offsets: ndarray, packed: ndarray
) -> None: ...
