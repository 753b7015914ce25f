"""JSON, zip archives, workbooks, and files of several arrays."""

import datetime
import gzip
import io
import json
import zipfile
from pathlib import Path

import networkx
import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io
import scipy.sparse
from oracle import arcs_of, load

import mpippr
from mpippr import InputError, ResourceError
from mpippr.cluster.budget import MIB, RUNTIME_BYTES, WORK_BYTES, Budget
from mpippr.cluster.group import Group
from mpippr.graph.load import load_graph
from mpippr.read.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

STAR = {("a", "b"): 9, ("a", "c"): 1, ("b", "a"): 1}
NUMBERED = {(0, 1): 9, (0, 2): 1, (1, 0): 1}
ROWS = [(*ends, weight) for ends, weight in STAR.items()]
CSV = "source,target,weight\na,b,9\na,c,1\nb,a,1\n"
MATRIX = scipy.sparse.csr_array(([9.0, 1, 1], ([0, 0, 1], [1, 2, 0])), (3, 3))
WIDE = scipy.sparse.csr_array(np.ones((3, 5)))


def records(*keys, arcs=STAR):
    return [dict(zip(keys, (*ends, weight), strict=True)) for ends, weight in arcs.items()]


LINKS = records("source", "target", "weight")
NODES = [{"id": name} for name in "abc"]
LINES = "".join(json.dumps(link) + "\n" for link in LINKS)


def read(data, **options):
    data = data if isinstance(data, str | bytes) else json.dumps(data)
    Path("g").write_bytes(data.encode() if isinstance(data, str) else data)
    return load("g", **options)


