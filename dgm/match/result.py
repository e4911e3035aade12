"""The result of `match_subgraphs`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from dgm.core.types import Row
from dgm.io.graphs.labelled import LabelledGraph
from dgm.match.index.shards import GraphTable, load_graphs
from dgm.match.summary import MatchSummary
from dgm.runtime.result import Result

if TYPE_CHECKING:
    import networkx as nx

    from dgm.report.page import Page


@dataclass(frozen=True)
class MatchParts:
    queries: str
    #: Copies of the matched graphs, so that the result opens without the index.
    graphs: str | None


class MatchResult(Result):
    """Matches. `nodes` and `query_nodes` are aligned, and `names` and `query_names` are their readable names."""

    summary: MatchSummary

    @cached_property
    def _tables(self) -> list[GraphTable]:
        parts = self._read_parts(MatchParts)
        return [load_graphs(self._work, name) for name in (parts.queries, parts.graphs) if name]

    def _sides(self, row: Row) -> tuple[LabelledGraph, LabelledGraph]:
        return self._tables[0].named(row["query"]), self._tables[1].named(row["graph"])

    def _network(self, row: Row) -> "nx.Graph":
        network = self._sides(row)[1].to_networkx(row["nodes"])
        for name, partner in zip(row["nodes"], row["query_nodes"], strict=True):
            network.nodes[name]["query_node"] = partner
        return network

    def _exported_network(self, i: int) -> "nx.Graph":
        """Graphs may share node names, so each match's nodes get its row number in front."""
        import networkx as nx

        network = self.to_networkx(i)
        return nx.relabel_nodes(network, {node: f"{i}:{node}" for node in network})

    def _page(self) -> "Page":
        from dgm.match.page import DRAWN, listed_rows, match_page

        drawn = listed_rows(self.summary, self._table)[:DRAWN].tolist()
        return match_page(self.summary, self._table, {i: self._sides(self._row(i)) for i in drawn})
