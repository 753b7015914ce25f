"""`mpippr query`."""

import argparse
import json
import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from mpippr.cli import plots
from mpippr.cli.flags import UsageError
from mpippr.graph.label_lists import read_labels, read_seeds
from mpippr.query.answers import Query
from mpippr.query.labels import SIDES, vertices_of
from mpippr.query.options import options_of, skips
from mpippr.query.seeds import distinct
from mpippr.query.snapshot import Snapshot
from mpippr.query.stored import Ranking
from mpippr.results.exports.text import warn_of_formulas
from mpippr.results.mapping import Replaced
from mpippr.results.reader import Reader
from mpippr.results.vertices import is_bipartite
from mpippr.support.display import printable
from mpippr.support.errors import InputError

_DEFAULT_K = 10
_NAMED_SEEDS = 3  # in the title of a plot
_PATH = re.compile(r"/|\.(txt|csv|tsv)$")

_Row = list[tuple[Any, float]]


def query(flags: argparse.Namespace) -> int:
    """Print the best targets of each source, or of all as a set of seeds."""
    if not flags.sources and flags.seeds_from is None:
        raise UsageError("give a SOURCE, or --seeds-from FILE. See `mpippr query --help`.")
    plots.prepare(flags.plot)
    try:
        answers, rows = _answer(flags)
    except Replaced:
        if "-" in (flags.seeds_from, *(flags.targets or ()), *(flags.exclude or ())):
            raise
        answers, rows = _answer(flags)
    if flags.plot:
        plots.draw_targets(flags.plot, list(zip(map(_title, answers), rows, strict=True)))
    if flags.json:
        _print_json(answers, rows)
    else:
        _print_table(answers, rows)
    return 0


def _answer(flags: argparse.Namespace) -> tuple[list[dict[str, Any]], list[_Row]]:
    """What each answer is for, and its targets and scores."""
    snapshot, skip = Snapshot(Reader(Path(flags.result), flags.partial)), skips(flags.missing)
    vertices = snapshot.vertices
    sources = vertices_of(vertices, flags.sources or [], skip)
    sources = sources[sources >= 0]
    k = None if flags.k == "all" else flags.k or _default_k(snapshot, flags)
    lists = _labels(flags.targets, snapshot, skip), _labels(flags.exclude, snapshot, skip)
    filters = *lists, flags.exclude_self, flags.exclude_neighbors
    asked = Query(
        snapshot,
        options_of(snapshot, vertices, k, flags.tolerance, flags.per_degree, *filters, skip),
    )
    seeds = read_seeds(flags.seeds_from, vertices, skip) if flags.seeds_from is not None else {}
    if not seeds and not len(sources):
        raise InputError(f"no source is in the graph: {vertices.unknown(flags.sources[0])}")
    if flags.seeds or seeds:
        for source in sources.tolist():
            seeds.setdefault(source, 1.0)
        sources, weights = np.array(list(seeds), np.int64), np.array(list(seeds.values()))
        answers = [{"seeds": vertices.take(sources).tolist(), "weights": weights.tolist()}]
        sources, weights = distinct(sources, weights)
        rankings = [asked.of_seeds(sources, weights)]
    else:
        rankings = [asked.of_source(source) for source in sources.tolist()]
        answers = [{"source": label} for label in vertices.take(sources).tolist()]
    return answers, [_row(ranking, snapshot) for ranking in rankings]


def _default_k(snapshot: Snapshot, flags: argparse.Namespace) -> int:
    """No more than a stored row has, since a short answer gets a warning."""
    if snapshot.has_graph or flags.seeds or flags.seeds_from is not None:
        return _DEFAULT_K
    return min(_DEFAULT_K, snapshot.parameters["top_k"] or _DEFAULT_K)


def _labels(values: list[str] | None, snapshot: Snapshot, skip: bool) -> list[Any] | None:
    """The labels that the values of a flag give. Each is a label, a side, a file, or a,b,c."""
    if values is None:
        return None
    vertices, labels = snapshot.vertices, []
    for value in values:
        if vertices.find([value])[0] >= 0:
            labels.append(value)
        elif value in SIDES and is_bipartite(snapshot.reader):
            labels += vertices.take(snapshot.side(value).members).tolist()
        elif value == "-" or os.path.exists(value):
            labels += vertices.take(read_labels(value, vertices, skip)).tolist()
        elif vertices.find(value.split(",")).max() >= 0 or (skip and not _PATH.search(value)):
            labels += value.split(",")
        else:
            raise InputError(f"{value}: there is no such file, and {vertices.unknown(value)}")
    return labels


def _row(ranking: Ranking, snapshot: Snapshot) -> _Row:
    """A stored score has 32 bits; more digits than those need would be noise."""
    labels = snapshot.vertices.take(ranking.targets).tolist()
    scores = [float(str(score)) for score in ranking.scores.astype(np.float32)]
    return list(zip(labels, scores, strict=True))


def _title(answer: dict[str, Any]) -> str:
    labels = answer.get("seeds") or [answer["source"]]
    return ", ".join(map(str, labels)) if len(labels) <= _NAMED_SEEDS else f"{len(labels):,} seeds"


def _print_json(answers: list[dict[str, Any]], rows: list[_Row]) -> None:
    for answer, row in zip(answers, rows, strict=True):
        answer["targets"] = [{"target": label, "score": score} for label, score in row]
    print(json.dumps(answers))


def _print_table(answers: list[dict[str, Any]], rows: list[_Row]) -> None:
    heads = ["source"] if "source" in answers[0] else []
    lines = [
        [*(printable(answer[head]) for head in heads), printable(label), f"{score:.6g}"]
        for answer, row in zip(answers, rows, strict=True)
        for label, score in row
    ]
    if not sys.stdout.isatty():
        warn_of_formulas(label for line in lines for label in line[:-1])
    for line in [[*heads, "target", "score"], *lines]:
        print(*line, sep="\t")
