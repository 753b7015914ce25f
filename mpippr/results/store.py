"""The result that a job's ranks write together: begun or taken up again, and committed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpippr.cluster.group import Group
from mpippr.graph.model import Graph
from mpippr.results.arrays import ArrayWriter, Stored, find_damage
from mpippr.results.directory import Claim
from mpippr.results.joining import MANY_SHARDS, OwnShards
from mpippr.results.kept import write_pieces
from mpippr.results.manifest import NAME, VERTEX_ARRAYS, GraphPiece, Manifest, Shard, parts_of
from mpippr.support.errors import ResourceError, ResultError
from mpippr.support.files import LOCK, writing


class Damage(NamedTuple):
    """What of an earlier job's work must be written again."""

    vertices: bool  # the arrays about vertices
    graph: bool  # the kept graph
    shards: int


class Store:
    """Every method is collective. Rank 0 holds the claim and writes the manifest."""

    def __init__(self, folder: Path, claim: Claim | None, group: Group) -> None:
        self.folder, self._claim, self._group = folder, claim, group
        self.locked = claim is None or claim.locked
        self._ours = OwnShards(folder)

    @staticmethod
    @contextmanager
    def claimed(folder: Path, group: Group) -> Iterator["Store"]:
        """Claim a directory for the length of the block."""
        claim = Claim(folder) if group.rank == 0 else None
        try:
            with group.together():
                group.barrier()
                if not (folder / LOCK).exists():
                    raise ResourceError(
                        f"{folder}: rank {group.rank} cannot see the directory that rank 0 made. "
                        "Write the result to a file system that all nodes share."
                    )
                yield Store(folder, claim, group)
        finally:
            if claim is not None:
                claim.release()

    def previous(self, unless_damaged: bool = False) -> Manifest | None:
        """The manifest that is there already. A damaged one is refused, or else passed over."""
        manifest = None
        if self._claim is not None and (self.folder / NAME).exists():
            try:
                manifest = Manifest.read(self.folder)
            except ResultError:
                if not unless_damaged:
                    raise
        return self._group.bcast(manifest)

    def unfinished_replacement(self) -> tuple[str, Manifest] | None:
        """The name and the contents of the manifest that a replacement has left."""
        return self._group.bcast(self._claim.unfinished_replacement() if self._claim else None)

    def drop_damaged(self, old: Manifest) -> Damage:
        """Check every file of a manifest, and take the damaged shards out of it."""
        group = self._group
        graph = [[part] for part in old.graph_parts]
        items = [old.vertex_parts, *graph, *(parts_of(shard) for shard in old.shards)]
        damaged = np.zeros(len(items), np.int64)
        for index in range(group.rank, len(items), group.size):
            damaged[index] = any(find_damage(self.folder, *part) for part in items[index])
        arrays, *rest = group.sum(damaged).tolist()
        pieces, shards = rest[: len(graph)], rest[len(graph) :]
        old.shards = [shard for shard, bad in zip(old.shards, shards, strict=True) if not bad]
        return Damage(bool(arrays) or not old.arrays, any(pieces), sum(shards))

    def clear(self) -> None:
        """Remove the result that is there."""
        if self._claim is not None:
            self._claim.clear()

    def drop_replacement(self) -> None:
        """Remove what an unfinished replacement has left."""
        if self._claim is not None:
            self._claim.drop_replacement()

    def begin_replacement(self, name: str) -> None:
        """From now on commit under this name, and leave the result as it is until `replace`."""
        if self._claim is not None:
            self._claim.begin_replacement(name)

    def replace(self, manifest: Manifest) -> None:
        """Make a committed replacement the result, if one was begun."""
        if self._claim is not None:
            self._claim.replace(manifest)
        self._group.barrier()

    def tidy(self, manifest: Manifest) -> None:
        """Clear up after a job that died just after it had replaced the result."""
        if self._claim is not None:
            self._claim.tidy(manifest)
        self._group.barrier()

    def write_graph(self, graph: Graph) -> list[GraphPiece]:
        """Store the arcs. Each rank writes its own."""
        self._group.barrier()  # rank 0 may still be removing files
        shares = self._group.allgather(write_pieces(self.folder, graph))
        return [piece for share in shares for piece in share]

    def write_vertices(self, graph: Graph, targets: np.ndarray | None) -> dict[str, Stored]:
        """Store the labels, the degrees and the bitmap of targets, streamed through rank 0."""
        group, labels = self._group, graph.labels
        shares = {"degrees": graph.degrees}
        if labels.offsets is None:
            shares["labels"] = labels.values
        else:
            before = sum(group.allgather(len(labels.values))[: group.rank])
            shares["label-bytes"] = labels.values
            offsets = labels.offsets if group.rank == 0 else labels.offsets[1:]
            shares["label-offsets"] = offsets + before
        if targets is not None:
            shares["targets"] = targets if group.rank == 0 else targets[:0]
        return {name: self.write_array(name, share) for name, share in shares.items()}

    def write_array(self, name: str, share: np.ndarray) -> Stored:
        """Store one of the arrays about all vertices, from each rank's share of it."""
        return self._group.bcast(self._write(name, share))

    def commit(self, manifest: Manifest, shards: list[Shard]) -> None:
        """Add each rank's new shards to rank 0's manifest, and write it.

        No rank may have a shard open: files that the manifest lacks are removed.
        """
        join = self._group.any(len(manifest.shards) >= MANY_SHARDS)
        changes = self._group.gather(self._ours.add(shards, manifest.shards, join))
        if self._claim is not None:
            manifest.change_shards(changes)
            self._claim.commit(manifest)
        self._group.barrier()

    def _write(self, name: str, share: np.ndarray) -> Stored | None:
        if self._claim is None:
            self._group.funnel(share)
            return None
        with writing(self.folder):
            writer = ArrayWriter(self.folder, VERTEX_ARRAYS[name])
            try:
                self._group.funnel(share, writer.append)
                return self._claim.publish(name, writer)
            finally:
                writer.discard()


def differences(old: Manifest, new: Manifest) -> list[str]:
    """In what the jobs of two manifests differ, in words. Nothing if they are the same job."""
    if old.graph["fingerprint"] != new.graph["fingerprint"]:
        sizes = [
            f"{m.graph['vertices']:,} vertices and {m.graph['arcs']:,} arcs" for m in (old, new)
        ]
        if sizes[0] == sizes[1]:
            return ["the graph differs in its labels, arcs or weights"]
        return [f"the graph differs: it had {sizes[0]}, and now has {sizes[1]}"]
    return [
        f"--{name.replace('_', '-')} was {_shown(name, old.parameters.get(name))}, "
        f"not {_shown(name, value)}"
        for name, value in new.parameters.items()
        if old.parameters.get(name) != value
    ]


def _shown(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if value is None:
        return "all" if name == "top_k" else "unset"
    return str(value)
