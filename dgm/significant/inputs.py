"""Joins a graph, its presence table and a trait table into one study, in an order that no file decides."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.bits import pack
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import TEXT, Graph, positions, text_array
from dgm.core.notes import Notes
from dgm.core.tasks import one_blas_thread
from dgm.io.genomes.dbgwas import Step1
from dgm.io.genomes.presence import Presence, read_presence, select_samples
from dgm.io.graphs.edges import EdgeList
from dgm.io.graphs.node_tables import read_node_details
from dgm.io.graphs.read import read_edges
from dgm.io.graphs.sequence_graphs import reverse_complement
from dgm.io.storage import exists, is_folder, is_location
from dgm.io.tables.names import distinct_rows, likely_cause, no_shared_names, report_unmatched
from dgm.io.tables.traits import SampleTable, read_sample_table
from dgm.significant.algorithms.populations import find_populations

_STRATA_HEADERS = ("strata", "stratum", "population", "lineage", "cluster")


@dataclass
class Study:
    """Nodes are sorted by name, and samples by stratum and name."""

    graph: Graph
    patterns: np.ndarray
    samples: list[str]
    is_case: np.ndarray
    strata: np.ndarray
    stratum_names: list[str]
    trait: str
    case_value: str
    #: By node, with nulls where unknown: length, sequence and annotation, as far as the inputs have them.
    details: dict[str, pa.Array] = field(default_factory=dict)
    #: A GFA file's links as (first node, second node, strands and overlap).
    links: tuple[np.ndarray, np.ndarray, list[str]] | None = None


def read_study(
    graph: Any,
    presence: Any,
    phenotype: Any,
    notes: Notes,
    *,
    nodes: Any,
    trait: str | None,
    case: Any,
    strata: Any,
    populations: int | None,
    seed: int,
) -> Study:
    step1 = Step1.find(graph, notes) if is_location(graph) and is_folder(graph) else None
    if phenotype is None and step1 is None:
        raise InputError("The trait is missing: give --phenotype FILE, with a row for each sample.")
    edges = step1.edges() if step1 else read_edges(graph, notes, weighted=False)
    details = [(edges.nodes, edges.node_data)] if edges.nodes is not None else []
    if nodes is not None:
        details.append(_node_details(nodes, edges, notes))
    table = _presence_of(edges, step1, presence, notes)
    table = _joined_by_sequence(table, edges, details, notes)
    if table.annotations:
        details.append((text_array(table.annotations), {"annotation": list(table.annotations.values())}))

    phenotype = step1.phenotype_file() if phenotype is None and step1 else phenotype
    traits = read_sample_table(phenotype, "phenotype", notes, table.samples, table.label, table.nodes)
    stratum_of, strata_column = _read_strata(strata, traits, table, notes)
    column = traits.trait_column(trait, besides=strata_column)
    is_case, case_value = traits.binary(column, case)
    samples = traits.shared(table.samples, table.label, is_case)
    if stratum_of is not None:
        lacking = [name for name in samples if name not in stratum_of]
        others = list(stratum_of.keys() - set(table.samples))
        report_unmatched(
            notes, "samples_without_stratum", "sample", (traits.table.label, lacking), ("the strata", others)
        )
        samples = [name for name in samples if name in stratum_of]
    n_cases = sum(is_case[name] for name in samples)
    if n_cases in (0, len(samples)):
        raise traits.table.error(
            f"the trait {quote(traits.column_name(column))} has a single class among the "
            f"{counted(len(samples), 'sample')} "
            f"shared with {table.label}: {counted(n_cases, 'case')}. It needs both cases and controls."
        )

    rows = pc.sort_indices(table.nodes).to_numpy()
    names = table.nodes.take(rows)
    joined = _graph_on(names, edges, table.label, notes)
    columns = positions(text_array(samples), text_array(table.samples))
    labels = [stratum_of[name] if stratum_of else "" for name in samples]
    if populations:
        with one_blas_thread():
            found = find_populations(select_samples(table.bits, rows, columns), len(samples), populations, seed)
        labels = [str(number + 1).zfill(len(str(populations))) for number in found]
    stratum_names, codes = np.unique(labels, return_inverse=True)
    order = np.argsort(codes, kind="stable")
    samples = [samples[index] for index in order]
    return Study(
        joined,
        select_samples(table.bits, rows, columns[order]),
        samples,
        np.array([is_case[name] for name in samples]),
        codes[order].astype(np.int64),
        stratum_names.tolist(),
        traits.column_name(column),
        case_value,
        _aligned(details, names),
        None if edges.strands is None else (*edges.ends(names, table.label), edges.strands),
    )


def _node_details(source: Any, edges: EdgeList, notes: Notes) -> tuple[pa.Array, dict[str, list[Any]]]:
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


def _presence_of(edges: EdgeList, step1: Step1 | None, source: Any, notes: Notes) -> Presence:
    if source is not None:
        return read_presence(source, notes)
    if step1:
        return step1.presence()
    if edges.samples is None:
        raise InputError(f"{edges.label} does not say which samples carry each node: give --presence FILE.")
    if len(set(edges.samples)) < len(edges.samples):
        raise InputError(f"{edges.label}: isolateNames lists a duplicate sample. Give each genome its own name.")
    flags = np.zeros((len(edges.node_data["members"]), len(edges.samples)), bool)
    for row, members in enumerate(edges.node_data["members"]):
        flags[row, members] = True
    return Presence(edges.label, edges.nodes, edges.samples, pack(flags))


def _joined_by_sequence(
    table: Presence, edges: EdgeList, details: list[tuple[pa.Array, dict[str, list[Any]]]], notes: Notes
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
            f"{likely_cause(lacking, names[: 50_000 * bool(lacking)].to_pylist())}",
        )
    if not graph.n_edges:
        notes.warn(f"{edges.label} has no edges, so each node is tested alone.")
    return graph


def _read_strata(
    strata: Any, traits: SampleTable, table: Presence, notes: Notes
) -> tuple[dict[str, str] | None, int | None]:
    """Each sample's stratum, and the column of the trait table that gave it, if one did."""
    if strata is None:
        return None, None
    if isinstance(strata, str) and (column := traits.table.find(strata)) is not None:
        return traits.labels(column), column
    heading = None
    if isinstance(strata, str) and not exists(strata):
        path, _, heading = strata.rpartition(":")
        if not path or not exists(path):
            raise traits.table.error(
                f"--strata {quote(strata)} is neither a file nor a column here. The columns are "
                f"{traits.table.column_list()}."
            )
        strata = path
    groups = read_sample_table(strata, "strata", notes, table.samples, table.label)
    others = groups.other_columns()
    found = groups.table.require(heading, "--strata") if heading else groups.table.find(*_STRATA_HEADERS)
    if found is None and len(others) != 1:
        raise groups.table.error(
            f"choose the strata with --strata FILE:COLUMN. The columns are {groups.table.column_list()}."
        )
    return groups.labels(others[0] if found is None else found), None


def _aligned(details: list[tuple[pa.Array, dict[str, list[Any]]]], names: pa.Array) -> dict[str, pa.Array]:
    """One column for each kind of detail. Later sources win."""
    columns: dict[str, pa.Array] = {}
    for owners, data in details:
        rows = pc.index_in(names, value_set=owners)
        for key in ("sequence", "length", "annotation"):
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
