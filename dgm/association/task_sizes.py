"""How work is cut into tasks. None of it changes an answer. docs/sizing.md has the model behind it."""

import itertools
import math

import numpy as np

#: About a third of a second.
_TASK_WORK = 80_000_000
#: What could be done in the time that a scheduler spends on one task.
_DISPATCH_WORK = 400_000
#: Tasks grow once there are so many threads that a scheduler would be busy for more than this share of the time.
_SCHEDULER_LOAD = 0.25
_WORDS_AT_FULL_PACE = 32


def task_count(work: float, slots: int) -> int:
    """Enough tasks to keep every thread busy to the end, and few enough for the scheduler to keep up.

    Args:
        work: In all, in the units of the budget.
        slots: How many tasks can run at once.
    """
    task_work = max(_TASK_WORK, slots * _DISPATCH_WORK / _SCHEDULER_LOAD)
    # n tasks on idle threads take n × dispatch + work / n, which is least at this root.
    most = max(1, math.isqrt(int(work // _DISPATCH_WORK)))
    if most < slots:
        return most
    per_slot = max(1, math.ceil(work / task_work / slots))
    return slots * min(per_slot, most // slots)


def slowdown(n_words: int) -> float:
    """Work is counted in blocks, whatever the number of samples, but patterns of many words, `n_words`, take longer."""
    return max(1, n_words / _WORDS_AT_FULL_PACE)


def equal_shares(work: np.ndarray, slots: int) -> list[slice]:
    """Items in their order, cut into a run for each task, given the `work` of each item and the cluster's `slots`."""
    total = max(1, work.sum())
    owners = ((np.cumsum(work) - work / 2) * task_count(total, slots) / total).astype(int)
    cuts = [*np.flatnonzero(np.diff(owners, prepend=-1)).tolist(), len(work)]
    return list(itertools.starmap(slice, itertools.pairwise(cuts)))
