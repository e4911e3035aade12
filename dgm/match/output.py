"""From the matches to the table and the summary."""

from itertools import groupby

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote, sentences
from dgm.core.types import Row
from dgm.io.graphs.labelled import LabelledGraph
from dgm.io.tables.names import likely_cause
from dgm.match.algorithms.coverage import kept_edges
from dgm.match.index.shards import GraphTable
from dgm.match.inputs import MatchProblem
from dgm.match.naming import LabelSynonyms
from dgm.match.options import MatchOptions
from dgm.match.result import MatchParts
from dgm.match.search import Matches
from dgm.match.summary import MatchFindings, QueryEntry, with_title
from dgm.match.tasks import QueryCounts
from dgm.runtime.method import Output
from dgm.runtime.run import Run

_NAMES = pa.list_(pa.string())
_COLUMNS = pa.schema(
    [
        ("nodes", _NAMES),
        ("size", pa.int64()),
        *((name, pa.string()) for name in ("query", "graph", "title")),
        ("distance", pa.float64()),
        *((name, pa.int64()) for name in ("structure", "mismatches", "gaps")),
        *((name, pa.float64()) for name in ("p_value", "p_adjusted")),
        ("optimal", pa.bool_()),
        *((name, _NAMES) for name in ("query_nodes", "names", "query_names")),
        *((name, pa.int64()) for name in ("rank", "shared_nodes", "conserved_edges", "kept_edges")),
        *((name, pa.float64()) for name in ("similarity", "query_coverage", "graph_coverage")),
    ]
)
_TRY_SIMILARITY = "For whole pathways, or against a large network, use --score similarity."


def output(run: Run, problem: MatchProblem, found: Matches) -> Output:
    manifest = problem.index.manifest
    queries = problem.queries
    options = problem.options
    listed, copies = _rows_and_graphs(problem, found)
    causes = _why_unmatched(problem, found)
    unpaired = _mostly_unpaired(listed) if options.score == "distance" else None
    for warning in filter(None, [*causes[:10], unpaired]):
        run.notes.warn(warning)
    unfinished = sum(count.unfinished for count in found.counts)
    if options.score == "similarity":
        unfinished = sum(not row["optimal"] for row in listed)
    findings = MatchFindings(
        complete=not unfinished,
        message="",
        n_queries=len(queries),
        n_graphs=sum(shard.n_graphs for shard in manifest.shards),
        n_matches=len(listed),
        n_unfinished=unfinished,
        fragment_size=manifest.fragment_size,
        d_max=manifest.d_max,
        shards_probed=sum(count.by_index for count in found.counts),
        queries=[_entry(*query) for query in zip(queries, found.counts, strict=True)],
    )
    findings["message"] = sentences(
        _answer(findings, listed, causes, options),
        unpaired and "The distance leaves many shared nodes unpaired: see --score similarity.",
        _what_the_budget_ended(unfinished, options),
    )
    graphs = run.work.write_table("graphs", pa.concat_tables(copies).combine_chunks()) if copies else None
    parts = MatchParts(found.plan.queries, graphs, found.plan.naming)
    return Output(pa.Table.from_pylist(listed, _COLUMNS), findings, parts)


def _rows_and_graphs(problem: MatchProblem, found: Matches) -> tuple[list[Row], list[pa.Table]]:
    """The rows with names in place of numbers, and a copy of each graph that they list."""
    rows = [dict(row) for row in found.rows]
    copies = []
    for shard, group in groupby(sorted(rows, key=lambda row: row["shard"]), lambda row: row["shard"]):
        graphs = found.plan.graphs(problem.index.manifest.shards[shard])
        graph_rows = list(group)
        copies.append(graphs.table.take(sorted({row["number"] for row in graph_rows})))
        for row in graph_rows:
            row.update(_named(row, problem.queries[row["query"]], graphs, problem.naming))
    return rows, copies


def _named(row: Row, query: LabelledGraph, graphs: GraphTable, naming: LabelSynonyms) -> Row:
    ours = np.array(row["query_nodes"])
    theirs = np.array(row["graph_nodes"])
    number = row["number"]
    nodes, texts, labels = (
        graphs.table[column][number].values.take(theirs).to_pylist() for column in ("nodes", "texts", "labels")
    )
    query_nodes = query.graph.names.take(ours).to_pylist()
    query_labels = [query.labels[node] for node in ours]
    return {
        "nodes": nodes,
        "size": len(nodes),
        "title": graphs.table["title"][number].as_py(),
        "query": query.name,
        "query_nodes": query_nodes,
        "names": list(map(naming.shown, nodes, texts, labels, query_labels)),
        "query_names": list(map(naming.shown, query_nodes, (query.texts[node] for node in ours), query_labels, labels)),
        "kept_edges": len(kept_edges(query.graph, ours, graphs.union, graphs.first_node[number] + theirs)),
    }


