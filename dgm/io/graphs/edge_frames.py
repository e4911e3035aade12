"""Which columns of a typed table are a graph's. An index or a partition's key is an end only where that is plain."""

import re
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, quote
from dgm.core.types import GraphChoices
from dgm.io.graphs.choices import chosen_weight
from dgm.io.graphs.columns import CHOOSE, WEIGHT_HEADERS, headed_ends
from dgm.io.graphs.matrices import is_matrix
from dgm.io.tables import row_labels
from dgm.io.tables.frames import Frame
from dgm.io.tables.table import table_from_frame
from dgm.io.tables.words import keyword

_ROW_NAME = re.compile(r"(\w*interaction|edge|row|pair|link)(id|number|no|index|name|key)?|id|index|idx|level\d|suid")
#: Readers look for these by their headers.
_MEANINGFUL = re.compile(r"\w*label\d?|(shared)?(name|interaction)|negative")


def graph_columns(frame: Frame, choices: GraphChoices) -> Frame:
    matrix = row_labels.without_keys(frame)
    if "columns" not in choices and (choices.get("format") == "matrix" or _is_square(matrix, choices)):
        return matrix.without([0]) if row_labels.is_spare(matrix, may_be_names=True) else matrix
    if frame.n_index == 1 and not frame.header[0] and len(frame.columns) > 2:
        frame = frame.without([0])
    if (
        len(frame.columns) == 2
        and "columns" not in choices
        and _has_fractions(frame, 1)
        and not _has_fractions(frame, 0)
    ):
        raise InputError(
            f"{frame.label}: its column {quote(frame.header[1])} holds measurements, and not names. If its index is an "
            f"end of the edges, name the index. {CHOOSE}"
        )
    added = [j for j, name in enumerate(frame.header) if j < frame.n_index or name in frame.keys]
    if not added or "columns" in choices:
        return frame
    original = [j for j in range(len(frame.columns)) if j not in added]
    ends = [j for j in added if j in (headed_ends(frame.header) or _ends(frame, added, original))]
    weight = keyword(chosen_weight(choices) or "weight")
    others = ((j, keyword(frame.header[j])) for j in added if j not in ends)
    return frame.select(ends + original + [j for j, key in others if key == weight or _MEANINGFUL.fullmatch(key)])


def _is_square(frame: Frame, choices: GraphChoices) -> bool:
    if "format" in choices or not 1 < len(frame) < len(frame.columns):
        return False
    if not row_labels.has_row_numbers(frame):
        return is_matrix(table_from_frame(frame))
    # Two edges under the headers 0 and 1 have the same labels on both sides too.
    if frame.text(0).to_pylist() != frame.header[1:] or not all(map(frame.is_numeric, range(len(frame.columns)))):
        return False
    values = np.array([column.to_numpy(zero_copy_only=False) for column in frame.columns[1:]], float)
    # A correlation matrix is symmetric only up to its last bit.
    return bool(np.allclose(values, values.T, rtol=1e-9, atol=1e-12, equal_nan=True))


def _ends(frame: Frame, added: list[int], original: list[int]) -> list[int]:
    """The added columns that are ends, where no header says which are."""
    n_ends = len(list(takewhile(lambda j: _could_be_end(frame, j), original[:2])))
    named = [j for j in added if not _names_rows(frame, j)]
    if len([j for j in named if j < frame.n_index]) > 1:
        return named[:2]
    if n_ends < 2:
        return (named or added)[: 2 - n_ends]
    first = frame.text(original[0])
    second = frame.text(original[1])
    for column in named:
        cells = frame.text(column)
        is_index = column < frame.n_index
        if not _share_names(first, second):
            if is_index or _share_names(cells, first):
                return [column]
        elif is_index and _share_names(cells, first):
            if len(cells.unique()) < len(cells):
                return [column]
            raise InputError(
                f"{frame.label}: its index {quote(frame.header[column])} could be an end of the edges, or only number "
                f"them. The columns are {table_from_frame(frame.rows(0, 1)).numbered_columns()}. {CHOOSE}"
            )
    return []


def _names_rows(frame: Frame, column: int) -> bool:
    is_distinct = keyword(frame.header[column]) != "id" or len(frame.columns[column].unique()) == len(frame)
    return is_distinct and _ROW_NAME.fullmatch(keyword(frame.header[column])) is not None


def _could_be_end(frame: Frame, column: int) -> bool:
    return not _has_fractions(frame, column) and keyword(frame.header[column]) not in map(keyword, WEIGHT_HEADERS)


def _has_fractions(frame: Frame, column: int) -> bool:
    cells = frame.columns[column]
    return bool(pa.types.is_floating(cells.type) and pc.any(pc.less(pc.floor(cells), cells)).as_py())


def _share_names(names: pa.Array, others: pa.Array) -> bool:
    return bool(pc.any(pc.is_in(names, others)).as_py())
