"""The report of `dgm cliques`."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.cliques.algorithms.instance import Residuals
from dgm.cliques.options import CliqueOptions
from dgm.cliques.summary import CliqueSummary, GraphEntry
from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.report import figures
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Section, table_grid

DRAWN_GRAPHS = 2
_LISTED_GRAPHS, _PIXELS, _CLIQUES, _BARS = 50, 500, 200, 20
_COLUMNS = {"graph": "Graph", "n_nodes": "Nodes", "n_edges": "Edges", "answer": "Answer", "k": "Cliques"}
_COLUMNS |= {"lower_bound": "Lower bound", "optimal": "Minimal"}
_CREDIT = "Method: Jain, Mizutani and Sullivan, DeCAF. The peeling and rank bounds are additions."


def clique_page(summary: CliqueSummary, table: pa.Table, graphs: list[Graph]) -> Page:
    """`graphs` are the first of those that were decomposed."""
    options, entries, sections = CliqueOptions.of(summary["parameters"]), summary["graphs"], []
    subject = f"this graph of {counted(entries[0]['n_nodes'], 'node')} and {counted(entries[0]['n_edges'], 'edge')}"
    if len(entries) > 1:
        subject, rows = (
            f"{len(entries):,} graphs",
            [list(map(entry.get, _COLUMNS)) for entry in entries[:_LISTED_GRAPHS]],
        )
        text = "summary.json has all." if len(entries) > len(rows) else ""
        sections.append(Section("Graphs", text, Grid(list(_COLUMNS.values()), rows)))
    for entry, graph in zip(entries, graphs, strict=False):
        own = table.filter(pc.equal(table["graph"], entry["graph"])) if len(entries) > 1 else table
        sections += _graph_sections(graph, own, entry, f"{entry['graph']}: " if len(entries) > 1 else "", options.fit)
    cliques = counted(options.k or 0, "weighted clique")
    asked = (
        f"How few weighted cliques add up to {subject}?" if options.k is None else f"Do {cliques} add up to {subject}?"
    )
    left_out = (
        "Other decompositions: there may be more than one."
        if summary["complete"]
        else "Numbers of cliques between the bounds."
    )
    if options.fit:
        asked = f"Which {cliques} come closest to {subject}?"
        left_out = "The fit is a local search, so other cliques may fit better."
    title = "Weighted clique decomposition" + ("" if summary["exact"] else " (not exact)")
    return Page(title, summary, asked, summary["message"], left_out, sections, _CREDIT)


def _graph_sections(graph: Graph, table: pa.Table, entry: GraphEntry, prefix: str, is_fit: bool) -> list[Section]:
    rows = table.slice(0, _CLIQUES).to_pylist()
    membership = np.zeros((len(rows), graph.n_nodes), bool)
    for number, row in enumerate(rows):
        membership[number, graph.find(row["nodes"])] = True
    order = np.lexsort(~membership[::-1]) if rows else np.argsort(-graph.degrees, kind="stable")
    order = order[graph.degrees[order] > 0] if graph.n_edges else order
    order = order[:: max(1, -(-len(order) // _PIXELS))]
    shown, plots = graph.subgraph(order), []
    thinned = " (a sample of the nodes)" if len(order) < np.count_nonzero(graph.degrees) else ""
    if shown.n_edges:
        title = f"Edge weights, ordered by {'clique' if rows else 'degree'}{thinned}"
        plots.append(partial(_matrix, title, shown, shown.entry_weights(), "weight"))
    if rows:
        title = "Clique weights" + (f" (the first {_BARS})" if len(rows) > _BARS else "")
        names = [f"{i} ({counted(row['size'], 'node')})" for i, row in enumerate(rows[:_BARS])]
        plots.append(partial(_membership, f"Membership{thinned}", shown, membership[:, order]))
        plots.append(partial(figures.bars, title, names, [row["weight"] for row in rows[:_BARS]], "weight"))
    known = {"needed, by certificate": entry["certified_lower_bound"], "needed, by any proof": entry["lower_bound"]}
    bounds = {name: bound for name, bound in {**known, "enough, verified": entry["upper_bound"]}.items() if bound}
    if bounds and not is_fit:
        colours = [figures.ORANGE if name in known else figures.BLUE for name in bounds]
        plots.append(
            partial(
                figures.bars, "Bounds on the fewest cliques", list(bounds), list(bounds.values()), "cliques", colours
            )
        )
    sections = [Section(f"{prefix}The graph and its cliques", plots=plots)]
    if (totals := entry.get("residuals")) and shown.n_edges:
        inside = membership[:, order].astype(float)
        fitted = (inside.T * [row["weight"] for row in rows]) @ inside
        sections.append(_residual_section(prefix, shown, fitted, totals, len(rows) == len(table)))
    if rows:
        text = "By the total weight of their edges." + (f" The first 25 of {len(table):,}." if len(table) > 25 else "")
        sections.append(
            Section(f"{prefix}Cliques", text, table_grid(table, {"weight": "Weight", "size": "Size", "nodes": "Nodes"}))
        )
    return sections


def _membership(title: str, graph: Graph, membership: np.ndarray) -> Figure:
    return figures.heat_map(
        title,
        membership,
        None,
        rows=list(map(str, range(len(membership)))) if len(membership) <= 30 else None,
        columns=graph.names.to_pylist() if graph.n_nodes <= 30 else None,
        x_label="nodes",
        y_label="clique",
        limits=(0, 1),
        palette=[figures.SEQUENTIAL[0], figures.BLUE],
        height=460,
    )


def _matrix(title: str, graph: Graph, entries: np.ndarray, caption: str, **options: Any) -> Figure:
    values = np.full((graph.n_nodes, graph.n_nodes), np.nan, np.float32)
    values[np.repeat(np.arange(graph.n_nodes), graph.degrees), graph.indices] = entries
    names = graph.names.to_pylist() if graph.n_nodes <= 30 else None
    return figures.heat_map(title, values, caption, rows=names, columns=names, x_label="nodes", height=460, **options)


def _residual_section(prefix: str, graph: Graph, fitted: np.ndarray, totals: Residuals, is_whole: bool) -> Section:
    text = (
        f"RMSE {totals['rmse']:.3g}; the worst edge is off by {totals['max_relative']:.1%} of its weight. "
        "residuals.tsv has every edge."
    )
    left = graph.entry_weights() - fitted[np.repeat(np.arange(graph.n_nodes), graph.degrees), graph.indices]
    reach, title = float(np.abs(left).max()) or 1.0, "Residuals, in the same order"
    matrix = partial(_matrix, title, graph, left, "weight − fitted", palette=figures.DIVERGING, limits=(-reach, reach))
    return Section(f"{prefix}Residuals", text, plots=[matrix, partial(_histogram, left, reach)] if is_whole else [])


def _histogram(left: np.ndarray, reach: float) -> Figure:
    counts, ends = np.histogram(left, 41, (-reach, reach))
    plot = figures.figure("Residuals of those edges", "weight − fitted", "edges", height=460)
    plot.quad(left=ends[:-1], right=ends[1:], bottom=0, top=counts / 2, color=figures.BLUE)
    return plot
