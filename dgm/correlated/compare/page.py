"""The report of `dgm compare`."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph, positions
from dgm.core.types import Summary
from dgm.correlated.page import CREDIT
from dgm.report import figures, network
from dgm.report.page import Grid, Page, Section, table_grid

_DRAWN_NODES = 80
_LABELLED = 20
_LISTED = 100


def comparison_page(summary: Summary, table: pa.Table, graphs: list[Graph], distances: pa.Table) -> Page:
    sides = table["side"].to_pylist()
    sources = table["source"].to_pylist()
    sections = [
        Section(
            "The two subgraphs",
            "The Jaccard index is the number of nodes that they share, over the number in either.",
            table_grid(table, {"side": "Subgraph", "source": "From", "size": "Nodes", "edges": "Edges"}),
            [partial(_drawing, side, graph, distances) for side, graph in zip(sides, graphs, strict=True)],
        ),
        Section(
            "Edit distances",
            "A node's edit distance is the number of its edges that only one subgraph has, or that differ in weight. "
            f"It is infinite if only one has the node. The nearest {_LISTED} are listed; distances.tsv has all.",
            Grid(["Node", "Edit distance", "Found in"], [[*row.values()] for row in distances[:_LISTED].to_pylist()]),
        ),
    ]
    asked = f"How alike are {sources[0]} and {sources[1]}?"
    limit = "Nodes are matched by their exact names, and by nothing else."
    return Page("Two subgraphs compared", summary, asked, summary["message"], limit, sections, CREDIT)


def _drawing(side: str, graph: Graph, distances: pa.Table) -> figures.Figure:
    values = distances["edit_distance"].to_numpy()
    edits = values[positions(graph.names, distances["node"].combine_chunks())]
    order = np.argsort(edits, kind="stable")[:_DRAWN_NODES]
    drawn = graph.subgraph(order)
    edits = edits[order]
    return network.draw(
        f"The {side}{'' if len(order) == graph.n_nodes else f' ({len(order)} nodes of it)'}: "
        "blue is unchanged, orange changed, grey only here",
        drawn,
        labels=drawn.names[:_LABELLED].to_pylist(),
        colours=np.select([edits == 0, np.isfinite(edits)], [figures.BLUE, figures.ORANGE], figures.GREY),
        details={"edit distance": [f"{distance:g}" for distance in edits]},
    )
