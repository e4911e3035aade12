"""The one-step tree over closed connected subgraphs.

A state is a closed subgraph and a set of banned blocks. Its candidates are its unbanned neighbours, ordered by the
size of the pattern that each would give, largest first, then by number. Adding a candidate and closing gives a child,
unless the closure takes in a banned block; the candidate is then banned for those that follow, and their descendants.

A state is fixed by its path of added blocks, and paths are stored as a trie in preorder: one (depth, block) row for
each step. A `Walk` holds the states along one path as stacks, so rows that share a prefix share its replay.
"""

from typing import NamedTuple

import numpy as np

from dgm.core.bits import exceeds, union_size
from dgm.core.jit import inline_kernel, lean_kernel, private_zeros
from dgm.significant.algorithms.blocks import Blocks

# The columns of Walk.frames, which has a row for each depth. The *_END columns are heights of the stacks.
BLOCK, SIZE, LENGTH, CARRIERS, CANDIDATES_END, BANNED_END, MEMBERS_END, SEEN_END, WORK = range(9)
# The cells of Walk.state: the depth of the path, how much of it has been replayed, and the height of `seen_stack`.
PATH_DEPTH, REPLAYED, SEEN_HEIGHT = range(3)

UNLIMITED = 2**62
_MOST_CARRIERS = 2**30
#: A block that is new to the path is rarely in the processor's cache.
_FIRST_SIGHT_WORK = 6


class Walk(NamedTuple):
    max_nodes: int
    max_length: int
    state: np.ndarray
    frames: np.ndarray
    patterns: np.ndarray
    #: The sort keys of each depth's candidates, one list after another.
    candidates: np.ndarray
    #: The banned neighbours. Other banned blocks are known by sorting before the path's first block.
    banned: np.ndarray
    members: np.ndarray
    #: Marks members and neighbours.
    seen: np.ndarray
    seen_stack: np.ndarray


def new_walk(blocks: Blocks, depth: int, max_nodes: int = UNLIMITED, max_length: int = UNLIMITED) -> Walk:
    n = len(blocks.sizes)
    return Walk(
        max_nodes,
        max_length,
        private_zeros(3, np.int64),
        private_zeros((depth + 1, WORK + 1), np.int64),
        private_zeros((depth + 1, blocks.patterns.shape[1]), np.uint64),
        np.empty(4 * n, np.int64),
        np.empty(n, np.uint32),
        np.empty(n, np.uint32),
        np.zeros(n, np.uint8),
        np.empty(n, np.uint32),
    )


def with_more_room(walk: Walk) -> Walk:
    """The same walk, for when `replay` has run out of room for candidates."""
    return walk._replace(candidates=np.concatenate([walk.candidates, np.empty_like(walk.candidates)]))


@inline_kernel
def sort_key(carriers: int, block: int) -> int:
    """A candidate as one number, which sorts by falling carriers and then by block."""
    return int((_MOST_CARRIERS - np.int64(carriers)) << 32 | np.int64(block))


@inline_kernel
def key_block(key: int) -> int:
    """The block of a sort key."""
    return key & 0xFFFFFFFF


@inline_kernel
def key_carriers(key: int) -> int:
    """The carriers of a sort key."""
    return _MOST_CARRIERS - (key >> 32)


@inline_kernel
def extend_pattern(blocks: Blocks, walk: Walk, depth: int, block: int) -> None:
    """Make the pattern at `depth` that of its parent together with the block's."""
    for word in range(walk.patterns.shape[1]):
        walk.patterns[depth, word] = walk.patterns[depth - 1, word] | blocks.patterns[block, word]


@inline_kernel
def close(blocks: Blocks, walk: Walk, depth: int, key: int, position: int, is_known_child: bool) -> bool:
    """Add a candidate to the state at depth - 1, close, and say whether that is a child within the size limits.

    The candidate stands at `position` of the parent's list, and `extend_pattern` has been called for it.
    frames[depth, WORK] becomes the number of blocks that were looked at.
    """
    frames, patterns = walk.frames, walk.patterns
    candidates, banned, members = walk.candidates, walk.banned, walk.members
    block, carriers = key_block(key), key_carriers(key)
    n_banned, n_candidates = frames[depth - 1, BANNED_END], frames[depth - 1, CANDIDATES_END]
    siblings_end = n_candidates
    for earlier in range(frames[depth - 2, CANDIDATES_END] if depth > 1 else 0, position):
        banned[n_banned] = key_block(candidates[earlier])
        n_banned += 1
    work = 0
    if not is_known_child:
        for index in range(n_banned - 1, -1, -1):
            if not exceeds(blocks.patterns, banned[np.uint64(index)], patterns, depth):
                frames[depth, WORK] = n_banned - index
                return False
        work = n_banned

    n_seen = frames[depth - 1, SEEN_END]
    for index in range(n_seen, walk.state[SEEN_HEIGHT]):
        walk.seen[walk.seen_stack[np.uint64(index)]] = 0
    if depth == 1:
        walk.seen[block], walk.seen_stack[0], n_seen = 1, block, 1
    done = frames[depth - 1, MEMBERS_END]
    members[done], n_members = block, done + 1
    size, length = frames[depth - 1, SIZE] + blocks.sizes[block], frames[depth - 1, LENGTH] + blocks.lengths[block]
    for later in range(position + 1, siblings_end):
        other = key_block(candidates[np.uint64(later)])
        joint = union_size(blocks.patterns, other, patterns, depth)
        if joint == carriers:
            members[np.uint64(n_members)] = other
            n_members += 1
            size += blocks.sizes[other]
            length += blocks.lengths[other]
        else:
            candidates[np.uint64(n_candidates)] = sort_key(joint, other)
            n_candidates += 1
    work += siblings_end - position

    root_key = key if depth == 1 else sort_key(frames[1, CARRIERS], frames[1, BLOCK])
    is_child = size <= walk.max_nodes and length <= walk.max_length
    while is_child and done < n_members:
        member = members[np.uint64(done)]
        done += 1
        work += blocks.indptr[member + 1] - blocks.indptr[member]
        for entry in range(blocks.indptr[member], blocks.indptr[member + 1]):
            other = blocks.indices[np.uint64(entry)]
            if walk.seen[other]:
                continue
            walk.seen[other], walk.seen_stack[np.uint64(n_seen)] = 1, other
            n_seen += 1
            joint = union_size(blocks.patterns, other, patterns, depth)
            if sort_key(blocks.carriers[other], other) < root_key:
                is_child &= joint != carriers
                banned[np.uint64(n_banned)] = other
                n_banned += 1
            elif joint == carriers:
                members[np.uint64(n_members)] = other
                n_members += 1
                size += blocks.sizes[other]
                length += blocks.lengths[other]
            else:
                candidates[np.uint64(n_candidates)] = sort_key(joint, other)
                n_candidates += 1
        is_child &= size <= walk.max_nodes and length <= walk.max_length

    walk.state[SEEN_HEIGHT] = n_seen
    work += _FIRST_SIGHT_WORK * (n_seen - frames[depth - 1, SEEN_END])
    frames[depth, BLOCK], frames[depth, CARRIERS], frames[depth, WORK] = block, carriers, work
    frames[depth, SIZE], frames[depth, LENGTH] = size, length
    frames[depth, CANDIDATES_END], frames[depth, BANNED_END] = n_candidates, n_banned
    frames[depth, MEMBERS_END], frames[depth, SEEN_END] = n_members, n_seen
    return bool(is_child)


