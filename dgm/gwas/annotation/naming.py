"""The step that names every locus of a study. It chooses each one's strongest nodes, places them, and stores both."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.association.contingency.scores import TOLERANCE
from dgm.association.genotypes.packing import Genotypes
from dgm.association.genotypes.sequences import SequenceLinks
from dgm.core.graph import Graph
from dgm.gwas.annotation.flanks import extended_sequence
from dgm.gwas.annotation.genes import NEIGHBOUR_HOPS, LocusName, NodePositions, name_from_nodes, name_locus
from dgm.gwas.annotation.placing import PlacedNodes, place_nodes
from dgm.gwas.grouping import HitGroup
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import TRACK_FLANK
from dgm.gwas.search import Study
from dgm.io.genomes.features import Gene
from dgm.runtime.run import Run

#: A locus is named from this many of its strongest nodes, and this many around them.
_NAMED_NODES = 400
_SURROUNDING_NODES = 600
#: The nodes of a trait's further loci are not looked up.
_NAMED_LOCI = 500
_NODE_SCHEMA = pa.schema(
    {
        "node": pa.int64(),
        "score": pa.float64(),
        "hit_score": pa.float64(),
        "position": pa.int64(),
        "by_neighbours": pa.bool_(),
    }
)


@dataclass(frozen=True)
class NamedLocus:
    name: LocusName
    #: Its best single node, and the score of the best.
    best_node: int
    best_score: float
    #: Round that node, if the graph has sequences.
    sequence: str | None
    #: Its rows of the part `Names.nodes`.
    first_row: int
    n_rows: int


@dataclass(frozen=True)
class Names:
    """The record of the step."""

    #: By trait, in the order of the study's.
    loci: list[list[NamedLocus]]
    candidates: list[list[NamedLocus]]
    #: A table of each locus's strongest nodes, strongest first: `_StrongestNodes` and `NodePositions`.
    nodes: str
    #: A table with the node, contig and position of each of the study's `qq_blocks`.
    background: str
    #: The reference's genes near the loci.
    genes: list[Gene]


class _StrongestNodes(NamedTuple):
    """Of one locus, strongest first."""

    nodes: np.ndarray
    #: Each one's score alone, and that of the best hit that it anchors, or 0.
    scores: np.ndarray
    hit_scores: np.ndarray
    #: Whether each counts for the locus's name.
    has_vote: np.ndarray
    #: These nodes, and then those near them.
    around: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """Steep, so that the many weaker nodes of a linked gene do not outvote the few strong ones of the cause."""
        return np.asarray(self.has_vote * (self.scores / (self.scores.max() or 1)) ** 4 + 1e-9)


def name_loci(run: Run, problem: GwasProblem, study: Study) -> Names:
    """Name the loci, unless an earlier attempt did.

    Args:
        run: This is a step of it.
        problem: With the nodes' sequences and the references.
        study: With the loci.
    """
    return run.step(f"names-{study.signals.max_nodes}", Names, partial(_name_loci, run, problem, study))


def _name_loci(run: Run, problem: GwasProblem, study: Study) -> Names:
    genotypes = problem.genotypes
    sequences = genotypes.details.get("sequence")
    # The candidates of each trait follow the loci of all.
    lists = [*study.groups, *study.candidates.groups]
    strongest = [[_strongest_nodes(group, genotypes.graph) for group in groups] for groups in lists]
    background = study.packed.block_nodes.first_nodes(study.packed.qq_blocks)
    near_loci = [members.around for of_trait in strongest for members in of_trait[:_NAMED_LOCI]]
    wanted = np.unique(np.concatenate([background, *near_loci]))
    reference, database = place_nodes(run, sequences, wanted, problem.reference, problem.genes)
    links = None if sequences is None else SequenceLinks(genotypes.graph, sequences, genotypes.links)

    loci: list[list[NamedLocus]] = [[] for _ in lists]
    tables = [_NODE_SCHEMA.empty_table()]
    genes: set[Gene] = set()
    n_rows = 0
    for trait, groups in enumerate(lists):
        for group, members in zip(groups, strongest[trait], strict=True):
            name, placed = _name(genotypes, members, reference, database)
            best_node = _best_node(members, group)
            sequence = extended_sequence(links, study.packed, best_node) if links else None
            loci[trait].append(NamedLocus(name, best_node, members.scores[0], sequence, n_rows, len(members.nodes)))
            columns = [members.nodes, members.scores, members.hit_scores, placed.positions, placed.is_borrowed]
            tables.append(pa.table(columns, schema=_NODE_SCHEMA))
            n_rows += len(members.nodes)
            if name.contig and name.start and name.end:
                genes.update(reference.genes_near(name.contig, name.start - TRACK_FLANK, name.end + TRACK_FLANK))
    return Names(
        loci=loci[: len(study.groups)],
        candidates=loci[len(study.groups) :],
        nodes=run.work.write_table("named-nodes", pa.concat_tables(tables)),
        background=run.work.write_table("background", _closest_matches(background, reference)),
        genes=sorted(genes),
    )


def _strongest_nodes(group: HitGroup, graph: Graph) -> _StrongestNodes:
    test = group.searched.test
    hits = group.searched.hits.take(group.rows)
    lead = group.lead.nodes.astype(np.int64)
    nodes = np.union1d(lead, test.packed.block_nodes.nodes_of(hits.anchors))
    blocks, inverse = np.unique(test.packed.block_of[nodes], return_inverse=True)
    scores = test.block_scores(blocks)[inverse]
    hit_scores = np.zeros(len(blocks))
    hit_scores[np.searchsorted(blocks, hits.anchors)] = hits.scores
    order = np.lexsort((~np.isin(nodes, lead), -scores))[:_NAMED_NODES]
    around = ring = nodes[order]
    for _ in range(NEIGHBOUR_HOPS):
        room = len(order) + _SURROUNDING_NODES - len(around)
        ring = np.setdiff1d(graph.neighbours(ring), around)[:room]
        around = np.concatenate([around, ring])
    hit_scores = hit_scores[inverse][order]
    # The looser threshold of single nodes can bring in all of a long element beside the cause.
    is_strong = hit_scores >= group.searched.wanted.score
    has_vote = is_strong | np.isin(nodes[order], lead) | ~is_strong.any()
    return _StrongestNodes(nodes[order], scores[order], hit_scores, has_vote, around)


def _best_node(members: _StrongestNodes, group: HitGroup) -> int:
    """Of the nodes that tie for the best score, one that raises the trait."""
    test = group.searched.test
    tied = members.nodes[members.scores >= members.scores[0] * (1 - TOLERANCE)]
    return int(tied[test.raises(test.packed.of_nodes(tied)).argmax()])


def _name(
    genotypes: Genotypes, members: _StrongestNodes, reference: PlacedNodes, database: PlacedNodes
) -> tuple[LocusName, NodePositions]:
    """From the references, or else from the graph's own names."""
    name, placed = name_locus(genotypes.graph, members.nodes, members.weights, members.around, reference, database)
    annotations = genotypes.details.get("annotation")
    if not name.genes and (annotations is not None or "sequence" not in genotypes.details):
        products = None if annotations is None else annotations.take(members.nodes).to_pylist()
        given = name_from_nodes(genotypes.graph.names.take(members.nodes).to_pylist(), products, members.weights)
        name = replace(name, genes=given.genes, product=given.product, placement=given.placement)
    return name, placed


def _closest_matches(nodes: np.ndarray, reference: PlacedNodes) -> pa.Table:
    tiles, owners = reference.of_nodes(nodes)
    # Of a node's tiles, the last to be written stays.
    order = np.argsort(-tiles.edits, kind="stable")
    contigs = np.full(len(nodes), None)
    contigs[owners[order]] = np.array(reference.contigs, object)[tiles.targets[order]]
    positions = np.full(len(nodes), -1)
    positions[owners[order]] = tiles.starts[order]
    return pa.table({"node": nodes, "contig": pa.array(contigs, pa.string()), "position": positions})
