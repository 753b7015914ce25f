"""`mpippr export`, `info`, `update` and `generate`. Each returns its exit status."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from mpippr.cli.flags import UsageError
from mpippr.cluster.launch import launched
from mpippr.graph.summary import describe_graph
from mpippr.job.parameters import Parameters
from mpippr.job.report import describe_guarantee, describe_outcome, describe_work, headed
from mpippr.query import bulk
from mpippr.query.result import describe
from mpippr.query.snapshot import Snapshot
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices
from mpippr.support.display import counted, duration


def export(flags: argparse.Namespace) -> int:
    """Write all scores."""
    if (flags.file is None) == (flags.per_source is None):
        raise UsageError("give either FILE or --per-source DIR. See `mpippr export --help`.")
    rows = Snapshot(Reader(Path(flags.result), flags.partial)).bulk_rows()
    per_source = flags.file is None
    bulk.export(rows, flags.per_source if per_source else flags.file, per_source, flags.verbatim)
    return 0


def info(flags: argparse.Namespace) -> int:
    """Describe a result from its manifest."""
    facts = describe(Reader(Path(flags.result), partial=True))
    if flags.json:
        print(json.dumps(facts, indent=2))
        return 0
    done, total, stored = facts["sources_done"], facts["sources"], facts["parameters"]
    state = "complete" if facts["complete"] else f"unfinished ({100 * done // total}%)"
    for line in (
        ("result", f"{state}: {done:,} of {counted(total, 'source')}, {facts['scores']:,} scores"),
        *describe_graph(facts["graph"]),
        *_describe_changes(facts),
        *describe_guarantee(Parameters.stored(stored), total),
        *describe_outcome(facts),
        *_describe_filters(stored),
        describe_work(facts, stored),
        ("time", ", ".join(f"{stage} {duration(s)}" for stage, s in facts["seconds"].items())),
    ):
        print(headed(*line))
    return 0


def _describe_filters(parameters: dict[str, Any]) -> list[tuple[str, str]]:
    filters = []
    for name in ("exclude_self", "exclude_neighbors", "min_score", "targets"):
        flag, value = name.replace("_", "-"), parameters[name]
        if value and value != "all":
            filters.append(flag if value is True else f"{flag} {value}")
    return [("filters", ", ".join(filters))] if filters else []


def _describe_changes(facts: dict[str, Any]) -> list[tuple[str, str]]:
    if "changes" not in facts:
        return []
    changes = facts["changes"]
    if not changes["updates"]:
        return [("changes", "none since the rows were computed; the graph is kept")]
    counts = _in_words(changes["added"], changes["removed"], changes["new_vertices"])
    now = f"{counted(facts['vertices'], 'vertex', 'vertices')} and {counted(facts['arcs'], 'arc')}"
    return [
        ("changes", f"{counted(changes['updates'], 'update')} since the rows were computed"),
        ("", f"{counts}; the kept graph now has {now}"),
    ]


def _in_words(added: int, removed: int, new_vertices: int) -> str:
    new = counted(new_vertices, "new vertex", "new vertices")
    return f"{counted(added, 'arc')} added, {removed:,} removed, {new}"


def update(flags: argparse.Namespace) -> int:
    """Change the kept graph."""
    from mpippr.graph.label_lists import read_labels
    from mpippr.update.change import update as change

    inputs = [flags.add or [], flags.remove or [], flags.remove_vertices or []]
    if not any(inputs):
        raise UsageError(
            "give --add FILE, --remove FILE or --remove-vertices FILE. See `mpippr update --help`."
        )
    if sum("-" in files for files in inputs) > 1:
        raise UsageError("standard input can be read only once. Give the other flags a file.")
    if launched().rank > 0:  # under a launcher, every rank would add the same weights
        return 0

    def find(reader: Reader) -> np.ndarray:
        vertices = Vertices(reader)
        return np.concatenate([read_labels(name, vertices) for name in flags.remove_vertices])

    isolate = find if flags.remove_vertices else None
    counts = change(Reader(Path(flags.result)), flags.add, flags.remove, isolate)
    if not flags.quiet:
        print(headed("updated", f"{flags.result}: {_in_words(*counts)}"), file=sys.stderr)
    return 0


def generate(flags: argparse.Namespace) -> int:
    """Write a graph to try things on."""
    from mpippr.cli.generate import generate

    return generate(flags)
