"""The mixed test by its definition, with dense matrices and scipy, sharing no code with dgm."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats


def kinship_of(presence):
    distinct = np.unique(presence, axis=0)
    similarity = sum(np.outer(row - row.mean(), row - row.mean()) for row in distinct)
    return similarity / similarity.diagonal().mean()


@dataclass
class Definition:
    """What follows from a model's η, θ and τ."""

    levels: np.ndarray
    kinship: np.ndarray
    covariates: np.ndarray
    eta: np.ndarray
    cuts: np.ndarray
    tau: float

    def __post_init__(self):
        n = len(self.levels)
        self.below = special.expit(np.array([-np.inf, *self.cuts, np.inf]) - self.eta[:, None])
        self.chances, self.scores = np.diff(self.below), self.below[:, 1:] + self.below[:, :-1] - 1
        self.residuals, self.weights = self.scores[np.arange(n), self.levels], (self.chances * self.scores**2).sum(1)
        self.fixed = np.column_stack([np.ones(n), self.covariates])
        inverse = np.linalg.inv(self.tau * self.kinship + np.diag(1 / self.weights))
        self.projection = inverse - inverse @ self.fixed @ np.linalg.pinv(self.fixed.T @ inverse @ self.fixed) @ (
            self.fixed.T @ inverse
        )

    def imbalances(self):
        """The estimating equations of b, u, θ and τ, each of which is 0 at a fit."""
        own, r = np.arange(len(self.levels)), self.residuals
        fixed_part = self.eta - self.tau * self.kinship @ r
        slopes = self.below * (1 - self.below)
        by_cut = np.zeros(len(self.cuts) + 2)
        np.add.at(by_cut, self.levels + 1, slopes[own, self.levels + 1] / self.chances[own, self.levels])
        np.add.at(by_cut, self.levels, -slopes[own, self.levels] / self.chances[own, self.levels])
        return [
            np.abs(self.fixed.T @ r).max(),
            np.abs(fixed_part - self.fixed @ np.linalg.lstsq(self.fixed, fixed_part)[0]).max(),
            np.abs(by_cut).max(),
            abs(self.tau * (r @ self.kinship @ r - np.trace(self.projection @ self.kinship))),
        ]

    def statistic(self, pattern):
        variance = pattern @ self.projection @ pattern
        return (pattern @ self.residuals) ** 2 / variance if variance > 1e-8 else 0.0

    def log10_p(self, pattern):
        if (statistic := self.statistic(pattern)) < 16:
            return stats.chi2.logsf(statistic, 1) / np.log(10)
        score, spread = pattern @ self.residuals, self.projection @ pattern
        terms = np.sign(score) * (spread / self.weights)[:, None] * self.scores
        rest = max(0, pattern @ spread - spread @ (spread / self.weights))

        def cumulant(t):
            return special.logsumexp(t * terms, b=self.chances, axis=1).sum() + rest * t * t / 2

        best = optimize.minimize_scalar(
            lambda t: cumulant(t) - t * abs(score), bounds=(0, 200), options={"xatol": 1e-9}
        )
        curvature = (cumulant(best.x + 1e-3) - 2 * cumulant(best.x) + cumulant(best.x - 1e-3)) / 1e-6
        root = np.sqrt(-2 * best.fun)
        return (np.log(2) + stats.norm.logsf(root + np.log(best.x * np.sqrt(curvature) / root) / root)) / np.log(10)
