"""How dense a pattern random gene sets of the same size give."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
import pyarrow as pa
from scipy import sparse

from dgm.core.tasks import check_stop
from dgm.dense.algorithms.hypergraph import INCLUDED
from dgm.dense.algorithms.solver import Question, Solver, metric_arrays, metric_from_arrays
from dgm.dense.annotations.corpus import Corpus
from dgm.runtime.batches import run_in_waves
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once

_SETS_PER_TASK = 10


@dataclass(frozen=True)
class NullModel:
    n_genes: int
    included: list[int]
    question: Question
    #: Densities up to this one need not be exact, since every pattern is denser.
    floor: Fraction
    budget: int
    seed: int


def null_densities(run: Run, corpus: Corpus, model: NullModel, permutations: int, name: str) -> list[Fraction]:
    """The best density of each random set. Where the budget ends a search its upper bound counts, which is cautious."""
    arrays = {
        **metric_arrays(corpus.metric),
        "weights": corpus.node_weights,
        "rows": corpus.annotated.indptr,
        "terms": corpus.annotated.indices,
    }
    part = run.step("corpus", lambda: {"part": run.work.write_arrays("corpus", arrays)})["part"]
    tasks = [
        partial(search_random_sets, run.work, part, model, range(permutations)[start : start + _SETS_PER_TASK])
        for start in range(0, permutations, _SETS_PER_TASK)
    ]
    return [Fraction(text) for texts in run_in_waves(run, name, "Random gene sets", tasks) for text in texts]


def search_random_sets(store: Store, part: str, model: NullModel, numbers: range) -> list[str]:
    corpus, included, densities = load_once(_load_corpus, store, part), np.array(model.included, np.int64), []
    for number in numbers:
        check_stop()
        genes = np.random.default_rng([model.seed, number]).choice(len(corpus.genes), model.n_genes, replace=False)
        graph, metric = corpus.graph(genes, included)
        question = replace(model.question, epsilon=None)
        answer = Solver(metric, model.budget).best(
            graph.with_role(graph.holds(included), INCLUDED), question, model.floor
        )
        densities.append(str(answer.density if answer.complete else answer.ceiling))
    return densities


def _load_corpus(store: Store, part: str) -> Corpus:
    arrays = store.read_arrays(part)
    shape = len(arrays["rows"]) - 1, len(arrays["weights"])
    annotated = sparse.csr_array((np.ones(len(arrays["terms"]), np.int32), arrays["terms"], arrays["rows"]), shape)
    return Corpus(pa.nulls(shape[0]), annotated, metric_from_arrays(arrays), arrays["weights"])
