"""From a table of expression values to the graph of their correlations."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.cliques.options import CliqueOptions
from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import Graph, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike
from dgm.io.tables import h5ad
from dgm.io.tables.features import rows_of_features
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.labelled_arrays import LabelledArray, is_labelled_array
from dgm.io.tables.names import distinct_rows
from dgm.io.tables.numbers import NumberParser, is_missing, is_numeric
from dgm.io.tables.row_labels import without_keys
from dgm.io.tables.sample_names import counts_rows
from dgm.io.tables.table import Table, is_text, open_source, read_table, table_from_frame
from dgm.io.tables.words import ID_HEADERS, NODE_HEADERS, SAMPLE_HEADERS, keyword
from dgm.io.tables.wrapped import gct_annotations

_FEWEST_SAMPLES = 4
#: Headers of the numbers that describe a gene, in front of the samples.
_ANNOTATION = re.compile(
    r"(gene|effective|transcript)?length|(start|end|stop)(pos|position)?|pos(ition)?|chr(om|omosome)?|strand"
    r"|(entrez|entrezgene|locuslink|gene|tax)id|entrez"
)
#: Negative numbers as documents and accounts write them. Their column holds values, whether or not it can be read.
_TYPESET_NUMBER = r"^([−–(][0-9.,]+([eE][-−+]?[0-9]+)?\)?|[0-9.,]+-)$"
_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average"}
_GENE_HEADERS = NODE_HEADERS - {"id", "name"}
_SAMPLE_HEADERS = SAMPLE_HEADERS - {"id", "ids", "name", "names"}


def read_correlations(source: TableLike, role: str, options: CliqueOptions, notes: Notes) -> Graph:
    """Pearson's r of each two genes, over the samples in which both have a value."""
    label, genes, values = _read_values(source, role, options.expression == "samples-in-rows", notes)
    rows = rows_of_features(genes, label, notes)
    genes, values = _informative(genes.take(rows), values[rows], label, options.most_variable, notes)
    notes.describe(role, counts=f"{counted(len(genes), 'gene')} used, {counted(values.shape[1], 'sample')}")
    require_memory(
        120 * len(genes) ** 2, f"Correlating {len(genes):,} genes", "Keep fewer, as with --most-variable 3000."
    )
    matrix = correlations(values)
    first, second = np.triu_indices(len(genes), 1)
    weights = np.abs(matrix[first, second]) if options.absolute else matrix[first, second]
    count = int(np.isnan(weights).sum())
    notes.drop(
        "pairs_without_correlation",
        count,
        f"{label}: {counted(count, 'pair')} of genes vary together in too few samples, and count as 0.",
    )
    kept = (weights != 0) & (weights >= (-1 if options.threshold is None else options.threshold))
    return Graph.from_pairs(genes, first[kept], second[kept], weights[kept])


def correlations(values: np.ndarray) -> np.ndarray:
    """Of the rows, which may hold NaN. NaN for two that share too few columns, or of which one is constant there."""
    present = (~np.isnan(values)).astype(float)
    centred = values - np.nanmean(values, axis=1, keepdims=True)
    centred = np.nan_to_num(centred / np.nanstd(centred, axis=1, keepdims=True))
    counts = present @ present.T
    sums = centred @ present.T
    with np.errstate(all="ignore"):
        spreads = centred**2 @ present.T - sums**2 / counts
        spreads[(counts < _FEWEST_SAMPLES) | (spreads < 1e-9)] = np.nan
        matrix = (centred @ centred.T - sums * sums.T / counts) / np.sqrt(spreads * spreads.T)
    # The last digits differ between machines.
    return np.asarray(np.clip(matrix, -1, 1).round(10))


def _read_values(source: TableLike, role: str, samples_in_rows: bool, notes: Notes) -> tuple[str, pa.Array, np.ndarray]:
    """The source's label, its genes, and genes × samples. Both are sorted, so the file's order has no effect."""
    opened = open_source(source, role, notes)
    if h5ad.is_anndata(opened):
        return _from_anndata(h5ad.read_anndata(opened, None, role, notes), samples_in_rows, notes)
    if is_labelled_array(opened):
        return _from_anndata(_from_array(LabelledArray.open(opened, role), samples_in_rows, role, notes), True, notes)
    n_described = gct_annotations(opened) if is_text(opened) else None
    if is_text(opened):
        table = read_table(opened, role, notes, needs_header=True)
    else:
        table = table_from_frame(without_keys(read_frame(opened, role, notes, offer_index=True)))
    return table.label, *_from_table(table, samples_in_rows, n_described, notes)


