"""GraphML, GEXF, GML, Pajek and JSON: files that list vertices and edges with their attributes.

They are parsed here because the readers of NetworkX drop or change edges without a word: those of
nested graphs, those with repeated ids, and weights that they cannot parse.
"""
