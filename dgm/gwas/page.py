"""The report of `dgm gwas`. It opens with the answer in words."""

from functools import partial
from itertools import islice

from dgm.association.inflation import Quantiles
from dgm.core.errors import counted, sentences
from dgm.gwas.loci import Locus
from dgm.gwas.options import GwasOptions
from dgm.gwas.plots import PlotData, gene_track, locus_drawing, manhattan, tree_plot
from dgm.gwas.sentences import carriers_text, locus_name, odds_text, trait_lines
from dgm.gwas.summary import GwasSummary, TraitEntry
from dgm.report.figures import qq_plot
from dgm.report.page import Grid, Page, Plot, Section, p_text

_LISTED_LOCI = 25
_DRAWN_LOCI = 8
_DRAWN_TRAITS = 12
_CREDIT = (
    "Subgraphs: Roux de Bézieux and others, Finding All Significant Closed Connected Subgraphs (CALDERA). The mixed "
    "test, the signals and the loci are additions."
)
_HEADER = [
    "Locus",
    "Signal",
    "Genes",
    "Product",
    "Position",
    "p",
    "Best node alone",
    "Odds ratio (95%)",
    "Carriers",
    "r²",
]


def gwas_page(summary: GwasSummary, loci: list[Locus], quantiles: list[Quantiles], data: PlotData) -> Page:
    """The whole report.

    Args:
        summary: The result's.
        loci: Of all traits, in the order of the result.
        quantiles: By trait.
        data: The stored tables to draw.
    """
    options = GwasOptions.of(summary["parameters"])
    entries = summary["traits"]
    lines = []
    sections = []
    for number, entry in enumerate(entries):
        by_row = {row: locus for row, locus in enumerate(loci) if locus.trait == entry["trait"]}
        lines += trait_lines(entry, list(by_row.values()), 8 if len(loci) <= 24 else 3)
        if number < _DRAWN_TRAITS:
            drawn = dict(islice(by_row.items(), _DRAWN_LOCI))
            sections.append(_trait_section(number, entry, list(by_row.values()), drawn, quantiles[number], data))
            sections += [_locus_section(entry, locus, data) for locus in drawn.values()]
    adjusted = f" and for {', '.join(options.covariate)}" if options.covariate else ""
    asked = (
        f"Which variants, among {counted(summary['n_nodes'], 'node')} in {counted(summary['n_samples'], 'sample')}, "
        f"go with {'each trait' if len(entries) > 1 else entries[0]['trait']}, allowing for kinship{adjusted}? "
        f"Family-wise error {options.alpha:g} for each trait: p ≤ {summary['threshold']:.2g}."
    )
    title = f"Loci for {entries[0]['trait']}" if len(entries) == 1 else f"Loci for {len(entries)} traits"
    return Page(title, summary, asked, "\n".join(lines), _not_searched(summary, options), sections, _CREDIT)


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


def _trait_section(
    number: int, entry: TraitEntry, loci: list[Locus], drawn: dict[int, Locus], quantiles: Quantiles, data: PlotData
) -> Section:
    """`drawn` are the first loci, by their rows in the result."""
    sizes = entry["level_sizes"]
    levels = ", ".join(f"{label} ({size:,})" for label, size in zip(entry["levels"], sizes, strict=True))
    if entry["kind"] == "binary":
        levels = f"{sizes[0]:,} controls and {sizes[1]:,} cases ({entry['levels'][1]})"
    text = f"{counted(entry['n_samples'], 'sample')}: {levels}. Kinship's variance is τ = {entry['tau']:.3g}."
    if loci:
        text += (
            " Signals are independent of one another. Each locus is listed under the signal whose lead it correlates "
            "with most (r²), and may only travel with it. Odds ratios are of a higher level, and are overstated for "
            "loci near the threshold."
        )
    rows = [
        [
            locus.locus,
            locus.signal,
            locus.genes or None,
            locus.product or None,
            _position(locus),
            float(f"{locus.p_value:.2g}") or p_text(locus.log10_p),
            float(f"{locus.best_node_p_value:.2g}"),
            odds_text(locus),
            locus.carriers,
            round(locus.r2, 2),
        ]
        for locus in loci[:_LISTED_LOCI]
    ]
    plots: list[Plot] = [partial(manhattan, data, entry, loci), partial(tree_plot, data, number, entry, drawn)]
    if quantiles.n_patterns:
        plots.append(partial(qq_plot, quantiles.expected, quantiles.observed, quantiles.inflation))
    return Section(entry["trait"], text, Grid(_HEADER, rows) if rows else None, plots)


def _locus_section(entry: TraitEntry, locus: Locus, data: PlotData) -> Section:
    text = sentences(
        locus.product and f"{locus.product[0].upper()}{locus.product[1:]}.",
        f"The lead subgraph has {counted(locus.size, 'node')} and {locus.direction} the trait: "
        f"{carriers_text(locus, entry)}.",
        f"It was found in round {locus.round}, given the signals before." if locus.round > 1 else None,
        f"loci.fasta has {len(locus.sequence):,} bases of it for BLAST." if locus.sequence else None,
    )
    plots: list[Plot] = [partial(gene_track, data, locus)] if locus.contig else []
    plots.append(partial(locus_drawing, data, locus))
    return Section(f"{locus.trait}, locus {locus.locus}: {locus_name(locus, 3)}", text, plots=plots)
