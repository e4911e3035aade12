"""The report of `dgm gwas`. It opens with the answer in words."""

from functools import partial

from dgm.association.inflation import Quantiles
from dgm.core.errors import counted, sentences
from dgm.gwas.loci import Candidate, Locus
from dgm.gwas.options import GwasOptions
from dgm.gwas.page_checks import best_node_section, candidate_section, explained_section
from dgm.gwas.plots import PlotData, gene_track, locus_drawing, manhattan, tree_plot
from dgm.gwas.sentences import (
    headline_loci,
    locus_name,
    odds_text,
    tested_text,
    threshold_text,
    trait_lines,
    verdict_text,
)
from dgm.gwas.summary import GwasSummary, TraitEntry
from dgm.report.figures import qq_plot
from dgm.report.page import Grid, Page, Plot, Section, p_cell

_LISTED_LOCI = 25
_DRAWN_LOCI = 8
_DRAWN_TRAITS = 12
_CREDIT = (
    "Subgraphs: Roux de Bézieux and others, Finding All Significant Closed Connected Subgraphs (CALDERA). The mixed "
    "test, the signals, the loci and the candidates are additions."
)
_HEADER = [
    "Locus",
    "Signal",
    "Verdict",
    "Genes",
    "Product",
    "Position",
    "Tested",
    "p",
    "p given the leads",
    "Odds ratio (95%)",
    "Carriers",
    "r²",
    "Support",
]
_LOCI_TEXT = (
    "Signals are independent of one another, and each has a lead. Another locus is listed under the lead that it "
    "correlates with most (r²). It adds if it stays significant given all leads, and on many branches. A linked one "
    "may be a cause, or only travel with one. Support is about the number of branches that a lead rests on, or what "
    "the leads leave of another locus. Odds ratios are of a higher level, and are overstated near the threshold."
)


def gwas_page(
    summary: GwasSummary, loci: list[Locus], candidates: list[Candidate], quantiles: list[Quantiles], data: PlotData
) -> Page:
    """The whole report.

    Args:
        summary: The result's.
        loci: Of all traits, in the order of the result, and then the later leads within them.
        candidates: Of all traits.
        quantiles: By trait.
        data: The stored tables to draw.
    """
    options = GwasOptions.of(summary["parameters"])
    entries = summary["traits"]
    subgraph_threshold = summary.get("subgraph_threshold")
    thresholds = [summary["threshold"], *([subgraph_threshold] if subgraph_threshold else [])]
    row_of = {(locus.trait, locus.locus): row for row, locus in enumerate(loci) if not locus.is_later_lead}
    lines = []
    sections: list[Section | None] = []
    for number, entry in enumerate(entries):
        its_loci = [locus for locus in loci if locus.trait == entry["trait"]]
        its_candidates = [candidate for candidate in candidates if candidate.trait == entry["trait"]]
        lines += trait_lines(entry, its_loci, its_candidates, data.unit, 8 if len(loci) <= 24 else 3)
        if number < _DRAWN_TRAITS:
            plotted = [locus for locus in its_loci if not locus.is_later_lead]
            drawn = {row_of[locus.trait, locus.locus]: locus for locus in headline_loci(plotted)[:_DRAWN_LOCI]}
            plots: list[Plot] = [
                partial(manhattan, data, entry, plotted, thresholds),
                partial(tree_plot, data, number, entry, drawn),
            ]
            if (checked := quantiles[number]).n_patterns:
                plots.append(partial(qq_plot, checked.expected, checked.observed, checked.inflation))
            sections += [
                _trait_section(entry, its_loci, plots),
                None if its_loci else best_node_section(entry),
                explained_section(entry),
                candidate_section(entry, its_candidates, data.unit),
                *(_locus_section(entry, locus, data) for locus in drawn.values()),
            ]
    adjusted = f" and for {', '.join(options.covariate)}" if options.covariate else ""
    asked = (
        f"Which of {counted(summary['n_nodes'], 'node')} in {counted(summary['n_samples'], 'sample')} go with "
        f"{'each trait' if len(entries) > 1 else entries[0]['trait']}, allowing for kinship{adjusted}? Family-wise "
        f"error {options.alpha:g} for each trait: {threshold_text(summary['threshold'], subgraph_threshold)}."
    )
    title = f"Loci for {entries[0]['trait']}" if len(entries) == 1 else f"Loci for {len(entries)} traits"
    shown = list(filter(None, sections))
    return Page(title, summary, asked, "\n".join(lines), _not_searched(summary, options), shown, _CREDIT)


