"""Every command and flag. The flags of `run` have no defaults here: the job supplies them."""

import argparse
import re
from collections.abc import Iterable
from typing import Any, NoReturn

import mpippr
from mpippr.cli.reading import add_reading_flags
from mpippr.support.display import nearest
from mpippr.support.errors import InputError


class UsageError(InputError):
    """The command line cannot be parsed."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        sentence = message if message.endswith("?") else f"{message}."
        raise UsageError(f"{sentence} See `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Each command refuses its own unknown flags, so that it can name its own help."""
        flags, rest = super().parse_known_args(args, namespace)
        for word in rest:
            if re.match(r"--?[A-Za-z]", word):
                name = word.partition("=")[0]
                self.error(f"there is no flag {name}{_hint(name, self._option_string_actions)}")
        if rest:
            self.error(f"unrecognized arguments: {' '.join(rest)}")
        return flags, rest

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.dest == "command" and action.choices and value not in action.choices:
            self.error(f"there is no command {value!r}{_hint(value, action.choices)}")
        super()._check_value(action, value)


def _hint(word: str, choices: Iterable[str]) -> str:
    names, bare = {choice.lstrip("-"): choice for choice in choices}, word.lstrip("-")
    longer = [name for name in names if len(bare) > 2 and name.startswith(bare)]
    meant = min(longer, key=len) if longer else nearest(bare, names)
    return f". Did you mean {names[meant]}?" if meant else ""


def _optional(positional: argparse.Action) -> None:
    """With nargs "?" or "*", argparse would take it as absent if a flag came before it."""
    positional.required = False


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    parser = _Parser(
        prog="mpippr", description="Personalized PageRank from every vertex of a weighted graph."
    )
    parser.add_argument("--version", action="version", version=f"mpippr {mpippr.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_flags in (
        ("run", "compute the scores of a graph, or go on with an unfinished result", _run),
        ("query", "print the best targets of some sources", _query),
        ("update", "add edges to the graph that a result has kept, or remove some", _update),
        ("refresh", "compute the rows again, for the kept graph and its changes", _refresh),
        ("export", "write all scores in another format", _export),
        ("info", "describe a result", _info),
        ("verify", "compare a sample of a result with exact scores", _verify),
        ("generate", "write a seeded power-law graph", _generate),
    ):
        add_flags(commands.add_parser(name, help=purpose, description=purpose.capitalize() + "."))
    return parser


