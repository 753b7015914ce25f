"""The banner and size line of a Matrix Market file. Its entries are read as delimited text."""

import re

from mpippr.read.options import ReadOptions
from mpippr.read.streams import Stream
from mpippr.read.text.edge_list import Layout, TextFile
from mpippr.read.text.sample import Sample
from mpippr.support.errors import InputError

_BANNER = re.compile(r"%+\s*Matrix\s?Market\b(.*)", re.IGNORECASE)
_REFUSALS = {
    "vector": "a vector is not a graph. Give a matrix",
    "complex": "a complex matrix is not a graph. Write its magnitudes as a real matrix",
    "hermitian": "a complex matrix is not a graph. Write its magnitudes as a real matrix",
    "skew-symmetric": "a skew-symmetric matrix has a negative weight for each positive one. "
    "Write the edges that you want as a general matrix",
    "array": "a dense (array) matrix is not read. Write it in the coordinate format",
}
_KNOWN = {"matrix", "coordinate", "real", "double", "integer", "pattern", "general", "symmetric"}
_KNOWN |= {"unsigned-integer", "sparse"}


def inspect(stream: Stream, options: ReadOptions) -> TextFile | None:
    """Describe a Matrix Market file, or return None if the file is not one."""
    path = stream.path
    file = TextFile(path, "", options=options, stream=stream)
    file.drop_negative = options.negative == "drop"
    sample = Sample.of(stream, "%#")
    banner = next(filter(None, map(_BANNER.match, sample.preamble[:5])), None)
    if banner is None or not (words := banner[1].lower().replace(",", " ").split()):
        if re.search(r"\.mtx(\.\w+)?$", path, re.IGNORECASE):
            raise InputError(
                f"{path}:1: the %%MatrixMarket banner is missing, so a size line cannot be told "
                "from an edge. Add the banner, or rename the file if it is a plain edge list."
            )
        return None
    if not {"matrix", "vector", "coordinate"} & set(words[:2]):
        return None  # a comment that speaks of the format
    for word in words:
        if word not in _KNOWN:
            reason = _REFUSALS.get(word, f"{word!r} in the banner is not known. Mend the banner")
            raise InputError(f"{path}:1: {reason}.")

    rows = sample.rows(" ")
    if not rows or [bool(re.fullmatch("[0-9]{1,30}", f)) for f in rows[0].fields] != [True] * 3:
        line = stream.line_at(rows[0].position)[0] if rows else 1
        raise InputError(f"{path}:{line}: expected the size line: rows, columns and entries.")
    height, width, file.entries = map(int, rows[0].fields)
    file.undirected, pattern = "symmetric" in words, "pattern" in words
    if file.undirected and (height != width or options.bipartite):
        raise InputError(
            f"{path}:1: a symmetric matrix must be square, and cannot be --bipartite. "
            "Write it as a general matrix."
        )
    file.declare_shape((height, width), 1)
    file.format = f"Matrix Market ({' '.join(words[2:])})"
    file.weighted = not pattern and not options.unweighted
    file.ids = f"the size line allows rows 1 to {height} and columns 1 to {width}. Mend either"
    file.layout = Layout(
        start=rows[0].end,
        width=2 if pattern else 3,
        weight=2 if file.weighted else None,
        decimal=options.decimal or ".",
        ranges=((1, height), (1, width)),
    )
    return file