def _not_searched(summary: GwasSummary, options: GwasOptions) -> str:
    text = f"Subgraphs of more than {counted(summary['max_nodes'], 'node')}"
    text += "" if summary["complete"] else f", since the budget did not reach {options.max_nodes}"
    text += "; every single node was tested. A cause that is confined to one lineage cannot be told from that lineage."
    if unfinished := [entry["trait"] for entry in summary["traits"] if not entry["complete"]]:
        text += f" Signals after the first {options.max_signals} of {', '.join(unfinished)}."
    return text


def _position(locus: Locus) -> str | None:
    if not locus.contig:
        return None
    remarks = ["by neighbours"] if locus.by_neighbours else []
    remarks += [f"one of {locus.n_places} places"] if locus.n_places > 1 else []
    return f"{locus.contig}:{locus.start:,}–{locus.end:,}" + (f" ({', '.join(remarks)})" if remarks else "")


def _trait_section(entry: TraitEntry, loci: list[Locus], plots: list[Plot]) -> Section:
    sizes = entry["level_sizes"]
    levels = ", ".join(f"{label} ({size:,})" for label, size in zip(entry["levels"], sizes, strict=True))
    if entry["kind"] == "binary":
        levels = f"{sizes[0]:,} controls and {sizes[1]:,} cases ({entry['levels'][1]})"
    told = headline_loci(loci)
    alike = [locus for locus in loci if locus.same_as and locus.verdict not in ("lead", "explained")]
    explained = [locus for locus in loci if locus.verdict == "explained"]
    folded = {
        f"{counted(len(alike), 'locus', 'loci')} with the same carriers as one above": alike,
        f"{counted(len(explained), 'locus', 'loci')} that the leads or a few lineages explain": explained,
    }
    return Section(
        entry["trait"],
        sentences(
            f"{counted(entry['n_samples'], 'sample')}: {levels}.",
            _LOCI_TEXT if loci else None,
            f"The table has the first {_LISTED_LOCI} of {len(told):,}." if len(told) > _LISTED_LOCI else None,
        ),
        _locus_grid(told) if told else None,
        plots,
        folded={title: _locus_grid(rows) for title, rows in folded.items() if rows},
    )


def _locus_grid(loci: list[Locus]) -> Grid:
    rows = [
        [
            locus.locus,
            locus.signal,
            f"as locus {locus.same_as}" if locus.same_as and not locus.is_lead else locus.verdict,
            locus.genes or None,
            locus.product or None,
            _position(locus),
            "one node" if locus.kind == "node" else f"any of {locus.size}",
            p_cell(locus.log10_p),
            None if locus.p_given_leads is None else float(f"{locus.p_given_leads:.2g}"),
            odds_text(locus),
            locus.carriers,
            round(locus.r2, 2),
            None if locus.support is None else round(locus.support, 1),
        ]
        for locus in loci[:_LISTED_LOCI]
    ]
    return Grid(_HEADER, rows)


def _locus_section(entry: TraitEntry, locus: Locus, data: PlotData) -> Section:
    text = sentences(
        locus.product and f"{locus.product[0].upper()}{locus.product[1:]}.",
        f"For {locus.trait}: {tested_text(locus, entry, data.unit)}.",
        f"The best node of the locus alone has p = {locus.best_node_p_value:.2g}."
        if locus.kind == "subgraph"
        else None,
        f"It was found in round {locus.round}, given the signals before." if locus.round > 1 else None,
        verdict_text(locus),
        f"loci.fasta has {len(locus.sequence):,} bases of it for BLAST." if locus.sequence else None,
    )
    plots: list[Plot] = [partial(gene_track, data, locus)] if locus.contig else []
    plots += [partial(locus_drawing, data, locus)] if data.graph.n_edges else []
    folded = {f"Each of its {locus.size} nodes alone": _member_grid(locus)} if len(locus.node_carriers) > 1 else {}
    return Section(
        f"{locus.trait}, locus {locus.locus}: {locus_name(locus, data.unit, 3)}", text, plots=plots, folded=folded
    )


def _member_grid(locus: Locus) -> Grid:
    members = sorted(range(locus.size), key=lambda member: -locus.node_carriers[member])
    rows = [
        [locus.nodes[member], locus.node_carriers[member], *locus.node_cases[member : member + 1]] for member in members
    ]
    return Grid(["Node", "Carriers", *(["Cases among them"] if locus.node_cases else [])], rows)
