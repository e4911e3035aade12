"""Gives a locus its genes and its place, from where its nodes lie in a reference and in databases of genes.

Each node votes with its weight, shared among its tiles. The support of a gene or a place is the sum of its votes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from dgm.core.graph import Graph
from dgm.gwas.annotation.alignment import MOST_TILES, Alignments
from dgm.gwas.annotation.placing import PlacedNodes
from dgm.gwas.loci import NO_GENE_NAME, Placement
from dgm.io.genomes.features import Gene
from dgm.io.tables.words import keyword

#: A node that is not found takes the place of the nearest that is, up to this many edges away.
NEIGHBOUR_HOPS = 12
#: Such a stand-in says less than a node of the locus itself.
_STAND_IN_WEIGHT = 1 / 4
#: Tiles further apart than this are in different places.
_GAP = 5000
#: A gene is listed from this share of the best one's support, and a second place is counted from this.
_LEAST_GENE_SUPPORT = 0.1
_LEAST_PLACE_SUPPORT = 0.75
_MOST_GENES = 5
#: A node between genes is named after those this close, whose promoter it may be.
_FLANK = 500


@dataclass(frozen=True)
class LocusName:
    """The fields of a `Locus` that say where it is."""

    genes: list[str]
    product: str
    placement: Placement
    contig: str | None = None
    start: int | None = None
    end: int | None = None
    n_places: int = 0
    by_neighbours: bool = False


class NodePositions(NamedTuple):
    #: On the locus's contig, or -1.
    positions: np.ndarray
    #: Whether that is a neighbour's.
    is_borrowed: np.ndarray


def name_locus(
    graph: Graph,
    nodes: np.ndarray,
    weights: np.ndarray,
    around: np.ndarray,
    reference: PlacedNodes,
    database: PlacedNodes,
) -> tuple[LocusName, NodePositions]:
    """The name of a locus, and the position of each of its n nodes.

    Args:
        graph: The user's.
        nodes: (n,) The locus's strongest nodes.
        weights: (n,) How much each counts.
        around: The nodes near them, which may stand in for those that the reference lacks.
        reference: Where all of these lie in it.
        database: The same for known genes.
    """
    tiles, owners = database.of_nodes(nodes)
    known = _supported_genes(database, tiles, weights[owners] * tiles.shares)
    is_known_gene = bool(known) and weights[owners].max() >= _LEAST_GENE_SUPPORT * weights.max()

    stand_ins = _stand_ins(graph, nodes, around, np.unique(reference.found.queries))
    is_borrowed = (stand_ins != nodes) & (stand_ins >= 0)
    placed = np.unique(stand_ins[stand_ins >= 0])
    tiles, owners = reference.of_nodes(placed)
    if not len(owners):
        product = known[0].product if known else ""
        name = LocusName([gene.name for gene in known], product, "aligned" if known else "none")
        return name, NodePositions(np.full(len(nodes), -1), is_borrowed)

    def votes(is_voting: np.ndarray) -> np.ndarray:
        by_node = np.bincount(np.searchsorted(placed, stand_ins[is_voting]), weights[is_voting], len(placed))
        return np.asarray(by_node[owners] * tiles.shares)

    direct = votes(stand_ins == nodes)
    borrowed = votes(is_borrowed)
    is_here, n_places = _best_place(tiles, direct + _STAND_IN_WEIGHT * borrowed)
    tiles = tiles.take(is_here)
    by_neighbours = bool(direct[is_here].sum() < _LEAST_GENE_SUPPORT * weights.sum() * _STAND_IN_WEIGHT)
    support = (direct + borrowed if by_neighbours else direct)[is_here]

    genes = _supported_genes(reference, tiles, support)
    placement: Placement = "aligned" if genes else "intergenic"
    genes = genes or _supported_genes(reference, tiles, support, _FLANK)
    if is_known_gene:
        # The genes round the place where an element went in are not the element's.
        genes = known if by_neighbours else known + genes
        placement = "aligned"
    else:
        genes += known
        placement = "neighbours" if by_neighbours else placement

    names, product = _distinct_names(genes)
    is_strong = support >= _LEAST_GENE_SUPPORT * np.max(support / tiles.shares) * tiles.shares
    name = LocusName(
        genes=names,
        product=product,
        placement=placement,
        contig=reference.contigs[tiles.targets[0]],
        start=int(tiles.starts[is_strong].min()),
        end=int(tiles.ends[is_strong].max()),
        n_places=n_places,
        by_neighbours=by_neighbours,
    )
    middles = dict(zip(tiles.queries.tolist(), ((tiles.starts + tiles.ends) // 2).tolist(), strict=True))
    return name, NodePositions(np.array([middles.get(node, -1) for node in stand_ins.tolist()]), is_borrowed)


def name_from_nodes(names: list[str], annotations: list[str | None] | None, weights: np.ndarray) -> LocusName:
    """The name of a locus in a gene graph, whose nodes are genes.

    Args:
        names: Of its n strongest nodes.
        annotations: Their products, if the graph has any.
        weights: (n,) How much each counts.
    """
    if annotations is None and all(map(NO_GENE_NAME.fullmatch, names)):
        return LocusName([], "", "none")
    order = np.argsort(-weights.round(9), kind="stable")
    order = order[weights[order] >= _LEAST_GENE_SUPPORT * weights.max()][:_MOST_GENES]
    product = annotations[order[0]] if annotations else None
    return LocusName([names[node] for node in order], product or "", "annotation")


class _Overlap(NamedTuple):
    gene: Gene
    #: The rows of the tiles on its contig, and the share of each that lies in the gene.
    rows: np.ndarray
    shares: np.ndarray


def _supported_genes(placed: PlacedNodes, tiles: Alignments, votes: np.ndarray, flank: int = 0) -> list[Gene]:
    """The genes within `flank` bases of the tiles, the best supported first. A tile in one counts for no later one."""
    candidates = []
    for target in np.unique(tiles.targets).tolist():
        rows = np.flatnonzero(tiles.targets == target)
        starts = tiles.starts[rows] - flank
        ends = tiles.ends[rows] + flank
        for gene in placed.genes_near(placed.contigs[target], starts.min(), ends.max()):
            shared_bases = np.minimum(ends, gene.end) - np.maximum(starts, gene.start) + 1
            candidates.append(_Overlap(gene, rows, shared_bases.clip(0) / (ends - starts + 1)))
    tile_ids = tiles.queries * MOST_TILES + tiles.tiles
    votes_left = votes.astype(float)
    least_support = 1e-12
    chosen: list[Gene] = []
    while candidates and len(chosen) < _MOST_GENES:
        support = np.round([overlap.shares @ votes_left[overlap.rows] for overlap in candidates], 12)
        if support.max() < least_support:
            break
        best = candidates[support.argmax()]
        least_support = max(least_support, _LEAST_GENE_SUPPORT * support.max())
        votes_left[np.isin(tile_ids, tile_ids[best.rows[best.shares > 0.5]])] = 0
        chosen.append(best.gene)
        candidates = [overlap for overlap in candidates if overlap.gene.name != best.gene.name]
    return chosen


def _distinct_names(genes: list[Gene]) -> tuple[list[str], str]:
    """Each name once, as tet(M) and tetM are one; and the product of the first."""
    spellings: dict[str, str] = {}
    for gene in genes:
        spellings.setdefault(keyword(gene.name), gene.name)
    products = [gene.product for gene in genes if gene.product and keyword(gene.name) == keyword(genes[0].name)]
    return list(spellings.values()), products[0] if products else ""


def _stand_ins(graph: Graph, nodes: np.ndarray, around: np.ndarray, placed: np.ndarray) -> np.ndarray:
    """For each node itself if it was found, or else the nearest that was, or -1."""
    local = np.concatenate([nodes, np.setdiff1d(around, nodes)])
    if not len(sources := np.flatnonzero(np.isin(local, placed))):
        return np.full(len(nodes), -1)
    _, _, nearest = dijkstra(
        graph.subgraph(local).to_scipy(),
        indices=sources,
        unweighted=True,
        limit=NEIGHBOUR_HOPS,
        min_only=True,
        return_predecessors=True,
    )
    nearest = nearest[: len(nodes)]
    return np.where(nearest >= 0, local[nearest.clip(0)], -1)


def _best_place(tiles: Alignments, votes: np.ndarray) -> tuple[np.ndarray, int]:
    """A mask of the tiles in the best supported place, and how many places come close to it."""
    order = np.lexsort((tiles.starts, tiles.targets))
    is_new = (np.diff(tiles.targets[order]) != 0) | (np.diff(tiles.starts[order]) > _GAP)
    places = np.empty(len(order), np.int64)
    places[order] = np.append(0, np.cumsum(is_new))
    support = np.bincount(places, votes).round(9)
    return places == support.argmax(), int((support >= _LEAST_PLACE_SUPPORT * support.max()).sum())
