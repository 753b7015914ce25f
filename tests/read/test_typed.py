import pickle
import tracemalloc
from itertools import islice
from pathlib import Path

import duckdb
import igraph
import networkx
import numpy as np
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest
import scipy.sparse
from oracle import arcs_of, load

from mpippr import InputError
from mpippr.cluster.group import Group
from mpippr.read.inputs import describe_input
from mpippr.read.objects import from_object
from mpippr.read.options import ReadOptions
from mpippr.read.parts import WHOLE, Mode

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

ARCS = {(0, 1): 2.5, (1, 2): 1.0}
TABLE = {"time": [7, 8], "dst": [1, 2], "src": [0, 1], "weight": [2.5, 1.0]}
MATRIX = scipy.sparse.csr_array(([2.5, 1.0], ([0, 1], [1, 2])), (4, 4))
FRAME = pandas.DataFrame(TABLE)
ROWS = np.array([(0, 1, 1.5), (1, 2, 0.5), (0, 1, 1), (1, 2, 0.5)])
ARRAYS = [ROWS, np.asfortranarray(ROWS), ROWS.astype(">f4"), MATRIX.toarray(), MATRIX.T.toarray().T]
INDEXED = [
    *(FRAME.set_index(key) for key in ("src", "dst", "weight", "time", ["src", "dst"])),
    FRAME.set_index("src", drop=False),
    FRAME.set_index(pandas.RangeIndex(2, name="src")).drop(columns="src"),
    pandas.DataFrame({"u": [0, 1], "v": [1, 2], "w": [2.5, 1]}).set_index(["u", "v"]),
    pandas.DataFrame({"u": [0, 1], "v": [1, 2], "w": [2.5, 1]}).set_index("u"),
    pandas.DataFrame({"u": [0, 1], "v": [1, 2], "w": [2.5, 1]}).rename_axis("edge_id"),
]


class Tensor:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        if self.array is None:
            raise TypeError("it is on another device")
        return self.array


@pytest.mark.parametrize(
    "graph",
    [
        ([0, 1], [1, 2], [2.5, 1]),
        (np.array([0.0, 1.0]), np.array([1, 2], np.uint8), np.array([2.5, 1], np.float32)),
        pandas.DataFrame(TABLE),
        pyarrow.table(TABLE),
        MATRIX,
        scipy.sparse.lil_matrix(MATRIX),
        networkx.DiGraph([(0, 1, {"weight": 2.5}), (1, 2)]),
        networkx.MultiDiGraph([(0, 1, {"weight": 1.5}), (0, 1), (1, 2)]),
        networkx.DiGraph([(0, 1, {"weight": 2.5}), (1.0, np.int64(2))]),
        igraph.Graph([(0, 1), (1, 2)], directed=True, edge_attrs={"weight": [2.5, None]}),
        polars.DataFrame(TABLE),
        pyarrow.record_batch(TABLE),
        FRAME.to_records(index=False),
        FRAME.groupby(["src", "dst"])["weight"].sum(),
        *INDEXED,
        *map(pyarrow.Table.from_pandas, INDEXED),
        *ARRAYS,
        Tensor(ROWS),
        (ROWS[:, :2], ROWS[:, 2]),
        (Tensor(ROWS[:, :2].T), Tensor(ROWS[:, 2])),
        [(0, 1, 2.5), (1, 2, 1)],
        [[0, 1, 2.5], [1, 2, 1.0]],
        [(0, 1, 2.5, 1600000000), (1, 2, 1, 1600000001)],
        ([[0, 1], [1, 2], [0, 1]], [1, 1, 1.5]),
        [(0, 1, {"weight": 2.5}), (1.0, 2, {})],
        ([0, 1.0], [np.int64(1), 2], [2.5, 1]),
        zip([0, 1], [1, 2], [2.5, 1], strict=True),
    ],
)
def test_objects(graph):
    assert arcs_of(load(graph)) == ARCS


def test_text_in_streams():
    table = {"from": ["a", "b" * 20], "to": ["b" * 20, "é"]}
    arcs = dict.fromkeys(zip(*table.values(), strict=True), 1)
    frame = polars.DataFrame(table)
    for graph in (frame, frame.cast(polars.Categorical), duckdb.from_arrow(pyarrow.table(table))):
        assert arcs_of(load(graph)) == arcs


