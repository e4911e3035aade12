"""The types of public arguments, and of the plain records that results hold."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypeAlias, TypedDict

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster
    from networkx import Graph as NetworkX
    from numpy import ndarray
    from pandas import DataFrame, Series
    from pyarrow import Table as ArrowTable
    from scipy.sparse import sparray, spmatrix
else:
    # These show in help() as the real classes do, and spare every command the import of all these libraries.
    _NAMES = """distributed.Client distributed.Cluster networkx.Graph numpy.ndarray pandas.DataFrame pandas.Series
        pyarrow.Table scipy.sparse.sparray scipy.sparse.spmatrix"""
    Client, Cluster, NetworkX, ndarray, DataFrame, Series, ArrowTable, sparray, spmatrix = (
        type(name, (), {"__module__": module}) for module, name in (each.rsplit(".", 1) for each in _NAMES.split())
    )

#: A path or an fsspec URL.
Location: TypeAlias = str | os.PathLike[str]
TableLike: TypeAlias = Location | DataFrame | Series | ArrowTable | Mapping[Any, object]
Edge: TypeAlias = tuple[Hashable, Hashable] | tuple[Hashable, Hashable, float]
GraphLike: TypeAlias = Location | NetworkX | DataFrame | ArrowTable | ndarray | sparray | spmatrix | Sequence[Edge]
#: One graph, or several in a list or by name.
GraphsLike: TypeAlias = GraphLike | Sequence[GraphLike] | Mapping[str, GraphLike]
#: One table, or several in a list or by name.
TablesLike: TypeAlias = TableLike | Sequence[TableLike] | Mapping[str, TableLike]
ClientLike: TypeAlias = Client | Cluster | str
NamesLike: TypeAlias = str | int | Iterable[str | int]
NumbersLike: TypeAlias = float | Iterable[float]
#: What a missing call in a presence table counts as. "common" is whichever most samples have for that node.
MissingCalls: TypeAlias = Literal["absent", "present", "common"]
GraphFormat: TypeAlias = Literal["edges", "matrix", "sif", "networkx", "mitab", "graphml", "gexf", "gml", "gfa"]
#: How the weights of an edge that is listed more than once, or in both directions, become one.
EdgeDuplicates: TypeAlias = Literal["max", "min", "mean", "sum"]
#: SOURCE,TARGET[,WEIGHT] as one text or a sequence: headers, or numbers from 1.
ColumnsLike: TypeAlias = str | Sequence[str | int]
#: A value as it stands in a table's cell.
Cell: TypeAlias = str | float | bool
#: A row of a result's table, by column.
Row: TypeAlias = dict[str, Any]


class GraphChoices(TypedDict, total=False):
    """How the user says that a graph is to be read."""

    columns: list[str]
    weight_attribute: str
    format: GraphFormat
    header: bool
    duplicates: EdgeDuplicates


class InputRecord(TypedDict):
    #: None for an input that came from memory.
    path: str | None
    sha256: str
    #: The format, the counts, the columns that were used and the first record.
    read: NotRequired[str]
    options: NotRequired[GraphChoices]


class Findings(TypedDict):
    """What a method has to say. Each method adds its own keys."""

    complete: bool
    message: str


class Summary(Findings):
    """The contents of summary.json."""

    format_version: int
    method: str
    dgm_version: str
    parameters: dict[str, Any]
    inputs: dict[str, InputRecord]
    files: list[str]
    dropped: dict[str, int]
    warnings: list[str]
    seconds: dict[str, float]
