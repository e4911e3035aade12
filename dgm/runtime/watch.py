"""Watches the workers while the driver waits for them, so that it never waits in silence or in vain."""

import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TypedDict

import distributed

from dgm.core.errors import DgmError, counted, warn_of_wait
from dgm.runtime.memory import WorkerMemory, gigabytes
from dgm.runtime.worker import NOTICE_TOPIC, measure_off_loop

LOOK_SECONDS = 1.0
#: How long a state lasts before it is reported.
NOTICE_SECONDS = 5.0
#: How long until it is reported again.
REPEAT_SECONDS = 60.0
#: Workers send heartbeats every 0.5 to 5 s.
SILENT_SECONDS = 10.0
#: How long a paused worker that runs nothing has to recover.
RECOVERY_SECONDS = 30.0


class _Metrics(TypedDict):
    memory: int
    task_counts: Mapping[str, int]


class WorkerReport(TypedDict):
    """The part of Dask's report on a worker that is used here."""

    status: str
    memory_limit: int | None
    last_seen: float
    metrics: _Metrics


def reports(client: distributed.Client) -> dict[str, WorkerReport]:
    """Client.scheduler_info cuts the list to five workers in some versions of Dask."""
    return dict(client.sync(client.scheduler.identity)["workers"])


class Watch:
    def __init__(self, client: distributed.Client, run: str) -> None:
        self._client = client
        self._run = run
        #: Why the watch has cancelled the futures that it was given.
        self.fault: DgmError | None = None
        self._futures: Sequence[distributed.Future] | None = None
        #: When each state that still lasts was first seen, and when each kind of notice was last given.
        self._since: dict[object, float] = {}
        self._said: dict[str, float] = {}
        self._last_event = 0.0
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="dgm-watch", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    @contextmanager
    def waiting(self, futures: Sequence[distributed.Future] = ()) -> Iterator[None]:
        """In this block the driver needs the workers. If they cannot go on, the block ends with the reason."""
        earlier = self._futures
        self._futures = futures
        try:
            yield
        except (Exception, distributed.CancelledError):
            if self.fault:
                raise self.fault from None
            raise
        finally:
            self._futures = earlier

    def _watch(self) -> None:
        while not self._closed.wait(LOOK_SECONDS):
            # The driver's own thread reports a lost scheduler.
            with suppress(Exception, distributed.CancelledError):
                if self._futures is None:
                    self._since.clear()
                else:
                    self._look(reports(self._client))
                    self._pass_on_notices()

    def _look(self, workers: dict[str, WorkerReport]) -> None:
        paused = sorted(address for address, report in workers.items() if report["status"] == "paused")
        idle = [address for address in paused if not workers[address]["metrics"]["task_counts"].get("executing")]
        beats = [(address, report["last_seen"]) for address, report in workers.items()]
        states: list[object] = [*(["absent"] if not workers else []), *(["paused"] if paused else []), *idle, *beats]
        now = time.monotonic()
        self._since = since = {state: self._since.get(state, now) for state in states}

        if now - since.get("absent", now) >= NOTICE_SECONDS:
            self._say("absent", "The Dask cluster has no workers. Waiting for one to join.")
        if now - since.get("paused", now) >= NOTICE_SECONDS:
            self._say("paused", _paused_message(paused, workers))
        if silent := sorted(beat[0] for beat in beats if now - since[beat] >= SILENT_SECONDS):
            self._say(
                "silent",
                f"No heartbeat from {counted(len(silent), 'worker')}, such as {silent[0]}. Waiting until it answers, "
                "or the scheduler gives it up.",
            )
        if stuck := [address for address in idle if now - since[address] >= RECOVERY_SECONDS]:
            self._give_up(stuck, is_everyone=len(stuck) == len(workers))

    def _give_up(self, stuck: list[str], is_everyone: bool) -> None:
        """The others can do the work, unless it lies with a paused worker: Dask does not take it back."""
        futures = list(self._futures or ())
        if not is_everyone:
            keys = {future.key for future in futures}
            stuck = [
                address for address, running in self._client.processing(stuck).items() if keys.intersection(running)
            ]
        if stuck and futures:
            # Measuring collects garbage, which is the worker's last chance.
            memory = self._client.run(measure_off_loop, 0, 0, workers=stuck[:1], on_error="return")[stuck[0]]
            time.sleep(LOOK_SECONDS)
            if reports(self._client)[stuck[0]]["status"] == "paused":
                is_short = isinstance(memory, WorkerMemory) and not memory.has_room(0, 0)
                remedy = "Restart it with more memory, then run the same command again to resume."
                self.fault = DgmError(
                    f"The worker {stuck[0]} is paused, and has not recovered in {RECOVERY_SECONDS:.0f} s. "
                    + (memory.shortage(stuck[0], "going on") if is_short else remedy)
                )
                self._client.cancel(futures)

    def _pass_on_notices(self) -> None:
        for moment, (run, message) in self._client.get_events(NOTICE_TOPIC):
            if run == self._run and moment > self._last_event:
                self._last_event = moment
                self._say("worker", message)

    def _say(self, kind: str, message: str) -> None:
        if time.monotonic() - self._said.get(kind, -math.inf) >= REPEAT_SECONDS and not self._closed.is_set():
            self._said[kind] = time.monotonic()
            warn_of_wait(message)


def _paused_message(paused: list[str], workers: dict[str, WorkerReport]) -> str:
    report = workers[paused[0]]
    limit = f" of its {gigabytes(report['memory_limit'])}" if report["memory_limit"] else ""
    return (
        f"Dask has paused {len(paused):,} of {counted(len(workers), 'worker')} for lack of memory: {paused[0]} holds "
        f"{gigabytes(report['metrics']['memory'])}{limit}. "
        + ("Waiting for memory to be freed." if len(paused) == len(workers) else "The others go on.")
    )
