"""A folder on any fsspec file system. It holds parts (checksummed files) and the small records that commit them."""

import errno
import json
import threading
import uuid
import zlib
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from fsspec import AbstractFileSystem

from dgm.core.errors import DgmError, DiskFullError
from dgm.core.graph import Arrays, Graph
from dgm.core.tasks import Stopped, is_in_task
from dgm.io.storage import Access, child, current_access, is_local, read_bytes, redact, resolve

Loaded = TypeVar("Loaded")
Record = TypeVar("Record")
Content: TypeAlias = bytes | pa.Buffer


@dataclass(frozen=True, repr=False)
class Store:
    """Small enough to pass to every task. A part's name ends with its checksum, so writing one twice is harmless."""

    url: str
    #: By default that of the call that makes the store.
    access: Access = field(default_factory=current_access)

    def __repr__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Store":
        return Store(child(self.url, name), self.access)

    def waiting(self, seconds: float) -> "Store":
        """The same folder, given up on sooner in an outage."""
        return Store(self.url, self.access.waiting(seconds))

    def exists(self, name: str) -> bool:
        with self._explaining("read", name) as (filesystem, path):
            return bool(filesystem.exists(path))

    def put(self, name: str, content: Content) -> None:
        """Write a file, so that nobody ever sees a part of it."""
        with self._explaining("write", name) as (filesystem, path):
            if not is_local(self.url):
                if "s3" not in filesystem.protocol:
                    filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
                filesystem.pipe_file(path, bytes(content))
                return
            self.access.attempt(path, partial(_write_by_draft, Path(path), content))

    def get(self, name: str) -> bytes | None:
        with self._explaining("read", name):
            try:
                return read_bytes(child(self.url, name), self.access)
            except (FileNotFoundError, NotADirectoryError):
                return None

    def require(self, name: str) -> bytes:
        if (content := self.get(name)) is None:
            raise self.damaged(name, "is missing")
        return content

    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""
        with self._explaining("remove", name) as (filesystem, path), suppress(FileNotFoundError):
            filesystem.rm(path, recursive=True)

    def damaged(self, name: str, how: str = "is damaged") -> DgmError:
        return DgmError(f"{self / name!r} {how}. Restore it from a copy, or run again with --overwrite.")

    def put_part(self, prefix: str, content: Content, ending: str) -> str:
        name = f"{prefix}-{zlib.crc32(content):08x}.{ending}"
        self.put(name, content)
        return name

    def get_part(self, name: str) -> bytes:
        content = self.require(name)
        if f"-{zlib.crc32(content):08x}." not in name:
            raise self.damaged(name, "is damaged: its checksum is wrong")
        return content

    def write_table(self, prefix: str, columns: pa.Table | Arrays) -> str:
        table = columns if isinstance(columns, pa.Table) else pa.table(dict(columns))
        return self.put_part(
            prefix, parquet_bytes(table, compression="lz4", use_dictionary=False, write_statistics=False), "parquet"
        )

    def write_columns(self, prefix: str, columns: dict[str, np.ndarray]) -> str:
        """Numbers for `read_columns`. Without nulls, and with like bytes together, they take half the time."""
        fields = [pa.field(name, pa.from_numpy_dtype(column.dtype), False) for name, column in columns.items()]
        plain = {"use_dictionary": False, "write_statistics": False}
        content = parquet_bytes(
            pa.table(columns, schema=pa.schema(fields)), compression="lz4", use_byte_stream_split=True, **plain
        )
        return self.put_part(prefix, content, "parquet")

    def read_table(self, name: str) -> pa.Table:
        return pq.ParquetFile(pa.BufferReader(self.get_part(name))).read(use_threads=False)

    @contextmanager
    def open_parquet(self, name: str) -> Iterator[pq.ParquetFile]:
        """For reading a few row groups of a part. Its pages' checksums stand in for that of the whole file."""
        with self._explaining("read", name) as (filesystem, path):
            try:
                with filesystem.open(path, "rb", cache_type="none") as file:
                    yield pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=True)
            except FileNotFoundError:
                raise self.damaged(name, "is missing") from None
            except (pa.ArrowException, OSError) as error:
                raise self.damaged(name, f"is damaged or cannot be read ({self.access.hide(error)})") from None

    def read_columns(self, name: str) -> dict[str, np.ndarray]:
        """A part's numeric columns, as writable arrays: numba would compile again for read-only ones."""
        table = self.read_table(name)
        return {column: np.array(table[column].to_numpy()) for column in table.column_names}

    def write_arrays(self, prefix: str, arrays: Arrays) -> str:
        """Store arrays of any lengths and shapes as one Arrow file. None is left out."""
        present = {name: array for name, array in arrays.items() if array is not None}
        shapes = {name: array.shape for name, array in present.items() if isinstance(array, np.ndarray)}
        flat = {name: pa.array(array.ravel()) if name in shapes else array for name, array in present.items()}
        columns = {name: pa.LargeListArray.from_arrays([0, len(array)], array) for name, array in flat.items()}
        table = pa.table(columns, metadata={"shapes": json.dumps(shapes)})
        sink = pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="lz4", allow_64bit=True, use_threads=not is_in_task())
        with pa.ipc.new_file(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        return self.put_part(prefix, sink.getvalue(), "arrow")

    def read_arrays(self, name: str) -> Arrays:
        # The default pool would keep these pages in each of Arrow's threads, long after the run.
        table = pa.ipc.open_file(pa.BufferReader(self.get_part(name)), memory_pool=pa.system_memory_pool()).read_all()
        arrays = {column: table[column].chunk(0).flatten() for column in table.column_names}
        for column, shape in json.loads(table.schema.metadata[b"shapes"]).items():
            arrays[column] = np.array(arrays[column].to_numpy(zero_copy_only=False)).reshape(shape)
        return arrays

    def read_graph(self, name: str) -> Graph:
        return Graph(**self.read_arrays(name))

    def commit(self, step: str, record: object) -> None:
        """Store a dataclass, a NamedTuple or plain values. The names of its fields are part of the stored format."""
        content = json.dumps(to_plain(record))
        self.put(f"{step}.json", f'{{"crc32": "{zlib.crc32(content.encode()):08x}", "step": {content}}}'.encode())

    def committed(self, step: str, kind: type[Record]) -> Record | None:
        if (content := self.get(f"{step}.json")) is None:
            return None
        head, _, body = content[:-1].partition(b', "step": ')
        if head != b'{"crc32": "%08x"' % zlib.crc32(body):
            raise self.damaged(f"{step}.json")
        try:
            return from_plain(json.loads(body), kind)
        except msgspec.ValidationError as error:
            raise self.damaged(f"{step}.json", f"is not as this version of dgm writes it ({error})") from None

    @contextmanager
    def _explaining(self, action: str, name: str) -> Iterator[tuple[AbstractFileSystem, str]]:
        filesystem, path = resolve(child(self.url, name), self.access)
        try:
            yield filesystem, path
        except (DgmError, MemoryError, Stopped):
            raise
        except Exception as error:  # Each fsspec backend has its own exceptions.
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise DiskFullError(
                    f"Cannot {action} {self / name!r}: the disk is full. Free some space, then run the same "
                    "command again to resume."
                ) from None
            cause = self.access.hide(getattr(error, "strerror", None) or error).rstrip(".")
            raise DgmError(f"Cannot {action} {self / name!r}: {cause}.") from None


def _write_by_draft(target: Path, content: Content) -> None:
    """An object store's upload is atomic. A disk needs this detour."""
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(target)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def parquet_bytes(table: pa.Table, **options: object) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return sink.getvalue()


def to_plain(record: object) -> object:
    """A record as the dicts, lists and numbers of JSON. Fractions become text."""
    return msgspec.to_builtins(record, enc_hook=lambda odd: str(odd) if isinstance(odd, Fraction) else odd.tolist())


def from_plain(plain: object, kind: type[Record]) -> Record:
    return msgspec.convert(plain, kind, dec_hook=lambda wanted, value: Fraction(value) if wanted is Fraction else value)


def strict_json(record: object) -> bytes:
    """JSON that every reader accepts, with null for what is not finite."""
    finite = json.loads(json.dumps(to_plain(record)), parse_constant=lambda _name: None)
    return json.dumps(finite, indent=2, ensure_ascii=False).encode(errors="replace") + b"\n"


@dataclass
class _Kept:
    """One input, and the runs that use it. Its own lock lets other inputs load meanwhile."""

    runs: set[str] = field(default_factory=set)
    loading: threading.Lock = field(default_factory=threading.Lock)
    value: object = None


_INPUTS_OF_A_RUN = 24
_loaded: OrderedDict[tuple[object, ...], _Kept] = OrderedDict()
#: A task can outlive its run, and must then leave nothing behind.
_ended: deque[str] = deque(maxlen=100)
_mutex = threading.Lock()
#: The run that this thread works for. It is empty outside of any.
current_run: ContextVar[str] = ContextVar("current_run", default="")


def load_once(loader: Callable[..., Loaded], store: Store, *names: object, known: Loaded | None = None) -> Loaded:
    """`loader(store, *names)`, kept in this process until the run ends. `known` spares the loading."""
    key = (store, loader, *names)
    run = current_run.get()
    with _mutex:
        kept = _loaded.get(key) or _Kept()
        if run not in _ended:
            kept.runs.add(run)
            _loaded[key] = kept
            _loaded.move_to_end(key)
            _release(run, keep=_INPUTS_OF_A_RUN)
    with kept.loading:
        if kept.value is None:
            kept.value = loader(store, *names) if known is None else known
        return cast(Loaded, kept.value)


def recall(loader: Callable[[Store, str], Loaded], store: Store, name: str) -> Loaded:
    """What `load_once` keeps while its run lasts, or else a copy that only the caller keeps."""
    kept = _loaded.get((store, loader, name))
    return loader(store, name) if kept is None or kept.value is None else cast(Loaded, kept.value)


def runs_with_inputs() -> set[str]:
    with _mutex:
        return {run for kept in _loaded.values() for run in kept.runs if run}


def forget_loaded(run: str) -> None:
    """Free what only this run uses, and what was loaded outside of any run."""
    with _mutex:
        _ended.append(run)
        _release(run)
        _release("")


def _release(run: str, keep: int = 0) -> None:
    for key in [key for key in reversed(_loaded) if run in _loaded[key].runs][keep:]:
        _loaded[key].runs.remove(run)
        if not _loaded[key].runs:
            del _loaded[key]
