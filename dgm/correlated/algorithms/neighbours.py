"""The nearest-neighbour correlation network, for when the user has none."""

import numpy as np


def strongest_correlations(features: np.ndarray, rows: range, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of the rows, the `count` other features of highest |r|, and those values."""
    strengths = features[rows.start : rows.stop] @ features.T
    np.abs(strengths, out=strengths)
    strengths[np.arange(len(rows)), rows] = -1
    nearest = np.argpartition(strengths, -count, axis=1)[:, -count:]
    return nearest, np.take_along_axis(strengths, nearest, axis=1)
