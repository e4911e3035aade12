"""The options of `gwas`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

from dgm.association.options import DEFAULT_BUDGET
from dgm.core.checks import as_list
from dgm.core.options import Count, NameSet, Options, ShareAboveZero
from dgm.core.types import MissingCalls, ThresholdRule


def _in_order(_name: str, given: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, as_list(given))))


@dataclass(frozen=True)
class GwasOptions(Options):
    before_it_was_added: ClassVar[Mapping[str, object]] = {"threshold": "bonferroni"}

    trait: Annotated[tuple[str, ...], _in_order] = ()
    case: str | None = None
    covariate: NameSet = ()
    missing: MissingCalls | None = None
    max_nodes: Count = 30
    max_signals: Count = 10
    alpha: ShareAboveZero = 0.05
    budget: Count = DEFAULT_BUDGET
    threshold: ThresholdRule = "weighted"
