"""Queries by forward push: how much effort they take, and the threads that share a batch of them.

ext/query/push.pyx has the method. Its effort was tuned on the graphs of tests/bench/fresh.py.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypedDict

import numpy as np

from mpippr._ext.push import ForwardPush
from mpippr.query.snapshot import Snapshot
from mpippr.support.errors import warn

#: The first tolerance. Few rankings stand with a higher one, and it costs a few hundred arcs.
_FIRST_TOLERANCE = 4e-3
#: An estimate from the rows costs as much as pushing along some thousand arcs. So a query first
#: pushes along this share of the graph's arcs, within the two limits.
_WORK_SHARE = 1 / 300
_LEAST_WORK_LIMITS = 600, 6000
#: A graph with fewer arcs gets this much work, which gives a near exact answer in 0.1 ms.
_TINY_GRAPH = 10_000
#: About a tenth of a second. A ranking that does not stand by then gets a warning.
_MOST_WORK = 20_000_000
#: After pushing along this share of the graph, the rows cost about as much as a few sweeps of all
#: of it, and are far less exact.
_SWEEP_SHARE = 0.1
#: The scores that must be in good order if all are asked for: as many as a default row has.
_DEPTH = 100

#: The last score that counts must be so many tolerances. This gives an NDCG of about 0.998.
_MARGIN = 0.3
#: It takes this many for the same NDCG if the rows are short, few, very old or of no use.
_WEAK_MARGIN = 100.0
#: It takes that margin too for a set of more seeds than this, and for more targets than a row has.
#: Their scores are sums of many small ones, which are those that the rows' cuts have lost.
_SMALL_SET = 16
#: Rows that are shorter, or that are cut at a higher score, miss too much to count as help.
_SHORT_ROW = 50
_LOW_SCORE = 1e-4

#: The rows are read in grains of one tolerance, but none is coarser than this. So a user's coarse
#: tolerance pushes less, and reads the rows as well as ever.
_COARSEST_GRAIN = 1e-5
#: A vertex with fewer grains would add less to any score than a ranking could show.
_ROW_MASS = 1.0
#: The scores of a row that are read for each grain. Those further down change no ranking.
_ROW_LENGTH = 40.0
#: One row stands for so many grains of the thinner mass. A heavier one would add visible noise.
_SAMPLE_MASS = 3.0
#: Beside stale rows, a walk carries at most so many tolerances. The walks then take about as long
#: as the rows, and show up a score that is ten times the last one too high.
_WALK_MASS = 10.0
#: A target that neither the push nor a walk meets is dropped. If the answer has one that the push
#: has not met, walks of this mass meet it about three times, unless it is out of reach.
_FINE_WALK_MASS = 2.0

#: From this tolerance down, so many times it bounds the error of every score. The manual says so.
_PROVEN_TOLERANCE = 1e-9
_PROVEN_ERROR = 1e5

#: A thread takes at most so many queries at a time: few enough for Ctrl-C to be heard soon, and
#: enough to hide the interpreter's lock from a hundred threads.
_CHUNK = 32
#: The most that the arrays of a `ForwardPush` take for each vertex.
_BYTES_A_VERTEX = 85


class Effort(TypedDict):
    """The twin of the struct in ext/query/push.pyx. Work is counted in arcs."""

    tolerance: float  # the first; a vertex is pushed while it holds this much for each arc
    most_left: float  # the tolerance falls until no more than this share of the mass is left,
    margin: float  # and until the last score that counts is at least so many times it
    weak_margin: float  # or so many times,
    small_set: int  # if there are more seeds than this
    depth: int  # the most scores that count
    least_work: int
    most_work: int  # after this much, the margin is given up
    sweep_work: int  # after this much, the push sweeps over all vertices
    uses_rows: bool
    coarsest_grain: float
    row_mass: float
    row_length: float
    sample_mass: float
    rows_are_stale: bool
    walk_mass: float
    fine_walk_mass: float
    epsilon: float
    delta: float  # infinite if nothing is guaranteed
    log_failure: float  # ln(2 / p_f)
    seed: int


def effort_for(
    snapshot: Snapshot, k: int | None, tolerance: float | None, beyond_rows: bool
) -> Effort:
    """The effort for a tolerance, or else the default, which keeps the run's guarantee.

    `beyond_rows` says that the query allows targets which the run's --targets left out.
    """
    run, arcs = snapshot.parameters, snapshot.reader.manifest.graph["arcs"]
    uses_rows = not beyond_rows and not run["exclude_neighbors"]
    low, high = _LEAST_WORK_LIMITS
    least_work = min(max(low, int(_WORK_SHARE * arcs)), high)
    depth = _DEPTH if k is None else k
    rows_help = uses_rows and not _has_weak_rows(snapshot) and (k or 0) <= (run["top_k"] or depth)
    effort = Effort(
        tolerance=_FIRST_TOLERANCE,
        most_left=math.inf,
        margin=_MARGIN if rows_help else _WEAK_MARGIN,
        weak_margin=_WEAK_MARGIN,
        small_set=_SMALL_SET,
        depth=depth,
        least_work=_TINY_GRAPH if arcs < _TINY_GRAPH else least_work,
        most_work=_MOST_WORK,
        sweep_work=int(_SWEEP_SHARE * (arcs + len(snapshot.vertices))),
        uses_rows=uses_rows,
        coarsest_grain=math.inf,
        row_mass=_ROW_MASS,
        row_length=_ROW_LENGTH,
        sample_mass=_SAMPLE_MASS,
        rows_are_stale=snapshot.is_changed,
        walk_mass=_WALK_MASS,
        fine_walk_mass=_FINE_WALK_MASS,
        epsilon=run["epsilon"],
        delta=run["delta"],
        log_failure=math.log(2 / run["failure_prob"]),
        seed=run["seed"] % 2**64,
    )
    if tolerance is not None:
        effort.update({"tolerance": tolerance, "depth": 0, "least_work": 0, "delta": math.inf})
        effort["coarsest_grain"] = _COARSEST_GRAIN
        if tolerance <= _PROVEN_TOLERANCE:
            # What is left moves a score, and the total by which it is divided, by at most itself.
            effort["most_left"] = _PROVEN_ERROR * tolerance * (1 - run["alpha"]) / 4
    return effort


def _has_weak_rows(snapshot: Snapshot) -> bool:
    parameters = snapshot.parameters
    return (
        snapshot.is_too_changed
        or (parameters["top_k"] or _SHORT_ROW) < _SHORT_ROW
        or parameters["min_score"] > _LOW_SCORE
        or parameters["sources"] != "all"
        or not snapshot.is_complete
    )


def push_one(snapshot: Snapshot, purpose: str, *arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    """Call `ForwardPush.top`. Without a kept graph, `purpose` is refused."""
    push = snapshot.borrow_push(purpose)
    answer = push.top(*arguments)
    _warn_if_cut_short(_give_back(snapshot, push))
    return answer


def push_each(
    snapshot: Snapshot,
    purpose: str,
    method: Callable[..., None],
    places: np.ndarray,
    *arguments: Any,
) -> None:
    """Call a method of `ForwardPush` for some places, a few at a time, on all cores."""

    def answer(chunk: np.ndarray) -> int:
        push = snapshot.borrow_push(purpose)
        method(push, chunk, *arguments)
        return _give_back(snapshot, push)

    snapshot.graph(purpose)
    threads = 1 if len(places) < 2 else min(len(places), _most_threads(len(snapshot.vertices)))
    size = min(_CHUNK, len(places) // (4 * threads) + 1)  # four each even out their times
    chunks = (places[start : start + size] for start in range(0, len(places), size))
    if threads == 1:
        cut_short = sum(map(answer, chunks))
    else:
        with ThreadPoolExecutor(threads, "mpippr") as pool:
            cut_short = sum(pool.map(answer, chunks))
    _warn_if_cut_short(cut_short)


def _most_threads(vertices: int) -> int:
    """One for each core, as far as their arrays fit into half of the memory."""
    # A single query has no need of these, and the command's start is short without them.
    from mpippr.cluster.cores import cores_for_rank
    from mpippr.cluster.group import Group
    from mpippr.cluster.memory import default_budget

    group = Group()
    fitting = default_budget(group).limit // (2 * _BYTES_A_VERTEX * vertices)
    return max(1, min(cores_for_rank(group), fitting))


def _give_back(snapshot: Snapshot, push: ForwardPush) -> int:
    """Returns how many of its answers were cut short."""
    cut_short, push.cut_short = push.cut_short, 0
    snapshot.give_back(push)
    return cut_short


def _warn_if_cut_short(count: int) -> None:
    if count:
        warn(
            f"a query has stopped after {_MOST_WORK:,} arcs, so its lowest scores may be missing "
            "or out of order. To go further, pass --tolerance 1e-9 or less."
        )
