"""A pattern's genes: the paper's gene by term-pair table, and its gaps as candidate missing annotations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dgm.core.graph import positions, text_array
from dgm.dense.algorithms.suggestions import gap_evidence
from dgm.dense.annotations.corpus import may_pair
from dgm.dense.annotations.gene_names import GeneSet
from dgm.dense.annotations.inputs import AnnotationProblem

ABSENT, DIRECT, IMPLIED = range(3)
#: Excel has 16,384 columns.
_MOST_PAIRS = 16_000


@dataclass
class GeneTerms:
    """The genes against the nodes that some pattern has."""

    genes: pa.Array
    nodes: pa.Array
    terms: pa.Array
    titles: pa.Array
    sides: np.ndarray
    #: genes × nodes. IMPLIED means that the gene has only a more specific term.
    marks: np.ndarray
    #: For plots: the listed names, or else the symbols.
    labels: pa.Array | None = None
    #: As in `Corpus`.
    ranks: np.ndarray | None = None
    #: The patterns' gaps, as ascending positions in `marks`; the evidence for each; the term that gives most of it.
    gap_cells: np.ndarray | None = None
    evidence: np.ndarray | None = None
    reasons: pa.DictionaryArray | None = None

    @classmethod
    def of(cls, problem: AnnotationProblem, genes: GeneSet, ids: np.ndarray) -> "GeneTerms":
        corpus = problem.corpus
        known = problem.known
        hierarchy = problem.known.hierarchy
        marks = np.zeros((len(genes.rows), len(ids)), np.uint8)
        by_term = known.all_terms[genes.rows].tocsc()
        for column, place in enumerate(corpus.metric.places[ids]):
            marks[by_term[:, hierarchy.descendants(place)].indices, column] = IMPLIED
        marks[corpus.annotated[genes.rows][:, ids].nonzero()] = DIRECT
        terms = hierarchy.terms.take(corpus.metric.places[ids])
        return cls(
            genes.names,
            problem.names.take(ids),
            terms,
            hierarchy.titles(corpus.metric.places[ids]),
            corpus.metric.sides[ids],
            marks,
            genes.names if genes.is_given else known.names.symbols(genes.rows),
            None if corpus.ranks is None else corpus.ranks[ids],
        )

    def with_evidence(
        self, problem: AnnotationProblem, rows: np.ndarray, ids: np.ndarray, patterns: Sequence[np.ndarray]
    ) -> "GeneTerms":
        """`rows` and `ids` are the corpus's numbers of the genes and the nodes."""
        is_wanted = np.zeros(self.marks.shape, bool)
        for nodes in patterns:
            is_wanted[np.ix_(self.genes_of(nodes), nodes)] = True
        cells = np.flatnonzero(is_wanted & (self.marks != DIRECT))
        genes, columns = np.divmod(cells, max(1, len(ids)))
        targets = problem.corpus.annotated[:, ids]
        evidence, places = gap_evidence(problem.known.all_terms, targets, rows[genes], columns)
        distinct, codes = np.unique(places, return_inverse=True)
        titles = problem.known.hierarchy.titles(np.maximum(distinct, 0))
        reasons = pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32(), mask=places < 0), titles)
        return replace(self, gap_cells=cells, evidence=evidence, reasons=reasons)

    def find(self, names: Iterable[str]) -> np.ndarray:
        return positions(text_array(names), self.nodes)

    def genes_of(self, nodes: np.ndarray) -> np.ndarray:
        """The genes that have a pair of the pattern's terms, those with the most pairs first."""
        left, right = (nodes[self.sides[nodes] == side] for side in (0, 1))
        has_left = self.marks[:, left] == DIRECT
        has_right = self.marks[:, right] == DIRECT
        if (allowed := self._allowed(left, right)) is None:
            pairs = has_left.sum(axis=1) * has_right.sum(axis=1)
        else:
            pairs = (has_left.astype(np.float32) @ allowed * has_right).sum(axis=1)
        return np.argsort(-pairs, kind="stable")[: np.count_nonzero(pairs)]

    def _allowed(self, left: np.ndarray, right: np.ndarray) -> np.ndarray | None:
        """left × right nodes: which are pairs, if not all are."""
        if self.ranks is None:
            return None
        return may_pair(self.ranks, positions(self.terms, self.terms), left[:, None], right)

    def _pairs(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """(genes, left nodes, right nodes, genes × pairs) for the term pairs with the most genes."""
        genes = self.genes_of(nodes)
        has = self.marks[genes] == DIRECT
        left, right = (nodes[self.sides[nodes] == side] for side in (0, 1))
        counts = has[:, left].T.astype(np.float32) @ has[:, right]
        if (allowed := self._allowed(left, right)) is not None:
            counts *= allowed
        order = np.argsort(-counts, axis=None, kind="stable")[: min(_MOST_PAIRS, np.count_nonzero(counts))]
        first = left[order // max(1, len(right))]
        second = right[order % max(1, len(right))]
        return genes, first, second, has[:, first] & has[:, second]

    def pair_table(self, nodes: np.ndarray) -> pa.Table:
        genes, first, second, present = self._pairs(nodes)
        terms = self.terms.to_pylist()
        columns = {
            f"{terms[u]} × {terms[v]}": column
            for u, v, column in zip(first, second, present.T.astype(np.int8), strict=True)
        }
        return pa.table({"gene": self.genes.take(genes), **columns})

    def gaps(self, nodes: np.ndarray) -> pa.Table:
        """The terms that a pattern's gene lacks, likeliest first; those that a more specific term implies come last.

        The score is the share of the pattern's genes with the term, times the share of its terms that the gene has. It
        breaks ties in the evidence, and stands in for it in results that were stored without.
        """
        genes = self.genes_of(nodes)
        marks = self.marks[np.ix_(genes, nodes)]
        rows, columns = np.nonzero(marks != DIRECT)
        by_term = (marks == DIRECT).sum(axis=0) / max(1, len(genes))
        by_gene = (marks == DIRECT).sum(axis=1) / len(nodes)
        scores = by_term[columns] * by_gene[rows]
        implied = marks[rows, columns] == IMPLIED
        order = np.lexsort((-scores, implied))
        added = {}
        if self.gap_cells is not None and self.evidence is not None and self.reasons is not None:
            cells = np.searchsorted(self.gap_cells, genes[rows] * len(self.nodes) + nodes[columns])
            order = np.lexsort((-scores, -self.evidence[cells], implied))
            cells = cells[order]
            added = {"evidence": self.evidence[cells], "suggested_by": self.reasons.take(cells).dictionary_decode()}
        rows = rows[order]
        columns = columns[order]
        return pa.table(
            {
                "gene": self.genes.take(genes[rows]),
                "term": self.terms.take(nodes[columns]),
                "name": self.titles.take(nodes[columns]),
                "score": scores[order],
                "share_of_genes": by_term[columns],
                "share_of_terms": by_gene[rows],
                "implied": implied[order],
                **added,
            }
        )
