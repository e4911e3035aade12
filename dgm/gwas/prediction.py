"""How much of a trait its signals explain: each sample is called a case or a control by the leads that it carries.

The call comes from a logistic regression on the leads alone, in which both classes weigh the same. With one lead that
raises the trait, it simply calls the carriers cases.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from dgm.association.mixed.null_model import LEAD_VARIANCE
from dgm.association.mixed.traits import MixedTrait
from dgm.gwas.summary import Explained

_FOLDS = 10


class Predictions(NamedTuple):
    """Booleans, over the samples that have the trait."""

    is_case: np.ndarray
    called: np.ndarray
    #: By a regression that has not seen the sample's lineage.
    called_held_out: np.ndarray

    def explained(self, cases_are: str, samples: list[str]) -> Explained:
        """In figures. `cases_are` names the upper class, and `samples` are those of the arrays."""
        is_case = self.is_case
        return Explained(
            cases_are=cases_are,
            n_cases=int(is_case.sum()),
            n_controls=int((~is_case).sum()),
            sensitivity=float(self.called[is_case].mean()),
            specificity=float((~self.called)[~is_case].mean()),
            held_out_sensitivity=float(self.called_held_out[is_case].mean()),
            held_out_specificity=float((~self.called_held_out)[~is_case].mean()),
            unexplained_cases=[samples[sample] for sample in np.flatnonzero(is_case & ~self.called)],
        )


def predict(trait: MixedTrait, carriers: np.ndarray, lineages: np.ndarray) -> Predictions:
    """Call the samples. Without a lead, none is called a case.

    Args:
        trait: More than two levels are made two classes, as near to the middle as they can be.
        carriers: (leads, samples) Booleans.
        lineages: (samples,) Whole ones are held out, in up to ten groups of like size.
    """
    is_case = trait.levels[trait.has_value] >= trait.middle_cut()[0]
    design = carriers.T[trait.has_value] * 1.0
    folds = _folds(lineages[trait.has_value])
    called_held_out = np.zeros(len(is_case), bool)
    for fold in np.unique(folds):
        is_held_out = folds == fold
        called_held_out[is_held_out] = _calls(design[~is_held_out], is_case[~is_held_out], design[is_held_out])
    return Predictions(is_case, _calls(design, is_case, design), called_held_out)


def _folds(lineages: np.ndarray) -> np.ndarray:
    """Each lineage, the largest first, joins the fold that is smallest so far."""
    sizes = np.bincount(lineages)
    fold_of = np.zeros(len(sizes), int)
    fold_sizes = np.zeros(_FOLDS, int)
    for lineage in np.argsort(-sizes, kind="stable"):
        fold_of[lineage] = fold_sizes.argmin()
        fold_sizes[fold_of[lineage]] += sizes[lineage]
    return np.asarray(fold_of[lineages])


def _calls(design: np.ndarray, is_case: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Learn from the rows of `design` (samples, leads), and call those of `others`."""
    if not design.size or is_case.all() or not is_case.any():
        return np.zeros(len(others), bool)
    weights = 0.5 / np.where(is_case, is_case.mean(), 1 - is_case.mean())

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        effects = values[1:]
        log_odds = values[0] + design @ effects
        errors = weights * (special.expit(log_odds) - is_case)
        total = weights @ (np.logaddexp(0, log_odds) - is_case * log_odds) + effects @ effects / (2 * LEAD_VARIANCE)
        return total, np.append(errors.sum(), errors @ design + effects / LEAD_VARIANCE)

    values = optimize.minimize(loss, np.zeros(1 + design.shape[1]), jac=True).x
    # Where the leads say nothing the log odds are 0 but for rounding, and that is no case.
    return np.asarray(values[0] + others @ values[1:] > 1e-3)
