"""A graph of variants joined with the samples that carry them, from whichever files hold the two."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.checks import flag, require_memory
from dgm.core.dna import reverse_complement
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT, Graph, positions, text_array
from dgm.core.native.bits import pack
from dgm.core.notes import Notes
from dgm.core.types import GraphLike, MissingCalls, TableLike
from dgm.io.genomes.assemblies import are_assemblies, holds_assemblies
from dgm.io.genomes.dbgwas import Step1
from dgm.io.genomes.gfa_paths import GfaPaths
from dgm.io.genomes.pangenome import DETAILS, PangenomeFolder, PatternPiece, StoredPatterns, is_pangenome
from dgm.io.genomes.presence import Presence, is_presence_table, read_presence
from dgm.io.genomes.selection import select_samples
from dgm.io.genomes.vcf import is_vcf
from dgm.io.graphs.edges import EdgeList, NodeData, edges_from_lists
from dgm.io.graphs.node_tables import read_node_details
from dgm.io.graphs.read import read_edges
from dgm.io.graphs.sequence_graphs import is_gfa, read_gfa
from dgm.io.storage import exists, is_folder, is_location, redact, with_access
from dgm.io.tables.names import distinct_rows, likely_cause, no_shared_names
from dgm.io.tables.parquet_parts import are_parts
from dgm.io.tables.table import TableSource, is_text
from dgm.io.text.archives import is_tar
from dgm.io.text.file import InputFile


@dataclass(frozen=True)
class Variants:
    """The graph's nodes are sorted by name."""

    graph: Graph
    presence: Presence
    #: Each node's row in the presence table.
    rows: np.ndarray
    #: By node, with nulls where unknown: length, sequence and annotation, as far as the inputs have them.
    details: dict[str, pa.Array]
    #: A GFA file's links as (first node, second node, strands and overlap).
    links: tuple[np.ndarray, np.ndarray, list[str]] | None
    #: The trait table that came with the graph, as in a DBGWAS folder.
    phenotype: str | None
    #: A pangenome's patterns stay in its folder, and `presence` then has no bits.
    pieces: list[PatternPiece] | None = None

    def source(self, samples: Sequence[str]) -> np.ndarray | StoredPatterns:
        """The `patterns`, or for a pangenome folder where tasks find them."""
        columns = positions(text_array(samples), text_array(self.presence.samples))
        if self.pieces:
            return StoredPatterns(self.pieces, self.rows, columns)
        return select_samples(self.presence.bits, self.rows, columns)

    def patterns(self, samples: Sequence[str]) -> np.ndarray:
        """A packed row for each node, with a bit for each of these samples."""
        return source if isinstance(source := self.source(samples), np.ndarray) else source.read()


def read_variants(
    graph: GraphLike | None,
    presence: TableLike | None,
    nodes: TableLike | None,
    notes: Notes,
    *,
    missing: MissingCalls | None = None,
) -> Variants:
    """Without a graph each node stands alone, unless `presence` is a VCF."""
    if isinstance(graph, list | tuple) and len(graph) == 1 and is_location(graph[0]):
        graph = graph[0]
    step1 = None
    # A folder of assemblies may have a Parquet file beside them.
    is_table = are_parts(graph) and not are_assemblies(graph)
    if notes.choices and not is_table and (graph is None or (is_location(graph) and is_folder(graph))):
        raise InputError(f"{flag(next(iter(notes.choices)))} says how to read a graph file, and none is given.")
    graph_presence: Presence | None
    if graph is None:
        edges, graph_presence = _without_graph(presence, notes, missing, "presence")
        presence = None
    elif is_table:
        edges = read_edges(graph, notes, weighted=False)
        graph_presence = None
    elif is_location(graph) and not is_folder(graph) and (exists(graph) or not are_assemblies(graph)):
        edges, graph_presence = _from_file(InputFile(graph, "graph", notes), presence is None, notes, missing)
    elif are_assemblies(graph):
        raise _assemblies_refused(graph if is_location(graph) else "The inputs")
    elif is_location(graph) and is_pangenome(graph):
        stored = _from_pangenome(PangenomeFolder.open(graph, notes), redact(graph))
        sizes = (stored.graph.n_nodes, "node"), (stored.graph.n_edges, "edge"), (len(stored.presence.samples), "sample")
        notes.describe(
            "graph",
            "pangenome folder",
            ", ".join(counted(*size) for size in sizes),
            examples(stored.presence.nodes[:1].to_pylist()),
        )
        if presence is None and nodes is None:
            return stored
        edges = _taken_apart(stored)
        graph_presence = None
        if presence is None:
            graph_presence = replace(
                stored.presence, nodes=stored.graph.names, bits=stored.patterns(stored.presence.samples)
            )
    elif is_location(graph):
        step1 = Step1.find(graph, notes)
        edges = step1.edges()
        graph_presence = step1.presence() if presence is None else None
    else:
        edges = read_edges(graph, notes, weighted=False)
        graph_presence = None
    details = [(edges.nodes, edges.node_data)] if edges.nodes is not None else []
    if nodes is not None:
        details.append(_node_details(nodes, edges, notes))
    table = (
        read_presence(presence, notes, missing=missing) if presence is not None else graph_presence or _members(edges)
    )
    table = _joined_by_sequence(table, edges, details, notes)
    if table.annotations:
        details.append((text_array(table.annotations), {"annotation": list(table.annotations.values())}))
    rows = pc.sort_indices(table.nodes).to_numpy()
    names = table.nodes.take(rows)
    joined = _graph_on(names, edges, table.label, notes)
    links = None if edges.strands is None else (*edges.ends(names, table.label), edges.strands)
    return Variants(joined, table, rows, _aligned(details, names), links, step1.phenotype_file() if step1 else None)


