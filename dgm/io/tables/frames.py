"""Tables that already have typed columns: Parquet, pandas and Arrow."""

import hashlib
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT
from dgm.core.notes import Notes, Reading
from dgm.core.types import DataFrame
from dgm.io.tables.words import ID_HEADERS, keyword
from dgm.io.text.file import InputFile


@dataclass(frozen=True)
class Frame:
    """Typed columns. An index that carries names comes first, under its own header or an empty one."""

    label: str
    header: list[str]
    columns: list[pa.Array]
    reading: Reading = field(default_factory=Reading, compare=False)

    def __len__(self) -> int:
        return len(self.columns[0])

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
    index = [name for name in stored if isinstance(name, str) and name in table.schema.names]
    order = sorted(range(table.num_columns), key=lambda j: table.schema.names[j] not in index)
    if not order:
        raise InputError(f"{label}: it has no columns.")
    header = [re.sub(r"^__index_level_\d+__$", "", table.schema.names[j]).strip() for j in order]
    columns = [table.column(j) for j in order]
    return Frame(label, header, [c.combine_chunks() if isinstance(c, pa.ChunkedArray) else c for c in columns])


def read_frame(source: Any, role: str, notes: Notes, *, keep_index: bool = False, offer_index: bool = False) -> Frame:
    """Read Parquet or a table in memory.

    An unnamed integer index is dropped. `keep_index` keeps it unless a column looks like names, and `offer_index`
    always does, for a reader that chooses among the columns itself.
    """
    if isinstance(source, InputFile):
        parquet = open_parquet(source)
        source.require_memory(24 * parquet.metadata.num_rows * parquet.metadata.num_columns)
        try:
            table = parquet.read()
            frame = frame_from_arrow(_with_range_index(table) if offer_index else table, source.label)
            return described(frame, "Parquet", source.role, notes)
        except (pa.ArrowException, OSError, ValueError) as error:
            raise source.error(f"the Parquet file is damaged ({error}).") from None
    label = f"the {role} table"
    if isinstance(source, pa.Table | pa.RecordBatch):
        frame = frame_from_arrow(_with_range_index(source) if offer_index else source, label)
    elif isinstance(source, Mapping):
        frame = Frame(label, ["", role], [to_array(list(source)), to_array(list(source.values()))])
    elif is_instance(source, "pandas", "Series"):
        name = role if source.name is None else str(source.name)
        frame = Frame(label, ["", name], [to_array(source.index), to_array(source)])
    elif is_instance(source, "pandas", "DataFrame"):
        frame = _frame_from_pandas(source, label, keep_index, offer_index)
    else:
        raise InputError(
            f"The {role} must be a path, a DataFrame, a Series, a dict or an Arrow table, "
            f"not a {type(source).__name__}: rows are joined by name, so they need names."
        )
    notes.record_data(role, frame.header, _hash_columns(frame))
    return described(frame, type(source).__name__, role, notes)


def described(frame: Frame, kind: str, role: str, notes: Notes) -> Frame:
    counts = f"{counted(len(frame), 'row')}, {counted(len(frame.columns), 'column')}"
    first = examples((cell for column in frame.columns for cell in column[:1].to_pylist()), 4)
    return replace(frame, reading=notes.describe(role, kind, counts, first))


def _with_range_index(table: pa.Table) -> pa.Table:
    """pandas stores a RangeIndex as its bounds, and not as a column."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("kind") == "range":
            labels = range(index.get("start", 0), index.get("stop", 0), index.get("step", 1))
            if len(labels) == table.num_rows:
                return table.add_column(0, str(index.get("name") or ""), pa.array(labels, pa.int64()))
    return table


def _frame_from_pandas(data: DataFrame, label: str, keep_index: bool, offer_index: bool) -> Frame:
    header = [str(name).strip() for name in data.columns]
    columns = [to_array(column) for _, column in data.items()]
    if not columns:
        raise InputError(f"{label}: it has no columns.")
    frame = Frame(label, header, columns)
    has_name_column = not frame.is_numeric(0) or any(keyword(name) in ID_HEADERS for name in header)
    is_counter = data.index.name is None and data.index.dtype.kind in "iu"
    if is_counter and not offer_index and len(columns) > 1 and (has_name_column or not keep_index):
        return frame
    name = "" if data.index.name is None else str(data.index.name)
    return Frame(label, [name, *header], [to_array(data.index), *columns])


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


def _hash_columns(frame: Frame) -> str:
    hasher = hashlib.sha256()
    for index, column in enumerate(frame.columns):
        if frame.is_numeric(index) and not column.null_count:
            hasher.update(column.to_numpy(zero_copy_only=False).tobytes())
        else:
            hasher.update("\0".join(frame.text(index).to_pylist()).encode())
    return hasher.hexdigest()
