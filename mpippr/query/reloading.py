"""This has moved to mpippr.update.reloading."""

from mpippr.update.reloading import load_kept_graph

__all__ = ["load_kept_graph"]
