"""From a table of expression values to the graph of their correlations."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.cliques.options import CliqueOptions
from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples
from dgm.core.graph import Graph, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike
from dgm.io.tables.omics import Omics, OmicsChoices, read_omics, warn_of_totals
from dgm.io.tables.omics_layouts import StatedLayout

_FEWEST_SAMPLES = 4


def read_correlations(source: TableLike, role: str, options: CliqueOptions, notes: Notes) -> Graph:
    """Pearson's r of each two genes, over the samples in which both have a value."""
    omics = _read_values(source, role, options.expression == "samples-in-rows", notes)
    _warn_of_odd_samples(omics, notes)
    label = omics.label
    genes, values = _informative(omics.features, omics.values, label, options.most_variable, notes)
    notes.describe(role, counts=f"{counted(len(genes), 'gene')} used, {counted(values.shape[1], 'sample')}")
    require_memory(
        120 * len(genes) ** 2, f"Correlating {len(genes):,} genes", "Keep fewer, as with --most-variable 3000."
    )
    matrix = correlations(values)
    first, second = np.triu_indices(len(genes), 1)
    weights = np.abs(matrix[first, second]) if options.absolute else matrix[first, second]
    count = int(np.isnan(weights).sum())
    notes.drop(
        "pairs_without_correlation",
        count,
        f"{label}: {counted(count, 'pair')} of genes vary together in too few samples, and count as 0.",
    )
    kept = (weights != 0) & (weights >= (-1 if options.threshold is None else options.threshold))
    return Graph.from_pairs(genes, first[kept], second[kept], weights[kept])


def correlations(values: np.ndarray) -> np.ndarray:
    """Of the rows, which may hold NaN. NaN for two that share too few columns, or of which one is constant there."""
    present = (~np.isnan(values)).astype(float)
    centred = values - np.nanmean(values, axis=1, keepdims=True)
    centred = np.nan_to_num(centred / np.nanstd(centred, axis=1, keepdims=True))
    counts = present @ present.T
    sums = centred @ present.T
    with np.errstate(all="ignore"):
        spreads = centred**2 @ present.T - sums**2 / counts
        spreads[(counts < _FEWEST_SAMPLES) | (spreads < 1e-9)] = np.nan
        matrix = (centred @ centred.T - sums * sums.T / counts) / np.sqrt(spreads * spreads.T)
    # The last digits differ between machines.
    return np.asarray(np.clip(matrix, -1, 1).round(10))


def _read_values(source: TableLike, role: str, samples_in_rows: bool, notes: Notes) -> Omics:
    """With its genes and its samples sorted, so that the file's order has no effect."""
    omics = read_omics(source, role, notes, StatedLayout(samples_in_rows), OmicsChoices())
    genes = pc.sort_indices(omics.features).to_numpy()
    samples = pc.sort_indices(text_array(omics.samples)).to_numpy()
    values = omics.values[np.ix_(genes, samples)].astype(float)
    return replace(omics, features=omics.features.take(genes), samples=sorted(omics.samples), values=values)


def _warn_of_odd_samples(omics: Omics, notes: Notes) -> None:
    warn_of_totals(omics.label, omics.samples, notes)
    sizes = np.abs(np.nan_to_num(omics.values)).mean(axis=0)
    if odd := [omics.samples[column] for column in np.flatnonzero(sizes > 20 * np.median(sizes))]:
        notes.warn(
            f"{omics.label}: the values of {examples(odd)} are far larger than the other samples', and will dominate "
            "every correlation. Remove what is not a sample."
        )


def _informative(
    genes: pa.Array, values: np.ndarray, label: str, most_variable: int | None, notes: Notes
) -> tuple[pa.Array, np.ndarray]:
    if values.shape[1] < _FEWEST_SAMPLES:
        raise InputError(
            f"{label}: it has {counted(values.shape[1], 'sample')}, and correlations need at least {_FEWEST_SAMPLES}. "
            "Check --expression; an edge list or a correlation matrix goes without it."
        )
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    usable = varies & ((~np.isnan(values)).sum(axis=1) >= _FEWEST_SAMPLES)
    if usable.sum() < 2:
        raise InputError(f"{label}: fewer than two genes vary over {_FEWEST_SAMPLES} or more samples.")
    unusable = genes.filter(~usable).to_pylist()
    notes.drop(
        "uninformative_genes",
        len(unusable),
        f"{label}: dropped {counted(len(unusable), 'gene')} with one value only, or fewer than {_FEWEST_SAMPLES} "
        f"samples: {examples(unusable)}.",
    )
    kept = np.flatnonzero(usable)
    if np.nanmin(values) >= 0 and np.nanmax(values) > 1000:
        notes.warn(f"{label}: these look like counts or intensities. Normalise them and take logarithms first.")
    if most_variable is not None and (rest := len(kept) - most_variable) > 0:
        kept = np.sort(kept[np.argsort(-np.nanvar(values[kept], axis=1), kind="stable")[:most_variable]])
        notes.drop("less_variable_genes", rest, f"{label}: --most-variable left out {counted(rest, 'gene')}.")
    return genes.take(kept), values[kept]
