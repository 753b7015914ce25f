"""The files of NumPy, SciPy and MATLAB."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from tokenize import TokenError
from typing import Any

import numpy as np

from mpippr.read import limits
from mpippr.read.objects import from_array
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Edges, Mode, Part, Share, damaged
from mpippr.read.spool import Inner, location, pick
from mpippr.read.text import archives
from mpippr.read.typed import tables
from mpippr.read.typed.arrays import Arrays, Computed
from mpippr.read.typed.values import BLOCK_BYTES
from mpippr.support.errors import InputError

#: What NumPy and SciPy raise for a damaged file.
_DAMAGE = archives.DAMAGE
_DAMAGE += (ValueError, TypeError, LookupError, OverflowError, RuntimeError)
_DAMAGE += (SyntaxError, TokenError, struct.error)
_MAT_HEADER = 128  # bytes, of which the last two show the byte order
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15  # the types of the elements that hold others
_MAT_PLAIN = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # those of numbers and text
_MAT_SPARSE, _MAT_DENSE = 5, {4, *range(6, 16)}  # the classes of arrays that hold only those


@contextmanager
def _refusing(path: str, what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        if re.search("Python objects|OBJECT array", str(error)):
            reason = "holds Python objects, which are not safe to load. Save numbers or strings."
            raise InputError(f"{path}: {reason}") from None
        raise InputError(f"{path}: {damaged(what, error).detail}") from None


def inspect_npy(path: str, options: ReadOptions) -> Arrays:
    """Describe the array in a file that numpy.save wrote."""
    part, array = Arrays(path, "", options=options), _mapped(path)
    if array.dtype.names:
        raise part.error("holds records. Save a plain array, or write Parquet.")
    layout = tables.layout_of(part, array.shape)
    if layout == "matrix":
        tables.describe_matrix(part, array)
        places: list[Any] = [slice(None)]
    else:
        places = tables.describe_edges(part, array, layout)
    transposed = layout == "edge-index" or part.dense == "columns"
    table = array.T if transposed else array
    part.step = min(part.step, 1 + BLOCK_BYTES // max(1, table[:1].nbytes))
    rows = partial(_rows_of_npy, path, transposed)
    part.arrays = [None if i is None else Computed(len(table), partial(rows, i)) for i in places]
    return part


def _rows_of_npy(path: str, transposed: bool, place: Any, start: int, end: int) -> np.ndarray:
    """The file is mapped anew for each block, since mapped pages count as the rank's memory."""
    table = _mapped(path).T if transposed else _mapped(path)
    return np.array(table[start:end, place])


def _mapped(path: str) -> np.ndarray:
    with _refusing(path, ".npy file"):
        return np.load(location(path), mmap_mode="r")


def read_npy(path: str, data: bytes, options: ReadOptions) -> Arrays:
    """The array in a .npy file that is in an archive, and so cannot be mapped."""
    with _refusing(path, ".npy file"):
        shape, is_fortran, dtype = _npy_header(file := io.BytesIO(data))
        array = np.frombuffer(data, dtype, offset=file.tell())
        array = array.reshape(shape, order="F" if is_fortran else "C")
    from_array(part := Arrays(path, "", options=options), array)
    return part


def _npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    npy = np.lib.format
    is_first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)


def sparse_prefixes(names: list[str]) -> list[str]:
    """How the members of each sparse matrix in a .npz file begin, such as `adj_` in `adj_data`."""
    prefixes = [name.removesuffix("shape.npy") for name in names if name.endswith("shape.npy")]
    return sorted(set(prefixes) & {name.removesuffix("data.npy") for name in names})


@dataclass
class NpzFile(Part):
    """A sparse matrix whose entries are streamed, so that no rank holds them all."""

    storage: str = ""
    members: list[Inner] = field(default_factory=list)  # the two of indices, and that of values

    @staticmethod
    def inspect(path: str, members: dict[str, Inner], options: ReadOptions) -> "NpzFile":
        """Describe the square matrix among the arrays of a .npz file."""

        def small(name: str) -> np.ndarray:
            with archives.opened(members[f"{name}.npy"]) as file:
                shape, _, dtype = _npy_header(file)
                return np.frombuffer(file.read(4096), dtype).reshape(shape)

        with _refusing(path, "zip archive"):
            prefixes = {p.rstrip("._/") or "matrix": p for p in sparse_prefixes(list(members))}
            shapes = {name: tuple(map(int, small(p + "shape"))) for name, p in prefixes.items()}
            name, shown = _pick_matrix(path, shapes, list(shapes), options)
            prefix = prefixes[name]
            storage = "coo" if f"{prefix}row.npy" in members else "csr"
            if f"{prefix}format.npy" in members:
                storage = str(small(prefix + "format").astype(str))
            part = NpzFile(shown, f"SciPy {storage} matrix", options=options, storage=storage)
            if storage not in ("csr", "csc", "coo"):
                raise part.error(f"{storage} storage is not read. Save matrix.tocsr().")
            names = ("row", "col", "data") if storage == "coo" else ("indptr", "indices", "data")
            part.members = [members[f"{prefix}{name}.npy"] for name in names]
            with archives.opened(part.members[2]) as file:
                part.rows = len(_streamed(file))
        part.declare_shape(shapes[name], 0)
        return part

    def read(self, share: Share, mode: Mode) -> Iterator[Edges]:
        entries = Arrays(self.name, "", options=self.options, ranges=self.ranges)
        entries.weighted = self.weighted
        try:
            with ExitStack() as stack:
                files = [stack.enter_context(archives.opened(name)) for name in self.members]
                major, minor, values = map(_streamed, files)
                if self.storage != "coo":
                    purpose = f"{self.name}: the offsets of this matrix"
                    limits.reserve(16 * len(major), purpose, "save matrix.tocoo()")
                    major = major[:]
                entries.take_sparse(self.storage, major, minor, values)
                yield from entries.read(share, mode)
        except _DAMAGE as error:
            raise damaged("zip archive", error) from None


