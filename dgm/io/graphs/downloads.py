"""The tables that interaction databases offer, known by their headers: BioGRID, MITAB, Reactome, Pathway Commons."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import counted, examples, quote
from dgm.core.graph import TEXT, text_array
from dgm.core.notes import Notes
from dgm.io.graphs.attributes import warn_of_unused
from dgm.io.graphs.choices import chosen_weight
from dgm.io.graphs.columns import CHOOSE, WEIGHT_HEADERS, named_ends
from dgm.io.graphs.edges import EdgeList
from dgm.io.tables.layout import is_plain_comment, ragged
from dgm.io.tables.numbers import NumberParser, is_numeric
from dgm.io.tables.table import Table
from dgm.io.tables.words import NUMBER, keyword
from dgm.io.text.file import InputFile


@dataclass(frozen=True)
class Download:
    name: str
    #: A pattern for the `keyword` of each end's header.
    ends: tuple[str, str]
    #: A file that was cut down to fewer columns is a table of the user's own.
    least_width: int


_MITAB = Download("PSI-MITAB", ("(ids?|uniqueidentifierfor)interactora", "(ids?|uniqueidentifierfor)interactorb"), 15)
_BIOGRID = Download("BioGRID", ("officialsymbol(interactor|for)a", "officialsymbol(interactor|for)b"), 4)
_REACTOME = Download("Reactome's interactions", ("interactor1uniprotid", "interactor2uniprotid"), 3)
_PATHWAY_COMMONS = Download("Pathway Commons' extended SIF", ("participanta", "participantb"), 4)
_ROWS_TO_HEADER = 3
#: PSICQUIC services send MITAB without its header. These are the columns that are read.
_MITAB_COLUMNS = {0: "ID(s) interactor A", 1: "ID(s) interactor B", 14: "Confidence value(s)", 35: "Negative"}
#: An interaction within one molecule has "-" for the other.
_MITAB_ROW = re.compile(r"(?!-\t-\t)(([^\t:]+:[^\t]+|-)\t){2}(?=.*(MI:\d{4}|taxid:)|(-\t){12}-)([^\t]*\t){12}")
#: DATABASE:IDENTIFIER, up to its description or the next one. Either half may be quoted.
_MITAB_IDENTIFIER = r'^((?:"(?:[^"\\]|\\.)*"|[^"|(])*).*'
#: Pathway Commons lists the nodes below the edges, under this header.
_NODE_SECTION = re.compile(rb"^PARTICIPANT\tPARTICIPANT_TYPE\t", re.MULTILINE)
_MITAB_SCORE = rf"(?:^|\|)\"?(?P<name>{{}})\"?:\"?(?P<value>{NUMBER.replace('(', '(?:')})(?:$|[\"|(])"


def _end_columns(download: Download, header: list[str]) -> list[int]:
    keys = list(map(keyword, header))
    found = (next((j for j, key in enumerate(keys) if re.fullmatch(end, key)), None) for end in download.ends)
    return [column for column in found if column is not None]


def download_of(header: list[str]) -> Download | None:
    if {"target", "weight"} & set(map(keyword, header)):  # The user added these.
        return None
    is_biogrid = "biogridinteractionid" in map(keyword, header)
    for download in (_BIOGRID, _MITAB, _REACTOME, _PATHWAY_COMMONS):
        ends = _end_columns(download, header)
        # Only MITAB has its ends in front. Any other table that does was made by its user.
        if (
            len(ends) == 2
            and len(header) >= download.least_width
            and (download is _MITAB or max(ends) > 1 or is_biogrid)
        ):
            return download
    return None


def read_download(file: InputFile, *, weighted: bool) -> EdgeList | None:
    """None for any other file. Quotation marks are part of these tables' text, and only tabs separate."""
    lines = list(enumerate(file.preview.split("\n")[:200], 1))
    choices = file.notes.choices
    content = [(number, line) for number, line in lines if line.strip() and not is_plain_comment(line)]
    # A title, or a row that names groups of columns, may stand above the header.
    for number, line in lines[: content[:_ROWS_TO_HEADER][-1][0] if content else None]:
        header = [name.strip() for name in line.lstrip("# ").split("\t")]
        if '"' not in line and (download := download_of(header)):
            if n_above := sum(above < number for above, _ in content):
                file.notes.warn(f"{file.label}: took {counted(n_above, 'line')} above line {number} for a title.")
            return download_edges(download, _batches(file, header, number + 1), file.notes, weighted=weighted)
    if not content:
        return None
    number, line = content[0]
    cells = content[0][1].split("\t")
    # The standard has no header, so databases such as iRefIndex have their own.
    is_header = len(cells) >= _MITAB.least_width and not any(":" in cell or cell == "-" for cell in cells)
    is_users = named_ends(cells) or set(map(keyword, cells)) & set(map(keyword, WEIGHT_HEADERS))
    is_header = is_header and not is_users and any(_MITAB_ROW.match(below) for _, below in content[1:2])
    if choices.get("format") != "mitab" and not is_header and not _MITAB_ROW.match(line):
        return None
    header = [
        _MITAB_COLUMNS.get(j, cells[j].strip() if is_header else f"column {j + 1}") for j in range(max(2, len(cells)))
    ]
    first = number + bool(choices.get("header", is_header or line.startswith("#")))
    return download_edges(_MITAB, _batches(file, header, first), file.notes, weighted=weighted)


