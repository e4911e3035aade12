"""Closes the gap between each part's bounds: by restarts, then by an integer program, then by the complete search."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from dgm.cliques import tasks
from dgm.cliques.algorithms.basis_search import LARGEST_K, Basis, BasisSearch
from dgm.cliques.algorithms.components import Clique, Part
from dgm.cliques.algorithms.rank_bound import RankCertificate
from dgm.cliques.tasks import Knowledge, Shelf
from dgm.core.tasks import OutOfWork
from dgm.runtime.run import Run

DEFAULT_BUDGET = 3_000_000_000

# Shapes are fixed, and not fitted to the cluster, so that any number of workers gives the same answer.
#: The seeds of each round of restarts, the tasks that one part's seeds are spread over, and by what the budget that is
#: left is divided for them. Late seeds seldom help a large part, so they get little.
_RESTARTS = [(range(2), 1, 1), (range(2, 10), 2, 2), (range(10, 74), 8, 16)]
_TASK_CELLS = 20_000
_BRANCH_TASKS = 32
_BRANCHES = 256
_FIRST_ALLOWANCE = 2_000_000
#: Beside the bounds, the complete search is only worth its time up to this many cliques.
_LARGEST_SEARCHED = 24


@dataclass
class Problem:
    """One graph's parts, by their numbers on the shelf."""

    parts: list[int]
    knowledge: list[Knowledge]
    #: Whether a step did less than it would have with a larger budget.
    was_cut: bool = False

    def total(self, bound: str) -> Any:
        return sum(getattr(known, bound) for known in self.knowledge)

    def is_answered(self, k: int | None) -> bool:
        lower, upper = self.total("lower"), self.total("upper")
        return bool(lower >= upper or (k is not None and (lower > k or upper <= k)))


