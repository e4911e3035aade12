"""First principal components of sets of features, by Lanczos iteration from a good guess.

Features are rows, centred and of unit length, so a component's scores are a unit vector over the samples and its
correlation with a phenotype prepared in the same way is a dot product.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import special

from dgm.core.native.jit import float_kernel, inline_kernel

#: The residual, relative to the eigenvalue, at which iteration stops.
EXACT = 1e-10
ROUGH = 1e-6
_BASIS = 40
_RESTARTS = 200
# The rows of Lanczos.small: the tridiagonal matrix, its top eigenvector, and the inverse pivots of its factors.
_DIAGONAL, _BESIDE, _VECTOR, _PIVOTS = range(4)


class Lanczos(NamedTuple):
    basis: np.ndarray
    small: np.ndarray


def lanczos_space(n_samples: int) -> Lanczos:
    return Lanczos(np.zeros((_BASIS + 1, n_samples)), np.zeros((4, _BASIS)))


def standardised(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.linalg.norm(centred, axis=-1, keepdims=True))


def pearson(rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    """NaN where either is constant."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.clip(standardised(rows) @ standardised(other), -1, 1))


def pearson_p_values(rho: np.ndarray, freedom: int) -> np.ndarray:
    return np.asarray(special.betainc(freedom / 2, 0.5, np.clip(1 - rho**2, 0, 1)))


