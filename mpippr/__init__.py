"""Personalized PageRank from every vertex of a weighted graph."""
