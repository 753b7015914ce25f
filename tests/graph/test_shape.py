"""The facts about a graph's shape, and the doubts that come from them."""

import warnings
from collections import Counter
from pathlib import Path

import igraph
import networkx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracle import load

from mpippr import InputError
from mpippr.cluster.group import Group
from mpippr.graph import shape
from mpippr.graph.generate import simple_blocks

LINKS = sorted(networkx.barabasi_albert_graph(200, 3, seed=1).edges)


def flipped(links, seed=0):
    turns = np.random.default_rng(seed).random(len(links)) < 0.5
    return [link[::-1] if turn else link for link, turn in zip(links, turns, strict=True)]


def ratings(users=60, items=90, count=500, seed=0):
    rng = np.random.default_rng(seed)
    popular = (items * rng.random(count) ** 2).astype(int)
    return sorted(set(zip(rng.integers(users, size=count).tolist(), popular.tolist(), strict=True)))


def text_of(edges, pattern="{s} {t}", head=""):
    return head + "".join(pattern.format(s=s, t=t, i=i) + "\n" for i, (s, t) in enumerate(edges))


def said(graph, comm=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load(graph, comm, **options)
    return [str(warning.message) for warning in caught]


def said_of_text(text, **options):
    Path("g").write_text(text)
    return said("g", **options)


#: A file, and the flags that its warning names before --directed.
DOUBTED = {
    "lower id first": (text_of(LINKS), ["--undirected"]),
    "either way round": (text_of(flipped(LINKS)), ["--undirected"]),
    "words": (text_of(flipped(LINKS), "g{s},g{t}", "gene1,gene2\n"), ["--undirected"]),
    "karate club": (text_of(networkx.karate_club_graph().edges), ["--undirected"]),
    "a comment": (text_of(LINKS[:3], head="# An undirected graph\n"), ["--undirected"]),
    "a comment that denies it": (text_of(LINKS[:3], head="% directed: false\n"), ["--undirected"]),
    "a comment on films": (text_of(LINKS, head="# Films directed by A\n"), ["--undirected"]),
    "ratings": (text_of(ratings(), "{s} {t} 4"), ["--bipartite", "--undirected"]),
    "named kinds": (
        text_of(ratings(), "n{s},n{t},1", "host,virus,count\n"),
        ["--bipartite", "--undirected"],
    ),
    "an id at both ends": ("author_id,paper_id\n1,1\n2,1\n", ["--bipartite", "--undirected"]),
    "a dense table of two kinds": (
        text_of(ratings(30, 30, 1500), "{s},{t}", "author_id,paper_id\n"),
        ["--bipartite", "--undirected"],
    ),
    "one step": (text_of(ratings(), "u{s} p{t}"), ["--undirected", "--bipartite"]),
    "a relation as the target": (
        text_of(ratings(), "d{s},treats,x{t},2", "drug,relation,disease,count\n"),
        ["--undirected", "--bipartite", "--source-column", "--target-column"],
    ),
    "a citation as the target": (
        text_of(flipped(LINKS), "{s} ref:{i} {t}"),
        ["--target-column", "--undirected"],
    ),
}


@pytest.mark.parametrize("name", DOUBTED)
def test_doubts(name):
    text, flags = DOUBTED[name]
    (message,) = said_of_text(text)
    named = [word.rstrip(".") for word in message.split() if word.startswith("--")]
    assert message.startswith("g: ") and named == [*flags, "--directed"]
    assert said("g", strict=True) == [message]
    for flag in ("directed", "undirected", "bipartite"):
        assert said("g", **{flag: True}) == []
    with pytest.warns(UserWarning):
        assert load("g").fingerprint == load("g", directed=True).fingerprint


@pytest.mark.parametrize(
    "text",
    [
        text_of(LINKS[:40]),
        text_of(LINKS + [link[::-1] for link in LINKS], head="# undirected\n"),
        text_of(flipped(LINKS) + [link[::-1] for link in flipped(LINKS)[::8]]),
        text_of(networkx.gnp_random_graph(30, 0.9, seed=1, directed=True).edges),
        text_of([(i, i) for i in range(100)]),
        text_of(LINKS[:3], head="# not undirected\n"),
        "employee_id,manager_id\n2,1\n3,1\n4,2\n",
        text_of(LINKS[:1], "{s} {t} 0"),
        # These state their direction.
        text_of(LINKS, head="% asym unweighted\n"),
        text_of(LINKS, "{s},{t},Directed", "Source,Target,Type\n"),
        text_of(LINKS, "{s} -> {t}"),
        text_of(LINKS, head="# Directed graph (each pair is saved once)\n"),
        text_of(LINKS, head="% name: x\n% directed: true\n"),
    ],
    ids=range(13),
)
def test_no_doubt(text):
    assert said_of_text(text) == []


def test_formats_and_objects_that_state_their_direction():
    graph = networkx.DiGraph(LINKS)
    matrix = scipy.sparse.coo_array(networkx.to_numpy_array(graph))
    networkx.write_graphml(graph, "g.graphml")
    scipy.io.mmwrite("g.mtx", matrix)
    for stated in (graph, igraph.Graph(LINKS, directed=True), matrix, "g.graphml", "g.mtx"):
        assert said(stated) == []
    assert len(said(LINKS)) == len(said(np.array(LINKS))) == 1


@pytest.mark.parametrize(("vertices", "edges"), [(1000, 10_000), (20_000, 200_000)])
def test_generated_graphs_raise_no_doubt(vertices, edges):
    Path("g").write_bytes(
        b"".join(bytes(block.text) for block in simple_blocks(vertices, edges, 0))
    )
    assert said("g") == []


def test_most_small_tables_of_ratings_are_noticed():
    """Their mutual links are a few chance events, so the limit must allow for noise."""
    messages = [said(ratings(50, 70, 300, seed)) for seed in range(40)]
    assert sum("--bipartite" in "".join(message) for message in messages) >= 38


def test_flags_that_contradict_directed():
    for flag in ("undirected", "bipartite"):
        with pytest.raises(InputError, match="Drop one"):
            load(LINKS, directed=True, **{flag: True})
    graph = load(networkx.Graph([(1, 2)]), directed=True)
    assert graph.arcs == 2 and "--directed does not change" in graph.summary["notes"][0]


def exact_shares(edges):
    arcs = {(u, v) for u, v in edges if u != v}
    leaving, entering = Counter(u for u, _ in arcs), Counter(v for _, v in arcs)
    rows = [
        (
            (v, u) in arcs,
            min(1, leaving[v] * entering[u] / len(arcs)),
            leaving[v] > 0,
            entering[v] == 1,
            u < v,
        )
        for u, v in arcs
    ]
    return np.mean(rows, axis=0) if rows else None


def shares_of(found):
    return [found.mutual, found.chance, found.onward, found.sole, found.ascending]


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=1, max_size=60))
def test_the_facts_of_a_small_graph_are_exact(edges):
    graph = load(edges, directed=True, format="edges")
    found, expected = shape.measure_one_way(graph, Group()), exact_shares(edges)
    if expected is None or expected[0] >= 0.5:
        assert found is None
    else:
        assert found.is_exact and shares_of(found) == pytest.approx(expected)


def test_a_sample_is_within_four_standard_errors():
    edges = ratings(2000, 3000, 60_000)
    found = shape.measure_one_way(load(edges, directed=True), Group())
    expected = exact_shares(edges)
    errors = np.sqrt(expected * (1 - expected) / found.sampled)
    assert not found.is_exact and np.all(abs(shares_of(found) - expected) <= 4 * errors)


@pytest.mark.mpi(min_size=3)
def test_the_shape_does_not_depend_on_the_ranks(world):
    texts = [text for text, _ in DOUBTED.values()] + [text_of(ratings(2000, 3000, 60_000))]
    for number, text in enumerate(texts):
        path = Path(f"{number}.txt")
        if world.rank == 0:
            path.write_text(text)
        world.Barrier()
        assert said(path, world) == (said(path) if world.rank == 0 else [])
        together = shape.measure_one_way(load(path, world, directed=True), Group(world))
        assert together == shape.measure_one_way(load(path, directed=True), Group())
