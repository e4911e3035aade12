"""From a graph, a trait table and references to the problem that is searched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from dgm.association.genotypes.packing import Genotypes
from dgm.association.mixed.traits import NO_TRAIT, MixedTrait, adjusted_samples
from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.core.types import GraphChoices, GraphLike, Location, TableLike
from dgm.gwas.loci import NO_GENE_NAME
from dgm.gwas.options import GwasOptions
from dgm.gwas.summary import Unit
from dgm.io.genomes.assemblies import Assemblies
from dgm.io.genomes.features import GeneSequences, read_gene_databases, read_references
from dgm.io.genomes.kinship import GivenKinship
from dgm.io.genomes.variants import Variants, read_variants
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
    kinship: GivenKinship
    reference: GeneSequences
    genes: GeneSequences
    unit: Unit
    #: From a VCF: the chromosome and the position of each node.
    sites: dict[str, tuple[str, int]] | None
    #: That of the run, which is an earlier one if the run is resumed.
    algorithm: int

    def identity(self) -> dict[str, object]:
        return {
            **self.genotypes.identity(),
            "phenotype": (self.samples, [(trait.name, trait.labels, trait.arrays()) for trait in self.traits]),
            **self.kinship.identity(),
            "reference": self.reference.identity(),
            "genes": self.genes.identity(),
        }


@dataclass(frozen=True)
class _StudySamples:
    """The samples of a study, with all that the tables say of them."""

    samples: list[str]
    traits: list[MixedTrait]
    kinship: GivenKinship


@dataclass(frozen=True)
class StudySources:
    """The inputs besides the genotypes, as `gwas` takes them."""

    phenotype: TableLike | None
    kinship: TableLike | None
    tree: Location | None
    references: Sequence[Location]
    genes: Sequence[Location]


class StudyReader:
    """Reads all that it can before a graph is built, so that a mistake shows at once.

    Args:
        sources: The tables and the references.
        options: They name the traits and the covariates.
        choices: How to read the graph.
        algorithm: That of the run, which is an earlier one if the run is resumed.
    """

    def __init__(self, sources: StudySources, options: GwasOptions, choices: GraphChoices, algorithm: int) -> None:
        self.notes = Notes(choices=choices)
        self._sources = sources
        self._options = options
        self._algorithm = algorithm
        self._phenotype = None if sources.phenotype is None else open_source(sources.phenotype, "phenotype", self.notes)
        self._reference = read_references(sources.references, self.notes)
        self._genes = read_gene_databases(sources.genes, self.notes)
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
        options = self._options
        if self._algorithm == 1 and options.threshold != "bonferroni":
            options = replace(options, threshold="bonferroni")
            self.notes.warn(
                "This run was begun by dgm 0.2.0, so it keeps that release's levels and --threshold bonferroni. "
                "--overwrite starts afresh."
            )
        unit = _unit_of(variants)
        if unit != "variant" and cohort.kinship.matrix is None and cohort.kinship.tree is None:
            self.notes.warn(
                f"The kinship comes from {carriers.label} alone. A table of genes misses the ancestry of the core "
                "genome, so the marker of a lineage can pass for a cause. Give a --tree of the core genome."
            )
        notes.include(self.notes.described_inputs(), self.notes.dropped, self.notes.warnings)
        return GwasProblem(
            options=options,
            genotypes=Genotypes.of(variants, cohort.samples),
            samples=cohort.samples,
            traits=cohort.traits,
            kinship=cohort.kinship,
            reference=self._reference,
            genes=self._genes,
            unit=unit,
            sites=carriers.sites,
            algorithm=self._algorithm,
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
        sources = self._sources
        covariates, given = adjusted_samples(table, columns, listed, options.covariate, sources.kinship, sources.tree)
        traits = [MixedTrait.of(table, column, options.case, covariates, self._algorithm) for column in columns]
        n_missing = {trait.name: int((~trait.has_value).sum()) for trait in traits}
        counts = ", ".join(f"{count:,} for {name}" for name, count in n_missing.items() if count)
        for name, count in n_missing.items():
            self.notes.drop(f"samples_without_{name}", count, f"Left out the samples without a value: {counts}.")
        return _StudySamples(covariates.samples, traits, given)


def _unit_of(variants: Variants) -> Unit:
    if variants.presence.sites:
        return "variant"
    if "annotation" in variants.details:
        return "gene"
    are_numbered = all(map(NO_GENE_NAME.fullmatch, variants.graph.names[:1000].to_pylist()))
    # Unitigs have numbers, sequences and edges. A table of genes may have any one of these.
    signs = [are_numbered, "sequence" in variants.details, variants.graph.n_edges > 0]
    return "variant" if sum(signs) >= 2 else "node"
