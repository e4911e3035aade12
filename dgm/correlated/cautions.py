"""Warnings about the modules that were found: those that may be artefacts, and starts that got no row."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote
from dgm.core.notes import Notes
from dgm.correlated.algorithms.components import pearson_p_values
from dgm.correlated.algorithms.ranking import Ranking
from dgm.correlated.associations import Variable, partial_correlations
from dgm.correlated.cohorts import Cohort
from dgm.correlated.options import CorrelatedOptions

#: A score tracks something if it shares half of its variance with it, and that is no accident of few samples.
_TRACKING = 0.7
_CHANCE = 0.001
#: Sums that differ by less were made equal, as those of TPM are.
_LEAST_DEPTH_RANGE = 0.01


def depth_variables(search: Cohort) -> dict[str, Variable]:
    """By file, the logarithm of the library sizes, where they differ."""
    return {
        file: Variable(search.depth_name(file), None, np.log1p(sizes))
        for file, sizes in search.depths.items()
        if np.ptp(sizes) > _LEAST_DEPTH_RANGE * sizes.max()
    }


def warn_of_depth(scores: np.ndarray, search: Cohort, options: CorrelatedOptions, notes: Notes) -> None:
    for file, depth in depth_variables(search).items():
        rho, p_values = partial_correlations(scores, depth.values, search.covariates)
        if len(tracking := np.flatnonzero((np.abs(rho) >= _TRACKING) & (p_values < _CHANCE))):
            more = f", as do {len(tracking) - 1} more" if len(tracking) > 1 else ""
            remedy = (
                "Its features may only reflect depth or sample quality: check them."
                if options.transform_of(file) == "log-cpm"
                else "If these are read counts, give --transform log-cpm."
            )
            notes.warn(
                f"Module {tracking[0]} tracks the library size of {quote(file)} (rho {rho[tracking[0]]:.2f}){more}. "
                f"{remedy}"
            )


def warn_of_confounding(
    best: np.ndarray, target: int, variables: Sequence[Variable], search: Cohort, notes: Notes
) -> None:
    """Name a column that the best module's score follows more closely than the trait, and that the trait follows."""
    rows = np.vstack([best, search.targets[target]])
    (strongest,) = np.abs(partial_correlations(rows[:1], rows[1], search.covariates)[0])
    culprit = None
    if pearson_p_values(strongest, search.freedom) > 0.05:
        return
    for variable in (variable for variable in variables if variable.column != search.trait.name):
        rho, p_values = partial_correlations(rows, variable.values, search.covariates)
        # A column that restates the trait is no confounder.
        if abs(rho[0]) > strongest and p_values[0] < _CHANCE and p_values[1] < 0.05 and abs(rho[1]) < 0.999:
            strongest = abs(rho[0])
            culprit = variable.column
    if culprit is not None:
        notes.warn(
            f"The best module follows {quote(culprit)} (|rho| {strongest:.2f}) more closely than the trait, which "
            f"follows it too. If that is a batch or another confounder, add --covariate {culprit}."
        )


def warn_of_starts(
    outcome: Ranking, starts: Sequence[int], names: pa.Array, options: CorrelatedOptions, notes: Notes
) -> None:
    swept = {module.origin.get("start") for module in outcome.explored}
    if barren := [names[start].as_py() for start in starts if start not in swept]:
        notes.warn(f"No module of an allowed size could be grown from --start {examples(barren)}.")
    is_cut = len(outcome.modules) == options.top < len(outcome.explored)
    if starts and is_cut and options.prune in (None, "threshold"):
        notes.warn(
            f"--top {options.top} cut the {counted(len(outcome.explored), 'module')} of the named starts to "
            f"{options.top}. Give --top {len(outcome.explored)} to list them all."
        )
