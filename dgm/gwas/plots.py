"""The figures of `dgm gwas`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from bokeh import models, palettes

from dgm.core.graph import Arrays, Graph
from dgm.core.native.bits import unpack
from dgm.core.sample_tree import SampleTree
from dgm.gwas.loci import TRACK_FLANK, Locus
from dgm.gwas.sentences import locus_name
from dgm.gwas.summary import TraitEntry, Unit
from dgm.io.genomes.features import Gene
from dgm.io.tables.words import keyword
from dgm.report import figures, network
from dgm.report.figures import Figure
from dgm.report.page import shorten

_PLOTTED_LOCI = 200
_LABELLED_LOCI = 12
_P_AXIS = "−log₁₀ p"
_SIGNAL_COLOURS = [figures.VERMILION, figures.BLUE, figures.GREEN, figures.PURPLE, figures.ORANGE]
#: In rows of the strips below it.
_TREE_HEIGHT = 6
_GENE_LABEL_ROWS = 3


class Points(NamedTuple):
    """Those of one locus. `plot_data` describes the columns."""

    node: np.ndarray
    block: np.ndarray
    log10_p: np.ndarray
    hit_log10_p: np.ndarray
    raises: np.ndarray
    in_lead: np.ndarray
    is_drawn: np.ndarray
    contig: np.ndarray
    position: np.ndarray
    by_neighbours: np.ndarray


@dataclass(frozen=True)
class PlotData:
    """The tables of `GwasParts`."""

    graph: Graph
    points: pa.Table
    samples: Arrays
    contigs: dict[str, int]
    genes: list[Gene]
    unit: Unit
    #: Whether the samples' tree is the user's.
    is_tree_given: bool

    def points_of(self, trait: str, locus: int) -> Points:
        """Of one `locus` of a `trait`. Locus 0 is the sample of single nodes."""
        table = self.points.filter((pc.field("trait") == trait) & (pc.field("locus") == locus))
        return Points(*(table[name].to_numpy() for name in Points._fields))


class _Label(NamedTuple):
    x: float
    y: float
    text: str


class _GenomeAxis:
    """Along the reference, with a margin for what it lacks; or else along the graph, depth first."""

    def __init__(self, data: PlotData) -> None:
        self._starts = dict(zip(data.contigs, np.cumsum([0, *data.contigs.values()]).tolist(), strict=False))
        self._n_blocks = 1 + (pc.max(data.points["block"]).as_py() or 0)
        self.length = sum(data.contigs.values())
        self.width = 1.14 * self.length / 1e6 if self.length else self._n_blocks

    def x(self, points: Points, locus: Locus | None = None) -> np.ndarray:
        """A node without a position goes to the start of its locus, or else to the margin."""
        if not self.length:
            return points.block
        if locus and locus.contig:
            fallback = self._starts[locus.contig] + locus.start
        else:
            blocks = points.block[0] if locus else points.block
            fallback = self.length * (1.02 + 0.1 * blocks / self._n_blocks)
        offsets = np.array([self._starts.get(contig, 0) for contig in points.contig], float)
        return np.asarray(np.where(points.position >= 0, offsets + points.position, fallback) / 1e6)


def _colour(locus: Locus) -> str:
    return _SIGNAL_COLOURS[(locus.signal - 1) % len(_SIGNAL_COLOURS)]


def manhattan(data: PlotData, entry: TraitEntry, loci: list[Locus], thresholds: list[float]) -> Figure:
    """A trait's p-values along the genome, from the stored `data`, its `entry`, its `loci` and the `thresholds`."""
    axis = _GenomeAxis(data)
    x_label = "megabases of the reference; on grey, what it lacks"
    plot = figures.figure(
        "Significant subgraphs, and a sample of single nodes",
        x_label if axis.length else "nodes, in the order of the graph",
        _P_AXIS,
        wide=True,
        height=300,
    )
    background = data.points_of(entry["trait"], 0)
    x = axis.x(background).astype(np.float32)
    plot.scatter(x, -background.log10_p.astype(np.float32), size=3, color=figures.GREY, alpha=0.5)
    heights = [-math.log10(threshold) for threshold in thresholds]
    for height in heights:
        plot.add_layout(models.Span(location=height, dimension="width", line_color=figures.INK, line_dash="dashed"))

    labels = []
    for locus in loci[:_PLOTTED_LOCI]:
        points = data.points_of(locus.trait, locus.locus)
        x = axis.x(points, locus)
        y = -points.hit_log10_p
        source = figures.source(x=x[y > 0], y=y[y > 0], name=[locus_name(locus, data.unit, 5)] * int((y > 0).sum()))
        dots = plot.scatter("x", "y", source=source, size=6, color=_colour(locus), alpha=0.7)
        figures.hover(plot, dots, {"locus": "name"})
        if locus.verdict != "explained" and not locus.same_as:
            labels.append(_Label(float(x[y.argmax()]), -locus.log10_p, shorten(locus_name(locus, data.unit, 1), 30)))
    top = max([*heights, -background.log10_p.min(initial=0), *(-locus.log10_p for locus in loci)])
    labels = _moved_apart(labels[:_LABELLED_LOCI], axis.width, top)
    for label in labels:
        text = figures.plain(label.text)
        plot.text([label.x], [label.y], [text], y_offset=-12, text_align="center", **figures.LABEL_STYLE)

    if axis.length:
        left = 1.01 * axis.length / 1e6
        plot.add_layout(models.BoxAnnotation(left=left, fill_color=figures.LIGHT_GREY, fill_alpha=0.35, line_alpha=0))
    plot.x_range = models.Range1d(-0.03 * axis.width, 1.02 * axis.width)
    plot.y_range = models.Range1d(0, 1.15 * max([top, *(label.y for label in labels)]))
    return plot


