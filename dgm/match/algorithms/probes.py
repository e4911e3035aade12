"""Hits from the fragment index: probes grouped by group sequence, with merged ranges of the distance sum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dgm.core.graph import ranges
from dgm.match.algorithms.fragments import Fragments

_CANDIDATES_AT_ONCE = 1_000_000


@dataclass
class Probes:
    """The query's fragments in every order, sorted by group sequence."""

    rows: Fragments
    max_pair_distance: int

    def __post_init__(self) -> None:
        self.keys, starts = np.unique(self.rows.group_seq, return_index=True)
        self._bounds = np.append(starts, len(self.rows.group_seq))
        sums = self.rows.sum_dist
        reach = self.rows.dist_seq.shape[1] * self.max_pair_distance
        self._lowest = np.minimum.reduceat(sums, starts) - reach if len(starts) else sums
        self._highest = np.maximum.reduceat(sums, starts) + reach if len(starts) else sums

    def row_groups(self, metadata: pq.FileMetaData) -> list[int]:
        """The row groups whose statistics overlap some probe's range."""
        needed = []
        for number in range(metadata.num_row_groups):
            keys, sums = (metadata.row_group(number).column(column).statistics for column in (0, 1))
            in_range = slice(np.searchsorted(self.keys, keys.min), np.searchsorted(self.keys, keys.max, side="right"))
            if ((self._lowest[in_range] <= sums.max) & (self._highest[in_range] >= sums.min)).any():
                needed.append(number)
        return needed

    def hits(self, table: pa.Table) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """(graphs, query nodes, graph nodes) of the hits among some index rows. A hit may come more than once."""
        keys = table["group_seq"].to_numpy()
        sums = table["sum_dist"].to_numpy()
        slots = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        fetched = np.flatnonzero(
            (self.keys[slots] == keys) & (self._lowest[slots] <= sums) & (sums <= self._highest[slots])
        )
        starts = self._bounds[slots[fetched]]
        stops = self._bounds[slots[fetched] + 1]
        batches = np.cumsum(stops - starts) // _CANDIDATES_AT_ONCE
        for batch in np.split(np.arange(len(fetched)), np.flatnonzero(np.diff(batches)) + 1):
            rows = np.repeat(fetched[batch], (stops - starts)[batch])
            probes = ranges(starts[batch], stops[batch])
            for position, ours in enumerate(self.rows.dist_seq.T):
                fits = (
                    np.abs(table[f"dist_{position}"].to_numpy()[rows].astype(np.int32) - ours[probes])
                    <= self.max_pair_distance
                )
                rows = rows[fits]
                probes = probes[fits]
            nodes = np.column_stack(
                [table[f"node_{position}"].to_numpy()[rows] for position in range(self.rows.node_seq.shape[1])]
            )
            yield table["graph"].to_numpy()[rows], self.rows.node_seq[probes], nodes
