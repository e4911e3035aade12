"""Each locus as FASTA for BLAST and as GFA for Bandage, and how the nodes' sequences join."""

import re
from collections.abc import Mapping
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph, ranges, row_pointers
from dgm.io.graphs.sequence_graphs import reverse_complement

FOLDER = "loci"
#: Shorter overlaps between unrelated sequences would be common by chance.
_LEAST_OVERLAP = 8
_MOST_OVERLAP = 300
_FLIPPED = {"+": "-", "-": "+"}

#: (first node, second node, strands and overlap as in "+-30M")
Link = tuple[int, int, str]
#: All links of a graph, as three columns.
Links = tuple[np.ndarray, np.ndarray, list[str]]


class Joins:
    """The links between nodes: those of a GFA input, or else worked out from the ends of the sequences."""

    def __init__(self, graph: Graph, sequences: pa.Array, links: Links | None) -> None:
        self._graph = graph
        self._sequences = sequences
        self._links = links
        self._strands: dict[int, dict[str, str]] = {}

    def strand(self, node: int, sign: str) -> str:
        if node not in self._strands:
            text = (self._sequences[node].as_py() or "").upper()
            self._strands[node] = {"+": text, "-": reverse_complement(text)}
        return self._strands[node][sign]

    def among(self, nodes: np.ndarray) -> set[Link]:
        if self._links:
            order, starts = self._by_first
            rows = order[ranges(starts[nodes], starts[nodes + 1])]
            first, second, how = self._links
            return {
                (int(first[row]), int(second[row]), how[row]) for row in rows[np.isin(second[rows], nodes)].tolist()
            }
        first = np.repeat(nodes, self._graph.degrees[nodes])
        second = self._graph.neighbours(nodes)
        inside = (first < second) & np.isin(second, nodes)
        found: set[Link] = set()
        for u, v in zip(first[inside].tolist(), second[inside].tolist(), strict=True):
            found.update(
                [(u, v, f"{how}{self._overlap}M") for how in self._fitting(u, v, self._overlap)] or [(u, v, "++*")]
            )
        return found

    def following(self, node: int, sign: str) -> list[tuple[int, str, int]]:
        """(node, strand, overlap) of what can come after a node on one strand."""
        found = []
        for u, v, how in sorted(self.among(np.append(self._graph.neighbours(np.array([node])), node))):
            if overlap := re.fullmatch(r"(\d+)M|\*" if self._links else r"(\d+)M", how[2:]):
                size = int(overlap[1] or 0)
                found += [(v, how[1], size)] if (u, how[0]) == (node, sign) else []
                found += [(u, _FLIPPED[how[0]], size)] if (v, _FLIPPED[how[1]]) == (node, sign) else []
        return found

    @cached_property
    def _by_first(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._links
        return np.argsort(self._links[0], kind="stable"), row_pointers(self._links[0], self._graph.n_nodes)

    @cached_property
    def _overlap(self) -> int:
        """In a De Bruijn graph every edge has the same overlap, k - 1. 0 for any other graph."""
        nodes = np.flatnonzero(self._graph.degrees)[:200]
        pairs = list(zip(nodes.tolist(), self._graph.indices[self._graph.indptr[nodes]].tolist(), strict=True))
        sizes = range(_MOST_OVERLAP, _LEAST_OVERLAP - 1, -1)
        return next((size for size in sizes if all(self._fitting(u, v, size) for u, v in pairs)), 0)

    def _fitting(self, u: int, v: int, overlap: int) -> list[str]:
        return [
            a + b
            for a, b in product("+-", repeat=2)
            if overlap and len(end := self.strand(u, a)[-overlap:]) == overlap and end == self.strand(v, b)[:overlap]
        ]


def locus_files(
    graph: Graph,
    details: Mapping[str, pa.Array],
    links: Links | None,
    members: list[np.ndarray],
    lead_sizes: np.ndarray,
) -> dict[str, bytes]:
    """The files of each locus, given its nodes with those of the lead subgraph first."""
    if "sequence" not in details:
        return {}
    files = {}
    joins = Joins(graph, details["sequence"], links)
    for locus, (nodes, lead_size) in enumerate(zip(members, lead_sizes, strict=False), 1):
        safe = dict(zip(nodes.tolist(), map(safe_name, graph.names.take(nodes).to_pylist()), strict=True))
        fasta = []
        gfa = ["H\tVN:Z:1.0\n"]
        for place, (name, sequence) in enumerate(
            zip(safe.values(), details["sequence"].take(nodes).to_pylist(), strict=True)
        ):
            if sequence:
                fasta.append(f">{name} locus={locus} lead={'yes' if place < lead_size else 'no'}\n{sequence}\n")
            gfa.append(f"S\t{name}\t{sequence or '*'}\tCL:Z:{'#d55e00' if place < lead_size else '#aab4bb'}\n")
        gfa += [f"L\t{safe[u]}\t{how[0]}\t{safe[v]}\t{how[1]}\t{how[2:]}\n" for u, v, how in sorted(joins.among(nodes))]
        files[f"{FOLDER}/locus_{locus}.fasta"] = "".join(fasta).encode()
        files[f"{FOLDER}/locus_{locus}.gfa"] = "".join(gfa).encode()
    return files


def safe_name(name: str) -> str:
    """GFA and FASTA names are printable ASCII without spaces, and GFA's cannot start with * or =."""
    return re.sub(r"^[*=]|[^!-~]|%", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)
