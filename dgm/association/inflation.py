"""Whether the p-values of single nodes are too small as a whole, as they are under population structure.

The inflation factor is that of Devlin and Roeder (1999), Genomic control for association studies, Biometrics 55:997.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

#: Above this inflation factor, a run warns of population structure.
INFLATION_LIMIT = 1.25
_QQ_POINTS = 300
#: With fewer common variants than this, their median says little about inflation.
_LEAST_VARIANTS = 30


@dataclass(frozen=True)
class Quantiles:
    """A thinned QQ plot of single nodes, in −log10 p."""

    expected: list[float]
    observed: list[float]
    n_patterns: int
    inflation: float | None

    @classmethod
    def of(cls, log_p: np.ndarray, statistics: np.ndarray) -> "Quantiles":
        """From the ln p-values, `log_p` (n,), and the chi-square `statistics` (n,) of common patterns."""
        count = len(log_p)
        ranks = np.unique(np.geomspace(1, count, _QQ_POINTS).round().astype(int)) if count else np.zeros(0, int)
        return cls(
            expected=(-np.log10((ranks - 0.5) / max(1, count))).tolist(),
            observed=(-np.sort(log_p)[ranks - 1] / math.log(10)).tolist(),
            n_patterns=count,
            inflation=float(np.median(statistics) / special.chdtri(1, 0.5)) if count >= _LEAST_VARIANTS else None,
        )

    @property
    def is_inflated(self) -> bool:
        return self.inflation is not None and self.inflation > INFLATION_LIMIT
