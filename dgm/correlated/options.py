"""The options of `correlated_subgraphs`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from dgm.core import checks
from dgm.core.checks import as_list
from dgm.core.errors import InputError
from dgm.core.options import Count, CountFromZero, NameSet, Options, Share, ShareBelowOne

SearchMethod = Literal["pagerank", "louvain", "hybrid"]
Pruning = Literal["threshold", "graph-nesting", "subgraph-nesting"]
NegativeWeights = Literal["abs", "drop"]
FREE_PERMUTATIONS = 999


def _axis(name: str, given: object, ends: str = "[]") -> tuple[float, ...]:
    return tuple(sorted({checks.number(name, value, 0, 1, ends=ends) for value in as_list(given) or [None]}))


def _tolerances(name: str, given: object) -> tuple[float | None, ...]:
    return (None,) if as_list(given) in ([], [None]) else _axis(name, given, "(]")


@dataclass(frozen=True)
class CorrelatedOptions(Options):
    method: SearchMethod = "pagerank"
    #: These four are the axes of the search's grid.
    teleport: Annotated[tuple[float, ...], partial(_axis, ends="(]")] = (0.04,)
    tolerance: Annotated[tuple[float | None, ...], _tolerances] = (None,)
    k_pagerank: Annotated[tuple[float, ...], _axis] = (0.1,)
    k_louvain: Annotated[tuple[float, ...], _axis] = (0.8,)
    min_size: Count = 2
    max_size: Count | None = None
    prune: Pruning | None = None
    max_jaccard: Share | None = None
    restarts: Count = 12
    top: Count = 20
    seed: CountFromZero = 0
    trait: str | None = None
    case: str | None = None
    start: NameSet = ()
    neighbours: Count = 10
    negative_weights: NegativeWeights | None = None
    impute: bool = False
    permutations: CountFromZero = 0
    holdout: ShareBelowOne = 0.0

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        is_free = given.get("method") in (None, "pagerank") and given.get("prune") is None
        return {"permutations": FREE_PERMUTATIONS} if is_free else {}

    def check(self) -> None:
        checks.whole_number("max_size", self.max_size or self.min_size, self.min_size)
        if self.method != "pagerank" and (self.start or self.prune not in (None, "threshold")):
            raise InputError(f"--start and nesting belong to --method pagerank; {self.method} chooses its own seeds.")

    @property
    def largest(self) -> int:
        return self.max_size or 2**62

    def allows(self, size: int) -> bool:
        return self.min_size <= size <= self.largest
