"""A trait, its covariates and a given kinship, all on the same samples in the same order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgm.association.mixed.fitting import require_memory_for_models
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import Arrays
from dgm.core.types import Location, TableLike
from dgm.io.genomes.kinship import GivenKinship, read_given_kinship
from dgm.io.tables.covariates import Covariates, covariate_column, read_covariates
from dgm.io.tables.ordinal import TraitKind, read_ordinal
from dgm.io.tables.traits import SampleTable

NO_TRAIT = "The trait is missing: give --phenotype FILE, with a row for each sample."
#: Of the runs that use the mixed model. Those of algorithm 1 have coarser levels and one threshold, and still resume.
ALGORITHM = 2


@dataclass(frozen=True)
class MixedTrait:
    name: str
    kind: TraitKind
    #: What each level stands for, lowest first.
    labels: list[str]
    #: (samples,) From 0, or -1 for a sample without a value.
    levels: np.ndarray
    #: (samples, covariates)
    covariates: np.ndarray

    @classmethod
    def of(
        cls, traits: SampleTable, column: int, case: str | None, covariates: Covariates, algorithm: int = ALGORITHM
    ) -> "MixedTrait":
        """Read one trait as ordered levels.

        Args:
            traits: The table with a row for each sample.
            column: The trait's.
            case: The value to compare with all others, if the user named one.
            covariates: From `adjusted_samples`. Their samples are the study's.
            algorithm: That of the run, which is an earlier one if the run is resumed.
        """
        trait = read_ordinal(traits, column, case, covariates.samples, as_first_released=algorithm == 1)
        n_samples = len(trait.level_of)
        n_covariates = covariates.values.shape[1]
        if n_samples < n_covariates + len(trait.labels) + 3:
            raise InputError(
                f"The trait {quote(trait.name)} has {counted(n_samples, 'sample')}, which is too few for its "
                f"{len(trait.labels)} levels and {counted(n_covariates, 'covariate column')}."
            )
        levels = np.array([trait.level_of.get(sample, -1) for sample in covariates.samples])
        return cls(trait.name, trait.kind, trait.labels, levels, covariates.values)

    @property
    def has_value(self) -> np.ndarray:
        """(samples,) Booleans."""
        return self.levels >= 0

    def count_by_level(self, samples: np.ndarray) -> list[int]:
        """How many of the `samples`, a (samples,) mask, are at each level."""
        return list(np.bincount(self.levels[samples & self.has_value], minlength=len(self.labels)).tolist())

    def middle_cut(self) -> tuple[int, str]:
        """The first level of the upper class, and its name, for two classes that are as equal as they can be."""
        below = np.cumsum(self.count_by_level(self.has_value))
        cut = 1 + int(np.abs(below[:-1] - below[-1] / 2).argmin())
        return cut, self.labels[cut] if cut == len(self.labels) - 1 else f"{self.labels[cut]} and above"

    def arrays(self) -> Arrays:
        return {"levels": self.levels, "covariates": self.covariates}


def adjusted_samples(
    traits: SampleTable,
    columns: Sequence[int],
    samples: list[str],
    names: Sequence[str],
    kinship: TableLike | None,
    tree: Location | None = None,
) -> tuple[Covariates, GivenKinship]:
    """The covariates and any given kinship, on those of the samples that have both.

    Args:
        traits: The table with a row for each sample.
        columns: Those of the traits, which cannot also be covariates.
        samples: The samples that could be used, in the study's order.
        names: The covariates, as the user wrote them.
        kinship: The user's matrix of similarities or distances, or a tree.
        tree: The user's Newick file.
    """
    require_memory_for_models(len(samples), len(columns))
    if clashing := [name for name in names if covariate_column(traits, name)[0] in columns]:
        raise InputError(f"{examples(clashing)} cannot be both a trait and a --covariate.")
    samples, given = read_given_kinship(kinship, tree, samples, traits.notes)
    covariates = read_covariates(traits, names, samples)
    return covariates, given.among(np.flatnonzero(np.isin(samples, covariates.samples)))