def _from_array(array: LabelledArray, samples_in_rows: bool, role: str, notes: Notes) -> h5ad.AnnotatedMatrix:
    samples, genes = array.array.dims if samples_in_rows else array.array.dims[::-1]
    if array.named_samples() == genes:
        raise InputError(
            f"{array.label}: by the names of its dimensions, the samples are along {quote(genes)}. Give --expression "
            f"samples-in-{'columns' if samples_in_rows else 'rows'}."
        )
    return array.matrix(samples, genes, role, notes)


def _from_anndata(data: h5ad.AnnotatedMatrix, samples_in_rows: bool, notes: Notes) -> tuple[str, pa.Array, np.ndarray]:
    label = data.var.label
    genes = data.var.text(0)
    if not samples_in_rows:
        raise InputError(f"{label}: AnnData has its samples in rows. Give --expression samples-in-rows.")
    if (infinite := genes.filter(np.isinf(data.values).any(axis=1))).to_pylist():
        raise InputError(f"{label}: a value of {quote(infinite[0].as_py())} is infinite. Correct it, or make it NaN.")
    rows = _by_name(genes, distinct_rows(genes, data.values, "gene", label, lambda at: f"{label}, var {at + 1}", notes))
    return label, genes.take(rows), data.values[np.ix_(rows, pc.sort_indices(data.obs.text(0)))].astype(float)


def _by_name(names: pa.Array, rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows[pc.sort_indices(names.take(rows)).to_numpy()])


def _from_table(
    table: Table, samples_in_rows: bool, n_described: int | None, notes: Notes
) -> tuple[pa.Array, np.ndarray]:
    """`n_described` columns after the first are annotations, if the format says how many."""
    header = table.header or []
    if len(header) < 2 or not len(table):
        raise table.error("it needs a header, a column of names, and values.")
    cells = table.columns(range(table.width))
    numeric, blank = (flags.reshape(len(table), -1) for flags in (is_numeric(cells), is_missing(cells)))
    like_number = numeric | np.asarray(pc.match_substring_regex(cells, _TYPESET_NUMBER)).reshape(len(table), -1)
    is_words = (~like_number & ~blank).sum(axis=0) > like_number.sum(axis=0)
    # R and pandas number the rows in an unnamed first column, and the names then stand in the next.
    is_numbered = not header[0] and (counts_rows(table.column(0).to_pylist()) or table.separator is None)
    named = int(is_numbered and numeric[:, 0].all() and (is_words[1] or keyword(header[1]) in ID_HEADERS))
    by_row, by_column = ("sample", "gene") if samples_in_rows else ("gene", "sample")
    if keyword(header[named]) in (_GENE_HEADERS if samples_in_rows else _SAMPLE_HEADERS):
        raise table.error(
            f"its rows are headed {quote(header[named])}, so they are hardly {by_row}s. Give --expression "
            f"samples-in-{'columns' if samples_in_rows else 'rows'}, or rename that column."
        )
    if (
        header[named]
        and keyword(header[named]) not in ID_HEADERS
        and any("." in cell for cell in table.column(named).to_pylist())
        and numeric[:, named].all()
    ):
        raise table.error(f"its first column, {quote(header[named])}, holds values. Put the {by_row}s' names there.")
    if n_described is None:
        is_annotation = _annotation_columns(header, is_words, samples_in_rows)
    else:
        is_annotation = np.arange(table.width) <= n_described
    columns = _value_columns(table, is_annotation, named, notes)
    names = table.names(named, f"{by_row}'s name")
    headers = text_array(header[column] for column in columns)
    values = NumberParser().parse(table, columns, "value")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0].tolist()
        raise table.error(f"the value of {quote(header[columns[column]])} is infinite. Correct it, or write NA.", row)
    rows = distinct_rows(names, values, by_row, table.label, table.where, notes)
    kept = distinct_rows(
        headers, values.T, by_column, table.label, lambda at: f"{table.label}, column {columns[at] + 1}", notes
    )
    rows = _by_name(names, rows)
    kept = _by_name(headers, kept)
    values = values[np.ix_(rows, kept)]
    genes = names.take(rows)
    samples = headers.take(kept)
    if samples_in_rows:
        genes, samples, values = samples, genes, np.ascontiguousarray(values.T)
    if totals := [name for name in (*genes.to_pylist(), *samples.to_pylist()) if keyword(name) in _TOTALS]:
        notes.warn(f"{table.label}: read {examples(totals)} as data. Remove what only sums up the other values.")
    _warn_of_odd_samples(table.label, samples, values, notes)
    return genes, values


