"""The paper's two baselines, and what a user would pick instead: all sources, time and quality."""

import time

import igraph
import numpy as np
import scipy.sparse

K, ALPHA = 32, 0.15


def doubling(steps, walks, length=32):
    """The top K + 1 of all vertices of an unweighted graph without dead ends, by Doubling.

    Each vertex starts `length` one-step segments for each walk. A round joins segment i to segment
    i + half of the vertex where it ends, so no walk uses a segment twice. Every visit is counted,
    with the weight of its step.
    """
    rng, n, degrees = np.random.default_rng(0), steps.shape[0], np.diff(steps.indptr)
    batch = 10
    weights = np.tile(np.float32((1 - ALPHA) ** np.arange(length)), n * batch)
    starts = np.arange(n + 1) * batch * length
    total = scipy.sparse.csr_matrix((n, n), dtype=np.float32)
    for _ in range(walks // batch):
        picks = (rng.random((n, batch * length)) * degrees[:, None]).astype(np.int32)
        paths = steps.indices[picks + steps.indptr[:-1, None]][:, :, None]
        while (half := paths.shape[1] // 2) >= batch:
            front = paths[:, :half]
            paths = np.concatenate([front, paths[front[:, :, -1], half + np.arange(half)]], axis=2)
        visits = scipy.sparse.csr_matrix((weights.copy(), paths.ravel(), starts.copy()), (n, n))
        visits.sum_duplicates()
        total += visits
    rows = (slice(*total.indptr[v : v + 2]) for v in range(n))
    return [total.indices[row][_best(total.data[row])] for row in rows]


def power_iteration(steps, sources, iterations=20):
    onward, rankings = ((1 - ALPHA) * steps.T).tocsr().astype(np.float32), []
    for block in np.array_split(sources, -(-len(sources) // 64)):
        scores = np.zeros((steps.shape[0], len(block)), np.float32)
        for _ in range(iterations + 1):
            scores = onward @ scores
            scores[block, np.arange(len(block))] += ALPHA
        rankings += map(_best, scores.T)
    return rankings


def _best(scores):
    top = np.argpartition(-scores, min(K + 1, len(scores) - 1))[: K + 1]
    return top[np.argsort(-scores[top])]


def _timed(compute, *arguments):
    start = time.perf_counter()
    answer = compute(*arguments)
    return time.perf_counter() - start, answer


def _methods(bench, name, truth):
    """Yields each method's name, its seconds for all sources, and its quality."""
    steps, scale = truth.steps, truth.steps.shape[0] / len(truth.vertices)
    for label, flags in (("mpippr, default", {}), ("mpippr, 100 walks", {"walks": 100})):
        sources = [*bench.spread(name, 6000), *truth.sources]
        info = bench.run(name, sources=sources, unweighted=True, **flags)
        share, seconds = info["sources"] / info["vertices"], info["seconds"]
        total = seconds["tables"] + (seconds["walk"] + seconds["write"]) / share
        yield label + " (scaled)" * (share < 1), total, truth.judge_result(bench.out, K)
    seconds, rankings = _timed(doubling, steps, 10 if bench.quick else 100)
    yield "Doubling, 100 walks", seconds, truth.judge([rankings[v] for v in truth.vertices], K)
    seconds, rankings = _timed(power_iteration, steps, truth.vertices)
    yield "SciPy, 20 iterations (scaled)", seconds * scale, truth.judge(rankings, K)
    graph = igraph.Graph(steps.shape[0], np.transpose(steps.nonzero()).tolist(), directed=True)
    seconds, rankings = _timed(
        lambda: [
            _best(np.array(graph.personalized_pagerank(reset_vertices=[v])))
            for v in truth.vertices.tolist()
        ]
    )
    yield "igraph (scaled)", seconds * scale, truth.judge(rankings, K)
    if name == "GrQc":
        cap = 20 if bench.quick else 240
        answer = bench.peer("graphx.py", truth.save(bench.work / "peer.npz"), cap, K + 1)
        if answer and answer["seconds"]:
            yield "GraphX, 20 iterations", answer["seconds"], truth.judge(answer["rankings"], K)
        elif answer:
            yield "GraphX, 20 iterations", f"over {cap}", None


def baselines(bench):
    rows = []
    for name in ("GrQc",) if bench.quick else ("GrQc", "CondMat", "Enron"):
        truth = bench.truth(name, 64, unweighted=True)
        for method, seconds, found in _methods(bench, name, truth):
            ndcg = f"{found.ndcg:.4f}" if found else ""
            rows.append({"graph": name, "method": method, "seconds": seconds, "NDCG": ndcg})
    bench.table(f"All sources, and the quality of the top {K}", rows)
