"""Simulated data with a planted answer, to try a method on or to test a pipeline with.

Each function returns a record whose `planted` is the answer. The same arguments give the same data in one release of
dgm and of numpy.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import TypeVar

import networkx as nx
import pandas as pd

from dgm.cliques.simulate import tf_like
from dgm.core import checks
from dgm.core.errors import InputError
from dgm.correlated.simulate import modular_omics
from dgm.dense.simulate import write_annotations
from dgm.match.simulate import database, decoy, perturbed
from dgm.pangenome.simulate import write_assemblies
from dgm.significant.simulate import pangenome

__all__ = ["annotations", "cliques", "genomes", "omics", "pathways", "variants"]

_Number = TypeVar("_Number", int, float)


@dataclass(frozen=True)
class GenomeData:
    """Files for `dgm.gwas` and `dgm.build_pangenome`.

    Attributes:
        assemblies: A folder with a FASTA file for each sample.
        phenotype: A table with the columns sample, phenotype (0 or 1) and population.
        reference: The reference's FASTA and GFF3 files.
        planted: The name of the gene with the cause.
        carriers: The samples that have the cause.
    """

    assemblies: Path
    phenotype: Path
    reference: list[Path]
    planted: str
    carriers: set[str]


@dataclass(frozen=True)
class VariantData:
    """Tables for `dgm.significant_subgraphs`.

    Attributes:
        graph: Edges, with the columns source and target.
        presence: Nodes in rows and samples in columns.
        phenotype: Samples in rows, with the columns phenotype (0 or 1) and population.
        planted: The nodes of the causal gene.
    """

    graph: pd.DataFrame
    presence: pd.DataFrame
    phenotype: pd.DataFrame
    planted: set[str]


@dataclass(frozen=True)
class AnnotationData:
    """Files for `dgm.annotation_patterns`.

    Attributes:
        left: A table of genes and their processes.
        right: A table of genes and their parts of the anatomy.
        ontology: An OBO file with both kinds of term.
        genes: A list of 30 genes, of which 15 have the pattern.
        planted: The pattern's terms: a parent and its three children on each side.
        hidden: The (gene, term) annotations that were taken out of the pattern.
    """

    left: Path
    right: Path
    ontology: Path
    genes: Path
    planted: set[str]
    hidden: set[tuple[str, str]]


@dataclass(frozen=True)
class OmicsData:
    """Tables for `dgm.correlated_subgraphs`.

    Attributes:
        graph: Edges, with the columns source, target and weight.
        omics: Samples in rows and features in columns.
        phenotype: A quantity for each sample.
        planted: The features of the module that the phenotype follows.
    """

    graph: pd.DataFrame
    omics: pd.DataFrame
    phenotype: pd.Series
    planted: set[str]


@dataclass(frozen=True)
class CliqueData:
    """A network for `dgm.clique_decomposition` and `dgm.densest_subgraphs`.

    Attributes:
        graph: Edges, with the columns source, target and weight.
        planted: Each clique's nodes, with its weight.
    """

    graph: pd.DataFrame
    planted: dict[frozenset[str], float]


@dataclass(frozen=True)
class PathwayData:
    """Graphs for `dgm.build_index` and `dgm.match_subgraphs`. Each node has a `label`.

    Attributes:
        graphs: The pathways by name, and a "decoy" that has the planted one's labels on shuffled edges.
        query: A damaged copy of the planted pathway.
        planted: That pathway's name.
    """

    graphs: dict[str, nx.Graph]
    query: nx.Graph
    planted: str


def genomes(folder: str | PathLike[str], *, n_samples: int = 200, seed: int = 0) -> GenomeData:
    """Write assemblies of a clonal species with 24 genes, and a trait that a substitution in one gene causes.

    The cause arises in each of eight lineages. They differ in how common the trait is, so their markers go with it too.

    Args:
        folder: A local folder that is new or empty.
        n_samples: At least 8.
        seed: Of all random choices.

    Raises:
        InputError: An argument is out of range, or the folder holds files or cannot be written.

    Examples:
        >>> from dgm import simulate
        >>> data = simulate.genomes("study", n_samples=16)
        >>> data.planted, len(list(data.assemblies.iterdir()))
        ('resA', 16)
    """
    n_samples = _count("n_samples", n_samples, 8)
    seed = _count("seed", seed, 0)
    with _empty_folder(folder) as root:
        study = write_assemblies(root, n_samples, seed)
    reference = [study.reference, study.annotation]
    return GenomeData(study.assemblies, study.phenotype, reference, study.gene, set(study.carriers))


def variants(*, n_samples: int = 300, n_nodes: int = 6000, odds_ratio: float = 20.0, seed: int = 0) -> VariantData:
    """A graph of variants in four clonal populations, and a trait that one accessory gene causes.

    The gene comes in six versions that share no node, so no single node shows its whole effect. The populations differ
    in how common the trait is.

    Args:
        n_samples: At least 8.
        n_nodes: About this many, and at least 100.
        odds_ratio: Of the trait, for a carrier of any version. With 1, nothing is planted.
        seed: Of all random choices.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> from dgm import simulate
        >>> data = simulate.variants(n_samples=50, n_nodes=300)
        >>> data.presence.shape, len(data.planted)
        ((300, 50), 18)
    """
    study = pangenome(
        _count("n_samples", n_samples, 8),
        _count("n_nodes", n_nodes, 100),
        odds_ratio=_checked(checks.number, "odds_ratio", odds_ratio, ends="()"),
        confounding=1,
        seed=_count("seed", seed, 0),
    )
    edges, presence, phenotype = (table.to_pandas() for table in study.tables())
    return VariantData(
        "n" + edges.astype(str),
        presence.set_index("n" + presence.pop("node").astype(str)),
        phenotype.set_index("sample"),
        {f"n{node}" for node in study.causal},
    )


def annotations(folder: str | PathLike[str], *, n_genes: int = 400, seed: int = 0) -> AnnotationData:
    """Write two ontologies of 300 terms, random annotations, and a list in which 15 genes share close terms.

    Args:
        folder: A local folder that is new or empty.
        n_genes: The annotated genes: at least 30.
        seed: Of all random choices.

    Raises:
        InputError: An argument is out of range, or the folder holds files or cannot be written.

    Examples:
        >>> from dgm import simulate
        >>> data = simulate.annotations("terms")
        >>> data.ontology.name, len(data.planted)
        ('ontology.obo', 8)
    """
    n_genes = _count("n_genes", n_genes, 30)
    seed = _count("seed", seed, 0)
    with _empty_folder(folder) as root:
        data = write_annotations(root, n_genes, seed=seed)
    return AnnotationData(data.left, data.right, data.ontology, data.genes, data.terms, data.hidden)


def omics(*, n_features: int = 300, n_samples: int = 150, effect: float = 0.8, seed: int = 0) -> OmicsData:
    """Transcripts and proteins in modules of 20, their network, and a phenotype that follows one module.

    Args:
        n_features: At least 20.
        n_samples: At least 8.
        effect: The correlation of the phenotype with that module's hidden factor. With 0, nothing is planted.
        seed: Of all random choices.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> from dgm import simulate
        >>> data = simulate.omics(n_features=100, n_samples=60)
        >>> data.omics.shape, len(data.planted)
        ((60, 100), 20)
    """
    data = modular_omics(
        _count("n_features", n_features, 20),
        _count("n_samples", n_samples, 8),
        effect=_checked(checks.number, "effect", effect, low=-1, high=1),
        seed=_count("seed", seed, 0),
    )
    return OmicsData(data.network, data.omics, data.phenotype, data.planted if effect else set())


def cliques(*, k: int = 8, noise: float = 0.0, seed: int = 0) -> CliqueData:
    """A network that is the sum of weighted cliques, like the targets of transcription factors.

    Args:
        k: The number of cliques. Most are small, and their weights are whole numbers up to 16.
        noise: The standard deviation of each edge's weight, as a share of that weight: at most 0.1.
        seed: Of all random choices.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> from dgm import simulate
        >>> data = simulate.cliques(k=3)
        >>> list(data.graph.columns), len(data.planted)
        (['source', 'target', 'weight'], 3)
    """
    noise = _checked(checks.number, "noise", noise, high=0.1)
    seed = _count("seed", seed, 0)
    data = tf_like(_count("k", k, 1), seed=seed)
    planted: dict[frozenset[str], float] = {}
    for nodes, weight in zip(map(frozenset, data.cliques), data.weights, strict=True):
        planted[nodes] = planted.get(nodes, 0.0) + weight
    return CliqueData(data.edges(noise, seed), planted)


def pathways(*, n_graphs: int = 60, rewired: float = 0.1, seed: int = 0) -> PathwayData:
    """Pathways of 15 to 40 genes, and a query that is one of them without a tenth of its nodes.

    Args:
        n_graphs: The number of pathways, besides the decoy.
        rewired: The share of the query's edges that have one end moved to a random node.
        seed: Of all random choices.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> from dgm import simulate
        >>> data = simulate.pathways(n_graphs=2)
        >>> list(data.graphs), data.planted
        (['pathway00000', 'pathway00001', 'decoy'], 'pathway00000')
    """
    rewired = _checked(checks.number, "rewired", rewired, high=1)
    seed = _count("seed", seed, 0)
    graphs = database(_count("n_graphs", n_graphs, 1), n_labels=150, seed=seed)
    name, source = next(iter(graphs.items()))
    return PathwayData({**graphs, "decoy": decoy(source, seed)}, perturbed(source, rewired, 0.1, seed), name)


def _checked(check: Callable[..., _Number], name: str, value: object, **limits: object) -> _Number:
    """These arguments are no command's flags, so the message names the keyword."""
    try:
        return check(name, value, **limits)
    except InputError as error:
        raise InputError(str(error).replace(checks.flag(name), name, 1)) from None


def _count(name: str, value: object, minimum: int) -> int:
    return _checked(checks.whole_number, name, value, minimum=minimum)


@contextmanager
def _empty_folder(folder: object) -> Iterator[Path]:
    """The files have common names, such as phenotype.tsv, and must never replace a user's own."""
    if not isinstance(folder, str | PathLike) or "://" in fspath(folder):
        raise InputError("folder must be the path of a local folder, as a str or a Path.")
    root = Path(folder).expanduser()
    try:
        root.mkdir(parents=True, exist_ok=True)
        if any(root.iterdir()):
            raise InputError(f"{root} is not empty. Give a new folder for the simulated files.")
        yield root
    except OSError as error:
        raise InputError(f"Cannot write to the folder {root}: {error.strerror}.") from None
