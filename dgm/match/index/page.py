"""The report of `dgm index`."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.match.index.options import IndexOptions
from dgm.match.index.summary import IndexSummary
from dgm.report import figures
from dgm.report.figures import Figure
from dgm.report.page import Grid, Page, Section, table_grid

CREDIT = (
    "The index follows SAGA (Tian, McEachin, Santos, States and Patel, 2007). The distance, the similarity and the "
    "p-values are dgm's own."
)


def index_page(summary: IndexSummary, table: pa.Table) -> Page:
    columns = {"graph": "Graph", "title": "Title", "size": "Nodes", "edges": "Edges", "hub": "Hub"}
    text = "A hub has too many fragments to store. It is searched all the same, by a plain scan."
    sections = [
        Section("The database", plots=[partial(_histogram, table["size"].to_numpy())]),
        Section("The largest graphs", text, table_grid(table.sort_by([("size", "descending")]), columns, 10)),
    ]
    if unreadable := [list(entry.values()) for entry in summary["unreadable"][:100]]:
        sections.append(Section("Files that could not be read", table=Grid(["File", "Reason"], unreadable)))
    options = IndexOptions.of(summary["parameters"])
    nodes = counted(options.fragment_size, "node")
    hops = counted(options.d_max, "hop")
    asked = f"Index the graphs by fragments of {nodes}, within {hops}."
    not_searched = "Nothing is searched yet: give this folder to dgm match --index."
    return Page("Graph index", summary, asked, summary["message"], not_searched, sections, CREDIT)


def _histogram(sizes: np.ndarray) -> Figure:
    ends = 2.0 ** np.arange(max(2, int(sizes.max()).bit_length() + 1))
    plot = figures.figure("Graphs by size", "nodes", "graphs", x_axis_type="log", height=280)
    counts = np.histogram(sizes, ends)[0]
    plot.quad(left=ends[:-1], right=ends[1:], bottom=0, top=counts, color=figures.BLUE, line_color="#ffffff")
    return plot
