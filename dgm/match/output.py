"""From the matches to the table and the summary."""

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote
from dgm.core.types import Row
from dgm.io.graphs.labelled import LabelledGraph
from dgm.io.tables.names import likely_cause
from dgm.match.index.shards import load_graphs
from dgm.match.index.stored import Index
from dgm.match.inputs import MatchProblem
from dgm.match.result import MatchParts
from dgm.match.search import Matches
from dgm.match.summary import MatchFindings, QueryEntry
from dgm.match.tasks import Plan, QueryCounts
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import load_once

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
    ]
)


def output(run: Run, problem: MatchProblem, found: Matches) -> Output:
    index, shards, queries, listed, copies = problem.index, problem.index.manifest.shards, problem.queries, [], {}
    for row in sorted(found.rows, key=lambda row: row["shard"]):
        copies[row["graph"]] = load_once(load_graphs, index.work, shards[row["shard"]].graphs).table.take(
            [row["number"]]
        )
    for row in found.rows:
        graph, asked = copies[row["graph"]], queries[row["query"]]
        nodes, names = (graph[column][0].values.take(row["graph_nodes"]).to_pylist() for column in ("nodes", "texts"))
        theirs = {"nodes": nodes, "size": len(nodes), "title": graph["title"][0].as_py(), "names": names}
        ours = {"query": asked.name, "query_nodes": asked.graph.names.take(row["query_nodes"]).to_pylist()}
        listed.append({**row, **theirs, **ours, "query_names": [asked.texts[node] for node in row["query_nodes"]]})
    causes = _why_unmatched(index, found.plan, queries, found.counts, {row["query"] for row in found.rows})
    for cause in causes[:10]:
        run.notes.warn(cause)
    unfinished = sum(count.unfinished for count in found.counts)
    findings = MatchFindings(
        complete=not unfinished,
        message="",
        n_queries=len(queries),
        n_graphs=sum(shard.n_graphs for shard in shards),
        n_matches=len(listed),
        n_unfinished=unfinished,
        fragment_size=index.manifest.fragment_size,
        d_max=index.manifest.d_max,
        shards_probed=sum(count.by_index for count in found.counts),
        queries=[_entry(*each) for each in zip(queries, found.counts, strict=True)],
    )
    findings["message"] = _message(findings, listed, causes, problem.options.budget)
    graphs = run.work.write_table("graphs", pa.concat_tables(copies.values()).combine_chunks()) if copies else None
    return Output(pa.Table.from_pylist(listed, _COLUMNS), findings, MatchParts(found.plan.queries, graphs))


def _entry(query: LabelledGraph, counts: QueryCounts) -> QueryEntry:
    graph, hits = query.graph, counts.with_hits
    return QueryEntry(
        query=query.name, title=query.title, n_nodes=graph.n_nodes, n_edges=graph.n_edges, graphs_with_hits=hits
    )


def _why_unmatched(
    index: Index, plan: Plan, queries: list[LabelledGraph], counts: list[QueryCounts], matched: set[int]
) -> list[str]:
    causes = []
    for number in np.setdiff1d(np.arange(len(queries)), list(matched)).tolist():
        name, size = quote(queries[number].name), plan.rules.fragment_size
        if not counts[number].shared:
            ours = [label for labels in queries[number].labels for label in labels]
            graphs = load_once(load_graphs, index.work, index.manifest.shards[0].graphs)
            theirs = graphs.by_node("labels")[1].to_pylist()
            causes.append(
                f"The query {name} shares no label or group with the database: it has {examples(ours)}, and the "
                f"database {examples(theirs)}.{likely_cause(ours, theirs)} Check the identifiers, and --groups "
                "of dgm index."
            )
        elif counts[number].unfinished:
            causes.append(f"No match of the query {name} was found within --budget.")
        elif counts[number].with_hits:
            causes.append(f"The query {name} has hits, but no match was found within --max-gaps.")
        else:
            causes.append(
                f"The query {name} has no hit: no graph has {size} of its nodes that lie close together in both."
            )
    return causes


def _message(keys: MatchFindings, rows: list[Row], causes: list[str], budget: int) -> str:
    if not rows:
        message = f"No match. {causes[0]}"
    elif keys["n_queries"] > 1:
        message = (
            f"{counted(len(rows), 'match', 'matches')} for {keys['n_queries'] - len(causes):,} of "
            f"{keys['n_queries']:,} queries, among {counted(keys['n_graphs'], 'graph')}."
        )
    else:
        best, asked = rows[0], keys["queries"][0]
        title = f" ({best['title']})" if best["title"] not in ("", best["graph"]) else ""
        message = (
            f"{asked['graphs_with_hits']:,} of {counted(keys['n_graphs'], 'graph')} have hits. The closest is "
            f"{best['graph']}{title}, with {best['size']} of {asked['n_nodes']} nodes paired and distance "
            f"{best['distance']:g}."
        )
    if keys["n_unfinished"]:
        message += (
            f" The budget ended {counted(keys['n_unfinished'], 'search', 'searches')}, so closer matches may exist "
            f"there; a larger --budget than {budget:.3g} goes further."
        )
    return message
