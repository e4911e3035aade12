"""From a database of graphs and their groups to what is indexed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from dgm.core import checks
from dgm.core.errors import InputError
from dgm.core.notes import Notes, digest
from dgm.core.types import GraphsLike, TableLike
from dgm.io.graphs.labelled import Database, LabelledGraph, read_graphs, read_groups
from dgm.match.algorithms.fragments import APART, LARGEST_SIZE, MOST_NODES
from dgm.match.index.options import IndexOptions
from dgm.match.index.stored import Index
from dgm.runtime.method import Problem


@dataclass(frozen=True)
class IndexProblem(Problem[IndexOptions]):
    database: Database
    groups: pa.Table

    def identity(self) -> dict[str, object]:
        return {"graphs": [(each.name, each.fingerprint()) for each in self.database.graphs]}


def read_problem(
    graphs: GraphsLike, groups: TableLike | None, earlier: Index | None, options: IndexOptions, notes: Notes
) -> IndexProblem:
    if options.fragment_size > LARGEST_SIZE or options.d_max >= APART // LARGEST_SIZE:
        raise InputError(
            f"--fragment-size can be at most {LARGEST_SIZE}, and --d-max at most {APART // LARGEST_SIZE - 1:,}."
        )
    if groups is None and earlier:
        table = earlier.work.read_table(earlier.manifest.groups)
    else:
        table = read_groups({} if groups is None else groups, notes)
    database = read_graphs(graphs, "graphs", notes)
    check_sizes(database.graphs)
    mark = digest(*(column.to_pylist() for column in table.columns))[:16] if len(table) else None
    return IndexProblem(replace(options, groups=mark), database, table)


def check_sizes(graphs: Sequence[LabelledGraph]) -> None:
    largest = max(graphs, key=lambda each: each.graph.n_nodes)
    if largest.graph.n_nodes > MOST_NODES:
        raise InputError(
            f"{largest.name} has {largest.graph.n_nodes:,} nodes, and the limit for matching is {MOST_NODES:,}. "
            "Split it."
        )
    checks.require_memory(10 * largest.graph.n_nodes**2, f"The distances of {largest.name}", "Split the graph.")
