"""Chooses and orders the samples of packed rows."""

import numpy as np

from dgm.core.native.bits import words_for
from dgm.core.native.jit import lean_kernel


def select_samples(bits: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The packed matrix of the given rows and sample columns, in their given order."""
    selected = np.zeros((len(rows), words_for(len(columns))), np.uint64)
    places = np.arange(len(columns))
    # Samples that stay side by side move together, as far as they lie in one word both before and after.
    starts = np.flatnonzero((np.diff(columns, prepend=-2) != 1) | (columns % 64 == 0) | (places % 64 == 0))
    masks = ~np.uint64(0) >> (64 - np.diff(starts, append=len(columns))).astype(np.uint64)
    by_word = np.searchsorted(starts, np.arange(0, len(columns) + 64, 64))
    _move_runs(
        bits,
        rows.astype(np.int64),
        by_word,
        columns[starts].astype(np.uint64),
        starts.astype(np.uint64),
        masks,
        selected,
    )
    return selected


@lean_kernel
def _move_runs(
    bits: np.ndarray,
    rows: np.ndarray,
    by_word: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    masks: np.ndarray,
    selected: np.ndarray,
) -> None:
    """Move each run of bits of bits[rows[i]] to its place in selected[i]. by_word[w] is the first run of word w."""
    low = np.uint64(63)
    shift = np.uint64(6)
    for row in range(len(rows)):
        source = rows[row]
        for word in range(len(by_word) - 1):
            packed = np.uint64(0)
            for run in range(np.uint64(by_word[word]), np.uint64(by_word[word + 1])):
                packed |= (bits[source, sources[run] >> shift] >> (sources[run] & low) & masks[run]) << (
                    targets[run] & low
                )
            selected[row, word] = packed
