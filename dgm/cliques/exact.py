"""Closes the gap between each component's bounds: by restarts, floors, fits, an integer program and a full search."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Literal

import numpy as np

from dgm.cliques import tasks
from dgm.cliques.algorithms.basis_search import LARGEST_K, Basis, BasisSearch
from dgm.cliques.algorithms.components import Clique, Component, too_light
from dgm.cliques.algorithms.rank_bound import RankCertificate
from dgm.cliques.tasks import Bounds, BranchBounds, ProgramBounds, StoredComponents, shelf_arrays
from dgm.core.tasks import OutOfWork
from dgm.runtime.executor import Tasks
from dgm.runtime.run import Run, Wave
from dgm.runtime.store import Record

# Shapes are fixed, and not fitted to the cluster, so that any number of workers gives the same answer.
#: The seeds of each round of restarts, the tasks that one component's seeds are spread over, and by what the budget
#: that is left is divided for them. Late seeds seldom help a large component, so they get little.
_RESTARTS = [(range(2), 1, 1), (range(2, 10), 2, 2), (range(10, 74), 8, 16)]
_TASK_CELLS = 20_000
_BRANCH_TASKS = 32
_BRANCHES = 256
_FIRST_ALLOWANCE = 2_000_000
#: Beside the bounds, the complete search is only worth its time up to this many cliques.
_LARGEST_SEARCHED = 24
#: The blocks of the components that are fitted. Smaller ones are for the integer program.
_FEWEST_FITTED = 8
_MOST_REFITTED = 300
_MOST_FITTED = 1500


@dataclass
class GraphProgress:
    """One graph's components, by their numbers among all."""

    components: list[int]
    knowledge: list[Bounds]
    #: Whether a step did less than it would have with a larger budget.
    was_cut: bool = False

    def total(self, bound: Literal["lower", "upper"]) -> float:
        return float(sum(getattr(known, bound) for known in self.knowledge))

    @property
    def work(self) -> int:
        return sum(known.work for known in self.knowledge)

    def is_answered(self, k: int | None) -> bool:
        lower = self.total("lower")
        upper = self.total("upper")
        return bool(lower >= upper or (k is not None and (lower > k or upper <= k)))


#: An unsettled component: its graph, its number and its bounds.
_Open = tuple[GraphProgress, int, Bounds]
#: Takes the lower and upper bound, the allowance and the deadline.
_Task = Callable[[int, float, int, float], ProgramBounds]


