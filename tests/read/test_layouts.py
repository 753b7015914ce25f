"""Text that is not plainly one edge a line."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from oracle import arcs_of, load

from mpippr import InputError

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

LISTS = {("a", "b"): 1, ("a", "c"): 1, ("b", "c"): 1}
STAR = {("a", "b"): 9, ("a", "c"): 1, ("b", "a"): 1}
NUMBERED = {(0, 1): 9, (0, 2): 1, (1, 0): 1}


def read(text, **options):
    Path("g.txt").write_text(text, "utf-8")
    return load("g.txt", **options)


@pytest.mark.parametrize(
    "text",
    [
        "# made by NetworkX\na b c\nb c\nc\nz",
        "\ufeffa,b,c\r\nb,c,\r\nz,,\r\n",
        "a: b, c\nb: c\nz:\n",
        "a -> b c\nb -> c\nz ->\n",
        "node\tneighbors\na\tb;c\nb\tc\nz\t\n",
        "a\t['b', 'c']\nb\t['c']\nz\t[]\n",
        '"a" "b" "c"\n"b" "c"\n"z"\n',
        "a b\nb\xa0c\na c\nz\n",
        "sep=;\na;b;c\nb;c\nz\n",
    ],
)
def test_adjacency_lists(text):
    graph = read(text, format="adjacency")
    assert (arcs_of(graph), graph.labels.tolist()) == (LISTS, ["a", "b", "c", "z"])
    assert (graph.summary["edges_read"], graph.summary["notes"]) == (3, [])


def test_adjacency_lists_keep_spaces_and_take_long_lines():
    graph = read("La Paz\tLima\tNew York\nLima\tLa Paz\n", format="adjacency")
    assert graph.labels.tolist() == ["La Paz", "Lima", "New York"]
    assert read("Town 1\tTown 2\tTown 9\nTown 2\tTown 1\n", format="adjacency").vertices == 3
    assert read("u1\ti1 i2\nu2\ti2 i3\n", format="adjacency").vertices == 5
    star = " ".join(map(str, range(200_000)))
    assert read(star, format="adjacency", directed=True).arcs == 199_999


@pytest.mark.parametrize(
    ("text", "options", "arcs"),
    [
        (",a,b,c\na,0,9,1\nb,1,0,0\nc,0,0,0\n", {}, STAR),
        ("Trade in May,,,\n\n,a,b,c\na,0,9,1\nb,1,0,0\nc,0,0,0\n", {}, STAR),
        ("name;a;b;c\nb;1,0;;\na;;9;1\nc;;;\n", {}, STAR),
        ("\ta\tb\tc\na\t0\t9\t1\nb\t1\t0\t0\nc\t0\t0\t0\n", {}, STAR),
        ('"a" "b" "c"\n"a" 0 9 1\n"b" 1 0 0\n"c" 0 0 0\n', {}, STAR),
        ("a b c\n0 9 1\n1 0 0\n0 0 0\n", {"format": "matrix"}, STAR),
        ("0 9 1\n1 0 -2\n0 0 0\n", {"format": "matrix", "negative": "drop"}, NUMBERED),
        (
            "0 9 1\n1 0 0\n0 0 0\n",
            {"format": "matrix", "unweighted": True},
            dict.fromkeys(NUMBERED, 1),
        ),
        ("a 0 9 1\nb 1 0 0\nc 0 0 0\n", {"format": "matrix"}, STAR),
        ("0:1,2\n1:0\n", {"format": "adjacency"}, dict.fromkeys(NUMBERED, 1)),
        ("0 0 1\n1 2 0\n9 1 1\n", {"format": "edge-index"}, NUMBERED),
        # Comments between the names and the edges.
        ("# weight dst src\n# 3 rows here\n#\n9 b a\n1 c a\n1 a b\n", {}, STAR),
        ("#id\tGene A\tGene B\n#-----\n7\ta\tb\n8\ta\tc\n9\tb\tc\n", {}, LISTS),
        ("# source to target\n# made in May\na b 9\na c 1\nb a 1\n", {}, STAR),
        ("# Columns: weight dst src\n# sorted by time\n9 b a\n1 c a\n1 a b\n", {}, STAR),
        ("# sorted by time\na b 9\na c 1\nb a 1\n", {}, STAR),
        ("# u v year\n# 2020\na b 9\na c 7\nb c 7\n", {}, LISTS),
        ("# FromNodeId ToNodeId\n0 1 9\n0 2 1\n1 0 1\n", {}, NUMBERED),
        ("# a graph\n# of a small town\n# Nodes: 3 Edges: 3\n0 1 9\n0 2 1\n1 0 1\n", {}, NUMBERED),
        ("#,src,dst\n7,a,b\n8,a,c\n9,b,c\n", {}, LISTS),
        # R's row names, which have no heading.
        ('"u" "v" "w"\n"e1" "a" "b" 9\n"e2" "a" "c" 1\n"x" "b" "a" 1\n', {}, STAR),
        ("from\tto\tweight\n7\ta\tb\t9\n3\ta\tc\t1\n5\tb\ta\t1\n", {}, STAR),
        ("from\tto\tweight\nx\t0\t1\t9\ny\t0\t2\t1\nz\t1\t0\t1\n", {}, NUMBERED),
        ("from to\nr1 a b\nr2 a c\nr3 b c\n", {}, LISTS),
        ("from to weight\n8 0 1 9\n5 0 2 1\n2 1 0 1\n", {}, NUMBERED),
        ("id1;id2;score\n8;0;1;9\n5;0;2;1\n2;1;0;1\n", {}, NUMBERED),
        ("u v w\n31 0 1 9\n5 0 2 1\n12 1 0 1\n", {}, NUMBERED),
        # Times that are named like the ends.
        ("node1,node2,start,end\na,b,0,5\na,c,3,4\nb,c,1,1\n", {"unweighted": True}, LISTS),
        ("person,firm,begin,end\na,b,0,5\na,c,3,4\nb,c,1,1\n", {}, LISTS),
        ("Start;End;Source;Target\n0;5;a;b\n3;4;a;c\n1;1;b;c\n", {}, LISTS),
        # Notes behind the weight.
        *[
            (text.replace(" ", mark), {}, STAR)
            for mark in " \t,;"
            for text in [
                "a b 9 old\na c 1 seen 3 times\nb a 1\n",
                "a b 9\na c 1\nb a 1 " + "so " * 5000 + "\n",
                "target source weight\nb a 9 old\nc a 1\na b 1 new and seen twice\n",
                "source target weight note\na b 9\na c 1 new\nb a 1 new and seen twice\n",
                "a b 9 2019 old\na c 1 2020\nb a 1 2021 very new\n",
            ]
        ],
        ("a b 9 old, good\na c 1 new, odd, far\nb a 1 2 kids\n", {}, STAR),
        ("a\tb\t9\t101\t102\na\tc\t1\nb\ta\t1\t7\t8\t9\n", {}, STAR),
        ("0 1 9.0 101 102\n0 2 1\n1 0 1 7\n", {}, NUMBERED),
        ("from to weight\n1 2 9 old\n2 3 1 new\n", {}, {(1, 2): 9, (2, 3): 1}),
        ("0 1 9 very old\n0 2 1\n1 0 1 new and odd\n", {}, NUMBERED),
        ("a b 9 old\na c 1 new and odd\nb c 1\n", {"unweighted": True}, LISTS),
        ("a::b::9\na::c::1\nb::a::1\n", {}, STAR),
        ("src||dst||weight\na||b||9\na||c||1\nb||a||1\n", {}, STAR),
        ("a -> b\na -> c\nb -> c\n", {}, LISTS),
        ("a->b\na->c\nb->c\n", {}, LISTS),
        ("La Paz -> Lima\nLima -> Rio\n", {}, {("La Paz", "Lima"): 1, ("Lima", "Rio"): 1}),
        ('a<>"b<>\nc"<>2\n', {"delimiter": "<>"}, {("a", "b<>\nc"): 2}),
        ("a§b\n", {"delimiter": "§"}, {("a", "b"): 1}),
        ("std::a std::b\n", {}, {("std::a", "std::b"): 1}),
        (":START_ID(P),:END_ID(P),weight:float\na,b,9\na,c,1\nb,a,1\n", {}, STAR),
        ("#id\tGene A\tGene B\n7\ta\tb\n8\ta\tc\n9\tb\tc\n", {}, LISTS),
        ('"u" "v"\n"9" "a" "b"\n"2" "a" "c"\n"5" "b" "c"\n', {"header": True}, LISTS),
    ],
)
def test_reads(text, options, arcs):
    assert arcs_of(read(text, **options)) == arcs


def test_matrices_as_libraries_write_them():
    matrix = np.random.default_rng(0).random((110, 110)).round(2)
    expected = load(matrix).fingerprint
    np.savetxt("plain.txt", matrix)
    pandas.DataFrame(matrix).to_csv("labelled.csv")
    with pytest.raises(InputError, match="--format matrix"):
        load("plain.txt", strict=True)
    assert load("plain.txt", format="matrix").fingerprint == expected
    assert load("labelled.csv").fingerprint == expected


@pytest.mark.parametrize("count", [5000, 35_000, 70_000])
def test_two_rows_wider_than_any_edge(count):
    edges = 10**17 + np.random.default_rng(0).integers(900, size=(2, count))
    np.savetxt("g.txt", edges, "%d")
    with pytest.raises(InputError, match="--format edge-index"):
        load("g.txt")
    expected = load(edges, directed=True).fingerprint
    assert load("g.txt", format="edge-index", directed=True).fingerprint == expected


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("0 1 1\n1 0 1\n", {"format": "matrix"}, "g.txt:2.*not square.*--bipartite"),
        ("0 1\n1 0\n1 1\n", {"format": "matrix"}, "g.txt:3.*not square"),
        ("0 1 1\n1 0\n1 1 0\n", {"format": "matrix"}, "g.txt:2.*3 entries"),
        ("0 1\nx 0\n1 1\n", {"format": "matrix"}, "g.txt:2.*'x'"),
        (",a,b\nx,0,1\ny,1,0\n", {"format": "matrix"}, "g.txt:2.*'x'.*--bipartite"),
        ("a 0 1 1\nb 1 0 1\n", {"format": "matrix"}, "header"),
        ("[(1, 2), (2, 3)]\n", {}, "brackets.*one edge a line"),
        ("1 2 3\n2 3\n", {"format": "edge-index"}, "g.txt:2.*shorter"),
        ("1 2 3\n", {"format": "edge-index"}, "a row of targets"),
        ("1 2\n2 NA 1\n", {"format": "adjacency"}, "g.txt:2.*missing"),
        ("1,2\n,1,3\n", {"format": "adjacency"}, "g.txt:2.*empty"),
        ("1,,2,3\n2,3,,1\n", {"format": "edge-index"}, "g.txt:1.*empty"),
        ("1 2:0.5\n2 1:3\n", {"format": "adjacency"}, "weights"),
        ("1 2\n", {"format": "adjacency", "weight_column": 3}, "column flags"),
        ("1 2\n", {"format": "csv"}, "--format must be edges or"),
        ("1::2\n2::3\n4::5::6\n", {"delimiter": "::"}, "g.txt:3: '4::5::6'.*'::'"),
        ("1\t2\t\n1\t3\t1\n2\t1\t1\n", {}, "g.txt:1.*no weight.*--unweighted"),
        # Fields too many that are no notes: a label or a number was cut in two.
        ("1 2 1\n2 3 1\nArea 51 7 3\n", {}, "g.txt:3.*more than 3"),
        ("a,5,1\nb,6,1\nLee, A,7,3\n", {}, "g.txt:3.*more than 3"),
        ("a,b,1,old\nb,c,1,old\nc,a,1,234,new\n", {}, "g.txt:3.*more than 4"),
        ("a b 1 old\nb c 1 old\nc a 1 234 new\n", {}, "g.txt:3.*more than 4"),
        ("1\t2\t3\n1\t3\t4\n2\t3\t4\t5\t6\n", {}, "g.txt:3.*more than 3"),
        ("from\tto\tweight\n7\t1\t2\t0.5\n9\t1\t3\t2.5\n", {}, "g.txt:2.*R's row names"),
        ("a,c,2\nb,a,1\nc,a,3\nc,b,2,5\na,b,1,5\n", {}, "g.txt:4.*more than 3"),
        ('"","x"\n"a","b"\n"b","c"\n', {}, "--source-column"),
        ('"n1" "n2"\n"n3" "n4" 0.5\n"n4" "n1" 2\n', {}, "g.txt:1.*fewer than 3"),
        ("source,target\na,b,3\nb,c,4\n", {}, "g.txt:2.*R's row names"),
        *[
            (text.replace(",", mark), {}, "g.txt:1.*empty source")
            for mark in ",;\t"
            for text in [
                ",b,2\na,b,9\nb,a,1\n",
                ",2\n1,2\n2,1\n",
                ",3,1\n1,2,9\n2,1,1\n",
                ",b\na,b\n",
            ]
        ],
        ("digraph { a -> b }\n", {}, "DOT"),
    ],
)
def test_refuses(text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


def test_the_remedies_of_those_refusals():
    sides = {("left:x", "right:b"): 1, ("right:b", "left:x"): 1}
    assert arcs_of(read(",a,b\nx,0,1\ny,0,0\n", format="matrix", bipartite=True)) == sides
    assert read("0 1 1\n1 0 1\n", format="matrix", bipartite=True).vertices == 5
    assert read("1\t2\t\n1\t3\t1\n2\t1\t1\n", unweighted=True).arcs == 3
