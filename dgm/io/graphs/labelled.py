"""Graphs whose nodes have labels, one at a time or as a database of files, and the table that groups labels."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypedDict

import pyarrow as pa

from dgm.core.checks import as_list
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import Graph, text_array
from dgm.core.network import Network
from dgm.core.notes import Notes, Reading, digest
from dgm.core.types import GraphLike, GraphsLike, TableLike
from dgm.io.graphs.databases import graphs_in
from dgm.io.graphs.edges import EdgeList
from dgm.io.graphs.graphml import SERIAL_ID
from dgm.io.graphs.read import as_graph_list, read_edges
from dgm.io.storage import is_location, redact, stem
from dgm.io.tables.table import read_table
from dgm.io.tables.words import keyword
from dgm.io.text.archives import Member
from dgm.io.text.file import InputFile

_FORWARDED_WARNINGS = 10


@dataclass
class LabelledGraph:
    name: str
    title: str
    graph: Graph
    #: By node: its labels, and the name that people read.
    labels: list[list[str]]
    texts: list[str]

    @classmethod
    def of(cls, name: str, edges: EdgeList, notes: Notes) -> "LabelledGraph":
        graph = edges.to_graph(notes)
        listed = [] if edges.nodes is None else edges.nodes.to_pylist()
        labels, texts = (dict(zip(listed, edges.node_data.get(key, []), strict=False)) for key in ("label", "name"))
        nodes = graph.names.to_pylist()
        serial = [node for node in nodes if not labels.get(node) and SERIAL_ID.fullmatch(node)]
        if serial and "n0" in nodes:
            notes.warn(
                f"{edges.label}: {counted(len(serial), 'node')} with no label or name ({examples(serial)}) will pair "
                "with any node of the same id. Give them a label attribute."
            )
        by_node = [_labels(labels.get(node)) or [node] for node in nodes]
        return cls(name, edges.title, graph, by_node, [str(texts.get(node) or node) for node in nodes])

    def to_network(self, names: list[str]) -> Network:
        """The subgraph on these nodes, with their labels and readable names."""
        nodes = self.graph.find(names)
        network = self.graph.subgraph(nodes).to_network()
        for name, node in zip(names, nodes, strict=True):
            network.nodes[name].update(label=";".join(self.labels[node]), name=self.texts[node])
        return network

    def fingerprint(self) -> str:
        return digest(self.title, self.graph.names, self.graph.indptr, self.graph.indices, self.labels, self.texts)[:32]


def _labels(value: object) -> list[str]:
    is_several = isinstance(value, list | tuple | set | frozenset)
    items = as_list(value) if is_several or value is None else re.split("[;|]", str(value))
    return sorted({label for item in items if (label := str(item).strip())})


class Unreadable(TypedDict):
    file: str
    error: str


@dataclass
class Database:
    graphs: list[LabelledGraph]
    #: Each file that could not be read, with the reason.
    unreadable: list[Unreadable]


def read_graphs(sources: GraphsLike, role: str, notes: Notes, *, is_database: bool = False) -> Database:
    """Files, folders, archives and graphs in memory; alone, or in a list or a dict by name. Sorted by name."""
    if isinstance(sources, Mapping):
        named: list[tuple[str | None, GraphLike]] = [(str(name), source) for name, source in sources.items()]
    else:
        named = [(None, source) for source in as_graph_list(sources)]
    found: list[tuple[str, LabelledGraph]] = []
    skipped: list[str] = []
    database = Database([], [])
    warnings = []
    for number, (name, source) in enumerate(named):
        start = len(found)
        readings = []
        for place, file in graphs_in(source, name is not None or not is_database, skipped, notes):
            graph_notes = Notes(quiet=True, choices=notes.choices, scheduler=notes.scheduler)
            try:
                opened = InputFile(file.location, role, graph_notes, file.content) if isinstance(file, Member) else file
                edges = read_edges(opened, graph_notes, role=role, weighted=False)
                default = (
                    stem(place).removesuffix(".edges").removesuffix(".sif")
                    if place
                    else edges.title or (role if len(named) == 1 else f"{role}{number}")
                )
                found.append((place or f"{role} {number}", LabelledGraph.of(name or default, edges, graph_notes)))
                readings.append(graph_notes.readings[role])
            except InputError as error:
                if not place:
                    raise
                database.unreadable.append({"file": place, "error": str(error)})
            warnings += [warning for warning in graph_notes.warnings if "self-loop" not in warning]
            for key, count in graph_notes.dropped.items():
                notes.dropped[key] = notes.dropped.get(key, 0) + count
        content = digest(sorted((graph.name, graph.fingerprint()) for _, graph in found[start:]))
        source_role = f"{role} {number}" if len(named) > 1 else role
        notes.readings[source_role] = _of_all(readings, [graph for _, graph in found[start:]])
        notes.inputs[source_role] = {
            "path": redact(source) if is_location(source) else None,
            "sha256": content,
        }
    if not found and database.unreadable:
        raise InputError(database.unreadable[0]["error"])
    if not found:
        raise InputError(f"No {role} file was found" + (f" among {examples(skipped)}." if skipped else "."))
    notes.drop(
        "other_files",
        len(skipped),
        f"Passed over {counted(len(skipped), 'file')} without a graph's ending: {examples(skipped)}.",
    )
    notes.drop(
        "unreadable_files",
        len(database.unreadable),
        f"{counted(len(database.unreadable), 'file')} could not be read; the summary lists each.",
    )
    for warning in [entry["error"] for entry in database.unreadable[:_FORWARDED_WARNINGS]] + warnings[
        :_FORWARDED_WARNINGS
    ]:
        notes.warn(warning)
    database.graphs = _with_distinct_names(found, notes)
    return database


def _of_all(readings: list[Reading], graphs: list[LabelledGraph]) -> Reading:
    """One line for a folder or archive."""
    if len(readings) < 2:
        return readings[0] if readings else Reading(counts="no graph")
    formats = Counter(reading.format for reading in readings)
    n_nodes = sum(member.graph.n_nodes for member in graphs)
    n_edges = sum(member.graph.n_edges for member in graphs)
    return replace(
        readings[0],
        format=", ".join(f"{count:,} × {name}" for name, count in formats.most_common()),
        counts=f"{counted(n_nodes, 'node')}, {counted(n_edges, 'edge')}",
        first=f"{quote(graphs[0].name)}, with {readings[0].first or 'no edge'}",
    )


def _with_distinct_names(found: list[tuple[str, LabelledGraph]], notes: Notes) -> list[LabelledGraph]:
    """A graph that is given twice counts once. Different graphs with one name are called by their paths."""
    distinct = {(graph.name, graph.fingerprint()): (place, graph) for place, graph in found}
    notes.drop(
        "repeated_graphs",
        len(found) - len(distinct),
        f"Dropped {counted(len(found) - len(distinct), 'identical repeat')} of a graph.",
    )
    counts = Counter(name for name, _ in distinct)
    if clashing := [name for name, count in counts.items() if count > 1]:
        notes.warn(f"Different graphs share the names {examples(clashing)}, so those are called by their paths.")
    graphs = [replace(graph, name=place) if counts[graph.name] > 1 else graph for place, graph in distinct.values()]
    if len({graph.name for graph in graphs}) < len(graphs):
        raise InputError(f"Different graphs have the same path, among {examples(clashing)}. Rename them.")
    return sorted(graphs, key=lambda graph: graph.name)


def read_groups(source: TableLike, notes: Notes) -> pa.Table:
    """The distinct (label, group) rows, sorted."""
    if isinstance(source, Mapping):
        pairs = [(label, group) for label, groups in source.items() for group in _labels(groups)]
        source = pa.table(
            {"label": text_array(label for label, _ in pairs), "group": text_array(group for _, group in pairs)}
        )
    table = read_table(
        source, "groups", notes, lambda row, _: not row[0] or bool({"label", "group"} & set(map(keyword, row)))
    ).without_row_names()
    columns = [table.find("label"), table.find("group")] if table.header else [0, 1]
    if columns[0] is None or columns[1] is None or table.width < 2 or (table.header is None and table.width > 2):
        raise table.error(f"--groups needs the columns label and group. These are {table.column_list()}.")
    rows = pa.table({"label": table.names(columns[0], "label"), "group": table.names(columns[1], "group")})
    return rows.group_by(["label", "group"]).aggregate([]).sort_by([("label", "ascending"), ("group", "ascending")])
