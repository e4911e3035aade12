"""Who is a case, in which stratum, and under which permutations."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from dgm.association.contingency.scores import Design, make_design
from dgm.association.contingency.tarone import shuffled_cases
from dgm.association.options import Test
from dgm.core.checks import require_memory
from dgm.core.graph import Arrays


@dataclass(frozen=True)
class CaseLabels:
    """What a test of cases against controls knows of the samples."""

    #: (samples,) Booleans, and the strata as numbers from 0.
    is_case: np.ndarray
    strata: np.ndarray
    is_fisher: bool
    #: (words, permutations) Permuted case labels, packed.
    shuffled: np.ndarray
    is_exact: bool

    @classmethod
    def of(cls, is_case: np.ndarray, strata: np.ndarray, test: Test, permutations: int, seed: int) -> "CaseLabels":
        """Labels with their permutations.

        Args:
            is_case: (samples,) Booleans.
            strata: (samples,) Numbers from 0.
            test: The test that will use them.
            permutations: How many times the labels are permuted within the strata.
            seed: Of the permutations.
        """
        require_memory(2 * permutations * (len(is_case) + 64), "--permutations", "Ask for fewer.")
        shuffled = shuffled_cases(is_case, strata, permutations, seed)
        return cls(is_case, strata, test == "fisher", shuffled, test == "exact-cmh")

    @classmethod
    def blank(cls, n_samples: int) -> "CaseLabels":
        """What is stored for `n_samples` samples that have no labels."""
        return cls.of(np.zeros(n_samples, bool), np.zeros(n_samples, np.int64), "mixed", 0, 0)

    @classmethod
    def stored(cls, arrays: Arrays) -> "CaseLabels | None":
        """The labels among stored `arrays`, or None for blank ones."""
        if not arrays["is_case"].any():
            return None
        is_exact = bool(arrays.get("is_exact"))  # Version 1 had no exact test.
        return cls(arrays["is_case"], arrays["strata"], bool(arrays["is_fisher"]), arrays["shuffled"], is_exact)

    def arrays(self) -> Arrays:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    @cached_property
    def design(self) -> Design:
        return make_design(self.is_case, self.strata, self.is_fisher, self.is_exact)

    def case_excess(self, patterns: np.ndarray) -> np.ndarray:
        """For each row of `patterns` (n, words), how many more cases carry it than its strata make one expect."""
        design = self.design
        case_rates = np.repeat(design.case_totals / design.totals, np.diff(design.starts))
        expected = (np.bitwise_count(patterns[:, design.words] & design.masks) * case_rates).sum(axis=1)
        observed = np.bitwise_count(patterns & design.cases).sum(axis=1, dtype=np.int64)
        return np.asarray(observed - expected)
