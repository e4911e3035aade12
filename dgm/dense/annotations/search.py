"""The dense search, and how dense a pattern random gene sets of the same size give."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain

import numpy as np

from dgm.core.tasks import batches, check_stop
from dgm.dense.algorithms.hypergraph import INCLUDED, touched
from dgm.dense.algorithms.solver import Question, Solver
from dgm.dense.annotations.corpus import Corpus
from dgm.dense.annotations.inputs import AnnotationProblem
from dgm.dense.search import Answers, search
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once

_SETS_PER_TASK = 10


@dataclass(frozen=True)
class RandomSets:
    n_genes: int
    included: list[int]
    question: Question
    #: Densities up to this one need not be exact, since every pattern is denser.
    floor: Fraction
    budget: int
    seed: int


def search_patterns(run: Run, problem: AnnotationProblem) -> tuple[Answers, list[list[Fraction]]]:
    """The answers, and for each the ascending best densities of the random sets."""
    found, options = search(run, problem), problem.options
    nulls: list[list[Fraction]] = [[] for _ in found.answers]
    for index, (question, answer) in enumerate(zip(found.questions, found.answers, strict=True)):
        if options.permutations and answer.sets:
            graph = touched(problem.weighted.graph, answer.sets)
            floor = min(Fraction(*graph.weigh(graph.holds(np.array(ids)))) for ids in answer.sets) * Fraction(999, 1000)
            model = RandomSets(
                len(problem.genes), problem.included.tolist(), question, floor, options.budget, options.seed
            )
            part, numbers = run.keep("corpus", problem.corpus.arrays()), batches(options.permutations, _SETS_PER_TASK)
            tasks = [partial(search_random_sets, run.work, part, model, batch) for batch in numbers]
            name = f"null-{index}-{options.budget}"
            nulls[index] = sorted(chain(*run.in_waves(name, "Random gene sets", list[Fraction], tasks)))
    return found, nulls


def search_random_sets(store: Store, part: str, model: RandomSets, numbers: range) -> list[Fraction]:
    """The best density of each random set. Where the budget ends a search its upper bound counts, which is cautious."""
    corpus, included, densities = load_once(_load_corpus, store, part), np.array(model.included, np.int64), []
    for number in numbers:
        check_stop()
        genes = np.random.default_rng([model.seed, number]).choice(len(corpus.genes), model.n_genes, replace=False)
        graph, metric = corpus.graph(genes, included)
        question = replace(model.question, epsilon=None)
        answer = Solver(metric, model.budget).best(
            graph.with_role(graph.holds(included), INCLUDED), question, model.floor
        )
        densities.append(answer.density if answer.complete else answer.ceiling)
    return densities


def _load_corpus(store: Store, part: str) -> Corpus:
    return Corpus.of(store.read_arrays(part))
