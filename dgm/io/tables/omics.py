"""Omics matrices, with samples in rows or in columns, and with annotation columns in front."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.tables import frames, sample_names
from dgm.io.tables.names import distinct_rows, likely_cause, no_shared_names
from dgm.io.tables.numbers import NumberParser, is_missing, is_numeric
from dgm.io.tables.table import Table, TableReader, TableSource, is_text, open_source, table_from_frame
from dgm.io.tables.words import ID_HEADERS, keyword
from dgm.io.text.file import InputFile

#: Names are looked for in this many leading columns, and in the last.
_NAME_COLUMNS = 4
_TOTALS = ("total", "totals", "grandtotal", "sum")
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


def read_omics(source: TableSource, role: str, notes: Notes, traits: Table, nodes: set[str]) -> Omics:
    """The samples are on the axis whose names the trait table has. `nodes` are the graph's, if there is one."""
    source = open_source(source, role, notes)
    frame = None
    if is_text(source):
        file = source
        batches = (batch for batch in TableReader(source, needs_header=True).batches() if len(batch))
        head = next(batches, None)
    else:
        frame = frames.read_frame(source, role, notes, offer_index=True)
        rows = max(20, _FRAME_SAMPLE_CELLS // len(frame.columns))
        head = table_from_frame(frames.Frame(frame.label, frame.header, [column[:rows] for column in frame.columns]))
    if not head or head.width < 2:
        raise InputError(
            f"{file.label if frame is None else frame.label}: it needs a header, a column of names, and values."
        )
    plan = _plan(head, traits, nodes, notes)
    if frame is None:
        names, lines, values = _read_text(chain([head], batches), plan, file)
    else:
        names, lines, values = (
            frame.text(plan.name_column),
            np.arange(1, len(frame) + 1),
            _frame_values(frame, plan.columns),
        )
    unit = "line" if frame is None else "row"
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{head.label}, {unit} {lines[row]}: the value of {quote(plan.headers[column])} is infinite. Correct "
            "it, or write NA."
        )
    if "" in (listed := names.to_pylist()) or "" in plan.headers:
        place = f", {unit} {lines[listed.index('')]}" if "" in listed else ", header"
        raise InputError(f"{head.label}{place}: a name is empty. Fill it in or remove its values.")
    by_row, by_column = ("sample", "feature") if plan.samples_in_rows else ("feature", "sample")
    kept = distinct_rows(names, values, by_row, head.label, lambda row: f"{head.label}, {unit} {lines[row]}", notes)
    names, values = (names, values) if len(kept) == len(names) else (names.take(kept), values[kept])
    headers = text_array(plan.headers)
    kept = distinct_rows(
        headers, values.T, by_column, head.label, lambda index: f"{head.label}, column {plan.columns[index] + 1}", notes
    )
    headers, values = (headers, values) if len(kept) == len(headers) else (headers.take(kept), values[:, kept])
    if plan.samples_in_rows:
        return Omics(head.label, headers, names.to_pylist(), values.T, [], plan.trait_names)
    if keyword(last := names[-1].as_py()) in _TOTALS:
        notes.warn(f"{head.label}: read the last row, {quote(last)}, as a feature. Remove it if it sums the others.")
    return Omics(head.label, names, headers.to_pylist(), values, plan.skipped, plan.trait_names)


@dataclass
class _OmicsPlan:
    samples_in_rows: bool
    name_column: int
    columns: list[int]
    headers: list[str]
    skipped: list[str]
    trait_names: int | None


def _plan(head: Table, traits: Table, nodes: set[str], notes: Notes) -> _OmicsPlan:
    header, among = head.header or [], list(range(min(_NAME_COLUMNS, head.width - 1)))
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
        _feature_columns(head, among), key=lambda j: (header[j] not in known, _share(head.column(j).to_pylist(), nodes))
    )
    features = head.column(feature_column).to_pylist()

    across = _share(header[1:], known)
    down = _share(in_rows[0].cells, in_rows_traits[0].names) if in_rows else 0
    if across and down and nodes:
        down, across = down + _share(header[1:], nodes), across + _share(features, nodes)
    if across and down and max(across, down) < 2 * min(across, down):
        raise head.error(
            f"both its rows and its columns have names of {traits.label}, so the samples could be either. Rename "
            "the features."
        )
    if across > down:
        return _samples_in_columns(
            head, sample_names.only_column(traits, in_columns, set(header), head.label), feature_column, notes
        )
    if down:
        name_column = sample_names.only_column(head, in_rows, in_rows_traits[0].names, traits.label).index
        trait_names = sample_names.only_column(traits, in_rows_traits, in_rows[0].names, head.label).index
        return _samples_in_rows(head, name_column, trait_names, notes)
    listed = sample_names.likeliest(plain).cells
    if likely_cause(header[1:], listed) or _share(features, nodes) > _share(header[1:], nodes):
        raise no_shared_names("sample", (head.label, header[1:]), (traits.label, listed))
    # The names further down may still match.
    return _samples_in_rows(head, sample_names.likeliest(ours).index, None, notes)


def _share(names: Sequence[str], among: set[str]) -> float:
    return len(among.intersection(names)) / max(1, min(len(names), len(among)))


def _feature_columns(head: Table, among: list[int]) -> list[int]:
    """The columns that could name the features, if the samples are in columns."""
    header, first = head.header or [], head.column(0).to_pylist()
    named = [j for j in among[1:] if keyword(header[j]) in ID_HEADERS or not is_numeric(head.column(j)).all()]
    # R and pandas number the rows in an unnamed first column, and the names then stand in the next.
    is_numbered = not header[0] and (
        sample_names.counts_rows(first) or (head.separator is None and all(map(str.isdigit, first)))
    )
    is_next_names = 1 in named and (keyword(header[1]) in ID_HEADERS or not is_numeric(head.column(1)).any())
    return named if is_numbered and is_next_names else [0, *named]


def _samples_in_rows(head: Table, name_column: int, trait_names: int | None, notes: Notes) -> _OmicsPlan:
    header, cells = head.header or [], head.columns(range(head.width))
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


def _samples_in_columns(head: Table, samples: sample_names.Column, name_column: int, notes: Notes) -> _OmicsPlan:
    """Columns in front of the first sample are annotations, unless they are named like the samples."""
    header, known = head.header or [], samples.names
    if header[name_column] in known:
        raise head.error("its columns are samples, but none names the features. Put their names in the first column.")
    columns = [column for column in range(head.width) if header[column] in known]
    shapes = Counter(re.sub(r"\d+", "0", header[column]) for column in columns)
    others = [
        column
        for column in range(head.width)
        if column != name_column and header[column] not in known and header[column]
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


def _read_text(batches: Iterator[Table], plan: _OmicsPlan, file: InputFile) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    parser, pieces, size = NumberParser(), [], 0
    for batch in batches:
        pieces.append((batch.column(plan.name_column), batch.lines, parser.parse(batch, plan.columns, "value")))
        size += pieces[-1][2].nbytes
        file.require_memory(5 * size)
    names, lines, values = zip(*pieces, strict=True)
    return pa.concat_arrays(names), np.concatenate(lines), np.concatenate(values)


def _frame_values(frame: frames.Frame, columns: list[int]) -> np.ndarray:
    values = np.empty((len(columns), len(frame)))
    for index, column in enumerate(columns):
        if frame.is_numeric(column):
            values[index] = frame.columns[column].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            table = table_from_frame(frames.Frame(frame.label, [frame.header[column]], [frame.columns[column]]))
            values[index] = NumberParser().parse(table, [0], "value")[:, 0]
    return values.T