def _assemblies_refused(label: object) -> InputError:
    return InputError(
        f"{redact(label)}: these are assemblies, not a graph. Give them to dgm gwas, which finds the genes behind a "
        "trait, or to dgm pangenome, whose folder is a graph for this command."
    )


def _from_file(
    file: InputFile, needs_presence: bool, notes: Notes, missing: MissingCalls | None
) -> tuple[EdgeList, Presence | None]:
    if is_vcf(file):
        return _without_graph(file, notes, missing, "graph")
    # With a presence table, plain FASTA is the sequences of nodes that have no edges.
    if (needs_presence or is_tar(file)) and holds_assemblies(file):
        raise _assemblies_refused(file.label)
    if needs_presence and is_text(file) and is_gfa(file):
        paths = GfaPaths(file)
        edges = read_gfa(file, paths.add).described("graph", notes)
        return edges, paths.presence(edges.nodes)
    if needs_presence and not notes.choices and is_presence_table(file):
        return _without_graph(file, notes, missing, "graph")
    return read_edges(file, notes, weighted=False), None


def _without_graph(
    source: TableSource | None, notes: Notes, missing: MissingCalls | None, role: str
) -> tuple[EdgeList, Presence]:
    if source is None:
        raise InputError("There is no input. Give a graph, or --presence FILE alone to test each node by itself.")
    table = read_presence(source, notes, role, missing=missing)
    pairs = table.neighbours or []
    edges = edges_from_lists(table.label, [pair[0] for pair in pairs], [pair[1] for pair in pairs], nodes=table.nodes)
    # unitig-caller and pyseer name each row by its sequence.
    if pc.all(pc.match_substring_regex(table.nodes, "^[ACGTNacgtn]{9,}$")).as_py():
        edges.node_data["sequence"] = table.nodes.to_pylist()
    return edges, table


def _from_pangenome(folder: PangenomeFolder, label: str) -> Variants:
    manifest = folder.manifest
    ends = ["source_row", "target_row"]
    n_nodes = sum(piece.rows for piece in manifest.nodes)
    require_memory(n_nodes * 200, f"{label}: reading its graph", "Use a larger machine.")
    readers = (
        (folder.read_nodes, manifest.nodes),
        (partial(folder.read, columns=ends), manifest.edges),
        (partial(folder.read, columns=[*ends, "strands", "overlap"]), manifest.links),
    )
    with ThreadPoolExecutor(4, "dgm-read") as pool:
        read = [pool.map(with_access(reader), pieces) for reader, pieces in readers]
        nodes, edges, stored = (
            pa.concat_tables(list(tables) or [pa.table({})], promote_options="default") for tables in read
        )
    table = Presence(label, nodes["node"].combine_chunks(), manifest.samples, np.zeros((0, 0), np.uint64))
    rows = pc.sort_indices(table.nodes).to_numpy()
    numbers = np.empty(n_nodes, np.int64)
    numbers[rows] = np.arange(n_nodes)
    details = {name: nodes[name].combine_chunks().take(rows) for name in DETAILS if name in nodes.column_names}
    graph = Graph.from_pairs(table.nodes.take(rows), *(numbers[edges[end].to_numpy()] for end in ends))
    links = None
    if manifest.links:
        joined = pc.binary_join_element_wise(stored["strands"], stored["overlap"], pa.scalar("", TEXT))
        kinds = pc.dictionary_encode(joined.combine_chunks())
        strands = np.array(kinds.dictionary.to_pylist(), object)[kinds.indices.to_numpy()].tolist()
        links = numbers[stored[ends[0]].to_numpy()], numbers[stored[ends[1]].to_numpy()], strands
    return Variants(graph, table, rows, details, links, None, folder.pattern_pieces())


def _taken_apart(stored: Variants) -> EdgeList:
    """A pangenome's graph, to be joined with another table."""
    names = stored.graph.names
    first, second = (stored.links or stored.graph.edges())[:2]
    data = {key: column.to_pylist() for key, column in stored.details.items()}
    edges = EdgeList(stored.presence.label, names.take(first), names.take(second), nodes=names, node_data=data)
    edges.strands = stored.links[2] if stored.links else None
    return edges


