"""`mpippr generate`."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from mpippr.cli.flags import UsageError
from mpippr.cluster.cores import cores_for_rank
from mpippr.cluster.group import Group
from mpippr.cluster.threads import parse_threads
from mpippr.graph.generate import Block, simple_blocks, social_blocks
from mpippr.job.report import Report
from mpippr.support.display import printable
from mpippr.support.errors import InputError
from mpippr.support.files import replacing
from mpippr.support.progress import show_progress

_EDGES_A_VERTEX = 10


def generate(flags: argparse.Namespace) -> int:
    """Write a graph to try things on."""
    if flags.file and flags.out:
        raise UsageError("the file is given twice. Drop FILE or -o.")
    if flags.unweighted and flags.model != "social":
        raise UsageError("only the social model can be --unweighted. Add --model social.")
    name = flags.file or flags.out or "-"
    if name != "-" and Path(name).is_file() and not flags.overwrite:
        raise InputError(f"{name}: exists. Choose another name, or pass --overwrite.")
    edges = 0
    with (
        nullcontext(sys.stdout.buffer) if name == "-" else replacing(Path(name)) as file,
        Report(silent=name == "-").showing_progress(),
    ):
        for block in _blocks(flags):
            file.write(block.text.data)
            edges += block.lines
            show_progress("writing edges", block.share)
    if name != "-":
        print(printable(f"{name}: {flags.vertices:,} vertices, {edges:,} edges"), file=sys.stderr)
    return 0


def _blocks(flags: argparse.Namespace) -> Iterator[Block]:
    edges = _EDGES_A_VERTEX * flags.vertices if flags.edges is None else flags.edges
    threads = parse_threads(flags.threads) or cores_for_rank(Group())
    if flags.model == "social":
        return social_blocks(flags.vertices, edges, flags.seed, not flags.unweighted, threads)
    return simple_blocks(flags.vertices, edges, flags.seed)
