"""Rows as delimited text in which every label stays one field of text."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpippr._ext.lines import format_lines
from mpippr.display import printable
from mpippr.labels import Labels
from mpippr.results.reader import Block

_FORMULA = re.compile(r"(?![-+][0-9]+(\.[0-9]+)?\Z)(\s*[-+=@]|[\t\r])")


class Dialect(NamedTuple):
    """How to write labels. Only those that hold a byte of `suspects` are passed to `protect`."""

    delimiter: str
    suspects: bytes
    protect: Callable[[str], str]


def _quoted(label: str, marks: str) -> str:
    if any(mark in label for mark in marks) or label[0] in '" ' or label[-1] == " ":
        return '"' + label.replace('"', '""') + '"'
    return label


def _for_spreadsheets(label: str) -> str:
    # A spreadsheet may be set to split at semicolons or tabs as well.
    return _quoted("'" * bool(_FORMULA.match(label)) + label, ',;\t"\r\n')


TSV = Dialect("\t", b'\t\r\n" ', lambda label: _quoted(label, '\t"\r\n'))
CSV = Dialect(",", b',;\t\r\n" -+=@', _for_spreadsheets)
VERBATIM_CSV = Dialect(",", b',\r\n" ', lambda label: _quoted(label, ',"\r\n'))
TERMINAL = Dialect("\t", bytes([*range(32), 0x7F, 0xC2, 0xE2]), printable)


def block_text(labels: Labels, block: Block, dialect: Dialect) -> np.ndarray:
    """The bytes of a block's lines."""
    names = labels.take(np.concatenate([block.sources, block.scores["target"]]))
    if names.offsets is not None:
        is_suspect = np.zeros(256, bool)
        is_suspect[list(dialect.suspects)] = True
        places = np.flatnonzero(is_suspect[names.values])
        if len(places):
            texts = names.tolist()
            for index in np.unique(names.offsets.searchsorted(places, "right") - 1).tolist():
                texts[index] = dialect.protect(texts[index])
            names = Labels.of_bytes([text.encode() for text in texts])
    return lines(names.as_text(), block, dialect.delimiter)


def lines(names: Labels, block: Block, delimiter: str) -> np.ndarray:
    """The bytes of a block's lines. `names` has the text of its sources, then of its targets."""
    assert names.offsets is not None
    places = np.arange(len(names), dtype=np.uint32)
    sources, targets = places[: len(block.sources)], places[len(block.sources) :]
    scores = np.ascontiguousarray(block.scores["score"])
    return format_lines(
        names.values, names.offsets, sources.repeat(block.lengths), targets, scores, ord(delimiter)
    )
