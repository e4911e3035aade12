"""The packed input of a search, as the run folder stores it and each process loads it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.core.checks import require_memory
from dgm.core.graph import Arrays, text_array
from dgm.runtime.mapped import StoredRows
from dgm.runtime.store import Store
from dgm.significant.algorithms.blocks import Blocks, Speller, first_of_each, pattern_keys
from dgm.significant.algorithms.scores import Design, make_design
from dgm.significant.algorithms.tarone import shuffled_cases
from dgm.significant.options import SignificantOptions

_COMMON = 0.05


@dataclass(frozen=True)
class Labels:
    """What the test knows of the samples."""

    is_case: np.ndarray
    strata: np.ndarray
    is_fisher: bool
    #: Permuted case labels, words × permutations.
    shuffled: np.ndarray
    is_exact: bool

    @classmethod
    def of(cls, is_case: np.ndarray, strata: np.ndarray, options: SignificantOptions) -> "Labels":
        require_memory(2 * options.permutations * (len(is_case) + 64), "--permutations", "Ask for fewer.")
        shuffled = shuffled_cases(is_case, strata, options.permutations, options.seed)
        return cls(is_case, strata, options.test == "fisher", shuffled, options.test == "exact-cmh")

    @classmethod
    def without_trait(cls, n_samples: int) -> "Labels":
        """For walks whose traits are all in the screen."""
        return cls.of(np.zeros(n_samples, bool), np.zeros(n_samples, np.int64), SignificantOptions(test="mixed"))

    @cached_property
    def design(self) -> Design:
        return make_design(self.is_case, self.strata, self.is_fisher, self.is_exact)

    def case_excess(self, patterns: np.ndarray) -> np.ndarray:
        """How many more cases carry each pattern than its strata would make one expect."""
        design = self.design
        rates = np.repeat(design.case_totals / design.totals, np.diff(design.starts))
        expected = (np.bitwise_count(patterns[:, design.words] & design.masks) * rates).sum(axis=1)
        return np.asarray(np.bitwise_count(patterns & design.cases).sum(axis=1, dtype=np.int64) - expected)

    def arrays(self) -> Arrays:
        return {name: np.asarray(getattr(self, name)) for name in self.__dataclass_fields__}


@dataclass(frozen=True)
class Packed:
    #: The blocks without their patterns, which is all that the driver needs of most.
    outline: Blocks
    patterns: StoredRows
    block_of: np.ndarray
    #: The first block with each pattern.
    distinct: np.ndarray
    labels: Labels

    @property
    def blocks(self) -> Blocks:
        """For tasks: this brings all patterns to the process."""
        return self.outline._replace(patterns=self.patterns.whole())

    @property
    def n_blocks(self) -> int:
        return self.patterns.shape[0]

    @property
    def n_words(self) -> int:
        return self.patterns.shape[1]

    @property
    def n_samples(self) -> int:
        return len(self.labels.is_case)

    @cached_property
    def common(self) -> np.ndarray:
        """The distinct blocks whose rarer state at least 5% of the samples have."""
        carriers = self.outline.carriers[self.distinct]
        rarer = np.minimum(carriers, self.n_samples - carriers)
        return np.asarray(self.distinct[rarer >= max(1, _COMMON * self.n_samples)])

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.block_of, self.n_blocks)

    def of_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """The patterns of a few nodes."""
        return self.patterns.take(self.block_of[nodes])

    def arrays(self) -> Arrays:
        stored = {"pattern_parts": text_array(self.patterns.parts), "part_rows": np.array(self.patterns.part_rows)}
        own = {"block_of": self.block_of, "distinct": self.distinct}
        return {**self.outline._asdict(), **own, **stored, **self.labels.arrays()}


def load_packed(store: Store, name: str) -> Packed:
    arrays = store.read_arrays(name)
    blocks = Blocks(*(arrays[field] for field in Blocks._fields))
    is_fisher = bool(arrays["is_fisher"])
    is_exact = bool(arrays.get("is_exact"))
    labels = Labels(arrays["is_case"], arrays["strata"], is_fisher, arrays["shuffled"], is_exact)
    if "pattern_parts" in arrays:
        shape = len(blocks.sizes), blocks.patterns.shape[1]
        patterns = StoredRows(store, arrays["pattern_parts"].to_pylist(), int(arrays["part_rows"]), shape)
        return Packed(blocks, patterns, arrays["block_of"], arrays["distinct"], labels)
    # Version 1 has the patterns in this same part.
    outline = blocks._replace(patterns=blocks.patterns[:0])
    distinct = first_of_each(pattern_keys(blocks.patterns).hashes)
    return Packed(outline, StoredRows.held(store, blocks.patterns), arrays["block_of"], distinct, labels)
