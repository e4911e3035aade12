"""Omics matrices, with samples in rows or in columns, and with annotation columns in front."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.tables import frames, h5ad
from dgm.io.tables.duplicates import DUPLICATES_REMEDY, Duplicates
from dgm.io.tables.features import merge_repeats, rows_of_features
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.labelled_arrays import LabelledArray, is_labelled_array
from dgm.io.tables.names import distinct_rows
from dgm.io.tables.numbers import NumberParser
from dgm.io.tables.omics_layouts import SamplesOfTraits, StatedLayout
from dgm.io.tables.row_labels import without_keys
from dgm.io.tables.table import Table, TableReader, TableSource, is_text, open_source, table_from_frame
from dgm.io.tables.words import keyword
from dgm.io.tables.wrapped import gct_annotations
from dgm.io.text.file import InputFile

_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average"}
_FRAME_SAMPLE_CELLS = 200_000


@dataclass
class Omics:
    label: str
    features: pa.Array
    samples: list[str]
    #: features × samples, with NaN where a value is missing.
    values: np.ndarray
    #: Samples that were not read, since the trait table lacks them.
    skipped: list[str]
    #: The trait table's column that has these samples' names, if one was found.
    trait_names: int | None
    #: The annotation that was asked for, if the table has it.
    symbols: pa.Array | None = None

    def of_features(self, rows: np.ndarray) -> "Omics":
        if len(rows) == len(self.features):
            return self
        symbols = None if self.symbols is None else self.symbols.take(rows)
        return replace(self, features=self.features.take(rows), values=self.values[rows], symbols=symbols)

    def merged(self, how: Duplicates, notes: Notes) -> "Omics":
        rows, features, values = merge_repeats(self.features, self.samples, self.values, how, self.label, notes)
        return replace(self.of_features(rows), features=features, values=values)


@dataclass(frozen=True)
class OmicsChoices:
    #: What to do with features that share a name. By default only identical repeats are accepted.
    duplicates: Duplicates | None = None
    #: The annotation column that has the features' symbols.
    symbol_column: str | None = None
    anndata_layer: str | None = None


OmicsLayout: TypeAlias = SamplesOfTraits | StatedLayout


@dataclass(frozen=True)
class _Places:
    """Where each feature and each sample stands in the source, for messages."""

    feature: Callable[[int], str]
    sample: Callable[[int], str]


def read_omics(source: TableSource, role: str, notes: Notes, layout: OmicsLayout, choices: OmicsChoices) -> Omics:
    """A table, an AnnData or an xarray, without its summary rows and with each name once."""
    source = open_source(source, role, notes)
    if h5ad.is_anndata(source):
        omics, places = _from_anndata(h5ad.read_anndata(source, choices.anndata_layer, role, notes), choices)
        if layout == StatedLayout(samples_in_rows=False):
            raise InputError(f"{omics.label}: AnnData has its samples in rows. Give --expression samples-in-rows.")
    elif is_labelled_array(source):
        array = LabelledArray.open(source, role)
        matrix = array.matrix(*layout.samples_first(array), role, notes)
        omics, places = _from_anndata(matrix, choices, ("feature", "sample"))
    else:
        omics, places = _from_table(source, role, notes, layout, choices.symbol_column)
        warn_of_totals(omics.label, omics.features.to_pylist(), notes)
    counts = f"{counted(len(omics.features), 'feature')}, {counted(len(omics.samples), 'sample')}"
    first = (
        ""
        if not omics.values.size
        else f"{quote(omics.features[0].as_py())} in {quote(omics.samples[0])} ({omics.values[0, 0]:g})"
    )
    notes.describe(role, "AnnData" if h5ad.is_anndata(source) else "", counts, first)
    if np.isinf(omics.values).any():
        feature, sample = np.argwhere(np.isinf(omics.values))[0].tolist()
        raise InputError(
            f"{places.feature(feature)}: the value of {quote(omics.features[feature].as_py())} in "
            f"{quote(omics.samples[sample])} is infinite. Correct it, or write NA."
        )
    for names, place in ((omics.features.to_pylist(), places.feature), (omics.samples, places.sample)):
        if "" in names:
            raise InputError(f"{place(names.index(''))}: a name is empty. Fill it in or remove its values.")
    kept = distinct_rows(text_array(omics.samples), omics.values.T, "sample", omics.label, places.sample, notes)
    if len(kept) < len(omics.samples):
        omics = replace(omics, samples=[omics.samples[index] for index in kept], values=omics.values[:, kept])
    rows = rows_of_features(omics.features, omics.label, notes)
    if not len(rows):
        raise InputError(f"{omics.label}: it has only summary rows, and no features.")
    omics = omics.of_features(rows)
    if choices.duplicates:
        return omics.merged(choices.duplicates, notes)
    noun = "gene" if isinstance(layout, StatedLayout) else "feature"
    try:
        kept = distinct_rows(
            omics.features, omics.values, noun, omics.label, lambda row: places.feature(rows[row]), notes
        )
    except InputError as error:
        if isinstance(layout, StatedLayout):
            raise  # The --duplicates of cliques is for edges.
        raise InputError(f"{str(error).rpartition(' Keep one')[0] or error} {DUPLICATES_REMEDY}") from None
    return omics.of_features(kept)


def warn_of_totals(label: str, names: list[str], notes: Notes) -> None:
    if totals := [name for name in names if keyword(name) in _TOTALS]:
        notes.warn(f"{label}: read {examples(totals)} as data. Remove what only sums up the other values.")


def _from_anndata(
    data: h5ad.AnnotatedMatrix, choices: OmicsChoices, axes: tuple[str, str] = ("var", "obs")
) -> tuple[Omics, _Places]:
    label = data.var.label
    header = data.var.header
    symbols = data.var.text(header.index(choices.symbol_column)) if choices.symbol_column in header else None
    omics = Omics(label, data.var.text(0), data.obs.text(0).to_pylist(), data.values, [], None, symbols)
    return omics, _Places(
        lambda index: f"{label}, {axes[0]} {index + 1}", lambda index: f"{label}, {axes[1]} {index + 1}"
    )


def _from_table(
    source: TableSource, role: str, notes: Notes, layout: OmicsLayout, symbol_column: str | None
) -> tuple[Omics, _Places]:
    frame = None
    if is_text(source):
        file = source
        batches = (batch for batch in TableReader(source, needs_header=True).batches() if len(batch))
        head = next(batches, None)
    else:
        frame = without_keys(read_frame(source, role, notes, offer_index=True))
        rows = max(20, _FRAME_SAMPLE_CELLS // len(frame.columns))
        head = table_from_frame(frame.rows(0, rows))
    if not head or head.width < 2:
        raise InputError(
            f"{file.label if frame is None else frame.label}: it needs a header, a column of names, and values."
        )
    symbols_at = head.find(symbol_column) if symbol_column else None
    if isinstance(layout, StatedLayout):
        plan = layout.columns(head, gct_annotations(file) if frame is None else None, notes)
        # Stored runs of cliques are known by the decimals that single-precision numbers print as.
        typed = [column for column in plan.columns if frame and frame.columns[column].type != pa.float32()]
    else:
        plan = layout.columns(head, symbols_at, notes)
        typed = plan.columns
    label = head.label
    named = "sample" if plan.samples_in_rows else "feature"
    others = "feature" if plan.samples_in_rows else "sample"
    notes.describe(role).columns = {
        named: head.column_name(plan.name_column),
        f"{others}s": " to ".join(dict.fromkeys(map(head.column_name, plan.columns[:1] + plan.columns[-1:]))),
    }
    texts = [plan.name_column, *([] if symbols_at is None else [symbols_at])]
    if frame is None:
        (names, *symbols), lines, values = _read_text(chain([head], batches), texts, plan.columns, file)
    else:
        names, *symbols = map(frame.text, texts)
        lines = np.arange(1, len(frame) + 1)
        values = _frame_values(frame, plan.columns, set(typed))

    def row_place(index: int) -> str:
        return f"{label}, {'line' if frame is None else 'row'} {lines[index]}"

    def column_place(index: int) -> str:
        return f"{label}, column {plan.columns[index] + 1}"

    if plan.samples_in_rows:
        omics = Omics(label, text_array(plan.headers), names.to_pylist(), values.T, [], plan.trait_names)
        return omics, _Places(column_place, row_place)
    omics = Omics(label, names, plan.headers, values, plan.skipped, plan.trait_names, *symbols)
    return omics, _Places(row_place, column_place)


def _read_text(
    batches: Iterator[Table], texts: list[int], numbers: list[int], file: InputFile
) -> tuple[list[pa.Array], np.ndarray, np.ndarray]:
    """The columns `texts`, each row's line, and the columns `numbers` as a matrix."""
    parser = NumberParser()
    pieces = []
    size = 0
    for batch in batches:
        pieces.append((list(map(batch.column, texts)), batch.lines, parser.parse(batch, numbers, "value")))
        size += pieces[-1][2].nbytes
        file.require_memory(5 * size)
    cells, lines, values = zip(*pieces, strict=True)
    return list(map(pa.concat_arrays, zip(*cells, strict=True))), np.concatenate(lines), np.concatenate(values)


def _frame_values(frame: frames.Frame, columns: list[int], typed: set[int]) -> np.ndarray:
    """Columns that are not among the `typed` are read through their text, whatever they hold."""
    values = np.empty((len(columns), len(frame)))
    for index, column in enumerate(columns):
        if column in typed and frame.is_numeric(column):
            values[index] = frame.columns[column].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            table = table_from_frame(frames.Frame(frame.label, [frame.header[column]], [frame.columns[column]]))
            values[index] = NumberParser().parse(table, [0], "value")[:, 0]
    return values.T
