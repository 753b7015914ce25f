"""The check that a run makes of its own rankings, against the independent solver."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import contents, exact_matrix, exact_row, random_graph, write_edges

import mpippr
from mpippr.accuracy import references
from mpippr.accuracy.ranking import quality
from mpippr.accuracy.sample import Checked
from mpippr.job.check import caution_for
from mpippr.job.parameters import ScoreOptions
from mpippr.support.errors import Caution

GRAPH = random_graph(300, 6000)


def true_means(graph, result, k):
    """The precision and the NDCG over all sources with arcs, from the definitions."""
    asked = result.info["parameters"]
    exact, found = exact_matrix(graph, asked["alpha"], asked["min_steps"]), []
    allowed = result._reader.allows(np.arange(len(exact)))
    for source in np.intersect1d(result.sources, np.flatnonzero(graph.getnnz(1))):
        truth = exact[source] * allowed * (exact[source] > 1e-9)
        truth[source] = 0
        if asked["exclude_neighbors"]:
            truth[graph[source].indices] = 0
        room = asked["top_k"] - (allowed[source] and not asked["exclude_self"])
        ideal = np.sort(truth[truth > 0])[::-1][: min(k, room)]
        ranked = [target for target, _ in result.top(source, None) if target != source]
        gains, discounts = truth[ranked[: len(ideal)]], 1 / np.log2(np.arange(len(ideal)) + 2)
        if len(ideal):
            hits = np.count_nonzero(gains >= ideal[-1] * (1 - 1e-5))
            found.append((hits / len(ideal), gains @ discounts[: len(gains)] / (ideal @ discounts)))
    return len(found), *np.mean(found, axis=0)


@pytest.mark.filterwarnings("ignore:the rankings are poor")
@settings(max_examples=12)
@given(
    seed=st.integers(0, 99),
    method=st.sampled_from([{"walks": 30}, {"estimator": "merge", "width": 6, "delta": 1}]),
    alpha=st.sampled_from([0.05, 0.15, 0.5]),
    min_steps=st.integers(0, 1),
    top_k=st.sampled_from([5, 100]),
    exclude_self=st.booleans(),
    exclude_neighbors=st.booleans(),
    targets=st.sampled_from([None, range(0, 90, 2)]),
)
def test_a_check_of_all_sources_is_the_true_mean(seed, method, **options):
    graph = random_graph(90, 500, seed)
    result = mpippr.compute(graph, check=1000, **method, **options)
    checked = result.info["checked"]
    sources, precision, ndcg = true_means(graph, result, 32)
    assert checked["sources"] == sources
    assert checked["precision"] == pytest.approx(precision, abs=0.005)
    assert checked["ndcg"] == pytest.approx(ndcg, abs=1e-4)


def test_the_few_steps_of_a_large_graph_and_short_references_are_enough(monkeypatch):
    monkeypatch.setattr(references, "_SMALL_GRAPH", 0)
    monkeypatch.setattr(references, "_TRIVIAL_WORK", 0)
    monkeypatch.setattr(references, "KEPT", 128)
    result = mpippr.compute(GRAPH, walks=300, check=300)
    _, precision, ndcg = true_means(GRAPH, result, 32)
    assert result.info["checked"]["precision"] == pytest.approx(precision, abs=0.01)
    assert result.info["checked"]["ndcg"] == pytest.approx(ndcg, abs=2e-4)


def test_far_targets_are_waited_for(monkeypatch):
    monkeypatch.setattr(references, "_SMALL_GRAPH", 0)
    monkeypatch.setattr(references, "_TRIVIAL_WORK", 0)
    path, options = (np.arange(99), np.arange(1, 100)), {"sources": [0], "targets": [60, 70]}
    merged = mpippr.compute(path, estimator="merge", **options).info["checked"]
    assert merged == {"sources": 1, "k": 2, "precision": 1, "ndcg": 1}
    with pytest.warns(Caution, match="estimator='merge'"):
        assert mpippr.compute(path, walks=100, **options).info["checked"]["ndcg"] == 0


@pytest.mark.parametrize(
    ("options", "k"),
    [
        ({}, 32),
        ({"top_k": 10}, 9),
        ({"top_k": 10, "exclude_self": True}, 10),
        ({"top_k": 10, "sources": range(100), "targets": range(100, 300)}, 10),
    ],
)
def test_k_is_the_most_other_targets_of_a_row(options, k):
    assert mpippr.compute(GRAPH, estimator="merge", **options).info["checked"]["k"] == k


@pytest.mark.parametrize("estimator", ["visits", "merge"])
def test_the_report_and_info_have_it_and_it_changes_no_score(command, estimator):
    write_edges("g.tsv", GRAPH)
    run = ["run", "g.tsv", "--estimator", estimator]
    line = (
        r"^checked    16 sources against an exact solve: \d+% of the top 32 found, "
        r"NDCG (0\.99\d\d|1\.0000)$"
    )
    assert re.search(line, command(*run, "-o", "out").err, re.MULTILINE)
    assert re.search(line, command("info", "out").out, re.MULTILINE)
    checked = json.loads(command("info", "out", "--json").out)["checked"]
    assert set(checked) == {"sources", "k", "precision", "ndcg"}
    assert "checked" not in command(*run, "-o", "none", "--check", 0).err
    assert mpippr.open("none").info["checked"] is None
    assert contents(mpippr.open("none")) == contents(mpippr.open("out"))


def test_rows_of_earlier_jobs_are_checked_too(monkeypatch):
    monkeypatch.setattr("mpippr.results.shards.SHARD_BYTES", 1)
    options = {"walks": 2000, "checkpoint_seconds": 0}
    expected = mpippr.compute(GRAPH, "out", **options).info["checked"]
    shards = sorted(Path("out").glob("*.scores.npy"))
    assert len(shards) > 1
    shards[-1].unlink()
    info = mpippr.compute(GRAPH, "out", **options).info
    assert (info["jobs"], info["checked"]) == (2, expected)


@pytest.mark.parametrize(
    "poor", [["--walks", 20], ["--estimator", "merge", "--width", 1, "--epsilon", 1, "--delta", 1]]
)
def test_following_the_warning_helps(command, poor):
    write_edges("g.tsv", GRAPH)
    run = ["run", "g.tsv", "-o", "out", "-q", "--directed", "--overwrite", "--exclude-neighbors"]
    (warning,) = command(*run, *poor).err.splitlines()
    before = mpippr.open("out").info["checked"]["ndcg"]
    assert before < 0.95
    advised = [[*poor, *re.search(r"with (--\w+ \d+)", warning)[1].split()]]
    if "--estimator merge" in warning:
        advised.append(["--estimator", "merge"])
    for flags in advised:
        command(*run, *flags)
        assert 1 - mpippr.open("out").info["checked"]["ndcg"] < (1 - before) / 2


def test_a_wide_merge_is_held_to_more_than_other_runs():
    def caution(reached, **options):
        parameters = ScoreOptions(**options).settle(5000)
        return caution_for(Checked(16, 32, 0.7, reached), parameters, 5000, 5000)

    assert "--ndcg 0.998" in caution(0.989, estimator="merge")
    assert caution(0.991, estimator="merge") is None
    for options in ({}, {"estimator": "merge", "width": 16}, {"estimator": "merge", "ndcg": 0.98}):
        assert caution(0.989, **options) is None
        assert "poor" in caution(0.94, **options)


def test_the_advice_mends_the_merges_of_dense_real_graphs(shared_data):
    path, options = shared_data / "graphs/ogbl-ddi.csv.gz", {"undirected": True, "top_k": 33}
    with pytest.warns(Caution, match="the rankings are poor") as said:
        mpippr.compute(path, estimator="merge", **options)
    advised = float(re.search(r"ndcg=([\d.]*\d)", str(said[-1].message))[1])
    result = mpippr.compute(path, estimator="merge", ndcg=advised, **options)
    assert result.info["checked"]["ndcg"] >= 0.995


def test_mass_that_stays_local_is_followed_further():
    ring = scipy.sparse.diags([1.0, 1.0], [1, -1], (20_000, 20_000), "csr")
    ring.data *= np.random.default_rng(0).uniform(0.5, 2, ring.nnz)
    sources = list(range(500, 20_000, 2500))
    result = mpippr.compute(ring, walks=300, sources=sources, top_k=10, exclude_self=True)
    judged = []
    for source in sources:
        exact = exact_row(ring[source - 200 : source + 200, source - 200 : source + 200], 200)
        exact[200] = 0
        ranked = np.array([target for target, _ in result.top(source, None)]) - source + 200
        judged.append(quality(ranked, exact, 10).ndcg)
    assert result.info["checked"]["ndcg"] == pytest.approx(np.mean(judged), abs=1e-4)


def test_ties_tiny_graphs_and_empty_rankings_raise_no_alarm():
    leaves = np.arange(1, 3001)
    star = scipy.sparse.csr_matrix((np.ones(3000), (0 * leaves, leaves)), (3001, 3001))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for options in ({"walks": 1000}, {"estimator": "merge"}):
            checked = mpippr.compute(star + star.T, **options).info["checked"]
            assert (checked["precision"], checked["ndcg"]) == pytest.approx((1, 1))
        mpippr.compute(star + star.T, walks=1000, min_score=0.85 * 0.85 / 1.85 / 3000)
        assert mpippr.compute(random_graph(12, 60), walks=1).info["checked"]["ndcg"] < 0.95
        assert mpippr.compute(([1], [1])).info["checked"] is None
        assert mpippr.compute(GRAPH, top_k=1, walks=1).info["checked"] is None
