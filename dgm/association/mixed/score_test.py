"""The score test of the ordinal mixed model, with a saddlepoint tail.

A pattern x has the score S = xᵀr with variance V = xᵀPx. Below T = S²/V = 16 its p-value is the normal tail, and from
there twice the saddlepoint tail. As for CMH, the score that is passed on is the chi-square statistic with that p-value.

r and P are kept as whole numbers whose rows sum to 0. So Px can be updated from the last pattern's without any drift,
and a pattern ties exactly with its complement.

Sources:
    The saddlepoint tail of a score test: Dey and others (2017), Am. J. Hum. Genet. 101:37; in a mixed model, Zhou and
    others (2018), SAIGE, Nat. Genet. 50:1335.
    Its formula: Barndorff-Nielsen (1986), Biometrika 73:307.
"""

import math
from typing import NamedTuple

import numpy as np

from dgm.association.contingency.exact_cmh import chi_square_of
from dgm.association.mixed.interface import Measures, ScoreTerms
from dgm.association.mixed.null_model import NullModel
from dgm.core.native.bits import common_size, lowest_bit, pack, union_size, unpack
from dgm.core.native.jit import float_kernel, lean_kernel
from dgm.core.tasks import batches, check_stop

SADDLEPOINT_FROM = 16.0
_PATTERNS_AT_ONCE = 2000
#: A pattern with less variance than this follows from the covariates.
_LEAST_VARIANCE = 1e-8


class DenseScoreTest(NamedTuple):
    """Over all samples of the search. One without the trait has zeros throughout, bar a weight and a chance of 1."""

    #: (samples,) r, in whole multiples of its unit.
    residuals: np.ndarray
    residual_unit: float
    #: (samples, samples) P, likewise.
    projection: np.ndarray
    projection_unit: float
    #: (levels, samples) As in `Response`.
    chances: np.ndarray
    level_scores: np.ndarray
    #: (samples,)
    weights: np.ndarray
    #: (1, words) The samples that have the trait.
    observed: np.ndarray

    @classmethod
    def of(cls, model: NullModel, has_trait: np.ndarray) -> "DenseScoreTest":
        """The test of a `model` that was fitted to the samples in the mask `has_trait` (samples,)."""
        n_samples = len(has_trait)
        residual_unit = float(np.abs(model.residuals).max()) / 2**40 or 1.0
        residuals = np.zeros(n_samples, np.int64)
        residuals[has_trait] = np.rint(model.residuals / residual_unit)
        residuals[np.abs(residuals).argmax()] -= residuals.sum()

        projection_unit = float(np.abs(model.projection).max()) / 2**30 or 1.0
        projection = np.zeros((n_samples, n_samples), np.int32)
        projection[np.ix_(has_trait, has_trait)] = np.rint(
            (model.projection + model.projection.T) / (2 * projection_unit)
        )
        projection[np.diag_indices(n_samples)] -= projection.sum(axis=1).astype(np.int32)

        chances = np.zeros((model.response.chances.shape[1], n_samples))
        chances[0] = 1
        chances[:, has_trait] = model.response.chances.T
        level_scores = np.zeros_like(chances)
        level_scores[:, has_trait] = model.response.scores.T
        weights = np.ones(n_samples)
        weights[has_trait] = model.response.weights
        observed = pack(has_trait[None])
        return cls(residuals, residual_unit, projection, projection_unit, chances, level_scores, weights, observed)

    def raises(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) Whether the carriers of each of the `patterns` (n, words) have more of the trait."""
        return np.asarray(unpack(patterns, len(self.weights)) @ self.residuals > 0)

    def terms(self, patterns: np.ndarray) -> ScoreTerms:
        """Those of a few `patterns` (n, words)."""
        has_trait = unpack(self.observed, len(self.weights))[0]
        projected = [self.projection[carriers].sum(axis=0) for carriers in unpack(patterns, len(self.weights))]
        return ScoreTerms(
            np.reshape(projected, (len(patterns), len(has_trait))) * self.projection_unit,
            self.residuals * self.residual_unit,
            self.weights * has_trait,
        )

    def scores(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) The scores of `patterns` (n, words)."""
        return self.measures(patterns).scores

    def measures(self, patterns: np.ndarray) -> Measures:
        """Those of `patterns` (n, words). A pattern that is like the one before it costs least."""
        patterns = patterns & self.observed
        moments = np.empty((len(patterns), 2), np.int64)
        state = _Product(np.zeros_like(self.observed), np.zeros(len(self.weights), np.int64))
        for rows in batches(len(patterns), _PATTERNS_AT_ONCE):
            check_stop()
            _fill_moments(self, patterns[rows.start : rows.stop], state, moments[rows.start : rows.stop])
        score, variance = moments.T * [[self.residual_unit], [self.projection_unit]]
        statistics = np.where(variance > _LEAST_VARIANCE, score**2 / np.maximum(variance, _LEAST_VARIANCE), 0)

        in_tail = np.flatnonzero(statistics >= SADDLEPOINT_FROM)
        # Linked variants repeat one pattern or its complement many times, and the moments show that.
        keys = np.abs(moments[in_tail, 0]) + 1j * moments[in_tail, 1]
        _, firsts, repeats = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        tails = np.empty(len(firsts))
        workspace = np.empty((_WORKSPACE_ROWS, len(self.weights)))
        for rows in batches(len(order), _PATTERNS_AT_ONCE):
            check_stop()
            batch = order[rows.start : rows.stop]
            chosen = in_tail[firsts[batch]]
            found = np.empty(len(batch))
            _fill_tails(self, patterns[chosen], score[chosen], variance[chosen], state, workspace, found)
            tails[batch] = found
        statistics[in_tail] = tails[repeats]
        return Measures(statistics, score, np.where(variance > _LEAST_VARIANCE, variance, 0))