def _run(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s GRAPH... -o OUT [flags]"
    add = parser.add_argument
    add("graph", nargs="+", metavar="GRAPH", help="files, a directory of parts, or - for stdin")
    add("-o", "--out", "--output", metavar="OUT", help="the directory for the result")
    add("-n", "--ranks", type=int, metavar="N", help="start N ranks with the matching mpiexec")
    _scores(parser.add_argument_group("the scores").add_argument)
    _kept(parser.add_argument_group("what is kept").add_argument)
    add_reading_flags(parser.add_argument_group("reading the graph").add_argument)
    _running(parser.add_argument_group("the run").add_argument)


def _scores(add: Any) -> None:
    add("--alpha", type=float, metavar="A", help="the chance that a walk stops (0.15)")
    add("--damping", type=float, metavar="D", help="1 - alpha, which NetworkX calls alpha")
    add("--epsilon", type=float, metavar="E", help="the guaranteed relative error (0.5)")
    add("--delta", type=float, metavar="D", help="the lowest score that is guaranteed (0.05)")
    add("--failure-prob", type=float, metavar="P", help="the chance that a pair fails (1/vertices)")
    add("--walks", type=int, metavar="N", help="walks a source; the guarantee follows from it")
    add(
        "--min-steps", type=int, metavar="0|1", help="0 as in NetworkX (default), 1 as in the paper"
    )
    add(
        "--estimator",
        metavar="visits|endpoints|merge",
        help="tally every step of the walks (default) or the last, or merge the neighbours' rows",
    )
    add("--width", type=int, metavar="N", help="of the working rows of merge (to serve --top-k)")
    add("--ndcg", type=float, metavar="Q", help="choose --width or --walks to reach this quality")
    add("--seed", type=int, metavar="N", help="of the random numbers (0)")
    add("--alias-fanout", type=int, metavar="D", help="the widest alias table (16384)")
    add("--big-move-size", type=int, metavar="D", help="for endpoints (0, off; in the preset, 16)")
    add("--preset", metavar="paper", help="alpha = epsilon = delta = 0.5, min-steps 1, endpoints")


def _kept(add: Any) -> None:
    chosen = "FILE|left|right"
    add("-k", "--top-k", type=_count, metavar="K|all", help="scores a source (100 or more)")
    add("--sources", metavar=chosen, help="only these sources; a file has one label a line")
    add("--targets", metavar=chosen, help="only these targets")
    add("--exclude-self", action="store_true", help="leave out the source")
    add("--exclude-neighbors", action="store_true", help="leave out the source's out-neighbours")
    add("--min-score", type=float, metavar="S", help="leave out lower scores")
    add("--keep-graph", action="store_true", help="store the arcs, for updates and finer queries")


def _resources(add: Any) -> None:
    add("--memory", metavar="SIZE", help="for each rank, such as 4G (its share of what there is)")
    add("--threads", type=int, metavar="N", help="for each rank (its share of the node's cores)")
    add("--check", type=int, metavar="N", help="sources to compare with an exact solve (16)")
    add("--time-limit", metavar="TIME", help="save and exit with 75 after 90, 15m, 2h or 1:30:00")
    add("--checkpoint-seconds", type=float, metavar="S", help="between saves (60)")


def _running(add: Any) -> None:
    _resources(add)
    add("--gamma", type=int, metavar="N", help="new walks a source and superstep (automatic)")
    add("--copy-memory", metavar="SIZE", help="for copies of other ranks' tables (48M; preset 0)")
    add("--dry-run", action="store_true", help="print the plan and estimates; write nothing")
    add("--overwrite", action="store_true", help="replace the result in OUT with a new one")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _result(parser: argparse.ArgumentParser) -> Any:
    parser.add_argument("result", metavar="OUT", help="the directory of a result")
    parser.add_argument("--partial", action="store_true", help="accept an unfinished result")
    return parser.add_argument


def _query(parser: argparse.ArgumentParser) -> None:
    add = _result(parser)
    parser.usage = "%(prog)s OUT SOURCE... [flags]\n       %(prog)s OUT --seeds-from FILE [flags]"
    _optional(add("sources", nargs="+", metavar="SOURCE", help="labels; put -- before one like -x"))
    add("-k", "--top-k", dest="k", type=_count, metavar="K|all", help="how many targets (10)")
    add("--seeds", action="store_true", help="merge the sources as one set of seeds")
    add(
        "--seeds-from", metavar="FILE", help="a seed a line, with a weight if you like; - for stdin"
    )
    add("--exclude-self", "--exclude-seeds", action="store_true", help="leave out source or seeds")
    add("--exclude-neighbors", action="store_true", help="leave out their out-neighbours")
    some = {"action": "append", "metavar": "FILE|LABEL"}
    add("--targets", **some, help="only these: a list, a label, left or right; may be repeated")
    add("--exclude", **some, help="leave out these: a list or a label; may be repeated")
    add("--tolerance", type=float, metavar="T", help="push along the kept graph down to this")
    add("--per-degree", action="store_true", help="divide each score by its target's degree")
    add("--missing", default="error", metavar="error|skip", help="for unknown labels (error)")
    add("--json", action="store_true", help="print JSON")
    add("--plot", metavar="FILE", help="draw the scores to a .png, .svg or .pdf")


def _update(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s OUT [--add FILE...] [--remove FILE...] [--remove-vertices FILE...]"
    add = parser.add_argument
    add("result", metavar="OUT", help="the directory of a result that has kept its graph")
    files: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "FILE"}
    add("--add", **files, help="edges to add, read with the flags of the run; - for stdin")
    add("--remove", **files, help="edges to remove first; each must be in the graph")
    add("--remove-vertices", **files, help="a list of labels; remove all arcs from and to them")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _refresh(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="OUT", help="the directory of a result that has kept its graph")
    add("-n", "--ranks", type=int, metavar="N", help="start N ranks with the matching mpiexec")
    _resources(add)
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _export(parser: argparse.ArgumentParser) -> None:
    add = _result(parser)
    parser.usage = "%(prog)s OUT FILE [flags]\n       %(prog)s OUT --per-source DIR [flags]"
    _optional(add("file", metavar="FILE", help=".tsv, .csv, .parquet, .npz, .mtx, or - for TSV"))
    add("--per-source", metavar="DIR", help="fill a directory with one .tsv for each source")
    add("--verbatim", action="store_true", help="no guard or warning for labels such as =1+1")


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="OUT", help="the directory of a result, finished or not")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _verify(parser: argparse.ArgumentParser) -> None:
    add = _result(parser)
    parser.usage = "%(prog)s OUT [GRAPH...] [flags]"
    _optional(
        add("graph", nargs="+", metavar="GRAPH", help="the graph (the kept one, or the run's)")
    )
    add("-n", "--ranks", type=int, metavar="N", help="start N ranks with the matching mpiexec")
    add("--memory", metavar="SIZE", help="for each rank, such as 4G (its share of what there is)")
    add("--threads", type=int, metavar="N", help="for each rank (its share of the node's cores)")
    add("--sample", type=int, default=50, metavar="N", help="how many sources to solve (50)")
    add("-k", "--top-k", dest="k", type=int, metavar="K", help="the best targets to judge (32)")
    add("--seed", type=int, default=0, metavar="N", help="of the sample (0)")
    add("--plot", metavar="FILE", help="draw estimated against exact scores")


def _generate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="for the tab-separated edges (standard output)")
    add("-o", "--out", "--output", metavar="FILE", help="the same as FILE")
    add("--vertices", type=int, default=10_000, metavar="N", help="(10000)")
    add("--edges", type=int, metavar="M", help="lines to write (10 for each vertex)")
    add("--model", choices=("simple", "social"), default="simple", help="social for large graphs")
    add("--unweighted", action="store_true", help="write no weights (with --model social)")
    add("--threads", type=int, metavar="N", help="(all cores)")
    add("--seed", type=int, default=0, metavar="N", help="(0)")
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def _count(text: str) -> int | str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a positive whole number nor `all`")
    return text if text == "all" else int(text)