class Solver:
    """Each graph has the whole `budget`. The time limit is for all of them."""

    def __init__(
        self, run: Run, parts: Sequence[Sequence[Part]], k: int | None, budget: int, time_limit: float | None
    ) -> None:
        self._run, self._k, self._budget = run, k, budget
        self._parts = [part for own in parts for part in own]
        self._deadline = time.time() + (time_limit or math.inf)
        # A step that a clock ended must not be taken for finished by a run with more time.
        self._name = f"solve-{budget}-{time_limit}"
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        self.problems = [
            Problem(list(range(start, start + len(own))), list(map(_plain_facts, own)))
            for start, own in zip(starts, parts, strict=False)
        ]

    def solve(self, with_bounds: bool) -> None:
        if all(problem.is_answered(self._k) for problem in self.problems):
            return
        run = self._run
        self._shelf = Shelf(run.work, run.step("parts", lambda: {"part": Shelf.save(run.work, self._parts)})["part"])
        if with_bounds:
            for number, shape in enumerate(_RESTARTS):
                self._restart(number, *shape)
            self._integer_programs()
        largest = _LARGEST_SEARCHED if with_bounds else math.inf
        for problem, index, known in self._open():
            if self._k is not None and len(problem.parts) == 1:
                # With one part and a given k, only that k matters.
                if self._may_go_on(problem) and known.lower <= largest and self._k <= LARGEST_K:
                    self._complete_search(problem, index, known, self._k)
                continue
            k = int(known.lower)
            while k < known.upper and k <= min(largest, LARGEST_K) and self._may_go_on(problem):
                self._complete_search(problem, index, known, k)
                k += 1

    def is_limited(self, problem: Problem) -> bool:
        """Whether more work or time could help. If not, every method has run to its end."""
        return problem.was_cut or problem.total("work") >= self._budget or not self._seconds()

    def _seconds(self) -> float:
        return max(0.0, self._deadline - time.time())

    def _may_go_on(self, problem: Problem) -> bool:
        return not problem.is_answered(self._k) and problem.total("work") < self._budget and self._seconds() > 0

    def _open(self, regardless: bool = False) -> list[tuple[Problem, int, Knowledge]]:
        """The unsettled parts of the graphs that go on, smallest first."""
        found = [
            (problem, index, known)
            for problem in self.problems
            if regardless or self._may_go_on(problem)
            for index, known in zip(problem.parts, problem.knowledge, strict=True)
            if not known.is_settled
        ]
        return sorted(found, key=lambda item: len(self._parts[item[1]].sizes))

    def _restart(self, number: int, seeds: range, spread: int, divisor: int) -> None:
        """The first round starts whatever the limits, so that small parts have an answer."""
        batches: list[list[tasks.Restart]] = [[]]
        owners, cells = {}, 0
        waiting = self._open(regardless=number == 0)[::-1]
        n_open = Counter(id(problem) for problem, _, _ in waiting)
        for problem, index, known in waiting:
            owners[index], used, allowance = known, seeds, self._budget - problem.total("work")
            if number:
                # The earlier rounds show what a seed costs.
                used = seeds[: max(0, allowance * seeds.start // (divisor * known.work + 1))]
                problem.was_cut |= len(used) < len(seeds)
            else:
                allowance //= n_open[id(problem)]
            for share in filter(None, (used[first::spread] for first in range(spread))):
                if cells > _TASK_CELLS:
                    batches.append([])
                    cells = 0
                batches[-1].append((index, share, known.lower, known.upper, allowance))
                cells += (self._parts[index].matrix.size + 200) * len(share)
        if not batches[0]:
            return

        def outcome(results: list[Any]) -> dict[int, Knowledge]:
            merged = {index: Knowledge(known.cliques, known.lower) for index, known in owners.items()}
            for batch, result in zip(batches, results, strict=False):
                for (index, *_), state in zip(batch, result, strict=True):
                    merged[index].absorb(Knowledge.from_json(state))
            return merged

        jobs = [partial(tasks.restart_parts, self._shelf, batch, self._deadline) for batch in batches]
        is_enough = (
            (lambda results: all(known.is_settled for known in outcome(results).values())) if len(owners) == 1 else None
        )
        for index, found in outcome(
            self._step(f"restarts-{number}", "Bounding each part", jobs, is_enough, may_expire=number > 0)
        ).items():
            owners[index].absorb(found)

    def _integer_programs(self) -> None:
        waiting = self._open()
        jobs = []
        for problem, index, known in waiting:
            allowance = (self._budget - problem.total("work")) // sum(owner is problem for owner, _, _ in waiting)
            jobs.append(
                partial(
                    tasks.solve_integer_program,
                    self._shelf,
                    index,
                    int(known.lower),
                    known.upper,
                    allowance,
                    self._deadline,
                )
            )
        for (problem, _, known), state in zip(
            waiting, self._step("integer-programs", "Integer programs", jobs), strict=False
        ):
            if state:
                known.absorb(Knowledge.from_json(state))
                problem.was_cut |= state["cut"]

    def _complete_search(self, problem: Problem, index: int, known: Knowledge, k: int) -> None:
        """Try to decide whether k cliques suffice for a part, in rounds of growing allowance."""
        bases, cliques, is_doubtful = self._branches(index, k, known, self._budget - problem.total("work"))
        known.absorb(Knowledge(cliques))
        groups, turn = [bases[first::_BRANCH_TASKS] for first in range(_BRANCH_TASKS)], 0
        while cliques is None and (groups := [group for group in groups if group]):
            if not self._may_go_on(problem):
                return
            # A group is left only when its share ran out, so every round uses up some of the budget.
            share = min(_FIRST_ALLOWANCE * 8**turn, (self._budget - problem.total("work")) // len(groups) + 1)
            jobs = [
                partial(tasks.search_branches, self._shelf, index, k, group, share, self._deadline) for group in groups
            ]
            results = self._step(
                f"search-{index}-{k}-{turn}",
                f"Complete search at k = {k}",
                jobs,
                lambda done: bool(done[-1]["cliques"]),
            )
            for number, state in enumerate(results):
                known.absorb(found := Knowledge.from_json(state))
                cliques, is_doubtful = cliques or found.cliques, is_doubtful or state["doubtful"]
                groups[number] = groups[number][len(groups[number]) - state["left"] :]
            turn += 1
        if cliques is None and not is_doubtful:
            known.lower = k + 1

    def _branches(
        self, index: int, k: int, known: Knowledge, allowance: int
    ) -> tuple[list[Basis], list[Clique] | None, bool]:
        """Open the top of the search tree, breadth first, until there are enough branches to share out."""
        charge, done = tasks.meter(min(allowance, 10 * _FIRST_ALLOWANCE), self._deadline)
        search, cliques = BasisSearch(self._parts[index], k, charge), None
        bases: list[Basis] = [()]
        try:
            while bases and len(bases) < _BRANCHES and cliques is None:
                cliques, children = search.step(bases[0])
                bases = [*bases[1:], *children]
        except OutOfWork:
            pass
        known.work += done[0]
        return bases, cliques, search.is_doubtful

    def _step(
        self,
        name: str,
        title: str,
        jobs: list[Any],
        is_enough: Callable[[list[Any]], bool] | None = None,
        may_expire: bool = True,
    ) -> list[Any]:
        """The results of the first jobs, up to where they are enough. Later ones never count, even if sooner done."""
        arrived: dict[int, Any] = {}
        results: list[Any] = []
        has_enough = False

        def watch(number: int, result: Any) -> bool:
            nonlocal has_enough
            arrived[number] = result
            while not has_enough and len(results) in arrived:
                results.append(arrived.pop(len(results)))
                has_enough = is_enough is not None and is_enough(results)
            return has_enough or (may_expire and not self._seconds())

        def compute() -> dict[str, Any]:
            self._run.executor.run(title, jobs, watch)
            return {"results": results}

        if not jobs:
            return []
        if self._deadline < math.inf and may_expire:
            return list(compute()["results"])
        return list(self._run.step(f"{self._name}-{name}", compute)["results"])


def _plain_facts(part: Part) -> Knowledge:
    """One block is one clique, and no node can weigh less than one of its edges."""
    if len(part.sizes) == 1:
        certificate = RankCertificate([0], [int(part.sizes[0] > 1)])
        return Knowledge([Clique(tuple(range(part.sizes[0])), Fraction(part.matrix[0, 0]))], 1, certificate)
    return Knowledge(lower=math.inf if len(too_light(part)) else 1)


def too_light(part: Part) -> np.ndarray:
    """The annotated nodes that weigh less than one of their edges."""
    is_light = np.nanmax(part.matrix, axis=1) > part.matrix.diagonal() + 2 * part.reach()
    return np.flatnonzero(is_light[part.block_of] & part.annotated)
