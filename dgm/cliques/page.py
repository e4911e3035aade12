"""The report of `dgm cliques`."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.cliques.algorithms.instance import Residuals
from dgm.cliques.options import CliqueOptions
from dgm.cliques.summary import CliqueSummary, GraphEntry
from dgm.core.errors import counted
from dgm.core.graph import Graph, positions
from dgm.report import figures, heat_maps
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Plot, Section, table_grid

DRAWN_GRAPHS = 2
_LISTED_GRAPHS = 50
_PIXELS = 500
_CLIQUES = 200
_BARS = 20
#: The cliques whose best members are drawn apart, with all their names.
_CORES = 15
_CORE_MEMBERS = 45
_MEMBERSHIP_COLUMNS = 5000
_LISTED_CLIQUES = 1000
_LISTED_MEMBERS = 100_000
_COLUMNS = {"graph": "Graph", "n_nodes": "Nodes", "n_edges": "Edges", "answer": "Answer", "k": "Cliques"}
_COLUMNS |= {"lower_bound": "Lower bound", "optimal": "Minimal"}
_CREDIT = "Method: Jain, Mizutani and Sullivan, DeCAF. The bounds and the fits are additions."


def clique_page(summary: CliqueSummary, table: pa.Table, graphs: list[Graph]) -> Page:
    """`graphs` are the first of those that were decomposed."""
    options = CliqueOptions.of(summary["parameters"])
    entries = summary["graphs"]
    sections = []
    subject = f"this graph of {counted(entries[0]['n_nodes'], 'node')} and {counted(entries[0]['n_edges'], 'edge')}"
    if len(entries) > 1:
        subject = f"{len(entries):,} graphs"
        rows = [list(map(entry.get, _COLUMNS)) for entry in entries[:_LISTED_GRAPHS]]
        text = "summary.json has all." if len(entries) > len(rows) else ""
        sections.append(Section("Graphs", text, Grid(list(_COLUMNS.values()), rows)))
    for entry, graph in zip(entries, graphs, strict=False):
        of_graph = table.filter(pc.equal(table["graph"], entry["graph"])) if len(entries) > 1 else table
        sections += _graph_sections(
            graph, of_graph, entry, f"{entry['graph']}: " if len(entries) > 1 else "", options.fit
        )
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
    members = pc.list_flatten(table["nodes"]).combine_chunks()
    owners = np.repeat(np.arange(len(table)), table["size"].to_numpy())
    nodes = positions(members.cast(graph.names.type), graph.names)
    membership = np.zeros((min(len(table), _CLIQUES), graph.n_nodes), bool)
    membership[owners[owners < _CLIQUES], nodes[owners < _CLIQUES]] = True
    if len(table):
        order = np.lexsort(~membership[::-1])
        order = order[np.isin(order, nodes)]
        text = f"{counted(graph.n_nodes - len(order), 'node')} in no clique" if len(order) < graph.n_nodes else ""
    else:
        order = np.argsort(-graph.degrees, kind="stable")[: np.count_nonzero(graph.degrees)]
        text = f"{counted(graph.n_nodes - len(order), 'node')} without an edge" if len(order) < graph.n_nodes else ""
    text = f"Left out: {text}. " if text else ""
    if len(order) > _CORE_MEMBERS:
        text += "Point at a cell for its names, or zoom in to see them all."
    sample, wide_sample = (order[:: max(1, -(-len(order) // most))] for most in (_PIXELS, _MEMBERSHIP_COLUMNS))
    shown = graph.subgraph(sample)
    plots: list[Plot] = []
    if shown.n_edges:
        title = f"Edge weights, ordered by {'clique' if len(table) else 'degree'}{_thinned(sample, order)}"
        plots.append(partial(_weights, title, shown))
    if len(table):
        rows = table.select(["size", "weight"]).slice(0, _BARS).to_pylist()
        title = "Clique weights" + (f" (the first {_BARS})" if len(table) > _BARS else "")
        names = [f"{i} ({counted(row['size'], 'node')})" for i, row in enumerate(rows)]
        plots.append(partial(figures.bars, title, names, [row["weight"] for row in rows], "weight"))
        if len(order) > _CORE_MEMBERS and (core := graph.subgraph(_core(graph, membership))).n_edges:
            first = f"the first {_CORES} cliques" if len(table) > _CORES else "each clique"
            plots.append(partial(_weights, f"The best connected members of {first}", core, wide=True))
        title = "Membership" + (f" of the first {_CLIQUES} cliques" if len(table) > _CLIQUES else "")
        names = graph.names.take(wide_sample).to_pylist()
        plots.append(partial(_membership, title + _thinned(wide_sample, order), names, membership[:, wide_sample]))
    sections = [
        Section(f"{prefix}The graph and its cliques", text, plots=[*plots, *([] if is_fit else _bounds(entry))])
    ]
    if len(table):
        sections.append(_clique_section(prefix, table))
    if (totals := entry.get("residuals")) and shown.n_edges and len(table):
        inside = membership[:, sample].astype(float)
        fitted = (inside.T * table["weight"].to_numpy()[:_CLIQUES]) @ inside
        sections.append(_residual_section(prefix, shown, fitted, totals, len(table) <= _CLIQUES))
    return sections


def _thinned(sample: np.ndarray, whole: np.ndarray) -> str:
    return f" ({len(sample):,} of {len(whole):,} nodes)" if len(sample) < len(whole) else ""


def _core(graph: Graph, membership: np.ndarray) -> np.ndarray:
    """So few nodes that all can be named: of each of the first cliques, those with most weight inside it."""
    matrix = graph.to_scipy()
    chosen: list[int] = []
    first = membership[:_CORES]
    for inside in first:
        candidates = np.setdiff1d(np.flatnonzero(inside), chosen)
        strengths = (matrix @ inside.astype(float))[candidates]
        chosen += candidates[np.argsort(-strengths, kind="stable")[: _CORE_MEMBERS // len(first)]].tolist()
    return np.array(chosen)


def _bounds(entry: GraphEntry) -> list[Plot]:
    known = {"needed, by certificate": entry["certified_lower_bound"], "needed, by any proof": entry["lower_bound"]}
    bounds = {name: bound for name, bound in {**known, "enough, verified": entry["upper_bound"]}.items() if bound}
    colours = [figures.ORANGE if name in known else figures.BLUE for name in bounds]
    plot = partial(
        figures.bars, "Bounds on the fewest cliques", list(bounds), list(bounds.values()), "cliques", colours
    )
    return [plot] if bounds else []


def _clique_section(prefix: str, table: pa.Table) -> Section:
    listed = min(_LISTED_CLIQUES, 1 + int(np.searchsorted(table["size"].to_numpy().cumsum(), _LISTED_MEMBERS)))
    text = "By the total weight of their edges."
    if "density" in table.column_names:
        text += (
            " The weight is what a clique adds to each pair of its members. The mean is what those pairs weigh in all, "
            "and the density is the share of them with a positive edge."
        )
    if listed < len(table):
        text += f" The first {listed:,} of {len(table):,}: subgraphs.tsv has all."
    columns = {"weight": "Weight", "mean_weight": "Mean", "density": "Density", "size": "Size", "nodes": "Members"}
    return Section(f"{prefix}Cliques", text, table_grid(table, columns, listed, whole=["nodes"]))


def _membership(title: str, names: list[str], membership: np.ndarray) -> Figure:
    cliques = [f"clique {number}" for number in range(len(membership))]
    palette = [figures.SEQUENTIAL[0], figures.BLUE]
    return heat_maps.heat_map(
        title, membership, None, rows=cliques, columns=names, limits=(0, 1), palette=palette, wide=True
    )


def _weights(title: str, graph: Graph, wide: bool = False) -> Figure:
    values = graph.to_scipy().toarray()
    return _matrix(title, graph, np.where(values == 0, np.nan, values), "weight", is_signed=values.min() < 0, wide=wide)


def _matrix(title: str, graph: Graph, values: np.ndarray, caption: str, is_signed: bool, wide: bool = False) -> Figure:
    names = graph.names.to_pylist()
    reach = float(np.nanmax(np.abs(values))) or 1.0
    palette = figures.DIVERGING if is_signed else figures.SEQUENTIAL
    limits = -reach if is_signed else 0, reach
    return heat_maps.heat_map(
        title, values, caption, rows=names, columns=names, limits=limits, palette=palette, wide=wide
    )


def _residual_section(prefix: str, graph: Graph, fitted: np.ndarray, totals: Residuals, is_whole: bool) -> Section:
    text = f"RMSE {totals['rmse']:.3g}; the largest residual is {totals['max_absolute']:.3g}"
    if totals["max_relative"] < 1:
        text += f", and no edge is off by more than {totals['max_relative']:.1%} of its weight"
    if spanned := totals.get("spanned_pairs"):
        text += f". The cliques span {counted(spanned, 'missing edge')}, counted as 0"
    values = graph.to_scipy().toarray()
    left = np.where((values == 0) & (fitted == 0), np.nan, values - fitted)
    np.fill_diagonal(left, np.nan)
    matrix = partial(_matrix, "Residuals, in the same order", graph, left, "weight − fitted", True)
    histogram = partial(_histogram, left[~np.isnan(left)], float(np.nanmax(np.abs(left))) or 1.0)
    plots = [matrix, histogram] if is_whole else []
    return Section(f"{prefix}Residuals", f"{text}. See residuals.tsv for single edges.", plots=plots)


def _histogram(left: np.ndarray, reach: float) -> Figure:
    counts, ends = np.histogram(left, 41, (-reach, reach))
    plot = figures.figure("Residuals of those edges", "weight − fitted", "edges", height=460)
    plot.quad(left=ends[:-1], right=ends[1:], bottom=0, top=counts / 2, color=figures.BLUE)
    return plot
