"""GML graphs, and the presence that Panaroo stores in its final_graph.gml.

networkx's parser is too slow for the hundreds of megabytes that Panaroo writes, and refuses accents.
"""

import html
import re
from collections import Counter
from typing import Any

from dgm.core.errors import quote
from dgm.core.graph import text_array
from dgm.io.graphs.attributes import add_weights
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.text.file import InputFile
from dgm.io.text.xml import MAX_NESTING

#: Each key's values. A value is text, or another record.
_Entries = dict[str, list[Any]]

_ENTRY = re.compile(r'(?:\s|#[^\n]*+)*+(?:([A-Za-z_]\w*+)\s*+(?:(\[)|"([^"]*+)"|([^\s\[\]"]++))|(\])|(\Z))')
# Panaroo repeats these for every genome of every gene; genomeIDs says the same in one line.
_UNUSED = {"seqIDs", "lengths", "protein", "geneIDs"}


def is_gml(file: InputFile) -> bool:
    return re.match(r"(\s*(#|Creator\b|Version\b).*\n)*\s*graph\s*\[", file.preview[:4000]) is not None


def read_gml(file: InputFile, *, weighted: bool) -> EdgeList:
    """The graph. For Panaroo's, node_data["members"] lists each gene's genomes, and `samples` lists all."""
    graph = _parse(file)
    nodes, links = ([item for item in graph.get(kind, []) if isinstance(item, dict)] for kind in ("node", "edge"))
    names = [_text(node, "name") or _text(node, "label") or _text(node, "id") for node in nodes]
    name_of = dict(zip((_text(node, "id") for node in nodes), names, strict=True))
    if not nodes or "" in name_of or len(name_of) < len(nodes):
        raise file.error("it has no nodes, or a node's id is missing or is used twice.")
    if (commonest := Counter(names).most_common(1)[0])[1] > 1:
        raise file.error(f"{commonest[1]} nodes are called {quote(commonest[0])}. Give each a name of its own.")
    try:
        sources, targets = ([name_of[_text(link, end)] for link in links] for end in ("source", "target"))
    except KeyError as error:
        raise file.error(f"an edge ends at the unknown node {quote(error.args[0])}.") from None
    edges = edges_from_lists(file.label, sources, targets, nodes=text_array(names))
    if weighted:
        # Panaroo's other numbers are positions of genomes.
        keys = dict.fromkeys(
            key for link in links for key in link if key not in ("source", "target", "members", "genomeIDs")
        )
        add_weights(edges, {key: [_text(link, key) or None for link in links] for key in keys}, file.notes)
    if "isolateNames" in graph:
        edges.samples = [
            name for name in graph["isolateNames"] if isinstance(name, str) and name != "_networkx_list_start"
        ]
        edges.node_data = {
            "members": [
                _genomes(file, node, name, len(edges.samples)) for node, name in zip(nodes, names, strict=True)
            ],
            "sequence": [_text(node, "dna").partition(";")[0] or None for node in nodes],
            "annotation": [_text(node, "description").strip(";") or _text(node, "annotation") for node in nodes],
        }
    return edges


def _genomes(file: InputFile, node: _Entries, name: str, n_samples: int) -> list[int]:
    listed = _text(node, "genomeIDs").split(";") if "genomeIDs" in node else node.get("members", [])
    listed = [item for item in listed if item not in ("", "_networkx_list_start")]
    if not listed or not all(re.fullmatch("[0-9]{1,9}", str(item)) and int(item) < n_samples for item in listed):
        raise file.error(f"the genomes of {quote(name)} are missing, or are not positions in isolateNames.")
    return [int(item) for item in listed]


def _text(record: _Entries, key: str) -> str:
    values = record.get(key)
    return values[0] if values and isinstance(values[0], str) else ""


def _parse(file: InputFile) -> _Entries:
    text = file.read_text(5)
    at = 0
    stack: list[_Entries] = [{}]
    while (entry := _ENTRY.match(text, at)) and entry[6] is None and (entry[1] or len(stack) > 1):
        key, opening, quoted, bare = entry.group(1, 2, 3, 4)
        at = entry.end()
        if key is None:
            stack.pop()
        elif opening:
            stack.append({})
            stack[-2].setdefault(key, []).append(stack[-1])
            if len(stack) > MAX_NESTING:
                raise file.error(f"its nesting is deeper than the limit of {MAX_NESTING} lists.")
        elif key not in _UNUSED:
            stack[-1].setdefault(key, []).append(bare or html.unescape(quoted))
    graphs = stack[0].get("graph", [])
    if entry is None or entry[6] is None or len(stack) > 1 or len(graphs) != 1 or not isinstance(graphs[0], dict):
        raise file.error("it is cut short, or is not one GML graph.", text.count("\n", 0, at) + 1)
    return graphs[0]
