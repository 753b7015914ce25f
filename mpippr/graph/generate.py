"""Seeded power-law graphs with communities, as text, a block at a time.

The ids are 0 to `vertices` - 1. No vertex is a dead end, and no edge is a self-loop.
"""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from mpippr._ext.labels import spell_integers
from mpippr._ext.lines import format_lines
from mpippr._ext.social import SocialGraph
from mpippr.support import checks
from mpippr.support.records import MAX_VERTICES

# The simple model's graphs depend on these three, and must stay what they are.
_EXPONENT = 2.5  # of the degree distribution
_COMMUNITY = 64
_BLOCK_LINES = 1 << 17

# A social graph's vertex has arcs to at most a quarter of all. More would take ever more draws.
_MOST_DEGREE_DIVISOR = 4
# So many blocks for each thread wait to be written, so that none idles while the disk is busy.
_BLOCKS_AHEAD = 4


class Block(NamedTuple):
    """Some whole lines."""

    text: np.ndarray
    lines: int
    share: float  # of the graph, up to the end of this block


def simple_blocks(vertices: int, edges: int, seed: int) -> Iterator[Block]:
    """Exactly `edges` lines of source, target and weight, in no order. Edges may repeat.

    The first `vertices` lines give each vertex an out-edge. Other ends are drawn by a power law,
    and half of the edges stay within a community of consecutive ids.
    """
    checks.whole("--vertices", vertices, 2, MAX_VERTICES)
    checks.whole("--edges", edges, vertices)
    rng = np.random.default_rng(checks.whole("--seed", seed, 0))
    stride = int(vertices * 0.618) | 1
    while np.gcd(stride, vertices) > 1:
        stride += 2

    def popular(count: int) -> np.ndarray:
        """The i-th most popular vertex has id i * stride, which scatters the popular ones."""
        rank = vertices * rng.random(count) ** ((_EXPONENT - 1) / (_EXPONENT - 2))
        return rank.astype(np.int64) * stride % vertices

    for start in range(0, edges, _BLOCK_LINES):
        lines = np.arange(start, min(start + _BLOCK_LINES, edges))
        count = len(lines)
        source = np.where(lines < vertices, lines, popular(count))
        nearby = (source - source % _COMMUNITY + rng.integers(_COMMUNITY, size=count)) % vertices
        target = np.where(rng.random(count) < 0.5, nearby, popular(count))
        target = (target + (target == source)) % vertices
        ids = spell_integers(np.concatenate([source, target]))
        places = np.arange(2 * count, dtype=np.uint32)
        weights = rng.geometric(0.25, count).astype(np.float32)
        text = format_lines(*ids, places[:count], places[count:], weights, ord("\t"))
        yield Block(text, count, (start + count) / edges)


def social_blocks(
    vertices: int, edges: int, seed: int, weighted: bool, threads: int
) -> Iterator[Block]:
    """About `edges` sorted lines without repeats, of the graph in ext/generate/social.pyx."""
    checks.whole("--vertices", vertices, _MOST_DEGREE_DIVISOR, MAX_VERTICES)
    most_degree = vertices // _MOST_DEGREE_DIVISOR
    checks.whole("--edges", edges, vertices, vertices * most_degree)
    key = int(np.random.SeedSequence(checks.whole("--seed", seed, 0)).generate_state(1, "u8")[0])
    # Steps by these irrational parts of the whole scatter any run of places evenly over the ids.
    strides = _stride(vertices, (math.sqrt(5) - 1) / 2), _stride(vertices, math.sqrt(2) - 1)
    shared_arcs = _shared_arcs(vertices, edges - vertices, most_degree - 1)
    graph = SocialGraph(vertices, shared_arcs, most_degree, strides, key, weighted)

    rows = max(1, _BLOCK_LINES * vertices // edges)

    def block_from(first: int) -> Block:
        end = min(first + rows, vertices)
        return Block(*graph.lines(first, end), end / vertices)

    coming: deque[Future[Block]] = deque()
    with ThreadPoolExecutor(threads, "mpippr") as pool:
        for first in range(0, vertices, rows):
            coming.append(pool.submit(block_from, first))
            if len(coming) > _BLOCKS_AHEAD * threads:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()


def _stride(vertices: int, part: float) -> int:
    """A step of about that part of the ids, which comes to each of them once."""
    stride = int(vertices * part)
    while math.gcd(stride, vertices) > 1:
        stride += 1
    return stride


def _shared_arcs(vertices: int, wanted: int, most: int) -> float:
    """How many arcs to share out by fame, so that `wanted` remain if none keeps over `most`."""
    shared = 0.0
    for full in range(vertices):  # how many of the most famous have all that they may
        before, after = (full / vertices) ** (1 / 3), ((full + 1) / vertices) ** (1 / 3)
        shared = (wanted - full * most) / (1 - before)
        if shared * (after - before) <= most:
            break
    return shared
