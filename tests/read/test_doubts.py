"""Each doubt is raised, and each remedy in its message is followed. Ordinary graphs raise none."""

import argparse
import os
import random
import re
import shlex
import subprocess
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import arcs_of, load

import mpippr
from mpippr import InputError
from mpippr.cli.reading import add_reading_flags
from mpippr.read.doubts import table
from mpippr.support.errors import Caution

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

RING = {(1, 2): 1, (2, 3): 1, (3, 1): 1}
TENS = {(10, 20): 1, (20, 30): 1, (30, 10): 1}
WORDS = {("a", "b"): 1, ("b", "c"): 1, ("c", "a"): 1}
STAR = {(0, 1): 9, (0, 2): 1, (1, 0): 1, (2, 0): 1}
LISTS = {(1, 2): 1, (1, 3): 1, (2, 3): 1, (3, 1): 1, (3, 2): 1, (3, 4): 1, (4, 1): 1}
RATED = {("left:1", "right:1"): 5, ("left:2", "right:1"): 3}
RATED |= {(target, source): weight for (source, target), weight in RATED.items()}
COUNTS = {("ann", "w"): 2, ("ann", "x"): 1, ("bo", "w"): 3, ("bo", "x"): 1, ("cy", "x"): 4}
COUNTS = {(f"left:{row}", f"right:{column}"): n for (row, column), n in COUNTS.items()}
COUNTS |= {(target, source): weight for (source, target), weight in COUNTS.items()}
RNG = random.Random(0)
MANY = {(RNG.randrange(10**5), RNG.randrange(10**5)): 1 for _ in range(400)}
ENDS_1_2 = "--source-column 1 --target-column 2"
ENDS_1_3 = "--source-column 1 --target-column 3"
ENDS_2_3 = "--source-column 2 --target-column 3"
EDGES = "--format edges"


def lines(pattern, arcs, head=""):
    rows = enumerate(arcs)
    return head + "".join(pattern.format(s=s, t=t, i=i, r=i % 7) + "\n" for i, (s, t) in rows)


