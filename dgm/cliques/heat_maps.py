"""Heat maps that name their rows and columns at any size."""

from collections.abc import Sequence

import numpy as np
from bokeh import models

from dgm.report import figures
from dgm.report.figures import Figure
from dgm.report.page import shorten

#: An axis has room for this many names. It shows every second or tenth of more, and all again when zoomed.
MOST_NAMES = 45
_LONGEST_NAME = 24


def named_heat_map(
    title: str,
    values: np.ndarray,
    caption: str | None,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    limits: tuple[float, float],
    palette: Sequence[str],
    wide: bool = False,
) -> Figure:
    below = 6 * min(_LONGEST_NAME, max(map(len, columns)))
    height = below + max(260, 80 + 11 * min(len(rows), MOST_NAMES))
    plot = figures.heat_map(title, values, caption, limits=limits, palette=palette, height=height, wide=wide)
    # Ticks fall on whole numbers, so the cells are centred on them.
    image = plot.renderers[0]
    image.glyph.update(x=-0.5, y=-0.5)
    plot.x_range.update(start=-0.5, end=len(columns) - 0.5, bounds="auto")
    plot.y_range.update(start=-0.5, end=len(rows) - 0.5, bounds="auto")
    formatters = {}
    for key, axis, names in (("$x", plot.below[0], columns), ("$y", plot.left[0], rows[::-1])):
        labels = [figures.plain(shorten(name, _LONGEST_NAME)) for name in names]
        axis.ticker = models.AdaptiveTicker(
            min_interval=1, num_minor_ticks=0, desired_num_ticks=MOST_NAMES if len(names) <= MOST_NAMES else 25
        )
        axis.formatter = models.CustomJSTickFormatter(args={"names": labels}, code='return names[tick] ?? ""')
        axis.major_label_text_font_size = "9px" if len(names) > 25 else "11px"
        formatters[key] = models.CustomJSHover(
            args={"names": list(names)}, code='return names[Math.round(value)] ?? ""'
        )
    plot.below[0].major_label_orientation = "vertical"
    plot.tools = [tool for tool in plot.tools if not isinstance(tool, models.HoverTool)]
    tooltips = [("row", "$y{name}"), ("column", "$x{name}"), (caption or "member", "@image")]
    plot.add_tools(models.HoverTool(renderers=[image], tooltips=tooltips, formatters=formatters, visible=False))
    return plot
