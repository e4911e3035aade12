"""Significant subgraphs as arrays, and how tasks read them back from their parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from dgm.core.graph import Arrays
from dgm.runtime.mapped import slices
from dgm.runtime.store import Store
from dgm.significant.algorithms.loci import anchors_at
from dgm.significant.algorithms.mixed_test import MixedTest
from dgm.significant.algorithms.overlap import Overlaps
from dgm.significant.algorithms.scores import TOLERANCE, log_p_values, scores_of
from dgm.significant.algorithms.tree import paths_at
from dgm.significant.packed import Packed

#: Up to this many blocks, scoring all is cheaper than finding out which are needed.
_FEW_BLOCKS = 5000
#: A hit's place is the number of its part, shifted by this, and its row there.
PART_SHIFT = 32


@dataclass(frozen=True)
class Judge:
    """The test of a run, for any pattern of its search."""

    packed: Packed
    mixed: MixedTest | None
    conjunction: bool = False

    def scores(self, patterns: np.ndarray) -> np.ndarray:
        return self.mixed.scores(patterns) if self.mixed else scores_of(self.packed.labels.design, patterns)

    def log_p(self, scores: np.ndarray) -> np.ndarray:
        return log_p_values(scores, self.packed.labels.is_fisher)

    def raises(self, patterns: np.ndarray) -> np.ndarray:
        """Whether its carriers have more of the trait. The search runs on absences for a conjunction."""
        is_higher = self.mixed.raises(patterns) if self.mixed else self.packed.labels.case_excess(patterns) > 0
        return np.asarray(is_higher != self.conjunction)

    def block_scores(self, blocks: np.ndarray) -> np.ndarray:
        return self.by_block(self.scores, blocks)

    def by_block(self, measure: Callable[[np.ndarray], np.ndarray], blocks: np.ndarray) -> np.ndarray:
        """A measure of some blocks' patterns, of which only a few are held at once."""
        cuts = slices(len(blocks), self.packed.n_words) or [slice(0)]
        return np.concatenate([measure(self.packed.patterns.take(blocks[own])) for own in cuts])


@dataclass(frozen=True)
class Hits:
    """Significant subgraphs, each known by its place in the parts. A pattern is large, and found again when needed."""

    scores: np.ndarray
    sizes: np.ndarray
    levels: np.ndarray
    #: In the order of the search, which breaks ties.
    places: np.ndarray
    anchors: np.ndarray

    def __len__(self) -> int:
        return len(self.scores)

    @classmethod
    def joined(cls, groups: Sequence[Self]) -> Self:
        columns = [[getattr(group, field.name) for group in groups] for field in fields(cls)]
        return cls(*(np.concatenate(own) if own else np.zeros(0, np.int64) for own in columns))

    @classmethod
    def of(cls, arrays: Arrays, prefix: str = "") -> Self:
        return cls(*(arrays[prefix + field.name] for field in fields(cls)))

    def arrays(self, prefix: str = "") -> Arrays:
        return {prefix + name: column for name, column in vars(self).items()}

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def best_rows(self, count: int | None = None) -> np.ndarray:
        """Best first: by score, then the smaller subgraph, then the earlier."""
        count = len(self) if count is None else count
        cutoff = np.partition(self.scores, -count)[-count] if count < len(self) else -np.inf
        rows = np.flatnonzero(self.scores >= cutoff)
        return rows[np.lexsort((self.places[rows], self.sizes[rows], -self.scores[rows]))][:count]

    def best(self, count: int | None = None) -> Self:
        return self.take(self.best_rows(count))

    def near_best_rows(self, groups: np.ndarray) -> np.ndarray:
        """Those that can lead their group. A pattern and its complement tie, but for rounding."""
        highest = np.full(groups.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, groups, self.scores)
        return np.flatnonzero(self.scores >= highest[groups] * (1 - TOLERANCE))


@dataclass(frozen=True)
class TracedHits(Hits):
    """With the first block and the pattern of each, from which its nodes follow."""

    roots: np.ndarray
    patterns: np.ndarray

    @classmethod
    def stored(cls, arrays: Arrays, n_words: int) -> "TracedHits":
        """Hits of version 1 have no anchors: their loci go by their first blocks."""
        return cls.of({"anchors": arrays["roots"], **arrays}) if len(arrays["roots"]) else cls.none(n_words)

    @classmethod
    def none(cls, n_words: int) -> "TracedHits":
        return replace(cls.joined([]), scores=np.zeros(0), patterns=np.zeros((0, n_words), np.uint64))


