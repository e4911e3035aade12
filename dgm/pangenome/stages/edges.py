"""The last stage: one task finds the unitigs whose ends overlap, and writes edges/ and links/."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.graph import TEXT
from dgm.pangenome.algorithms.gluing import find_links
from dgm.pangenome.parts import EdgeParts, node_names, write_edges
from dgm.pangenome.stages.gluing import Glued, read_unitigs
from dgm.runtime.run import Run
from dgm.runtime.store import Store


def link_nodes(run: Run, glued: Glued, k: int) -> EdgeParts:
    """The stage, as a step of a `run`, for the unitigs of `k`-mers that were `glued`."""
    (parts,) = run.in_waves("edges", "Writing the edges", EdgeParts, [partial(find_edges, run.work, glued, k)])
    return parts


def find_edges(store: Store, glued: Glued, k: int) -> EdgeParts:
    """Task: a link joins two ends of nodes, and an edge two different nodes, however many links they have."""
    nodes = range(glued.n_nodes)
    first_ends, second_ends = find_links(read_unitigs(store, glued, nodes), k)
    # A link leaves a node's last end on the plus strand, and enters its first end on the plus strand.
    kinds = pa.array([f"{leaving}{entering}{k - 1}M" for leaving in "-+" for entering in "+-"], TEXT)
    strands = kinds.take(2 * (first_ends & 1) + (second_ends & 1))
    first = first_ends >> 1
    second = second_ends >> 1
    pairs = np.sort((first * len(nodes) + second)[first != second])
    edges = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(nodes))
    return write_edges(store, node_names(nodes), edges, (first, second, strands))