#: The kind, a file, flags that give the arcs, and flags that keep what was read (None: a refusal).
CASES = [
    ("wrong_end", lines("{s} pp {t}", RING), ENDS_1_3, RING, ENDS_1_2),
    ("wrong_end", "a likes b\nb hates c\nc knows a\n", ENDS_1_3, WORDS, None),
    (
        "worded_weights",
        "a in x\nb in y\n",
        "--target-column 3",
        {("a", "x"): 1, ("b", "y"): 1},
        None,
    ),
    ("wrong_end", "10 1 20\n20 1 30\n30 2 10\n", ENDS_1_3, TENS, ENDS_1_2),
    ("wrong_end", lines("{s} {r} {t}", MANY), ENDS_1_3, MANY, ENDS_1_2),
    ("wrong_end", lines("{s}\tr{r}\t{t}", MANY), ENDS_1_3, MANY, ENDS_1_2),
    ("wrong_end", lines("{s} -- {t}", RING), ENDS_1_3, RING, ENDS_1_2),
    ("wrong_end", lines("{s},0.5,{t}", RING), ENDS_1_3, RING, ENDS_1_2),
    ("wrong_end", lines("160000002{i} {s} {t}", RING), ENDS_2_3, RING, ENDS_1_2),
    ("wrong_end", lines("2024-01-0{i},{s},{t}", WORDS), ENDS_2_3, WORDS, None),
    ("wrong_end", lines("90{i} {s} {t}", TENS), ENDS_2_3, TENS, ENDS_1_2),
    ("wrong_end", lines("e{i} {s} {t}", WORDS), ENDS_2_3, WORDS, None),
    ("wrong_end", lines("{i},{s},{t}", MANY), ENDS_2_3, MANY, ENDS_1_2),
    ("wrong_end", lines("{s},pp,{t}", RING, "h,r,t\n"), ENDS_1_3, RING, ENDS_1_2),
    (
        "wrong_pair",
        lines("p,q{i},{s},n{s},{t}", RING, "relation,shown,x_index,x_name,y_index\n"),
        "--source-column 3 --target-column 5",
        RING,
        ENDS_1_2,
    ),
    ("wrong_end", "20 1 2\n40 2 3\n40 3 1\n", ENDS_2_3, RING, ENDS_1_2),
    ("wrong_end", lines("{s},->,{t}", RING), ENDS_1_3, RING, ENDS_1_2),
    (
        "wrong_pair",
        lines("2024-01-0{i} 10:00:00 {s} {t}", RING),
        "--source-column 3 --target-column 4",
        RING,
        ENDS_1_2,
    ),
    ("worded_weights", "a b knows\nb c likes\nc a knows\n", "--unweighted", WORDS, None),
    ("worded_weights", "a r x\n", "--target-column 3", {("a", "x"): 1}, None),
    ("count_line", lines("{s} {t}", LISTS, "4 7\n"), "--header", LISTS, "--no-header"),
    ("count_line", lines("{s} {t}", LISTS, "7 4\n"), "--header", LISTS, "--no-header"),
    ("count_line", lines("{s} {t}", MANY, "100000 400\n"), "--header", MANY, "--no-header"),
    ("count_line", lines("{s} {t} 1", LISTS, "4 4 7\n"), "--header", LISTS, "--no-header"),
    ("count_line", lines("{s} {t} 1", LISTS, "4 7 1\n"), "--header", LISTS, "--no-header"),
    ("count_line", lines("{s} {t} 1", LISTS, "4 7\n"), "--header", LISTS, None),
    ("count_line", lines("{s} {t}", LISTS, "4 4 7\n"), "--header", LISTS, None),
    ("count_line", lines("{s} {t}", LISTS, "4\n"), "--header", LISTS, None),
    ("count_line", lines("{s} {t}", LISTS, "4\n7\n"), "--header", LISTS, None),
    ("matrix", "0 9 1\n1 0 0\n1 0 0\n", "--format matrix", STAR, EDGES),
    ("matrix", ",0,1,2\n0,0,9,1\n1,1,0,0\n2,1,0,0\n", "--format matrix", STAR, EDGES),
    ("matrix", "Title\nid,a,b,c\na,0,1,0\nb,0,0,1\nc,1,0,0\nall,1,1,1\n", "", None, None),
    ("matrix", "a,b,c\n0,1,0\n0,0,1\n1,0,0\n", "--format matrix", WORDS, EDGES),
    (
        "matrix",
        "0 0 0 0 5\n0 0 0 0 0\n",
        "--format matrix --bipartite",
        {("left:0", "right:4"): 5, ("right:4", "left:0"): 5},
        EDGES,
    ),
    ("long_rows", "1 1 2 3 3 3 4\n2 3 3 1 2 4 1\n", "--format edge-index", LISTS, EDGES),
    ("long_rows", "0,0,1,2\n1,2,0,0\n", "--format edge-index", dict.fromkeys(STAR, 1), EDGES),
    ("listed_targets", "1\t2,3\n2\t3\n3\t1,2,4\n4\t1\n", "--format adjacency", LISTS, EDGES),
    ("listed_targets", "1\t2 3\n2\t3\n3\t1 2 4\n4\t1\n", "--format adjacency", LISTS, EDGES),
    ("listed_targets", '1,"2,3"\n2,3\n3,"1,2,4"\n4,1\n', "--format adjacency", LISTS, EDGES),
    (
        "listed_targets",
        "1\t[2, 3]\n2\t[3]\n3\t[1, 2, 4]\n4\t[1]\n",
        "--format adjacency",
        LISTS,
        EDGES,
    ),
    ("listed_targets", "1: 2 3\n2: 3\n3: 1 2 4\n4: 1\n", "--format adjacency", LISTS, None),
    ("listed_targets", "a: b\nb: c\nc: a\n", "--format adjacency", WORDS, EDGES),
    ("adjacency", "1 2 3\n2 3\n3 1 2 4\n4 1\n", "--format adjacency", LISTS, None),
    ("adjacency", "3,1,2,4\n1,2,3\n2,3\n4,1\n", "--format adjacency", LISTS, None),
    (
        "adjacency",
        "1 2 3 4\n2 3 4 5\n3 4 5 1\n4 5 1 2\n5 1 2 3\n",
        "--format adjacency",
        {(s + 1, (s + step) % 5 + 1): 1 for s in range(5) for step in (1, 2, 3)},
        EDGES,
    ),
    (
        "no_weights",
        lines("{s} {t} {i}", RING, "# src dst type\n"),
        "--unweighted",
        RING,
        "--weight-column 3",
    ),
    (
        "no_weights",
        lines("{s} {t} {i}", RING, "% u v port\n"),
        "--unweighted",
        RING,
        "--weight-column 3",
    ),
    (
        "no_weights",
        lines("{s} {t} {i}", RING, "# drug disease year\n# a test\n"),
        "--unweighted",
        RING,
        "--weight-column 3",
    ),
    ("no_weights", lines("{s} {t} 160000002{i}", RING), "--unweighted", RING, "--weight-column 3"),
    ("no_weights", lines("{s} {t} 201{i}", WORDS), "--unweighted", WORDS, "--weight-column 3"),
    ("two_kinds_of_id", "userId,movieId,rating\n1,1,5\n2,1,3\n", "--bipartite", RATED, EDGES),
    (
        "two_kinds_of_id",
        ":START_ID(User),:END_ID(Movie),weight:int\n1,1,5\n2,1,3\n",
        "--bipartite",
        RATED,
        EDGES,
    ),
    (
        "two_kinds_of_id",
        "a:START_ID(Drug),b:END_ID(Gene),weight:int,:TYPE\n1,1,5,R\n2,1,3,R\n",
        "--bipartite",
        RATED,
        EDGES,
    ),
    *[
        ("unused_number", text, f"--weight-column {place}", STAR, "--unweighted")
        for text, place in [
            ("source,target,plays\n0,1,9\n0,2,1\n1,0,1\n2,0,1\n", 3),
            ('"","Var1","Var2","Freq"\n"1",0,1,9\n"2",0,2,1\n"3",1,0,1\n"4",2,0,1\n', 4),
            ("km,from,to,year\n9.0,0,1,1999\n1,0,2,1999\n1,1,0,2001\n1,2,0,2002\n", 1),
        ]
    ],
    *[
        ("unused_index", text, ENDS_1_2, WORDS, ENDS_2_3)
        for text in [
            '"","partner","team"\n"a","b","x"\n"b","c","y"\n"c","a","x"\n',
            '"partner" "team"\n"a" "b" "x"\n"b" "c" "y"\n"c" "a" "x"\n',
        ]
    ],
    (
        "no_weights",
        lines("{s} {t} {i}", RING, "% u v port\n% 3 edges\n%\n"),
        "--unweighted",
        RING,
        "--weight-column 3",
    ),
    ("header_as_edge", "actor,film\na,x\n", "--header", {("a", "x"): 1}, "--no-header"),
    (
        "header_as_edge",
        "Plant,Insect\n" + "Poa annua,Apis mellifera\n" * 20,
        "--header",
        {("Poa annua", "Apis mellifera"): 20},
        "--no-header",
    ),
    *[
        ("zero_weights", text, "--unweighted", MANY, keep)
        for text, keep in [
            (lines("{s} {t} {r}", MANY), "--weight-column 3"),
            (
                re.sub(";[1-3]\n", ";0\n", lines("{s};{t};{r}", MANY, "u;v;value\n")),
                "--weight-column 'value'",
            ),
        ]
    ],
    *[
        (
            "times_as_ends",
            lines(row, TENS, head),
            ENDS_1_2,
            TENS,
            "--source-column 3 --target-column 4",
        )
        for head, row in [
            ("i,j,start,end\n", "{s},{t},{i},1{i}"),
            ("ego,alter,Start_Frame,End_Frame\n", "{s},{t},{i},{i}"),
            ("who\twhom\tfrom\tto\n", "{s}\t{t}\t199{i}\t200{i}"),
            ("p;q;von;to\n", "{s};{t};0{r}.01.2020;09.01.2020"),
        ]
    ],
    *[
        ("matrix", text, "--format matrix --bipartite", COUNTS, EDGES)
        for text in [
            "name,w,x\nann,2,1\nbo,3,1\ncy,0,4\n",
            "Site;w;x\nann;2;1\nbo;3;1\ncy;0;4\n",
        ]
    ],
    (
        "matrix",
        "site\toak\tash\telm\nA\t12\t3\t7\nB\t4\t9\t1\nC\t5\t5\t2\nD\t8\t1\t6\n",
        "",
        None,
        EDGES,
    ),
    ("matrix", "land,2019,2020,2021\nA,12,3,7\nB,4,9,1\nC,5,5,2\nD,8,1,6\n", "", None, EDGES),
    ("matrix", "kind north south east\nfox 3 0 5\nowl 1 2 0\n", "", None, EDGES),
    ("short_header", "source,target\na,b,3\nb,c,4\n", "", None, None),
    *[
        ("missing_value", f"from,to\nann,bob\n{error},ann\n", "", None, EDGES)
        for error in ("#N/A", "#REF!", "#DIV/0!")
    ],
    # The remedy for these is to change the file.
    ("vertex_section", "1 Ann\n2 Bob\n3 Cy\n#\n1 2\n2 3\n", "", None, EDGES),
    ("vertex_table", "id,label\n1,Ann\n2,Bob\n", "", None, EDGES),
    ("missing_value", '"from","to"\n"ann","bob"\n"bob",NA\n', "", None, EDGES),
    ("missing_value", "ann\tbob\nbob\t\\N\n", "", None, EDGES),
    ("spelled_twice", '"ann ",bob\nbob,ann\n', "", None, EDGES),
    ("spelled_twice", "Ann bob\nbob ann\n", "", None, EDGES),
    ("spelled_twice", "Émile bob\nbob émile\n", "", None, EDGES),
    ("spelled_twice", "e\u0301mile bob\nbob émile\n", "", None, EDGES),
]
#: These are refused with a command that converts them.
CONVERTED = [
    ("brackets", "(1,2)\n(2,3)\n(3,1)\n", RING),
    ("brackets", "('a', 'b')\n('b', 'c')\n('c', 'a')\n", WORDS),
    ("brackets", "[1, 2, 1]\n[2, 3, 1]\n[3, 1, 1]\n", RING),
    ("DIMACS", "c a ring\np sp 3 3\na 1 2 1\na 2 3 1\na 3 1 1\n", RING),
    ("GDF", "nodedef>name,label\na,A\nedgedef>node1,node2\na,b\nb,c\nc,a\n", WORDS),
]
KINDS = {
    kind.evidence.__name__: kind
    for kind in (
        *table.LAYOUTS,
        *table.COLUMNS,
        *table.PAIRS,
        *table.FILES,
        *table.LABELS,
        *table.WEIGHTS,
        *table.ATTRIBUTES,
    )
}


