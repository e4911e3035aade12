"""Runs a long list of tasks in committed waves, so that a resumed run skips what was done."""

from collections.abc import Sequence
from typing import Any

from dgm.core.tasks import Task
from dgm.runtime.run import Run

_TASKS_PER_SLOT = 16


def run_in_waves(run: Run, name: str, title: str, tasks: Sequence[Task]) -> list[Any]:
    """The tasks' results, which must be small and fit JSON. The list of tasks must not depend on the cluster."""
    results: list[Any] = []

    def next_wave() -> dict[str, Any]:
        wave = tasks[len(results) : len(results) + _TASKS_PER_SLOT * run.executor.slots]
        stage = title if len(wave) == len(tasks) else f"{title}, {len(results) / len(tasks):.0%} done"
        return {"results": run.executor.run(stage, wave)}

    while len(results) < len(tasks):
        results += run.step(f"{name}-{len(results):06}", next_wave)["results"]
    return results
