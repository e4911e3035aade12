"""The graph that the search walks.

Neighbours with the same pattern are in the same closed subgraphs, so each such connected set becomes one block.
Blocks are numbered depth first from the nodes' sorted names: neighbours lie close in memory, and ties in the search
break in the same way for every order of the input files.
"""

from typing import NamedTuple

import numpy as np

from dgm.core.graph import Graph, ranges, row_pointers
from dgm.core.native.bits import exceeds, popcount
from dgm.core.native.jit import inline_kernel, lean_kernel


class Blocks(NamedTuple):
    """Block i's neighbours are indices[indptr[i]:indptr[i + 1]], ascending."""

    indptr: np.ndarray
    indices: np.ndarray
    #: (blocks, words) Who carries each, and (blocks,) how many do.
    patterns: np.ndarray
    carriers: np.ndarray
    #: (blocks,) The nodes in each block, and their total length.
    sizes: np.ndarray
    lengths: np.ndarray


class PatternKeys(NamedTuple):
    """What stands for each pattern where the patterns are too large to hold."""

    #: (n, 2) 128 bits. Patterns that differ in one word never share them, and others by a chance of 2^-128.
    hashes: np.ndarray
    #: (n,) The number of carriers.
    carriers: np.ndarray


def pattern_keys(patterns: np.ndarray) -> PatternKeys:
    """The key of each row of `patterns` (n, words)."""
    keys = PatternKeys(np.empty((len(patterns), 2), np.uint64), np.empty(len(patterns), np.int32))
    salts = np.random.PCG64(0).random_raw((patterns.shape[1], 2))
    with np.errstate(over="ignore"):
        _fill_keys(patterns, salts, keys.hashes, keys.carriers)
    return keys


@inline_kernel
def _scramble(word: np.uint64) -> np.uint64:
    """The last step of SplitMix64: one to one, and each bit of the result depends on all of the word's."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@lean_kernel
def _fill_keys(patterns: np.ndarray, salts: np.ndarray, hashes: np.ndarray, carriers: np.ndarray) -> None:
    """Each half of a hash is the sum of the pattern's words, each scrambled with a salt of its own."""
    for row in range(len(patterns)):
        first = np.uint64(0)
        second = np.uint64(0)
        count = 0
        for word in range(patterns.shape[1]):
            first += _scramble(patterns[row, word] ^ salts[word, 0])
            second += _scramble(patterns[row, word] + salts[word, 1])
            count += popcount(patterns[row, word])
        hashes[row, 0] = first
        hashes[row, 1] = second
        carriers[row] = count


def first_of_each(hashes: np.ndarray) -> np.ndarray:
    """The first row with each of the `hashes` (n, 2), ascending."""
    slots = np.full(1 << (2 * len(hashes)).bit_length(), -1, np.int32)
    is_first = np.zeros(len(hashes), bool)
    _mark_firsts(hashes, slots, is_first)
    return np.flatnonzero(is_first)


@inline_kernel
def _are_equal(hashes: np.ndarray, first: int, second: int) -> bool:
    """Whether two rows have the same pattern."""
    return bool(hashes[first, 0] == hashes[second, 0] and hashes[first, 1] == hashes[second, 1])


@lean_kernel
def _mark_firsts(hashes: np.ndarray, slots: np.ndarray, is_first: np.ndarray) -> None:
    """`slots` is an open hash table of rows, whose size is a power of two."""
    for row in range(len(hashes)):
        slot = np.int64(hashes[row, 0] >> np.uint64(1)) & (len(slots) - 1)
        while slots[slot] >= 0 and not _are_equal(hashes, slots[slot], row):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot] = row
            is_first[row] = True


class Numbering(NamedTuple):
    #: Its patterns have the right width, and no rows.
    outline: Blocks
    #: (nodes,) The block of each node.
    block_of: np.ndarray
    #: (blocks,) A node of each block.
    firsts: np.ndarray
    #: The first block with each pattern, ascending.
    distinct: np.ndarray


