"""Looks nodes up in a reference and in databases of genes, as tasks."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from dgm.core.tasks import batches
from dgm.gwas.annotation.alignment import Alignments, align, encode
from dgm.io.genomes.features import Gene, GeneSequences
from dgm.runtime.run import Run
from dgm.runtime.store import Store

#: Each task scans the whole reference, so it takes at least this many nodes.
_FEWEST_NODES = 5000
#: The edits that a place may need beyond a tile's best. In a database, only the closest genes count.
_REFERENCE_SLACK = 1
_DATABASE_SLACK = 0
_SCRATCH = "placing"


@dataclass(frozen=True)
class PlacedNodes:
    """Sequences with their genes, and where the study's nodes lie in them."""

    contigs: list[str]
    genes: list[Gene]
    #: Its queries are the numbers of nodes, and its targets those of `contigs`.
    found: Alignments

    def of_nodes(self, nodes: np.ndarray) -> tuple[Alignments, np.ndarray]:
        """The alignments of some distinct `nodes`, and for each alignment the place of its node among them."""
        tiles = self.found.take(np.isin(self.found.queries, nodes))
        order = np.argsort(nodes)
        return tiles, order[np.searchsorted(nodes, tiles.queries, sorter=order)]

    def genes_near(self, contig: str, start: int, end: int) -> list[Gene]:
        """Those of a `contig` that overlap the bases from `start` to `end`."""
        return [gene for gene in self._by_contig.get(contig, []) if gene.start <= end and gene.end >= start]

    @cached_property
    def _by_contig(self) -> dict[str, list[Gene]]:
        by_contig: dict[str, list[Gene]] = {}
        for gene in self.genes:
            by_contig.setdefault(gene.contig, []).append(gene)
        return by_contig


def place_nodes(
    run: Run, sequences: pa.Array | None, nodes: np.ndarray, reference: GeneSequences, database: GeneSequences
) -> tuple[PlacedNodes, PlacedNodes]:
    """Where some nodes lie in the reference, and in the database.

    Args:
        run: Whose tasks align them.
        sequences: (nodes,) Of the whole graph, if it has any.
        nodes: The distinct nodes to look for.
        reference: Annotated genomes. It may be empty.
        database: Known genes. It may be empty.
    """
    if sequences is None or not (reference.sequences or database.sequences):
        nowhere = PlacedNodes([], [], Alignments.joined([]))
        return nowhere, nowhere
    texts = [text or "" for text in sequences.take(nodes).to_pylist()]
    queries = run.work.write_table(f"{_SCRATCH}/nodes", {"node": nodes, "sequence": texts})
    shares = batches(len(texts), max(_FEWEST_NODES, math.ceil(len(texts) / run.executor.slots)))

    def jobs(annotated: GeneSequences, slack: int) -> list[partial[str]]:
        if not annotated.sequences:
            return []
        codes, starts = encode(annotated.sequences.values())
        target = run.work.write_arrays(f"{_SCRATCH}/target", {"codes": codes, "starts": starts})
        return [partial(align_nodes, run.work, queries, rows, target, slack) for rows in shares]

    def placed(annotated: GeneSequences, parts: list[str]) -> PlacedNodes:
        found = Alignments.joined([Alignments(**run.work.read_arrays(part)) for part in parts])
        return PlacedNodes(list(annotated.sequences), annotated.genes, found)

    in_reference = jobs(reference, _REFERENCE_SLACK)
    parts = run.executor.run("Finding the genes of the loci", in_reference + jobs(database, _DATABASE_SLACK))
    both = placed(reference, parts[: len(in_reference)]), placed(database, parts[len(in_reference) :])
    run.work.remove(_SCRATCH)
    return both


def align_nodes(store: Store, queries: str, rows: range, target: str, slack: int) -> str:
    """Task: align some rows of the stored nodes to one stored target."""
    table = store.read_table(queries).slice(rows.start, len(rows))
    arrays = store.read_arrays(target)
    found = align(table["sequence"].to_pylist(), arrays["codes"], arrays["starts"], slack)
    found = found._replace(queries=table["node"].to_numpy()[found.queries])
    return store.write_arrays(f"{_SCRATCH}/found", found._asdict())
