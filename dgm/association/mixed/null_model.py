"""The ordinal mixed model without any variant, fitted by penalised quasi-likelihood.

logit P(y ≤ j) = θⱼ − η, where η = Cb + u and u ~ N(0, τK). With two levels that is logistic regression. Each round
solves the linear mixed model of the working response, and moves η, the cuts θ, and τ by average information.

Sources:
    Penalised quasi-likelihood: Breslow and Clayton (1993), J. Am. Stat. Assoc. 88:9.
    Average information: Gilmour, Thompson and Cullis (1995), Biometrics 51:1440.
    Both for a binary trait with kinship: Chen and others (2016), GMMAT, Am. J. Hum. Genet. 98:653.
    For an ordinal one: Bi and others (2021), POLMM, Am. J. Hum. Genet. 108:825.

Near the solution the rounds are accelerated, which saves two thirds of them.

The leads that a model is conditioned on are random effects with a wide prior, which is dgm's own choice.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from dgm.association.mixed.acceleration import Accelerator
from dgm.core.native.lapack import invert_positive_definite
from dgm.core.tasks import check_stop

#: The prior variance of a lead's effect: wide enough to absorb it, yet finite where it separates the classes.
LEAD_VARIANCE = 25.0
_MOST_ROUNDS = 500
_FULL_ROUNDS = 15
_LARGEST_MOVE = 2.0
_TOLERANCE = 1e-7
#: Moves below this are accelerated. In a fit that is slow to settle, only far smaller ones are.
_NEAR = 1.0
_VERY_NEAR = 0.003
_QUICK_ROUNDS = 60


class NotConverged(ArithmeticError):
    pass


class Estimates(NamedTuple):
    #: (samples,) The linear predictor η.
    eta: np.ndarray
    #: (levels - 1,) θ, ascending.
    cuts: np.ndarray
    #: The variance that kinship explains, on the scale of log odds.
    tau: float


class Response(NamedTuple):
    """The distribution of each sample's level, given η."""

    #: (samples, levels) Each level's chance, and the score of η if that level is seen.
    chances: np.ndarray
    scores: np.ndarray
    #: (samples,) The variance of that score.
    weights: np.ndarray
    #: (samples, levels - 1) The slope of P(y ≤ j) in θⱼ.
    slopes: np.ndarray

    @classmethod
    def at(cls, estimates: Estimates) -> "Response":
        """At these `estimates`."""
        inner = special.expit(np.clip(estimates.cuts - estimates.eta[:, None], -20, 20))
        below = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
        chances = np.maximum(np.diff(below), 1e-12)
        scores = below[:, :-1] + below[:, 1:] - 1
        return cls(chances, scores, np.einsum("ij,ij,ij->i", chances, scores, scores), inner * (1 - inner))


@dataclass(frozen=True)
class NullModel:
    """A pattern x has the score xᵀ·residuals, whose variance is xᵀ·projection·x."""

    estimates: Estimates
    response: Response
    #: (samples, samples) and (samples,)
    projection: np.ndarray
    residuals: np.ndarray

    def effect(self, lead: np.ndarray) -> tuple[float, float]:
        """The log odds ratio of a `lead` (samples,) that the model was fitted with, and its standard error."""
        variance = LEAD_VARIANCE - LEAD_VARIANCE**2 * float(lead @ self.projection @ lead)
        if len(self.estimates.cuts) > 1:
            # A large effect and the cuts between the two groups' levels can only grow together.
            _, coupling, information = _cut_information(self.response, self.projection)
            slopes_in_cuts = LEAD_VARIANCE * (lead @ self.projection) @ coupling
            variance += float(slopes_in_cuts @ np.linalg.solve(information, slopes_in_cuts))
        return LEAD_VARIANCE * float(lead @ self.residuals), math.sqrt(max(variance, 0.0))


