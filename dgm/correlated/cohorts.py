"""Joins omics layers and a trait table by name, and standardises the features."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike, TablesLike
from dgm.io.storage import exists, is_location, stem
from dgm.io.tables.names import likely_cause, no_shared_names, report_unmatched
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.omics import Omics, read_omics
from dgm.io.tables.table import Table
from dgm.io.tables.traits import SampleTable, join_samples, read_trait_rows

_LEAST_SAMPLES = 4
_MOST_PREFIX_LAYERS = 10


@dataclass
class Cohort:
    """Features and samples, both sorted by name."""

    names: pa.Array
    layers: list[str]
    samples: list[str]
    #: features × samples
    values: np.ndarray
    phenotype: np.ndarray
    trait: str
    case_value: str | None = None

    def of_samples(self, chosen: np.ndarray) -> "Cohort":
        samples = [self.samples[index] for index in chosen]
        return replace(self, samples=samples, values=self.values[:, chosen], phenotype=self.phenotype[chosen])

    def keep_features(self, rows: np.ndarray) -> None:
        if len(rows) < len(self.names):
            self.names, self.values = self.names.take(rows), self.values[rows]
            self.layers = [self.layers[row] for row in rows]


def layer_sources(omics: TablesLike) -> dict[str, TableLike]:
    """Each layer by its name: a dict's key, LAYER=FILE, or the file's name."""
    if isinstance(omics, Mapping):
        return {str(name): cast(TableLike, source) for name, source in omics.items()}
    layers: dict[str, TableLike] = {}
    for number, source in enumerate(omics if isinstance(omics, list | tuple) else [omics], 1):
        name = stem(source) if is_location(source) else f"omics{number}"
        if isinstance(source, str) and "=" in source.partition("/")[0] and not exists(source):
            name, _, source = source.partition("=")
        if name in layers:
            raise InputError(f"Two omics files are both called {quote(name)}. Name the layers: --omics LAYER=FILE.")
        layers[name] = source
    return layers


def read_cohort(
    sources: dict[str, TableLike],
    phenotype: TableLike,
    trait: str | None,
    case: str | None,
    nodes: pa.Array | None,
    notes: Notes,
    prefix: str = "",
) -> Cohort:
    """With `nodes`, only those features are kept. `prefix` goes before the inputs' roles."""
    rows = read_trait_rows(phenotype, f"{prefix}phenotype", notes)
    wanted = set() if nodes is None else set(nodes.to_pylist())
    bare = wanted | {name.partition(":")[2] for name in wanted if ":" in name}
    roles = [f"{prefix}omics {name}" if len(sources) > 1 else f"{prefix}omics" for name in sources]
    layers = [read_omics(source, role, notes, rows, bare) for source, role in zip(sources.values(), roles, strict=True)]
    samples = _shared_samples(layers, notes)
    traits = _join(rows, layers, samples, notes)
    column, case_value = traits.trait_column(trait), None
    cells = traits.table.column(column)
    if case is None and is_numeric(cells).sum() >= (~is_missing(cells)).sum() / 2:
        value_of: Mapping[str, float] = traits.numbers(column)
    else:
        value_of, case_value = traits.binary(column, case)
    skipped = list(dict.fromkeys(name for layer in layers for name in layer.skipped))
    samples = traits.shared(samples + skipped, layers[0].label, value_of)
    names, layer_of = _feature_names(dict(zip(sources, layers, strict=True)), wanted)
    kept = sorted((row for row, name in enumerate(names) if nodes is None or name in wanted), key=names.__getitem__)
    if not kept:
        raise no_shared_names("feature", ("the network", sorted(wanted)), (layers[0].label, names))
    if not prefix:
        unused = [name for name in names if nodes is not None and name not in wanted]
        lacking = "the network", sorted(wanted - set(names))
        report_unmatched(notes, "features_outside_network", "feature", (layers[0].label, unused), lacking)
    values, rows_kept, start = np.empty((len(kept), len(samples))), np.array(kept), 0
    for layer in layers:
        own = np.flatnonzero((start <= rows_kept) & (rows_kept < start + len(layer.features)))
        columns = positions(text_array(samples), text_array(layer.samples))
        if (columns < 0).any():
            raise InputError(f"{layer.label}: it has no values for the sample {quote(samples[int(columns.argmin())])}.")
        values[own] = layer.values[np.ix_(rows_kept[own] - start, columns)]
        start += len(layer.features)
    phenotypes = np.array([value_of[name] for name in samples], float)
    features, layer_names = text_array(names[row] for row in kept), [layer_of[row] for row in kept]
    return Cohort(features, layer_names, samples, values, phenotypes, traits.column_name(column), case_value)


def _join(rows: Table, layers: Sequence[Omics], samples: list[str], notes: Notes) -> SampleTable:
    """Join on the column by which the layers were read."""
    columns = sorted({layer.trait_names for layer in layers if layer.trait_names is not None})
    if not columns:
        return join_samples(rows, notes, samples, layers[0].label, layers[0].features)
    if not rows.column(columns[0]).equals(rows.column(columns[-1])):
        raise rows.error(
            f"the omics layers match different columns of it, {columns[0] + 1} and {columns[-1] + 1}. Name the "
            "samples alike in every layer."
        )
    return SampleTable(rows, columns[0], notes)


