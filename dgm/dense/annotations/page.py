"""The report of `dgm annotations`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import counted
from dgm.core.graph import Graph, positions
from dgm.core.types import Row
from dgm.dense.annotations.enriched_pairs import pairs_of
from dgm.dense.annotations.gene_tables import DIRECT, IMPLIED, GeneTerms
from dgm.dense.annotations.headline import heaviest_first, is_like_chance, pattern_name
from dgm.dense.annotations.options import AnnotationOptions
from dgm.dense.annotations.publications import publications_of
from dgm.dense.page import COLUMNS, limit_text, restricted_page
from dgm.dense.summary import AnnotationSummary, SweepEntry
from dgm.report import figures, heat_maps
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Section, table_grid

_DRAWN_TERMS = 28
_GENES = heat_maps.MOST_NAMES
_ROWS = 8
_CHANGES = 60
_GAP_HEADINGS = {
    "gene": "Gene",
    "term": "Term",
    "name": "Name",
    "evidence": "Evidence",
    "suggested_by": "Suggested by its term",
    "score": "Score",
}
_PAIR_HEADINGS = {
    "left_name": "Left term",
    "right_name": "Right term",
    "n_genes": "Listed genes",
    "expected": "Expected",
    "n_background": "In background",
    "hypergeometric_p": "Uncorrected p",
}
_PUBLICATION_HEADINGS = {"publication": "Publication", "n_annotations": "Annotations", "genes": "Genes"}
_SweepMeasure = Literal["density", "size", "n_edges", "share_kept"]
_SWEEP_MEASURES: dict[_SweepMeasure, str] = {
    "density": "density",
    "share_kept": "share of the whole list's pattern",
    "size": "terms",
    "n_edges": "edges",
}


def annotation_page(
    summary: AnnotationSummary,
    table: pa.Table,
    graphs: list[Graph],
    known: GeneTerms,
    pairs: pa.Table | None,
    cited: pa.Table,
) -> Page:
    """`graphs` are those of the first rows."""
    options = AnnotationOptions.of(summary["parameters"])
    rows = table.slice(0, len(graphs)).to_pylist()
    columns = {
        key: title for key, title in COLUMNS.items() if "max_distance" not in key or len(summary["by_distance"]) > 1
    }
    columns = {"left_names": "Left terms", "right_names": "Right terms", "n_genes": "Genes", **columns}
    sections = [Section("Patterns", _definitions(options), table_grid(table, columns) if rows else None)]
    for i, (graph, row) in enumerate(zip(graphs, rows, strict=True)):
        sections += _pattern_sections(f"Pattern {i}", row, graph, known, pairs, cited)
    sections += _comparisons(summary)
    genes = counted(summary["n_genes"], "gene")
    asked = f"Which terms of the two sides annotate the same genes most densely, among {genes}?"
    if options.weight == "enrichment":
        asked = f"Which terms set the {genes} of the list apart from a background of {summary['n_background']:,}?"
    title = pattern_name(graphs[0], known) if rows else "No pattern"
    if rows and is_like_chance(rows[0], options):
        title += " (not significant)"
    return restricted_page(title, summary, asked, sections)


def _definitions(options: AnnotationOptions) -> str:
    text = "An edge weighs the genes that have both of its terms."
    if options.weight == "enrichment":
        text = "An edge weighs −log₁₀ p − 2, for the chance p that so many listed genes have both of its terms."
    text += " Density is the edge weight inside a pattern per term."
    if options.information_content:
        text += " Each term counts by its weight, which is larger for general terms."
    if options.propagate:
        text += (
            f" A term has the genes of those below it, if that gives it at most {100 * options.propagate:g}% of all."
        )
    if options.permutations:
        text += f" The p-values compare with the best patterns of {counted(options.permutations, 'random list')}."
    return text


def _pattern_sections(
    title: str, row: Row, graph: Graph, known: GeneTerms, pairs: pa.Table | None, cited: pa.Table
) -> Iterator[Section]:
    nodes = known.find(row["nodes"])
    text = f"{counted(row['size'], 'term')} and {counted(row['n_genes'], 'gene')}, density {row['density']:.6g}"
    text += f", p = {row['p_value']:.2g}." if "p_value" in row else "."
    plots = [partial(plot, graph, known) for plot in (_terms_drawing, _gene_map)] if row["n_genes"] else []
    section = Section(f"{title}: {pattern_name(graph, known)}", text, plots=plots)
    if pairs is not None and len(pattern_pairs := pairs_of(pairs, row["nodes"])):
        section = replace(
            section, text=f"{text} Its strongest pairs:", table=table_grid(pattern_pairs, _PAIR_HEADINGS, _ROWS)
        )
    yield section
    if len(papers := publications_of(cited, row["nodes"], row["genes"])):
        text = (
            f"The pattern's annotations cite {counted(len(papers), 'publication')}. The first annotates "
            f"{papers['n_genes'][0].as_py():,} of its {counted(row['n_genes'], 'gene')}."
        )
        yield Section(f"{title}: publications", text, table_grid(papers, _PUBLICATION_HEADINGS, _ROWS))
    gaps = known.gaps(nodes)
    if len(gaps := gaps.filter(pc.invert(gaps["implied"])).slice(0, _ROWS)):
        text = "Terms of the pattern that one of its genes lacks, even in a more specific form. The likeliest is first."
        labels = _gene_labels(known).take(positions(gaps["gene"].combine_chunks(), known.genes))
        gaps = gaps.drop_columns("gene").append_column("gene", labels)
        yield Section(f"{title}: candidate missing annotations", text, table_grid(gaps, _GAP_HEADINGS))


def _gene_labels(known: GeneTerms) -> pa.Array:
    return known.genes if known.labels is None else known.labels


def _comparisons(summary: AnnotationSummary) -> Iterator[Section]:
    for entry in summary.get("control", []):
        added = counted(len(summary["control_genes"]), "control gene")
        limits = limit_text(entry["max_distance"])
        text = (
            f"With {added} added, the best pattern at distance {limits} has density {entry['density']:.6g}, "
            f"{counted(len(entry['listed_genes']), 'listed gene')} and "
            f"{counted(len(entry['control_genes']), 'control gene')}. A stable pattern keeps its terms."
        )
        changes = {"kept": entry["kept_terms"], "lost": entry["lost_terms"], "gained": entry["gained_terms"]}
        rows = [[summary["term_names"][node], node, change] for change, nodes in changes.items() for node in nodes]
        text += f" The first {_CHANGES} are shown; patterns/control.tsv has all." if len(rows) > _CHANGES else ""
        yield Section("With control genes", text, Grid(["Name", "Term", "Change"], rows[:_CHANGES]) if rows else None)
    if "sweep" in summary:
        text = "The best patterns of random subsets of the genes. Each point is a subset, and lines join the medians."
        plots = [partial(_sweep_plot, summary["sweep"], measure) for measure in _SWEEP_MEASURES]
        yield Section("Against the number of genes", text, plots=plots)


def _sweep_plot(entries: list[SweepEntry], measure: _SweepMeasure) -> Figure:
    caption = _SWEEP_MEASURES[measure]
    plot = figures.figure(caption.capitalize(), "genes", height=280)
    for number, limits in enumerate(dict.fromkeys(limit_text(entry["max_distance"]) for entry in entries)):
        at_limits = [entry for entry in entries if limit_text(entry["max_distance"]) == limits]
        sizes, values = np.array([[entry["n_genes"], entry[measure]] for entry in at_limits], float).T
        medians = [np.median(values[sizes == size]) for size in np.unique(sizes)]
        colour = figures.CATEGORIES[number % len(figures.CATEGORIES)]
        plot.line(np.unique(sizes), np.array(medians), color=colour, line_width=2, legend_label=f"distance {limits}")
        plot.scatter(sizes, values, color=colour, size=6, alpha=0.5)
    plot.y_range.start = 0
    figures.whole_ticks(plot.below[0])
    figures.legend_below(plot)
    return plot


def _drawn_terms(graph: Graph, known: GeneTerms) -> tuple[list[np.ndarray], np.ndarray, str]:
    """Each side's heaviest nodes in `graph`; all of these in `known`; and words for a title if some are left out."""
    columns = [nodes[:_DRAWN_TERMS] for nodes in heaviest_first(graph, known)]
    nodes = known.find(graph.names.take(np.concatenate(columns)).to_pylist())
    return columns, nodes, "" if len(nodes) == graph.n_nodes else f" (the heaviest {len(nodes)})"


