"""The result of `correlated_subgraphs`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from dgm.core.errors import InputError
from dgm.core.types import Row
from dgm.correlated.summary import BestSweep, CorrelatedSummary
from dgm.runtime.result import GraphParts, Result

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from dgm.report.page import Page


@dataclass(frozen=True)
class CorrelatedParts(GraphParts):
    scores: str
    #: Holds `null`, `explored` and, with `sweep`, that sweep's sizes, conductances and |rho|.
    curves: str
    levels: str | None = None
    sweep: BestSweep | None = None


class CorrelatedResult(Result):
    """Modules of an omics network. The column `loadings` is aligned with `nodes`."""

    summary: CorrelatedSummary

    def scores(self) -> "pd.DataFrame":
        """One row a sample: its cohort, its phenotype, and its score in each module (module_0 is the best)."""
        return self._work.read_table(self._parts.scores).to_pandas().set_index("sample")

    def levels(self) -> "pd.DataFrame":
        """One row a node: its community at each level of Louvain, numbered by falling |rho|."""
        if self._parts.levels is None:
            raise InputError("Only a result of method='louvain' has levels.")
        return self._work.read_table(self._parts.levels).to_pandas().set_index("node")

    @cached_property
    def _parts(self) -> CorrelatedParts:
        return self._read_parts(CorrelatedParts)

    def _network(self, row: Row) -> "nx.Graph":
        graph = super()._network(row)
        for name, loading in zip(row["nodes"], row["loadings"], strict=True):
            graph.nodes[name]["loading"] = loading
        return graph

    def _page(self) -> "Page":
        from dgm.correlated.page import COMPARED, correlated_page

        graphs, scores = list(map(self._subgraph, islice(self, COMPARED))), self._work.read_table(self._parts.scores)
        curves = self._work.read_arrays(self._parts.curves)
        return correlated_page(self.summary, self._table, graphs, scores, curves, self._parts.sweep)
