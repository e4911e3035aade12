"""Cytoscape's simple interaction format: a node, a relation, and one or more nodes; or a node alone."""

import re

import numpy as np

from dgm.core.graph import text_array
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.tables.layout import is_plain_comment
from dgm.io.text.file import InputFile

_RELATION_HEADER = re.compile(r"(interaction|relation(ship)?|edge)([ _.]?type)?|type", re.IGNORECASE)
_SOURCE_HEADER = re.compile(r"source.*|from|(node|gene|protein|participant|interactor)[ _.]?[1a]", re.IGNORECASE)
_SPACED_FIELD = re.compile(r'"[^"]*"(?!\S)|\S+')


def is_sif(file: InputFile) -> bool:
    """Only its ending tells SIF from an edge list with a third column."""
    return re.search(r"\.sif(\.txt)?(\.(gz|bz2|xz))?$", file.label, re.IGNORECASE) is not None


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
    return len(fields) > 2 and bool(_SOURCE_HEADER.fullmatch(fields[0]) and _RELATION_HEADER.fullmatch(fields[1]))


def read_sif(file: InputFile) -> EdgeList:
    rows = [(number, line) for number, line in file.lines(12) if line.strip() and not is_plain_comment(line)]
    if not rows:
        raise file.error("it is empty, so it gives no graph.")
    # If the file has any tab, only tabs separate, and names may hold spaces.
    has_tabs = any("\t" in text.strip() for _, text in rows)
    nodes: dict[str, None] = {}
    sources: list[str] = []
    targets, lines = [], []
    for number, text in rows:
        fields = _fields(text, has_tabs)
        if not sources and _is_header(fields):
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
    return edges_from_lists(file.label, sources, targets, lines=np.array(lines, np.int64), nodes=text_array(nodes))
