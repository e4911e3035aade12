"""The results of `build_index` and `match_subgraphs`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow.compute as pc

from dgm.io.graphs.labelled import LabelledGraph
from dgm.match.index.shards import GraphTable, load_graphs
from dgm.runtime.result import Result

if TYPE_CHECKING:
    import networkx as nx

    from dgm.report.page import Page


def _named(graphs: GraphTable, name: str) -> LabelledGraph:
    return graphs.labelled(pc.index(graphs.table["name"], name).as_py())


def _labelled_network(labelled: LabelledGraph, names: list[str]) -> "nx.Graph":
    nodes = labelled.graph.find(names)
    network = labelled.graph.subgraph(nodes).to_networkx()
    for name, node in zip(names, nodes, strict=True):
        network.nodes[name].update(label=";".join(labelled.labels[node]), name=labelled.texts[node])
    return network


class IndexResult(Result):
    """An index, to give to `match_subgraphs`. Its rows are the indexed graphs."""

    def _network(self, row: dict[str, Any]) -> "nx.Graph":
        return _labelled_network(
            _named(load_graphs(self._work, self._manifest["shards"][row["shard"]]), row["graph"]), row["nodes"]
        )

    def _exported_rows(self) -> Sequence[int]:
        return range(1)

    def _page(self) -> "Page":
        from dgm.match.page import index_page

        return index_page(self)


class MatchResult(Result):
    """Matches. `nodes` and `query_nodes` are aligned, and `names` and `query_names` are their readable names."""

    @cached_property
    def _tables(self) -> tuple[GraphTable, GraphTable]:
        return load_graphs(self._work, self._manifest["queries"]), load_graphs(self._work, self._manifest["graphs"])

    def _sides(self, row: dict[str, Any]) -> tuple[LabelledGraph, LabelledGraph]:
        return _named(self._tables[0], row["query"]), _named(self._tables[1], row["graph"])

    def _network(self, row: dict[str, Any]) -> "nx.Graph":
        network = _labelled_network(self._sides(row)[1], row["nodes"])
        for name, partner in zip(row["nodes"], row["query_nodes"], strict=True):
            network.nodes[name]["query_node"] = partner
        return network

    def _exported_network(self, i: int) -> "nx.Graph":
        """Graphs may share node names, so each match's nodes get its row number in front."""
        import networkx as nx

        network = self.to_networkx(i)
        return nx.relabel_nodes(network, {node: f"{i}:{node}" for node in network})

    def _page(self) -> "Page":
        from dgm.match.page import match_page

        return match_page(self)
