"""The flags of `run` that say how to read the graph. Each is a field of `ReadOptions`."""

import argparse
from typing import Any

from mpippr.read.options import FORMATS


def add_reading_flags(add: Any) -> None:
    """`add` is a parser's `add_argument`."""
    add("--undirected", action="store_true", help="each edge goes both ways")
    add("--directed", action="store_true", help="each edge goes one way; ends the doubts about it")
    add("--bipartite", action="store_true", help="labels become left:ID and right:ID; undirected")
    add("--unweighted", action="store_true", help="each edge has weight 1")
    for role in ("source", "target", "weight"):
        add(f"--{role}-column", metavar="COLUMN", help="a name, or a number from 1")
    add(
        "--delimiter",
        metavar="MARK",
        help="such as : or ::, or tab, comma, semicolon, pipe or space",
    )
    add("--header", action=argparse.BooleanOptionalAction, help="whether there is a header")
    add("--encoding", metavar="NAME", help="of text that is not UTF-8 or UTF-16, such as cp1252")
    add("--decimal", metavar=".|,", help="the decimal mark of the weights")
    add("--comments", metavar="MARKS", help="the characters that begin a comment line (#%%)")
    add("--negative", metavar="refuse|drop", help="what to do with negative weights (refuse)")
    add("--format", metavar="NAME", help=f"the layout: {', '.join(FORMATS)}")
    add(
        "--label-attribute",
        metavar="NAME",
        help="of GraphML, GML, GEXF or JSON: the vertices' names",
    )
    add("--select", metavar="NAME", help="the sheet, matrix, graph or zipped file, of several")
    add("--strict", action="store_true", help="refuse a graph that would get a warning")
    add("--vertices", type=int, metavar="N", help="the ids are 0 to N-1, isolated ones included")
