"""The report of `dgm match`."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.core.types import Row
from dgm.io.graphs.labelled import LabelledGraph
from dgm.match.index.page import CREDIT
from dgm.match.options import MatchOptions
from dgm.match.summary import MatchSummary
from dgm.report import figures, network
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Section, shorten, table_grid

DRAWN = 3
_LISTED, _DRAWN_NODES = 40, 110
#: A node's colour, marker and size.
Style = tuple[str, str, int]
_PAIRED, _MISMATCHED = (figures.BLUE, "circle", 12), (figures.ORANGE, "diamond", 16)
_UNPAIRED = figures.LIGHT_GREY, "square", 8
_COLUMNS = {"graph": "Graph", "title": "Title", "distance": "Distance", "size": "Paired", "gaps": "Gaps"}
_COLUMNS |= {"mismatches": "Mismatches", "structure": "Structure"}


def listed_rows(summary: MatchSummary, table: pa.Table) -> np.ndarray:
    """All rows of one query, or the first of each of several."""
    queries = table["query"].to_numpy()
    return np.arange(len(table)) if summary["n_queries"] == 1 else np.sort(np.unique(queries, return_index=True)[1])


def match_page(summary: MatchSummary, table: pa.Table, drawn: dict[int, tuple[LabelledGraph, LabelledGraph]]) -> Page:
    """`drawn` has the query and the graph of some rows."""
    options, first, is_single = MatchOptions.of(summary["parameters"]), summary["queries"][0], summary["n_queries"] == 1
    sections = [_table_section(table, listed_rows(summary, table)[:_LISTED], options, is_single)] if len(table) else []
    sections += [_match_section(i, table.slice(i, 1).to_pylist()[0], *sides) for i, sides in drawn.items()]
    title, subject = "Matches", f"each of {summary['n_queries']:,} queries"
    if is_single:
        title = f"Matches of {first['title'] or first['query']}"
        subject = f"{first['query']} ({counted(first['n_nodes'], 'node')}, {counted(first['n_edges'], 'edge')})"
    left_out = (
        f"Pairings that are not made of hits: {summary['fragment_size']} nearby nodes whose distances differ by at "
        f"most {options.max_pair_distance}."
    )
    if not summary["complete"]:
        left_out += f" The rest of {counted(summary['n_unfinished'], 'search', 'searches')} that the budget ended."
    asked = f"Which of {counted(summary['n_graphs'], 'graph')} hold something like {subject}?"
    return Page(title, summary, asked, summary["message"], left_out, sections, CREDIT)


def _table_section(table: pa.Table, shown: np.ndarray, options: MatchOptions, is_single: bool) -> Section:
    columns = _COLUMNS if is_single else {"query": "Query", **_COLUMNS}
    tested = {"p_value": "p-value", "p_adjusted": "Adjusted p"} if options.permutations else {}
    text = f"Distance = {options.structure_weight:g} × structure + {options.mismatch_weight:g} × mismatches + "
    text += f"{options.gap_weight:g} × gaps." + (
        "" if is_single else " This is each query's closest match; subgraphs.tsv has all."
    )
    grid = table_grid(table.take(shown), {**columns, **tested, "optimal": "Optimal"}, _LISTED)
    return Section(
        "Matches", text, Grid(grid.header, [[int(i), *row[1:]] for i, row in zip(shown, grid.rows, strict=True)])
    )


def _match_section(i: int, row: Row, query: LabelledGraph, graph: LabelledGraph) -> Section:
    ours, theirs = query.graph.find(row["query_nodes"])[:_DRAWN_NODES], graph.graph.find(row["nodes"])[:_DRAWN_NODES]
    styles = [
        _MISMATCHED if set(query.labels[u]).isdisjoint(graph.labels[v]) else _PAIRED
        for u, v in zip(ours, theirs, strict=True)
    ]
    gaps = np.setdiff1d(np.flatnonzero(query.graph.degrees), query.graph.find(row["query_nodes"]))
    gaps = gaps[np.argsort(~np.isin(gaps, query.graph.neighbours(ours)), kind="stable")]
    shown = np.concatenate([ours, gaps])[:_DRAWN_NODES]
    places = network.layout(query.graph.subgraph(shown))
    # Paired nodes stand in the same places on both sides, and the graph's own nodes between those that they join.
    around, counts = np.unique(graph.graph.neighbours(theirs), return_counts=True)
    links = np.setdiff1d(around[counts > 1], theirs)[: _DRAWN_NODES // 4]
    nudges = np.random.default_rng(0).normal(0, 0.3, (len(links), 2))
    between = [
        places[: len(theirs)][np.isin(theirs, graph.graph.neighbours(np.array([node])))].mean(axis=0) for node in links
    ]
    both = np.vstack([places[: len(theirs)], np.reshape(between, (-1, 2)) + nudges])
    frame = np.vstack([places, both])
    plots = [
        partial(_side, f"Query: {query.name}", query, shown, styles, places, frame, row["names"]),
        partial(
            _side,
            f"Match: {graph.name}",
            graph,
            np.concatenate([theirs, links]),
            styles,
            both,
            frame,
            row["query_names"],
        ),
    ]
    text = (
        "Blue circles are paired, and orange diamonds are paired with a mismatch. Grey squares are gaps in the "
        "query, and unpaired nodes between paired ones in the match."
    )
    return Section(f"Match {i}: {shorten(row['title'] or row['graph'], 90)}", text, plots=plots)


def _side(
    title: str,
    side: LabelledGraph,
    nodes: np.ndarray,
    styles: list[Style],
    places: np.ndarray,
    frame: np.ndarray,
    partners: list[str],
) -> Figure:
    colours, markers, sizes = zip(*styles, *[_UNPAIRED] * (len(nodes) - len(styles)), strict=True)
    texts = [side.texts[node] for node in nodes]
    details = {"name": texts, "paired with": (partners[: len(styles)] + ["–"] * len(nodes))[: len(nodes)]}
    return network.draw(
        title,
        side.graph.subgraph(nodes),
        positions=places,
        frame=frame,
        labels=texts,
        colours=list(colours),
        markers=list(markers),
        sizes=list(sizes),
        details=details,
        height=520 if len(frame) > 60 else 400,
    )
