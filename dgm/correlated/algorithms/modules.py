"""The searches for one phenotype: PageRank sweeps, Louvain's communities, the hybrid, and pruning by edge weight."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypedDict, TypeVar, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dgm.core.graph import Graph
from dgm.core.tasks import check_stop
from dgm.correlated.algorithms.components import correlation, first_component, prefix_components
from dgm.correlated.algorithms.louvain import louvain
from dgm.correlated.algorithms.pagerank import PageRank
from dgm.correlated.options import CorrelatedOptions

_THRESHOLDS = 20
Numbers = TypeVar("Numbers", float, np.ndarray)


class Origin(TypedDict, total=False):
    """Where a module came from: its point of the grid, and its place in the search."""

    #: The class that it was searched for, if several are.
    target: int
    start: int
    teleport: float
    tolerance: float | None
    k_pagerank: float
    k_louvain: float
    restart: int
    round: int
    step: str
    level: int
    modularity: float
    threshold: float
    #: The modules that it stands for.
    similar: int


@dataclass
class Module:
    #: Nodes of the full graph, ascending.
    nodes: np.ndarray
    abs_rho: float
    #: In the graph that was searched, which for nested searches is not the full one.
    conductance: float = np.nan
    origin: Origin = field(default_factory=Origin)
    #: Its nodes before pruning by threshold.
    unpruned: np.ndarray | None = None

    @property
    def target(self) -> int:
        return self.origin.get("target", 0)

    @property
    def whole(self) -> np.ndarray:
        return self.nodes if self.unpruned is None else self.unpruned

    @property
    def objective(self) -> float:
        return objective(self.origin["k_pagerank"], self.conductance, self.abs_rho)


def objective(k_pagerank: float | Numbers, conductance: Numbers, abs_rho: Numbers) -> Numbers:
    return cast(Numbers, k_pagerank * conductance - (1 - k_pagerank) * abs_rho)


@dataclass
class OmicsNetwork:
    """A graph whose node i has the data features[ids[i]]."""

    graph: Graph
    features: np.ndarray
    ids: np.ndarray

    @cached_property
    def page_rank(self) -> PageRank:
        return PageRank(self.graph)

    def within(self, nodes: np.ndarray) -> "OmicsNetwork":
        """The network on some of its nodes, given ascending in the full graph's numbers."""
        return OmicsNetwork(self.graph.subgraph(np.searchsorted(self.ids, nodes)), self.features, nodes)


@dataclass
class Sweep:
    """The prefixes of one PageRank order that have an allowed size."""

    order: np.ndarray
    sizes: np.ndarray
    conductances: np.ndarray
    #: prefixes × samples
    scores: np.ndarray

    @classmethod
    def of(
        cls,
        network: OmicsNetwork,
        teleport_set: np.ndarray,
        teleport: float,
        tolerance: float | None,
        options: CorrelatedOptions,
    ) -> "Sweep | None":
        check_stop()
        order, conductances = network.page_rank.sweep(teleport_set, teleport, tolerance, options.largest)
        if len(order) < options.min_size:
            return None
        order = network.ids[order]
        scores = prefix_components(network.features, order, options.min_size)
        return cls(order, np.arange(options.min_size, len(order) + 1), conductances[options.min_size - 1 :], scores)

    def best(self, phenotype: np.ndarray, origin: Origin) -> Module:
        abs_rho = np.abs(self.scores @ phenotype)
        best = int(np.argmin(objective(origin["k_pagerank"], self.conductances, abs_rho)))
        nodes = np.sort(self.order[: self.sizes[best]])
        return Module(nodes, float(abs_rho[best]), float(self.conductances[best]), origin)

    def best_under(self, shuffled: np.ndarray, k_values: Sequence[float]) -> np.ndarray:
        """For each shuffled phenotype (a row), the largest |rho| of the prefixes that the sweep would choose."""
        abs_rho = np.abs(shuffled @ self.scores.T)
        # Dividing the objective by 1 − k spares a pass over the matrix.
        chosen = [
            (abs_rho - self.conductances * k / (1 - k)).argmax(axis=1)
            if k < 1
            else np.full(len(abs_rho), self.conductances.argmin())
            for k in k_values
        ]
        return np.asarray(abs_rho[np.arange(len(abs_rho)), chosen].max(axis=0))


