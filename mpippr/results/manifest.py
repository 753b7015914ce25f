"""The manifest, which alone says what a result holds. docs/results.md gives the format."""

import json
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from mpippr.results.arrays import Stored
from mpippr.support.errors import ResultError
from mpippr.support.files import replacing
from mpippr.support.records import ARC, ROW, SCORE

NAME = "manifest.json"
#: The manifest of an unfinished replacement has one of these names, until it takes `NAME`.
OVERWRITE, REFRESH = "manifest.mpippr-overwrite.json", "manifest.mpippr-refresh.json"
FORMAT, VERSION = "mpippr result", 3  # the newest that can be read

#: The arrays about all vertices. Each is in the file `NAME.npy`, as a rule.
VERTEX_ARRAYS: dict[str, np.dtype] = {
    "labels": np.dtype("<i8"),
    "label-bytes": np.dtype("u1"),
    "label-offsets": np.dtype("<i8"),
    "degrees": np.dtype("<f8"),
    "targets": np.dtype("u1"),
    "bounds": np.dtype("<f4"),
}
#: The arrays of a piece of the kept graph. One whose weights are all 1 has no "weights".
PIECE_ARRAYS: dict[str, np.dtype] = {
    "offsets": np.dtype("<i8"),
    "targets": np.dtype("<u4"),
    "weights": np.dtype("<f8"),
}
#: The arrays of a batch of changes. One that adds no vertex has only "arcs".
CHANGE_ARRAYS: dict[str, np.dtype] = {
    "arcs": ARC.newbyteorder("<"),
    "label-bytes": np.dtype("u1"),
    "label-offsets": np.dtype("<i8"),
}
_NAMES = "|".join(VERTEX_ARRAYS)
#: Names that only mpippr gives. The first is for an array whose usual name is taken.
OWN_FILE = re.compile(
    rf"(({_NAMES})\.mpippr-[0-9a-f]{{8}}"
    rf"|graph-\d{{10}}-\d{{10}}-[0-9a-f]{{8}}\.({'|'.join(PIECE_ARRAYS)})"
    rf"|changes-\d{{10}}-[0-9a-f]{{8}}\.({'|'.join(CHANGE_ARRAYS)})"
    r"|shard-\d{10}-\d{10}-[0-9a-f]{8}\.(rows|scores)|state-\d{10}-\d{10}-[0-9a-f]{8})\.npy"
)
_ARRAY_FILE = re.compile(rf"({_NAMES})\.npy|{OWN_FILE.pattern}")


class Shard(TypedDict):
    """The rows of all chosen sources from vertex `first` to before `end`."""

    first: int
    end: int
    rows: Stored
    scores: Stored


class ShardChange(NamedTuple):
    """What one rank has to commit."""

    added: list[Shard]
    dropped: list[int]  # the `first` of each shard whose rows are now in an added one


class Piece(TypedDict):
    """The state of the vertices from `first` to before `end`."""

    first: int
    end: int
    data: Stored


class State(TypedDict):
    """What an engine needs to go on with an unfinished result."""

    values: dict[str, Any]
    layout: list[list[Any]]  # the arrays in a piece: each one's name, and its bytes for a vertex
    pieces: list[Piece]


class GraphPiece(TypedDict):
    """The out-arcs of the vertices from `first` to before `end`."""

    first: int
    end: int
    arrays: dict[str, Stored]


class Kept(TypedDict):
    """The graph on which the rows were computed, and what it takes to compute them again."""

    pieces: list[GraphPiece]  # in order; together they cover all vertices
    undirected: bool
    bipartite: bool
    flags: dict[str, Any]  # those that decide the scores, as the user gave them
    sources: str  # "all", "left", "right" or "listed"
    targets: str


class Changes(TypedDict):
    """What has happened to the kept graph since the rows were computed."""

    updates: int
    added: int  # arcs, also those that only gained weight
    removed: int
    new_vertices: int
    arcs: int  # of the graph as it is now
    batches: list[dict[str, Stored]]  # the oldest first


Part = tuple[Stored, np.dtype]


def parts_of(shard: Shard) -> list[Part]:
    """A shard's two arrays, with their types."""
    return [(shard["rows"], ROW), (shard["scores"], SCORE)]


