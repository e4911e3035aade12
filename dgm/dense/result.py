"""The results of `densest_subgraphs` and `annotation_patterns`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dgm.core.graph import positions, text_array
from dgm.dense.annotations.corpus import SIDES
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.runtime.result import Result

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from dgm.report.page import Page


class DenseResult(Result):
    """Densest subgraphs, with their `weight`, `density` and, under a metric, their true diameters."""

    def _page(self) -> "Page":
        from dgm.dense.page import dense_page

        return dense_page(self)


class AnnotationResult(Result):
    """Annotation patterns: densest subgraphs of terms, each with its genes."""

    def gene_table(self, i: int = 0) -> "pd.DataFrame":
        """Pattern `i`'s genes against its term pairs, with 1 where the gene has both terms (the paper's Figure 3)."""
        return self._gene_terms.pair_table(self._nodes(self._row(i))).to_pandas().set_index("gene")

    def missing_annotations(self, i: int = 0) -> "pd.DataFrame":
        """The gaps of pattern `i`'s gene table, as candidate annotations, likeliest first."""
        return self._gene_terms.gaps(self._nodes(self._row(i))).to_pandas()

    @cached_property
    def _gene_terms(self) -> GeneTerms:
        return GeneTerms(**self._work.read_arrays(self._manifest["genes"]))

    def _nodes(self, row: dict[str, Any]) -> np.ndarray:
        return positions(text_array(row["nodes"]), self._gene_terms.nodes)

    def _network(self, row: dict[str, Any]) -> "nx.Graph":
        graph = super()._network(row)
        for name, node in zip(row["nodes"], self._nodes(row), strict=True):
            graph.nodes[name].update(
                label=self._gene_terms.titles[node].as_py(), side=SIDES[self._gene_terms.sides[node]]
            )
        return graph

    def _page(self) -> "Page":
        from dgm.dense.page import annotation_page

        return annotation_page(self)
