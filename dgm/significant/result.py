"""The result of `significant_subgraphs`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from dgm.core.native.bits import unpack
from dgm.core.network import Network
from dgm.core.types import Row
from dgm.report.neighbourhood import neighbourhood
from dgm.runtime.mapped import slices
from dgm.runtime.result import Result, lazy_frame, to_frame, to_rows
from dgm.significant.listing import HitListing, SignificantParts
from dgm.significant.summary import SignificantSummary
from dgm.significant.tables import HitTables

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

    from dgm.report.page import Page
    from dgm.significant.page import LocusView

_EXPORTED_LOCI = 20
_PRESENCE_ROWS = 60
_NODES_PER_PARTITION = 1_000_000


class SignificantResult(Result):
    """`to_pandas()` has the best `top` subgraphs. Iterating gives all of them, and `loci()` groups them."""

    summary: SignificantSummary

    def __len__(self) -> int:
        """The number of significant subgraphs; with `maximal`, of maximal ones."""
        return int(self.summary.get("n_maximal", self.summary["n_significant"]))

    def __iter__(self) -> Iterator[Row]:
        """Every subgraph as a dict with the keys of `to_pandas()`, listed lazily. The order is not by p-value."""
        for share in self._listing.shares():
            for table in self._listing.tables(share):
                yield from to_rows(table)

    def to_dask(self) -> "dd.DataFrame":
        """What iterating gives, in its order, as a lazy Dask dataframe with the columns of `to_pandas()`.

        The tasks that compute it read the subgraphs from the result's folder, which their workers must reach.
        """
        listing = replace(self._listing, owner=self)
        sizes = self._table["size"].to_numpy()
        shares = listing.shares(_NODES_PER_PARTITION, int(len(self) * sizes.sum() / max(1, len(sizes))))
        return lazy_frame(listing.table, shares, self._table.schema)

    def loci(self) -> "pd.DataFrame":
        """One row a locus, best first: its lead subgraph, and the best single node beside it."""
        return to_frame(self._loci)

    @cached_property
    def _listing(self) -> HitListing:
        return HitListing(self._work, self._read_parts(SignificantParts), self.summary["parameters"]["conjunction"])

    @cached_property
    def _loci(self) -> pa.Table:
        return self._read_parquet("loci.parquet")

    @property
    def _tables(self) -> HitTables:
        return self._listing.hit_tables

    def _network(self, row: Row) -> Network:
        nodes = self._graph.find(row["nodes"])
        graph = self._graph.subgraph(nodes).to_network()
        for key, values in self._tables.nodes(nodes).items():
            for name, value in zip(row["nodes"], values.tolist(), strict=True):
                graph.nodes[name][key] = value
        return graph

    def _exported_rows(self) -> Sequence[int]:
        """The best row of each locus, since the best rows overall are near copies of one another."""
        return sorted(np.unique(self._table["locus"].to_numpy(), return_index=True)[1].tolist())[:_EXPORTED_LOCI]

    def _page(self) -> "Page":
        from dgm.significant import page

        views = [self._view(locus["nodes"]) for locus in self._loci.slice(0, page.DRAWN_LOCI).to_pylist()]
        return page.significant_page(self.summary, self._loci, views, self._listing.parts.quantiles)

    def _view(self, names: list[str]) -> "LocusView":
        from dgm.significant.page import LocusView

        packed = self._tables.test.packed
        lead = self._graph.find(names)
        strongest = lead[np.argsort(self._tables.nodes(lead)["node_p_value"], kind="stable")][:_PRESENCE_ROWS]
        shown = neighbourhood(self._graph, lead, strongest[0])
        pieces = (packed.of_nodes(lead[batch]) for batch in slices(len(lead), packed.n_words))
        whole = np.bitwise_or.reduce([np.bitwise_or.reduce(piece) for piece in pieces])
        rows = self._tables.carriers(np.vstack([whole, packed.of_nodes(strongest)]))
        nodes = pa.table({"in_lead": np.isin(shown, lead), **self._tables.nodes(shown)})
        row_names = self._graph.names.take(strongest).to_pylist()
        present = unpack(rows, packed.n_samples)
        return LocusView(self._graph.subgraph(shown), nodes, row_names, present, packed.cases.is_case)
