"""Every significant subgraph of a stored result, with its nodes, a few at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.association.genotypes.packed import load_packed
from dgm.association.hits.reading import HitReader, HitTrie
from dgm.association.hits.records import Subgraphs, TracedHits
from dgm.association.inflation import Quantiles
from dgm.association.mixed.fitting import load_test
from dgm.association.scoring import AssociationTest
from dgm.runtime.mapped import rows_in_part
from dgm.runtime.result import GraphParts
from dgm.runtime.store import Store, recall
from dgm.significant.tables import HitTables

_NODES_PER_BATCH = 200_000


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
    #: The nodes of all significant subgraphs in each of `hits`. Version 1 lacks them.
    n_nodes: list[int] | None = None


class HitShare(NamedTuple):
    """One of some equal shares of a part's subgraphs."""

    place: int
    number: int = 0
    of: int = 1


@dataclass(frozen=True)
class HitListing:
    """Lists the subgraphs of a result folder. It loads the study on first use, and its pickle leaves the study out."""

    work: Store
    parts: SignificantParts
    conjunction: bool
    #: A result whose temporary folder must last as long as this does.
    owner: object = None

    def __reduce__(self) -> tuple[type["HitListing"], tuple[Store, SignificantParts, bool]]:
        return HitListing, (self.work, self.parts, self.conjunction)

    @cached_property
    def hit_tables(self) -> HitTables:
        parts = self.parts
        work = self.work
        mixed = recall(load_test, work, parts.model) if parts.model else None
        test = AssociationTest(recall(load_packed, work, parts.problem), mixed, self.conjunction)
        names = recall(Store.read_graph, work, parts.graph).names
        return HitTables(test, names, work.read_arrays(parts.details)["locus_of"])

    @cached_property
    def _reader(self) -> HitReader:
        return HitReader(self.hit_tables.test, self.parts.score, self.parts.has_anchors)

    def shares(self, nodes_in_each: float = math.inf, all_nodes: int = 0) -> list[HitShare]:
        """`all_nodes` is an estimate, for where the nodes of each part are not known."""
        parts = self.parts
        sizes = [all_nodes] if parts.maximal else parts.n_nodes or [all_nodes // len(parts.hits) for _ in parts.hits]
        counts = [max(1, math.ceil(size / nodes_in_each)) for size in sizes]
        return [HitShare(place, number, count) for place, count in enumerate(counts) for number in range(count)]

    def table(self, share: HitShare) -> pa.Table:
        return pa.concat_tables(self.tables(share))

    def tables(self, share: HitShare) -> Iterator[pa.Table]:
        parts = self.parts
        packed = self.hit_tables.test.packed
        if parts.maximal:
            kept = TracedHits.stored(self.work.read_arrays(parts.maximal), packed.n_words)
            kept = kept.take(np.array_split(np.arange(len(kept)), share.of)[share.number])
            batches = (kept.take(rows) for rows in self._batches(kept.sizes))
        else:
            trie = HitTrie.read(self.work, parts.hits[share.place], share.place)
            hits = self._reader.read(trie, share.place < parts.n_alone, share.number, share.of)
            batches = (trie.traced(packed, hits.take(rows)) for rows in self._batches(hits.sizes))
        return (self.hit_tables.subgraphs(Subgraphs.of(packed, batch)) for batch in batches)

    def _batches(self, sizes: np.ndarray) -> list[np.ndarray]:
        rows = np.arange(len(sizes))
        by_nodes = np.cumsum(sizes) // _NODES_PER_BATCH
        by_patterns = rows // rows_in_part(self.hit_tables.test.packed.n_words)
        return np.split(rows, np.flatnonzero(np.diff(by_nodes) | np.diff(by_patterns)) + 1)
