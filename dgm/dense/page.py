"""The report of `dgm dense`, and what that of `dgm annotations` shares with it."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.dense.options import RestrictionOptions
from dgm.dense.summary import DenseSummary, DistanceEntry
from dgm.report import figures, heat_maps, network
from dgm.report.figures import Figure
from dgm.report.page import Page, Section, shorten, table_grid

_CREDIT = (
    "Method: Saha, Hoch, Khuller, Raschid and Zhang, Dense Subgraphs with Restrictions and Applications to Gene "
    "Annotation Graphs."
)
COLUMNS = {
    "density": "Density",
    "size": "Size",
    "weight": "Edge weight",
    "diameter": "Diameter",
    "max_distance": "Limit",
    "left_diameter": "Left diameter",
    "left_max_distance": "Left limit",
    "right_diameter": "Right diameter",
    "right_max_distance": "Right limit",
    "p_value": "p-value",
}
DRAWN = 3
_LABELS = 50
_DRAWN_NODES = 80
_MATRIX_NODES = 400
_NAMES_IN_HALF_WIDTH = 20


def dense_page(summary: DenseSummary, table: pa.Table, graphs: list[Graph]) -> Page:
    """`graphs` are those of the first rows."""
    text = "Density is the edge weight inside a set over its node weight."
    sections = [Section("Subgraphs", text, table_grid(table, {**COLUMNS, "nodes": "Nodes"}))]
    for i, graph in enumerate(graphs):
        text = f"{counted(graph.n_nodes, 'node')}, density {table['density'][i].as_py():.6g}."
        plots = [partial(_drawing, graph)]
        if graph.n_edges and graph.n_nodes > heat_maps.MOST_NAMES:
            plots.append(partial(_matrix, graph, _MATRIX_NODES))
        if graph.n_edges:
            plots.append(partial(_matrix, graph, heat_maps.MOST_NAMES))
        sections.append(Section(f"Subgraph {i}", text, plots=plots))
    asked = (
        f"Which set among {counted(summary['n_nodes'], 'node')} and {counted(summary['n_edges'], 'edge')} is densest?"
    )
    return restricted_page("Densest subgraphs", summary, asked, sections)


def _strongest(graph: Graph, count: int) -> tuple[Graph, str]:
    shown = graph.subgraph(np.argsort(-graph.to_scipy().sum(axis=1), kind="stable")[:count])
    return shown, "All nodes" if graph.n_nodes <= count else f"The {count} nodes of highest degree"


def _drawing(graph: Graph) -> Figure:
    shown, title = _strongest(graph, _DRAWN_NODES)
    return network.draw(
        title if graph.n_edges else "No edges", shown, labels=shown.names.to_pylist()[:_LABELS], height=440
    )


def _matrix(graph: Graph, most: int) -> Figure:
    block, which = _strongest(graph, most)
    names = block.names.to_pylist() if block.n_nodes <= heat_maps.MOST_NAMES else None
    weights = block.to_scipy().toarray()
    is_weighted = len(np.unique(block.entry_weights())) > 1
    return heat_maps.heat_map(
        f"{'Edge weights' if is_weighted else 'Edges (dark)'}, {which.lower()}",
        np.where(weights > 0, weights, np.nan) if is_weighted else weights > 0,
        "weight" if is_weighted else None,
        rows=names,
        columns=names,
        x_label="nodes by degree",
        wide=names is not None and len(names) > _NAMES_IN_HALF_WIDTH,
        wraps=True,
    )


def limit_text(limits: list[int | None]) -> str:
    return " and ".join("any" if limit is None else str(limit) for limit in limits)


def _by_distance_plot(entries: list[DistanceEntry]) -> Figure:
    entries = sorted(entries, key=lambda entry: [np.inf if limit is None else limit for limit in entry["max_distance"]])
    limits = [limit_text(entry["max_distance"]) for entry in entries]
    plot = figures.figure("Density against distance", "largest distance allowed", "density", x_range=limits, height=300)
    bounds = [entry["upper_bound"] for entry in entries]
    found = [entry["density"] for entry in entries]
    plot.line(limits, bounds, color=figures.ORANGE, line_width=2, line_dash="dashed", legend_label="upper bound")
    plot.line(limits, found, color=figures.BLUE, line_width=2, legend_label="best found")
    plot.scatter(limits, found, color=figures.BLUE, size=8)
    plot.y_range.start = 0
    figures.legend_below(plot)
    return plot


def restricted_page(title: str, summary: DenseSummary, asked: str, sections: list[Section]) -> Page:
    options = RestrictionOptions.of(summary["parameters"])
    by_distance = summary["by_distance"]
    limits = [limit_text(entry["max_distance"]) for entry in by_distance]
    left_out = []
    if limits:
        asked += f" Distance at most {'; '.join(limits)}."
        left_out.append("Sets that are wider than the distance allows.")
    if options.include:
        asked += f" Every set contains {shorten(', '.join(options.include), 200)}."
        left_out.append("Sets without the included nodes.")
    if options.method == "half-radius":
        left_out.append("Sets that lie in no ball of half the distance.")
    if not summary["complete"]:
        left_out.append(
            f"The candidates left when the budget ended; none is denser than {summary['upper_bound']:.6g}. A "
            "larger --budget goes further."
        )
    if len(by_distance) > 1:
        text = "Where the best found covers the upper bound, it is optimal."
        sections.insert(1, Section("Density against distance", text, plots=[partial(_by_distance_plot, by_distance)]))
    not_searched = " ".join(left_out) or "Nothing: every set was considered."
    return Page(title, summary, asked, summary["message"], not_searched, sections, _CREDIT)