def _entry(query: LabelledGraph, counts: QueryCounts) -> QueryEntry:
    graph = query.graph
    hits = counts.with_hits
    return QueryEntry(
        query=query.name, title=query.title, n_nodes=graph.n_nodes, n_edges=graph.n_edges, graphs_with_hits=hits
    )


def _why_unmatched(problem: MatchProblem, found: Matches) -> list[str]:
    causes = []
    size = found.plan.rules.fragment_size
    for number in np.setdiff1d(np.arange(len(problem.queries)), [row["query"] for row in found.rows]).tolist():
        query = problem.queries[number]
        counts = found.counts[number]
        name = quote(query.name)
        if not counts.shared:
            ours = [label for labels in query.labels for label in labels]
            theirs = found.plan.graphs(problem.index.manifest.shards[0]).by_node("labels")[1].to_pylist()
            causes.append(
                f"The query {name} shares no label or group with the database: it has {examples(ours)}, and the "
                f"database {examples(theirs)}.{likely_cause(ours, theirs)} Check the identifiers, --synonyms, and "
                "--groups of dgm index."
            )
        elif counts.unfinished:
            causes.append(f"No match of the query {name} was found within --budget.")
        elif counts.with_hits:
            causes.append(f"The query {name} has hits, but no match was found within --max-gaps.")
        else:
            causes.append(
                f"The query {name} has no hit: no graph has {size} of its nodes that lie close together in both. It "
                "does share nodes, which --score similarity pairs."
            )
    return causes


def _mostly_unpaired(rows: list[Row]) -> str | None:
    """A warning if a query's closest match, or the one that shares most nodes, pairs no more than half of those."""
    wanting = []
    for _, group in groupby(rows, lambda row: row["query"]):
        query_rows = list(group)
        leading = query_rows[0], max(query_rows, key=lambda row: row["shared_nodes"])
        wanting += [row for row in leading if 2 * row["size"] <= row["shared_nodes"]][:1]
    if not wanting:
        return None
    row = wanting[0]
    return sentences(
        f"The query {quote(row['query'])} shares {counted(row['shared_nodes'], 'node')} with {quote(row['graph'])}, "
        f"and the distance pairs only {row['size']:,} of them, since it charges for every two nodes.",
        f"The like holds for {counted(len(wanting) - 1, 'other query', 'other queries')}." if wanting[1:] else None,
        _TRY_SIMILARITY,
    )


def _answer(keys: MatchFindings, rows: list[Row], causes: list[str], options: MatchOptions) -> str:
    if not rows:
        return f"No match. {causes[0]}"
    n_graphs = counted(keys["n_graphs"], "graph")
    if keys["n_queries"] > 1:
        return (
            f"{counted(len(rows), 'match', 'matches')} for {keys['n_queries'] - len(causes):,} of "
            f"{keys['n_queries']:,} queries, among {n_graphs}."
        )
    best = rows[0]
    asked = keys["queries"][0]
    name = with_title(best)
    shared = (
        f"It shares {best['shared_nodes']:,} of the query's {counted(asked['n_nodes'], 'node')}, and conserves "
        f"{best['conserved_edges']:,} of its {counted(asked['n_edges'], 'edge')}"
    )
    if options.score == "distance":
        n_hit = asked["graphs_with_hits"]
        return (
            f"{n_hit:,} of {n_graphs} {'has' if n_hit == 1 else 'have'} hits. The closest is {name}, with "
            f"{best['size']} of {asked['n_nodes']} nodes paired and distance {best['distance']:g}. {shared}."
        )
    # Only the whole query is 100%.
    percent = 100 if best["query_coverage"] == 1 else min(99, round(100 * best["query_coverage"]))
    return (
        f"The most similar of {n_graphs} is {name}, with similarity {best['similarity']:.3g}. {shared}: "
        f"{percent}% of the query."
    )


def _what_the_budget_ended(unfinished: int, options: MatchOptions) -> str | None:
    if not unfinished:
        return None
    cost = "closer matches may exist there"
    if options.score == "similarity":
        cost = "other pairings may keep more edges there, though the similarities are exact"
    return (
        f"The budget ended {counted(unfinished, 'search', 'searches')}, so {cost}; a larger --budget than "
        f"{options.budget:.3g} goes further."
    )
