"""What a search is given: a work folder, an executor, and steps that are done only once."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, Literal, get_args

import numpy as np
import pyarrow as pa

from dgm.core.graph import Arrays
from dgm.core.notes import Notes
from dgm.runtime.executor import Executor, Tasks
from dgm.runtime.folder import RunFolder
from dgm.runtime.lease import Lease
from dgm.runtime.store import Record, from_plain, to_plain

Phase = Literal["read", "compile", "search", "write"]
_TASKS_PER_SLOT = 16
#: Less than this is not worth asking the workers about.
_NOTABLE_BYTES = 1 << 23
#: The stored bytes, and the arrays that are made of them.
_COPIES_WHILE_LOADING = 2


class Clock:
    """The seconds that a run has spent in each phase."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(get_args(Phase), 0.0)
        self.phase: Phase = "read"
        self._started = time.perf_counter()

    def enter(self, phase: Phase) -> None:
        now = time.perf_counter()
        self._seconds[self.phase] += now - self._started
        self.phase = phase
        self._started = now

    def seconds(self) -> dict[str, float]:
        self.enter(self.phase)
        return {phase: round(seconds, 4) for phase, seconds in self._seconds.items()}


class Run:
    def __init__(self, folder: RunFolder, lease: Lease, executor: Executor, notes: Notes, clock: Clock) -> None:
        self._folder = folder
        self._lease = lease
        self._clock = clock
        self.work = folder.work
        self.executor = executor
        self.progress = executor.progress
        self.notes = notes

    @contextmanager
    def during(self, phase: Phase) -> Iterator[None]:
        previous = self._clock.phase
        self._clock.enter(phase)
        yield
        self._clock.enter(previous)

    def warm_up(self, task: Callable[[], None]) -> None:
        with self.during("compile"):
            self.executor.warm_up(task)

    def commit(self, step: str, record: object) -> None:
        self._lease.check()
        self.work.commit(step, record)

    def step(self, name: str, kind: type[Record], compute: Callable[[], Record], deadline: float = math.inf) -> Record:
        """The committed record of a step, computed first if this run has not got that far before.

        A step that ends after the `deadline` may have been cut short, and is not committed.
        """
        if (record := self.work.committed(name, kind)) is None:
            record = from_plain(to_plain(compute()), kind)
            if time.time() < deadline:
                self.commit(name, record)
        return record

    def in_waves(
        self, name: str, title: str, kind: type[Record], tasks: Tasks[Record], deadline: float = math.inf
    ) -> list[Record]:
        """The small results of many tasks, committed wave by wave. The tasks must not depend on the cluster."""
        results: list[Record] = []

        def next_wave() -> Wave[Record]:
            wave = tasks[len(results) : len(results) + _TASKS_PER_SLOT * self.executor.slots]
            stage = title if len(wave) == len(tasks) else f"{title}, {len(results) / len(tasks):.0%} done"
            return Wave(self.executor.run(stage, wave))

        while len(results) < len(tasks):
            results += self.step(f"{name}-{len(results):06}", Wave.of(kind), next_wave, deadline).results
        return results

    def keep(self, step: str, arrays: Arrays) -> str:
        """Store input for the tasks as a step of its own, and return the name of its part."""
        size = sum(array.nbytes for array in arrays.values() if array is not None)
        if size > _NOTABLE_BYTES:
            self.executor.require_memory("Loading the input", _COPIES_WHILE_LOADING * size)
        part = self.step(step, OnePart, lambda: OnePart(self.work.write_arrays(step, arrays))).part
        self.confirm(part, arrays)
        return part

    def confirm(self, part: str, arrays: Arrays) -> None:
        """On resuming, check that a part is whole, and that it holds the input as it is read now."""
        if self._folder.is_unconfirmed:
            stored = self.work.read_arrays(part)
            if not all(_agree(stored[name], arrays[name]) for name in stored.keys() & arrays.keys()):
                raise self._folder.another_run("its input was read differently")
        elif self._folder.is_resumed:
            self.work.get_part(part)


@dataclass(frozen=True)
class OnePart:
    part: str


@dataclass(frozen=True)
class Wave(Generic[Record]):
    results: list[Record]

    @staticmethod
    def of(kind: type[Record]) -> "type[Wave[Record]]":
        return Wave[kind]  # type: ignore[valid-type]


def _agree(stored: np.ndarray | pa.Array, fresh: np.ndarray | pa.Array) -> bool:
    """Floats may differ in their last digits between machines."""
    if isinstance(stored, np.ndarray) and stored.dtype.kind == "f" and stored.shape == np.shape(fresh):
        return np.allclose(stored, fresh, rtol=1e-9, atol=1e-12, equal_nan=True)
    return np.array_equal(stored, fresh)
