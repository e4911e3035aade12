"""The one-step tree over closed connected subgraphs.

A state is a closed subgraph and a set of banned blocks. Its candidates are its unbanned neighbours, ordered by the
size of the pattern that each would give, largest first, then by number. Adding a candidate and closing gives a child,
unless the closure takes in a banned block; the candidate is then banned for those that follow, and their descendants.

A state is fixed by its path of added blocks, and paths are stored as a trie in preorder: one (depth, block) row for
each step. A `Walk` holds the states along one path as stacks, so rows that share a prefix share its replay.

The order in which a closure meets blocks decides the work that is counted, and so where a budget ends a search.

The family is that of CALDERA (Roux de Bézieux and others). This tree takes the place of the paper's reverse search.
"""

from typing import NamedTuple

import numpy as np

from dgm.association.genotypes.blocks import Blocks
from dgm.core.native.bits import exceeds, extend_union, private_rows, union_size
from dgm.core.native.jit import inline_kernel, lean_kernel, private_zeros
from dgm.core.native.spans import span

#: The state at one depth: the block that was added, the subgraph's size, the blocks that its closure looked at,
#: whether its candidates are in order yet, and the heights of the stacks.
_FRAME_FIELDS = "block nodes length work is_ordered candidates_end banned_end members_end seen_end"
_FRAME = np.dtype((np.record, [(name, np.int64) for name in _FRAME_FIELDS.split()]), align=True)
# The cells of Walk.state: the depth of the path, how much of it has been replayed, the height of `seen`, and the
# number of closures that have been tried.
PATH_DEPTH, REPLAYED, _SEEN_HEIGHT, TRIED = range(4)
_ON_PATH = 2**32 - 1

UNLIMITED = 2**62
_MOST_CARRIERS = 2**30
#: A block that is new to the path is rarely in the processor's cache.
_FIRST_SIGHT_WORK = 6


class Walk(NamedTuple):
    max_nodes: int
    max_length: int
    state: np.ndarray
    #: By depth.
    frames: np.ndarray
    patterns: np.ndarray
    #: Each depth's candidates, one list after another. `order_candidates` turns a list of blocks into sort keys.
    candidates: np.ndarray
    #: The banned neighbours. Other banned blocks are known by sorting before the path's first block.
    banned: np.ndarray
    members: np.ndarray
    #: The members and neighbours.
    seen: np.ndarray
    #: By block: _ON_PATH for those in `seen`, or else the number of the last tried closure that saw it.
    marks: np.ndarray


def new_walk(blocks: Blocks, depth: int, max_nodes: int = UNLIMITED, max_length: int = UNLIMITED) -> Walk:
    """A walk that stands at the root.

    Args:
        blocks: The graph that it walks on.
        depth: The deepest that it will go.
        max_nodes: The most nodes in a subgraph.
        max_length: The most bases in one.
    """
    n_blocks = len(blocks.sizes)
    return Walk(
        max_nodes=max_nodes,
        max_length=max_length,
        state=private_zeros(TRIED + 1, np.int64),
        frames=private_zeros((depth + 1) * _FRAME.itemsize, np.uint8).view(_FRAME),
        patterns=private_rows(depth + 1, blocks.patterns.shape[1]),
        candidates=np.empty(2 * n_blocks, np.int64),
        banned=np.empty(n_blocks, np.uint32),
        members=np.empty(n_blocks, np.uint32),
        seen=np.empty(n_blocks, np.uint32),
        marks=np.zeros(n_blocks, np.uint32),
    )


def with_more_room(walk: Walk) -> Walk:
    """The same `walk`, for when `replay` has run out of room for candidates."""
    return walk._replace(candidates=np.concatenate([walk.candidates, np.empty_like(walk.candidates)]))


def renew_marks(walk: Walk) -> None:
    """Number a `walk`'s tried closures from the start again, well before their numbers reach the mark of the path."""
    if walk.state[TRIED] > _ON_PATH // 2:
        walk.marks[walk.marks != _ON_PATH] = walk.state[TRIED] = 0


@inline_kernel
def sort_key(carriers: int, block: int) -> int:
    """A candidate as one number, which sorts by falling `carriers` and then by `block`."""
    return int((_MOST_CARRIERS - np.int64(carriers)) << 32 | np.int64(block))


@inline_kernel
def key_block(key: int) -> int:
    """The block of a sort `key`."""
    return key & 0xFFFFFFFF


@inline_kernel
def key_carriers(key: int) -> int:
    """The carriers of a sort `key`."""
    return _MOST_CARRIERS - (key >> 32)


