"""The gene annotation graph: terms of two sides, joined by the number of genes that have both."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import Arrays, Graph, positions, sorted_names, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike
from dgm.dense.algorithms.hypergraph import Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.annotations.options import ANY_NAMESPACE, AnnotationOptions
from dgm.io.annotations.ontology import Ontology
from dgm.io.annotations.read import Annotations, read_annotations
from dgm.io.tables.names import likely_cause, no_shared_names

SIDES = ("left", "right")
#: Annotating a gene with one of these says that nothing is known.
GO_ROOTS = ("GO:0008150", "GO:0003674", "GO:0005575")
#: Information content is kept in these fractions of a bit, so that densities stay exact fractions.
WEIGHT_STEPS = 1000


@dataclass
class Hierarchy:
    """The live terms, sorted, and their is_a and part_of links within a namespace."""

    ontology: Ontology
    terms: pa.Array
    #: children[parent, child]
    children: sparse.csr_array
    graph: Graph

    @classmethod
    def of(cls, ontology: Ontology) -> "Hierarchy":
        live = {identifier: term for identifier, term in sorted(ontology.terms.items()) if not term.is_obsolete}
        number = {identifier: index for index, identifier in enumerate(live)}
        links = [
            (number[parent], number[identifier])
            for identifier, term in live.items()
            for written in term.parents
            for parent in [written if written in live else ontology.aliases.get(written, "")]
            if parent in live and live[parent].namespace == term.namespace
        ]
        parents, children = np.array(links, np.int32).reshape(-1, 2).T
        terms = text_array(live)
        below = sparse.csr_array((np.ones(len(links)), (parents, children)), (len(live), len(live)))
        return cls(ontology, terms, below, Graph.from_pairs(terms, parents, children))

    def descendants(self, place: int) -> np.ndarray:
        """The term and all below it."""
        return np.asarray(breadth_first_order(self.children, place, return_predecessors=False))

    def place(self, identifier: str, option: str) -> int:
        if (live := self.ontology.resolve(identifier)) is None:
            raise InputError(
                f"{option} {quote(identifier)} is "
                f"{'obsolete' if identifier in self.ontology else 'an unknown term'} in the ontology. Give a "
                "live term's id."
            )
        return int(pc.index(self.terms, live).as_py())


@dataclass
class Corpus:
    """All genes that have terms on both sides. Node ids run over the left terms, then the right."""

    genes: pa.Array
    #: genes × nodes, 1 where the gene has the term.
    annotated: sparse.csr_array
    metric: Metric
    node_weights: np.ndarray

    @classmethod
    def of(cls, arrays: Arrays) -> "Corpus":
        shape = len(arrays["rows"]) - 1, len(arrays["weights"])
        annotated = sparse.csr_array((np.ones(len(arrays["terms"]), np.int32), arrays["terms"], arrays["rows"]), shape)
        return cls(pa.nulls(shape[0]), annotated, Metric.of(arrays), arrays["weights"])

    def arrays(self) -> Arrays:
        """All but the genes' names."""
        rows, terms = self.annotated.indptr, self.annotated.indices
        return {**self.metric.arrays(), "weights": self.node_weights, "rows": rows, "terms": terms}

    def graph(self, genes: np.ndarray, included: np.ndarray) -> tuple[Hypergraph, Metric]:
        """The annotation graph of some genes, with a metric in which only its own terms are centres of balls."""
        rows, n_left = self.annotated[genes], int((self.metric.sides == 0).sum())
        left, right = rows[:, :n_left], rows[:, n_left:]
        most_edges = min(
            float(np.diff(left.indptr).astype(float) @ np.diff(right.indptr)), left.shape[1] * right.shape[1]
        )
        require_memory(
            30 * most_edges, "The annotation graph", "Choose genes with --genes, or terms with --namespaces."
        )
        shared = (left.T @ right).tocsr()
        shared.sort_indices()
        n_nodes = rows.shape[1]
        members = np.empty((shared.nnz, 2), np.int32)
        members[:, 0], members[:, 1] = np.repeat(np.arange(n_left), np.diff(shared.indptr)), shared.indices + n_left
        first_edge = np.pad(shared.indptr.astype(np.int64), (0, n_nodes - n_left), "edge")
        graph = Hypergraph(
            np.arange(n_nodes),
            self.node_weights,
            np.zeros(n_nodes, np.int8),
            first_edge,
            2 * np.arange(shared.nnz + 1),
            members.ravel(),
            shared.data.astype(np.int64),
        )
        used = graph.holds(np.concatenate([rows.indices, included]))
        return graph.induced(used), Metric(self.metric.graph, self.metric.places, self.metric.sides, graph.ids[used])


