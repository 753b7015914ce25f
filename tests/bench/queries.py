"""Seed sets, batches, pairs and long rankings, against SciPy and against exact scores."""

import time
import timeit
import warnings
from itertools import islice

import numpy as np
import scipy.sparse
from harness.truth import load

import mpippr
from mpippr.accuracy.ranking import mean_quality, quality

SEEDS = (1, 10, 100, 1000, 10_000)
PAIRS = 100_000
ALPHA = 0.15
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
BLOCKS = (8, 32)  # of vectors; SciPy gets the width that suits it best


def queries(bench):
    """`personalize` goes from labels to the top 10. SciPy gets row numbers and ranks nothing."""
    for name in bench.present("CondMat", "small"):
        bench.run(name, walks=300)
        warnings.filterwarnings("ignore", "the seeds' stored rows are too short")
        result = mpippr.open(bench.out)
        matrix, rng = result.to_scipy(), np.random.default_rng(0)
        rows = [_seed_set(bench, result, matrix, count, rng) for count in SEEDS]
        bench.table(f"A weighted set of seeds on {name}, CPU microseconds", rows)
        bench.table(
            f"Scores of {PAIRS:,} stored pairs on {name}, CPU nanoseconds a pair",
            [_pairs(bench, result, matrix, rng)],
        )


def batches(bench):
    """`personalize_many` on all cores, against power iteration that stops at the same error.

    The error is the largest in the exact top 100 of any set. SciPy gets its matrix ready-made and
    ranks nothing. It uses one core, so the processor time of our cores together is given too.
    """
    for name in bench.present("CondMat", "Enron", "small"):
        bench.run(name, estimator="merge", keep_graph=True)
        result, walk, rng = mpippr.open(bench.out), _Walk(bench, name), np.random.default_rng(0)
        count = 32 if bench.quick or name == "small" else 64
        sets = np.array([rng.choice(len(result.labels), 50, replace=False) for _ in range(count)])
        exact = walk.exact(sets)
        best = np.argsort(-exact, axis=1)[:, :100]
        errors = [
            abs(np.take_along_axis(scores.T - exact, best, axis=1)).max()
            for scores in islice(walk.iterations(sets), 100)
        ]
        rows = [_batch(bench, result, walk, sets, exact, errors, value) for value in TOLERANCES]
        bench.table(f"{count} sets of 50 seeds on {name}, milliseconds a set", rows)


def _batch(bench, result, walk, sets, exact, errors, tolerance):
    seed_sets = result.labels[sets]
    labels, scores = result.personalize_many(seed_sets, 100, tolerance=tolerance)
    truth = np.take_along_axis(exact, result.labels.searchsorted(labels), axis=1)
    error = max(abs(scores - truth).max(), abs(scores - -np.sort(-exact)[:, :100]).max())
    steps = 1 + next(step for step, theirs in enumerate(errors) if theirs <= error)

    def measure():
        began, used = time.perf_counter(), time.process_time()
        result.personalize_many(seed_sets, 100, tolerance=tolerance)
        ours = 1e3 * (time.perf_counter() - began) / len(sets)
        used = 1e3 * (time.process_time() - used) / len(sets)
        theirs = 1e3 * steps * min(walk.seconds_a_step(sets[:width]) for width in BLOCKS)
        return {"ours": ours, "our CPU": used, "SciPy": theirs, "times as fast": theirs / ours}

    known = {"tolerance": f"{tolerance:g}", "error": f"{error:.1e}", "SciPy's steps": steps}
    return known | bench.medians(measure)


