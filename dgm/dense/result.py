"""The result of `densest_subgraphs`."""

from importlib import import_module
from itertools import islice
from typing import TYPE_CHECKING

from dgm.dense.summary import DenseSummary
from dgm.runtime.result import Result

if TYPE_CHECKING:
    from dgm.report.page import Page


class DenseResult(Result):
    """Densest subgraphs, with their `weight`, `density` and, under a metric, their true diameters."""

    summary: DenseSummary

    def _page(self) -> "Page":
        from dgm.dense.page import DRAWN, dense_page

        return dense_page(self.summary, self._table, list(map(self._subgraph, islice(self, DRAWN))))


def __getattr__(name: str) -> object:
    """The pickles of 0.1.0 look for AnnotationResult here."""
    if name != "AnnotationResult":
        raise AttributeError(name)
    return import_module("dgm.dense.annotations.result").AnnotationResult
