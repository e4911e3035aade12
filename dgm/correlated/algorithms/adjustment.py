"""Regression on covariates, and shuffled traits that respect them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

#: What is left of a vector of unit length counts as nothing below this.
EXPLAINED = 1e-7
#: What differs between strata is never shuffled, so it may be only this share of the degrees of freedom.
_MOST_FIXED = 0.25


def with_intercept(covariates: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(covariates)), covariates])


def basis_of(covariates: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the intercept and the covariates (samples × columns), even redundant ones."""
    centred = covariates - covariates.mean(axis=0)
    varying = centred[:, np.ptp(covariates, axis=0) > 0]
    return np.asarray(scipy.linalg.orth(with_intercept(varying / varying.std(axis=0)), 1e-10))


def residuals(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.asarray(rows - (rows @ basis) @ basis.T)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Rows that had unit length before a regression get it again. One that the regression explained becomes 0."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return np.asarray(rows / np.where(lengths > EXPLAINED, lengths, np.inf))


@dataclass(frozen=True)
class CovariateFit:
    """Least squares on the covariates of some samples, which can be applied to others."""

    centre: np.ndarray
    scale: np.ndarray
    #: columns × samples
    inverse: np.ndarray

    @classmethod
    def of(cls, covariates: np.ndarray) -> "CovariateFit":
        centre = covariates.mean(axis=0)
        scale = covariates.std(axis=0)
        return cls(centre, scale, np.linalg.pinv(with_intercept((covariates - centre) / scale)))

    def coefficients(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows @ self.inverse.T)

    def predict(self, coefficients: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return np.asarray(coefficients @ with_intercept((covariates - self.centre) / self.scale).T)


def strata_of(covariates: np.ndarray) -> np.ndarray:
    """A number for each sample, equal for samples that agree in every indicator among the covariates."""
    indicators = [column for column in covariates.T if len(np.unique(column)) == 2]
    if not indicators:
        return np.zeros(len(covariates), np.int64)
    return np.unique(np.column_stack(indicators), axis=0, return_inverse=True)[1].ravel()


def shuffling_strata(covariates: np.ndarray) -> np.ndarray:
    """The strata, or a single one if many crossed covariates leave too few samples in each."""
    strata = strata_of(covariates)
    fitted = covariates.shape[1] + 1
    return strata if strata.max() + 1 - fitted <= _MOST_FIXED * (len(strata) - fitted) else np.zeros_like(strata)


def shuffled_targets(
    targets: np.ndarray, covariates: np.ndarray | None, permutations: int, rng: np.random.Generator
) -> np.ndarray:
    """targets × permutations × samples. All targets share each permutation of the samples.

    With covariates the targets are residuals. These are shuffled within strata and regressed on the covariates again
    (Freedman and Lane), which is an exact test when the covariates are all categorical and the strata are used.
    """
    n_samples = targets.shape[1]
    strata = np.zeros(n_samples, np.int64) if covariates is None else shuffling_strata(covariates)
    orders = np.empty((permutations, n_samples), np.int64)
    for stratum in range(strata.max() + 1):
        members = np.flatnonzero(strata == stratum)
        orders[:, members] = rng.permuted(np.tile(members, (permutations, 1)), axis=1)
    shuffled = np.ascontiguousarray(targets[:, orders])
    return shuffled if covariates is None else unit_rows(residuals(shuffled, basis_of(covariates)))


def held_out(design: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Which samples to hold out: evenly from the strata of `design`, and leaving the rest able to fit all of it."""
    order = rng.permutation(len(design))
    n_held = round(share * len(order))
    is_held = np.zeros(len(order), bool)
    if not design.shape[1]:
        is_held[order[:n_held]] = True
        return is_held
    order = order[np.argsort(strata_of(design)[order], kind="stable")]
    is_held[order[((np.arange(n_held) + rng.random()) * len(order) / max(1, n_held)).astype(np.int64)]] = True
    basis = basis_of(design)
    while (unfitted := scipy.linalg.null_space(basis[~is_held].T @ basis[~is_held], 1e-10)).size:
        is_held[np.argmax(np.round(np.linalg.norm(basis @ unfitted, axis=1), 8) * is_held)] = False
    return is_held
