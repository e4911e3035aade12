"""The report of `dgm significant`."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from dgm.association.inflation import Quantiles
from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.core.types import Row
from dgm.report import figures, heat_maps, network
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Plot, Section, cell, p_text
from dgm.significant.options import SignificantOptions
from dgm.significant.summary import LevelEntry, SignificantSummary

_LISTED_LOCI = 25
DRAWN_LOCI = 5
_PRESENCE_COLUMNS = 1500
_CREDIT = "Method: Roux de Bézieux and others, Finding All Significant Closed Connected Subgraphs (CALDERA)."
_HEADINGS = {"size": "Lead nodes", "cases": "Cases", "controls": "Controls", "odds_ratio": "Odds ratio"}


@dataclass(frozen=True)
class LocusView:
    """As much of a locus as the page draws."""

    #: The lead and its neighbours, and for each of them in_lead, case_frequency and control_frequency.
    graph: Graph
    nodes: pa.Table
    #: The lead's strongest nodes. `present` has a row for the whole lead, then one for each, and a column a sample.
    strongest: list[str]
    present: np.ndarray
    is_case: np.ndarray


def significant_page(
    summary: SignificantSummary, table: pa.Table, views: list[LocusView], quantiles: Quantiles
) -> Page:
    options = SignificantOptions.of(summary["parameters"])
    loci = table.slice(0, _LISTED_LOCI).to_pylist()
    sections = [_loci_section(summary, loci)] if loci else []
    sections.append(_checks_section(summary, quantiles))
    sections += [_locus_section(summary, locus, view) for locus, view in zip(loci, views, strict=False)]
    opening = _asked(summary, options), _found(summary), _not_searched(summary, options)
    return Page(f"Subgraphs associated with {summary['trait']}", summary, *opening, sections, _CREDIT)


def _asked(summary: SignificantSummary, options: SignificantOptions) -> str:
    strata = counted(summary["n_strata"], "stratum", "strata")
    names = {"fisher": "Fisher's exact test", "mixed": "Mixed model", "exact-cmh": f"Exact CMH test in {strata}"}
    test = names.get(options.test, f"CMH test in {strata}")
    return (
        f"Which connected sets among {counted(summary['n_nodes'], 'node')} tell {counted(summary['n_cases'], 'case')} "
        f"({summary['trait']} = {summary['case_value']}) from {counted(summary['n_controls'], 'control')}? A sample "
        f"carries a set if it has {'all' if options.conjunction else 'any'} of its nodes. {test}, family-wise error "
        f"{options.alpha:g}."
    )


def _found(summary: SignificantSummary) -> str:
    permutations = summary["parameters"]["permutations"]
    origin = f"from {permutations:,} permutations" if permutations else f"Tarone's, k₀ = {summary['k0']:,}"
    origin = f"α over {summary['k0']:,} tests" if "tau" in summary else origin
    found = "No significant subgraph"
    if summary["n_significant"]:
        found = (
            f"{counted(summary['n_loci'], 'locus', 'loci')}, made of "
            f"{counted(summary['n_significant'], 'significant subgraph')}"
        )
    text = f"{found}. The threshold is p ≤ {summary['threshold']:.3g} ({origin})."
    if summary["min_log10_p"] is not None:
        text += f" The smallest p-value of a tested subgraph is {p_text(summary['min_log10_p'])}."
    return text


def _not_searched(summary: SignificantSummary, options: SignificantOptions) -> str:
    left_out = []
    if options.max_nodes:
        left_out.append(f"Subgraphs of more than {counted(options.max_nodes, 'node')}.")
    if options.max_bp:
        left_out.append(f"Subgraphs longer than {options.max_bp:,} bp.")
    if left_out and (options.all_nodes or options.test == "mixed"):
        left_out.append("Every single node was tested, whatever its closure.")
    if not summary["complete"]:
        left_out.append(
            f"Levels after {summary['levels']}: the work budget ended the search. The error control holds for what was "
            "tested. A larger --budget or a smaller --max-nodes goes deeper."
        )
    elif options.max_levels == summary["levels"]:
        left_out.append(f"Levels after {summary['levels']}, as --max-levels asked.")
    return " ".join(left_out) or "Nothing: every closed connected subgraph that could be significant was tested."


def _loci_section(summary: SignificantSummary, loci: list[Row]) -> Section:
    headings = {**_HEADINGS, "n_subgraphs": "Subgraphs", "n_nodes": "Locus nodes"}
    headings |= {"annotation": "Annotation"} if any(locus.get("annotation") for locus in loci) else {}
    header = ["Locus", "Lead p-value", "Best single node", "Its p-value", *headings.values()]
    rows = [
        [locus["locus"], p_text(locus["log10_p"]), locus["best_node"], p_text(locus["best_node_log10_p"])]
        + [locus[key] for key in headings]
        for locus in loci
    ]
    text = (
        "A locus is a group of nearby significant subgraphs, shown by its lead: the one with the smallest "
        "p-value. Cases and controls count the lead's carriers. The best single node shows what joining nodes gained."
    )
    if summary["n_loci"] > len(loci):
        text += f" These are the best {len(loci)}; loci.tsv has all {summary['n_loci']:,}."
    if len(loci) > DRAWN_LOCI:
        text += f" The first {DRAWN_LOCI} are drawn below."
    return Section("Loci", text, Grid(header, rows))


def _locus_section(summary: SignificantSummary, locus: Row, view: LocusView) -> Section:
    text = (
        f"The lead subgraph has {counted(locus['size'], 'node')}, and is carried by {locus['cases']:,} of "
        f"{summary['n_cases']:,} cases and {locus['controls']:,} of {summary['n_controls']:,} controls (odds ratio "
        f"{cell(locus['odds_ratio'])}, p = {p_text(locus['log10_p'])})."
    )
    plots = [partial(plot, view, locus["size"]) for plot in (_neighbourhood, _presence)]
    return Section(f"Locus {locus['locus']}", text, plots=plots)


def _neighbourhood(view: LocusView, lead_size: int) -> Figure:
    in_lead, cases, controls = (
        view.nodes[key].to_numpy() for key in ("in_lead", "case_frequency", "control_frequency")
    )
    which = "Lead" if in_lead.sum() == lead_size else f"{in_lead.sum()} nodes of the lead"
    size = 8 if len(in_lead) > 80 else 13
    reach = max(0.1, float(np.abs(cases - controls).max()))
    return network.draw(
        f"{which} subgraph (ringed) and its neighbours",
        view.graph,
        colours=cases - controls,
        scale=(figures.DIVERGING, -reach, reach, "frequency in cases − in controls"),
        sizes=np.where(in_lead, size, size * 0.7),
        outlines=np.where(in_lead, figures.INK, figures.LIGHT_GREY),
        details={"in cases": cases, "in controls": controls},
    )


def _presence(view: LocusView, lead_size: int) -> Figure:
    order = np.lexsort((*~view.present[::-1], ~view.is_case))
    order = order[:: -(-len(order) // _PRESENCE_COLUMNS)]
    names = ["whole subgraph", *view.strongest]
    which = "Its nodes" if len(view.strongest) == lead_size else f"Its {len(view.strongest)} strongest nodes"
    return heat_maps.heat_map(
        f"{which} by sample: dark is present",
        (view.present[:, order] + 2 * view.is_case[order]).astype(np.uint8),
        None,
        rows=names if len(names) <= 24 else None,
        x_label="cases (orange), then controls (blue)",
        y_label=None if len(names) <= 24 else "nodes, under the whole subgraph",
        palette=["#e3eef6", figures.BLUE, "#fbe9dc", figures.VERMILION],
        limits=(0, 3),
        height=min(400, 120 + 22 * len(names)),
    )


def _growth(by_level: list[LevelEntry]) -> Figure:
    levels, *counts = np.array([(level["level"], level["k"], level["frontier"]) for level in by_level]).T
    series = {
        name: (levels, np.where(y, y, np.nan)) for name, y in zip(("Tarone's k", "frontier"), counts, strict=True)
    }
    # Over less than two decades, a log axis crowds its labels.
    span = 0.7, 2 * int(np.max(counts, initial=100))
    return figures.lines("The search, level by level", "level", "subgraphs", series, y_axis_type="log", y_range=span)


def _checks_section(summary: SignificantSummary, quantiles: Quantiles) -> Section:
    inflation = summary["inflation"]
    warning = ""
    if quantiles.is_inflated:
        remedy = "dgm gwas allows for lineages." if "tau" not in summary else ""
        warning = (
            f"The p-values are inflated (λ = {inflation:.2f}, where 1 is expected). Unless most of this graph really "
            f"is linked to the trait, population structure is the likely cause, and loci may only mark lineages. "
            f"{remedy}"
        )
    text = (
        f"The QQ plot has the {quantiles.n_patterns:,} distinct patterns of single nodes with a minor frequency of "
        "at least 5%. Most should lie on the line. The frontier is the subgraphs that the next level grows from."
    )
    plots: list[Plot] = []
    if quantiles.n_patterns:
        plots.append(partial(figures.qq_plot, quantiles.expected, quantiles.observed, inflation))
    plots += [partial(_growth, summary["by_level"])] if summary["by_level"] else []
    return Section("Population structure and the search", text, plots=plots, warning=warning)
