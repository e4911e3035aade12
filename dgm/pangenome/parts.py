"""Writes the folder's Parquet files to the work folder, from where they are published when all are there."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT
from dgm.core.tasks import batches
from dgm.io.genomes.pangenome import PAIRS_IN_PART, pairs_table
from dgm.runtime.store import Store, parquet_bytes

_FINISHED = "finished"


@dataclass(frozen=True)
class WorkPart:
    part: str
    rows: int


@dataclass(frozen=True)
class EdgeParts:
    edges: list[WorkPart]
    links: list[WorkPart]


def _write(store: Store, name: str, table: pa.Table) -> WorkPart:
    repetitive = [column for column in ("strands", "overlap", "annotation") if column in table.column_names]
    counts = [column for column in ("carriers", "length", "source_row") if column in table.column_names]
    content = parquet_bytes(
        table, compression="zstd", use_dictionary=repetitive, write_statistics=counts, write_page_checksum=True
    )
    return WorkPart(store.put_part(f"{_FINISHED}/{name}", content, "parquet"), len(table))


def node_names(nodes: range) -> pa.Array:
    """Unitigs are called by their numbers, which are these `nodes`."""
    return pa.array(np.arange(nodes.start, nodes.stop)).cast(TEXT)


def write_nodes(store: Store, first_row: int, table: pa.Table) -> WorkPart:
    """Put a `table` of nodes in `store`, under the number of its `first_row` among all."""
    return _write(store, f"nodes-{first_row}", table)


def write_edges(
    store: Store,
    names: pa.Array,
    edges: tuple[np.ndarray, np.ndarray],
    links: tuple[np.ndarray, np.ndarray, pa.Array] | None,
) -> EdgeParts:
    """Write the edges and the links, in parts. No edges are one empty part.

    Args:
        store: The run's work folder.
        names: (nodes,)
        edges: The numbers of their first and their second nodes.
        links: The same, and their strands with their overlaps, as in "+-30M".
    """

    def write_pairs(kind: str, first: np.ndarray, second: np.ndarray, how: pa.Array | None = None) -> list[WorkPart]:
        parts = []
        for batch in batches(len(first), PAIRS_IN_PART) or [range(0)]:
            rows = slice(batch.start, batch.stop)
            columns = {}
            if how is not None:
                columns["strands"] = pc.utf8_slice_codeunits(how[rows], 0, 2)
                columns["overlap"] = pc.utf8_slice_codeunits(how[rows], 2)
            parts.append(
                _write(store, f"{kind}-{batch.start}", pairs_table(names, first[rows], second[rows], **columns))
            )
        return parts

    return EdgeParts(write_pairs("edges", *edges), write_pairs("links", *links) if links else [])
