"""`match_subgraphs`: checks the input, runs the search and assembles the result."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.core import checks
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import sorted_names, text_array
from dgm.core.notes import Notes, digest
from dgm.io.graphs.labelled import LabelledGraph, read_graphs
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.storage import Location, absolute
from dgm.io.tables.layout import names_columns
from dgm.io.tables.names import likely_cause, report_unmatched
from dgm.io.tables.numbers import finite_numbers
from dgm.io.tables.table import read_table
from dgm.io.tables.words import keyword
from dgm.match import search as driver
from dgm.match import tasks
from dgm.match.algorithms.fragments import APART
from dgm.match.algorithms.hits import Rules
from dgm.match.algorithms.scoring import Scoring
from dgm.match.candidates import ROUTES
from dgm.match.index.api import Index, check_sizes
from dgm.match.index.shards import graphs_table, load_graphs
from dgm.match.result import MatchResult
from dgm.runtime.run import Run
from dgm.runtime.store import load_once

DEFAULT_GAP_WEIGHT = 4.0
DEFAULT_BUDGET = 100_000_000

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


def match_subgraphs(
    query: Any,
    index: Any = None,
    *,
    max_pair_distance: int = 3,
    structure_weight: float = 1.0,
    mismatch_weight: float = 1.0,
    gap_weight: float = DEFAULT_GAP_WEIGHT,
    max_gaps: float | None = None,
    gap_penalties: Any = None,
    mismatch_penalties: Any = None,
    route: str = "auto",
    permutations: int | None = None,
    top: int = 20,
    budget: int = DEFAULT_BUDGET,
    seed: int = 0,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> MatchResult:
    """Find each indexed graph's closest match to a query, with gaps, mismatches and structural differences.

    The index and its hits follow SAGA (Tian and others, 2007); the distance and the p-values are dgm's own. The best
    match is NP-hard to find, so `budget` bounds the search in each graph, and the column `optimal` says if it ended.

    Args:
        query: One or more graphs, in any form that `build_index` takes.
        index: The result of `build_index`, or its folder.
        max_pair_distance: Within a hit, the most by which a distance in the query and in the graph may differ.
        structure_weight: The cost of each hop of difference, over every two pairs.
        mismatch_weight: The cost of a pair that shares a group but no label.
        gap_weight: The cost of an unpaired query node.
        max_gaps: The largest share of the query's nodes that may be unpaired.
        gap_penalties: Factors on the gap weight, by query node: a file, Series or dict.
        mismatch_penalties: Factors on the mismatch weight: a table of two labels and a penalty.
        route: Find hits by "index" or by plain "scan". They give the same, and "auto" takes the cheaper.
        permutations: Give p-values from this many shuffled copies of the database.
        top: The most graphs to list for each query.
        budget: The work after which the search in one graph stops.
        seed: For `permutations`.
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        One row for each query and graph: by query, then by ascending distance, the larger match first on a tie.
    """
    weights = {"structure_weight": structure_weight, "mismatch_weight": mismatch_weight, "gap_weight": gap_weight}
    weights = {name: checks.number(name, value) for name, value in weights.items()}
    options: dict[str, Any] = {
        "max_pair_distance": checks.whole_number("max_pair_distance", max_pair_distance, 0),
        **weights,
        "max_gaps": None if max_gaps is None else checks.number("max_gaps", max_gaps, 0, 1),
        "route": checks.choice("route", route, ROUTES),
        "permutations": checks.whole_number("permutations", permutations or 0, 0),
        "top": checks.whole_number("top", top),
        "budget": checks.whole_number("budget", budget),
        "seed": checks.whole_number("seed", seed, 0),
    }
    with Run(out, client, threads, overwrite, report, progress) as run:
        opened = Index.open(index)
        shards = opened.manifest["shards"]
        if out is not None and opened.work.url.startswith(f"{absolute(out)}/work/"):
            raise InputError("--out is the index's own folder. Give the matches a folder of their own.")
        run.notes.record_file("index", repr(opened.work).rpartition("/work/")[0], digest(opened.manifest))
        queries = _read_queries(query, run.notes)
        penalties = (
            _read_gap_penalties(gap_penalties, queries, run.notes),
            _read_mismatch_penalties(mismatch_penalties, run.notes),
        )
        scoring = Scoring(*weights.values(), options["max_gaps"], *penalties)  # type: ignore[arg-type, call-arg]
        for each in queries:
            # Refuses costs that are too far apart, before any work is done.
            scoring.scale(each.graph.names.to_pylist())
        if gap_weight <= mismatch_weight:
            run.notes.warn(
                "--gap-weight is not above --mismatch-weight, so pairing nodes across species gains nothing."
            )
        groups = opened.groups(text_array({label for each in queries for labels in each.labels for label in labels}))
        run.start("match", options, may_change=["budget"])
        run.executor.check_readable(opened.work, "index.json")
        rules = Rules(
            opened.manifest["fragment_size"], opened.manifest["d_max"], min(options["max_pair_distance"], APART // 8)
        )
        parts = run.work.write_table("queries", graphs_table(queries, groups)), tasks.save_scoring(run.work, scoring)
        plan = tasks.Plan(opened.work, run.work, *parts, rules, route, options["top"], options["budget"])
        run.warm_up(tasks.compile_kernels)
        run.enter("search")
        rows, counts = driver.find_matches(run, plan, shards, len(queries))
        if options["permutations"]:
            driver.add_p_values(run, plan, shards, rows, options["permutations"], options["seed"])
        run.enter("write")
        return _assemble(run, opened, plan, queries, rows, counts)


def _read_queries(source: Any, notes: Notes) -> list[LabelledGraph]:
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


def _read_gap_penalties(source: Any, queries: list[LabelledGraph], notes: Notes) -> dict[str, float]:
    if source is None:
        return {}
    nodes = sorted_names(*(each.graph.names for each in queries))
    label, names, values = read_node_weights(source, notes, nodes, role="gap_penalties")
    penalties, known = dict(zip(names.to_pylist(), values.tolist(), strict=True)), set(nodes.to_pylist())
    report_unmatched(
        notes,
        "unused_gap_penalties",
        "node",
        (label, sorted(penalties.keys() - known)),
        ("the queries", sorted(known - penalties.keys())),
    )
    return penalties


def _read_mismatch_penalties(source: Any, notes: Notes) -> dict[tuple[str, str], float]:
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


def _assemble(
    run: Run,
    index: Index,
    plan: tasks.Plan,
    queries: list[LabelledGraph],
    rows: list[dict[str, Any]],
    counts: list[Counter[str]],
) -> MatchResult:
    """The matched graphs are copied into the result, so that it opens without the index."""
    shards, listed, copies = index.manifest["shards"], [], {}
    for row in sorted(rows, key=lambda row: row["shard"]):
        copies[row["graph"]] = load_once(load_graphs, index.work, shards[row["shard"]]["graphs"]).table.take(
            [row["number"]]
        )
    for row in rows:
        graph, asked = copies[row["graph"]], queries[row["query"]]
        nodes, names = (graph[column][0].values.take(row["graph_nodes"]).to_pylist() for column in ("nodes", "texts"))
        described = {
            "nodes": nodes,
            "size": len(nodes),
            "query": asked.name,
            "title": graph["title"][0].as_py(),
            "names": names,
        }
        described |= {
            "query_nodes": asked.graph.names.take(row["query_nodes"]).to_pylist(),
            "query_names": [asked.texts[node] for node in row["query_nodes"]],
        }
        listed.append({**row, **described})
    n_graphs = sum(shard["n_graphs"] for shard in shards)
    causes = _why_unmatched(index, plan, queries, counts, {row["query"] for row in rows})
    for cause in causes[:10]:
        run.notes.warn(cause)
    unfinished = sum(count["unfinished"] for count in counts)
    keys: dict[str, Any] = {
        "complete": not unfinished,
        "n_queries": len(queries),
        "n_graphs": n_graphs,
        "n_matches": len(rows),
        "n_unfinished": unfinished,
        "fragment_size": plan.rules.fragment_size,
        "d_max": plan.rules.d_max,
        "shards_probed": sum(count["by_index"] for count in counts),
        "queries": [
            {
                "query": each.name,
                "title": each.title,
                "n_nodes": each.graph.n_nodes,
                "n_edges": each.graph.n_edges,
                "graphs_with_hits": count["with_hits"],
            }
            for each, count in zip(queries, counts, strict=True)
        ],
    }
    keys["message"] = _message(keys, listed, causes, plan.budget)
    manifest = {
        "queries": plan.queries,
        "graphs": run.work.write_table("graphs", pa.concat_tables(copies.values()).combine_chunks())
        if copies
        else None,
    }
    return run.finish(MatchResult, pa.Table.from_pylist(listed, _COLUMNS), keys, manifest)


def _why_unmatched(
    index: Index, plan: tasks.Plan, queries: list[LabelledGraph], counts: list[Counter[str]], matched: set[int]
) -> list[str]:
    causes = []
    for number in np.setdiff1d(np.arange(len(queries)), list(matched)).tolist():
        name, size = quote(queries[number].name), plan.rules.fragment_size
        if not counts[number]["shared"]:
            ours = [label for labels in queries[number].labels for label in labels]
            theirs = (
                load_once(load_graphs, index.work, index.manifest["shards"][0]["graphs"])
                .by_node("labels")[1]
                .to_pylist()
            )
            causes.append(
                f"The query {name} shares no label or group with the database: it has {examples(ours)}, and the "
                f"database {examples(theirs)}.{likely_cause(ours, theirs)} Check the identifiers, and --groups "
                "of dgm index."
            )
        elif counts[number]["unfinished"]:
            causes.append(f"No match of the query {name} was found within --budget.")
        elif counts[number]["with_hits"]:
            causes.append(f"The query {name} has hits, but no match was found within --max-gaps.")
        else:
            causes.append(
                f"The query {name} has no hit: no graph has {size} of its nodes that lie close together in both."
            )
    return causes


def _message(keys: dict[str, Any], rows: list[dict[str, Any]], causes: list[str], budget: int) -> str:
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
