"""From the queries, their penalties and an index to the problem that is searched."""

from dataclasses import dataclass
from itertools import chain

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import sorted_names
from dgm.core.notes import Notes, digest
from dgm.core.types import GraphsLike, TableLike
from dgm.io.graphs.labelled import LabelledGraph, read_graphs
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.tables.layout import names_columns
from dgm.io.tables.names import report_unmatched
from dgm.io.tables.numbers import finite_numbers
from dgm.io.tables.synonyms import Synonyms, read_synonyms
from dgm.io.tables.table import read_table
from dgm.io.tables.words import keyword
from dgm.match.algorithms.fragments import MOST_NODES
from dgm.match.algorithms.scoring import Scoring
from dgm.match.identifiers import IdentifierCounts
from dgm.match.index.shards import load_graphs
from dgm.match.index.stored import Index
from dgm.match.naming import LabelSynonyms
from dgm.match.options import MatchOptions
from dgm.runtime.method import Problem

_DISTANCE_OPTIONS = "max_pair_distance", "structure_weight", "mismatch_weight", "gap_weight", "route"


@dataclass(frozen=True)
class MatchProblem(Problem[MatchOptions]):
    index: Index
    queries: list[LabelledGraph]
    scoring: Scoring
    naming: LabelSynonyms
    has_synonyms: bool

    def identity(self) -> dict[str, object]:
        return {
            "index": self.index.manifest.identity(),
            "query": [(query.name, query.fingerprint()) for query in self.queries],
            "gap_penalties": self.scoring.gap_penalties,
            "mismatch_penalties": self.scoring.mismatch_penalties,
            **({"synonyms": [*self.naming.to_table().to_pydict().values()]} if self.has_synonyms else {}),
        }


def read_problem(
    query: GraphsLike,
    index: Index,
    synonyms: TableLike | None,
    gaps: TableLike | None,
    mismatches: TableLike | None,
    options: MatchOptions,
    notes: Notes,
) -> MatchProblem:
    notes.record_file("index", repr(index.work).rpartition("/work/")[0], digest(index.manifest.identity()))
    notes.describe("index", "dgm's index", counted(sum(shard.n_graphs for shard in index.manifest.shards), "graph"))
    queries = _read_queries(query, notes)
    names = _choose_synonyms(synonyms, index, notes)
    penalties = _read_gap_penalties(gaps, queries, notes), _read_mismatch_penalties(mismatches, notes, names)
    scoring = Scoring(
        options.structure_weight, options.mismatch_weight, options.gap_weight, options.max_gaps, *penalties
    )
    if options.score == "distance":
        _check_for_distance(queries, scoring, notes)
    else:
        _warn_of_unused(options, scoring, notes)
    return MatchProblem(options, index, queries, scoring, _naming(queries, index, names, notes), names is not None)


def _check_for_distance(queries: list[LabelledGraph], scoring: Scoring, notes: Notes) -> None:
    for query in queries:
        remedy = "Use --score similarity, or split the query."
        if (n_nodes := query.graph.n_nodes) > MOST_NODES:
            raise InputError(
                f"{query.name} has {n_nodes:,} nodes, and the distance's limit is {MOST_NODES:,}. {remedy}"
            )
        require_memory(10 * n_nodes**2, f"The distances of {query.name}", remedy)
        # Refuses costs that are too far apart, before any work is done.
        scoring.scale(query.graph.names.to_pylist())
    if scoring.gap_weight <= scoring.mismatch_weight:
        notes.warn("--gap-weight is not above --mismatch-weight, so pairing nodes across species gains nothing.")


def _warn_of_unused(options: MatchOptions, scoring: Scoring, notes: Notes) -> None:
    unused = [name for name in _DISTANCE_OPTIONS if getattr(options, name) != getattr(MatchOptions, name)]
    unused += [name for name in ("gap_penalties", "mismatch_penalties") if getattr(scoring, name)]
    if unused:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
        notes.warn(f"--score similarity does not use {flags}; only --score distance does.")


def _choose_synonyms(source: TableLike | None, index: Index, notes: Notes) -> Synonyms | None:
    stored = index.synonyms()
    if source is None:
        return stored
    given = read_synonyms(source, notes)
    if stored not in (None, given):
        notes.warn("These --synonyms are used in place of the index's own.")
    return given


def _naming(queries: list[LabelledGraph], index: Index, synonyms: Synonyms | None, notes: Notes) -> LabelSynonyms:
    """It warns of labels that cannot find their partners."""
    asked = {query.name: list(chain(*query.labels)) for query in queries}
    identifier_counts = IdentifierCounts()
    for shard in index.manifest.shards:
        identifier_counts.add(load_graphs(index.work, shard.graphs))
    labels = identifier_counts.labels.union(*asked.values())
    naming = LabelSynonyms.of(labels, index, synonyms)
    bridges = [{label for label, entity in naming.entities.items() if entity in naming.groups}]
    if synonyms:
        bridges.append(set(filter(synonyms.find, labels)))
        synonyms.warn_of_ambiguous(labels - bridges[-1], notes)
    if warning := identifier_counts.warning(asked, bridges, has_synonyms=synonyms is not None):
        notes.warn(warning)
    return naming


def _read_queries(source: GraphsLike, notes: Notes) -> list[LabelledGraph]:
    graphs = read_graphs(source, "query", notes).graphs
    empty = [member.name for member in graphs if not member.graph.n_nodes]
    if len(empty) == len(graphs):
        raise InputError(f"The query {examples(empty)} is empty: it has no nodes.")
    notes.drop(
        "empty_queries",
        len(empty),
        f"Dropped {counted(len(empty), 'empty query', 'empty queries')}: {examples(empty)}.",
    )
    return [member for member in graphs if member.graph.n_nodes]


def _read_gap_penalties(source: TableLike | None, queries: list[LabelledGraph], notes: Notes) -> dict[str, float]:
    if source is None:
        return {}
    nodes = sorted_names(*(query.graph.names for query in queries))
    label, names, values = read_node_weights(source, notes, nodes, role="gap_penalties")
    penalties = dict(zip(names.to_pylist(), values.tolist(), strict=True))
    known = set(nodes.to_pylist())
    unused = sorted(penalties.keys() - known)
    lacking = sorted(known - penalties.keys())
    report_unmatched(notes, "unused_gap_penalties", "node", (label, unused), ("the queries", lacking))
    return penalties


def _read_mismatch_penalties(
    source: TableLike | None, notes: Notes, synonyms: Synonyms | None = None
) -> dict[tuple[str, str], float]:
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
        entities = [synonyms.canonical(label) if synonyms else label for label in (first, second)]
        if penalties.setdefault((min(entities), max(entities)), penalty) != penalty:
            raise table.error(
                f"the labels {quote(first)} and {quote(second)} are listed with two penalties. Keep one.", row
            )
    return penalties
