"""The report of `dgm correlated`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, sentences
from dgm.core.graph import Arrays, Graph, positions, sorted_names
from dgm.core.types import Row
from dgm.correlated import plots
from dgm.correlated.algorithms.comparison import jaccard_to
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.summary import BestSweep, CorrelatedSummary, replicated
from dgm.report.page import Grid, Page, Plot, Section, table_grid

_METHODS = {
    "pagerank": "Correlated PageRank",
    "louvain": "Correlated Louvain",
    "hybrid": "The hybrid of Louvain and PageRank",
}
_COLUMNS = {
    "class": "Class",
    "size": "Size",
    "rho": "ρ",
    "rho_holdout": "ρ held out",
    "rho_validation": "ρ second cohort",
}
_COLUMNS |= {"conductance": "Conductance", "p_naive": "Naive p", "p_adjusted": "Adjusted p"}
_COLUMNS |= {"overlap": "Overlap", "similar": "Similar"}
CREDIT = (
    "Method: Abdel-Hafiz and others, Significant Subgraph Detection in Multi-omics Networks for Disease Pathway "
    "Identification, Frontiers in Big Data 5:894632, 2022."
)
_TERMS = {
    "Module": "A set of features (genes, proteins, ...) that lie close together in the network. Modules may overlap.",
    "Score": "A module as one number for each sample: the first principal component of its z-scored features.",
    "Loading": "A feature's weight in the score. Features with a negative loading fall as the score rises.",
    "ρ": "Pearson's correlation of the score with the trait, after any covariates. A class counts 1, and the rest 0.",
    "Conductance": "The share of a module's edge weight that leaves it. Lower is more cohesive.",
    "Naive p": "The usual p-value of ρ. It ignores that the module was chosen for its ρ, so do not report it.",
    "Adjusted p": "How often the whole search did this well with the trait shuffled. This is the one to report.",
    "Held out": "Samples that the search never saw. Their ρ is the one to quote, since the search's own is too high.",
    "Start": "The feature from which PageRank, a random walk that keeps returning there, grew the module.",
    "Overlap": "The share of a score (of its squared loadings) from features that the rows above already have.",
    "Similar": "How many of the subgraphs that were found this row stands for.",
    "Jaccard index": "The features that two modules share, over those in either.",
    "Library size": "A sample's total of reads. A module that follows it may reflect sequencing depth, not biology.",
    "Modularity": "How much more edge weight lies inside Louvain's communities than chance would put there.",
}
COMPARED = 8
_LISTED = 20
_DRAWN = 3
_TABLED_FEATURES = 12
_NAMED_FEATURES = 500


@dataclass(frozen=True)
class Details:
    """The tables beside the modules. Older results lack the last four."""

    scores: pa.Table
    curves: Arrays
    sweep: BestSweep | None
    features: pa.Table | None
    traits: pa.Table | None
    thresholds: pa.Table | None
    merges: pa.Table | None


def correlated_page(summary: CorrelatedSummary, table: pa.Table, graphs: list[Graph], details: Details) -> Page:
    """`graphs` are those of the first rows."""
    options = CorrelatedOptions.of(summary["parameters"])
    rows = table.slice(0, _LISTED).to_pylist()
    sections = []
    if rows:
        sections += [_modules_section(summary, table, rows), *_traits_section(summary, len(rows), details.traits)]
        sections += [_module_section(summary, i, row, graphs, details) for i, row in enumerate(rows[:_DRAWN])]
        sections += [
            _baselines_section(summary, rows[0], details.curves["null"]),
            _search_section(summary, rows, details),
        ]
        sections += _threshold_section(details.thresholds)
        sections += [_comparison_section(graphs)] if len(graphs) > 1 else []
        sections += [Section(f"Module {i}", _members(row)) for i, row in enumerate(rows) if i >= _DRAWN]
        sections += [Section("Terms", table=Grid(["Term", "Meaning"], list(_TERMS.items())))]
    built = "" if "graph" in summary["inputs"] else f" of each feature's {options.neighbours} nearest neighbours"
    adjusted = f", adjusted for {', '.join(options.covariate)}" if options.covariate else ""
    asked = (
        f"Which modules of a network{built} ({counted(summary['n_nodes'], 'node')}, "
        f"{counted(summary['n_edges'], 'edge')}) track {summary['trait']} in "
        f"{counted(summary['n_samples'], 'sample')}{adjusted}? {_METHODS[options.method]}."
    )
    tried = {
        "pagerank": f"prefixes of the PageRank order from {counted(len(options.start) or summary['n_nodes'], 'start')}",
        "louvain": "Louvain's communities",
        "hybrid": "the rounds' seeds and subgraphs",
    }
    sizes = f"{options.min_size} to {options.max_size}" if options.max_size else f"at least {options.min_size}"
    not_searched = f"The search is a heuristic: it tried only {tried[options.method]}, of {sizes} nodes."
    return Page(
        f"Modules that track {summary['trait']}", summary, asked, summary["message"], not_searched, sections, CREDIT
    )


def _modules_section(summary: CorrelatedSummary, table: pa.Table, rows: list[Row]) -> Section:
    columns = {**_COLUMNS, "start": "Start", "round": "Round", **_shares(table)}
    columns = {
        name: title for name, title in columns.items() if name in table.column_names and not table[name].null_count
    }
    if "similar" in columns and set(table["similar"].to_pylist()) == {1}:
        del columns["similar"]
    if "overlap" in columns and not table["overlap"].to_numpy().any():
        del columns["overlap"]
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
    leading = pa.array([", ".join(_by_loading(row)[:4]) for row in rows])
    shown = table.slice(0, len(rows)).append_column("leading", leading)
    more = (
        f"These are the first {len(rows)} of {len(table):,}; subgraphs.tsv has all." if len(rows) < len(table) else ""
    )
    grid = table_grid(shown, {**columns, "leading": "Leading features"})
    return Section("Modules", sentences(text, more, "The end of this page explains the terms."), grid)


def _names(row: Row) -> list[str]:
    return list(row["names" if "names" in row else "nodes"])


def _by_loading(row: Row) -> list[str]:
    names = _names(row)
    return [names[node] for node in np.argsort(-np.abs(row["loadings"]).round(10), kind="stable")]


def _members(row: Row) -> str:
    names = _by_loading(row)
    of_class = f" for {row['class']}" if "class" in row else ""
    more = f", and {len(names) - _NAMED_FEATURES:,} more in subgraphs.tsv" if len(names) > _NAMED_FEATURES else ""
    return (
        f"ρ = {row['rho']:.3f}{of_class}. Its {counted(len(names), 'feature')}, by falling |loading|: "
        f"{', '.join(names[:_NAMED_FEATURES])}{more}."
    )


def _rows_of(table: pa.Table, module: int) -> pa.Table:
    return table.filter(table["module"].to_numpy() == module)


def _grid(table: pa.Table, titles: Mapping[str, str]) -> Grid:
    present = [name for name in titles if name in table.column_names]
    return Grid([titles[name] for name in present], [list(row.values()) for row in table.select(present).to_pylist()])


def _shares(table: pa.Table) -> dict[str, str]:
    return {name: name.replace("share_", "Share of ", 1) for name in table.column_names if name.startswith("share_")}


def _module_section(summary: CorrelatedSummary, i: int, row: Row, graphs: list[Graph], details: Details) -> Section:
    case = summary["case_value"]
    classes = summary.get("classes", [] if case is None else [f"not {case}", case])
    drawn: list[Plot] = [
        partial(plots.drawing, graphs[i], np.array(row["loadings"]), _names(row)),
        partial(plots.score_plot, details.scores, i, summary["trait"], classes),
    ]
    if details.merges is not None:
        drawn.append(partial(plots.merge_plot, _rows_of(details.merges, i).to_pylist(), i))
    if details.features is None:
        return Section(f"Module {i}", _members(row), plots=drawn)
    titles = {"name": "Name", "feature": "Feature", "layer": "Layer", "loading": "Loading"}
    titles |= {"rho_score": "ρ with the score", "rho_trait": "ρ with the trait"}
    more = (
        f"The table has the first {_TABLED_FEATURES}; features.tsv has all." if row["size"] > _TABLED_FEATURES else ""
    )
    grid = _grid(_rows_of(details.features, i).slice(0, _TABLED_FEATURES), titles)
    return Section(f"Module {i}", sentences(_members(row), more), grid, drawn)


def _traits_section(summary: CorrelatedSummary, n_modules: int, traits: pa.Table | None) -> list[Section]:
    if traits is None:
        return []
    skipped = summary.get("columns_not_compared")
    text = sentences(
        "A module that follows a batch, or the library size, as closely as the trait may owe its place to that. "
        "A class is compared with the rest of its column. traits.tsv has the numbers.",
        "All are adjusted for the covariates, which therefore show 0." if summary.get("covariates") else None,
        f"Constant, or not readable as numbers or a few classes: {', '.join(skipped)}." if skipped else None,
    )
    return [Section("Modules against the trait table", text, plots=[partial(plots.trait_map, traits, n_modules)])]


def _baselines_section(summary: CorrelatedSummary, best: Row, null: np.ndarray) -> Section:
    known = summary["baselines"]
    rivals: dict[str, Mapping[str, object]] = {"Best module": {**best, "abs_rho": abs(best["rho"])}}
    single = known["single_feature"]
    rivals[f"Best single feature, {single.get('name', single['node'])}"] = {"size": 1, **single}
    if "top_features" in known:
        rivals["First component of the best single features"] = known["top_features"]
    if known["hierarchical"]:
        rivals["Best hierarchical cluster"] = known["hierarchical"]
    others = [name for name in ("holdout", "validation") if f"rho_{name}" in best]
    rows = [
        [name, rival["size"], rival["abs_rho"], *(replicated(rival, cohort) for cohort in others)]
        for name, rival in rivals.items()
    ]
    text = sentences(
        "Each was chosen for its correlation in the search samples, so that figure flatters all of them.",
        "Compare them in the other samples, where a negative ρ means that the direction reversed."
        if others
        else "Give --holdout or a second cohort for a fair comparison.",
        "A module that does not beat them may still be a useful grouping, but is no better a marker.",
        f"With the trait shuffled, one search in 20 reached |ρ| {np.quantile(null, 0.95):.3f}." if len(null) else None,
    )
    header = ["", "Size", "|ρ| in the search", *(_COLUMNS[f"rho_{name}"] for name in others)]
    return Section("Against simpler choices", text, Grid(header, rows))


def _search_section(summary: CorrelatedSummary, rows: list[Row], details: Details) -> Section:
    drawn: list[Plot] = [partial(plots.landscape, rows, details.curves["explored"])]
    drawn += [partial(plots.sweep_plot, details.sweep, *details.curves["sweep"])] if details.sweep else []
    if rounds := summary.get("rounds"):
        drawn += [
            partial(plots.rounds_plot, rounds, "abs_rho", "|ρ|"),
            partial(plots.rounds_plot, rounds, "size", "nodes"),
        ]
    titles = {"class_name": "Class", "k_louvain": "k_L", "level": "Level", "communities": "Communities"}
    titles |= {"modularity": "Modularity", "mean_abs_rho": "Mean |ρ|", "best_abs_rho": "Best |ρ|"}
    grid = _grid(pa.Table.from_pylist(summary["by_level"]), titles) if "by_level" in summary else None
    return Section(
        "The search", "Each grey point is a subgraph that was found. The best are at the top left.", grid, drawn
    )


def _threshold_section(thresholds: pa.Table | None) -> list[Section]:
    if thresholds is None or len(cuts := _rows_of(thresholds, 0)) < 3:
        return []
    titles = {"threshold": "Threshold", "edges": "Edges", "edges_left": "Share of edges left", "size": "Size"}
    text = (
        "The largest connected piece of module 0, before any pruning, once the edges below a weight are removed. "
        "thresholds.tsv has a finer grid, for every module."
    )
    grid = _grid(cuts.take(np.arange(0, len(cuts), 2)), {**titles, **_shares(cuts), "abs_rho": "|ρ|"})
    return [Section("Module 0 by edge threshold", text, grid)]


def _comparison_section(graphs: list[Graph]) -> Section:
    union = sorted_names(*(graph.names for graph in graphs))
    sets = [positions(graph.names, union) for graph in graphs]
    title = "How alike the modules are"
    jaccard = np.array([jaccard_to(nodes, sets) for nodes in sets])
    if not np.triu(jaccard, 1).any():
        return Section(title, f"No two of the best {len(graphs)} modules share a node.")
    if not jaccard[0, 1:].any():
        return Section(
            title, "Module 0 shares no node with the others shown.", plots=[partial(plots.overlaps, jaccard)]
        )
    return Section(title, plots=[partial(plots.overlaps, jaccard), partial(plots.edits, graphs)])
