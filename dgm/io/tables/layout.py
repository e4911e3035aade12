"""Works out a text table's separator, width, title and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from dgm.core.errors import InputError, counted
from dgm.io.tables.words import ID_HEADERS, NODE_HEADERS, WRITTEN_INDEX, is_value, keyword
from dgm.io.text.file import InputFile

#: Stands for any run of spaces and tabs.
SPACES = " "
SEPARATOR_NAMES = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "bar", SPACES: "space"}
COMMENT_SIGNS = "#%"
_MAX_TITLE_LINES = 10
_CONTENT = re.compile(r'[^\s,;"]')

#: Says whether a row is a header, given the rows below it.
HeaderRule = Callable[[list[str], list[list[str]]], bool]
_SplitLine = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    header: list[str] | None
    #: The number of the first line that may hold data.
    body: int


def names_columns(row: list[str], below: list[list[str]]) -> bool:
    """The default header rule: a usual first name, or a word that stands above numbers."""
    if not row[0] or keyword(row[0]) in ID_HEADERS:
        return True
    columns = list(zip(*below, strict=False))
    return any(
        not is_value(name) and all(map(is_value, column)) and any(column)
        for name, column in zip(row[1:], columns[1:], strict=False)
    )


def is_plain_comment(line: str) -> bool:
    """True for "# text", "##" and "#" alone. "#12" may be a name, and is judged by its number of fields."""
    text = line.lstrip()
    return text.startswith(tuple(COMMENT_SIGNS)) and text[1:2] in ("", " ", "!", *COMMENT_SIGNS)


def is_signed_comment(cells: list[str], width: int) -> bool:
    """Whether a line that starts with a bare comment sign is a comment, and not a row about a name like "#12"."""
    return not fits(cells, width) or len(cells[0].split()) > 2


def fits(cells: list[str], width: int) -> bool:
    return len(cells) >= width and not any(cells[width:])


def split_line(line: str, separator: str, more: Iterable[str] = ()) -> list[str]:
    """The trimmed fields of a line. A quoted field may run on into `more`. Raises csv.Error."""
    if '"' not in line:
        return [
            cell.strip()
            for cell in (re.split("[ \t]+", line.strip()) if separator == SPACES else line.split(separator))
        ]

    if '\\"' in line:  # R's write.table escapes a quotation mark. Others end a Windows path with these two.
        with suppress(csv.Error):
            return _split_quoted(line.replace('\\"', '""'), separator, ())
    return _split_quoted(line, separator, more)


def _split_quoted(line: str, separator: str, more: Iterable[str]) -> list[str]:
    def tidied() -> Iterator[str]:
        for source in ([line], more):
            for text in source:
                if separator == SPACES:
                    yield text.strip().replace("\t", " ") + "\n"
                else:
                    yield re.sub(f'" +(?={separator}|$)', '"', text) + "\n"

    reader = csv.reader(tidied(), delimiter=separator, skipinitialspace=True, strict=True)
    return [cell.strip() for cell in next(reader)]


def detect_layout(
    file: InputFile, lines: list[tuple[int, str]], rule: HeaderRule, *, needs_header: bool, spaces: bool
) -> Layout:
    lines = [(number, line) for number, line in lines if _CONTENT.search(line)]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    content = [(number, line) for number, line in lines if not is_plain_comment(line)]
    if not content:
        raise file.error("it is empty. Check the path, and the step that wrote the file.")
    unsigned = [(number, line) for number, line in content if line.lstrip()[0] not in COMMENT_SIGNS] or content
    separator = declared[1] if declared and declared[1] in ",;|\t" else _separator(file, unsigned, spaces)
    width = _width(_records(unsigned, separator), separator)
    signed = {number for number, _ in content} - {number for number, _ in unsigned}
    rows = [
        (number, cells)
        for number, cells in _records(content, separator)
        if any(cells) and (number not in signed or not is_signed_comment(cells, width))
    ]
    if not rows:
        raise file.error("a quotation mark is never closed, or text follows it.", content[0][0])

    def is_header(index: int) -> bool:
        cells = rows[index][1]
        below = [row[:width] for _, row in rows[index + 1 :] if fits(row, width)]
        return fits(cells, width) and not _is_lone(cells, width) and rule(_unsigned(cells[:width]), below)

    number, first = rows[0]
    rest = [row for _, row in rows[1:]]
    # R's write.table quotes every name, and has none for the row names.
    is_quoted = separator == SPACES and re.fullmatch(r'\s*("[^"]*"\s*)+', dict(content)[number]) is not None
    is_short = (is_quoted and len(first) == width - 1) or _is_above_row_names(first, rest, width)
    if is_short and rest and rest[0][0] and keyword(rest[0][0]) not in ID_HEADERS:
        return Layout(separator, width, ["", *first], number + 1)
    if len(rows) > 1 and _is_lone(rows[0][1], width) and not is_header(1) and not re.search(r"[,;] ", rows[0][1][0]):
        refuse_other_separator(file, rows[0][0], rows[0][1][0], separator, width)
    start = _after_title(rows, width, separator, is_header, needs_header)
    if start:
        file.notes.warn(f"{file.label}: took {counted(start, 'line')} above line {rows[start][0]} for a title.")
    number, first = rows[start]
    if _lacks_first_name(first, width) or _is_above_row_names(first, [row for _, row in rows[start + 1 :]], width):
        return Layout(separator, width, ["", *first], number + 1)
    if not fits(first, width):
        raise ragged(file, number, len(first), width)
    if is_header(start):
        return Layout(separator, width, _unsigned(first[:width]), number + 1 + "".join(first).count("\n"))
    above = [(n, line.lstrip(COMMENT_SIGNS + " ")) for n, line in lines if n < number][-1:]
    for _, names in _records(above, separator):
        is_credible = separator != SPACES or keyword(names[0]) in ID_HEADERS
        if is_credible and len(names) == width > 1 and rule(names, [row for _, row in rows if fits(row, width)]):
            return Layout(separator, width, names, number)
    if needs_header:
        return Layout(separator, width, _unsigned(first[:width]), number + 1)
    return Layout(separator, width, None, number)


def ragged(file: InputFile, line: int, found: int, width: int) -> InputError:
    return file.error(
        f"ragged row: it has {counted(found, 'field')} where the table has {width}. Give every row the same number "
        "of fields, quote names that hold the separator, and start comments with '# '.",
        line,
    )


def refuse_other_separator(file: InputFile, number: int, line: str, separator: str, width: int) -> None:
    """Refuse a line that would fit the table if it were split in another way."""
    for other in "\t,;" if width > 1 else "":
        if other != separator and len(line.split(other)) in (width, max(3, width - 1)):
            raise file.error(
                f"this line uses {SEPARATOR_NAMES[other]}s between its fields, and the other rows use "
                f"{SEPARATOR_NAMES[separator]}s. Use one separator for the header and all rows.",
                number,
            )


def _unsigned(header: list[str]) -> list[str]:
    return ["" if WRITTEN_INDEX.fullmatch(header[0]) else header[0].lstrip("# "), *header[1:]]


def _is_lone(cells: list[str], width: int) -> bool:
    return width > 1 and bool(cells[0]) and not any(cells[1:])


def _lacks_first_name(cells: list[str], width: int) -> bool:
    """R leaves out the name of the first column. A header that starts with "sample" has lost another one."""
    return len(cells) == width - 1 and bool(cells[-1]) and keyword(cells[0]) not in ID_HEADERS


def _is_above_row_names(cells: list[str], below: list[list[str]], width: int) -> bool:
    """R's write.table puts row numbers, or the names again, before a column such as "sample"."""
    if len(cells) != width - 1 or not below or not all(fits(row, width) for row in below):
        return False
    if width == 2:
        is_counted = [row[0] for row in below] == [str(number + 1) for number in range(len(below))]
        return is_counted and keyword(cells[0]) in NODE_HEADERS and not any(is_value(row[1]) for row in below)
    is_numbered = all(row[0].isdigit() for row in below) and not all(is_value(row[1]) for row in below)
    return is_numbered or all(row[0] == row[1] for row in below)


