"""The report of `dgm match`."""

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, sentences
from dgm.core.types import Row
from dgm.match.drawing import MOST_DRAWN_PAIRS, MatchDrawing
from dgm.match.index.page import CREDIT
from dgm.match.options import MatchOptions
from dgm.match.summary import MatchSummary, with_title
from dgm.report.page import Grid, Page, Section, shorten, table_grid

DRAWN = 3
_LISTED = 40
_SHARED = {"shared_nodes": "Shared nodes", "conserved_edges": "Conserved edges"}
_COLUMNS = {
    "distance": {
        "distance": "Distance",
        "size": "Paired",
        "gaps": "Gaps",
        "mismatches": "Mismatches",
        "structure": "Structure",
        **_SHARED,
        "similarity": "Similarity",
    },
    "similarity": {
        "similarity": "Similarity",
        **_SHARED,
        "query_coverage": "Query covered",
        "graph_coverage": "Graph covered",
        "size": "Paired",
    },
}
_ROUNDED = "similarity", "query_coverage", "graph_coverage"


def listed_rows(summary: MatchSummary, table: pa.Table) -> np.ndarray:
    """All rows of one query, or the first of each of several."""
    queries = table["query"].to_numpy()
    return np.arange(len(table)) if summary["n_queries"] == 1 else np.sort(np.unique(queries, return_index=True)[1])


def match_page(summary: MatchSummary, table: pa.Table, drawn: dict[int, MatchDrawing]) -> Page:
    """`drawn` has the query and the graph of some rows."""
    options = MatchOptions.of(summary["parameters"])
    first = summary["queries"][0]
    is_single = summary["n_queries"] == 1
    sections = [_table_section(table, listed_rows(summary, table)[:_LISTED], options, is_single)] if len(table) else []
    for number, (i, drawing) in enumerate(drawn.items(), 1):
        row = table.slice(i, 1).to_pylist()[0]
        heading = f"Match {number}" if is_single else f"Best match of {shorten(row['query'], 40)}"
        sections.append(_match_section(heading, row, drawing))
    title = "Matches"
    subject = f"each of {summary['n_queries']:,} queries"
    if is_single:
        title = f"Matches of {first['title'] or first['query']}"
        subject = f"{first['query']} ({counted(first['n_nodes'], 'node')}, {counted(first['n_edges'], 'edge')})"
    left_out = (
        f"Pairings that are not made of hits: {summary['fragment_size']} nearby nodes whose distances differ by at "
        f"most {options.max_pair_distance}."
    )
    if options.score == "similarity":
        left_out = "Graphs that share no node with the query. The direction and type of edges are not compared."
    if not summary["complete"]:
        left_out += f" The rest of {counted(summary['n_unfinished'], 'search', 'searches')} that the budget ended."
    asked = f"Which of {counted(summary['n_graphs'], 'graph')} hold something like {subject}?"
    return Page(title, summary, asked, summary["message"], left_out, sections, CREDIT)


def _table_section(table: pa.Table, shown: np.ndarray, options: MatchOptions, is_single: bool) -> Section:
    columns = {**({} if is_single else {"query": "Query"}), "graph": "Graph"}
    tested = {"p_value": "p-value", "p_adjusted": "Adjusted p"} if options.permutations else {}
    score = (
        f"Distance = {options.structure_weight:g} × structure + {options.mismatch_weight:g} × mismatches + "
        f"{options.gap_weight:g} × gaps."
    )
    if options.score == "similarity":
        score = "Similarity is the geometric mean of the two covered shares of nodes and edges, and is 1 for a copy."
    text = sentences(
        score,
        "A query node is shared if it has a partner in the graph, and a query edge is conserved if its ends have "
        "partners at most two hops apart."
        if "similarity" in table.column_names
        else None,
        "The p-values test the wiring, given the shared nodes." if tested else None,
        None if is_single else "This is each query's best match; subgraphs.tsv has all.",
    )
    listed = table.take(shown)
    titled = [with_title(row) for row in listed.select(["graph", "title"]).to_pylist()]
    listed = listed.drop_columns("graph").append_column("graph", pa.array(titled))
    for name in set(_ROUNDED) & set(table.column_names):
        rounded = [float(f"{value:.3g}") for value in listed[name].to_pylist()]
        listed = listed.drop_columns(name).append_column(name, pa.array(rounded))
    grid = table_grid(listed, {**columns, **_COLUMNS[options.score], **tested, "optimal": "Optimal"}, _LISTED)
    rows = [[rank, *row[1:]] for rank, row in enumerate(grid.rows, 1)]
    return Section("Matches", text, Grid(["Rank" if is_single else "#", *grid.header[1:]], rows))


def _match_section(heading: str, row: Row, drawing: MatchDrawing) -> Section:
    query = drawing.query.graph
    n_paired = row["size"]
    text = sentences(
        f"It shares {row['shared_nodes']:,} of the query's {counted(query.n_nodes, 'node')}, and conserves "
        f"{row['conserved_edges']:,} of its {counted(query.n_edges, 'edge')}."
        if "shared_nodes" in row
        else None,
        f"The pairing has {counted(n_paired, 'node')}, and keeps {counted(len(drawing.kept), 'edge')} exactly.",
        "Blue circles are paired, and stand in the same place in both drawings. Blue edges are on both sides.",
        "Orange diamonds are paired with a mismatch." if any(drawing.is_mismatch) else None,
        "Grey squares are some of the query's unpaired nodes, and of the graph's that lie between paired ones.",
        f"Only the first {MOST_DRAWN_PAIRS} pairs are drawn; subgraphs.tsv has all."
        if n_paired > MOST_DRAWN_PAIRS
        else None,
    )
    plots = [drawing.draw_query, drawing.draw_graph]
    return Section(f"{heading}: {shorten(row['title'] or row['graph'], 90)}", text, plots=plots)
