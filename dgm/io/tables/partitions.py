"""Tables that come in pieces: Dask dataframes, pyarrow datasets and Parquet parts. Tasks can work on each piece."""

import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import pyarrow as pa

from dgm.core.errors import DgmError, InputError, counted
from dgm.core.graph import TEXT
from dgm.core.notes import Notes
from dgm.core.types import DaskFrame, DataFrame, Dataset, Location
from dgm.io.storage import is_local, redact, with_access
from dgm.io.tables.frames import Frame, batch_rows, frame_from_pandas, frames_from_batches, is_instance, parquet_frames
from dgm.io.tables.parquet_parts import ParquetPart, are_parts, find_parts, in_natural_order, parts_label
from dgm.io.text.file import InputFile

if TYPE_CHECKING:
    from pyarrow.dataset import FileFragment

Content = TypeVar("Content")
Outcome = TypeVar("Outcome")


class UnopenedError(InputError):
    """A file that cannot be opened here. A worker may lack the driver's disk or its credentials."""


@dataclass(frozen=True)
class InputPartition(Generic[Content]):
    """`read(data)` gives its content."""

    read: Callable[[Any], Content]
    data: object
    #: What Dask computes is read in a task, and what is in memory stays out of the graph. A file can be read by either.
    place: Literal["task", "driver", "either"]


@dataclass(frozen=True)
class Partitioned:
    label: str
    kind: str
    partitions: list[InputPartition[Iterator[Frame]]]
    #: For the summary. None for an object.
    path: str | None = None

    @property
    def format(self) -> str:
        return f"{self.kind} in {counted(len(self.partitions), 'partition')}"

    @property
    def is_dask(self) -> bool:
        return self.partitions[0].place == "task"


def is_dask_frame(source: object) -> bool:
    return any(is_instance(source, "dask.dataframe", name) for name in ("DataFrame", "Series"))


def open_partitioned(source: Any, role: str, notes: Notes) -> Partitioned | None:
    """None for any other source."""
    if is_dask_frame(source):
        return _from_dask(source, role)
    if is_instance(source, "pyarrow.dataset", "Dataset"):
        return _from_dataset(source, f"the {role} dataset")
    return _from_parts(source, notes) if are_parts(source) else None


def each_partition(
    work: Callable[[Content], Outcome], partitions: Sequence[InputPartition[Content]], label: str, notes: Notes
) -> list[Outcome]:
    """The outcomes in order. Only they reach the driver, and the first fault is the one that is raised."""
    import dask

    name = f"dgm-read-{uuid.uuid4().hex[:12]}"
    run = with_access(_worked)
    tasks = {
        index: dask.delayed(partial(_attempt, run, work, partition.read), traverse=False)(
            partition.data, dask_key_name=(name, index)
        )
        for index, partition in enumerate(partitions)
        if partition.place != "driver"
    }
    with explaining_failure(label):
        computed = dict(zip(tasks, dask.compute(*tasks.values(), scheduler=notes.scheduler), strict=True))
    outcomes = []
    n_unopened = 0
    for index, partition in enumerate(partitions):
        outcome = computed.get(index)
        if outcome is None or isinstance(outcome, UnopenedError):
            n_unopened += outcome is not None
            outcome = _worked(work, partition.read, partition.data)
        if isinstance(outcome, InputError):
            raise outcome
        outcomes.append(outcome)
    if n_unopened:
        notes.warn(
            f"{label}: the workers cannot open {counted(n_unopened, 'partition')}, which this process read instead. "
            "It is faster on storage that they share."
        )
    return outcomes


def _worked(work: Callable[[Content], Outcome], read: Callable[[Any], Content], data: object) -> Outcome:
    return work(read(data))


def _attempt(task: Callable[..., Outcome], *arguments: object) -> Outcome | InputError:
    """Bad input is an answer: as an exception, a worker would log its traceback."""
    try:
        return task(*arguments)
    except InputError as error:
        return error


@contextmanager
def explaining_failure(label: str) -> Iterator[None]:
    """A lazy input fails only now, in code that is not dgm's."""
    try:
        yield
    except (DgmError, MemoryError):
        raise
    except Exception as error:
        cause = f"{label}: computing it failed ({type(error).__name__}: {redact(error)})."
        if type(error).__module__.startswith(("distributed", "concurrent")):
            raise DgmError(f"{cause} Check the cluster, and that its workers have memory for a partition.") from error
        raise InputError(cause) from error


