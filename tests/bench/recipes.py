"""The recipes of docs/recipes.md on real data. These measure quality only."""

import numpy as np
import scipy.sparse
from harness.graphs import write_edges

import mpippr

SETTINGS = [(estimator, alpha) for alpha in (0.15, 0.5) for estimator in ("visits", "merge")]
ITEMS_FOR_USERS = {
    "bipartite": True,
    "estimator": "merge",
    "alpha": 0.5,
    "sources": "left",
    "targets": "right",
    "exclude_neighbors": True,
    "top_k": 20,
    "width": 256,
}


def friends(bench):
    """Hide a tenth of the links, and suggest 10 to each of their ends."""
    rows = {}
    for name in bench.present(*(["GrQc"] if bench.quick else ["CondMat", "Enron"])):
        known, hidden = _split(np.loadtxt(bench.graph(name), int))
        for method, suggested in _suggestions(bench, known, np.unique(hidden.row)):
            rate = suggested.multiply(hidden).nnz / hidden.nnz
            rows.setdefault(method, {"method": method})[name] = f"{rate:.3f}"
    bench.table("Share of the hidden links among 10 suggestions", list(rows.values()))


def pairs(bench):
    """Hide a tenth of the links, and score each against a random pair that is not linked."""
    rows = []
    for name in bench.present(*(["GrQc"] if bench.quick else ["CondMat", "Enron"])):
        known, hidden = _split(np.loadtxt(bench.graph(name), int))
        rng, (people,) = np.random.default_rng(0), known.sum(axis=1).nonzero()
        real = np.array([hidden.row, hidden.col])
        real = rng.permutation(real[:, np.isin(real, people).all(axis=0)], axis=1)[:, :500]
        other = rng.choice(people, real.shape)
        other = other[:, (known + hidden)[other[0], other[1]] == 0]
        write_edges(path := bench.scratch / "friends.tsv", *known.nonzero())
        bench.run(path, estimator="merge", keep_graph=True)
        result, row = mpippr.open(bench.out), {"graph": name}
        for tolerance in (None, 1e-5, 1e-6, 1e-9):
            ours, theirs = (result.score(*ends, tolerance=tolerance) for ends in (real, other))
            wins = (np.sign(ours[:, None] - theirs).mean() + 1) / 2
            row[f"{tolerance or 'stored rows'}"] = f"{wins:.3f}"
        rows.append(row)
    bench.table("AUC of the scores of hidden links, by tolerance", rows)


def gowalla(bench):
    """The mean share of a user's held-out places among the 20 best that they have not visited."""
    n, (users, places) = len(bench.labels("Gowalla")), bench.graphs.check_ins("train")
    held_out = _matrix(*bench.graphs.check_ins("test"), n)
    users = np.unique(users)[:: 20 if bench.quick else 1]
    flags = {"sources": users, "targets": np.unique(places), "top_k": 20}
    widths = {"merge": {"width": ITEMS_FOR_USERS["width"]}, "visits": {}}
    rows = []
    for estimator, alpha in SETTINGS:
        setting = {"estimator": estimator, "alpha": alpha} | widths[estimator]
        suggested = _best(bench, "Gowalla", n, **setting, **flags)
        shares = suggested.multiply(held_out).sum(axis=1)[users] / held_out.sum(axis=1)[users]
        rows.append({"estimator": estimator, "alpha": alpha, "recall": f"{shares.mean():.4f}"})
    bench.table("Recall of the top 20 on Gowalla", rows)


def new_items(bench):
    """The share of the exact 20 best new items that the recipe "Items for users" finds."""
    rows = []
    for name in bench.present("tastes", "skewed", "Gowalla"):
        path = bench.graph(name)
        if name == "Gowalla":
            write_edges(path := bench.scratch / "check-ins.tsv", *bench.graphs.check_ins("train"))
        users, items = (np.unique(c, return_inverse=True) for c in np.loadtxt(path, int).T)
        rated = scipy.sparse.csr_array((np.ones(len(users[1])), (users[1], items[1])))
        judged = np.random.default_rng(0).choice(len(users[0]), 200, replace=False)
        exact = _exact_items(rated, judged)
        least = np.sort(exact)[:, -20] * (1 - 1e-6)
        info, result = bench.run(path, **ITEMS_FOR_USERS), mpippr.open(bench.out)
        found = 0
        for user, scores, needed in zip(users[0][judged], exact, least, strict=True):
            top = [int(item.removeprefix("right:")) for item, _ in result.top(f"left:{user}", 20)]
            found += np.count_nonzero(scores[items[0].searchsorted(top)] >= needed)
        shares = {"found": found / (20 * len(judged)), "by the check": info["checked"]["precision"]}
        rows.append({"graph": name} | shares)
    bench.table("Share of the exact 20 best new items of 200 users", rows)


def _exact_items(rated, users):
    """Each user's scores of the items that they have not rated, up to a factor. Alpha is 0.5."""
    to_items = (scipy.sparse.diags(0.5 / rated.sum(axis=1)) @ rated).T.tocsr()
    to_users = rated @ scipy.sparse.diags(0.5 / rated.sum(axis=0))
    front = to_items[:, users].toarray()
    visits, is_new = front.copy(), front == 0
    for _ in range(12):
        front = to_items @ (to_users @ front)
        visits += front
    return (visits * is_new).T


def _split(arcs):
    """The known and the hidden links, both ways. Ids are shuffled, so that ties tell nothing."""
    rng, n = np.random.default_rng(0), arcs.max() + 1
    links = rng.permutation(n)[arcs[arcs[:, 0] < arcs[:, 1]]]
    hide = rng.random(len(links)) < 0.1
    known, hidden = (_matrix(*links[part].T, n) for part in (~hide, hide))
    return known + known.T, (hidden + hidden.T).tocoo()


def _suggestions(bench, known, people):
    """Yields each method and a matrix of its suggestions."""
    path, n, degrees = bench.scratch / "friends.tsv", known.shape[0], known.sum(axis=1)
    write_edges(path, *known.nonzero())
    people = people[degrees[people] > 0]  # the others' hidden links count as missed
    for estimator, alpha in SETTINGS:
        flags = {"estimator": estimator, "alpha": alpha, "sources": people, "exclude_self": True}
        yield f"{estimator}, alpha {alpha}", _best(bench, path, n, top_k=10, **flags)
    yield "common neighbours", _by_neighbours(known, people, np.ones(n))
    yield "Adamic-Adar", _by_neighbours(known, people, 1 / np.log(np.maximum(degrees, 2)))


def _best(bench, graph, n, **flags):
    bench.run(graph, exclude_neighbors=True, **flags)
    sources, targets, _ = map(np.concatenate, zip(*mpippr.open(bench.out).batches(), strict=True))
    return _matrix(sources, targets, n)


def _by_neighbours(known, people, weights):
    """The 10 strangers with whom each person shares the most weight of neighbours."""
    shared = known @ scipy.sparse.diags(weights) @ known
    shared = (shared - shared.multiply(known + scipy.sparse.eye(known.shape[0]))).tocsr()
    pairs = []
    for person in people:
        row = slice(*shared.indptr[person : person + 2])
        others = shared.indices[row]
        pairs += ((person, new) for new in others[np.lexsort((others, -shared.data[row]))[:10]])
    return _matrix(*np.transpose(pairs), known.shape[0])


def _matrix(rows, columns, n):
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
