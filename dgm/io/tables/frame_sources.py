"""Any table with typed columns as one frame: Parquet, a table in memory, or a table in partitions."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, examples
from dgm.core.notes import Notes, digest
from dgm.io.tables import row_labels
from dgm.io.tables.frames import (
    Frame,
    described,
    frame_from_arrow,
    frame_from_pandas,
    is_instance,
    open_parquet,
    to_array,
    with_range_index,
)
from dgm.io.tables.labelled_arrays import is_labelled_array
from dgm.io.tables.partitions import Partitioned, each_partition
from dgm.io.text.file import InputFile


def read_frame(source: Any, role: str, notes: Notes, *, keep_index: bool = False, offer_index: bool = False) -> Frame:
    """Read what `open_source` gave, unless it is text.

    An unnamed integer index is dropped. `keep_index` keeps it unless a column looks like names, and `offer_index`
    always does, for a reader that chooses among the columns itself.
    """
    is_pandas = is_instance(source, "pandas", "DataFrame") or (isinstance(source, Partitioned) and source.is_dask)
    if isinstance(source, InputFile):
        kind = "Parquet"
        frame = _from_parquet(source, keep_index or offer_index)
    elif isinstance(source, Partitioned):
        kind = source.format
        frame = _from_partitions(source, notes, keep_index or offer_index)
        notes.inputs[role] = {"path": source.path, "sha256": digest(frame.header, _hash_columns(frame))}
    else:
        kind = type(source).__name__
        frame = _from_memory(source, role, keep_index, offer_index)
        # Checkpoints of the first format know an input by this hash, so it is taken before the frame is tidied.
        notes.record_data(role, frame.header, _hash_columns(frame))
    frame = row_labels.tidied(frame)
    # A file stores an index as a column only if it is more than a count of the rows.
    if not offer_index and row_labels.is_spare(frame, may_be_names=keep_index or not is_pandas):
        # Readers pass over one unnamed column, which must not be the table's own.
        frame = frame.without([0]) if is_pandas or frame.header[1] else frame
    return described(frame, kind, role, notes)


def _from_parquet(file: InputFile, wants_index: bool) -> Frame:
    parquet = open_parquet(file)
    file.require_memory(24 * parquet.metadata.num_rows * parquet.metadata.num_columns)
    try:
        return _from_arrow(parquet.read(), file.label, wants_index)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise file.error(f"the Parquet file is damaged ({error}).") from None


def _from_arrow(table: pa.Table, label: str, wants_index: bool) -> Frame:
    frame = with_range_index(frame_from_arrow(table, label), table.schema, table.num_rows, 0)
    return frame if wants_index else _without_count(frame)


def _without_count(frame: Frame) -> Frame:
    return frame.without([0]) if frame.is_counted and not frame.header[0] else frame


def _from_memory(source: Any, role: str, keep_index: bool, offer_index: bool) -> Frame:
    label = f"the {role} table"
    if isinstance(source, pa.Table | pa.RecordBatch):
        return _from_arrow(source, label, offer_index or (keep_index and _starts_with_repeats(source)))
    if is_labelled_array(source):
        raise InputError(f"The {role} must be a table. An xarray or Zarr store is taken for presence and omics only.")
    if isinstance(source, Mapping):
        return Frame(label, ["", role], [to_array(list(source)), to_array(list(source.values()))])
    if is_instance(source, "pandas", "Series"):
        name = role if source.name is None else str(source.name)
        return Frame(label, ["", name], [to_array(source.index), to_array(source)], n_index=1)
    if is_instance(source, "pandas", "DataFrame"):
        frame = frame_from_pandas(source, label)
        return frame.without([0]) if not offer_index and row_labels.is_spare(frame, may_be_names=keep_index) else frame
    raise InputError(
        f"The {role} must be a path, a pandas or Dask DataFrame or Series, a dict, or an Arrow table or dataset, "
        f"not a {type(source).__name__}: rows are joined by name, so they need names."
    )


def _starts_with_repeats(table: pa.Table) -> bool:
    """Whether its first column repeats a value, and so cannot be the names."""
    is_numeric = table.num_columns > 0 and pa.types.is_primitive(table.column(0).type)
    return bool(is_numeric and len(pc.unique(table.column(0))) < table.num_rows)


def _from_partitions(source: Partitioned, notes: Notes, wants_index: bool) -> Frame:
    """The whole table is needed here, so files are not sent through workers."""
    batches: Iterator[Frame]
    if source.is_dask:
        batches = chain.from_iterable(each_partition(_listed, source.partitions, source.label, notes))
    else:
        batches = chain.from_iterable(partition.read(partition.data) for partition in source.partitions)
    frames = []
    n_cells = 0
    for batch in batches:
        frames.append(row_labels.tidied(batch if wants_index or source.is_dask else _without_count(batch)))
        n_cells += len(batch) * len(batch.columns)
        require_memory(24 * n_cells, f"{source.label}: reading it", "Use a larger machine, or a part of the table.")
    # The columns of an empty partition are often of no type, or of the wrong one.
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if not frames:
        raise InputError(f"{source.label}: it has no columns.")
    if not all(frame.n_index for frame in frames):
        frames = [frame.without([0]) if row_labels.has_row_numbers(frame) else frame for frame in frames]
    aligned = [_like(frame, frames[0]) for frame in frames]
    columns = [_stacked(aligned, index) for index in range(len(frames[0].columns))]
    whole = replace(frames[0], label=source.label, columns=columns)
    # Numbers that start again in each partition name nothing.
    is_repeated = len(frames) > 1 and row_labels.has_row_numbers(whole) and len(columns[0].unique()) < len(whole)
    return whole.without([0]) if is_repeated else whole


def _listed(frames: Iterator[Frame]) -> list[Frame]:
    return list(frames)


def _like(frame: Frame, first: Frame) -> Frame:
    """The frame with its columns in the order of the first partition's."""
    return frame.select(column_order((frame.label, frame.header), (first.label, first.header)))


