"""The graph that the search walks.

Neighbours with the same pattern are in the same closed subgraphs, so each such connected set becomes one block.
Blocks are numbered depth first from the nodes' sorted names: neighbours lie close in memory, and ties in the search
break in the same way for every order of the input files.
"""

from typing import NamedTuple

import numpy as np

from dgm.core.bits import exceeds
from dgm.core.graph import Graph, adjacency, row_pointers
from dgm.core.jit import lean_kernel


class Blocks(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    patterns: np.ndarray
    carriers: np.ndarray
    #: The nodes in each block, and their total length.
    sizes: np.ndarray
    lengths: np.ndarray


def make_blocks(graph: Graph, patterns: np.ndarray, lengths: np.ndarray) -> tuple[Blocks, np.ndarray]:
    """The blocks, and the block of each node."""
    block_of = np.full(graph.n_nodes, -1, np.int32)
    firsts, stack = np.empty(graph.n_nodes, np.int32), np.empty(len(graph.indices) + 1, np.int32)
    n_blocks = _number_blocks(graph.indptr, graph.indices, patterns, block_of, firsts, stack, np.empty_like(firsts))
    first, second, _ = graph.edges()
    indptr, indices, _ = adjacency(n_blocks, block_of[first], block_of[second])
    patterns = patterns[firsts[:n_blocks]]
    blocks = Blocks(
        indptr,
        indices.view(np.uint32),
        patterns,
        np.bitwise_count(patterns).sum(axis=1, dtype=np.int32),
        np.bincount(block_of, minlength=n_blocks).astype(np.int32),
        np.bincount(block_of, lengths, n_blocks).astype(np.int64),
    )
    return blocks, block_of


@lean_kernel
def _number_blocks(
    indptr: np.ndarray,
    indices: np.ndarray,
    patterns: np.ndarray,
    block_of: np.ndarray,
    firsts: np.ndarray,
    stack: np.ndarray,
    queue: np.ndarray,
) -> int:
    """Number the blocks depth first, note the first node of each in `firsts`, and return their count."""
    n_blocks = 0
    for start in range(len(block_of)):
        stack[0], height = start, 1
        while height:
            height -= 1
            first = stack[height]
            if block_of[first] >= 0:
                continue
            block_of[first], firsts[n_blocks], queue[0] = n_blocks, first, first
            done, queued = 0, 1
            while done < queued:
                for entry in range(indptr[queue[done]], indptr[queue[done] + 1]):
                    other = indices[entry]
                    if block_of[other] >= 0:
                        continue
                    if exceeds(patterns, other, patterns, first) or exceeds(patterns, first, patterns, other):
                        stack[height] = other
                        height += 1
                    else:
                        block_of[other], queue[queued] = n_blocks, other
                        queued += 1
                done += 1
            n_blocks += 1
    return n_blocks


class Speller:
    """Turns a closed subgraph, known by any one of its blocks and its pattern, into nodes."""

    def __init__(self, blocks: Blocks, block_of: np.ndarray) -> None:
        self._blocks = blocks
        self._nodes = np.argsort(block_of, kind="stable")
        self._starts = row_pointers(block_of, len(blocks.sizes))

    def first_nodes(self, blocks: np.ndarray) -> np.ndarray:
        return np.asarray(self._nodes[self._starts[blocks]])

    def nodes(self, roots: np.ndarray, patterns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Each subgraph's nodes, ascending, end to end. One no larger than its root is that block, closed or not."""
        nodes, n_blocks = np.empty(int(sizes.sum()), np.int64), len(self._blocks.sizes)
        visited, members = np.full(n_blocks, -1, np.int64), np.empty(n_blocks, np.uint32)
        _spell(
            self._blocks,
            self._starts,
            self._nodes,
            roots.astype(np.int64),
            patterns,
            sizes.astype(np.int64),
            visited,
            members,
            nodes,
        )
        nodes.sort()
        return nodes.astype(np.uint32)


@lean_kernel
def flood(blocks: Blocks, root: int, patterns: np.ndarray, row: int, visited: np.ndarray, members: np.ndarray) -> int:
    """Write the closure of `root` under patterns[row] to `members`, and return its size."""
    members[0], visited[root] = root, row
    done, end = 0, 1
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
def _spell(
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
        members[0], is_alone = roots[row], sizes[row] == blocks.sizes[roots[row]]
        for member in range(1 if is_alone else flood(blocks, roots[row], patterns, row, visited, members)):
            for index in range(starts[members[member]], starts[members[member] + 1]):
                nodes[end] = row << 32 | block_nodes[index]
                end += 1


def past_limits(blocks: Blocks, among: np.ndarray, max_nodes: int, max_length: int) -> np.ndarray:
    """Those of the blocks whose closure is larger than the limits, so that the tree does not have it."""
    is_past, visited = np.zeros(len(among), bool), np.full(len(blocks.sizes), -1, np.int64)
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
        members[0], visited[root], done, end = root, root, 0, 1
        size, length = np.int64(blocks.sizes[root]), blocks.lengths[root]
        while done < end and size <= max_nodes and length <= max_length:
            for entry in range(blocks.indptr[members[done]], blocks.indptr[members[done] + 1]):
                other = blocks.indices[entry]
                if visited[other] != root and not exceeds(blocks.patterns, other, blocks.patterns, root):
                    members[end], end = other, end + 1
                    size, length = size + blocks.sizes[other], length + blocks.lengths[other]
                visited[other] = root
            done += 1
        is_past[index] = size > max_nodes or length > max_length
