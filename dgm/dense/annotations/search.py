"""The dense search of the gene list, and of the gene sets that it is compared with."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain

import numpy as np

from dgm.core.tasks import batches, check_stop
from dgm.dense.algorithms.enrichment import draw_matched, strata_by_size
from dgm.dense.algorithms.hypergraph import INCLUDED, Hypergraph, touched
from dgm.dense.algorithms.solver import Answer, Question, Solver
from dgm.dense.annotations.corpus import Corpus
from dgm.dense.annotations.inputs import AnnotationProblem, random_stream
from dgm.dense.inputs import questions
from dgm.dense.search import Answers, search
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once

_SETS_PER_TASK = 10
_SWEEP_DRAWS = 5


@dataclass(frozen=True)
class OtherSearch:
    """How a task searches gene sets other than the list."""

    #: The name of a part.
    corpus: str
    included: list[int]
    question: Question
    budget: int


@dataclass(frozen=True)
class RandomSets:
    #: The part with the background and its strata, and how many genes to draw from each.
    strata: str
    counts: list[int]
    #: Densities up to this one need not be exact, since every pattern is denser.
    floor: Fraction
    seed: int


@dataclass(frozen=True)
class OtherPattern:
    """The best pattern of another gene set."""

    ids: list[int]
    density: Fraction
    n_edges: int
    complete: bool


@dataclass(frozen=True)
class Subset:
    n_genes: int
    draw: int


@dataclass(frozen=True)
class PatternSearch:
    """The lists have an entry for each distance, or none if that comparison was not asked for."""

    found: Answers
    #: The best density of each random set.
    nulls: list[list[Fraction]]
    control: list[OtherPattern]
    sweep: list[dict[Subset, OtherPattern]]


def search_patterns(run: Run, problem: AnnotationProblem) -> PatternSearch:
    options = problem.options
    asked = questions(problem.options, problem.weighted.node_unit)
    has_pairs = len(problem.weighted.graph.edge_weights) > 0
    found = search(run, problem) if has_pairs else Answers(asked, [_no_pattern() for _ in asked], 0)
    if not (options.permutations or options.sweep or problem.control):
        return PatternSearch(found, [], [], [])
    part = run.keep("corpus", problem.corpus.arrays())
    others = [OtherSearch(part, problem.included.tolist(), question, options.budget) for question in asked]
    return PatternSearch(
        found,
        _random_sets(run, problem, found, others) if options.permutations and has_pairs else [],
        _control(run, problem, others),
        _sweep(run, problem, others) if options.sweep else [],
    )


def _no_pattern() -> Answer:
    return Answer([], Fraction(0), Fraction(0), True)


def _random_sets(
    run: Run, problem: AnnotationProblem, found: Answers, others: list[OtherSearch]
) -> list[list[Fraction]]:
    options = problem.options
    background = problem.background
    is_enrichment = problem.options.weight == "enrichment"
    # Well-studied genes have more terms, and are enriched for many pairs by that alone.
    sizes = np.diff(problem.corpus.annotated.indptr)[background]
    strata = strata_by_size(sizes) if is_enrichment else np.zeros(len(background), np.int64)
    counts = np.bincount(strata[np.searchsorted(background, problem.listed.rows)]).tolist()
    part = run.keep("strata", {"genes": background, "strata": strata})
    nulls = []
    for index, (other, answer) in enumerate(zip(others, found.answers, strict=True)):
        graph = touched(problem.weighted.graph, answer.sets)
        least = min((Fraction(*graph.weigh(graph.holds(np.array(ids)))) for ids in answer.sets), default=Fraction(0))
        # The correction for several distances ranks the random sets among themselves too.
        floor = Fraction(0) if is_enrichment and len(others) > 1 else least * Fraction(999, 1000)
        model = RandomSets(part, counts, floor, options.seed)
        numbers = batches(options.permutations, _SETS_PER_TASK)
        tasks = [partial(search_random_sets, run.work, other, model, batch) for batch in numbers]
        name = f"null-{index}-{options.budget}"
        nulls.append(
            list(chain(*run.in_waves(name, "Searching random gene sets for the p-values", list[Fraction], tasks)))
        )
    return nulls


def _control(run: Run, problem: AnnotationProblem, others: list[OtherSearch]) -> list[OtherPattern]:
    if problem.control is None:
        return []
    genes = np.union1d(problem.listed.rows, problem.control.rows)
    part = run.keep("control", {"orders": genes[None]})
    tasks = [partial(search_subset, run.work, other, part, Subset(len(genes), 0)) for other in others]
    return run.in_waves(
        f"control-{problem.options.budget}", "Searching again with the control genes", OtherPattern, tasks
    )


def _sweep(run: Run, problem: AnnotationProblem, others: list[OtherSearch]) -> list[dict[Subset, OtherPattern]]:
    """Each draw is a random order of the genes, so that its larger subsets hold its smaller ones."""
    options = problem.options
    genes = problem.listed.rows
    rng = random_stream(problem.options.seed, "sweep")
    part = run.keep("sweep", {"orders": np.stack([rng.permutation(genes) for _ in range(_SWEEP_DRAWS)])})
    subsets = [Subset(size, draw) for size in options.sweep if size < len(genes) for draw in range(_SWEEP_DRAWS)]
    tasks = [partial(search_subset, run.work, other, part, subset) for other in others for subset in subsets]
    patterns = iter(run.in_waves(f"sweep-{options.budget}", "Searching subsets of the genes", OtherPattern, tasks))
    return [{subset: next(patterns) for subset in subsets} for _ in others]


def search_random_sets(store: Store, other: OtherSearch, model: RandomSets, numbers: range) -> list[Fraction]:
    """The best density of each random set. Where the budget ends a search its upper bound counts, which is cautious."""
    background = load_once(Store.read_arrays, store, model.strata)
    densities = []
    for number in numbers:
        check_stop()
        drawn = draw_matched(background["strata"], model.counts, np.random.default_rng([model.seed, number]))
        answer, _ = _best(store, other, background["genes"][drawn], model.floor)
        densities.append(answer.density if answer.complete else answer.ceiling)
    return densities


def search_subset(store: Store, other: OtherSearch, part: str, subset: Subset) -> OtherPattern:
    genes = load_once(Store.read_arrays, store, part)["orders"][subset.draw, : subset.n_genes]
    answer, graph = _best(store, other, genes, Fraction(0))
    return pattern_of(answer, graph)


def pattern_of(answer: Answer, graph: Hypergraph) -> OtherPattern:
    ids = list(answer.sets[0]) if answer.sets else []
    return OtherPattern(ids, answer.density, int(graph.inside(graph.holds(np.array(ids, int))).sum()), answer.complete)


def _best(store: Store, other: OtherSearch, genes: np.ndarray, floor: Fraction) -> tuple[Answer, Hypergraph]:
    included = np.array(other.included, np.int64)
    graph, metric = load_once(_load_corpus, store, other.corpus).graph(genes, included)
    if not len(graph.edge_weights):
        return _no_pattern(), graph
    graph = graph.with_role(graph.holds(included), INCLUDED)
    return Solver(metric, other.budget).best(graph, replace(other.question, epsilon=None), floor), graph


def _load_corpus(store: Store, part: str) -> Corpus:
    return Corpus.of(store.read_arrays(part))
