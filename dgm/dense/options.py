"""The options of `densest_subgraphs`, most of which `annotation_patterns` has too."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from dgm.core import checks
from dgm.core.errors import InputError, counted
from dgm.core.options import Count, NameSet, NotNegative, Options

DistanceMethod = Literal["exact", "half-radius", "full-radius"]
#: For each search, the largest distance on each side. None is no limit.
Distances = tuple[tuple[int | None, ...], ...]
DistancesLike = float | Sequence[float | None] | Sequence[Sequence[float | None]]
TOP_WITH_EPSILON = 100
TOP_WITH_DISJOINT = 10


@dataclass(frozen=True)
class RestrictionOptions(Options):
    max_distance: Annotated[Distances, lambda _name, searches: tuple(map(tuple, searches))] = ()
    include: NameSet = ()
    method: DistanceMethod = "exact"
    epsilon: NotNegative | None = None
    disjoint: bool = False
    top: Count = 1
    budget: Count = 5_000_000_000

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        if given.get("disjoint"):
            return {"top": TOP_WITH_DISJOINT}
        return {} if given.get("epsilon") is None else {"top": TOP_WITH_EPSILON}

    def check(self) -> None:
        if self.epsilon is not None and self.disjoint:
            raise InputError(
                "Give --epsilon or --disjoint, not both: one lists near copies, and the other avoids them."
            )
        if self.method != "exact" and not self.max_distance:
            raise InputError(
                f"--method {self.method} is a heuristic for the distance restriction, and needs --max-distance."
            )


@dataclass(frozen=True)
class DenseOptions(RestrictionOptions):
    unweighted: bool = False
    hyperedges: bool = False


def distances(given: DistancesLike | None, n_sides: int) -> Distances:
    values = checks.as_list(given)
    is_nested = any(isinstance(value, Iterable) and not isinstance(value, str) for value in values)
    searches = [checks.as_list(value) for value in values] if is_nested or n_sides == 1 or not values else [values]
    if any(len(limits) != n_sides for limits in searches):
        raise InputError(
            f"--max-distance needs {counted(n_sides, 'value')} for each search, one for each metric or side."
        )
    checked = [
        tuple(None if limit in (None, math.inf) else checks.whole_number("max_distance", limit, 0) for limit in limits)
        for limits in searches
    ]
    return tuple(dict.fromkeys(checked))
