"""Packs typed presence tables and arrays into bits. These functions run in tasks, on a partition each."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError
from dgm.core.native.bits import pack
from dgm.core.types import MissingCalls
from dgm.io.genomes.missing import MissingCallFiller
from dgm.io.genomes.presence_cells import Batch, roary_batch, roary_names, roary_samples, table_batch
from dgm.io.tables import row_labels
from dgm.io.tables.frames import Frame, batch_rows
from dgm.io.tables.labelled_arrays import Block
from dgm.io.tables.table import table_from_frame
from dgm.io.tables.words import ID_HEADERS, NODE_HEADERS, keyword


@dataclass
class PackedRows:
    gaps: MissingCallFiller
    label: str = ""
    samples: list[str] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    #: None unless the table is Roary's.
    annotations: dict[str, str] | None = None


def pack_frames(missing: MissingCalls | None, frames: Iterable[Frame]) -> PackedRows:
    """The frames are the batches of one table."""
    packed = PackedRows(MissingCallFiller(missing))
    done = 0
    for frame in map(_names_first, filter(len, frames)):
        packed.label = frame.label
        packed.samples = frame.header[1:]
        if roary_names(frame.header) is not None:
            packed.samples = [frame.header[j] for j in roary_samples(frame.header)]
            packed.annotations = packed.annotations or {}
        step = batch_rows(len(frame.columns))
        for start in range(0, len(frame) if packed.samples else 0, step):
            piece = frame.rows(start, step)
            lines = np.arange(len(piece)) + done + start + 1
            if packed.annotations is None:
                packed.batches.append(_frame_batch(piece, lines, packed.gaps))
            else:
                table = replace(table_from_frame(piece), lines=lines)
                packed.batches.append(roary_batch(table, packed.gaps, packed.annotations))
        done += len(frame)
    return packed


def _names_first(frame: Frame) -> Frame:
    """The nodes' names, and then the samples."""
    frame = row_labels.without_keys(row_labels.tidied(frame))
    if frame.n_index > 1:
        raise InputError(f"{frame.label}: its index has {frame.n_index} levels. Keep the one that names the nodes.")
    named = [j for j, name in enumerate(frame.header) if keyword(name) in NODE_HEADERS]
    starts_with_names = not frame.is_numeric(0) or keyword(frame.header[0]) in ID_HEADERS
    if (
        len(named) == 1
        and not starts_with_names
        and (row_labels.has_row_numbers(frame) or not frame.is_numeric(named[0]))
    ):
        return frame.select([*named, *(j for j in range(frame.n_index, len(frame.columns)) if j not in named)])
    return frame.without([0]) if row_labels.is_spare(frame, may_be_names=True) else frame


def _frame_batch(frame: Frame, lines: np.ndarray, gaps: MissingCallFiller) -> Batch:
    if all(frame.is_numeric(j) and not frame.columns[j].null_count for j in range(1, len(frame.columns))):
        values = np.stack([column.to_numpy(zero_copy_only=False) for column in frame.columns[1:]])
        if (bits := _plain_bits(values.T)) is not None:
            return frame.text(0), bits, lines
    return table_batch(replace(table_from_frame(frame), lines=lines), gaps)


def _plain_bits(values: np.ndarray) -> np.ndarray | None:
    """None unless every cell is 0 or 1."""
    present = values == 1
    return pack(np.ascontiguousarray(present)) if (present == values).all() else None


def pack_block(missing: MissingCalls | None, label: str, samples: list[str], block: Block) -> PackedRows:
    """The rows get their numbers for names, so that the real ones need not travel to the task."""
    packed = PackedRows(MissingCallFiller(missing), label, samples)
    step = batch_rows(len(samples))
    for start in range(0, len(block.values), step):
        values = block.values[start : start + step]
        lines = np.arange(len(values)) + block.first_row + start + 1
        if (bits := _plain_bits(values)) is None:
            columns = [pa.array(lines), *map(pa.array, np.ascontiguousarray(values.T, np.float64))]
            bits = _frame_batch(Frame(label, ["row", *samples], columns), lines, packed.gaps)[1]
        packed.batches.append((pa.nulls(len(values)), bits, lines))
    return packed
