"""Drawings of small graphs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from bokeh import models
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from dgm.core.graph import Graph
from dgm.report import figures
from dgm.report.page import shorten

LABEL_CHARACTERS = 22
_GAP = 0.6
# The drawing area of a half-width figure on a laptop, and the size of a label's letter, in pixels.
_WIDTH = 440
_LETTER_WIDTH = 6.2
_LINE_HEIGHT = 13
# The same for a figure of the page's width, and the height of a node with its label.
_WIDE_WIDTH = 1000
_ROW_HEIGHT = 40


def layout(graph: Graph) -> np.ndarray:
    """Each connected component laid out by itself, in a box with an area that follows its size, on shelves."""
    adjacency = graph.to_scipy()
    count, component_of = connected_components(adjacency, directed=False)
    if count < 2:
        return _stress_layout(adjacency)
    sizes = np.bincount(component_of)
    xy = np.empty((graph.n_nodes, 2))
    sides = np.sqrt(sizes) - 0.5
    width = max(sides.max(), 1.15 * np.sqrt(((sides + _GAP) ** 2).sum()))
    left = top = shelf = 0.0
    for component in np.argsort(-sizes, kind="stable"):
        nodes = np.flatnonzero(component_of == component)
        side = sides[component]
        if left + side > width:
            left = 0
            top += shelf + _GAP
            shelf = 0
        points = _stress_layout(adjacency[nodes][:, nodes])
        xy[nodes] = _unit_square(points, points) * side + (left, -top - side)
        left += side + _GAP
        shelf = max(shelf, side)
    return xy


def _unit_square(points: np.ndarray, frame: np.ndarray) -> np.ndarray:
    span = np.ptp(frame, axis=0)
    return np.where(span > 1e-9, (points - frame.min(axis=0)) / np.maximum(span, 1e-9), 0.5)


def _stress_layout(adjacency: sparse.csr_array) -> np.ndarray:
    """Positions whose distances follow the hops between nodes (stress majorisation from classical scaling).

    networkx's Kamada-Kawai layout minimises the same stress, but takes longer than a whole search may.
    """
    n = adjacency.shape[0]
    if n < 3:
        return np.column_stack([np.arange(n, dtype=float), np.zeros(n)])
    hops = shortest_path(adjacency, unweighted=True, directed=False)
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-0.5 * (centred - centred.mean(axis=1, keepdims=True)))
    start = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]])) + np.random.default_rng(0).normal(0, 0.1, (n, 2))
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / n)
    points = start @ [1, 1j]
    pull = weights * hops
    for _ in range(40):
        force = pull / np.maximum(np.abs(points[:, None] - points), 1e-9)
        points = solve @ (force.sum(axis=1) * points - force @ points)
    return np.column_stack([points.real, points.imag])


class Spread(NamedTuple):
    """Places at which every label has room, and the size of the figure that they need."""

    positions: np.ndarray
    height: int
    wide: bool


def spread(positions: np.ndarray, labels: Iterable[str]) -> Spread:
    """Move each node to a cell of its own, as near to its position as can be, in a grid whose cells fit the labels."""
    # Importing this is slow, and most reports do not need it.
    from scipy.optimize import linear_sum_assignment

    letters = min(LABEL_CHARACTERS, max(6, *map(len, labels), 0))
    n_cells = 1.8 * len(positions)
    for wide in (False, True):
        width = (_WIDE_WIDTH if wide else _WIDTH) / (1 + 2 * _margin(LABEL_CHARACTERS, wide))
        columns = int(width / (letters * _LETTER_WIDTH + 8) + 0.5)
        if (rows := max(6, int(np.ceil(n_cells / columns)))) <= 11:
            break
    row, column = np.divmod(np.arange(rows * columns), columns)
    # Staggered cells keep edges from running along each other, and through the nodes between their ends.
    cells = np.column_stack([column + row % 2 / 2, row + 0.2 * np.sin(2.4 * column + row)])
    cells = _unit_square(cells, cells)
    points = _unit_square(positions, positions)
    # Ranks spread a crowded middle over the whole figure.
    ranks = np.argsort(np.argsort(points, axis=0, kind="stable"), axis=0) / max(1, len(points) - 1)
    chosen = linear_sum_assignment((((points + ranks)[:, None] / 2 - cells) ** 2).sum(axis=2))[1]
    return Spread(cells[chosen], int(40 + 1.16 * _ROW_HEIGHT * rows), wide)


def _margin(letters: int, wide: bool) -> float:
    """The room beside the outermost nodes, as a share of the width between them."""
    return (0.04 + 0.007 * letters) * (0.42 if wide else 1)


def draw(
    title: str,
    graph: Graph,
    *,
    positions: np.ndarray | None = None,
    frame: np.ndarray | None = None,
    labels: Sequence[str] | None = None,
    colours: ArrayLike = figures.BLUE,
    scale: tuple[Sequence[str], float, float, str] | None = None,
    sizes: ArrayLike = 12,
    outlines: ArrayLike = "#ffffff",
    markers: ArrayLike = "circle",
    details: Mapping[str, Iterable[object]] | None = None,
    height: int = 400,
    wide: bool = False,
    edge_colours: Sequence[str] | None = None,
    label_all: bool = False,
) -> figures.Figure:
    """A node-link drawing. `colours` are values when a (palette, low, high, caption) `scale` is given.

    Earlier nodes get their `labels` first, and a label that would cover another is left to the tooltip, unless
    `label_all`, which suits the places of `spread`. The plot spans the points of `frame`, so that two drawings can
    share one. `edge_colours` follow the order of `graph.edges()`.
    """
    n = graph.n_nodes
    xy = layout(graph) if positions is None else positions
    texts = [shorten(label, LABEL_CHARACTERS) for label in labels or ()]
    # Two drawings that share a frame must share the margin too, whatever their labels.
    letters = max(map(len, texts), default=0) if frame is None else LABEL_CHARACTERS
    margin = _margin(letters, wide)
    xy = _unit_square(xy, xy if frame is None else frame)
    plot = figures.figure(
        title, height=height, wide=wide, x_range=(-margin, 1 + margin), y_range=(-0.07, 1.09), **figures.NO_AXES
    )
    first, second, _ = graph.edges()
    ends = {"x0": xy[first, 0], "y0": xy[first, 1], "x1": xy[second, 0], "y1": xy[second, 1]}
    ends = {name: values.astype(np.float32) for name, values in ends.items()}
    plot.segment(
        **ends, line_color=list(edge_colours or ()) or figures.GREY, line_alpha=0.6 if len(first) < 400 else 0.2
    )
    details = {"node": graph.names.to_pylist(), **(details or {})}
    columns = {f"detail{index}": values for index, values in enumerate(details.values())}
    styles = {"fill": colours, "size": sizes, "outline": outlines, "marker": markers}
    by_node = {name: np.broadcast_to(value, n).tolist() for name, value in styles.items()}
    fill = {"field": "fill", "transform": figures.colour_scale(plot, *scale)} if scale else "fill"
    data = figures.source(x=xy[:, 0], y=xy[:, 1], **by_node, **columns)
    nodes = plot.scatter("x", "y", source=data, fill_color=fill, size="size", line_color="outline", marker="marker")
    figures.hover(plot, nodes, dict(zip(details, columns, strict=True)))
    if labels:
        pixels = xy * [(_WIDE_WIDTH if wide else _WIDTH) / (1 + 2 * margin), (height - 40) / 1.16]
        shown, offsets = (list(range(n)), [14] * n) if label_all else _free_places(pixels, texts)
        places = figures.source(x=xy[shown, 0], y=xy[shown, 1], text=[texts[i] for i in shown], offset=offsets)
        style = {"text_align": "center", "background_fill_color": "#ffffff", "background_fill_alpha": 0.6}
        plot.add_layout(
            models.LabelSet(x="x", y="y", text="text", y_offset="offset", source=places, **style, **figures.LABEL_STYLE)
        )
    return plot


def _free_places(pixels: np.ndarray, texts: list[str]) -> tuple[list[int], list[int]]:
    """The labels that fit above or below their nodes, and their offsets."""
    boxes = [(x, y, 5.0) for x, y in pixels[: len(texts)]]
    shown = []
    offsets = []
    for index, text in enumerate(texts):
        half = len(text) * _LETTER_WIDTH / 2 + 2
        for offset in (14, -14) if text else ():
            x, y = pixels[index] + (0, offset)
            # The first label matters most, and may cover a node.
            if not index or all(
                abs(x - bx) > half + reach or abs(y - by) > _LINE_HEIGHT - 1 for bx, by, reach in boxes
            ):
                boxes.append((x, y, half))
                shown.append(index)
                offsets.append(offset)
                break
    return shown, offsets
