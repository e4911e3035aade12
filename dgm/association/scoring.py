"""One face for all the tests, for code that scores patterns outside the walk."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dgm.association.contingency.scores import log_p_values, scores_of
from dgm.association.genotypes.packed import PackedStudy
from dgm.association.mixed.interface import ScoreTest
from dgm.runtime.mapped import slices


@dataclass(frozen=True)
class AssociationTest:
    """The test of a run: the mixed test if there is one, or else that of the study's labels."""

    packed: PackedStudy
    mixed: ScoreTest | None
    conjunction: bool = False

    def scores(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) The scores of `patterns` (n, words), which grow with significance."""
        return self.mixed.scores(patterns) if self.mixed else scores_of(self.packed.cases.design, patterns)

    def log_p(self, scores: np.ndarray) -> np.ndarray:
        """ln p for `scores` of any shape."""
        return log_p_values(scores, not self.mixed and self.packed.cases.is_fisher)

    def log10_p(self, scores: np.ndarray) -> np.ndarray:
        """log₁₀ p for `scores` of any shape."""
        return np.asarray(self.log_p(scores) / math.log(10))

    def raises(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) Whether the carriers of each of the `patterns` (n, words) have more of the trait."""
        is_higher = self.mixed.raises(patterns) if self.mixed else self.packed.cases.case_excess(patterns) > 0
        # The search runs on absences for a conjunction.
        return np.asarray(is_higher != self.conjunction)

    def block_scores(self, blocks: np.ndarray) -> np.ndarray:
        """The score of each of the `blocks` alone."""
        return self.by_block(self.scores, blocks)

    def by_block(self, measure: Callable[[np.ndarray], np.ndarray], blocks: np.ndarray) -> np.ndarray:
        """A `measure` of the patterns of some `blocks`, of which only a few are held at once."""
        batches = slices(len(blocks), self.packed.n_words) or [slice(0)]
        return np.concatenate([measure(self.packed.patterns.take(blocks[batch])) for batch in batches])
