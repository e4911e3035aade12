"""networkx's edge list: two names, and then the edge's attributes as a Python dict."""

import ast
import re
from functools import lru_cache

import numpy as np

from dgm.core.errors import quote
from dgm.io.graphs.attributes import add_weights, by_attribute
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.tables.layout import is_plain_comment
from dgm.io.text.file import InputFile

_LINE = re.compile(r"(.+?)([ \t,;|])(\{(?:['\"].*)?\})")
#: From version 2, numpy writes its numbers as np.float64(0.5).
_NUMPY_SCALAR = re.compile(r"\bnp\.(?:\w+\(([^()]*)\)|(True|False)_)")


def is_edge_dicts(file: InputFile) -> bool:
    first = next((line for line in file.preview.split("\n") if line.strip() and not is_plain_comment(line)), "")
    found = _LINE.fullmatch(first.strip())
    return found is not None and len(found[1].split(found[2])) >= 2


def read_edge_dicts(file: InputFile, *, weighted: bool) -> EdgeList:
    sources = []
    targets = []
    records = []
    lines = []
    parsed = lru_cache(4096)(_attributes)
    for number, line in file.lines(20):
        if not line.strip() or is_plain_comment(line):
            continue
        found = _LINE.fullmatch(line.strip())
        ends = [name.strip() for name in found[1].split(found[2])] if found else []
        if found is None or len(ends) != 2 or not all(ends):
            raise file.error(
                "a line of networkx's edge list is two names and a dict. If names hold spaces, write it with "
                "delimiter='\\t'.",
                number,
            )
        if weighted:
            if (record := parsed(found[3])) is None:
                raise file.error(f"the attributes {quote(found[3])} are not a dict of plain values.", number)
            records.append(record)
        sources.append(ends[0])
        targets.append(ends[1])
        lines.append(number)
    edges = edges_from_lists(file.label, sources, targets, lines=np.array(lines, np.int64))
    if weighted:
        add_weights(edges, by_attribute(records), file.notes, default=1)
    return edges


def _attributes(text: str) -> dict[str, object] | None:
    try:
        record = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1\2", text))
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