class ExactSearch:
    """Each graph has the whole `budget`. The time limit is for all of them."""

    def __init__(
        self, run: Run, components: Sequence[Sequence[Component]], k: int | None, budget: int, time_limit: float | None
    ) -> None:
        self._run = run
        self._k = k
        self._budget = budget
        self._components = [component for of_graph in components for component in of_graph]
        self._deadline = time.time() + (time_limit or math.inf)
        # Only steps that the clock did not cut are committed, so all are those of a run whose time limit is None.
        # The first release's steps are so named, but only its first holds here: the later ones could refute wrongly.
        self._first_name = f"solve-{budget}-None"
        self._name = f"refine-{budget}"
        #: By component, the upper bound with which its floors were last tried.
        self._floored: dict[int, float] = {}
        starts = np.cumsum([0, *map(len, components)]).tolist()
        self.graphs = [
            GraphProgress(list(range(start, start + len(of_graph))), list(map(_plain_facts, of_graph)))
            for start, of_graph in zip(starts, components, strict=False)
        ]

    def solve(self, with_bounds: bool) -> None:
        if all(graph.is_answered(self._k) for graph in self.graphs):
            return
        self._stored = StoredComponents(self._run.work, self._run.keep("parts", shelf_arrays(self._components)))
        if with_bounds:
            for number, shape in enumerate(_RESTARTS):
                self._restart(number, *shape)
                self._floors(f"floors-{number}")
                self._fits(number)
            self._floors("floors-last")
            self._integer_programs()
        largest = _LARGEST_SEARCHED if with_bounds else math.inf
        for graph, index, known in self._open():
            if self._k is not None and len(graph.components) == 1:
                # With one component and a given k, only that k matters.
                if self._may_go_on(graph) and known.lower <= largest and self._k <= LARGEST_K:
                    self._complete_search(graph, index, known, self._k)
                continue
            k = int(known.lower)
            while k < known.upper and k <= min(largest, LARGEST_K) and self._may_go_on(graph):
                self._complete_search(graph, index, known, k)
                k += 1

    def is_limited(self, graph: GraphProgress) -> bool:
        """Whether more work or time could help. If not, every method has run to its end."""
        return graph.was_cut or graph.work >= self._budget or not self._seconds()

    def _seconds(self) -> float:
        return max(0.0, self._deadline - time.time())

    def _may_go_on(self, graph: GraphProgress) -> bool:
        return not graph.is_answered(self._k) and graph.work < self._budget and self._seconds() > 0

    def _open(self, regardless: bool = False) -> list[_Open]:
        """The unsettled components of the graphs that go on, smallest first."""
        found = [
            (graph, index, known)
            for graph in self.graphs
            if regardless or self._may_go_on(graph)
            for index, known in zip(graph.components, graph.knowledge, strict=True)
            if not known.is_settled
        ]
        return sorted(found, key=lambda item: len(self._components[item[1]].sizes))

    def _restart(self, number: int, seeds: range, spread: int, divisor: int) -> None:
        """The first round starts whatever the limits, so that small components have an answer."""
        batches: list[list[tasks.Restart]] = [[]]
        owners = {}
        cells = 0
        waiting = self._open(regardless=number == 0)[::-1]
        n_open = Counter(id(graph) for graph, _, _ in waiting)
        for graph, index, known in waiting:
            owners[index] = known
            used = seeds
            allowance = self._budget - graph.work
            if number:
                # The earlier rounds show what a seed costs.
                used = seeds[: max(0, allowance * seeds.start // (divisor * known.work + 1))]
                graph.was_cut |= len(used) < len(seeds)
            else:
                allowance //= n_open[id(graph)]
            for share in filter(None, (used[first::spread] for first in range(spread))):
                if cells > _TASK_CELLS:
                    batches.append([])
                    cells = 0
                batches[-1].append((index, share, known.lower, known.upper, allowance))
                cells += (self._components[index].matrix.size + 200) * len(share)
        if not batches[0]:
            return

        def outcome(results: list[list[Bounds]]) -> dict[int, Bounds]:
            merged = {index: Bounds(known.cliques, known.lower) for index, known in owners.items()}
            for batch, result in zip(batches, results, strict=False):
                for (index, *_), state in zip(batch, result, strict=True):
                    merged[index].absorb(state)
            return merged

        jobs = [partial(tasks.restart_components, self._stored, batch, self._deadline) for batch in batches]

        def is_enough(results: list[list[Bounds]]) -> bool:
            return len(owners) == 1 and all(known.is_settled for known in outcome(results).values())

        results = self._step(f"restarts-{number}", "Bounding each component", list[Bounds], jobs, is_enough, number > 0)
        for index, found in outcome(results).items():
            owners[index].absorb(found)

    def _floors(self, name: str) -> None:
        waiting = [
            (graph, index, known) for graph, index, known in self._open() if self._floored.get(index) != known.upper
        ]
        self._floored |= {index: known.upper for _, index, known in waiting}

        def task(index: int, known: Bounds) -> _Task:
            loads = tasks.block_loads(self._components[index], known.cliques) if known.cliques else None
            return partial(tasks.bound_by_floors, self._stored, index, loads)

        self._share_out(name, "Raising the lower bounds", waiting, task, 2)

    def _fits(self, seed: int) -> None:
        def is_promising(index: int, known: Bounds) -> bool:
            """A fit takes cubic time, and seldom beats a peeling that is nearly right."""
            blocks = len(self._components[index].sizes)
            return _FEWEST_FITTED <= blocks <= (_MOST_FITTED if known.upper > 1.1 * known.lower else _MOST_REFITTED)

        def task(index: int, _known: Bounds) -> _Task:
            return partial(tasks.bound_by_fit, self._stored, index, seed)

        waiting = [(graph, index, known) for graph, index, known in self._open() if is_promising(index, known)]
        self._share_out(f"fits-{seed}", "Fitting cliques", waiting, task, 3)

    def _integer_programs(self) -> None:
        def task(index: int, _known: Bounds) -> _Task:
            return partial(tasks.solve_integer_program, self._stored, index)

        self._share_out("integer-programs", "Solving small components exactly", self._open(), task, 1)

    def _share_out(
        self, name: str, title: str, waiting: list[_Open], task: Callable[[int, Bounds], _Task], divisor: int
    ) -> None:
        """One task for each component. A graph's components share what is left of its budget, over `divisor`."""
        n_open = Counter(id(graph) for graph, _, _ in waiting)
        jobs = []
        for graph, index, known in waiting:
            allowance = (self._budget - graph.work) // (divisor * n_open[id(graph)])
            jobs.append(partial(task(index, known), int(known.lower), known.upper, allowance, self._deadline))
        results = self._step(name, title, ProgramBounds, jobs)
        for (graph, _, known), found in zip(waiting, results, strict=False):
            known.absorb(found)
            graph.was_cut |= found.cut

    def _complete_search(self, graph: GraphProgress, index: int, known: Bounds, k: int) -> None:
        """Try to decide whether k cliques suffice for a component, in rounds of growing allowance."""
        bases, cliques, is_doubtful = self._branches(index, k, known, self._budget - graph.work)
        known.absorb(Bounds(cliques))
        groups = [bases[first::_BRANCH_TASKS] for first in range(_BRANCH_TASKS)]
        turn = 0
        while cliques is None and (groups := [group for group in groups if group]):
            if not self._may_go_on(graph):
                return
            # A group is left only when its share ran out, so every round uses up some of the budget.
            share = min(_FIRST_ALLOWANCE * 8**turn, (self._budget - graph.work) // len(groups) + 1)
            jobs = [
                partial(tasks.search_branches, self._stored, index, k, group, share, self._deadline) for group in groups
            ]
            name = f"search-{index}-{k}-{turn}"
            title = f"Trying every way to make a component of {k} cliques"
            for number, found in enumerate(
                self._step(name, title, BranchBounds, jobs, lambda done: bool(done[-1].cliques))
            ):
                known.absorb(found)
                cliques = cliques or found.cliques
                is_doubtful = is_doubtful or found.doubtful
                groups[number] = groups[number][len(groups[number]) - found.left :]
            turn += 1
        if cliques is None and not is_doubtful:
            known.lower = k + 1

    def _branches(
        self, index: int, k: int, known: Bounds, allowance: int
    ) -> tuple[list[Basis], list[Clique] | None, bool]:
        """Open the top of the search tree, breadth first, until there are enough branches to share out."""
        charge, done = tasks.meter(min(allowance, 10 * _FIRST_ALLOWANCE), self._deadline)
        search = BasisSearch(self._components[index], k, charge)
        cliques = None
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
        kind: type[Record],
        jobs: Tasks[Record],
        is_enough: Callable[[list[Record]], bool] = lambda _results: False,
        may_expire: bool = True,
    ) -> list[Record]:
        """The results of the first jobs, up to where they are enough. Later ones never count, even if sooner done."""
        arrived: dict[int, Record] = {}
        results: list[Record] = []
        has_enough = False

        def watch(number: int, result: Record) -> bool:
            nonlocal has_enough
            arrived[number] = result
            while not has_enough and len(results) in arrived:
                results.append(arrived.pop(len(results)))
                has_enough = is_enough(results)
            return has_enough or (may_expire and not self._seconds())

        def compute() -> Wave[Record]:
            self._run.executor.run_until(title, jobs, watch)
            return Wave(results)

        step = f"{self._first_name if name == 'restarts-0' else self._name}-{name}"
        return self._run.step(step, Wave.of(kind), compute, self._deadline).results if jobs else []


def _plain_facts(component: Component) -> Bounds:
    """One block is one clique, and no node can weigh less than one of its edges."""
    if len(component.sizes) == 1:
        certificate = RankCertificate([0], [int(component.sizes[0] > 1)], [])
        return Bounds([Clique(tuple(range(component.sizes[0])), Fraction(component.matrix[0, 0]))], 1, certificate)
    return Bounds(lower=math.inf if len(too_light(component)) else 1)
