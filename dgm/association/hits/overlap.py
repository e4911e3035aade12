"""Which significant subgraphs lie inside another. Only those that overlap need to be compared."""

import numpy as np

from dgm.association.enumeration.tree import REPLAYED, Walk, follow, new_walk, replay, with_more_room
from dgm.association.genotypes.blocks import Blocks, flood
from dgm.core.native.bits import lowest_bit
from dgm.core.native.jit import inline_kernel, kernel, lean_kernel


class DisjointSets:
    """Sets of `n_blocks` blocks. Two are in one set if a chain of overlapping subgraphs, or of pairs, joins them."""

    def __init__(self, n_blocks: int) -> None:
        #: -1 for a block that is in no subgraph.
        self._parents = np.full(n_blocks, -1, np.int32)

    def add_subgraphs(self, blocks: Blocks, depths: np.ndarray, added: np.ndarray, rows: np.ndarray) -> None:
        """Join the blocks of each of some states of a trie.

        Args:
            blocks: The graph.
            depths: The depth of each row of the trie.
            added: The block that each row adds.
            rows: Those of the states, ascending.
        """
        walk = new_walk(blocks, int(depths.max(initial=0)))
        while not _join_members(blocks, walk, depths, added, rows, self._parents):
            walk = with_more_room(walk)
            walk.state[: REPLAYED + 1] = 0

    def add_pairs(self, first: np.ndarray, second: np.ndarray) -> None:
        """Join each block of `first` with the one at its place in `second`."""
        _join_pairs(self._parents, first.astype(np.int64), second.astype(np.int64))

    def labels(self) -> np.ndarray:
        """For each block, the lowest block of its set, or -1."""
        _flatten(self._parents)
        return self._parents.astype(np.int64)


@inline_kernel
def _find(parents: np.ndarray, block: int) -> int:
    """The lowest block of a block's set. A block that is in none starts one."""
    if parents[block] < 0:
        parents[block] = block
    while parents[block] != block:
        parents[block] = parents[parents[block]]
        block = parents[block]
    return block


@inline_kernel
def _join(parents: np.ndarray, first: int, second: int) -> None:
    """Merge the sets of two blocks."""
    first = _find(parents, first)
    second = _find(parents, second)
    parents[max(first, second)] = min(first, second)


@lean_kernel
def _join_pairs(parents: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Merge the sets of first[i] and second[i], for all i."""
    for pair in range(len(first)):
        _join(parents, first[pair], second[pair])


@lean_kernel
def _flatten(parents: np.ndarray) -> None:
    """Point each block straight at the lowest of its set."""
    for block in range(len(parents)):
        if parents[block] >= 0:
            parents[block] = parents[parents[block]]


@lean_kernel
def _join_members(
    blocks: Blocks, walk: Walk, depths: np.ndarray, added: np.ndarray, rows: np.ndarray, parents: np.ndarray
) -> bool:
    """Merge the members of each state into one set. False if the walk needs room."""
    row = 0
    for index in range(len(rows)):
        while row <= rows[index]:
            follow(walk, depths[row], added[row])
            row += 1
        # The members of the stretch of the path that needs no replay were joined with the previous subgraph.
        joined = walk.frames[walk.state[REPLAYED]].members_end
        if not replay(blocks, walk):
            return False
        depth = depths[row - 1]
        label = _find(parents, walk.frames[1].block)
        for member in range(joined, walk.frames[depth].members_end):
            if parents[walk.members[member]] != label:
                _join(parents, label, walk.members[member])
    return True


def maximal_rows(blocks: Blocks, roots: np.ndarray, patterns: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rows, ascending, of those of n distinct closed subgraphs that lie in no other.

    A closed subgraph contains another exactly if its pattern contains the other's and it has any of the other's blocks.

    Args:
        blocks: The graph.
        roots: (n,) Any one block of each.
        patterns: (n, words) Their carriers.
        groups: (n,) Only subgraphs with equal labels can overlap.
    """
    order = np.lexsort((-np.bitwise_count(patterns).sum(axis=1, dtype=np.int64), groups))
    is_maximal = _mark_maximal(blocks, roots[order], patterns[order], groups[order])
    return np.sort(order[is_maximal])


@kernel
def _mark_maximal(blocks: Blocks, roots: np.ndarray, patterns: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Larger patterns come first, so each row need only be compared with the maximal rows before it."""
    n_rows = len(roots)
    n_blocks = len(blocks.sizes)
    is_maximal = np.zeros(n_rows, np.bool_)
    visited = np.full(n_blocks, -1, np.int64)
    members = np.empty(n_blocks, np.uint32)
    # For every 64 maximal rows, a word for each sample and for each root, saying which of the 64 have it.
    n_samples = 64 * patterns.shape[1]
    column_of = np.full(n_blocks, -1, np.int64)
    holders = np.zeros((1, 1), np.uint64)
    wanted = np.empty(n_samples + 1, np.int64)
    start = n_kept = 0
    for row in range(n_rows):
        if row == 0 or groups[row] != groups[start]:
            for earlier in range(start, row):
                column_of[roots[earlier]] = -1
            start = row
            n_kept = 0
            n_columns = n_samples
            end = row
            while end < n_rows and groups[end] == groups[row]:
                if column_of[roots[end]] < 0:
                    column_of[roots[end]] = n_columns
                    n_columns += 1
                end += 1
            holders = np.zeros((1, n_columns), np.uint64)
        wanted[0] = column_of[roots[row]]
        n_wanted = 1
        for word in range(patterns.shape[1]):
            bits = patterns[row, word]
            while bits:
                wanted[n_wanted] = 64 * word + lowest_bit(bits)
                bits &= bits - np.uint64(1)
                n_wanted += 1
        if _is_held(holders, (n_kept + 63) // 64, wanted, n_wanted):
            continue
        if n_kept == 64 * len(holders):
            holders = np.concatenate((holders, np.zeros_like(holders)))
        bit = np.uint64(1) << np.uint64(n_kept % 64)
        for index in range(1, n_wanted):
            holders[n_kept // 64, wanted[index]] |= bit
        for index in range(flood(blocks, roots[row], patterns, row, visited, members)):
            if column_of[members[index]] >= 0:
                holders[n_kept // 64, column_of[members[index]]] |= bit
        is_maximal[row] = True
        n_kept += 1
    return is_maximal


@lean_kernel
def _is_held(holders: np.ndarray, n_words: int, wanted: np.ndarray, n_wanted: int) -> bool:
    """Whether one maximal row has all of the wanted columns."""
    for word in range(n_words):
        possible = holders[word, wanted[0]]
        for index in range(1, n_wanted):
            if not possible:
                break
            possible &= holders[word, wanted[index]]
            if not possible and index > 1:
                # The sample that ruled these out will likely rule out the next, so it moves forward.
                wanted[index], wanted[index // 2] = wanted[index // 2], wanted[index]
        if possible:
            return True
    return False
