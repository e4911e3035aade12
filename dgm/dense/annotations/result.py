"""The result of `annotation_patterns`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from dgm.core.network import Network
from dgm.core.types import Row
from dgm.dense.annotations.corpus import SIDES
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.annotations.publications import NO_CITATIONS, publications_of
from dgm.dense.summary import AnnotationSummary
from dgm.runtime.result import GraphParts, Result, to_frame

if TYPE_CHECKING:
    import pandas as pd

    from dgm.report.page import Page


@dataclass(frozen=True)
class AnnotationParts(GraphParts):
    genes: str
    pairs: str | None = None
    citations: str | None = None


class AnnotationResult(Result):
    """Annotation patterns: densest subgraphs of terms, each with its genes."""

    summary: AnnotationSummary

    def gene_table(self, i: int = 0) -> "pd.DataFrame":
        """Pattern `i`'s genes against its term pairs, with 1 where the gene has both terms (the paper's Figure 3)."""
        return self._gene_terms.pair_table(self._nodes(self._row(i))).to_pandas().set_index("gene")

    def missing_annotations(self, i: int = 0) -> "pd.DataFrame":
        """The gaps of pattern `i`'s gene table, as candidate annotations, likeliest first."""
        return self._gene_terms.gaps(self._nodes(self._row(i))).to_pandas()

    def publications(self, i: int = 0) -> "pd.DataFrame":
        """The publications behind pattern `i`'s annotations, those of most genes first. Empty if no file names any."""
        row = self._row(i)
        return to_frame(publications_of(self._citations, row["nodes"], row["genes"]))

    @cached_property
    def _citations(self) -> pa.Table:
        part = self._read_parts(AnnotationParts).citations
        return NO_CITATIONS if part is None else self._work.read_table(part)

    @cached_property
    def _gene_terms(self) -> GeneTerms:
        return GeneTerms(**self._work.read_arrays(self._read_parts(AnnotationParts).genes))

    def _nodes(self, row: Row) -> np.ndarray:
        return self._gene_terms.find(row["nodes"])

    def _network(self, row: Row) -> Network:
        graph = super()._network(row)
        for name, node in zip(row["nodes"], self._nodes(row), strict=True):
            graph.nodes[name].update(
                label=self._gene_terms.titles[node].as_py(), side=SIDES[self._gene_terms.sides[node]]
            )
        return graph

    def _page(self) -> "Page":
        from dgm.dense.annotations.page import annotation_page
        from dgm.dense.page import DRAWN

        graphs = list(map(self._subgraph, islice(self, DRAWN)))
        part = self._read_parts(AnnotationParts).pairs
        pairs = None if part is None else self._work.read_table(part)
        return annotation_page(self.summary, self._table, graphs, self._gene_terms, pairs, self._citations)
