"""Twin blocks, and the components of a graph whose fewest cliques add up."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dgm.core.checks import require_memory
from dgm.core.graph import Graph, ranges, row_pointers
from dgm.core.native.jit import lean_kernel


class Clique(NamedTuple):
    nodes: tuple[int, ...]
    weight: Fraction


@dataclass(frozen=True)
class Component:
    """A graph by its blocks of twins. Weights are whole numbers, unless there is a tolerance."""

    #: blocks × blocks. The diagonal has the weight inside a block, or a node's annotation, or NaN: the wildcard.
    matrix: np.ndarray
    #: The component's nodes are numbered block by block; block b has sizes[b] of them.
    sizes: np.ndarray
    #: By node: whether it is annotated, and which node of the whole graph it is, or is a copy of.
    annotated: np.ndarray
    originals: np.ndarray
    #: How far the cliques that a search returns may miss a weight: half of the user's tolerance.
    tolerance: float

    def reach(self, largest_kept: float = math.inf) -> float:
        """How far a valid decomposition may miss `reduced(largest_kept)`. Only a wider miss refutes anything.

        That is the user's tolerance, and the quarter by which weights moved to become equal. Of k + 1 twins in k
        cliques, one has a diagonal entry within k times as much of their weight, and rule 2+ keeps that one.
        """
        return 2.5 * self.tolerance * (max(1, largest_kept) if self.sizes.max() > largest_kept else 1)

    def has_near_twins(self) -> bool:
        """Whether nodes of different blocks might have the same cliques, because some weights are close."""
        values = np.unique(self.matrix[self.matrix > 0])
        return bool((np.diff(values) <= 2 * self.reach()).any())

    @property
    def block_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def reduced(self, largest_kept: float) -> tuple[np.ndarray, list[range]]:
        """Kernel rule 2: the matrix in which each block of more than `largest_kept` nodes is one annotated row.

        Also the nodes that each row stands for.
        """
        starts = np.cumsum(self.sizes) - self.sizes
        block_of = self.block_of
        is_collapsed = (self.sizes > max(1, largest_kept))[block_of]
        rows = np.flatnonzero(~is_collapsed | (np.arange(len(block_of)) == starts[block_of]))
        require_memory(
            32 * len(rows) ** 2, f"A component of {len(rows):,} distinct nodes", "Raise --threshold, or use --fit."
        )
        matrix = self.matrix[np.ix_(block_of[rows], block_of[rows])]
        wild = np.flatnonzero(~(is_collapsed | self.annotated)[rows])
        matrix[wild, wild] = np.nan
        return matrix, list(map(range, rows.tolist(), [*rows[1:].tolist(), len(block_of)]))


def lifted(cliques: list[Clique], spans: list[range]) -> list[Clique]:
    """Cliques of rows as cliques of the component's nodes."""
    return [Clique(tuple(node for row in clique.nodes for node in spans[row]), clique.weight) for clique in cliques]


