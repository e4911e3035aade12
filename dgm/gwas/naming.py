"""Gives a locus its genes and its place, from where its nodes lie in a reference and in databases of genes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pyarrow as pa
from scipy.sparse.csgraph import dijkstra

from dgm.core.graph import Graph
from dgm.core.tasks import batches
from dgm.gwas.algorithms.alignment import MOST_TILES, Alignments, align, encode
from dgm.io.genomes.features import Gene, GeneSequences
from dgm.io.tables.words import keyword
from dgm.runtime.run import Run
from dgm.runtime.store import Store

#: A node that is not found takes the place of the nearest that is, up to this many edges away.
NEIGHBOUR_HOPS = 12
#: Tiles further apart than this are in different places.
_GAP = 5000
#: A gene or a second place is listed from these shares of the best one's support.
_LEAST_GENE_SUPPORT = 0.1
_LEAST_PLACE_SUPPORT = 0.75
_MOST_GENES = 5
#: A node between genes is named after those this close, whose promoter it may be.
_FLANK = 500

Placement = Literal["aligned", "intergenic", "neighbours", "annotation", "none"]


@dataclass(frozen=True)
class Target:
    """Sequences with their genes, and where the study's nodes lie in them. `found.queries` are node numbers."""

    contigs: list[str]
    genes: list[Gene]
    found: Alignments

    def of_nodes(self, nodes: np.ndarray) -> tuple[Alignments, np.ndarray]:
        """The alignments of these distinct nodes, and for each the place of its node among them."""
        own = self.found.take(np.isin(self.found.queries, nodes))
        order = np.argsort(nodes)
        return own, order[np.searchsorted(nodes, own.queries, sorter=order)]

    @cached_property
    def _by_contig(self) -> dict[str, list[Gene]]:
        by_contig: dict[str, list[Gene]] = {}
        for gene in self.genes:
            by_contig.setdefault(gene.contig, []).append(gene)
        return by_contig

    def genes_near(self, contig: str, start: int, end: int) -> list[Gene]:
        return [gene for gene in self._by_contig.get(contig, []) if gene.start <= end and gene.end >= start]

    def supported(self, tiles: Alignments, weights: np.ndarray, flank: int = 0) -> list[Gene]:
        """The genes that the tiles overlap, the best supported first. A tile inside one counts for no later one."""
        candidates: list[tuple[Gene, np.ndarray, np.ndarray]] = []
        for target in np.unique(tiles.targets).tolist():
            own = np.flatnonzero(tiles.targets == target)
            starts = tiles.starts[own] - flank
            ends = tiles.ends[own] + flank
            for gene in self.genes_near(self.contigs[target], starts.min(), ends.max()):
                overlaps = np.minimum(ends, gene.end) - np.maximum(starts, gene.start) + 1
                candidates.append((gene, own, overlaps.clip(0) / (ends - starts + 1)))
        keys = tiles.queries * MOST_TILES + tiles.tiles
        left = weights.astype(float)
        least = 1e-12
        chosen: list[Gene] = []
        while candidates and len(chosen) < _MOST_GENES:
            support = np.round([overlaps @ left[own] for _, own, overlaps in candidates], 12)
            if support.max() < least:
                break
            gene, own, overlaps = candidates[support.argmax()]
            least = max(least, _LEAST_GENE_SUPPORT * support.max())
            left[np.isin(keys, keys[own[overlaps > 0.5]])] = 0
            chosen.append(gene)
            candidates = [each for each in candidates if each[0].name != gene.name]
        return chosen


@dataclass(frozen=True)
class LocusName:
    genes: list[str]
    product: str
    #: What the first gene's name rests on.
    placement: Placement
    contig: str | None = None
    start: int | None = None
    end: int | None = None
    #: More than one for a repeat, of which the position is the best supported.
    n_places: int = 0
    #: Whether the position is only that of neighbouring nodes.
    by_neighbours: bool = False


