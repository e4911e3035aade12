"""Calls the kernels of a search on a tiny study, so that they compile while the real one is read."""

import numpy as np
import pyarrow as pa

from dgm.core.bits import pack
from dgm.core.graph import Graph
from dgm.significant.algorithms import expand
from dgm.significant.algorithms.blocks import Speller, number_blocks, past_limits, pattern_keys
from dgm.significant.algorithms.loci import anchors_at, join_anchors
from dgm.significant.algorithms.scores import scores_of
from dgm.significant.algorithms.screen import WIDTH, Screen
from dgm.significant.algorithms.tarone import ScoreBounds
from dgm.significant.algorithms.tree import UNLIMITED, new_walk, paths_at
from dgm.significant.options import SignificantOptions
from dgm.significant.packed import Labels


def compile_kernels(options: SignificantOptions) -> None:
    """In the order in which a run needs them, and only those of its test."""
    patterns = pack(np.eye(2, dtype=bool))
    both = np.arange(2)
    is_mixed = options.test == "mixed"
    graph = Graph.from_pairs(pa.nulls(2), both[:1], both[1:])
    numbering = number_blocks(graph, pattern_keys(patterns), np.zeros(2), patterns.shape[1])
    blocks = numbering.outline._replace(patterns=patterns)
    labels = Labels.without_trait(2) if is_mixed else Labels.of(both > 0, 0 * both, options)
    screen = Screen.of([(np.zeros((2, WIDTH), np.int32), 1.0)] if is_mixed else [], 0, 2)
    depths = np.ones(2, np.int32)
    added = both.astype(np.int32)
    out = expand.new_buffers(blocks, labels.design, screen, 1, labels.shuffled.shape[1], expand.Pace(part_rows=8))
    fixed = blocks, labels.design, labels.shuffled, screen, ScoreBounds(0.0, 0.0, 0.0), expand.Stage(1, True, False)
    expand.expand(*fixed, depths, added, new_walk(blocks, 1), out)
    if not is_mixed:
        scores_of(labels.design, patterns)
    past_limits(blocks, both, UNLIMITED, UNLIMITED)
    anchors_at(blocks, depths, added, both, np.zeros(2))
    Speller(numbering.block_of, 2).nodes(blocks, *paths_at(blocks, depths, added, both), blocks.sizes)
    join_anchors(graph, numbering.block_of, both)


def compile_mixed_kernels() -> None:
    compile_kernels(SignificantOptions(test="mixed"))
