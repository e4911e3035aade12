"""What the driver asks of a Dask worker."""

import asyncio
import time
import uuid
from collections.abc import Callable
from functools import partial

import distributed
import pyarrow as pa

from dgm.core.errors import DgmError
from dgm.core.tasks import Value, run_unless_stopped, wait_notice
from dgm.core.version import __version__, build
from dgm.runtime.executor import RunScope
from dgm.runtime.memory import WorkerMemory, measure, trim
from dgm.runtime.store import Store, forget_loaded

#: Of the scheduler's event log, in which workers leave (run, message) for their driver.
NOTICE_TOPIC = "dgm"
#: How often a task asks whether it is still wanted.
_POLL_SECONDS = 0.25
#: The most such questions that a scheduler gets in a second.
_POLLS_PER_SECOND = 200


class _StopSignal:
    """Cancelling a future does not end its thread, so a running task asks the scheduler now and then."""

    def __init__(self, name: str, slots: int) -> None:
        self._name = name
        self._asked = time.monotonic()
        self._pause = max(_POLL_SECONDS, slots / _POLLS_PER_SECOND)

    def __call__(self) -> bool:
        if time.monotonic() - self._asked < self._pause:
            return False
        self._asked = time.monotonic()
        return not distributed.Event(self._name).is_set()


def this_build() -> str:
    return f"{__version__} (build {build()})"


def other_build(worker: str, found: object, wanted: str) -> DgmError:
    return DgmError(
        f"The worker {worker} has {f'dgm {found}' if found else 'no dgm'}, and the driver has dgm {wanted}. Install "
        "the same version, from the same commit, on every worker, and restart it."
    )


def run_task(task: Callable[[], Value], scope: RunScope, batch: str, wanted: str, slots: int = 1) -> Value | None:
    # Workers may join after the first check, as on a cluster that scales itself.
    worker = distributed.get_worker()
    if wanted != this_build():
        raise other_build(worker.address, this_build(), wanted)
    return run_unless_stopped(partial(_for_run, worker, scope, task), _StopSignal(batch, slots))


def _for_run(worker: distributed.Worker, scope: RunScope, task: Callable[[], Value]) -> Value:
    token = wait_notice.set(lambda message: worker.log_event(NOTICE_TOPIC, [scope.run, message]))
    try:
        return scope.call(task)
    finally:
        wait_notice.reset(token)
        if not worker.state.ready:
            # Arrow's allocator keeps freed pages by thread, so only this thread can hand its own back.
            pa.default_memory_pool().release_unused()


async def call_off_loop(scope: RunScope, task: Callable[[], Value], dask_worker: distributed.Worker) -> Value:
    """Client.run calls a function in the worker's event loop, which must stay free to send heartbeats."""
    return await asyncio.to_thread(_for_run, dask_worker, scope, task)


async def warm_up(scope: RunScope, task: Callable[[], None], dask_worker: distributed.Worker) -> None:
    """More data could kill a paused worker. If it recovers, its first task loads what it needs."""
    if dask_worker.status.name == "running":
        await call_off_loop(scope, task, dask_worker)


async def measure_off_loop(shared: int, per_thread: int, dask_worker: distributed.Worker) -> WorkerMemory:
    return await asyncio.to_thread(measure, dask_worker, shared, per_thread)


def probe(store: Store, token: str) -> str | None:
    """What keeps this worker from reading the driver's files and writing its own, if anything."""
    try:
        if store.get("probe/driver") != token.encode():
            return "it does not see the driver's files there"
        store.put(f"probe/{uuid.uuid4().hex}", b"seen")
    except DgmError as error:
        return str(error).rstrip(".")
    return None


def free_inputs(runs: list[str]) -> None:
    for run in runs:
        forget_loaded(run)
    trim()
