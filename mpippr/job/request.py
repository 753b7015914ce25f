"""What a user asks of a run, and what a result remembers of that for a refresh."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpippr.cluster.budget import parse_size
from mpippr.cluster.stopping import parse_duration
from mpippr.cluster.threads import parse_threads
from mpippr.graph.model import Graph
from mpippr.graph.selection import SIDES, is_file
from mpippr.job.parameters import ScoreOptions
from mpippr.read.files import require_file
from mpippr.read.options import ReadOptions
from mpippr.results.kept import require_kept
from mpippr.results.manifest import Kept, Manifest
from mpippr.results.reader import Reader
from mpippr.support import checks
from mpippr.support.errors import InputError
from mpippr.walk.settings import WalkTuning

_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".parquet", ".npy", ".npz", ".mtx", ".gz")
_TUNING = ("gamma", "copy_memory")  # are among the `ScoreOptions`, but change no score


@dataclass(frozen=True)
class Request:
    """The graph is apart from this, since each rank may have its own share."""

    out: Path
    reading: ReadOptions
    scoring: ScoreOptions
    sources: Any  # None, a side, a path or a list of labels
    targets: Any
    keep_graph: bool
    memory: int | None
    threads: int | None  # for each rank
    check: int  # how many sources to compare with an exact solve
    tuning: WalkTuning
    checkpoint_seconds: float
    time_limit: float
    overwrite: bool
    quiet: bool

    @staticmethod
    def of(out: str | os.PathLike[str], flags: Mapping[str, Any]) -> "Request":
        """From the flags of `run`, by their Python names. One that is None has its default."""
        given = {name: value for name, value in flags.items() if value is not None}

        def those_of(options: type) -> dict[str, Any]:
            return {f.name: given[f.name] for f in fields(options) if f.name in given}

        if not os.fspath(out):
            raise InputError("the output path is empty. Name a directory for the result.")
        return Request(
            out=Path(out),
            reading=ReadOptions(**those_of(ReadOptions)),
            scoring=ScoreOptions(**those_of(ScoreOptions)),
            sources=_choice("--sources", given.get("sources")),
            targets=_choice("--targets", given.get("targets")),
            keep_graph=bool(given.get("keep_graph")),
            memory=parse_size(given["memory"]) if "memory" in given else None,
            threads=parse_threads(given.get("threads")),
            check=checks.whole("--check", given.get("check", 16), 0),
            tuning=WalkTuning.of(given.get("gamma"), given.get("copy_memory"), given.get("preset")),
            checkpoint_seconds=checks.real(
                "--checkpoint-seconds", given.get("checkpoint_seconds", 60), 0, math.inf, "[]"
            ),
            time_limit=parse_duration(given["time_limit"]) if "time_limit" in given else math.inf,
            overwrite=bool(given.get("overwrite")),
            quiet=bool(given.get("quiet")),
        )

    def cautions(self) -> list[str]:
        """What is allowed, but likely not what the user meant."""
        found = self.scoring.cautions()
        if self.out.suffix.lower() in _FILE_SUFFIXES:
            found.append(
                f"{self.out}: will be a directory, not a {self.out.suffix} file. "
                "To get a file, export the result when the run is done."
            )
        return found


def _choice(flag: str, choice: Any) -> Any:
    if is_file(choice):
        require_file(os.fsdecode(choice))
    elif choice is not None and not isinstance(choice, str):
        if not isinstance(choice, Iterable):
            raise InputError(f"{flag} takes a file, left, right or a list of labels: [{choice!r}].")
        # The order of a set differs from process to process.
        return sorted(map(str, choice.tolist() if hasattr(choice, "tolist") else choice))
    return choice


def describe_kept(graph: Graph, manifest: Manifest, request: Request) -> Kept:
    """The manifest's entry for a kept graph, with no pieces yet.

    It has the flags as they were given, so that each default can follow the graph as it changes.
    """
    flags = {
        name: _plain(value)
        for name, value in vars(request.scoring).items()
        if value is not None and name not in _TUNING
    }
    is_bipartite = graph.left is not None
    both_ways = (
        request.reading.undirected
        or manifest.graph["direction"] == "undirected"
        or manifest.graph["format"].startswith("METIS")  # whose lines list each link twice
    )
    return Kept(
        pieces=[],
        undirected=is_bipartite or bool(both_ways),
        bipartite=is_bipartite,
        flags=flags,
        sources=_kind_of(request.sources),
        targets=_kind_of(request.targets),
    )


def request_again(reader: Reader, request: Request) -> Request:
    """The request that made a result, with this job's own memory, time limit and the like."""
    kept = require_kept(reader, "a refresh")
    sources: Any = None if kept["sources"] == "all" else kept["sources"]
    targets: Any = None if kept["targets"] == "all" else kept["targets"]
    if sources == "listed":
        sources = reader.labels.take(reader.sources).tolist()
    if targets == "listed":
        allowed = reader.allows(np.arange(reader.vertices))
        targets = reader.labels.take(np.flatnonzero(allowed)).tolist()
    return replace(
        request,
        scoring=ScoreOptions(**kept["flags"]),
        tuning=Request.of(request.out, kept["flags"]).tuning,
        sources=sources,
        targets=targets,
        keep_graph=True,
        overwrite=True,
    )


def _kind_of(choice: Any) -> str:
    if choice is None:
        return "all"
    return choice if isinstance(choice, str) and choice in SIDES else "listed"


def _plain(value: Any) -> Any:
    """As a JSON value."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value)
    return value
