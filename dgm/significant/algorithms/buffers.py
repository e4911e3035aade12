"""What a task's kernels write to, and how their work is portioned."""

from typing import NamedTuple

import numpy as np

from dgm.core.bits import private_rows
from dgm.core.jit import inline_kernel, private_zeros

# The cells of Buffers.counts. Those from LISTED on start again from 0 when the buffers have been written as parts.
# *_WRITTEN is the depth down to which the current path is already in that trie.
(ROW, DONE_WORK, VISITED, LISTED, ALWAYS_TESTABLE, FRONTIER_ROWS, FRONTIER_WRITTEN) = range(7)
(HIT_ROWS, HIT_WRITTEN, SEGMENTS, OPEN_SEGMENT_WORK, BATCH_ROWS, BATCH_WRITTEN) = range(7, 13)
# The rows of a trie.
DEPTHS, BLOCKS = range(2)


class Pace(NamedTuple):
    """How work is portioned. None of it changes an answer."""

    #: A frontier may be cut between tasks after about this much expected work.
    segment_work: int = 250_000
    #: The walk returns after this much work, and so do the tests, so that their caller can stop them.
    slice_work: int = 50_000_000
    #: An output is written as a part once it has this many rows.
    part_rows: int = 1 << 20
    #: The subgraphs that were found are tested once their trie has this many rows.
    batch_rows: int = 1 << 15


class Untested(NamedTuple):
    """Subgraphs on their way from the walk to their test."""

    trie: np.ndarray
    #: By row of the trie, for its leaves: the carriers, the cases among them, and the best score that they allow.
    carriers: np.ndarray
    case_carriers: np.ndarray
    best: np.ndarray
    #: By depth: the blocks and the patterns of the path that is being tested.
    path: np.ndarray
    patterns: np.ndarray

    @classmethod
    def of(cls, rows: int, level: int, n_words: int) -> "Untested":
        carriers, case_carriers = np.empty((2, rows), np.int64)
        by_depth = private_zeros(level + 1, np.int64), private_rows(level + 1, n_words)
        return cls(np.empty((2, rows), np.int32), carriers, case_carriers, np.empty(rows), *by_depth)


class Buffers(NamedTuple):
    pace: Pace
    counts: np.ndarray
    batch: Untested
    frontier: np.ndarray
    #: The frontier row at which each segment ends, and its expected work.
    segments: np.ndarray
    #: The best score that any subgraph had.
    top_score: np.ndarray
    #: The best possible scores of testable subgraphs, bar those that are always testable.
    best_scores: np.ndarray
    hits: np.ndarray
    #: By row of `hits`: its score, or under the screen the traits that it has passed for.
    hit_scores: np.ndarray
    hit_traits: np.ndarray
    null_maxima: np.ndarray
    scratch: np.ndarray
    #: The screen's sums, with a row for each depth.
    sums: np.ndarray


@inline_kernel
def append_row(trie: np.ndarray, n_rows: int, depth: int, block: int) -> int:
    """Add a step to a trie, and return its new number of rows."""
    trie[DEPTHS, np.uint64(n_rows)] = depth
    trie[BLOCKS, np.uint64(n_rows)] = block
    return n_rows + 1