def read_corpus(
    sources: Sequence[TableLike], hierarchy: Hierarchy, options: AnnotationOptions, notes: Notes
) -> tuple[Corpus, dict[str, set[str]], sparse.csr_array]:
    """The corpus; the genes by each of their names in lower case; and its genes × all live terms."""
    sides = [
        read_annotations(source, side, notes, hierarchy.ontology) for source, side in zip(sources, SIDES, strict=True)
    ]
    if (options.evidence or options.exclude_evidence) and all(side.evidence is None for side in sides):
        raise InputError("Neither annotation file has evidence codes to filter by. They need a column called evidence.")
    _agree_on_gene_names(sides, notes)
    excluded = [hierarchy.place(term, "--exclude") for term in options.exclude]
    kept = [
        _usable(side, name, hierarchy, namespace, excluded, options, notes)
        for side, name, namespace in zip(sides, SIDES, options.namespaces, strict=True)
    ]
    named = [sorted_names(side.genes) for side, _ in kept]
    genes = named[0].filter(positions(named[0], named[1]) >= 0)
    if not len(genes):
        raise no_shared_names("gene", (sides[0].label, named[0].to_pylist()), (sides[1].label, named[1].to_pylist()))
    lone = len(named[0]) + len(named[1]) - 2 * len(genes)
    notes.drop(
        "genes_on_one_side",
        lone,
        f"{counted(len(genes), 'gene')} have terms on both sides; left out {lone:,} that have them on one only.",
    )
    blocks, places, weights = [], [], []
    for (side, terms), names in zip(kept, named, strict=True):
        everyone = sparse.csr_array(
            (np.ones(len(terms), bool), (positions(side.genes, names), terms)), (len(names), len(hierarchy.terms))
        )
        blocks.append(everyone[positions(genes, names)])
        places.append(np.unique(blocks[-1].indices).astype(np.int64))
        weights.append(
            _term_weights(everyone, places[-1], hierarchy)
            if options.information_content
            else np.ones(len(places[-1]), np.int64)
        )
    annotated = sparse.hstack(
        [block[:, used] for block, used in zip(blocks, places, strict=True)], format="csr", dtype=np.int32
    )
    metric = Metric(hierarchy.graph, np.concatenate(places), np.repeat([0, 1], list(map(len, places))))
    return (
        Corpus(genes, annotated, metric, np.concatenate(weights)),
        _gene_spellings(sides, genes),
        blocks[0] + blocks[1],
    )


def _agree_on_gene_names(sides: list[Annotations], notes: Notes) -> None:
    """A GAF names genes twice. Its symbols are used only if the other side knows none of its identifiers."""
    for ours, theirs in (sides, sides[::-1]):
        if (
            ours.symbols is not None
            and not (positions(ours.genes, theirs.genes) >= 0).any()
            and (positions(ours.symbols, theirs.genes) >= 0).any()
        ):
            notes.warn(
                f"{theirs.label} has none of the gene identifiers of {ours.label}, so they are joined by gene symbol."
            )
            ours.genes, ours.symbols = ours.symbols, ours.genes