def number_blocks(graph: Graph, keys: PatternKeys, lengths: np.ndarray, n_words: int) -> Numbering:
    """Merge neighbours that have the same pattern.

    Args:
        graph: The user's graph.
        keys: Of each node's pattern.
        lengths: (nodes,) In bases, or zeros.
        n_words: The width of a pattern.
    """
    block_of = np.full(graph.n_nodes, -1, np.int32)
    firsts = np.empty(graph.n_nodes, np.int32)
    stack = np.empty(len(graph.indices) + 1, np.int32)
    n_blocks = _number_blocks(graph.indptr, graph.indices, keys.hashes, block_of, firsts, stack, np.empty_like(firsts))
    firsts = firsts[:n_blocks]

    # Each edge between two blocks as one number, so that a sort brings its repeats together.
    source = np.repeat(block_of, graph.degrees)
    target = block_of[graph.indices]
    edges = np.sort((source.astype(np.int64) << 32 | target)[source != target])
    edges = edges[np.diff(edges, prepend=-1) > 0]
    outline = Blocks(
        indptr=row_pointers(edges >> 32, n_blocks),
        indices=edges.astype(np.uint32),
        patterns=np.zeros((0, n_words), np.uint64),
        carriers=keys.carriers[firsts],
        sizes=np.bincount(block_of, minlength=n_blocks).astype(np.int32),
        lengths=np.bincount(block_of, lengths, n_blocks).astype(np.int64),
    )
    return Numbering(outline, block_of, firsts, first_of_each(keys.hashes.take(firsts, 0)))


@lean_kernel
def _number_blocks(
    indptr: np.ndarray,
    indices: np.ndarray,
    hashes: np.ndarray,
    block_of: np.ndarray,
    firsts: np.ndarray,
    stack: np.ndarray,
    queue: np.ndarray,
) -> int:
    """Number the blocks depth first, note the first node of each in `firsts`, and return their count."""
    n_blocks = 0
    for start in range(len(block_of)):
        stack[0] = start
        height = 1
        while height:
            height -= 1
            first = stack[height]
            if block_of[first] >= 0:
                continue
            block_of[first] = n_blocks
            firsts[n_blocks] = first
            queue[0] = first
            done = 0
            queued = 1
            while done < queued:
                for entry in range(indptr[queue[done]], indptr[queue[done] + 1]):
                    other = indices[entry]
                    if block_of[other] >= 0:
                        continue
                    if not _are_equal(hashes, other, first):
                        stack[height] = other
                        height += 1
                    else:
                        block_of[other] = n_blocks
                        queue[queued] = other
                        queued += 1
                done += 1
            n_blocks += 1
    return n_blocks


