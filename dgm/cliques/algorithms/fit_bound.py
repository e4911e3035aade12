"""The upper bound from a least-squares fit. A fit only proposes cliques: they count once they rebuild the matrix."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np
import scipy

from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.fitting import Fit, best_fit, new_fit
from dgm.cliques.algorithms.rotation import completed, leading_factor, rotated_membership
from dgm.cliques.algorithms.span_search import spanned_membership
from dgm.cliques.algorithms.weights import exact_cliques

_STEPS = 400
#: With few rows, the weights may be solved in fractions.
_FEW_ROWS = 30


def fitted_decompositions(
    matrix: np.ndarray, tolerance: float, lower: int, upper: float, seed: int, charge: Callable[[int], None]
) -> Iterator[list[Clique]]:
    """Decompositions of ever fewer cliques, all below `upper`. `charge` may raise."""
    for cliques in _proposals(matrix / np.nanmax(matrix), lower, upper, seed, charge):
        membership = np.zeros((len(matrix), len(cliques)), bool)
        for column, rows in enumerate(cliques):
            membership[rows, column] = True
        charge(20 * matrix.size)
        if (found := _verified(matrix, membership, tolerance)) is not None and len(found) < upper:
            yield found
            if (upper := len(found)) <= lower:
                return


def _proposals(
    matrix: np.ndarray, lower: int, upper: float, seed: int, charge: Callable[[int], None]
) -> Iterator[list[np.ndarray]]:
    rng = np.random.default_rng(seed)
    off_diagonal = 1 - np.eye(len(matrix))
    edges = np.nan_to_num(matrix) * off_diagonal
    most = int(min(upper - 1, 2 * lower + 5))

    def if_perfect(fit: Fit, more: int) -> Iterator[list[np.ndarray]]:
        for _ in range(more):
            charge(fit.work)
            fit.work = 0
            if np.abs(fit.residual).max() < 1e-9 or len(fit.cliques) > most + 2 or not fit.grow():
                break
        # A tolerance may be far wider than rounding.
        if fit.cliques and np.abs(fit.residual).max() < 0.05:
            yield fit.cliques

    factor = leading_factor(completed(matrix, lower, rng, charge), lower)
    rotation = partial(rotated_membership, factor, _STEPS, rng, charge)
    for membership in (rotation, partial(spanned_membership, factor, rng, charge), rotation):
        if not (cliques := [np.flatnonzero(column) for column in membership().T]):
            continue
        yield cliques
        # The fit mends what is nearly right, so here a missing edge is only a weight of 0.
        fit = Fit(edges, off_diagonal, rng)
        fit.set_cliques(cliques)
        yield from if_perfect(fit, 10)
    yield from if_perfect(best_fit(edges, lower, seed % 2 == 1, seed, charge)[0], most)
    yield from if_perfect(new_fit(edges, seed % 2 == 0, seed), 3 * most)


def _verified(matrix: np.ndarray, membership: np.ndarray, tolerance: float) -> list[Clique] | None:
    """Weights with which these cliques add up to the matrix. A row with a known diagonal may be a clique alone too."""
    known = ~np.isnan(matrix)
    alone = matrix.diagonal() > 0
    targets = np.nan_to_num(matrix)
    membership = membership[:, membership.sum(axis=0) > 1]
    if not membership.size:
        return None
    inside = membership.astype(float)
    off_diagonal = 1 - np.eye(len(matrix))
    shared = inside.T @ inside
    weights = np.zeros(inside.shape[1])
    gram = shared * (shared - 1)
    # The later passes correct the rounding of the first, which matters where weights differ in size.
    for _ in range(3):
        pulls = (inside * (((targets - (inside * weights) @ inside.T) * off_diagonal) @ inside)).sum(axis=0)
        if weights.any():
            step = np.linalg.lstsq(gram, pulls)[0]
        else:
            step = scipy.optimize.nnls(gram, pulls, maxiter=100 * len(gram))[0]
        weights = weights + step * (weights > 0 if weights.any() else 1)
    # Whole numbers below 2⁵³ add up exactly, so each common denominator is tried on its own scale.
    for denominator in [1] if tolerance else range(1, min(13, int(2**52 / targets.max()) + 1)):
        tried = weights * (weights > tolerance / 100) if tolerance else np.maximum(np.rint(weights * denominator), 0)
        left = (denominator * targets - (inside * tried) @ inside.T) * known
        singles = left.diagonal() * (alone & (left.diagonal() > tolerance))
        if np.abs(left - np.diag(singles)).max() <= tolerance:
            members = [
                *(np.flatnonzero(column).tolist() for column in membership.T),
                *([row] for row in range(len(left))),
            ]
            return [
                Clique(tuple(rows), Fraction(weight) / denominator)
                for rows, weight in zip(members, [*tried, *singles], strict=True)
                if weight
            ]
    if len(matrix) > _FEW_ROWS:
        return None
    return exact_cliques(matrix, np.hstack([membership, np.eye(len(matrix), dtype=bool)[:, alone]]), tolerance)
