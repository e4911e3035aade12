"""Glues fragments into nodes. Their ends alone say where each belongs, so sequences and patterns can stay apart."""

from dataclasses import dataclass

import numpy as np
from numpy import uint64

from dgm.core.dna import COMPLEMENT_LETTERS, reverse_complement
from dgm.core.graph import ranges
from dgm.core.native.jit import lean_kernel
from dgm.pangenome.algorithms.chains import follow, pair_ends
from dgm.pangenome.algorithms.words import as_text, other_strand, other_strands


@dataclass(frozen=True)
class Placements:
    """(fragments,) The node that each lies in, the base at which it starts there, and whether on its other strand."""

    nodes: np.ndarray
    offsets: np.ndarray
    is_reversed: np.ndarray

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.nodes, self.offsets, self.is_reversed


@dataclass(frozen=True)
class Unitigs:
    """In the order of their sequences, each on its smaller strand. No k-mer is in two, so the first k-mer decides."""

    #: (unitigs,) The first k-mer as a word, and the last, of which only the last k - 1 bases are used.
    first: np.ndarray
    last: np.ndarray
    lengths: np.ndarray
    is_ring: np.ndarray


def lay_out(
    ends: np.ndarray, is_open: np.ndarray, least: np.ndarray, lengths: np.ndarray, k: int
) -> tuple[Placements, Unitigs]:
    """Chain fragments into unitigs.

    Args:
        ends: (2 × fragments,) The k-mer at each end, read outwards.
        is_open: (2 × fragments,) Whether another fragment goes on there.
        least: (fragments,) Each one's least canonical k-mer.
        lengths: (fragments,) In bases.
        k: The length of a k-mer.
    """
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
    """The letters, their bounds (unitigs + 1,) and the patterns (unitigs, batches) of some unitigs.

    Args:
        unitigs: Those to make.
        placed: All of their fragments, with the unitigs numbered from 0.
        letters: The fragments' sequences as ASCII, end to end.
        bounds: (fragments + 1,) Where each starts.
        patterns: (fragments, batches) Their carriers.
        k: The length of a k-mer.
        needs_all: Whether a carrier must have all fragments of a unitig, or any.
    """
    starts = np.concatenate([[0], np.cumsum(unitigs.lengths)])
    text = np.zeros(starts[-1], np.uint8)
    joint = np.full((len(unitigs.lengths), patterns.shape[1]), ~uint64(0) if needs_all else 0, uint64)
    _paste(*placed.arrays(), letters, bounds, patterns, needs_all, starts, text, joint)
    for ring in np.flatnonzero(unitigs.is_ring):
        bases = text[starts[ring] : starts[ring + 1]]
        turned = _started_at(bases.tobytes().decode(), as_text(int(unitigs.first[ring]), k))
        bases[:] = np.frombuffer(turned.encode(), np.uint8)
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
        source = letters[bounds[fragment] : bounds[fragment + 1]]
        target = text[starts[node] + offsets[fragment] : starts[node + 1]]
        for at in range(min(len(source), len(target))):
            target[at] = COMPLEMENT_LETTERS[source[len(source) - 1 - at]] if is_reversed[fragment] else source[at]
        for word in range(patterns.shape[1]):
            so_far = joint[node, word]
            bits = patterns[fragment, word]
            joint[node, word] = so_far & bits if needs_all else so_far | bits


def _started_at(ring: str, kmer: str) -> str:
    ring = ring if kmer in ring else reverse_complement(ring)
    start = ring.index(kmer)
    return ring[start:] + ring[len(kmer) - 1 : len(kmer) - 1 + start]


def find_links(unitigs: Unitigs, k: int) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of ends of `unitigs` that overlap by `k` - 1 bases, as two sorted columns with the lower end first.

    Unitig i has the ends 2i and 2i + 1.
    """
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
