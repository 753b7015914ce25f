"""The flags that decide the scores, and the parameters on which they settle for a given graph."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from mpippr.merge.settings import (
    FIRST_TRIAL_WIDTH,
    MAX_WIDTH,
    MOST_FOR_ALL,
    MergeSettings,
    default_width,
)
from mpippr.scores.definition import Definition, Guarantee
from mpippr.scores.filters import Filters
from mpippr.support import checks
from mpippr.support.errors import InputError
from mpippr.support.records import MAX_VERTICES
from mpippr.walk.bound import Bound
from mpippr.walk.settings import MAX_BIG_MOVE, MAX_COUNT, MAX_FANOUT, MIN_ALPHA, WalkSettings

_DEFAULTS: dict[str, Any] = {
    "alpha": 0.15,
    "epsilon": 0.5,
    "delta": 0.05,
    "min_steps": 0,
    "estimator": "visits",
    "alias_fanout": 16384,
    "big_move_size": 0,
}
_PAPER = {
    "alpha": 0.5,
    "epsilon": 0.5,
    "delta": 0.5,
    "min_steps": 1,
    "estimator": "endpoints",
    "big_move_size": 16,
}
_MEANINGLESS = {
    "visits": ["width"],
    "endpoints": ["width"],
    "merge": ["walks", "preset", "big_move_size", "alias_fanout", "gamma", "copy_memory"],
}
_HIGHEST_NDCG = 0.999999  # float32 scores cannot tell a higher one
_REMEDIES = {
    "width": "Drop it, or pass --estimator merge.",
    "walks": "Drop it; --width sets the effort, and --epsilon and --delta the guarantee.",
}


@dataclass(frozen=True)
class Parameters:
    """With the graph and the chosen sources and targets, these fix every bit of a result."""

    definition: Definition
    guarantee: Guarantee
    filters: Filters
    walking: WalkSettings  # under merging, for the rows whose bound is too wide
    merging: MergeSettings | None = None
    ndcg: float | None = None  # the quality for which the effort is chosen
    #: Whether the effort, the width or else the walks, is a first value that the run may change.
    effort_is_open: bool = False

    @staticmethod
    def stored(values: dict[str, Any]) -> "Parameters":
        """From the `parameters` of a manifest."""

        def part(kind: Any) -> Any:
            return kind(**{field.name: values[field.name] for field in fields(kind)})

        stored = Parameters(*map(part, (Definition, Guarantee, Filters, WalkSettings)))
        stored = replace(stored, ndcg=values.get("ndcg"))
        if values["estimator"] != "merge":
            return stored
        walking = replace(stored.walking, estimator="visits")
        return replace(stored, walking=walking, merging=part(MergeSettings))

    def values(self) -> dict[str, Any]:
        """For a manifest. Resuming compares every key, and takes one that is missing as None."""
        parts = (self.walking, self.definition, self.guarantee, self.filters)
        values = {name: value for part in parts for name, value in asdict(part).items()}
        if self.merging:
            values |= {"estimator": "merge"} | asdict(self.merging)
        return values | {"ndcg": self.ndcg}

    def with_effort(self, effort: int) -> "Parameters":
        """With this width, or else with so many walks, for good."""
        if self.merging:
            return replace(self, merging=MergeSettings(effort), effort_is_open=False)
        return replace(self, walking=replace(self.walking, walks=effort), effort_is_open=False)

    def going_on_from(self, stored: dict[str, Any]) -> "Parameters":
        """With the effort that an earlier job chose, from the `parameters` of its manifest."""
        effort = stored.get("width" if self.merging else "walks")
        return self.with_effort(effort) if self.effort_is_open and effort else self

    @property
    def covered_length(self) -> float:
        """A top-k that cuts off no score that the guarantee covers."""
        bound = Bound(self.walking.estimator, self.definition, self.guarantee.failure_prob)
        return bound.row_length(self.guarantee.epsilon, self.guarantee.delta)


@dataclass(frozen=True)
class ScoreOptions:
    """None leaves a value to the preset or the default. docs/commands.md describes each flag."""

    alpha: float | None = None
    damping: float | None = None
    epsilon: float | None = None
    delta: float | None = None
    failure_prob: float | None = None
    walks: int | None = None
    top_k: int | str | None = None
    min_steps: int | None = None
    seed: int = 0
    estimator: str | None = None
    width: int | None = None
    ndcg: float | None = None
    preset: str | None = None
    alias_fanout: int | None = None
    big_move_size: int | None = None
    exclude_self: bool = False
    exclude_neighbors: bool = False
    min_score: float = 0.0
    # Here only to be refused where they have no meaning.
    gamma: Any = None
    copy_memory: Any = None

    def __post_init__(self) -> None:
        self.settle(1)  # a bad value is refused before the graph is read

    def settle(self, vertices: int) -> Parameters:
        """The parameters for a graph of so many vertices."""
        values = self._with_defaults(vertices)
        method = self._method(values)
        estimator = "visits" if method == "merge" else method
        definition, asked = self._definition(values), _guarantee(values)
        walks, guarantee = self._effort(Bound(estimator, definition, asked.failure_prob), asked)
        filters = Filters(
            top_k=None,
            exclude_self=bool(self.exclude_self),
            exclude_neighbors=bool(self.exclude_neighbors),
            min_score=checks.real("--min-score", self.min_score, 0, 1, "[]"),
        )
        walking, ndcg = _walk_settings(estimator, walks, values), self._ndcg()
        parameters = Parameters(definition, guarantee, filters, walking, ndcg=ndcg)
        top_k = self._top_k(parameters)
        merging = MergeSettings(self._width(top_k, vertices)) if method == "merge" else None
        widened_for_all = merging is not None and top_k is None and self.width is None
        return replace(
            parameters,
            filters=replace(filters, top_k=top_k),
            merging=merging,
            effort_is_open=ndcg is not None or widened_for_all,
        )

    def cautions(self) -> list[str]:
        """What is allowed, but likely not what the user meant."""
        found = []
        if self.alpha is not None and self.alpha > 0.5:
            found.append(
                f"--alpha {self.alpha:g} is the chance that a walk stops. NetworkX's alpha is the "
                f"chance that it goes on; if you meant that, pass --damping {self.alpha:g}."
            )
        if self.big_move_size and self.settle(1).walking.every_visit:
            found.append("--big-move-size has an effect only with --estimator endpoints.")
        if None not in (self.walks, self.epsilon, self.delta):
            found.append(
                "--walks overrides the effort that --epsilon and --delta ask for: --delta is "
                "ignored, and follows from the other two. Drop one of the three."
            )
        return found

    def _with_defaults(self, vertices: int) -> dict[str, Any]:
        """The value of each flag that is given, or has a default or a value in the preset."""
        values = _DEFAULTS | {"failure_prob": 1 / vertices}
        if self.preset is not None:
            checks.one_of("--preset", self.preset, ["paper"])
            values |= _PAPER
        return values | {name: value for name, value in vars(self).items() if value is not None}

    def _method(self, values: dict[str, Any]) -> str:
        """The estimator or `merge`. Refuses the flags that have no meaning with it."""
        method = checks.one_of("--estimator", values["estimator"], list(_MEANINGLESS))
        for name in _MEANINGLESS[method]:
            if getattr(self, name) is not None:
                raise InputError(
                    f"--{name.replace('_', '-')} has no meaning with --estimator {method}. "
                    + _REMEDIES.get(name, "It is for the walks, so drop it.")
                )
        return method

    def _definition(self, values: dict[str, Any]) -> Definition:
        alpha = values["alpha"]
        if self.damping is not None:
            if self.alpha is not None:
                raise InputError("--damping is 1 - alpha, so it cannot go with --alpha. Drop one.")
            damping = checks.real("--damping (1 - alpha)", self.damping, 0, 1 - MIN_ALPHA, "(]")
            alpha = min(round(1 - damping, 15), 1 - 1e-15)
        return Definition(
            checks.real("--alpha (the stop probability)", alpha, MIN_ALPHA, 1, "[)"),
            checks.one_of("--min-steps", values["min_steps"], [0, 1]),
        )

    def _ndcg(self) -> float | None:
        if self.ndcg is None:
            return None
        for flag, effort in (("--width", self.width), ("--walks", self.walks)):
            if effort is not None:
                raise InputError(f"--ndcg chooses {flag}, so it cannot go with it. Drop one.")
        return checks.real("--ndcg", self.ndcg, 0, _HIGHEST_NDCG, "(]")

    def _width(self, top_k: int | None, vertices: int) -> int:
        if self.width is not None:
            return checks.whole("--width", self.width, 1, MAX_WIDTH)
        if self.ndcg is not None:
            return FIRST_TRIAL_WIDTH
        if top_k is None and vertices <= MOST_FOR_ALL:
            return max(vertices, default_width(None))
        return default_width(top_k)

    def _effort(self, bound: Bound, asked: Guarantee) -> tuple[int, Guarantee]:
        """Derive the walks from the guarantee or, if they are given, the guarantee from them."""
        epsilon, delta = asked.epsilon, asked.delta
        most = most_walks(bound.estimator, bound.definition.alpha)
        if self.walks is None:
            walks = bound.walks(epsilon, delta)
            if walks > most:
                raise InputError(
                    f"--epsilon {epsilon:g} and --delta {delta:g} need {walks:.3g} walks a source, "
                    f"and the limit is {most:,}. Raise either."
                )
            return max(1, math.ceil(walks)), asked
        walks = checks.whole("--walks", self.walks, 1, most)
        if self.epsilon is None and self.delta is not None:
            return walks, replace(asked, epsilon=bound.epsilon(walks, delta))
        return walks, replace(asked, delta=min(bound.delta(walks, epsilon), 1e300))

    def _top_k(self, parameters: Parameters) -> int | None:
        if self.top_k == "all":
            return None
        if self.top_k is not None:
            return min(checks.whole("--top-k, unless it is `all`,", self.top_k, 1), MAX_VERTICES)
        return max(100, math.ceil(min(parameters.covered_length, MAX_VERTICES)))


def most_walks(estimator: str, alpha: float) -> int:
    """Walks are numbered, and visits counted, in 31 bits."""
    return int(MAX_COUNT * alpha) if estimator == "visits" else MAX_COUNT


def _guarantee(values: dict[str, Any]) -> Guarantee:
    return Guarantee(
        checks.real("--epsilon", values["epsilon"], 0, 1, "(]"),
        checks.real("--delta", values["delta"], 0, 1, "(]"),
        checks.real("--failure-prob", values["failure_prob"], 0, 1, "(]"),
    )


def _walk_settings(estimator: str, walks: int, values: dict[str, Any]) -> WalkSettings:
    big_move_size = checks.whole("--big-move-size", values["big_move_size"], 0, MAX_BIG_MOVE)
    return WalkSettings(
        estimator=estimator,
        walks=walks,
        seed=checks.whole("--seed", values.get("seed"), 0, 2**64 - 1),
        alias_fanout=min(checks.whole("--alias-fanout", values["alias_fanout"], 2), MAX_FANOUT),
        big_move_size=big_move_size if estimator == "endpoints" else 0,
    )