@dataclass
class Manifest:
    """All values are JSON values."""

    graph: dict[str, Any]
    parameters: dict[str, Any]
    sources: int
    arrays: dict[str, Stored] = field(default_factory=dict)
    shards: list[Shard] = field(default_factory=list)  # in order, and disjoint
    run: dict[str, Any] = field(default_factory=dict)
    state: State | None = None
    kept: Kept | None = None
    changes: Changes | None = None

    @property
    def is_merged(self) -> bool:
        """Whether the rows are those of the merging engine."""
        return self.parameters["estimator"] == "merge"

    @property
    def version(self) -> int:
        """The oldest format that can hold this result, so that older releases can open it.

        They may pass over a kept graph. But they must not give stale rows as today's answers.
        """
        if self.changes:
            return 3
        return 2 if self.is_merged else 1

    @property
    def sources_done(self) -> int:
        """How many sources have their row."""
        return sum(shard["rows"]["count"] for shard in self.shards)

    @property
    def complete(self) -> bool:
        """Whether all have, and merged rows their bounds too."""
        has_bounds = "bounds" in self.arrays or not self.is_merged
        return self.sources_done == self.sources and has_bounds

    @property
    def vertex_parts(self) -> list[Part]:
        """The arrays about all vertices, with their types."""
        return [(stored, VERTEX_ARRAYS[name]) for name, stored in self.arrays.items()]

    @property
    def graph_parts(self) -> list[Part]:
        """The arrays of the kept graph."""
        pieces = [piece["arrays"] for piece in self.kept["pieces"]] if self.kept else []
        return [(piece[name], PIECE_ARRAYS[name]) for piece in pieces for name in piece]

    @property
    def bulk_parts(self) -> list[Part]:
        """The arrays that are named after their contents: shards, kept graph and changes."""
        batches = self.changes["batches"] if self.changes else []
        changed = [(batch[name], CHANGE_ARRAYS[name]) for batch in batches for name in batch]
        sharded = [part for shard in self.shards for part in parts_of(shard)]
        return [*sharded, *self.graph_parts, *changed]

    @property
    def parts(self) -> list[Part]:
        """Every array that a reader may need."""
        return [*self.vertex_parts, *self.bulk_parts]

    @property
    def files(self) -> list[str]:
        """The names of all arrays."""
        pieces = self.state["pieces"] if self.state else []
        states = [piece["data"]["file"] for piece in pieces]
        return [stored["file"] for stored, _ in self.parts] + states

    def change_shards(self, changes: Sequence[ShardChange]) -> None:
        """Take in what the ranks have written."""
        dropped = {first for change in changes for first in change.dropped}
        kept = [shard for shard in self.shards if shard["first"] not in dropped]
        added = [shard for change in changes for shard in change.added]
        self.shards = sorted(kept + added, key=lambda shard: shard["first"])

    def write(self, folder: Path, name: str = NAME) -> None:
        """Commit."""
        content = {"format": FORMAT, "version": self.version, "complete": self.complete}
        content |= {key: value for key, value in vars(self).items() if value is not None}
        compact = _compact(content)
        content["crc32"] = _checksum(compact)
        # Indenting is slow, and there may be very many shards. So each gets just one line.
        del content["shards"]
        shards = compact["shards"].replace('{"end":', '\n  {"end":')
        head = json.dumps(content, indent=1).removesuffix("\n}")
        with replacing(folder / name) as file:
            file.write(f'{head},\n "shards": {shards}\n}}\n'.encode())

    @staticmethod
    def read(folder: Path, name: str = NAME) -> "Manifest":
        """The manifest of a result, checked."""
        path = folder / name
        try:
            content = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            reason = f"it has no {NAME}" if folder.is_dir() else "there is no such directory"
            raise ResultError(
                f"{folder}: is not a result: {reason}. Give the directory that a run wrote."
            ) from None
        except OSError as error:
            raise ResultError(f"{path}: cannot be read: {error.strerror}.") from None
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise _damaged(path)
        version = content.get("version")
        if isinstance(version, int) and version > VERSION:
            raise ResultError(
                f"{folder}: has format version {version}, and this mpippr reads up to {VERSION}. "
                "Upgrade mpippr."
            )
        if content.pop("crc32", None) != _checksum(_compact(content)):
            raise _damaged(path)
        for optional in ("state", "kept", "changes"):
            content.setdefault(optional, None)
        try:
            manifest = Manifest(**{key: content[key] for key in Manifest.__annotations__})
            if all(map(_ARRAY_FILE.fullmatch, manifest.files)):
                return manifest
        except (KeyError, TypeError):
            pass
        raise _damaged(path)


def _compact(content: dict[str, Any]) -> dict[str, str]:
    """Each value as JSON with sorted keys and no spaces."""
    encoder = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False)
    return {key: encoder.encode(value) for key, value in content.items()}


def _checksum(compact: dict[str, str]) -> int:
    entries = ",".join(f"{json.dumps(key)}:{compact[key]}" for key in sorted(compact))
    return zlib.crc32(f"{{{entries}}}".encode())


def _damaged(path: Path) -> ResultError:
    return ResultError(
        f"{path}: is damaged, or not mpippr's. Restore it, or compute the result again with "
        "--overwrite."
    )