@pytest.mark.parametrize("kind", ["int64", "string", "dictionary", "polars", "categorical"])
def test_a_share_of_an_arrow_table_carries_only_its_rows(kind):
    ids = 10**15 + np.arange(4000)
    table = pyarrow.table({"src": ids, "dst": ids[::-1], "weight": np.arange(1.0, 4001)})
    if kind != "int64":
        texts = {end: table[end].cast("string") for end in ("src", "dst")}
        if kind == "dictionary":
            texts = {end: column.dictionary_encode() for end, column in texts.items()}
        table = pyarrow.table(texts | {"weight": table["weight"]})
    if kind in ("polars", "categorical"):
        table = polars.from_arrow(table)
    if kind == "categorical":
        table = table.cast({"src": polars.Categorical, "dst": polars.Categorical})
    edges = from_object(table, ReadOptions(directed=True))
    shares = [pickle.dumps(edges.share(rank, 8)) for rank in range(8)]
    assert max(map(len, shares)) < len(pickle.dumps(edges.share(0, 1))) / 6
    arcs = {}
    for share in shares:
        arcs |= arcs_of(load(pickle.loads(share), directed=True))
    assert arcs == arcs_of(load(table))


def saved(write, *arguments, **keywords):
    with open("g", "wb") as file:
        write(file, *arguments, **keywords)
    return "g"


def many_entries(ids):
    return scipy.sparse.csr_array(
        (np.ones(len(ids), np.int8), ids, [0, *[len(ids)] * 999]), (999, 999)
    )


MANY = {
    "arrays": lambda ids: (ids, ids, ids),
    "rows": lambda ids: np.stack([ids, ids], 1),
    "dense": lambda ids: np.ones((2000, 2000), np.float32),
    "csr": many_entries,
    "csc": lambda ids: many_entries(ids).T,
    "pandas": lambda ids: pandas.DataFrame({"dst": ids}, dtype="Int32").rename_axis("src"),
    "categories": lambda ids: pandas.DataFrame(
        dict.fromkeys(("src", "dst"), pandas.Categorical.from_codes(ids % 2, ["a", "b"]))
    ),
    "Arrow": lambda ids: pyarrow.Table.from_pandas(
        pandas.DataFrame({"dst": ids}).rename_axis("src")
    ),
    "npy": lambda ids: saved(np.save, np.stack([ids, ids])),
    "npz": lambda ids: saved(scipy.sparse.save_npz, many_entries(ids), compressed=False),
    "Parquet": lambda ids: saved(pandas.DataFrame({"src": ids, "dst": ids}).to_parquet),
}


