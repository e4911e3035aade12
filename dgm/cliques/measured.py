"""Runs `--fit` and `--slack` as Dask tasks: a few restarts for each graph."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgm.cliques.algorithms.factors import is_thresholded
from dgm.cliques.algorithms.fitting import best_fit
from dgm.cliques.algorithms.instance import Instance
from dgm.cliques.algorithms.slack import separated_edges, within_slack
from dgm.cliques.algorithms.spanning import factor_fit, spanning_fit
from dgm.cliques.options import CliqueOptions
from dgm.cliques.tasks import meter
from dgm.core.graph import Graph
from dgm.core.tasks import one_blas_thread
from dgm.runtime.run import Run
from dgm.runtime.store import Store

#: The fit on relative errors finds light cliques among heavy ones, so it wins unless the other is this much better.
_CLEARLY_BETTER = 0.95
#: Two searches by least squares come before the starts from factors.
_CUT_FACTORS = 2
_POLISHED_FACTORS = 3
_SPANNING_STARTS = 4
#: The share of what is explained that may be given up for the factors.
_LOSS = 0.05
#: A threshold has already removed much of the noise.
_THRESHOLDED_LOSS = 0.02
#: But the error may grow by this share only, so that a nearly perfect fit always stays.
_ERROR_GROWTH = 0.25


@dataclass(frozen=True)
class Fitted:
    cliques: list[tuple[tuple[int, ...], float]]
    cost: float
    #: Edges of which no clique has two, and whether no limit ended the fit.
    separated: list[tuple[int, int]]
    complete: bool


@dataclass(frozen=True)
class _StoredGraphs:
    parts: list[str]


def store_graphs(store: Store, instances: Sequence[Instance]) -> list[str]:
    return [
        store.write_arrays(f"graphs/{number}", instance.graph.arrays()) for number, instance in enumerate(instances)
    ]


def solve_measured(run: Run, instances: Sequence[Instance], options: CliqueOptions) -> list[Fitted]:
    """One of each graph's restarts."""
    parts = run.step("graphs", _StoredGraphs, lambda: _StoredGraphs(store_graphs(run.work, instances))).parts
    for part, instance in zip(parts, instances, strict=True):
        run.confirm(part, instance.graph.arrays())
    deadline = time.time() + (options.time_limit or math.inf)
    task = span_graph if options.span_missing else fit_graph
    count = _SPANNING_STARTS if options.span_missing else 2
    jobs = [partial(task, run.work, part, options, restart, deadline) for part in parts for restart in range(count)]
    # Only waves that the clock did not cut are committed, so all are those of a run with infinite time.
    results = run.in_waves(f"fit-{options.budget}-inf", "Fitting cliques", Fitted, jobs, deadline)
    chosen = []
    for number, instance in enumerate(instances):
        fits = results[number * count : (number + 1) * count]
        if options.span_missing:
            best = _preferred(fits, instance.graph)
        else:
            best = fits[fits[1].cost < (_CLEARLY_BETTER if options.fit else 1) * fits[0].cost]
        chosen.append(replace(best, complete=all(fit.complete for fit in fits)))
    return chosen


def _preferred(fits: Sequence[Fitted], graph: Graph) -> Fitted:
    """The factors' cliques, as cut or else polished, if they fit nearly as well as the best. They are more distinct."""
    best = min(fits, key=lambda fit: fit.cost)
    share = _THRESHOLDED_LOSS if is_thresholded(graph.n_nodes, graph.n_edges) else _LOSS
    allowed = min(share * (1 - best.cost), _ERROR_GROWTH * best.cost)
    choices = (fits[_CUT_FACTORS], allowed), (fits[_POLISHED_FACTORS], allowed / 2)
    return next((fit for fit, loss in choices if fit.cost <= best.cost + loss), best)


def fit_graph(store: Store, name: str, options: CliqueOptions, restart: int, deadline: float) -> Fitted:
    k = options.k
    slack = options.slack
    matrix = store.read_graph(name).to_scipy().toarray()
    scale = matrix.max(initial=0) or 1.0
    matrix /= scale
    separated = separated_edges(matrix > 0)
    charge = meter(options.budget, deadline)[0]
    is_complete = True
    with one_blas_thread():
        if not separated:
            cliques = []
            cost = 0.0
        elif slack is None:
            fit, is_complete = best_fit(matrix, k or 0, restart == 0, restart, charge)
            cliques = list(zip(fit.cliques, fit.weights.tolist(), strict=True))
            cost = fit.error()
        else:
            cliques = within_slack(matrix, slack, max(k or 0, len(separated)), restart, charge)
            cost = len(cliques)
    return Fitted([(tuple(nodes.tolist()), weight * scale) for nodes, weight in cliques], cost, separated, is_complete)


def span_graph(store: Store, name: str, options: CliqueOptions, restart: int, deadline: float) -> Fitted:
    """The cost is the share of the squared weights that is not explained."""
    matrix = store.read_graph(name).to_scipy().toarray()
    if matrix.max(initial=0) <= 0:
        return Fitted([], 1.0, [], True)
    scale = np.abs(matrix).max()
    matrix /= scale
    k = options.k or 0
    charge = meter(options.budget, deadline)[0]
    with one_blas_thread():
        if restart < _CUT_FACTORS:
            fit, is_complete = spanning_fit(matrix, k, restart, charge)
        else:
            fit, is_complete = factor_fit(matrix, k, restart == _POLISHED_FACTORS, charge)
    members = [tuple(np.flatnonzero(row).tolist()) for row in fit.membership]
    # A bound that ignores the weights says nothing here, so it is the one that any edge gives.
    first, second = divmod(int(matrix.argmax()), len(matrix))
    cliques = list(zip(members, (fit.weights * scale).tolist(), strict=True))
    return Fitted(cliques, 1 - fit.explained / float(np.vdot(matrix, matrix)), [(first, second)], is_complete)
