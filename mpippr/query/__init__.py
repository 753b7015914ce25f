"""Answers from a result: stored rows, seed sets, forward push on today's graph, and views."""
