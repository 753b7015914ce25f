"""What kind of file a file is, by its first bytes, and which reader describes it."""

import re
from dataclasses import replace

from mpippr.read import files, limits
from mpippr.read.markup import gml, json, pajek, xml
from mpippr.read.options import ReadOptions
from mpippr.read.parts import Fault, Part
from mpippr.read.spool import Inner
from mpippr.read.streams import BLOCK_BYTES, Stream
from mpippr.read.text import archives, delimited, lists, matrix, metis
from mpippr.read.text.edge_list import TextFile
from mpippr.read.text.sample import Sample
from mpippr.read.typed import matrix_files
from mpippr.read.typed.arrays import Arrays
from mpippr.read.typed.networks import Malformed
from mpippr.read.typed.parquet import ParquetFile
from mpippr.support.errors import InputError

#: The formats that one rank reads whole.
_WHOLE = {
    "GraphML": rb"(?s)\s*(?=<[?!g]).*?<graphml\b",
    "GEXF": rb"(?s)\s*(?=<[?!g]).*?<gexf\b",
    "GML": rb"(?:\s*(?:#|Creator\b|Version\b|comment\b)[^\n]*\n)*\s*graph\s*\[",
    "Pajek": rb"(?i)(?:\s*%[^\n]*\n)*\s*\*(vertices|network|partition|vector|permutation"
    rb"|cluster)\b",
    "JSON": rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[[^\]]*,',
    "MATLAB": rb"MATLAB 5\.0 MAT-file",
}
#: The peak memory for each byte of such a file whose edges are as short as they can be.
_GROWTH = {"GraphML": 60, "GEXF": 60, "GML": 60, "Pajek": 150, "JSON": 35, "MATLAB": 3, "NumPy": 3}
_EXPORT = "Export an edge list."
_REFUSED = {
    rb"(?s).{257}ustar": "a tar archive. Unpack it.",
    rb"(?s)PAR1.*\0|PK\x03\x04|\x93NUMPY": "a compressed Parquet, zip or .npy file. Decompress it.",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as .xlsx or as CSV.",
    rb"(?i)\s*<(\?xml|!doctype|html)": f"XML or HTML. {_EXPORT}",
    rb'(?:\s*//[^\n]*\n)+\s*(\[\s*)?\{\s*"': "JSON below a comment. Remove the comment.",
    rb"MATLAB 7\.3 MAT-file": "a MATLAB file in HDF5. Save it again with the option -v7.",
    rb"(?i)(?:\s*(?://|#)[^\n]*\n)*(strict )?(di)?graph\b[^\n,\t{]*\s?\{(?!['}])": (
        f"DOT. {_EXPORT}"
    ),
    rb"(?i)\s*dl\b[\s,]*n[rm]?\s*=": f"UCINET's DL. {_EXPORT}",
    rb"(?:\s*#[^\n]*\n)*\s*LEDA\.GRAPH|\(tlp\s": f"a graph of LEDA or Tulip. {_EXPORT}",
    rb"(?i)\s*nodedef>": "GDF, which lists vertices before edges. Take the edges alone: "
    "sed '1,/^edgedef>/d' FILE | mpippr run -",
    rb"(?:\s*c(?:[ \t][^\n]*)?\r?\n)*\s*p\s+(sp|edges?|col|max|min|asn|mat)\s+\d+\s+\d+\s*\n": (
        "DIMACS. Take its edges alone, and add --undirected if their lines begin with e: "
        "sed -n 's/^[ae] //p' FILE | mpippr run -"
    ),
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with `git lfs pull`.",
}


def markup_of(head: bytes) -> str | None:
    """The name of the format, if it is one that is read whole."""
    kind = next((name for name, pattern in _WHOLE.items() if _begins(pattern, head)), None)
    return None if kind == "JSON" and json.has_a_record_a_line(head) else kind


def _begins(pattern: bytes, head: bytes) -> bool:
    # Runs of blanks would make the patterns backtrack.
    head = head.removeprefix(b"\xef\xbb\xbf")
    return bool(
        re.match(pattern, head if b"\0" in head else re.sub(rb"\n\s+", b"\n", head.lstrip()))
    )