def name_locus(
    graph: Graph, nodes: np.ndarray, weights: np.ndarray, around: np.ndarray, reference: Target, database: Target
) -> tuple[LocusName, np.ndarray, np.ndarray]:
    """The name of the locus with these weighted nodes; each node's position there, or -1; and which are borrowed."""
    tiles, owners = database.of_nodes(nodes)
    known = database.supported(tiles, weights[owners] * tiles.shares)
    is_strong = bool(known) and weights[owners].max() >= _LEAST_GENE_SUPPORT * weights.max()
    stand_ins = _stand_ins(graph, nodes, around, np.unique(reference.found.queries))
    is_borrowed = (stand_ins != nodes) & (stand_ins >= 0)
    distinct = np.unique(stand_ins[stand_ins >= 0])
    tiles, owners = reference.of_nodes(distinct)
    direct, borrowed = (
        np.bincount(np.searchsorted(distinct, stand_ins[own]), weights[own], len(distinct))[owners] * tiles.shares
        for own in (stand_ins == nodes, is_borrowed)
    )
    positions = np.full(len(nodes), -1)
    if not len(owners):
        return (
            LocusName(
                [gene.name for gene in known],
                next((gene.product for gene in known), ""),
                "aligned" if known else "none",
            ),
            positions,
            is_borrowed,
        )
    # A stand-in says less than a node of the locus itself.
    here, n_places = _best_place(tiles, direct + borrowed / 4)
    tiles = tiles.take(here)
    direct = direct[here]
    borrowed = borrowed[here]
    by_neighbours = direct.sum() < _LEAST_GENE_SUPPORT * weights.sum() / 4
    support = direct + borrowed if by_neighbours else direct
    genes = reference.supported(tiles, support)
    placement: Placement = "neighbours" if by_neighbours else "aligned" if genes else "intergenic"
    genes = genes or reference.supported(tiles, support, _FLANK)
    if is_strong:
        # The genes round the place where an element went in are not the element's.
        genes = known if by_neighbours else known + genes
        placement = "aligned"
    else:
        genes += known
    by_name = {keyword(gene.name): gene for gene in reversed(genes)}
    names = [by_name[key].name for key in dict.fromkeys(keyword(gene.name) for gene in genes)]
    product = next((gene.product for gene in genes if gene.product and keyword(gene.name) == keyword(names[0])), "")
    middles = dict(zip(tiles.queries.tolist(), ((tiles.starts + tiles.ends) // 2).tolist(), strict=True))
    positions[:] = [middles.get(node, -1) for node in stand_ins.tolist()]
    strong = support >= _LEAST_GENE_SUPPORT * np.max(support / tiles.shares) * tiles.shares
    place = reference.contigs[tiles.targets[0]], int(tiles.starts[strong].min()), int(tiles.ends[strong].max())
    return LocusName(names, product, placement, *place, n_places, bool(by_neighbours)), positions, is_borrowed


def _stand_ins(graph: Graph, nodes: np.ndarray, around: np.ndarray, placed: np.ndarray) -> np.ndarray:
    """For each node itself if it was found, or else the nearest that was, or -1."""
    local = np.concatenate([nodes, np.setdiff1d(around, nodes)])
    if not len(sources := np.flatnonzero(np.isin(local, placed))):
        return np.full(len(nodes), -1)
    nearest = dijkstra(
        graph.subgraph(local).to_scipy(),
        indices=sources,
        unweighted=True,
        limit=NEIGHBOUR_HOPS,
        min_only=True,
        return_predecessors=True,
    )[2][: len(nodes)]
    return np.where(nearest >= 0, local[nearest.clip(0)], -1)


def _best_place(tiles: Alignments, weights: np.ndarray) -> tuple[np.ndarray, int]:
    """A mask of the tiles in the best supported place, and how many places come close to it."""
    order = np.lexsort((tiles.starts, tiles.targets))
    is_new = (np.diff(tiles.targets[order]) != 0) | (np.diff(tiles.starts[order]) > _GAP)
    places = np.empty(len(order), np.int64)
    places[order] = np.append(0, np.cumsum(is_new))
    support = np.bincount(places, weights).round(9)
    return places == support.argmax(), int((support >= _LEAST_PLACE_SUPPORT * support.max()).sum())


def annotated_naming(names: list[str], annotations: list[str | None] | None, weights: np.ndarray) -> LocusName:
    """In a gene graph, nodes are genes. Unitigs and variants are known by numbers or sequences, which name nothing."""
    order = [
        node
        for node in np.argsort(-weights.round(9), kind="stable")
        if weights[node] >= _LEAST_GENE_SUPPORT * weights.max()
    ]
    if annotations is None and all(re.fullmatch(r"(?i)(unitig|utg|node|s)?_?\d+|[ACGTN]{9,}", name) for name in names):
        return LocusName([], "", "none")
    return LocusName(
        [names[node] for node in order[:_MOST_GENES]], (annotations and annotations[order[0]]) or "", "annotation"
    )


def find_nodes(
    run: Run, sequences: pa.Array | None, nodes: np.ndarray, annotated: Sequence[GeneSequences]
) -> list[Target]:
    """Look the nodes up in a reference and in a database. In a database, only each tile's closest genes count."""
    texts = [text or "" for text in sequences.take(nodes).to_pylist()] if sequences else []
    shares = batches(len(texts), max(5000, -(-len(texts) // run.executor.slots)))
    jobs = []
    wanted = [(each, slack) for each, slack in zip(annotated, (1, 0), strict=True) if each.sequences]
    queries = run.work.write_table("placing/nodes", {"node": nodes, "sequence": texts}) if wanted else ""
    for each, slack in wanted:
        codes, starts = encode(each.sequences.values())
        target = run.work.write_arrays("placing/target", {"codes": codes, "starts": starts})
        jobs += [partial(align_nodes, run.work, queries, rows, target, slack) for rows in shares]
    parts = iter(run.executor.run("Naming the loci", jobs))
    targets = []
    for each in annotated:
        found = [Alignments(**run.work.read_arrays(next(parts))) for _ in (shares if each.sequences else ())]
        joined = Alignments(
            *map(
                np.concatenate, zip(Alignments(*np.zeros((len(Alignments._fields), 0), np.int64)), *found, strict=True)
            )
        )
        targets.append(Target(list(each.sequences), each.genes, joined))
    run.work.remove("placing")
    return targets


def align_nodes(store: Store, queries: str, rows: range, target: str, slack: int) -> str:
    table = store.read_table(queries).slice(rows.start, len(rows))
    arrays = store.read_arrays(target)
    found = align(table["sequence"].to_pylist(), arrays["codes"], arrays["starts"], slack)
    return store.write_arrays(
        "placing/found", found._replace(queries=table["node"].to_numpy()[found.queries])._asdict()
    )
