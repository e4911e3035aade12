"""Glues fragments into nodes. Their ends alone say where each belongs, so sequences and patterns can stay apart."""

from dataclasses import dataclass

import numpy as np
from numpy import uint64

from dgm.core.graph import ranges
from dgm.core.jit import lean_kernel
from dgm.pangenome.algorithms.chains import follow, pair_ends
from dgm.pangenome.algorithms.words import other_strand, other_strands, spelled

_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_COMPLEMENTS = np.frombuffer(_COMPLEMENT, np.uint8)


@dataclass(frozen=True)
class Placements:
    """For each fragment."""

    nodes: np.ndarray
    offsets: np.ndarray
    is_reversed: np.ndarray

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.nodes, self.offsets, self.is_reversed


@dataclass(frozen=True)
class Unitigs:
    """In the order of their sequences, each on its smaller strand. No k-mer is in two, so the first k-mer decides."""

    first: np.ndarray
    #: Of this, only the last k - 1 bases are used.
    last: np.ndarray
    lengths: np.ndarray
    is_ring: np.ndarray


def lay_out(
    ends: np.ndarray, is_open: np.ndarray, least: np.ndarray, lengths: np.ndarray, k: int
) -> tuple[Placements, Unitigs]:
    chains, starts, n_paths = follow(pair_ends(ends, is_open, k))
    count = len(starts) - 1
    placed = Placements(*(np.zeros(len(lengths), kind) for kind in (np.int32, np.int64, bool)))
    first, last, sizes = (np.zeros(count, kind) for kind in (uint64, uint64, np.int64))
    _place(chains, starts, n_paths, ends, least, lengths, k, *placed.arrays(), first, last, sizes)
    order = np.argsort(first)
    numbers = np.empty(count, np.int32)
    numbers[order] = np.arange(count)
    placed.nodes[:] = numbers[placed.nodes]
    return placed, Unitigs(first[order], last[order], sizes[order], order >= n_paths)


@lean_kernel
def _place(
    chains: np.ndarray,
    starts: np.ndarray,
    n_paths: int,
    ends: np.ndarray,
    least: np.ndarray,
    lengths: np.ndarray,
    k: int,
    nodes: np.ndarray,
    offsets: np.ndarray,
    is_reversed: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Place each fragment in its chain, and describe the chains. Neighbours overlap by one k-mer."""
    for chain in range(len(starts) - 1):
        start = starts[chain]
        stop = starts[chain + 1]
        left = ends[chains[start]]
        right = ends[chains[stop - 1] ^ 1]
        is_turned = other_strand(right, k) < other_strand(left, k)
        offset = 0
        smallest = least[chains[start] >> 1]
        for step in range(stop - start):
            end = chains[stop - 1 - step] ^ 1 if is_turned else chains[start + step]
            nodes[end >> 1] = chain
            offsets[end >> 1] = offset
            is_reversed[end >> 1] = end & 1
            offset += lengths[end >> 1] - k
            smallest = min(smallest, least[end >> 1])
        if chain < n_paths:
            first[chain] = other_strand(right if is_turned else left, k)
            last[chain] = left if is_turned else right
            sizes[chain] = offset + k
        else:
            first[chain] = smallest
            last[chain] = smallest >> uint64(2)
            sizes[chain] = offset + k - 1


def assemble(
    unitigs: Unitigs,
    placed: Placements,
    letters: np.ndarray,
    bounds: np.ndarray,
    patterns: np.ndarray,
    k: int,
    needs_all: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(letters, their bounds, patterns) of some unitigs, from the same of all their fragments."""
    starts = np.concatenate([[0], np.cumsum(unitigs.lengths)])
    text = np.zeros(starts[-1], np.uint8)
    joint = np.full((len(unitigs.lengths), patterns.shape[1]), ~uint64(0) if needs_all else 0, uint64)
    _paste(*placed.arrays(), letters, bounds, patterns, needs_all, starts, text, joint)
    for ring in np.flatnonzero(unitigs.is_ring):
        own = text[starts[ring] : starts[ring + 1]]
        own[:] = np.frombuffer(_started_at(own.tobytes(), spelled(int(unitigs.first[ring]), k)), np.uint8)
    return text, starts, joint


@lean_kernel
def _paste(
    nodes: np.ndarray,
    offsets: np.ndarray,
    is_reversed: np.ndarray,
    letters: np.ndarray,
    bounds: np.ndarray,
    patterns: np.ndarray,
    needs_all: bool,
    starts: np.ndarray,
    text: np.ndarray,
    joint: np.ndarray,
) -> None:
    """Copy each fragment into its node. The base that would close a ring a second time is left out."""
    for fragment in range(len(nodes)):
        node = nodes[fragment]
        own = letters[bounds[fragment] : bounds[fragment + 1]]
        target = text[starts[node] + offsets[fragment] : starts[node + 1]]
        for at in range(min(len(own), len(target))):
            target[at] = _COMPLEMENTS[own[len(own) - 1 - at]] if is_reversed[fragment] else own[at]
        for word in range(patterns.shape[1]):
            so_far = joint[node, word]
            bits = patterns[fragment, word]
            joint[node, word] = so_far & bits if needs_all else so_far | bits


def _started_at(ring: bytes, kmer: bytes) -> bytes:
    ring = ring if kmer in ring else ring.translate(_COMPLEMENT)[::-1]
    start = ring.index(kmer)
    return ring[start:] + ring[len(kmer) - 1 : len(kmer) - 1 + start]


def find_links(unitigs: Unitigs, k: int) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of node ends that overlap by k - 1, sorted, the lower end first. Node i has the ends 2i and 2i + 1."""
    outwards = np.column_stack([other_strands(unitigs.first, k), unitigs.last]).ravel() & uint64(4 ** (k - 1) - 1)
    inwards = other_strands(outwards, k - 1)
    by_outwards = np.argsort(outwards)
    by_inwards = np.argsort(inwards)
    offered = outwards[by_outwards]
    wanted = inwards[by_inwards]
    starts = np.searchsorted(offered, wanted)
    stops = np.searchsorted(offered, wanted, "right")
    first = np.repeat(by_inwards, stops - starts)
    second = by_outwards[ranges(starts, stops)]
    keys = np.sort((first * len(outwards) + second)[first <= second])
    return keys // len(outwards), keys % len(outwards)
