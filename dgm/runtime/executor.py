"""Runs batches of independent tasks as Dask graphs, on threads or on a cluster."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from dgm.core.errors import InputError
from dgm.core.tasks import Task, run_unless_stopped
from dgm.runtime.progress import Progress
from dgm.runtime.store import Store

#: Sees each (task number, result) as it arrives, and returns True when the other tasks are no longer needed.
Watcher = Callable[[int, Any], bool | None]


class Executor:
    progress: Progress

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""
        raise NotImplementedError

    def run(self, title: str, tasks: Sequence[Task], watcher: Watcher | None = None) -> list[Any]:
        """The tasks' results in order, with None for those that were stopped. Earlier tasks start first."""
        self.progress.stage(title, len(tasks))

        def arrived(index: int, result: Any) -> bool:
            self.progress.advance()
            return bool(watcher and result is not None and watcher(index, result))

        return self._run(tasks, arrived) if tasks else []

    def _run(self, tasks: Sequence[Task], arrived: Callable[[int, Any], bool]) -> list[Any]:
        raise NotImplementedError

    def check_workers(self, store: Store) -> None:
        """Fail before any work if a worker cannot use the folder."""

    def check_readable(self, store: Store, name: str) -> None:
        """Fail before any work if a worker cannot read a file that the driver can."""

    def warm_up(self, task: Task) -> None:
        """Run a task that returns nothing once in every process, to load inputs and compile kernels."""
        task()


class _Threads(Executor):
    def __init__(self, pool: ThreadPoolExecutor, threads: int, progress: Progress) -> None:
        self._pool, self._threads, self.progress = pool, threads, progress

    @property
    def slots(self) -> int:
        return self._threads

    def _run(self, tasks: Sequence[Task], arrived: Callable[[int, Any], bool]) -> list[Any]:
        import dask.threaded

        stop, queue = threading.Event(), iter(enumerate(tasks))
        results: list[Any] = [None] * len(tasks)

        def run_next() -> tuple[int, Any]:
            # Dask's local scheduler has no priorities, so each node of the graph takes the next task in line.
            index, task = next(queue)
            return index, run_unless_stopped(task, stop.is_set)

        def finished(_key: Any, outcome: tuple[int, Any], *_state: Any) -> None:
            results[outcome[0]] = outcome[1]
            if arrived(*outcome):
                stop.set()

        graph = {("dgm", index): (run_next,) for index in range(len(tasks))}
        try:
            dask.threaded.get(graph, list(graph), pool=self._pool, callbacks=[(None, None, None, finished, None)])
        finally:
            stop.set()
        return results


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


@contextmanager
def open_executor(client: Any, threads: int | None, progress: Progress) -> Iterator[Executor]:
    """The given client or scheduler address; else `threads` threads; else the active client; else all cores."""
    if client is not None and threads is not None:
        raise InputError("--threads is for local runs: a cluster's workers have their own. Give it or --scheduler.")
    if client is None and threads is None:
        client = _active_client()
    if client is not None:
        from dgm.runtime.cluster import open_cluster

        with open_cluster(client, progress) as executor:
            yield executor
        return
    from dask.system import CPU_COUNT

    threads = threads or CPU_COUNT
    with ThreadPoolExecutor(threads, "dgm") as pool:
        yield _Threads(pool, threads, progress)
