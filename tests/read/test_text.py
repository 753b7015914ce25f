import bz2
import gzip
import importlib
import lzma
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import arcs_of, load

from mpippr import InputError
from mpippr._ext import parse
from mpippr.read.text import archives
from mpippr.support.errors import Caution

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

WORDS = {("a", "b"): 2.5, ("b", "c"): 1.0}
NUMBERS = {(1, 2): 2.5, (2, 3): 1.0}
PLAIN = {(1, 2): 1.0, (2, 3): 1.0}


def read(text, name="g.txt", **options):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return load(name, **options)


@pytest.mark.parametrize(
    ("text", "options", "arcs"),
    [
        *[(f"a{d}b{d}2.5\nb{d}c{d}1\n", {}, WORDS) for d in [" ", "\t", ",", ";", "|", ", ", "  "]],
        *[(f"1 2 2.5{end}2 3 1", {}, NUMBERS) for end in ["\n", "\r\n", "\r", "\n\n \n"]],
        *[
            ("source,target,weight\na,b,2.5\nb,c,1\n".encode(code), {}, WORDS)
            for code in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
        ],
        ("é ü\n".encode("cp1252"), {"encoding": "cp1252"}, {("é", "ü"): 1}),
        ("# caf\xe9\n1 2\n2 3\n".encode("cp1252"), {}, PLAIN),
        ("WEIGHT,note,Target,SOURCE\n2.5,x,b,a\n1,y,c,b\n", {}, WORDS),
        ("Edges of 2024\n\nfrom,to,count\na,b,2.5\nb,c,1\n", {}, WORDS),
        ('"","from","to","weight"\n"1","a","b",2.5\n"2","b","c",1\n', {}, WORDS),
        ('"from" "to" "weight"\n"1" "a" "b" 2.5\n"2" "b" "c" 1\n', {}, WORDS),
        ("sep=;\na;b;2,5\nb;c;1\n", {}, WORDS),
        ("a\tb\t2,5\nb\tc\t1\n", {}, WORDS),
        ("a;b;1,234\n", {"decimal": ","}, {("a", "b"): 1.234}),
        ("a;b;1,234\n", {"decimal": "."}, {("a", "b"): 1234}),
        ("source,target,timestamp\n1,2,1600000000\n2,3,1600000001\n", {}, PLAIN),
        ("source,target,id\n1,2,7\n2,3,8\n", {}, PLAIN),
        ("userId,friendId,rating,timestamp\n1,2,2.5,99\n2,3,1,99\n", {}, NUMBERS),
        ("1 2 2.5 1600000000\n2 3 1 1600000001\n", {}, NUMBERS),
        ("1 2 9\n2 3 9\n", {"unweighted": True}, PLAIN),
        (
            "x,y,z\n2.5,2,1\n1,3,2\n",
            {"source_column": "z", "target_column": 2, "weight_column": "1"},
            NUMBERS,
        ),
        (
            "source target\nsource b\n",
            {"header": False},
            {("source", "target"): 1, ("source", "b"): 1},
        ),
        ("p q\na b\n", {"header": True}, {("a", "b"): 1}),
        (b"1 2 {'r\xe9el_weight': 2.5}\n2 3 {}\n", {}, NUMBERS),
        ("a b:c d\n", {"delimiter": ":"}, {("a b", "c d"): 1}),
        ("1.0 2e0 2.5\n2 3.00 1\n", {}, NUMBERS),
        ("007 7\n", {}, {("007", "7"): 1}),
        ("7.0 7\nx 7\n", {}, {("7.0", "7"): 1, ("x", "7"): 1}),
        (f"{-(2**63)} {2**63 - 1}\n", {}, {(-(2**63), 2**63 - 1): 1}),
        (f"{2**63} 1\n", {}, {(str(2**63), "1"): 1}),
        ('from,to\n"two\nlines",b\n', {}, {("two\nlines", "b"): 1}),
        ("1 2 1\n1 2 1.5\n2 3 1\n3 1 0\n", {}, NUMBERS),
        ("1 2 2.5\n2 3 1\n3 1 -4\n", {"negative": "drop"}, NUMBERS),
        ("% sym weighted\n1 2 3\n2 2 1\n", {}, {(1, 2): 3, (2, 1): 3, (2, 2): 1}),
        ("% bip unweighted\n1 1\n", {}, {("left:1", "right:1"): 1, ("right:1", "left:1"): 1}),
        ("1 1\n", {"bipartite": True}, {("left:1", "right:1"): 1, ("right:1", "left:1"): 1}),
        ("Source,Target,Type\n1,2,Undirected\n2,3,Directed\n", {}, PLAIN | {(2, 1): 1}),
        ("#a b\nb #a\n", {"comments": ""}, {("#a", "b"): 1, ("b", "#a"): 1}),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 2.5\n2 3 1\n", {}, NUMBERS),
    ],
)
def test_reads(text, options, arcs):
    assert arcs_of(read(text, **options)) == arcs


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("1 2 1\n2 3 inf\n", {}, ["g.txt:2", "finite"]),
        ("1 2 1\n2 3 1e999\n", {}, ["g.txt:2", "range"]),
        ("1 2 1\r2 3 -1\r", {}, ["g.txt:2", "--negative drop"]),
        ("1 2 1\r\n\r\n2 3\r\n", {}, ["g.txt:3", "fewer"]),
        ("1,2\n2,3\n3,4,5\n", {}, ["g.txt:3", "more than"]),
        ("1,2\n2,3\n3,NA\n", {}, ["g.txt:3", "missing"]),
        ("a,b\nb,c\n,c\n", {}, ["g.txt:3", "empty"]),
        ('a,b\nb,c\n"c,d\n', {}, ["g.txt:3", "quote"]),
        ("a;b;1,234\n", {}, ["g.txt:1", "--decimal"]),
        ("a b\né ü\n".encode("cp1252"), {}, ["g.txt:2", "--encoding"]),
        ("source target\nsource b\n", {}, ["g.txt:1", "--no-header"]),
        ("a b\n#c d\nb #c\n", {}, ["g.txt:2", "--comments"]),
        ("from,to,count,rating\na,b,1,2\n", {}, ["g.txt", "--weight-column"]),
        ("from,to\na,b\n", {"weight_column": "w"}, ["'w'", "'from', 'to'"]),
        ("0 1\n1 5\n", {"vertices": 5}, ["g.txt:2", "0 to 4"]),
        ("a b\nb " + "x" * (parse.MAX_LABEL + 1), {}, ["g.txt:2", "65,536"]),
        ("1 2\n" + "x" * 3 * parse.MAX_LINE, {}, ["g.txt:2", "1,048,576"]),
        ('{"nodes": []}', {}, ["g.txt", "JSON", '"links"']),
        (b"\x7fELF\0\0\1\2" + bytes(range(256)), {}, ["g.txt", "not text"]),
        ("", {}, ["g.txt", "no edges"]),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 3\n", {}, ["g.txt:3"]),
        (f"%%MatrixMarket matrix coordinate pattern general\n{10**12} {10**12} 0\n", {}, ["limit"]),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refuses(text, options, words):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_reads_what_libraries_write():
    frame = pandas.DataFrame({"source": [1, 2], "target": [2, 3], "weight": [2.5, 1]})
    graph = networkx.from_pandas_edgelist(frame, edge_attr=True, create_using=networkx.DiGraph)
    for write in (
        frame.to_csv,
        lambda path: frame.to_csv(path, sep=";", decimal=",", index=False),
        lambda path: np.savetxt(path, frame.to_numpy()),
        lambda path: np.savetxt(path, frame.to_numpy(), delimiter=",", header="src,dst,weight"),
        lambda path: networkx.write_edgelist(graph, path),
        lambda path: networkx.write_weighted_edgelist(graph, path),
    ):
        write("g.txt")
        assert arcs_of(load("g.txt")) == NUMBERS