# The rows of `workspace`, by sample: the score's coefficient, then for one t the sums of the tilted chances, of their
# products with the level's score and its square, and the largest exponent.
_COEFFICIENTS, _MASS, _FIRST, _SECOND, _SHIFT = range(5)
_WORKSPACE_ROWS = 5


class _Product(NamedTuple):
    """A pattern, as one packed row, and P times it."""

    pattern: np.ndarray
    values: np.ndarray


@lean_kernel
def _move_to(test: DenseScoreTest, patterns: np.ndarray, row: int, state: _Product) -> None:
    """Make the state that of patterns[row]: from the last one, from no sample or from all, whichever is nearest."""
    last, values = state
    carriers = common_size(patterns, row, patterns, row)
    n = common_size(test.observed, 0, test.observed, 0)
    if union_size(patterns, row, last, 0) - common_size(patterns, row, last, 0) > min(carriers, n - carriers):
        for word in range(last.shape[1]):
            last[0, word] = test.observed[0, word] if 2 * carriers > n else np.uint64(0)
        for sample in range(len(values)):
            values[sample] = 0
    for word in range(last.shape[1]):
        changed = last[0, word] ^ patterns[row, word]
        while changed:
            bit = lowest_bit(changed)
            changed &= changed - np.uint64(1)
            column = test.projection[64 * word + bit]
            if patterns[row, word] >> np.uint64(bit) & np.uint64(1):
                for sample in range(len(values)):
                    values[sample] += column[sample]
            else:
                for sample in range(len(values)):
                    values[sample] -= column[sample]
        last[0, word] = patterns[row, word]


@lean_kernel
def _fill_moments(test: DenseScoreTest, patterns: np.ndarray, state: _Product, moments: np.ndarray) -> None:
    """Each pattern's S and V, in their units."""
    for row in range(len(patterns)):
        _move_to(test, patterns, row, state)
        score = variance = 0
        for word in range(patterns.shape[1]):
            bits = patterns[row, word]
            while bits:
                sample = 64 * word + lowest_bit(bits)
                bits &= bits - np.uint64(1)
                score += test.residuals[sample]
                variance += state.values[sample]
        moments[row, 0] = score
        moments[row, 1] = variance