def _moved_apart(labels: list[_Label], width: float, height: float) -> list[_Label]:
    """From the lowest up, each is raised until it covers no other."""
    placed: list[_Label] = []
    for x, y, text in sorted(labels, key=lambda label: label.y):
        while any(abs(x - other.x) < 0.08 * width and abs(y - other.y) < 0.07 * height for other in placed):
            y += 0.02 * height
        placed.append(_Label(x, y, text))
    return placed


def tree_plot(data: PlotData, number: int, entry: TraitEntry, loci: dict[int, Locus]) -> Figure:
    """The trait and the carriers beside the tree. A cause shows on many branches, and a lineage marker on one.

    Args:
        data: The stored tables.
        number: The trait's place among the study's.
        entry: The trait.
        loci: Those to draw, by their rows in the result.
    """
    levels = data.samples["levels"][number]
    n_samples = len(levels)
    n_rows = 1 + len(loci)
    plot = figures.figure(
        f"{'Your tree' if data.is_tree_given else 'Kinship'}, trait (dark is high, beige missing) and carriers",
        height=170 + 20 * n_rows,
        x_range=(0, n_samples),
        y_range=(-n_rows, _TREE_HEIGHT + 0.2),
        x_axis_type=None,
    )
    order = _draw_tree(plot, SampleTree.stored(data.samples))
    strips = [(np.where(levels < 0, np.nan, levels / levels.max()), figures.INK)]
    strips += [(unpack(data.samples["carriers"][row], n_samples) * 1.0, _colour(locus)) for row, locus in loci.items()]
    for row, (values, colour) in enumerate(strips):
        shades = list(palettes.interp_palette(["#f7f9fa", colour], 16))
        mapper = models.LinearColorMapper(palette=shades, low=0, high=1, nan_color="#e8d9b5")
        image = values[None, order].astype(np.float32)
        plot.image(image=[image], x=0, y=-row - 0.95, dw=n_samples, dh=0.85, color_mapper=mapper)
    names = [entry["trait"], *(locus_name(locus, data.unit, 1) for locus in loci.values())]
    ticks = {-row - 0.5: figures.plain(shorten(name, 24)) for row, name in enumerate(names)}
    plot.left[0].update(
        ticker=list(ticks), major_label_overrides=ticks, major_tick_line_color=None, axis_line_color=None
    )
    plot.grid.visible = False
    return plot


def _draw_tree(plot: Figure, tree: SampleTree) -> np.ndarray:
    """Draw it above y = 0, and return the samples from left to right."""
    order = np.argsort(tree.places[: tree.n_samples])
    x = tree.places + 0.5
    for fork, left_child, right_child in tree.forks():
        x[fork] = (x[left_child] + x[right_child]) / 2
    y = _TREE_HEIGHT * (1 - tree.depths / (tree.depths.max() or 1))
    fork_y = y[tree.n_samples :]
    left, right = tree.children.T
    # Each fork has a line up from either child, and one across.
    plot.segment(
        x0=np.concatenate([x[left], x[right], x[left]], dtype=np.float32),
        y0=np.concatenate([y[left], y[right], fork_y], dtype=np.float32),
        x1=np.concatenate([x[left], x[right], x[right]], dtype=np.float32),
        y1=np.tile(fork_y, 3).astype(np.float32),
        line_color=figures.GREY,
        line_width=0.7,
    )
    return order


