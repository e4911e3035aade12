"""From the values as read to what is searched: transformed, filtered, adjusted for covariates and standardised.

Whatever is learnt from the data is learnt from the search samples. No feature is chosen by the trait.
"""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.correlated.algorithms.adjustment import EXPLAINED, CovariateFit, basis_of, residuals
from dgm.correlated.algorithms.components import standardised
from dgm.correlated.algorithms.transforms import common_depth, is_expressed, log_cpm, ranks_among, thinned
from dgm.correlated.associations import partial_correlations
from dgm.correlated.cohorts import Cohort
from dgm.correlated.options import CorrelatedOptions

#: By name: "search", and perhaps "holdout" and "validation".
Cohorts = Mapping[str, Cohort]
#: A library below this share of the median has probably failed.
_FAILED_LIBRARY = 0.05
#: Libraries that differ by a smaller factor are about equally noisy.
_UNEQUAL_DEPTH = 1.5


def prepare(cohorts: Cohorts, options: CorrelatedOptions, notes: Notes) -> None:
    """In place. The search samples' features end centred and of unit length; other cohorts get the same numbers."""
    search = cohorts["search"]
    transforms = {file: options.transform_of(file) for file in search.files.tolist()}
    _set_targets(cohorts, options.categorical, notes)
    for file, transform in transforms.items():
        if transform == "log-cpm":
            _to_log_cpm(cohorts, file, options, notes)
        for cohort in cohorts.values() if transform == "log2" else ():
            cohort.values[cohort.files == file] = np.log2(cohort.values[cohort.files == file] + 1)
    varies = np.fmax.reduce(search.values, axis=1) > np.fmin.reduce(search.values, axis=1)
    _drop(cohorts, ~varies, "constant_features", "constant feature", ", with any edges", notes)
    is_trait = positions(search.names, text_array([search.trait.name])) >= 0
    _drop(cohorts, is_trait, "trait_among_features", "feature", ", since that is the trait", notes)
    if options.top_variable:
        _keep_most_variable(cohorts, options.top_variable, notes)
    for file in (file for file, transform in transforms.items() if transform == "rank"):
        rows = search.files == file
        reference = search.values[rows]
        for name, cohort in cohorts.items():
            # A second cohort was measured on a scale of its own.
            layer_values = cohort.values[rows]
            cohort.values[rows] = ranks_among(layer_values, layer_values if name == "validation" else reference)
    means = np.nanmean(search.values, axis=1, keepdims=True)
    for cohort in cohorts.values():
        cohort.values -= means
        cohort.values[np.isnan(cohort.values)] = 0
    _to_unit_length(cohorts)
    if search.covariates.size:
        _adjust(cohorts, notes)


def _drop(cohorts: Cohorts, unwanted: np.ndarray, key: str, noun: str, why: str, notes: Notes) -> None:
    names = cohorts["search"].names.filter(unwanted).to_pylist()
    message = f"Dropped {counted(len(names), noun)}{why}: {examples(names)}."
    notes.drop(key, len(names), message)
    if (~unwanted).sum() < 2:
        raise InputError(f"Fewer than two features vary and are kept, so there is no module to find. {message}")
    for cohort in cohorts.values():
        cohort.keep_features(np.flatnonzero(~unwanted))


def _to_log_cpm(cohorts: Cohorts, file: str, options: CorrelatedOptions, notes: Notes) -> None:
    for cohort in cohorts.values():
        sizes = cohort.depths[file]
        if empty := list(compress(cohort.samples, sizes == 0)):
            raise InputError(f"{quote(file)} has no reads at all for {examples(empty)}. Remove such samples.")
        if failed := list(compress(cohort.samples, sizes < _FAILED_LIBRARY * np.median(sizes))):
            notes.warn(
                f"In {quote(file)}, the library size of {examples(failed)} is under {_FAILED_LIBRARY:.0%} of the "
                "median. No transform repairs a failed library: consider leaving such samples out."
            )
    searched = _thin(cohorts["search"], file, options, notes)
    _drop_unexpressed(cohorts, file, searched, options.min_count, notes)
    for name, cohort in cohorts.items():
        rows = cohort.files == file
        cohort.values[rows] = log_cpm(cohort.values[rows], searched if name == "search" else cohort.depths[file])


def _thin(search: Cohort, file: str, options: CorrelatedOptions, notes: Notes) -> np.ndarray:
    """Sample the reads down to one depth where that is needed, and return the library sizes.

    Scaling corrects a shallow sample's mean but leaves it noisier. If the trait tracks depth, the samples are then
    not exchangeable, and permutations give p-values that are too small.
    """
    sizes = search.depths[file]
    depth = common_depth(sizes)
    why = ""
    if options.thin == "never" or (options.thin == "auto" and sizes.max() < _UNEQUAL_DEPTH * depth):
        return sizes
    if options.thin == "auto":
        rho, p_values = partial_correlations(search.targets, np.log(sizes), search.covariates)
        if not p_values.min() < 0.05:
            return sizes
        why = f" The trait tracks library size (|rho| {np.abs(rho).max():.2f}), and shallow samples are noisier, "
        why += "which would make p-values too small. --thin never keeps every read."
    rows = search.files == file
    shares = np.minimum(1, depth / sizes)
    search.values[rows] = thinned(search.values[rows], shares, np.random.default_rng([options.seed, 4]))
    notes.warn(f"Thinned the search samples of {quote(file)} at random to {depth:,.0f} reads each.{why}")
    return np.asarray(sizes * shares)