@dataclass(frozen=True)
class Leads(Hits):
    """Hits that may be the best of their anchor."""

    raises: np.ndarray
    #: How the anchor does alone.
    anchor_scores: np.ndarray
    anchor_raises: np.ndarray

    def lead_rows(self, groups: np.ndarray) -> np.ndarray:
        """The best row of each group, best first. On a tie, one that raises the trait wins, then the smaller."""
        rows = self.near_best_rows(groups)
        rows = rows[np.lexsort((self.places[rows], self.sizes[rows], ~self.raises[rows]))]
        rows = rows[np.unique(groups[rows], return_index=True)[1]]
        return np.asarray(rows[self.take(rows).best_rows()])


@dataclass(frozen=True)
class HitTrie:
    """One part of hits: the paths to them, in the order of the search."""

    place: int
    depths: np.ndarray
    added: np.ndarray
    scores: np.ndarray

    @classmethod
    def read(cls, store: Store, part: str, place: int) -> "HitTrie":
        columns = store.read_columns(part)
        return cls(place, columns["depth"], columns["block"], columns["score"])

    def traced(self, packed: Packed, hits: Hits) -> TracedHits:
        """For hits of this part, in its order."""
        paths = paths_at(packed.blocks, self.depths, self.added, hits.places - (self.place << PART_SHIFT))
        return TracedHits(hits.scores, hits.sizes, hits.levels, hits.places, hits.anchors, *paths)


@dataclass
class HitReader:
    """Finds the hits of a trie, and scores single blocks as their anchors need it."""

    judge: Judge
    #: The least significant score.
    score: float
    has_anchors: bool = True

    @cached_property
    def block_scores(self) -> np.ndarray:
        """NaN until a block is needed. With equal scores, each hit's anchor is its first block."""
        n_blocks = self.judge.packed.n_blocks
        if self.has_anchors and n_blocks <= _FEW_BLOCKS:
            return self.judge.block_scores(np.arange(n_blocks))
        return np.full(n_blocks, np.nan if self.has_anchors else 0.0)

    def read(
        self, trie: HitTrie, is_alone: bool, share: tuple[int, int] = (0, 1), overlaps: Overlaps | None = None
    ) -> Hits:
        """The significant subgraphs of the i-th of n equal shares of a trie. They are also added to `overlaps`."""
        blocks = self.judge.packed.blocks
        depths = trie.depths
        added = trie.added
        rows = np.array_split(np.flatnonzero(trie.scores >= self.score), share[1])[share[0]]
        if is_alone:
            anchors = added[rows].astype(np.int64)
            sizes = blocks.sizes[added[rows]].astype(np.int64)
            self._score(anchors[np.isnan(self.block_scores[anchors])])
        else:
            anchors, sizes, unscored = anchors_at(blocks, depths, added, rows, self.block_scores)
            if len(unscored):
                self._score(unscored)
                anchors = anchors_at(blocks, depths, added, rows, self.block_scores)[0]
            if overlaps:
                overlaps.add_subgraphs(blocks, depths, added, rows)
        levels = depths[rows].astype(np.int64) - is_alone
        return Hits(trie.scores[rows], sizes, levels, (trie.place << PART_SHIFT) + rows, anchors)

    def leads(self, trie: HitTrie, hits: Hits) -> Leads:
        judge = self.judge
        hits = hits.take(hits.near_best_rows(hits.anchors))
        cuts = slices(len(hits), judge.packed.n_words) or [slice(0)]
        raises = np.concatenate([judge.raises(trie.traced(judge.packed, hits.take(own)).patterns) for own in cuts])
        alone = {
            "anchor_scores": self.block_scores[hits.anchors],
            "anchor_raises": judge.by_block(judge.raises, hits.anchors),
        }
        return Leads.of({**hits.arrays(), "raises": raises, **alone})

    def _score(self, blocks: np.ndarray) -> None:
        self.block_scores[blocks] = self.judge.block_scores(blocks)
