"""Lineages, as clades of the kinship's tree, and which of them go with a trait."""

import math

import numpy as np

from dgm.association.mixed.traits import MixedTrait
from dgm.core.sample_tree import SampleTree
from dgm.gwas.summary import Lineage

#: The tree is cut where it has the most clades with this share of the samples.
_LARGE_SHARE = 0.05
#: A smaller lineage is not tested.
_FEWEST_SAMPLES = 5


def lineages_of(tree: SampleTree) -> np.ndarray:
    """(samples,) Each one's lineage, from 1 for the largest. The `tree` has all samples equally far from its root."""
    n_samples = tree.n_samples
    is_large = tree.sizes >= max(_FEWEST_SAMPLES, _LARGE_SHARE * n_samples)
    # To cut a fork turns one clade into two. Forks of one depth can only be cut together.
    gains = is_large[tree.children].sum(axis=1) - is_large[n_samples:]
    _, steps = np.unique(tree.depths[n_samples:].round(9), return_inverse=True)
    is_cut = steps <= np.cumsum(np.bincount(steps, gains)).argmax()
    # Each clade below a cut fork passes its own number down to its samples.
    is_top = np.zeros(len(tree.lengths), bool)
    is_top[tree.children[is_cut]] = True
    is_top[n_samples:] &= ~is_cut
    tops = tree.sums_above(np.arange(len(is_top)) * is_top)[:n_samples]
    _, firsts, clades, sizes = np.unique(tops, return_index=True, return_inverse=True, return_counts=True)
    return np.asarray(np.argsort(np.lexsort((firsts, -sizes)))[clades] + 1)


def lineage_table(trait: MixedTrait, lineages: np.ndarray, alpha: float) -> list[Lineage]:
    """Each lineage against all other samples, the most different first. This describes, and allows for nothing.

    Args:
        trait: Two classes are compared by Fisher's test, and more levels by Mann and Whitney's.
        lineages: (samples,) From `lineages_of`.
        alpha: Shared among the lineages.
    """
    from scipy import stats

    sizes = np.bincount(lineages[trait.has_value])
    tested = np.flatnonzero((sizes >= _FEWEST_SAMPLES) & (sizes < sizes.sum())).tolist()
    rows = []
    for lineage in tested:
        is_inside = lineages == lineage
        inside = trait.levels[is_inside & trait.has_value]
        outside = trait.levels[~is_inside & trait.has_value]
        by_level = trait.count_by_level(is_inside)
        ranked = stats.mannwhitneyu(inside, outside, method="asymptotic")
        p_value = ranked.pvalue
        if len(by_level) == 2:
            p_value = stats.fisher_exact([by_level, trait.count_by_level(~is_inside)]).pvalue
        rows.append(
            Lineage(
                lineage=lineage,
                n_samples=len(inside),
                samples_by_level=by_level,
                direction="higher" if ranked.statistic > len(inside) * len(outside) / 2 else "lower",
                p_value=float(p_value),
                goes_with_trait=bool(p_value <= alpha / len(tested)),
            )
        )
    return sorted(rows, key=lambda row: round(math.log(row["p_value"] + 1e-300), 6))
