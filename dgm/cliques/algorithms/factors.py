"""Modules from the non-negative factors of a matrix of measured weights.

Genes follow their module more or less closely, and modules correlate by chance. Least squares can gain more from a
second clique on a large module's core, or on two modules together, than from a small module. A factor has room for
such differences in its loadings, so each factor stands for a module of its own.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import svd

from dgm.cliques.algorithms.rotation import leading_factor, two_valued

_VARIMAX_STEPS = _DESCENT_STEPS = 60
#: A member's loading is at least this share of its factor's usual one.
_CUT = 0.45
#: A threshold takes edges from the weak members, and nearly all from the other nodes, so the cut is lower then.
_THRESHOLDED_CUT = 0.3


def is_thresholded(n_nodes: int, n_edges: int) -> bool:
    """Whether under a third of the pairs have an edge."""
    return 6 * n_edges < n_nodes * (n_nodes - 1)


def factor_membership(matrix: np.ndarray, k: int, charge: Callable[[int], None]) -> np.ndarray:
    """At most k cliques × nodes, of 0 and 1, for a symmetric matrix with a diagonal of 0. `charge` may raise."""
    charge(matrix.size * (20 + k) // 4)
    start = _varimax(leading_factor(matrix + np.diag(matrix.max(axis=1)), k), charge)
    loadings = _descended(matrix, np.maximum(start * np.sign((start**3).sum(axis=0)), 0), charge)
    cut = _THRESHOLDED_CUT if is_thresholded(len(matrix), int(np.count_nonzero(matrix)) // 2) else _CUT
    return np.asarray(loadings > cut * two_valued(loadings).max(axis=0)).T.astype(float, order="C")


def _varimax(factor: np.ndarray, charge: Callable[[int], None]) -> np.ndarray:
    """Kaiser's rotation, which gives each column few large entries."""
    rotated = factor
    for _ in range(_VARIMAX_STEPS):
        charge(30_000 + 10 * factor.size + factor.shape[1] ** 3)
        squares = rotated * rotated
        left, _, right = svd(factor.T @ (rotated * (squares - squares.mean(axis=0))), lapack_driver="gesvd")
        rotated = factor @ (left @ right)
    return rotated


def _descended(matrix: np.ndarray, loadings: np.ndarray, charge: Callable[[int], None]) -> np.ndarray:
    """H ≥ 0 with H·Hᵀ near the matrix off its diagonal. Two copies of H are fitted in turn, and drawn to each other."""
    other = loadings.copy()
    pull = matrix.max()
    k = loadings.shape[1]
    for _ in range(_DESCENT_STEPS):
        charge(10_000 * k + matrix.size * (10 + k) // 100)
        wanted = matrix @ loadings + (pull + (loadings * other).sum(axis=1, keepdims=True)) * loadings
        gram = loadings.T @ loadings + pull * np.eye(k)
        for column in range(k):
            step = (wanted[:, column] - other @ gram[:, column]) / gram[column, column]
            other[:, column] = np.maximum(other[:, column] + step, 0)
        loadings, other = other, loadings
    return loadings
