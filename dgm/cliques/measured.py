"""Runs `--fit` and `--slack` as Dask tasks: a few restarts for each graph."""

import math
import time
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.fitting import best_fit
from dgm.cliques.algorithms.instance import Instance
from dgm.cliques.algorithms.slack import separated_edges, within_slack
from dgm.cliques.tasks import meter
from dgm.core.tasks import one_blas_thread
from dgm.runtime.batches import run_in_waves
from dgm.runtime.run import Run
from dgm.runtime.store import Store

_RESTARTS = 2
#: The fit on relative errors finds light cliques among heavy ones, so it wins unless the other is this much better.
_CLEARLY_BETTER = 0.95


def solve_measured(
    run: Run, instances: Sequence[Instance], options: dict[str, Any]
) -> list[tuple[list[Clique], list[tuple[int, int]], bool]]:
    """For each graph, its cliques, some edges that no clique has two of, and whether no limit ended the fit."""
    names = run.step(
        "graphs",
        lambda: {
            "parts": [
                run.work.write_graph(instance.graph, f"graphs/{number}") for number, instance in enumerate(instances)
            ]
        },
    )["parts"]
    budget, seconds = options["budget"], options["time_limit"] or math.inf
    deadline = time.time() + seconds
    jobs = [
        partial(fit_graph, run.work, name, options["k"], options["slack"], restart, budget, deadline)
        for name in names
        for restart in range(_RESTARTS)
    ]
    results = run_in_waves(run, f"fit-{budget}-{seconds}", "Fitting cliques", jobs)
    outcomes = []
    for first in range(0, len(results), _RESTARTS):
        relative, other = results[first : first + _RESTARTS]
        margin = _CLEARLY_BETTER if options["fit"] else 1
        best = other if other["cost"] < margin * relative["cost"] else relative
        outcomes.append(
            (
                [Clique(tuple(nodes), Fraction(weight)) for nodes, weight in best["cliques"]],
                list(map(tuple, relative["separated"])),
                relative["complete"] and other["complete"],
            )
        )
    return outcomes  # type: ignore[return-value]


def fit_graph(
    store: Store, name: str, k: int | None, slack: float | None, restart: int, budget: int, deadline: float
) -> dict[str, Any]:
    matrix = store.read_graph(name).to_scipy().toarray()
    scale = matrix.max(initial=0) or 1.0
    matrix /= scale
    separated = separated_edges(matrix > 0)
    charge, is_complete = meter(budget, deadline)[0], True
    with one_blas_thread():
        if not separated:
            cliques, cost = [], 0.0
        elif slack is None:
            fit, is_complete = best_fit(matrix, k or 0, restart == 0, restart, charge)
            cliques, cost = list(zip(fit.cliques, fit.weights.tolist(), strict=True)), fit.error()
        else:
            cliques = within_slack(matrix, slack, max(k or 0, len(separated)), restart, charge)
            cost = len(cliques)
    return {
        "cliques": [(nodes.tolist(), weight * scale) for nodes, weight in cliques],
        "cost": cost,
        "separated": separated,
        "complete": is_complete,
    }


def residuals(instance: Instance, cliques: Sequence[Clique]) -> tuple[np.ndarray, dict[str, float]]:
    """Each edge's weight less what the cliques give it, and a summary of that."""
    weights, sums = instance.graph.edges()[2], instance.rebuilt(cliques)
    assert sums is not None, "fitted cliques are cliques of the graph"
    left = weights - sums[0]
    return left, {
        "rmse": float(np.sqrt(np.mean(left**2))) if len(left) else 0.0,
        "max_absolute": float(np.abs(left).max(initial=0)),
        "max_relative": float(np.abs(left / weights).max(initial=0)),
        "explained": 1 - float(left @ left) / float(weights @ weights) if len(left) else 1.0,
    }
