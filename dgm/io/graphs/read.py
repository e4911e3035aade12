"""Any plain graph that a user may give: a file, networkx, pandas, Arrow or scipy."""

import gc
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError, quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.core.types import DataFrame, GraphLike, NetworkX, sparray
from dgm.io.graphs.attributes import add_weights, by_attribute
from dgm.io.graphs.choices import chosen_weight
from dgm.io.graphs.downloads import read_download
from dgm.io.graphs.edge_dicts import is_edge_dicts, read_edge_dicts
from dgm.io.graphs.edge_frames import graph_columns
from dgm.io.graphs.edge_tables import read_edge_text, table_edges
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.graphs.gexf import gexf_edges
from dgm.io.graphs.gml import is_gml, read_gml
from dgm.io.graphs.gpml import gpml_edges
from dgm.io.graphs.graphml import graphml_edges
from dgm.io.graphs.kgml import kgml_edges
from dgm.io.graphs.sequence_graphs import is_fasta, is_gfa, read_fasta, read_gfa
from dgm.io.graphs.sif import could_be_sif, is_sif, read_sif
from dgm.io.tables import frames
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.parquet_parts import are_parquet_names, are_parts_of_one
from dgm.io.tables.table import is_text, open_source, table_from_frame
from dgm.io.text.file import InputFile
from dgm.io.text.xml import is_xml, read_xml


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Parsers make many lasting objects and no cycles, so collecting among them only makes large files slower."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def read_edges(
    source: GraphLike | InputFile, notes: Notes, *, role: str = "graph", weighted: bool = True, threshold: float = 0
) -> EdgeList:
    """Read a graph's edges. Entries of a square matrix that are below `threshold` in size are left out."""
    source = open_source(source, role, notes)
    merging = notes.choices.get("duplicates") if weighted else None
    # Entries below the threshold count towards a merged weight.
    threshold = 0 if merging else threshold
    if is_text(source):
        edges = _from_text(source, notes, weighted, threshold)
    elif (edges_in_memory := _from_object(source, f"the {role}", notes, weighted, threshold)) is not None:
        edges = edges_in_memory
        notes.record_data(role, edges.sources, edges.targets, edges.weights, edges.nodes, edges.node_data)
    else:
        # Only a square matrix can need an index of numbers.
        frame = read_frame(source, role, notes, offer_index=_may_be_square(source))
        table = table_from_frame(graph_columns(frame, notes.choices))
        edges = table_edges(table, notes, weighted=weighted, threshold=threshold)
    if "columns" in notes.choices and "source" not in edges.columns:
        raise InputError(f"{edges.label}: --columns is for a table of edges, and this is {edges.format}.")
    if weighted and (chosen := chosen_weight(notes.choices)) and "weight" not in edges.columns:
        raise InputError(f"{edges.label}: it has no attribute {quote(chosen)} for the weight, being {edges.format}.")
    edges.described(role, notes)
    return edges.merged(merging, notes) if merging else edges


def _from_text(file: InputFile, notes: Notes, weighted: bool, threshold: float) -> EdgeList:
    choices = notes.choices
    kind = choices.get("format")
    file.refuse_foreign()
    if kind in ("graphml", "gexf") or (kind is None and is_xml(file)):
        root = read_xml(file)
        if pathway := {"Pathway": (gpml_edges, "GPML"), "pathway": (kgml_edges, "KGML")}.get(root.tag):
            return replace(pathway[0](root, file), format=pathway[1])
        if root.tag == "gexf":
            return replace(gexf_edges(root, file, weighted=weighted), format="GEXF")
        return replace(graphml_edges(root, file, weighted=weighted), format="GraphML")
    if kind in (None, "mitab") and (download := read_download(file, weighted=weighted)) is not None:
        return download
    # Columns and a header are those of a table, whatever the file's ending.
    if kind == "sif" or (kind is None and "columns" not in choices and not choices.get("header") and is_sif(file)):
        return read_sif(file)
    if kind == "gml" or (kind is None and is_gml(file)):
        return replace(read_gml(file, weighted=weighted), format="GML")
    if kind == "gfa" or (kind is None and is_gfa(file)):
        return read_gfa(file)
    if kind is None and is_fasta(file):
        return read_fasta(file)
    if kind == "networkx" or (kind is None and is_edge_dicts(file)):
        return replace(read_edge_dicts(file, weighted=weighted), format="networkx's edge list")
    try:
        return read_edge_text(file, notes, weighted=weighted, threshold=threshold)
    except InputError as error:
        if kind is None and "ragged row" in str(error) and could_be_sif(file):
            raise InputError(f"{error} If it is SIF, give --format sif.") from None
        raise


