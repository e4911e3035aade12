"""Finds short sequences in long ones, on either strand: 13-mer seeds, then the edit distance.

Nodes are cut into tiles of at most 64 bases. A tile then fits a word, for Myers's bit-parallel edit distance, and a
node that is longer than a gene, or only partly in the reference, is still found.

Source: Myers (1999), A fast bit-vector algorithm for approximate string matching, J. ACM 46:395.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dgm.core.dna import COMPLEMENT_CODES, OTHER, codes_of
from dgm.core.native.bits import pack
from dgm.core.native.jit import lean_kernel

SEED = 13
TILE = 64
#: A shorter tile would be found by chance, and a longer node is known by its first tiles.
SHORTEST = 24
MOST_TILES = 200
#: One edit is allowed for every so many bases.
BASES_PER_EDIT = 10


class Alignments(NamedTuple):
    """One row for each place of each tile."""

    #: The sequence that the tile was cut from.
    queries: np.ndarray
    #: The tile's number within its query, and its share of it.
    tiles: np.ndarray
    shares: np.ndarray
    #: The sequence that it was found in.
    targets: np.ndarray
    #: From 1, with both ends included.
    starts: np.ndarray
    ends: np.ndarray
    edits: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence["Alignments"]) -> "Alignments":
        """The rows of all `pieces`, of which there may be none."""
        no_rows = cls(*np.zeros((len(cls._fields), 0), np.int64))
        return cls(*map(np.concatenate, zip(no_rows, *pieces, strict=True)))

    def take(self, rows: np.ndarray) -> "Alignments":
        """Only these `rows`, given as numbers or a mask."""
        return Alignments(*(column[rows] for column in self))


def encode(sequences: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The codes of all `sequences` with a run of N before and after each, and where each one starts."""
    gap = "N" * TILE
    texts = list(sequences)
    starts = np.cumsum([0, *(len(text) + TILE for text in texts)])[:-1] + TILE
    return codes_of(gap.join(["", *texts, gap])), starts


def align(queries: Sequence[str], target: np.ndarray, target_starts: np.ndarray, slack: int) -> Alignments:
    """The places of each tile of some sequences.

    Args:
        queries: The sequences to look for.
        target: (bases,) The codes of those to look in, from `encode`.
        target_starts: (sequences,) Where each of them starts, from `encode`.
        slack: A place is kept if it needs at most this many edits more than the tile's best.
    """
    texts, query_of = _cut_into_tiles(queries)
    # Tile i is row 2i, and its reverse complement row 2i + 1.
    codes = np.full((2 * len(texts), TILE), OTHER, np.uint8)
    for tile, text in enumerate(texts):
        bases = codes_of(text)
        codes[2 * tile, : len(text)] = bases
        codes[2 * tile + 1, : len(text)] = COMPLEMENT_CODES[bases[::-1]]
    lengths = np.repeat(np.array(list(map(len, texts)), np.int64), 2)
    masks = np.zeros((len(codes), OTHER + 1), np.uint64)
    for base in range(OTHER):
        masks[:, base] = pack(codes == base)[:, 0]

    seeds = _index_seeds(codes)
    found = np.empty((4 * len(codes) + 16, 3), np.int64)
    while (count := _scan(target, seeds, masks, lengths, np.full(len(codes), -TILE), found)) > len(found):
        found = np.empty((count, 3), np.int64)
    rows, last_bases, edits = np.unique(found[:count], axis=0).T

    tiles = rows // 2
    owners = query_of[tiles]
    targets = np.searchsorted(target_starts, last_bases - lengths[rows] // 2, side="right") - 1
    ends = last_bases - target_starts[targets] + 1
    fewest_edits = np.full(len(texts), TILE)
    np.minimum.at(fewest_edits, tiles, edits)
    places = Alignments(
        queries=owners,
        tiles=tiles - np.searchsorted(query_of, owners),
        shares=1 / np.bincount(query_of)[owners],
        targets=targets,
        starts=np.maximum(1, ends - lengths[rows] + 1),
        ends=ends,
        edits=edits,
    )
    return places.take(edits <= fewest_edits[tiles] + slack)


def _cut_into_tiles(queries: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The tiles, and the query of each. Those of one query are equally long, as far as they can be."""
    tiles = []
    query_of = []
    for number, text in enumerate(queries):
        count = math.ceil(len(text) / TILE) if len(text) >= SHORTEST else 0
        for tile in range(min(count, MOST_TILES)):
            tiles.append(text[len(text) * tile // count : len(text) * (tile + 1) // count])
            query_of.append(number)
    return tiles, np.array(query_of, np.int64)


def _index_seeds(codes: np.ndarray) -> "_Seeds":
    """The 13-mers of `codes` (tiles, TILE) that have only A, C, G and T."""
    seeds = np.zeros((len(codes), TILE - SEED + 1), np.int64)
    is_whole = np.ones(seeds.shape, bool)
    for offset in range(SEED):
        bases = codes[:, offset : offset + seeds.shape[1]]
        seeds = seeds << 2 | bases & 3
        is_whole &= bases != OTHER
    rows, offsets = np.nonzero(is_whole)
    order = np.argsort(seeds[rows, offsets], kind="stable")
    wanted = seeds[rows, offsets][order]
    is_wanted = np.zeros(4**SEED // 64, np.uint64)
    np.bitwise_or.at(is_wanted, wanted >> 6, np.uint64(1) << (wanted & 63).astype(np.uint64))
    return _Seeds(is_wanted, wanted, rows[order], offsets[order])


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
        code = (code << 2 | base & 3) & (4**SEED - 1)
        run = 0 if base == OTHER else run + 1
        if run < SEED or not seeds.is_wanted[code >> 6] >> np.uint64(code & 63) & np.uint64(1):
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
            start = position + 1 - SEED - seeds.offsets[first]
            allowed = lengths[tile] // BASES_PER_EDIT
            first += 1
            if abs(start - tried[tile]) > allowed:
                tried[tile] = start
                edits, end = fewest_edits_in(
                    target, start - allowed, start + lengths[tile] + allowed, masks[tile], lengths[tile]
                )
                if edits <= allowed and count < len(found):
                    found[count, 0] = tile
                    found[count, 1] = end
                    found[count, 2] = edits
                count += edits <= allowed
    return count


@lean_kernel
def fewest_edits_in(target: np.ndarray, start: int, stop: int, masks: np.ndarray, length: int) -> tuple[int, int]:
    """The least edit distance of a tile to any stretch of `target` from `start` to `stop`, and that one's last base.

    The tile has `length` bases, and `masks` has its places with each base, as bits. A column of the table of distances
    is kept as the bits of its steps up and down.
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
