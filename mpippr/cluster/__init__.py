"""Everything about processes: collectives, launching, memory limits and signals."""
