"""From ontologies, annotations and gene lists to the problem that is searched."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.core.types import Location, TableLike
from dgm.dense.algorithms.enrichment import STEPS_PER_ORDER
from dgm.dense.algorithms.weighted import WeightedHypergraph
from dgm.dense.annotations.corpus import SIDES, WEIGHT_STEPS, Corpus, Hierarchy
from dgm.dense.annotations.gene_names import GeneSet
from dgm.dense.annotations.options import AnnotationOptions
from dgm.dense.annotations.sides import AnnotatedGenes, read_sides
from dgm.dense.inputs import DenseProblem, with_included
from dgm.io.annotations.ontology import read_ontologies
from dgm.io.annotations.read import read_gene_list

GeneList = TableLike | Iterable[str]


@dataclass(frozen=True)
class GeneLists:
    genes: GeneList | None = None
    background: GeneList | None = None
    control: GeneList | None = None

    def check(self, options: AnnotationOptions) -> None:
        uses = {
            "--permutations compares a gene list with random lists of its size": options.permutations,
            "--weight enrichment compares a gene list with other genes": options.weight == "enrichment",
            "--background is what a gene list is compared with": self.background is not None,
            "--control adds genes to a gene list": self.control is not None,
            "--random-control adds genes to a gene list": options.random_control,
        }
        if self.genes is None and (use := next(filter(uses.get, uses), None)):
            raise InputError(f"{use}, so it needs --genes.")
        if self.control is not None and options.random_control:
            raise InputError("Give --control or --random-control, not both.")


@dataclass(frozen=True)
class AnnotationProblem(DenseProblem):
    options: AnnotationOptions
    known: AnnotatedGenes
    #: That of `known`, with the background if pairs are weighed against it.
    corpus: Corpus
    listed: GeneSet
    #: Rows of the corpus.
    background: np.ndarray
    control: GeneSet | None
    included: np.ndarray

    def identity(self) -> dict[str, object]:
        corpus = self.corpus
        # Sorted, since scipy leaves the order within a row open.
        annotations = (
            corpus.genes,
            corpus.annotated.indptr.astype(int),
            corpus.annotated.sorted_indices().indices.astype(int),
        )
        inputs: dict[str, object] = {"annotations": (self.names, annotations), "genes": self.listed.rows}
        if len(self.background) < len(corpus.genes):
            inputs["background"] = self.background
        if self.control is not None:
            inputs["control"] = self.control.rows
        return {**inputs, **super().identity()}


def read_problem(
    sides: Sequence[TableLike],
    ontologies: Sequence[Location],
    synonyms: Sequence[TableLike],
    lists: GeneLists,
    options: AnnotationOptions,
    notes: Notes,
) -> AnnotationProblem:
    hierarchy = Hierarchy.of(read_ontologies(ontologies, notes))
    return problem_of(read_sides(sides, hierarchy, synonyms, options, notes), lists, options, notes)


def problem_of(known: AnnotatedGenes, lists: GeneLists, options: AnnotationOptions, notes: Notes) -> AnnotationProblem:
    def read(source: GeneList, role: str) -> GeneSet:
        return known.names.choose(read_gene_list(source, notes, role), role, notes)

    corpus = known.corpus
    hierarchy = known.hierarchy
    is_enrichment = options.weight == "enrichment"
    background = np.arange(len(corpus.genes)) if lists.background is None else read(lists.background, "background").rows
    listed = known.names.named(background)
    if lists.genes is not None:
        listed = _within(read(lists.genes, "genes"), background, "genes", notes)
    _check_sizes(len(listed.rows), len(background), options)
    if lists.background is not None and not (is_enrichment or options.permutations or options.random_control):
        notes.warn("With counts and no --permutations, --background weighs nothing. Add --weight enrichment.")
    control = None
    if lists.control is not None:
        control = _within(read(lists.control, "control"), background, "control", notes)
        if not len((control := control.select(~np.isin(control.rows, listed.rows))).rows):
            raise InputError("All genes of --control that were found are in --genes too. Give some others.")
    elif options.random_control:
        control = known.names.named(_random_control(corpus, listed.rows, background, options))

    corpus = replace(corpus, background=background) if is_enrichment else corpus
    names = _node_names(corpus, hierarchy)
    included = np.array([_included_node(term, corpus, hierarchy, listed.rows) for term in options.include], np.int64)
    graph, metric = corpus.graph(listed.rows, included)
    weighted = WeightedHypergraph(
        with_included(graph, included, names, metric, options),
        edge_unit=Fraction(1, STEPS_PER_ORDER if is_enrichment else 1),
        node_unit=Fraction(1, WEIGHT_STEPS if options.information_content else 1),
    )
    prefixes = [f"{side}_" for side in SIDES]
    return AnnotationProblem(
        options, weighted, names, metric, prefixes, known, corpus, listed, background, control, included
    )


def _within(genes: GeneSet, background: np.ndarray, role: str, notes: Notes) -> GeneSet:
    inside = np.isin(genes.rows, background)
    outside = genes.select(~inside).names.to_pylist()
    if not inside.any():
        raise InputError(
            f"--background has none of the genes of --{role}, such as {examples(outside)}. It must hold all genes "
            "that could have been listed, the listed ones too."
        )
    notes.drop(
        f"{role}_outside_background",
        len(outside),
        f"Left out {counted(len(outside), 'gene')} of --{role} that --background lacks: {examples(outside, 10)}.",
    )
    return genes.select(inside)


def _check_sizes(n_listed: int, n_background: int, options: AnnotationOptions) -> None:
    if options.weight == "enrichment" and n_listed == n_background:
        raise InputError(
            f"--genes has all {counted(n_background, 'gene')} of the background, so nothing can be enriched. The "
            "annotations, and --background if it is given, must cover other genes too."
        )
    if max(options.sweep, default=0) > n_listed:
        raise InputError(f"--sweep {max(options.sweep)} is more than the {counted(n_listed, 'gene')} that were found.")


def _random_control(
    corpus: Corpus, listed: np.ndarray, background: np.ndarray, options: AnnotationOptions
) -> np.ndarray:
    """As in the paper, genes that have some annotation in common with the list."""
    others = np.setdiff1d(background, listed)
    related = others[corpus.annotated[others] @ corpus.annotated[listed].sum(axis=0) > 0]
    if len(related) < options.random_control:
        raise InputError(
            f"--random-control {options.random_control} is more than the {counted(len(related), 'other gene')} with a "
            "term in common with the list."
        )
    return np.sort(random_stream(options.seed, "control").choice(related, options.random_control, replace=False))


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Independent of the other purposes, and of the random sets of the p-values."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())))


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
