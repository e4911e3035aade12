"""The result of `correlated_subgraphs`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from dgm.core.errors import InputError
from dgm.core.network import Network
from dgm.core.types import Row
from dgm.correlated.summary import BestSweep, CorrelatedSummary
from dgm.runtime.result import GraphParts, Result

if TYPE_CHECKING:
    import pandas as pd

    from dgm.report.page import Page


@dataclass(frozen=True)
class CorrelatedParts(GraphParts):
    scores: str
    #: Holds `null`, `explored` and, with `sweep`, that sweep's sizes, conductances and |rho|.
    curves: str
    levels: str | None = None
    sweep: BestSweep | None = None
    features: str | None = None
    traits: str | None = None
    thresholds: str | None = None
    merges: str | None = None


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

    def features(self) -> "pd.DataFrame":
        """One row for each feature of each module, with its loading and its correlation with the score and the trait.

        The features of no listed module follow, without a module.
        """
        return self._detail(self._parts.features).astype({"module": "Int64"})

    def traits(self) -> "pd.DataFrame":
        """Each module's correlation with each column of the trait table, or with each class of it."""
        return self._detail(self._parts.traits)

    def thresholds(self) -> "pd.DataFrame":
        """What is left of each module without its edges below each of a grid of weights."""
        return self._detail(self._parts.thresholds)

    def merges(self) -> "pd.DataFrame":
        """The communities that Louvain merged into each module, level by level. Level 0 is its single nodes."""
        if self._parts.levels is None:
            raise InputError("Only a result of method='louvain' has merges.")
        return self._detail(self._parts.merges).astype({"into": "Int64"})

    def _detail(self, part: str | None) -> "pd.DataFrame":
        if part is None:
            raise InputError("This result is from before dgm wrote that table. Run the same command again to add it.")
        return self._work.read_table(part).to_pandas()

    @cached_property
    def _parts(self) -> CorrelatedParts:
        return self._read_parts(CorrelatedParts)

    def _network(self, row: Row) -> Network:
        graph = super()._network(row)
        for name, loading in zip(row["nodes"], row["loadings"], strict=True):
            graph.nodes[name]["loading"] = loading
        for name, symbol in zip(row["nodes"], row.get("names", ()), strict=False):
            graph.nodes[name]["symbol"] = symbol
        return graph

    def _page(self) -> "Page":
        from dgm.correlated.page import COMPARED, Details, correlated_page

        parts = self._parts
        work = self._work
        optional = (
            part and work.read_table(part) for part in (parts.features, parts.traits, parts.thresholds, parts.merges)
        )
        details = Details(work.read_table(parts.scores), work.read_arrays(parts.curves), parts.sweep, *optional)
        return correlated_page(self.summary, self._table, list(map(self._subgraph, islice(self, COMPARED))), details)
