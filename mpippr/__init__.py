"""Personalized PageRank from every vertex of a weighted graph. Only these names are public."""

from mpippr.api import compute, open
from mpippr.errors import Error, InputError, ResourceError, ResultError, Stopped
from mpippr.results.result import Result

__version__ = "0.1.0"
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
