"""Writes the folder's Parquet files to the work folder, from where they are published when all are there."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.tasks import batches
from dgm.io.genomes.pangenome import PAIRS_IN_PART, pairs_table
from dgm.runtime.store import Store, parquet_bytes

_FINISHED = "finished"


@dataclass(frozen=True)
class WorkPart:
    part: str
    rows: int


@dataclass(frozen=True)
class Wiring:
    edges: list[WorkPart]
    links: list[WorkPart]


def _write(store: Store, name: str, table: pa.Table) -> WorkPart:
    repetitive = [column for column in ("strands", "overlap", "annotation") if column in table.column_names]
    counts = [column for column in ("carriers", "length", "source_row") if column in table.column_names]
    content = parquet_bytes(
        table, compression="zstd", use_dictionary=repetitive, write_statistics=counts, write_page_checksum=True
    )
    return WorkPart(store.put_part(f"{_FINISHED}/{name}", content, "parquet"), len(table))


def write_nodes(store: Store, first_row: int, table: pa.Table) -> WorkPart:
    return _write(store, f"nodes-{first_row}", table)


def write_wiring(
    store: Store,
    names: pa.Array,
    edges: tuple[np.ndarray, np.ndarray],
    links: tuple[np.ndarray, np.ndarray, pa.Array] | None,
) -> Wiring:
    """A link's third column is its strands and its overlap, as in "+-30M". No edges are one empty part."""

    def write_pairs(kind: str, first: np.ndarray, second: np.ndarray, how: pa.Array | None = None) -> list[WorkPart]:
        parts = []
        for rows in batches(len(first), PAIRS_IN_PART) or [range(0)]:
            own = slice(rows.start, rows.stop)
            more = {}
            if how is not None:
                more["strands"] = pc.utf8_slice_codeunits(how[own], 0, 2)
                more["overlap"] = pc.utf8_slice_codeunits(how[own], 2)
            parts.append(_write(store, f"{kind}-{rows.start}", pairs_table(names, first[own], second[own], **more)))
        return parts

    return Wiring(write_pairs("edges", *edges), write_pairs("links", *links) if links else [])
