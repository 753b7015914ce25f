"""Mutated files give a sound graph or a refusal. `make fuzz` runs more, on the checked build."""

import bz2
import gzip
import io
import lzma
import os
import random
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse

from mpippr import Error
from mpippr.cluster.budget import Budget
from mpippr.cluster.group import Group
from mpippr.graph.load import load_graph
from mpippr.read.inputs import describe_input
from mpippr.read.options import FORMATS, ReadOptions

ROUNDS = int(os.environ.get("MPIPPR_FUZZ_ROUNDS", "600"))
TEXTS = [
    b"# c\n1 2\n2 3\n3 1\n",
    b"1\t2\t0.5\r\n2\t3\t1e3\r\n",
    b'source,target,weight\n"a, b",c,1\n"say ""hi""",c,2\n"x\ny",c,3\n',
    b"Source;Target;Type;Weight\na;b;Undirected;0,9\nb;c;Directed;1.234,5\n",
    b"a b {'weight': 2.5, 'k': [1, '}']}\nb c {}\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 3 2\n",
    b"% bip weighted\n1 1 2\n1 2 3\n",
    b"1::2::5\n2::3::1\n",
    b",a,b,c\na,0,9,1\nb,1,0,0\nc,1,0,0\n",
    b"1: 2 3\n2: 3\n3: 1 2 4\n4:\n",
    b"# id u v\n7 1 2\n8 2 3\n9 3 1\n",
    b"3 3\n0 1\n1 2\n2 0\n",
    b"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight 2 ] ]",
    b'*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2 3\n',
    b'*Vertices 3 1\n1 "a"\n*Matrix\n1 0.5\n*Edgeslist :2\n1 2 3\n',
    b'<graphml><key id="w"/><graph><node id="a"/><edge source="a" target="b"><data key="w">2</data>'
    b"</edge></graph></graphml>",
    b'<gexf><graph><edges><edge source="a" target="b" weight="2" type="mutual"/></edges>'
    b"</graph></gexf>",
    b"3 2 011\n7 2 5\n7 1 5 3 1\n7 2 1\n",
    b"a b 9 old\na c 1 new and odd\nb c 1\n",
    b"a;b;853\nb;c;1.425\n",
    b'{"directed": true, "nodes": [{"id": "a"}, {"id": 1}], "links": [{"source": "a", "target": 1, '
    b'"weight": 2}]}',
    b'{"nodes": [{"name": "a"}, {"name": "b"}], "edges": [{"data": {"from": 0, "to": 1}}, [1, 0]]}',
    b'[{"src": 1, "dst": 2, "count": 1.5}, {"src": 2, "dst": "x", "count": 1}]',
    b'{"u": 1, "v": 2, "w": 3}\n{"u": 2, "v": 3, "w": 0.5}\n',
    b"[[1, 2], [2, 3], [3, 1], [3, 2]]",
    b"*Partition p\n*Vertices 2\n1\n2\n*Network n\n*Vertices 2\n*Edges\n1 2\n",
    "from\tto\né\tü\n".encode("utf-16"),
]
PIECES = [
    *(bytes([byte]) for byte in b"\"'\\,;|\t \r\n#%{}:.-+e09\0\xff\xc2\xa0\x1a"),
    b"\xef\xbb\xbf",
]
PIECES += [b"9" * 25, b"e-400", b"nan", b"x" * 500, b'""', b"," * 5000]
OPTIONS = [{}] * 5 + [{"header": True}, {"header": False}, {"delimiter": ","}, {"vertices": 4}]
OPTIONS += [{"bipartite": True}, {"weight_column": 3}, {"encoding": "cp1252"}, {"comments": ""}]
OPTIONS += [{"format": name} for name in FORMATS] + [{"delimiter": "::"}, {"target_column": 3}]
OPTIONS += [{"select": 1}]
FIELDS = [
    "",
    "a",
    "b",
    "4",
    "20",
    "-1",
    "0.5",
    "²",
    "1600000000",
    "2020-01-01",
    "(1",
    "2)",
    "1:",
    "#",
]
FIELDS += ["1;2", "->", "user", "item", "source", "weight", "id", '"', "9" * 30, "{}", "1e400"]
HEADS = [""] * 6 + ["# u,v,type\n", ",a,b\n", "id,label\n", "0,1,2\n", "4,3\n", "x,rel,y,z\n"]


