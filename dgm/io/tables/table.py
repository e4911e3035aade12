"""Tables of text cells, from delimited files, spreadsheets, Parquet and data frames."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import TypeAlias, TypeGuard, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT, text_array
from dgm.core.notes import Notes, Reading
from dgm.core.types import TableLike
from dgm.io.storage import absolute, is_location, redact
from dgm.io.tables import frames, layout
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.labelled_arrays import ZarrStore, is_zarr
from dgm.io.tables.layout import SPACES, HeaderRule, names_columns
from dgm.io.tables.partitions import Partitioned, open_partitioned
from dgm.io.tables.spreadsheet import spreadsheet_as_text
from dgm.io.tables.words import keyword
from dgm.io.tables.wrapped import table_blocks
from dgm.io.text.file import InputFile

_IS_ALPHANUMERIC = np.array([bytes([code]).isalnum() for code in range(256)])
TableSource: TypeAlias = TableLike | InputFile | Partitioned | ZarrStore
Source = TypeVar("Source")
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 19


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text. Nothing is converted, so `007` and `NA` are still names."""

    label: str
    header: list[str] | None
    width: int
    #: All cells, row by row.
    cells: pa.Array
    #: The line of each row in its file, or its number in a frame.
    lines: np.ndarray
    #: None when the table did not come from text.
    separator: str | None
    #: Where the columns that are used get noted. The batches and selections of one input share it.
    reading: Reading = field(default_factory=Reading, compare=False)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, index: int) -> pa.Array:
        return self.cells.take(np.arange(index, len(self.cells), self.width))

    def columns(self, indices: Iterable[int]) -> pa.Array:
        """The cells of several columns, row by row."""
        wanted = np.fromiter(indices, np.int64)
        return self.cells.take((np.arange(len(self))[:, None] * self.width + wanted).ravel())

    def select(self, rows: np.ndarray) -> "Table":
        cells = self.cells.take((rows[:, None] * self.width + np.arange(self.width)).ravel())
        return replace(self, cells=cells, lines=self.lines[rows])

    def where(self, row: int) -> str:
        return f"{self.label}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(f"{self.label if row is None else self.where(row)}: {cause}")

    def names(self, index: int, what: str) -> pa.Array:
        """A column of names, none of which may be empty."""
        names = self.column(self.use(index, what))
        if (row := pc.index(names, "").as_py()) >= 0:
            raise self.error(f"the {what} is empty. Fill it in or remove the row.", row)
        return names

    def use(self, index: int, meaning: str) -> int:
        """Note what a column was taken for."""
        earlier = self.reading.columns.get(meaning)
        name = self.column_name(index)
        if name not in (earlier or "").split(" and "):
            self.reading.columns[meaning] = f"{earlier} and {name}" if earlier else name
        return index

    def column_name(self, index: int) -> str:
        return quote(self.header[index]) if self.header and self.header[index] else f"column {index + 1}"

    def first_row(self) -> str:
        return examples(self.cells[: self.width].to_pylist(), 4)

    def find(self, *names: str) -> int | None:
        """The column with the first of these headers, in any letter case."""
        keys = [keyword(name) for name in self.header or []]
        for name in names:
            found = [index for index, key in enumerate(keys) if key == keyword(name) and (key or not name)]
            exact = [index for index, header in enumerate(self.header or []) if header == name]
            if len(exact or found) > 1:
                raise self.error(f"{len(exact or found)} columns are called {quote(name)}. Rename all but one.")
            if exact or found:
                return (exact or found)[0]
        return None

    def require(self, name: str, option: str) -> int:
        """The column with this header, or else with this number, from 1."""
        if (index := self.find(name)) is not None:
            return index
        number = re.fullmatch(r"(?:column ?)?([0-9]{1,9})", name, re.IGNORECASE)
        if number and 1 <= int(number[1]) <= self.width:
            return int(number[1]) - 1
        raise self.error(f"it has no column {quote(name)} for {option}. Its columns are {self.column_list()}.")

    def column_list(self) -> str:
        if self.header:
            return examples(filter(None, self.header), 40)
        return f"unnamed, since it has no header, and start with {self.numbered_columns()}"

    def numbered_columns(self) -> str:
        cells = self.header or self.cells[: self.width].to_pylist()
        return ", ".join(f"{number} {quote(cell)}" for number, cell in enumerate(cells[:40], 1))

    def without_row_names(self) -> "Table":
        """The table without the unnamed first column that R and pandas write."""
        if not self.header or self.header[0] or self.width < 3:
            return self
        return replace(self, header=self.header[1:], width=self.width - 1, cells=self.columns(range(1, self.width)))


