"""Each locus as FASTA for BLAST and as GFA for Bandage."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
import pyarrow as pa

from dgm.io.graphs.sequence_graphs import reverse_complement
from dgm.significant.inputs import SignificantProblem

FOLDER = "loci"
#: Shorter overlaps between unrelated sequences would be common by chance.
_LEAST_OVERLAP = 8
_MOST_OVERLAP = 300

#: (first node, second node, strands and overlap as in "+-30M")
Link = tuple[int, int, str]


def locus_files(problem: SignificantProblem, loci: pa.Table, locus_of_node: np.ndarray) -> dict[str, bytes]:
    """The files of the listed loci. Each has all nodes of its locus, those of the lead subgraph first."""
    if "sequence" not in problem.details or not len(loci):
        return {}
    nodes = np.flatnonzero((locus_of_node > 0) & (locus_of_node <= len(loci)))
    sequences = dict(zip(nodes.tolist(), problem.details["sequence"].take(nodes).to_pylist(), strict=True))
    names = dict(zip(nodes.tolist(), problem.graph.names.take(nodes).to_pylist(), strict=True))
    safe = {node: _safe_name(name) for node, name in names.items()}
    members, links = defaultdict(list), defaultdict(list)
    for node in names:
        members[locus_of_node[node]].append(node)
    for link in _links(problem, locus_of_node, len(loci), sequences):
        links[locus_of_node[link[0]]].append(link)
    files = {}
    for locus, lead in enumerate(map(set, loci["nodes"].to_pylist()), 1):
        fasta, gfa = [], ["H\tVN:Z:1.0\n"]
        for node in sorted(members[locus], key=lambda node: names[node] not in lead):
            in_lead = names[node] in lead
            if sequences[node]:
                fasta.append(f">{safe[node]} locus={locus} lead={'yes' if in_lead else 'no'}\n{sequences[node]}\n")
            gfa.append(f"S\t{safe[node]}\t{sequences[node] or '*'}\tCL:Z:{'#d55e00' if in_lead else '#aab4bb'}\n")
        gfa += [f"L\t{safe[u]}\t{how[0]}\t{safe[v]}\t{how[1]}\t{how[2:]}\n" for u, v, how in sorted(links[locus])]
        files[f"{FOLDER}/locus_{locus}.fasta"] = "".join(fasta).encode()
        files[f"{FOLDER}/locus_{locus}.gfa"] = "".join(gfa).encode()
    return files


def _safe_name(name: str) -> str:
    """GFA and FASTA names are printable ASCII without spaces, and GFA's cannot start with * or =."""
    return re.sub(r"^[*=]|[^!-~]|%", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)


def _links(
    problem: SignificantProblem, locus_of_node: np.ndarray, n_loci: int, sequences: dict[int, str | None]
) -> Iterator[Link]:
    """The links within loci: those of a GFA input, or else worked out from the ends of the sequences."""
    first, second = (problem.links or problem.graph.edges())[:2]
    inside = np.flatnonzero(
        (locus_of_node[first] == locus_of_node[second]) & (locus_of_node[first] > 0) & (locus_of_node[first] <= n_loci)
    )
    pairs = list(zip(first[inside].tolist(), second[inside].tolist(), strict=True))
    if problem.links:
        yield from {(u, v, problem.links[2][edge]) for (u, v), edge in zip(pairs, inside, strict=True)}
        return
    strands = {
        node: {"+": (text or "").upper(), "-": reverse_complement((text or "").upper())}
        for node, text in sequences.items()
    }

    def joins(u: int, v: int, overlap: int) -> list[str]:
        return [
            a + b
            for a, b in product("+-", repeat=2)
            if len(end := strands[u][a][-overlap:]) == overlap and end == strands[v][b][:overlap]
        ]

    # In a De Bruijn graph every edge has the same overlap, k - 1.
    overlaps = range(_MOST_OVERLAP, _LEAST_OVERLAP - 1, -1)
    overlap = next((size for size in overlaps if all(joins(u, v, size) for u, v in pairs[:200])), 0)
    for u, v in pairs:
        found = joins(u, v, overlap) if overlap else []
        yield from [(u, v, f"{how}{overlap}M") for how in found] or [(u, v, "++*")]
