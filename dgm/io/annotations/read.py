"""Which genes have which terms: GAF, GPAD, NCBI's gene2go, gene-term tables and `gene<TAB>term;term` files."""

import re
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.checks import as_list
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT
from dgm.core.notes import Notes
from dgm.core.types import DaskFrame
from dgm.io.annotations.choices import side_choices
from dgm.io.annotations.go_formats import is_gaf_or_gpad, read_gaf_or_gpad
from dgm.io.annotations.records import Annotations
from dgm.io.annotations.tools import read_tool_table
from dgm.io.tables.frames import is_instance
from dgm.io.tables.labelled_arrays import ZarrStore
from dgm.io.tables.numbers import is_numeric
from dgm.io.tables.partitions import Partitioned
from dgm.io.tables.sample_names import counts_rows
from dgm.io.tables.table import Table, TableSource, is_text, open_source, read_table
from dgm.io.tables.words import MISSING, NODE_HEADERS, is_value, keyword
from dgm.io.text.file import InputFile

_GENE_HEADERS = ("gene", "gene_id", "ncbi_gene_id", "gene_symbol", "gene_name", "symbol", "locus", "genes")
_TERM_HEADERS = ("term", "terms", "term_id", "go_id", "go", "gos", "go_terms", "hpo_id", "po_id", "annotation")
_PUBMED_HEADERS = ("pubmed", "pmid", "pubmed_id")
_REFERENCE_HEADERS = (*_PUBMED_HEADERS, "reference", "references", "db_reference")
_LIST_HEADERS = {*NODE_HEADERS, *map(keyword, _GENE_HEADERS)} - {""}
#: A name may hold spaces, so they separate only as R's write.table leaves them: after quotes, or after row numbers.
_WRITTEN_BY_R = re.compile(r'^"[^"\n]*" +[^\s,;]|\A\S+\n1 \S+\n2 \S+$', re.MULTILINE)
#: InterProScan writes each term's source after it: GO:0005515(InterPro)|GO:0006281(PANTHER).
_TERM_LIST = re.compile(r"(\w++:\d++(\([^()]*\))?([,|\s]++|$))++")
_CHOOSE = "Name the columns with --columns GENE,TERM."
_NOT_GENES = set(map(keyword, ("evidence", "evidence_code", "qualifier", "tax_id", *_TERM_HEADERS)))


def read_annotations(source: TableSource, role: str, notes: Notes, known_terms: Container[str]) -> Annotations:
    source = open_source(source, role, notes)
    choices = side_choices(notes.choices, role)
    kind = choices.get("format")
    columns = choices.get("columns", [])
    if kind in ("gaf", "gpad") and not is_text(source):
        raise InputError(f"--format {kind} is for a text file, and the {role} annotations are a table.")
    if is_text(source) and kind is None and (tool_table := read_tool_table(source, columns)) is not None:
        annotations, qualifiers = _from_table(tool_table, ["1", "2"] if columns else [], known_terms, notes)
    elif is_text(source) and kind != "table" and (kind or is_gaf_or_gpad(source)):
        annotations, qualifiers = read_gaf_or_gpad(source, kind)
        choices = {} if kind is None else {"format": kind}
    else:

        def is_header(row: list[str], _below: list[list[str]]) -> bool:
            has_terms = any(
                term in known_terms or re.fullmatch(r"\w+:\d+", term)
                for cell in row
                for term in _terms_in(cell, known_terms)[:3]
            )
            return choices.get("header", not has_terms and (not row[0] or all(row[:2])))

        table = read_table(source, role, notes, is_header, needs_header=choices.get("header", False))
        annotations, qualifiers = _from_table(
            table if columns else table.without_row_names(), columns, known_terms, notes
        )
    notes.describe(role).options = choices
    first = [quote(column[0].as_py()) for column in (annotations.genes, annotations.terms) if len(column)]
    counts = counted(len(annotations.genes), "annotation"), counted(len(pc.unique(annotations.genes)), "gene")
    notes.describe(role, counts=" of ".join(counts), first=" has ".join(first))
    if qualifiers is None:
        return annotations
    negated = pc.match_substring_regex(qualifiers, r"(^|[| ])NOT($|[| _])", ignore_case=True).to_numpy(
        zero_copy_only=False
    )
    notes.drop(
        f"{role}_not_rows",
        negated.sum(),
        f"{annotations.label}: dropped {counted(int(negated.sum()), 'NOT annotation')}.",
    )
    return annotations.select(~negated)


