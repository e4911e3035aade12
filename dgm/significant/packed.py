"""The packed input of a search, as the run folder stores it and each worker loads it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.core.bits import pack
from dgm.core.checks import require_memory
from dgm.core.graph import Arrays, Graph
from dgm.runtime.store import Store
from dgm.significant.algorithms.blocks import Blocks, Speller, make_blocks
from dgm.significant.algorithms.scores import Design, make_design
from dgm.significant.algorithms.tarone import shuffled_cases
from dgm.significant.options import SignificantOptions


@dataclass(frozen=True)
class Packed:
    blocks: Blocks
    block_of: np.ndarray
    is_case: np.ndarray
    strata: np.ndarray
    is_fisher: bool
    #: Permuted case labels, words × permutations.
    shuffled: np.ndarray

    @classmethod
    def of(
        cls,
        graph: Graph,
        patterns: np.ndarray,
        lengths: np.ndarray,
        is_case: np.ndarray,
        strata: np.ndarray,
        options: SignificantOptions,
    ) -> "Packed":
        require_memory(2 * options.permutations * (len(is_case) + 64), "--permutations", "Ask for fewer.")
        if options.conjunction:
            patterns ^= pack(np.ones((1, len(is_case)), bool))
        shuffled = shuffled_cases(is_case, strata, options.permutations, options.seed)
        return cls(*make_blocks(graph, patterns, lengths), is_case, strata, options.test == "fisher", shuffled)

    @cached_property
    def design(self) -> Design:
        return make_design(self.is_case, self.strata, self.is_fisher)

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.blocks, self.block_of)

    def arrays(self) -> Arrays:
        others = "block_of", "is_case", "strata", "is_fisher", "shuffled"
        return {**self.blocks._asdict(), **{name: np.asarray(getattr(self, name)) for name in others}}


def load_packed(store: Store, name: str) -> Packed:
    arrays = dict(store.read_arrays(name))
    blocks = Blocks(*(arrays.pop(field) for field in Blocks._fields))
    return Packed(blocks, **{**arrays, "is_fisher": bool(arrays["is_fisher"])})
