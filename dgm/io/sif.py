"""Cytoscape's simple interaction format: a node, a relation, and one or more nodes; or a node alone."""

import re

import numpy as np

from dgm.core.graph import text_array
from dgm.io.edges import EdgeList, edges_from_lists
from dgm.io.layout import is_plain_comment
from dgm.io.text import InputFile


def is_sif(file: InputFile) -> bool:
    """Only its ending tells SIF from an edge list with a third column."""
    return re.search(r"\.sif(\.(gz|bz2|xz))?$", file.label, re.IGNORECASE) is not None


def read_sif(file: InputFile) -> EdgeList:
    rows = [(number, text) for number, line in file.lines(12) if (text := line.strip()) and not is_plain_comment(text)]
    # If the file has any tab, only tabs separate, and names may hold spaces.
    separator = "\t" if any("\t" in text for _, text in rows) else None
    nodes: dict[str, None] = {}
    sources, targets, lines = [], [], []
    for number, text in rows:
        fields = [field.strip() for field in text.split(separator) if field.strip()]
        if len(fields) == 2:
            raise file.error(
                "a SIF line is a node alone, or a node, a relation and its partners. This has two fields.", number
            )
        nodes.update(dict.fromkeys(fields[:1] + fields[2:]))
        for partner in fields[2:]:
            sources.append(fields[0])
            targets.append(partner)
            lines.append(number)
    if len(rows) > 1 and not sources and all(re.search("[,;]", text) for _, text in rows):
        raise file.error("its fields are separated by commas or semicolons, and SIF has tabs or spaces.", rows[0][0])
    return edges_from_lists(file.label, sources, targets, lines=np.array(lines, np.int64), nodes=text_array(nodes))