def _shared_samples(layers: Sequence[Omics], notes: Notes) -> list[str]:
    shared = set(layers[0].samples)
    for layer in layers[1:]:
        if shared.isdisjoint(layer.samples):
            raise no_shared_names("sample", (layers[0].label, sorted(shared)), (layer.label, layer.samples))
        shared &= set(layer.samples)
    lone = sorted({name for layer in layers for name in layer.samples} - shared)
    cause = likely_cause(*([name for name in layer.samples if name not in shared] for layer in (layers[0], layers[-1])))
    notes.drop(
        "samples_not_in_every_layer",
        len(lone),
        f"Dropped {counted(len(lone), 'sample')} that not every omics layer has: {examples(lone)}.{cause}",
    )
    return sorted(shared)


def _feature_names(layers: dict[str, Omics], wanted: set[str]) -> tuple[list[str], list[str]]:
    """Each feature's name and layer. It is LAYER:NAME where names clash, or where the network writes it so."""
    pairs = [(layer, name) for layer, omics in layers.items() for name in omics.features.to_pylist()]
    clashing = {name for name, count in Counter(name for _, name in pairs).items() if count > 1}
    if ambiguous := sorted(clashing & wanted):
        owners = [f"{layer}:{name}" for layer, name in pairs if name == ambiguous[0]]
        raise InputError(
            f"The network's node {quote(ambiguous[0])} is in several omics layers. Write it as one of "
            f"{examples(owners)}."
        )
    names = [
        f"{layer}:{name}" if name in clashing or (f"{layer}:{name}" in wanted and name not in wanted) else name
        for layer, name in pairs
    ]
    if (commonest := Counter(names).most_common(1)[0])[1] > 1:
        raise InputError(
            f"Two features would both be called {quote(commonest[0])}. Name the layers: --omics LAYER=FILE."
        )
    prefixes = [name.partition(":")[0] for name in names]
    has_prefixes = (
        len(layers) == 1 and all(":" in name for name in names) and 1 < len(set(prefixes)) <= _MOST_PREFIX_LAYERS
    )
    return names, prefixes if has_prefixes else [layer for layer, _ in pairs]


def check_trait(cohort: Cohort, what: str) -> None:
    if len(cohort.samples) < _LEAST_SAMPLES:
        raise InputError(
            f"There are {len(cohort.samples)} {what} with omics and a trait, and a correlation needs at least "
            f"{_LEAST_SAMPLES}."
        )
    if not np.ptp(cohort.phenotype):
        raise InputError(
            f"The trait {quote(cohort.trait)} is constant among the {what}, so nothing can correlate with it."
        )


def check_cohort(cohort: Cohort, what: str, impute: bool, notes: Notes) -> None:
    check_trait(cohort, what)
    by_feature = np.isnan(cohort.values).sum(axis=1)
    if (missing := int(by_feature.sum())) and not impute:
        raise InputError(
            f"The omics of the {what} have {counted(missing, 'missing value')} in "
            f"{counted(int((by_feature > 0).sum()), 'feature')}, such as "
            f"{examples(cohort.names.filter(by_feature > 0).to_pylist())}. Add --impute to fill each with its "
            "feature's mean, or impute them yourself."
        )
    if missing:
        notes.warn(
            f"Filled {counted(missing, 'missing value')} of the {what} with the feature's mean over the search samples."
        )


def standardise(search: Cohort, others: Sequence[Cohort], notes: Notes) -> None:
    """Centre the features and give them unit length, in place, and treat other cohorts with the same numbers."""
    varies = np.fmax.reduce(search.values, axis=1) > np.fmin.reduce(search.values, axis=1)
    constant = search.names.filter(~varies).to_pylist()
    notes.drop(
        "constant_features",
        len(constant),
        f"Dropped {counted(len(constant), 'constant feature')}, with any edges: {examples(constant)}.",
    )
    is_trait = positions(search.names, text_array([search.trait])) >= 0
    notes.drop(
        "trait_among_features",
        int(is_trait.sum()),
        f"Dropped the feature {quote(search.trait)}, since that is the trait.",
    )
    if (varies & ~is_trait).sum() < 2:
        raise InputError("Fewer than two features vary among the samples, so there is no module to find.")
    for cohort in (search, *others):
        cohort.keep_features(np.flatnonzero(varies & ~is_trait))
    means = np.nanmean(search.values, axis=1, keepdims=True)
    for cohort in (search, *others):
        cohort.values -= means
        cohort.values[np.isnan(cohort.values)] = 0
    lengths = np.sqrt(np.einsum("ij,ij->i", search.values, search.values))[:, None]
    if not np.isfinite(lengths).all() or not lengths.all():
        raise InputError(
            "Some features have values too large or too small to square. Rescale them, or take logarithms."
        )
    for cohort in (search, *others):
        cohort.values /= lengths


def aligned(cohort: Cohort, names: pa.Array, impute: bool, notes: Notes) -> Cohort:
    """A second cohort with the search cohort's features."""
    rows = positions(names, cohort.names)
    if lacking := names.filter(rows < 0).to_pylist():
        message = f"The validation omics lack {counted(len(lacking), 'feature')}: {examples(lacking)}."
        if not impute:
            raise InputError(f"{message} Add --impute to set them to their mean, or remove them from the search.")
        notes.warn(message)
    cohort.names, cohort.layers = names, [cohort.layers[row] for row in rows]
    cohort.values = np.where(rows[:, None] < 0, np.nan, cohort.values[rows])
    return cohort