def _terms_in(cell: str, known_terms: Container[str]) -> list[str]:
    """Semicolons always separate. Commas, bars and spaces do unless they are part of a term's own identifier."""
    terms = []
    for piece in map(str.strip, cell.split(";")):
        if piece in known_terms:
            terms.append(piece)
        elif _TERM_LIST.fullmatch(piece):
            terms += re.findall(r"\w+:\d+", re.sub(r"\([^()]*\)", "", piece))
        elif any(part.strip() in known_terms for part in re.split("[,|]", piece)):
            terms += filter(None, map(str.strip, re.split("[,|]", piece)))
        elif piece.lower() not in MISSING:
            terms.append(piece)
    return terms


def _find_columns(table: Table, known_terms: Container[str]) -> list[int]:
    """The genes' and the terms', where no option names them."""
    term_column = table.find(*_TERM_HEADERS)
    matches = [
        sum(
            any(term in known_terms for term in _terms_in(cell, known_terms))
            for cell in table.column(j)[:500].to_pylist()
        )
        for j in range(table.width)
    ]
    if term_column is not None and not matches[term_column] and matches[-1] and not (table.header or [])[-1]:
        raise table.error(f"its terms are in an unnamed last column, so its header is out of line. {_CHOOSE}")
    if term_column is None or not matches[term_column]:
        term_column = int(np.argmax(matches)) if any(matches) else term_column or 1
    if sum(count > 0 for count in matches) > 1 and table.header is None:
        raise table.error(
            "several of its columns hold terms. Give one term a row, or join a gene's terms with ';' after a tab. "
            f"{_CHOOSE}"
        )
    is_eggnog = table.find("seed_ortholog", "seed_eggNOG_ortholog") is not None
    if (gene_column := table.find(*_GENE_HEADERS, *("query", "query_name") * is_eggnog)) is None:
        gene_column = int(term_column == 0)
        if table.header and keyword(table.header[gene_column]) in _NOT_GENES:
            raise table.error(f"call one column 'gene'. Its columns are {table.column_list()}. {_CHOOSE}")
    return [gene_column, term_column]


def _a_gene_a_row(table: Table) -> Table:
    """topGO's other map has a row for each term, which lists its genes with commas."""
    if len(table.column(0).unique()) < len(table):
        return table
    lists = pc.split_pattern_regex(table.column(1), r"\s*,\s*")
    rows = pc.list_parent_indices(lists).to_numpy()
    genes = lists.flatten()
    cells = pa.concat_arrays([table.column(0).take(rows), genes]).take(
        np.arange(2 * len(rows)).reshape(2, -1).T.ravel()
    )
    return replace(table, cells=cells, lines=table.lines[rows])


def _from_table(
    table: Table, chosen: list[str], known_terms: Container[str], notes: Notes
) -> tuple[Annotations, pa.Array | None]:
    if table.width < 2 or not len(table):
        raise table.error("it needs a column of genes, a column of terms, and at least one row.")
    gene_column, term_column = [table.require(name, "--columns") for name in chosen] or _find_columns(
        table, known_terms
    )
    if gene_column == term_column:
        raise table.error(f"its genes and its terms cannot both be in {table.column_name(gene_column)}. {_CHOOSE}")
    if table.header is None and table.width == 2 and term_column == 0:
        table = _a_gene_a_row(table)
    genes = table.names(gene_column, "gene")
    if (taxa := table.find("tax_id")) is not None and (n_taxa := len(pc.unique(table.column(taxa)))) > 1:
        notes.warn(f"{table.label} has genes of {n_taxa} species. Choose some with --genes, or filter the file.")
    cells = pc.dictionary_encode(table.column(table.use(term_column, "term")))
    lists = pa.array([_terms_in(cell, known_terms) for cell in cells.dictionary.to_pylist()], pa.large_list(TEXT))
    lists = lists.take(cells.indices)
    terms = lists.flatten()
    rows = pc.list_parent_indices(lists)
    blank = len(table) - len(pc.unique(rows))
    notes.drop("rows_without_term", blank, f"{table.label}: dropped {counted(blank, 'row')} without a term.")
    evidence, qualifiers, references = (
        None if (column := table.find(*names)) is None else table.column(column).take(rows)
        for names in (("evidence", "evidence_code"), ("qualifier",), _REFERENCE_HEADERS)
    )
    if references is not None and table.find(*_PUBMED_HEADERS) is not None:
        # Only such a header says whose a bare number is.
        numbered = pc.replace_substring_regex(references, r"(\d+)(\.0)?", r"PMID:\1")
        references = pc.if_else(pc.match_substring_regex(references, r"^(\d+(\.0)?[|;, ]*)+$"), numbered, references)
    return Annotations(table.label, genes.take(rows), terms, evidence, references=references), qualifiers


