"""The gene annotation graph: terms of two sides, joined by the genes that have both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, quote
from dgm.core.graph import Arrays, Graph, row_pointers, text_array
from dgm.dense.algorithms.enrichment import in_steps, pair_weights
from dgm.dense.algorithms.hypergraph import Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.io.annotations.ontology import Ontology

SIDES = ("left", "right")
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

    def titles(self, places: np.ndarray) -> pa.Array:
        return text_array(self.ontology.terms[term].name or term for term in self.terms.take(places).to_pylist())

    def inherited(self, annotated: sparse.csr_array) -> sparse.csr_array:
        """genes × terms, with each annotation passed up to all terms above it."""
        closure = step = annotated.astype(bool)
        upwards = self.children.T.astype(bool).tocsr()
        while (step := (step @ upwards) > closure).nnz:
            closure = closure + step
        return closure

    def place(self, identifier: str, option: str) -> int:
        if (live := self.ontology.resolve(identifier)) is None:
            raise InputError(
                f"{option} {quote(identifier)} is "
                f"{'obsolete' if identifier in self.ontology else 'an unknown term'} in the ontology. Give a "
                "live term's id."
            )
        return int(pc.index(self.terms, live).as_py())


def may_pair(ranks: np.ndarray, places: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """With one file on both sides: which pairs of nodes are neither a term with itself nor a mirror image."""
    return np.asarray((places[left] != places[right]) & (ranks[left] <= ranks[right]))


@dataclass
class Corpus:
    """All genes that have terms on both sides. Node ids run over the left terms, then the right."""

    genes: pa.Array
    #: genes × nodes, 1 where the gene has the term.
    annotated: sparse.csr_array
    metric: Metric
    node_weights: np.ndarray
    #: With one file on both sides, the order of each node's namespace: the earlier one of a pair goes left.
    ranks: np.ndarray | None = None
    #: The rows that enrichment is measured against. Without them, a pair weighs its number of genes.
    background: np.ndarray | None = None

    @classmethod
    def of(cls, arrays: Arrays) -> "Corpus":
        shape = len(arrays["rows"]) - 1, len(arrays["weights"])
        annotated = sparse.csr_array((np.ones(len(arrays["terms"]), np.int32), arrays["terms"], arrays["rows"]), shape)
        optional = arrays.get("ranks"), arrays.get("background")
        return cls(pa.nulls(shape[0]), annotated, Metric.of(arrays), arrays["weights"], *optional)

    def arrays(self) -> Arrays:
        """All but the genes' names."""
        rows = self.annotated.indptr
        terms = self.annotated.indices
        optional = {"ranks": self.ranks, "background": self.background}
        return {**self.metric.arrays(), "weights": self.node_weights, "rows": rows, "terms": terms, **optional}

    @cached_property
    def n_left(self) -> int:
        return int((self.metric.sides == 0).sum())

    def graph(self, genes: np.ndarray, included: np.ndarray) -> tuple[Hypergraph, Metric]:
        """The annotation graph of some genes, with a metric in which only its own terms are centres of balls."""
        rows = self.annotated[genes]
        left, right, weights = self._edges(rows)
        n_nodes = rows.shape[1]
        members = np.empty((len(weights), 2), np.int32)
        members[:, 0] = left
        members[:, 1] = right
        graph = Hypergraph(
            np.arange(n_nodes),
            self.node_weights,
            np.zeros(n_nodes, np.int8),
            row_pointers(left, n_nodes),
            2 * np.arange(len(weights) + 1),
            members.ravel(),
            weights.astype(np.int64),
        )
        has_all_pairs = self.ranks is None and self.background is None
        used = graph.holds(np.concatenate([rows.indices if has_all_pairs else graph.members, included]))
        return graph.induced(used), Metric(self.metric.graph, self.metric.places, self.metric.sides, graph.ids[used])

    def in_background(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """How many genes of the background have both nodes of each pair."""
        return np.asarray(self._background_pairs[left, right - self.n_left]) if len(left) else left

    @cached_property
    def _background_pairs(self) -> sparse.csr_array:
        return self._shared(self.annotated[self.background])

    @cached_property
    def _background_terms(self) -> np.ndarray:
        return np.asarray(self.annotated[self.background].sum(axis=0))

    def _edges(self, rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(left nodes, right nodes, weights), sorted."""
        shared = self._shared(rows, least=1 if self.background is None else 2)
        left = np.repeat(np.arange(self.n_left, dtype=np.int32), np.diff(shared.indptr))
        right = shared.indices + self.n_left
        weights = shared.data
        if self.background is not None:
            totals = self.in_background(left, right)
            orders = pair_weights(weights, totals, rows.shape[0], len(self.background))
            left, right, totals, orders = (column[orders > 0] for column in (left, right, totals, orders))
            weights = in_steps(orders, totals, self._background_terms[np.stack([left, right])], len(self.background))
        elif self.ranks is None:
            return left, right, weights
        kept = weights > 0
        if self.ranks is not None:
            kept &= may_pair(self.ranks, self.metric.places, left, right)
        return left[kept], right[kept], weights[kept]

    def _shared(self, rows: sparse.csr_array, least: int = 1) -> sparse.csr_array:
        """left × right terms: how many of these genes have both, where that is at least `least`."""
        left = rows[:, : self.n_left]
        right = rows[:, self.n_left :]
        most_edges = min(
            float(np.diff(left.indptr).astype(float) @ np.diff(right.indptr)), left.shape[1] * right.shape[1]
        )
        remedy = "genes with --genes" if self.background is None else "a smaller --background or --propagate"
        require_memory(30 * most_edges, "The annotation graph", f"Choose {remedy}, or terms with --namespaces.")
        shared = left.T @ right
        if least > 1:
            shared.data[shared.data < least] = 0
            shared.eliminate_zeros()
        shared = shared.tocsr()
        shared.sort_indices()
        return shared
