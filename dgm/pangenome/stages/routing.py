"""The fourth stage: each partition's fragments are sorted by their nodes, so that a task can read those of its own."""

from functools import partial

import numpy as np

from dgm.pangenome.stages.compacting import Compacted
from dgm.pangenome.stages.gluing import ROUTED, Glued
from dgm.runtime.run import Run
from dgm.runtime.shuffle import columns_of, read_range, write_sorted
from dgm.runtime.store import Store


def route_fragments(run: Run, compacted: list[Compacted], glued: Glued) -> list[str]:
    """The stage, as steps of a `run`: a part for each `compacted` partition, keyed by the nodes that were `glued`."""
    jobs = []
    first = 0
    for partition in compacted:
        fragments = range(first, first + partition.n_fragments)
        jobs.append(partial(sort_fragments, run.work, partition.contents, glued.placements, fragments))
        first = fragments.stop
    return run.in_waves("routed", "Sorting the pieces by unitig", str, jobs)


def sort_fragments(store: Store, contents: str, placements: str, fragments: range) -> str:
    """Task: one partition."""
    placed = read_range(store, placements, fragments)
    nodes, offsets, is_reversed = columns_of(placed, ("nodes", "offsets", "is_reversed"))
    order = np.argsort(nodes, kind="stable")
    table = store.read_table(contents).take(order)
    columns = {"offsets": offsets[order], "is_reversed": is_reversed[order]}
    columns |= {name: table[name] for name in table.column_names}
    return write_sorted(store, f"{ROUTED}/{fragments.start}", nodes[order], columns)