def first_component(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(loadings, scores) from a dense solver. The loadings sum to a positive number; if to 0, the first is positive."""
    small = rows if len(rows) <= rows.shape[1] else rows.T
    vector = scipy.linalg.eigh(small @ small.T, subset_by_index=(len(small) - 1,) * 2, check_finite=False)[1][:, 0]
    loadings = vector if small is rows else rows @ vector
    loadings = loadings / np.linalg.norm(loadings)
    total = loadings.sum()
    loadings *= np.sign(total if abs(total) > 1e-9 else loadings[np.argmax(np.abs(loadings) > 1e-9)])
    scores = loadings @ rows
    return loadings, scores / np.linalg.norm(scores)


@float_kernel
def dot(a: np.ndarray, i: int, b: np.ndarray, j: int, size: int) -> float:
    """a[i, :size] · b[j, :size]"""
    total = 0.0
    for index in range(size):
        total += a[i, index] * b[j, index]
    return total


@float_kernel
def add_multiple(a: np.ndarray, i: int, factor: float, b: np.ndarray, j: int, size: int) -> None:
    """a[i, :size] += factor × b[j, :size]"""
    for index in range(size):
        a[i, index] += factor * b[j, index]


@float_kernel
def _normalise(a: np.ndarray, i: int, size: int) -> float:
    """Give a[i, :size] unit length, and return the length that it had."""
    length = math.sqrt(dot(a, i, a, i, size))
    for index in range(size):
        a[i, index] *= 1 / max(length, 1e-300)
    return length


@float_kernel
def top_eigenpair(matrix: np.ndarray, rows: np.ndarray, size: int, space: Lanczos, tolerance: float) -> float:
    """Turn the guess in basis[0] into the top eigenvector, and return its eigenvalue.

    The operator is matrix[:size, :size] if `rows` is empty, and otherwise the sum of the outer products of those rows.
    """
    basis = space.basis
    small = space.small
    value = 0.0
    for _ in range(_RESTARTS):
        _normalise(basis, 0, size)
        steps = 0
        is_done = False
        while steps < _BASIS and not is_done:
            for index in range(size):
                basis[steps + 1, index] = 0.0 if len(rows) else dot(matrix, index, basis, steps, size)
            for row in rows:
                add_multiple(basis, steps + 1, dot(matrix, row, basis, steps, size), matrix, row, size)
            small[_DIAGONAL, steps] = dot(basis, steps + 1, basis, steps, size)
            add_multiple(basis, steps + 1, -small[_DIAGONAL, steps], basis, steps, size)
            for earlier in range(steps + 1):
                add_multiple(basis, steps + 1, -dot(basis, steps + 1, basis, earlier, size), basis, earlier, size)
            small[_BESIDE, steps] = _normalise(basis, steps + 1, size)
            steps += 1
            if steps % 2 == 0 or small[_BESIDE, steps - 1] < 1e-6:
                value = _top_of_tridiagonal(small, steps)
                is_done = small[_BESIDE, steps - 1] * abs(small[_VECTOR, steps - 1]) <= tolerance * value
        for index in range(size):
            basis[0, index] *= small[_VECTOR, 0]
        for step in range(1, steps):
            add_multiple(basis, 0, small[_VECTOR, step], basis, step, size)
        if is_done:
            break
    return value


@inline_kernel
def _top_of_tridiagonal(small: np.ndarray, size: int) -> float:
    """The top eigenvalue by Laguerre's iteration from above, and its vector in small[_VECTOR] by inverse iteration."""
    value = 0.0
    for i in range(size):
        before = small[_BESIDE, i - 1] if i else 0.0
        after = small[_BESIDE, i] if i < size - 1 else 0.0
        value = max(value, small[_DIAGONAL, i] + before + after)
    value = value * (1 + 1e-12) + 1e-300
    for _ in range(100):
        # The pivots of value − T, with the first two derivatives of their logarithms.
        inverse = first = second = pull = bend = 0.0
        for i in range(size):
            ratio = small[_BESIDE, i - 1] ** 2 * inverse if i else 0.0
            inverse = 1 / max(value - small[_DIAGONAL, i] - ratio, 1e-16 * value)
            second = ratio * (second - 2 * first * first) * inverse
            first = (1 + ratio * first) * inverse
            small[_PIVOTS, i] = inverse
            pull = pull + first
            bend = bend + first * first - second
        step = size / (pull + math.sqrt(max(0.0, (size - 1) * (size * bend - pull * pull))))
        if step < 1e-13 * value:
            break
        value -= step * (1 - 1e-7)
    for i in range(size):
        small[_VECTOR, i] = 1.0
    for _ in range(3):
        for i in range(1, size):
            small[_VECTOR, i] += small[_BESIDE, i - 1] * small[_PIVOTS, i - 1] * small[_VECTOR, i - 1]
        for i in range(size - 1, -1, -1):
            below = small[_BESIDE, i] * small[_VECTOR, i + 1] if i < size - 1 else 0.0
            small[_VECTOR, i] = (small[_VECTOR, i] + below) * small[_PIVOTS, i]
        _normalise(small, _VECTOR, size)
    return value


def prefix_components(features: np.ndarray, order: np.ndarray, smallest: int) -> np.ndarray:
    """The scores of the first component of each prefix of `order` with at least `smallest` features, up to sign."""
    n_samples = features.shape[1]
    side = min(len(order), n_samples)
    scores = np.zeros((len(order) - smallest + 1, n_samples))
    _fill_prefixes(features, order.astype(np.int64), smallest, np.zeros((side, side)), lanczos_space(n_samples), scores)
    return scores


@float_kernel
def _fill_prefixes(
    features: np.ndarray, order: np.ndarray, smallest: int, gram: np.ndarray, space: Lanczos, scores: np.ndarray
) -> None:
    """Keep the Gram matrix on the smaller side: features × features at first, then samples × samples.

    Each search starts from the last component plus a little of the new feature. An eigenvector that overtakes the last
    one must overlap the new feature, so the residual check cannot pass while it is missed.
    """
    n = features.shape[1]
    basis = space.basis
    for last in range(len(order)):
        new = order[last]
        row = max(0, last + 1 - smallest)
        if last < n:
            for other in range(last + 1):
                gram[last, other] = gram[other, last] = dot(features, new, features, order[other], n)
            basis[0, last] = 0.01 if last else 1.0
            value = top_eigenpair(gram, order[:0], last + 1, space, EXACT)
            for sample in range(n):
                scores[row, sample] = 0.0
            for other in range(last + 1):
                add_multiple(scores, row, basis[0, other] / math.sqrt(value), features, order[other], n)
            continue
        if last == n:
            for sample in range(n):
                basis[0, sample] = scores[max(0, row - 1), sample]
                for other in range(n):
                    gram[sample, other] = 0.0
        for added in order[0 if last == n else last : last + 1]:
            for sample in range(n):
                add_multiple(gram, sample, features[added, sample], features, added, n)
        add_multiple(basis, 0, 0.01, features, new, n)
        top_eigenpair(gram, order[:0], n, space, EXACT)
        for sample in range(n):
            scores[row, sample] = basis[0, sample]


@float_kernel
def guess_from(features: np.ndarray, rows: np.ndarray, space: Lanczos, weight: float) -> None:
    """Add an uneven mix of the rows to basis[0], so that the guess cannot be orthogonal to their top component."""
    for index in range(min(len(rows), 8)):
        row = rows[index * len(rows) // min(len(rows), 8)]
        add_multiple(space.basis, 0, weight * (1 + 0.37 * index), features, row, features.shape[1])


def correlation(
    features: np.ndarray, rows: np.ndarray, phenotype: np.ndarray, guess: np.ndarray | None = None
) -> float:
    """|rho| of one set of features."""
    space = lanczos_space(features.shape[1])
    rows = rows.astype(np.int64)
    space.basis[0] = 0 if guess is None else guess
    guess_from(features, rows, space, 1e-3)
    top_eigenpair(features, rows, features.shape[1], space, EXACT)
    return abs(float(space.basis[0] @ phenotype))
