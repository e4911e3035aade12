"""Closes the gap between each part's bounds: by restarts, then by an integer program, then by the complete search."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from dgm.cliques import tasks
from dgm.cliques.basis_search import LARGEST_K, Basis, BasisSearch
from dgm.cliques.parts import Clique, Part
from dgm.cliques.rank_bound import RankCertificate
from dgm.cliques.tasks import Knowledge, Shelf
from dgm.runtime.run import Run
from dgm.runtime.tasks import OutOfWork

DEFAULT_BUDGET = 3_000_000_000

# Shapes are fixed, and not fitted to the cluster, so that any number of workers gives the same answer.
#: The seeds of each round of restarts, and the tasks that one part's seeds are spread over.
_RESTARTS = [(range(2), 1), (range(2, 10), 2), (range(10, 74), 8)]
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
        self._deadline = time.monotonic() + (time_limit or math.inf)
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
            for number, (seeds, spread) in enumerate(_RESTARTS):
                self._restart(number, seeds, spread)
            self._integer_programs()
        for problem, index, known in self._open():
            while (
                not known.is_settled
                and self._may_go_on(problem)
                and (not with_bounds or known.lower <= _LARGEST_SEARCHED)
            ):
                # With one part and a given k, only that k matters. Otherwise each "no" raises the lower bound.
                k = self._k if self._k is not None and len(problem.parts) == 1 else int(known.lower)
                if k > LARGEST_K or not self._complete_search(problem, index, known, k):
                    break

    def _seconds(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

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

    def _restart(self, number: int, seeds: range, spread: int) -> None:
        """The first round always runs, so that there is an answer to give."""
        batches: list[list[tuple[int, range, float, float]]] = [[]]
        owners, cells = {}, 0
        for problem, index, known in self._open(regardless=number == 0)[::-1]:
            owners[index], used = known, seeds
            if number:
                # The earlier rounds show what a seed costs. Half of what is left may go to more of them.
                affordable = (self._budget - problem.total("work")) * seeds.start // (2 * known.work + 1)
                used = seeds[: max(0, affordable)]
            for share in filter(None, (used[first::spread] for first in range(spread))):
                if cells > _TASK_CELLS:
                    batches.append([])
                    cells = 0
                batches[-1].append((index, share, known.lower, known.upper))
                cells += (self._parts[index].matrix.size + 200) * len(share)
        if not batches[0]:
            return

        def outcome(results: list[Any]) -> dict[int, Knowledge]:
            merged = {index: Knowledge(known.cliques, known.lower) for index, known in owners.items()}
            for batch, result in zip(batches, results, strict=False):
                for (index, *_), state in zip(batch, result, strict=True):
                    merged[index].absorb(Knowledge.from_json(state))
            return merged

        jobs = [partial(tasks.restart_parts, self._shelf, batch) for batch in batches]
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
                    self._seconds(),
                )
            )
        for (_, _, known), state in zip(
            waiting, self._step("integer-programs", "Integer programs", jobs), strict=False
        ):
            if state:
                known.absorb(Knowledge.from_json(state))

    def _complete_search(self, problem: Problem, index: int, known: Knowledge, k: int) -> bool:
        """Decide whether k cliques suffice for a part, in rounds of growing allowance. False if the budget ends."""
        bases, cliques = self._branches(index, k, known, self._budget - problem.total("work"))
        known.absorb(Knowledge(cliques))
        groups, allowance = [bases[first::_BRANCH_TASKS] for first in range(_BRANCH_TASKS)], _FIRST_ALLOWANCE
        while cliques is None and (groups := [group for group in groups if group]):
            if not self._may_go_on(problem):
                return False
            share = min(allowance, (self._budget - problem.total("work")) // len(groups) + 1)
            jobs = [
                partial(tasks.search_branches, self._shelf, index, k, group, share, self._seconds()) for group in groups
            ]
            results = self._step(
                f"search-{index}-{k}-{allowance}",
                f"Complete search at k = {k}",
                jobs,
                lambda done: bool(done[-1]["cliques"]),
            )
            for number, state in enumerate(results):
                known.absorb(found := Knowledge.from_json(state))
                cliques, groups[number] = (
                    cliques or found.cliques,
                    groups[number][len(groups[number]) - state["left"] :],
                )
            allowance *= 8
        if cliques is None:
            known.lower = k + 1
        return True

    def _branches(
        self, index: int, k: int, known: Knowledge, allowance: int
    ) -> tuple[list[Basis], list[Clique] | None]:
        """Open the top of the search tree, breadth first, until there are enough branches to share out."""
        charge, done = tasks.meter(min(allowance, 10 * _FIRST_ALLOWANCE), self._seconds())
        search, cliques = BasisSearch(self._parts[index], k, charge), None
        bases: list[Basis] = [()]
        try:
            while bases and len(bases) < _BRANCHES and cliques is None:
                cliques, children = search.step(bases[0])
                if search.is_doubtful:
                    break
                bases = [*bases[1:], *children]
        except OutOfWork:
            pass
        known.work += done[0]
        return bases, cliques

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
    is_light = np.nanmax(part.matrix, axis=1) > part.matrix.diagonal() + part.tolerance
    return np.flatnonzero(is_light[part.block_of] & part.annotated)
