"""Significant subgraphs as arrays, and how they are read back from their parts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgm.core.graph import Arrays
from dgm.runtime.store import Store
from dgm.significant.algorithms.loci import anchors_at
from dgm.significant.algorithms.mixed_test import MixedTest
from dgm.significant.algorithms.overlap import Overlaps
from dgm.significant.algorithms.scores import TOLERANCE, case_excess, log_p_values, scores_of
from dgm.significant.algorithms.tree import paths_at
from dgm.significant.packed import Packed

#: Up to this many blocks, scoring all is cheaper than finding out which are needed.
_FEW_BLOCKS = 5000


@dataclass(frozen=True)
class Judge:
    """The test of a run, for any pattern of its search."""

    packed: Packed
    mixed: MixedTest | None
    conjunction: bool = False

    def scores(self, patterns: np.ndarray) -> np.ndarray:
        return self.mixed.scores(patterns) if self.mixed else scores_of(self.packed.design, patterns)

    def block_scores(self, blocks: np.ndarray) -> np.ndarray:
        return self.scores(self.packed.blocks.patterns[blocks])

    def log_p(self, scores: np.ndarray) -> np.ndarray:
        return log_p_values(scores, self.packed.is_fisher)

    def raises(self, patterns: np.ndarray) -> np.ndarray:
        """Whether its carriers have more of the trait. The search runs on absences for a conjunction."""
        packed = self.packed
        is_higher = (
            self.mixed.raises(patterns) if self.mixed else case_excess(patterns, packed.is_case, packed.strata) > 0
        )
        return np.asarray(is_higher != self.conjunction)


class Hits(NamedTuple):
    """Significant subgraphs, each known by its first block and its pattern."""

    scores: np.ndarray
    sizes: np.ndarray
    levels: np.ndarray
    #: The place in the order of the search, which breaks ties.
    places: np.ndarray
    anchors: np.ndarray
    roots: np.ndarray
    patterns: np.ndarray

    @classmethod
    def joined(cls, packed: Packed, groups: Iterable["Hits"]) -> "Hits":
        nothing = np.zeros(0, np.int64)
        empty = cls(np.zeros(0), nothing, nothing, nothing, nothing, nothing, packed.blocks.patterns[:0])
        return cls(*map(np.concatenate, zip(empty, *groups, strict=True)))

    @classmethod
    def of(cls, arrays: Arrays, prefix: str = "") -> "Hits":
        """Hits of version 1 have no anchors: their loci go by their first blocks."""
        return cls(*(arrays.get(prefix + name, arrays[f"{prefix}roots"]) for name in cls._fields))

    def arrays(self, prefix: str = "") -> Arrays:
        return {prefix + name: column for name, column in self._asdict().items()}

    def take(self, rows: np.ndarray | slice) -> "Hits":
        return Hits(*(column[rows] for column in self))

    def best(self, count: int | None = None) -> "Hits":
        return self.take(_best_rows(self.scores, self.sizes, self.places, count or len(self.scores)))

    def lead_rows(self, groups: np.ndarray, judge: Judge) -> np.ndarray:
        """The best row of each group, best first. On a tie, one that raises the trait wins, then the smaller."""
        rows = _near_best_rows(self.scores, groups)
        rows = rows[np.lexsort((self.places[rows], self.sizes[rows], ~judge.raises(self.patterns[rows])))]
        rows = rows[np.unique(groups[rows], return_index=True)[1]]
        return np.asarray(rows[_best_rows(self.scores[rows], self.sizes[rows], self.places[rows], len(rows))])


def _best_rows(scores: np.ndarray, sizes: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Best first: by score, then the smaller subgraph, then the earlier."""
    cutoff = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    rows = np.flatnonzero(scores >= cutoff)
    return rows[np.lexsort((places[rows], sizes[rows], -scores[rows]))][:count]


def _near_best_rows(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A pattern and its complement tie, but for rounding."""
    highest = np.full(groups.max(initial=0) + 1, -np.inf)
    np.maximum.at(highest, groups, scores)
    return np.flatnonzero(scores >= highest[groups] * (1 - TOLERANCE))


class HitReader:
    """Reads parts of hits, and scores single blocks as their anchors need it."""

    def __init__(self, store: Store, judge: Judge, score: float, *, has_anchors: bool = True) -> None:
        self._store, self._judge, self._score = store, judge, score
        n_blocks = len(judge.packed.blocks.sizes)
        # With equal scores, each hit's anchor is its first block.
        self._block_scores = np.full(n_blocks, np.nan if has_anchors else 0.0)
        if has_anchors and n_blocks <= _FEW_BLOCKS:
            self._block_scores = judge.block_scores(np.arange(n_blocks))

    def read(
        self, part: str, place: int, is_alone: bool, top: int | None = None, overlaps: Overlaps | None = None
    ) -> tuple[Hits, np.ndarray]:
        """The significant subgraphs of one part, and the anchor of each. They are also added to `overlaps`.

        With `top`, only those that can be among the best or can lead a locus are returned in full.
        """
        columns, blocks = self._store.read_columns(part), self._judge.packed.blocks
        depths, added, rows = columns["depth"], columns["block"], np.flatnonzero(columns["score"] >= self._score)
        scores, levels = columns["score"][rows], depths[rows].astype(np.int64) - is_alone
        if is_alone:
            anchors, sizes = added[rows].astype(np.int64), blocks.sizes[added[rows]].astype(np.int64)
        else:
            anchors, sizes, unscored = anchors_at(blocks, depths, added, rows, self._block_scores)
            if len(unscored):
                self._block_scores[unscored] = self._judge.block_scores(unscored)
                anchors = anchors_at(blocks, depths, added, rows, self._block_scores)[0]
            if overlaps:
                overlaps.add_subgraphs(blocks, depths, added, rows)
        kept = np.arange(len(rows))
        if top is not None:
            kept = np.union1d(_best_rows(scores, sizes, rows, top), _near_best_rows(scores, anchors))
        places, paths = (place << 32) + rows[kept], paths_at(blocks, depths, added, rows[kept])
        return Hits(scores[kept], sizes[kept], levels[kept], places, anchors[kept], *paths), anchors
