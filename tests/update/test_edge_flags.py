"""The edges of an update may come in another form than the graph of the run did."""

from pathlib import Path

import networkx
import pandas
import pytest
from oracle import arcs_of

import mpippr
from mpippr.cluster.budget import UNLIMITED
from mpippr.cluster.group import Group
from mpippr.update.reloading import load_kept_graph

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

METIS = "4 3\n2\n1 3\n2 4\n3\n"
NAMED = {"source_column": "u", "target_column": "v", "weight_column": "x"}
TABLE = pandas.DataFrame({"when": [5, 6], "u": ["a", "b"], "v": ["b", "c"], "x": [1.0, 2.0]})


def network():
    graph = networkx.DiGraph([("n0", "n1", {"x": 7.0})])
    networkx.set_node_attributes(graph, {"n0": "a", "n1": "b"}, "name")
    return graph


def given(edges, name):
    if not isinstance(edges, str):
        return edges
    Path(name).write_text(edges)
    return name


def run(graph, **flags):
    return mpippr.compute(given(graph, "g.txt"), keep_graph=True, walks=10, check=0, **flags)


def gained(result, **edges):
    """The weight that an update adds to each arc."""

    def arcs():
        return arcs_of(load_kept_graph(result._reader, Group(), UNLIMITED, with_changes=True))

    before = arcs()
    result.update(**{name: given(edges[name], f"{name}.txt") for name in edges})
    after = arcs()
    changes = {arc: after.get(arc, 0) - before.get(arc, 0) for arc in before | after}
    return {arc: change for arc, change in changes.items() if change}


@pytest.mark.parametrize("form", ["file", "object"])
def test_flags_that_name_attributes_hold_only_where_there_are_such(form):
    networkx.write_graphml(network(), "g.graphml")
    graph = Path("g.graphml") if form == "file" else network()
    result = run(graph, label_attribute="name", weight_column="x")
    for edges in ("a b 7\n", [("a", "b", 7)], network(), Path("g.graphml")):
        assert gained(result, add=edges) == {("a", "b"): 7}
    assert gained(result, add=networkx.DiGraph([("b", "c")])) == {("b", "c"): 1}
    assert gained(result, remove="b c\n") == {("b", "c"): -1}


@pytest.mark.parametrize("flags", [{}, {"format": "metis"}])
def test_a_metis_graph_changes_both_ways(flags):
    result = run(METIS, **flags)
    assert gained(result, add="5 1\n2 3\n") == {(5, 1): 1, (1, 5): 1, (2, 3): 1, (3, 2): 1}
    assert gained(result.refresh(), remove=[(1, 5)]) == {(5, 1): -1, (1, 5): -1}
    assert set(gained(result, add=METIS).values()) == {1}


@pytest.mark.parametrize("edges", ["a c 2\n", "source,target,weight\na,c,2\n", "x,v,u\n2,c,a\n"])
def test_a_plain_list_updates_a_table_with_named_columns(edges):
    TABLE.to_parquet("g.parquet")
    assert gained(run(Path("g.parquet"), **NAMED), add=edges) == {("a", "c"): 2}


def test_a_plain_header_shows_edges_after_a_run_on_a_matrix():
    result = run("0 1 0\n0 0 1\n1 0 0\n", format="matrix")
    assert gained(result, add="source target\n0 2\n1 0\n") == {(0, 2): 1, (1, 0): 1}


@pytest.mark.parametrize(
    ("graph", "flags", "edges"),
    [
        ("x y\na b\nb c\n", {"header": True}, "a c\nc b\n"),
        ("x y\n1 2\n2 3\n", {"header": True}, "1 3\n3 1\n"),
        ("target,source\n1,2\n2,3\n", {}, "3,1\n"),
        ("source,target,time\n1,2,15\n2,3,16\n", {}, "3,1,17\n"),
        (TABLE, NAMED, "7 a c 2\n"),
    ],
)
def test_rows_that_need_the_runs_header_are_refused(graph, flags, edges):
    result = run(graph, **flags)
    with pytest.raises(mpippr.InputError, match=r"Begin the file with \w+ header"):
        gained(result, add=edges)
    assert result.info["changes"]["updates"] == 0


@pytest.mark.parametrize(
    "graph", ["user,item,rating,time\n1,2,3,4\n", pandas.DataFrame([[1, 2, 3, 4]])], ids=type
)
def test_rows_in_the_usual_order_need_no_header(graph):
    assert gained(run(graph, format="edges"), add="2,1,5,6\n") == {(2, 1): 5}


def test_the_runs_header_alone_is_no_edge():
    assert gained(run("foo,bar\n1,2\n2,3\n"), add="foo,bar\n") == {}


def test_a_skipped_line_of_numbers_gets_a_warning():
    result = run("3 2\n1 2\n2 3\n", header=True)
    with pytest.warns(UserWarning, match="first line is skipped"):
        assert gained(result, add="3 1\n3 2\n") == {(3, 2): 1}


def test_a_numeral_finds_the_word_that_it_was_among_words():
    assert gained(run("v 1.0\nv 1.5\n"), add="1.0 1.5\n") == {("1.0", "1.5"): 1}
