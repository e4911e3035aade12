"""Compacts the k-mers of some bins into fragments of unitigs.

These bins hold all k-mers at their own junctions, so those junctions are settled here. A fragment's end at any other
junction is open: the k-mer there also ends one other fragment, to which it is glued later.
"""

from dataclasses import dataclass

import numpy as np
from numpy import uint64

from dgm.core.dna import LETTERS
from dgm.core.native.bits import lowest_bit, popcount
from dgm.core.native.jit import inline_kernel, kernel, lean_kernel
from dgm.pangenome.algorithms.binning import END_BASES, SuperKmers
from dgm.pangenome.algorithms.chains import follow, pair_ends
from dgm.pangenome.algorithms.words import hash_pair, low_bases, other_strand, slot_of, slots_for


@dataclass(frozen=True)
class UnitigFragments:
    #: (2 × fragments,) For both ends of each, the k-mer read outwards, and whether it is open.
    ends: np.ndarray
    is_open: np.ndarray
    #: (fragments,) The least canonical k-mer, at which a ring starts; and the number of bases.
    least: np.ndarray
    lengths: np.ndarray
    #: The sequences as ASCII, end to end.
    letters: np.ndarray
    #: (fragments, batches) The carriers, with a word for each batch.
    patterns: np.ndarray


class KmerCounts:
    """Distinct k-mers: in all, in each genome, and in that genome alone. The last two are (`n_batches`, 64)."""

    def __init__(self, n_batches: int) -> None:
        self.total = 0
        self.carried = np.zeros((n_batches, 64), np.int64)
        self.private = np.zeros((n_batches, 64), np.int64)


def compact(found: SuperKmers, batches: np.ndarray, k: int, rule: str, counts: KmerCounts) -> UnitigFragments:
    """The fragments of some whole bins.

    Args:
        found: Their super-k-mers, from all batches.
        batches: (super-k-mers,) The batch that each came from.
        k: The length of a k-mer.
        rule: "split", "any" or "all", as `--presence-rule` explains.
        counts: These bins' k-mers are added to it.
    """
    distinct, rows = _across_batches(found.heads, found.tails, found.genomes, batches, len(counts.carried))
    ends, is_own, patterns = _kmers(found.heads[distinct], found.tails[distinct], rows, k)
    mates = pair_ends(ends, is_own, k - 1)
    if rule == "split":
        _part_where_carriers_change(mates, patterns)
    chains, starts, n_paths = follow(mates)
    counts.total += _count(chains, is_own, patterns, counts.carried, counts.private)
    return UnitigFragments(*_fragments(chains, starts, n_paths, ends, is_own, patterns, k, rule == "all"))


