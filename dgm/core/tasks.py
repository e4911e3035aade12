"""What a task can ask of the process that runs it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar, cast

from dgm.core.errors import warn_of_wait

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")

_current = threading.local()
#: Tells the user why this thread waits. On a worker, it passes the message to the driver.
wait_notice: ContextVar[Callable[[str], None]] = ContextVar("wait_notice", default=warn_of_wait)


class Stopped(Exception):
    """Ends a task whose answer is no longer wanted."""


class OutOfWork(Exception):
    """Ends a search that has used up its share of the budget. Its task catches this, and returns what it has."""


def check_stop() -> None:
    """Long tasks call this every few tenths of a second, so that Ctrl-C and early answers end them."""
    if getattr(_current, "is_stopped", bool)():
        raise Stopped


def run_unless_stopped(task: Callable[[], Value], is_stopped: Callable[[], bool]) -> Value | None:
    """The task's result, or None if it was stopped."""
    _current.is_stopped = is_stopped
    try:
        check_stop()
        return task()
    except Stopped:
        return None
    finally:
        del _current.is_stopped


def is_in_task() -> bool:
    """Whether this thread runs a task of a Dask worker."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


def active_client() -> "Client | None":
    """Dask's default client. A process that has not imported distributed has none."""
    with suppress(KeyError, ValueError):
        return cast("Client", sys.modules["distributed"].default_client())
    return None


class _BlasLimit:
    """The limit is the process's or the thread's, by the library. So each thread sets it, and the last out lifts it."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._users = 0
        self._controller: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._mutex:
            if self._controller is None:
                import scipy.linalg  # noqa: F401  (scipy brings a BLAS of its own, which must be loaded to be found)
                from threadpoolctl import ThreadpoolController

                self._controller = ThreadpoolController()
            limit = self._controller.limit(limits=1, user_api="blas")
            if not self._users:
                self._limit = limit
            self._users += 1
            self._hand_back()
        try:
            yield
        finally:
            with self._mutex:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()
                    self._hand_back()

    def _hand_back(self) -> None:
        """threadpoolctl ignores other threads' limits on OpenBLAS until the thread that set one leaves a `with`."""
        with self._controller.limit():
            pass


#: A context in which BLAS runs one thread. That also makes its rounding independent of the machine's cores.
one_blas_thread = _BlasLimit()


def batches(count: int, size: int) -> list[range]:
    """range(count), cut into pieces of `size`."""
    return [range(start, min(count, start + size)) for start in range(0, count, size)]
