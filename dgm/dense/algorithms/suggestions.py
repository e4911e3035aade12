"""How strongly the annotations of all genes suggest that a gene has a term that it is not annotated with."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dgm.core.graph import row_pointers
from dgm.core.native.jit import kernel

#: As if each term had this many more genes, so that a rare term cannot be sure of anything.
_PRIOR_GENES = 5
#: A vote weighs the fourth power of a cosine. This much weight always votes no.
_PRIOR_VOTES = 0.05
#: Genes that are less alike than this do not vote.
_LEAST_COSINE = 0.1


class SparseRows(NamedTuple):
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "SparseRows":
        rows = matrix.tocsr().sorted_indices()
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(np.float64))


def gap_evidence(
    annotated: sparse.csr_array, targets: sparse.csr_array, genes: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The evidence, from 0 to 1, for cells of `targets`, sorted by gene; and the gene's term that says most for each.

    `annotated` is genes × all terms, and `targets` is genes × the terms in question. The evidence is the geometric mean
    of two shares of genes with the term: among those with the gene's most telling term, and among those most like it.
    """
    annotated = annotated.astype(np.float64)
    n_genes = annotated.shape[0]
    counts = annotated.sum(axis=0)
    shares = sparse.diags_array(1 / (counts + _PRIOR_GENES)) @ (annotated.T @ targets)
    # Sharing a rare term makes two genes more alike than sharing a common one.
    profiles = annotated @ sparse.diags_array(np.log((n_genes + 1) / (counts + 0.5)))
    profiles = sparse.diags_array(1 / np.sqrt(profiles.power(2).sum(axis=1))) @ profiles
    cells = SparseRows(row_pointers(genes, n_genes), columns.astype(np.int64), np.zeros(len(columns)))
    reasons = np.zeros(len(columns), np.int64)
    gene_terms = SparseRows.of(profiles)
    _best_shares(gene_terms, SparseRows.of(shares), targets.shape[1], cells, reasons)
    votes = cells._replace(values=np.zeros(len(columns)))
    _votes(gene_terms, SparseRows.of(profiles.T), SparseRows.of(targets), targets.shape[1], votes)
    return np.sqrt(cells.values * votes.values), reasons


@kernel
def _best_shares(
    gene_terms: SparseRows, shares: SparseRows, n_targets: int, cells: SparseRows, reasons: np.ndarray
) -> None:
    """Fill each cell with the largest share that a term of its gene gives, and `reasons` with that term, or -1."""
    best = np.empty(n_targets)
    source = np.empty(n_targets, np.int64)
    for gene in range(len(cells.starts) - 1):
        if cells.starts[gene] == cells.starts[gene + 1]:
            continue
        best[:] = 0.0
        source[:] = -1
        for term in gene_terms.columns[gene_terms.starts[gene] : gene_terms.starts[gene + 1]]:
            for at in range(shares.starts[term], shares.starts[term + 1]):
                if shares.values[at] > best[shares.columns[at]]:
                    best[shares.columns[at]] = shares.values[at]
                    source[shares.columns[at]] = term
        for at in range(cells.starts[gene], cells.starts[gene + 1]):
            cells.values[at] = best[cells.columns[at]]
            reasons[at] = source[cells.columns[at]]


@kernel
def _votes(gene_terms: SparseRows, by_term: SparseRows, targets: SparseRows, n_targets: int, cells: SparseRows) -> None:
    """Fill each cell with the share of the other genes that have its term, weighted by how alike they are."""
    n_genes = len(cells.starts) - 1
    cosines = np.empty(n_genes)
    votes = np.empty(n_targets)
    for gene in range(n_genes):
        if cells.starts[gene] == cells.starts[gene + 1]:
            continue
        cosines[:] = 0.0
        votes[:] = 0.0
        total = _PRIOR_VOTES
        for entry in range(gene_terms.starts[gene], gene_terms.starts[gene + 1]):
            term = gene_terms.columns[entry]
            value = gene_terms.values[entry]
            for at in range(by_term.starts[term], by_term.starts[term + 1]):
                cosines[by_term.columns[at]] += value * by_term.values[at]
        for other in range(n_genes):
            if cosines[other] >= _LEAST_COSINE and other != gene:
                weight = cosines[other] ** 4
                total += weight
                for at in range(targets.starts[other], targets.starts[other + 1]):
                    votes[targets.columns[at]] += weight
        for at in range(cells.starts[gene], cells.starts[gene + 1]):
            cells.values[at] = votes[cells.columns[at]] / total