def _usable(
    side: Annotations,
    name: str,
    hierarchy: Hierarchy,
    namespace: str,
    excluded: list[int],
    options: AnnotationOptions,
    notes: Notes,
) -> tuple[Annotations, np.ndarray]:
    """The annotations that count, and the place of each one's term. The others are counted by their reason."""
    ontology, encoded = hierarchy.ontology, pc.dictionary_encode(side.terms)
    written = encoded.dictionary.to_pylist()
    if not any(term in ontology for term in written):
        raise InputError(
            f"{side.label}: its terms ({examples(written)}) match no ontology given, whose terms look like "
            f"{examples(ontology.terms)}.{likely_cause(written, list(ontology.terms))} Add the right one "
            "with --ontology."
        )
    live = [ontology.resolve(term) for term in written]
    spaces = Counter(ontology.terms[term].namespace for term in live if term)
    if namespace != ANY_NAMESPACE and namespace not in spaces:
        raise InputError(
            f"{side.label} has no term in the namespace {quote(namespace)}. Its namespaces are {examples(spaces, 10)}."
        )
    places = positions(text_array(term or "" for term in live), hierarchy.terms)
    codes, kept = encoded.indices.to_numpy(), np.ones(len(side.terms), bool)
    is_foreign = [
        term is not None and namespace not in (ANY_NAMESPACE, ontology.terms[term].namespace) for term in live
    ]
    reasons = [
        ("unknown_terms", "to terms that the ontology lacks", [term not in ontology for term in written]),
        ("obsolete_terms", "to obsolete terms", places < 0),
        ("root_terms", "to the roots of GO", [term in GO_ROOTS for term in live]),
        ("other_namespaces", "", is_foreign),
        ("excluded_terms", "", np.isin(places, excluded)),
    ]
    for key, phrase, is_dropped in reasons:
        dropped = kept & np.asarray(is_dropped)[codes]
        kept &= ~dropped
        if phrase:
            shown = examples(written[code] for code in np.unique(codes[dropped]))
            notes.drop(
                f"{name}_{key}",
                dropped.sum(),
                f"{side.label}: dropped {counted(int(dropped.sum()), 'annotation')} {phrase}: {shown}.",
            )
        elif dropped.any():
            notes.dropped[f"{name}_{key}"] = int(dropped.sum())
    if side.evidence is not None and (options.evidence or options.exclude_evidence):
        evidence = pc.ascii_upper(side.evidence)
        unwanted = positions(evidence, text_array(options.exclude_evidence)) >= 0
        unwanted |= (positions(evidence, text_array(options.evidence)) < 0) & bool(options.evidence)
        notes.dropped[f"{name}_evidence"] = int((kept & unwanted).sum())
        kept &= ~unwanted
    elif options.evidence or options.exclude_evidence:
        notes.warn(f"{side.label} has no evidence codes, so all of its annotations count.")
    if not kept.any():
        raise InputError(
            f"{side.label}: no annotation is left after dropping obsolete, root and excluded terms and evidence codes."
        )
    return side.select(kept), places[codes][kept]


def _term_weights(annotated: sparse.csr_array, places: np.ndarray, hierarchy: Hierarchy) -> np.ndarray:
    """A general term costs more: its weight is the greatest information content over its own.

    A term's information content is -log2 of the share of genes that have it or a term below it.
    """
    closure = step = annotated.astype(bool)
    upwards = hierarchy.children.T.astype(bool).tocsr()
    while (step := (step @ upwards) > closure).nnz:
        closure = closure + step
    counts, n_genes = np.bincount(closure.indices, minlength=annotated.shape[1])[places], annotated.shape[0]
    # One gene more in the total keeps a term that all genes have from an infinite weight.
    return np.asarray(np.rint(WEIGHT_STEPS * np.log(n_genes + 1) / np.log((n_genes + 1) / counts)).astype(np.int64))


def _gene_spellings(sides: list[Annotations], genes: pa.Array) -> dict[str, set[str]]:
    spellings = defaultdict(set)
    for gene in genes.to_pylist():
        spellings[gene.casefold()].add(gene)
    for side in sides:
        if side.symbols is not None:
            usable = positions(side.genes, genes) >= 0
            for gene, symbol in set(
                zip(side.genes.filter(usable).to_pylist(), side.symbols.filter(usable).to_pylist(), strict=True)
            ):
                spellings[symbol.casefold()].add(gene)
    return spellings
