"""Cuts genomes into super-k-mers, and merges those that are the same.

A junction is a (k - 1)-mer, where k-mers meet. Its minimizer, which is the same on both strands, decides its bin. A
super-k-mer is a run of junctions with one minimizer, with the base before and the base after it where there is one: its
flanks. So a bin gets every k-mer that touches one of its junctions, from every genome that has that k-mer.

A super-k-mer is stored as two words, one for each strand. Each holds the first END_BASES bases of its strand, then a
bit for a flank at that end, then five bits for the length less k. The smaller word comes first.

Sources:
    Minimizers: Roberts and others (2004), Bioinformatics 20:3363.
    Compaction by their bins: Chikhi, Limasset and Medvedev (2016), BCALM 2, Bioinformatics 32:i201.
"""

from dataclasses import dataclass

import numpy as np
from numpy import uint32, uint64

from dgm.core.native.jit import inline_kernel, lean_kernel
from dgm.pangenome.algorithms.words import hash_pair, low_bases, slot_of

N_BINS = 4096
#: A batch has a bit of one word for each of its genomes.
BATCH = 64
END_BASES = 29
#: Junctions are handled this many at a time, which keeps the buffers in the processor's cache.
_SLICE = 2048
_FEWEST_SLOTS = 1 << 13
_MOST_SLOTS = 1 << 23
#: The columns of a table of super-k-mers. The last is twice their bin, plus the strand that they were first seen on.
_HEAD, _TAIL, _GENOMES, _PLACE = range(4)


@dataclass(frozen=True)
class SuperKmers:
    """Columns with a row for each super-k-mer, sorted by bin."""

    bins: np.ndarray
    heads: np.ndarray
    tails: np.ndarray
    #: A bit for each genome of the batch that has it.
    genomes: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "SuperKmers":
        """Only these `rows`."""
        return SuperKmers(self.bins[rows], self.heads[rows], self.tails[rows], self.genomes[rows])


