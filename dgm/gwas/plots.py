"""The figures of `dgm gwas`."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from bokeh import models, palettes
from scipy.cluster import hierarchy

from dgm.core.bits import unpack
from dgm.core.graph import Arrays, Graph
from dgm.core.types import Row
from dgm.gwas.summary import TRACK_FLANK, TraitEntry, locus_name
from dgm.io.genomes.features import Gene
from dgm.io.tables.words import keyword
from dgm.report import figures, network
from dgm.report.figures import Figure
from dgm.report.page import shorten

_LABELLED_LOCI = 12
_P_AXIS = "−log₁₀ p"


@dataclass(frozen=True)
class Drawn:
    """The tables of `GwasParts`."""

    graph: Graph
    points: pa.Table
    samples: Arrays
    contigs: dict[str, int]
    genes: list[Gene]

    def of(self, trait: str, locus: int) -> dict[str, np.ndarray]:
        own = self.points.filter((pc.field("trait") == trait) & (pc.field("locus") == locus))
        return {name: own[name].to_numpy() for name in own.column_names}


def _colour(locus: Row) -> str:
    return [figures.VERMILION, figures.BLUE, figures.GREEN, figures.PURPLE, figures.ORANGE][
        int(locus["signal"] - 1) % 5
    ]


def manhattan(drawn: Drawn, entry: TraitEntry, loci: list[Row]) -> Figure:
    """Along the reference, with a margin for what it lacks; or else along the graph, depth first."""
    starts = dict(zip(drawn.contigs, np.cumsum([0, *drawn.contigs.values()]).tolist(), strict=False))
    length = sum(drawn.contigs.values())
    n_blocks = 1 + (pc.max(drawn.points["block"]).as_py() or 0)

    def along(points: dict[str, np.ndarray], fallback: np.ndarray) -> np.ndarray:
        if not length:
            return points["block"]
        offsets = np.array([starts.get(contig, 0) for contig in points["contig"]], float)
        return np.where(points["position"] >= 0, offsets + points["position"], fallback) / 1e6

    x_label = "megabases of the reference; on grey, what it lacks" if length else "nodes, in the order of the graph"
    plot = figures.figure(
        "Significant subgraphs, and a sample of single nodes", x_label, _P_AXIS, wide=True, height=300
    )
    rest = drawn.of(entry["trait"], 0)
    top = -math.log10(entry["threshold"])
    x = along(rest, length * (1.02 + 0.1 * rest["block"] / n_blocks))
    plot.scatter(x.astype(np.float32), -rest["log10_p"].astype(np.float32), size=3, color=figures.GREY, alpha=0.5)
    plot.add_layout(models.Span(location=top, dimension="width", line_color=figures.INK, line_dash="dashed"))
    top = max([top, -rest["log10_p"].min(initial=0), *(-locus["log10_p"] for locus in loci)])
    labels = []
    for locus in loci[:200]:
        points = drawn.of(entry["trait"], locus["locus"])
        home = (
            starts[locus["contig"]] + locus["start"]
            if locus["contig"]
            else length * (1.02 + 0.1 * points["block"][0] / n_blocks)
        )
        x = along(points, np.array(home))
        y = -points["hit_log10_p"]
        data = figures.source(x=x[y > 0], y=y[y > 0], name=[locus_name(locus, 5)] * int((y > 0).sum()))
        figures.hover(
            plot, plot.scatter("x", "y", source=data, size=6, color=_colour(locus), alpha=0.7), {"locus": "name"}
        )
        labels.append((float(x[y.argmax()]), -locus["log10_p"], locus_name(locus, 1)))
    width = 1.14 * length / 1e6 if length else n_blocks
    placed: list[tuple[float, float]] = []
    for x_at, y_at, text in sorted(labels[:_LABELLED_LOCI], key=lambda label: label[1]):
        while any(abs(x_at - u) < 0.08 * width and abs(y_at - v) < 0.07 * top for u, v in placed):
            y_at += 0.02 * top
        placed.append((x_at, y_at))
        plot.text([x_at], [y_at], [figures.plain(text)], y_offset=-12, text_align="center", **figures.LABEL_STYLE)
    if length:
        plot.add_layout(
            models.BoxAnnotation(left=1.01 * length / 1e6, fill_color=figures.LIGHT_GREY, fill_alpha=0.35, line_alpha=0)
        )
    plot.x_range = models.Range1d(-0.03 * width, 1.02 * width)
    plot.y_range = models.Range1d(0, 1.15 * max([top, *(y for _, y in placed)]))
    return plot


def tree_plot(drawn: Drawn, number: int, entry: TraitEntry, loci: dict[int, Row]) -> Figure:
    """A cause shows on many branches, and a lineage marker on one. `loci` are by their rows in the result."""
    tree = drawn.samples["tree"]
    levels = drawn.samples["levels"][number]
    order = hierarchy.leaves_list(tree)
    n = len(levels)
    n_rows = 1 + len(loci)
    tall = 6
    plot = figures.figure(
        "Kinship, trait (dark is high, beige missing) and carriers",
        height=170 + 20 * n_rows,
        x_range=(0, n),
        y_range=(-n_rows, tall + 0.2),
        x_axis_type=None,
    )
    x = np.append(np.argsort(order) + 0.5, np.zeros(n - 1))
    y = np.append(np.zeros(n), tall * tree[:, 2] / (tree[-1, 2] or 1))
    left, right = tree[:, :2].astype(int).T
    for parent in range(n - 1):
        x[n + parent] = (x[left[parent]] + x[right[parent]]) / 2
    ends = [x[left], x[right], x[left]], [y[left], y[right], y[n:]], [x[left], x[right], x[right]], [y[n:]] * 3
    plot.segment(*(np.concatenate(end).astype(np.float32) for end in ends), line_color=figures.GREY, line_width=0.7)
    strips = [(np.where(levels < 0, np.nan, levels / levels.max()), figures.INK)]
    strips += [(unpack(drawn.samples["carriers"][row], n) * 1.0, _colour(locus)) for row, locus in loci.items()]
    for row, (values, colour) in enumerate(strips):
        shades = list(palettes.interp_palette(["#f7f9fa", colour], 16))
        mapper = models.LinearColorMapper(palette=shades, low=0, high=1, nan_color="#e8d9b5")
        plot.image(
            image=[values[None, order].astype(np.float32)], x=0, y=-row - 0.95, dw=n, dh=0.85, color_mapper=mapper
        )
    names = [entry["trait"], *(locus_name(locus, 1) for locus in loci.values())]
    ticks = {-row - 0.5: figures.plain(shorten(name, 24)) for row, name in enumerate(names)}
    plot.left[0].update(
        ticker=list(ticks), major_label_overrides=ticks, major_tick_line_color=None, axis_line_color=None
    )
    plot.grid.visible = False
    return plot


def gene_track(drawn: Drawn, locus: Row) -> Figure:
    points = drawn.of(locus["trait"], locus["locus"])
    start = locus["start"] - TRACK_FLANK
    end = locus["end"] + TRACK_FLANK
    is_placed = points["position"] >= 0
    y = -np.minimum(points["log10_p"], points["hit_log10_p"])[is_placed]
    top = max(1.0, y.max(initial=0))
    title = "Nodes on the reference" + ("; hollow ones by their neighbours" if points["by_neighbours"].any() else "")
    plot = figures.figure(
        title,
        f"kilobases of {locus['contig']}",
        _P_AXIS,
        x_range=(start / 1e3, end / 1e3),
        y_range=(-0.5 * top, 1.08 * top),
    )
    colours = np.where(points["raises"][is_placed], figures.VERMILION, figures.BLUE).tolist()
    filled = np.where(points["by_neighbours"][is_placed], 0, 0.7)
    plot.scatter(points["position"][is_placed] / 1e3, y, size=7, color=colours, fill_alpha=filled)
    genes = [gene for gene in drawn.genes if gene.contig == locus["contig"] and gene.end > start and gene.start < end]
    named = set(map(keyword, locus["genes"]))
    outlines = []
    for gene in genes:
        tail, tip = (gene.end, gene.start) if gene.strand == "-" else (gene.start, gene.end)
        neck = tip + np.clip(tail - tip, -(end - start) / 50, (end - start) / 50)
        outlines.append([place / 1e3 for place in (tail, neck, tip, neck, tail)])
    data = figures.source(
        xs=outlines,
        ys=[[top * height for height in (-0.07, -0.07, -0.12, -0.17, -0.17)]] * len(genes),
        colour=[figures.ORANGE if keyword(gene.name) in named else figures.LIGHT_GREY for gene in genes],
        gene=[gene.name for gene in genes],
        product=[gene.product for gene in genes],
    )
    figures.hover(
        plot,
        plot.patches("xs", "ys", source=data, color="colour", line_color=figures.GREY),
        {"gene": "gene", "product": "product"},
    )
    # Labels go in three rows, the locus's own genes first, as far as they fit.
    taken: list[tuple[int, float, float]] = []
    for gene in sorted(genes, key=lambda gene: (keyword(gene.name) not in named, gene.start - gene.end)):
        half = (end - start) * (len(gene.name) + 1) / 125
        middle = float(np.clip((gene.start + gene.end) / 2, start + half, end - half))
        free = [
            row for row in range(3) if all(row != used or abs(middle - at) > half + reach for used, at, reach in taken)
        ]
        if free:
            taken.append((free[0], middle, half))
            plot.text(
                [middle / 1e3],
                [-top * (0.25 + 0.09 * free[0])],
                [figures.plain(gene.name)],
                text_align="center",
                **figures.LABEL_STYLE,
            )
    plot.left[0].ticker = list(range(0, int(top) + 1, max(1, int(top / 5))))
    return plot


def locus_drawing(drawn: Drawn, locus: Row) -> Figure:
    points = drawn.of(locus["trait"], locus["locus"])
    shown = np.flatnonzero(points["is_drawn"])
    shown = shown[np.argsort(points["in_lead"][shown], kind="stable")]
    in_lead = points["in_lead"][shown]
    strength = np.where(points["raises"], -points["log10_p"], points["log10_p"])[shown]
    size = 8 if len(shown) > 80 else 13
    reach = max(1.0, float(np.abs(strength).max()))
    return network.draw(
        "Lead subgraph (ringed) and its neighbours",
        drawn.graph.subgraph(points["node"][shown]),
        colours=strength,
        scale=(figures.DIVERGING, -reach, reach, f"{_P_AXIS} alone: red raises"),
        sizes=np.where(in_lead, size, size * 0.7),
        outlines=np.where(in_lead, figures.INK, figures.LIGHT_GREY),
        height=340,
    )
