"""A pattern's genes: the paper's gene by term-pair table, and its gaps as candidate missing annotations."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.core.graph import positions, text_array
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

    @classmethod
    def of(cls, problem: AnnotationProblem, ids: np.ndarray) -> "GeneTerms":
        corpus, hierarchy, genes = problem.corpus, problem.hierarchy, problem.genes
        direct = corpus.annotated[genes][:, ids]
        involved = np.diff(direct.indptr) > 0
        marks, by_term = np.zeros((involved.sum(), len(ids)), np.uint8), problem.all_terms[genes[involved]].tocsc()
        for column, place in enumerate(corpus.metric.places[ids]):
            marks[by_term[:, hierarchy.descendants(place)].indices, column] = IMPLIED
        marks[direct[involved].nonzero()] = DIRECT
        terms = hierarchy.terms.take(corpus.metric.places[ids])
        titles = text_array(hierarchy.ontology.terms[term].name or term for term in terms.to_pylist())
        return cls(
            corpus.genes.take(genes[involved]), problem.names.take(ids), terms, titles, corpus.metric.sides[ids], marks
        )

    def find(self, names: Iterable[str]) -> np.ndarray:
        return positions(text_array(names), self.nodes)

    def genes_of(self, nodes: np.ndarray) -> np.ndarray:
        """The genes that have a term of the pattern on both sides, those with the most pairs first."""
        pairs = np.prod(
            [(self.marks[:, nodes[self.sides[nodes] == side]] == DIRECT).sum(axis=1) for side in (0, 1)], axis=0
        )
        return np.argsort(-pairs, kind="stable")[: np.count_nonzero(pairs)]

    def pairs(
        self, nodes: np.ndarray, most: int = _MOST_PAIRS
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """(genes, left nodes, right nodes, genes × pairs) for the `most` term pairs with the most genes."""
        genes = self.genes_of(nodes)
        has = self.marks[genes] == DIRECT
        left, right = (nodes[self.sides[nodes] == side] for side in (0, 1))
        counts = has[:, left].T.astype(np.float32) @ has[:, right]
        order = np.argsort(-counts, axis=None, kind="stable")[: min(most, np.count_nonzero(counts))]
        first, second = left[order // max(1, len(right))], right[order % max(1, len(right))]
        return genes, first, second, has[:, first] & has[:, second]

    def pair_table(self, nodes: np.ndarray) -> pa.Table:
        genes, first, second, present = self.pairs(nodes)
        terms = self.terms.to_pylist()
        columns = {
            f"{terms[u]} × {terms[v]}": column
            for u, v, column in zip(first, second, present.T.astype(np.int8), strict=True)
        }
        return pa.table({"gene": self.genes.take(genes), **columns})

    def gaps(self, nodes: np.ndarray) -> pa.Table:
        """The terms that a pattern's gene lacks, likeliest first; those that a more specific term implies come last.

        The score is the share of the pattern's genes with the term, times the share of its terms that the gene has.
        """
        genes = self.genes_of(nodes)
        marks = self.marks[np.ix_(genes, nodes)]
        rows, columns = np.nonzero(marks != DIRECT)
        by_term, by_gene = (
            (marks == DIRECT).sum(axis=0) / max(1, len(genes)),
            (marks == DIRECT).sum(axis=1) / len(nodes),
        )
        scores, implied = by_term[columns] * by_gene[rows], marks[rows, columns] == IMPLIED
        order = np.lexsort((-scores, implied))
        rows, columns = rows[order], columns[order]
        return pa.table(
            {
                "gene": self.genes.take(genes[rows]),
                "term": self.terms.take(nodes[columns]),
                "name": self.titles.take(nodes[columns]),
                "score": scores[order],
                "share_of_genes": by_term[columns],
                "share_of_terms": by_gene[rows],
                "implied": implied[order],
            }
        )
