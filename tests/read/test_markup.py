"""GraphML, GEXF, GML and Pajek are read rightly or refused."""

import gzip
import warnings
from pathlib import Path

import igraph
import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import arcs_of, load

import mpippr
from mpippr import InputError
from mpippr.read.options import ReadOptions
from mpippr.support.errors import Caution

pytestmark = pytest.mark.filterwarnings("error::mpippr.support.errors.Caution")

STAR = {("a", "b"): 9, ("a", "c"): 1, ("b", "a"): 1}
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'


def read(text, **options):
    Path("g").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load("g", **options)


def gml(body):
    nodes = "".join(f'node [ id {i} label "{label}" ]\n' for i, label in enumerate("abc"))
    return f"graph [ directed 1\n{nodes}{body} ]"


def graphml(body, keys='<key id="d" for="edge" attr.name="weight" attr.type="int"/>'):
    return f'<graphml>{keys}<graph edgedefault="directed">{body}</graph></graphml>'


def gexf(body, head=""):
    graph = f'<graph defaultedgetype="directed">{head}<edges>{body}</edges></graph>'
    return f'<gexf xmlns="http://gexf.net/1.3">{graph}</gexf>'


def edge(ends, more="", inside=""):
    return f'<edge source="{ends[0]}" target="{ends[1]}" {more}>{inside}</edge>'


def weight(value):
    return f'<data key="d">{value}</data>'


@pytest.mark.parametrize(
    "text",
    [
        gml("edge [ source 0 target 1 weight 9e0 ] edge [ source 0 target 2 weight 10E-1 ]"
            "# a comment\nedge [ source 1 target 0 graphics [ weight 4 ] ]"),
        gml('edge[source 0 target 1 value "8"]edge[source 0 target 1 value 1 directed 0]'
            "edge[source 0 target 2]"),
        # A nested graph with its own direction, and a direction for one edge.
        graphml(f'<node id="c"><graph edgedefault="undirected">{edge("ab")}</graph></node>'
                + edge("ab", inside=weight("8.0")) + edge("ac")),
        graphml(edge("ab", 'directed="false"') + edge("ab", inside=weight(8)) + edge("ac")),
        # Edges that share an id, and a default.
        graphml(
            edge("ab", 'id="e"') + edge("ab", 'id="e"') + edge("ac", inside=weight(1))
            + edge("ba", inside=weight(1)),
            '<key id="d" attr.name="weight"><default>4.5</default></key>',
        ),
        gexf(edge("ab", 'id="0" type="mutual"') + edge("ab", 'id="0" weight="8"') + edge("ac")),
        gexf(
            edge("ab", inside='<attvalues><attvalue for="0" value="9"/></attvalues>')
            + edge("ac") + edge("ba"),
            '<attributes class="edge"><attribute id="0" title="count"/></attributes>',
        ),
        "% note\n" + PAJEK + "*Arcs\n1 3\n1 2 8\n*Edges\n1 2 1\n",
        PAJEK + "*Arcslist\n1 3 2 2 2 2 2 2 2 2\n*Edgeslist\n2 1\n",
        PAJEK + "*Matrix\n0.000 9.000 1.000\n1.000 0.000 0.000\n0 0 0\n",
        PAJEK + "*matrix\n0 9 1 1\n0 0 0 0 0\n",
        PAJEK + '*Arcs :1 "likes"\n1 2 9 c Blue\n*Arcs\n2: 1 3 c Red\n2 1 [1-5]\n',
        '*Network n\r*Vertices 3\r3 c 0.1 0.2\r1 a\r2 b\r*Arcs\r1 2 9\r1 3\r2 1\r'
        "*Partition p\r*Vertices 3\r1\r1\r2\r",
    ],
    ids=range(13),
)  # fmt: skip
def test_reads(text):
    assert arcs_of(read(text)) == STAR


def test_a_small_weight_without_a_point():
    assert read(gml("edge [ source 0 target 1 weight 1e-05 ]")).arc_weights().tolist() == [1e-5]


def test_pajek_with_two_modes():
    graph = read('*Vertices 5 2\n1 "a"\n2 "b"\n3 "x"\n*Matrix\n1 0 0\n0 2 3\n')
    links = {("a", "x"): 1, ("b", "4"): 2, ("b", "5"): 3}
    assert arcs_of(graph) == links | {(v, u): weight for (u, v), weight in links.items()}
    assert read("*Vertices 1000\n*Edges\n1 2\n").vertices == 1000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gml("edge [ source 0 ]"), "g:5: cannot read this GML.*target"),
        (gml("edge [ source 0 target 7 ]"), "'7'"),
        (gml("node [ id 0 ]"), "g:5.*two nodes"),
        (gml("edge [ source 0 target 1 weight 1,5 ]"), "'1,5' is not a finite"),
        (gml("edge [ source 0 target 1 weight 1 weight 2 ]"), "'1 and 2'"),
        (gml("node [ id 9 graph [ ] ]"), "nested"),
        (gml("")[:-1], "before its lists are closed"),
        (gml("") + gml(""), "2 graphs"),
        ("<graphml>\n<graph>", "g:2: cannot read this GraphML"),
        (graphml("</graph><graph>"), "2 graphs"),
        (graphml('<hyperedge><endpoint node="a"/></hyperedge>'), "hyperedge"),
        (graphml(edge("ab", 'directed="perhaps"')), "no direction"),
        (
            gexf(edge("ab", inside='<attvalues><attvalue for="weight" value="2" start="1"/>'
                 '<attvalue for="weight" value="3" start="2"/></attvalues>')),
            "'2 and 3'.*--unweighted",
        ),
        ('*Vertices 2\n1 "a"\n2 "a"\n*Arcs\n1 2\n', "one name, 'a'.*--label-attribute id"),
        (PAJEK + "*Arcs\n1 4\n", "g:6.*'4'"),
        (PAJEK + "*Arcs\n1 2 0,5\n", "'0,5' is not a finite"),
        (PAJEK + "*Matrix\n0 1\n1 0\n", "g:5.*4 entries, and not 3 x 3"),
        (PAJEK + "*Events\n", "g:5.*events"),
        (PAJEK + PAJEK, "2 graphs.*--select"),
        ("*Vertices 99999999999\n", "g:1.*possible number"),
    ],
    ids=range(20),
)  # fmt: skip
def test_refuses(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("kind", ["graphml", "gml", "gexf", "pajek"])
@given(
    st.lists(st.text("ab é&<\"'#[?%", min_size=1, max_size=4).map("v{}.".format), unique=True),
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.floats(1e-9, 1e20)), max_size=9),
    st.booleans(),
)
def test_what_networkx_writes(kind, names, edges, directed):
    names = [*names, "z"]
    if kind == "pajek":  # NetworkX does not escape its quotes
        names = [name for name in names if '"' not in name]
    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.add_nodes_from(names)
    graph.add_weighted_edges_from(
        (names[u % len(names)], names[v % len(names)], w) for u, v, w in edges
    )
    getattr(networkx, f"write_{kind}")(graph, "g")
    assert load("g").fingerprint == load(graph).fingerprint


