"""A folder on any fsspec file system, holding checksummed parts and the small manifests that commit them."""

import errno
import json
import math
import threading
import uuid
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dgm.core.errors import DgmError, DiskFullError
from dgm.core.graph import Graph
from dgm.io.storage import child, is_local, redact, resolve

Loaded = TypeVar("Loaded")


@dataclass(frozen=True, repr=False)
class Store:
    """Small enough to pass to every task. A part's name ends with its checksum, so writing one twice is harmless."""

    url: str

    def __repr__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Store":
        return Store(child(self.url, name))

    def exists(self, name: str) -> bool:
        with self._explaining("read", name) as (filesystem, path):
            return bool(filesystem.exists(path))

    def put(self, name: str, content: Any) -> None:
        """Write a file, so that nobody ever sees a part of it."""
        with self._explaining("write", name) as (filesystem, path):
            if not is_local(self.url):
                if "s3" not in filesystem.protocol:
                    filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
                filesystem.pipe_file(path, bytes(content))
                return
            # An object store's upload is atomic. A disk needs the detour.
            target = Path(path)
            draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.draft")
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(content)
                draft.replace(target)
            except BaseException:
                with suppress(OSError):
                    draft.unlink()
                raise

    def get(self, name: str) -> bytes | None:
        with self._explaining("read", name) as (filesystem, path):
            try:
                return bytes(filesystem.cat_file(path))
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

    def put_part(self, prefix: str, content: Any, ending: str) -> str:
        name = f"{prefix}-{zlib.crc32(content):08x}.{ending}"
        self.put(name, content)
        return name

    def get_part(self, name: str) -> bytes:
        content = self.require(name)
        if f"-{zlib.crc32(content):08x}." not in name:
            raise self.damaged(name, "is damaged: its checksum is wrong")
        return content

    def write_table(self, prefix: str, columns: pa.Table | Mapping[str, Any]) -> str:
        table = columns if isinstance(columns, pa.Table) else pa.table(dict(columns))
        return self.put_part(
            prefix, parquet_bytes(table, compression="lz4", use_dictionary=False, write_statistics=False), "parquet"
        )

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
                raise self.damaged(name, f"is damaged or cannot be read ({redact(error)})") from None

    def read_columns(self, name: str) -> dict[str, np.ndarray]:
        """A part's numeric columns, as writable arrays: numba would compile again for read-only ones."""
        table = self.read_table(name)
        return {column: np.array(table[column].to_numpy()) for column in table.column_names}

    def write_arrays(self, prefix: str, arrays: Mapping[str, np.ndarray | pa.Array | None]) -> str:
        """Store arrays of any lengths and shapes as one Arrow file. None is left out."""
        present = {name: array for name, array in arrays.items() if array is not None}
        shapes = {name: array.shape for name, array in present.items() if isinstance(array, np.ndarray)}
        flat = {name: pa.array(array.ravel()) if name in shapes else array for name, array in present.items()}
        columns = {name: pa.LargeListArray.from_arrays([0, len(array)], array) for name, array in flat.items()}
        table = pa.table(columns, metadata={"shapes": json.dumps(shapes)})
        sink = pa.BufferOutputStream()
        with pa.ipc.new_file(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
            writer.write_table(table)
        return self.put_part(prefix, sink.getvalue(), "arrow")

    def read_arrays(self, name: str) -> dict[str, Any]:
        table = pa.ipc.open_file(pa.BufferReader(self.get_part(name))).read_all()
        arrays = {column: table[column].chunk(0).flatten() for column in table.column_names}
        for column, shape in json.loads(table.schema.metadata[b"shapes"]).items():
            arrays[column] = np.array(arrays[column].to_numpy(zero_copy_only=False)).reshape(shape)
        return arrays

    def write_graph(self, graph: Graph, prefix: str = "graph") -> str:
        return self.write_arrays(
            prefix, {key: getattr(graph, key) for key in ("names", "indptr", "indices", "weights")}
        )

    def read_graph(self, name: str) -> Graph:
        return Graph(**self.read_arrays(name))

    def commit(self, step: str, manifest: Mapping[str, Any]) -> None:
        content = json.dumps(manifest, default=_plain)
        self.put(f"{step}.json", f'{{"crc32": "{zlib.crc32(content.encode()):08x}", "step": {content}}}'.encode())

    def committed(self, step: str) -> dict[str, Any] | None:
        if (content := self.get(f"{step}.json")) is None:
            return None
        head, _, body = content[:-1].partition(b', "step": ')
        if head != b'{"crc32": "%08x"' % zlib.crc32(body):
            raise self.damaged(f"{step}.json")
        return dict(json.loads(body))

    @contextmanager
    def _explaining(self, action: str, name: str) -> Iterator[tuple[Any, str]]:
        filesystem, path = resolve(child(self.url, name))
        try:
            yield filesystem, path
        except (DgmError, MemoryError):
            raise
        except Exception as error:  # Each fsspec backend has its own exceptions.
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise DiskFullError(
                    f"Cannot {action} {self / name!r}: the disk is full. Free some space, then run the same "
                    "command again to resume."
                ) from None
            cause = redact(getattr(error, "strerror", None) or error)
            raise DgmError(f"Cannot {action} {self / name!r}: {cause}.") from None


def parquet_bytes(table: pa.Table, **options: Any) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return sink.getvalue()


def _plain(value: Any) -> Any:
    return value.tolist()


def strict_json(value: Any) -> Any:
    """A value as every JSON reader accepts it: plain types, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


_KEPT_INPUTS = 24
_loaded: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_loading = threading.RLock()


def load_once(loader: Callable[..., Loaded], store: Store, *names: Any) -> Loaded:
    """`loader(store, *names)`, kept in this process for the tasks that follow."""
    key = (store, loader, *names)
    with _loading:
        if key not in _loaded:
            _loaded[key] = loader(store, *names)
            while len(_loaded) > _KEPT_INPUTS:
                _loaded.popitem(last=False)
        _loaded.move_to_end(key)
        return _loaded[key]  # type: ignore[no-any-return]


def forget_loaded() -> None:
    """Free what `load_once` keeps. Another run in this process only has to load its inputs again."""
    with _loading:
        _loaded.clear()
