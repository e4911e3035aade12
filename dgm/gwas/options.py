"""The options of `gwas`."""

from dataclasses import dataclass
from typing import Annotated

from dgm.association.options import DEFAULT_BUDGET
from dgm.core.checks import as_list
from dgm.core.options import Count, NameSet, Options, ShareAboveZero
from dgm.core.types import MissingCalls


def _in_order(_name: str, given: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, as_list(given))))


@dataclass(frozen=True)
class GwasOptions(Options):
    trait: Annotated[tuple[str, ...], _in_order] = ()
    case: str | None = None
    covariate: NameSet = ()
    missing: MissingCalls | None = None
    max_nodes: Count = 30
    max_signals: Count = 10
    alpha: ShareAboveZero = 0.05
    budget: Count = DEFAULT_BUDGET
