"""The options of `significant_subgraphs`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from dgm.association.options import DEFAULT_BUDGET, Test, allowed_exceedances
from dgm.core.checks import as_list
from dgm.core.errors import InputError
from dgm.core.options import Count, CountFromZero, NameSet, Options, ShareAboveZero
from dgm.core.types import MissingCalls, TableLike
from dgm.io.storage import is_location, redact


def _described(_name: str, given: object) -> str | tuple[str, ...]:
    texts = tuple(redact(source) if is_location(source) else "in memory" for source in strata_sources(given))
    return texts[0] if len(texts) == 1 else texts


def strata_sources(given: object) -> list[TableLike]:
    """A Series is one source, and so are the parts of a table. Any other list or tuple holds several."""
    from dgm.io.tables.parquet_parts import are_parts_of_one

    if isinstance(given, list | tuple) and not are_parts_of_one(given):
        return list(given)
    return [] if given is None else [given]


@dataclass(frozen=True)
class SignificantOptions(Options):
    # The strata count by what is read, however their source is spelled.
    may_change = ("budget", "top", "strata")

    trait: str | None = None
    case: str | None = None
    strata: Annotated[str | tuple[str, ...], _described] | None = None
    populations: Count | None = None
    test: Test = "fisher"
    alpha: ShareAboveZero = 0.05
    max_nodes: Count | None = None
    max_bp: Count | None = None
    max_levels: Count | None = None
    budget: Count = DEFAULT_BUDGET
    permutations: CountFromZero = 0
    conjunction: bool = False
    maximal: bool = False
    top: Count = 10_000
    seed: CountFromZero = 0
    covariate: NameSet = ()
    all_nodes: bool = False
    missing: MissingCalls | None = None

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        if as_list(given.get("covariate")) or given.get("kinship") is not None:
            return {"test": "mixed"}
        if strata_sources(given.get("strata")) or given.get("populations"):
            # Permutations give the chi-square statistic its true law.
            return {"test": "cmh" if given.get("permutations") else "exact-cmh"}
        return {}

    def check(self) -> None:
        if self.test == "mixed" and (self.strata or self.populations):
            raise InputError(
                "The mixed test allows for lineages by kinship, and takes groups as --covariate, not as strata."
            )
        if self.test == "mixed" and self.permutations:
            raise InputError("Related samples cannot be permuted, so --permutations does not go with the mixed test.")
        if self.covariate and self.test != "mixed":
            raise InputError(f"--covariate needs --test mixed. For {self.test}, give a column of groups as --strata.")
        if self.strata and self.populations:
            raise InputError("Give --strata or --populations, not both: each defines the strata.")
        if self.test == "fisher" and (self.strata or self.populations):
            raise InputError(
                "Fisher's test cannot use strata. Use --test exact-cmh or --test cmh, or leave the strata out."
            )
        if self.permutations and allowed_exceedances(self.alpha, self.permutations) < 0:
            raise InputError(
                f"--permutations {self.permutations} is too few for --alpha {self.alpha:g}, which needs at least "
                f"{1 / self.alpha - 1:,.0f}. Give more, or leave it out for Tarone's threshold."
            )