def _terms_drawing(graph: Graph, known: GeneTerms) -> Figure:
    """Two columns of terms with their names, the heaviest on top."""
    columns, nodes, which = _drawn_terms(graph, known)
    titles = known.titles.take(nodes).to_pylist()
    terms = known.terms.take(nodes).to_pylist()
    labels = list(map(figures.wrapped, titles))
    x = np.repeat([0.0, 1.0], list(map(len, columns)))
    y = np.concatenate([1 - (np.arange(len(column)) + 0.5) / len(column) for column in columns])
    height = 90 + (6 + figures.label_height(labels)) * max(map(len, columns))
    plot = figures.figure(
        f"Terms{which}, joined by their pairs' weights",
        wide=True,
        height=height,
        x_range=(-1.4, 2.4),
        y_range=(0, 1),
        **figures.NO_AXES,
    )
    first, second, weights = graph.subgraph(np.concatenate(columns)).edges()
    heavy = weights / (weights.max(initial=0) or 1)
    ends = x[first], y[first], x[second], y[second]
    plot.segment(*ends, line_color=figures.GREY, line_width=0.5 + 4 * heavy, line_alpha=0.15 + 0.5 * heavy)
    data = figures.source(
        x=x,
        y=y,
        term=terms,
        title=titles,
        text=labels,
        offset=np.where(x, 12, -12),
        align=["left" if side else "right" for side in x],
        colour=[figures.ORANGE if side else figures.BLUE for side in x],
    )
    figures.hover(plot, plot.scatter("x", "y", source=data, size=12, color="colour"), {"term": "term", "name": "title"})
    plot.text("x", "y", "text", source=data, x_offset="offset", text_align="align", **figures.LABEL_STYLE)
    return plot


def _gene_map(graph: Graph, known: GeneTerms) -> Figure:
    _, nodes, which = _drawn_terms(graph, known)
    genes = known.genes_of(known.find(graph.names.to_pylist()))
    # The fullest genes alone would often give one solid block.
    shown = genes[np.linspace(0, len(genes) - 1, min(len(genes), _GENES)).round().astype(int)]
    marks = known.marks[np.ix_(shown, nodes)].T
    colours = np.where(marks == DIRECT, 2 + known.sides[nodes, None], marks == IMPLIED)
    whose = "The genes" if len(shown) == len(genes) else f"{len(shown)} of {len(genes):,} genes, full to sparse,"
    return heat_maps.heat_map(
        f"{whose} and their terms{which}. Grey: only a more specific term",
        colours.astype(np.uint8),
        None,
        rows=known.titles.take(nodes).to_pylist(),
        columns=_gene_labels(known).take(shown).to_pylist(),
        palette=["#f6f8fa", figures.LIGHT_GREY, figures.BLUE, figures.ORANGE],
        limits=(0, 3),
        wide=True,
        wraps=True,
    )
