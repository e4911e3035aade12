"""Loci. A hit's anchor is its block with the best score alone, and hits whose anchors lie close are one locus.

Grouping by overlap does not work: one near-universal closure joins a third of a genome, and the two sides of a bubble
share no node.
"""

import math

import numpy as np

from dgm.association.enumeration.tree import REPLAYED, Walk, follow, new_walk, replay, with_more_room
from dgm.association.genotypes.blocks import Blocks
from dgm.association.hits.overlap import DisjointSets
from dgm.core.graph import Graph
from dgm.core.native.jit import lean_kernel

#: Anchors within this many edges are joined. It must be even.
REACH = 16


def anchors_at(
    blocks: Blocks, depths: np.ndarray, added: np.ndarray, rows: np.ndarray, block_scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The anchors (n,) and the sizes (n,) of n states of a trie, and their blocks whose score is not known yet.

    The anchors are right only if there are no such blocks.

    Args:
        blocks: The graph.
        depths: The depth of each row of the trie.
        added: The block that each row adds.
        rows: (n,) Those of the states, ascending.
        block_scores: (blocks,) Each one's score alone, or NaN.
    """
    anchors, sizes = np.empty((2, len(rows)), np.int64)
    walk = new_walk(blocks, int(depths.max(initial=0)))
    is_unscored = np.zeros(len(block_scores), bool)
    by_depth = np.zeros(len(walk.frames), np.int64)
    while not _find_anchors(blocks, walk, depths, added, rows, block_scores, by_depth, anchors, sizes, is_unscored):
        walk = with_more_room(walk)
        walk.state[: REPLAYED + 1] = 0
    return anchors, sizes, np.flatnonzero(is_unscored)


@lean_kernel
def _find_anchors(
    blocks: Blocks,
    walk: Walk,
    depths: np.ndarray,
    added: np.ndarray,
    rows: np.ndarray,
    block_scores: np.ndarray,
    by_depth: np.ndarray,
    anchors: np.ndarray,
    sizes: np.ndarray,
    is_unscored: np.ndarray,
) -> bool:
    """Keep the anchor of each state on the path in `by_depth`. The earlier block wins a tie. False if it needs room."""
    row = 0
    for index in range(len(rows)):
        while row <= rows[index]:
            follow(walk, depths[row], added[row])
            row += 1
        known = walk.state[REPLAYED]
        depth = depths[row - 1]
        if not replay(blocks, walk):
            return False
        for step in range(known + 1, depth + 1):
            best = by_depth[step - 1] if step > 1 else walk.frames[1].block
            for member in range(walk.frames[step - 1].members_end, walk.frames[step].members_end):
                block = np.int64(walk.members[member])
                is_unscored[block] |= math.isnan(block_scores[block])
                best = block if block_scores[block] > block_scores[best] else best
            by_depth[step] = best
        anchors[index] = by_depth[depth]
        sizes[index] = walk.frames[depth].nodes
    return True


def join_anchors(graph: Graph, block_of: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """(n,) A label from 0 for each anchor, equal for those that a chain of close ones joins.

    Args:
        graph: The user's, whose edges measure the distance.
        block_of: (nodes,) The block of each node.
        anchors: (n,) Distinct blocks.
    """
    if not len(anchors):
        return np.zeros(0, np.int64)
    number = np.full(int(block_of.max()) + 1, -1, np.int32)
    number[anchors] = np.arange(len(anchors))
    nearest = number[block_of]
    groups = DisjointSets(len(anchors))
    groups.add_pairs(number[anchors], number[anchors])
    # Rings grow round all anchors at once, by half the reach. Where two meet, their anchors are close.
    ring = np.flatnonzero(nearest >= 0)
    for _ in range(REACH // 2):
        owners = np.repeat(nearest[ring], graph.degrees[ring])
        reached = graph.neighbours(ring)
        is_new = nearest[reached] < 0
        is_in_ring = np.zeros(graph.n_nodes, bool)
        nearest[reached[is_new]] = owners[is_new]
        is_in_ring[reached[is_new]] = True
        groups.add_pairs(owners, nearest[reached])
        ring = np.flatnonzero(is_in_ring)
    return np.asarray(np.unique(groups.labels(), return_inverse=True)[1], np.int64)