def _node_details(source: TableLike, edges: EdgeList, notes: Notes) -> tuple[pa.Array, NodeData]:
    label, names, columns = read_node_details(source, notes)
    if (
        len(edges.sources)
        and not (positions(edges.sources[:100_000], names) >= 0).any()
        and not (positions(edges.targets, names) >= 0).any()
    ):
        raise no_shared_names(
            "node", (edges.label, edges.names()[:50_000].to_pylist()), (label, names[:50_000].to_pylist())
        )
    return names, columns


def _members(edges: EdgeList) -> Presence:
    if edges.samples is None:
        raise InputError(
            f"{edges.label} does not say which samples carry each node: give --presence FILE. If it is that table "
            "itself, give it as --presence, with no graph."
        )
    if len(set(edges.samples)) < len(edges.samples):
        raise InputError(f"{edges.label}: isolateNames lists a duplicate sample. Give each genome its own name.")
    flags = np.zeros((len(edges.node_data["members"]), len(edges.samples)), bool)
    for row, members in enumerate(edges.node_data["members"]):
        flags[row, members] = True
    return Presence(edges.label, edges.nodes, edges.samples, pack(flags))


def _joined_by_sequence(
    table: Presence, edges: EdgeList, details: list[tuple[pa.Array, NodeData]], notes: Notes
) -> Presence:
    """Rename rows that are headed by a unitig's sequence, on either strand, after the graph's node."""
    is_dna = all(re.fullmatch("[ACGTNacgtn]{3,}", name) for name in table.nodes[:100].to_pylist())
    if not is_dna:
        return table
    known = edges.names()
    if not (positions(known, table.nodes) < 0).any():
        return table
    pairs = [pair for names, data in details for pair in zip(names.to_pylist(), data.get("sequence", []), strict=False)]
    if not pairs and all(re.fullmatch("[ACGTNacgtn]+", name) for name in known[:100].to_pylist()):
        pairs = [(name, name) for name in known.to_pylist()]
    if not pairs:
        raise InputError(
            f"{table.label} names its rows by sequence, and {edges.label} has no sequences to join them by. "
            "Give a GFA or bcalm graph, or --nodes with a FASTA file or a sequence column."
        )
    node_of: dict[str, str] = {}
    for name, sequence in pairs:
        if sequence and node_of.setdefault(_either_strand(sequence), name) != name:
            raise InputError(
                f"The nodes {quote(node_of[_either_strand(sequence)])} and {quote(name)} have the same sequence, so "
                f"{table.label} cannot be joined to them by sequence. Head its rows with node names."
            )
    sequences = table.nodes.to_pylist()
    renamed = [node_of.get(_either_strand(sequence)) for sequence in sequences]
    strangers = [sequence for sequence, name in zip(sequences, renamed, strict=True) if name is None]
    if len(strangers) == len(sequences):
        raise InputError(
            f"No sequence of {table.label} ({examples(sequences, 2)}) is a node of {edges.label}, on either strand. "
            "Call presence on the graph's own unitigs."
        )
    if strangers:
        notes.warn(
            f"{table.label}: {counted(len(strangers), 'sequence')} not in the graph will be tested alone: "
            f"{examples(strangers, 2)}."
        )
    names = text_array(name or sequence for sequence, name in zip(sequences, renamed, strict=True))
    kept = distinct_rows(names, table.bits, "node", table.label, lambda row: f"{table.label}, row {row + 1}", notes)
    details.append((text_array(strangers), {"sequence": strangers}))
    return Presence(table.label, names.take(kept), table.samples, table.bits[kept])


def _either_strand(sequence: str) -> str:
    return min(sequence.upper(), reverse_complement(sequence.upper()))


def _graph_on(names: pa.Array, edges: EdgeList, owner: str, notes: Notes) -> Graph:
    graph = edges.to_graph(notes, names, owner)
    if edges.nodes is not None:
        lacking = edges.nodes.filter(positions(edges.nodes, names) < 0).to_pylist()
        notes.drop(
            "nodes_without_presence",
            len(lacking),
            f"Dropped {counted(len(lacking), 'isolated node')} of {edges.label} not found in {owner}: "
            f"{examples(lacking)}."
            f"{likely_cause(lacking, names[:50_000].to_pylist() if lacking else [])}",
        )
    if not graph.n_edges:
        notes.warn(f"{edges.label} has no edges, so each node is tested alone.")
    return graph


def _aligned(details: list[tuple[pa.Array, NodeData]], names: pa.Array) -> dict[str, pa.Array]:
    """One column for each kind of detail. Later sources win."""
    columns: dict[str, pa.Array] = {}
    for owners, data in details:
        rows = pc.index_in(names, value_set=owners)
        for key in DETAILS:
            if any(data.get(key, [])):
                try:
                    column = pa.array(data[key]).cast(pa.int64() if key == "length" else TEXT).take(rows)
                except (pa.ArrowException, OverflowError):
                    raise InputError(f"The nodes' {key} attribute has values that cannot be a {key}.") from None
                columns[key] = pc.coalesce(column, columns[key]) if key in columns else column
    if "sequence" in columns:
        counted_bases = pc.binary_length(columns["sequence"])
        columns["length"] = pc.coalesce(columns["length"], counted_bases) if "length" in columns else counted_bases
    return columns