def _drop_unexpressed(cohorts: Cohorts, file: str, sizes: np.ndarray, min_count: float, notes: Notes) -> None:
    search = cohorts["search"]
    rows = search.files == file
    is_low = np.zeros(len(rows), bool)
    is_low[rows] = ~is_expressed(search.values[rows], sizes, min_count)
    if (rows & ~is_low).sum() < min(2, rows.sum()):
        raise InputError(
            f"Hardly any feature of {quote(file)} has {min_count:g} reads in enough samples. Lower --min-count, or, if "
            "these are not counts, choose another --transform."
        )
    why = f" with too few reads for --min-count {min_count:g}" if min_count else " without reads"
    _drop(cohorts, is_low, "low_count_features", "feature", why, notes)


def _keep_most_variable(cohorts: Cohorts, count: int, notes: Notes) -> None:
    """In each file, since their scales differ, and by what the covariates leave of the variance."""
    search = cohorts["search"]
    centred = np.nan_to_num(search.values - np.nanmean(search.values, axis=1, keepdims=True), copy=False)
    spread = np.linalg.norm(residuals(centred, basis_of(search.covariates)), axis=1).astype(np.float32)
    unwanted = np.zeros(len(spread), bool)
    for file in set(search.files.tolist()):
        rows = np.flatnonzero(search.files == file)
        unwanted[rows[np.argsort(-spread[rows], kind="stable")[count:]]] = True
    _drop(cohorts, unwanted, "less_variable_features", "feature", f" outside --top-variable {count}", notes)


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def _to_unit_length(cohorts: Cohorts) -> None:
    lengths = _lengths(cohorts["search"].values)[:, None]
    if not np.isfinite(lengths).all() or not lengths.all():
        raise InputError(
            "Some features have values too large or too small to square. Rescale them, or take logarithms."
        )
    for cohort in cohorts.values():
        cohort.values /= lengths


def _set_targets(cohorts: Cohorts, is_categorical: bool, notes: Notes) -> None:
    search = cohorts["search"]
    if not is_categorical:
        for cohort in cohorts.values():
            cohort.targets = cohort.phenotype[None].copy()
        return
    sizes = np.bincount(search.phenotype.astype(np.int64), minlength=len(search.trait.classes))
    present = np.flatnonzero(sizes)
    # Of two classes, each is the other's rest.
    tested = present[1:] if len(present) == 2 else np.flatnonzero(sizes > 1)
    if len(present) > 2 and (lone := [search.trait.classes[index] for index in np.flatnonzero(sizes == 1)]):
        notes.warn(f"A class of one sample is not tested, and only counts among the others: {examples(lone)}.")
    if not len(tested):
        raise InputError(f"No class of {quote(search.trait.name)} has two samples to search in.")
    for cohort in cohorts.values():
        cohort.targets = (cohort.phenotype == tested[:, None]).astype(np.float64)
        cohort.tested = [search.trait.classes[index] for index in tested]


def _adjust(cohorts: Cohorts, notes: Notes) -> None:
    search = cohorts["search"]
    is_left = _lengths(residuals(standardised(search.targets), basis_of(search.covariates))) > EXPLAINED
    if not is_left.any():
        raise InputError(
            f"The covariates ({examples(search.covariate_names, 6)}) determine the trait {quote(search.trait.name)}, "
            "so their effects cannot be told apart. Leave one out."
        )
    if not is_left.all():
        notes.warn(f"Not tested, since the covariates determine it: {examples(compress(search.tested, ~is_left))}.")
        for cohort in cohorts.values():
            cohort.targets = cohort.targets[is_left]
            cohort.tested = list(compress(cohort.tested, is_left))
    fit = CovariateFit.of(search.covariates)
    of_values = fit.coefficients(search.values)
    of_targets = fit.coefficients(search.targets)
    for name, cohort in cohorts.items():
        if name == "validation":
            # Its batches are not the search's, so it needs a fit of its own.
            basis = basis_of(cohort.covariates)
            cohort.values = residuals(cohort.values, basis)
            cohort.targets = residuals(cohort.targets, basis)
        else:
            cohort.values -= fit.predict(of_values, cohort.covariates)
            cohort.targets -= fit.predict(of_targets, cohort.covariates)
    is_explained = _lengths(search.values) <= EXPLAINED
    _drop(cohorts, is_explained, "features_explained_by_covariates", "feature", " that the covariates determine", notes)
    _to_unit_length(cohorts)