def test_a_compressed_file_must_be_alone():
    Path("g.gz").write_bytes(gzip.compress((PAJEK + "*Arcs\n1 2\n").encode()))
    assert read(PAJEK).vertices == load("g.gz").vertices == 3
    with pytest.raises(InputError, match="alone"):
        load(["g", "g.gz"])


@pytest.mark.parametrize("kind", ["graphml", "gml", "pajek"])
def test_what_igraph_writes(kind):
    graph = igraph.Graph([(0, 1), (0, 1), (1, 2)], edge_attrs={"weight": [4, 5, 1]})
    graph.write("g", kind)
    assert load("g").arc_weights().tolist() == [9, 9, 1, 1]


def test_encodings():
    text, arcs = graphml(edge("éü")), {("é", "ü"): 1}
    declared = '<?xml version="1.0" encoding="ISO-8859-1"?>' + text
    assert arcs_of(read(declared.encode("latin-1"))) == arcs_of(read(text.encode("utf-16"))) == arcs
    with pytest.raises(InputError, match=r"g:1.*--encoding"):
        read(text.encode("cp1252"))
    assert arcs_of(read(text.encode("cp1252"), encoding="cp1252")) == arcs


def test_a_weight_is_found_by_its_name():
    text = "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 value 3 km 7 ] ]"
    assert arcs_of(read(text)) == {(1, 2): 3, (2, 1): 3}
    assert arcs_of(read(text, weight_column="km")) == {(1, 2): 7, (2, 1): 7}
    with pytest.warns(Caution, match="--weight-column 'km'"):
        assert arcs_of(read(text.replace("value 3", ""))) == {(1, 2): 1, (2, 1): 1}
    assert read(text.replace("value 3", ""), unweighted=True).arcs == 2


def test_a_listed_vertex_is_no_missing_value():
    assert read(gml("").replace('"a"', '"?"'), strict=True).labels.tolist() == ["?", "b", "c"]


@pytest.mark.parametrize("kind", ["graphml", "gml", "gexf"])
def test_labels_from_an_attribute(kind):
    graph = networkx.DiGraph([("n0", "n1")])
    networkx.set_node_attributes(graph, {"n0": "Zoë", "n1": "Al"}, "name")
    networkx.set_node_attributes(graph, "red", "team")
    networkx.set_node_attributes(graph, {"n0": 7}, "age")
    getattr(networkx, f"write_{kind}")(graph, "g")
    assert arcs_of(load("g")) == {("n0", "n1"): 1}
    assert arcs_of(load("g", label_attribute="name")) == {("Zoë", "Al"): 1}
    for name, words in {
        "who": "from.*'name'",
        "team": "two nodes.*'red'",
        "age": "no 'age'",
    }.items():
        with pytest.raises(InputError, match=words):
            load("g", label_attribute=name)


def test_the_labels_that_yed_draws():
    drawn = (
        '<data key="g"><y:ShapeNode xmlns:y="y"><y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data>'
    )
    nodes = "".join(f'<node id="{i}">{drawn.format(name)}</node>' for i, name in enumerate("ba"))
    text = graphml(nodes + edge("01"))
    assert "--label-attribute label" in read(text).summary["notes"][0]
    assert arcs_of(read(text, label_attribute="label")) == {("b", "a"): 1}


def test_the_label_attribute_reaches_a_result():
    Path("g").write_text(gml("edge [ source 0 target 1 ]"))
    result = mpippr.compute("g", label_attribute="id", walks=10)
    assert result.labels.tolist() == [0, 1, 2]


def test_stored_options_are_those_that_a_release_knows():
    stored = ReadOptions(directed=True, strict=True).as_stored()
    assert not {"directed", "label_attribute"} & set(stored)
    assert ReadOptions(**ReadOptions(label_attribute="name").as_stored()).label_attribute == "name"
    path = [(i, i + 1) for i in range(100)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load(path, **vars(ReadOptions.from_stored(stored))).arcs == 100
    assert ReadOptions.from_stored(ReadOptions(undirected=True).as_stored()).undirected
