"""Exact scores by another method, and how far a result is from them."""
