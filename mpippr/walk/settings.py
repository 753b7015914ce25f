"""The settings of the walks."""

import hashlib
import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

from mpippr.cluster.budget import MIB, parse_size
from mpippr.scores.definition import Definition
from mpippr.support import checks

MIN_ALPHA = 1e-4  # a walk counts its steps in 20 bits
MAX_COUNT = 2**31 - 1  # walks are numbered, and visits counted, in 31 bits
MAX_FANOUT = 2**24 - 1
MAX_BIG_MOVE = 1024
MAX_BUNDLE = 4096
COPY_BYTES = 48 * MIB  # holds the table of a vertex with 4 million weighted arcs


class Dice(NamedTuple):
    """What decides the steps of the walks, and which of them count."""

    key: tuple[int, ...]  # of the random numbers: four words
    alpha: float
    every_visit: bool


class Scoring(NamedTuple):
    """How visits become scores."""

    walks: int
    alpha: float
    visit_score: float  # for each visit that counts
    step_zero: float  # added at the source


@dataclass(frozen=True)
class WalkSettings:
    """With the problem, these fix every bit of a walked row."""

    estimator: str  # visits or endpoints
    walks: int
    seed: int
    alias_fanout: int
    big_move_size: int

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

    def dice(self, definition: Definition) -> Dice:
        """For the step kernel. Hashing makes the keys of nearby seeds unrelated."""
        digest = hashlib.sha256(f"mpippr {self.seed}".encode()).digest()
        return Dice(struct.unpack("<4Q", digest), definition.alpha, self.every_visit)

    def visit_score(self, definition: Definition) -> float:
        """The score of one tallied visit."""
        tallied = definition.alpha if self.every_visit else 1
        return (1 - definition.step_zero) * tallied / self.walks

    def scoring(self, definition: Definition) -> Scoring:
        """For the tally."""
        visit_score = self.visit_score(definition)
        return Scoring(self.walks, definition.alpha, visit_score, definition.step_zero)


@dataclass(frozen=True)
class WalkTuning:
    """These change no score."""

    gamma: int | None = None  # None leaves the choice to the plan
    copy_memory: int = COPY_BYTES  # the most that a rank spends on other ranks' tables
    copies_grow: bool = False  # whether that grows as big moves make the tables larger
    move_sources: bool = False  # whether a row may reach the sink of another rank than its owner

    @staticmethod
    def of(gamma: object = None, copy_memory: object = None, preset: object = None) -> "WalkTuning":
        """From the flags, checked. The paper has no copies."""
        is_default = copy_memory is None
        if is_default:
            copy_memory = 0 if preset == "paper" else COPY_BYTES
        return WalkTuning(
            None if gamma is None else checks.whole("--gamma", gamma, 1),
            parse_size(copy_memory, "--copy-memory", least=0),
            copies_grow=is_default,
            move_sources=True,
        )