def options_of(flags):
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    add_reading_flags(parser.add_argument)
    return vars(parser.parse_args(shlex.split(flags)))


def one_way(flags):
    """The options, with the doubts about the graph's shape ended."""
    return options_of(flags) | {"directed": "--bipartite" not in flags}


def said(graph, **options):
    """The warnings, or the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            load(graph, **options)
        except InputError as error:
            return str(error), True
    return " ".join(str(warning.message) for warning in caught), False


def assert_is(kind, message):
    fixed = re.split(r"\{\w*(?::,)?\}|\{\{|\}\}", KINDS[kind].message)
    assert all(words in message for words in fixed), message


@pytest.mark.parametrize(("kind", "text", "fix", "arcs", "keep"), CASES, ids=lambda v: repr(v)[:24])
def test_doubts_and_their_remedies(kind, text, fix, arcs, keep):
    Path("g.txt").write_text(text, "utf-8")
    message, refused = said("g.txt")
    assert_is(kind, message)
    assert message.startswith("g.txt") and fix in message and refused == (keep is None)
    assert said("g.txt", strict=True)[1]
    if fix:
        assert arcs_of(load("g.txt", strict=True, **one_way(fix))) == arcs
    if keep:
        assert keep in message
        with pytest.warns(Caution):
            doubted = load("g.txt")
        with warnings.catch_warnings(record=True) as others:
            warnings.simplefilter("always")
            assert load("g.txt", **one_way(keep)).fingerprint == doubted.fingerprint
        # Keeping the wrong ends may leave the true ones unused, or make weights of them.
        follows = re.compile("holds numbers|the weight zero")
        assert not [w for w in others if kind == "unused_number" or not follows.search(str(w))]


@pytest.mark.parametrize(("kind", "text", "arcs"), CONVERTED, ids=lambda v: repr(v)[:24])
def test_the_commands_that_refusals_offer(kind, text, arcs):
    Path("FILE").write_text(text)
    message, refused = said("FILE")
    assert refused and (kind in message if kind.isupper() else assert_is(kind, message) is None)
    convert, flags = re.search(r": ((?:tr|sed|awk) .*) \| mpippr run -(.*)", message).groups()
    subprocess.run(f"{convert} > edges", shell=True, check=True, timeout=20)
    assert arcs_of(load("edges", **options_of(flags))) == arcs


def test_the_weight_that_a_remedy_mentions():
    Path("g.txt").write_text(lines("{s} pp {t} 2.5", RING))
    assert f"{ENDS_1_3} (and --weight-column 4," in said("g.txt")[0]
    graph = load("g.txt", **options_of(f"{ENDS_1_3} --weight-column 4"))
    assert arcs_of(graph) == dict.fromkeys(RING, 2.5)


def test_unused_numbers_may_have_gaps():
    Path("g.txt").write_text("source,target,plays\na,b,4\nb,c,\nc,a,NA\nc,b,3\n")
    assert_is("unused_number", said("g.txt")[0])


def test_row_names_that_must_be_an_end():
    Path("g.txt").write_text('"","friend","since"\n"1",2,2001\n"2",3,2005\n"3",1,2005\n')
    assert_is("unused_index", said("g.txt")[0])


def test_labels_in_other_layouts():
    Path("g.txt").write_text("Ann bob\nbob ann cy\n")
    assert "pass --encoding utf-8" in said("g.txt", format="adjacency")[0]
    assert load("g.txt", format="adjacency", encoding="utf-8").vertices == 4


def test_unweighted_does_not_hide_a_relation():
    Path("g.txt").write_text(lines("{s} pp {t}", WORDS))
    assert_is("wrong_end", said("g.txt", unweighted=True)[0])


def test_ids_that_overlap_only_far_down():
    rows = [(1 + i // 100, 1000 + i) for i in range(400)]
    Path("apart.csv").write_text(lines("{s},{t}", rows, "user,item\n"))
    Path("g.csv").write_text(lines("{s},{t}", [*rows, (1005, 1001)], "user,item\n"))
    assert said("apart.csv", undirected=True) == ("", False)
    assert_is("two_kinds_of_id", said("g.csv", undirected=True)[0])


@pytest.mark.parametrize(
    ("kind", "name", "text", "refused"),
    [
        ("other_table", "people.csv", "person,age\n7,30\n8,40\n", True),
        ("other_table", "nodes.csv", "id,label\n1,Ann\n2,Bob\n", True),
        ("other_header", "more.csv", "parent,child\n7,8\n", False),
        ("about_vertices", "nodes.csv", "1,Ann\n2,Bob\n", False),
    ],
)
def test_files_that_do_not_belong_together(kind, name, text, refused):
    Path("d").mkdir()
    Path("d/edges.csv").write_text(lines("{s},{t}", RING, "source,target\n"))
    Path("d", name).write_text(text)
    message = said("d")
    assert_is(kind, message[0])
    assert message[0].startswith(f"d/{name}") and message[1] == refused
    assert arcs_of(load("d/edges.csv")) == RING
    assert load("d", format="edges").arcs > len(RING)


def test_parts_may_call_their_ends_otherwise():
    Path("a.csv").write_text("source,target\n1,2\n2,3\n")
    Path("b.csv").write_text("note,dst,src\nx,1,3\n")
    assert arcs_of(load(["a.csv", "b.csv"])) == RING


def test_text_in_a_folder_that_is_a_column():
    Path("d/weight=2").mkdir(parents=True)
    Path("d/weight=2/part.csv").write_text(lines("{s},{t}", RING, "src,dst\n"))
    assert_is("role_in_folder", said("d")[0])
    assert arcs_of(load("d", format="edges")) == RING


def test_doubts_about_frames():
    numbered = pandas.DataFrame([(s, t, weight) for (s, t), weight in STAR.items()])
    message = said(numbered, weight_column=2)[0]
    assert_is("numbers_as_names", message)
    assert "pass --weight-column 3" in message
    assert arcs_of(load(numbered, weight_column=3)) == arcs_of(load(numbered)) == STAR
    assert (0, 9) in arcs_of(load(numbered, weight_column=2, format="edges"))

    square = pandas.DataFrame(np.roll(np.eye(3), 1, 1), list("abc"), list("abc"))
    for frame in (
        square,
        square[::-1],
        square.reset_index(drop=True),
        square.reset_index(names="who"),
    ):
        assert_is("matrix", said(frame)[0])
        assert arcs_of(load(frame, format="matrix")) == WORDS

    two_rows = pandas.DataFrame(np.array(list(LISTS)).T)
    assert_is("long_rows", said(two_rows)[0])
    assert arcs_of(load(two_rows, format="edge-index")) == LISTS

    indexed = pandas.DataFrame({"u": [10, 20, 30], "v": [21, 31, 11], "k": 5}).set_index("u")
    assert_is("unused_index", message := said(indexed)[0])
    flags = re.search(r"pass (--source-column \d --target-column \d)", message)[1]
    graph = load(indexed, unweighted=True, **options_of(flags))
    assert arcs_of(graph) == {(10, 21): 1, (20, 31): 1, (30, 11): 1}
    assert_is("unused_number", said(pandas.DataFrame({"src": [1], "dst": [2], "Freq": [7]}))[0])
    assert_is("wrong_end", said(np.array([(s, 1, t) for s, t in [*TENS, (10, 30)]]))[0])


def test_doubts_about_lists():
    pairs, weights = list(STAR), list(STAR.values())
    assert_is("pairs_as_sources", said((pairs, weights))[0])
    assert arcs_of(load((pairs, weights), format="edges")) == STAR
    assert ("(0, 1)", "9") in arcs_of(load(list(zip(pairs, weights, strict=True))))
    assert_is("long_rows", said(list(zip(*LISTS, strict=True)))[0])


def test_an_unused_attribute_is_offered_with_what_a_weight_means():
    Path("g").write_text("graph [ node [ id 1 ] edge [ source 1 target 1 distance 7 ] ]")
    assert_is("unused_attribute", message := said("g")[0])
    assert "larger weight means closer" in message


def test_files_of_an_archive_that_are_not_named_as_parts():
    with zipfile.ZipFile("g.zip", "w") as archive:
        archive.writestr("karate.txt", "1 2\n2 3\n")
        archive.writestr("dolphins.txt", "3 1\n")
    assert_is("unlike_names", message := said("g.zip")[0])
    assert "'dolphins.txt', 'karate.txt'" in message
    assert arcs_of(load("g.zip", select="*")) == RING
    assert arcs_of(load("g.zip", select="dolphins")) == {(3, 1): 1}


def test_every_kind_is_tested():
    tested = set(re.findall(r'\(\s*"(\w+)",', Path(__file__).read_text()))
    assert set(KINDS) <= tested


@pytest.mark.parametrize(
    "text",
    [
        *["1 2\n", "0 1\n1 0\n", "2 1\n1 2\n", "1 2\n2 3\n3 1\n", "3 2\n2 1\n1 3\n", "a a\n"],
        *["0 1 1\n1 2 1\n2 0 1\n", "1 2 3\n2 3 1\n", "1 2 3\n2 3 1\n3 1 2\n", "a b 1\nb c 0\n"],
        "5 4\n4 3\n3 2\n2 1\n1 0\n",
        *["1 4 1\n2 4 2\n3 4 3\n", "1 2 2.5 1600000000\n2 3 1 1600000001\n", "A B\nB C\nC A\n"],
        *[
            "from,to\nNA,ZA\nZA,BW\n",
            "# src dst weight\n1 2 5\n",
            "# a small graph\n1 2 5\n2 3 1\n",
        ],
        *[
            "user,item\nu1,i1\nu2,i1\n",
            "user_id,friend_id\n1,2\n2,1\n",
            "u1 i1 5\nu2 i1 3\nu2 i2 1\n",
        ],
        *['"Lee, A"\t"Ng, B"\n"Ng, B"\tCy\n', "New York\tLa Paz\nLa Paz\tYork\n", "f(x) g(x)\n"],
        "source,target,type\na,b,friend\nb,c,foe\n",
        *[f"source,target,{name}\na,b,4\nb,c,7\n" for name in ("label", "edge_id", "year")],
        *["source,target,plays\na,b,1\nb,c,1\n", "source,target,x,y\na,b,4,5\nb,c,7,8\n"],
        *[":START_ID(User),:END_ID(User)\n1,2\n2,3\n", ":START_ID(A),:END_ID(B)\na1,b1\n"],
        "X,from,to\n1,a,b\n2,b,c\n3,c,a\n",
        *["Berlin,Paris\nNew York,La Paz\n", "ann bob\ndan eve\n"],
        "user,group,role\n1,acme,boss\n2,acme,clerk\n3,zeta,boss\n",
        lines("{s} {t} {r}.5", [(i, i + 1) for i in range(400)]),
        lines("{s} {t} 1{r}", [(i // 3, 1000 + i * 7 % 90) for i in range(400)]),
        lines("{s} {t} 2{r}", MANY),
        lines("{s},{t},{r}", MANY, "from,to,rating\n"),
        "id,kind,start,end\n1,x,a,b\n2,y,b,c\n3,x,c,a\n",
        "start,end,lanes,speed\n1,2,2,50\n3,2,1,30\n2,3,2,50\n",
        "user,item,rating,timestamp\nann,7,5,1600000000\nbo,8,3,1600000001\ncy,7,1,1600000002\n",
    ],
    ids=lambda text: repr(text)[:30],
)
def test_ordinary_graphs_raise_no_doubt(text):
    Path("g.txt").write_text(text)
    assert load("g.txt", strict=True, directed=True).arcs


@given(st.integers(0, 2**32), st.sampled_from(["{}", "v{}"]), st.sampled_from(["", " {}", " 0.{}"]))
def test_random_graphs_raise_no_doubt(seed, label, weight):
    rng = random.Random(seed)
    vertices, edges = rng.choice([(8, 12), (30, 25), (50, 400), (5000, 400)])
    ends = [[label.format(rng.randrange(vertices)) for _ in "st"] for _ in range(edges)]
    text = "".join(f"{s} {t}{weight.format(rng.randint(1, 9))}\n" for s, t in sorted(ends))
    Path("g.txt").write_text(text)
    assert load("g.txt", strict=True, directed=True).arcs


def test_a_warning_shows_under_quiet_and_strict_refuses(command):
    Path("g.txt").write_text(lines("{s} pp {t}", RING))
    run = ("run", "g.txt", "-o", "out", "--walks", 10)
    assert "--target-column 3" in command(*run, "--strict", status=1).err
    assert not os.path.exists("out")
    assert command(*run, "-q").err.count("mpippr: warning: g.txt") == 1
    assert re.search(r"first +1 -> pp, weight 2\n", command(*run, "--overwrite").err)


def test_strict_is_no_part_of_a_result(command):
    Path("g.txt").write_text(lines("{s} {t}", RING))
    command("run", "g.txt", "-o", "out", "--walks", 10)
    assert "complete" in command("run", "g.txt", "-o", "out", "--walks", 10, "--strict").err


def test_compute_warns_once_from_other_processes():
    with pytest.warns(Caution, match="'Ann' and 'ann'.*format='edges'") as caught:
        mpippr.compute([("Ann", "bob"), ("bob", "ann")], ranks=2, walks=10)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.mpi(min_size=3)
def test_doubts_do_not_depend_on_the_ranks(world):
    for number, (_, text, fix, *_) in enumerate(CASES[::-3]):
        path = Path(f"{number}.txt")
        if world.rank == 0:
            path.write_text(text, "utf-8")
        world.Barrier()
        assert said(path, comm=world, strict=True) == said(path, strict=True)
        if fix:
            together, alone = (load(path, comm, **one_way(fix)) for comm in (world, None))
            assert (together.fingerprint, together.summary) == (alone.fingerprint, alone.summary)