def binaries():
    npz, npy, parquet = io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.save(npy, np.arange(12).reshape(4, 3))
    scipy.sparse.save_npz(npz, scipy.sparse.csr_array(np.tri(4)), compressed=False)
    pandas.DataFrame({"src": ["a", "b"], "dst": ["b", "c"], "weight": [1, 2]}).to_parquet(parquet)
    archives = [gzip.compress(TEXTS[0], mtime=0), bz2.compress(TEXTS[0]), lzma.compress(TEXTS[0])]
    files = [io.BytesIO() for _ in range(6)]
    matrix = scipy.sparse.csr_array(np.tri(3))
    for file, compressed in zip(files, (True, False), strict=False):
        scipy.io.savemat(
            file, {"P": {"A": matrix, "n": "x"}, "y": [1, 2]}, do_compression=compressed
        )
    keys = ("data", "indices", "indptr", "shape")
    np.savez(files[2], **{f"adj_{key}": getattr(matrix, key) for key in keys})
    np.savez(files[3], edges=np.arange(8).reshape(4, 2))
    with zipfile.ZipFile(files[4], "w") as archive:
        archive.writestr(zipfile.ZipInfo("d/0.txt"), TEXTS[0], zipfile.ZIP_DEFLATED)
        archive.writestr(zipfile.ZipInfo("d/1.txt"), TEXTS[0], zipfile.ZIP_LZMA)
    pandas.DataFrame({"src": ["a", 2], "dst": ["b", "c"]}).to_excel(files[5], engine="openpyxl")
    return [*archives, *(file.getvalue() for file in (npz, npy, parquet, *files))]


def mutated(data, rng):
    data = bytearray(data)
    if data.startswith(b"PK") and rng.random() < 0.5:  # a change that no checksum gives away
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(new := io.BytesIO(), "w") as archive,
        ):
            chosen = rng.choice(old.namelist())
            for name in old.namelist():
                archive.writestr(
                    name, mutated(old.read(name), rng) if name == chosen else old.read(name)
                )
        return new.getvalue()
    for _ in range(rng.randint(1, 4)):
        place, piece = rng.randrange(len(data) + 1), rng.choice([*PIECES, b"", rng.randbytes(1)])
        if data.startswith(b"MATLAB") and rng.random() < 0.8:  # it has no slack for other lengths
            data[place : place + 1] = bytes([rng.randrange(20)])
        else:
            data[place : place + rng.choice([0, 1, 3, len(piece)])] = piece
    return bytes(data)


@pytest.mark.timeout(180 + ROUNDS // 20)
def test_tables_of_odd_fields():
    """The doubts look at whatever the first rows hold."""
    rng, doubted = random.Random(0), 0
    for _ in range(ROUNDS):
        fields = rng.sample(FIELDS, rng.randint(1, 6)) + list("0123")[: rng.randint(0, 4)]
        widths = [rng.randint(1, 6) for _ in range(rng.choice([1, 1, 3]))]
        rows = [
            rng.choices(fields, k=rng.choice(widths)) for _ in range(rng.choice([1, 2, 3, 4, 25]))
        ]
        delimiter = rng.choice(", \t")
        text = rng.choice(HEADS).replace(",", delimiter) + "\n".join(map(delimiter.join, rows))
        Path("g").write_text(text, "utf-8")
        options = ReadOptions(**rng.choice(OPTIONS))
        try:
            doubted += bool(describe_input("g", options, Group()).parts[0].doubts)
        except Error as error:
            assert str(error).startswith("g"), (text, options)
        except Exception as error:
            raise AssertionError((text, options)) from error
    assert ROUNDS / 50 < doubted < ROUNDS / 2


@pytest.mark.filterwarnings("ignore::mpippr.support.errors.Caution")
@pytest.mark.timeout(180 + ROUNDS // 20)
def test_mutated_files():
    rng, seeds, loaded = random.Random(0), TEXTS * 2 + binaries(), 0
    for _ in range(ROUNDS):
        data = mutated(rng.choice(seeds), rng)
        Path("g").write_bytes(data)
        options = ReadOptions(**rng.choice(OPTIONS))
        try:
            graph = load_graph("g", options, Group(), Budget(400 << 20))
        except Error as error:
            assert str(error).startswith("g"), (data, options)
        except Exception as error:
            raise AssertionError((data, options)) from error
        else:
            loaded += 1
            assert len(set(graph.labels.tolist())) == graph.vertices
            assert np.all(graph.targets < graph.vertices)
            assert np.all(np.isfinite(graph.arc_weights()) & (graph.arc_weights() > 0))
    assert ROUNDS / 10 < loaded < ROUNDS
