import numpy as np
import pytest
from oracle import random_graph

import mpippr

GRAPH = random_graph()


@pytest.fixture(scope="module")
def result():
    return mpippr.compute(GRAPH, sources=range(0, 60, 2), top_k=20)


def test_all_views_agree(result):
    triples = [(s, t, p) for s in result.sources.tolist() for t, p in result.top(s, None)]
    assert list(result.to_pandas().itertuples(index=False)) == triples
    assert [t for batch in result.batches(50) for t in zip(*batch, strict=True)] == triples
    assert max(len(batch[0]) for batch in result.batches(50)) <= 50
    index, weight = result.to_edge_index()
    assert (index.dtype, weight.dtype) == (np.int64, np.float32)
    assert list(zip(*index, weight, strict=True)) == sorted(triples)
    matrix = result.to_scipy()
    assert (matrix.shape, matrix.nnz, matrix.format) == ((30, 60), len(triples), "csr")
    assert all(matrix[s // 2, t] == p == result.score(s, t) for s, t, p in triples)
    assert result.score(0, 59) == 0


def test_normalizations_are_those_of_pprgo(result):
    degrees, plain = np.asarray(GRAPH.sum(axis=1)).ravel(), result.to_scipy().toarray()
    floored = np.maximum(degrees, 1e-12)
    for name, expected in {
        "sym": np.sqrt(floored[::2, None]) * plain / np.sqrt(floored),
        "col": degrees[::2, None] * plain / floored,
    }.items():
        matrix = result.to_scipy(name)
        assert matrix.toarray() == pytest.approx(expected, rel=1e-6)
        assert matrix.data.all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.top(99), "'99' is not a vertex"),
        (lambda r: r.top(1), "among `sources`"),
        (lambda r: r.top(0, -1), "k must"),
        (lambda r: r.score(0, "x"), "'x'"),
        (lambda r: r.score([0, 1], [0, 0]), "'1' has no scores"),
        (lambda r: r.score([0, 2], [0, 1, 2]), "do not pair up"),
        (lambda r: r.score([0, 2**70], 0), "is not a vertex"),
        (lambda r: r.personalize([0, 59]), "'59' has no scores"),
        (lambda r: r.personalize({0: -1}), "weight"),
        (lambda r: r.personalize({0: 1, 2: float("nan")}), "weight of the seed 2"),
        (lambda r: r.personalize({0: 0}), "empty"),
        (lambda r: r.to_scipy("both"), "row or sym or col"),
    ],
)
def test_bad_questions(result, call, words):
    with pytest.raises(mpippr.InputError, match=words):
        call(result)


def test_reading_starts_no_mpi_and_no_heavy_package(python):
    mpippr.compute(GRAPH, "out")
    heavy = "{'mpi4py', 'scipy', 'pandas', 'pyarrow', 'matplotlib'} & set(sys.modules)"
    code = (
        f"import sys; from mpippr.cli.main import main; main(['query', 'out', '0']); print({heavy})"
    )
    assert python("-c", code).stdout.endswith("set()\n")


@pytest.mark.parametrize("missing", ["error", "skip"])
def test_a_mask_is_not_taken_for_labels(missing):
    result = mpippr.compute([(0, 1), (1, 2), (2, 0)])
    with pytest.raises(mpippr.InputError, match="For a mask, give"):
        result.top(0, exclude=result.labels > 0, missing=missing)