def fit_null(
    levels: np.ndarray, kinship: np.ndarray, covariates: np.ndarray, leads: np.ndarray, start: Estimates | None = None
) -> NullModel:
    """Fit the model to samples that all have the trait.

    Args:
        levels: (samples,) 0, 1, ..., with every level present.
        kinship: (samples, samples) K.
        covariates: (samples, covariates) C, without an intercept.
        leads: (leads, samples) The patterns to condition on, as zeros and ones.
        start: The estimates of a like model, from which fewer rounds are needed.

    Raises:
        NotConverged: The estimates did not settle.
    """
    fixed = _basis(covariates)
    below = np.bincount(levels).cumsum()[:-1] / len(levels)
    estimates = start or Estimates(np.zeros(len(levels)), special.logit(below), 0.5)
    conditioned = LEAD_VARIANCE * leads.T @ leads
    accelerator = Accelerator()
    for number in range(_MOST_ROUNDS):
        check_stop()
        response = Response.at(estimates)
        eta, cuts, tau = estimates
        try:
            projection = _projection(tau * kinship + conditioned, response.weights, fixed)
            working, cut_move = _working_response(levels, eta, response, projection)
        except (np.linalg.LinAlgError, ValueError):
            break
        residuals = projection @ working
        spread = kinship @ residuals
        tau_move = (residuals @ spread - np.vdot(projection, kinship)) / (spread @ projection @ spread + 1e-300)
        tau_move = float(np.clip(tau_move, -0.75 * tau, tau + 0.1))
        eta_move = working - residuals / response.weights - eta
        farthest = float(np.abs(eta_move).max())
        if max(farthest, np.abs(cut_move).max(), abs(tau_move) / (tau + 0.1)) < _TOLERANCE:
            return NullModel(estimates, response, projection, residuals)
        moves = Estimates(eta_move, cut_move, tau_move)
        is_near = max(farthest, abs(tau_move) / (tau + 0.1)) < (_NEAR if number < _QUICK_ROUNDS else _VERY_NEAR)
        if is_near and (faster := _accelerated(accelerator, estimates, moves)):
            estimates = faster
            continue
        accelerator.forget()
        # Undamped, the fit of a rare trait swings ever wider.
        step = min(1.0 if number < _FULL_ROUNDS else 0.5, _LARGEST_MOVE / max(farthest, 1e-300))
        while np.isfinite(cut_move).all() and (np.diff(cuts + step * cut_move) <= 0).any():
            step /= 2
        estimates = Estimates(eta + step * eta_move, cuts + step * cut_move, tau + step * tau_move)
    raise NotConverged


def _accelerated(accelerator: Accelerator, estimates: Estimates, moves: Estimates) -> Estimates | None:
    """Better estimates than the `moves` alone give. None if they are not valid, or too far away to trust."""
    point = np.hstack(estimates)
    move = accelerator.better_move(point, np.hstack(moves))
    if move @ np.hstack(moves) < 0:
        # Going backwards can end at a root that the plain rounds would leave.
        return None
    eta, cuts, (tau,) = np.split(point + move, [len(estimates.eta), len(point) - 1])
    is_trusted = np.abs(move[:-1]).max() <= _LARGEST_MOVE and estimates.tau / 4 <= tau <= 2 * estimates.tau + 0.1
    return Estimates(eta, cuts, float(tau)) if is_trusted and (np.diff(cuts) > 0).all() else None


def _basis(covariates: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the intercept and the covariates, however those are scaled or repeated."""
    from scipy import linalg

    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    standard = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    return np.asarray(linalg.orth(np.column_stack([np.ones(len(covariates)), standard]), 1e-9))


def _projection(covariance: np.ndarray, weights: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """P = Σ⁻¹ − Σ⁻¹C(CᵀΣ⁻¹C)⁻¹CᵀΣ⁻¹, where Σ = covariance + diag(1/weights). `covariance` is used up."""
    covariance[np.diag_indices_from(covariance)] += 1 / weights
    inverse = invert_positive_definite(covariance)
    weighted = inverse @ fixed
    inverse -= weighted @ np.linalg.solve(fixed.T @ weighted, weighted.T)
    return np.asarray(inverse)


def _working_response(
    levels: np.ndarray, eta: np.ndarray, response: Response, projection: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The working response once the cuts have made their Fisher scoring move, and that move."""
    samples = np.arange(len(levels))
    seen = response.scores[samples, levels]
    working = eta + seen / response.weights
    move = np.zeros(response.slopes.shape[1])
    if len(move) > 1:
        cut_scores, coupling, information = _cut_information(response, projection)
        gradient = cut_scores[samples, levels].sum(axis=0) - coupling.T @ (seen - projection @ working)
        move[1:] = np.linalg.solve(information, gradient)
        working -= coupling @ move[1:]
    return working, move


def _cut_information(response: Response, projection: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How the likelihood depends on the free cuts. The first cut is not free, since the intercept does its job.

    Returns:
        The score of each cut if a level is seen (samples, levels, cuts), how far the working response follows each
        cut (samples, cuts), and the cuts' information once η has followed them (cuts, cuts).
    """
    chances, scores, weights, slopes = response
    n_cuts = slopes.shape[1]
    # Raising cut j moves chance from level j + 1 to level j.
    signs = np.eye(n_cuts + 1, n_cuts) - np.eye(n_cuts + 1, n_cuts, -1)
    derivatives = signs[:, 1:] * slopes[:, None, 1:]
    cut_scores = derivatives / chances[:, :, None]
    coupling = np.einsum("ilj,il->ij", derivatives, scores) / weights[:, None]
    information = np.tensordot(cut_scores, derivatives, axes=([0, 1], [0, 1]))
    information -= coupling.T @ (weights[:, None] * coupling - projection @ coupling)
    return cut_scores, coupling, information
