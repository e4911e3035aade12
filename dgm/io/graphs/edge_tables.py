"""Graphs in tables: a row for each edge, or a square matrix."""

from itertools import chain

import numpy as np
import pyarrow.compute as pc

from dgm.core.errors import quote
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.core.types import GraphChoices
from dgm.io.graphs.columns import (
    CHOOSE,
    end_columns,
    is_cytoscape_header,
    named_ends,
    names_edge_columns,
    refuse_end_in_row_names,
    refuse_split_header,
    warn_of_lone_first_edge,
    weight_column,
)
from dgm.io.graphs.downloads import cytoscape_edges, download_edges, download_of
from dgm.io.graphs.edges import EdgeList
from dgm.io.graphs.matrices import is_matrix, matrix_edges, refuse_near_matrix, with_numbers_for_names
from dgm.io.tables.layout import HeaderRule
from dgm.io.tables.numbers import NumberParser, is_numeric
from dgm.io.tables.table import Table, TableReader
from dgm.io.tables.words import keyword
from dgm.io.text.file import InputFile


def chosen_header_rule(choices: GraphChoices, default: HeaderRule) -> HeaderRule:
    """A row that has the names in --columns is the header. Columns that it numbers are judged as if they came first."""
    numbers = [int(name) - 1 for name in choices.get("columns", []) if name.isdecimal()]
    names = {keyword(name) for name in choices.get("columns", []) if not name.isdecimal()}

    def is_header(row: list[str], below: list[list[str]]) -> bool:
        is_named = bool(names) and names <= set(map(keyword, row))
        if numbers and row[0]:
            order = [j for j in dict.fromkeys([*numbers, *range(len(row))]) if 0 <= j < len(row)]
            row, *below = ([cells[j] for j in order] for cells in [row, *below])
        return choices.get("header", True) and (is_named or default(row, below))

    return is_header


def read_edge_text(file: InputFile, notes: Notes, *, weighted: bool, threshold: float = 0) -> EdgeList:
    """Read an edge list or a square matrix. Matrix entries below `threshold` in size are no edges."""
    rule = chosen_header_rule(notes.choices, names_edge_columns)
    reader = TableReader(file, rule, needs_header=notes.choices.get("header", False))
    if reader.header and not notes.choices.get("header", True):
        raise file.error("its first row is a field short, as R's headers are, and does not go with --no-header.")
    batches = reader.batches()
    first = next(batches, None)
    if first is not None and first.header and _is_read_as_matrix(first, notes.choices):
        return matrix_edges(chain([first], batches), weighted=weighted, threshold=threshold)
    table = reader.read(chain([] if first is None else [first], batches))
    if "header" not in notes.choices:
        refuse_split_header(table)
    return table_edges(table, notes, weighted=weighted, threshold=threshold)


def _is_read_as_matrix(table: Table, choices: GraphChoices) -> bool:
    return choices["format"] == "matrix" if "format" in choices else "columns" not in choices and is_matrix(table)


def table_edges(table: Table, notes: Notes, *, weighted: bool, threshold: float = 0) -> EdgeList:
    choices = notes.choices
    if _is_read_as_matrix(table, choices):
        named = table if table.header else with_numbers_for_names(table)
        return matrix_edges([named], weighted=weighted, threshold=threshold)
    if "format" not in choices and (download := download_of(table.header or [])):
        return download_edges(download, [table], notes, weighted=weighted)
    table.reading.columns.clear()
    if "columns" in choices:
        ends = [table.require(name, "--columns") for name in choices["columns"][:2]]
        if ends[0] == ends[1]:
            raise table.error("--columns names one column for both ends.")
        edges = _between(table, ends, notes)
    elif is_cytoscape_header(table.header or []) and not named_ends(table.header or []):
        ends = []
        edges = cytoscape_edges(table)
    else:
        if "format" not in choices:
            refuse_near_matrix(table)
        skipped = 0 if table.without_row_names() is table else 1
        if table.width < 2 or (table.header and not table.header[skipped]):
            raise table.error(
                "an edge list needs two columns, source and target, and this has one. If the first line is a title, "
                "start it with '# '."
            )
        if skipped:
            refuse_end_in_row_names(table)
        ends = [column + skipped for column in end_columns(table.without_row_names(), notes)]
        edges = _between(table, ends, notes)
    if weighted and (column := weight_column(table, ends, notes)) is not None:
        if table.header is None and not is_numeric(table.column(column)).any() and "columns" not in choices:
            raise table.error(
                f"the weight {quote(table.column(column)[0].as_py())} is not a number, nor is any other in "
                f"{table.column_name(column)}. The columns are {table.numbered_columns()}. {CHOOSE}",
                0,
            )
        edges.weights = NumberParser().parse(table, [column], "weight")[:, 0]
        edges.columns["weight"] = table.column_name(column)
    return edges


def _between(table: Table, ends: list[int], notes: Notes) -> EdgeList:
    edges = EdgeList(table.label, table.names(ends[0], "source"), table.names(ends[1], "target"), lines=table.lines)
    kind = "STRING's links" if table.find("combined_score") is not None else "edge list"
    edges.format = f"{kind} ({table.reading.format})"
    edges.columns = dict(table.reading.columns)
    if table.separator:
        _refuse_commented_edges(edges)
    else:
        edges.lines = None
    if table.header is None and "header" not in notes.choices:
        warn_of_lone_first_edge(table.label, edges.sources, edges.targets, notes)
    _add_labels(table, edges)
    return edges


def _add_labels(table: Table, edges: EdgeList) -> None:
    """The columns source_label and target_label make a labelled edge list. A node has all labels that it is given."""
    columns = table.find("source_label", "label1", "from_label"), table.find("target_label", "label2", "to_label")
    if columns[0] is None or columns[1] is None:
        return
    labels: dict[str, dict[str, None]] = {}
    for names, column in zip((edges.sources, edges.targets), columns, strict=True):
        for name, label in zip(names.to_pylist(), table.column(column or 0).to_pylist(), strict=True):
            labels.setdefault(name, {})[label] = None
    edges.nodes = text_array(labels)
    edges.node_data = {"label": list(map(";".join, labels.values()))}


def _refuse_commented_edges(edges: EdgeList) -> None:
    """A row that starts with "#a" is ambiguous when the graph has a node "a" and nothing else mentions "#a"."""
    rows = np.flatnonzero(pc.starts_with(edges.sources, "#").to_numpy(zero_copy_only=False))
    if len(rows):
        signed = edges.sources.take(rows)
        bare = positions(pc.utf8_slice_codeunits(signed, 1), edges.names()) >= 0
        if (ambiguous := bare & (positions(signed, edges.targets) < 0)).any():
            row = int(rows[np.argmax(ambiguous)])
            raise edges.error(
                f"{quote(edges.sources[row].as_py())} could be a node or the start of a comment. For a comment put "
                "a space after the #. For a node, write it in the second column of some edge.",
                row,
            )
