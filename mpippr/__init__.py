"""Personalized PageRank from every vertex of a weighted graph. Only these names are public."""

import importlib
from typing import TYPE_CHECKING

from mpippr.support.errors import Error, InputError, ResourceError, ResultError, Stopped

if TYPE_CHECKING:
    from mpippr.api import compute, open
    from mpippr.query.result import Result

__version__ = "0.4.0"
__all__ = [
    "Error",
    "InputError",
    "ResourceError",
    "Result",
    "ResultError",
    "Stopped",
    "compute",
    "open",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import the API on first use, so that the command can start NumPy its own way."""
        if name in __all__:
            return getattr(importlib.import_module("mpippr.api"), name)
        raise AttributeError(f"module 'mpippr' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
