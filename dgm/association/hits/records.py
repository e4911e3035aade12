"""Significant subgraphs as columns of arrays, with more and more known of each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from dgm.association.contingency.scores import TOLERANCE
from dgm.association.genotypes.packed import PackedStudy
from dgm.core.graph import Arrays, ranges

#: A hit's place is the number of its part, shifted by this, and its row there.
PART_SHIFT = 32


@dataclass(frozen=True)
class Hits:
    """Each is known by its place in the parts. A pattern is large, and found again when needed. All are (hits,)."""

    scores: np.ndarray
    #: In nodes.
    sizes: np.ndarray
    levels: np.ndarray
    #: In the order of the search, which breaks ties.
    places: np.ndarray
    #: The block of each that scores best alone.
    anchors: np.ndarray

    def __len__(self) -> int:
        return len(self.scores)

    @classmethod
    def joined(cls, groups: Sequence[Self]) -> Self:
        """The rows of all `groups`, in their order."""
        columns = [[getattr(group, field.name) for group in groups] for field in fields(cls)]
        return cls(*(np.concatenate(pieces) if pieces else np.zeros(0, np.int64) for pieces in columns))

    @classmethod
    def of(cls, arrays: Arrays, prefix: str = "") -> Self:
        """From those of the `arrays` whose names start with `prefix`."""
        return cls(*(arrays[prefix + field.name] for field in fields(cls)))

    def arrays(self, prefix: str = "") -> Arrays:
        """The columns, with `prefix` before their names."""
        return {prefix + name: column for name, column in vars(self).items()}

    def take(self, rows: np.ndarray | slice) -> Self:
        """Only these `rows`."""
        return type(self)(*(column[rows] for column in vars(self).values()))

    def best_rows(self, count: int | None = None) -> np.ndarray:
        """The rows of the `count` best, or of all: by score, then the smaller subgraph, then the earlier."""
        count = len(self) if count is None else count
        cutoff = np.partition(self.scores, -count)[-count] if count < len(self) else -np.inf
        rows = np.flatnonzero(self.scores >= cutoff)
        return rows[np.lexsort((self.places[rows], self.sizes[rows], -self.scores[rows]))][:count]

    def best(self, count: int | None = None) -> Self:
        """The `count` best, or all, best first."""
        return self.take(self.best_rows(count))

    def near_best_rows(self, groups: np.ndarray) -> np.ndarray:
        """The rows that can lead their `groups` (hits,). A pattern and its complement tie, but for rounding."""
        highest = np.full(groups.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, groups, self.scores)
        return np.flatnonzero(self.scores >= highest[groups] * (1 - TOLERANCE))


@dataclass(frozen=True)
class Leads(Hits):
    """Hits that may be the best of their anchor."""

    #: Whether the carriers have more of the trait.
    raises: np.ndarray
    #: How the anchor does alone.
    anchor_scores: np.ndarray
    anchor_raises: np.ndarray

    def lead_rows(self, groups: np.ndarray) -> np.ndarray:
        """The best row of each of the `groups` (hits,), best first.

        On a tie, one that raises the trait wins, then the smaller.
        """
        rows = self.near_best_rows(groups)
        rows = rows[np.lexsort((self.places[rows], self.sizes[rows], ~self.raises[rows]))]
        rows = rows[np.unique(groups[rows], return_index=True)[1]]
        return np.asarray(rows[self.take(rows).best_rows()])


@dataclass(frozen=True)
class TracedHits(Hits):
    """With the first block and the pattern of each, from which its nodes follow."""

    roots: np.ndarray
    #: (hits, words)
    patterns: np.ndarray

    @classmethod
    def stored(cls, arrays: Arrays, n_words: int) -> "TracedHits":
        """From the `arrays` of any version, whose patterns have `n_words` words."""
        if not len(arrays["roots"]):
            return cls.none(n_words)
        # Hits of version 1 have no anchors: their loci go by their first blocks.
        return cls.of({"anchors": arrays["roots"], **arrays})

    @classmethod
    def none(cls, n_words: int) -> "TracedHits":
        """No rows, and patterns of `n_words` words."""
        return replace(cls.joined([]), scores=np.zeros(0), patterns=np.zeros((0, n_words), np.uint64))


@dataclass(frozen=True)
class Subgraphs:
    """Hits with their nodes."""

    hits: TracedHits
    #: Each one's nodes, ascending, end to end.
    nodes: np.ndarray

    @classmethod
    def of(cls, packed: PackedStudy, hits: TracedHits) -> "Subgraphs":
        """Find the nodes of `hits`. This needs all patterns of the `packed` study, so it is for tasks."""
        return cls(hits, packed.block_nodes.of_subgraphs(packed.blocks, hits.roots, hits.patterns, hits.sizes))

    def take(self, rows: np.ndarray) -> "Subgraphs":
        """Only these `rows`."""
        ends = np.cumsum(self.hits.sizes)[rows]
        return Subgraphs(self.hits.take(rows), self.nodes[ranges(ends - self.hits.sizes[rows], ends)])