def column_order(part: tuple[str, list[str]], first: tuple[str, list[str]]) -> list[int]:
    """Where a partition has each column of the first one. Both are a label and a header."""
    label, header = part
    first_label, wanted = first
    if header == wanted:
        return list(range(len(header)))
    place = {name: index for index, name in enumerate(header)}
    if len(place) == len(header) == len(wanted) and place.keys() == set(wanted):
        return [place[name] for name in wanted]
    lacking = Counter(wanted) - Counter(header)
    more = Counter(header) - Counter(wanted)
    causes = [f"{verb} {examples(names)}" for verb, names in (("lacks", lacking), ("adds", more)) if names]
    raise InputError(
        f"{label}: its columns are not those of {first_label}: it {' and '.join(causes) or 'repeats a name'}. The "
        "parts of a table must have the same columns, and each its own rows."
    )


def _stacked(frames: list[Frame], index: int) -> pa.Array:
    """One column of all partitions. Where their types differ, the cells mean what they would in a text file."""
    pieces = [frame.columns[index] for frame in frames]
    if len({piece.type for piece in pieces}) == 1:
        return pa.concat_arrays(pieces)
    kinds = [piece.type for piece in pieces if piece.null_count < len(piece)]
    if all(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind) for kind in kinds):
        common = pa.float64() if any(map(pa.types.is_floating, kinds)) else pa.int64()
        with suppress(pa.ArrowException):  # A whole number may be too large to stay exact.
            return pa.concat_arrays([piece.cast(common) for piece in pieces])
    return pa.concat_arrays([frame.text(index) for frame in frames])


def _hash_columns(frame: Frame) -> str:
    hasher = hashlib.sha256()
    for index, column in enumerate(frame.columns):
        if frame.is_numeric(index) and not column.null_count:
            hasher.update(column.to_numpy(zero_copy_only=False).tobytes())
        else:
            hasher.update("\0".join(frame.text(index).to_pylist()).encode())
    return hasher.hexdigest()
