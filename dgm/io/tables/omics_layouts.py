"""Which axis of an omics matrix has the samples, and which of its columns hold names, annotations and values.

Either a trait table tells, by the names of its samples, or the user states it.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.notes import Notes
from dgm.io.tables import sample_names
from dgm.io.tables.labelled_arrays import LabelledArray
from dgm.io.tables.names import likely_cause, no_shared_names
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.table import Table
from dgm.io.tables.words import ID_HEADERS, NODE_HEADERS, SAMPLE_HEADERS, is_number, keyword

#: Names are looked for in this many leading columns, and in the last.
_NAME_COLUMNS = 4
_COORDINATES = {
    *("chr", "chrom", "chromosome", "seqname", "seqnames", "seqid", "contig"),
    *("pos", "position", "start", "chromstart", "end", "chromend", "stop", "width", "strand"),
}
_FEATURE_HEADERS = ID_HEADERS | {"probe", "probeid", "probeset", "idref", "entrez", "entrezid", "entrezgeneid"}
#: Headers of the other numbers that describe a gene, in front of the samples.
_ANNOTATION = re.compile(
    r"(gene|effective|transcript)?length|(start|end|stop)(pos|position)?|(entrez|entrezgene|locuslink|gene|tax)id|entrez"
)
#: Negative numbers as documents and accounts write them. Their column holds values, whether or not it can be read.
_TYPESET_NUMBER = r"^([−–(][0-9.,]+([eE][-−+]?[0-9]+)?\)?|[0-9.,]+-)$"
_ONLY_COORDINATES = "it has coordinates, but no names of features. Put them in the fourth column, as BED does."
_ONLY_GENE_HEADERS = NODE_HEADERS - {"id", "name"}
_ONLY_SAMPLE_HEADERS = SAMPLE_HEADERS - {"id", "ids", "name", "names"}


@dataclass
class OmicsColumns:
    samples_in_rows: bool
    #: The column that names the rows, and those with values, with their headers.
    name_column: int
    columns: list[int]
    headers: list[str]
    #: Samples that the trait table lacks, and its column with the samples' names.
    skipped: list[str]
    trait_names: int | None


@dataclass(frozen=True)
class SamplesOfTraits:
    """The samples are on the axis whose names the trait table has."""

    traits: Table
    #: The graph's, if there is one.
    nodes: set[str]

    def columns(self, head: Table, symbols_at: int | None, notes: Notes) -> OmicsColumns:
        """From a table's first rows. Its column `symbols_at` is wanted, and so is not counted as left out."""
        plan = _plan(head, self.traits, self.nodes, symbols_at, notes)
        corner = (head.header or [])[plan.name_column]
        if (
            plan.trait_names is not None
            and plan.samples_in_rows
            and all(map(is_number, plan.headers))
            and corner in self.traits.column(plan.trait_names).to_pylist()
        ):
            raise InputError(
                f"{head.label}: its first row is the sample {quote(corner)}. Add a header with the features' names."
            )
        return plan

    def samples_first(self, array: LabelledArray) -> tuple[Hashable, Hashable]:
        return array.samples_first({name for column in sample_names.candidates(self.traits) for name in column.names})


