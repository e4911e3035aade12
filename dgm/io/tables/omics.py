"""Omics matrices, with samples in rows or in columns, and with annotation columns in front."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, takewhile

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.tables import frames, h5ad, sample_names
from dgm.io.tables.duplicates import DUPLICATES_REMEDY, Duplicates
from dgm.io.tables.features import merge_repeats, rows_of_features
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.labelled_arrays import LabelledArray, is_labelled_array
from dgm.io.tables.names import distinct_rows, likely_cause, no_shared_names
from dgm.io.tables.numbers import NumberParser, is_missing, is_numeric
from dgm.io.tables.row_labels import without_keys
from dgm.io.tables.table import Table, TableReader, TableSource, is_text, open_source, table_from_frame
from dgm.io.tables.words import ID_HEADERS, is_number, keyword
from dgm.io.text.file import InputFile

#: Names are looked for in this many leading columns, and in the last.
_NAME_COLUMNS = 4
_TOTALS = ("total", "totals", "grandtotal", "sum")
_COORDINATES = {
    *("chr", "chrom", "chromosome", "seqname", "seqnames", "seqid", "contig"),
    *("pos", "position", "start", "chromstart", "end", "chromend", "stop", "width", "strand"),
}
_FEATURE_HEADERS = ID_HEADERS | {"probe", "probeid", "probeset", "idref", "entrez", "entrezid", "entrezgeneid"}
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


@dataclass(frozen=True)
class _Places:
    """Where each feature and each sample stands in the source, for messages."""

    feature: Callable[[int], str]
    sample: Callable[[int], str]


def read_omics(
    source: TableSource, role: str, notes: Notes, traits: Table, nodes: set[str], choices: OmicsChoices
) -> Omics:
    """The samples are on the axis whose names the trait table has. `nodes` are the graph's, if there is one."""
    source = open_source(source, role, notes)
    if h5ad.is_anndata(source):
        omics, places = _from_anndata(h5ad.read_anndata(source, choices.anndata_layer, role, notes), choices)
    elif is_labelled_array(source):
        array = LabelledArray.open(source, role)
        dims = array.samples_first({name for column in sample_names.candidates(traits) for name in column.names})
        omics, places = _from_anndata(array.matrix(*dims, role, notes), choices, ("feature", "sample"))
    else:
        omics, places = _from_table(source, role, notes, traits, nodes, choices.symbol_column)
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
    try:
        kept = distinct_rows(
            omics.features, omics.values, "feature", omics.label, lambda row: places.feature(rows[row]), notes
        )
    except InputError as error:
        raise InputError(f"{str(error).rpartition(' Keep one')[0] or error} {DUPLICATES_REMEDY}") from None
    return omics.of_features(kept)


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
    source: TableSource, role: str, notes: Notes, traits: Table, nodes: set[str], symbol_column: str | None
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
    plan = _plan(head, traits, nodes, symbols_at, notes)
    label = head.label
    corner = (head.header or [])[plan.name_column]
    if (
        plan.trait_names is not None
        and plan.samples_in_rows
        and all(map(is_number, plan.headers))
        and corner in traits.column(plan.trait_names).to_pylist()
    ):
        raise InputError(
            f"{label}: its first row is the sample {quote(corner)}. Add a header with the features' names."
        )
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
        values = _frame_values(frame, plan.columns)

    def row_place(index: int) -> str:
        return f"{label}, {'line' if frame is None else 'row'} {lines[index]}"

    def column_place(index: int) -> str:
        return f"{label}, column {plan.columns[index] + 1}"

    if plan.samples_in_rows:
        omics = Omics(label, text_array(plan.headers), names.to_pylist(), values.T, [], plan.trait_names)
        return omics, _Places(column_place, row_place)
    if keyword(last := names[-1].as_py()) in _TOTALS:
        notes.warn(f"{label}: read the last row, {quote(last)}, as a feature. Remove it if it sums the others.")
    omics = Omics(label, names, plan.headers, values, plan.skipped, plan.trait_names, *symbols)
    return omics, _Places(row_place, column_place)


@dataclass
class _OmicsPlan:
    samples_in_rows: bool
    name_column: int
    columns: list[int]
    headers: list[str]
    skipped: list[str]
    trait_names: int | None


def _plan(head: Table, traits: Table, nodes: set[str], symbols_at: int | None, notes: Notes) -> _OmicsPlan:
    header = head.header or []
    among = list(range(min(_NAME_COLUMNS, head.width - 1)))
    among += [] if is_numeric(head.column(head.width - 1)).any() else [head.width - 1]
    plain = sample_names.candidates(traits)
    ours = sample_names.candidates(head, among, traits.header or [])
    theirs = sample_names.candidates(traits, (), [column.header for column in ours])
    # A column that no column of the trait table names back, such as a site, is not the samples'.
    paired = [column for column in ours if sample_names.best_columns(theirs, column.names)]
    in_rows = sample_names.best_columns(paired, set().union(*(column.names for column in theirs)))
    in_rows_traits = sample_names.best_columns(theirs, in_rows[0].names) if in_rows else []
    in_columns = sample_names.best_columns(plain, set(header[1:]))
    known = in_columns[0].names if in_columns else set()
    feature_column = max(
        _feature_columns(head, among, known),
        key=lambda j: (header[j] not in known, _share(head.column(j).to_pylist(), nodes)),
    )
    features = head.column(feature_column).to_pylist()

    across = _share(header[1:], known)
    down = _share(in_rows[0].cells, in_rows_traits[0].names) if in_rows else 0
    if across and down and nodes:
        down += _share(header[1:], nodes)
        across += _share(features, nodes)
    if across and down and max(across, down) < 2 * min(across, down):
        raise head.error(
            f"both its rows and its columns have names of {traits.label}, so the samples could be either. Rename "
            "the features."
        )
    if across > down:
        samples = sample_names.only_column(traits, in_columns, set(header), head.label)
        return _samples_in_columns(head, samples, feature_column, symbols_at, notes)
    if down:
        name_column = sample_names.only_column(head, in_rows, in_rows_traits[0].names, traits.label).index
        trait_names = sample_names.only_column(traits, in_rows_traits, in_rows[0].names, head.label).index
        return _samples_in_rows(head, name_column, trait_names, notes)
    listed = sample_names.likeliest(plain).cells
    if likely_cause(header[1:], listed) or _share(features, nodes) > _share(header[1:], nodes):
        names = [name for name in header[1:] if keyword(name) not in {*_COORDINATES, "length", "description"}]
        raise no_shared_names("sample", (head.label, names), (traits.label, listed))
    # The names further down may still match.
    return _samples_in_rows(head, sample_names.likeliest(ours).index, None, notes)


