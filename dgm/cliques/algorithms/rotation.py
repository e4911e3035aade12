"""Cliques that overlap heavily, all found at once by turning a factor of the weight matrix.

If the matrix with its diagonal is Y·Yᵀ for k columns, then B·√W is Y times some rotation. The Douglas-Rachford
iteration looks for the rotation in which every column has only two values, 0 and the root of a clique's weight.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh, svd
from scipy.sparse.linalg import eigsh

from dgm.core.tasks import OutOfWork

_ROUNDS = 4
#: With more rows, Lanczos iteration is much faster than the cubic reduction.
_MOST_REDUCED = 1500


def completed(matrix: np.ndarray, rank: int, rng: np.random.Generator, charge: Callable[[int], None]) -> np.ndarray:
    """The matrix with the diagonal entries that its rank forces in place of NaN, or estimates where it forces none."""
    full = matrix.copy()
    waiting = np.flatnonzero(np.isnan(matrix.diagonal()))
    heaviest = np.nanmax(matrix, axis=1)
    batch = max(4, (len(matrix) - 2 * rank) // 3)
    for attempt in range(_ROUNDS):
        for nodes in np.array_split(rng.permutation(waiting), -(-len(waiting) // batch)) if len(waiting) else ():
            charge(100_000 + len(matrix) ** 3 // 3)
            # A row whose diagonal entry is known may stand on both sides.
            known = np.setdiff1d(np.arange(len(matrix)), waiting)
            unknown = np.setdiff1d(waiting, nodes)
            rows, columns = (np.union1d(known, half) for half in np.array_split(rng.permutation(unknown), 2))
            left, values, right = svd(full[np.ix_(rows, columns)], full_matrices=False, lapack_driver="gesvd")
            kept = min(rank, np.count_nonzero(values > 1e-10 * values.max(initial=0)))
            if kept == rank or attempt == _ROUNDS - 1:
                across = full[np.ix_(nodes, columns)] @ right[:kept].T
                down = full[np.ix_(nodes, rows)] @ left[:, :kept]
                full[nodes, nodes] = np.maximum((across * down / values[:kept]).sum(axis=1), heaviest[nodes])
                waiting = np.setdiff1d(waiting, nodes)
    return full


def leading_factor(full: np.ndarray, rank: int) -> np.ndarray:
    """Y with at most `rank` columns, for which Y·Yᵀ comes closest to the matrix."""
    if len(full) > max(_MOST_REDUCED, 10 * rank):
        values, vectors = eigsh(full, rank, which="LA", v0=np.random.default_rng(0).random(len(full)), tol=1e-10)
    else:
        values, vectors = eigh(full, subset_by_index=(max(0, len(full) - rank), len(full) - 1))
    kept = values > 1e-12 * abs(values[-1])
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def rotated_membership(
    factor: np.ndarray, steps: int, rng: np.random.Generator, charge: Callable[[int], None]
) -> np.ndarray:
    """Rows × cliques, from the rotation that came closest to two values a column before the steps or the work ended."""
    rank = factor.shape[1]
    point = factor @ np.linalg.qr(rng.normal(size=(rank, rank)))[0]
    point *= np.sign(point.sum(axis=0))
    best = point
    least = np.inf
    try:
        for _ in range(steps):
            charge(30_000 + 10 * factor.size + rank * factor.size // 4 + rank**3)
            rounded = two_valued(point)
            left, _, right = svd(factor.T @ (2 * rounded - point), lapack_driver="gesvd", check_finite=False)
            rotated = factor @ (left @ right)
            point = point + rotated - rounded
            if (distance := float(np.square(rotated - rounded).sum())) < least:
                best = rotated
                least = distance
            if distance < 1e-9 * np.square(factor).sum():
                break
    except OutOfWork:
        pass
    return np.asarray(two_valued(best) > 0)


def two_valued(columns: np.ndarray) -> np.ndarray:
    """The nearest matrix in which each column holds only 0 and one positive number."""
    sums = np.maximum(np.cumsum(-np.sort(-columns, axis=0), axis=0), 0)
    last = (sums**2 / np.arange(1, len(columns) + 1)[:, None]).argmax(axis=0)
    levels = sums[last, np.arange(columns.shape[1])] / (last + 1)
    return np.asarray((columns > levels / 2) * levels)
