"""A whole search, from its jobs to its ranked modules. The real phenotype and each permuted one run the same code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product, zip_longest
from typing import cast

import numpy as np

from dgm.correlated.algorithms.comparison import distinct, steepest_drop
from dgm.correlated.algorithms.louvain import louvain
from dgm.correlated.algorithms.modules import (
    Module,
    OmicsNetwork,
    Origin,
    communities,
    hybrid,
    pruned_by_threshold,
    sweeps_from,
)
from dgm.correlated.options import CorrelatedOptions

#: About a third of a second of sweeping, in prefixes × samples.
_SWEEP_WORK = 1_200_000


@dataclass(frozen=True)
class Job:
    """Sweeps from a range of starts, or one run of Louvain or the hybrid."""

    starts: Sequence[int] = ()
    #: The grid point, the number of the restart, and the target. Sweeps without a target serve them all.
    point: Origin = field(default_factory=Origin)


@dataclass
class JobOutcome:
    modules: list[Module]
    #: Under each shuffled phenotype, the best |rho| of the sweeps.
    null: np.ndarray = field(default_factory=lambda: np.zeros(0))


#: Runs jobs on the network of these nodes (None is all).
Runner = Callable[[np.ndarray | None, list[Job]], list[JobOutcome]]


def run_job(
    network: OmicsNetwork, targets: np.ndarray, options: CorrelatedOptions, job: Job, shuffled: np.ndarray
) -> JobOutcome:
    """`targets` has the trait as one row, or a row for each class; `shuffled` is targets × permutations × samples."""
    if options.method == "pagerank":
        found = JobOutcome([], np.zeros(shuffled.shape[1]))
        wanted = [job.point] if "target" in job.point else _target_points(len(targets))
        for sweep, origin in sweeps_from(network, job.starts, options):
            for point, k in product(wanted, options.k_pagerank):
                found.modules.append(sweep.best(targets[point.get("target", 0)], {**point, **origin, "k_pagerank": k}))
            for rows in shuffled:
                found.null = np.maximum(found.null, sweep.best_under(rows, options.k_pagerank))
        return found
    phenotype = targets[job.point.get("target", 0)]
    rng = np.random.default_rng([options.seed, 1, job.point["restart"]])
    if options.method == "hybrid":
        return JobOutcome(hybrid(network, phenotype, options, job.point, rng))
    levels = louvain(network.graph, network.features, network.ids, phenotype, job.point["k_louvain"], rng)
    found = JobOutcome([])
    for level, (labels, modularity) in enumerate(levels, 1):
        found.modules += communities(
            network, labels, phenotype, {**job.point, "level": level, "modularity": modularity}
        )
    return found


@dataclass
class Ranking:
    modules: list[Module]
    #: Every sweep's best subgraph; all levels of the best Louvain runs; or all rounds of the hybrid.
    explored: list[Module]
    null: np.ndarray
    max_jaccard: float | None = None


def rank_modules(
    network: OmicsNetwork, targets: np.ndarray, options: CorrelatedOptions, starts: Sequence[int], runner: Runner
) -> Ranking:
    """The classes take turns at the rows, so that one with a strong signal does not crowd out the others."""
    if options.method == "pagerank":
        found = runner(None, _sweep_jobs(starts or range(len(network.ids)), network, options, {}))
    else:
        found = runner(None, _grid_jobs(options, len(targets)))
    if options.method == "louvain":
        found = _best_restarts(found, options)
    explored = [module for outcome in found for module in outcome.modules]
    candidates = (
        [module for outcome in found for module in _last_level(outcome)] if options.method == "louvain" else explored
    )
    ranked = _ranked([module for module in candidates if options.allows(len(module.nodes))], options)
    lists = []
    cutoffs = []
    # In the order of each target's best module.
    for target in dict.fromkeys(module.target for module in ranked):
        of_target = [module for module in ranked if module.target == target]
        if options.prune in ("graph-nesting", "subgraph-nesting"):
            lists.append(_nested(network, of_target[0], options, starts, runner))
            continue
        # A start that the user named gets its row, however like another it is.
        cutoff = options.max_jaccard
        if not starts and cutoff is None:
            cutoff = steepest_drop([module.nodes for module in of_target])
        of_target = _distinct(of_target, cutoff, options.top)
        if options.prune == "threshold":
            pruned = [pruned_by_threshold(network, module, targets[target], options) for module in of_target]
            of_target = _distinct(_ranked(pruned, options), cutoff, options.top)
        lists.append(of_target)
        cutoffs.append(cutoff)
    in_turns = [module for turn in zip_longest(*lists) for module in _ranked(list(filter(None, turn)), options)]
    null = np.max([outcome.null for outcome in found], axis=0)
    return Ranking(_ranked(in_turns[: options.top], options), explored, null, next(iter(cutoffs), None))


def _target_points(n_targets: int) -> list[Origin]:
    return [{"target": target} for target in range(n_targets)] if n_targets > 1 else [{}]


def _sweep_jobs(starts: Sequence[int], network: OmicsNetwork, options: CorrelatedOptions, point: Origin) -> list[Job]:
    work = min(options.largest, len(network.ids)) * network.features.shape[1]
    work *= len(options.teleport) * len(options.tolerance)
    size = max(1, min(256, _SWEEP_WORK // work))
    return [Job(starts[first : first + size], point) for first in range(0, len(starts), size)]


def _grid_jobs(options: CorrelatedOptions, n_targets: int) -> list[Job]:
    axes = ["k_louvain"] if options.method == "louvain" else ["k_louvain", "k_pagerank", "teleport", "tolerance"]
    values = product(*(getattr(options, axis) for axis in axes), range(options.restarts))
    points = [cast(Origin, dict(zip([*axes, "restart"], value, strict=True))) for value in values]
    return [Job(point=target | point) for target in _target_points(n_targets) for point in points]


def mean_correlation(modules: Sequence[Module]) -> float:
    """R of a partition."""
    return float(np.average([module.abs_rho for module in modules], weights=[len(module.nodes) for module in modules]))


def _last_level(run: JobOutcome) -> list[Module]:
    return [module for module in run.modules if module.origin["level"] == run.modules[-1].origin["level"]]


def _best_restarts(found: list[JobOutcome], options: CorrelatedOptions) -> list[JobOutcome]:
    def value(run: JobOutcome) -> float:
        last = run.modules[-1].origin
        return float(
            last["k_louvain"] * last["modularity"] + (1 - last["k_louvain"]) * mean_correlation(_last_level(run))
        )

    return [max(found[first : first + options.restarts], key=value) for first in range(0, len(found), options.restarts)]


def _ranked(modules: list[Module], options: CorrelatedOptions) -> list[Module]:
    """Rounding makes one subgraph that was reached in two ways tie with itself, so that the first way is named."""
    return sorted(
        modules, key=lambda module: round(module.objective if options.method == "pagerank" else -module.abs_rho, 8)
    )


def _distinct(ranked: list[Module], max_jaccard: float | None, top: int) -> list[Module]:
    if max_jaccard is None:
        return ranked[:top]
    chosen = distinct([module.nodes for module in ranked], max_jaccard, top)
    return [replace(ranked[index], origin={**ranked[index].origin, "similar": count}) for index, count in chosen]


def _nested(
    network: OmicsNetwork, best: Module, options: CorrelatedOptions, starts: Sequence[int], runner: Runner
) -> list[Module]:
    """Search again without the best subgraph, or within it. Once no named start is left, every node is one."""
    rounds = [best]
    nodes = network.ids
    while len(rounds) < options.top:
        nodes = np.setdiff1d(nodes, rounds[-1].nodes) if options.prune == "graph-nesting" else rounds[-1].nodes
        if len(nodes) <= options.min_size:
            break
        left = np.intersect1d(starts, nodes).astype(int).tolist() or nodes.tolist()
        jobs = _sweep_jobs(left, network, options, {"target": best.target})
        if not (modules := [module for outcome in runner(nodes, jobs) for module in outcome.modules]):
            break
        rounds.append(_ranked(modules, options)[0])
    rounds = [
        Module(
            module.nodes,
            module.abs_rho,
            network.page_rank.conductance(module.nodes),
            {**module.origin, "round": number},
        )
        for number, module in enumerate(rounds, 1)
    ]
    return _ranked(rounds, options)