def saved(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def npz(**matrices):
    keys = ("data", "indices", "indptr", "shape")
    arrays = {name + key: getattr(m, key) for name, m in matrices.items() for key in keys}
    return saved(np.savez_compressed, names=np.array([{}], object), **arrays)


def mat(**variables):
    return saved(scipy.io.savemat, variables, do_compression=True)


READABLE = {
    "node-link": {"directed": True, "nodes": NODES, "links": LINKS, "log": [{"from": 1, "to": 2}]},
    "D3 by place": {
        "nodes": [{"name": name, "group": 1} for name in "abc"],
        "links": records("source", "target", "value", arcs=NUMBERED),
    },
    "D3 after a simulation": {
        "nodes": NODES,
        "links": [{"source": {"id": s}, "target": {"id": t}, "value": w} for s, t, w in ROWS],
    },
    "Cytoscape": {
        "elements": {"nodes": [{"data": n} for n in NODES], "edges": [{"data": e} for e in LINKS]}
    },
    "vis.js": json.dumps({"nodes": NODES, "edges": records("from", "to", "value")}, indent=1),
    "pairs": {"nodes": list("abc"), "edges": ROWS},
    "triples": ROWS,
    "records": records("src", "dst", "count"),
    "records by place": records("u", "v", "w"),
    "records under a key": {"took": 3, "data": LINKS},
    "records in UTF-16": json.dumps(LINKS).encode("utf-16"),
    "records as jq writes them": "\n".join(json.dumps(link, indent=1) for link in LINKS),
    "lines": "\ufeff" + LINES.replace("\n", "\r\n\r\n"),
    "compressed lines": gzip.compress(LINES.encode()),
    "zip": zipped({"d/": "", "d/e.csv": CSV, "README.md": "x", "__MACOSX/d/._e.csv": "\0"}),
    "zip of parts": zipped({"p-0.txt": "a b 9\n", "p-1.txt": "a c 1\nb a 1", "_SUCCESS": ""}),
    "zip of a split file": zipped({"xaa": CSV[:27], "xab": CSV[27:]}, zipfile.ZIP_BZIP2),
    "zip of gzip": zipped({"raw\\edge.csv.gz": gzip.compress(CSV.encode())}),
    "zip of JSON": zipped({"g.json": json.dumps(LINKS)}),
    "zip of Parquet": zipped({"g.parquet": saved(pandas.DataFrame(LINKS).to_parquet)}),
    "zip of a workbook": zipped({"g.xlsx": workbook(Edges=ROWS)}),
    "workbook": workbook(Edges=ROWS, Empty=[]),
    "workbook with a title": workbook(
        Edges=[["Ties"], [], [None, "To", "From", "Date", "Count"]]
        + [[None, t, s, datetime.date(2020, 1, 2), float(w)] for s, t, w in ROWS]
    ),
    "workbook of a matrix": workbook(M=[[None, *"abc"], ["a", 0, 9, 1], ["b", 1], ["c", 0, 0, 0]]),
    "Pajek project": '*Vector v\n*Vertices 3\n1\n2\n3\n*Network "n"\n*Vertices 3\n1 a\n2 b\n3 c\n'
    "*Arcs\n1 2 9\n1 3\n2 1\n",
}


@pytest.mark.parametrize("name", READABLE)
def test_reads(name):
    assert arcs_of(read(READABLE[name])) == STAR


@pytest.mark.parametrize("kind", [networkx.Graph, networkx.DiGraph, networkx.MultiGraph])
@pytest.mark.parametrize("nodes", [[3, 0, 1, 2], list("abcd"), [(0, 0), (0, 1), (1, 0), (1, 1)]])
def test_what_networkx_writes(kind, nodes):
    graph = kind()
    graph.add_nodes_from(nodes)
    graph.add_weighted_edges_from([(*nodes[:2], 2.5), (*nodes[:2], 1), (*nodes[1:3], 1e-9)])
    assert read(networkx.node_link_data(graph)).fingerprint == load(graph).fingerprint


@pytest.mark.parametrize(
    ("data", "base"),
    [
        (npz(adj_=MATRIX, attr_=WIDE), 0),
        (zipped({"g.npz": npz(**{"adj_matrix.": MATRIX})}), 0),
        (npz(a=MATRIX), 0),
        (mat(network=MATRIX, group=WIDE, similar=np.ones((3, 3)), title="x"), 1),
        (
            mat(
                Problem={"name": "x", "A": MATRIX.astype(np.int64), "aux": {"xy": np.ones((3, 2))}}
            ),
            1,
        ),
        (saved(scipy.io.savemat, {"A": MATRIX.toarray(), "y": np.arange(3)}), 1),
    ],
    ids=range(6),
)
def test_a_square_matrix_among_other_arrays(data, base):
    assert arcs_of(read(data)) == {(s + base, t + base): w for (s, t), w in NUMBERED.items()}


PAJEK = "*Network {}\n*Vertices 2\n*Arcs\n1 2 {}\n"
GRAPHML = '<graph id="{}"><edge source="1" target="2"><data key="weight">{}</data></edge></graph>'
GML = 'graph [ name "{}" node [ id 1 ] edge [ source 1 target 1 weight {} ] ]\n'
SEVERAL = {
    "workbook": workbook(one=[[1, 2, 3]], two=[[1, 2, 4]]),
    "zip": zipped({"one.net": PAJEK.format("", 3), "two.net": PAJEK.format("", 4)}),
    "npz": npz(one_=3 * MATRIX.sign(), two_=4 * MATRIX.sign()),
    "npz of edges": saved(np.savez, one=np.array([[1, 1, 0.75]] * 4), two=np.ones((4, 3))),
    "MATLAB": mat(one=3 * MATRIX.sign(), two=4 * MATRIX.sign()),
    "Pajek": PAJEK.format("one", 3) + PAJEK.format("two", 4),
    "GraphML": f"<graphml>{GRAPHML.format('one', 3)}{GRAPHML.format('two', 4)}</graphml>",
    "GML": GML.format("one", 3) + GML.format("two", 4),
    "JSON": {"one": {"links": [[1, 2, 3]]}, "two": {"links": [[1, 2, 4]]}},
}


@pytest.mark.parametrize("name", SEVERAL)
def test_one_of_several_graphs_is_chosen(name):
    with pytest.raises(InputError, match=r"'one.*'two.*--select"):
        read(SEVERAL[name])
    with pytest.raises(InputError, match="'three' names none"):
        load("g", select="three")
    for select, weight in (("one", 3), ("two", 4), (2, 4)):
        assert set(arcs_of(load("g", select=select)).values()) == {weight}


def test_the_choice_is_kept_with_a_result(command):
    Path("g").write_bytes(SEVERAL["workbook"])
    assert "g[two]" in command("run", "g", "-o", "out", "--select", "two", "--walks", 9).err
    command("verify", "out")
    assert mpippr.open("out").labels.tolist() == [1, 2]
    with pytest.raises(InputError, match="Drop --select"):
        read(CSV, select="two")


REFUSED = {
    "g:2: cannot read this JSON": '{"links": [\n{"source": 1,}]}',
    "nested deeper": '{"links": ' + "[" * 100_000,
    "g:4: .*nested deeper": LINES + "[" * 100_000,
    "g:2: .*JSON": LINES.replace('"c"', "c"),
    "g:3: the weight '-1' is negative": LINES[:-3] + "-1}",
    "g:4: the label is missing": LINES + '{"source": "a", "weight": 1}',
    "g:401: .*no 'weight'": '{"u": 1, "v": 2}\n' * 400 + '{"u": 1, "v": 2, "weight": 3}',
    "row 1.*collection": [{"source": 1, "target": [2, 3]}],
    "'7', which is no node": {"nodes": [{"name": "a"}], "links": [{"source": 0, "target": 7}]},
    "g/e.csv:3: .*negative": zipped({"e.csv": "a,b,1\nb,c,1\nc,a,-1\n"}),
    "cut off or damaged": zipped({"e.csv": CSV})[:-9],
    "g/e.csv: .*damaged": zipped({"e.csv": CSV}, zipfile.ZIP_STORED).replace(b"b,9", b"b,8"),
    "no edges": zipped({"README": "x"}),
    "Delta Lake": zipped({"t/_delta_log/0.json": "{}", "t/p.csv": CSV}),
    "columns.*'edges.csv', 'nodes.csv'": zipped({"edges.csv": CSV, "nodes.csv": "id,age\na,3\n"}),
    "Save its edges as CSV": zipped({"mimetype": "", "content.xml": ""}),
    "g:3: .*empty source": workbook(E=[ROWS[0], [], ["=A1", "b", 1], ROWS[1]]),
    "workbook is cut off": zipped({"xl/workbook.xml": "<"}),
    "MATLAB file is cut off": mat(A=MATRIX)[:-9],
    "no matrix": mat(title="x"),
    "not square": mat(R=WIDE),
    "-v7": b"MATLAB 7.3 MAT-file".ljust(128, b"\0"),
    "Python objects": saved(np.savez, adj=np.array([MATRIX], object)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refuses(words):
    with pytest.raises(InputError, match=words):
        read(REFUSED[words])


@pytest.mark.parametrize(
    "make",
    [
        lambda: zipped({"g.json": '{"links": [' + " " * 10 * MIB + "]}"}),
        lambda: zipped({"g.txt": "1 2" + "\n" * 20 * MIB}, zipfile.ZIP_BZIP2),
        lambda: zipped({"xl/workbook.xml": " " * 10 * MIB}),
        lambda: mat(A=MATRIX, zeros=np.zeros(2 * MIB)),
        lambda: saved(np.savez_compressed, np.zeros((MIB, 2))),
    ],
)
def test_what_an_archive_unpacks_to_counts_against_the_memory(make):
    Path("g").write_bytes(make())
    with pytest.raises(ResourceError, match=r"^g"):
        load_graph("g", ReadOptions(), Group(), Budget(RUNTIME_BYTES + WORK_BYTES + 30 * MIB))


@pytest.mark.mpi(min_size=3)
def test_ranks_read_the_same_graph(world):
    for number, data in enumerate([*READABLE.values(), npz(a=MATRIX), mat(A=MATRIX)]):
        if world.rank == 0:
            read(data)
            Path("g").rename(str(number))
        world.Barrier()
        together, alone = load(str(number), world), load(str(number))
        assert (together.fingerprint, together.summary) == (alone.fingerprint, alone.summary)
