"""The sixth stage: each task pastes the fragments of a range of nodes together, and writes one file of nodes/."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.tasks import batches
from dgm.io.genomes.pangenome import nodes_in_part, nodes_table
from dgm.io.genomes.selection import select_samples
from dgm.pangenome.algorithms.gluing import Placements, assemble
from dgm.pangenome.options import PangenomeOptions
from dgm.pangenome.parts import WorkPart, node_names, write_nodes
from dgm.pangenome.stages.gluing import Glued, read_unitigs
from dgm.runtime import shuffle
from dgm.runtime.run import Run
from dgm.runtime.store import Store


def assemble_nodes(
    run: Run, routed: list[str], glued: Glued, columns: str, n_samples: int, options: PangenomeOptions
) -> list[WorkPart]:
    """The stage.

    Args:
        run: These are steps of it.
        routed: The parts with the fragments, sorted by node.
        glued: The unitigs.
        columns: The part that says which bit of a fragment's pattern each sample has.
        n_samples: Their number, which decides how many nodes a file gets.
        options: k, and who counts as a carrier.
    """
    jobs = [
        partial(assemble_range, run.work, routed, glued, nodes, columns, options)
        for nodes in batches(glued.n_nodes, nodes_in_part(n_samples))
    ]
    return run.in_waves("nodes", "Writing the nodes", WorkPart, jobs)


def assemble_range(
    store: Store, routed: list[str], glued: Glued, nodes: range, columns: str, options: PangenomeOptions
) -> WorkPart:
    """Task: one range of nodes."""
    fragments = pa.concat_tables(shuffle.read_range(store, part, nodes) for part in routed)
    numbers, offsets, is_reversed = shuffle.columns_of(fragments, (shuffle.KEY, "offsets", "is_reversed"))
    unitigs = read_unitigs(store, glued, nodes)
    letters, bounds, patterns = assemble(
        unitigs,
        Placements(numbers - nodes.start, offsets, is_reversed),
        *shuffle.to_letters(fragments["sequence"]),
        shuffle.to_rows(fragments["pattern"]),
        options.k,
        needs_all=options.presence_rule == "all",
    )
    bit_of_sample = store.read_arrays(columns)["columns"]
    patterns = select_samples(patterns, np.arange(len(nodes)), bit_of_sample)
    details = {"sequence": shuffle.from_letters(letters, bounds), "length": pa.array(unitigs.lengths)}
    return write_nodes(store, nodes.start, nodes_table(node_names(nodes), details, patterns, len(bit_of_sample)))
