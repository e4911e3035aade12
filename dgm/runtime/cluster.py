"""The executor for a distributed Dask cluster."""

import re
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial

import dask
import distributed
from dask.core import flatten

from dgm.core.errors import DgmError, InputError
from dgm.core.tasks import Value
from dgm.core.types import ClientLike
from dgm.io.storage import redact
from dgm.runtime import worker
from dgm.runtime.connection import connection
from dgm.runtime.executor import Executor, RunScope, Tasks, Watcher
from dgm.runtime.memory import WorkerMemory, gigabytes
from dgm.runtime.progress import Progress
from dgm.runtime.store import Store, runs_with_inputs
from dgm.runtime.watch import Watch, reports

#: A worker that does not answer must not keep a finished run from its caller.
_FREEING_SECONDS = 10.0
#: How often a task that holds a worker looks whether it is still wanted.
_HOLD_SECONDS = 0.02


class _Cluster(Executor):
    def __init__(self, client: distributed.Client, progress: Progress, scope: RunScope) -> None:
        # A run is named for its client too, which tells later runs whether its driver lives.
        self._client = client
        self.progress = progress
        self.scope = replace(scope, run=f"{scope.run}@{client.id}")
        self._slots = 1
        self._counted = -float("inf")
        self._watch = Watch(client, self.scope.run)
        self._holding: dict[str, distributed.Future] = {}
        self._has_inputs = False
        with distributed.span(f"dgm {scope.method} {scope.folder or scope.run}"):
            self._annotations = dict(dask.get_annotations())

    @property
    def slots(self) -> int:
        if time.monotonic() - self._counted > 2:
            self._slots = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._slots

    def scheduler(self, graph: object, keys: object, **options: object) -> object:
        with self._span("Reading"):
            futures = self._client.get(graph, keys, **{**options, "sync": False})
        with self._watch.waiting(list(flatten([futures]))):
            return self._client.gather(futures)

    @contextmanager
    def _span(self, stage: str) -> Iterator[None]:
        """Within the run's span. That is not left open, since Dask's dataframes warn of any annotation."""
        with dask.annotate(**self._annotations), distributed.span(stage):
            yield

    def _name(self, stage: str) -> str:
        """The dashboard labels a task with the start of its name, up to the first hyphen."""
        words = filter(None, [stage.lower(), f"dgm {self.scope.method}", self.scope.folder])
        return ".".join(re.sub(r"\W+", "_", word).strip("_") for word in words) + f"-{uuid.uuid4().hex[:12]}"

    def _run(self, title: str, tasks: Tasks[Value], arrived: Watcher[Value | None]) -> list[Value | None]:
        stage = _stage(title)
        batch = self._name(stage)
        self._has_inputs = True
        wanted = distributed.Event(batch, self._client)
        results: list[Value | None] = [None] * len(tasks)
        futures: list[distributed.Future] = []
        try:
            wanted.set()
            call = partial(worker.run_task, scope=self.scope, batch=batch, wanted=worker.this_build(), slots=self.slots)
            with self._span(stage):
                futures = self._client.map(call, tasks, key=[(batch, index) for index in range(len(tasks))], retries=0)
            self._let_workers_go()
            index_of = {future.key: index for index, future in enumerate(futures)}
            with self._watch.waiting(futures):
                for future, result in distributed.as_completed(futures, with_results=True, loop=self._client.loop):
                    if isinstance(result, BaseException):
                        raise result
                    results[index_of[future.key]] = result
                    if arrived(index_of[future.key], result):
                        break
                    # A result that stays on a worker would be computed again if that worker were lost.
                    future.release()
        except distributed.KilledWorker as error:
            limit = error.last_worker.memory_limit
            need = f"It seems to need more than their limit of {gigabytes(limit)}. " if limit else ""
            raise DgmError(
                f"Several workers died while running the same task, most often for lack of memory. {need}Give the "
                "workers more memory or fewer threads, then run the same command again to resume."
            ) from None
        except (ImportError, AttributeError):
            # A worker that joined late with another build may not even unpickle the task.
            self._check_builds()
            raise
        finally:
            if self._client.status == "running":
                with suppress(Exception):
                    wanted.clear()
                    if pending := [future for future in futures if future.status == "pending"]:
                        self._client.cancel(pending)
        return results

    def _ask(self, function: Callable[..., object], *arguments: object) -> dict[str, object]:
        """Each worker's answer. One that is lost meanwhile is left out."""
        with self._watch.waiting():
            answers = self._client.run(function, *arguments, on_error="return")
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}

    def _call(self, task: Callable[[], object]) -> dict[str, object]:
        return self._ask(worker.call_off_loop, self.scope, task)

    def _running(self) -> list[str]:
        """Workers that are paused already are left to the watch: their memory may yet be freed."""
        return [address for address, report in reports(self._client).items() if report["status"] == "running"]

    def _hold_workers(self) -> list[str]:
        """Keep the running workers until the next tasks start, and return them.

        Client.run is no task, so a cluster that scales itself takes a worker that is warming up for an idle one.
        """

        def hold(pause: float) -> None:  # Nested, so that it travels by value to a worker without dgm.
            here = distributed.get_worker()
            state = here.state.tasks[here.get_current_task()]
            distributed.secede()
            while state.state in ("executing", "long-running") and here.status.name in ("running", "paused"):
                time.sleep(pause)

        running = self._running()
        with self._span("Warming up"):
            for address in set(running) - self._holding.keys():
                self._holding[address] = self._client.submit(
                    hold, _HOLD_SECONDS, key=self._name("warming up"), workers=[address], allow_other_workers=True
                )
        return running

    def _let_workers_go(self) -> None:
        while self._holding:
            self._holding.popitem()[1].release()

    def check_workers(self, store: Store) -> None:
        self._check_options_travel()
        while not self._hold_workers():
            if not self._client.nthreads():
                self.progress.say("Waiting for a worker to join the cluster")
            # A task, unlike wait_for_workers, makes a cluster that scales itself start one.
            first = self._client.submit(int, key=self._name("waiting for a worker"))
            with self._watch.waiting([first]):
                first.result()
        self._check_builds()
        self._free_abandoned_inputs()
        self.require_memory("Running dgm", 0)
        token = uuid.uuid4().hex
        store.put("probe/driver", token.encode())
        # That the store has answered the driver says nothing of a worker's own way to it.
        untried = Store(store.url, replace(store.access, answered=frozenset()))
        faults = self._call(partial(worker.probe, untried, token))
        store.remove("probe")
        for address, fault in faults.items():
            if fault:
                raise DgmError(
                    f"The worker {address} cannot use {store!r}: {redact(fault)}. Give --out a folder that every "
                    "worker can reach, on a shared disk or an object store, and give the workers its credentials."
                )

    def _check_options_travel(self) -> None:
        import cloudpickle

        try:
            cloudpickle.dumps(self.scope)
        except Exception:
            raise InputError(
                "storage_options cannot be pickled, so it cannot reach the workers. Give plain values, not an open "
                "session or client."
            ) from None

    def _check_builds(self) -> None:
        def installed() -> str | None:  # Nested, as above.
            try:
                import dgm.core.version
            except ImportError:
                return None
            return f"{dgm.__version__} (build {getattr(dgm.core.version, 'build', lambda: 'unknown')()})"

        for address, found in self._ask(installed).items():
            if found != worker.this_build():
                raise worker.other_build(address, found, worker.this_build())

    def _free_abandoned_inputs(self) -> None:
        """A driver that was killed could not free its own."""
        held = {run for runs in self._call(runs_with_inputs).values() if isinstance(runs, set) for run in runs}
        if drivers := {run: run.partition("@")[2] for run in held if "@" in run}:
            living = self._client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.clients))
            if abandoned := [run for run, driver in drivers.items() if driver not in living]:
                self._call(partial(worker.free_inputs, abandoned))

    def check_readable(self, store: Store, name: str) -> None:
        for address, found in self._call(partial(store.exists, name)).items():
            if found is not True:
                raise DgmError(
                    f"The worker {address} cannot read {store / name!r}. Put it on a shared disk or an object store, "
                    "and give the workers its credentials."
                )

    def require_memory(self, what: str, shared: int, per_thread: int = 0) -> None:
        self._require_memory(self._running(), what, shared, per_thread)

    def _require_memory(self, among: list[str], what: str, shared: int, per_thread: int) -> None:
        for address, memory in self._ask(worker.measure_off_loop, shared, per_thread).items():
            if address in among and isinstance(memory, WorkerMemory) and not memory.has_room(shared, per_thread):
                raise DgmError(memory.shortage(address, what, shared, per_thread))

    def warm_up(self, task: Callable[[], None]) -> None:
        running = self._hold_workers()
        self._has_inputs = True
        for fault in self._ask(worker.warm_up, self.scope, task).values():
            if isinstance(fault, DgmError):
                raise fault
        self._require_memory(running, "Running dgm", 0, 0)

    def close(self) -> None:
        def free() -> None:
            with suppress(Exception, distributed.CancelledError):
                self._call(partial(worker.free_inputs, [self.scope.run]))

        self._watch.close()
        if self._holding:
            self._let_workers_go()
            # A worker that is closed with a task still running logs a warning.
            time.sleep(5 * _HOLD_SECONDS)
        if self._has_inputs and self._client.status == "running":
            (thread := threading.Thread(target=free, name="dgm-free", daemon=True)).start()
            thread.join(_FREEING_SECONDS)


def _stage(title: str) -> str:
    """A title without the counts that change within a stage, which is all before its first comma."""
    return title.partition(", ")[0] or "Tasks"


@contextmanager
def open_cluster(client: ClientLike, progress: Progress, scope: RunScope) -> Iterator[Executor]:
    try:
        with connection(client) as connected, closing(_Cluster(connected, progress, scope)) as executor:
            yield executor
    except (distributed.CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError):
        raise DgmError(
            "The connection to the Dask scheduler was lost. Once it is back, run the same command again to resume."
        ) from None
