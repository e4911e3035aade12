"""The report: one HTML page that needs no network. Every user's text in it is escaped."""

import html
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import Any

import pyarrow as pa

_LISTED_NAMES = 8


@dataclass
class Grid:
    """A table of values, which `cell` formats."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass
class Section:
    title: str
    text: str = ""
    table: Grid | None = None
    figures: list[Any] = field(default_factory=list)
    warning: str = ""


@dataclass
class Page:
    title: str
    summary: dict[str, Any]
    asked: str
    found: str
    not_searched: str
    sections: list[Section]
    credit: str

    def to_html(self) -> str:
        return render("page.html", page=self, **_embedded(self._figures()))

    def to_layout(self) -> Any:
        from bokeh.layouts import column

        layout = column(self._figures(), sizing_mode="stretch_width")
        # A frame keeps the page's own copy of BokehJS apart from any that the notebook has loaded.
        layout._repr_html_ = lambda: _framed(layout)
        return layout

    def _figures(self) -> list[Any]:
        return [figure for section in self.sections for figure in section.figures]


def cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = f" … ({len(value):,} in all)" if len(value) > _LISTED_NAMES else ""
        return ", ".join(map(cell, value[:_LISTED_NAMES])) + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return (
            "–"
            if value != value
            else f"{value:,.0f}"
            if 1e4 <= abs(value) < 1e15
            else f"{value:.4g}".replace("inf", "∞")
        )
    return "–" if value is None else shorten(str(value), 120)


def shorten(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def table_grid(table: pa.Table, columns: dict[str, str], limit: int = 25) -> Grid:
    """The first rows of a result table; `columns` maps those to show to their headings."""
    present = [name for name in columns if name in table.column_names]
    rows = table.select(present).slice(0, limit).to_pylist()
    return Grid(["#", *(columns[name] for name in present)], [[i, *row.values()] for i, row in enumerate(rows)])


def notebook_html(summary: dict[str, Any], table: pa.Table) -> str:
    grid = table_grid(table, {name: name for name in table.column_names}, 10)
    return render("notebook.html", summary=summary, table=grid, n_rows=table.num_rows)


def render(template: str, **values: Any) -> str:
    return str(_environment().get_template(template).render(**values))


@cache
def _environment() -> Any:
    import jinja2

    folder = resources.files("dgm.report") / "templates"
    loader = jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = cell
    return environment


def _embedded(figures: list[Any]) -> dict[str, Any]:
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


def _framed(layout: Any) -> str:
    height = sum(figure.height + 10 for figure in layout.children) + 30
    page = render("plots.html", layout=layout, **_embedded([layout]))
    return f'<iframe srcdoc="{html.escape(page)}" style="width:100%;height:{height}px;border:0"></iframe>'
