"""The result of `dgm compare`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dgm.core.graph import Graph
from dgm.core.types import Findings, Row, Summary
from dgm.runtime.result import Result

if TYPE_CHECKING:
    from dgm.report.page import Page

SIDES = ("first", "second")


class ComparisonFindings(Findings):
    jaccard: float
    n_shared_nodes: int
    #: Those of edit distance 0.
    n_unchanged_nodes: int


class ComparisonSummary(Summary, ComparisonFindings):
    pass


@dataclass(frozen=True)
class ComparisonParts:
    graphs: list[str]
    distances: str


class ComparisonResult(Result):
    """Its two rows are the subgraphs that were compared."""

    summary: ComparisonSummary

    def _subgraph(self, row: Row) -> Graph:
        return self._work.read_graph(self._read_parts(ComparisonParts).graphs[SIDES.index(row["side"])])

    def _page(self) -> "Page":
        from dgm.correlated.compare.page import comparison_page

        distances = self._work.read_table(self._read_parts(ComparisonParts).distances)
        return comparison_page(self.summary, self._table, list(map(self._subgraph, self)), distances)
