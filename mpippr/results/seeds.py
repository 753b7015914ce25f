"""The scores of a weighted set of seeds, from the seeds' own rows. docs/method.md derives it."""

from collections.abc import Sequence

import numpy as np

from mpippr.results.reader import Reader


def merge_rows(
    reader: Reader, rows: Sequence[tuple[int, np.ndarray, float]], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Targets and scores, the best first, from each seed's (vertex, scores, z) and weight."""
    parameters = reader.manifest.parameters
    seeds, z = np.array([row[0] for row in rows]), np.array([row[2] for row in rows])
    weights = weights / weights.max()
    weights, shares = weights / weights.sum(), weights * z / (weights @ z)
    targets = [row[1]["target"].astype(np.int64) for row in rows]
    parts = [share * row[1]["score"].astype(float) for share, row in zip(shares, rows, strict=True)]
    if parameters["min_steps"]:
        # The merge holds for scores that count step 0. Put that step in by share, and take it
        # out again by weight.
        alpha = parameters["alpha"]
        targets.append(seeds)
        parts.append(alpha / (1 - alpha) * (shares - weights) * reader.allows(seeds))
    merged, places = np.unique(np.concatenate(targets), return_inverse=True)
    scores = np.bincount(places, np.concatenate(parts), len(merged))
    kept = (scores > 1e-15) & ~(np.isin(merged, seeds) & parameters["exclude_self"])
    order = np.argsort(-scores[kept], kind="stable")
    return merged[kept][order], scores[kept][order]
