"""Answers a question by waves of guesses, each of which starts from the best set of those before."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph
from dgm.core.hops import FAR
from dgm.dense.algorithms.branching import CandidateSets, Goal, Restriction
from dgm.dense.algorithms.guesses import Explored, Guesses, candidate_sets, first_answer, offer_neighbours
from dgm.dense.algorithms.hypergraph import INCLUDED, Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.min_cut import densest

# The first waves are small, since they raise the density most. The shapes are fixed, and not fitted to the cluster,
# so that ties and the budget's end fall the same way on any number of workers.
_WAVES = [(1, 4), (2, 16), (4, 32), (16, 64), (64, 64), (256, 64)]


@dataclass(frozen=True)
class Question:
    #: The largest distance on each side; empty without a restriction.
    radii: Sequence[int]
    method: str
    epsilon: Fraction | None
    disjoint: bool
    top: int


@dataclass
class Answer:
    """Sets as ids, best first. No allowed set is denser than `ceiling`."""

    sets: list[tuple[int, ...]]
    density: Fraction
    ceiling: Fraction
    complete: bool
    #: Whether more than `top` sets are within epsilon.
    truncated: bool = False


#: Searches one wave, given its number, its batches of guesses, the goal so far and each batch's allowance.
WaveRunner = Callable[[int, list[list[int]], Goal, int], Explored]


def _in_place(guesses: Guesses, _number: int) -> WaveRunner:
    return lambda _, batches, goal, allowance: Explored.merged(
        goal, [guesses.explore(batch, goal, allowance) for batch in batches]
    )


class Solver:
    """Answers questions within one budget. `runner_for` is given the guesses of each search, and its number."""

    def __init__(
        self, metric: Metric | None, budget: int, runner_for: Callable[[Guesses, int], WaveRunner] = _in_place
    ) -> None:
        self.metric = metric
        self.budget = budget
        self.work = 0
        self._runner_for = runner_for
        self._searches = 0

    def answer(self, graph: Hypergraph, question: Question) -> Answer:
        if not question.disjoint:
            return self._answer_once(graph, question)
        answer = latest = self._answer_once(graph, question)
        while len(answer.sets) < question.top and latest.sets and latest.complete:
            taken = graph.holds(np.array(latest.sets[0])) & (graph.roles != INCLUDED)
            rest = graph.induced(~taken)
            if not taken.any() or not len(rest.edge_weights):
                break
            graph = rest
            latest = self._answer_once(rest, question)
            answer.complete &= latest.complete
            if not latest.density or len(latest.sets[0]) == (graph.roles == INCLUDED).sum():
                break
            answer.sets += latest.sets
        return answer

    def best(self, graph: Hypergraph, question: Question, floor: Fraction = Fraction(0)) -> Answer:
        """The densest allowed set. If it is no denser than `floor`, any answer that is no denser may come back."""
        graph = self._near_included(graph, question)
        relaxed = densest(graph)
        ceiling = relaxed.density()
        unrestricted = Answer([tuple(relaxed.ids.tolist())], ceiling, ceiling, True)
        if self.metric is None or min(question.radii, default=FAR) == FAR or ceiling <= floor > 0:
            return unrestricted
        restriction = Restriction(self.metric, list(question.radii))
        if question.method == "exact" and restriction.conflicting(relaxed, np.ones(len(relaxed.ids), bool)) is None:
            return unrestricted
        if (goal := first_answer(graph, self.metric, question.radii, question.method)) is None:
            return Answer([], Fraction(0), ceiling, True)
        goal.density = max(goal.density, floor)
        goal, open_ceiling = self._search(graph, question, goal)
        if question.method != "half-radius":
            ceiling = max(goal.density, open_ceiling or Fraction(0))
        return Answer([goal.sets[0][1]], goal.density, ceiling, open_ceiling is None)

    def _answer_once(self, graph: Hypergraph, question: Question) -> Answer:
        answer = self.best(graph, question)
        if question.epsilon is None or not answer.complete or not answer.sets:
            return answer
        # Deficits are whole numbers, in units of 1/denominator. One more set than `top` shows whether the list is cut.
        slack = math.floor(question.epsilon * answer.density.numerator)
        goal = Goal(answer.density, [(0, answer.sets[0])], slack, question.top + 1)
        graph = self._near_included(graph, question)
        restriction = Restriction(self.metric, list(question.radii)) if self.metric and question.radii else None
        offer_neighbours(graph, goal, restriction, may_grow=question.method == "exact")
        goal, open_ceiling = self._search(graph, question, goal)
        answer.sets = [ids for _, ids in goal.sets[: question.top]]
        answer.complete = open_ceiling is None
        answer.truncated = len(goal.sets) > question.top
        return answer

    def _near_included(self, graph: Hypergraph, question: Question) -> Hypergraph:
        if self.metric is None or not question.radii or question.method != "exact" or not graph.roles.any():
            return graph
        kept = np.ones(len(graph.ids), bool)
        for node in graph.ids[graph.roles == INCLUDED].tolist():
            if (radius := question.radii[self.metric.sides[node]]) < FAR:
                kept &= self.metric.close(node, radius, graph.ids)
        return graph.induced(kept)

    def _search(self, graph: Hypergraph, question: Question, goal: Goal) -> tuple[Goal, Fraction | None]:
        """The goal after all guesses and None; or, if the budget ends first, with a bound on the rest."""
        self._searches += 1
        graph = goal.peel(graph) or graph
        guesses = self._guesses(graph, question)
        run_wave = self._runner_for(guesses, self._searches)
        waiting = list(range(len(guesses.bounds)))
        wave = 0
        while (waiting := [guess for guess in waiting if guesses.is_open(guess, goal)]) and self.work < self.budget:
            n_tasks, size = _WAVES[min(wave, len(_WAVES) - 1)]
            taken = waiting[: n_tasks * size]
            waiting = waiting[n_tasks * size :]
            n_tasks = -(-len(taken) // size)
            allowance = (self.budget - self.work) // n_tasks
            outcome = run_wave(wave, [taken[task::n_tasks] for task in range(n_tasks)], goal, allowance)
            goal = outcome.goal
            wave += 1
            self.work += outcome.work
            waiting = sorted(outcome.unfinished) + waiting
        return goal, guesses.ceiling(waiting) if waiting else None

    def _guesses(self, graph: Hypergraph, question: Question) -> Guesses:
        radii = list(question.radii)
        if self.metric is None or min(radii, default=FAR) == FAR:
            # One guess, the whole graph.
            n = int(graph.ids.max(initial=0)) + 1
            metric = Metric(
                Graph.from_pairs(pa.nulls(0), graph.ids[:0], graph.ids[:0]), np.full(n, -1), np.zeros(n, np.int64)
            )
            return Guesses(graph, Restriction(metric, [FAR], {0: CandidateSets.of([graph.ids])}), 0)
        candidates, work = candidate_sets(graph, self.metric, radii, question.method, (self.budget - self.work) // 2)
        self.work += work
        restriction = Restriction(self.metric, radii, candidates)
        return Guesses(graph, restriction, next(side for side, radius in enumerate(radii) if radius < FAR))
