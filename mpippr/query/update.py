"""This has moved to mpippr.update.change."""

from mpippr.update.change import refuse_during_overwrite

__all__ = ["refuse_during_overwrite"]
