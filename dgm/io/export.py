"""Result tables for spreadsheets, and subgraphs for Cytoscape."""

import math
import re
from operator import itemgetter

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT
from dgm.core.network import Attributes, Network

#: Excel cuts a cell at 32,767 characters, and spills the rest into new rows.
MAX_CELL_CHARACTERS = 32_000
_CUT_NOTICE = " ... (cut; the Parquet file has all)"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_IN_ATTRIBUTE = _IN_TEXT | str.maketrans({'"': "&quot;", "\n": "&#10;", "\t": "&#09;"})
_GRAPHML_HEAD = (
    "<?xml version='1.0' encoding='utf-8'?>\n"
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
    'xsi:schemaLocation="http://graphml.graphdrawing.org/xmlns '
    'http://graphml.graphdrawing.org/xmlns/1.0/graphml.xsd">\n'
)


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, TEXT)


def to_tsv(table: pa.Table) -> bytes:
    """Tab-separated text in which no cell can act as a formula. Lists are joined with semicolons."""
    header = _safe_text(pa.array(table.column_names, TEXT)).to_pylist()
    columns = [_cells(column.combine_chunks()) for column in table.columns]
    rows = pc.binary_join_element_wise(*columns, _text("\t")).to_pylist()
    return "\n".join(["\t".join(header), *rows, ""]).encode()


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        column = pc.binary_join(_without_semicolons(column.cast(pa.large_list(TEXT))), _text(";"))
        too_long = pc.greater(pc.binary_length(column), MAX_CELL_CHARACTERS)
        if pc.any(too_long).as_py():
            cut = pc.utf8_slice_codeunits(column, 0, MAX_CELL_CHARACTERS)
            cut = pc.replace_substring_regex(cut, ";[^;]*$", _CUT_NOTICE)
            column = pc.if_else(too_long, cut, column)
    elif not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return pc.replace_substring(column.cast(TEXT).fill_null(""), "-inf", "'-inf")
    return _safe_text(column.cast(TEXT).fill_null(""))


def _without_semicolons(lists: pa.Array) -> pa.Array:
    """A semicolon within an item becomes %3B, as in GFF3. A percent sign is escaped only where it looks like that."""
    if not pc.any(pc.match_substring_regex(lists.values, ";|%(25|3B)")).as_py():
        return lists
    items = pc.replace_substring(pc.replace_substring_regex(lists.values, "%(25|3B)", r"%25\1"), ";", "%3B")
    return pa.LargeListArray.from_arrays(pa.array(lists.offsets.to_numpy()), items, mask=lists.is_null())


def _safe_text(cells: pa.Array) -> pa.Array:
    is_formula = pc.match_substring_regex(cells, r"^\s*[=+\-@]|^[\t\r]")
    if pc.any(is_formula).as_py():
        cells = pc.if_else(is_formula, pc.binary_join_element_wise(_text("'"), cells, _text("")), cells)
    # A spreadsheet that splits on semicolons or commas too must not find a formula after one.
    if pc.any(pc.match_substring_regex(cells, '[=+@"\t\n\r]|[;,]-')).as_py():
        cells = pc.replace_substring_regex(cells, r"([;,])([=+\-@])", r"\1'\2")
        quoted = pc.binary_join_element_wise(_text('"'), pc.replace_substring(cells, '"', '""'), _text('"'), _text(""))
        cells = pc.if_else(pc.match_substring_regex(cells, '["\t\n\r]'), quoted, cells)
    return cells


def to_graphml(network: Network) -> bytes:
    """Attributes that GraphML has no type for are left out. networkx's writer takes ten times as long."""
    keys: dict[tuple[str, str, str], int] = {}

    def element(tag: str, identity: str, attributes: Attributes) -> str:
        data = ""
        for name, value in attributes.items():
            if kind := _graphml_type(value):
                text = _NOT_XML.sub("\ufffd", value).translate(_IN_TEXT) if isinstance(value, str) else value
                data += f'      <data key="d{keys.setdefault((tag, name, kind), len(keys))}">{text}</data>\n'
        return f"    <{tag} {identity}>\n{data}    </{tag}>\n" if data else f"    <{tag} {identity} />\n"

    ids = list(map(_quoted, network.nodes))
    place = {node: number for number, node in enumerate(network.nodes)}
    links = [(min(place[u], place[v]), max(place[u], place[v]), data) for (u, v), data in network.edges.items()]
    links.sort(key=itemgetter(0))
    nodes = [element("node", f"id={ids[place[node]]}", data) for node, data in network.nodes.items()]
    edges = [element("edge", f"source={ids[u]} target={ids[v]}", data) for u, v, data in links]
    declared = [
        f'  <key id="d{number}" for="{tag}" attr.name={_quoted(name)} attr.type="{kind}" />\n'
        for (tag, name, kind), number in reversed(keys.items())
    ]
    graph = ['  <graph edgedefault="undirected">\n', *nodes, *edges, "  </graph>\n"]
    return "".join([_GRAPHML_HEAD, *declared, *graph, "</graphml>\n"]).encode(errors="replace")


def _graphml_type(value: object) -> str | None:
    if isinstance(value, float):
        return "double" if math.isfinite(value) else None
    if isinstance(value, int):
        return "boolean" if isinstance(value, bool) else "long"
    return "string" if isinstance(value, str) else None


def _quoted(name: str) -> str:
    """Characters that XML forbids are spelled out, so that distinct names stay distinct."""
    return f'"{_NOT_XML.sub(lambda found: ascii(found[0])[1:-1], name).translate(_IN_ATTRIBUTE)}"'