def read_whole(path: str, options: ReadOptions) -> Arrays | None:
    """The graph in a file, if its format cannot be shared out."""
    stream = Stream.detect(path, options.encoding)
    is_packed_array = isinstance(path, Inner) and stream.head().startswith(b"\x93NUMPY")
    kind = "NumPy" if is_packed_array else markup_of(stream.opening())
    if kind is None:
        return None
    data = _contents(stream, kind)
    if kind in ("MATLAB", "NumPy"):
        read = matrix_files.read_mat if kind == "MATLAB" else matrix_files.read_npy
        return read(path, data, options)
    part = Arrays(path, kind, options=options)
    try:
        if kind in ("GraphML", "GEXF"):
            # XML declares its own encoding, unless a flag or a byte-order mark knows better.
            is_declared = options.encoding is None and stream.encoding == "utf-8"
            xml.read(part, data if is_declared else _text(data, stream.encoding))
        else:
            {"GML": gml, "Pajek": pajek, "JSON": json}[kind].read(
                part, _text(data, stream.encoding)
            )
    except Malformed as error:
        place = f"{path}:{error.line}" if error.line else path
        raise InputError(
            f"{place}: cannot read this {kind} file: {error.reason}. "
            "Mend it, or export an edge list."
        ) from None
    return part


def _contents(stream: Stream, kind: str) -> bytes:
    """The file, if the budget has room for its graph. The rest of it is only measured."""
    chunks, size = [], 0
    try:
        for chunk in archives.chunks(stream.path, stream.compression, 0, BLOCK_BYTES):
            size += len(chunk)
            if limits.has_room(_GROWTH[kind] * size):
                chunks.append(chunk)
    except Fault as fault:
        raise InputError(f"{stream.path}: {fault.detail}") from None
    limits.reserve(_GROWTH[kind] * size, f"{stream.path}: reading {kind}", "export an edge list")
    return b"".join(chunks)


def _text(data: bytes, encoding: str) -> str:
    try:
        return re.sub("\r\n?", "\n", data.decode(encoding).removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Malformed(f"it is not {encoding.upper()}; give its --encoding", line) from None


def inspect(path: str, options: ReadOptions) -> Part | None:
    """Describe a file that ranks can share, or return None if it holds no record."""
    magic = files.magic_of(path)
    part: Part | None
    if magic.startswith(b"PAR1") and b"\0" in magic:
        part = ParquetFile.inspect(path, options)
    elif members := files.members_of(path):
        part = matrix_files.NpzFile.inspect(path, members, options)
    elif magic.startswith(b"\x93NUMPY") and not isinstance(path, Inner):
        part = matrix_files.inspect_npy(path, options)
    else:
        part = _inspect_text(path, options)
    if part is not None:
        part.size = archives.size_of(path)
    return part


def _inspect_text(path: str, options: ReadOptions) -> Part | None:
    stream = Stream.detect(path, options.encoding)
    if isinstance(path, Inner) and isinstance(path.contents, bytes):  # a sheet
        stream, options = Stream(path, "xlsx"), replace(options, delimiter=",")
    elif isinstance(path, Inner):
        stream = replace(stream, compression=stream.compression or "zip")
    is_binary = b"\0" in stream.head() and stream.encoding == "utf-8"
    opening = stream.head() if is_binary else stream.opening()
    if kind := markup_of(opening):
        raise InputError(f"{path}: a {kind} file is a whole graph. Give it alone.")
    for pattern, what in _REFUSED.items():
        if _begins(pattern, opening):
            raise InputError(f"{path}: this is {what}")
    if is_binary:
        raise InputError(
            f"{path}: this is not text, nor any other format that mpippr reads. "
            "Convert it, or give its --encoding."
        )
    try:
        is_json = _begins(_WHOLE["JSON"], opening)
        part = json.inspect_lines(stream, options) if is_json else _layout_of(stream, options)
    except Fault as fault:
        raise TextFile(path, "", stream=stream).explain(fault) from None
    if part is None:
        return None
    details = [None if stream.encoding == "utf-8" else stream.encoding.upper(), stream.compression]
    part.format = ", ".join(filter(None, [part.format, *details]))
    if options.vertices is not None and isinstance(part, TextFile):
        part.layout = replace(part.layout, ranges=((0, options.vertices - 1),) * 2)
        part.ids = f"--vertices allows 0 to {options.vertices - 1}. Raise it, or drop it"
    return part


def _layout_of(stream: Stream, options: ReadOptions) -> Part | None:
    sample = Sample.of(stream, options.comments)
    with_usual_comments = sample if options.comments is None else Sample.of(stream, None)
    if file := matrix.inspect_market(stream, with_usual_comments, options):
        return file
    if options.format == "metis":
        return metis.inspect(stream, sample, options)
    # METIS is told by its counts, unless a flag says that the lines are something else.
    flags = (options.format, options.header, options.delimiter, *options.columns)
    may_be_metis = set(flags) == {None} and not options.bipartite
    if may_be_metis and (file := metis.inspect(stream, sample, options)):
        return file
    if len(separator := (options.delimiter or "").encode()) > 1:
        stream = replace(stream, separator=separator)
        sample = Sample.of(stream, options.comments)
    if options.format in ("adjacency", "edge-index"):
        return lists.inspect(stream, sample, options)
    return delimited.inspect(stream, sample, options)
