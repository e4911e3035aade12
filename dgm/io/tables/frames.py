"""Tables that already have typed columns: Parquet, pandas and Arrow."""

import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT
from dgm.core.notes import Notes, Reading
from dgm.core.types import DataFrame
from dgm.io.text.file import InputFile


@dataclass(frozen=True)
class Frame:
    """Typed columns. An index that carries names comes first, under its own header or an empty one."""

    label: str
    header: list[str]
    columns: list[pa.Array]
    reading: Reading = field(default_factory=Reading, compare=False)
    #: How many of the first columns were an index, and whether it was stored only as the bounds of a range.
    n_index: int = 0
    is_counted: bool = False
    #: The headers of the columns that come from the names of folders, as in chromosome=2/part.0.parquet.
    keys: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0])

    def select(self, indices: Sequence[int]) -> "Frame":
        """These columns. The index lasts as far as it stays in front."""
        header = [self.header[j] for j in indices]
        columns = [self.columns[j] for j in indices]
        n_index = len(list(takewhile(lambda j: j < self.n_index, indices)))
        return replace(
            self, header=header, columns=columns, n_index=n_index, is_counted=self.is_counted and 0 in indices
        )

    def without(self, indices: Collection[int]) -> "Frame":
        return self.select([j for j in range(len(self.columns)) if j not in indices]) if indices else self

    def rows(self, start: int, count: int) -> "Frame":
        return replace(self, columns=[column.slice(start, count) for column in self.columns])

    def text(self, index: int) -> pa.Array:
        """A column as text: 7.0 is "7", and a null is empty."""
        column = self.columns[index]
        try:
            if pa.types.is_floating(column.type):
                column = pc.if_else(pc.is_nan(column), None, column)
                exact = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
                if pc.all(exact).as_py():
                    column = column.cast(pa.int64())
            return pc.utf8_trim_whitespace(column.cast(TEXT).fill_null(""))
        except pa.ArrowException:
            raise InputError(
                f"{self.label}: column {quote(self.header[index])} holds {column.type}, not text or numbers."
            ) from None

    def is_numeric(self, index: int) -> bool:
        kind = self.columns[index].type
        return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind))


def is_instance(value: object, module: str, name: str) -> bool:
    """isinstance without importing the module, which nobody who holds such a value has left unimported."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_parquet(file: InputFile) -> bool:
    return file.head.startswith(b"PAR1") and (file.head[4:5] == b"\x15" or b"\0" in file.head[:4096])


def open_parquet(file: InputFile) -> pq.ParquetFile:
    try:
        return pq.ParquetFile(pa.BufferReader(file.read_bytes(2)))
    except (pa.ArrowException, OSError) as error:
        raise file.error(f"the Parquet file is truncated or damaged ({error}).") from None


def frame_from_arrow(table: pa.Table, label: str) -> Frame:
    """Columns of an Arrow table or batch, with a stored pandas index moved to the front."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in stored if isinstance(name, str)]
    names = table.schema.names
    order = sorted(range(len(names)), key=lambda j: names[j] not in index)
    if not order:
        raise InputError(f"{label}: it has no columns.")
    if any("[ns" in str(kind) for kind in set(table.schema.types)):
        import pandas  # noqa: F401  (Arrow needs it to show nanoseconds, and the command has not loaded it)
    header = [re.sub(r"^__index_level_\d+__$", "", names[j]).strip() for j in order]
    columns = [c.combine_chunks() if isinstance(c, pa.ChunkedArray) else c for c in map(table.column, order)]
    return Frame(label, header, columns, n_index=sum(name in index for name in names))


def batch_rows(n_columns: int) -> int:
    return max(256, (4 << 20) // max(1, n_columns))


def parquet_frames(file: InputFile) -> Iterator[Frame]:
    """A file in batches, so that a wide one is never held unpacked."""
    parquet = open_parquet(file)
    try:
        batches = parquet.iter_batches(batch_rows(parquet.metadata.num_columns))
        yield from frames_from_batches(batches, parquet.schema_arrow, parquet.metadata.num_rows, file.label)
    except (pa.ArrowException, OSError) as error:
        raise file.error(f"the Parquet file is damaged ({error}).") from None


def frames_from_batches(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, n_rows: int | None, label: str
) -> Iterator[Frame]:
    """There is at least one, unless the table has neither rows nor columns."""
    done = 0
    for batch in filter(len, batches):
        yield with_range_index(
            frame_from_arrow(batch.replace_schema_metadata(schema.metadata), label), schema, n_rows, done
        )
        done += len(batch)
    if not done and schema.names:
        yield frame_from_arrow(schema.empty_table(), label)


def described(frame: Frame, kind: str, role: str, notes: Notes) -> Frame:
    counts = f"{counted(len(frame), 'row')}, {counted(len(frame.columns), 'column')}"
    first = examples((cell for column in frame.columns for cell in column[:1].to_pylist()), 4)
    return replace(frame, reading=notes.describe(role, kind, counts, first))


def with_range_index(frame: Frame, schema: pa.Schema, n_rows: int | None, first_row: int) -> Frame:
    """pandas stores a RangeIndex as its bounds, and not as a column. The frame is a batch of a table of `n_rows`."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("kind") == "range":
            labels = range(index.get("start", 0), index.get("stop", 0), index.get("step", 1))
            if len(labels) == n_rows:
                numbers = pa.array(labels.start + labels.step * np.arange(first_row, first_row + len(frame)))
                header = [str(index.get("name") or ""), *frame.header]
                return Frame(frame.label, header, [numbers, *frame.columns], n_index=1, is_counted=True)
    return frame


def frame_from_pandas(data: DataFrame, label: str) -> Frame:
    """With each level of its index in front."""
    if not len(data.columns):
        raise InputError(f"{label}: it has no columns.")
    levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    header = ["" if level.name is None else str(level.name) for level in levels]
    header += [str(name).strip() for name in data.columns]
    columns = [*map(to_array, levels), *(to_array(column) for _, column in data.items())]
    return Frame(label, header, columns, n_index=len(levels))


def to_array(values: Iterable[object]) -> pa.Array:
    try:
        array = pa.array(values, from_pandas=True)
        if not pa.types.is_nested(array.type):
            array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
            return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    except (pa.ArrowException, TypeError, OverflowError):
        pass
    import pandas as pd

    return pa.array([None if pd.isna(value) is True else str(value) for value in values], TEXT)
