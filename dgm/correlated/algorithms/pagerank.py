"""Personalised PageRank, p = α·s + (1 − α)·p·D⁻¹A, and the conductance along its sweep."""

import threading
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, splu

from dgm.core.errors import DgmError
from dgm.core.graph import Graph
from dgm.core.native.jit import lean_kernel

#: Past this many nodes the factors of a correlation network are close to dense, and conjugate gradients take over.
_LARGEST_FACTORED = 4000


class PageRank:
    """PageRank on one graph. The factors for each teleport probability are kept."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._adjacency = graph.to_scipy()
        self.degrees = np.asarray(self._adjacency.sum(axis=1), float)
        self._components = connected_components(self._adjacency, directed=False)[1]
        self._solvers: dict[float, Callable[[np.ndarray], np.ndarray]] = {}
        self._mutex = threading.Lock()

    def scores(
        self, teleport_set: np.ndarray, teleport: float, tolerance: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes with p > 0, and p/degree for all. With a tolerance, by local pushes; otherwise exactly."""
        teleport_set = teleport_set * (self.degrees > 0)
        if teleport == 0:
            return self._reached(teleport_set), self._limit(teleport_set)
        if tolerance is not None or teleport == 1:
            mass = np.zeros(len(teleport_set))
            graph = self.graph
            scratch = np.empty(graph.n_nodes + 1, np.int64), np.zeros(graph.n_nodes, bool)
            walk = graph.indptr, graph.indices, graph.entry_weights(), self.degrees
            _push(*walk, teleport, tolerance or 1e-300, teleport_set, mass, *scratch)
            return np.flatnonzero(mass), mass / np.maximum(self.degrees, 1e-300)
        return self._reached(teleport_set), self._solver(teleport)(teleport * teleport_set)

    def _reached(self, teleport_set: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._components, self._components[teleport_set > 0], kind="table"))

    def _limit(self, teleport_set: np.ndarray) -> np.ndarray:
        """Positive numbers in the order that p/degree has as α falls to 0. At 0 itself, all of a component would tie.

        p/degree = level + α·x + O(α²), where a component's level is its share of s over its volume, and x solves
        (D − A)x = s − level·degree with a degree-weighted mean of 0.
        """
        volumes = np.maximum(np.bincount(self._components, self.degrees), 1e-300)
        levels = np.bincount(self._components, teleport_set) / volumes
        x = self._solver(0)(teleport_set - levels[self._components] * self.degrees)
        x -= (np.bincount(self._components, x * self.degrees) / volumes)[self._components]
        ranks = np.unique(levels.astype(np.float32), return_inverse=True)[1]
        return np.asarray(3 * ranks[self._components] + 2 + x / max(np.abs(x).max(), 1e-300))

    def _solver(self, teleport: float) -> Callable[[np.ndarray], np.ndarray]:
        """x = p/degree solves (D − (1 − α)A)x = α·s, which is symmetric and positive definite."""
        with self._mutex:
            if teleport not in self._solvers:
                diagonal = np.where(self.degrees > 0, self.degrees, 1)
                if teleport == 0:
                    # D − A is singular. Tying a node of each component to 0 picks one of its solutions.
                    diagonal[np.unique(self._components, return_index=True)[1]] *= 2
                system = sparse.diags_array(diagonal) - (1 - teleport) * self._adjacency
                if len(diagonal) <= _LARGEST_FACTORED:
                    factors = splu(
                        system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
                    )
                    self._solvers[teleport] = factors.solve
                else:
                    self._solvers[teleport] = lambda right: _iterate(system, diagonal, right)
            return self._solvers[teleport]

    def sweep(
        self, teleport_set: np.ndarray, teleport: float, tolerance: float | None, max_size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes by p/degree, and each prefix's conductance. A prefix that holds every edge is left out."""
        reached, scores = self.scores(teleport_set, teleport, tolerance)
        # Rounding lets nodes that tie in theory tie in practice, and then their names decide.
        keys = np.round(np.log(np.maximum(scores[reached], 1e-300)), 10)
        order = reached[np.argsort(-keys, kind="stable")][: max(0, min(max_size, np.count_nonzero(self.degrees) - 1))]
        return order, self.conductances(order)

    def conductances(self, order: np.ndarray) -> np.ndarray:
        ranks = np.full(self.graph.n_nodes, len(order))
        ranks[order] = np.arange(len(order))
        rows = self._adjacency[order]
        sources = np.repeat(np.arange(len(order)), np.diff(rows.indptr))
        others = ranks[rows.indices]
        # Each edge to a later node is cut from its first end's prefix up to its second's.
        cutting = others > sources
        opened, closed = (
            np.bincount(ends[cutting], rows.data[cutting], len(order) + 1)[:-1] for ends in (sources, others)
        )
        volumes = np.cumsum(self.degrees[order])
        rest = np.cumsum(np.append(self.degrees[ranks == len(order)].sum(), self.degrees[order[:0:-1]]))[::-1]
        smaller = np.minimum(volumes, rest[: len(order)])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(smaller > 0, np.clip(np.cumsum(opened - closed) / smaller, 0, 1), np.nan)

    def conductance(self, nodes: np.ndarray) -> float:
        """NaN when either side has no edge."""
        return float(self.conductances(nodes)[-1])


def _iterate(system: sparse.csr_array, diagonal: np.ndarray, right: np.ndarray) -> np.ndarray:
    solution, status = cg(system, right, rtol=1e-13, M=sparse.diags_array(1 / diagonal))
    if status:
        raise DgmError("PageRank did not converge. Raise --teleport, or give --tolerance for a local search.")
    return np.asarray(solution)


@lean_kernel
def _push(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    degrees: np.ndarray,
    teleport: float,
    tolerance: float,
    residual: np.ndarray,
    mass: np.ndarray,
    queue: np.ndarray,
    is_queued: np.ndarray,
) -> None:
    """Push until every residual is below tolerance × degree, which bounds the error of p/degree."""
    head = tail = 0
    for node in range(len(residual)):
        if residual[node] > 0:
            queue[tail] = node
            is_queued[node] = True
            tail += 1
    while head != tail:
        node = queue[head]
        head = (head + 1) % len(queue)
        mass[node] += teleport * residual[node]
        share = (1 - teleport) * residual[node] / degrees[node]
        residual[node] = 0.0
        is_queued[node] = False
        for entry in range(indptr[node], indptr[node + 1]):
            other = indices[entry]
            residual[other] += share * weights[entry]
            if not is_queued[other] and residual[other] > tolerance * degrees[other]:
                queue[tail] = other
                is_queued[other] = True
                tail = (tail + 1) % len(queue)
