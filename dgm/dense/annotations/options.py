"""The options of `annotation_patterns`."""

from dataclasses import dataclass
from typing import Annotated

from dgm.core.checks import as_list
from dgm.core.errors import InputError
from dgm.core.options import CountFromZero, NameSet
from dgm.dense.options import RestrictionOptions

ANY_NAMESPACE = "any"


def _codes(_name: str, given: object) -> tuple[str, ...]:
    return tuple(sorted({code.strip().upper() for text in as_list(given) for code in str(text).split(",")} - {""}))


def _namespaces(_name: str, given: object) -> tuple[str, ...]:
    if len(names := as_list(given) or [None, None]) != 2:
        raise InputError("Give --namespaces for both sides or for neither.")
    return tuple(name or ANY_NAMESPACE for name in names)


@dataclass(frozen=True)
class AnnotationOptions(RestrictionOptions):
    namespaces: Annotated[tuple[str, ...], _namespaces] = (ANY_NAMESPACE, ANY_NAMESPACE)
    exclude: NameSet = ()
    evidence: Annotated[tuple[str, ...], _codes] = ()
    exclude_evidence: Annotated[tuple[str, ...], _codes] = ()
    information_content: bool = False
    permutations: CountFromZero = 0
    seed: CountFromZero = 0
