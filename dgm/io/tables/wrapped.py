"""Tables with other lines around them: GEO's series matrices, and GCT. Those lines are emptied, so numbers stay."""

import csv
import re
from collections.abc import Iterator

from dgm.core.errors import counted
from dgm.core.graph import text_array
from dgm.io.tables.frames import Frame, described
from dgm.io.text.file import InputFile

Blocks = Iterator[tuple[int, bytes]]
_GEO_LINE = re.compile(rb'^"?!.*', re.MULTILINE)
_GCT_START = re.compile(r"#(1\.[23])[ \t]*\n(\d{1,9})[ \t]+\d+(?:[ \t]+(\d{1,9})[ \t]+(\d{1,9}))?[ \t]*\n")
#: As in GTEx's files for single tissues, whose column id only counts the rows.
_GCT_ROW_NUMBERS = re.compile(rb"\A\n\nid(?=\tName\t.*\n+0\t)")


def is_series_matrix(file: InputFile) -> bool:
    return re.match(r'\s*"?!(Series_|Sample_|series_matrix_table_begin)', file.preview) is not None


def table_blocks(file: InputFile) -> tuple[str, Blocks]:
    """The name of the file's format, if it is more than a table, and the table's lines."""
    if is_series_matrix(file):
        return "GEO series matrix", _geo_blocks(file)
    if start := _GCT_START.match(file.preview):
        return f"GCT {start[1]}", _gct_blocks(file, int(start[2]), int(start[4] or 0))
    return "", file.blocks()


def gct_annotations(file: InputFile) -> int | None:
    """How many columns of a GCT file describe the features, after the one with their names. None for other files."""
    start = _GCT_START.match(file.preview)
    return start and int(start[3] or 1)


def _n_rows(block: bytes) -> int:
    return sum(bool(line.strip()) for line in block.split(b"\n"))


def _geo_blocks(file: InputFile) -> Blocks:
    is_ended = False
    is_begun = False
    n_rows = 0
    for first, block in file.blocks():
        if not is_begun:  # A submitter's text may have line breaks in it.
            above, mark, below = block.partition(b"!series_matrix_table_begin")
            block = b"\n" * above.count(b"\n") + mark + below
            is_begun = bool(mark)
        is_ended |= b"!series_matrix_table_end" in block
        block = _GEO_LINE.sub(b"", block)
        n_rows += _n_rows(block)
        yield first, block
    if not is_ended or not is_begun:
        lacking = "begin" if is_ended else "end"
        raise file.error(f"this GEO series matrix has no !series_matrix_table_{lacking}. Is it cut short?")
    if n_rows < 2:
        raise file.error(
            "this GEO series matrix has no values, as is usual for sequencing. Use the series' counts file."
        )


def _gct_blocks(file: InputFile, n_features: int, n_described: int) -> Blocks:
    """Line 3 is the header, and the `n_described` lines below it describe the samples."""
    n_rows = 0
    for first, block in file.blocks():
        if first <= 3 + n_described:
            lines = enumerate(block.split(b"\n"), first)
            block = b"\n".join(line if number == 3 or number > 3 + n_described else b"" for number, line in lines)
            block = _GCT_ROW_NUMBERS.sub(b"\n\n", block)
        n_rows += _n_rows(block)
        yield first, block
    if n_rows - 1 != n_features:
        raise file.error(
            f"it promises {counted(n_features, 'row')}, and the file has {n_rows - 1:,}. Is it cut short?", 2
        )


def series_samples(file: InputFile) -> Frame:
    """A series matrix as a trait table: each sample's accession, title and characteristics ("tissue: liver")."""
    rows = [next(csv.reader([line], delimiter="\t")) for _, line in file.lines(0) if line.startswith("!Sample_")]
    samples = next((row[1:] for row in rows if row[0] == "!Sample_geo_accession"), None)
    if not samples:
        raise file.error("this GEO series matrix has no line !Sample_geo_accession, so it describes no samples.")
    columns = {"sample": samples}
    for kind, *cells in rows:
        if kind == "!Sample_title" and len(cells) == len(samples):
            columns["title"] = cells
        # Where a sample lacks a characteristic, its later ones move up a line, so each cell is read by its own key.
        for sample, cell in enumerate(cells[: len(samples)] if kind.startswith("!Sample_characteristics") else []):
            key, colon, value = cell.partition(":")
            if colon:
                key = key.strip() + ("" if kind.endswith("ch1") else " ch2")
                values = columns.setdefault(f"{key} ch1" if key in ("sample", "title") else key, [""] * len(samples))
                values[sample] = "; ".join(filter(None, [values[sample], value.strip()]))
    frame = Frame(file.label, list(columns), list(map(text_array, columns.values())))
    return described(frame, "GEO series matrix", file.role, file.notes)
