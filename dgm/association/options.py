"""What the options of `significant` and `gwas` share. `--help` reads it, so it imports no large library."""

import math
from typing import Literal

Test = Literal["fisher", "cmh", "exact-cmh", "mixed"]
#: In units of work, as `enumeration.expand` counts it.
DEFAULT_BUDGET = 10_000_000_000


def allowed_exceedances(alpha: float, permutations: int) -> int:
    """The largest r with (1 + r)/(1 + `permutations`) ≤ `alpha`; negative if there are too few permutations."""
    return min(math.floor(alpha * (permutations + 1) + 1e-9), permutations) - 1
