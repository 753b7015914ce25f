"""Seeded graphs, as columns of sources, targets and perhaps weights. Ids are shuffled, so that a
range of vertices has no locality, and there are no dead ends."""

import numpy as np

COMMUNITY, INSIDE = 100, 0.6


def social(n, arcs):
    """Power-law degrees, with 60% of the links inside communities of 100, and weights."""
    rng = np.random.default_rng(1)
    pull = np.minimum(rng.pareto(1.3, n) + 1.0, n**0.5 * 8)
    edge = np.concatenate(([0.0], np.cumsum(pull)))
    links = arcs // 2
    extra = np.searchsorted(edge, np.sort(rng.random(links - n)) * edge[-1], side="right") - 1
    u = np.concatenate((np.arange(n), extra))
    first = u // COMMUNITY * COMMUNITY
    inside = rng.random(links) < INSIDE
    low = np.where(inside, edge[first], 0.0)
    high = np.where(inside, edge[np.minimum(first + COMMUNITY, n)], edge[-1])
    v = np.searchsorted(edge, low + rng.random(links) * (high - low), side="right") - 1
    v = np.minimum(v, n - 1)
    # A hub soon exhausts its community: a loop or a repeated link is sent to a random vertex.
    again = np.ones(links, bool)
    again[np.unique(np.minimum(u, v) * n + np.maximum(u, v), return_index=True)[1]] = False
    again |= u == v
    v[again] = (u[again] + rng.integers(1, n, again.sum())) % n
    sources, targets = _shuffled_both_ways(u, v, n, rng)
    return sources, targets, rng.geometric(0.2, len(sources))


def road(side):
    """A square grid with 30% of its links removed."""
    rng, grid = np.random.default_rng(1), np.arange(side * side).reshape(side, side)
    u = np.append(grid[:, :-1], grid[:-1])
    v = np.append(grid[:, 1:], grid[1:])
    kept = rng.random(len(u)) >= 0.3
    return _shuffled_both_ways(u[kept], v[kept], grid.size, rng)


def web(n, site=400):
    """Sites of consecutive pages, with a menu, links to near pages, and a few to popular ones.

    Unlike the others it is directed, its ids have locality, and a third of its pages are dead ends.
    """
    rng = np.random.default_rng(2)
    live = np.flatnonzero(rng.random(n) > 1 / 3)
    u = live.repeat(np.minimum(2 + 4 * rng.pareto(1.5, len(live)), site).astype(int))
    home, kind = u // site * site, rng.random(len(u))
    menu = home + rng.integers(12, size=len(u))
    near = home + (u + rng.geometric(0.1, len(u)) * rng.choice([-1, 1], len(u))) % site
    popular = (n * rng.random(len(u)) ** 4).astype(int) // site * site
    v = np.select([kind < 0.35, kind < 0.9], [menu, near], popular)
    return np.divmod(np.unique(u * n + np.minimum(v, n - 1)), n)


def followers(n, arcs):
    """A directed social graph: a social graph with 45% of its arcs removed, and no weights."""
    sources, targets, _ = social(n, arcs)
    kept = np.random.default_rng(2).random(len(sources)) >= 0.45
    return sources[kept], targets[kept]


def hub(n, arcs):
    """A social graph and one more vertex, n, which takes a quarter of all steps at alpha 0.15.

    It has an arc to every vertex, and every vertex steps to it with the same chance p. Its share
    of the steps is then h = 0.85 p (1 - h).
    """
    sources, targets, weights = social(n, arcs)
    p = 0.25 / (0.85 * 0.75)
    others, centre = np.arange(n), np.full(n, n)
    inward = (np.bincount(sources, weights) * p / (1 - p)).round(3)
    return (
        np.concatenate((sources, others, centre)),
        np.concatenate((targets, centre, others)),
        np.concatenate((weights, inward, np.ones(n))),
    )


def tastes(users, items, each=100, genres=10):
    """Users and items. Each user draws items by popularity, four in five of them from one genre."""
    rng = np.random.default_rng(0)
    popularity, genre = rng.lognormal(0, 0.5, items), rng.integers(genres, size=items)
    odds = [popularity * np.where(genre == g, 4 * (genres - 1), 1) for g in range(genres)]
    return _ratings(np.full(users, each), [odds[user % genres] for user in range(users)], rng)


def skewed(users, items, genres=18):
    """Users and items, as in MovieLens: a user has 20 to 2,700 items, and most items are rare."""
    rng = np.random.default_rng(0)
    counts = np.minimum(20 + rng.lognormal(4.1, 1.35, users).astype(int), items * 27 // 100)
    popularity, genre = (np.arange(items) + 40.0) ** -1.25, rng.integers(genres, size=items)
    likes = rng.dirichlet(np.full(genres, 0.7), users)
    return _ratings(counts, [popularity * (liked[genre] + 0.01) for liked in likes], rng)


def _ratings(counts, odds, rng):
    drawn = [
        rng.choice(len(p), count, replace=False, p=p / p.sum())
        for count, p in zip(counts, odds, strict=True)
    ]
    return np.arange(len(counts)).repeat(counts), np.concatenate(drawn)


def _shuffled_both_ways(u, v, n, rng):
    name = rng.permutation(n)
    u, v = name[u], name[v]
    keys = np.sort(np.concatenate((u * n + v, v * n + u)))
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
