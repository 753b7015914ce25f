"""The flags that say how to read a graph."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mpippr.support import checks
from mpippr.support.errors import InputError
from mpippr.support.records import MAX_VERTICES

DELIMITERS = {"tab": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
FORMATS = ("edges", "edge-index", "adjacency", "matrix", "metis")
_ALIASES = DELIMITERS | {"\\t": "\t", "whitespace": " "}


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to the file. docs/input.md describes each flag."""

    source_column: str | int | None = None
    target_column: str | int | None = None
    weight_column: str | int | None = None
    unweighted: bool = False
    undirected: bool = False
    bipartite: bool = False
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    comments: str | None = None
    negative: str = "refuse"
    vertices: int | None = None
    format: str | None = None
    strict: bool = False
    directed: bool = False
    label_attribute: str | None = None
    text_labels: bool = False  # no flag: an update sets it, so that `7.0` stays as it is spelled
    select: str | int | None = None

    def as_stored(self) -> dict[str, Any]:
        """The options as a result keeps them.

        Earlier releases fail on a key that they do not know. So `directed`, which does not change
        the graph, is left out, and the later options are there only if they are used.
        """
        stored = asdict(self)
        del stored["directed"], stored["text_labels"]
        later = ("label_attribute", "select")
        return {
            key: value for key, value in stored.items() if key not in later or value is not None
        }

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "ReadOptions":
        """The options that read a result's graph again, whose doubts its run has already raised."""
        options = ReadOptions(**stored)
        return replace(
            options, strict=False, directed=not (options.undirected or options.bipartite)
        )

    @property
    def columns(self) -> tuple[str | int | None, ...]:
        """The flags for the source, the target and the weight."""
        return self.source_column, self.target_column, self.weight_column

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic):  # the options are stored as JSON
                object.__setattr__(self, name, value.item())
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _checked_delimiter(self.delimiter))
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _checked_encoding(self.encoding))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.comments and not all(" " < mark < "\x7f" for mark in self.comments):
            raise InputError(f"--comments takes ASCII marks such as '#%', not {self.comments!r}.")
        checks.one_of("--negative", self.negative, ["refuse", "drop"])
        if self.format is not None:
            checks.one_of("--format", self.format, FORMATS)
        if self.vertices is not None:
            checks.whole("--vertices", self.vertices, 1, MAX_VERTICES)
        if not isinstance(self.label_attribute, str | None):
            raise InputError(f"--label-attribute takes a name, not {self.label_attribute!r}.")
        self._refuse_contradictions()

    def _refuse_contradictions(self) -> None:
        if self.unweighted and self.weight_column is not None:
            raise InputError("--unweighted and --weight-column contradict each other. Drop one.")
        if self.directed and self.undirected:
            raise InputError("--directed and --undirected contradict each other. Drop one.")
        if self.directed and self.bipartite:
            raise InputError("--bipartite makes edges go both ways, unlike --directed. Drop one.")
        if self.vertices is not None and self.bipartite:
            raise InputError(
                "--vertices gives one range of ids and --bipartite needs two. Drop one."
            )


def _checked_delimiter(given: str) -> str:
    delimiter = _ALIASES.get(given.lower(), given)
    if re.search('["\r\n\0\ud800-\udfff]|^[.0-9]*$', delimiter):
        raise InputError(
            f"--delimiter {given!r} cannot separate fields. "
            f"Give the characters between them, or one of: {', '.join(DELIMITERS)}."
        )
    return delimiter


def _checked_encoding(given: str) -> str:
    try:
        "".encode(given)
        return codecs.lookup(given).name
    except LookupError:
        raise InputError(
            f"--encoding {given!r} is not known. Try utf-8, utf-16 or cp1252."
        ) from None
