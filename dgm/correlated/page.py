"""The report of `dgm correlated`."""

from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.core.graph import Arrays, Graph, positions, sorted_names
from dgm.core.types import Row
from dgm.correlated.algorithms.comparison import compare, jaccard_to
from dgm.correlated.algorithms.modules import objective
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.summary import BestSweep, CorrelatedSummary, HybridRound
from dgm.report import figures, network
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Section, table_grid

_METHODS = {
    "pagerank": "Correlated PageRank",
    "louvain": "Correlated Louvain",
    "hybrid": "The hybrid of Louvain and PageRank",
}
_COLUMNS = {"size": "Size", "rho": "ρ", "rho_holdout": "ρ held out", "rho_validation": "ρ second cohort"}
_COLUMNS |= {"conductance": "Conductance", "p_naive": "Naive p", "p_adjusted": "Adjusted p", "similar": "Similar"}
_CREDIT = (
    "Method: Abdel-Hafiz and others, Significant Subgraph Detection in Multi-omics Networks for Disease Pathway "
    "Identification, Frontiers in Big Data 5:894632, 2022."
)
COMPARED = 8
_DRAWN, _DRAWN_NODES, _LABELLED, _POINTS = 3, 50, 14, 5000


def correlated_page(
    summary: CorrelatedSummary,
    table: pa.Table,
    graphs: list[Graph],
    scores: pa.Table,
    curves: Arrays,
    sweep: BestSweep | None,
) -> Page:
    """`graphs` are those of the first rows."""
    options, rows, sections = CorrelatedOptions.of(summary["parameters"]), table.slice(0, 25).to_pylist(), []
    if rows:
        sections = [_modules_section(summary, table), _search_section(summary, rows, curves, sweep)]
    for i, row in enumerate(rows[:_DRAWN]):
        leading = [row["nodes"][node] for node in np.argsort(-np.abs(row["loadings"]), kind="stable")[:6]]
        text = (
            f"{counted(row['size'], 'node')}, ρ = {row['rho']:.3f}. The score is the first principal component of "
            f"the z-scored features. The largest loadings are {', '.join(leading)}."
        )
        plots = [
            partial(_drawing, graphs[i], np.array(row["loadings"])),
            partial(_score_plot, scores, i, summary["trait"]),
        ]
        sections.append(Section(f"Module {i}", text, plots=plots))
    sections += [_comparison_section(graphs)] if len(graphs) > 1 else []
    built = "" if "graph" in summary["inputs"] else f" of each feature's {options.neighbours} nearest neighbours"
    asked = (
        f"Which modules of a network{built} ({counted(summary['n_nodes'], 'node')}, "
        f"{counted(summary['n_edges'], 'edge')}) track {summary['trait']} in "
        f"{counted(summary['n_samples'], 'sample')}? {_METHODS[options.method]}."
    )
    tried = {
        "pagerank": f"prefixes of the PageRank order from {counted(len(options.start) or summary['n_nodes'], 'start')}",
        "louvain": "Louvain's communities",
        "hybrid": "the rounds' seeds and subgraphs",
    }
    sizes = f"{options.min_size} to {options.max_size}" if options.max_size else f"at least {options.min_size}"
    not_searched = f"The search is a heuristic: it tried only {tried[options.method]}, of {sizes} nodes."
    return Page(
        f"Modules that track {summary['trait']}", summary, asked, summary["message"], not_searched, sections, _CREDIT
    )


def _modules_section(summary: CorrelatedSummary, table: pa.Table) -> Section:
    shares = {name: name.replace("share_", "Share of ") for name in table.column_names if name.startswith("share_")}
    columns = {**_COLUMNS, "start": "Start", "round": "Round", **shares}
    columns = {
        name: title for name, title in columns.items() if name in table.column_names and not table[name].null_count
    }
    if "similar" in columns and set(table["similar"].to_pylist()) == {1}:
        del columns["similar"]
    text = "The naive p-value ignores that a module was chosen for its correlation. " + (
        "The adjusted one repeats the whole search on shuffled phenotypes."
        if "p_adjusted" in columns
        else "Give --permutations for an adjusted one, which repeats the whole search on shuffled phenotypes."
    )
    if "graph" in summary["inputs"]:
        text += (
            " If the network was built from the phenotype, as SmCCNet's are, even that is too small: validate on a "
            "second cohort."
        )
    return Section("Modules", text, table_grid(table, columns, 20))


def _search_section(summary: CorrelatedSummary, rows: list[Row], curves: Arrays, sweep: BestSweep | None) -> Section:
    known = summary["baselines"]
    values = {"best module": abs(rows[0]["rho"]), "best single feature": known["single_feature"]["abs_rho"]}
    if known["hierarchical"]:
        values[f"best hierarchical cluster ({known['hierarchical']['size']} nodes)"] = known["hierarchical"]["abs_rho"]
    if len(curves["null"]):
        values["shuffled phenotype, 95th percentile"] = float(np.quantile(curves["null"], 0.95))
    colours = [figures.VERMILION] + [figures.GREY] * (len(values) - 1)
    plots = [partial(_landscape, rows, curves["explored"])]
    plots += [partial(figures.bars, "Against the baselines", list(values), list(values.values()), "|ρ|", colours)]
    plots += [partial(_sweep_plot, sweep, *curves["sweep"])] if sweep else []
    if rounds := summary.get("rounds"):
        plots += [partial(_rounds_plot, rounds, "abs_rho", "|ρ|"), partial(_rounds_plot, rounds, "size", "nodes")]
    header = ["k_L", "Level", "Communities", "Modularity", "Mean |ρ|", "Best |ρ|"]
    grid = Grid(header, [list(level.values()) for level in summary["by_level"]]) if "by_level" in summary else None
    return Section("The search", f"The best single feature is {known['single_feature']['node']}.", grid, plots)


