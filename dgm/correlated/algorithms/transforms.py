"""Transforms of an omics matrix (features × samples, NaN where a value is missing)."""

import math

import numpy as np

#: Genotypes and scores are whole numbers too, but stay below this.
_LEAST_TOP_COUNT = 30
#: Logarithms stay below this.
_LEAST_TOP_INTENSITY = 1000
#: A gene is kept if it is expressed in this share of the samples, or in this many.
_EXPRESSED_SHARE = 0.2
_EXPRESSED_SAMPLES = 10
_SHALLOW_QUANTILE = 0.1


def looks_like_counts(values: np.ndarray) -> bool:
    if np.fmin.reduce(values, axis=None) < 0 or not np.fmax.reduce(values, axis=None) >= _LEAST_TOP_COUNT:
        return False
    return not any((row % 1 > 0).any() for row in values)


def looks_unlogged(values: np.ndarray) -> bool:
    """Whether a sample's sum could mean its depth, as it does for estimated counts and raw intensities."""
    return bool(np.fmin.reduce(values, axis=None) >= 0 and np.fmax.reduce(values, axis=None) >= _LEAST_TOP_INTENSITY)


def library_sizes(values: np.ndarray) -> np.ndarray:
    """Each sample's sum. Sorting makes its last digits the same for any order of the features."""
    return np.array([np.nansum(np.sort(column)) for column in values.T])


def is_expressed(counts: np.ndarray, sizes: np.ndarray, min_count: float) -> np.ndarray:
    """Which genes would have `min_count` reads in enough samples, if all were sequenced as thinly as a shallow one.

    The logarithm of a smaller count depends on the depth however it is scaled, and thousands of such genes would
    form modules of depth.
    """
    scaled = counts * (np.quantile(sizes, _SHALLOW_QUANTILE) / sizes)
    enough = min(_EXPRESSED_SAMPLES, math.ceil(_EXPRESSED_SHARE * len(sizes))) if min_count else 1
    return np.asarray(((scaled >= min_count) & (counts > 0)).sum(axis=1) >= enough)


def common_depth(sizes: np.ndarray) -> float:
    """The smallest library, unless one failed library would cost all the others their reads."""
    return float(max(sizes.min(), np.quantile(sizes, _SHALLOW_QUANTILE) / 2))


def thinned(counts: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep each read with its sample's probability. The fraction of an estimated count is scaled."""
    whole = np.nan_to_num(counts).astype(np.int64)
    return np.asarray(rng.binomial(whole, shares) + (counts - whole) * shares)


def log_cpm(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """As voom defines it. Half a read cancels the first-order bias of a Poisson count's logarithm, at any depth."""
    return np.asarray(np.log2((counts + 0.5) * (1e6 / (sizes + 1))))


def ranks_among(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each value, the share of its feature's reference values that are lower, with ties as halves."""
    shares = np.empty(values.shape)
    known = (~np.isnan(reference)).sum(axis=1)
    for row, ordered in enumerate(np.sort(reference, axis=1)):
        below = ordered.searchsorted(values[row]) + ordered.searchsorted(values[row], "right")
        shares[row] = below / (2 * max(1, known[row]))
    return np.where(np.isnan(values), np.nan, shares)
