"""The result of `correlated_subgraphs`."""

from typing import TYPE_CHECKING, Any

from dgm.core.errors import InputError
from dgm.runtime.result import Result

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from dgm.report.page import Page


class CorrelatedResult(Result):
    """Modules of an omics network. The column `loadings` is aligned with `nodes`."""

    def scores(self) -> "pd.DataFrame":
        """One row a sample: its cohort, its phenotype, and its score in each module (module_0 is the best)."""
        return self._work.read_table(self._manifest["scores"]).to_pandas().set_index("sample")

    def levels(self) -> "pd.DataFrame":
        """One row a node: its community at each level of Louvain, numbered by falling |rho|."""
        if "levels" not in self._manifest:
            raise InputError("Only a result of method='louvain' has levels.")
        return self._work.read_table(self._manifest["levels"]).to_pandas().set_index("node")

    def _network(self, row: dict[str, Any]) -> "nx.Graph":
        graph = super()._network(row)
        for name, loading in zip(row["nodes"], row["loadings"], strict=True):
            graph.nodes[name]["loading"] = loading
        return graph

    def _page(self) -> "Page":
        from dgm.correlated.page import make_page

        return make_page(self)
