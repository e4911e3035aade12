"""The fifth stage, on the driver: the samples are put in the order of their names, and their k-mers added up."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dgm.pangenome.algorithms.binning import BATCH
from dgm.pangenome.stages.compacting import Compacted
from dgm.pangenome.stages.reading import Binned
from dgm.runtime.run import Run
from dgm.runtime.store import Store


class SampleParts(NamedTuple):
    #: A row for each sample, sorted.
    table: str
    #: The bit that each of them has in the fragments' patterns.
    columns: str


def count_samples(run: Run, binned: Binned, compacted: list[Compacted]) -> SampleParts:
    """The stage, as a step of a `run`, from the genomes that were `binned` and the counts of the `compacted`."""
    return run.step("samples", SampleParts, partial(_count, run.work, binned, compacted))


def _count(store: Store, binned: Binned, compacted: list[Compacted]) -> SampleParts:
    genome_of_bit = {
        BATCH * number + place: genome
        for number, batch in enumerate(binned.batches)
        for place, genome in enumerate(batch.genomes)
    }
    bits = sorted(genome_of_bit, key=lambda bit: genome_of_bit[bit].sample)
    carried = np.zeros(len(bits), np.int64)
    private = np.zeros(len(bits), np.int64)
    for partition in compacted:
        counts = store.read_arrays(partition.counts)
        carried += counts["carried"].ravel()[bits]
        private += counts["private"].ravel()[bits]
    names = "sample", "contigs", "bases", "other_letters"
    table = {name: [getattr(genome_of_bit[bit], name) for bit in bits] for name in names}
    return SampleParts(
        table=store.write_table("samples", {**table, "kmers": carried, "private_kmers": private}),
        columns=store.write_arrays("columns", {"columns": np.array(bits)}),
    )
