"""Result tables for spreadsheets, and subgraphs for Cytoscape."""

import io
import math
import re
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT

if TYPE_CHECKING:
    import networkx as nx

#: Excel cuts a cell at 32,767 characters, and spills the rest into new rows.
MAX_CELL_CHARACTERS = 32_000
_CUT_NOTICE = " ... (cut; the Parquet file has all)"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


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


def to_graphml(graph: "nx.Graph") -> bytes:
    import networkx as nx

    def plain(attributes: dict[str, object]) -> dict[str, object]:
        return {
            key: _NOT_XML.sub("\ufffd", value) if isinstance(value, str) else value
            for key, value in attributes.items()
            if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
        }

    name_of = {node: _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], node) for node in graph}
    clean = nx.Graph(**plain(graph.graph))
    clean.add_nodes_from((name_of[node], plain(data)) for node, data in graph.nodes(data=True))
    clean.add_edges_from((name_of[u], name_of[v], plain(data)) for u, v, data in graph.edges(data=True))
    buffer = io.BytesIO()
    nx.write_graphml_xml(clean, buffer, named_key_ids=False)
    return buffer.getvalue()
