"""Bokeh figures in the report's style. Colours are Okabe and Ito's, which suit colour-blind readers."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from bokeh import models, palettes, plotting
from numpy.typing import ArrayLike

from dgm.report.page import shorten

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
VERMILION = "#d55e00"
SKY = "#56b4e9"
PURPLE = "#cc79a7"
GREY = "#8a97a0"
LIGHT_GREY = "#d5dce1"
INK = "#1d2730"
CATEGORIES = [BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION]
DIVERGING = list(palettes.interp_palette([BLUE, "#f4f4f4", VERMILION], 65))
SEQUENTIAL = list(palettes.interp_palette(["#e3eef6", BLUE, "#06283d"], 64))

NO_AXES: dict[str, Any] = {"x_axis_type": None, "y_axis_type": None}
LABEL_STYLE = {"text_baseline": "middle", "text_font_size": "11px", "text_color": INK}
_LINE_LENGTH = 60
_MOST_LINES = 6
_LINE_HEIGHT = 15
Figure: TypeAlias = plotting.figure


def plain(text: str) -> str:
    """Text that Bokeh will not take for TeX, whatever a user's name holds."""
    return text.replace("$$", "$\u200b$").replace("\\[", "\\\u200b[").replace("\\(", "\\\u200b(")


def wrapped(name: str) -> str:
    """A label on as many lines as it needs. The bound is for names that are sequences, and fits any term of GO."""
    return textwrap.fill(name, _LINE_LENGTH, max_lines=_MOST_LINES, placeholder="…")


def label_height(labels: Iterable[str]) -> int:
    """The pixels that the tallest label needs."""
    return _LINE_HEIGHT * (1 + max((label.count("\n") for label in labels), default=0))


def figure(
    title: str, x_label: str | None = None, y_label: str | None = None, *, wide: bool = False, **options: object
) -> Figure:
    options = {"height": 340, "tools": "pan,box_zoom,reset,save", **options}
    plot = plotting.figure(title=plain(title), sizing_mode="stretch_width", tags=["wide"] if wide else [], **options)
    plot.toolbar.update(logo=None, autohide=True)
    plot.title.update(text_font_size="13px", text_color=INK)
    plot.outline_line_color = None
    for axes, label in ((plot.below or plot.above, x_label), (plot.left, y_label)):
        for axis in axes:
            axis.update(axis_label=label and plain(label), axis_label_text_font_style="normal")
            axis.update(axis_line_color=GREY, major_tick_line_color=GREY, minor_tick_line_color=None)
    for grid in plot.center:
        grid.grid_line_color = "#eef1f4"
    return plot


def source(**columns: Iterable[object]) -> models.ColumnDataSource:
    return models.ColumnDataSource(
        {name: values if isinstance(values, np.ndarray) else list(values) for name, values in columns.items()}
    )


def hover(plot: Figure, renderer: models.GlyphRenderer, fields: Mapping[str, str]) -> None:
    """Show columns, by their captions, under the pointer. Bokeh escapes the values."""
    tooltips = [(caption, f"@{{{column}}}") for caption, column in fields.items()]
    plot.add_tools(models.HoverTool(renderers=[renderer], tooltips=tooltips, visible=False))


def legend_below(plot: Figure) -> None:
    legend = plot.legend[0]
    legend.update(orientation="horizontal", location="center", border_line_color=None, label_text_font_size="12px")
    legend.update(padding=2, margin=2, spacing=12)
    plot.center.remove(legend)
    plot.add_layout(legend, "below")


def whole_ticks(axis: models.Axis) -> None:
    axis.ticker = models.AdaptiveTicker(min_interval=1, num_minor_ticks=0)


def colour_scale(
    plot: Figure, palette: Sequence[str], low: float, high: float, caption: str
) -> models.LinearColorMapper:
    """Add a colour bar, and return its mapper."""
    mapper = models.LinearColorMapper(palette=palette, low=low, high=high if high > low else low + 1)
    bar = models.ColorBar(
        color_mapper=mapper, title=plain(caption), width=10, title_text_font_style="normal", padding=6
    )
    plot.add_layout(bar, "right")
    return mapper


def name_ticks(axis: models.Axis, labels: Sequence[str]) -> None:
    """Put the labels at 0, 1, 2 and so on."""
    overrides = {tick: plain(label) for tick, label in enumerate(labels)}
    axis.update(ticker=list(overrides), major_label_overrides=overrides)
    axis.update(major_tick_line_color=None, major_label_text_font_size="11px")


def lines(
    title: str, x_label: str, y_label: str | None, series: Mapping[str, tuple[ArrayLike, ArrayLike]], **options: Any
) -> Figure:
    """Named (x, y) curves over whole numbers. Short ones show their points, in shapes that differ too."""
    plot = figure(title, x_label, y_label, **options)
    for (name, (x, y)), colour, marker in zip(
        series.items(), CATEGORIES, ("circle", "square", "triangle"), strict=False
    ):
        data = source(x=np.array(x, np.float32), y=np.array(y, np.float32))
        plot.line("x", "y", source=data, color=colour, line_width=2, legend_label=name)
        if np.size(x) < 60:
            plot.scatter("x", "y", source=data, color=colour, size=6, marker=marker, legend_label=name)
    whole_ticks(plot.below[0])
    legend_below(plot)
    return plot


def qq_plot(expected: Sequence[float], observed: Sequence[float], inflation: float | None) -> Figure:
    """The −log10 p of single nodes against those of chance."""
    factor = "" if inflation is None else f" (λ = {inflation:.2f})"
    plot = figure(f"Single nodes against chance{factor}", "expected −log₁₀ p", "observed −log₁₀ p")
    reach = max([1.0, *expected])
    plot.line([0, reach], [0, reach], color=GREY)
    plot.scatter(np.array(expected), np.array(observed), size=5, color=BLUE)
    return plot


def bars(
    title: str, names: Sequence[str], values: Sequence[float], x_label: str, colours: str | Sequence[str] = BLUE
) -> Figure:
    """Horizontal bars, the first on top, each with its value."""
    top = max([*values, 1e-9])
    plot = figure(
        title, x_label, height=max(170, 90 + 24 * len(names)), x_range=(0, 1.15 * top), y_range=(-0.5, len(names) - 0.5)
    )
    y = np.arange(len(names))[::-1]
    plot.hbar(y=y, right=list(values), height=0.7, color=colours)
    labels = [f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" for value in values]
    plot.text(x=list(values), y=y, text=labels, x_offset=5, **LABEL_STYLE)
    name_ticks(plot.left[0], [shorten(name, 64) for name in names[::-1]])
    plot.ygrid.visible = False
    return plot
