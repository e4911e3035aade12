"""Finds short sequences in long ones, on either strand: 13-mer seeds, then the edit distance.

Nodes are cut into tiles of at most 64 bases. A tile then fits a word, for Myers's bit-parallel edit distance, and a
node that is longer than a gene, or only partly in the reference, is still found.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dgm.core.bits import pack
from dgm.core.jit import lean_kernel

_SEED = 13
_TILE = 64
#: A shorter tile would be found by chance, and a longer node is known by its first tiles.
_SHORTEST = 24
MOST_TILES = 200
#: One edit is allowed for every so many bases.
_BASES_PER_EDIT = 10
_OTHER = 4
_CODES = np.full(256, _OTHER, np.uint8)
_CODES[list(b"ACGTacgt")] = [0, 1, 2, 3] * 2
_COMPLEMENTS = np.array([3, 2, 1, 0, _OTHER], np.uint8)


class Alignments(NamedTuple):
    """One row for each place of each tile."""

    queries: np.ndarray
    #: The tile's number within its query, and its share of it.
    tiles: np.ndarray
    shares: np.ndarray
    targets: np.ndarray
    #: From 1, with both ends included.
    starts: np.ndarray
    ends: np.ndarray
    edits: np.ndarray

    def take(self, rows: np.ndarray) -> "Alignments":
        return Alignments(*(column[rows] for column in self))


def encode(sequences: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The bases as codes, with a run of others between two sequences, and where each sequence starts."""
    gap = "N" * _TILE
    texts = list(sequences)
    starts = np.cumsum([0, *(len(text) + _TILE for text in texts)])[:-1] + _TILE
    return _CODES[np.frombuffer(gap.join(["", *texts, gap]).encode("ascii", "replace"), np.uint8)], starts


def align(queries: Sequence[str], target: np.ndarray, target_starts: np.ndarray, slack: int) -> Alignments:
    """The places of each tile that need at most `slack` edits more than its best."""
    owners = []
    texts = []
    for number, text in enumerate(queries):
        count = -(-len(text) // _TILE) if len(text) >= _SHORTEST else 0
        texts += [text[len(text) * i // count : len(text) * (i + 1) // count] for i in range(min(count, MOST_TILES))]
        owners += [number] * min(count, MOST_TILES)
    forward = [_CODES[np.frombuffer(text.encode("ascii", "replace"), np.uint8)] for text in texts]
    codes = np.full((2 * len(texts), _TILE), _OTHER, np.uint8)
    for tile, bases in enumerate(forward):
        codes[2 * tile : 2 * tile + 2, : len(bases)] = bases, _COMPLEMENTS[bases[::-1]]
    lengths = np.repeat(np.array(list(map(len, texts)), np.int64), 2)
    masks = np.stack([pack(codes == base)[:, 0] for base in range(_OTHER)] + [np.zeros(len(codes), np.uint64)], axis=1)

    seeds = np.zeros((len(codes), _TILE - _SEED + 1), np.int64)
    is_whole = np.ones(seeds.shape, bool)
    for offset in range(_SEED):
        bases = codes[:, offset : offset + seeds.shape[1]]
        seeds = seeds << 2 | bases & 3
        is_whole = is_whole & (bases != _OTHER)
    rows, offsets = np.nonzero(is_whole)
    order = np.argsort(seeds[rows, offsets], kind="stable")
    index = _Seeds(np.zeros(4**_SEED // 64, np.uint64), seeds[rows, offsets][order], rows[order], offsets[order])
    np.bitwise_or.at(index.is_wanted, index.codes >> 6, np.uint64(1) << (index.codes & 63).astype(np.uint64))

    found = np.empty((4 * len(codes) + 16, 3), np.int64)
    while (count := _scan(target, index, masks, lengths, np.full(len(codes), -_TILE), found)) > len(found):
        found = np.empty((count, 3), np.int64)
    strands, ends, edits = np.unique(found[:count], axis=0).T
    tiles = strands // 2
    targets = np.searchsorted(target_starts, ends - lengths[strands] // 2, side="right") - 1
    fewest = np.full(len(texts), _TILE)
    np.minimum.at(fewest, tiles, edits)
    owner = np.array(owners, np.int64)
    ends = ends - target_starts[targets] + 1
    shares = 1 / np.bincount(owner)[owner[tiles]]
    starts = np.maximum(1, ends - lengths[strands] + 1)
    numbers = tiles - np.searchsorted(owner, owner[tiles])
    return Alignments(owner[tiles], numbers, shares, targets, starts, ends, edits).take(edits <= fewest[tiles] + slack)


class _Seeds(NamedTuple):
    #: A bit for each possible 13-mer.
    is_wanted: np.ndarray
    #: The tiles' 13-mers, ascending, and the tile and offset of each.
    codes: np.ndarray
    tiles: np.ndarray
    offsets: np.ndarray


@lean_kernel
def _scan(
    target: np.ndarray, seeds: _Seeds, masks: np.ndarray, lengths: np.ndarray, tried: np.ndarray, found: np.ndarray
) -> int:
    """Write (tile, last base, edits) for each place, as far as `found` has room, and return their number.

    tried[tile] is where the tile was last laid on the target, since its other seeds lead there again.
    """
    count = code = run = 0
    for position in range(len(target)):
        base = np.int64(target[position])
        code = (code << 2 | base & 3) & (4**_SEED - 1)
        run = 0 if base == _OTHER else run + 1
        if run < _SEED or not seeds.is_wanted[code >> 6] >> np.uint64(code & 63) & np.uint64(1):
            continue
        first = 0
        last = len(seeds.codes)
        while first < last:
            middle = (first + last) // 2
            if seeds.codes[middle] < code:
                first = middle + 1
            else:
                last = middle
        while first < len(seeds.codes) and seeds.codes[first] == code:
            tile = seeds.tiles[first]
            start = position + 1 - _SEED - seeds.offsets[first]
            allowed = lengths[tile] // _BASES_PER_EDIT
            first += 1
            if abs(start - tried[tile]) > allowed:
                tried[tile] = start
                edits, end = _fewest_edits(
                    target, start - allowed, start + lengths[tile] + allowed, masks[tile], lengths[tile]
                )
                if edits <= allowed and count < len(found):
                    found[count, 0] = tile
                    found[count, 1] = end
                    found[count, 2] = edits
                count += edits <= allowed
    return count


@lean_kernel
def _fewest_edits(target: np.ndarray, start: int, stop: int, masks: np.ndarray, length: int) -> tuple[int, int]:
    """The least edit distance of a tile to any stretch of target[start:stop], and that stretch's last base.

    masks[base] has the tile's places with that base. A column of the table of distances is kept as the bits of its
    steps up and down (Myers, 1999).
    """
    one = np.uint64(1)
    top = np.uint64(1) << np.uint64(length - 1)
    up = ~np.uint64(0)
    down = np.uint64(0)
    distance = length
    best = length
    end = start
    for position in range(start, stop):
        equal = masks[target[position]]
        diagonal = np.add(equal & up, up) ^ up | equal | down
        rises = down | ~(diagonal | up)
        falls = up & diagonal
        distance += (1 if rises & top else 0) - (1 if falls & top else 0)
        up = falls << one | ~(diagonal | rises << one)
        down = diagonal & rises << one
        if distance < best:
            best = distance
            end = position
    return best, end
