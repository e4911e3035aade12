"""The packed input of a search, as the run folder stores it and each process loads it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.association.contingency.labels import CaseLabels
from dgm.association.genotypes.blocks import BlockNodes, Blocks, first_of_each, pattern_keys
from dgm.core.graph import Arrays, text_array
from dgm.runtime.mapped import StoredRows
from dgm.runtime.store import Store

#: The minor allele frequency from which a pattern is common.
_COMMON = 0.05
#: The most patterns that get the full mixed test for a QQ plot.
_QQ_PATTERNS = 5000


@dataclass(frozen=True)
class PackedStudy:
    """The blocks of a study's graph, with their patterns."""

    #: The blocks without their patterns, which is all that the driver needs of most.
    outline: Blocks
    #: (blocks, words)
    patterns: StoredRows
    #: (nodes,) The block of each node.
    block_of: np.ndarray
    #: The first block with each pattern, ascending.
    distinct: np.ndarray
    n_samples: int
    #: None where only mixed models know the traits, as in `gwas`.
    labels: CaseLabels | None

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
    def cases(self) -> CaseLabels:
        """The labels of a study that has them."""
        assert self.labels is not None
        return self.labels

    @cached_property
    def common(self) -> np.ndarray:
        """The distinct blocks whose rarer state at least 5% of the samples have, ascending."""
        carriers = self.outline.carriers[self.distinct]
        rarer = np.minimum(carriers, self.n_samples - carriers)
        return np.asarray(self.distinct[rarer >= max(1, _COMMON * self.n_samples)])

    @property
    def qq_blocks(self) -> np.ndarray:
        """An even sample of the common blocks."""
        return self.common[:: max(1, math.ceil(len(self.common) / _QQ_PATTERNS))]

    @cached_property
    def block_nodes(self) -> BlockNodes:
        return BlockNodes(self.block_of, self.n_blocks)

    def of_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """The patterns of a few `nodes`, as (len(nodes), words)."""
        return self.patterns.take(self.block_of[nodes])

    def arrays(self) -> Arrays:
        """What `load_packed` reads."""
        # The format counts the samples by their labels, so a study without labels stores blank ones.
        labels = self.labels or CaseLabels.blank(self.n_samples)
        return {
            **self.outline._asdict(),
            "block_of": self.block_of,
            "distinct": self.distinct,
            "pattern_parts": text_array(self.patterns.parts),
            "part_rows": np.array(self.patterns.part_rows),
            **labels.arrays(),
        }


def load_packed(store: Store, name: str) -> PackedStudy:
    """The study in the part `name` of `store`. Its patterns are read only when they are needed."""
    arrays = store.read_arrays(name)
    blocks = Blocks(*(arrays[field] for field in Blocks._fields))
    if "pattern_parts" in arrays:
        shape = len(blocks.sizes), blocks.patterns.shape[1]
        patterns = StoredRows(store, arrays["pattern_parts"].to_pylist(), int(arrays["part_rows"]), shape)
        distinct = arrays["distinct"]
    else:
        # Version 1 has the patterns in this same part.
        patterns = StoredRows.held(store, blocks.patterns)
        distinct = first_of_each(pattern_keys(blocks.patterns).hashes)
    return PackedStudy(
        outline=blocks._replace(patterns=blocks.patterns[:0]),
        patterns=patterns,
        block_of=arrays["block_of"],
        distinct=distinct,
        n_samples=len(arrays["is_case"]),
        labels=CaseLabels.stored(arrays),
    )