@inline_kernel
def find_covered_ban(blocks: Blocks, walk: Walk, depth: int, first: int, position: int) -> int:
    """The place, from 1 for the latest, of the first banned neighbour that the pattern at `depth` covers, or 0.

    The parent's candidates from `first` up to `position` are the latest. They give no fewer carriers than the one
    at `position`, so only those that tie with it can be covered.

    Args:
        blocks: The graph.
        walk: With the parent replayed, and the child's pattern ready.
        depth: The child's.
        first: Where the parent's candidates begin in `walk.candidates`.
        position: Where the child's block stands there.
    """
    candidates = walk.candidates
    carriers = key_carriers(walk.candidates[np.uint64(position)])
    earlier = position - 1
    while earlier >= first and key_carriers(candidates[np.uint64(earlier)]) == carriers:
        if not exceeds(blocks.patterns, key_block(candidates[np.uint64(earlier)]), walk.patterns, depth):
            return position - earlier
        earlier -= 1
    left = n_banned = walk.frames[np.uint64(depth - 1)].banned_end
    while left:
        if not exceeds(blocks.patterns, walk.banned[np.uint64(left - 1)], walk.patterns, depth):
            return int(position - first + n_banned - left + 1)
        left -= 1
    return 0


@inline_kernel
def close(blocks: Blocks, walk: Walk, depth: int, block: int, first: int, position: int, is_kept: bool) -> bool:
    """Add a candidate to the state at depth - 1, close, and say whether that is a child within the size limits.

    Args:
        blocks: The graph.
        walk: Its pattern at `depth` is ready, and covers none of the parent's banned neighbours.
        depth: The child's.
        block: The candidate.
        first: Where the parent's candidates begin in `walk.candidates`.
        position: Where this one stands there.
        is_kept: Such a state is known to be a child, and goes on the stacks. Any other is only tried: it gets its
            frame, and leaves nothing to undo.
    """
    parent = walk.frames[np.uint64(depth - 1)]
    frame = walk.frames[np.uint64(depth)]
    candidates = walk.candidates
    banned = walk.banned
    members = walk.members
    seen = walk.seen
    marks = walk.marks
    n_banned = parent.banned_end
    n_seen = parent.seen_end
    done = parent.members_end
    n_candidates = siblings_end = parent.candidates_end
    if is_kept:
        mark = _ON_PATH
        for index in span(n_seen, walk.state[_SEEN_HEIGHT]):
            marks[seen[index]] = 0
        for earlier in span(first, position):
            banned[np.uint64(n_banned)] = key_block(candidates[earlier])
            n_banned += 1
    else:
        mark = walk.state[TRIED] = walk.state[TRIED] + 1
        n_banned += position - first
    if depth == 1:
        marks[np.uint64(block)] = mark
        seen[0] = block
        n_seen = 1
    frame.block = block
    members[np.uint64(done)] = block
    n_members = done + 1
    nodes = parent.nodes + blocks.sizes[np.uint64(block)]
    length = parent.length + blocks.lengths[np.uint64(block)]

    # The later siblings join or stay candidates. Then the members' new neighbours do, breadth first.
    for later in span(position + 1, siblings_end):
        other = key_block(candidates[later])
        if exceeds(blocks.patterns, other, walk.patterns, depth):
            if is_kept:
                candidates[np.uint64(n_candidates)] = other
            n_candidates += 1
        else:
            members[np.uint64(n_members)] = other
            n_members += 1
            nodes += blocks.sizes[other]
            length += blocks.lengths[other]
    work = siblings_end - position

    root = walk.frames[1].block
    root_carriers = blocks.carriers[np.uint64(root)]
    is_child = True
    while done < n_members and (is_kept or (is_child and nodes <= walk.max_nodes and length <= walk.max_length)):
        member = members[np.uint64(done)]
        done += 1
        work += blocks.indptr[member + 1] - blocks.indptr[member]
        for entry in span(blocks.indptr[member], blocks.indptr[member + 1]):
            other = blocks.indices[entry]
            if marks[other] >= np.uint32(mark):
                continue
            marks[other] = mark
            if is_kept:
                seen[np.uint64(n_seen)] = other
            n_seen += 1
            # It is banned if it sorts before the root: by more carriers, or by as many and a lower number.
            if blocks.carriers[other] + (other < root) > root_carriers:
                if is_kept:
                    banned[np.uint64(n_banned)] = other
                elif not exceeds(blocks.patterns, other, walk.patterns, depth):
                    is_child = False
                n_banned += 1
            elif exceeds(blocks.patterns, other, walk.patterns, depth):
                if is_kept:
                    candidates[np.uint64(n_candidates)] = other
                n_candidates += 1
            else:
                members[np.uint64(n_members)] = other
                n_members += 1
                nodes += blocks.sizes[other]
                length += blocks.lengths[other]

    if is_kept:
        walk.state[_SEEN_HEIGHT] = frame.seen_end = n_seen
        frame.members_end = n_members
        frame.is_ordered = False
    frame.work = work + _FIRST_SIGHT_WORK * (n_seen - parent.seen_end)
    frame.nodes = nodes
    frame.length = length
    frame.candidates_end = n_candidates
    frame.banned_end = n_banned
    return bool(is_child and nodes <= walk.max_nodes and length <= walk.max_length)


