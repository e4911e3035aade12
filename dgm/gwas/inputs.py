"""From a graph, a trait table and references to the problem that is searched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.association.genotypes.packing import Genotypes
from dgm.association.mixed.traits import NO_TRAIT, MixedTrait, adjusted_samples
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


@dataclass(frozen=True)
class GwasProblem(Problem[GwasOptions]):
    #: On the samples that the trait table lists, whether or not they have each trait.
    genotypes: Genotypes
    samples: list[str]
    traits: list[MixedTrait]
    #: (samples, samples) The user's, if there is one.
    kinship: np.ndarray | None
    reference: GeneSequences
    genes: GeneSequences

    def identity(self) -> dict[str, object]:
        return {
            **self.genotypes.identity(),
            "phenotype": (self.samples, [(trait.name, trait.labels, trait.arrays()) for trait in self.traits]),
            "kinship": self.kinship,
            "reference": self.reference.identity(),
            "genes": self.genes.identity(),
        }


@dataclass(frozen=True)
class _StudySamples:
    """The samples of a study, with all that the tables say of them."""

    samples: list[str]
    traits: list[MixedTrait]
    kinship: np.ndarray | None


class StudyReader:
    """Reads all that it can before a graph is built, so that a mistake shows at once.

    Args:
        phenotype: The table with a row for each sample.
        kinship: The user's matrix of similarities.
        references: The files of annotated genomes.
        genes: The files of known genes.
        options: They name the traits and the covariates.
        choices: How to read the graph.
    """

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
        """Refuse now what would be refused once the graph of these `assemblies` was built."""
        if self._phenotype is None:
            raise InputError(NO_TRAIT)
        if not assemblies.tars:
            self._cohort = self._join(self._phenotype, [file.sample for file in assemblies.files], "the assemblies")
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
        """Read the genotypes, and join them to the traits.

        Args:
            graph: As `gwas` takes it, or the folder of a pangenome that was just built.
            presence: Who carries each node, if the graph does not say.
            nodes: The nodes' sequences, if the graph lacks them.
            notes: The run's, which get all that was read so far.
        """
        self.notes.scheduler = notes.scheduler
        variants = read_variants(graph, presence, nodes, self.notes, missing=self._options.missing)
        if (self._reference.sequences or self._genes.sequences) and "sequence" not in variants.details:
            raise InputError(
                "--reference and --genes need the nodes' sequences. Give assemblies, a GFA file, or --nodes with a "
                "FASTA file."
            )
        carriers = variants.presence
        phenotype = variants.phenotype if self._phenotype is None else self._phenotype
        if phenotype is None:
            raise InputError(NO_TRAIT)
        cohort = self._cohort or self._join(phenotype, carriers.samples, carriers.label, carriers.nodes)
        notes.include(self.notes.described_inputs(), self.notes.dropped, self.notes.warnings)
        return GwasProblem(
            options=self._options,
            genotypes=Genotypes.of(variants, cohort.samples),
            samples=cohort.samples,
            traits=cohort.traits,
            kinship=cohort.kinship,
            reference=self._reference,
            genes=self._genes,
        )

    def _join(
        self, phenotype: TableSource, genotyped: list[str], source_name: str, nodes: pa.Array | None = None
    ) -> _StudySamples:
        """The traits of the `genotyped` samples. Messages call their genotypes `source_name`."""
        options = self._options
        table = read_sample_table(phenotype, "phenotype", self.notes, genotyped, source_name, nodes)
        covariate_columns = [covariate_column(table, name)[0] for name in options.covariate]
        columns = list(
            dict.fromkeys(table.trait_column(name, besides=covariate_columns) for name in options.trait or [None])
        )
        listed = table.shared(genotyped, source_name, dict.fromkeys(table.table.column(table.name_column).to_pylist()))
        covariates, similarity = adjusted_samples(table, columns, listed, options.covariate, self._kinship)
        traits = [MixedTrait.of(table, column, options.case, covariates) for column in columns]
        n_missing = {trait.name: int((~trait.has_value).sum()) for trait in traits}
        counts = ", ".join(f"{count:,} for {name}" for name, count in n_missing.items() if count)
        for name, count in n_missing.items():
            self.notes.drop(f"samples_without_{name}", count, f"Left out the samples without a value: {counts}.")
        return _StudySamples(covariates.samples, traits, similarity)
