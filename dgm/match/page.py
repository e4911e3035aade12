"""The reports of `dgm index` and `dgm match`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dgm.core.errors import counted
from dgm.io.graphs.labelled import LabelledGraph
from dgm.report import figures, network
from dgm.report.page import Grid, Page, Section, shorten, table_grid

if TYPE_CHECKING:
    from dgm.match.result import IndexResult, MatchResult

_CREDIT = (
    "The index follows SAGA (Tian, McEachin, Santos, States and Patel, 2007). The distance and the p-values "
    "are dgm's own."
)
_DRAWN, _LISTED, _DRAWN_NODES = 3, 40, 110
_PAIRED, _MISMATCHED, _UNPAIRED = (
    (figures.BLUE, "circle", 12),
    (figures.ORANGE, "diamond", 16),
    (figures.LIGHT_GREY, "square", 8),
)


def index_page(result: "IndexResult") -> Page:
    summary, table = result.summary, result._table
    sizes = table["size"].to_numpy()
    ends = 2.0 ** np.arange(max(2, int(sizes.max()).bit_length() + 1))
    histogram = figures.figure("Graphs by size", "nodes", "graphs", x_axis_type="log", height=280)
    histogram.quad(
        left=ends[:-1],
        right=ends[1:],
        bottom=0,
        top=np.histogram(sizes, ends)[0],
        color=figures.BLUE,
        line_color="#ffffff",
    )
    columns = {"graph": "Graph", "title": "Title", "size": "Nodes", "edges": "Edges", "hub": "Hub"}
    sections = [
        Section("The database", figures=[histogram]),
        Section(
            "The largest graphs",
            "A hub has too many fragments to store. It is searched all the same, by a plain scan.",
            table_grid(table.sort_by([("size", "descending")]), columns, 10),
        ),
    ]
    if summary["unreadable"]:
        sections.append(
            Section(
                "Files that could not be read",
                table=Grid(["File", "Reason"], [list(entry.values()) for entry in summary["unreadable"][:100]]),
            )
        )
    parameters = summary["parameters"]
    asked = (
        f"Index the graphs by fragments of {counted(parameters['fragment_size'], 'node')}, within "
        f"{counted(parameters['d_max'], 'hop')}."
    )
    return Page(
        "Graph index",
        summary,
        asked,
        summary["message"],
        "Nothing is searched yet: give this folder to dgm match --index.",
        sections,
        _CREDIT,
    )


def match_page(result: "MatchResult") -> Page:
    summary, table = result.summary, result._table
    parameters, is_single = summary["parameters"], summary["n_queries"] == 1
    sections = []
    if len(table):
        queries = np.array(table["query"].to_pylist())
        shown = np.arange(len(table)) if is_single else np.flatnonzero(np.append(True, queries[1:] != queries[:-1]))
        columns = {
            "query": "Query",
            "graph": "Graph",
            "title": "Title",
            "distance": "Distance",
            "size": "Paired",
            "gaps": "Gaps",
            "mismatches": "Mismatches",
            "structure": "Structure",
        }
        columns |= {"p_value": "p-value", "p_adjusted": "Adjusted p"} if parameters["permutations"] else {}
        columns = {
            name: title for name, title in {**columns, "optimal": "Optimal"}.items() if name != "query" or not is_single
        }
        text = (
            f"Distance = {parameters['structure_weight']:g} × structure + {parameters['mismatch_weight']:g} × "
            f"mismatches + {parameters['gap_weight']:g} × gaps."
        )
        text += "" if is_single else " This is each query's closest match; subgraphs.tsv has all."
        grid = table_grid(table.take(shown[:_LISTED]), columns, _LISTED)
        sections.append(
            Section(
                "Matches",
                text,
                Grid(grid.header, [[int(i), *row[1:]] for i, row in zip(shown, grid.rows, strict=False)]),
            )
        )
        sections += [_match_section(result, int(i)) for i in shown[:_DRAWN]]
    first = summary["queries"][0]
    subject = (
        f"{first['query']} ({counted(first['n_nodes'], 'node')}, {counted(first['n_edges'], 'edge')})"
        if is_single
        else f"each of {summary['n_queries']:,} queries"
    )
    left_out = (
        f"Pairings that are not made of hits: {summary['fragment_size']} nearby nodes whose distances differ by at "
        f"most {parameters['max_pair_distance']}."
    )
    left_out += f" The rest of {counted(summary['n_unfinished'], 'search', 'searches')} that the budget ended." * (
        not summary["complete"]
    )
    title = f"Matches of {first['title'] or first['query']}" if is_single else "Matches"
    return Page(
        title,
        summary,
        f"Which of {counted(summary['n_graphs'], 'graph')} hold something like {subject}?",
        summary["message"],
        left_out,
        sections,
        _CREDIT,
    )


def _match_section(result: "MatchResult", i: int) -> Section:
    row = result._row(i)
    query, graph = result._sides(row)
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
        _side(f"Query: {query.name}", query, shown, styles, places, frame, row["names"]),
        _side(f"Match: {graph.name}", graph, np.concatenate([theirs, links]), styles, both, frame, row["query_names"]),
    ]
    text = (
        "Blue circles are paired, and orange diamonds are paired with a mismatch. Grey squares are gaps in the "
        "query, and unpaired nodes between paired ones in the match."
    )
    return Section(f"Match {i}: {shorten(row['title'] or row['graph'], 90)}", text, figures=plots)


def _side(
    title: str,
    side: LabelledGraph,
    nodes: np.ndarray,
    styles: list[Any],
    places: np.ndarray,
    frame: np.ndarray,
    partners: list[str],
) -> Any:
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
