"""The result of `significant_subgraphs`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from dgm.core.bits import unpack
from dgm.core.types import Row
from dgm.runtime.result import GraphParts, Result, to_frame
from dgm.runtime.store import recall
from dgm.significant.hits import HitReader, Hits, Judge
from dgm.significant.mixed import load_test
from dgm.significant.packed import load_packed
from dgm.significant.summary import Quantiles, SignificantSummary
from dgm.significant.tables import Describer
from dgm.significant.views import PRESENCE_ROWS, LocusView, neighbourhood

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from dgm.report.page import Page

_NODES_PER_BATCH = 1_000_000
_EXPORTED_LOCI = 20


@dataclass(frozen=True)
class SignificantParts(GraphParts):
    #: The packed study, the hits, and the least significant score among them.
    problem: str
    hits: list[str]
    score: float
    quantiles: Quantiles
    #: Holds each block's locus.
    details: str
    maximal: str | None = None
    #: How many of the first `hits` are of level 0, and the mixed test's null model.
    n_alone: int = 0
    model: str | None = None
    #: False in version 1, whose loci are overlapping subgraphs.
    has_anchors: bool = False


class SignificantResult(Result):
    """`to_pandas()` has the best `top` subgraphs. Iterating gives all of them, and `loci()` groups them."""

    summary: SignificantSummary

    def __len__(self) -> int:
        """The number of significant subgraphs; with `maximal`, of maximal ones."""
        return int(self.summary.get("n_maximal", self.summary["n_significant"]))

    def __iter__(self) -> Iterator[Row]:
        """Every subgraph as a dict with the keys of `to_pandas()`, spelled out lazily. The order is not by p-value."""
        for hits in self._all_hits():
            batches = np.cumsum(hits.sizes) // _NODES_PER_BATCH
            for rows in np.split(np.arange(len(batches)), np.flatnonzero(np.diff(batches)) + 1):
                yield from self._describer.subgraphs(hits.take(rows)).to_pylist()

    def loci(self) -> "pd.DataFrame":
        """One row a locus, best first: its lead subgraph, and the best single node beside it."""
        return to_frame(self._loci)

    def _all_hits(self) -> Iterator[Hits]:
        parts = self._parts
        if parts.maximal:
            yield Hits.of(self._work.read_arrays(parts.maximal))
            return
        reader = HitReader(self._work, self._describer.judge, parts.score, has_anchors=parts.has_anchors)
        for place, part in enumerate(parts.hits):
            yield reader.read(part, place, place < parts.n_alone)[0]

    @cached_property
    def _parts(self) -> SignificantParts:
        return self._read_parts(SignificantParts)

    @cached_property
    def _loci(self) -> pa.Table:
        return self._read_parquet("loci.parquet")

    @cached_property
    def _describer(self) -> Describer:
        parts, work = self._parts, self._work
        test = recall(load_test, work, parts.model) if parts.model else None
        judge = Judge(recall(load_packed, work, parts.problem), test, self.summary["parameters"]["conjunction"])
        return Describer(judge, self._graph.names, work.read_arrays(parts.details)["locus_of"])

    def _network(self, row: Row) -> "nx.Graph":
        nodes = self._graph.find(row["nodes"])
        graph = self._graph.subgraph(nodes).to_networkx()
        for key, values in self._describer.nodes(nodes).items():
            for name, value in zip(row["nodes"], values.tolist(), strict=True):
                graph.nodes[name][key] = value
        return graph

    def _exported_rows(self) -> Sequence[int]:
        """The best row of each locus, since the best rows overall are near copies of one another."""
        return sorted(np.unique(self._table["locus"].to_numpy(), return_index=True)[1].tolist())[:_EXPORTED_LOCI]

    def _page(self) -> "Page":
        from dgm.significant import page

        views = [self._view(locus["nodes"]) for locus in self._loci.slice(0, page.DRAWN_LOCI).to_pylist()]
        return page.significant_page(self.summary, self._loci, views, self._parts.quantiles)

    def _view(self, names: list[str]) -> LocusView:
        packed, lead = self._describer.judge.packed, self._graph.find(names)
        strongest = lead[np.argsort(self._describer.nodes(lead)["node_p_value"], kind="stable")][:PRESENCE_ROWS]
        shown = neighbourhood(self._graph, lead, strongest[0])
        whole = np.bitwise_or.reduce(packed.blocks.patterns[packed.block_of[lead]], axis=0)
        rows = self._describer.carriers(np.vstack([whole, packed.blocks.patterns[packed.block_of[strongest]]]))
        nodes = pa.table({"in_lead": np.isin(shown, lead), **self._describer.nodes(shown)})
        row_names, present = self._graph.names.take(strongest).to_pylist(), unpack(rows, len(packed.is_case))
        return LocusView(self._graph.subgraph(shown), nodes, row_names, present, packed.is_case)
