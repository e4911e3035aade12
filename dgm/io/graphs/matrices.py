"""Square matrices of weights."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.io.graphs.columns import (
    CHOOSE,
    named_ends,
)
from dgm.io.graphs.edges import EdgeList
from dgm.io.tables.names import likely_cause
from dgm.io.tables.numbers import NumberParser, is_numeric
from dgm.io.tables.table import Table


def is_matrix(table: Table) -> bool:
    """Whether the first rows of a table are those of a square matrix with the nodes' names on both sides."""
    if not table.header or table.width < 3 or not len(table) or len(table) >= table.width:
        return False
    if table.header[0] and named_ends(table.header[:3]) and table.width < 6 and len(table) != table.width - 1:
        return False
    if not (positions(table.column(0), text_array(table.header[1:])) >= 0).any():
        is_square = table.width > 4 and len(table) == table.width - 1 and named_ends(table.header) is None
        return is_square and bool(is_numeric(table.columns(range(1, table.width))).all())
    return True


def matrix_edges(batches: Iterable[Table], *, weighted: bool, threshold: float) -> EdgeList:
    """The non-zero entries off the diagonal. One triangle may be empty or zero."""
    parser = NumberParser()
    pieces = []
    seen = []
    for table in batches:
        header = (table.header or [])[1:]
        names = text_array(header)
        rows = positions(table.names(0, "row name"), names)
        if (rows < 0).any():
            raise table.error(
                "this looks like a square matrix, but no column is called "
                f"{quote(table.column(0)[int(np.argmax(rows < 0))])}."
                f"{likely_cause(table.column(0).to_pylist(), header)} Give rows and columns the same names.",
                int(np.argmax(rows < 0)),
            )
        values = parser.parse(table, range(1, table.width), "weight")
        row, column = np.nonzero(
            ~(np.abs(values) < threshold) & (values != 0) & (rows[:, None] != np.arange(len(names)))
        )
        pieces.append((rows[row], column, values[row, column], table.lines[row]))
        seen.append(rows)
    if not np.array_equal(np.sort(np.concatenate(seen)), np.arange(len(names))):
        raise table.error(
            f"a square matrix needs one row for each of its {len(names):,} columns, with distinct names, "
            f"and this has {counted(sum(map(len, seen)), 'row')}."
        )
    first, second, weights, lines = (np.concatenate(column) for column in zip(*pieces, strict=True))
    kept = _without_blank_triangle(first, second, weights, len(names))
    first = first[kept]
    second = second[kept]
    weights = weights[kept]
    lines = lines[kept]
    edges = EdgeList(table.label, names.take(first), names.take(second), weights, lines, names, from_matrix=True)
    edges.format = f"square matrix ({table.reading.format})"
    edges.check_weights(signed=True)
    edges.weights = weights if weighted else None
    return edges


def _without_blank_triangle(first: np.ndarray, second: np.ndarray, weights: np.ndarray, n_nodes: int) -> np.ndarray:
    for triangle in (first < second, first > second):
        if np.isnan(weights[triangle]).sum() == n_nodes * (n_nodes - 1) // 2:
            return ~triangle
    return np.ones(len(first), bool)


def refuse_near_matrix(table: Table) -> None:
    """A matrix with a stray row or a misspelt name must not pass for an edge list between its numbers."""
    if table.header is None and len(table) == table.width > 3 and is_numeric(table.cells).all():
        cells = np.array(table.cells.to_pylist()).reshape(len(table), -1)
        if table.width > 6 or (cells == cells.T).all() or len(set(cells.diagonal())) == 1:
            raise table.error(
                f"it looks like a square matrix without names. If so, give --format matrix. If not: {CHOOSE}"
            )
    if not table.header or table.width < 3 or named_ends(table.header) or len(table) > 2 * table.width:
        return
    corner = table.header.index("") if "" in table.header else 0
    rows = table.column(corner).to_pylist()
    columns = [*table.header[:corner], *table.header[corner + 1 :]]
    shared = set(map(str.casefold, rows)) & set(map(str.casefold, columns))
    if 2 * len(shared) > len(columns) and is_numeric(table.column(int(corner == 0))).mean() > 0.5:
        odd = sorted(set(rows) ^ set(columns))
        cause = f"its rows and columns differ in {examples(odd)}" if odd else "its names are not in the first column"
        raise table.error(f"it looks like a square matrix, but {cause}. Give both the same names, and nothing else.")


def with_numbers_for_names(table: Table) -> Table:
    """A matrix without names. Its nodes are its row numbers, from 0, as for an array."""
    if len(table) != table.width:
        raise table.error(f"--format matrix needs a square, and this has {len(table)} rows of {table.width} fields.")
    names = text_array(range(table.width))
    size = table.width
    places = np.column_stack([np.arange(size), size + np.arange(size * size).reshape(size, size)]).ravel()
    cells = pa.concat_arrays([names, table.cells]).take(places)
    return replace(table, header=["", *names.to_pylist()], width=size + 1, cells=cells)
