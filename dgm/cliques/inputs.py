"""From the user's graphs to the problem that is searched."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from dgm.cliques.algorithms.instance import Instance, RoundedInstance
from dgm.cliques.expression import read_correlations
from dgm.cliques.options import CliqueOptions
from dgm.core.checks import require_memory
from dgm.core.errors import InputError, UnclearWeightError, counted, quote
from dgm.core.graph import positions, sorted_names
from dgm.core.notes import Notes
from dgm.core.types import GraphLike, GraphsLike, TableLike
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.graphs.read import as_graph_list, read_edges
from dgm.io.storage import is_location, redact
from dgm.io.tables.names import likely_cause
from dgm.io.tables.parquet_parts import table_name
from dgm.runtime.method import Problem


@dataclass(frozen=True)
class CliqueProblem(Problem[CliqueOptions]):
    instances: list[Instance]
    #: For the exact search only.
    comparables: list[RoundedInstance]

    def identity(self) -> dict[str, object]:
        graphs, diagonals = zip(
            *((instance.graph.arrays(), instance.diagonal) for instance in self.instances), strict=True
        )
        return {"graph": graphs, "node_weights": diagonals}


def read_problem(
    graph: GraphsLike, node_weights: TableLike | None, options: CliqueOptions, notes: Notes
) -> CliqueProblem:
    instances = read_instances(graph, node_weights, options, notes)
    if not options.is_measured:
        return CliqueProblem(
            options, instances, [RoundedInstance.of(instance, options.tolerance) for instance in instances]
        )
    largest = max(instance.graph.n_nodes for instance in instances)
    require_memory(48 * largest**2, f"Fitting {largest:,} nodes", "Raise --threshold, or fit a subgraph.")
    if options.expression or any((instance.graph.entry_weights() < 0).any() for instance in instances):
        options = replace(options, span_missing=True)
    return CliqueProblem(options, instances, [])


def read_instances(
    graph: GraphsLike, node_weights: TableLike | None, options: CliqueOptions, notes: Notes
) -> list[Instance]:
    if isinstance(graph, Mapping):
        names = list(map(str, graph))
        sources = list(graph.values())
    else:
        sources = as_graph_list(graph)
        names = [table_name(source) or str(number) for number, source in enumerate(sources)]
        if len(set(names)) < len(names):
            names = [
                redact(source) if is_location(source) else name for name, source in zip(names, sources, strict=True)
            ]
    if not names or len(set(names)) < len(names):
        raise InputError(
            "Give each graph once. "
            f"{quote(Counter(names).most_common(1)[0][0]) + ' is given twice.' if names else 'There is none.'}"
        )
    roles = ["graph"] if len(names) == 1 else [f"graph {number}" for number in range(len(names))]
    return [_read_instance(*name, node_weights, options, notes) for name in zip(names, sources, roles, strict=True)]


def _read_instance(
    name: str, source: GraphLike, role: str, node_weights: TableLike | None, options: CliqueOptions, notes: Notes
) -> Instance:
    if options.expression:
        graph = read_correlations(cast(TableLike, source), role, options, notes)
        return Instance(name, graph, np.full(graph.n_nodes, np.nan))
    threshold = options.threshold
    absolute = options.absolute
    try:
        edges = read_edges(source, notes, role=role, threshold=threshold or 0)
    except UnclearWeightError as error:
        raise InputError(f"{error} If it holds expression values, give --expression with --fit -k K.") from None
    edges.check_weights(
        "Cliques add up to positive weights only. For correlations, give --fit with -k, --threshold or --absolute.",
        signed=absolute or threshold is not None or options.fit,
    )
    if edges.weights is not None:
        edges.weights = np.abs(edges.weights) if absolute else edges.weights
        if (faint := (edges.weights == 0) | (edges.weights < (-np.inf if threshold is None else threshold))).any():
            # An edge that is listed with two weights must be noticed before one of them goes.
            edges.to_graph(Notes(quiet=True))
            notes.drop(
                "edges_below_threshold",
                faint.sum(),
                f"{edges.label}: dropped {counted(int(faint.sum()), 'entry', 'entries')} that are zero, negative "
                "or below --threshold.",
            )
            edges = edges.select(~faint)
    names = edges.names()
    if node_weights is None:
        return Instance(name, edges.to_graph(notes, names), np.full(len(names), np.nan))
    label, annotated, weights = read_node_weights(node_weights, notes, names[:0])
    if lone := annotated.filter(positions(annotated, names) < 0).to_pylist():
        if cause := likely_cause(lone, names.filter(positions(names, annotated) < 0).to_pylist()):
            raise InputError(f"{label}: it names nodes that {edges.label} lacks.{cause} Make the names match.")
        notes.warn(
            f"{label}: {counted(len(lone), 'node')} that {edges.label} lacks count as isolated, and need a clique each."
        )
    names = sorted_names(names, annotated)
    diagonal = np.full(len(names), np.nan)
    diagonal[positions(annotated, names)] = weights
    return Instance(name, edges.to_graph(notes, names), diagonal)
