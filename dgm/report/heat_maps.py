"""The heat map of every report. It names its rows and columns at any size."""

from collections.abc import Sequence

import numpy as np
from bokeh import models

from dgm.report import figures
from dgm.report.figures import Figure
from dgm.report.page import shorten

#: An axis has room for this many names. Of more it shows every second or tenth, and all again when zoomed.
MOST_NAMES = 60
#: More names of columns than this stand upright, in smaller letters.
_MOST_SLANTED = 25
_LONGEST_NAME = 64
_LONGEST_UPRIGHT_NAME = 24


def heat_map(
    title: str,
    values: np.ndarray,
    caption: str | None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    palette: Sequence[str] = figures.SEQUENTIAL,
    limits: tuple[float, float] | None = None,
    blank: str = "#ffffff",
    wraps: bool = False,
    wide: bool = False,
    height: int | None = None,
) -> Figure:
    """A matrix with its first row on top. The centre of each cell is at whole x and y, from 0 at the bottom left.

    Args:
        title: Above the plot.
        values: (rows, columns)
        caption: What the values are. Without it there is no colour bar.
        rows, columns: Their names, if they have any.
        x_label, y_label: Of the axes.
        palette: From the lowest value to the highest.
        limits: Those two values. By default the matrix's own, with 0 between them.
        blank: The colour of NaN.
        wraps: Whether long names of rows take several lines, or are cut.
        wide: Whether it takes the page's whole width.
        height: In pixels. By default what the names need.
    """
    n_rows, n_columns = values.shape
    is_upright = n_columns > _MOST_SLANTED
    row_labels = [figures.wrapped(name) if wraps else shorten(name, _LONGEST_NAME) for name in rows or []]
    column_labels = [shorten(name, _LONGEST_UPRIGHT_NAME if is_upright else _LONGEST_NAME) for name in columns or []]
    plot = figures.figure(
        title,
        x_label,
        y_label,
        x_range=models.Range1d(-0.5, n_columns - 0.5, bounds="auto"),
        y_range=models.Range1d(-0.5, n_rows - 0.5, bounds="auto"),
        height=height or _height(row_labels, column_labels),
        wide=wide,
    )
    finite = values[np.isfinite(values)]
    low, high = limits or (min(0.0, float(finite.min(initial=0))), float(finite.max(initial=0)))
    if caption:
        mapper = figures.colour_scale(plot, palette, low, high, caption)
    else:
        mapper = models.LinearColorMapper(palette=palette, low=low, high=high)
    mapper.nan_color = blank
    cells = values[::-1].astype(np.uint8 if values.dtype.kind in "bu" else np.float32)
    image = plot.image(image=[cells], x=-0.5, y=-0.5, dw=n_columns, dh=n_rows, color_mapper=mapper)
    _add_hover(plot, image, caption, (rows or [])[::-1], columns or [])
    _name_ticks(plot.left[0], row_labels[::-1])
    _name_ticks(plot.below[0], column_labels)
    if is_upright:
        plot.below[0].update(major_label_orientation="vertical", major_label_text_font_size="9px")
    elif max(map(len, column_labels), default=0) > 3:
        plot.below[0].major_label_orientation = 0.9
    plot.grid.visible = False
    return plot


def _height(row_labels: list[str], column_labels: list[str]) -> int:
    below = 4.5 * min(42, max(map(len, column_labels), default=0))
    if not 0 < len(row_labels) <= MOST_NAMES:
        return int(below + (575 if row_labels else 420))
    return int(max(260, 90 + below + figures.label_height(row_labels) * len(row_labels)))


def _name_ticks(axis: models.Axis, labels: list[str]) -> None:
    if len(labels) <= MOST_NAMES:
        figures.name_ticks(axis, labels)
        return
    axis.ticker = models.AdaptiveTicker(min_interval=1, num_minor_ticks=0, desired_num_ticks=25)
    names = {"names": list(map(figures.plain, labels))}
    axis.formatter = models.CustomJSTickFormatter(args=names, code='return names[tick] ?? ""')
    axis.major_label_text_font_size = "9px"


def _add_hover(
    plot: Figure, image: models.GlyphRenderer, caption: str | None, rows: Sequence[str], columns: Sequence[str]
) -> None:
    """The whole names and the value of the cell under the pointer. `rows` are from the bottom up."""
    tooltips = []
    formatters = {}
    for word, coordinate, names in (("row", "$y", rows), ("column", "$x", columns)):
        if names:
            tooltips.append((word, f"{coordinate}{{name}}"))
            code = 'return names[Math.round(value)] ?? ""'
            formatters[coordinate] = models.CustomJSHover(args={"names": list(names)}, code=code)
    if caption:
        tooltips.append((caption, "@image"))
    if tooltips:
        plot.add_tools(models.HoverTool(renderers=[image], tooltips=tooltips, formatters=formatters, visible=False))
