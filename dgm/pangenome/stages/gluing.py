"""The third stage: one task sees the ends of all fragments, and decides where each lies in which unitig."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dgm.core.checks import require_memory
from dgm.core.errors import InputError
from dgm.pangenome.algorithms.gluing import Unitigs, lay_out
from dgm.pangenome.stages.compacting import FRAGMENTS, Compacted
from dgm.runtime.run import Run
from dgm.runtime.shuffle import columns_of, read_range, write_sorted
from dgm.runtime.store import Store

#: What the last stages read, once the fragments' own folder is gone.
ROUTED = "routed"
#: The fragments' ends are numbered in 32 bits.
_MOST_FRAGMENTS = 2**30 - 1
_BYTES_FOR_A_FRAGMENT = 100


@dataclass(frozen=True)
class Glued:
    #: The parts with a row for each fragment, and for each unitig.
    placements: str
    unitigs: str
    n_nodes: int
    n_bases: int
    n_rings: int


def glue_fragments(run: Run, compacted: list[Compacted], k: int) -> Glued:
    """The stage, as a step of a `run`, for the `compacted` fragments of `k`-mers."""
    n_fragments = sum(partition.n_fragments for partition in compacted)
    job = partial(lay_out_nodes, run.work, [partition.ends for partition in compacted], n_fragments, k)
    (glued,) = run.in_waves("glued", "Gluing the pieces into unitigs", Glued, [job])
    return glued


def lay_out_nodes(store: Store, parts: list[str], n_fragments: int, k: int) -> Glued:
    """Task: it gets neither the fragments' sequences nor their patterns."""
    if n_fragments > _MOST_FRAGMENTS:
        raise InputError(f"These genomes are too diverse for one graph ({n_fragments:,} fragments). Give one species.")
    needed = _BYTES_FOR_A_FRAGMENT * n_fragments
    require_memory(needed, "Gluing the fragments", "Resume with a larger machine or worker.")
    pieces = [dict(store.read_arrays(part)) for part in parts]
    joined = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
    placements, unitigs = lay_out(**joined, k=k)
    del joined
    fragment_numbers = np.arange(n_fragments, dtype=np.int32)
    node_numbers = np.arange(len(unitigs.first), dtype=np.int32)
    return Glued(
        placements=write_sorted(store, f"{FRAGMENTS}/placements", fragment_numbers, vars(placements)),
        unitigs=write_sorted(store, f"{ROUTED}/unitigs", node_numbers, vars(unitigs)),
        n_nodes=len(node_numbers),
        n_bases=int(unitigs.lengths.sum()),
        n_rings=int(unitigs.is_ring.sum()),
    )


def read_unitigs(store: Store, glued: Glued, nodes: range) -> Unitigs:
    """The unitigs that were `glued` in `store`, for a range of `nodes`."""
    return Unitigs(*columns_of(read_range(store, glued.unitigs, nodes), ("first", "last", "lengths", "is_ring")))
