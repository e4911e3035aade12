"""Cliques that overlap heavily, found one by one as vectors of 0 and 1 in the column space of the weight matrix.

A rotation needs weights that differ to get a foothold. This search does not depend on them. If the matrix with its
diagonal is Y·Yᵀ, the cliques' coordinates in Y are at right angles. That tells them from other such vectors, like the
union of two cliques, and leaves a smaller space for those that are still missing.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

_TRIES = 128
_STEPS = 250
_DAMPING = 0.4
#: The search ends when this many rounds in a row have found nothing new.
_PATIENCE = 4


def spanned_membership(factor: np.ndarray, rng: np.random.Generator, charge: Callable[[int], None]) -> np.ndarray:
    """Rows × cliques: at most one for each column of the factor, and fewer if the search stalls. `charge` may raise."""
    chosen = candidates = np.zeros((len(factor), 0), bool)
    if 2 * factor.shape[1] >= len(factor):
        # So large a space is near to too many vectors of 0 and 1.
        return chosen
    inverse = np.linalg.pinv(factor)
    failures = 0
    while chosen.shape[1] < factor.shape[1] and failures < _PATIENCE:
        # A wrong choice hides the other cliques, so every second try after a failure is in the whole space.
        space = factor @ null_space((inverse @ chosen).T) if chosen.size and failures % 2 == 0 else factor
        found = _binary_vectors(np.linalg.qr(space)[0], rng, charge)
        candidates = np.unique(np.hstack([candidates, found]), axis=1)
        failures += 1
        charge(candidates.shape[1] ** 2 * factor.shape[1])
        if len(columns := _at_right_angles(inverse @ candidates)) > chosen.shape[1]:
            chosen = candidates[:, columns]
            failures = 0
    return chosen


def _binary_vectors(basis: np.ndarray, rng: np.random.Generator, charge: Callable[[int], None]) -> np.ndarray:
    """By the Douglas-Rachford iteration, from many starts at once. Each has one row held at 1 and one at 0."""
    n = len(basis)
    tries = np.arange(_TRIES)
    coarse = basis.astype(np.float32)
    points = 0.8 * rng.random((n, _TRIES), np.float32)
    ones = rng.integers(n, size=_TRIES)
    zeros = (ones + rng.integers(1, n, size=_TRIES)) % n
    for _ in range(_STEPS):
        charge(5_000 + points.size * (20 + basis.shape[1]) // 40)
        rounded = (points > 0.5).astype(np.float32)
        rounded[ones, tries] = 1
        rounded[zeros, tries] = 0
        points += _DAMPING * (coarse @ (coarse.T @ (2 * rounded - points)) - rounded)
    return np.asarray(rounded[:, np.square(rounded - basis @ (basis.T @ rounded)).sum(axis=0) < 1e-3] > 0)


def _at_right_angles(coordinates: np.ndarray) -> list[int]:
    """Many of the columns that are so, by a greedy choice. One alone shows nothing, so there are none or several."""
    unit = coordinates / np.linalg.norm(coordinates, axis=0)
    is_right = np.abs(unit.T @ unit) < 1e-3
    left = np.arange(unit.shape[1])
    chosen: list[int] = []
    while len(left):
        chosen.append(int(left[is_right[np.ix_(left, left)].sum(axis=1).argmax()]))
        left = left[is_right[chosen[-1], left]]
    return chosen if len(chosen) > 1 else []
