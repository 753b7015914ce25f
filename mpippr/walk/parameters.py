"""The flags that decide the scores, and the values that they settle on for a given graph."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from mpippr import checks
from mpippr.errors import InputError
from mpippr.graph.model import MAX_VERTICES
from mpippr.walk.guarantee import Bound

MIN_ALPHA = 1e-4  # a walk counts its steps in 20 bits
MAX_COUNT = 2**31 - 1  # walks are numbered, and visits counted, in 31 bits
MAX_FANOUT = 2**24 - 1
MAX_BIG_MOVE = 1024
MAX_BUNDLE = 4096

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


@dataclass(frozen=True)
class Parameters:
    """With the graph and the chosen sources and targets, these fix every bit of a result."""

    estimator: str
    alpha: float
    min_steps: int
    walks: int
    epsilon: float
    delta: float  # above 1 if the walks are too few to guarantee anything
    failure_prob: float
    top_k: int | None
    seed: int
    alias_fanout: int
    big_move_size: int
    exclude_self: bool
    exclude_neighbors: bool
    min_score: float

    @staticmethod
    def stored(values: dict[str, Any]) -> "Parameters":
        """From the `parameters` of a manifest."""
        return Parameters(**{field.name: values[field.name] for field in fields(Parameters)})

    @property
    def every_visit(self) -> bool:
        """Whether each step is tallied, and not only the last."""
        return self.estimator == "visits"

    @property
    def bundle(self) -> int:
        """How many walks start as one record: omega in near-equal parts."""
        if not self.every_visit:
            return 1
        return math.ceil(self.walks / math.ceil(self.walks / MAX_BUNDLE))

    @property
    def bonus(self) -> float:
        """The score that a source has before any step."""
        return 0.0 if self.min_steps else self.alpha

    @property
    def unit(self) -> float:
        """The score of one tallied visit."""
        return (1 - self.bonus) * (self.alpha if self.every_visit else 1) / self.walks

    @property
    def bound(self) -> Bound:
        """The tail bound behind the guarantee."""
        return Bound(self.estimator, self.alpha, self.min_steps, self.failure_prob)


@dataclass(frozen=True)
class WalkOptions:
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
    preset: str | None = None
    alias_fanout: int | None = None
    big_move_size: int | None = None
    exclude_self: bool = False
    exclude_neighbors: bool = False
    min_score: float = 0.0

    def __post_init__(self) -> None:
        self.settle(1)  # a bad value is refused before the graph is read

    def settle(self, vertices: int) -> Parameters:
        """The parameters for a graph of so many vertices."""
        if self.preset is not None:
            checks.one_of("--preset", self.preset, ["paper"])
        given = {name: value for name, value in vars(self).items() if value is not None}
        values = (
            _DEFAULTS | {"failure_prob": 1 / vertices} | (_PAPER if self.preset else {}) | given
        )
        if self.damping is not None:
            if self.alpha is not None:
                raise InputError("--damping is 1 - alpha, so it cannot go with --alpha. Drop one.")
            damping = checks.real("--damping (1 - alpha)", self.damping, 0, 1 - MIN_ALPHA, "(]")
            values["alpha"] = min(round(1 - damping, 15), 1 - 1e-15)
        estimator = checks.one_of("--estimator", values["estimator"], ["visits", "endpoints"])
        big_move_size = checks.whole("--big-move-size", values["big_move_size"], 0, MAX_BIG_MOVE)
        parameters = Parameters(
            estimator=estimator,
            alpha=checks.real(
                "--alpha (the stop probability)", values["alpha"], MIN_ALPHA, 1, "[)"
            ),
            min_steps=checks.one_of("--min-steps", values["min_steps"], [0, 1]),
            walks=0,
            epsilon=checks.real("--epsilon", values["epsilon"], 0, 1, "(]"),
            delta=checks.real("--delta", values["delta"], 0, 1, "(]"),
            failure_prob=checks.real("--failure-prob", values["failure_prob"], 0, 1, "(]"),
            top_k=None,
            seed=checks.whole("--seed", self.seed, 0, 2**64 - 1),
            alias_fanout=min(checks.whole("--alias-fanout", values["alias_fanout"], 2), MAX_FANOUT),
            big_move_size=big_move_size if estimator == "endpoints" else 0,
            exclude_self=bool(self.exclude_self),
            exclude_neighbors=bool(self.exclude_neighbors),
            min_score=checks.real("--min-score", self.min_score, 0, 1, "[]"),
        )
        parameters = self._with_effort(parameters)
        return replace(parameters, top_k=self._top_k(parameters))

    def cautions(self) -> list[str]:
        """What is allowed, but likely not what the user meant."""
        found = []
        if self.alpha is not None and self.alpha > 0.5:
            found.append(
                f"--alpha {self.alpha:g} is the chance that a walk stops. NetworkX's alpha is the "
                f"chance that it goes on; if you meant that, pass --damping {self.alpha:g}."
            )
        if self.big_move_size and self.settle(1).every_visit:
            found.append("--big-move-size has an effect only with --estimator endpoints.")
        return found

    def _with_effort(self, parameters: Parameters) -> Parameters:
        """Derive the walks from the guarantee or, if they are given, the guarantee from them."""
        bound, epsilon, delta = parameters.bound, parameters.epsilon, parameters.delta
        most = int(MAX_COUNT * parameters.alpha) if parameters.every_visit else MAX_COUNT
        if self.walks is None:
            walks = bound.walks(epsilon, delta)
            if walks > most:
                raise InputError(
                    f"--epsilon {epsilon:g} and --delta {delta:g} need {walks:.3g} walks a source, "
                    f"and the limit is {most:,}. Raise either."
                )
            return replace(parameters, walks=max(1, math.ceil(walks)))
        walks = checks.whole("--walks", self.walks, 1, most)
        if self.epsilon is None and self.delta is not None:
            return replace(parameters, walks=walks, epsilon=bound.epsilon(walks, delta))
        return replace(parameters, walks=walks, delta=min(bound.delta(walks, epsilon), 1e300))

    def _top_k(self, parameters: Parameters) -> int | None:
        if self.top_k == "all":
            return None
        if self.top_k is not None:
            return min(checks.whole("--top-k, unless it is `all`,", self.top_k, 1), MAX_VERTICES)
        needed = parameters.bound.row_length(parameters.epsilon, parameters.delta)
        return max(100, math.ceil(min(needed, MAX_VERTICES)))
