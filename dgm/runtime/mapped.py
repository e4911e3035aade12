"""A matrix of words that may be larger than memory: stored as parts, and mapped from a copy on each worker's disk."""

import errno
import mmap
import sys
import tempfile
import threading
import time
import weakref
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dgm.core.errors import DiskFullError
from dgm.core.tasks import batches, check_stop
from dgm.runtime.memory import trim
from dgm.runtime.store import Store

_PART_BYTES = 4 << 20
#: A matrix of up to this size is simply read into memory. Of a larger one, `take` keeps this much.
_SMALL_BYTES = 64 << 20
#: What the parts on their way need, and then the mapped pages at the least.
_RESIDENT_BYTES = 32 << 20
_READERS = 4
#: Linux caches a file in runs of pages as long as the writes that made it, and maps a whole run for one read.
_WRITE_BYTES = 1 << 16
_WATCH_SECONDS = 0.005


def rows_in_part(n_words: int) -> int:
    return max(1, _PART_BYTES // (8 * n_words))


def slices(n_rows: int, n_words: int) -> list[slice]:
    """range(n_rows), cut so that no more than a part's worth of rows is held at once."""
    return [slice(rows.start, rows.stop) for rows in batches(n_rows, rows_in_part(n_words))]


def write_rows(store: Store, folder: str, first_row: int, rows: np.ndarray) -> str:
    return store.write_arrays(f"{folder}/{first_row}", {"rows": rows})


def resident_bytes(n_rows: int, n_words: int) -> int:
    """The memory that a worker needs for a matrix."""
    size = 8 * n_rows * n_words
    return size if size <= _SMALL_BYTES else _RESIDENT_BYTES


class StoredRows:
    """Every part but the last has `part_rows` rows."""

    def __init__(self, store: Store, parts: Sequence[str], part_rows: int, shape: tuple[int, int]) -> None:
        self._store = store
        self.parts = parts
        self.part_rows = part_rows
        self.shape = shape
        self._whole: np.ndarray | None = None
        self._recent: OrderedDict[int, np.ndarray] = OrderedDict()
        self._mutex = threading.Lock()

    @classmethod
    def held(cls, store: Store, rows: np.ndarray) -> "StoredRows":
        """A matrix that is in memory already."""
        matrix = cls(store, [], 1, (len(rows), rows.shape[1]))
        matrix._whole = rows
        return matrix

    def whole(self) -> np.ndarray:
        """For tasks. The first call in a process fetches every part."""
        with self._mutex:
            if self._whole is None:
                self._whole = self._read() if 8 * self.shape[0] * self.shape[1] <= _SMALL_BYTES else self._map()
                self._recent.clear()
            return self._whole

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Some rows. A process that lacks the whole, as the driver does, reads only the parts that have them."""
        if self._whole is not None:
            return np.asarray(self._whole[rows])
        taken = np.empty((len(rows), self.shape[1]), np.uint64)
        parts, within = np.divmod(rows, self.part_rows)
        order = np.argsort(parts, kind="stable")
        for in_part in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1) if len(rows) else []:
            taken[in_part] = self._kept_part(int(parts[in_part[0]]))[within[in_part]]
        return taken

    def _kept_part(self, number: int) -> np.ndarray:
        with self._mutex:
            part = self._recent.pop(number) if number in self._recent else self._part(number)
            self._recent[number] = part
            if len(self._recent) > _SMALL_BYTES // _PART_BYTES:
                self._recent.popitem(last=False)
            return part

    def _part(self, number: int) -> np.ndarray:
        return np.asarray(self._store.read_arrays(self.parts[number])["rows"])

    def _in_order(self) -> Iterator[np.ndarray]:
        """Every part, with the next few on their way."""
        with ThreadPoolExecutor(_READERS, "dgm-read") as pool:
            pending = deque[Future[np.ndarray]]()
            for number in range(len(self.parts)):
                check_stop()
                pending.append(pool.submit(self._part, number))
                if len(pending) == _READERS:
                    yield pending.popleft().result()
            yield from (part.result() for part in pending)

    def _read(self) -> np.ndarray:
        whole = np.empty(self.shape, np.uint64)
        for number, part in enumerate(self._in_order()):
            whole[number * self.part_rows :][: len(part)] = part
        return whole

    def _map(self) -> np.ndarray:
        """The file has no name, so it goes with the array, or with the process however that ends."""
        folder, ceiling = _this_worker()
        try:
            with tempfile.TemporaryFile(buffering=0, prefix="dgm-", dir=folder) as file:
                for part in self._in_order():
                    content = part.reshape(-1).view(np.uint8).data
                    while len(content):
                        content = content[file.write(content[:_WRITE_BYTES]) :]
                # Writable, since numba would compile again for a read-only array.
                mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_WRITE)
        except OSError as error:
            fault = "is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else f"cannot be used ({error.strerror})"
            raise DiskFullError(
                f"The scratch folder {folder or tempfile.gettempdir()} {fault}. Each worker needs "
                f"{8 * self.shape[0] * self.shape[1] / 1e9:,.1f} GB there for the patterns. Choose another with "
                "TMPDIR, or a Dask worker's --local-directory, then run the same command again to resume."
            ) from None
        if ceiling and hasattr(mmap, "MADV_DONTNEED"):
            trim()
            threading.Thread(
                target=_keep_below, args=(weakref.ref(mapping), ceiling), name="dgm-pages", daemon=True
            ).start()
        return np.frombuffer(mapping, np.uint64).reshape(self.shape)


class _Limits(NamedTuple):
    scratch_folder: str | None = None
    resident_bytes: int | None = None


def _this_worker() -> _Limits:
    """Outside a Dask worker there is no limit: the system takes mapped pages back when it needs them."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            worker = distributed.get_worker()
            memory = worker.memory_manager
            # Dask warns from the share at which it spills, and pauses a little above it.
            share = min(filter(None, [memory.memory_spill_fraction, memory.memory_pause_fraction, 0.8])) - 0.02
            return _Limits(worker.local_directory, memory.memory_limit and int(share * memory.memory_limit))
    return _Limits()


def _keep_below(reference: "weakref.ref[mmap.mmap]", ceiling: int) -> None:
    """Dask counts mapped pages as the worker's memory. Released ones stay in the system's cache, and come back fast."""
    import psutil

    process = psutil.Process()
    while (mapping := reference()) is not None:
        if process.memory_info().rss > ceiling:
            mapping.madvise(mmap.MADV_DONTNEED)
        del mapping
        time.sleep(_WATCH_SECONDS)