@pytest.mark.parametrize("name", MANY)
def test_edges_are_not_copied_whole(name):
    edges = 4_000_000
    graph = MANY[name](np.arange(edges, dtype=np.int32) % 999)
    tracemalloc.start()
    try:
        (part,) = describe_input(graph, ReadOptions(), Group()).parts
        counts = [len(block.source) for block in islice(part.read(WHOLE, Mode()), 2)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert min(counts) > 0 and peak < 4 * edges


def test_labels_from_an_attribute_of_an_object():
    by_networkx = networkx.DiGraph([(0, 1)])
    networkx.set_node_attributes(by_networkx, {0: "b", 1: "a"}, "who")
    by_igraph = igraph.Graph([(0, 1)], directed=True, vertex_attrs={"who": ["b", "a"]})
    for graph in (by_networkx, by_igraph):
        assert arcs_of(load(graph, label_attribute="who")) == {("b", "a"): 1}
    with pytest.raises(InputError, match="Drop --label-attribute"):
        load(FRAME, label_attribute="who")


def test_equal_labels_are_one_vertex():
    edges = [((0, 0), (np.int64(0), 1)), ((0, 1), (0.0, 0))]
    arcs = {("(0, 0)", "(0, 1)"): 1, ("(0, 1)", "(0, 0)"): 1}
    for graph in (edges, networkx.DiGraph(edges), pandas.DataFrame(edges)):
        assert arcs_of(load(graph)) == arcs
    assert load((np.array([1, 2]), ["a", 1.0])).labels.tolist() == ["1", "2", "a"]
    assert load(networkx.Graph([(1.0, 2.5)])).labels.tolist() == ["1.0", "2.5"]


@pytest.mark.parametrize(
    ("rows", "readings"),
    [
        ([[1, 2], [3, 4]], {"edges": {(1, 2): 1, (3, 4): 1}, "edge-index": {(1, 3): 1, (2, 4): 1}}),
        (
            [[1, 2, 3], [4, 5, 6]],
            {"edges": {(1, 2): 3, (4, 5): 6}, "edge-index": {(1, 4): 1, (2, 5): 1, (3, 6): 1}},
        ),
        (
            np.array([[0, 0, 2], [0, 0, 1], [0, 0, 0]]),
            {"edges": {(0, 0): 3}, "matrix": {(0, 2): 2, (1, 2): 1}},
        ),
    ],
)
def test_an_ambiguous_shape_is_refused_with_its_readings(rows, readings):
    np.save("g.npy", rows)
    for graph in (rows, np.array(rows), "g.npy"):
        with pytest.raises(InputError, match=".*".join(f"--format {way}" for way in readings)):
            load(graph)
        assert {way: arcs_of(load(graph, format=way)) for way in readings} == readings


def test_npy():
    for array in ARRAYS:
        np.save("g.npy", array)
        assert arcs_of(load("g.npy")) == ARCS
    np.save("g.npy", np.array([list("abcd"), list("bcda")]))
    assert arcs_of(load("g.npy")) == dict.fromkeys(zip("abcd", "bcda", strict=True), 1)
    np.save("g.npy", ROWS.astype(object))
    with pytest.raises(InputError, match="Python objects"):
        load("g.npy")


def test_igraph_keeps_names_and_isolated_vertices():
    graph = igraph.Graph(3, [(0, 1)], vertex_attrs={"name": ["b", "a", "z"]})
    assert (arcs_of(load(graph)), load(graph).vertices) == ({("a", "b"): 1, ("b", "a"): 1}, 3)


def test_parquet_keeps_a_named_index():
    for frame in INDEXED:
        frame.to_parquet("g.parquet")
        assert arcs_of(load("g.parquet")) == ARCS


@pytest.mark.parametrize("keys", [["src"], ["weight"], ["time"], ["dst", "weight"]])
def test_parquet_in_folders_of_keys(keys):
    FRAME.to_parquet("source=web/d", partition_cols=keys)
    assert arcs_of(load("source=web/d")) == ARCS
    assert arcs_of(load(list(Path().rglob("*.parquet")))) == ARCS


def test_text_and_nulls_in_folders_of_keys():
    frame = pandas.DataFrame({"src": ["a/b=c", "007", "7", None], "dst": ["7", "7", "é", "7"]})
    frame[:3].to_parquet("d", partition_cols=["src"])
    assert arcs_of(load("d")) == {("a/b=c", "7"): 1, ("007", "7"): 1, ("7", "é"): 1}
    frame[3:].to_parquet("d", partition_cols=["src"])
    with pytest.raises(InputError, match="missing"):
        load("d")


def test_networkx_keeps_isolated_nodes_and_both_directions():
    graph = networkx.Graph([("a", "b")])
    graph.add_node("z")
    assert load(graph).labels.tolist() == ["a", "b", "z"]
    assert arcs_of(load(graph)) == {("a", "b"): 1, ("b", "a"): 1}


@pytest.mark.parametrize("storage", ["csr", "csc", "coo"])
def test_npz(storage):
    scipy.sparse.save_npz("g.npz", MATRIX.asformat(storage))
    assert (arcs_of(load("g.npz")), load("g.npz").vertices) == (ARCS, 4)


def test_parquet():
    pyarrow.parquet.write_table(pyarrow.table(TABLE), "g.parquet", row_group_size=1)
    assert arcs_of(load("g.parquet")) == ARCS
    pandas.DataFrame({"from": pandas.Categorical(["007", "7"]), "to": ["7", "é"]}).to_parquet(
        "t.parquet"
    )
    assert arcs_of(load("t.parquet")) == {("007", "7"): 1, ("7", "é"): 1}


def test_cut_off_binary_files():
    pyarrow.parquet.write_table(pyarrow.table(TABLE), "g.parquet")
    scipy.sparse.save_npz("g.npz", MATRIX)
    np.save("g.npy", ROWS)
    for path in map(Path, ("g.parquet", "g.npz", "g.npy")):
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(InputError, match="cut off"):
            load(path)


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        (([0, 1], [1]), "lengths"),
        (([0, 1], [1, 2], [1, -1]), "row 2.*negative"),
        (([0, 1], [1, 2], [1, np.nan]), "row 2.*finite"),
        ((["a", None], ["b", "c"]), "row 2.*missing"),
        ((np.array([0.5]), np.array([1.0])), "row 1.*whole"),
        (pyarrow.table({"src": [1, None], "dst": [1, 2]}), "row 2.*missing"),
        (scipy.sparse.csr_array((2, 3)), "bipartite"),
        ({1: [2]}, "not taken as a graph"),
        (np.arange(5), r"shape \(5,\)"),
        (np.ones((5, 4)), "--format edges.*--format matrix"),
        ((np.ones((2, 5)), np.ones(4)), "4 weights"),
        ([(1, 2), (2, 3, 1)], "item 2"),
        (((1, 2), (2, 3)), "ambiguous"),
        (Tensor(None), "another device"),
        (polars.DataFrame({"src": [1], "dst": [[2, 3]]}), "row 1.*explode"),
        ("absent.txt", "absent.txt"),
    ],
)
def test_refuses(graph, words):
    with pytest.raises(InputError, match=words):
        load(graph)
