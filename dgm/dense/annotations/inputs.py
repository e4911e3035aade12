"""From ontologies, annotations and a gene list to the problem that is searched."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.core.types import Location, TableLike
from dgm.dense.algorithms.weighted import WeightedHypergraph
from dgm.dense.annotations.corpus import SIDES, WEIGHT_STEPS, Corpus, Hierarchy, read_corpus
from dgm.dense.annotations.options import AnnotationOptions
from dgm.dense.inputs import DenseProblem, with_included
from dgm.io.annotations.ontology import read_ontologies
from dgm.io.annotations.read import read_gene_list
from dgm.io.tables.names import likely_cause, no_shared_names


@dataclass(frozen=True)
class AnnotationProblem(DenseProblem):
    options: AnnotationOptions
    hierarchy: Hierarchy
    corpus: Corpus
    #: The corpus's genes × all live terms.
    all_terms: sparse.csr_array
    #: The listed genes' rows in the corpus, and the names that it lacks.
    genes: np.ndarray
    genes_not_found: list[str]
    included: np.ndarray

    def identity(self) -> dict[str, object]:
        corpus = self.corpus
        # Sorted, since scipy leaves the order within a row open.
        annotations = (
            corpus.genes,
            corpus.annotated.indptr.astype(int),
            corpus.annotated.sorted_indices().indices.astype(int),
        )
        return {"annotations": (self.names, annotations), "genes": self.genes, **super().identity()}


def read_problem(
    sides: Sequence[TableLike],
    ontologies: Sequence[Location],
    genes: TableLike | Iterable[str] | None,
    options: AnnotationOptions,
    notes: Notes,
) -> AnnotationProblem:
    hierarchy = Hierarchy.of(read_ontologies(ontologies, notes))
    corpus, spellings, all_terms = read_corpus(sides, hierarchy, options, notes)
    chosen, lacking = np.arange(len(corpus.genes)), list[str]()
    if genes is not None:
        chosen, lacking = _choose_genes(read_gene_list(genes, notes), corpus, spellings, notes)
    names = _node_names(corpus, hierarchy)
    included = np.array([_included_node(term, corpus, hierarchy, chosen) for term in options.include], np.int64)
    graph, metric = corpus.graph(chosen, included)
    unit = Fraction(1, WEIGHT_STEPS if options.information_content else 1)
    weighted = WeightedHypergraph(with_included(graph, included, names, metric, options), node_unit=unit)
    prefixes = [f"{side}_" for side in SIDES]
    return AnnotationProblem(
        options, weighted, names, metric, prefixes, hierarchy, corpus, all_terms, chosen, lacking, included
    )


def _node_names(corpus: Corpus, hierarchy: Hierarchy) -> pa.Array:
    """The terms' ids; with the side in front, if some term is on both."""
    terms = hierarchy.terms.take(corpus.metric.places)
    if len(pc.unique(terms)) == len(terms):
        return terms
    return text_array(
        f"{SIDES[side]}:{term}" for side, term in zip(corpus.metric.sides, terms.to_pylist(), strict=True)
    )


def _included_node(text: str, corpus: Corpus, hierarchy: Hierarchy, genes: np.ndarray) -> int:
    prefix, _, rest = text.partition(":")
    matches = corpus.metric.places == hierarchy.place(rest if prefix in SIDES else text, "--include")
    nodes = np.flatnonzero(matches & (corpus.metric.sides == SIDES.index(prefix)) if prefix in SIDES else matches)
    if len(nodes) > 1:
        raise InputError(f"--include {quote(text)} is on both sides. Write left:{text} or right:{text}.")
    if not len(nodes) or not corpus.annotated[genes][:, nodes].nnz:
        raise InputError(
            f"--include {quote(text)} is an unknown node of the annotation graph: none of its genes has that term."
        )
    return int(nodes[0])


def _choose_genes(
    wanted: list[str], corpus: Corpus, spellings: dict[str, set[str]], notes: Notes
) -> tuple[np.ndarray, list[str]]:
    """The rows of the listed genes, in any letter case, and the names that were not found."""
    chosen, lacking = set(), []
    for name in wanted:
        matches = spellings.get(name.casefold(), set())
        matches = {name} if name in matches else matches
        if len(matches) > 1:
            raise InputError(
                f"The gene {quote(name)} could be any of {examples(sorted(matches))}. Write it as one of those."
            )
        chosen |= matches
        lacking += [] if matches else [name]
    genes = corpus.genes.to_pylist()
    if not chosen:
        raise no_shared_names("gene", ("the gene list", wanted), ("the genes with terms on both sides", genes))
    notes.drop(
        "genes_not_found",
        len(lacking),
        f"{len(lacking):,} of {counted(len(wanted), 'listed gene')} were not found with terms on both sides: "
        f"{examples(lacking, 10)}.{likely_cause(lacking, genes)}",
    )
    return np.sort(positions(text_array(chosen), corpus.genes)), lacking
