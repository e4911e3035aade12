"""What is settled for each omics table before they are joined: its library sizes, and its features' symbols."""

from collections import Counter
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike
from dgm.correlated.algorithms.transforms import library_sizes, looks_like_counts, looks_unlogged
from dgm.io.storage import exists
from dgm.io.tables.duplicates import DUPLICATES_REMEDY, Duplicates
from dgm.io.tables.features import read_symbol_table, symbols_from
from dgm.io.tables.names import no_shared_names
from dgm.io.tables.omics import Omics
from dgm.io.tables.table import Table

#: A table of identifiers and symbols, or the header of an annotation column of the omics.
SymbolSource: TypeAlias = Table | str | None


def symbol_source(feature_names: TableLike | None, notes: Notes) -> SymbolSource:
    if feature_names is None or (isinstance(feature_names, str) and not exists(feature_names)):
        return feature_names
    return read_symbol_table(feature_names, notes)


def depths_of(layer: Omics, transform: str | None, notes: Notes) -> np.ndarray | None:
    """Each sample's library size, over all of the table's features, if the values are such that it has one."""
    if transform in ("log-cpm", "log2") and (layer.values < 0).any():
        name = layer.features[int(np.argmax((layer.values < 0).any(axis=1)))].as_py()
        raise InputError(
            f"{layer.label}: {quote(name)} has negative values, so --transform {transform} does not apply. They may be "
            "logarithms already. To transform only some layers, write --transform LAYER=NAME."
        )
    is_counts = looks_like_counts(layer.values)
    if not (is_counts or transform == "log-cpm" or looks_unlogged(layer.values)):
        return None
    sizes = library_sizes(layer.values)
    if is_counts and transform != "log-cpm":
        notes.warn(
            f"{layer.label} looks like raw counts, with library sizes from {sizes.min():,.0f} to {sizes.max():,.0f}. "
            f"Modules may then follow sequencing depth{f', which {transform} does not remove' if transform else ''}: "
            "give --transform log-cpm."
        )
    elif transform is None:
        notes.warn(
            f"{layer.label} has values up to {np.nanmax(layer.values):,.0f}, so they are hardly logarithms. For "
            "estimated counts, as from salmon or RSEM, give --transform log-cpm; for TPM or intensities, log2."
        )
    elif transform == "log-cpm" and not is_counts and not looks_unlogged(layer.values):
        notes.warn(f"{layer.label} does not look like counts. If these are logarithms, leave out --transform log-cpm.")
    return sizes


def with_symbols(
    layers: dict[str, Omics],
    source: SymbolSource,
    nodes: set[str],
    duplicates: Duplicates | None,
    notes: Notes,
    *,
    is_needed: bool,
) -> dict[str, Omics]:
    """The layers with their symbols, which become their names where those are what the network's `nodes` are."""
    if source is None:
        return layers
    if isinstance(source, Table):
        found = {name: symbols_from(source, layer.features.to_pylist()) for name, layer in layers.items()}
        layers = {
            name: layer if (symbols := found[name]) is None else replace(layer, symbols=text_array(symbols))
            for name, layer in layers.items()
        }
    if is_needed and all(layer.symbols is None for layer in layers.values()):
        first = next(iter(layers.values()))
        if isinstance(source, Table):
            theirs = source.label, source.column(0).to_pylist()
            raise no_shared_names("feature", (first.label, first.features.to_pylist()), theirs)
        raise InputError(
            f"--feature-names {quote(source)} is neither a file nor an annotation column of {first.label}."
        )
    for layer in layers.values() if is_needed else ():
        if layer.symbols is not None and (nameless := layer.symbols.to_pylist().count("")):
            notes.warn(f"{layer.label}: --feature-names has no name for {counted(nameless, 'feature')}.")
    return {name: _named_as_nodes(layer, nodes, duplicates, notes) for name, layer in layers.items()}


def _named_as_nodes(layer: Omics, nodes: set[str], duplicates: Duplicates | None, notes: Notes) -> Omics:
    if layer.symbols is None:
        return layer
    names = layer.features.to_pylist()
    symbols = layer.symbols.to_pylist()
    if len(nodes.intersection(symbols)) <= len(nodes.intersection(names)):
        return layer
    names = [symbol if symbol in nodes else name for name, symbol in zip(names, symbols, strict=True)]
    notes.warn(f"{layer.label}: the features were joined to the network by their --feature-names.")
    layer = replace(layer, features=text_array(names))
    if duplicates:
        return layer.merged(duplicates, notes)
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"{layer.label}: several features have the name {examples(repeated)}. {DUPLICATES_REMEDY}")
    return layer