def sweeps_from(
    network: OmicsNetwork, starts: Sequence[int], options: CorrelatedOptions
) -> Iterator[tuple[Sweep, Origin]]:
    for start, teleport, tolerance in product(starts, options.teleport, options.tolerance):
        if sweep := Sweep.of(network, (network.ids == start).astype(float), teleport, tolerance, options):
            yield sweep, {"start": start, "teleport": teleport, "tolerance": tolerance}


def groups(labels: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def communities(network: OmicsNetwork, labels: np.ndarray, phenotype: np.ndarray, origin: Origin) -> list[Module]:
    """Best first."""
    found = [
        Module(nodes := network.ids[members], correlation(network.features, nodes, phenotype), origin=origin)
        for members in groups(labels)
    ]
    return sorted(found, key=lambda module: -module.abs_rho)


def hybrid(
    network: OmicsNetwork, phenotype: np.ndarray, options: CorrelatedOptions, point: Origin, rng: np.random.Generator
) -> list[Module]:
    """Every round's Louvain seed and PageRank subgraph. Each round searches within the last one's subgraph."""
    rounds: list[Module] = []
    while len(network.ids) > options.min_size:
        origin: Origin = {**point, "round": len(rounds) // 2 + 1}
        labels = louvain(network.graph, network.features, network.ids, phenotype, point["k_louvain"], rng)[-1].labels
        found = communities(network, labels, phenotype, {**origin, "step": "louvain"})
        if not (found := [module for module in found if len(module.nodes) > 1]):
            break
        seed = next((module for module in found if len(module.nodes) >= options.min_size), found[0])
        rounds.append(seed)
        sweep = Sweep.of(
            network, teleport_weights(network, seed, phenotype), point["teleport"], point["tolerance"], options
        )
        if sweep is None:
            break
        rounds.append(sweep.best(phenotype, {**origin, "step": "pagerank"}))
        network = network.within(rounds[-1].nodes)
    return rounds


def teleport_weights(network: OmicsNetwork, seed: Module, phenotype: np.ndarray) -> np.ndarray:
    """Equation 10: each node by what |rho| loses without it. If none helps, all count the same."""
    guess = first_component(network.features[seed.nodes])[1]
    without = [
        correlation(network.features, np.delete(seed.nodes, index), phenotype, guess)
        for index in range(len(seed.nodes))
    ]
    gains = np.maximum(seed.abs_rho - np.array(without), 0)
    weights = np.zeros(len(network.ids))
    weights[np.searchsorted(network.ids, seed.nodes)] = gains if gains.max() > 1e-9 else 1
    return np.asarray(weights / weights.sum())


class Cut(NamedTuple):
    """The largest piece that is left of a module without its edges below a weight."""

    threshold: float
    nodes: np.ndarray
    n_edges: int
    abs_rho: float


def cuts_by_threshold(network: OmicsNetwork, nodes: np.ndarray, phenotype: np.ndarray) -> list[Cut]:
    """The whole module at threshold 0, and then a cut at each of a grid of its weights' quantiles."""
    first, second, weights = network.graph.subgraph(nodes).edges()
    cuts = [Cut(0.0, nodes, len(weights), correlation(network.features, nodes, phenotype))]
    grid = np.quantile(weights, np.arange(_THRESHOLDS) / _THRESHOLDS, method="lower") if len(weights) else []
    for threshold in np.unique(grid).tolist():
        strong = weights >= threshold
        links = sparse.coo_array((weights[strong], (first[strong], second[strong])), (len(nodes),) * 2)
        labels = connected_components(links, directed=False)[1]
        is_kept = labels == np.bincount(labels).argmax()
        is_same = np.array_equal(nodes[is_kept], cuts[-1].nodes)
        abs_rho = cuts[-1].abs_rho if is_same else correlation(network.features, nodes[is_kept], phenotype)
        cuts.append(Cut(threshold, nodes[is_kept], int(is_kept[first[strong]].sum()), abs_rho))
    return cuts


def pruned_by_threshold(
    network: OmicsNetwork, module: Module, phenotype: np.ndarray, options: CorrelatedOptions
) -> Module:
    """The cut of highest |rho|."""
    best, *others = cuts_by_threshold(network, module.nodes, phenotype)
    for cut in others:
        if len(cut.nodes) >= options.min_size and cut.abs_rho > best.abs_rho + 1e-9:
            best = cut
    origin: Origin = {**module.origin, "threshold": best.threshold}
    return Module(best.nodes, best.abs_rho, network.page_rank.conductance(best.nodes), origin, module.nodes)