@inline_kernel
def order_candidates(blocks: Blocks, walk: Walk, depth: int) -> int:
    """Put the candidates of a state in order, and return where they begin. Only a parent needs their carriers.

    Args:
        blocks: The graph.
        walk: With the state replayed.
        depth: The state's.
    """
    frame = walk.frames[np.uint64(depth)]
    candidates = walk.candidates
    first = walk.frames[np.uint64(depth - 1)].candidates_end
    end = frame.candidates_end
    if not frame.is_ordered:
        for index in span(first, end):
            block = candidates[index]
            candidates[index] = sort_key(union_size(blocks.patterns, block, walk.patterns, depth), block)
        # Shell's sort: one pass for the usual handful of keys, yet quick enough for a border of 100,000.
        gap = (end - first) // 13
        while gap > 1:
            _insertion_pass(candidates, first, end, gap | 1)
            gap = gap * 3 // 7
        _insertion_pass(candidates, first, end, 1)
        frame.is_ordered = True
    return int(first)


@inline_kernel
def follow(walk: Walk, depth: int, block: int) -> None:
    """Take a trie's row (`depth`, `block`) into the path of a `walk`.

    A row that repeats the path, as where two pieces of a trie meet, changes nothing.
    """
    frame = walk.frames[np.uint64(depth)]
    if depth > walk.state[PATH_DEPTH] or frame.block != block:
        frame.block = block
        walk.state[PATH_DEPTH] = depth
        walk.state[REPLAYED] = min(walk.state[REPLAYED], depth - 1)


@inline_kernel
def replay(blocks: Blocks, walk: Walk) -> bool:
    """Build the states of the path that `follow` set in a `walk` on `blocks`. False if it needs `with_more_room`."""
    for depth in range(walk.state[REPLAYED] + 1, walk.state[PATH_DEPTH] + 1):
        if walk.frames[np.uint64(depth - 1)].candidates_end + len(blocks.sizes) > len(walk.candidates):
            return False
        block = walk.frames[np.uint64(depth)].block
        first = 0
        position = 0
        if depth > 1:
            first = position = order_candidates(blocks, walk, depth - 1)
            while key_block(walk.candidates[np.uint64(position)]) != block:
                position += 1
        extend_union(walk.patterns, depth, blocks.patterns, block)
        close(blocks, walk, depth, block, first, position, True)
        walk.state[REPLAYED] = depth
    return True


@inline_kernel
def _insertion_pass(keys: np.ndarray, start: int, end: int, gap: int) -> None:
    """Sort each run of keys that stand `gap` apart."""
    for index in span(start + gap, end):
        key = keys[index]
        place = np.int64(index)
        while place >= start + gap and keys[np.uint64(place - gap)] > key:
            keys[np.uint64(place)] = keys[np.uint64(place - gap)]
            place -= gap
        keys[np.uint64(place)] = key


def ancestor_rows(depths: np.ndarray, row: int) -> np.ndarray:
    """The rows that hold the ancestors of `row`, from the top down, given the `depths` of a trie's rows."""
    lowest = np.minimum.accumulate(depths[row::-1])
    return (row - 1 - np.flatnonzero(lowest[1:] < lowest[:-1]))[::-1]


def paths_at(blocks: Blocks, depths: np.ndarray, added: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first block (n,) and the pattern (n, words) of n states of a trie.

    Args:
        blocks: The graph.
        depths: The depth of each row of the trie.
        added: The block that each row adds.
        rows: (n,) Those of the states, ascending.
    """
    roots = np.empty(len(rows), np.int64)
    patterns = np.empty((len(rows), blocks.patterns.shape[1]), np.uint64)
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
            extend_union(walk.patterns, step, blocks.patterns, walk.frames[step].block)
        walk.state[REPLAYED] = depth
        roots[index] = walk.frames[1].block
        for word in range(patterns.shape[1]):
            patterns[index, word] = walk.patterns[depth, word]
