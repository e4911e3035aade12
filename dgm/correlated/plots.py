"""The figures of the report of `dgm correlated`."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph
from dgm.core.types import Row
from dgm.correlated.algorithms.comparison import compare
from dgm.correlated.algorithms.modules import objective
from dgm.correlated.summary import BestSweep, HybridRound
from dgm.report import figures, heat_maps, network
from dgm.report.figures import Figure
from dgm.report.page import shorten

_DRAWN_NODES = 50
_LABELLED = 14
_POINTS = 5000
_HEAT_COLUMNS = 40


def landscape(rows: list[Row], explored: np.ndarray) -> Figure:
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


def sweep_plot(sweep: BestSweep, sizes: np.ndarray, conductances: np.ndarray, abs_rho: np.ndarray) -> Figure:
    curves = {
        "|ρ|": abs_rho,
        "conductance": conductances,
        "−objective": -objective(sweep.k_pagerank, conductances, abs_rho),
    }
    series = {name: (sizes, y) for name, y in curves.items()}
    return figures.lines(f"The sweep from {sweep.start}", "nodes in the prefix", None, series)


def rounds_plot(rounds: list[HybridRound], key: Literal["abs_rho", "size"], caption: str) -> Figure:
    series = {
        name: ([entry["round"] for entry in entries], [entry[key] for entry in entries])
        for step, name in (("louvain", "Louvain's seed"), ("pagerank", "PageRank's subgraph"))
        if (entries := [entry for entry in rounds if entry["step"] == step])
    }
    return figures.lines(f"The hybrid's rounds: {caption}", "round", caption, series)


def drawing(graph: Graph, loadings: np.ndarray, names: Sequence[str]) -> Figure:
    order = np.argsort(-np.abs(loadings), kind="stable")[:_DRAWN_NODES]
    drawn = graph.subgraph(order)
    reach = float(np.abs(loadings).max())
    return network.draw(
        "Features by loading" + ("" if len(order) == graph.n_nodes else f" (the {len(order)} largest)"),
        drawn,
        labels=[names[node] for node in order[:_LABELLED]],
        colours=loadings[order],
        scale=(figures.DIVERGING, -reach, reach, "loading"),
        sizes=13 if len(order) < 35 else 10,
        outlines=figures.GREY,
        details={"name": [names[node] for node in order], "loading": loadings[order]},
    )


def overlaps(jaccard: np.ndarray) -> Figure:
    names = list(map(str, range(len(jaccard))))
    return heat_maps.heat_map(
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


def edits(graphs: list[Graph]) -> Figure:
    distances = [np.array(list(compare(graphs[0], other).edit_distance.values()), float) for other in graphs[1:]]
    stretched = np.array([row[(np.arange(400) * len(row)) // 400] for row in distances])
    return heat_maps.heat_map(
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


def score_plot(scores: pa.Table, i: int, trait: str, classes: Sequence[str]) -> Figure:
    is_adjusted = not classes and "phenotype_adjusted" in scores.column_names
    column = "phenotype_adjusted" if is_adjusted else "phenotype"
    plot = figures.figure(
        "Score against the trait", "module score", f"{trait}, adjusted" if is_adjusted else trait, height=400
    )
    # Classes would hide their samples behind one another.
    values = np.unique(scores[column].to_numpy())
    rng = np.random.default_rng(0)
    jitter = 0.15 if classes else 0.12 * np.ptp(values) if len(values) == 2 else 0
    if classes:
        labels = {code: figures.plain(shorten(label, 24)) for code, label in enumerate(classes)}
        plot.left[0].update(ticker=list(labels), major_label_overrides=labels)
    elif jitter:
        plot.left[0].ticker = values.tolist()
    plot.title.text += " (spread vertically)" if jitter else ""
    cohorts = np.array(scores["cohort"].to_pylist())
    for cohort, colour, marker in (
        ("search", figures.BLUE, "circle"),
        ("holdout", figures.ORANGE, "triangle"),
        ("validation", figures.GREEN, "square"),
    ):
        if len(of_cohort := scores.filter(cohorts == cohort).slice(0, _POINTS)):
            data = figures.source(
                x=of_cohort[f"module_{i}"].to_numpy(),
                y=of_cohort[column].to_numpy() + jitter * rng.uniform(-1, 1, len(of_cohort)),
                sample=of_cohort["sample"].to_pylist(),
            )
            points = plot.scatter(
                "x", "y", source=data, size=6, alpha=0.7, color=colour, marker=marker, legend_label=f"{cohort} samples"
            )
            figures.hover(plot, points, {"sample": "sample"})
    figures.legend_below(plot)
    return plot


def trait_map(traits: pa.Table, n_modules: int) -> Figure:
    """`traits` has the same variables for each module, in the same order. The first modules are drawn."""
    variables = traits.slice(0, traits["module"].to_pylist().count(0)).to_pylist()
    names = [row["column"] + ("" if row["class"] is None else f": {row['class']}") for row in variables]
    rho = traits["rho"].to_numpy().reshape(-1, len(names))[:n_modules].T
    shown = np.sort(np.argsort(-np.nan_to_num(np.abs(rho)).max(axis=1), kind="stable")[:_HEAT_COLUMNS])
    plot = heat_maps.heat_map(
        "Correlation of each module's score"
        + (f" (the {len(shown)} strongest rows)" if len(shown) < len(names) else ""),
        rho[shown],
        "ρ",
        rows=[names[index] for index in shown],
        columns=list(map(str, range(rho.shape[1]))),
        x_label="module",
        palette=figures.DIVERGING,
        limits=(-1, 1),
        blank=figures.LIGHT_GREY,
        wide=True,
        height=100 + 24 * max(3, len(shown)),
    )
    y, x = np.nonzero(np.isfinite(values := rho[shown][::-1]))
    text = [f"{value:z.2f}" for value in values[y, x]]
    style = {
        **figures.LABEL_STYLE,
        "text_color": np.where(np.abs(values[y, x]) > 0.75, "#ffffff", figures.INK).tolist(),
    }
    plot.text(x=x, y=y, text=text, text_align="center", **style)
    return plot


def merge_plot(merges: Sequence[Row], i: int) -> Figure:
    """A point for each community that went into module `i`, joined to the one that it became."""
    plot = figures.figure(f"How module {i} merged", "level of Louvain (0 is single nodes)", "|ρ|")
    merged = {(row["level"], row["community"]): row["abs_rho"] for row in merges}
    rows = merges[-_POINTS:]
    joined = [row for row in rows if row["into"] is not None]
    plot.segment(
        x0=[row["level"] for row in joined],
        y0=[row["abs_rho"] for row in joined],
        x1=[row["level"] + 1 for row in joined],
        y1=[merged[row["level"] + 1, row["into"]] for row in joined],
        color=figures.GREY,
        alpha=0.5,
    )
    nodes = np.array([row["size"] for row in rows])
    data = figures.source(
        x=[row["level"] for row in rows],
        y=[row["abs_rho"] for row in rows],
        nodes=nodes,
        width=4 + 14 * np.sqrt(nodes / nodes.max()),
    )
    figures.hover(
        plot, plot.scatter("x", "y", source=data, size="width", color=figures.BLUE, alpha=0.8), {"nodes": "nodes"}
    )
    figures.whole_ticks(plot.below[0])
    return plot
