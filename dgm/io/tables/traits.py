"""Trait tables: one row a sample, with binary traits, measured traits and strata."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote
from dgm.core.graph import positions
from dgm.core.notes import Notes
from dgm.core.types import Cell
from dgm.io.tables import h5ad, sample_names
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.layout import names_columns
from dgm.io.tables.names import by_name, no_shared_names, report_unmatched
from dgm.io.tables.numbers import NumberParser, is_missing
from dgm.io.tables.table import Table, TableSource, is_text, open_source, read_table, table_from_frame
from dgm.io.tables.words import BINARY_PAIRS, SAMPLE_HEADERS, is_number, keyword
from dgm.io.tables.wrapped import is_series_matrix, series_samples

_TRAIT_HEADERS = ("phenotype", "pheno")
_BINARY_WORDS = {word for pair in BINARY_PAIRS for word in pair}


@dataclass
class SampleTable:
    """A table with one row for each sample of some other table."""

    table: Table
    name_column: int
    notes: Notes

    def other_columns(self) -> list[int]:
        """Those that are not the names, which SEER's and PLINK's files have twice."""
        header = self.table.header
        names = self.table.column(self.name_column)
        return [
            j
            for j in range(self.table.width)
            if (header is None or header[j]) and not self.table.column(j).equals(names)
        ]

    def trait_column(self, trait: str | None, *, besides: Collection[int] = ()) -> int:
        """The named column, or the one called phenotype, or the only one."""
        if trait is not None:
            return self.table.use(self.table.require(str(trait), "--trait"), "trait")
        if (found := self.table.find(*_TRAIT_HEADERS)) is not None:
            return self.table.use(found, "trait")
        others = [column for column in self.other_columns() if column not in besides]
        if len(others) != 1:
            raise self.table.error(f"choose the trait with --trait COLUMN. The columns are {self.table.column_list()}.")
        return self.table.use(others[0], "trait")

    def column_name(self, column: int) -> str:
        return self.table.header[column] if self.table.header else f"column {column + 1}"

    def labels(self, column: int) -> dict[str, str]:
        """Each sample's text in a column, where it is not missing."""
        cells = self.table.column(column)
        written = [unicodedata.normalize("NFC", cell) for cell in cells.to_pylist()]
        values = np.where(is_missing(cells), "", np.array(written, object))
        first: dict[str, str] = {}
        for label in dict.fromkeys(filter(None, values)):
            if (other := first.setdefault(_loosely(label), label)) != label:
                self.notes.warn(
                    f"{self.table.label}: {quote(other)} and {quote(label)} count as different groups. If they are "
                    "one, spell them alike."
                )
                break
        return {name: value for name, value in self._by_sample(values).items() if value}

    def numbers(self, column: int) -> dict[str, float]:
        values = NumberParser().parse(self.table, [column], "trait value")[:, 0]
        if np.isinf(values).any():
            raise self.table.error("the trait is infinite. Correct it, or write NA.", int(np.argmax(np.isinf(values))))
        return {name: value for name, value in self._by_sample(values).items() if not np.isnan(value)}

    def binary(self, column: int, case: Cell | None) -> tuple[dict[str, bool], str]:
        """Whether each sample is a case, and the value that was taken as the case."""
        cells = self.table.column(column)
        written = cells.to_pylist()
        codes = np.array([_code(cell) for cell in written], object)
        codes[is_missing(cells) & (codes != (None if case is None else _code(str(case))))] = ""
        spelling = dict(zip(codes[::-1], written[::-1], strict=True))
        counts = Counter(code for code in codes if code)
        listing = ", ".join(f"{quote(spelling[code])} ({count})" for code, count in counts.most_common(6))
        name = quote(self.column_name(column))
        if not counts:
            raise self.table.error(f"the trait {name} is missing for every sample.")
        if case is not None:
            wanted = _code(str(case))
            if wanted not in counts:
                raise self.table.error(f"no sample has {quote(case)} (--case) as its {name}. The values are {listing}.")
            if len(counts) > 2:
                others = examples(spelling[code] for code in counts if code != wanted)
                self.notes.warn(f"The trait {name} has {len(counts)} values; all of {others} count as controls.")
        elif len(counts) == 1:
            raise self.table.error(f"the trait {name} has a single class, {listing}. It needs cases and controls.")
        elif (wanted := next((pair[0] for pair in BINARY_PAIRS if set(pair) == set(counts)), "")) == "":
            raise self.table.error(
                f"the trait {name} has {counted(len(counts), 'value')}: {listing}. Say which one is the case with "
                "--case VALUE; the others will be controls."
            )
        return {name: code == wanted for name, code in self._by_sample(codes).items() if code}, spelling[wanted]

    def shared(self, samples: Sequence[str], owner: str, valued: Mapping[str, object]) -> list[str]:
        """Those of `owner`'s samples that have a value here, sorted. All others are counted and reported."""
        listed = dict.fromkeys(self.table.column(self.name_column).to_pylist())
        known = set(samples)
        theirs = (owner, [name for name in samples if name not in listed])
        ours = (self.table.label, [name for name in listed if name not in known])
        report_unmatched(self.notes, "samples_without_phenotype", "sample", theirs, ours)
        report_unmatched(self.notes, "samples_without_data", "sample", ours, theirs)
        blank = [name for name in samples if name in listed and name not in valued]
        self.notes.drop(
            "samples_without_phenotype",
            len(blank),
            f"Dropped {counted(len(blank), 'sample')} whose phenotype is missing: {examples(blank)}.",
        )
        return sorted(known & set(valued))

    def _by_sample(self, values: np.ndarray) -> dict[str, Any]:
        names, values = by_name(self.table, self.name_column, values, "sample", self.notes)
        return dict(zip(names.to_pylist(), values.tolist(), strict=True))