class TableReader:
    """Reads a delimited file in batches, so that a large one is never held as text."""

    def __init__(
        self,
        file: InputFile,
        rule: HeaderRule = names_columns,
        *,
        needs_header: bool = False,
        spaces: bool = True,
        mend: Callable[[bytes], bytes] = bytes,
    ) -> None:
        """`mend` corrects the text of a tool that writes faulty tables. It must keep the lines."""
        self.file = spreadsheet_as_text(file)
        kind = "" if self.file is file else "Excel sheet"
        file = self.file
        file.refuse_foreign()
        wrapper, blocks = table_blocks(file)
        self._blocks: Iterator[tuple[int, bytes]] = ((first, mend(block)) for first, block in blocks)
        ahead: list[tuple[int, bytes]] = []
        sample: list[tuple[int, str]] = []
        for first, block in self._blocks:
            ahead.append((first, block))
            sample.extend(_sample(block, first))
            if (
                sum(bool(line.strip()) and not layout.is_plain_comment(line) for _, line in sample) > 3
                or len(ahead) > 16
            ):
                break
        self.layout = layout.detect_layout(file, sample, rule, needs_header=needs_header, spaces=spaces)
        self.header = self.layout.header
        self.width = self.layout.width
        self._blocks = chain(_from_line(ahead, self.layout.body), self._blocks)
        kind = wrapper or kind or f"{layout.SEPARATOR_NAMES[self.layout.separator]}-separated table"
        self.reading = file.notes.describe(file.role, f"{kind} {'with' if self.header else 'without'} a header")
        self._n_rows = 0

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """The text below the header, for readers that have a faster way with regular rows than `split`."""
        return self._blocks

    def batches(self) -> Iterator[Table]:
        return (self.split(first, block) for first, block in self._blocks)

    def read(self, batches: Iterable[Table] | None = None) -> Table:
        cells = [text_array([])]
        lines = [np.zeros(0, np.int64)]
        size = 0
        for batch in self.batches() if batches is None else batches:
            cells.append(batch.cells)
            lines.append(batch.lines)
            size += batch.cells.nbytes + batch.lines.nbytes
            self.file.require_memory(5 * size)
        return self._table(pa.concat_arrays(cells), np.concatenate(lines))

    def split(self, first: int, block: bytes) -> Table:
        table = self._split_regular(first, block)
        table = self._split_by_line(first, block) if table is None else table
        self.reading.first = self.reading.first if self._n_rows else table.first_row()
        self._n_rows += len(table)
        self.reading.counts = f"{counted(self._n_rows, 'row')}, {counted(self.width, 'column')}"
        return table

    def _table(self, cells: pa.Array, lines: np.ndarray) -> Table:
        return Table(self.file.label, self.header, self.width, cells, lines, self.layout.separator, self.reading)

    def _split_regular(self, first: int, block: bytes) -> Table | None:
        """Split with Arrow's kernels; None when a line needs a closer look."""
        lines = pc.split_pattern(pa.array([block[:-1]], pa.large_binary()).cast(TEXT), "\n").flatten()
        numbers = np.arange(first, first + len(lines))
        # A line that starts with a letter or digit is neither empty nor a comment, which spares two searches.
        text = np.frombuffer(block, np.uint8)
        is_plain = block[:1].isalnum() and _IS_ALPHANUMERIC[text[np.flatnonzero(text[:-1] == ord("\n")) + 1]].all()
        if not is_plain:
            filled = pc.match_substring_regex(lines, r"[^\s,;]").to_numpy(zero_copy_only=False)
            lines = lines.filter(filled)
            numbers = numbers[filled]
        if self.layout.separator == SPACES:
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, self.layout.separator)
        if (pc.list_value_length(rows).to_numpy() != self.width).any():
            return None
        cells = pc.utf8_trim_whitespace(rows.flatten())
        if not is_plain:
            leading = cells.take(np.arange(0, len(cells), self.width))
            if pc.any(pc.match_substring_regex(leading, f'^([{layout.COMMENT_SIGNS}]|""$|$)')).as_py():
                return None
        if b'"' in block:
            if not pc.all(pc.match_substring_regex(cells, '^("[^"]*"|[^"]*)$')).as_py():
                return None
            cells = pc.utf8_trim_whitespace(pc.utf8_trim(cells, '"'))
        return self._table(cells, numbers)

    def _split_by_line(self, first: int, block: bytes) -> Table:
        lines = enumerate(block.decode().split("\n")[:-1], first)
        cells: list[str] = []
        numbers = []
        signed = []

        def continuation() -> Iterator[str]:
            """Further lines of a quoted field, from the next block if need be."""
            nonlocal lines
            yield from (text for _, text in lines)
            for start, following in islice(self._blocks, 1):
                lines = enumerate(following.decode().split("\n")[:-1], start)
                yield from (text for _, text in lines)

        while (item := next(lines, None)) is not None:
            number, line = item
            if layout.is_plain_comment(line):
                continue
            has_sign = line.lstrip().startswith(tuple(layout.COMMENT_SIGNS))
            try:
                row = layout.split_line(line, self.layout.separator, () if has_sign else continuation())
            except csv.Error:
                if has_sign:
                    continue
                raise self.file.error("a quotation mark is never closed, or text follows it.", number) from None
            if not any(row) or (has_sign and layout.is_signed_comment(row, self.width)):
                continue
            if not layout.fits(row, self.width):
                layout.refuse_other_separator(self.file, number, line, self.layout.separator, self.width)
                raise layout.ragged(self.file, number, len(row), self.width)
            cells.extend(row[: self.width])
            numbers.append(number)
            signed.extend(row[:1] if has_sign else [])
        if signed:
            self.file.notes.warn(
                f"{self.file.label}: read {counted(len(signed), 'row')} starting with a comment sign as data "
                f"({examples(signed)}). To make a line a comment, put a space after the sign."
            )
        return self._table(pa.array(cells, TEXT), np.array(numbers, np.int64))


