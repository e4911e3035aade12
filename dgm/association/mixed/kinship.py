"""How alike the samples are, from the distinct patterns of the graph's nodes.

This is the genomic relationship matrix of VanRaden (2008), Efficient methods to compute genomic predictions, J. Dairy
Sci. 91:4414, with one difference: each distinct pattern counts once, however many linked nodes have it.
"""

import numpy as np

from dgm.core.native.bits import common_size, lowest_bit, words_for
from dgm.core.native.jit import lean_kernel
from dgm.core.sample_tree import SampleTree
from dgm.core.tasks import check_stop

_PATTERNS_AT_ONCE = 8192


def shared_patterns(patterns: np.ndarray, rows: np.ndarray, n_samples: int) -> np.ndarray:
    """(samples, samples) How many patterns both carry. Whole numbers add up alike however the rows are split.

    Args:
        patterns: (n, words)
        rows: Those of them to count.
        n_samples: The bits in use.
    """
    shared = np.zeros((n_samples, n_samples), np.int64)
    for start in range(0, len(rows), _PATTERNS_AT_ONCE):
        check_stop()
        chunk = patterns[rows[start : start + _PATTERNS_AT_ONCE]]
        by_sample = np.zeros((64 * patterns.shape[1], words_for(len(chunk))), np.uint64)
        _transpose(chunk, by_sample)
        _count_shared(by_sample, shared)
    return shared + np.tril(shared, -1).T


@lean_kernel
def _transpose(patterns: np.ndarray, by_sample: np.ndarray) -> None:
    """Set bit i of by_sample[j] wherever patterns[i] has bit j."""
    for row in range(len(patterns)):
        mark = np.uint64(1) << np.uint64(row % 64)
        for word in range(patterns.shape[1]):
            bits = patterns[row, word]
            while bits:
                by_sample[64 * word + lowest_bit(bits), row // 64] |= mark
                bits &= bits - np.uint64(1)


@lean_kernel
def _count_shared(by_sample: np.ndarray, shared: np.ndarray) -> None:
    """Add what each two samples have in common to the lower triangle."""
    for first in range(len(shared)):
        for second in range(first + 1):
            shared[first, second] += common_size(by_sample, first, by_sample, second)


def normalised(similarity: np.ndarray) -> np.ndarray:
    """A `similarity` (samples, samples) centred, with a mean diagonal of 1. All zero if no two samples differ."""
    centred = similarity - similarity.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    scale = centred.diagonal().mean()
    return np.asarray(centred / scale if scale > 1e-12 * np.abs(similarity).max(initial=0) else 0 * centred)


def cluster(kinship: np.ndarray) -> SampleTree:
    """The samples of a `kinship` (samples, samples) by average linkage, on the variance of the difference of two."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    variances = squareform(kinship.diagonal()[:, None] + kinship.diagonal() - 2 * kinship, checks=False)
    # Many are equal but for their last digits, which differ between machines.
    return SampleTree.of_linkage(hierarchy.linkage(variances.clip(0).round(9), "average"))


def semidefinite(kinship: np.ndarray) -> np.ndarray:
    """A `kinship` (samples, samples) without the slightly negative eigenvalues that rounding leaves in a file."""
    values, vectors = np.linalg.eigh(kinship)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)
