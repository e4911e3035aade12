"""Joins pieces end to end: k-mers into fragments, and fragments into unitigs.

Piece i has the ends 2i and 2i + 1. An end's word is the sequence there, read outwards. A chain lists the end by which
each of its pieces is entered, so an odd number is a piece on its other strand.
"""

import numpy as np
from numpy import uint64

from dgm.core.native.jit import kernel
from dgm.pangenome.algorithms.words import low_bases, other_strand, slot_of, slots_for


@kernel
def pair_ends(words: np.ndarray, is_free: np.ndarray, overlap: int) -> np.ndarray:
    """(ends,) Each end's mate, or -1. Two free ends are mates if they overlap, and no other free end overlaps either.

    A palindromic overlap joins nothing: an end there also overlaps itself.

    Args:
        words: (ends,) The sequence at each.
        is_free: (ends,) Whether it may be joined.
        overlap: In bases.
    """
    n_slots = slots_for(is_free.sum() * 3 // 4 + 1)
    mask = low_bases(overlap)
    mates = np.full(len(words), -1, np.int32)
    firsts = np.full(n_slots, -1, np.int32)
    is_crowded = np.zeros(len(words), np.bool_)
    for end in range(len(words)):
        if not is_free[end]:
            continue
        word = words[end] & mask
        wanted = other_strand(word, overlap)
        slot = slot_of(min(word, wanted), n_slots)
        while firsts[slot] >= 0 and words[firsts[slot]] & mask != wanted and words[firsts[slot]] & mask != word:
            slot = slot + uint64(1) & uint64(n_slots - 1)
        first = firsts[slot]
        if first < 0:
            firsts[slot] = end
        elif mates[first] < 0 and not is_crowded[first] and words[first] & mask != word:
            mates[first] = end
            mates[end] = first
        else:
            if mates[first] >= 0:
                mates[mates[first]] = -1
            mates[first] = -1
            is_crowded[first] = True
    return mates


@kernel
def follow(mates: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The chains that the `mates` (ends,) make.

    Returns:
        All chains end to end (pieces,), where each starts and the last stops (chains + 1,), and how many are paths.
        Those come first, and the rest are rings.
    """
    n_pieces = len(mates) // 2
    chains = np.empty(n_pieces, np.int32)
    starts = np.zeros(n_pieces + 1, np.int64)
    is_used = np.zeros(n_pieces, np.bool_)
    n_chains = n_paths = at = 0
    for turn in range(2):
        n_paths = n_chains
        for start in range(len(mates)):
            if (turn or mates[start] < 0) and not is_used[start >> 1]:
                end = start
                while end >= 0 and not is_used[end >> 1]:
                    chains[at] = end
                    is_used[end >> 1] = True
                    at += 1
                    end = mates[end ^ 1]
                n_chains += 1
                starts[n_chains] = at
    return chains, starts[: n_chains + 1], n_paths
