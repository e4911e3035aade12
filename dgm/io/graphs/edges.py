"""Edges as a file lists them, from edge lists and square matrices, and the graph that they make."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT, Graph, positions, sorted_names, text_array
from dgm.core.notes import Notes
from dgm.io.tables.names import first_occurrences, likely_cause
from dgm.io.tables.numbers import NumberParser, is_numeric
from dgm.io.tables.table import Table, TableReader
from dgm.io.tables.words import is_number, is_value, keyword
from dgm.io.text.file import InputFile

_NAMED_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("fromnode", "tonode"),
    ("fromnodeid", "tonodeid"),
    ("src", "dst"),
    ("sourcenode", "targetnode"),
    ("sourceid", "targetid"),
    ("parent", "child"),
    ("regulator", "target"),
    ("tf", "target"),
]
_NUMBERED_END = re.compile(r"(node|gene|protein|interactor|vertex|feature|term|name|id|var|v|x)(1|a)")
_WEIGHT_HEADERS = ("weight", "weights", "combined_score", "score", "correlation", "cor", "value")


#: Attributes by name, with a value for each node. Formats and users put any type there.
NodeData = dict[str, list[Any]]


@dataclass
class EdgeList:
    label: str
    sources: pa.Array
    targets: pa.Array
    weights: np.ndarray | None = None
    #: The line of each edge in its file, where that is known.
    lines: np.ndarray | None = None
    #: The nodes that the file declares, if its format declares any, and what it says about them.
    nodes: pa.Array | None = None
    node_data: NodeData = field(default_factory=dict)
    from_matrix: bool = False
    title: str = ""
    #: From GFA: each edge's two strands and its overlap, as in "+-30M".
    strands: list[str] | None = None
    #: From Panaroo: the genomes that node_data["members"] refers to.
    samples: list[str] | None = None

    def error(self, cause: str, edge: int) -> InputError:
        return InputError(f"{self.label}{'' if self.lines is None else f', line {self.lines[edge]}'}: {cause}")

    def describe(self, edge: int) -> str:
        return f"the edge {quote(self.sources[edge].as_py())} – {quote(self.targets[edge].as_py())}"

    def names(self) -> pa.Array:
        return sorted_names(self.sources, self.targets, *([] if self.nodes is None else [self.nodes]))

    def ends(self, names: pa.Array, owner: str) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each edge as positions in `names`, which come from `owner`."""
        listed = pa.concat_arrays([self.sources, self.targets])
        ends = positions(listed, names).reshape(2, -1)
        if (ends < 0).any():
            edge = int(np.argmax((ends < 0).any(axis=0)))
            name = (self.sources if ends[0, edge] < 0 else self.targets)[edge].as_py()
            unknown = pc.unique(listed.filter(ends.ravel() < 0))
            raise self.error(
                f"unknown node {quote(name)}: it is not in {owner} ({counted(len(unknown), 'such node')} in all)."
                f"{likely_cause(unknown[:1000].to_pylist(), names[:50_000].to_pylist())} "
                "Add it there, or remove its edges.",
                edge,
            )
        return ends[0], ends[1]

    def check_weights(self, remedy: str = "Correct it or remove the edge.", *, signed: bool = False) -> None:
        if self.weights is not None:
            faulty = ~np.isfinite(self.weights) | ((self.weights < 0) & (not signed))
            if faulty.any():
                edge = int(np.argmax(faulty))
                if np.isfinite(self.weights[edge]):
                    raise self.error(
                        f"{self.describe(edge)} has the negative weight {self.weights[edge]:g}. {remedy}", edge
                    )
                raise self.error(
                    f"{self.describe(edge)} has a weight that is missing or not finite ({self.weights[edge]}). "
                    "Correct it or remove the edge.",
                    edge,
                )

    def select(self, kept: np.ndarray) -> "EdgeList":
        """These edges only, on the same nodes."""
        weights, lines = (None if column is None else column[kept] for column in (self.weights, self.lines))
        nodes = self.names() if self.nodes is None else self.nodes
        sources, targets = self.sources.filter(kept), self.targets.filter(kept)
        return EdgeList(self.label, sources, targets, weights, lines, nodes, self.node_data, self.from_matrix)

    def to_graph(self, notes: Notes, names: pa.Array | None = None, owner: str = "the graph's nodes") -> Graph:
        """The graph on `names` (by default, all that are mentioned). Loops and repeats are dropped and counted."""
        names = self.names() if names is None else names
        first, second = self.ends(names, owner)
        graph = Graph.from_pairs(names, first, second, self.weights)
        loops = int((first == second).sum())
        repeats = len(first) - loops - graph.n_edges
        if repeats and self.weights is not None:
            self._refuse_contradictions(
                np.minimum(first, second) * len(names) + np.maximum(first, second), first != second
            )
        if not self.from_matrix:
            notes.drop("self_loops", loops, f"{self.label}: dropped {counted(loops, 'self-loop')}.")
            if repeats:
                # Many formats list each edge in both directions, which is no cause for a warning.
                notes.dropped["repeated_edges"] = notes.dropped.get("repeated_edges", 0) + repeats
        return graph

    def _refuse_contradictions(self, keys: np.ndarray, counts: np.ndarray) -> None:
        assert self.weights is not None
        first = first_occurrences(pa.array(keys))
        # The two halves of a computed matrix may differ in the last digit.
        agrees = np.isclose(self.weights, self.weights[first], rtol=1e-12 if self.from_matrix else 0, atol=0)
        if (differs := ~agrees & counts).any():
            edge = int(np.argmax(differs))
            earlier = "earlier" if self.lines is None else f"on line {self.lines[first[edge]]}"
            raise self.error(
                f"{self.describe(edge)} is listed with two weights: {float(self.weights[edge])!r} here and "
                f"{float(self.weights[first[edge]])!r} {earlier}. Graphs are undirected, so keep one.",
                edge,
            )