def _streamed(file: Any) -> Any:
    """A one-dimensional array in an archive. Going back in it is slow."""
    (length,), _, dtype = _npy_header(file)
    if dtype.kind not in "biufc":
        raise ValueError("one of its arrays holds no numbers")
    first = file.tell()

    def rows(start: int, end: int) -> np.ndarray:
        file.seek(first + start * dtype.itemsize)
        return np.frombuffer(file.read((end - start) * dtype.itemsize), dtype, end - start)

    return Computed(length, rows)


def _pick_matrix(
    path: str, shapes: dict[str, tuple[int, ...]], sparse: list[str], options: ReadOptions
) -> tuple[str, str]:
    """The matrix that --select names, or else the only one of the likeliest kind."""
    square = [name for name, shape in shapes.items() if len(set(shape)) == 1 and shape[0] > 1]
    likely = [name for name in square if name in sparse] or square or sparse or list(shapes)
    if not likely:
        raise InputError(f"{path}: holds no matrix of numbers. Save the graph as a sparse one.")
    is_named = str(options.select) in shapes
    return pick(path, list(shapes) if is_named else likely, "matrices", options)


def read_mat(path: str, data: bytes, options: ReadOptions) -> Arrays:
    """The square matrix among the variables of a MATLAB file. Its labels count from 1."""
    import scipy.io  # which is slow to import

    with _refusing(path, "MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables other than matrices
        order = "<" if data[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">"
        plain = data[:_MAT_HEADER] + b"".join(_unpacked(path, data[_MAT_HEADER:], order))
        try:
            matrices = dict(_matrices("", scipy.io.loadmat(io.BytesIO(plain), simplify_cells=True)))
        except (scipy.io.matlab.MatReadError, MemoryError, NameError, ArithmeticError) as error:
            raise ValueError(error) from None
        shapes = {name: matrix.shape for name, matrix in matrices.items()}
        sparse = [name for name, matrix in matrices.items() if hasattr(matrix, "tocsc")]
        name, shown = _pick_matrix(path, shapes, sparse, options)
        part = Arrays(shown, f"MATLAB matrix {name}", options=options)
        part.declare_shape(shapes[name], 1)
        matrix = matrices[name]
        if name not in sparse:
            matrix = scipy.sparse.csc_array(matrix.astype(matrix.dtype.newbyteorder("=")))
        offsets, used = np.append(0, matrix.indptr), slice(matrix.indptr[-1])
        part.take_sparse("csc", offsets, matrix.indices[used] + 1, matrix.data[used])
    return part


def _matrices(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The matrices in a variable, with names such as SuiteSparse's `Problem.A`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _matrices(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for number, item in enumerate(value if np.iterable(value) else [], 1):
            yield from _matrices(f"{name}{{{number}}}", item)
    elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biufc":
        yield name, value


def _unpacked(path: str, data: bytes, order: str) -> Iterator[bytes]:
    """The variables, decompressed within the budget, which SciPy would not keep to."""
    start = total = 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        variable, start = data[start : start + 8 + size], start + 8 + size
        if kind == _MAT_COMPRESSED:
            packed = variable[8:]
            size = struct.unpack(order + "II", zlib.decompressobj().decompress(packed, 8))[1]
        total += size
        limits.check_stop()
        # A variable is held unpacked, joined, loaded and renumbered, and once more if dense.
        limits.reserve(len(data) + 6 * total, f"{path}: reading MATLAB", "save it as .npz")
        if kind == _MAT_COMPRESSED:
            variable = (decoder := zlib.decompressobj()).decompress(packed, size + 9)
            if not decoder.eof:
                raise EOFError("a variable ends too soon or too late")
        _check_elements(memoryview(variable), order)
        yield variable


def _check_elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """The type and the bytes of each element. SciPy trusts these, and crashes if they are wrong."""
    elements, start = [], 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        first, end = start + 8, start + 8 + size + -size % 8
        if kind >> 16:  # up to four bytes share one word with their type and size
            kind, size, first, end = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        body, start = data[first : first + size], end
        is_sound = kind in _MAT_PLAIN or (kind == _MAT_MATRIX and _is_sound(body, order))
        if len(body) < size or not is_sound:
            raise ValueError("an element has a wrong type or size")
        elements.append((kind, body))
    return elements


def _is_sound(array: memoryview, order: str) -> bool:
    """Whether an array has its flags, its shape, its name, and then the values that these ask."""
    if not (parts := _check_elements(array, order)):
        return True
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    if flags & 0xFF == 17:  # an object, which has no shape
        return True
    if len(shape := np.frombuffer(parts[1][1], order + "i4").tolist()) < 2:
        return False
    if flags & 0xFF not in (_MAT_SPARSE, *_MAT_DENSE):  # a cell array or a structure
        return math.prod(shape) < len(array)
    count = (6 if flags & 0xFF == _MAT_SPARSE else 4) + bool(flags & 0x800)  # complex or not
    return len(parts) == count and all(kind in _MAT_PLAIN for kind, _ in parts)