def _landscape(rows: list[Row], explored: np.ndarray) -> Figure:
    plot = figures.figure("Conductance against |ρ|", "conductance (lower is more cohesive)", "|ρ|")
    points = explored[:, :: -(-explored.shape[1] // _POINTS)].astype(np.float32)
    plot.scatter(*points, size=5, color=figures.GREY, alpha=0.5, legend_label="found")
    data = figures.source(
        x=[row["conductance"] for row in rows], y=[abs(row["rho"]) for row in rows], module=range(len(rows))
    )
    listed = plot.scatter("x", "y", source=data, size=9, color=figures.VERMILION, legend_label="listed")
    figures.hover(plot, listed, {"module": "module"})
    figures.legend_below(plot)
    return plot


def _sweep_plot(sweep: BestSweep, sizes: np.ndarray, conductances: np.ndarray, abs_rho: np.ndarray) -> Figure:
    curves = {
        "|ρ|": abs_rho,
        "conductance": conductances,
        "−objective": -objective(sweep.k_pagerank, conductances, abs_rho),
    }
    series = {name: (sizes, y) for name, y in curves.items()}
    return figures.lines(f"The sweep from {sweep.start}", "nodes in the prefix", None, series, wide=True)


def _rounds_plot(rounds: list[HybridRound], key: Literal["abs_rho", "size"], caption: str) -> Figure:
    series = {
        name: ([entry["round"] for entry in own], [entry[key] for entry in own])
        for step, name in (("louvain", "Louvain's seed"), ("pagerank", "PageRank's subgraph"))
        if (own := [entry for entry in rounds if entry["step"] == step])
    }
    return figures.lines(f"The hybrid's rounds: {caption}", "round", caption, series)


def _drawing(graph: Graph, loadings: np.ndarray) -> Figure:
    order = np.argsort(-np.abs(loadings), kind="stable")[:_DRAWN_NODES]
    drawn, reach = graph.subgraph(order), float(np.abs(loadings).max())
    return network.draw(
        "Features by loading" + ("" if len(order) == graph.n_nodes else f" (the {len(order)} largest)"),
        drawn,
        labels=drawn.names.to_pylist()[:_LABELLED],
        colours=loadings[order],
        scale=(figures.DIVERGING, -reach, reach, "loading"),
        sizes=13 if len(order) < 35 else 10,
        outlines=figures.GREY,
        details={"loading": loadings[order]},
    )


def _score_plot(scores: pa.Table, i: int, trait: str) -> Figure:
    plot = figures.figure("Score against phenotype", "module score", trait, height=400)
    # A trait with two values would hide its samples behind one another.
    values, rng = np.unique(scores["phenotype"].to_numpy()), np.random.default_rng(0)
    jitter = 0.12 * np.ptp(values) * (len(values) == 2)
    plot.title.text += " (spread vertically)" if jitter else ""
    cohorts = np.array(scores["cohort"].to_pylist())
    for cohort, colour, marker in (
        ("search", figures.BLUE, "circle"),
        ("holdout", figures.ORANGE, "triangle"),
        ("validation", figures.GREEN, "square"),
    ):
        if len(own := scores.filter(cohorts == cohort).slice(0, _POINTS)):
            data = figures.source(
                x=own[f"module_{i}"].to_numpy(),
                y=own["phenotype"].to_numpy() + jitter * rng.uniform(-1, 1, len(own)),
                sample=own["sample"].to_pylist(),
            )
            points = plot.scatter(
                "x", "y", source=data, size=6, alpha=0.7, color=colour, marker=marker, legend_label=f"{cohort} samples"
            )
            figures.hover(plot, points, {"sample": "sample"})
    figures.legend_below(plot)
    return plot


def _comparison_section(graphs: list[Graph]) -> Section:
    union = sorted_names(*(graph.names for graph in graphs))
    sets = [positions(graph.names, union) for graph in graphs]
    title, jaccard = "How alike the modules are", np.array([jaccard_to(nodes, sets) for nodes in sets])
    if not np.triu(jaccard, 1).any():
        return Section(title, f"No two of the best {len(graphs)} modules share a node.")
    if not jaccard[0, 1:].any():
        return Section(title, "Module 0 shares no node with the others shown.", plots=[partial(_overlaps, jaccard)])
    return Section(title, plots=[partial(_overlaps, jaccard), partial(_edits, graphs)])


def _overlaps(jaccard: np.ndarray) -> Figure:
    names = list(map(str, range(len(jaccard))))
    return figures.heat_map(
        "Shared nodes",
        jaccard,
        "Jaccard index",
        rows=names,
        columns=names,
        x_label="module",
        y_label="module",
        limits=(0, 1),
        height=320,
    )


def _edits(graphs: list[Graph]) -> Figure:
    distances = [np.array(list(compare(graphs[0], other).edit_distance.values()), float) for other in graphs[1:]]
    stretched = np.array([row[(np.arange(400) * len(row)) // 400] for row in distances])
    return figures.heat_map(
        "Edit distance of each node from module 0",
        np.where(np.isinf(stretched), np.nan, stretched),
        "edges that differ",
        rows=list(map(str, range(1, len(graphs)))),
        x_label="nodes of either module, nearest first; grey are in one only",
        y_label="module",
        blank=figures.LIGHT_GREY,
        palette=figures.SEQUENTIAL[:7:-1],
        height=320,
    )