def _end_columns(header: list[str]) -> tuple[int, int] | None:
    keys = [keyword(name) for name in header]
    numbered = [(key, key[:-1] + {"1": "2", "a": "b"}[key[-1]]) for key in keys if _NUMBERED_END.fullmatch(key)]
    for source, target in _NAMED_ENDS + numbered:
        if source in keys and target in keys:
            return keys.index(source), keys.index(target)
    return None


def names_edge_columns(row: list[str], below: list[list[str]]) -> bool:
    """The header rule for edge lists, in which a header and an edge can look alike."""
    if not row[0]:
        return True
    if len(row) < 2:
        return False
    columns = list(zip(*below, strict=False))
    above_numbers = [
        not is_value(name) and all(map(is_number, cells)) for name, cells in zip(row, columns, strict=False)
    ]
    if any(above_numbers[2:]):
        return True
    if len(row) > 2 and is_number(row[2]):
        return False
    ends = _end_columns(row)
    if ends is not None and (keyword(row[ends[0]]), keyword(row[ends[1]])) in _NAMED_ENDS:
        return True
    seen = {cell for column in columns[:2] for cell in column}
    if seen & set(row[:2]):
        return False
    if ends is not None:
        # "gene1 gene2" above "gene3 gene4" is an edge.
        return not any(re.fullmatch(re.escape(row[ends[0]][:-1]) + r"(\d+|\w)", cell) for cell in seen)
    return len(below) > 2 and all(above_numbers[:2])


def read_edge_text(file: InputFile, notes: Notes, *, weighted: bool, threshold: float = 0) -> EdgeList:
    """Read an edge list or a square matrix. Matrix entries below `threshold` in size are no edges."""
    reader = TableReader(file, names_edge_columns)
    batches = reader.batches()
    first = next(batches, None)
    if first is not None and is_matrix(first):
        return matrix_edges(chain([first], batches), weighted=weighted, threshold=threshold)
    return table_edges(reader.read(chain([] if first is None else [first], batches)), notes, weighted=weighted)


def table_edges(table: Table, notes: Notes, *, weighted: bool) -> EdgeList:
    _refuse_near_matrix(table)
    table = table.without_row_names()
    if table.width < 2 or (table.header and not table.header[0]):
        raise table.error(
            "an edge list needs two columns, source and target, and this has one. If the first line is a title, "
            "start it with '# '."
        )
    ends = _end_columns(table.header or []) or (0, 1)
    if table.header and table.separator and _end_columns(table.header) is None:
        notes.warn(
            f"{table.label}: took {examples(table.header)} for a header, and its first two columns for the ends."
        )
    edges = EdgeList(table.label, table.names(ends[0], "source"), table.names(ends[1], "target"), lines=table.lines)
    if table.separator:
        _refuse_commented_edges(edges)
    else:
        edges.lines = None
    _add_labels(table, edges)
    if weighted and (column := _weight_column(table, ends, notes)) is not None:
        edges.weights = NumberParser().parse(table, [column], "weight")[:, 0]
    return edges


