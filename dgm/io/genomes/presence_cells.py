"""What the cells of a presence table mean, in a table of 0 and 1 and in Roary's."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import quote
from dgm.core.graph import positions, text_array
from dgm.core.native.bits import pack
from dgm.io.genomes.missing import MISSING_ADVICE, MissingCallFiller
from dgm.io.tables.table import Table
from dgm.io.tables.words import MISSING, keyword

_WORDS = {
    **dict.fromkeys(("false", "f", "no", "n", "absent"), 0),
    **dict.fromkeys(("true", "t", "yes", "y", "present"), 1),
}
#: What a cell can mean besides 0 and 1.
_COPIES = 2
_NO_CALL = 3
_FAULT = 4
_MISSING = MISSING | {"./."}
#: In Roary's table, any other cell names a gene.
_NO_GENE = [
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "not found",
    "not present",
    *(word for word, meaning in _WORDS.items() if not meaning),
]
_NO_GENE_CALL = sorted({*_MISSING, "-1", "-9"} - set(_NO_GENE))
_ZERO = r"^[+-]?0+([.,]0*)?(e[+-]?\d+)?$"
_ROARY_HEADERS = re.compile(
    "nonuniquegenename|annotation|noisolates|nosequences|avgsequencesperisolate|genomefragment|orderwithinfragment"
    "|accessoryfragment|accessoryorderwithfragment|qc|(min|max|avg)groupsizenuc"
)
#: In this many rows, copy numbers would not all differ.
_ROWS_OF_NAMES = 5

#: Names, packed rows and line numbers.
Batch = tuple[pa.Array, np.ndarray, np.ndarray]


def _meaning(cell: str) -> int:
    if (text := cell.lower()) in _MISSING:
        return _NO_CALL
    # Also as numpy's savetxt writes them: 1.000e+00.
    if re.fullmatch(r"\d+([.,]\d*)?(e\+?\d{1,2})?", text, re.ASCII):
        copies = float(text.replace(",", "."))
        return min(int(copies), _COPIES) if copies.is_integer() else _FAULT
    return _WORDS.get(text, _FAULT)


def table_batch(table: Table, gaps: MissingCallFiller) -> Batch:
    """A copy number above 0 is presence."""
    cells = pc.dictionary_encode(table.columns(range(1, table.width)))
    meanings = np.array(list(map(_meaning, cells.dictionary.to_pylist())), np.int8)[cells.indices.to_numpy()]
    if (refused := meanings >= (_FAULT if gaps.rule else _NO_CALL)).any():
        at = int(np.argmax(refused))
        row, column = divmod(at, table.width - 1)
        remedy = MISSING_ADVICE if meanings[at] == _NO_CALL else "Decide what it means and write that."
        raise table.error(
            f"sample {quote((table.header or [])[column + 1])} has {quote(cells[at].as_py())}, and presence must be 0 "
            f"or 1, or a number of copies. {remedy}",
            row,
        )
    meanings = meanings.reshape(len(table), table.width - 1)
    if not (table.header or ["node"])[0] and (meanings[:, 0] == _COPIES).any():
        _refuse_two_numberings(table)
    gaps.n_copy_numbers += int(np.count_nonzero(meanings == _COPIES))
    present = pack((meanings == 1) | (meanings == _COPIES))
    return table.column(0), gaps.filled(present, pack(meanings == _NO_CALL), table.width - 1), table.lines


def _refuse_two_numberings(table: Table) -> None:
    """Numeric names after unnamed row numbers would pass for a sample's copy numbers, which are small and repeat."""
    labels, first = (table.column(column).to_pylist() for column in (0, 1))
    is_distinct = len(set(first)) == len(first) and all(map(str.isdigit, labels + first))
    if is_distinct and (len(first) >= _ROWS_OF_NAMES or max(map(len, first)) > 2):
        raise table.error(
            f"either its index or its column {table.column_name(1)} could name the nodes. Call the right one 'node'."
        )


def roary_names(header: list[str]) -> int | None:
    """The column of gene names, if this is Roary's header. R and pandas may have put row numbers before it."""
    return next((j - 1 for j, name in enumerate(header[:3]) if j and keyword(name) == "nonuniquegenename"), None)


def roary_samples(header: list[str]) -> list[int]:
    start = roary_names(header) or 0
    later = range(start + 1, len(header))
    return [j for j in later if j > start + 13 or not _ROARY_HEADERS.fullmatch(keyword(header[j]))]


def roary_batch(table: Table, gaps: MissingCallFiller, annotations: dict[str, str]) -> Batch:
    """A cell lists the sample's copies of the gene. Scoary's own files write 0 or - for none. Adds to `annotations`."""
    header = table.header or []
    genes = table.column(roary_names(header) or 0)
    columns = roary_samples(header)
    if (column := table.find("annotation")) is not None:
        annotations.update(zip(genes.to_pylist(), table.column(column).to_pylist(), strict=True))
    cells = pc.ascii_lower(table.columns(columns))
    kinds = positions(cells, text_array([*_NO_GENE, *_NO_GENE_CALL]))
    named = np.flatnonzero(kinds < 0)
    kinds[named[pc.match_substring_regex(cells.take(named), _ZERO).to_numpy(zero_copy_only=False)]] = 0
    kinds = kinds.reshape(len(table), len(columns))
    is_missing = kinds >= len(_NO_GENE)
    if is_missing.any() and not gaps.rule:
        row, at = np.argwhere(is_missing)[0]
        cell = table.column(columns[at])[row].as_py()
        raise table.error(f"sample {quote(header[columns[at]])} has {quote(cell)}. {MISSING_ADVICE}", row)
    return genes, gaps.filled(pack(kinds < 0), pack(is_missing), len(columns)), table.lines