class BlockNodes:
    """The way back from blocks to the user's nodes.

    Args:
        block_of: (nodes,) The block of each node.
        n_blocks: Their number.
    """

    def __init__(self, block_of: np.ndarray, n_blocks: int) -> None:
        self._nodes = np.sort(block_of.astype(np.int64) << 32 | np.arange(len(block_of))) & 0xFFFFFFFF
        self._starts = row_pointers(block_of, n_blocks)

    def first_nodes(self, blocks: np.ndarray) -> np.ndarray:
        """The lowest node of each of the `blocks`."""
        return np.asarray(self._nodes[self._starts[blocks]])

    def nodes_of(self, blocks: np.ndarray) -> np.ndarray:
        """The nodes of each of the `blocks`, end to end."""
        return np.asarray(self._nodes[ranges(self._starts[blocks], self._starts[blocks + 1])])

    def of_subgraphs(self, blocks: Blocks, roots: np.ndarray, patterns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The nodes of n closed subgraphs, each one's ascending, end to end.

        Args:
            blocks: With their patterns.
            roots: (n,) Any one block of each subgraph.
            patterns: (n, words) Their carriers.
            sizes: (n,) Their numbers of nodes. One no larger than its root is that block, closed or not.
        """
        nodes = np.empty(int(sizes.sum()), np.int64)
        n_blocks = len(blocks.sizes)
        visited = np.full(n_blocks, -1, np.int64)
        members = np.empty(n_blocks, np.uint32)
        roots = roots.astype(np.int64)
        sizes = sizes.astype(np.int64)
        _list_nodes(blocks, self._starts, self._nodes, roots, patterns, sizes, visited, members, nodes)
        nodes.sort()
        return nodes.astype(np.uint32)


@lean_kernel
def flood(blocks: Blocks, root: int, patterns: np.ndarray, row: int, visited: np.ndarray, members: np.ndarray) -> int:
    """Find a closure, and return its number of blocks.

    Args:
        blocks: With their patterns.
        root: The block to start from.
        patterns: (n, words) The closure takes in what patterns[row] covers.
        row: See `patterns`.
        visited: (blocks,) Marked with `row`, so it needs no clearing between rows.
        members: (blocks,) Gets the closure.
    """
    members[0] = root
    visited[root] = row
    done = 0
    end = 1
    while done < end:
        for entry in range(blocks.indptr[members[done]], blocks.indptr[members[done] + 1]):
            other = blocks.indices[entry]
            if visited[other] != row:
                visited[other] = row
                if not exceeds(blocks.patterns, other, patterns, row):
                    members[end] = other
                    end += 1
        done += 1
    return end


@lean_kernel
def _list_nodes(
    blocks: Blocks,
    starts: np.ndarray,
    block_nodes: np.ndarray,
    roots: np.ndarray,
    patterns: np.ndarray,
    sizes: np.ndarray,
    visited: np.ndarray,
    members: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Write each node with its subgraph's row in the upper half of the word, so that one sort orders them all."""
    end = 0
    for row in range(len(roots)):
        members[0] = roots[row]
        is_alone = sizes[row] == blocks.sizes[roots[row]]
        for member in range(1 if is_alone else flood(blocks, roots[row], patterns, row, visited, members)):
            for index in range(starts[members[member]], starts[members[member] + 1]):
                nodes[end] = row << 32 | block_nodes[index]
                end += 1


def past_limits(blocks: Blocks, among: np.ndarray, max_nodes: int, max_length: int) -> np.ndarray:
    """The blocks whose closure is larger than the limits, so that the tree does not have it.

    Args:
        blocks: With their patterns.
        among: The numbers of those to look at.
        max_nodes: The limit on a closure's nodes.
        max_length: The limit on its bases.
    """
    is_past = np.zeros(len(among), bool)
    visited = np.full(len(blocks.sizes), -1, np.int64)
    _mark_past_limits(blocks, among.astype(np.int64), max_nodes, max_length, visited, np.empty_like(visited), is_past)
    return np.asarray(among[is_past])


@lean_kernel
def _mark_past_limits(
    blocks: Blocks,
    among: np.ndarray,
    max_nodes: int,
    max_length: int,
    visited: np.ndarray,
    members: np.ndarray,
    is_past: np.ndarray,
) -> None:
    """Flood each block's closure only until it passes a limit."""
    for index in range(len(among)):
        root = among[index]
        members[0] = root
        visited[root] = root
        done = 0
        end = 1
        size = np.int64(blocks.sizes[root])
        length = blocks.lengths[root]
        while done < end and size <= max_nodes and length <= max_length:
            for entry in range(blocks.indptr[members[done]], blocks.indptr[members[done] + 1]):
                other = blocks.indices[entry]
                if visited[other] != root and not exceeds(blocks.patterns, other, blocks.patterns, root):
                    members[end] = other
                    end += 1
                    size += blocks.sizes[other]
                    length += blocks.lengths[other]
                visited[other] = root
            done += 1
        is_past[index] = size > max_nodes or length > max_length
