"""The packed input of a search, as the run folder stores it and each worker loads it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dgm.runtime.store import Store
from dgm.significant.algorithms.blocks import Blocks, Speller
from dgm.significant.algorithms.scores import Design, make_design


@dataclass(frozen=True)
class Problem:
    blocks: Blocks
    block_of: np.ndarray
    is_case: np.ndarray
    strata: np.ndarray
    is_fisher: bool
    #: Permuted case labels, words × permutations.
    shuffled: np.ndarray

    @cached_property
    def design(self) -> Design:
        return make_design(self.is_case, self.strata, self.is_fisher)

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.blocks, self.block_of)

    def save(self, store: Store) -> str:
        others = {
            name: np.asarray(getattr(self, name)) for name in ("block_of", "is_case", "strata", "is_fisher", "shuffled")
        }
        return store.write_arrays("problem", {**self.blocks._asdict(), **others})


def load_problem(store: Store, name: str) -> Problem:
    arrays: dict[str, Any] = store.read_arrays(name)
    blocks = Blocks(*(arrays.pop(field) for field in Blocks._fields))
    return Problem(blocks, **{**arrays, "is_fisher": bool(arrays["is_fisher"])})