@inline_kernel
def follow(walk: Walk, depth: int, block: int) -> None:
    """Take in a trie row. A row that repeats the path, as where two pieces of a trie meet, changes nothing."""
    if depth > walk.state[PATH_DEPTH] or walk.frames[depth, BLOCK] != block:
        walk.frames[depth, BLOCK], walk.state[PATH_DEPTH] = block, depth
        walk.state[REPLAYED] = min(walk.state[REPLAYED], depth - 1)


@lean_kernel
def replay(blocks: Blocks, walk: Walk) -> bool:
    """Build the states of the path that `follow` has set. False if it needs `with_more_room` first."""
    frames, candidates = walk.frames, walk.candidates
    for depth in range(walk.state[REPLAYED] + 1, walk.state[PATH_DEPTH] + 1):
        start = frames[depth - 1, CANDIDATES_END]
        # Room for this state's candidates and for a child's.
        if start + 2 * len(blocks.sizes) > len(candidates):
            return False
        block, position = frames[depth, BLOCK], 0
        if depth == 1:
            key = sort_key(blocks.carriers[block], block)
        else:
            position = frames[depth - 2, CANDIDATES_END]
            while key_block(candidates[position]) != block:
                position += 1
            key = candidates[position]
        extend_pattern(blocks, walk, depth, block)
        close(blocks, walk, depth, key, position, True)
        _shell_sort(candidates, start, frames[depth, CANDIDATES_END])
        walk.state[REPLAYED] = depth
    return True


@inline_kernel
def _shell_sort(keys: np.ndarray, start: int, end: int) -> None:
    """Insertion sort for the usual handful of keys, yet quick enough for a border of 100,000."""
    gap = 1
    while gap * 9 < end - start:
        gap = 3 * gap + 1
    while gap:
        for index in range(start + gap, end):
            key, place = keys[np.uint64(index)], index
            while place - gap >= start and keys[np.uint64(place - gap)] > key:
                keys[np.uint64(place)] = keys[np.uint64(place - gap)]
                place -= gap
            keys[np.uint64(place)] = key
        gap //= 3


def ancestor_rows(depths: np.ndarray, row: int) -> np.ndarray:
    """The rows of a trie that hold the ancestors of `row`, from the top down."""
    lowest = np.minimum.accumulate(depths[row::-1])
    return (row - 1 - np.flatnonzero(lowest[1:] < lowest[:-1]))[::-1]


def paths_at(blocks: Blocks, depths: np.ndarray, added: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first block and the pattern of the states at ascending rows of a trie."""
    roots, patterns = np.empty(len(rows), np.int64), np.empty((len(rows), blocks.patterns.shape[1]), np.uint64)
    _fill_paths(blocks, new_walk(blocks, int(depths.max(initial=0))), depths, added, rows, roots, patterns)
    return roots, patterns


@lean_kernel
def _fill_paths(
    blocks: Blocks,
    walk: Walk,
    depths: np.ndarray,
    added: np.ndarray,
    rows: np.ndarray,
    roots: np.ndarray,
    patterns: np.ndarray,
) -> None:
    """The first block and the pattern of each state, which need no closure."""
    row = 0
    for index in range(len(rows)):
        while row <= rows[index]:
            follow(walk, depths[row], added[row])
            row += 1
        depth = depths[row - 1]
        for step in range(walk.state[REPLAYED] + 1, depth + 1):
            extend_pattern(blocks, walk, step, walk.frames[step, BLOCK])
        walk.state[REPLAYED], roots[index] = depth, walk.frames[1, BLOCK]
        for word in range(patterns.shape[1]):
            patterns[index, word] = walk.patterns[depth, word]