def _after_title(
    rows: list[_SplitLine], width: int, separator: str, is_header: Callable[[int], bool], needs_header: bool
) -> int:
    """The index of the header when title lines stand above it, or else 0."""
    for index, (_, cells) in enumerate(rows[: min(_MAX_TITLE_LINES, len(rows) - 1)]):
        following = rows[index + 1][1]
        is_prose = _is_lone(cells, width) or (separator in (SPACES, ",") and not any(map(is_value, cells[:2])))
        is_prose = is_prose or (len(cells) < width - 1 and sum(map(bool, cells)) <= 2)
        if not is_prose:
            break
        if fits(cells, width) and not _is_lone(cells, width):
            # Prose that happens to have the table's width counts as a title only above an unmistakable header.
            if keyword(following[0]) in ID_HEADERS and is_header(index + 1) and not is_header(index):
                return index + 1
            break
        if is_header(index + 1):
            return index + 1
        if _lacks_first_name(cells, width) and not _lacks_first_name(following, width):
            break
        if _lacks_first_name(following, width) and width > 2 and not _is_lone(following, width):
            return index + 1
        if needs_header and _is_lone(cells, width) and fits(following, width) and not _is_lone(following, width):
            return index + 1
    return 0


def _records(lines: list[tuple[int, str]], separator: str) -> list[_SplitLine]:
    records = []
    remaining = iter(lines)
    for number, line in remaining:
        try:
            records.append((number, split_line(line, separator, (text for _, text in remaining))))
        except csv.Error:
            continue  # Reported with its line when the body is read.
    return records


def _width(records: list[_SplitLine], separator: str) -> int:
    """The usual number of fields, without trailing columns that are empty throughout."""
    counts = Counter(len(cells) for _, cells in records if len(cells) > 1)
    if not counts:
        return 1
    first = len(records[0][1])
    width = max(counts, key=lambda count: (counts[count], count == first + 1, count == first, count))
    # Between spaces, an empty field was written on purpose.
    while width > 1 and separator != SPACES and not any(any(cells[width - 1 :]) for _, cells in records):
        width -= 1
    return width


def _separator(file: InputFile, lines: list[tuple[int, str]], spaces: bool) -> str:
    def evidence(separator: str) -> tuple[float, int]:
        """The share of lines that split into the usual number of fields, and that number."""
        counts = [len(cells) for _, cells in _records(lines, separator) if len(cells) > 1]
        if 2 * len(counts) < len(lines):
            return 0, 0
        width, agreeing = Counter(counts).most_common(1)[0]
        return agreeing / len(lines), width

    if evidence("\t")[0]:
        return "\t"
    comma = evidence(",")
    semicolon = evidence(";")
    space = evidence(SPACES) if spaces else (0, 0)
    text = "\n".join(line for _, line in lines[-max(1, len(lines) - 1) :])
    commas_are_decimal = not re.search(r"(?<!\d),|,(?!\d)|,\d*[,.]", text)
    if semicolon[0] and (semicolon > comma or commas_are_decimal):
        return ";"
    if comma[0] and space[0] >= comma[0] and commas_are_decimal:
        if space[1] > 2 or space[0] > comma[0]:
            return SPACES
        raise file.error(
            "its commas could be separators or decimal marks. Save it with tabs between the fields.", lines[-1][0]
        )
    return "," if comma[0] else SPACES if space[0] else "\t"
