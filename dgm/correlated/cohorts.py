"""Joins omics layers and a trait table by name, with its covariates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import cast

import numpy as np
import pyarrow as pa

from dgm.core.checks import as_list
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike, TablesLike
from dgm.correlated.layers import SymbolSource, depths_of, with_symbols
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.phenotypes import Trait, read_trait
from dgm.io.storage import exists
from dgm.io.tables.covariates import read_covariates
from dgm.io.tables.labelled_arrays import is_labelled_array
from dgm.io.tables.names import likely_cause, no_shared_names, report_unmatched
from dgm.io.tables.omics import Omics, OmicsChoices, read_omics
from dgm.io.tables.omics_layouts import SamplesOfTraits
from dgm.io.tables.parquet_parts import are_parts_of_one, table_name
from dgm.io.tables.table import Table
from dgm.io.tables.traits import SampleTable, join_samples, read_trait_rows
from dgm.io.tables.words import MISSING

_LEAST_SAMPLES = 4
_MOST_PREFIX_LAYERS = 10


@dataclass
class Cohort:
    """Features and samples, both sorted by name."""

    names: pa.Array
    layers: list[str]
    #: For each feature, the name of its `--omics`. One file may hold several layers, as LAYER:NAME.
    files: np.ndarray
    samples: list[str]
    #: features × samples
    values: np.ndarray
    phenotype: np.ndarray
    trait: Trait
    #: The whole trait table.
    table: SampleTable
    #: samples × columns
    covariates: np.ndarray
    covariate_names: list[str]
    #: Each sample's library size, for the files that hold counts or the like.
    depths: dict[str, np.ndarray]
    #: From --feature-names, for the features that have one.
    symbols: dict[str, str]
    #: Once prepared: the adjusted trait as one row, or a row for each class in `tested`.
    targets: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    tested: list[str] = field(default_factory=list)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of a correlation, once the covariates are fitted."""
        return len(self.samples) - 2 - int(self.covariates.shape[1])

    def symbol(self, feature: str) -> str:
        return self.symbols.get(feature, feature)

    def depth_name(self, file: str) -> str:
        return "library_size" if len(self.depths) == 1 else f"library_size_{file}"

    def of_samples(self, chosen: np.ndarray) -> "Cohort":
        return replace(
            self,
            samples=[self.samples[index] for index in chosen],
            values=self.values[:, chosen],
            phenotype=self.phenotype[chosen],
            covariates=self.covariates[chosen],
            depths={file: sizes[chosen] for file, sizes in self.depths.items()},
        )

    def keep_features(self, rows: np.ndarray) -> None:
        if len(rows) < len(self.names):
            self.names = self.names.take(rows)
            self.values = self.values[rows]
            self.files = self.files[rows]
            self.layers = [self.layers[row] for row in rows]


def layer_sources(omics: TablesLike) -> dict[str, TableLike]:
    """Each layer by its name: a dict's key, LAYER=FILE, or the file's name."""
    if isinstance(omics, Mapping) and not is_labelled_array(omics):
        return {str(name): cast(TableLike, source) for name, source in omics.items()}
    layers: dict[str, TableLike] = {}
    is_several = isinstance(omics, list | tuple) and not are_parts_of_one(omics)
    for number, source in enumerate(as_list(omics) if is_several else [omics], 1):
        name = table_name(source) or f"omics{number}"
        if isinstance(source, str) and "=" in source.partition("/")[0] and not exists(source):
            name, _, source = source.partition("=")
        if name in layers:
            raise InputError(f"Two omics files are both called {quote(name)}. Name the layers: --omics LAYER=FILE.")
        layers[name] = source
    return layers