def depth(bench):
    """Rankings beyond the stored rows, with a kept graph and the default effort."""
    rows = []
    for name in bench.present("CondMat", "Enron", "small"):
        bench.run(name, estimator="merge", keep_graph=True)
        result, walk, rng = mpippr.open(bench.out), _Walk(bench, name), np.random.default_rng(0)
        result.personalize(result.labels[:1000])  # maps and checks the files
        for seeds, k, per_degree in (
            (1, 32, False),
            (1, 500, False),
            (50, 100, False),
            (1000, 100, False),
            (1, 32, True),
        ):
            sets = np.array([rng.choice(len(result.labels), seeds, False) for _ in range(16)])
            exact = walk.exact(sets, 60) / (walk.degrees if per_degree else 1)
            np.put_along_axis(exact, sets, 0, axis=1)
            began = time.process_time()
            labels, scores = result.personalize_many(
                result.labels[sets], k, exclude_self=True, per_degree=per_degree
            )
            milliseconds = 1e3 * (time.process_time() - began) / len(sets)
            found = mean_quality(
                [
                    quality(result.labels.searchsorted(targets[given > 0]), truth, k)
                    for targets, given, truth in zip(labels, scores, exact, strict=True)
                ]
            )
            asked = {"graph": name, "seeds": seeds, "k": k, "per degree": per_degree}
            measures = {"found": found.precision, "NDCG": f"{found.ndcg:.4f}", "ms": milliseconds}
            rows.append(asked | measures)
    bench.table("Rankings without the seeds, and CPU time", rows)


class _Walk:
    """Power iteration on a block of vectors, one for each set of seeds."""

    def __init__(self, bench, name):
        graph = load(bench.graph(name))
        weights = scipy.sparse.csr_matrix(
            (graph.arc_weights(), graph.targets, graph.offsets), (graph.vertices,) * 2
        )
        self.degrees = np.asarray(weights.sum(axis=1)).ravel()
        assert self.degrees.all(), "these iterations leave out dead ends"
        self.onward = (scipy.sparse.diags((1 - ALPHA) / self.degrees) @ weights).T.tocsr()

    def iterations(self, sets):
        seeds = sets, np.arange(len(sets))[:, None]
        scores = np.zeros((len(self.degrees), len(sets)))
        scores[seeds] = 1 / sets.shape[1]
        while True:
            scores = self.onward @ scores
            scores[seeds] += ALPHA / sets.shape[1]
            yield scores

    def exact(self, sets, steps=130):
        return next(islice(self.iterations(sets), steps, None)).T.copy()

    def seconds_a_step(self, sets):
        """For one vector."""
        steps = self.iterations(sets)
        next(steps)
        return timeit.timeit(lambda: next(steps), number=3) / 3 / len(sets)


def _seed_set(bench, result, matrix, count, rng):
    rows = rng.choice(matrix.shape[0], count, replace=False)
    weights = rng.random(count).astype(np.float32)
    seeds = dict(zip(result.sources[rows].tolist(), weights.tolist(), strict=True))
    vector = scipy.sparse.csr_matrix((weights, rows, [0, count]), (1, matrix.shape[0]))

    def measure():
        ours = _seconds(lambda: result.personalize(seeds))
        theirs = min(_seconds(lambda: weights @ matrix[rows]), _seconds(lambda: vector @ matrix))
        return {"personalize": 1e6 * ours, "SciPy": 1e6 * theirs, "ratio": ours / theirs}

    return {"seeds": count, **bench.medians(measure)}


def _pairs(bench, result, matrix, rng):
    entries = matrix.tocoo()
    chosen = rng.integers(matrix.nnz, size=PAIRS)
    rows, columns = entries.row[chosen], entries.col[chosen]
    sources, targets = result.sources[rows], result.labels[columns]
    assert np.array_equal(result.score(sources, targets), entries.data[chosen])

    def measure():
        ours = _seconds(lambda: result.score(sources, targets))
        theirs = _seconds(lambda: matrix[rows, columns])
        return {"score": 1e9 * ours / PAIRS, "SciPy": 1e9 * theirs / PAIRS, "ratio": ours / theirs}

    return bench.medians(measure)


def _seconds(call):
    """The mean over a twentieth of a second, after one call that maps and checks the shards."""
    timer = timeit.Timer(call, timer=time.process_time)
    call()
    calls = 1 + int(0.05 / max(timer.timeit(1), 1e-5))
    return timer.timeit(calls) / calls
