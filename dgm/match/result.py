"""The result of `match_subgraphs`."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

from dgm.core.network import Network
from dgm.core.types import Row
from dgm.io.graphs.labelled import LabelledGraph
from dgm.match.index.shards import GraphTable, load_graphs
from dgm.match.naming import load_translated
from dgm.match.summary import MatchSummary
from dgm.runtime.result import Result

if TYPE_CHECKING:
    from dgm.match.drawing import MatchDrawing
    from dgm.report.page import Page


@dataclass(frozen=True)
class MatchParts:
    queries: str
    #: Copies of the matched graphs, so that the result opens without the index.
    graphs: str | None
    #: With synonyms, the entity of each label.
    naming: str | None = None


class MatchResult(Result):
    """Matches. `nodes` and `query_nodes` are aligned, and `names` and `query_names` are their readable names."""

    summary: MatchSummary

    @cached_property
    def _tables(self) -> list[GraphTable]:
        parts = self._read_parts(MatchParts)
        queries = load_graphs(self._work, parts.queries)
        if parts.naming:
            queries = load_translated(self._work, parts.queries, self._work, parts.naming)
        return [queries, *([load_graphs(self._work, parts.graphs)] if parts.graphs else [])]

    @cached_property
    def _opened(self) -> dict[tuple[int, str], LabelledGraph]:
        """Many rows may share one large network, which is unpacked once."""
        return {}

    def _side(self, side: int, name: str) -> LabelledGraph:
        if (side, name) not in self._opened:
            self._opened[side, name] = self._tables[side].named(name)
        return self._opened[side, name]

    def _network(self, row: Row) -> Network:
        network = self._side(1, row["graph"]).to_network(row["nodes"])
        for node, name, partner in zip(row["nodes"], row["names"], row["query_nodes"], strict=True):
            network.nodes[node].update(name=name, query_node=partner)
        return network

    def _drawing(self, row: Row) -> "MatchDrawing":
        from dgm.match.drawing import MatchDrawing

        query = self._side(0, row["query"])
        graph = self._side(1, row["graph"])
        ours = query.graph.find(row["query_nodes"])
        theirs = graph.graph.find(row["nodes"])
        entities = self._tables[0].entities_of(query.name, ours), self._tables[1].entities_of(graph.name, theirs)
        is_mismatch = [set(first).isdisjoint(second) for first, second in zip(*entities, strict=True)]
        return MatchDrawing(query, graph, ours, theirs, row["query_names"], row["names"], is_mismatch)

    def _exported_network(self, i: int) -> Network:
        """Graphs may share node names, so each match's nodes get its row number in front."""
        return super()._exported_network(i).with_prefix(f"{i}:")

    def _page(self) -> "Page":
        from dgm.match.page import DRAWN, listed_rows, match_page

        drawn = listed_rows(self.summary, self._table)[:DRAWN].tolist()
        return match_page(self.summary, self._table, {i: self._drawing(self._row(i)) for i in drawn})


def __getattr__(name: str) -> object:
    """The pickles of 0.1.0 look for IndexResult here."""
    if name != "IndexResult":
        raise AttributeError(name)
    return import_module("dgm.match.index.result").IndexResult
