"""Weights as whole numbers, so that sums and comparisons are exact."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

#: Sums of the whole numbers stay below this, which leaves a 64-bit integer room for a few doublings.
MAX_TOTAL = 2**60


class Scaled(NamedTuple):
    """values[i] * unit is weight i."""

    values: np.ndarray
    unit: Fraction


def as_decimals(weights: np.ndarray, digits: int = 15) -> Scaled | None:
    """The decimals that the floats were read from, if at most `digits` digits each and one unit hold them all."""
    if (weights == np.rint(weights)).all():
        candidates = [0] if weights.max(initial=0) < 2**53 else []
    else:
        candidates = [places for places in range(1, 23) if weights.max() * 10.0**places < 10.0**digits]
    for places in candidates:
        power = 10.0**places
        if all((np.rint(some * power) / power == some).all() for some in (weights[:100], weights)):
            values = np.rint(weights * power).astype(np.int64)
            divisor = int(np.gcd.reduce(values)) or 1
            values //= divisor
            return Scaled(values, Fraction(divisor, 10**places)) if values.sum(dtype=float) < MAX_TOTAL else None
    return None


def as_rounded(weights: np.ndarray) -> tuple[Scaled, np.ndarray]:
    """The weights on the finest binary grid that fits, and how far each may be from what the user wrote."""
    largest = float(weights.max(initial=0)) or 1.0
    exponent = int(np.frexp(largest)[1] + np.frexp((weights / largest).sum())[1]) - MAX_TOTAL.bit_length() + 1
    values = np.rint(np.ldexp(weights, -exponent))
    errors = np.abs(np.ldexp(values, exponent) - weights) + weights * 2.0**-53
    return Scaled(values.astype(np.int64), Fraction(2) ** exponent), errors
