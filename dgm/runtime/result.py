"""What every method returns."""

import itertools
import operator
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dgm.core.errors import DgmError
from dgm.core.graph import Graph
from dgm.core.network import Network
from dgm.core.notes import Notes
from dgm.core.types import Row, Summary
from dgm.io.export import to_graphml
from dgm.io.storage import Access
from dgm.runtime.folder import (
    GRAPHML,
    REPORT,
    TABLE,
    fingerprint,
    finished_summary,
    read_summary,
    result_files,
    result_parts,
    work_store,
)
from dgm.runtime.store import Record, Store, recall

if TYPE_CHECKING:
    import dask.dataframe as dd
    import networkx as nx
    import pandas as pd
    from bokeh.models import LayoutDOM

    from dgm.report.page import Page

Item = TypeVar("Item")

_EXPORTED_SUBGRAPHS = 20
_EXPORTED_NODES = 20_000
_EXPORTED_EDGES = 50_000


@dataclass(frozen=True)
class GraphParts:
    """The parts behind a result whose subgraphs lie in one graph."""

    graph: str


class Result:
    """The subgraphs that a method found, best first. Get one from a method's function or from `dgm.load`.

    Attributes:
        summary: The contents of summary.json.
    """

    summary: Summary
    _table_file = TABLE

    def __init__(self, root: Store, summary: Summary, table: pa.Table | None = None) -> None:
        self._root = root
        self.summary = summary
        self._fingerprint = fingerprint(summary)
        self._is_temporary = False
        self._table = self._read_parquet(self._table_file) if table is None else table

    def __len__(self) -> int:
        """The number of subgraphs that iterating gives."""
        return int(self._table.num_rows)

    def __iter__(self) -> Iterator[Row]:
        """Each subgraph as a dict with the keys of `to_pandas()`."""
        for batch in self._table.to_batches(1000):
            yield from batch.to_pylist()

    def to_pandas(self) -> "pd.DataFrame":
        """One row a subgraph, best first, as in subgraphs.parquet. `nodes` holds lists of names."""
        return to_frame(self._table)

    def to_dask(self) -> "dd.DataFrame":
        """Every subgraph that iterating gives, as a lazy Dask dataframe with the columns of `to_pandas()`."""
        return lazy_frame(pa.table, [self._table], self._table.schema)

    def to_networkx(self, i: int = 0) -> "nx.Graph":
        """Row `i` as a graph. The row's other columns are the graph's attributes."""
        return self._row_network(i).to_networkx()

    def plot(self) -> "LayoutDOM":
        """The report's plots as a Bokeh layout, which a notebook shows without any set-up."""
        return self._page().to_layout(Notes())

    def __reduce__(self) -> tuple[Callable[..., "Result"], tuple[object, ...]]:
        """A pickle points to the folder, without its storage options. A temporary folder is copied in."""
        if not self._is_temporary:
            return type(self), (Store(self._root.url, Access()), self.summary, self._table)
        paths = filter(Path.is_file, Path(self._root.url).rglob("*"))
        return _unpickled, (type(self), {str(path.relative_to(self._root.url)): path.read_bytes() for path in paths})

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """0.1.0 pickled a result's attributes."""
        Result.__init__(self, Store(state["_root"].url, Access()), state["summary"], state["_table"])

    def __repr__(self) -> str:
        return f"<dgm {self.summary['method']} result: {self.summary['message']}>"

    def _repr_html_(self) -> str:
        from dgm.report.page import notebook_html

        return notebook_html(self.summary, self._table)

    def _row(self, i: int) -> Row:
        n_rows = self._table.num_rows
        if not -n_rows <= operator.index(i) < n_rows:
            raise IndexError(f"There is no row {i}: this result lists {n_rows} subgraphs, numbered from 0.")
        return dict(self._table.slice(i % n_rows, 1).to_pylist()[0])

    def _folder(self) -> Store:
        """The folder, for a read on demand. Another run may have overwritten it since this result was made."""
        if (summary := read_summary(result_files(self._root))) is None or fingerprint(summary) != self._fingerprint:
            raise DgmError(f"The result in {self._root!r} has been replaced or removed. Open it again with dgm.load.")
        return self._root

    def _read_parquet(self, name: str) -> pa.Table:
        content = files_of(self).require(name)
        try:
            return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
        except (pa.ArrowException, OSError):
            raise self._root.damaged(name) from None

    @property
    def _work(self) -> Store:
        return work_store(self._folder())

    def _read_parts(self, kind: type[Record]) -> Record:
        return result_parts(self._folder(), kind)

    @cached_property
    def _graph(self) -> Graph:
        return recall(Store.read_graph, self._work, self._read_parts(GraphParts).graph)

    def _subgraph(self, row: Row) -> Graph:
        return self._graph.subgraph(self._graph.find(row["nodes"]))

    def _network(self, row: Row) -> Network:
        return self._subgraph(row).to_network()

    def _row_network(self, i: int) -> Network:
        row = self._row(i)
        network = self._network(row)
        network.graph.update({key: value for key, value in row.items() if key != "nodes"})
        return network

    def _exported_rows(self) -> Sequence[int]:
        return range(min(len(self), _EXPORTED_SUBGRAPHS))

    def _exported_network(self, i: int) -> Network:
        return self._row_network(i)

    def _best_subgraphs(self) -> Network:
        """The best subgraphs as one graph. A node lists its rows, and has the columns of the best of them."""
        union = Network()
        for i in self._exported_rows():
            if len(union.nodes) > _EXPORTED_NODES or len(union.edges) > _EXPORTED_EDGES:
                break
            graph = self._exported_network(i)
            for node, attributes in graph.nodes.items():
                if node in union.nodes:
                    union.nodes[node]["subgraphs"] = f"{union.nodes[node]['subgraphs']} {i}"
                else:
                    union.nodes[node] = {**graph.graph, **attributes, "subgraph": i, "subgraphs": str(i)}
            union.add_edges_of(graph)
        return union

    def _page(self) -> "Page":
        raise NotImplementedError


