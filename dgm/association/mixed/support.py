"""On how many independent branches a pattern's score rests.

If the kinship is a tree's covariance, the score is a sum with one term for each fork: the product of the independent
contrasts of the pattern and of the trait. A variant that arose many times has many like terms, and the marker of a
lineage has one. The support is their effective number, (Σt)² / Σt².

Source of the contrasts: Felsenstein (1985), Phylogenies and the comparative method, Am. Nat. 125:1.
"""

import numpy as np

from dgm.association.mixed.interface import ScoreTerms
from dgm.core.sample_tree import SampleTree

#: The variance of a sample without the trait, whose contrasts then count for nothing.
_UNKNOWN = 1e30


def supports(tree: SampleTree, tau: float, terms: ScoreTerms) -> np.ndarray:
    """(n,) The support of n patterns.

    Args:
        tree: As `scaled` gives it. Its covariance is the model's kinship.
        tau: The model's.
        terms: Of the patterns, under that model.
    """
    n_samples = tree.n_samples
    branch_variances = tau * tree.lengths
    noise = np.divide(1, terms.weights, out=np.full(n_samples, _UNKNOWN), where=terms.weights > 0)
    # Column 0 is the trait. Multiplied by the covariance, Px is x less what the covariates and leads account for.
    projected = np.column_stack([terms.residuals, terms.projected.T])
    values = tree.sums_above(branch_variances[:, None] * tree.sums_below(projected))
    values[:n_samples] += noise[:, None] * projected * (terms.weights > 0)[:, None]
    variances = branch_variances + np.pad(noise, (0, n_samples - 1))
    total = np.zeros(len(terms.projected))
    squares = np.zeros(len(terms.projected))
    for fork, left, right in tree.forks():
        contrast = values[left] - values[right]
        variance = variances[left] + variances[right]
        term = contrast[0] * contrast[1:] / variance
        total += term
        squares += term**2
        values[fork] = (values[left] * variances[right] + values[right] * variances[left]) / variance
        variances[fork] += variances[left] * variances[right] / variance
    return np.asarray(total**2 / np.maximum(squares, 1e-300))
