"""The columns that pandas, Dask and partitioned folders add to a table. They can be its names, and never its data."""

from dataclasses import replace

import pyarrow as pa

from dgm.io.tables.frames import Frame
from dgm.io.tables.words import ID_HEADERS, WRITTEN_INDEX, keyword


def tidied(frame: Frame) -> Frame:
    """Categories as their values, and at most one unnamed index, under an empty header."""
    columns = [
        column.dictionary_decode() if pa.types.is_dictionary(column.type) else column for column in frame.columns
    ]
    frame = replace(frame, columns=columns)
    written = [j for j, name in enumerate(frame.header) if j >= frame.n_index and WRITTEN_INDEX.fullmatch(name)]
    index = [*range(frame.n_index), *written]
    if written:
        frame = frame.select([*index, *(j for j in range(frame.n_index, len(columns)) if j not in written)])
    header = ["" if WRITTEN_INDEX.fullmatch(name) else name for name in frame.header]
    frame = replace(frame, header=header, n_index=len(index))
    numbered = [j for j in range(len(index)) if not header[j] and pa.types.is_integer(frame.columns[j].type)]
    # The last is the oldest: each later reading and writing put its own numbers in front.
    return frame.without(numbered[:-1] if len(numbered) == len(index) else numbered)


def has_row_numbers(frame: Frame) -> bool:
    """Whether its index is whole numbers without a header. They may count the rows, or be names."""
    is_unnamed = frame.n_index == 1 and not frame.header[0] and len(frame.columns) > 1
    return is_unnamed and bool(pa.types.is_integer(frame.columns[0].type))


def is_spare(frame: Frame, *, may_be_names: bool) -> bool:
    """Whether the index is numbers that the table can do without."""
    if not has_row_numbers(frame) or len(frame.columns) == 2:
        return False
    return not may_be_names or not frame.is_numeric(1) or any(keyword(name) in ID_HEADERS for name in frame.header)


def without_keys(frame: Frame) -> Frame:
    """A matrix without the columns that its folders are named after. One that is headed as names comes first."""
    keys = [j for j, name in enumerate(frame.header) if name in frame.keys]
    names = [j for j in keys if keyword(frame.header[j]) in ID_HEADERS]
    rest = [j for j in range(frame.n_index, len(frame.columns)) if j not in keys]
    return frame.select([*range(frame.n_index), *names, *rest]) if keys else frame
