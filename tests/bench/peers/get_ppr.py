"""get_ppr.py GRAPH.npz EPS K: PyTorch Geometric's forward push, timed without its set-up."""

import json
import sys
import time
from statistics import median

import numpy as np
import torch
from torch_geometric.utils import get_ppr

graph, eps, k = np.load(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
edges, vertices = torch.from_numpy(graph["edges"]).long(), int(graph["vertices"])


def timed(sources):
    start = time.perf_counter()
    answer = get_ppr(edges, 0.15, eps, torch.from_numpy(sources).long(), vertices)
    return time.perf_counter() - start, answer


sources = graph["sources"]
index, weight = (part.numpy() for part in timed(sources)[1])  # this call also compiles
rows = (index[0] == source for source in sources)
rankings = [index[1][row][np.argsort(-weight[row], kind="stable")[:k]].tolist() for row in rows]
many = np.tile(sources, 5 if eps > 5e-5 else 1)
seconds = median(timed(many)[0] - timed(many[:1])[0] for _ in range(3)) / (len(many) - 1)
print(json.dumps({"seconds": seconds, "rankings": rankings}))