def gene_track(data: PlotData, locus: Locus) -> Figure:
    """The nodes of a `locus` that has a position, above the genes that the stored `data` has there."""
    assert locus.start is not None
    assert locus.end is not None
    start = locus.start - TRACK_FLANK
    end = locus.end + TRACK_FLANK
    points = data.points_of(locus.trait, locus.locus)
    is_placed = points.position >= 0
    y = -np.minimum(points.log10_p, points.hit_log10_p)[is_placed]
    top = max(1.0, y.max(initial=0))
    plot = figures.figure(
        "Nodes on the reference" + ("; hollow ones by their neighbours" if points.by_neighbours.any() else ""),
        f"kilobases of {locus.contig}",
        _P_AXIS,
        x_range=(start / 1e3, end / 1e3),
        y_range=(-0.5 * top, 1.08 * top),
    )
    colours = np.where(points.raises[is_placed], figures.VERMILION, figures.BLUE).tolist()
    filled = np.where(points.by_neighbours[is_placed], 0, 0.7)
    plot.scatter(points.position[is_placed] / 1e3, y, size=7, color=colours, fill_alpha=filled)
    genes = [gene for gene in data.genes if gene.contig == locus.contig and gene.end > start and gene.start < end]
    named = set(map(keyword, locus.genes))
    _draw_genes(plot, genes, named, end - start, top)
    _label_genes(plot, genes, named, range(start, end), top)
    plot.left[0].ticker = list(range(0, int(top) + 1, max(1, int(top / 5))))
    return plot


def _draw_genes(plot: Figure, genes: list[Gene], named: set[str], width: int, top: float) -> None:
    """As arrows below y = 0, with the `named` ones in colour."""
    outlines = []
    for gene in genes:
        tail = gene.end if gene.strand == "-" else gene.start
        tip = gene.start if gene.strand == "-" else gene.end
        neck = tip + np.clip(tail - tip, -width / 50, width / 50)
        outlines.append([base / 1e3 for base in (tail, neck, tip, neck, tail)])
    source = figures.source(
        xs=outlines,
        ys=[[top * height for height in (-0.07, -0.07, -0.12, -0.17, -0.17)]] * len(genes),
        colour=[figures.ORANGE if keyword(gene.name) in named else figures.LIGHT_GREY for gene in genes],
        gene=[gene.name for gene in genes],
        product=[gene.product for gene in genes],
    )
    arrows = plot.patches("xs", "ys", source=source, color="colour", line_color=figures.GREY)
    figures.hover(plot, arrows, {"gene": "gene", "product": "product"})


def _label_genes(plot: Figure, genes: list[Gene], named: set[str], bases: range, top: float) -> None:
    """In a few rows, the `named` genes first and then the longest, as far as they fit."""
    rows: list[list[tuple[float, float]]] = [[] for _ in range(_GENE_LABEL_ROWS)]
    for gene in sorted(genes, key=lambda gene: (keyword(gene.name) not in named, gene.start - gene.end)):
        half_width = len(bases) * (len(gene.name) + 1) / 125
        middle = float(np.clip((gene.start + gene.end) / 2, bases.start + half_width, bases.stop - half_width))
        for number, row in enumerate(rows):
            if all(abs(middle - other) > half_width + other_half for other, other_half in row):
                row.append((middle, half_width))
                y = -top * (0.25 + 0.09 * number)
                plot.text([middle / 1e3], [y], [figures.plain(gene.name)], text_align="center", **figures.LABEL_STYLE)
                break


def locus_drawing(data: PlotData, locus: Locus) -> Figure:
    """The lead subgraph of a `locus` among its neighbours, from the stored `data`."""
    points = data.points_of(locus.trait, locus.locus)
    shown = np.flatnonzero(points.is_drawn)
    shown = shown[np.argsort(points.in_lead[shown], kind="stable")]
    in_lead = points.in_lead[shown]
    strength = np.where(points.raises, -points.log10_p, points.log10_p)[shown]
    size = 8 if len(shown) > 80 else 13
    reach = max(1.0, float(np.abs(strength).max()))
    return network.draw(
        "Lead subgraph (ringed) and its neighbours",
        data.graph.subgraph(points.node[shown]),
        colours=strength,
        scale=(figures.DIVERGING, -reach, reach, f"{_P_AXIS} alone: red raises"),
        sizes=np.where(in_lead, size, size * 0.7),
        outlines=np.where(in_lead, figures.INK, figures.LIGHT_GREY),
        height=340,
    )
