"""The options of `correlated_subgraphs`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, get_args

from dgm.core import checks
from dgm.core.checks import as_list
from dgm.core.errors import InputError
from dgm.core.options import Count, CountFromZero, NameSet, NotNegative, Options, Share, ShareBelowOne
from dgm.io.tables.duplicates import Duplicates

SearchMethod = Literal["pagerank", "louvain", "hybrid"]
Pruning = Literal["threshold", "graph-nesting", "subgraph-nesting"]
NegativeWeights = Literal["abs", "drop"]
Transform = Literal["log-cpm", "log2", "rank"]
Thinning = Literal["auto", "always", "never"]
FREE_PERMUTATIONS = 999


def _axis(name: str, given: object, ends: str = "[]") -> tuple[float, ...]:
    return tuple(sorted({checks.number(name, value, 0, 1, ends=ends) for value in as_list(given) or [None]}))


def _tolerances(name: str, given: object) -> tuple[float | None, ...]:
    return (None,) if as_list(given) in ([], [None]) else _axis(name, given, "(]")


def _transforms(name: str, given: object) -> str | dict[str, str] | None:
    """One transform for every layer, or a transform by layer, in which the empty name stands for the rest."""
    parts = (str(value).rpartition("=") for value in checks.as_list(given))
    pairs = list(given.items()) if isinstance(given, Mapping) else [(layer, kind) for layer, _, kind in parts]
    by_layer = {str(layer): checks.choice(name, kind, get_args(Transform)) for layer, kind in pairs}
    if len(by_layer) < len(set(pairs)):
        raise InputError("--transform takes one value for a layer. For several layers, write --transform LAYER=NAME.")
    return dict(sorted(by_layer.items())) if by_layer.keys() - {""} else by_layer.get("")


@dataclass(frozen=True)
class CorrelatedOptions(Options):
    #: It only keeps dgm from choosing `max_size` and `tolerance`, and those tell two runs apart.
    may_change: ClassVar[tuple[str, ...]] = ("full_sweep",)

    method: SearchMethod = "pagerank"
    #: These four are the axes of the search's grid.
    teleport: Annotated[tuple[float, ...], _axis] = (0.04,)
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
    transform: Annotated[str | dict[str, str] | None, _transforms] = None
    min_count: NotNegative = 10.0
    thin: Thinning = "auto"
    top_variable: Count | None = None
    covariate: NameSet = ()
    categorical: bool = False
    duplicates: Duplicates | None = None
    anndata_layer: str | None = None
    full_sweep: bool = False

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        is_free = given.get("method") in (None, "pagerank") and given.get("prune") is None
        return {"permutations": FREE_PERMUTATIONS} if is_free else {}

    def check(self) -> None:
        checks.whole_number("max_size", self.max_size or self.min_size, self.min_size)
        if self.method != "pagerank" and (self.start or self.prune not in (None, "threshold")):
            raise InputError(f"--start and nesting belong to --method pagerank; {self.method} chooses its own seeds.")
        if self.categorical and self.case is not None:
            raise InputError("--case tests one class against the rest, and --categorical tests all. Give one of them.")
        kinds = self.transform.values() if isinstance(self.transform, dict) else [self.transform]
        if "log-cpm" not in kinds and (self.thin == "always" or self.min_count != CorrelatedOptions.min_count):
            raise InputError("--thin and --min-count belong to --transform log-cpm.")
        if self.full_sweep and (self.max_size or self.tolerance != (None,)):
            raise InputError("--full-sweep means no --max-size and no --tolerance. Leave out one or the other.")

    def transform_of(self, layer: str) -> str | None:
        return self.transform.get(layer, self.transform.get("")) if isinstance(self.transform, dict) else self.transform

    @property
    def largest(self) -> int:
        return self.max_size or 2**62

    def allows(self, size: int) -> bool:
        return self.min_size <= size <= self.largest
