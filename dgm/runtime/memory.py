"""How much memory a worker has left, and handing freed memory back to the system."""

import ctypes
import gc
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import psutil
import pyarrow as pa

from dgm.core.checks import memory_limit

if TYPE_CHECKING:
    from distributed import Worker

#: Python with dgm's libraries and kernels: the least that a worker comes to hold.
_LEAST_BYTES = 250_000_000
#: What to allow for them.
_USUAL_BYTES = 500_000_000


@dataclass(frozen=True)
class WorkerMemory:
    held: int
    limit: int
    #: The share of the limit at which the worker takes no more tasks.
    pause: float
    threads: int

    def need(self, shared: int, per_thread: int) -> int:
        return max(self.held, _LEAST_BYTES) + shared + per_thread * self.threads

    def has_room(self, shared: int, per_thread: int) -> bool:
        return self.need(shared, per_thread) <= self.pause * self.limit

    def shortage(self, address: str, what: str, shared: int = 0, per_thread: int = 0) -> str:
        need = self.need(shared, per_thread)
        enough = 1.1 * (need + max(0, _USUAL_BYTES - max(self.held, _LEAST_BYTES))) / self.pause
        fewer = ", or fewer threads" if per_thread and self.threads > 1 else ""
        return (
            f"{what[:1].upper()}{what[1:]} needs {gigabytes(need)} of memory on the worker {address}, counting the "
            f"{gigabytes(self.held)} that it holds now. Its limit is {gigabytes(self.limit)}, and it stops working at "
            f"{self.pause:.0%} of that. Give each worker a --memory-limit of at least "
            f"{gigabytes(enough)}{fewer}, then run the same command again to resume."
        )


def gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.2f} GB"


def measure(worker: "Worker", shared: int, per_thread: int) -> WorkerMemory:
    """Garbage is collected only if it stands in the way, since that takes a tenth of a second."""
    manager = worker.memory_manager

    def now() -> WorkerMemory:
        pause = manager.memory_pause_fraction if manager.memory_limit else 1
        # Dask moves the results that it manages to disk before it pauses.
        spillable = getattr(getattr(worker.data, "fast", None), "total_weight", 0)
        held = max(0, psutil.Process().memory_info().rss - int(spillable))
        return WorkerMemory(held, manager.memory_limit or memory_limit(), pause or 1, worker.state.nthreads)

    if (found := now()).has_room(shared, per_thread):
        return found
    gc.collect()
    trim()
    return now()


def trim() -> None:
    """Allocators keep freed pages for later, and Dask counts those against the worker's limit."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