@dataclass(frozen=True)
class StatedLayout:
    """The user says where the samples are, with --expression. Every column of numbers that is no annotation is read."""

    samples_in_rows: bool

    def columns(self, head: Table, n_described: int | None, notes: Notes) -> OmicsColumns:
        """From a table's first rows. `n_described` columns after the first are annotations, if the format says so."""
        header = head.header or []
        cells = head.columns(range(head.width))
        numeric = is_numeric(cells).reshape(len(head), -1)
        like_number = numeric | np.asarray(pc.match_substring_regex(cells, _TYPESET_NUMBER)).reshape(len(head), -1)
        is_word = ~like_number & ~is_missing(cells).reshape(len(head), -1)
        has_words = is_word.sum(axis=0) > like_number.sum(axis=0)
        name_column = self._name_column(head, np.asarray(numeric.all(axis=0)), has_words)
        if n_described is None:
            is_annotation = self._annotation_columns(header, has_words)
        else:
            is_annotation = np.arange(head.width) <= n_described
        is_annotation[:name_column] = True
        others = [column for column in range(0 if header[0] else 1, head.width) if column != name_column]
        _report_annotations(head, [header[column] for column in others if is_annotation[column]], notes)
        if not (columns := [column for column in others if not is_annotation[column]]):
            raise head.error("it has no column of numbers.")
        if unnamed := [column for column in columns if not header[column]]:
            raise head.error(f"column {unnamed[0] + 1} has no name. Fill it in or remove the column.")
        return OmicsColumns(
            self.samples_in_rows, name_column, columns, [header[column] for column in columns], [], None
        )

    def samples_first(self, array: LabelledArray) -> tuple[Hashable, Hashable]:
        samples, genes = array.array.dims if self.samples_in_rows else array.array.dims[::-1]
        if array.named_samples() == genes:
            raise InputError(
                f"{array.label}: by the names of its dimensions, the samples are along {quote(genes)}. Give "
                f"{self._other_layout}."
            )
        return samples, genes

    @property
    def _other_layout(self) -> str:
        return f"--expression samples-in-{'columns' if self.samples_in_rows else 'rows'}"

    def _name_column(self, head: Table, has_numbers: np.ndarray, has_words: np.ndarray) -> int:
        """The first, unless that holds row numbers or coordinates."""
        header = head.header or []
        keys = list(map(keyword, header))
        # R and pandas number the rows in an unnamed first column, and the names then stand in the next.
        is_numbered = not header[0] and (sample_names.counts_rows(head.column(0).to_pylist()) or head.separator is None)
        is_next_no_values = has_words[1] or keys[1] in ID_HEADERS or _is_bed(header[1:])
        column = int(is_numbered and has_numbers[0] and is_next_no_values)
        after = next((place for place in range(column, head.width) if keys[place] not in _COORDINATES), column)
        is_bed = _is_bed(header[column:]) or (after > column and keys[after] in _FEATURE_HEADERS)
        rows = "samples" if self.samples_in_rows else "genes"
        is_of_genes = is_bed or keys[column] in _ONLY_GENE_HEADERS
        if is_of_genes if self.samples_in_rows else keys[column] in _ONLY_SAMPLE_HEADERS:
            raise head.error(
                f"its rows are headed {quote(header[column])}, so they are hardly {rows}. Give {self._other_layout}, "
                "or rename that column."
            )
        if is_bed:
            if after == column or not (has_words[after] or keys[after] in _FEATURE_HEADERS):
                raise head.error(_ONLY_COORDINATES)
            return after
        has_decimals = has_numbers[column] and any("." in cell for cell in head.column(column).to_pylist())
        if header[column] and keys[column] not in ID_HEADERS and has_decimals:
            raise head.error(f"its first column, {quote(header[column])}, holds values. Put the {rows}' names there.")
        return column

    def _annotation_columns(self, header: list[str], has_words: np.ndarray) -> np.ndarray:
        """Columns of words are annotations. Where rows are genes, so are numbers with a header like Length or Start."""
        keys = list(map(keyword, header))
        is_annotation = has_words | [key in ID_HEADERS for key in keys]
        if not self.samples_in_rows:
            is_annotation |= [key in _COORDINATES or bool(_ANNOTATION.fullmatch(key)) for key in keys]
            # Numbers between annotations in front of the samples are annotations too.
            is_annotation[: np.flatnonzero(is_annotation[: len(header) // 2]).max(initial=0)] = True
        return np.asarray(is_annotation)


def _plan(head: Table, traits: Table, nodes: set[str], symbols_at: int | None, notes: Notes) -> OmicsColumns:
    header = head.header or []
    among = list(range(min(_NAME_COLUMNS, head.width - 1)))
    among += [] if is_numeric(head.column(head.width - 1)).any() else [head.width - 1]
    plain = sample_names.candidates(traits)
    ours = sample_names.candidates(head, among, traits.header or [])
    theirs = sample_names.candidates(traits, (), [column.header for column in ours])
    # A column that no column of the trait table names back, such as a site, is not the samples'.
    paired = [column for column in ours if sample_names.best_columns(theirs, column.names)]
    in_rows = sample_names.best_columns(paired, set().union(*(column.names for column in theirs)))
    in_rows_traits = sample_names.best_columns(theirs, in_rows[0].names) if in_rows else []
    in_columns = sample_names.best_columns(plain, set(header[1:]))
    known = in_columns[0].names if in_columns else set()
    feature_column = max(
        _feature_columns(head, among, known),
        key=lambda j: (header[j] not in known, _share(head.column(j).to_pylist(), nodes)),
    )
    features = head.column(feature_column).to_pylist()

    across = _share(header[1:], known)
    down = _share(in_rows[0].cells, in_rows_traits[0].names) if in_rows else 0
    if across and down and nodes:
        down += _share(header[1:], nodes)
        across += _share(features, nodes)
    if across and down and max(across, down) < 2 * min(across, down):
        raise head.error(
            f"both its rows and its columns have names of {traits.label}, so the samples could be either. Rename "
            "the features."
        )
    if across > down:
        samples = sample_names.only_column(traits, in_columns, set(header), head.label)
        return _samples_in_columns(head, samples, feature_column, symbols_at, notes)
    if down:
        name_column = sample_names.only_column(head, in_rows, in_rows_traits[0].names, traits.label).index
        trait_names = sample_names.only_column(traits, in_rows_traits, in_rows[0].names, head.label).index
        return _samples_in_rows(head, name_column, trait_names, notes)
    listed = sample_names.likeliest(plain).cells
    if likely_cause(header[1:], listed) or _share(features, nodes) > _share(header[1:], nodes):
        names = [name for name in header[1:] if keyword(name) not in {*_COORDINATES, "length", "description"}]
        raise no_shared_names("sample", (head.label, names), (traits.label, listed))
    # The names further down may still match.
    return _samples_in_rows(head, sample_names.likeliest(ours).index, None, notes)


def _is_bed(header: list[str]) -> bool:
    """Whether coordinates come first, as in GTEx's, tensorQTL's and QTLtools' matrices. One alone may be a name."""
    return len(header) > 2 and all(keyword(name) in _COORDINATES for name in header[:2])


def _share(names: Sequence[str], among: set[str]) -> float:
    return len(among.intersection(names)) / max(1, min(len(names), len(among)))


def _feature_columns(head: Table, among: list[int], samples: set[str]) -> list[int]:
    """The columns that could name the features, if the samples are in columns."""
    header = head.header or []
    first = head.column(0).to_pylist()
    if _is_bed(header):
        after = takewhile(lambda j: header[j] not in samples, range(2, min(head.width, 3 + _NAME_COLUMNS)))
        return [j for j in after if keyword(header[j]) not in _COORDINATES] or [0]
    named = [j for j in among[1:] if keyword(header[j]) in _FEATURE_HEADERS or not is_numeric(head.column(j)).all()]
    # R and pandas number the rows in an unnamed first column, and the names then stand in the next.
    is_numbered = not header[0] and (
        sample_names.counts_rows(first) or (head.separator is None and all(map(str.isdigit, first)))
    )
    is_next_names = 1 in named and (keyword(header[1]) in _FEATURE_HEADERS or not is_numeric(head.column(1)).any())
    return named if is_numbered and is_next_names else [0, *named]


def _samples_in_rows(head: Table, name_column: int, trait_names: int | None, notes: Notes) -> OmicsColumns:
    header = head.header or []
    cells = head.columns(range(head.width))
    numeric, blank = (flags.reshape(len(head), -1) for flags in (is_numeric(cells), is_missing(cells)))
    is_annotation = np.asarray(~numeric.any(axis=0) & ~blank.all(axis=0))
    is_annotation[:_NAME_COLUMNS] |= [sample_names.is_sample_header(name) for name in header[:_NAME_COLUMNS]]
    is_annotation[0] |= sample_names.counts_rows(head.column(0).to_pylist())
    others = [column for column in range(0 if header[0] else 1, head.width) if column != name_column]
    columns = [column for column in others if not is_annotation[column]]
    _report_annotations(head, [header[column] for column in others if is_annotation[column]], notes)
    if not columns:
        raise head.error("it has no column of numbers.")
    return OmicsColumns(True, name_column, columns, [header[column] for column in columns], [], trait_names)


def _samples_in_columns(
    head: Table, samples: sample_names.Column, name_column: int, symbols_at: int | None, notes: Notes
) -> OmicsColumns:
    """Columns in front of the first sample are annotations, unless they are named like the samples."""
    header = head.header or []
    known = samples.names
    if header[name_column] in known:
        raise head.error("its columns are samples, but none names the features. Put their names in the first column.")
    if _is_bed(header) and name_column == 0 and len(head.column(0).unique()) < len(head):
        raise head.error(_ONLY_COORDINATES)
    columns = [column for column in range(head.width) if header[column] in known]
    shapes = Counter(re.sub(r"\d+", "0", header[column]) for column in columns)
    others = [
        column
        for column in range(head.width)
        if column not in (name_column, symbols_at) and header[column] not in known and header[column]
    ]
    is_sample = {
        column: column > min(columns, default=0) or re.sub(r"\d+", "0", header[column]) in shapes for column in others
    }
    _report_annotations(head, [header[column] for column in others if not is_sample[column]], notes)
    return OmicsColumns(
        False,
        name_column,
        columns,
        [header[column] for column in columns],
        [header[column] for column in others if is_sample[column]],
        samples.index,
    )


def _report_annotations(head: Table, headers: list[str], notes: Notes) -> None:
    notes.drop(
        "annotation_columns",
        len(headers),
        f"{head.label}: left out {counted(len(headers), 'annotation column')}: {examples(headers, 8)}.",
    )
