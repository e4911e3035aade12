"""The packed input of a search, as the run folder stores it and each worker loads it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.core.bits import pack
from dgm.core.checks import require_memory
from dgm.core.graph import Arrays, Graph
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms.blocks import Blocks, Speller, make_blocks
from dgm.significant.algorithms.kinship import distinct_patterns
from dgm.significant.algorithms.scores import Design, make_design
from dgm.significant.algorithms.tarone import shuffled_cases
from dgm.significant.options import SignificantOptions

_COMMON = 0.05


@dataclass(frozen=True)
class Packed:
    blocks: Blocks
    block_of: np.ndarray
    is_case: np.ndarray
    strata: np.ndarray
    is_fisher: bool
    #: Permuted case labels, words × permutations.
    shuffled: np.ndarray
    is_exact: bool = False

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
        test = options.test == "fisher", shuffled, options.test == "exact-cmh"
        blocks, block_of = make_blocks(graph, patterns, lengths)
        return cls(blocks, block_of, is_case, strata, *test)

    @classmethod
    def without_trait(cls, graph: Graph, patterns: np.ndarray, n_samples: int) -> "Packed":
        """For walks whose traits are all in the screen."""
        nobody, lengths = np.zeros(n_samples, bool), np.zeros(graph.n_nodes)
        return cls.of(graph, patterns, lengths, nobody, nobody.astype(np.int64), SignificantOptions(test="mixed"))

    @cached_property
    def design(self) -> Design:
        return make_design(self.is_case, self.strata, self.is_fisher, self.is_exact)

    @cached_property
    def distinct(self) -> np.ndarray:
        """The first block with each pattern."""
        return distinct_patterns(self.blocks.patterns)

    @cached_property
    def common(self) -> np.ndarray:
        """Those of them whose rarer state at least 5% of the samples have."""
        carriers, n_samples = self.blocks.carriers[self.distinct], len(self.is_case)
        return np.asarray(self.distinct[np.minimum(carriers, n_samples - carriers) >= max(1, _COMMON * n_samples)])

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.blocks, self.block_of)

    def arrays(self) -> Arrays:
        others = "block_of", "is_case", "strata", "is_fisher", "shuffled", "is_exact"
        return {**self.blocks._asdict(), **{name: np.asarray(getattr(self, name)) for name in others}}


def load_packed(store: Store, name: str) -> Packed:
    arrays = dict(store.read_arrays(name))
    blocks = Blocks(*(arrays.pop(field) for field in Blocks._fields))
    return Packed(blocks, **{**arrays, **{name: bool(arrays.get(name)) for name in ("is_fisher", "is_exact")}})


@dataclass(frozen=True)
class InputParts:
    #: The packed study.
    problem: str
    graph: str


def store_inputs(run: Run, packed: Packed, graph: Graph) -> InputParts:
    arrays = {"problem": packed.arrays(), "graph": graph.arrays()}
    with run.during("read"):
        parts = run.step(
            "inputs", InputParts, lambda: InputParts(*(run.work.write_arrays(*each) for each in arrays.items()))
        )
        run.confirm(parts.problem, arrays["problem"])
        run.confirm(parts.graph, arrays["graph"])
    load_once(load_packed, run.work, parts.problem, known=packed)
    load_once(Store.read_graph, run.work, parts.graph, known=graph)
    return parts
