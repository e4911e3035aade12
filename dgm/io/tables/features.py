"""The features of an omics table: counting tools' summary rows, repeated names, and gene symbols."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.tables.accessions import without_ensembl_version
from dgm.io.tables.duplicates import Duplicates
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.names import first_occurrences
from dgm.io.tables.table import Table, TableSource, is_text, open_source, read_table, table_from_frame
from dgm.io.tables.words import MISSING, is_number, keyword

# STAR's, then HTSeq's, which had no underscores at first, and to which R puts an X.
_SUMMARY = re.compile(
    "N_(unmapped|multimapping|noFeature|ambiguous)"
    "|(X?__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
)
_SYMBOL_HEADERS = (
    *("symbol", "gene symbol", "hgnc symbol", "mgi symbol", "approved symbol"),
    *("gene name", "external gene name", "feature name", "name"),
)


def rows_of_features(names: pa.Array, label: str, notes: Notes) -> np.ndarray:
    """The rows that are not counts of unassigned reads."""
    is_summary = np.array([_SUMMARY.fullmatch(name) is not None for name in names.to_pylist()], bool)
    dropped = names.filter(is_summary).to_pylist()
    notes.drop(
        "summary_rows",
        len(dropped),
        f"{label}: dropped {counted(len(dropped), 'summary row')} of STAR or HTSeq, which count reads that have no "
        f"gene: {examples(dropped, 5)}.",
    )
    return np.flatnonzero(~is_summary)


def merge_repeats(
    names: pa.Array, samples: Sequence[str], values: np.ndarray, how: Duplicates, label: str, notes: Notes
) -> tuple[np.ndarray, pa.Array, np.ndarray]:
    """(for each feature a row that it came from, its name, its values). The order of the table does not matter."""
    first = first_occurrences(names)
    listed = names.to_pylist()
    values = values.copy()
    repeated: dict[int, list[int]] = {}
    for row in np.flatnonzero(np.bincount(first)[first] > 1).tolist():
        repeated.setdefault(int(first[row]), []).append(row)
    is_kept = np.ones(len(listed), bool)
    by_name = np.argsort(samples)

    def rank(row: int) -> tuple[float, bytes]:
        ordered = values[row, by_name]
        return -float(np.nan_to_num(_mean(ordered), nan=-np.inf)), ordered.tobytes()

    for rows in repeated.values():
        rows.sort(key=rank)
        if how == "keep":
            for number, row in enumerate(rows[1:], 2):
                listed[row] += f"#{number}"
            continue
        is_kept[rows[1:]] = False
        if how != "highest":
            values[rows[0]] = values[rows].sum(axis=0) if how == "sum" else _mean(values[rows])
    kept = np.flatnonzero(is_kept)
    if len({listed[row] for row in kept}) < len(kept):
        raise InputError(f"{label}: --duplicates keep calls repeats NAME#2, and such a name is taken. Rename it.")
    if repeated:
        done = {"sum": "summed", "mean": "averaged", "highest": "kept the highest of", "keep": "numbered"}[how]
        shown = examples(sorted(names[row].as_py() for row in repeated))
        message = f"{label}: {done} the rows of {counted(len(repeated), 'repeated feature')}: {shown}."
        notes.warn(message)
        notes.drop("repeated_features", len(listed) - len(kept), message)
    return kept, text_array(listed[row] for row in kept), values[kept]


def _mean(values: np.ndarray) -> np.ndarray:
    """Along the first axis, of the values that are there."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0))


def read_symbol_table(source: TableSource, notes: Notes) -> Table:
    def is_header(row: list[str], _below: list[list[str]]) -> bool:
        return not row[0] or any(keyword(cell) in map(keyword, _SYMBOL_HEADERS) for cell in row)

    source = open_source(source, "feature names", notes)
    if is_text(source):
        return read_table(source, "feature names", notes, is_header)
    return table_from_frame(read_frame(source, "feature names", notes, offer_index=True))


def symbols_from(table: Table, features: Sequence[str]) -> list[str] | None:
    """Each feature's symbol, or an empty text; None if no column of the table has any of the features."""
    keys = [without_ensembl_version(name) for name in features]
    columns = [
        [without_ensembl_version(cell) for cell in table.column(index).to_pylist()] for index in range(table.width)
    ]
    matches = [len(set(keys).intersection(cells)) for cells in columns]
    if not max(matches):
        return None
    key_column = table.use(int(np.argmax(matches)), "feature")
    symbols: dict[str, set[str]] = {}
    for key, symbol in zip(
        columns[key_column],
        table.column(table.use(_symbol_column(table, key_column), "symbol")).to_pylist(),
        strict=True,
    ):
        if symbol.lower() not in MISSING:
            symbols.setdefault(key, set()).add(symbol)
    return ["/".join(sorted(symbols.get(key, ()))) for key in keys]


def _symbol_column(table: Table, key_column: int) -> int:
    for header in _SYMBOL_HEADERS:
        if (found := table.find(header)) not in (None, key_column):
            return int(found or 0)

    def could_be_symbols(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return len(set(filled)) > len(filled) / 2 and not all(map(is_number, filled))

    others = [index for index in range(table.width) if index != key_column]
    if len(others) > 1:
        others = [index for index in others if could_be_symbols(table.column(index).to_pylist())]
    if len(others) != 1:
        raise table.error(f"it is not clear which column has the names. Give that one the header {quote('symbol')}.")
    return others[0]