def _annotation_columns(header: list[str], is_words: np.ndarray, samples_in_rows: bool) -> np.ndarray:
    """Columns of words are annotations. Where rows are genes, so are numbers with a header like Length or Start."""
    is_annotation = is_words | [keyword(name) in ID_HEADERS for name in header]
    if not samples_in_rows:
        is_annotation |= [bool(_ANNOTATION.fullmatch(keyword(name))) for name in header]
        # Numbers between annotations in front of the samples are annotations too.
        is_annotation[: np.flatnonzero(is_annotation[: len(header) // 2]).max(initial=0)] = True
    return np.asarray(is_annotation)


def _value_columns(table: Table, is_annotation: np.ndarray, named: int, notes: Notes) -> list[int]:
    header = table.header or []
    others = range(named + 1, table.width)
    left_out = [header[column] for column in others if is_annotation[column]]
    notes.drop(
        "annotation_columns",
        len(left_out),
        f"{table.label}: left out {counted(len(left_out), 'annotation column')}: {examples(left_out, 8)}.",
    )
    if not (columns := [column for column in others if not is_annotation[column]]):
        raise table.error("it has no column of numbers.")
    if unnamed := [column for column in columns if not header[column]]:
        raise table.error(f"column {unnamed[0] + 1} has no name. Fill it in or remove the column.")
    return columns


def _warn_of_odd_samples(label: str, samples: pa.Array, values: np.ndarray, notes: Notes) -> None:
    sizes = np.abs(np.nan_to_num(values)).mean(axis=0)
    if odd := samples.filter(sizes > 20 * np.median(sizes)).to_pylist():
        notes.warn(
            f"{label}: the values of {examples(odd)} are far larger than the other samples', and will dominate every "
            "correlation. Remove what is not a sample."
        )


def _informative(
    genes: pa.Array, values: np.ndarray, label: str, most_variable: int | None, notes: Notes
) -> tuple[pa.Array, np.ndarray]:
    if values.shape[1] < _FEWEST_SAMPLES:
        raise InputError(
            f"{label}: it has {counted(values.shape[1], 'sample')}, and correlations need at least {_FEWEST_SAMPLES}. "
            "Check --expression; an edge list or a correlation matrix goes without it."
        )
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    usable = varies & ((~np.isnan(values)).sum(axis=1) >= _FEWEST_SAMPLES)
    if usable.sum() < 2:
        raise InputError(f"{label}: fewer than two genes vary over {_FEWEST_SAMPLES} or more samples.")
    unusable = genes.filter(~usable).to_pylist()
    notes.drop(
        "uninformative_genes",
        len(unusable),
        f"{label}: dropped {counted(len(unusable), 'gene')} with one value only, or fewer than {_FEWEST_SAMPLES} "
        f"samples: {examples(unusable)}.",
    )
    kept = np.flatnonzero(usable)
    if np.nanmin(values) >= 0 and np.nanmax(values) > 1000:
        notes.warn(f"{label}: these look like counts or intensities. Normalise them and take logarithms first.")
    if most_variable is not None and (rest := len(kept) - most_variable) > 0:
        kept = np.sort(kept[np.argsort(-np.nanvar(values[kept], axis=1), kind="stable")[:most_variable]])
        notes.drop("less_variable_genes", rest, f"{label}: --most-variable left out {counted(rest, 'gene')}.")
    return genes.take(kept), values[kept]