def twin_blocks(graph: Graph, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's block, and its diagonal entry as a member of the block.

    Twins are adjacent, and their rows are equal once both diagonal entries are set to the weight between them.
    """
    first, second, weights = graph.edges()
    values, codes = np.unique(graph.entry_weights(), return_inverse=True)
    rng = np.random.default_rng(0)
    node_keys, value_keys = (
        rng.integers(2**64, size=size, dtype=np.uint64) | 1 for size in (graph.n_nodes, len(values))
    )
    sums = np.cumsum(np.append(np.uint64(0), node_keys[graph.indices] * value_keys[codes]))
    rows = np.diff(sums[graph.indptr])
    between = value_keys[np.searchsorted(values, weights)]
    are_twins = rows[first] + node_keys[first] * between == rows[second] + node_keys[second] * between
    for ends in (first, second):
        are_twins &= np.isnan(diagonal[ends]) | (diagonal[ends] == weights)
    inner = diagonal.copy()
    inner[first[are_twins]] = inner[second[are_twins]] = weights[are_twins]
    return _labels(graph.n_nodes, first[are_twins], second[are_twins]), inner


def _labels(n: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (n, n))
    return np.asarray(connected_components(links, directed=False)[1])


def split_nodes(graph: Graph, diagonal: np.ndarray) -> tuple[Graph, np.ndarray]:
    """Give each twinless, unannotated node one copy for each component of its neighbourhood. No clique spans two.

    Return the new graph, and the original of each of its nodes.
    """
    blocks, inner = twin_blocks(graph, diagonal)
    pieces = np.zeros(len(graph.indices), np.int64)
    scratch = np.full((3, graph.n_nodes), -1, np.int64)
    _number_pieces(graph.indptr, graph.indices, blocks.astype(np.int64), np.isnan(inner), pieces, *scratch)
    rows = np.repeat(np.arange(graph.n_nodes), graph.degrees)
    counts = np.ones(graph.n_nodes, np.int64)
    np.maximum.at(counts, rows, pieces + 1)
    copies = (np.cumsum(counts) - counts)[rows] + pieces
    # Entries are sorted by row, so a stable sort by column lists each entry's mirror image.
    mirrors = np.argsort(graph.indices, kind="stable")
    upper = rows < graph.indices
    originals = np.repeat(np.arange(graph.n_nodes), counts)
    return Graph.from_pairs(
        graph.names.take(originals), copies[upper], copies[mirrors[upper]], graph.entry_weights()[upper]
    ), originals


@lean_kernel
def _number_pieces(
    indptr: np.ndarray,
    indices: np.ndarray,
    blocks: np.ndarray,
    may_split: np.ndarray,
    pieces: np.ndarray,
    piece_of: np.ndarray,
    scanned: np.ndarray,
    queue: np.ndarray,
) -> None:
    """For each node that may split, number the components of its neighbourhood: pieces[entry] is that entry's."""
    unreached = -2
    for node in range(len(may_split)):
        if not may_split[node]:
            continue
        neighbours = indices[indptr[node] : indptr[node + 1]]
        for other in neighbours:
            piece_of[other] = unreached
        piece = queued = 0
        for start in neighbours:
            if piece_of[start] != unreached:
                continue
            done = queued
            queue[queued] = start
            piece_of[start] = piece
            queued += 1
            while done < queued < len(neighbours):
                current = queue[done]
                done += 1
                # Twins have the same neighbours, so one of each block is enough.
                if scanned[blocks[current]] != node:
                    scanned[blocks[current]] = node
                    for other in indices[indptr[current] : indptr[current + 1]]:
                        if piece_of[other] == unreached:
                            piece_of[other] = piece
                            queue[queued] = other
                            queued += 1
            piece += 1
        for index in range(len(neighbours)):
            pieces[indptr[node] + index] = piece_of[neighbours[index]]


def find_components(graph: Graph, diagonal: np.ndarray, tolerance: float, *, split: bool = True) -> list[Component]:
    """The components, in an order that the graph alone decides. Isolated nodes go, unless they have a weight."""
    originals = np.arange(graph.n_nodes)
    if split:
        graph, originals = split_nodes(graph, diagonal)
    diagonal = diagonal[originals]
    blocks, inner = twin_blocks(graph, diagonal)
    first, second, _ = graph.edges()
    labels = _labels(graph.n_nodes, first, second) if split else np.zeros(graph.n_nodes, int)
    needed = np.flatnonzero((graph.degrees > 0) | (diagonal > 0))
    needed = needed[np.lexsort((blocks[needed], labels[needed]))]
    bounds = np.unique(row_pointers(labels[needed], 0))
    place = np.full(graph.n_nodes, -1)
    components = []
    weights = graph.entry_weights()
    for nodes in np.split(needed, bounds[1:-1]) if len(needed) else ():
        _, firsts, sizes = np.unique(blocks[nodes], return_index=True, return_counts=True)
        heads = nodes[firsts]
        require_memory(
            32 * len(heads) ** 2,
            f"A component of {len(heads):,} distinct nodes",
            "Raise --threshold to make the graph sparser.",
        )
        place[heads] = np.arange(len(heads))
        entries = ranges(graph.indptr[heads], graph.indptr[heads + 1])
        rows = np.repeat(np.arange(len(heads)), graph.degrees[heads])
        columns = place[graph.indices[entries]]
        matrix = np.diag(inner[heads])
        matrix[rows[columns >= 0], columns[columns >= 0]] = weights[entries[columns >= 0]]
        components.append(Component(matrix, sizes, ~np.isnan(diagonal[nodes]), originals[nodes], tolerance))
    return components


def too_light(component: Component) -> np.ndarray:
    """The annotated nodes that weigh less than one of their edges."""
    is_light = np.nanmax(component.matrix, axis=1) > component.matrix.diagonal() + 2 * component.reach()
    return np.flatnonzero(is_light[component.block_of] & component.annotated)
