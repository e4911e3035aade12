"""The options of `annotation_patterns`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from dgm.core.checks import as_list, whole_number
from dgm.core.errors import InputError
from dgm.core.options import CountFromZero, NameSet, Share
from dgm.dense.options import RestrictionOptions

ANY_NAMESPACE = "any"
PairWeight = Literal["count", "enrichment"]
PROPAGATE_WITH_ENRICHMENT = 0.05


def _codes(_name: str, given: object) -> tuple[str, ...]:
    return tuple(sorted({code.strip().upper() for text in as_list(given) for code in str(text).split(",")} - {""}))


def _namespaces(_name: str, given: object) -> tuple[str, ...]:
    if len(names := as_list(given) or [None, None]) != 2:
        raise InputError("Give --namespaces for both sides or for neither.")
    return tuple(name or ANY_NAMESPACE for name in names)


def _sizes(name: str, given: object) -> tuple[int, ...]:
    return tuple(sorted({whole_number(name, size) for size in as_list(given)}))


@dataclass(frozen=True)
class AnnotationOptions(RestrictionOptions):
    namespaces: Annotated[tuple[str, ...], _namespaces] = (ANY_NAMESPACE, ANY_NAMESPACE)
    exclude: NameSet = ()
    evidence: Annotated[tuple[str, ...], _codes] = ()
    exclude_evidence: Annotated[tuple[str, ...], _codes] = ()
    information_content: bool = False
    permutations: CountFromZero = 0
    seed: CountFromZero = 0
    weight: PairWeight = "count"
    propagate: Share = 0.0
    random_control: CountFromZero = 0
    sweep: Annotated[tuple[int, ...], _sizes] = ()

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        is_enrichment = given.get("weight") == "enrichment"
        return {**super().implied(given), "propagate": PROPAGATE_WITH_ENRICHMENT if is_enrichment else cls.propagate}
