"""The report of `dgm significant`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dgm.core.bits import unpack
from dgm.core.errors import counted
from dgm.report import figures, network
from dgm.report.page import Grid, Page, Section, cell

if TYPE_CHECKING:
    from dgm.significant.result import SignificantResult

#: Above this genomic inflation factor, the page warns of population structure.
INFLATION_LIMIT = 1.25
_LISTED_LOCI = 25
_DRAWN_LOCI = 5
_DRAWN_NODES = 180
_NEIGHBOURHOOD_HOPS = 3
_PRESENCE_ROWS = 60
_PRESENCE_COLUMNS = 1500


def make_page(result: "SignificantResult") -> Page:
    summary, loci = result.summary, result._loci.slice(0, _LISTED_LOCI).to_pylist()
    sections = [_loci_section(summary, loci)] if loci else []
    sections.append(_checks_section(summary, result._manifest["quantiles"]))
    sections += [_locus_section(result, locus) for locus in loci[:_DRAWN_LOCI]]
    return Page(
        f"Subgraphs associated with {summary['trait']}",
        summary,
        _asked(summary),
        _found(summary),
        _not_searched(summary),
        sections,
        "Method: Roux de Bézieux and others, Finding All Significant Closed Connected Subgraphs (CALDERA).",
    )


def _asked(summary: dict[str, Any]) -> str:
    parameters = summary["parameters"]
    test = (
        "Fisher's exact test"
        if parameters["test"] == "fisher"
        else f"CMH test in {counted(summary['n_strata'], 'stratum', 'strata')}"
    )
    return (
        f"Which connected sets among {counted(summary['n_nodes'], 'node')} tell {counted(summary['n_cases'], 'case')} "
        f"({summary['trait']} = {summary['case_value']}) from {counted(summary['n_controls'], 'control')}? A "
        "sample carries "
        f"a set if it has {'all' if parameters['conjunction'] else 'any'} of its nodes. {test}, family-wise error "
        f"{parameters['alpha']:g}."
    )


def _found(summary: dict[str, Any]) -> str:
    permutations = summary["parameters"]["permutations"]
    origin = f"from {permutations:,} permutations" if permutations else f"Tarone's, k₀ = {summary['k0']:,}"
    found = "No significant subgraph"
    if summary["n_significant"]:
        found = (
            f"{counted(summary['n_loci'], 'locus', 'loci')}, made of "
            f"{counted(summary['n_significant'], 'significant subgraph')}"
        )
    text = f"{found}. The threshold is p ≤ {summary['threshold']:.3g} ({origin})."
    if summary["min_log10_p"] is not None:
        text += f" The smallest p-value of a tested subgraph is {_p_text(summary['min_log10_p'])}."
    return text


def _not_searched(summary: dict[str, Any]) -> str:
    parameters, left_out = summary["parameters"], []
    if parameters["max_nodes"]:
        left_out.append(f"Subgraphs of more than {counted(parameters['max_nodes'], 'node')}.")
    if parameters["max_bp"]:
        left_out.append(f"Subgraphs longer than {parameters['max_bp']:,} bp.")
    if not summary["complete"]:
        left_out.append(
            f"Levels after {summary['levels']}: the work budget ended the search. The error control holds for what was "
            "tested. A larger --budget or a smaller --max-nodes goes deeper."
        )
    elif parameters["max_levels"] == summary["levels"]:
        left_out.append(f"Levels after {summary['levels']}, as --max-levels asked.")
    return " ".join(left_out) or "Nothing: every closed connected subgraph that could be significant was tested."


def _p_text(log10_p: float) -> str:
    """Also right where the p-value itself underflows."""
    if log10_p > -300:
        return f"{10**log10_p:.2g}"
    return f"{10 ** (log10_p % 1):.1f}e{int(log10_p // 1)}"


def _loci_section(summary: dict[str, Any], loci: list[dict[str, Any]]) -> Section:
    header = [
        "Locus",
        "Lead p-value",
        "Best single node",
        "Its p-value",
        "Lead nodes",
        "Cases",
        "Controls",
        "Odds ratio",
        "Subgraphs",
        "Locus nodes",
    ]
    is_annotated = any(locus.get("annotation") for locus in loci)
    rows = [
        [
            locus["locus"],
            _p_text(locus["log10_p"]),
            locus["best_node"],
            _p_text(locus["best_node_log10_p"]),
            *(locus[key] for key in ("size", "cases", "controls", "odds_ratio", "n_subgraphs", "n_nodes")),
            *([locus["annotation"]] if is_annotated else []),
        ]
        for locus in loci
    ]
    text = (
        "A locus is a group of overlapping significant subgraphs, shown by its lead: the one with the smallest "
        "p-value. Cases and controls count the lead's carriers. The best single node shows what joining nodes gained."
    )
    if summary["n_loci"] > len(loci):
        text += f" These are the best {len(loci)}; loci.tsv has all {summary['n_loci']:,}."
    if len(loci) > _DRAWN_LOCI:
        text += f" The first {_DRAWN_LOCI} are drawn below."
    return Section("Loci", text, Grid(header + ["Annotation"] * is_annotated, rows))


def _locus_section(result: "SignificantResult", locus: dict[str, Any]) -> Section:
    lead = result._graph.find(locus["nodes"])
    statistics = result._node_statistics(lead)
    strongest = np.argsort(statistics["node_p_value"], kind="stable")
    summary = result.summary
    text = (
        f"The lead subgraph has {counted(len(lead), 'node')}, and is carried by {locus['cases']:,} of "
        f"{summary['n_cases']:,} cases "
        f"and {locus['controls']:,} of {summary['n_controls']:,} controls (odds ratio "
        f"{cell(locus['odds_ratio'])}, p = {_p_text(locus['log10_p'])})."
    )
    plots = [
        _neighbourhood(result, lead, lead[strongest[0]]),
        _presence(result, lead, lead[strongest[:_PRESENCE_ROWS]]),
    ]
    return Section(f"Locus {locus['locus']}", text, figures=plots)


def _neighbourhood(result: "SignificantResult", lead: np.ndarray, centre: int) -> Any:
    """The lead, or as much as fits round its best node, with the nodes a few hops away."""
    graph = result._graph
    shown = ring = lead if len(lead) <= _DRAWN_NODES else np.array([centre])
    hops = 0
    while len(ring) and len(shown) < _DRAWN_NODES and (hops < _NEIGHBOURHOOD_HOPS or len(lead) > _DRAWN_NODES):
        ring = np.setdiff1d(graph.neighbours(ring), shown)
        ring = ring[np.argsort(~np.isin(ring, lead), kind="stable")][: _DRAWN_NODES - len(shown)]
        shown, hops = np.concatenate([shown, ring]), hops + 1
    # The lead is drawn last, on top.
    shown = shown[np.argsort(np.isin(shown, lead), kind="stable")]
    in_lead, statistics = np.isin(shown, lead), result._node_statistics(shown)
    difference = statistics["case_frequency"] - statistics["control_frequency"]
    part = "" if in_lead.sum() == len(lead) else f"{in_lead.sum()} nodes of the "
    size = 8 if len(shown) > 80 else 13
    reach = max(0.1, float(np.abs(difference).max()))
    return network.draw(
        f"{part}lead subgraph (ringed) and its neighbours".capitalize(),
        graph.subgraph(shown),
        colours=difference,
        scale=(figures.DIVERGING, -reach, reach, "frequency in cases − in controls"),
        sizes=np.where(in_lead, size, size * 0.7),
        outlines=[figures.INK if inside else figures.LIGHT_GREY for inside in in_lead],
        details={"in cases": statistics["case_frequency"], "in controls": statistics["control_frequency"]},
    )


def _presence(result: "SignificantResult", lead: np.ndarray, shown: np.ndarray) -> Any:
    problem = result._problem
    patterns = problem.blocks.patterns[problem.block_of[np.concatenate([shown, lead])]]
    rows = np.vstack([np.bitwise_or.reduce(patterns, axis=0), patterns[: len(shown)]])
    present = unpack(result._describer.carriers(rows), len(problem.is_case))
    order = np.lexsort((*~present[::-1], ~problem.is_case))
    order = order[:: -(-len(order) // _PRESENCE_COLUMNS)]
    is_case = problem.is_case[order]
    names = ["whole subgraph", *result._graph.names.take(shown).to_pylist()]
    which = "Its nodes" if len(shown) == len(lead) else f"Its {len(shown)} strongest nodes"
    return figures.heat_map(
        f"{which} by sample: dark is present",
        (present[:, order] + 2 * is_case).astype(np.uint8),
        None,
        rows=names if len(names) <= 24 else None,
        x_label="cases (orange), then controls (blue)",
        y_label=None if len(names) <= 24 else "nodes, under the whole subgraph",
        palette=["#e3eef6", figures.BLUE, "#fbe9dc", figures.VERMILION],
        limits=(0, 3),
        height=min(400, 120 + 22 * len(names)),
    )


def _checks_section(summary: dict[str, Any], quantiles: dict[str, Any]) -> Section:
    inflation = summary["inflation"]
    title = "Single nodes against chance" + (f" (λ = {inflation:.2f})" if inflation is not None else "")
    qq = figures.figure(title, "expected −log₁₀ p", "observed −log₁₀ p")
    reach = max([1.0, *quantiles["expected"]])
    qq.line([0, reach], [0, reach], color=figures.GREY)
    qq.scatter(np.array(quantiles["expected"]), np.array(quantiles["observed"]), size=5, color=figures.BLUE)
    levels = [level["level"] for level in summary["by_level"]]
    series = {
        caption: (levels, [level[key] or np.nan for level in summary["by_level"]])
        for key, caption in (("k", "Tarone's k"), ("frontier", "frontier"))
    }
    # Over less than two decades, a log axis crowds its labels.
    span = 0.7, 2 * max([100, *(max(level["k"] or 0, level["frontier"]) for level in summary["by_level"])])
    growth = figures.lines("The search, level by level", "level", "subgraphs", series, y_axis_type="log", y_range=span)
    warning = ""
    if inflation is not None and inflation > INFLATION_LIMIT:
        remedy = "Try finer strata." if summary["n_strata"] > 1 else "Use --strata or --populations."
        warning = (
            f"The p-values are inflated (λ = {inflation:.2f}, where 1 is expected). Unless most of this "
            "graph really is "
            f"linked to the trait, population structure is the likely cause, and loci may only mark lineages. {remedy}"
        )
    text = (
        f"The QQ plot has the {quantiles['n_patterns']:,} distinct patterns of single nodes with a minor frequency of "
        "at least 5%. Most should lie on the line. The frontier is the subgraphs that the next level grows from."
    )
    plots = [plot for plot, has_data in ((qq, quantiles["n_patterns"]), (growth, levels)) if has_data]
    return Section("Population structure and the search", text, figures=plots, warning=warning)
