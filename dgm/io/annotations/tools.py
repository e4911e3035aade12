"""The GO terms in the tables of eggNOG-mapper and InterProScan, whose rows have free text and may end early."""

import re
from collections.abc import Sequence

import numpy as np

from dgm.core.errors import counted
from dgm.core.graph import text_array
from dgm.io.tables.table import Table
from dgm.io.text.file import InputFile

_EGGNOG_HEADER = re.compile(r"^#? ?query(_name)?\tseed_(eggNOG_)?ortholog\t.*", re.MULTILINE)
#: A protein, the MD5 of its sequence and its length start each row.
_INTERPROSCAN_ROW = re.compile(r"\s*[^\t\n]+\t[0-9A-Fa-f]{32}\t\d+(\t[^\t\n]*){8}")
#: Its table has no header, and older versions end a row after the date.
_INTERPROSCAN_COLUMNS = [
    *("protein", "MD5", "length", "analysis", "signature", "description", "start", "stop", "score", "status", "date"),
    *("InterPro", "InterPro description", "GO", "pathways"),
]
_INTERPROSCAN_LEAST = 11


def read_tool_table(file: InputFile, chosen: Sequence[str] = ()) -> Table | None:
    """The genes and their lists of GO terms, or the two `chosen` columns; None for any other file."""
    if found := _EGGNOG_HEADER.search(file.preview):
        header = found[0].lstrip("# ").rstrip().split("\t")
        terms = [name for name in ("GOs", "GO_terms") if name in header]
        if not terms and not chosen:
            raise file.error("this table of eggNOG-mapper has no column GOs. Give its .emapper.annotations file.")
        columns = _columns(file, header, chosen or [header[0], terms[0]])
        return _two_columns(file, "eggNOG-mapper's annotations", header, columns, max(columns) + 1)
    if _INTERPROSCAN_ROW.match(file.preview):
        columns = _columns(file, _INTERPROSCAN_COLUMNS, chosen or ["protein", "GO"])
        table = _two_columns(file, "InterProScan's TSV", _INTERPROSCAN_COLUMNS, columns, _INTERPROSCAN_LEAST)
        if not chosen and set(table.column(1).unique().to_pylist()) <= {"", "-"}:
            raise file.error("this table of InterProScan has no GO terms. Run InterProScan with --goterms.")
        return table
    return None


def _columns(file: InputFile, header: list[str], names: Sequence[str]) -> list[int]:
    empty = Table(file.label, header, len(header), text_array([]), np.zeros(0, np.int64), "\t")
    return [empty.require(name, "--columns") for name in names]


def _two_columns(file: InputFile, kind: str, header: list[str], columns: list[int], least: int) -> Table:
    cells = []
    lines = []
    for number, line in file.lines(0.5):
        if line.strip() and not line.startswith("#") and not _EGGNOG_HEADER.match(line):
            fields = line.split("\t")
            if len(fields) < least:
                raise file.error(f"the row has only {counted(len(fields), 'field')}. Is the file cut short?", number)
            cells += [fields[column].strip() if column < len(fields) else "" for column in columns]
            lines.append(number)
    names = [header[column] for column in columns]
    reading = file.notes.describe(file.role, kind)
    return Table(file.label, names, 2, text_array(cells), np.array(lines, np.int64), "\t", reading)