def _sample(block: bytes, first: int) -> list[tuple[int, str]]:
    lines: list[tuple[int, str]] = []
    start = content = 0
    while start < len(block) and (content < 8 or (content < _SAMPLE_LINES and start < _SAMPLE_BYTES)):
        end = block.index(b"\n", start)
        line = block[start:end].decode()
        lines.append((first + len(lines), line))
        content += bool(line.strip()) and not layout.is_plain_comment(line)
        start = end + 1
    return lines


def _from_line(blocks: list[tuple[int, bytes]], line: int) -> Iterator[tuple[int, bytes]]:
    for first, block in blocks:
        skipped = max(0, line - first)
        if rest := block.split(b"\n", skipped)[-1]:
            yield first + skipped, rest


def open_source(source: Source, role: str, notes: Notes) -> InputFile | Partitioned | ZarrStore | Source:
    """A path as an open file, and a table in pieces as its partitions; anything else as it is."""
    if (partitioned := open_partitioned(source, role, notes)) is not None:
        return partitioned
    if is_location(source):
        return ZarrStore(absolute(source), redact(source)) if is_zarr(source) else InputFile(source, role, notes)
    return source


def is_text(source: object) -> TypeGuard[InputFile]:
    """Whether an opened source goes through `TableReader`."""
    return isinstance(source, InputFile) and not frames.is_parquet(source)


def read_table(
    source: TableSource,
    role: str,
    notes: Notes,
    rule: HeaderRule = names_columns,
    *,
    needs_header: bool = False,
    spaces: bool = True,
) -> Table:
    """Read a path, an open file, or any table with typed columns as text cells."""
    source = open_source(source, role, notes)
    if is_text(source):
        return TableReader(source, rule, needs_header=needs_header, spaces=spaces).read()
    return table_from_frame(read_frame(source, role, notes))


def table_from_frame(frame: frames.Frame) -> Table:
    width = len(frame.columns)
    n_rows = len(frame)
    by_column = pa.concat_arrays([frame.text(index) for index in range(width)])
    cells = by_column.take(np.arange(width * n_rows).reshape(width, n_rows).T.ravel())
    return Table(frame.label, frame.header, width, cells, np.arange(1, n_rows + 1), None, frame.reading)
