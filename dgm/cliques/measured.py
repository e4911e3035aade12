"""Runs `--fit` and `--slack` as Dask tasks: two restarts for each graph."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgm.cliques.algorithms.fitting import best_fit
from dgm.cliques.algorithms.instance import Instance
from dgm.cliques.algorithms.slack import separated_edges, within_slack
from dgm.cliques.algorithms.spanning import spanning_fit
from dgm.cliques.options import CliqueOptions
from dgm.cliques.tasks import meter
from dgm.core.tasks import one_blas_thread
from dgm.runtime.run import Run
from dgm.runtime.store import Store

#: The fit on relative errors finds light cliques among heavy ones, so it wins unless the other is this much better.
_CLEARLY_BETTER = 0.95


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
    return [store.write_arrays(f"graphs/{number}", each.graph.arrays()) for number, each in enumerate(instances)]


def solve_measured(run: Run, instances: Sequence[Instance], options: CliqueOptions) -> list[Fitted]:
    """The better of each graph's restarts."""
    parts = run.step("graphs", _StoredGraphs, lambda: _StoredGraphs(store_graphs(run.work, instances))).parts
    for part, instance in zip(parts, instances, strict=True):
        run.confirm(part, instance.graph.arrays())
    deadline, margin = time.time() + (options.time_limit or math.inf), _CLEARLY_BETTER if options.fit else 1
    task, margin = (span_graph, 1) if options.span_missing else (fit_graph, margin)
    jobs = [partial(task, run.work, part, options, restart, deadline) for part in parts for restart in (0, 1)]
    # Only waves that the clock did not cut are committed, so all are those of a run with infinite time.
    results = run.in_waves(f"fit-{options.budget}-inf", "Fitting cliques", Fitted, jobs, deadline)
    return [
        replace(
            other if other.cost < margin * relative.cost else relative, complete=relative.complete and other.complete
        )
        for relative, other in zip(results[::2], results[1::2], strict=True)
    ]


def fit_graph(store: Store, name: str, options: CliqueOptions, restart: int, deadline: float) -> Fitted:
    k, slack = options.k, options.slack
    matrix = store.read_graph(name).to_scipy().toarray()
    scale = matrix.max(initial=0) or 1.0
    matrix /= scale
    separated = separated_edges(matrix > 0)
    charge, is_complete = meter(options.budget, deadline)[0], True
    with one_blas_thread():
        if not separated:
            cliques, cost = [], 0.0
        elif slack is None:
            fit, is_complete = best_fit(matrix, k or 0, restart == 0, restart, charge)
            cliques, cost = list(zip(fit.cliques, fit.weights.tolist(), strict=True)), fit.error()
        else:
            cliques = within_slack(matrix, slack, max(k or 0, len(separated)), restart, charge)
            cost = len(cliques)
    return Fitted([(tuple(nodes.tolist()), weight * scale) for nodes, weight in cliques], cost, separated, is_complete)


def span_graph(store: Store, name: str, options: CliqueOptions, restart: int, deadline: float) -> Fitted:
    matrix = store.read_graph(name).to_scipy().toarray()
    if matrix.max(initial=0) <= 0:
        return Fitted([], 0.0, [], True)
    scale = np.abs(matrix).max()
    matrix /= scale
    with one_blas_thread():
        fit, is_complete = spanning_fit(matrix, options.k or 0, restart, meter(options.budget, deadline)[0])
    members = [tuple(np.flatnonzero(row).tolist()) for row in fit.membership]
    # A bound that ignores the weights says nothing here, so it is the one that any edge gives.
    first, second = divmod(int(matrix.argmax()), len(matrix))
    cliques = list(zip(members, (fit.weights * scale).tolist(), strict=True))
    return Fitted(cliques, -fit.explained, [(first, second)], is_complete)