def _from_dask(frame: DaskFrame, role: str) -> Partitioned:
    label = f"the {role} table"
    if frame.ndim == 1:
        frame = frame.to_frame(role if frame.name is None else frame.name)
    with explaining_failure(label):
        pieces = frame.to_delayed()
    places = [f"{label}, partition {index}" if len(pieces) > 1 else label for index in range(len(pieces))]
    partitions = [
        InputPartition(partial(_pandas_frames, place), piece, "task")
        for place, piece in zip(places, pieces, strict=True)
    ]
    return Partitioned(label, "Dask dataframe", partitions)


def _pandas_frames(label: str, data: DataFrame) -> Iterator[Frame]:
    yield frame_from_pandas(data, label)


def _from_parts(source: Location | Sequence[Location], notes: Notes) -> Partitioned:
    partitions = [
        InputPartition(partial(_part_frames, part), _local_size(part.location), "either")
        for part in find_parts(source, notes)
    ]
    return Partitioned(parts_label(source), "Parquet", partitions, parts_label(source))


def _local_size(location: str) -> int | None:
    return Path(location).stat().st_size if is_local(location) and Path(location).is_file() else None


def _part_frames(part: ParquetPart, size: int | None) -> Iterator[Frame]:
    """A worker with a disk of its own may have another file at the same path, so it must have the driver's `size`."""
    try:
        file = InputFile(part.location, "table", Notes(quiet=True))
    except InputError as error:
        raise UnopenedError(str(error)) from None
    if size != _local_size(part.location):
        raise UnopenedError(f"{file.label}: it changed while it was read. Run again once it is written.")
    for frame in parquet_frames(file):
        keys = {key: value for key, value in part.keys.items() if key not in frame.header}
        columns = [pa.repeat(pa.scalar(value, TEXT), len(frame)) for value in keys.values()]
        yield replace(frame, header=[*frame.header, *keys], columns=frame.columns + columns, keys=tuple(keys))


def _from_dataset(dataset: Dataset, label: str) -> Partitioned:
    fragments = None
    if is_instance(dataset, "pyarrow.dataset", "FileSystemDataset"):
        # A filtered dataset does not give its fragments.
        with suppress(ValueError):
            fragments = sorted(dataset.get_fragments(), key=lambda fragment: in_natural_order(fragment.path))
    if not fragments:
        return Partitioned(
            label, "pyarrow dataset", [InputPartition(partial(_dataset_frames, label), dataset, "driver")]
        )
    # A fragment that is unpickled where its file is missing fails, so that waits until the task can say so.
    partitions = [
        InputPartition(partial(_fragment_frames, dataset.schema), pickle.dumps(fragment), "either")
        for fragment in fragments
    ]
    return Partitioned(label, "pyarrow dataset", partitions)


def _dataset_frames(label: str, dataset: Dataset) -> Iterator[Frame]:
    """Its rows are not those of one file, so the bounds of a stored RangeIndex say nothing about them."""
    with explaining_failure(label):
        partitioning = getattr(dataset, "partitioning", None)
        keys = set(partitioning.schema.names if partitioning else ())
        batches = dataset.to_batches(batch_size=batch_rows(len(dataset.schema)))
        for frame in frames_from_batches(batches, dataset.schema, None, label):
            yield frame if keys >= set(dataset.schema.names) else replace(frame, keys=tuple(sorted(keys)))


def _fragment_frames(schema: pa.Schema, pickled: bytes) -> Iterator[Frame]:
    try:
        fragment: FileFragment = pickle.loads(pickled)
        stored = fragment.physical_schema
    except (pa.ArrowException, OSError) as error:
        raise UnopenedError(f"A file of the dataset cannot be opened ({redact(error)}).") from None
    from pyarrow.dataset import get_partition_keys

    label = redact(fragment.path)
    keys = get_partition_keys(fragment.partition_expression)
    schema = schema.with_metadata(stored.metadata or {})
    with explaining_failure(label):
        batches = fragment.to_batches(schema=schema, batch_size=batch_rows(len(schema)), use_threads=False)
        for frame in frames_from_batches(batches, schema, fragment.count_rows(), label):
            yield replace(frame, keys=tuple(key for key in keys if key not in stored.names))
