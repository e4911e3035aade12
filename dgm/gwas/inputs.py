"""From a graph, a trait table and references to the problem that is searched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.core.types import GraphChoices, GraphLike, Location, TableLike
from dgm.gwas.options import GwasOptions
from dgm.io.genomes.assemblies import Assemblies
from dgm.io.genomes.features import GeneSequences, read_gene_databases, read_references
from dgm.io.genomes.variants import read_variants
from dgm.io.tables.covariates import covariate_column
from dgm.io.tables.table import TableSource, open_source
from dgm.io.tables.traits import SampleTable, read_sample_table, read_trait_rows
from dgm.runtime.method import Problem
from dgm.significant.inputs import NO_TRAIT
from dgm.significant.mixed import MixedTrait, adjusted_samples
from dgm.significant.packing import Genotypes


@dataclass(frozen=True)
class GwasProblem(Problem[GwasOptions]):
    #: On the samples that the trait table lists, whether or not they have each trait.
    genotypes: Genotypes
    samples: list[str]
    traits: list[MixedTrait]
    #: The user's, if there is one.
    kinship: np.ndarray | None
    reference: GeneSequences
    genes: GeneSequences

    def identity(self) -> dict[str, object]:
        return {
            **self.genotypes.identity(),
            "phenotype": (self.samples, [(trait.name, trait.labels, trait.arrays()) for trait in self.traits]),
            "kinship": self.kinship,
            "reference": repr(self.reference),
            "genes": repr(self.genes),
        }


@dataclass(frozen=True)
class _StudySamples:
    """The samples of a study, with all that the tables say of them."""

    samples: list[str]
    traits: list[MixedTrait]
    kinship: np.ndarray | None


class StudyReader:
    """Reads all that it can before a graph is built, so that a mistake shows at once."""

    def __init__(
        self,
        phenotype: TableLike | None,
        kinship: TableLike | None,
        references: Sequence[Location],
        genes: Sequence[Location],
        options: GwasOptions,
        choices: GraphChoices,
    ) -> None:
        self.notes = Notes(choices=choices)
        self._options = options
        self._kinship = kinship
        self._phenotype = None if phenotype is None else open_source(phenotype, "phenotype", self.notes)
        self._reference = read_references(references, self.notes)
        self._genes = read_gene_databases(genes, self.notes)
        self._cohort: _StudySamples | None = None

    def check(self, assemblies: Assemblies) -> None:
        if self._phenotype is None:
            raise InputError(NO_TRAIT)
        if not assemblies.tars:
            self._cohort = self._join(self._phenotype, [each.sample for each in assemblies.files], "the assemblies")
            return
        # The samples of a tar archive are not known until it is read.
        rows = read_trait_rows(self._phenotype, "phenotype", Notes(quiet=True))
        for name in self._options.trait:
            rows.require(name, "--trait")
        for name in self._options.covariate:
            covariate_column(SampleTable(rows, 0, self.notes), name)

    def read_problem(
        self, graph: GraphLike | None, presence: TableLike | None, nodes: TableLike | None, notes: Notes
    ) -> GwasProblem:
        self.notes.scheduler = notes.scheduler
        variants = read_variants(graph, presence, nodes, self.notes, missing=self._options.missing)
        if (self._reference.sequences or self._genes.sequences) and "sequence" not in variants.details:
            raise InputError(
                "--reference and --genes need the nodes' sequences. Give assemblies, a GFA file, or --nodes with a "
                "FASTA file."
            )
        owner = variants.presence
        phenotype = variants.phenotype if self._phenotype is None else self._phenotype
        if phenotype is None:
            raise InputError(NO_TRAIT)
        cohort = self._cohort or self._join(phenotype, owner.samples, owner.label, owner.nodes)
        notes.include(self.notes.described_inputs(), self.notes.dropped, self.notes.warnings)
        genotypes = Genotypes.of(variants, cohort.samples)
        names = (self._reference, self._genes)
        return GwasProblem(self._options, genotypes, cohort.samples, cohort.traits, cohort.kinship, *names)

    def _join(
        self, phenotype: TableSource, known: list[str], owner: str, nodes: pa.Array | None = None
    ) -> _StudySamples:
        options = self._options
        table = read_sample_table(phenotype, "phenotype", self.notes, known, owner, nodes)
        besides = [covariate_column(table, name)[0] for name in options.covariate]
        columns = list(dict.fromkeys(table.trait_column(name, besides=besides) for name in options.trait or [None]))
        listed = table.shared(known, owner, dict.fromkeys(table.table.column(table.name_column).to_pylist()))
        covariates, similarity = adjusted_samples(table, columns, listed, options.covariate, self._kinship)
        traits = [MixedTrait.of(table, column, options.case, covariates) for column in columns]
        blanks = {trait.name: int((trait.levels < 0).sum()) for trait in traits}
        counts = ", ".join(f"{count:,} for {name}" for name, count in blanks.items() if count)
        for name, count in blanks.items():
            self.notes.drop(f"samples_without_{name}", count, f"Left out the samples without a value: {counts}.")
        return _StudySamples(covariates.samples, traits, similarity)
