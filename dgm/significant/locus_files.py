"""Each locus as FASTA for BLAST and as GFA for Bandage."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.association.genotypes.packing import Genotypes
from dgm.association.genotypes.sequences import Link, SequenceLinks
from dgm.core.graph import text_array
from dgm.io.graphs import gfa_writer

FOLDER = "loci"
_LEAD_COLOUR = "#d55e00"
_OTHER_COLOUR = "#aab4bb"


def locus_files(genotypes: Genotypes, members: list[np.ndarray], lead_sizes: np.ndarray) -> dict[str, bytes]:
    """The files by their names. `members` has the nodes of each locus, with those of its lead subgraph first."""
    if (sequences := genotypes.details.get("sequence")) is None:
        return {}
    names = genotypes.graph.names
    links = SequenceLinks(genotypes.graph, sequences, genotypes.links)
    files = {}
    for locus, (nodes, lead_size) in enumerate(zip(members, lead_sizes, strict=False), 1):
        in_lead = np.arange(len(nodes)) < lead_size
        colours = text_array(np.where(in_lead, _LEAD_COLOUR, _OTHER_COLOUR))
        texts = sequences.take(nodes)
        segments = gfa_writer.segment_lines(
            names.take(nodes), pc.if_else(pc.equal(texts, ""), None, texts), {"CL:Z": colours}
        )
        files[f"{FOLDER}/locus_{locus}.fasta"] = _fasta(locus, names.take(nodes), texts, in_lead)
        files[f"{FOLDER}/locus_{locus}.gfa"] = gfa_writer.HEADER + segments + _link_lines(names, links.among(nodes))
    return files


def _fasta(locus: int, names: pa.Array, sequences: pa.Array, in_lead: np.ndarray) -> bytes:
    records = [
        f">{gfa_writer.safe_name(name)} locus={locus} lead={'yes' if is_in_lead else 'no'}\n{sequence}\n"
        for name, sequence, is_in_lead in zip(names.to_pylist(), sequences.to_pylist(), in_lead, strict=True)
        if sequence
    ]
    return "".join(records).encode()


def _link_lines(names: pa.Array, links: list[Link]) -> bytes:
    if not links:
        return b""
    first, second, *how = zip(*links, strict=True)
    return gfa_writer.link_lines(names.take(list(first)), names.take(list(second)), *map(text_array, how))
