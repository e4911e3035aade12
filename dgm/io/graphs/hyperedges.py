"""Hyperedges: a row for each node of each edge."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, quote
from dgm.core.graph import positions, sorted_names
from dgm.core.notes import Notes
from dgm.io.graphs.choices import chosen_weight
from dgm.io.graphs.edge_tables import chosen_header_rule
from dgm.io.tables.names import first_occurrences
from dgm.io.tables.numbers import finite_numbers
from dgm.io.tables.table import TableSource, read_table
from dgm.io.tables.words import is_value, keyword


class Hyperedges(NamedTuple):
    label: str
    names: pa.Array
    sizes: np.ndarray
    #: The nodes of each edge, ascending, end to end.
    members: np.ndarray
    weights: np.ndarray


def read_hyperedges(source: TableSource, notes: Notes, *, weighted: bool) -> Hyperedges:
    def is_header(row: list[str], below: list[list[str]]) -> bool:
        names_weights = len(row) > 2 and not is_value(row[2]) and all(is_value(cells[2]) for cells in below)
        return not row[0] or bool({"edge", "node"} & set(map(keyword, row))) or names_weights

    choices = notes.choices
    if refused := {"format", "duplicates"} & choices.keys():
        raise InputError(f"--{min(refused)} does not go with --hyperedges.")
    rule = chosen_header_rule(choices, is_header)
    table = read_table(source, "graph", notes, rule, needs_header=choices.get("header", False))
    table.reading.options = choices
    columns: list[int | None]
    if "columns" in choices:
        columns = [*(table.require(name, "--columns") for name in choices["columns"][:2]), None]
    elif table.header:
        columns = [table.find(name) for name in ("edge", "node", "weight")]
    else:
        columns = [0, 1, 2 if table.width > 2 else None]
    if chosen := chosen_weight(choices):
        columns[2] = table.require(chosen, "the weight")
    if columns[0] is None or columns[1] is None or table.width < 2:
        raise table.error(
            f"--hyperedges needs the columns edge, node and optionally weight. These are {table.column_list()}."
        )
    labels = table.names(columns[0], "edge")
    nodes = table.names(columns[1], "node")
    weights = (
        finite_numbers(table, columns[2], "weight") if weighted and columns[2] is not None else np.ones(len(table))
    )
    first = first_occurrences(labels)
    if (differs := weights != weights[first]).any():
        row = int(np.argmax(differs))
        raise table.error(
            f"the edge {quote(labels[row])} is listed with two weights, {weights[first[row]]:g} and "
            f"{weights[row]:g}. Keep one.",
            row,
        )
    edge_names = sorted_names(labels)
    names = sorted_names(nodes)
    edges = positions(labels, edge_names)
    owners, members = np.divmod(np.unique(edges * len(names) + positions(nodes, names)), max(1, len(names)))
    if len(members) < len(table):
        notes.dropped["repeated_rows"] = len(table) - len(members)
    edge_weights = np.zeros(len(edge_names))
    edge_weights[edges] = weights
    return Hyperedges(table.label, names, np.bincount(owners, minlength=len(edge_names)), members, edge_weights)