def draw(result: Result, names: Sequence[str], notes: Notes) -> dict[str, bytes]:
    """The GraphML file and the report, as far as they are named. The answer is stored, so a failure only warns."""
    painters = {GRAPHML: lambda: to_graphml(result._best_subgraphs()), REPORT: lambda: result._page().to_html(notes)}
    drawn = {}
    known = len(notes.warnings)
    for name in names:
        with notes.drawing(name):
            drawn[name] = painters[name]()
    result.summary["warnings"] += notes.warnings[known:]
    return drawn


def root_of(result: Result) -> Store:
    return result._root


def files_of(result: Result) -> Store:
    """Where the result's own files are. It is an error if another has replaced them."""
    return result_files(result._folder())


def remove_folder_with(result: Result) -> None:
    """Remove the result's folder when the result goes."""
    result._is_temporary = True
    weakref.finalize(result, shutil.rmtree, result._root.url, ignore_errors=True)


def _unpickled(kind: type[Result], files: Mapping[str, bytes]) -> Result:
    root = Store(tempfile.mkdtemp(prefix="dgm-"))
    for name, content in files.items():
        root.put(name, content)
    remove_folder_with(result := kind(root, finished_summary(root)))
    return result


def to_frame(table: pa.Table) -> "pd.DataFrame":
    """A DataFrame whose list columns hold Python lists, which compare and print better than arrays."""
    lists = [field.name for field in table.schema if pa.types.is_nested(field.type)]
    frame = table.drop_columns(lists).to_pandas()
    for name in lists:
        cells = np.fromiter(_cells(table[name]), object, len(table))
        frame.insert(table.column_names.index(name), name, cells)
    return frame


def to_rows(table: pa.Table) -> Iterator[Row]:
    return (dict(zip(table.column_names, row, strict=True)) for row in zip(*map(_cells, table.columns), strict=True))


def _cells(column: pa.ChunkedArray) -> list[object]:
    """As `to_pylist`, but a name that many lists hold becomes one Python string."""
    if column.type != pa.list_(pa.string()) or column.null_count:
        return list(column.to_pylist())
    cells: list[object] = []
    for chunk in column.chunks:
        names = chunk.flatten().dictionary_encode(null_encoding="encode")
        flat = np.array(names.dictionary.to_pylist(), object)[names.indices.to_numpy()]
        ends = np.cumsum(chunk.value_lengths().to_numpy()).tolist()
        cells += [flat[start:end].tolist() for start, end in itertools.pairwise([0, *ends])]
    return cells


def lazy_frame(read: Callable[[Item], pa.Table], items: Sequence[Item], schema: pa.Schema) -> "dd.DataFrame":
    """A partition for each item. `read` runs in a task, and its table has this schema.

    The tasks of a worker share one `read`, so that what it loads lasts until the last of them has run.
    """
    import dask
    import dask.dataframe as dd
    import pandas as pd

    if not items:
        return lazy_frame(pa.table, [schema.empty_table()], schema)
    # to_parquet takes a list column's type from the meta. The partitions hold Python lists all the same, since pandas
    # cannot read back a file that it wrote from an Arrow list dtype.
    lists = {field.type: pd.ArrowDtype(field.type) for field in schema if pa.types.is_nested(field.type)}
    meta = schema.empty_table().to_pandas(types_mapper=lists.get)
    shared = dask.delayed(_same)(dask.delayed(read, name=f"dgm-reader-{uuid.uuid4().hex}", traverse=False))
    partitions = [dask.delayed(_partition)(shared, item) for item in items]
    # Dask would turn each list into its repr.
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_delayed(partitions, meta, prefix="dgm-subgraphs", verify_meta=False)
    return cast("dd.DataFrame", frame)


def _same(value: Item) -> Item:
    """A task's result stays on its worker, where a literal would be unpickled for each task."""
    return value


def _partition(read: Callable[[Item], pa.Table], item: Item) -> "pd.DataFrame":
    return to_frame(read(item))


def name_lists(names: pa.Array, members: np.ndarray, sizes: np.ndarray | Sequence[int]) -> pa.Array:
    """The `nodes` column: `members` are node numbers, subgraph after subgraph."""
    offsets = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]).astype(np.int64)
    lists = pa.LargeListArray.from_arrays(offsets, names.take(np.asarray(members, np.int64)))
    return lists.cast(pa.list_(pa.string())) if lists.nbytes < 2**31 - 1 else lists


def name_lists_of(names: pa.Array, sets: Sequence[np.ndarray | Sequence[int]]) -> pa.Array:
    return name_lists(names, np.concatenate([np.zeros(0, np.int64), *sets]), [len(members) for members in sets])
