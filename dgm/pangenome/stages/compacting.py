"""The second stage: each task takes a range of bins from every batch, and compacts their k-mers into fragments."""

import math
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from dgm.core.tasks import check_stop
from dgm.pangenome.algorithms.binning import N_BINS, SuperKmers
from dgm.pangenome.algorithms.compaction import KmerCounts, UnitigFragments, compact
from dgm.pangenome.options import PangenomeOptions
from dgm.pangenome.stages.reading import Binned
from dgm.runtime import shuffle
from dgm.runtime.run import Run
from dgm.runtime.store import Store

FRAGMENTS = "fragments"
#: Super-k-mers in a partition, which is one task's range of bins.
PARTITION_ROWS = 250_000
#: Bins are compacted in groups of about this many super-k-mers, whose tables fit the processor's cache.
_ROWS_AT_ONCE = 2000


@dataclass(frozen=True)
class Compacted:
    """The fragments of one partition."""

    #: The part with their ends, and the one with their sequences and patterns.
    ends: str
    contents: str
    n_fragments: int
    n_kmers: int
    #: The part that counts each genome's k-mers.
    counts: str


def compact_partitions(run: Run, binned: Binned, options: PangenomeOptions) -> list[Compacted]:
    """The stage, as steps of a `run`: a record for each partition of the `binned` super-k-mers, by the `options`."""
    n_rows = sum(batch.n_rows for batch in binned.batches)
    n_partitions = min(N_BINS, math.ceil(n_rows / PARTITION_ROWS))
    cuts = np.linspace(0, N_BINS, n_partitions + 1).astype(int).tolist()
    parts = [batch.parts for batch in binned.batches]
    jobs = [partial(compact_bins, run.work, parts, range(start, stop), options) for start, stop in pairwise(cuts)]
    return run.in_waves("compacted", "Joining k-mers into pieces of unitigs", Compacted, jobs)


def compact_bins(store: Store, parts_by_batch: list[list[str]], bins: range, options: PangenomeOptions) -> Compacted:
    """Task: one partition."""
    super_kmers, batches = _read_bins(store, parts_by_batch, bins)
    cuts = np.unique(np.searchsorted(super_kmers.bins, super_kmers.bins[_ROWS_AT_ONCE::_ROWS_AT_ONCE]))
    counts = KmerCounts(len(parts_by_batch))
    pieces = []
    for start, stop in pairwise([0, *cuts, len(batches)]):
        check_stop()
        rows = slice(start, stop)
        pieces.append(vars(compact(super_kmers.take(rows), batches[rows], options.k, options.presence_rule, counts)))
    # Each column's pieces are let go as soon as it is joined.
    names = [field.name for field in fields(UnitigFragments)]
    fragments = UnitigFragments(*(np.concatenate([piece.pop(name) for piece in pieces]) for name in names))

    ends = {name: getattr(fragments, name) for name in ("ends", "is_open", "least", "lengths")}
    bounds = np.concatenate([[0], np.cumsum(fragments.lengths)])
    contents = {
        "sequence": shuffle.from_letters(fragments.letters, bounds),
        "pattern": shuffle.from_rows(fragments.patterns),
    }
    by_genome = {"carried": counts.carried, "private": counts.private}
    return Compacted(
        ends=store.write_arrays(f"{FRAGMENTS}/ends-{bins.start}", ends),
        contents=store.write_table(f"{FRAGMENTS}/contents-{bins.start}", contents),
        n_fragments=len(fragments.lengths),
        n_kmers=counts.total,
        counts=store.write_arrays(f"{FRAGMENTS}/counts-{bins.start}", by_genome),
    )


def _read_bins(store: Store, parts_by_batch: list[list[str]], bins: range) -> tuple[SuperKmers, np.ndarray]:
    """The super-k-mers of some bins, and the batch that each came from."""
    tables = []
    batches = []
    for number, parts in enumerate(parts_by_batch):
        for part in parts:
            tables.append(shuffle.read_range(store, part, bins))
            batches.append(np.full(len(tables[-1]), number, np.int32))
    unsorted = SuperKmers(*shuffle.columns_of(pa.concat_tables(tables), (shuffle.KEY, "head", "tail", "genomes")))
    order = np.argsort(unsorted.bins, kind="stable")
    return unsorted.take(order), np.concatenate(batches)[order]