def _loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())


def _code(cell: str) -> str:
    """A class without the differences that mean nothing: letter case in known words, and 1.0 against 1."""
    if is_number(cell):
        return f"{float(cell.replace(',', '.')):.15g}"
    return cell.lower() if cell.lower() in _BINARY_WORDS else cell


def read_trait_rows(source: TableSource, role: str, notes: Notes, samples: Collection[str] = ()) -> Table:
    """Read a table with a row for each sample. Knowing some `samples` helps to tell a first row from a header."""

    def is_header(row: list[str], below: list[list[str]]) -> bool:
        is_twice = len(row) > 2 and row[0] == row[1] != ""
        if (row[0] in samples or is_twice) and keyword(row[0]) not in SAMPLE_HEADERS:
            return False
        recurs = any(len(other) > 1 and other[1:2] == row[1:2] for other in below)
        return names_columns(row, below) or not (recurs or any(map(is_number, row[1:2])))

    source = open_source(source, role, notes)
    if h5ad.is_anndata(source):
        table = table_from_frame(h5ad.read_obs(source, role, notes))
    elif is_text(source) and is_series_matrix(source):
        table = table_from_frame(series_samples(source))
    elif is_text(source):
        table = read_table(source, role, notes, is_header)
    else:
        table = table_from_frame(read_frame(source, role, notes, offer_index=True))
    if table.width < 2 or not len(table):
        raise table.error("it needs a column of sample names, a column of values, and at least one row.")
    return table


def join_samples(
    table: Table, notes: Notes, samples: Sequence[str], owner: str, other_names: pa.Array | None = None
) -> SampleTable:
    """Find `owner`'s samples in a table. `other_names` are those on owner's other axis, to spot a transpose."""
    columns = sample_names.candidates(table)
    if best := sample_names.best_columns(columns, set(samples)):
        return SampleTable(table, sample_names.only_column(table, best, set(samples), owner).index, notes)
    names = table.column(sample_names.likeliest(columns).index)
    transposed = table.label if set(samples) & set(table.header or []) else None
    if other_names is not None and (positions(names, other_names) >= 0).mean() > 0.5:
        transposed = owner
    raise no_shared_names("sample", (owner, samples), (table.label, names.to_pylist()), transposed=transposed)


def read_sample_table(
    source: TableSource,
    role: str,
    notes: Notes,
    samples: Sequence[str],
    owner: str,
    other_names: pa.Array | None = None,
) -> SampleTable:
    return join_samples(read_trait_rows(source, role, notes, set(samples)), notes, samples, owner, other_names)
