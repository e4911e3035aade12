"""A square matrix of the samples' similarities, as pyseer's `similarity` writes it."""

from collections.abc import Sequence

import numpy as np

from dgm.core.errors import counted, examples, quote
from dgm.core.notes import Notes
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.names import no_shared_names, report_unmatched
from dgm.io.tables.numbers import NumberParser
from dgm.io.tables.row_labels import without_keys
from dgm.io.tables.table import TableSource, is_text, open_source, read_table, table_from_frame

#: Written with few digits, a valid matrix has eigenvalues down to about this share of the mean diagonal below zero.
_ROUNDING = 1e-3


def read_kinship(source: TableSource, samples: Sequence[str], notes: Notes) -> tuple[list[str], np.ndarray]:
    """Those of the samples that the matrix has, in their order, and the matrix among them."""
    source = open_source(source, "kinship", notes)
    if is_text(source):
        table = read_table(source, "kinship", notes, needs_header=True)
    else:
        table = table_from_frame(without_keys(read_frame(source, "kinship", notes, keep_index=True)))
    columns = (table.header or [])[1:]
    rows = table.names(0, "sample name").to_pylist()
    if len(set(rows)) < len(rows) or sorted(columns) != sorted(rows):
        raise table.error(
            "--kinship needs a square matrix with each sample's name once in the header and once in the first column. "
            f"This has {counted(len(rows), 'row')} ({examples(rows)}) and {counted(len(columns), 'column')} "
            f"({examples(columns)})."
        )
    row_of, column_of = ({name: place for place, name in enumerate(names)} for names in (rows, columns))
    if not (kept := [name for name in samples if name in row_of]):
        raise no_shared_names("sample", ("the study", samples), (table.label, rows))
    lacking = [name for name in samples if name not in row_of]
    others = sorted(row_of.keys() - set(samples))
    report_unmatched(notes, "samples_without_kinship", "sample", ("the study", lacking), (table.label, others))
    chosen = table.select(np.array([row_of[name] for name in kept]))
    matrix = NumberParser().parse(chosen, [1 + column_of[name] for name in kept], "similarity")
    if (faulty := ~np.isfinite(matrix)).any():
        raise chosen.error(
            "a similarity is missing or infinite. Fill in both halves of the matrix.", int(faulty.any(axis=1).argmax())
        )
    if (faulty := np.abs(matrix - matrix.T) > _ROUNDING * np.abs(matrix).max()).any():
        first, second = np.argwhere(faulty)[0]
        raise chosen.error(
            f"it is not symmetric: {quote(kept[first])} and {quote(kept[second])} have two values.", first
        )
    matrix = (matrix + matrix.T) / 2
    # The model has an intercept, so only the centred matrix matters.
    centred = matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()
    values = np.linalg.eigvalsh(centred)
    if values.mean() <= 0 or values[0] < -_ROUNDING * np.sqrt(len(kept)) * values.mean():
        cause = "it holds distances, and" if not matrix.diagonal().any() else "it has a negative eigenvalue, and"
        raise table.error(f"{cause} --kinship needs similarities, such as shared branch lengths. Or leave it out.")
    return kept, matrix
