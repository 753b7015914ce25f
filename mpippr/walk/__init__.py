"""From a graph to sparse rows: parameters, tables, pipelines and the superstep loop."""
