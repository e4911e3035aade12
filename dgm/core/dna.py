"""The tables of DNA bases. As codes, A, C, G and T are 0 to 3, so a base's complement is 3 minus its code."""

import numpy as np

#: The ASCII letter of each code.
LETTERS = np.frombuffer(b"ACGT", np.uint8)
#: The code of any other letter.
OTHER = 4
#: The code of each byte, in either case.
CODES = np.full(256, OTHER, np.uint8)
CODES[list(b"ACGTacgt")] = [0, 1, 2, 3] * 2
#: The code of each code's complement.
COMPLEMENT_CODES = np.array([3, 2, 1, 0, OTHER], np.uint8)

_COMPLEMENT = bytes.maketrans(b"ACGTURYKMBVDHacgturykmbvdh", b"TGCAAYRMKVBHDtgcaayrmkvbhd")
#: The complement of each ASCII letter, with IUPAC's letters for ambiguous bases.
COMPLEMENT_LETTERS = np.frombuffer(_COMPLEMENT, np.uint8)


def codes_of(sequence: str) -> np.ndarray:
    """A code for each letter."""
    return CODES[np.frombuffer(sequence.encode("ascii", "replace"), np.uint8)]


def reverse_complement(sequence: str) -> str:
    return sequence.translate(_COMPLEMENT)[::-1]
