"""Reads two subgraphs, from files or from result folders, and writes how they differ."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import pyarrow as pa

from dgm.core import checks
from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.core.notes import Notes
from dgm.core.options import Options
from dgm.core.types import GraphLike
from dgm.correlated.algorithms.comparison import compare
from dgm.correlated.compare.result import SIDES, ComparisonFindings, ComparisonParts, ComparisonResult
from dgm.io.export import to_tsv
from dgm.io.graphs.choices import graph_choices
from dgm.io.graphs.read import read_edges
from dgm.runtime.method import Method, Output, Problem, RunOptions
from dgm.runtime.run import Run
from dgm.runtime.runner import execute


@dataclass(frozen=True)
class ComparisonOptions(Options):
    #: What the user called the two subgraphs.
    labels: Annotated[tuple[str, ...], lambda _name, given: tuple(map(str, checks.as_list(given)))] = SIDES


@dataclass(frozen=True)
class ComparisonProblem(Problem[ComparisonOptions]):
    graphs: list[Graph]

    def identity(self) -> dict[str, object]:
        return {side: graph.arrays() for side, graph in zip(SIDES, self.graphs, strict=True)}


def _read(sources: tuple[GraphLike, GraphLike], options: ComparisonOptions, notes: Notes) -> ComparisonProblem:
    graphs = [read_edges(source, notes, role=side).to_graph(notes) for side, source in zip(SIDES, sources, strict=True)]
    return ComparisonProblem(options, graphs)


def _keep(run: Run, problem: ComparisonProblem) -> list[str]:
    return [run.keep(side, graph.arrays()) for side, graph in zip(SIDES, problem.graphs, strict=True)]


def _output(run: Run, problem: ComparisonProblem, parts: list[str]) -> Output:
    graphs = problem.graphs
    found = compare(*problem.graphs)
    names = [graph.names.to_pylist() for graph in graphs]
    values = list(found.edit_distance.values())
    in_first = set(names[0])
    distances = pa.table(
        {
            "node": pa.array(list(found.edit_distance), pa.string()),
            "edit_distance": pa.array(values, pa.float64()),
            "found_in": [
                "both" if math.isfinite(distance) else SIDES[node not in in_first]
                for node, distance in found.edit_distance.items()
            ],
        }
    )
    n_shared = sum(map(math.isfinite, values))
    n_unchanged = values.count(0)
    findings = ComparisonFindings(
        complete=True,
        message=f"Jaccard index {found.jaccard:.3g}: the subgraphs share {n_shared:,} of their "
        f"{counted(len(values), 'node')}, {n_unchanged:,} with the same edges in both.",
        jaccard=found.jaccard,
        n_shared_nodes=n_shared,
        n_unchanged_nodes=n_unchanged,
    )
    table = pa.table(
        {
            "nodes": pa.array(names, pa.list_(pa.string())),
            "size": [graph.n_nodes for graph in graphs],
            "edges": [graph.n_edges for graph in graphs],
            "side": SIDES,
            "source": problem.options.labels,
        }
    )
    record = ComparisonParts(parts, run.work.write_table("distances", distances))
    return Output(table, findings, record, {"distances.tsv": to_tsv(distances)})


METHOD = Method("compare", _keep, _output, ComparisonResult, files=["distances.tsv"])


def write_comparison(first: GraphLike, second: GraphLike, **given: object) -> ComparisonResult:
    """`compare_subgraphs` with a result folder. It takes `labels`, and the options that every function has."""
    return execute(
        METHOD, partial(_read, (first, second), ComparisonOptions.of(given)), RunOptions.of(given), graph_choices(given)
    )
