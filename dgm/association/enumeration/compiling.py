"""Calls the kernels of a search on a tiny study, so that they compile while the real one is read."""

import numpy as np
import pyarrow as pa

from dgm.association.contingency.labels import CaseLabels
from dgm.association.contingency.scores import scores_of
from dgm.association.contingency.tarone import ScoreBounds
from dgm.association.enumeration import expand
from dgm.association.enumeration.tree import UNLIMITED, new_walk, paths_at
from dgm.association.genotypes.blocks import BlockNodes, number_blocks, past_limits, pattern_keys
from dgm.association.hits.anchors import anchors_at, join_anchors
from dgm.association.mixed.screen import Screen
from dgm.association.options import Test
from dgm.core.graph import Graph
from dgm.core.native.bits import pack
from dgm.core.native.row_sums import WIDTH


def compile_kernels(test: Test, permutations: int = 0) -> None:
    """In the order in which a run needs them, and only those of its `test`, with or without `permutations`."""
    patterns = pack(np.eye(2, dtype=bool))
    nodes = np.arange(2)
    graph = Graph.from_pairs(pa.nulls(2), nodes[:1], nodes[1:])
    numbering = number_blocks(graph, pattern_keys(patterns), np.zeros(2), patterns.shape[1])
    blocks = numbering.outline._replace(patterns=patterns)
    tested: CaseLabels | Screen
    if test == "mixed":
        tested = Screen.of([(np.zeros((2, WIDTH), np.int32), 1.0)], 0)
    else:
        tested = CaseLabels.of(nodes > 0, np.zeros(2, np.int64), test, min(permutations, 1), 0)
    depths = np.ones(2, np.int32)
    added = nodes.astype(np.int32)
    out = expand.new_buffers(blocks, tested, 1, expand.BatchSizes(part_rows=8))
    stage = expand.Stage(1, True, False)
    expand.expand(blocks, tested, ScoreBounds(0.0, 0.0, 0.0), stage, depths, added, new_walk(blocks, 1), out)
    if isinstance(tested, CaseLabels):
        scores_of(tested.design, patterns)
    past_limits(blocks, nodes, UNLIMITED, UNLIMITED)
    anchors_at(blocks, depths, added, nodes, np.zeros(2))
    BlockNodes(numbering.block_of, 2).of_subgraphs(blocks, *paths_at(blocks, depths, added, nodes), blocks.sizes)
    join_anchors(graph, numbering.block_of, nodes)