def _batches(file: InputFile, header: list[str], start: int) -> Iterator[Table]:
    is_done = False
    size = 0
    while not header[-1]:
        header = header[:-1]
    for first, block in file.blocks():  # To the end, for the file's hash.
        if is_done:
            continue
        if section := _NODE_SECTION.search(block):
            block = block[: section.start()]
            is_done = True
        lines = pc.split_pattern(pa.array([block[:-1]], pa.large_binary()).cast(TEXT), "\n").flatten()
        numbers = np.arange(first, first + len(lines))
        kept = (numbers >= start) & ~pc.match_substring_regex(lines, r"^\s*(#|$)").to_numpy(zero_copy_only=False)
        rows = pc.split_pattern(lines.filter(kept), "\t")
        numbers = numbers[kept]
        widths = pc.list_value_length(rows).to_numpy()
        # Pathway Commons leaves empty cells out at the end of a row.
        faulty = widths < (3 if keyword(header[0]) == "participanta" else len(header))
        for row in np.flatnonzero(widths > len(header)):
            faulty[row] = any(map(str.strip, rows[row].as_py()[len(header) :]))
        if faulty.any():
            raise ragged(file, numbers[faulty][0], widths[faulty][0], len(header))
        cells = pc.list_slice(rows, 0, len(header), return_fixed_size_list=True).flatten().fill_null("")
        size += 200 * len(numbers)
        file.require_memory(size)
        yield Table(file.label, header, len(header), pc.utf8_trim_whitespace(cells), numbers, "\t")


