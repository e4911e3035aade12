"""How the nodes' sequences join: on which strands, and with what overlap."""

import re
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.core.dna import reverse_complement
from dgm.core.graph import Graph, ranges, row_pointers

#: Shorter overlaps between unrelated sequences would be common by chance.
_LEAST_OVERLAP = 8
_MOST_OVERLAP = 300
#: The overlap of a De Bruijn graph is worked out from this many edges.
_SAMPLED_EDGES = 200
_FLIPPED = {"+": "-", "-": "+"}

#: All links of a graph, as columns: first nodes, second nodes, and strands with overlaps as in "+-30M".
Links = tuple[np.ndarray, np.ndarray, list[str]]


class Link(NamedTuple):
    """As in GFA: the end of one node overlaps the start of another, each on a strand."""

    first: int
    second: int
    first_strand: str
    second_strand: str
    #: Such as "30M", or "*" where it is not known.
    overlap: str


class Successor(NamedTuple):
    node: int
    strand: str
    #: In bases.
    overlap: int


class SequenceLinks:
    """The links between nodes: those of a GFA input, or else worked out from the ends of the sequences.

    Args:
        graph: The nodes and their edges.
        sequences: (nodes,) With nulls where unknown.
        links: Those of the input, if it had any.
    """

    def __init__(self, graph: Graph, sequences: pa.Array, links: Links | None) -> None:
        self._graph = graph
        self._sequences = sequences
        self._links = links
        self._strands: dict[int, dict[str, str]] = {}

    def sequence(self, node: int, strand: str) -> str:
        """The bases of a `node` on the `strand` "+" or "-", in capitals. Empty if it has none."""
        if node not in self._strands:
            text = (self._sequences[node].as_py() or "").upper()
            self._strands[node] = {"+": text, "-": reverse_complement(text)}
        return self._strands[node][strand]

    def among(self, nodes: np.ndarray) -> list[Link]:
        """The links between these `nodes`, sorted."""
        return sorted(self._given_links(self._links, nodes) if self._links else self._implied_links(nodes))

    def following(self, node: int, strand: str) -> list[Successor]:
        """What can come after a `node` on one `strand`."""
        successors = []
        for link in self.among(np.append(self._graph.neighbours(np.array([node])), node)):
            if exact := re.fullmatch(r"(\d+)M", link.overlap):
                overlap = int(exact[1])
            elif self._links and link.overlap == "*":
                overlap = 0
            else:
                continue
            if (link.first, link.first_strand) == (node, strand):
                successors.append(Successor(link.second, link.second_strand, overlap))
            if (link.second, _FLIPPED[link.second_strand]) == (node, strand):
                successors.append(Successor(link.first, _FLIPPED[link.first_strand], overlap))
        return successors

    def _given_links(self, links: Links, nodes: np.ndarray) -> set[Link]:
        first, second, how = links
        order, starts = self._by_first_node
        rows = order[ranges(starts[nodes], starts[nodes + 1])]
        rows = rows[np.isin(second[rows], nodes)]
        return {Link(int(first[row]), int(second[row]), how[row][0], how[row][1], how[row][2:]) for row in rows}

    def _implied_links(self, nodes: np.ndarray) -> set[Link]:
        first = np.repeat(nodes, self._graph.degrees[nodes])
        second = self._graph.neighbours(nodes)
        is_inside = (first < second) & np.isin(second, nodes)
        links = set()
        for u, v in zip(first[is_inside].tolist(), second[is_inside].tolist(), strict=True):
            fitting = [Link(u, v, a, b, f"{self._overlap}M") for a, b in self._fitting_strands(u, v, self._overlap)]
            links.update(fitting or [Link(u, v, "+", "+", "*")])
        return links

    @cached_property
    def _by_first_node(self) -> tuple[np.ndarray, np.ndarray]:
        """The order of the given links by their first nodes, and where each node's start in it."""
        assert self._links
        return np.argsort(self._links[0], kind="stable"), row_pointers(self._links[0], self._graph.n_nodes)

    @cached_property
    def _overlap(self) -> int:
        """In a De Bruijn graph every edge has the same overlap, k - 1. 0 for any other graph."""
        nodes = np.flatnonzero(self._graph.degrees)[:_SAMPLED_EDGES]
        neighbours = self._graph.indices[self._graph.indptr[nodes]]
        edges = list(zip(nodes.tolist(), neighbours.tolist(), strict=True))
        for overlap in range(_MOST_OVERLAP, _LEAST_OVERLAP - 1, -1):
            if all(self._fitting_strands(u, v, overlap) for u, v in edges):
                return overlap
        return 0

    def _fitting_strands(self, first: int, second: int, overlap: int) -> list[tuple[str, str]]:
        fitting = []
        for first_strand, second_strand in product("+-", repeat=2):
            end = self.sequence(first, first_strand)[-overlap:]
            if overlap and len(end) == overlap and end == self.sequence(second, second_strand)[:overlap]:
                fitting.append((first_strand, second_strand))
        return fitting
