"""Parts that are sorted by a key, so that each task of the next stage reads only its own range of every one."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dgm.core.graph import TEXT, Arrays
from dgm.runtime.store import Store, parquet_bytes

KEY = "key"
_MOST_GROUPS = 256
_FEWEST_ROWS = 4096


def write_sorted(store: Store, prefix: str, keys: np.ndarray, columns: Arrays, group_rows: int = 0) -> str:
    """A reader takes whole groups of rows. By default there are at most 256."""
    content = parquet_bytes(
        pa.table({KEY: keys, **columns}),
        row_group_size=group_rows or max(_FEWEST_ROWS, len(keys) // _MOST_GROUPS),
        compression="lz4",
        use_dictionary=False,
        write_statistics=[KEY],
        write_page_checksum=True,
    )
    return store.put_part(prefix, content, "parquet")


def read_range(store: Store, part: str, keys: range) -> pa.Table:
    with store.open_parquet(part) as file:
        groups = range(file.num_row_groups if file.metadata.num_rows else 0)
        first = bisect_left(groups, keys.start, key=lambda i: file.metadata.row_group(i).column(0).statistics.max)
        stop = bisect_left(groups, keys.stop, key=lambda i: file.metadata.row_group(i).column(0).statistics.min)
        table = file.read_row_groups(groups[first:stop], use_threads=False)
    start, stop = np.searchsorted(table[KEY].to_numpy(), [keys.start, keys.stop])
    return table.slice(start, stop - start)


def columns_of(table: pa.Table, names: Sequence[str]) -> list[np.ndarray]:
    """As writable arrays: numba would compile again for read-only ones."""
    return [np.require(table[name].to_numpy(), requirements="W") for name in names]


def from_rows(rows: np.ndarray) -> pa.Array:
    return pa.FixedSizeBinaryArray.from_buffers(pa.binary(8 * rows.shape[1]), len(rows), [None, pa.py_buffer(rows)])


def to_rows(column: pa.ChunkedArray) -> np.ndarray:
    array = column.combine_chunks()
    width = column.type.byte_width // 8
    words = np.frombuffer(array.buffers()[1], np.uint64, len(array) * width, 8 * array.offset * width)
    return np.require(words.reshape(-1, width), requirements="W")


def from_letters(letters: np.ndarray, bounds: np.ndarray) -> pa.Array:
    return pa.LargeStringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(letters))


def to_letters(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    array = column.cast(TEXT).combine_chunks()
    _, bounds, letters = array.buffers()
    return np.frombuffer(letters, np.uint8).copy(), np.frombuffer(bounds, np.int64)[array.offset :].copy()