def read_cohort(
    sources: dict[str, TableLike],
    phenotype: TableLike,
    options: CorrelatedOptions,
    nodes: pa.Array | None,
    notes: Notes,
    symbols: SymbolSource = None,
    like: Trait | None = None,
) -> Cohort:
    """With `nodes`, only those features are kept. `like` is the searched trait, when this is a second cohort."""
    prefix = "" if like is None else "validation "
    rows = read_trait_rows(phenotype, f"{prefix}phenotype", notes)
    wanted = set() if nodes is None else set(nodes.to_pylist())
    bare = wanted | {name.partition(":")[2] for name in wanted if ":" in name}
    choices = OmicsChoices(options.duplicates, symbols if isinstance(symbols, str) else None, options.anndata_layer)
    by_file = {
        name: read_omics(
            source,
            f"{prefix}omics {name}" if len(sources) > 1 else f"{prefix}omics",
            notes,
            SamplesOfTraits(rows, bare),
            choices,
        )
        for name, source in sources.items()
    }
    depths = {name: depths_of(layer, options.transform_of(name), notes) for name, layer in by_file.items()}
    by_file = with_symbols(by_file, symbols, bare, options.duplicates, notes, is_needed=like is None)
    layers = list(by_file.values())
    samples = _shared_samples(layers, notes)
    traits = _join(rows, layers, samples, notes)
    trait = read_trait(traits, samples, options, like)
    skipped = list(dict.fromkeys(name for layer in layers for name in layer.skipped))
    covariates = read_covariates(
        traits, options.covariate, traits.shared(samples + skipped, layers[0].label, trait.value_of)
    )
    samples = covariates.samples
    names, layer_of = _feature_names(by_file, wanted)
    kept = sorted((row for row, name in enumerate(names) if nodes is None or name in wanted), key=names.__getitem__)
    if not kept:
        raise no_shared_names("feature", ("the network", sorted(wanted)), (layers[0].label, names))
    if like is None:
        unused = [name for name in names if nodes is not None and name not in wanted]
        lacking = "the network", sorted(wanted - set(names))
        report_unmatched(notes, "features_outside_network", "feature", (layers[0].label, unused), lacking)
    columns = {file: _columns_of(layer, samples) for file, layer in by_file.items()}
    files = np.repeat(list(by_file), [len(layer.features) for layer in layers])[kept]
    values = np.empty((len(kept), len(samples)))
    rows_kept = np.array(kept)
    start = 0
    for file, layer in by_file.items():
        values[files == file] = layer.values[np.ix_(rows_kept[files == file] - start, columns[file])]
        start += len(layer.features)
    symbol_of = chain(
        *([""] * len(layer.features) if layer.symbols is None else layer.symbols.to_pylist() for layer in layers)
    )
    return Cohort(
        names=text_array(names[row] for row in kept),
        layers=[layer_of[row] for row in kept],
        files=files,
        samples=samples,
        values=values,
        phenotype=np.array([trait.value_of[name] for name in samples], float),
        trait=trait,
        table=traits,
        covariates=covariates.values,
        covariate_names=covariates.names,
        depths={file: sizes[columns[file]] for file, sizes in depths.items() if sizes is not None},
        symbols={name: symbol for name, symbol in zip(names, symbol_of, strict=True) if symbol.lower() not in MISSING},
    )


def _columns_of(layer: Omics, samples: list[str]) -> np.ndarray:
    columns = positions(text_array(samples), text_array(layer.samples))
    if (columns < 0).any():
        raise InputError(f"{layer.label}: it has no values for the sample {quote(samples[int(columns.argmin())])}.")
    return columns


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


def check_trait(cohort: Cohort, what: str, *, is_fitted: bool = True) -> None:
    fitted = cohort.covariates.shape[1] if is_fitted else 0
    if len(cohort.samples) < _LEAST_SAMPLES + fitted:
        adjusted = f" after {counted(fitted, 'column')} of covariates" if fitted else ""
        raise InputError(
            f"There are {len(cohort.samples)} {what} with omics and a trait, and a correlation{adjusted} needs at "
            f"least {_LEAST_SAMPLES + fitted}."
        )
    if not np.ptp(cohort.phenotype):
        raise InputError(
            f"The trait {quote(cohort.trait.name)} is constant among the {what}, so nothing can correlate with it."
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


def aligned(cohort: Cohort, search: Cohort, impute: bool, notes: Notes) -> Cohort:
    """A second cohort with the search cohort's features."""
    names = search.names
    rows = positions(names, cohort.names)
    if lacking := names.filter(rows < 0).to_pylist():
        message = f"The validation omics lack {counted(len(lacking), 'feature')}: {examples(lacking)}."
        if not impute:
            raise InputError(f"{message} Add --impute to set them to their mean, or remove them from the search.")
        notes.warn(message)
    cohort.names = names
    cohort.layers = search.layers
    cohort.files = search.files
    cohort.values = np.where(rows[:, None] < 0, np.nan, cohort.values[rows])
    return cohort