class Binner:
    """Collects the distinct super-k-mers of one batch, for one `k`, in bounded memory.

    The table lists them from its second row on, in the order in which they were seen. The slots are its hash index.
    """

    def __init__(self, k: int) -> None:
        self._k = k
        self._table = np.zeros((0, 4), uint64)
        self._slots = np.zeros(0, uint32)
        self._n_rows = 0
        self._strands = np.zeros((2, _SLICE + 64), uint64)
        self._found = np.zeros((_SLICE, 4), uint64)
        self._hashes = np.zeros((2, _SLICE + 64), uint32)
        self._cuts = np.zeros(_SLICE + 1, np.int64)

    def add(self, genome: int, bases: np.ndarray, stops: np.ndarray) -> list[SuperKmers]:
        """Add a genome, and return what had to be taken out to make room.

        Args:
            genome: Its bit in the batch.
            bases: (bases,) Codes from 0 to 3.
            stops: Where each unbroken stretch of them ends.
        """
        taken: list[SuperKmers] = []
        progress = np.zeros(2, np.int64)
        if not len(self._slots):
            self._resize(3 * len(bases) // 4)
        while True:
            buffers = self._table, self._slots, self._strands, self._hashes, self._cuts, self._found
            self._n_rows = _add_genome(bases, stops, self._k, genome, progress, self._n_rows, *buffers)
            if progress[0] == len(stops):
                return taken
            taken.append(self.take())
            self._resize(2 * len(self._slots))

    def take(self) -> SuperKmers:
        """All that was collected since room was last made."""
        rows = self._table[1 : self._n_rows + 1]
        bins = (rows[:, _PLACE] >> uint64(1)).astype(np.uint16)
        order = np.argsort(bins, kind="stable")
        return SuperKmers(bins[order], *np.ascontiguousarray(rows.take(order, axis=0).T[:_PLACE]))

    def _resize(self, wanted: int) -> None:
        n_slots = min(max(1 << (wanted - 1).bit_length(), _FEWEST_SLOTS), _MOST_SLOTS)
        self._table = np.zeros((2 * n_slots // 3, 4), uint64)
        self._slots = np.zeros(n_slots, uint32)
        self._n_rows = 0


@lean_kernel
def _add_genome(
    bases: np.ndarray,
    stops: np.ndarray,
    k: int,
    genome: int,
    progress: np.ndarray,
    n_rows: int,
    table: np.ndarray,
    slots: np.ndarray,
    strands: np.ndarray,
    hashes: np.ndarray,
    cuts: np.ndarray,
    found: np.ndarray,
) -> int:
    """Go on from `progress` (stretch, junctions done in it) to the end or a full table. Returns its rows."""
    while progress[0] < len(stops) and n_rows + _SLICE + 2 < len(table):
        start = stops[progress[0] - 1] if progress[0] else 0
        stop = stops[progress[0]]
        first = start + progress[1]
        count = min(_SLICE, stop - first - (k - 2))
        if stop - start < k or count <= 0:
            progress[0] = progress[0] + 1
            progress[1] = 0
            continue
        has_before = int(first > start)
        text = bases[first - has_before : min(stop, first + count + k - 1)]
        minimizers = hashes[_minimizers(text, k, strands, hashes)][has_before : has_before + count]
        n_runs = _find_runs(minimizers, cuts)
        # The last run may go on. Cut here, it would differ from its copies in other genomes.
        n_runs -= n_runs > 1 and count == _SLICE
        n_found = _cut(minimizers, cuts[:n_runs], has_before, len(text), k, strands, found)
        n_rows = _merge(found[:n_found], genome, table, slots, n_rows)
        progress[1] += cuts[n_runs - 1]
    return n_rows


@inline_kernel
def _minimizers(text: np.ndarray, k: int, strands: np.ndarray, hashes: np.ndarray) -> int:
    """Find the least hash of a canonical m-mer in each junction, and return which row of `hashes` has them.

    `strands` get the 32 bases that end at each place, and their reverse complement.
    """
    m = min(11, (k + 1) // 2)
    forwards = strands[0]
    backwards = strands[1]
    forward = uint64(0)
    backward = uint64(0)
    for at in range(len(text)):
        forward = forward << uint64(2) | uint64(text[at])
        backward = backward >> uint64(2) | ~uint64(text[at]) << uint64(62)
        forwards[at] = forward
        backwards[at] = backward
    count = len(text) - m + 1
    least = hashes[0]
    spare = hashes[1]
    forwards = forwards[m - 1 :]
    backwards = backwards[m - 1 :]
    mask = low_bases(m)
    shift = uint64(64 - 2 * m)
    for at in range(count):
        canonical = min(uint32(forwards[at] & mask), uint32(backwards[at] >> shift))
        least[at] = uint32(np.multiply(canonical ^ uint32(0x2545F491), uint32(0x9E3779B1)))
    # Doubling the window takes a few passes, but each is vector instructions with no branch.
    window = 1
    row = 0
    while window < k - m:
        step = min(window, k - m - window)
        count -= step
        _lesser(least, least[step:], spare[:count])
        least, spare = spare, least
        window += step
        row = 1 - row
    return row


@lean_kernel
def _lesser(first: np.ndarray, second: np.ndarray, result: np.ndarray) -> None:
    """The minimum at each place. Pasted into its caller, this loop is three times as slow."""
    for at in range(len(result)):
        result[at] = min(first[at], second[at])


@inline_kernel
def _find_runs(minimizers: np.ndarray, cuts: np.ndarray) -> int:
    """Write where each run of equal minimizers stops, and return their number."""
    n_cuts = uint64(0)
    later = minimizers[1:]
    for at in range(len(later)):
        cuts[n_cuts] = at + 1
        n_cuts += uint64(later[at] != minimizers[at])
    cuts[n_cuts] = len(minimizers)
    return int(np.int64(n_cuts)) + 1


@inline_kernel
def _cut(
    minimizers: np.ndarray, cuts: np.ndarray, offset: int, size: int, k: int, strands: np.ndarray, found: np.ndarray
) -> int:
    """Write the super-k-mers of a text of `size` bases, whose first junction is at `offset`. Returns their number."""
    n_found = 0
    first = 0
    longest = min(2 * END_BASES - k, 31)
    for cut in range(len(cuts)):
        while first < cuts[cut]:
            last = min(cuts[cut], first + longest)
            has_before = int(offset + first > 0)
            has_after = int(offset + last + k - 2 < size)
            start = offset + first - has_before
            stop = offset + last + k - 2 + has_after
            kept = min(stop - start, END_BASES)
            extra = stop - start - k
            head = (strands[0, uint64(start + kept - 1)] & low_bases(kept)) << uint64(6)
            tail = strands[1, uint64(stop - 1)] >> uint64(64 - 2 * kept) << uint64(6)
            head = head | uint64(32 * has_before + extra)
            tail = tail | uint64(32 * has_after + extra)
            row = uint64(n_found)
            found[row, _HEAD] = min(head, tail)
            found[row, _TAIL] = max(head, tail)
            found[row, _PLACE] = slot_of(uint64(minimizers[uint64(first)]), N_BINS) << uint64(1) | uint64(head < tail)
            n_found += 1
            first = last
    return n_found


@inline_kernel
def _merge(found: np.ndarray, genome: int, table: np.ndarray, slots: np.ndarray, n_rows: int) -> int:
    """Mark the genome at each super-k-mer in the table, and return its new number of rows.

    Genomes are alike, so the next super-k-mer is mostly in the next row, or on the other strand in the one before.
    Trying that first spares most cache misses. An empty row matches nothing: no k-mer is all A on both strands.
    """
    bit = uint64(1) << uint64(genome)
    last_slot = uint64(len(slots) - 1)
    row = 0
    step = 0
    for at in range(len(found)):
        head = found[at, _HEAD]
        tail = found[at, _TAIL]
        place = found[at, _PLACE]
        row += step
        if table[row, _HEAD] != head or table[row, _TAIL] != tail:
            slot = slot_of(hash_pair(head, tail), len(slots))
            while slots[slot] and (table[slots[slot], _HEAD] != head or table[slots[slot], _TAIL] != tail):
                slot = slot + uint64(1) & last_slot
            if not slots[slot]:
                n_rows += 1
                slots[slot] = n_rows
                table[n_rows, _HEAD] = head
                table[n_rows, _TAIL] = tail
                table[n_rows, _PLACE] = place
            row = int(np.int64(slots[slot]))
            step = 1 if table[row, _PLACE] == place else -1
        table[row, _GENOMES] |= bit
    return n_rows
