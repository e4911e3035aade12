"""Cytoscape's simple interaction format: a node, a relation, and one or more nodes; or a node alone."""

import re

import numpy as np

from dgm.core.graph import text_array
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.tables.layout import is_plain_comment
from dgm.io.tables.words import is_number
from dgm.io.text.file import InputFile

RELATION_HEADER = re.compile(r"(interaction|relation(ship)?|edge)([ _.]?type)?|type", re.IGNORECASE)
_SOURCE_HEADER = re.compile(r"source.*|from|(node|gene|protein|participant|interactor)[ _.]?[1a]", re.IGNORECASE)
#: Those of Cytoscape's manual and of Pathway Commons, and plain verbs. PP or GL in capitals may be a gene.
_RELATION = re.compile(
    r"pp|pd|pr|rc|cr|gl|pm|mp|ppi|-+[>|]|(?i:(interacts|reacts|in.complex|associates)(.with)?|neighbou?r.of|component.of"
    r"|controls.[\w-]+|catalysis.precedes|consumption.controlled.by|chemical.affects|used.to.produce|in.same.component"
    r"|(up.?|down.?)?regulates|(in)?activates|inhibits|represses|binds|phosphorylates|degrades|pulls.?down"
    r"|gene.?fusion|cog.?inference)"
)
_SPACED_FIELD = re.compile(r'"[^"]*"(?!\S)|\S+')


def is_sif(file: InputFile) -> bool:
    """By its ending, or by the usual relations in its second column. Others could be nodes of an edge list."""
    if re.search(r"\.sif(\.txt)?(\.(gz|bz2|xz|zst))?$", file.name, re.IGNORECASE):
        return True
    rows = _first_rows(file)
    edges = [row for row in rows if len(row) > 1]
    relations = {row[1] for row in edges}
    names = {name for row in rows for name in row[:1] + row[2:]}
    widths = set(map(len, edges))
    if not edges or 2 in widths or relations & names or _is_header(edges[0]):
        return False
    # A fourth column on every line may be a weight or a source, and not a second partner.
    if (len(widths) == 1 and 3 not in widths) or any(is_number(name) and not name.isdigit() for name in names):
        return False
    is_first_plain = is_relation(edges[0][1]) or any(row[1] == edges[0][1] for row in edges[1:])
    return is_first_plain and 2 * sum(is_relation(row[1]) for row in edges) > len(edges)


def could_be_sif(file: InputFile) -> bool:
    return all(len(row) != 2 for row in _first_rows(file))


def _first_rows(file: InputFile) -> list[list[str]]:
    lines = [line for line in file.preview.split("\n", 500)[:-1] or [file.preview] if not is_plain_comment(line)]
    has_tabs = any("\t" in line.strip() for line in lines)
    return [_fields(line, has_tabs) for line in lines]


def is_relation(cell: str) -> bool:
    return _RELATION.fullmatch(cell) is not None


def _fields(line: str, has_tabs: bool) -> list[str]:
    """Without the quotes that R and Excel add. An empty node or relation keeps its place; empty partners go."""
    fields = [field.strip() for field in line.split("\t")] if has_tabs else _SPACED_FIELD.findall(line)
    fields = [
        field[1:-1].replace('""', '"').strip() if len(field) > 1 and field[0] == field[-1] == '"' else field
        for field in fields
    ]
    while fields and not fields[-1]:
        fields.pop()
    return fields[:2] + [field for field in fields[2:] if field]


def _is_header(fields: list[str]) -> bool:
    """SIF has no header, but tables that are saved as SIF often do."""
    return len(fields) > 2 and bool(_SOURCE_HEADER.fullmatch(fields[0]) and RELATION_HEADER.fullmatch(fields[1]))


def read_sif(file: InputFile) -> EdgeList:
    rows = [(number, line) for number, line in file.lines(12) if line.strip() and not is_plain_comment(line)]
    if not rows:
        raise file.error("it is empty, so it gives no graph.")
    rows = rows[1:] if file.notes.choices.get("header") else rows
    # If the file has any tab, only tabs separate, and names may hold spaces.
    has_tabs = any("\t" in text.strip() for _, text in rows)
    nodes: dict[str, None] = {}
    sources: list[str] = []
    targets = []
    lines = []
    for number, text in rows:
        fields = _fields(text, has_tabs)
        if not sources and _is_header(fields) and file.notes.choices.get("header", True):
            if len(fields) > 3:
                raise file.error("its header has more than SIF's three columns. Keep the first three.", number)
            # Anything above a header is a title.
            nodes.clear()
            continue
        if len(fields) == 2:
            raise file.error(
                "a SIF line is a node alone, or a node, a relation and its partners. This has two fields.", number
            )
        if fields and not fields[0]:
            raise file.error("the line's first node is missing.", number)
        nodes.update(dict.fromkeys(fields[:1] + fields[2:]))
        for partner in fields[2:]:
            sources.append(fields[0])
            targets.append(partner)
            lines.append(number)
    if nodes and not sources and all(re.search("[,;].*[,;]" if len(rows) == 1 else "[,;]", text) for _, text in rows):
        raise file.error("its fields are separated by commas or semicolons, and SIF has tabs or spaces.", rows[0][0])
    return edges_from_lists(
        file.label, sources, targets, lines=np.array(lines, np.int64), nodes=text_array(nodes), format="SIF"
    )
