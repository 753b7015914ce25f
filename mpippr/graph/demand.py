"""What an engine will ask of a rank, which the loader must know to place ranges and to refuse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Size(NamedTuple):
    """What decides the memory of one rank."""

    arcs: int  # its own
    weights: int  # how many of them are in rows that hold weights
    local_vertices: int
    vertices: int  # on all ranks
    threads: int = 1

    @property
    def graph_bytes(self) -> int:
        """The memory of a `Graph` of this size, without the bytes of text labels."""
        vertex_bytes = 32 if self.weights else 24  # a label, a degree, and one or two offsets
        return 4 * self.arcs + 8 * self.weights + vertex_bytes * self.local_vertices


@dataclass(frozen=True)
class Demand:
    """The default asks for the graph alone, in ranges that suit the walks."""

    #: The least bytes that a rank needs beyond `Size.graph_bytes`, once the graph is loaded.
    engine_bytes: Callable[[Size], int] = lambda size: 0
    #: The work in each bin, from its arcs and vertices. Without it, work is where walks go.
    work: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    #: What else the user can do if memory is short.
    remedy: str = ""
    #: What each rank may spend on copies of other ranks' tables, whose work is then not theirs.
    copy_bytes: int = 0