@kernel
def _across_batches(
    heads: np.ndarray, tails: np.ndarray, genomes: np.ndarray, batches: np.ndarray, n_batches: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal super-k-mers, and the set's pattern over all batches."""
    n_slots = slots_for(len(heads))
    n_distinct = 0
    slots = np.full(n_slots, -1, np.int32)
    firsts = np.empty_like(batches)
    numbers = np.empty_like(batches)
    for row in range(len(heads)):
        slot = slot_of(hash_pair(heads[row], tails[row]), n_slots)
        while slots[slot] >= 0 and (heads[slots[slot]] != heads[row] or tails[slots[slot]] != tails[row]):
            slot = slot + uint64(1) & uint64(n_slots - 1)
        if slots[slot] < 0:
            slots[slot] = row
            numbers[row] = n_distinct
            firsts[n_distinct] = row
            n_distinct += 1
        numbers[row] = numbers[slots[slot]]
    patterns = np.zeros((n_distinct, n_batches), uint64)
    for row in range(len(heads)):
        patterns[numbers[row], batches[row]] |= genomes[row]
    return firsts[:n_distinct], patterns


@inline_kernel
def _extra_bases(head: uint64) -> int:
    """How much longer than k a super-k-mer is."""
    return int(np.int64(head & uint64(31)))


@inline_kernel
def _base_at(head: uint64, tail: uint64, length: int, place: int) -> uint64:
    """One base of a super-k-mer."""
    kept = min(length, END_BASES)
    if place < kept:
        return head >> uint64(6 + 2 * (kept - 1 - place)) & uint64(3)
    return ~tail >> uint64(6 + 2 * (kept - length + place)) & uint64(3)


@kernel
def _kmers(heads: np.ndarray, tails: np.ndarray, rows: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct k-mers as pieces: (the words of their ends, whether each end's junction is ours, their patterns)."""
    most = len(heads)
    for head in heads:
        most += _extra_bases(head)
    n_slots = slots_for(most)
    n_kmers = 0
    mask = low_bases(k)
    slots = np.full(n_slots, -1, np.int32)
    ends = np.empty(2 * most, uint64)
    is_own = np.zeros(2 * most, np.bool_)
    patterns = np.empty((most, rows.shape[1]), uint64)
    for row in range(len(heads)):
        head = heads[row]
        tail = tails[row]
        extra = _extra_bases(head)
        known = min(k - 1, END_BASES)
        forward = head >> uint64(6 + 2 * (min(k + extra, END_BASES) - known))
        for place in range(known, k + extra):
            forward = (forward << uint64(2) | _base_at(head, tail, k + extra, place)) & mask
            if place < k - 1:
                continue
            backward = other_strand(forward, k)
            canonical = min(forward, backward)
            is_reversed = int(backward < forward)
            slot = slot_of(canonical, n_slots)
            while slots[slot] >= 0 and ends[2 * slots[slot] + 1] != canonical:
                slot = slot + uint64(1) & uint64(n_slots - 1)
            if slots[slot] < 0:
                slots[slot] = n_kmers
                ends[2 * n_kmers] = max(forward, backward)
                ends[2 * n_kmers + 1] = canonical
                for word in range(rows.shape[1]):
                    patterns[n_kmers, word] = 0
                n_kmers += 1
            kmer = slots[slot]
            for word in range(rows.shape[1]):
                patterns[kmer, word] |= rows[row, word]
            is_own[2 * kmer + is_reversed] |= place >= k or not head & uint64(32)
            is_own[2 * kmer + 1 - is_reversed] |= place < k + extra - 1 or not tail & uint64(32)
    return ends[: 2 * n_kmers], is_own[: 2 * n_kmers], patterns[:n_kmers]


@inline_kernel
def _differ(patterns: np.ndarray, first: int, second: int) -> bool:
    """Whether two rows differ."""
    difference = uint64(0)
    for word in range(patterns.shape[1]):
        difference |= patterns[first, word] ^ patterns[second, word]
    return bool(difference)


@lean_kernel
def _part_where_carriers_change(mates: np.ndarray, patterns: np.ndarray) -> None:
    """Undo the pairs whose k-mers have different patterns."""
    for end in range(len(mates)):
        mate = mates[end]
        if mate > end and _differ(patterns, end >> 1, mate >> 1):
            mates[end] = mates[mate] = -1


@lean_kernel
def _count(
    chains: np.ndarray, is_own: np.ndarray, patterns: np.ndarray, carried: np.ndarray, private: np.ndarray
) -> int:
    """Add to each genome's k-mers, and return their number. One in two bins counts where its first end is."""
    total = run = 0
    for at in range(len(chains)):
        kmer = chains[at] >> 1
        run += is_own[2 * kmer]
        if run and (at + 1 == len(chains) or _differ(patterns, kmer, chains[at + 1] >> 1)):
            n_carriers = 0
            for word in range(patterns.shape[1]):
                n_carriers += popcount(patterns[kmer, word])
            for word in range(patterns.shape[1]):
                bits = patterns[kmer, word]
                if bits and n_carriers == 1:
                    private[word, lowest_bit(bits)] += run
                for bit in range(64 if bits else 0):
                    carried[word, bit] += run & -np.int64(bits >> uint64(bit) & uint64(1))
            total += run
            run = 0
    return total


@kernel
def _fragments(
    chains: np.ndarray,
    starts: np.ndarray,
    n_paths: int,
    ends: np.ndarray,
    is_own: np.ndarray,
    patterns: np.ndarray,
    k: int,
    needs_all: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of UnitigFragments. A ring repeats its first k-mer and is open at both ends, to be glued to itself."""
    count = len(starts) - 1
    outer = np.empty(2 * count, uint64)
    is_open = np.empty(2 * count, np.bool_)
    least = np.empty(count, uint64)
    lengths = np.empty(count, np.int64)
    letters = np.empty(len(chains) + count * k - n_paths, np.uint8)
    at = 0
    joint = np.empty((count, patterns.shape[1]), uint64)
    for fragment in range(count):
        start = starts[fragment]
        n_kmers = starts[fragment + 1] - starts[fragment]
        is_ring = fragment >= n_paths
        first = end = chains[start]
        least[fragment] = ends[first | 1]
        lengths[fragment] = n_kmers + is_ring + k - 1
        for place in range(k - 1):
            letters[at + place] = LETTERS[ends[first ^ 1] >> uint64(2 * (k - 1 - place)) & uint64(3)]
        at += k - 1
        for word in range(patterns.shape[1]):
            joint[fragment, word] = patterns[first >> 1, word]
        for step in range(n_kmers + is_ring):
            end = chains[start + step] if step < n_kmers else first
            letters[at] = LETTERS[ends[end ^ 1] & uint64(3)]
            least[fragment] = min(least[fragment], ends[end | 1])
            at += 1
            for word in range(patterns.shape[1]):
                so_far = joint[fragment, word]
                bits = patterns[end >> 1, word]
                joint[fragment, word] = so_far & bits if needs_all else so_far | bits
        outer[2 * fragment] = ends[first]
        is_open[2 * fragment] = is_ring or not is_own[first]
        outer[2 * fragment + 1] = ends[end ^ 1]
        is_open[2 * fragment + 1] = is_ring or not is_own[end ^ 1]
    return outer, is_open, least, lengths, letters, joint