def _is_bed(header: list[str]) -> bool:
    """Whether coordinates come first, as in GTEx's, tensorQTL's and QTLtools' matrices. One alone may be a name."""
    return len(header) > 2 and all(keyword(name) in _COORDINATES for name in header[:2])


def _share(names: Sequence[str], among: set[str]) -> float:
    return len(among.intersection(names)) / max(1, min(len(names), len(among)))


def _feature_columns(head: Table, among: list[int], samples: set[str]) -> list[int]:
    """The columns that could name the features, if the samples are in columns."""
    header = head.header or []
    first = head.column(0).to_pylist()
    if _is_bed(header):
        after = takewhile(lambda j: header[j] not in samples, range(2, min(head.width, 3 + _NAME_COLUMNS)))
        return [j for j in after if keyword(header[j]) not in _COORDINATES] or [0]
    named = [j for j in among[1:] if keyword(header[j]) in _FEATURE_HEADERS or not is_numeric(head.column(j)).all()]
    # R and pandas number the rows in an unnamed first column, and the names then stand in the next.
    is_numbered = not header[0] and (
        sample_names.counts_rows(first) or (head.separator is None and all(map(str.isdigit, first)))
    )
    is_next_names = 1 in named and (keyword(header[1]) in _FEATURE_HEADERS or not is_numeric(head.column(1)).any())
    return named if is_numbered and is_next_names else [0, *named]


def _samples_in_rows(head: Table, name_column: int, trait_names: int | None, notes: Notes) -> _OmicsPlan:
    header = head.header or []
    cells = head.columns(range(head.width))
    numeric, blank = (flags.reshape(len(head), -1) for flags in (is_numeric(cells), is_missing(cells)))
    is_annotation = np.asarray(~numeric.any(axis=0) & ~blank.all(axis=0))
    is_annotation[:_NAME_COLUMNS] |= [sample_names.is_sample_header(name) for name in header[:_NAME_COLUMNS]]
    is_annotation[0] |= sample_names.counts_rows(head.column(0).to_pylist())
    others = [column for column in range(0 if header[0] else 1, head.width) if column != name_column]
    columns = [column for column in others if not is_annotation[column]]
    _report_annotations(head, [header[column] for column in others if is_annotation[column]], notes)
    if not columns:
        raise head.error("it has no column of numbers.")
    return _OmicsPlan(True, name_column, columns, [header[column] for column in columns], [], trait_names)


def _samples_in_columns(
    head: Table, samples: sample_names.Column, name_column: int, symbols_at: int | None, notes: Notes
) -> _OmicsPlan:
    """Columns in front of the first sample are annotations, unless they are named like the samples."""
    header = head.header or []
    known = samples.names
    if header[name_column] in known:
        raise head.error("its columns are samples, but none names the features. Put their names in the first column.")
    if _is_bed(header) and name_column == 0 and len(head.column(0).unique()) < len(head):
        raise head.error("it has coordinates, but no names of features. Put them in the fourth column, as BED does.")
    columns = [column for column in range(head.width) if header[column] in known]
    shapes = Counter(re.sub(r"\d+", "0", header[column]) for column in columns)
    others = [
        column
        for column in range(head.width)
        if column not in (name_column, symbols_at) and header[column] not in known and header[column]
    ]
    is_sample = {
        column: column > min(columns, default=0) or re.sub(r"\d+", "0", header[column]) in shapes for column in others
    }
    _report_annotations(head, [header[column] for column in others if not is_sample[column]], notes)
    return _OmicsPlan(
        False,
        name_column,
        columns,
        [header[column] for column in columns],
        [header[column] for column in others if is_sample[column]],
        samples.index,
    )


def _report_annotations(head: Table, headers: list[str], notes: Notes) -> None:
    notes.drop(
        "annotation_columns",
        len(headers),
        f"{head.label}: left out {counted(len(headers), 'annotation column')}: {examples(headers, 8)}.",
    )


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


def _frame_values(frame: frames.Frame, columns: list[int]) -> np.ndarray:
    values = np.empty((len(columns), len(frame)))
    for index, column in enumerate(columns):
        if frame.is_numeric(column):
            values[index] = frame.columns[column].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            table = table_from_frame(frames.Frame(frame.label, [frame.header[column]], [frame.columns[column]]))
            values[index] = NumberParser().parse(table, [0], "value")[:, 0]
    return values.T
