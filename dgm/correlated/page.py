"""The report of `dgm correlated`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dgm.core.errors import counted
from dgm.correlated.algorithms.comparison import compare, jaccard_to
from dgm.correlated.algorithms.modules import objective
from dgm.report import figures, network
from dgm.report.page import Grid, Page, Section, table_grid

if TYPE_CHECKING:
    from dgm.correlated.result import CorrelatedResult

_METHODS = {
    "pagerank": "Correlated PageRank",
    "louvain": "Correlated Louvain",
    "hybrid": "The hybrid of Louvain and PageRank",
}
_DRAWN, _DRAWN_NODES, _LABELLED, _COMPARED, _POINTS = 3, 50, 14, 8, 5000


def make_page(result: "CorrelatedResult") -> Page:
    summary, rows = result.summary, result._table.slice(0, 25).to_pylist()
    parameters, sections = summary["parameters"], []
    if rows:
        curves, scores = (
            result._work.read_arrays(result._manifest["curves"]),
            result._work.read_table(result._manifest["scores"]),
        )
        sections = [_modules_section(result), _search_section(result, rows, curves)]
        for i, row in enumerate(rows[:_DRAWN]):
            leading = [row["nodes"][node] for node in np.argsort(-np.abs(row["loadings"]), kind="stable")[:6]]
            text = (
                f"{counted(row['size'], 'node')}, ρ = {row['rho']:.3f}. The score is the first principal component of "
                "the z-scored features. The largest loadings are " + ", ".join(leading) + "."
            )
            sections.append(
                Section(f"Module {i}", text, figures=[_drawing(result, row), _score_plot(scores, i, summary["trait"])])
            )
        sections += [_comparison_section(result, rows[:_COMPARED])] if len(rows) > 1 else []
    origin = (
        "network"
        if "graph" in summary["inputs"]
        else f"network of each feature's {parameters['neighbours']} nearest neighbours"
    )
    asked = (
        f"Which modules of a {origin} ({counted(summary['n_nodes'], 'node')}, "
        f"{counted(summary['n_edges'], 'edge')}) track "
        f"{summary['trait']} in {counted(summary['n_samples'], 'sample')}? {_METHODS[parameters['method']]}."
    )
    tried = {
        "pagerank": (
            f"prefixes of the PageRank order from {counted(len(parameters['start']) or summary['n_nodes'], 'start')}"
        ),
        "louvain": "Louvain's communities",
        "hybrid": "the rounds' seeds and subgraphs",
    }
    sizes = (
        f"{parameters['min_size']} to {parameters['max_size']}"
        if parameters["max_size"]
        else f"at least {parameters['min_size']}"
    )
    not_searched = f"The search is a heuristic: it tried only {tried[parameters['method']]}, of {sizes} nodes."
    credit = (
        "Method: Abdel-Hafiz and others, Significant Subgraph Detection in Multi-omics Networks for Disease "
        "Pathway Identification, Frontiers in Big Data 5:894632, 2022."
    )
    return Page(
        f"Modules that track {summary['trait']}", summary, asked, summary["message"], not_searched, sections, credit
    )


def _modules_section(result: "CorrelatedResult") -> Section:
    columns = {
        "size": "Size",
        "rho": "ρ",
        "rho_holdout": "ρ held out",
        "rho_validation": "ρ second cohort",
        "conductance": "Conductance",
        "p_naive": "Naive p",
    }
    columns |= {"p_adjusted": "Adjusted p", "similar": "Similar", "start": "Start", "round": "Round"}
    columns |= {
        name: name.replace("share_", "Share of ") for name in result._table.column_names if name.startswith("share_")
    }
    columns = {
        name: title
        for name, title in columns.items()
        if name in result._table.column_names and not result._table[name].null_count
    }
    if "similar" in columns and set(result._table["similar"].to_pylist()) == {1}:
        del columns["similar"]
    text = "The naive p-value ignores that a module was chosen for its correlation. " + (
        "The adjusted one repeats the whole search on shuffled phenotypes."
        if "p_adjusted" in columns
        else "Give --permutations for an adjusted one, which repeats the whole search on shuffled phenotypes."
    )
    if "graph" in result.summary["inputs"]:
        text += (
            " If the network was built from the phenotype, as SmCCNet's are, even that is too small: validate on a "
            "second cohort."
        )
    return Section("Modules", text, table_grid(result._table, columns, 20))


def _search_section(result: "CorrelatedResult", rows: list[dict[str, Any]], curves: dict[str, Any]) -> Section:
    summary = result.summary
    explored = curves["explored"][:, :: -(-curves["explored"].shape[1] // _POINTS)]
    landscape = figures.figure("Conductance against |ρ|", "conductance (lower is more cohesive)", "|ρ|")
    landscape.scatter(*explored.astype(np.float32), size=5, color=figures.GREY, alpha=0.5, legend_label="found")
    listed = figures.source(
        x=[row["conductance"] for row in rows], y=[abs(row["rho"]) for row in rows], module=range(len(rows))
    )
    figures.hover(
        landscape,
        landscape.scatter("x", "y", source=listed, size=9, color=figures.VERMILION, legend_label="listed"),
        {"module": "module"},
    )
    figures.legend_below(landscape)

    known = summary["baselines"]
    values = {"best module": abs(rows[0]["rho"]), "best single feature": known["single_feature"]["abs_rho"]}
    if known["hierarchical"]:
        values[f"best hierarchical cluster ({known['hierarchical']['size']} nodes)"] = known["hierarchical"]["abs_rho"]
    if len(curves["null"]):
        values["shuffled phenotype, 95th percentile"] = float(np.quantile(curves["null"], 0.95))
    plots = [
        landscape,
        figures.bars(
            "Against the baselines",
            list(values),
            list(values.values()),
            "|ρ|",
            [figures.VERMILION] + [figures.GREY] * (len(values) - 1),
        ),
    ]
    table = None
    if "sweep" in curves:
        (sizes, conductances, abs_rho), best = curves["sweep"], result._manifest["sweep"]
        series = {
            "|ρ|": abs_rho,
            "conductance": conductances,
            "−objective": -objective(best["k_pagerank"], conductances, abs_rho),
        }
        plots.append(
            figures.lines(
                f"The sweep from {best['start']}",
                "nodes in the prefix",
                None,
                {name: (sizes, y) for name, y in series.items()},
                wide=True,
            )
        )
    if summary.get("rounds"):
        for key, caption in (("abs_rho", "|ρ|"), ("size", "nodes")):
            steps = {
                name: [entry for entry in summary["rounds"] if entry["step"] == step]
                for step, name in (("louvain", "Louvain's seed"), ("pagerank", "PageRank's subgraph"))
            }
            series = {
                name: ([entry["round"] for entry in entries], [entry[key] for entry in entries])
                for name, entries in steps.items()
                if entries
            }
            plots.append(figures.lines(f"The hybrid's rounds: {caption}", "round", caption, series))
    if "by_level" in summary:
        table = Grid(
            ["k_L", "Level", "Communities", "Modularity", "Mean |ρ|", "Best |ρ|"],
            [list(level.values()) for level in summary["by_level"]],
        )
    return Section("The search", f"The best single feature is {known['single_feature']['node']}.", table, plots)


def _drawing(result: "CorrelatedResult", row: dict[str, Any]) -> Any:
    graph, loadings = result._subgraph(row), np.array(row["loadings"])
    order = np.argsort(-np.abs(loadings), kind="stable")[:_DRAWN_NODES]
    drawn, reach = graph.subgraph(order), float(np.abs(loadings).max())
    return network.draw(
        "Features by loading" + ("" if len(order) == row["size"] else f" (the {len(order)} largest)"),
        drawn,
        labels=drawn.names.to_pylist()[:_LABELLED],
        colours=loadings[order],
        scale=(figures.DIVERGING, -reach, reach, "loading"),
        sizes=13 if len(order) < 35 else 10,
        outlines=figures.GREY,
        details={"loading": loadings[order]},
    )


def _score_plot(scores: Any, i: int, trait: str) -> Any:
    plot = figures.figure("Score against phenotype", "module score", trait, height=400)
    # A trait with two values would hide its samples behind one another.
    values, rng = np.unique(scores["phenotype"].to_numpy()), np.random.default_rng(0)
    jitter = 0.12 * np.ptp(values) * (len(values) == 2)
    plot.title.text += " (spread vertically)" * bool(jitter)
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


def _comparison_section(result: "CorrelatedResult", rows: list[dict[str, Any]]) -> Section:
    sets, graphs = [result._graph.find(row["nodes"]) for row in rows], [result._subgraph(row) for row in rows]
    names = list(map(str, range(len(rows))))
    title, jaccard = "How alike the modules are", np.array([jaccard_to(nodes, sets) for nodes in sets])
    if not np.triu(jaccard, 1).any():
        return Section(title, f"No two of the best {len(rows)} modules share a node.")
    overlaps = figures.heat_map(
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
    if not jaccard[0, 1:].any():
        return Section(title, "Module 0 shares no node with the others shown.", figures=[overlaps])
    distances = [np.array(list(compare(graphs[0], other).edit_distance.values()), float) for other in graphs[1:]]
    stretched = np.array([row[(np.arange(400) * len(row)) // 400] for row in distances])
    edits = figures.heat_map(
        "Edit distance of each node from module 0",
        np.where(np.isinf(stretched), np.nan, stretched),
        "edges that differ",
        rows=names[1:],
        x_label="nodes of either module, nearest first; grey are in one only",
        y_label="module",
        blank=figures.LIGHT_GREY,
        palette=figures.SEQUENTIAL[:7:-1],
        height=320,
    )
    return Section(title, figures=[overlaps, edits])