@pytest.mark.parametrize("module", [gzip, bz2, lzma, importlib.import_module(archives.ZSTD)])
def test_archives_are_read_whole_or_refused(module):
    data = module.compress("".join(f"{i} {i * 7 % 5000}\n" for i in range(5000)).encode())
    assert read(data, directed=True).arcs == 5000
    assert read(data + module.compress(b"-1 -2\n"), directed=True).arcs == 5001
    for size in (len(data) // 2, len(data) - 2):
        with pytest.raises(InputError, match="cut off"):
            read(data[:size])


def test_a_directory_of_parts():
    Path("parts").mkdir()
    for name, text in {
        "part-0.csv": "src,dst,weight\n1,2,2.5\n",
        "part-1.csv": "src,dst,weight\n2,3,1\n",
        "part-2.csv": "",
        "_SUCCESS": "",
        ".part-0.csv.crc": "\0\1",
    }.items():
        Path("parts", name).write_text(text)
    assert (
        arcs_of(load("parts")) == arcs_of(load(["parts/part-1.csv", "parts/part-0.csv"])) == NUMBERS
    )
    with pytest.raises(InputError, match="twice"):
        load(["parts", "parts/part-0.csv"])


@pytest.mark.parametrize("rows", [1, 70_000])
@pytest.mark.parametrize("ends", ["a;b", "1;2"])
def test_a_point_that_may_mark_thousands(rows, ends):
    text = f"{ends};1\n" * rows + f"{ends};1.425\n"
    with pytest.warns(Caution, match=f"g.txt:{rows + 1}: .*1.425.*--decimal"):
        assert read(text).arc_weights().tolist() == [rows + 1.425]
    with pytest.raises(InputError, match="--decimal"):
        read(text, strict=True)
    assert read(text, decimal=",").arc_weights().tolist() == [rows + 1425]
    assert read(text, decimal=".").arc_weights().tolist() == [rows + 1.425]
    # Another weight may show that points mark decimals, and other delimiters raise no doubt.
    assert read(text + f"{ends};0.5\n").arc_weights().tolist() == pytest.approx([rows + 1.925])
    assert read(text.replace(";", ",")).arc_weights().tolist() == [rows + 1.425]


@pytest.mark.parametrize(
    ("mark", "folder", "name"),
    [
        ("_delta_log/00000000000000000000.json", "t", "Delta Lake"),
        ("_delta_log/00000000000000000000.json", "t/data/day=1", "Delta Lake"),
        ("_delta_log/00000000000000000000.json", ".", "Delta Lake"),
        ("metadata/00001-ab.metadata.json", "t/data", "Iceberg"),
        (".hoodie/hoodie.properties", "t", "Hudi"),
        ("snapshot/snapshot-1", "t", "Paimon"),
        ("_spark_metadata/0", "t", "Spark streaming"),
    ],
)
def test_a_table_with_a_log_is_refused(mark, folder, name):
    part = Path("t/data/day=1/part.parquet")
    part.parent.mkdir(parents=True)
    pandas.DataFrame({"src": [1, 2], "dst": [2, 3], "day": 1}).to_parquet(part)
    assert arcs_of(load(folder, unweighted=True)) == PLAIN
    Path("t", mark).parent.mkdir()
    Path("t", mark).write_text("{}")
    with pytest.raises(InputError, match=f"table of {name}.*mpippr.compute"):
        load(folder)
    assert arcs_of(load([part], unweighted=True)) == PLAIN  # the files that the log lists


def test_a_word_far_down_makes_all_labels_text():
    graph = read("".join(f"{i} {i + 1}\n" for i in range(200_000)) + "5.0 end\n", directed=True)
    assert graph.vertices == 200_003
    assert graph.labels.find(["5", "5.0", "end"]).min() >= 0


def test_the_summary_counts_and_names():
    graph = read("from,to,when,weight\n1,2,x,1\n1,2,x,1\n2,2,x,1\n2,3,x,1\n", vertices=6)
    counts = [
        graph.summary[key]
        for key in ("vertices", "arcs", "merged_repeats", "self_loops", "dead_ends")
    ]
    assert counts == [6, 3, 1, 1, 4]
    assert graph.summary["unused_columns"] == ["when"]


@given(st.floats(min_value=0, allow_infinity=False), st.sampled_from(["r", ".17e", ".3f"]))
def test_weights_are_rounded_as_python_rounds_them(value, form):
    text = repr(value) if form == "r" else format(value, form)
    assert parse.weight(text.encode(), ord(".")) == float(text)


@given(st.permutations([f"{i % 3} {i % 2} {0.1 * 3**i}\n" for i in range(14)]))
def test_the_order_of_lines_does_not_show(lines):
    assert read("".join(lines)).fingerprint == read("".join(sorted(lines))).fingerprint
