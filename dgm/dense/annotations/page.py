"""The report of `dgm annotations`."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.page import COLUMNS, restricted_page
from dgm.dense.summary import AnnotationSummary
from dgm.report import figures
from dgm.report.figures import Figure
from dgm.report.page import Page, Section, shorten, table_grid

_DRAWN_TERMS, _GENES, _PAIRS = 28, 45, 40
_GAP_HEADINGS = {
    "gene": "Gene",
    "term": "Term",
    "name": "Name",
    "score": "Score",
    "implied": "Has a more specific term",
}


def annotation_page(summary: AnnotationSummary, table: pa.Table, graphs: list[Graph], known: GeneTerms) -> Page:
    """`graphs` are those of the first rows."""
    columns = {
        key: title for key, title in COLUMNS.items() if "max_distance" not in key or len(summary["by_distance"]) > 1
    }
    grid = table_grid(table, {**columns, "n_genes": "Genes", "left_names": "Left terms", "right_names": "Right terms"})
    text = "An edge weighs the genes that have both of its terms. Density is the edge weight inside a pattern per term."
    if summary["parameters"]["information_content"]:
        text += " Each term counts by its weight, which is larger for general terms."
    sections = [Section("Patterns", text, grid)]
    for i, (graph, row) in enumerate(zip(graphs, table.slice(0, len(graphs)).to_pylist(), strict=True)):
        nodes = known.find(row["nodes"])
        text = f"{counted(row['size'], 'term')} and {counted(row['n_genes'], 'gene')}, density {row['density']:.6g}."
        plots = [partial(_terms_drawing, graph, known, nodes), partial(_gene_map, known, nodes)]
        sections.append(Section(f"Pattern {i}", text, plots=plots if row["n_genes"] else []))
        if len(gaps := known.gaps(nodes)):
            text = (
                "Gaps in the gene table, ranked by how common the term is in the pattern and how well the gene fits it."
            )
            sections.append(
                Section(f"Pattern {i}: candidate missing annotations", text, table_grid(gaps, _GAP_HEADINGS, 8))
            )
    genes = counted(summary["n_genes"], "gene")
    asked = f"Which terms of the two sides annotate the same genes most densely, among {genes}?"
    return restricted_page("Annotation patterns", summary, asked, sections)


def _terms_drawing(graph: Graph, known: GeneTerms, nodes: np.ndarray) -> Figure:
    """Two columns of terms with their names, the heaviest on top."""
    order = np.argsort(-graph.to_scipy().sum(axis=1), kind="stable")
    columns = [order[known.sides[nodes[order]] == side][:_DRAWN_TERMS] for side in (0, 1)]
    shown, tallest = np.concatenate(columns), max(map(len, columns))
    x = np.repeat([0.0, 1.0], list(map(len, columns)))
    y = np.concatenate([1 - (np.arange(len(column)) + 0.5) / len(column) for column in columns])
    title = "Terms, joined by their shared genes" + (
        "" if len(shown) == len(nodes) else f" (the heaviest {len(shown)})"
    )
    plot = figures.figure(
        title, wide=True, height=90 + 21 * tallest, x_range=(-1.1, 2.1), y_range=(0, 1), **figures.NO_AXES
    )
    first, second, weights = graph.subgraph(shown).edges()
    heavy = weights / weights.max(initial=1)
    ends = x[first], y[first], x[second], y[second]
    plot.segment(*ends, line_color=figures.GREY, line_width=0.5 + 4 * heavy, line_alpha=0.15 + 0.5 * heavy)
    titles, terms = known.titles.take(nodes[shown]).to_pylist(), known.terms.take(nodes[shown]).to_pylist()
    data = figures.source(
        x=x,
        y=y,
        term=terms,
        title=titles,
        text=[shorten(title, 54) for title in titles],
        offset=np.where(x, 12, -12),
        align=["left" if side else "right" for side in x],
        colour=[figures.ORANGE if side else figures.BLUE for side in x],
    )
    figures.hover(plot, plot.scatter("x", "y", source=data, size=12, color="colour"), {"term": "term", "name": "title"})
    plot.text("x", "y", "text", source=data, x_offset="offset", text_align="align", **figures.LABEL_STYLE)
    return plot


def _gene_map(known: GeneTerms, nodes: np.ndarray) -> Figure:
    genes, first, second, present = known.pairs(nodes, _PAIRS)
    titles = [shorten(title, 30) for title in known.titles.to_pylist()]
    title = "Genes by term pair: dark where the gene has both terms"
    # The fullest genes alone would often give one solid block.
    shown = np.linspace(0, len(genes) - 1, min(len(genes), _GENES)).round().astype(int)
    cuts = [f"{len(shown)} of {len(genes):,} genes, full to sparse"] if len(genes) > _GENES else []
    cuts += [f"the top {_PAIRS} pairs"] if len(first) == _PAIRS else []
    if cuts:
        title = f"Dark where a gene has both terms ({'; '.join(cuts)})"
    return figures.heat_map(
        title,
        present[shown].T,
        None,
        rows=[f"{titles[u]} × {titles[v]}" for u, v in zip(first, second, strict=True)],
        columns=known.genes.take(genes[shown]).to_pylist(),
        palette=[figures.SEQUENTIAL[0], figures.BLUE],
        limits=(0, 1),
        wide=True,
    )
