"""From the queries, their penalties and an index to the problem that is searched."""

from dataclasses import dataclass

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import sorted_names
from dgm.core.notes import Notes, digest
from dgm.core.types import GraphsLike, TableLike
from dgm.io.graphs.labelled import LabelledGraph, read_graphs
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.tables.layout import names_columns
from dgm.io.tables.names import report_unmatched
from dgm.io.tables.numbers import finite_numbers
from dgm.io.tables.table import read_table
from dgm.io.tables.words import keyword
from dgm.match.algorithms.scoring import Scoring
from dgm.match.index.inputs import check_sizes
from dgm.match.index.stored import Index
from dgm.match.options import MatchOptions
from dgm.runtime.method import Problem
from dgm.runtime.store import to_plain


@dataclass(frozen=True)
class MatchProblem(Problem[MatchOptions]):
    index: Index
    queries: list[LabelledGraph]
    scoring: Scoring

    def identity(self) -> dict[str, object]:
        return {
            "index": to_plain(self.index.manifest),
            "query": [(each.name, each.fingerprint()) for each in self.queries],
            "gap_penalties": self.scoring.gap_penalties,
            "mismatch_penalties": self.scoring.mismatch_penalties,
        }


def read_problem(
    query: GraphsLike,
    index: Index,
    gaps: TableLike | None,
    mismatches: TableLike | None,
    options: MatchOptions,
    notes: Notes,
) -> MatchProblem:
    notes.record_file("index", repr(index.work).rpartition("/work/")[0], digest(to_plain(index.manifest)))
    queries = _read_queries(query, notes)
    penalties = _read_gap_penalties(gaps, queries, notes), _read_mismatch_penalties(mismatches, notes)
    scoring = Scoring(
        options.structure_weight, options.mismatch_weight, options.gap_weight, options.max_gaps, *penalties
    )
    for each in queries:
        # Refuses costs that are too far apart, before any work is done.
        scoring.scale(each.graph.names.to_pylist())
    if options.gap_weight <= options.mismatch_weight:
        notes.warn("--gap-weight is not above --mismatch-weight, so pairing nodes across species gains nothing.")
    return MatchProblem(options, index, queries, scoring)


def _read_queries(source: GraphsLike, notes: Notes) -> list[LabelledGraph]:
    graphs = read_graphs(source, "query", notes).graphs
    empty = [each.name for each in graphs if not each.graph.n_nodes]
    if len(empty) == len(graphs):
        raise InputError(f"The query {examples(empty)} is empty: it has no nodes.")
    notes.drop(
        "empty_queries",
        len(empty),
        f"Dropped {counted(len(empty), 'empty query', 'empty queries')}: {examples(empty)}.",
    )
    check_sizes(graphs)
    return [each for each in graphs if each.graph.n_nodes]


def _read_gap_penalties(source: TableLike | None, queries: list[LabelledGraph], notes: Notes) -> dict[str, float]:
    if source is None:
        return {}
    nodes = sorted_names(*(each.graph.names for each in queries))
    label, names, values = read_node_weights(source, notes, nodes, role="gap_penalties")
    penalties, known = dict(zip(names.to_pylist(), values.tolist(), strict=True)), set(nodes.to_pylist())
    unused, lacking = sorted(penalties.keys() - known), sorted(known - penalties.keys())
    report_unmatched(notes, "unused_gap_penalties", "node", (label, unused), ("the queries", lacking))
    return penalties


def _read_mismatch_penalties(source: TableLike | None, notes: Notes) -> dict[tuple[str, str], float]:
    penalties: dict[tuple[str, str], float] = {}
    if source is None:
        return penalties
    table = read_table(
        source,
        "mismatch_penalties",
        notes,
        lambda row, below: "penalty" in map(keyword, row) or names_columns(row, below),
    ).without_row_names()
    if table.width != 3:
        raise table.error("--mismatch-penalties needs three columns: a label, another label, and the penalty.")
    column = 2 if (named := table.find("penalty")) is None else named
    labels = [table.names(other, "label").to_pylist() for other in range(3) if other != column]
    rows = zip(*labels, finite_numbers(table, column, "penalty").tolist(), strict=True)
    for row, (first, second, penalty) in enumerate(rows):
        if penalties.setdefault((min(first, second), max(first, second)), penalty) != penalty:
            raise table.error(
                f"the labels {quote(first)} and {quote(second)} are listed with two penalties. Keep one.", row
            )
    return penalties
