"""Changes to the graph that a result has kept, and that graph as the input of a job."""
