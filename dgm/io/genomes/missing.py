"""Missing calls, which count as the user says and are never guessed."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from dgm.core import checks
from dgm.core.errors import counted
from dgm.core.notes import Notes
from dgm.core.types import MissingCalls

MISSING_ADVICE = "Say what missing calls count as with --missing absent, present or common."


@dataclass
class MissingCallFiller:
    """Fills the missing calls of one file, and counts them and its copy numbers."""

    rule: MissingCalls | None
    count: int = 0
    n_copy_numbers: int = 0

    def __post_init__(self) -> None:
        if self.rule is not None:
            checks.choice("missing", self.rule, get_args(MissingCalls))

    def filled(self, present: np.ndarray, missing: np.ndarray, n_samples: int) -> np.ndarray:
        """Both are packed rows. Under "common", a tie counts as absent."""
        n_present, n_missing = (np.bitwise_count(rows).sum(axis=1, dtype=np.int64) for rows in (present, missing))
        self.count += int(n_missing.sum())
        is_common = 2 * n_present > n_samples - n_missing
        counts_as_present = is_common if self.rule == "common" else np.full(len(present), self.rule == "present")
        return np.where(counts_as_present[:, None], present | missing, present)

    def include(self, other: "MissingCallFiller") -> None:
        self.count += other.count
        self.n_copy_numbers += other.n_copy_numbers

    def report(self, label: str, notes: Notes) -> None:
        if self.n_copy_numbers:
            notes.warn(f"{label}: took {counted(self.n_copy_numbers, 'copy number')} above 1 for presence.")
        meaning = "what most samples have" if self.rule == "common" else self.rule
        notes.drop("missing_calls", self.count, f"{label}: took {counted(self.count, 'missing call')} for {meaning}.")