def _refuse_near_matrix(table: Table) -> None:
    """A matrix with a stray row or a misspelt name must not pass for an edge list between its numbers."""
    if not table.header or table.width < 3 or _end_columns(table.header) or len(table) > 2 * table.width:
        return
    corner = table.header.index("") if "" in table.header else 0
    rows, columns = table.column(corner).to_pylist(), [*table.header[:corner], *table.header[corner + 1 :]]
    shared = set(map(str.casefold, rows)) & set(map(str.casefold, columns))
    if 2 * len(shared) > len(columns) and is_numeric(table.column(int(corner == 0))).mean() > 0.5:
        odd = sorted(set(rows) ^ set(columns))
        cause = f"its rows and columns differ in {examples(odd)}" if odd else "its names are not in the first column"
        raise table.error(f"it looks like a square matrix, but {cause}. Give both the same names, and nothing else.")


def _add_labels(table: Table, edges: EdgeList) -> None:
    """The columns source_label and target_label make a labelled edge list. A node has all labels that it is given."""
    columns = table.find("source_label", "label1", "from_label"), table.find("target_label", "label2", "to_label")
    if columns[0] is None or columns[1] is None:
        return
    labels: dict[str, dict[str, None]] = {}
    for names, column in zip((edges.sources, edges.targets), columns, strict=True):
        for name, label in zip(names.to_pylist(), table.column(column or 0).to_pylist(), strict=True):
            labels.setdefault(name, {})[label] = None
    edges.nodes, edges.node_data = text_array(labels), {"label": list(map(";".join, labels.values()))}


def _weight_column(table: Table, ends: tuple[int, int], notes: Notes) -> int | None:
    others = [column for column in range(table.width) if column not in ends]
    if table.header is None:
        if len(others) > 1:
            notes.warn(
                f"{table.label}: took column 3 for the weight, and ignored {counted(len(others) - 1, 'column')}."
            )
        return others[0] if others else None
    if (named := table.find(*_WEIGHT_HEADERS[:2])) is not None:
        return named
    numeric = [column for column in others if len(table) and is_numeric(table.column(column)).mean() > 0.5]
    if len(numeric) > 1:
        numeric = [found] if (found := table.find(*_WEIGHT_HEADERS)) in numeric and found is not None else numeric
    if len(numeric) > 1:
        candidates = examples(table.header[column] for column in numeric)
        raise table.error(f"any of the columns {candidates} could be the weight. Call one of them 'weight'.")
    if numeric:
        notes.warn(f"{table.label}: took the column {quote(table.header[numeric[0]])} for the weight.")
    return numeric[0] if numeric else None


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


def is_matrix(table: Table) -> bool:
    """Whether the first rows of a table are those of a square matrix with the nodes' names on both sides."""
    if not table.header or table.width < 3 or not len(table) or len(table) >= table.width:
        return False
    if table.header[0] and _end_columns(table.header[:3]) and table.width < 6 and len(table) != table.width - 1:
        return False
    if not (positions(table.column(0), text_array(table.header[1:])) >= 0).any():
        is_square = table.width > 4 and len(table) == table.width - 1 and _end_columns(table.header) is None
        return is_square and bool(is_numeric(table.columns(range(1, table.width))).all())
    return True


def matrix_edges(batches: Iterable[Table], *, weighted: bool, threshold: float) -> EdgeList:
    """The non-zero entries off the diagonal. One triangle may be empty or zero."""
    parser, pieces, seen = NumberParser(), [], []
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
    first, second, weights, lines = first[kept], second[kept], weights[kept], lines[kept]
    edges = EdgeList(table.label, names.take(first), names.take(second), weights, lines, names, from_matrix=True)
    edges.check_weights(signed=True)
    edges.weights = weights if weighted else None
    return edges


def _without_blank_triangle(first: np.ndarray, second: np.ndarray, weights: np.ndarray, n_nodes: int) -> np.ndarray:
    for triangle in (first < second, first > second):
        if np.isnan(weights[triangle]).sum() == n_nodes * (n_nodes - 1) // 2:
            return ~triangle
    return np.ones(len(first), bool)


def edges_from_lists(label: str, sources: list[str], targets: list[str], **rest: Any) -> EdgeList:
    return EdgeList(label, pa.array(sources, TEXT), pa.array(targets, TEXT), **rest)
