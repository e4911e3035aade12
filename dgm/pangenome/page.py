"""The report of `dgm pangenome`."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import counted
from dgm.pangenome.algorithms.outliers import FEWEST_GENOMES
from dgm.pangenome.summary import PangenomeSummary
from dgm.report import figures
from dgm.report.figures import Figure
from dgm.report.page import Page, Section, table_grid

_CREDIT = "Compaction by minimizers follows BCALM 2 (Chikhi, Limasset and Medvedev, 2016)."
_RULES = {
    "split": "A node ends wherever its set of samples changes, so a carrier has all of it.",
    "any": "A sample carries a node if it has any of its k-mers.",
    "all": "A sample carries a node if it has all of its k-mers.",
}
_COLUMNS = {
    "sample": "Sample",
    "bases": "Bases",
    "contigs": "Contigs",
    "other_letters": "N and other letters",
    "private_kmers": "Private k-mers",
    "private_percent": "Private, %",
    "outlier": "Outlier",
    "n_nodes": "Nodes",
    "private_nodes": "Private nodes",
}


def pangenome_page(summary: PangenomeSummary, samples: pa.Table, spectrum: np.ndarray) -> Page:
    """The whole report.

    Args:
        summary: The result's.
        samples: Its table, with a row for each sample.
        spectrum: (samples + 1,) The number of nodes with each number of carriers.
    """
    if "n_kmers" in summary:
        k = summary["parameters"]["k"]
        rule = summary["parameters"]["presence_rule"]
        asked = f"Build the De Bruijn graph of the assemblies at k = {k}. {_RULES[rule]}"
        genomes = _genomes(samples)
    else:
        asked = "Store the graph and its carriers."
        ranked = samples.sort_by([("private_nodes", "descending")])
        text = "The samples with the most nodes that no other has. samples.tsv has them all."
        genomes = Section("Samples", text, table_grid(ranked, _COLUMNS, 10))
    shared = (
        f"{counted(int(spectrum[-1]), 'node is', 'nodes are')} in every sample, and {int(spectrum[1]):,} in only one. "
        "A trait can only be tied to nodes that some samples have and others lack."
    )
    sections = [genomes, Section("Nodes", shared, plots=[partial(_spectrum, spectrum)])]
    not_searched = "No trait is tested yet: give this folder to dgm gwas or dgm significant."
    credit = _CREDIT if "n_kmers" in summary else ""
    return Page("Pangenome", summary, asked, summary["message"], not_searched, sections, credit)


def _genomes(samples: pa.Table) -> Section:
    samples = samples.append_column("private_percent", pc.round(pc.multiply(samples["private_share"], 100), 2))
    samples = samples.append_column("is_odd", pc.not_equal(samples["outlier"], ""))
    ranked = samples.sort_by([("is_odd", "descending"), ("private_share", "descending")])
    n_odd = pc.sum(samples["is_odd"]).as_py()
    verdict = "No genome is an outlier." if len(samples) >= FEWEST_GENOMES else "These are too few to tell outliers."
    verdict = "Outliers come first." if n_odd else verdict
    text = (
        f"The median genome has {np.median(samples['bases']):,.0f} bases. {verdict} "
        "A k-mer is private if no other genome has it. A genome that is large and has many is usually contaminated; "
        "one of ordinary size may be another species or a lone lineage. Shown are those with the most; "
        "samples.tsv lists every genome."
    )
    grid = table_grid(ranked if n_odd else ranked.drop_columns("outlier"), _COLUMNS, min(50, max(10, n_odd)))
    return Section("Genomes", text, grid, [partial(_scatter, samples)])


def _scatter(samples: pa.Table) -> Figure:
    sizes = samples["bases"].to_numpy() / 1e6
    # Left to itself, the axis of equal sizes would run from below zero.
    limits = 0.98 * sizes.min(), 1.02 * sizes.max()
    plot = figures.figure("Size and private sequence", "million bases", "private k-mers, %", x_range=limits)
    for is_odd, name, colour, marker in ((0, "genome", figures.BLUE, "circle"), (1, "outlier", figures.VERMILION, "x")):
        if len(group := samples.filter(pc.equal(samples["is_odd"], bool(is_odd)))):
            x = group["bases"].to_numpy() / 1e6
            y = group["private_percent"].to_numpy()
            data = figures.source(x=x, y=y, sample=group["sample"].to_pylist())
            style = {"size": 10, "line_width": 2} if is_odd else {"size": 6, "alpha": 0.6}
            points = plot.scatter("x", "y", source=data, color=colour, marker=marker, legend_label=name, **style)
            figures.hover(plot, points, {"sample": "sample", "million bases": "x", "private, %": "y"})
    figures.legend_below(plot)
    return plot


def _spectrum(spectrum: np.ndarray) -> Figure:
    limits = 0.5, 2.0 * spectrum.max()
    plot = figures.figure("Nodes by carriers", "samples that carry it", "nodes", y_axis_type="log", y_range=limits)
    carriers = np.flatnonzero(spectrum)
    plot.quad(left=carriers - 0.45, right=carriers + 0.45, bottom=0.5, top=spectrum[carriers], color=figures.BLUE)
    figures.whole_ticks(plot.below[0])
    return plot
