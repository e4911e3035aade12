"""The GO terms in the tables of eggNOG-mapper and InterProScan, whose rows have free text and may end early."""

import re

import numpy as np

from dgm.core.errors import counted
from dgm.core.graph import text_array
from dgm.io.tables.table import Table
from dgm.io.text.file import InputFile

_EGGNOG_HEADER = re.compile(r"^#? ?query(_name)?\tseed_(eggNOG_)?ortholog\t.*", re.MULTILINE)
#: A protein, the MD5 of its sequence and its length start each row.
_INTERPROSCAN_ROW = re.compile(r"\s*[^\t\n]+\t[0-9A-Fa-f]{32}\t\d+(\t[^\t\n]*){8}")
_INTERPROSCAN_GO, _INTERPROSCAN_LEAST = 13, 11


def read_tool_table(file: InputFile) -> Table | None:
    """The genes and their lists of terms; None for any other file."""
    if found := _EGGNOG_HEADER.search(file.preview):
        header = found[0].lstrip("# ").rstrip().split("\t")
        column = next((header.index(name) for name in ("GOs", "GO_terms") if name in header), None)
        if column is None:
            raise file.error("this table of eggNOG-mapper has no column GOs. Give its .emapper.annotations file.")
        return _two_columns(file, "eggNOG-mapper's annotations", [header[0], header[column]], column, column + 1)
    if _INTERPROSCAN_ROW.match(file.preview):
        table = _two_columns(file, "InterProScan's TSV", ["protein", "GO"], _INTERPROSCAN_GO, _INTERPROSCAN_LEAST)
        if set(table.column(1).unique().to_pylist()) <= {"", "-"}:
            raise file.error("this table of InterProScan has no GO terms. Run InterProScan with --goterms.")
        return table
    return None


def _two_columns(file: InputFile, kind: str, header: list[str], column: int, least: int) -> Table:
    cells, lines = [], []
    for number, line in file.lines(0.5):
        if line.strip() and not line.startswith("#") and not _EGGNOG_HEADER.match(line):
            fields = line.split("\t")
            if len(fields) < least:
                raise file.error(f"the row has only {counted(len(fields), 'field')}. Is the file cut short?", number)
            cells += [fields[0].strip(), "".join(fields[column : column + 1]).strip()]
            lines.append(number)
    reading = file.notes.describe(file.role, kind)
    return Table(file.label, header, 2, text_array(cells), np.array(lines, np.int64), "\t", reading)
