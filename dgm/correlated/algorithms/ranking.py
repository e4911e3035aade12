"""A whole search, from its jobs to its ranked modules. The real phenotype and each permuted one run the same code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from dgm.correlated.algorithms.comparison import distinct, steepest_drop
from dgm.correlated.algorithms.louvain import louvain
from dgm.correlated.algorithms.modules import (
    Module,
    Network,
    Settings,
    communities,
    hybrid,
    pruned_by_threshold,
    sweeps_from,
)

#: About a third of a second of sweeping, in prefixes × samples.
_SWEEP_WORK = 1_200_000


@dataclass(frozen=True)
class Job:
    """Sweeps from a range of starts, or one run of Louvain or the hybrid."""

    starts: Sequence[int] = ()
    #: The grid point and the number of the restart.
    point: dict[str, Any] = field(default_factory=dict)


@dataclass
class Found:
    modules: list[Module]
    #: Under each shuffled phenotype, the best |rho| of the sweeps.
    null: np.ndarray = field(default_factory=lambda: np.zeros(0))


#: Runs jobs on the network of these nodes (None is all).
Runner = Callable[[np.ndarray | None, list[Job]], list[Found]]


def run_job(network: Network, phenotype: np.ndarray, settings: Settings, job: Job, shuffled: np.ndarray) -> Found:
    if settings.method == "pagerank":
        found = Found([], np.zeros(len(shuffled)))
        for sweep, origin in sweeps_from(network, job.starts, settings):
            found.modules += [sweep.best(phenotype, k, **origin) for k in settings.k_pagerank]
            found.null = np.maximum(found.null, sweep.best_under(shuffled, settings.k_pagerank))
        return found
    rng = np.random.default_rng([settings.seed, 1, job.point["restart"]])
    if settings.method == "hybrid":
        return Found(hybrid(network, phenotype, settings, job.point, rng))
    levels = louvain(network.graph, network.features, network.ids, phenotype, job.point["k_louvain"], rng)
    return Found(
        [
            module
            for level, (labels, modularity) in enumerate(levels, 1)
            for module in communities(network, labels, phenotype, **job.point, level=level, modularity=modularity)
        ]
    )


@dataclass
class Outcome:
    modules: list[Module]
    #: Every sweep's best subgraph; all levels of the best Louvain runs; or all rounds of the hybrid.
    explored: list[Module]
    null: np.ndarray
    max_jaccard: float | None = None


def search(
    network: Network, phenotype: np.ndarray, settings: Settings, starts: Sequence[int], runner: Runner
) -> Outcome:
    if settings.method == "pagerank":
        found = runner(None, _sweep_jobs(starts or range(len(network.ids)), network, settings))
    else:
        found = runner(None, _grid_jobs(settings))
    if settings.method == "louvain":
        found = _best_restarts(found, settings)
    explored = [module for each in found for module in each.modules]
    outcome = Outcome([], explored, np.max([each.null for each in found], axis=0))
    if settings.method == "louvain":
        candidates = [
            module
            for each in found
            for module in each.modules
            if module.origin["level"] == each.modules[-1].origin["level"]
        ]
    else:
        candidates = explored
    ranked = _ranked([module for module in candidates if settings.allows(len(module.nodes))], settings)
    if ranked and settings.prune in ("graph-nesting", "subgraph-nesting"):
        outcome.modules = _nested(network, ranked[0], settings, starts, runner)
    elif ranked:
        # A start that the user named gets its row, however like another it is.
        if not starts or settings.max_jaccard is not None:
            outcome.max_jaccard = (
                steepest_drop([module.nodes for module in ranked])
                if settings.max_jaccard is None
                else settings.max_jaccard
            )
        outcome.modules = _distinct(ranked, outcome.max_jaccard, settings.top)
        if settings.prune == "threshold":
            pruned = [pruned_by_threshold(network, module, phenotype, settings) for module in outcome.modules]
            outcome.modules = _distinct(_ranked(pruned, settings), outcome.max_jaccard, settings.top)
    return outcome


def _sweep_jobs(starts: Sequence[int], network: Network, settings: Settings) -> list[Job]:
    work = (
        min(settings.max_size, len(network.ids))
        * network.features.shape[1]
        * len(settings.teleport)
        * len(settings.tolerance)
    )
    size = max(1, min(256, _SWEEP_WORK // work))
    return [Job(starts[first : first + size]) for first in range(0, len(starts), size)]


def _grid_jobs(settings: Settings) -> list[Job]:
    axes = ["k_louvain"] if settings.method == "louvain" else ["k_louvain", "k_pagerank", "teleport", "tolerance"]
    points = product(*(getattr(settings, axis) for axis in axes), range(settings.restarts))
    return [Job(point=dict(zip([*axes, "restart"], point, strict=True))) for point in points]


def mean_correlation(modules: Sequence[Module]) -> float:
    """R of a partition."""
    return float(np.average([module.abs_rho for module in modules], weights=[len(module.nodes) for module in modules]))


def _best_restarts(found: list[Found], settings: Settings) -> list[Found]:
    def value(run: Found) -> float:
        last = run.modules[-1].origin
        final = [module for module in run.modules if module.origin["level"] == last["level"]]
        return float(last["k_louvain"] * last["modularity"] + (1 - last["k_louvain"]) * mean_correlation(final))

    return [
        max(found[first : first + settings.restarts], key=value) for first in range(0, len(found), settings.restarts)
    ]


def _ranked(modules: list[Module], settings: Settings) -> list[Module]:
    """Rounding makes one subgraph that was reached in two ways tie with itself, so that the first way is named."""
    return sorted(
        modules, key=lambda module: round(module.objective if settings.method == "pagerank" else -module.abs_rho, 8)
    )


def _distinct(ranked: list[Module], max_jaccard: float | None, top: int) -> list[Module]:
    if max_jaccard is None:
        return ranked[:top]
    chosen = distinct([module.nodes for module in ranked], max_jaccard, top)
    return [replace(ranked[index], origin={"similar": count, **ranked[index].origin}) for index, count in chosen]


def _nested(network: Network, best: Module, settings: Settings, starts: Sequence[int], runner: Runner) -> list[Module]:
    """Search again without the best subgraph, or within it. Once no named start is left, every node is one."""
    rounds, nodes = [best], network.ids
    while len(rounds) < settings.top:
        nodes = np.setdiff1d(nodes, rounds[-1].nodes) if settings.prune == "graph-nesting" else rounds[-1].nodes
        if len(nodes) <= settings.min_size:
            break
        jobs = _sweep_jobs(np.intersect1d(starts, nodes).astype(int).tolist() or nodes.tolist(), network, settings)
        if not (modules := [module for each in runner(nodes, jobs) for module in each.modules]):
            break
        rounds.append(_ranked(modules, settings)[0])
    rounds = [
        Module(
            module.nodes, module.abs_rho, network.walker.conductance(module.nodes), {**module.origin, "round": number}
        )
        for number, module in enumerate(rounds, 1)
    ]
    return _ranked(rounds, settings)
