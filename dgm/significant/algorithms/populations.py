"""Strata from the genotypes alone: k-means on the principal components of the presence matrix."""

import numpy as np

from dgm.core.errors import InputError

_COMPONENTS = 10
_RESTARTS = 20


def find_populations(shared: np.ndarray, n_populations: int, seed: int) -> np.ndarray:
    """Each sample's population, numbered from the largest, given how many nodes each two samples share."""
    from scipy.cluster.vq import ClusterError, kmeans2

    points = _principal_components(shared, max(_COMPONENTS, n_populations - 1))
    distinct = len(np.unique(points, axis=0))
    rng = np.random.default_rng(seed)
    best = None
    least = np.inf
    for _ in range(_RESTARTS if distinct >= n_populations else 0):
        try:
            centres, labels = kmeans2(points, n_populations, iter=30, minit="++", missing="raise", rng=rng)
        except ClusterError:
            continue
        if (spread := ((points - centres[labels]) ** 2).sum()) < least:
            best = labels
            least = spread
    if best is None:
        raise InputError(f"--populations {n_populations} is too many for {distinct} distinct genotypes. Ask for fewer.")
    return np.asarray(np.argsort(np.argsort(-np.bincount(best), kind="stable"))[best])


def _principal_components(counts: np.ndarray, count: int) -> np.ndarray:
    from scipy.linalg import eigh

    n_samples = len(counts)
    shared = counts - counts.mean(axis=0)
    shared -= shared.mean(axis=1, keepdims=True)
    values, vectors = eigh(shared, subset_by_index=(max(0, n_samples - count), n_samples - 1))
    return np.asarray(np.round(vectors * np.sqrt(np.maximum(values, 0)), 5) + 0.0)