@float_kernel
def _fill_tails(
    test: DenseScoreTest,
    patterns: np.ndarray,
    scores: np.ndarray,
    variances: np.ndarray,
    state: _Product,
    workspace: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Each pattern's squared normal deviate by Barndorff-Nielsen's formula.

    The score is Σ aᵢRᵢ, with a = Px/w and Rᵢ the score of sample i's level, plus a normal term for the rest of V.
    """
    coefficients = workspace[_COEFFICIENTS]
    for row in range(len(patterns)):
        _move_to(test, patterns, row, state)
        target = abs(scores[row])
        rest = variances[row]
        unit = math.copysign(test.projection_unit, scores[row])
        for sample in range(len(coefficients)):
            coefficients[sample] = state.values[sample] * unit / test.weights[sample]
            rest -= coefficients[sample] ** 2 * test.weights[sample]
        rest = max(rest, 0.0)
        t = target / variances[row]
        low = 0.0
        high = 1e4
        for _ in range(100):
            slope, curvature = _tilt(test, t, workspace)
            miss = slope + rest * t - target
            curvature = max(curvature + rest, 1e-100)
            if miss * miss < 1e-8 * curvature or high - low < 1e-12:
                break
            if miss < 0:
                low = t
            else:
                high = t
            t -= miss / curvature
            t = t if low < t < high else min((low + high) / 2, 4 * max(low, 1.0))
        root = math.sqrt(2 * (t * target - _cumulant(workspace) - rest * t * t / 2))
        standardised = t * math.sqrt(curvature)
        tails[row] = max(0.0, root + math.log(standardised / root) / root) ** 2
        if standardised < 1:
            # The formula fails where the score is the largest possible. Chernoff's bound is exact there.
            tails[row] = max(tails[row], chi_square_of(math.log(2) - root * root / 2))


@float_kernel
def _tilt(test: DenseScoreTest, t: float, workspace: np.ndarray) -> tuple[float, float]:
    """The first two derivatives at t of the cumulant generating function of Σ aᵢRᵢ."""
    coefficients = workspace[_COEFFICIENTS]
    mass = workspace[_MASS]
    first = workspace[_FIRST]
    second = workspace[_SECOND]
    shift = workspace[_SHIFT]
    lowest = test.level_scores[0]
    highest = test.level_scores[-1]
    for sample in range(len(mass)):
        shift[sample] = max(t * coefficients[sample] * lowest[sample], t * coefficients[sample] * highest[sample])
        mass[sample] = first[sample] = second[sample] = 0.0
    for level in range(len(test.chances)):
        chances = test.chances[level]
        level_scores = test.level_scores[level]
        for sample in range(len(mass)):
            term = coefficients[sample] * level_scores[sample]
            tilted = chances[sample] * _exp_below_zero(t * term - shift[sample])
            mass[sample] += tilted
            first[sample] += tilted * term
            second[sample] += tilted * term * term
    slope = curvature = 0.0
    for sample in range(len(mass)):
        mean = first[sample] / mass[sample]
        slope += mean
        curvature = curvature + second[sample] / mass[sample] - mean * mean
    return slope, curvature


@float_kernel
def _cumulant(workspace: np.ndarray) -> float:
    """The cumulant generating function at the t of the last `_tilt`. One logarithm serves many factors."""
    total = 0.0
    product = 1.0
    for sample in range(workspace.shape[1]):
        total += workspace[_SHIFT, sample]
        product *= workspace[_MASS, sample]
        if product < 1e-250:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@float_kernel
def _exp_below_zero(x: float) -> float:
    """exp(x) to 11 digits, as exp(x/256) squared 8 times. Unlike math.exp, it lets a loop use vector instructions."""
    y = max(x, -64.0) / 256
    value = 1 + y * (1 / 7 + y * (1 / 56 + y * (1 / 504 + y * (1 / 5040))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720) * value)))))
    for _ in range(8):
        value *= value
    return value
