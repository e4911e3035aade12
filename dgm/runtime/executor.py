"""Runs batches of independent tasks as Dask graphs, on threads or on a cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import cast

from dgm.core.checks import require_memory
from dgm.core.tasks import Value, run_unless_stopped
from dgm.io.storage import Access
from dgm.runtime.progress import Progress
from dgm.runtime.store import Store, current_run

#: Sees each (task number, result) as it arrives, and returns True when the other tasks are no longer needed.
Watcher = Callable[[int, Value], bool]
Tasks = Sequence[Callable[[], Value]]


@dataclass(frozen=True)
class RunScope:
    """What is in force in every thread that works for a run, on any machine."""

    run: str
    access: Access
    #: For Dask's dashboard: the method, and the name of the result folder if there is one.
    method: str = "run"
    folder: str = ""

    @contextmanager
    def entered(self) -> Iterator[None]:
        token = current_run.set(self.run)
        try:
            with self.access.in_force():
                yield
        finally:
            current_run.reset(token)

    def call(self, task: Callable[[], Value]) -> Value:
        with self.entered():
            return task()


class Executor:
    is_local = False
    progress: Progress
    scope: RunScope

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""
        raise NotImplementedError

    @property
    def local_slots(self) -> int:
        """How many of them share this process's memory."""
        return 0

    def scheduler(self, graph: object, keys: object, **options: object) -> object:
        """Computes a Dask collection where the tasks run."""
        raise NotImplementedError

    def run(self, title: str, tasks: Tasks[Value]) -> list[Value]:
        """The tasks' results in order. Earlier tasks start first."""
        return cast(list[Value], self.run_until(title, tasks, lambda _index, _result: False))

    def run_until(self, title: str, tasks: Tasks[Value], is_enough: Watcher[Value]) -> list[Value | None]:
        """Like `run`, with None for the tasks that were stopped."""
        self.progress.stage(title, len(tasks))

        def arrived(index: int, result: Value | None) -> bool:
            self.progress.advance()
            return result is not None and is_enough(index, result)

        return self._run(title, tasks, arrived) if tasks else []

    def _run(self, title: str, tasks: Tasks[Value], arrived: Watcher[Value | None]) -> list[Value | None]:
        raise NotImplementedError

    def check_workers(self, store: Store) -> None:
        """Fail before any work if a worker cannot use the folder."""

    def check_readable(self, store: Store, name: str) -> None:
        """Fail before any work if a worker cannot read a file that the driver can."""

    def require_memory(self, what: str, shared: int, per_thread: int = 0) -> None:
        """Fail before any work if a worker has no room for these bytes, besides those that it holds now.

        `what` is the subject of the message: "The search needs 2 GB of memory on the worker ...".
        """
        needed = shared + per_thread * self.local_slots
        subject = what[:1].upper() + what[1:]
        require_memory(needed, subject, f"Use a larger machine{', or fewer --threads' if per_thread else ''}.")

    def warm_up(self, task: Callable[[], None]) -> None:
        """Run a task that returns nothing once in every process, to load inputs and compile kernels."""
        self.scope.call(task)


class _ScopedPool(ThreadPoolExecutor):
    """Also the tasks of an input that is a Dask collection run in the run's scope."""

    def __init__(self, threads: int, scope: RunScope) -> None:
        super().__init__(threads, "dgm")
        self._scope = scope

    def submit(self, function: Callable[..., Value], /, *arguments: object, **options: object) -> Future[Value]:
        return super().submit(self._scope.call, partial(function, *arguments, **options))


class _Threads(Executor):
    """Dask is imported when it is first needed, which a search without tasks spares."""

    is_local = True

    def __init__(self, stack: ExitStack, threads: int | None, progress: Progress, scope: RunScope) -> None:
        self._stack = stack
        self._threads = threads
        self.progress = progress
        self.scope = scope

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return self._stack.enter_context(_ScopedPool(self.slots, self.scope))

    @property
    def slots(self) -> int:
        return self._threads or int(import_module("dask.system").CPU_COUNT)

    @property
    def local_slots(self) -> int:
        return self.slots

    def scheduler(self, graph: object, keys: object, **_options: object) -> object:
        import dask.threaded

        return dask.threaded.get(graph, keys, pool=self._pool)

    def _run(self, title: str, tasks: Tasks[Value], arrived: Watcher[Value | None]) -> list[Value | None]:
        import dask.threaded

        stop = threading.Event()
        queue = iter(enumerate(tasks))
        results: list[Value | None] = [None] * len(tasks)

        def run_next() -> tuple[int, Value | None]:
            # Dask's local scheduler has no priorities, so each node of the graph takes the next task in line.
            index, task = next(queue)
            return index, run_unless_stopped(partial(self.scope.call, task), stop.is_set)

        def finished(_key: object, outcome: tuple[int, Value | None], *_state: object) -> None:
            results[outcome[0]] = outcome[1]
            if arrived(*outcome):
                stop.set()

        graph = {("dgm", index): (run_next,) for index in range(len(tasks))}
        try:
            dask.threaded.get(graph, list(graph), pool=self._pool, callbacks=[(None, None, None, finished, None)])
        finally:
            stop.set()
        return results


@contextmanager
def open_threads(threads: int | None, progress: Progress, scope: RunScope) -> Iterator[Executor]:
    """Dask's threaded scheduler, by default on all cores."""
    with ExitStack() as stack:
        yield _Threads(stack, threads, progress, scope)
