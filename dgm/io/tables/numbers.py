"""Text cells as numbers, with decimal commas where they are not ambiguous."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, quote
from dgm.core.graph import text_array
from dgm.io.tables.table import Table
from dgm.io.tables.words import MISSING, NUMBER

_MISSING = text_array(sorted(MISSING))
_ANY_NUMBER = f"^({NUMBER}|[+-]?inf(inity)?)$"
_THOUSANDS = r"^[+-]?[1-9]\d{0,2},\d{3}$"


def is_missing(cells: pa.Array) -> np.ndarray:
    return np.asarray(pc.is_in(pc.ascii_lower(cells), _MISSING).to_numpy(zero_copy_only=False))


def is_numeric(cells: pa.Array) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, _ANY_NUMBER, ignore_case=True).to_numpy(zero_copy_only=False))


class NumberParser:
    """Parses the batches of one file, which must all use the same decimal mark."""

    def __init__(self) -> None:
        self._marks: set[str] = set()

    def parse(self, table: Table, columns: Sequence[int], what: str) -> np.ndarray:
        """A rows × columns matrix, with NaN where a value is missing."""
        original = cells = table.columns(columns)
        if len(columns) == 1 and what not in ("value", "trait value"):
            table.use(columns[0], what)

        def error(faulty: np.ndarray, cause: str) -> InputError:
            position = int(np.argmax(faulty))
            row, column = divmod(position, len(columns))
            place = f" in column {quote(table.header[columns[column]])}" if table.header else ""
            return table.error(f"the {what} {quote(original[position].as_py())}{place} {cause}", row)

        def holds(mark: str) -> np.ndarray:
            return np.asarray(pc.match_substring(cells, mark).to_numpy(zero_copy_only=False))

        try:
            values = cells.cast(pa.float64())
            self._marks.update("." if "." in self._marks or holds(".").any() else "")
        except pa.ArrowInvalid:
            missing = is_missing(cells)
            cells = pc.if_else(missing, None, pc.replace_substring(cells, "\u2212", "-")).fill_null("0")
            if not (numeric := is_numeric(cells)).all():
                raise error(~numeric, "is not a number. Correct it.") from None
            if (commas := holds(",")).any() and "," not in self._marks and table.separator != ";":
                grouped = pc.match_substring_regex(cells, _THOUSANDS).to_numpy(zero_copy_only=False)
                if (grouped == commas).all():
                    raise error(commas, "could have a decimal comma or a thousands mark. Write 1.5 or 1500.") from None
            self._marks.update(mark for mark in ".," if holds(mark).any())
            values = pc.if_else(missing, None, pc.replace_substring(cells, ",", ".").cast(pa.float64()))
        if len(self._marks) > 1:
            raise error(
                holds(",") if holds(",").any() else holds("."),
                "is in a file that mixes decimal points and commas. Use points only.",
            )
        return np.array(values.to_numpy(zero_copy_only=False)).reshape(len(table), len(columns))


def finite_numbers(table: Table, column: int, what: str, *, signed: bool = False) -> np.ndarray:
    """A column in which every value must be present and finite, and unless `signed` not negative."""
    values = NumberParser().parse(table, [column], what)[:, 0]
    faulty = ~np.isfinite(values) if signed else ~np.isfinite(values) | (values < 0)
    if faulty.any():
        row = int(np.argmax(faulty))
        fault = "negative" if np.isfinite(values[row]) else "missing or not finite"
        cell = table.cells[row * table.width + column].as_py()
        raise table.error(f"the {what} {quote(cell)} is {fault}. Correct it or remove the row.", row)
    return values
