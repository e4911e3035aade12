"""From a database of graphs and their groups to what is indexed."""

from dataclasses import dataclass, replace

import pyarrow as pa

from dgm.core.errors import InputError
from dgm.core.notes import Notes, digest
from dgm.core.types import GraphsLike, TableLike
from dgm.io.graphs.labelled import Database, read_graphs, read_groups
from dgm.io.tables.synonyms import Synonyms, read_synonyms
from dgm.match.algorithms.fragments import APART, LARGEST_SIZE
from dgm.match.index.options import IndexOptions
from dgm.match.index.stored import Index
from dgm.runtime.method import Problem


@dataclass(frozen=True)
class IndexProblem(Problem[IndexOptions]):
    database: Database
    groups: pa.Table
    synonyms: Synonyms | None

    def identity(self) -> dict[str, object]:
        return {"graphs": [(member.name, member.fingerprint()) for member in self.database.graphs]}


def read_problem(
    graphs: GraphsLike,
    groups: TableLike | None,
    synonyms: TableLike | None,
    earlier: Index | None,
    options: IndexOptions,
    notes: Notes,
) -> IndexProblem:
    if options.fragment_size > LARGEST_SIZE or options.d_max >= APART // LARGEST_SIZE:
        raise InputError(
            f"--fragment-size can be at most {LARGEST_SIZE}, and --d-max at most {APART // LARGEST_SIZE - 1:,}."
        )
    if groups is None and earlier:
        table = earlier.work.read_table(earlier.manifest.groups)
    else:
        table = read_groups({} if groups is None else groups, notes)
    names = None if synonyms is None else read_synonyms(synonyms, notes)
    database = read_graphs(graphs, "graphs", notes, is_database=True)
    mark = digest(*(column.to_pylist() for column in table.columns))[:16] if len(table) else None
    return IndexProblem(replace(options, groups=mark), database, table, names)
