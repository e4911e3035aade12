"""The order of a build's stages. Each is committed, and then the scratch files that only it needed are removed."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from dgm.core.native.jit import compiling_ahead
from dgm.io.genomes.fasta import parse_assembly
from dgm.io.genomes.selection import select_samples
from dgm.pangenome.algorithms.binning import Binner
from dgm.pangenome.algorithms.compaction import KmerCounts, compact
from dgm.pangenome.algorithms.gluing import assemble, find_links, lay_out
from dgm.pangenome.inputs import AssemblyProblem, VariantProblem
from dgm.pangenome.options import PangenomeOptions
from dgm.pangenome.parts import EdgeParts, WorkPart
from dgm.pangenome.stages.compacting import FRAGMENTS, compact_partitions
from dgm.pangenome.stages.converting import convert
from dgm.pangenome.stages.edges import link_nodes
from dgm.pangenome.stages.gluing import ROUTED, Glued, glue_fragments
from dgm.pangenome.stages.nodes import assemble_nodes
from dgm.pangenome.stages.reading import BINS, Binned, read_assemblies
from dgm.pangenome.stages.routing import route_fragments
from dgm.pangenome.stages.samples import count_samples
from dgm.runtime.run import Run


@dataclass(frozen=True)
class Built:
    #: The part with a row for each sample, sorted.
    samples: str
    nodes: list[WorkPart]
    wiring: EdgeParts
    #: From assemblies only.
    n_kmers: int | None = None
    glued: Glued | None = None


def search(run: Run, problem: AssemblyProblem | VariantProblem) -> Built:
    """Write the files of a `problem`'s pangenome to the work folder of a `run`."""
    if isinstance(problem, VariantProblem):
        return run.step("converted", Built, lambda: Built(*convert(run, problem)))
    # Every thread would stand still while each later stage compiles its kernels.
    with compiling_ahead(partial(_compile_kernels, problem.options)) if run.executor.is_local else nullcontext():
        binned = read_assemblies(run, problem.assemblies, problem.options.k)
    built = run.step("built", Built, partial(_build, run, binned, problem.options))
    for scratch in (BINS, FRAGMENTS, ROUTED):
        run.work.remove(scratch)
    return built


def _build(run: Run, binned: Binned, options: PangenomeOptions) -> Built:
    compacted = compact_partitions(run, binned, options)
    run.work.remove(BINS)
    glued = glue_fragments(run, compacted, options.k)
    routed = route_fragments(run, compacted, glued)
    samples = count_samples(run, binned, compacted)
    run.work.remove(FRAGMENTS)
    nodes = assemble_nodes(run, routed, glued, samples.columns, len(binned.genomes), options)
    edges = link_nodes(run, glued, options.k)
    return Built(samples.table, nodes, edges, sum(partition.n_kmers for partition in compacted), glued)


def _compile_kernels(options: PangenomeOptions) -> None:
    """Build the graph of one short genome in memory. The kernels are met in the order in which a run needs them."""
    k = options.k
    binner = Binner(k)
    genome = parse_assembly(b">short\n" + b"GATTACACCGT" * 9, "")
    binner.add(0, genome.bases, genome.stops)
    found = binner.take()
    fragments = compact(found, np.zeros(len(found.bins), np.int32), k, options.presence_rule, KmerCounts(1))
    placed, unitigs = lay_out(fragments.ends, fragments.is_open, fragments.least, fragments.lengths, k)
    bounds = np.concatenate([[0], np.cumsum(fragments.lengths)])
    _, _, patterns = assemble(unitigs, placed, fragments.letters, bounds, fragments.patterns, k, False)
    select_samples(patterns, np.arange(len(patterns)), np.arange(1))
    find_links(unitigs, k)
