"""The report: one HTML page that needs no network. Every user's text in it is escaped."""

import html
import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from itertools import chain
from typing import TYPE_CHECKING

import pyarrow as pa

from dgm.core.errors import quote
from dgm.core.notes import Notes
from dgm.core.types import Summary

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM
    from jinja2 import Environment

_LISTED_NAMES = 8
#: Draws one figure when it is called. If it fails, the page has the others.
Plot = Callable[[], "LayoutDOM"]


@dataclass
class Grid:
    """A table of values, which `cell` formats."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass
class WholeList:
    """A cell with all of its names, none cut short. A long one is folded."""

    names: Sequence[str]


@dataclass
class Section:
    title: str
    text: str = ""
    table: Grid | None = None
    plots: Sequence[Plot] = ()
    warning: str = ""
    #: Tables below the plots, each behind a line that unfolds it.
    folded: Mapping[str, Grid] = field(default_factory=dict)


@dataclass
class Page:
    title: str
    summary: Summary
    asked: str
    found: str
    not_searched: str
    sections: list[Section]
    credit: str

    def to_html(self, notes: Notes) -> bytes:
        known = len(notes.warnings)
        figures = self._figures(notes)
        scripts = _embedded([])
        with notes.drawing("The report's plots"):
            scripts = _embedded(list(chain(*figures)))
        warnings = self.summary["warnings"] + notes.warnings[known:]
        return render("page.html", page=self, figures=figures, warnings=warnings, **scripts).encode()

    def to_layout(self, notes: Notes) -> "LayoutDOM":
        from bokeh.layouts import column

        layout = column(list(chain(*self._figures(notes))), sizing_mode="stretch_width")
        # A frame keeps the page's own copy of BokehJS apart from any that the notebook has loaded.
        layout._repr_html_ = lambda: _framed(layout)
        return layout

    def _figures(self, notes: Notes) -> list[list["LayoutDOM"]]:
        """By section."""
        figures: list[list[LayoutDOM]] = [[] for _ in self.sections]
        for section, section_figures in zip(self.sections, figures, strict=True):
            for plot in section.plots:
                with notes.drawing(f"A plot of {quote(section.title)}"):
                    section_figures.append(plot())
        return figures


def cell(value: object) -> str:
    if isinstance(value, list | tuple):
        more = f" … ({len(value):,} in all)" if len(value) > _LISTED_NAMES else ""
        return ", ".join(map(cell, value[:_LISTED_NAMES])) + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float) and not math.isnan(value):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}".replace("inf", "∞")
    return "–" if value is None or isinstance(value, float) else shorten(str(value), 120)


def p_text(log10_p: float) -> str:
    """A p-value to two digits. Also right where the p-value itself underflows."""
    return f"{10**log10_p:.2g}" if log10_p > -300 else f"{10 ** (log10_p % 1):.1f}e{int(log10_p // 1)}"


def p_cell(log10_p: float) -> float | str:
    """The same for a table, where a number stands to the right."""
    return float(p_text(log10_p)) or p_text(log10_p)


def shorten(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def table_grid(table: pa.Table, columns: dict[str, str], limit: int = 25, *, whole: Collection[str] = ()) -> Grid:
    """The first rows of a result table; `columns` maps those to show to their headings.

    The lists of names in the `whole` columns are shown in full.
    """
    present = [name for name in columns if name in table.column_names]
    rows = table.select(present).slice(0, limit).to_pylist()
    rows = [{name: WholeList(value or []) if name in whole else value for name, value in row.items()} for row in rows]
    return Grid(["#", *(columns[name] for name in present)], [[i, *row.values()] for i, row in enumerate(rows)])


def notebook_html(summary: Summary, table: pa.Table) -> str:
    grid = table_grid(table, {name: name for name in table.column_names}, 10)
    return render("notebook.html", summary=summary, table=grid, n_rows=table.num_rows)


def render(template: str, **values: object) -> str:
    return str(_environment().get_template(template).render(**values))


@cache
def _environment() -> "Environment":
    import jinja2

    folder = resources.files("dgm.report") / "templates"
    loader = jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = cell
    environment.tests["whole_list"] = lambda value: isinstance(value, WholeList)
    return environment


def _embedded(figures: list["LayoutDOM"]) -> dict[str, str]:
    """BokehJS and the figures' data, ready to stand inside script elements."""
    if not figures:
        return {"bokeh_js": "", "document": ""}
    from bokeh.core.json_encoder import serialize_json
    from bokeh.embed.util import OutputDocumentFor
    from bokeh.resources import Resources

    with OutputDocumentFor(figures, always_new=True) as document:
        content = serialize_json(document.to_json(deferred=False), pretty=False)
    targets = json.dumps({figure.id: f"figure-{figure.id}" for figure in figures})
    data = f'{{"document": {content}, "targets": {targets}}}'.replace("<", "\\u003c")
    return {"bokeh_js": "\n".join(Resources("inline", components=["bokeh"], log_level="warn").js_raw), "document": data}


def _framed(layout: "LayoutDOM") -> str:
    height = sum(figure.height + 10 for figure in layout.children) + 30
    page = render("plots.html", layout=layout, **_embedded([layout]))
    return f'<iframe srcdoc="{html.escape(page)}" style="width:100%;height:{height}px;border:0"></iframe>'
