"""The types of public arguments, and of the plain records that results hold."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypeAlias, TypedDict

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from distributed import Client
    from distributed.deploy import Cluster
    from networkx import Graph as NetworkX
    from numpy import ndarray
    from pandas import DataFrame, Series
    from pyarrow import Table as ArrowTable
    from pyarrow.dataset import Dataset
    from scipy.sparse import sparray, spmatrix
    from xarray import DataArray
    from xarray import Dataset as XarrayDataset
else:
    # These show in help() as the real classes do, and spare every command the import of all these libraries.
    def _standing_for(*names: str) -> list[type]:
        return [type(name, (), {"__module__": module}) for module, name in (name.rsplit(".", 1) for name in names)]

    Client, Cluster, NetworkX = _standing_for("distributed.Client", "distributed.Cluster", "networkx.Graph")
    ndarray, sparray, spmatrix = _standing_for("numpy.ndarray", "scipy.sparse.sparray", "scipy.sparse.spmatrix")
    DataFrame, Series, DaskFrame = _standing_for("pandas.DataFrame", "pandas.Series", "dask.dataframe.DataFrame")
    ArrowTable, Dataset = _standing_for("pyarrow.Table", "pyarrow.dataset.Dataset")
    DataArray, XarrayDataset = _standing_for("xarray.DataArray", "xarray.Dataset")

#: A path or an fsspec URL.
Location: TypeAlias = str | os.PathLike[str]
#: A table in pieces. A folder or a pattern of Parquet files is one too.
PartitionedLike: TypeAlias = DaskFrame | Dataset | Sequence[Location]
#: An xarray is taken for presence and omics.
TableLike: TypeAlias = Location | DataFrame | Series | ArrowTable | PartitionedLike | DataArray | Mapping[Any, object]
Edge: TypeAlias = tuple[Hashable, Hashable] | tuple[Hashable, Hashable, float]
GraphLike: TypeAlias = (
    Location | NetworkX | DataFrame | ArrowTable | PartitionedLike | ndarray | sparray | spmatrix | Sequence[Edge]
)
#: One graph, or several in a list or by name.
GraphsLike: TypeAlias = GraphLike | Sequence[GraphLike] | Mapping[str, GraphLike]
#: One table, or several in a list or by name.
TablesLike: TypeAlias = TableLike | Sequence[TableLike] | Mapping[str, TableLike]
ClientLike: TypeAlias = Client | Cluster | str
NamesLike: TypeAlias = str | int | Iterable[str | int]
NumbersLike: TypeAlias = float | Iterable[float]
#: What a missing call in a presence table counts as. "common" is whichever most samples have for that node.
MissingCalls: TypeAlias = Literal["absent", "present", "common"]
ThresholdRule: TypeAlias = Literal["weighted", "bonferroni"]
GraphFormat: TypeAlias = Literal["edges", "matrix", "sif", "networkx", "mitab", "graphml", "gexf", "gml", "gfa"]
AnnotationFormat: TypeAlias = Literal["table", "gaf", "gpad"]
#: How the weights of an edge that is listed more than once, or in both directions, become one.
EdgeDuplicates: TypeAlias = Literal["max", "min", "mean", "sum"]
#: SOURCE,TARGET[,WEIGHT] as one text or a sequence: headers, or numbers from 1.
ColumnsLike: TypeAlias = str | Sequence[str | int]
#: A value as it stands in a table's cell.
Cell: TypeAlias = str | float | bool
#: A row of a result's table, by column.
Row: TypeAlias = dict[str, Any]


class GraphChoices(TypedDict, total=False):
    """How the user says that a graph, or a table of annotations, is to be read."""

    columns: list[str]
    weight_attribute: str
    format: GraphFormat | AnnotationFormat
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
