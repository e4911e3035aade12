"""The result of `clique_decomposition`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from dgm.cliques.summary import CliqueSummary
from dgm.core.errors import InputError
from dgm.core.graph import Graph
from dgm.core.types import Row
from dgm.runtime.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from dgm.report.page import Page


@dataclass(frozen=True)
class CliqueParts:
    graphs: list[str]
    residuals: str | None = None


class CliqueResult(Result):
    """Weighted cliques. With several graphs, the column `graph` says whose each is."""

    summary: CliqueSummary

    def residuals(self) -> "pd.DataFrame":
        """One row an edge: its weight, what the cliques give it, and the difference. For `fit` and `slack`.

        A missing edge that a clique spans has a row too, with a weight of 0. Of very many pairs, a fit
        that spans missing edges keeps the half million that fit worst.
        """
        if self._parts.residuals is None:
            raise InputError("Only the cliques of fit or slack have residuals.")
        return self._work.read_table(self._parts.residuals).to_pandas()

    @cached_property
    def _parts(self) -> CliqueParts:
        return self._read_parts(CliqueParts)

    @cached_property
    def _graphs(self) -> dict[str, Graph]:
        return {}

    def _named_graph(self, name: str | None) -> Graph:
        names = [entry["graph"] for entry in self.summary["graphs"]]
        name = names[0] if name is None else name
        if name not in self._graphs:
            self._graphs[name] = self._work.read_graph(self._parts.graphs[names.index(name)])
        return self._graphs[name]

    def _subgraph(self, row: Row) -> Graph:
        graph = self._named_graph(row.get("graph"))
        return graph.subgraph(graph.find(row["nodes"]))

    def _exported_rows(self) -> Sequence[int]:
        """The first graph's only, since graphs may share names."""
        return super()._exported_rows()[: self.summary["graphs"][0]["k"]]

    def _page(self) -> "Page":
        from dgm.cliques.page import DRAWN_GRAPHS, clique_page

        graphs = [self._named_graph(entry["graph"]) for entry in self.summary["graphs"][:DRAWN_GRAPHS]]
        return clique_page(self.summary, self._table, graphs)
