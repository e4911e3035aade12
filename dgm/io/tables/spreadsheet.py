"""Excel workbooks, turned into text for the table reader."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING

from dgm.core.errors import InputError, examples, quote
from dgm.io.text.file import EXPANSION_CHECKED_FROM, MAX_EXPANSION, InputFile

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell


def spreadsheet_as_text(file: InputFile) -> InputFile:
    """An .xlsx file as tab-separated text, so that it meets the same rules; any other file as it is."""
    if file.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise file.error("this is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    if not file.head.startswith(b"PK\x03\x04"):
        return file
    content = file.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            members = archive.namelist()
        if "xl/workbook.xml" not in members:
            raise file.error(_other_zip(members))
        if size > max(EXPANSION_CHECKED_FROM, MAX_EXPANSION * len(content)):
            raise file.error(f"its decompressed size passes the limit of {MAX_EXPANSION} times its own.")
        file.require_memory(8 * size)
        sheets = _read_sheets(content)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise file.error(f"the spreadsheet is truncated or damaged ({error}). Save it again.") from None
    if len(sheets) > 1:
        first, *others = sheets
        file.notes.warn(f"{file.label}: read the sheet {quote(first)} and left out {examples(others)}.")
    # Warnings still reach the run's notes, but the hash stays that of the stored file.
    notes = replace(file.notes, inputs={})
    return InputFile(file.location, file.role, notes, next(iter(sheets.values()), "").encode())


def _other_zip(members: list[str]) -> str:
    kinds = {
        r"content\.xml": "an OpenDocument file. Save it as .xlsx or CSV",
        r"xl/workbook\.bin": "a binary Excel workbook. Save it as .xlsx or CSV",
        r"word/document\.xml": "a Word document. Save its table as CSV",
        r"CytoscapeSession.*": "a Cytoscape session. Export the network as GraphML",
        r".*\.npy": "numpy's .npz. Load it in Python, and pass the matrix",
    }
    found = (kind for name, kind in kinds.items() if any(re.fullmatch(name, member) for member in members))
    return f"this is {next(found, f'a zip archive of {examples(members)}, and one file is needed. Unpack it')}."


def _read_sheets(content: bytes) -> dict[str, str]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
            filled = [j for row in rows for j, cell in enumerate(row) if cell]
            if filled and sheet.sheet_state == "visible":
                left = min(filled)
                right = max(filled) + 1
                text = io.StringIO()
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                writer.writerows((row + [""] * right)[left:right] for row in rows)
                sheets[sheet.title] = text.getvalue()
    return sheets


def _cell_text(cell: "ReadOnlyCell") -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else " ".join(str(value).splitlines())
