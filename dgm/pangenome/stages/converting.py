"""The one stage for an input that is a graph already: the driver writes it as the folder's files."""

import numpy as np
import pyarrow as pa

from dgm.core.graph import text_array
from dgm.core.native.bits import unpack
from dgm.core.tasks import batches
from dgm.io.genomes.pangenome import DETAILS, nodes_in_part, nodes_table
from dgm.pangenome.inputs import VariantProblem
from dgm.pangenome.parts import EdgeParts, WorkPart, write_edges, write_nodes
from dgm.runtime.run import Run


def convert(run: Run, problem: VariantProblem) -> tuple[str, list[WorkPart], EdgeParts]:
    """Write a `problem` to the work folder of a `run`. Gives the parts of its samples, its nodes and its edges."""
    graph = problem.variants.graph
    details = problem.variants.details
    n_samples = len(problem.samples)
    nodes = []
    carried = np.zeros(n_samples, np.int64)
    private = np.zeros(n_samples, np.int64)
    run.progress.stage("Writing the nodes")
    for batch in batches(graph.n_nodes, nodes_in_part(n_samples)):
        rows = slice(batch.start, batch.stop)
        columns = {name: details[name][rows] for name in DETAILS if name in details}
        table = nodes_table(graph.names[rows], columns, problem.patterns[rows], n_samples)
        nodes.append(write_nodes(run.work, rows.start, table))
        is_carrier = unpack(problem.patterns[rows], n_samples)
        carried += is_carrier.sum(axis=0)
        private += is_carrier[table["carriers"].to_numpy() == 1].sum(axis=0)
    links = None
    if problem.links:
        first, second, strands = zip(*problem.links, strict=True)
        links = np.array(first), np.array(second), text_array(strands)
    samples = pa.table({"sample": problem.samples, "n_nodes": carried, "private_nodes": private})
    return run.work.write_table("samples", samples), nodes, write_edges(run.work, graph.names, graph.edges()[:2], links)
