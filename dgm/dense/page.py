"""The reports of `dgm dense` and `dgm annotations`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.report import figures, network
from dgm.report.page import Page, Section, shorten, table_grid

if TYPE_CHECKING:
    from dgm.dense.result import AnnotationResult, DenseResult

_CREDIT = (
    "Method: Saha, Hoch, Khuller, Raschid and Zhang, Dense Subgraphs with Restrictions and Applications to Gene "
    "Annotation Graphs."
)
_COLUMNS = {
    "density": "Density",
    "size": "Size",
    "weight": "Edge weight",
    "diameter": "Diameter",
    "max_distance": "Limit",
    "left_diameter": "Left diameter",
    "left_max_distance": "Left limit",
    "right_diameter": "Right diameter",
    "right_max_distance": "Right limit",
    "p_value": "p-value",
}
_DRAWN, _LABELS = 3, 50
_DRAWN_NODES, _MATRIX_NODES, _DRAWN_TERMS, _GENES, _PAIRS = 80, 400, 28, 45, 40


def dense_page(result: "DenseResult") -> Page:
    summary = result.summary
    sections = [
        Section(
            "Subgraphs",
            "Density is the edge weight inside a set over its node weight.",
            table_grid(result._table, {**_COLUMNS, "nodes": "Nodes"}),
        )
    ]
    for i in range(min(_DRAWN, len(result))):
        row = result._row(i)
        graph = result._subgraph(row)
        strongest = np.argsort(-graph.to_scipy().sum(axis=1), kind="stable")
        drawn, block = graph.subgraph(strongest[:_DRAWN_NODES]), graph.subgraph(strongest[:_MATRIX_NODES])
        weights = block.to_scipy().toarray()
        is_weighted = len(np.unique(block.entry_weights())) > 1
        plots = (
            [
                network.draw(_part_title(drawn, graph), drawn, labels=drawn.names.to_pylist()[:_LABELS], height=440),
                figures.heat_map(
                    f"{'Edge weights' if is_weighted else 'Edges (dark)'}, {_part_title(block, graph).lower()}",
                    np.where(weights > 0, weights, np.nan) if is_weighted else weights > 0,
                    "weight" if is_weighted else None,
                    rows=block.names.to_pylist() if block.n_nodes <= 30 else None,
                    x_label="nodes by degree",
                    height=440,
                ),
            ]
            if graph.n_edges
            else [network.draw("No edges", drawn, labels=drawn.names.to_pylist())]
        )
        sections.append(
            Section(f"Subgraph {i}", f"{counted(row['size'], 'node')}, density {row['density']:.6g}.", figures=plots)
        )
    asked = (
        f"Which set among {counted(summary['n_nodes'], 'node')} and {counted(summary['n_edges'], 'edge')} is densest?"
    )
    return _page("Densest subgraphs", summary, asked, sections)


def _part_title(part: Graph, whole: Graph) -> str:
    return "All nodes" if part.n_nodes == whole.n_nodes else f"The {part.n_nodes} nodes of highest degree"


def annotation_page(result: "AnnotationResult") -> Page:
    summary = result.summary
    columns = {
        key: title for key, title in _COLUMNS.items() if "max_distance" not in key or len(summary["by_distance"]) > 1
    }
    table = table_grid(
        result._table, {**columns, "n_genes": "Genes", "left_names": "Left terms", "right_names": "Right terms"}
    )
    text = "An edge weighs the genes that have both of its terms. Density is the edge weight inside a pattern per term."
    if summary["parameters"]["information_content"]:
        text += " Each term counts by its weight, which is larger for general terms."
    sections = [Section("Patterns", text, table)]
    for i in range(min(_DRAWN, len(result))):
        row = result._row(i)
        nodes = result._nodes(row)
        text = f"{counted(row['size'], 'term')} and {counted(row['n_genes'], 'gene')}, density {row['density']:.6g}."
        plots = [_terms_drawing(result, row), _gene_map(result, nodes)] if row["n_genes"] else []
        sections.append(Section(f"Pattern {i}", text, figures=plots))
        if len(gaps := result._gene_terms.gaps(nodes)):
            headings = {
                "gene": "Gene",
                "term": "Term",
                "name": "Name",
                "score": "Score",
                "implied": "Has a more specific term",
            }
            text = (
                "Gaps in the gene table, ranked by how common the term is in the pattern and how well the gene fits it."
            )
            sections.append(Section(f"Pattern {i}: candidate missing annotations", text, table_grid(gaps, headings, 8)))
    asked = (
        "Which terms of the two sides annotate the same genes most densely, among "
        f"{counted(summary['n_genes'], 'gene')}?"
    )
    return _page("Annotation patterns", summary, asked, sections)


def _terms_drawing(result: "AnnotationResult", row: dict[str, Any]) -> Any:
    """Two columns of terms with their names, the heaviest on top."""
    graph, nodes, known = result._subgraph(row), result._nodes(row), result._gene_terms
    order = np.argsort(-graph.to_scipy().sum(axis=1), kind="stable")
    columns = [order[known.sides[nodes[order]] == side][:_DRAWN_TERMS] for side in (0, 1)]
    shown, tallest = np.concatenate(columns), max(map(len, columns))
    x = np.repeat([0.0, 1.0], list(map(len, columns)))
    y = np.concatenate([1 - (np.arange(len(column)) + 0.5) / len(column) for column in columns])
    title = "Terms, joined by their shared genes" + (
        "" if len(shown) == len(nodes) else f" (the heaviest {len(shown)})"
    )
    plot = figures.figure(
        title,
        wide=True,
        height=90 + 21 * tallest,
        x_axis_type=None,
        y_axis_type=None,
        x_range=(-1.1, 2.1),
        y_range=(0, 1),
    )
    first, second, weights = graph.subgraph(shown).edges()
    heavy = weights / weights.max(initial=1)
    plot.segment(
        x[first],
        y[first],
        x[second],
        y[second],
        line_color=figures.GREY,
        line_width=0.5 + 4 * heavy,
        line_alpha=0.15 + 0.5 * heavy,
    )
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
    plot.text(
        "x",
        "y",
        "text",
        source=data,
        x_offset="offset",
        text_align="align",
        text_baseline="middle",
        text_font_size="12px",
        text_color=figures.INK,
    )
    return plot


def _gene_map(result: "AnnotationResult", nodes: np.ndarray) -> Any:
    known = result._gene_terms
    genes, first, second, present = known.pairs(nodes, _PAIRS)
    titles = [shorten(title, 30) for title in known.titles.to_pylist()]
    title = "Genes by term pair: dark where the gene has both terms"
    # The fullest genes alone would often give one solid block.
    shown = np.linspace(0, len(genes) - 1, min(len(genes), _GENES)).round().astype(int)
    cuts = [f"{len(shown)} of {len(genes):,} genes, full to sparse"] * (len(genes) > _GENES)
    if cuts := cuts + [f"the top {_PAIRS} pairs"] * (len(first) == _PAIRS):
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


def _page(title: str, summary: dict[str, Any], asked: str, sections: list[Section]) -> Page:
    parameters, by_distance = summary["parameters"], summary["by_distance"]
    limits = [
        " and ".join("any" if limit is None else str(limit) for limit in entry["max_distance"]) for entry in by_distance
    ]
    left_out = []
    if limits:
        asked += f" Distance at most {'; '.join(limits)}."
        left_out.append("Sets that are wider than the distance allows.")
    if parameters["include"]:
        asked += f" Every set contains {shorten(', '.join(parameters['include']), 200)}."
        left_out.append("Sets without the included nodes.")
    if parameters["method"] == "half-radius":
        left_out.append("Sets that lie in no ball of half the distance.")
    if not summary["complete"]:
        left_out.append(
            f"The candidates left when the budget ended; none is denser than {summary['upper_bound']:.6g}. A "
            "larger --budget goes further."
        )
    if len(by_distance) > 1:
        order = sorted(
            range(len(limits)),
            key=lambda index: [np.inf if limit is None else limit for limit in by_distance[index]["max_distance"]],
        )
        plot = figures.figure(
            "Density against distance",
            "largest distance allowed",
            "density",
            x_range=[limits[index] for index in order],
            height=300,
        )
        for key, caption, colour, dash in (
            ("upper_bound", "upper bound", figures.ORANGE, "dashed"),
            ("density", "best found", figures.BLUE, "solid"),
        ):
            data = figures.source(limit=plot.x_range.factors, value=[by_distance[index][key] for index in order])
            plot.line("limit", "value", source=data, color=colour, line_width=2, line_dash=dash, legend_label=caption)
        plot.scatter("limit", "value", source=data, color=figures.BLUE, size=8)
        plot.y_range.start = 0
        figures.legend_below(plot)
        sections.insert(
            1,
            Section(
                "Density against distance",
                "Where the best found covers the upper bound, it is optimal.",
                figures=[plot],
            ),
        )
    return Page(
        title,
        summary,
        asked,
        summary["message"],
        " ".join(left_out) or "Nothing: every set was considered.",
        sections,
        _CREDIT,
    )
