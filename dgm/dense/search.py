"""Runs the guesses in waves of Dask tasks. Between waves the driver shares the best set and commits."""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph
from dgm.core.hops import hops_between
from dgm.dense.algorithms.balancing import is_below
from dgm.dense.algorithms.branching import Goal
from dgm.dense.algorithms.guesses import Explored, Guesses
from dgm.dense.algorithms.hypergraph import Hypergraph
from dgm.dense.algorithms.near_cuts import sets_by_deficit
from dgm.dense.algorithms.solver import Answer, Question, Solver, WaveRunner
from dgm.dense.inputs import DenseProblem, questions
from dgm.dense.options import RestrictionOptions
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once


@dataclass(frozen=True)
class Answers:
    """The search at each distance, and the work of all."""

    questions: list[Question]
    answers: list[Answer]
    work: int


def search(run: Run, problem: DenseProblem) -> Answers:
    options = problem.options
    asked = questions(problem.options, problem.weighted.node_unit)
    if options.top > 1 and options.epsilon is None and not options.disjoint:
        run.notes.warn(
            "--top alone lists only the best set. Add --disjoint for different sets, or --epsilon for near ones."
        )
    run.warm_up(partial(compile_kernels, options))
    solvers = [
        Solver(problem.metric, options.budget, partial(_on_dask, run, f"search-{index}-{options.budget}"))
        for index in range(len(asked))
    ]
    answers = [solver.answer(problem.weighted.graph, question) for solver, question in zip(solvers, asked, strict=True)]
    return Answers(asked, answers, sum(solver.work for solver in solvers))


def _on_dask(run: Run, prefix: str, guesses: Guesses, number: int) -> WaveRunner:
    name = f"{prefix}-{number}"
    part = run.keep(name, guesses.arrays())

    def run_wave(wave: int, batches: list[list[int]], goal: Goal, allowance: int) -> Explored:
        tasks = [partial(explore_guesses, run.work, part, batch, goal, allowance) for batch in batches]
        title = f"Searching for the densest sets, pass {wave + 1}"
        return run.step(f"{name}-wave-{wave}", Explored, lambda: Explored.merged(goal, run.executor.run(title, tasks)))

    return run_wave


def explore_guesses(store: Store, part: str, numbers: list[int], goal: Goal, allowance: int) -> Explored:
    return load_once(_load_guesses, store, part).explore(numbers, goal, allowance)


def _load_guesses(store: Store, part: str) -> Guesses:
    return Guesses.of(store.read_arrays(part))


def compile_kernels(options: RestrictionOptions) -> None:
    """Only those that a search with these options calls."""
    graph = Hypergraph.build(np.ones(2), np.array([2]), np.arange(2), np.ones(1)).induced()
    if options.max_distance or options.epsilon is not None:
        is_below(graph, 1.0, 0.0)
    if options.epsilon is not None:
        list(sets_by_deficit(graph, Fraction(1, 2), 2, int, lambda _work: None))
    if options.max_distance:
        hops_between(Graph.from_pairs(pa.nulls(2), graph.ids[:1], graph.ids[1:]), graph.ids, graph.ids)
