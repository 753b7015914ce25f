"""This has moved to mpippr.results.vertices."""

from mpippr.results.vertices import Vertices

__all__ = ["Vertices"]
