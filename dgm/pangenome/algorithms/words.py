"""Short sequences as machine words.

A, C, G and T are 0 to 3, and the first base is the highest, so words sort as their text does. A word is canonical if it
is no greater than its reverse complement. Hashes use np.multiply, which wraps round without a warning when kernels
run as plain Python.
"""

import numpy as np
from numpy import uint64

from dgm.core.dna import LETTERS
from dgm.core.native.jit import inline_kernel, kernel


@inline_kernel
def low_bases(count: int) -> uint64:
    """The mask of the last `count` bases of a word, for fewer than 32."""
    return (uint64(1) << uint64(2 * count)) - uint64(1)


@inline_kernel
def other_strand(word: uint64, length: int) -> uint64:
    """The reverse complement of a `word` of `length` bases."""
    word = ~word
    word = (word >> uint64(2) & uint64(0x3333333333333333)) | (word & uint64(0x3333333333333333)) << uint64(2)
    word = (word >> uint64(4) & uint64(0x0F0F0F0F0F0F0F0F)) | (word & uint64(0x0F0F0F0F0F0F0F0F)) << uint64(4)
    word = (word >> uint64(8) & uint64(0x00FF00FF00FF00FF)) | (word & uint64(0x00FF00FF00FF00FF)) << uint64(8)
    word = (word >> uint64(16) & uint64(0x0000FFFF0000FFFF)) | (word & uint64(0x0000FFFF0000FFFF)) << uint64(16)
    return (word >> uint64(32) | word << uint64(32)) >> uint64(64 - 2 * length)


@inline_kernel
def slot_of(word: uint64, n_slots: int) -> uint64:
    """Where the search for a `word` starts in a hash table of `n_slots`, a power of two."""
    scrambled = uint64(np.multiply(word ^ word >> uint64(29), uint64(0x9E3779B97F4A7C15)))
    return scrambled >> uint64(32) & uint64(n_slots - 1)


@inline_kernel
def hash_pair(first: uint64, second: uint64) -> uint64:
    """One word that depends on both `first` and `second`."""
    return uint64(np.multiply(first, uint64(0xC2B2AE3D27D4EB4F))) ^ second


@inline_kernel
def slots_for(count: int) -> int:
    """The size of a hash table that `count` entries fill by half at most."""
    size = 2
    while size < 2 * count:
        size *= 2
    return size


@kernel
def other_strands(words: np.ndarray, length: int) -> np.ndarray:
    """The reverse complement of each of the `words` (n,) of `length` bases."""
    result = np.empty_like(words)
    for index in range(len(words)):
        result[index] = other_strand(words[index], length)
    return result


def as_text(word: int, length: int) -> str:
    """The letters of a `word` of `length` bases."""
    return "".join(chr(LETTERS[word >> 2 * place & 3]) for place in reversed(range(length)))
