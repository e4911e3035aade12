"""Which column of a table names the samples. Row numbers and small integers match by accident, so they need care."""

from collections.abc import Collection, Sequence, Set
from dataclasses import dataclass

from dgm.core.errors import quote
from dgm.io.tables.table import Table
from dgm.io.tables.words import ID_HEADERS, MISSING, SAMPLE_HEADERS, is_number, keyword

_HEADERS = SAMPLE_HEADERS | {
    prefix + suffix
    for prefix in ("mouse", "mice", "animal", "donor", "participant", "specimen")
    for suffix in ("", "id")
}
#: The share of a column's values that must differ. A few repeated rows are reported later, by line.
_DISTINCT = 0.9
#: Whole numbers up to this length may as well be ages, ranks or row numbers.
_SHORT_NUMBER = 4


def is_sample_header(header: str) -> bool:
    return keyword(header) in _HEADERS


@dataclass
class Column:
    """A column that could hold sample names."""

    index: int
    header: str
    cells: list[str]
    names: set[str]
    is_distinct: bool
    #: Its header says so, or the other table has a column of names with the same header.
    is_headed: bool
    is_short_numbers: bool
    #: A first column like those that R and pandas add. It may still hold real names.
    is_row_labels: bool

    def matches(self, samples: Set[str]) -> int:
        return len(self.names & samples)


def counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(row + start) for row in range(len(cells))] for start in (0, 1))


def candidates(table: Table, among: Sequence[int] = (), headers: Collection[str] = ()) -> list[Column]:
    """The possible name columns, `among` some or all. `headers` are those of the other table."""
    found = []
    for index in among or range(table.width):
        header = table.header[index] if table.header else ""
        cells = table.column(index).to_pylist()
        filled = [cell for cell in cells if cell.lower() not in MISSING]
        is_distinct = len(set(filled)) >= _DISTINCT * len(filled) > len(cells) / 4
        is_whole = all(map(str.isdigit, filled))
        is_like_names = is_distinct and (is_whole or not all(map(is_number, filled)))
        is_shared = is_like_names and index > 0 and bool(header) and header in headers
        is_headed = is_sample_header(header) or is_shared
        if index == 0 or is_headed or is_like_names:
            is_short = is_whole and all(len(cell) <= _SHORT_NUMBER for cell in filled)
            is_labels = index == 0 and bool(table.header) and not is_headed and is_whole
            is_labels = is_labels and (not header or counts_rows(cells))
            found.append(Column(index, header, cells, set(cells) - {""}, is_distinct, is_headed, is_short, is_labels))
    first, *others = found
    if first.is_row_labels and counts_rows(first.cells) and any(map(_displaces_row_numbers, others)):
        found = others
    if any(column.is_headed and column.is_distinct for column in found):
        found = [column for column in found if column.is_headed or not column.is_short_numbers or not column.index]
    return found


def _displaces_row_numbers(column: Column) -> bool:
    """Whether a column is so plainly names that row numbers must not stand in when it fails to match."""
    follows = column.index == 1 and (keyword(column.header) in ID_HEADERS or not any(map(is_number, column.names)))
    return column.is_distinct and (column.is_headed or follows)


def best_columns(columns: list[Column], samples: Set[str]) -> list[Column]:
    """The column that names `samples`; none if nothing fits; several if they fit alike and disagree."""

    def fits(column: Column) -> bool:
        matches = column.matches(samples)
        most = min(len(column.names), len(samples))
        if column.is_headed or column.index == 0:
            return matches > 0
        return matches >= min(3, len(column.cells)) and (not column.is_short_numbers or 2 * matches >= most)

    def doubt(column: Column) -> int:
        if not column.is_short_numbers or keyword(column.header).startswith("sample"):
            return 0
        is_first = column.index == 0 and not column.is_row_labels
        return [is_sample_header(column.header), is_first, column.is_headed, True].index(True) + 1

    fitting = [column for column in columns if fits(column)]
    most = max((column.matches(samples) for column in fitting), default=0)
    # A column that repeats its values, such as a site or a stage, yields to any that names more samples.
    fitting = [column for column in fitting if column.is_distinct or column.matches(samples) == most]
    if not fitting:
        return []
    least = min(map(doubt, fitting))
    best, *others = sorted(
        (column for column in fitting if doubt(column) == least),
        key=lambda column: (-column.matches(samples), column.is_row_labels, not column.is_headed, column.index),
    )
    if not best.is_short_numbers and (best.index == 0 or best.is_headed):
        return [best]

    def is_rival(other: Column) -> bool:
        # Row numbers match any small IDs, so only a column that beats them outright is believed over them.
        needed = best.matches(samples) / (2 if best.is_row_labels else 1)
        pairs = zip(best.cells, other.cells, strict=True)
        return other.matches(samples) >= needed and any(a != b and (a in samples or b in samples) for a, b in pairs)

    return [best, *filter(is_rival, others)]


def only_column(table: Table, best: list[Column], samples: Set[str], other: str) -> Column:
    """The first of `best_columns`, unless taking it would be a guess."""
    if len(best) > 1:
        first, second = (
            quote(column.header) if column.header else "the row labels" if column.is_row_labels else "an unnamed column"
            for column in best[:2]
        )
        raise table.error(
            f"both {first} and {second} fit the sample names of {other}, and they disagree. Call the right column "
            "(or the index) 'sample', or remove the other."
        )
    column = best[0]
    # pandas counts from 0 and people from 1, so such a join is likely to be off by one.
    if column.is_row_labels and column.cells[0] == "0" and counts_rows(column.cells) and "0" not in samples:
        raise table.error(
            f"only its row numbers, which start at 0, fit the sample names of {other}. Put the samples' names in a "
            "column (or an index) called 'sample'."
        )
    return column


def likeliest(columns: list[Column]) -> Column:
    """The column to show when none matches."""
    return next((column for column in columns if column.is_headed and column.is_distinct), columns[0])