def _from_object(
    source: GraphLike | InputFile, label: str, notes: Notes, weighted: bool, threshold: float
) -> EdgeList | None:
    """None for a table."""
    if frames.is_instance(source, "networkx", "Graph"):
        return replace(_from_networkx(source, label, notes, weighted), format="networkx graph")
    if isinstance(source, np.ndarray) or hasattr(source, "tocoo"):
        return replace(_from_matrix(source, label, weighted, threshold), format="square matrix")
    return (
        replace(_from_tuples(source, label, weighted), format="list of edges")
        if isinstance(source, list | tuple)
        else None
    )


def as_graph_list(given: GraphLike | Sequence[GraphLike]) -> list[GraphLike]:
    """A list of graphs as it is, and one graph in a list. A list of edges is one graph, and so are a table's parts."""
    if not isinstance(given, list | tuple) or not given or are_parts_of_one(given):
        return [cast(GraphLike, given)]
    is_edge = isinstance(given[0], list | tuple) and len(given[0]) > 0 and np.isscalar(given[0][0])
    return cast(list[GraphLike], [given] if is_edge and not are_parquet_names(given[0]) else list(given))


def _may_be_square(source: DataFrame) -> bool:
    if isinstance(source, pa.Table | pa.RecordBatch):
        return bool(source.num_rows == source.num_columns > 3)
    return not frames.is_instance(source, "pandas", "DataFrame") or source.index.equals(source.columns)


def _from_networkx(graph: NetworkX, label: str, notes: Notes, weighted: bool) -> EdgeList:
    names = [str(node) for node in graph]
    if len(set(names)) < len(names):
        clash = Counter(names).most_common(1)[0][0]
        raise InputError(f"{label}: two nodes are both written {quote(clash)}. Names are text, so rename one.")
    links = list(graph.edges(data=True))
    edges = edges_from_lists(label, [str(link[0]) for link in links], [str(link[1]) for link in links])
    if weighted:
        add_weights(edges, by_attribute([link[2] for link in links]), notes, default=1)
    edges.nodes = text_array(names)
    for key in ("label", "name", "length", "sequence"):
        values = [value for _, value in graph.nodes(data=key)]
        if any(value is not None for value in values):
            edges.node_data[key] = values
    edges.title = str(graph.name or "")
    return edges


def _from_tuples(rows: Sequence[Sequence[object]], label: str, weighted: bool) -> EdgeList:
    if not all(isinstance(row, list | tuple) and len(row) in (2, 3) for row in rows):
        raise InputError(f"{label}: a list of edges must hold (source, target) or (source, target, weight).")
    edges = edges_from_lists(label, [str(row[0]) for row in rows], [str(row[1]) for row in rows])
    weights = [row[2] if len(row) > 2 else None for row in rows]
    if weighted and any(weight is not None for weight in weights):
        try:
            # networkx's own algorithms take a missing weight for 1.
            edges.weights = np.array([1 if weight is None else weight for weight in weights], float)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{label}: a weight is not a number ({error}).") from None
    return edges


def _from_matrix(matrix: sparray, label: str, weighted: bool, threshold: float) -> EdgeList:
    """Nodes are named by their row numbers, from "0"."""
    import scipy.sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(f"{label}: a matrix must be square and numeric, and this is {matrix.shape}, {matrix.dtype}.")
    entries = scipy.sparse.coo_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    kept = (entries.data != 0) & ~(np.abs(entries.data) < threshold)
    names = text_array(range(matrix.shape[0]))
    weights = entries.data[kept] if weighted else None
    return EdgeList(
        label, names.take(entries.row[kept]), names.take(entries.col[kept]), weights, nodes=names, from_matrix=True
    )
