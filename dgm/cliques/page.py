"""The report of `dgm cliques`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow.compute as pc

from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.report import figures
from dgm.report.page import Grid, Page, Section, table_grid

if TYPE_CHECKING:
    from dgm.cliques.result import CliqueResult

_DRAWN_GRAPHS, _LISTED_GRAPHS, _PIXELS, _CLIQUES, _BARS = 2, 50, 500, 200, 20


def make_page(result: "CliqueResult") -> Page:
    summary, entries = result.summary, result.summary["graphs"]
    parameters, sections = summary["parameters"], []
    if len(entries) > 1:
        columns = {
            "graph": "Graph",
            "n_nodes": "Nodes",
            "n_edges": "Edges",
            "answer": "Answer",
            "k": "Cliques",
            "lower_bound": "Lower bound",
            "optimal": "Minimal",
        }
        rows = [[entry[key] for key in columns] for entry in entries[:_LISTED_GRAPHS]]
        sections.append(
            Section("Graphs", "summary.json has all." * (len(entries) > len(rows)), Grid(list(columns.values()), rows))
        )
    for entry in entries[:_DRAWN_GRAPHS]:
        sections += _graph_sections(result, entry, f"{entry['graph']}: " * (len(entries) > 1))
    subject = (
        f"{len(entries):,} graphs"
        if len(entries) > 1
        else f"this graph of {counted(entries[0]['n_nodes'], 'node')} and {counted(entries[0]['n_edges'], 'edge')}"
    )
    if parameters["fit"]:
        asked, left_out = (
            f"Which {counted(parameters['k'], 'weighted clique')} come closest to {subject}?",
            "The fit is a local search, so other cliques may fit better.",
        )
    else:
        asked = (
            f"How few weighted cliques add up to {subject}?"
            if parameters["k"] is None
            else f"Do {counted(parameters['k'], 'weighted clique')} add up to {subject}?"
        )
        left_out = (
            "Numbers of cliques between the bounds."
            if not summary["complete"]
            else "Other decompositions: there may be more than one."
        )
    credit = "Method: Jain, Mizutani and Sullivan, DeCAF. The peeling and rank bounds are additions."
    return Page(
        "Weighted clique decomposition" + " (not exact)" * (not summary["exact"]),
        summary,
        asked,
        summary["message"],
        left_out,
        sections,
        credit,
    )


def _graph_sections(result: "CliqueResult", entry: dict[str, Any], prefix: str) -> list[Section]:
    graph, table = result._named_graph(entry["graph"]), result._table
    table = table.filter(pc.equal(table["graph"], entry["graph"])) if "graph" in table.column_names else table
    rows = table.slice(0, _CLIQUES).to_pylist()
    membership = np.zeros((len(rows), graph.n_nodes), bool)
    for number, row in enumerate(rows):
        membership[number, graph.find(row["nodes"])] = True
    order = np.lexsort(~membership[::-1]) if rows else np.argsort(-graph.degrees, kind="stable")
    order = order[graph.degrees[order] > 0] if graph.n_edges else order
    order = order[:: max(1, -(-len(order) // _PIXELS))]
    shown, thinned = graph.subgraph(order), " (a sample of the nodes)" * (len(order) < int((graph.degrees > 0).sum()))
    plots = []
    if shown.n_edges:
        plots.append(
            _matrix(
                f"Edge weights, ordered by {'clique' if rows else 'degree'}{thinned}",
                shown,
                shown.entry_weights(),
                "weight",
            )
        )
    if rows:
        names = shown.names.to_pylist() if len(order) <= 30 else None
        numbers = list(map(str, range(len(rows)))) if len(rows) <= 30 else None
        plots.append(
            figures.heat_map(
                f"Membership{thinned}",
                membership[:, order],
                None,
                rows=numbers,
                columns=names,
                x_label="nodes",
                y_label="clique",
                limits=(0, 1),
                palette=[figures.SEQUENTIAL[0], figures.BLUE],
                height=460,
            )
        )
        plots.append(
            figures.bars(
                "Clique weights" + f" (the first {_BARS})" * (len(rows) > _BARS),
                [f"{i} ({counted(row['size'], 'node')})" for i, row in enumerate(rows[:_BARS])],
                [row["weight"] for row in rows[:_BARS]],
                "weight",
            )
        )
    captions = {
        "certified_lower_bound": "needed, by certificate",
        "lower_bound": "needed, by any proof",
        "upper_bound": "enough, verified",
    }
    if (bounds := {caption: entry[key] for key, caption in captions.items() if entry[key]}) and not result.summary[
        "parameters"
    ]["fit"]:
        plots.append(
            figures.bars(
                "Bounds on the fewest cliques",
                list(bounds),
                list(bounds.values()),
                "cliques",
                [figures.BLUE if "enough" in caption else figures.ORANGE for caption in bounds],
            )
        )
    sections = [Section(f"{prefix}The graph and its cliques", figures=plots)]
    if entry.get("residuals") and shown.n_edges:
        inside = membership[:, order].astype(float)
        fitted = (inside.T * [row["weight"] for row in rows]) @ inside
        sections.append(_residual_section(prefix, shown, fitted, entry["residuals"], len(rows) == len(table)))
    if rows:
        sections.append(
            Section(
                f"{prefix}Cliques",
                "By the total weight of their edges." + f" The first 25 of {len(table):,}." * (len(table) > 25),
                table_grid(table, {"weight": "Weight", "size": "Size", "nodes": "Nodes"}),
            )
        )
    return sections


def _matrix(title: str, graph: Graph, entries: np.ndarray, caption: str, **options: Any) -> Any:
    values = np.full((graph.n_nodes, graph.n_nodes), np.nan, np.float32)
    values[np.repeat(np.arange(graph.n_nodes), graph.degrees), graph.indices] = entries
    names = graph.names.to_pylist() if graph.n_nodes <= 30 else None
    return figures.heat_map(title, values, caption, rows=names, columns=names, x_label="nodes", height=460, **options)


def _residual_section(
    prefix: str, graph: Graph, fitted: np.ndarray, totals: dict[str, float], is_whole: bool
) -> Section:
    text = (
        f"RMSE {totals['rmse']:.3g}; the worst edge is off by {totals['max_relative']:.1%} of its weight. "
        "residuals.tsv has every edge."
    )
    left = graph.entry_weights() - fitted[np.repeat(np.arange(graph.n_nodes), graph.degrees), graph.indices]
    reach = float(np.abs(left).max()) or 1.0
    counts, ends = np.histogram(left, 41, (-reach, reach))
    histogram = figures.figure("Residuals of those edges", "weight − fitted", "edges", height=460)
    histogram.quad(left=ends[:-1], right=ends[1:], bottom=0, top=counts / 2, color=figures.BLUE)
    plots = [
        _matrix(
            "Residuals, in the same order",
            graph,
            left,
            "weight − fitted",
            palette=figures.DIVERGING,
            limits=(-reach, reach),
        ),
        histogram,
    ]
    return Section(f"{prefix}Residuals", text, figures=plots if is_whole else [])
