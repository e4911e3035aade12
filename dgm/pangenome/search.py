"""The stages of a build. Each is committed, and then the scratch files that only it needed are removed."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from dgm.core.bits import unpack
from dgm.core.graph import text_array
from dgm.core.jit import compiling_ahead
from dgm.core.tasks import batches
from dgm.io.genomes.assemblies import Assemblies, check_names, report_others
from dgm.io.genomes.pangenome import DETAILS, nodes_in_part, nodes_table
from dgm.pangenome import tasks
from dgm.pangenome.algorithms.binning import BATCH, N_BINS
from dgm.pangenome.inputs import AssemblyProblem, VariantProblem
from dgm.pangenome.options import PangenomeOptions
from dgm.pangenome.parts import Wiring, WorkPart, write_nodes, write_wiring
from dgm.pangenome.reading import BINS, Binned, bin_files, bin_tar, blaming_the_input
from dgm.pangenome.tasks import FRAGMENTS, ROUTED, Compacted, Glued
from dgm.runtime.method import TaskInputError
from dgm.runtime.run import Run
from dgm.runtime.store import Store

#: Super-k-mers in a partition.
PARTITION_ROWS = 250_000
#: Each task that shares a tar archive decompresses all of it.
_MOST_TASKS_FOR_A_TAR = 8
_NAMED_FAULTS = 20


@dataclass(frozen=True)
class Built:
    #: The part with a row for each sample, sorted.
    samples: str
    nodes: list[WorkPart]
    wiring: Wiring
    #: From assemblies only.
    n_kmers: int | None = None
    glued: Glued | None = None


def search(run: Run, problem: AssemblyProblem | VariantProblem) -> Built:
    if isinstance(problem, VariantProblem):
        return run.step("converted", Built, partial(_convert, run, problem))
    # Every thread would stand still while each later stage compiles its kernels.
    compile_kernels = partial(tasks.compile_kernels, problem.options)
    with compiling_ahead(compile_kernels) if run.executor.is_local else nullcontext():
        binned = run.step("binned", Binned, partial(_bin, run, problem.assemblies, problem.options.k))
    with blaming_the_input():
        genomes = [genome for batch in binned.batches for genome in batch.genomes]
        check_names((genome.sample, genome.label) for genome in genomes)
        report_others(problem.assemblies.others + binned.others, (genome.sample for genome in genomes), run.notes)
    if not any(batch.n_rows for batch in binned.batches):
        raise TaskInputError(f"No assembly has {problem.options.k} bases of A, C, G and T in a row. Give a smaller -k.")
    built = run.step("built", Built, partial(_build, run, binned, problem.options))
    for scratch in (BINS, FRAGMENTS, ROUTED):
        run.work.remove(scratch)
    return built


def _bin(run: Run, assemblies: Assemblies, k: int) -> Binned:
    """How many tasks share an archive depends on the cluster, but its batches do not."""
    for location in [*assemblies.tars[:1], *(file.location for file in assemblies.files[:1])]:
        folder, _, name = location.rpartition("/")
        run.executor.check_readable(Store(folder or "/"), name)
    n_turns = max(1, min(_MOST_TASKS_FOR_A_TAR, run.executor.slots // max(1, len(assemblies.tars))))
    work = [
        partial(bin_tar, run.work, f"tar-{number:06}", tar, turn, n_turns, k)
        for number, tar in enumerate(assemblies.tars)
        for turn in range(n_turns)
    ]
    for rows in batches(len(assemblies.files), BATCH):
        work.append(partial(bin_files, run.work, f"files-{rows.start:09}", assemblies.files[rows.start : rows.stop], k))
    results = run.executor.run("Reading the assemblies", work)
    if faults := sorted(fault for result in results for fault in result.faults):
        raise TaskInputError(_refusal(faults))
    found = sorted((batch for result in results for batch in result.batches), key=lambda batch: batch.name)
    return Binned(found, [path for result in results for path in result.others])


def _refusal(faults: list[str]) -> str:
    if len(faults) == 1:
        return faults[0]
    rest = ["and more."] if len(faults) > _NAMED_FAULTS else []
    return "\n".join([f"{len(faults):,} files are refused:", *faults[:_NAMED_FAULTS], *rest])


def _build(run: Run, binned: Binned, options: PangenomeOptions) -> Built:
    store = run.work
    n_partitions = min(N_BINS, -(-sum(batch.n_rows for batch in binned.batches) // PARTITION_ROWS))
    cuts = np.linspace(0, N_BINS, n_partitions + 1).astype(int).tolist()
    parts = [each.parts for each in binned.batches]
    compacting = [partial(tasks.compact_bins, store, parts, range(*bins), options) for bins in pairwise(cuts)]
    compacted = run.in_waves("compacted", "Compacting the k-mers", Compacted, compacting)
    store.remove(BINS)

    starts = np.cumsum([0, *(each.n_fragments for each in compacted)]).tolist()
    laying_out = partial(tasks.lay_out_nodes, store, [each.ends for each in compacted], starts[-1], options.k)
    [glued] = run.in_waves("glued", "Gluing the fragments", Glued, [laying_out])
    routing = [
        partial(tasks.route_fragments, store, each.contents, glued.placements, range(*fragments))
        for each, fragments in zip(compacted, pairwise(starts), strict=True)
    ]
    routed = run.in_waves("routed", "Sorting the fragments", str, routing)
    samples, columns = run.step("samples", tuple[str, str], partial(_count_samples, run, binned, compacted))
    store.remove(FRAGMENTS)

    n_samples = sum(len(batch.genomes) for batch in binned.batches)
    assembling = [
        partial(tasks.assemble_nodes, store, routed, glued.unitigs, nodes, columns, options)
        for nodes in batches(glued.n_nodes, nodes_in_part(n_samples))
    ]
    nodes = run.in_waves("nodes", "Writing the nodes", WorkPart, assembling)
    linking = partial(tasks.link_nodes, store, glued.unitigs, glued.n_nodes, options.k)
    [wiring] = run.in_waves("edges", "Writing the edges", Wiring, [linking])
    return Built(samples, nodes, wiring, sum(each.n_kmers for each in compacted), glued)


def _count_samples(run: Run, binned: Binned, compacted: list[Compacted]) -> tuple[str, str]:
    """The parts with the table of samples, and with each sample's bit in the fragments' patterns."""
    placed = sorted(
        (genome.sample, BATCH * number + place, genome)
        for number, batch in enumerate(binned.batches)
        for place, genome in enumerate(batch.genomes)
    )
    columns = np.array([column for _, column, _ in placed])
    carried, private = np.zeros((2, len(columns)), np.int64)
    for each in compacted:
        counts = run.work.read_arrays(each.counts)
        carried += counts["carried"].ravel()[columns]
        private += counts["private"].ravel()[columns]
    names = ("sample", "contigs", "bases", "other_letters")
    table = {name: [getattr(genome, name) for _, _, genome in placed] for name in names}
    return (
        run.work.write_table("samples", {**table, "kmers": carried, "private_kmers": private}),
        run.work.write_arrays("columns", {"columns": columns}),
    )


def _convert(run: Run, problem: VariantProblem) -> Built:
    graph = problem.variants.graph
    details = problem.variants.details
    n_samples = len(problem.samples)
    nodes = []
    carried, private = np.zeros((2, n_samples), np.int64)
    run.progress.stage("Writing the nodes")
    for rows in batches(graph.n_nodes, nodes_in_part(n_samples)):
        own = slice(rows.start, rows.stop)
        columns = {name: details[name][own] for name in DETAILS if name in details}
        table = nodes_table(graph.names[own], columns, problem.patterns[own], n_samples)
        nodes.append(write_nodes(run.work, rows.start, table))
        flags = unpack(problem.patterns[own], n_samples)
        carried += flags.sum(axis=0)
        private += flags[table["carriers"].to_numpy() == 1].sum(axis=0)
    links = None
    if problem.links:
        first, second, strands = zip(*problem.links, strict=True)
        links = np.array(first), np.array(second), text_array(strands)
    samples = pa.table({"sample": problem.samples, "n_nodes": carried, "private_nodes": private})
    wiring = write_wiring(run.work, graph.names, graph.edges()[:2], links)
    return Built(run.work.write_table("samples", samples), nodes, wiring)
