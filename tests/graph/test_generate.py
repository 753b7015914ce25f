"""The generated graphs."""

import hashlib

import numpy as np
import pytest
import scipy.sparse

from mpippr.graph import generate
from mpippr.support.errors import InputError


def text_of(blocks):
    return b"".join(block.text.tobytes() for block in blocks)


def social(vertices, edges, seed=0, weighted=False, threads=2):
    """The columns, after a look at the layout of the text."""
    text = text_of(generate.social_blocks(vertices, edges, seed, weighted, threads))
    columns = np.array(text.split(), int).reshape(-1, 2 + weighted).T
    first_lines = "".join("\t".join(map(str, line)) + "\n" for line in columns.T[:500].tolist())
    assert text.startswith(first_lines.encode())
    assert text.count(b"\n") == columns.shape[1]
    return columns


def test_the_simple_model_gives_the_graph_of_earlier_releases():
    text = text_of(generate.simple_blocks(20_000, 200_000, 4))
    assert hashlib.sha256(text).hexdigest().startswith("8ce799cc6e5f00e0")


@pytest.mark.parametrize(
    ("vertices", "edges"), [(4, 4), (100, 2500), (101, 1000), (1000, 1000), (10_000, 100_000)]
)
def test_social_lines_are_sorted_distinct_and_about_as_many_as_asked(vertices, edges):
    sources, targets = social(vertices, edges)
    assert len(sources) == pytest.approx(edges, rel=0.02)
    assert (np.diff(sources * vertices + targets) > 0).all()
    assert (sources != targets).all()
    assert targets.max() < vertices
    assert np.unique(sources).tolist() == list(range(vertices))


def test_a_social_graph_has_hubs_and_communities_but_no_locality():
    sources, targets = social(20_000, 400_000)
    leaving, arriving = np.bincount(sources), np.bincount(targets)
    assert leaving.max() == 5000
    assert np.corrcoef(leaving, arriving)[0, 1] > 0.8
    assert np.mean(abs(sources - targets) < 200) < 0.03  # chance alone gives 0.02
    plain = (leaving[sources] < 50) & (leaving[targets] < 50)
    arcs = scipy.sparse.csr_matrix((np.ones(plain.sum()), (sources[plain], targets[plain])))
    arcs.resize(20_000, 20_000)
    two_steps = arcs @ arcs
    assert two_steps.multiply(arcs).sum() > 0.05 * two_steps.sum()  # and here 0.001


def test_only_the_seed_changes_a_social_graph(monkeypatch):
    expected = social(3000, 30_000, threads=1)
    monkeypatch.setattr(generate, "_BLOCK_LINES", 100)
    *arcs, weights = social(3000, 30_000, weighted=True, threads=5)
    assert np.array_equal(arcs, expected)
    assert (weights.min(), round(weights.mean())) == (1, 5)
    assert not np.array_equal(social(3000, 30_000, seed=1)[1, :100], expected[1, :100])


def test_the_longest_ids_are_spelled_right():
    vertices = 2**31 - 2
    graph = generate.SocialGraph(vertices, 3.0 * vertices, 100, (1234567891, 987654323), 1, False)
    text, lines = graph.lines(vertices - 100, vertices)
    sources, targets = np.array(text.tobytes().split(), int).reshape(lines, 2).T
    assert np.unique(sources).tolist() == list(range(vertices - 100, vertices))
    assert 10**9 < targets.max() < vertices


def test_more_edges_than_a_social_graph_can_have_are_refused():
    with pytest.raises(InputError, match="--edges"):
        social(100, 2501)


def test_the_command_writes_a_social_graph(command):
    flags = ["generate", "--model", "social", "--unweighted", "--vertices", 1000]
    text = command(*flags, "--threads", 3).out
    assert text.encode() == text_of(generate.social_blocks(1000, 10_000, 0, False, 1))
    assert f"{len(text.splitlines()):,} edges" in command(*flags, "g.tsv").err
    assert "--model social" in command("generate", "--unweighted", status=2).err