def download_edges(download: Download, batches: Iterable[Table], notes: Notes, *, weighted: bool) -> EdgeList:
    """Only the columns that matter are kept of each batch, since these files have dozens."""
    pieces = []
    chosen = chosen_weight(notes.choices) if weighted else None
    for batch in batches:
        header = batch.header or []
        given = notes.choices.get("columns", [])[:2]
        ends = [batch.require(name, "--columns") for name in given] or _end_columns(download, header)
        scores = batch.find("Confidence value(s)", "Confidence Values", "Score")
        is_inside = download is _MITAB and scores is not None and not (chosen or "").isdigit()
        if chosen and not (is_inside and batch.find(chosen) is None):
            scores = batch.require(chosen, "the weight")
        organisms = [batch.find(f"Organism ID Interactor {side}", f"Organism Interactor {side}") for side in "AB"]
        wanted = [*ends, scores, batch.find("Negative"), *organisms]
        blank = pa.repeat(pa.scalar("", TEXT), len(batch))
        pieces.append(([blank if j is None else batch.column(j) for j in wanted], batch.lines))
    label = batch.label
    lines = np.concatenate([lines for _, lines in pieces])
    columns = [pa.concat_arrays(list(column)) for column in zip(*(cells for cells, _ in pieces), strict=True)]
    is_negative = pc.equal(pc.ascii_lower(columns[3]), "true").to_numpy(zero_copy_only=False)
    is_unnamed = np.any([pc.is_in(end, text_array(["", "-", "N/A"])) for end in columns[:2]], axis=0)
    for key, dropped, cause in (
        ("negative_interactions", is_negative, "marked as negative"),
        ("rows_without_two_ends", is_unnamed & ~is_negative, "without the names of two interactors"),
    ):
        notes.drop(key, dropped.sum(), f"{label}: dropped {counted(int(dropped.sum()), 'row')} {cause}.")
    kept = ~(is_negative | is_unnamed)
    sources, targets, values, _, *species = (column.filter(kept) for column in columns)
    if download in (_MITAB, _REACTOME):
        sources, targets = (_identifiers(end, download) for end in (sources, targets))
    edges = EdgeList(label, sources, targets, lines=lines[kept], format=download.name)
    edges.columns = {"source": quote(header[ends[0]]), "target": quote(header[ends[1]])}
    if download is _BIOGRID and not given and (count := len(pc.unique(pa.concat_arrays(species)))) > 1:
        notes.warn(
            f"{label} has genes of {count} organisms, and those with one symbol are one node. Filter it, or choose "
            "the columns of IDs with --columns."
        )
    if weighted and scores is not None:
        _add_scores(edges, Table(label, [header[scores]], 1, values, lines[kept], "\t"), chosen, download, notes)
    return edges


def _add_scores(edges: EdgeList, scores: Table, chosen: str | None, download: Download, notes: Notes) -> None:
    """Scores of different studies are on different scales, so none is a weight unless it is chosen."""
    name = (scores.header or [""])[0]
    if download is _MITAB and not is_numeric(scores.cells).any():
        first = pc.extract_regex(scores.cells, _MITAB_SCORE.format('[^|:"]+')).drop_null()
        kinds = sorted(pc.unique(first.field("name")).to_pylist())
        if not chosen:
            warn_of_unused(edges.label, kinds, None, notes)
            return
        found = pc.extract_regex(scores.cells, _MITAB_SCORE.format(re.escape(chosen)))
        if found.null_count == len(found):
            raise scores.error(
                f"it has no confidence value called {quote(chosen)}. It has {examples(kinds, 8) or 'none'}."
            )
        scores = replace(scores, cells=pc.struct_field(found, "value").fill_null(""))
        name = chosen
    if chosen:
        edges.weights = NumberParser().parse(scores, [0], "weight")[:, 0]
        edges.columns["weight"] = quote(name)
    elif is_numeric(scores.cells).any():
        warn_of_unused(edges.label, [name], None, notes)


def _identifiers(cells: pa.Array, download: Download) -> pa.Array:
    """The first of each cell's identifiers. MITAB mixes databases, so they keep their prefixes."""
    first = pc.replace_substring(pc.replace_substring_regex(cells, _MITAB_IDENTIFIER, r"\1"), '"', "")
    first = pc.utf8_trim_whitespace(first)
    return first if download is _MITAB else pc.replace_substring_regex(first, "^(uniprotkb|entrezgene/locuslink):", "")


def cytoscape_edges(table: Table) -> EdgeList:
    """Cytoscape's edge table has its ends only within each edge's name: "TP53 (pp) MDM2"."""
    column = table.find("shared name", "name") or 0
    relation = table.find("shared interaction", "interaction") or 0
    sources = []
    targets = []
    for row, (name, kind) in enumerate(zip(*(table.column(j).to_pylist() for j in (column, relation)), strict=True)):
        ends = name.split(f" ({kind}) ") if f" ({kind}) " in name else re.split(r" \([^()]*\) ", name)
        if len(ends) != 2:
            raise table.error(f"the edge's name {quote(name)} is not of the form 'A (relation) B'. {CHOOSE}", row)
        sources.append(ends[0].strip())
        targets.append(ends[1].strip())
    edges = EdgeList(table.label, text_array(sources), text_array(targets), lines=table.lines)
    edges.format = "Cytoscape's edge table"
    edges.columns = {"ends": table.column_name(column)}
    return edges
