"""The result of `clique_decomposition`."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dgm.cliques import certificates
from dgm.core.errors import InputError
from dgm.core.graph import Graph
from dgm.runtime.folder import check_format
from dgm.runtime.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from dgm.report.page import Page


class CliqueResult(Result):
    """Weighted cliques. With several graphs, the column `graph` says whose each is."""

    def residuals(self) -> "pd.DataFrame":
        """One row an edge: its weight, what the cliques give it, and the difference. For `fit` and `slack`."""
        if "residuals" not in self._manifest:
            raise InputError("Only the cliques of fit or slack have residuals.")
        return self._work.read_table(self._manifest["residuals"]).to_pandas()

    def _proofs(self) -> list[dict[str, Any]]:
        try:
            content = json.loads(self._folder().require(certificates.FILE))
            version, proofs = content["format_version"], list(content["graphs"])
        except (ValueError, KeyError, TypeError):
            raise self._root.damaged(certificates.FILE) from None
        check_format(version, self._root, "certificate", certificates.FORMAT_VERSION)
        return proofs

    @cached_property
    def _graphs(self) -> dict[str, Graph]:
        return {}

    def _named_graph(self, name: str | None) -> Graph:
        names = [entry["graph"] for entry in self.summary["graphs"]]
        name = names[0] if name is None else name
        if name not in self._graphs:
            self._graphs[name] = self._work.read_graph(self._manifest["graphs"][names.index(name)])
        return self._graphs[name]

    def _subgraph(self, row: dict[str, Any]) -> Graph:
        graph = self._named_graph(row.get("graph"))
        return graph.subgraph(graph.find(row["nodes"]))

    def _exported_rows(self) -> range:
        """The first graph's only, since graphs may share names."""
        return super()._exported_rows()[: self.summary["graphs"][0]["k"]]  # type: ignore[return-value]

    def _page(self) -> "Page":
        from dgm.cliques.page import make_page

        return make_page(self)