def read_gene_list(source: TableSource | Iterable[str], notes: Notes, role: str = "genes") -> list[str]:
    """Names from a list in memory, or from a file's only, first or `gene` column."""
    if is_instance(source, "dask.dataframe", "Series"):
        source = cast(DaskFrame, source).to_frame("gene")
    source = open_source(source, role, notes)
    if getattr(source, "ndim", 1) == 1 and not isinstance(source, InputFile | Partitioned | ZarrStore | pa.Table):
        genes = [str(gene).strip() for gene in as_list(source) if not _is_missing(gene)]
        notes.record_data(role, sorted(genes))
        notes.describe(role, "list")
    else:
        spaces = is_text(source) and _WRITTEN_BY_R.search(source.preview) is not None
        table = _below_title(read_table(source, role, notes, _is_list_header, spaces=spaces), notes)
        if (column := table.find(*_GENE_HEADERS)) is None:
            column = int(_has_row_numbers(table))
        is_one_line = len(table) == 1 and table.header is None
        genes = (table.cells if is_one_line else table.column(table.use(column, "gene"))).to_pylist()
        rest = [] if is_one_line or table.header else table.columns(range(1, table.width)).to_pylist()
        if names := [cell for cell in rest if not is_value(cell)]:
            notes.warn(
                f"{table.label}: read only column 1 as genes, and left out {examples(names)}. If these are genes too, "
                "write one gene a line."
            )
    if not any(genes):
        raise InputError(f"The gene list is empty. Give --{role} one gene a line.")
    distinct = list(dict.fromkeys(filter(None, genes)))
    notes.describe(role, counts=counted(len(distinct), "gene"), first=quote(distinct[0]))
    return distinct


def _is_list_header(row: list[str], below: list[list[str]]) -> bool:
    if row[0] in ("", "x") or keyword(row[0]) in _LIST_HEADERS:
        return True
    # "gene" or "protein" may also be a value in a column of types, and then it comes again.
    later = {keyword(cell) for cells in below for cell in cells}
    return bool(below) and any(keyword(cell) in _LIST_HEADERS - later for cell in row)


def _below_title(table: Table, notes: Notes) -> Table:
    """In a single column, only the header under it tells a title from a gene."""
    if table.width == 1 and table.header is None:
        for row, cell in enumerate(table.cells[:3].to_pylist()):
            if keyword(cell) in _LIST_HEADERS:
                notes.warn(f"{table.label}: took {counted(row, 'line')} above line {table.lines[row]} for a title.")
                return table.select(np.arange(row + 1, len(table)))
            if " " not in cell:
                break
    return table


def _is_missing(gene: object) -> bool:
    return gene is None or (isinstance(gene, float) and np.isnan(gene)) or str(gene) == "<NA>"


def _has_row_numbers(table: Table) -> bool:
    """Whether the unnamed first column is R's or pandas' numbering. Row names, as in DESeq2's tables, are the genes."""
    if not table.header or table.header[0] or table.width < 2:
        return False
    cells = table.column(0).to_pylist()
    if table.separator is None and table.width == 2 and all(map(str.isdigit, cells)):
        # A frame's rows keep their numbers when some are selected.
        return counts_rows(cells) or not is_numeric(table.column(1)).all()
    return table.header[1:] == ["x"] or any(cells == list(map(str, range(i, i + len(cells)))) for i in (0, 1))
