"""Cliques for measured weights: the best few by least squares. A heuristic, by greedy growth and local moves.

Noise leaves the edges where they are, so the cliques round simplicial nodes are the first candidates. Others are grown
on the residual.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy
from scipy.linalg import cholesky, solve_triangular

from dgm.core.native.bits import pack
from dgm.core.native.jit import float_kernel
from dgm.core.tasks import OutOfWork, check_stop

_SEEDS = 24
_POLISHES = 6


@dataclass
class Fit:
    """Minimises Σ importance × (weight − the sum of the cliques)² over all edges."""

    matrix: np.ndarray
    #: 0 where there is no edge.
    importance: np.ndarray
    rng: np.random.Generator
    cliques: list[np.ndarray] = field(default_factory=list)
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    work: int = 0

    def __post_init__(self) -> None:
        self.residual = self.matrix.copy()
        self._pool = simplicial_cliques(self.matrix > 0)
        self._overlaps: dict[tuple[bytes, bytes], float] = {}

    def error(self) -> float:
        return float(np.einsum("ij,ij,ij->", self.importance, self.residual, self.residual)) / 2

    def grow(self) -> bool:
        """Add the clique that lowers the error most, and polish. False if none helps."""
        check_stop()
        before = self.error()
        known = {clique.tobytes() for clique in self.cliques}
        candidates = [clique for clique in (*self._pool, *self._grown()) if clique.tobytes() not in known]
        best = max(candidates, key=self._gain, default=None)
        if best is None or self._gain(best) <= 1e-24 * np.einsum(
            "ij,ij,ij->", self.importance, self.matrix, self.matrix
        ):
            return False
        self.set_cliques([*self.cliques, best])
        self._polish()
        return self.error() < before * (1 - 1e-9)

    def shrink(self) -> None:
        """Drop the clique whose loss costs least once the others are weighed again."""
        gram = self._gram() + 1e-12 * np.diag(self._gram().diagonal())
        cheapest = int(np.argmin(self.weights**2 / np.linalg.inv(gram).diagonal()))
        self.set_cliques(self.cliques[:cheapest] + self.cliques[cheapest + 1 :])
        self._polish()

    def set_cliques(self, cliques: list[np.ndarray]) -> None:
        """Take these cliques with their best non-negative weights. Those that get none go."""
        self.cliques = list({clique.tobytes(): clique for clique in cliques if len(clique) > 1}.values())
        weights = np.zeros(0)
        if self.cliques:
            gram = self._gram()
            sums = np.array([_weighted_sums(self.importance, self.matrix, clique)[0] for clique in self.cliques])
            factor = cholesky(gram + 1e-13 * np.diag(gram.diagonal()))
            weights = scipy.optimize.nnls(factor, solve_triangular(factor, sums, trans="T"), maxiter=100 * len(sums))[0]
        kept = weights > 1e-9 * weights.max(initial=0)
        self.cliques = [clique for clique, keep in zip(self.cliques, kept, strict=True) if keep]
        self.weights = weights[kept]
        self.residual[:] = self.matrix
        for clique, weight in zip(self.cliques, self.weights, strict=True):
            _subtract(self.residual, clique, weight)
        self.work += 3 * self.matrix.size + 100 * len(self.cliques) ** 2 + 100_000

    def _gram(self) -> np.ndarray:
        keys = [clique.tobytes() for clique in self.cliques]
        gram = np.zeros((len(keys), len(keys)))
        membership = np.zeros((len(keys), len(self.matrix)), np.float32)
        for row, clique in enumerate(self.cliques):
            membership[row, clique] = 1
        for i, j in np.argwhere(np.triu(membership @ membership.T) > 1).tolist():
            if (keys[i], keys[j]) not in self._overlaps:
                shared = np.flatnonzero(membership[i] * membership[j])
                self._overlaps[keys[i], keys[j]] = _weighted_sums(self.importance, self.matrix, shared)[1]
            gram[i, j] = gram[j, i] = self._overlaps[keys[i], keys[j]]
        return gram

    def _gain(self, clique: np.ndarray) -> float:
        pull, mass = _weighted_sums(self.importance, self.residual, clique)
        return max(pull, 0) ** 2 / mass

    def _grown(self) -> Iterator[np.ndarray]:
        """Cliques grown from the worst edge of some badly fitted nodes."""
        strain = self.importance * np.maximum(self.residual, 0) ** 2
        worst = np.argsort(-strain.sum(axis=1) * self.rng.random(len(strain)), kind="stable")[:_SEEDS]
        pulls, masses = np.empty((2, len(strain)))
        members = np.empty(len(strain), np.int64)
        for node in worst[strain[worst].any(axis=1)].tolist():
            size = _grow(self.importance, self.residual, node, int(strain[node].argmax()), pulls, masses, members)
            self.work += 2 * size * len(strain)
            yield np.sort(members[:size])

    def _polish(self) -> None:
        inside = np.zeros(len(self.matrix), bool)
        members = np.empty(2 * len(self.matrix), np.int64)
        for _ in range(_POLISHES):
            moved = []
            moves = 0
            for clique, weight in zip(self.cliques, self.weights, strict=True):
                inside[:] = False
                inside[clique] = True
                moves += _move_nodes(self.importance, self.residual, inside, weight, members)
                moved.append(np.flatnonzero(inside))
                self.work += 2 * len(clique) * len(inside) + 1000
            if not moves:
                return
            self.set_cliques(moved)


def best_fit(
    matrix: np.ndarray, k: int, is_relative: bool, seed: int, charge: Callable[[int], None]
) -> tuple[Fit, bool]:
    """Grow past k cliques, drop back to k, and then trade cliques while that helps.

    Also return whether that ran to its end. If `charge` raises first, the fit is the best so far.
    """
    fit = new_fit(matrix, is_relative, seed)
    is_complete = True
    best: tuple[float, list[np.ndarray]] = np.inf, []

    def grow() -> bool:
        nonlocal is_complete
        try:
            # One clique comes free, so that there is a fit to give.
            if fit.cliques:
                charge(fit.work)
                fit.work = 0
        except OutOfWork:
            is_complete = False
        return is_complete and fit.grow()

    for _ in range(3 * k + 6):
        if len(fit.cliques) >= k + 2 or not grow():
            break
    for _ in range(k + 1):
        while len(fit.cliques) > k:
            fit.shrink()
        if fit.error() >= best[0] * (1 - 1e-6):
            break
        best = fit.error(), fit.cliques
        grow()
    plain = new_fit(matrix, False, seed) if is_relative else fit
    plain.set_cliques(best[1])
    return plain, is_complete


def new_fit(matrix: np.ndarray, is_relative: bool, seed: int) -> Fit:
    """With `is_relative`, errors are shares of their edge's weight, so that noise does not hide light cliques."""
    importance = np.divide(1, matrix**2 if is_relative else 1, out=np.zeros_like(matrix), where=matrix > 0)
    return Fit(matrix, importance, np.random.default_rng(seed))


def simplicial_cliques(adjacent: np.ndarray) -> list[np.ndarray]:
    closed = adjacent | np.eye(len(adjacent), dtype=bool)
    packed = pack(closed)
    rows = np.sort(np.unique(packed, axis=0, return_index=True)[1])
    return [
        np.flatnonzero(closed[row])
        for row in rows
        if adjacent[row].any() and not (packed[row] & ~packed[closed[row]]).any()
    ]


@float_kernel
def _weighted_sums(importance: np.ndarray, values: np.ndarray, nodes: np.ndarray) -> tuple[float, float]:
    """Over the pairs of the nodes: Σ importance × value, and Σ importance."""
    pull = mass = 0.0
    for index in range(len(nodes)):
        for other in nodes[:index]:
            pull += importance[nodes[index], other] * values[nodes[index], other]
            mass += importance[nodes[index], other]
    return pull, mass


@float_kernel
def _subtract(residual: np.ndarray, nodes: np.ndarray, weight: float) -> None:
    """Take the weight off every edge among the nodes."""
    for row in nodes:
        for column in nodes:
            residual[row, column] -= weight * (row != column)


@float_kernel
def _grow(
    importance: np.ndarray,
    residual: np.ndarray,
    first: int,
    second: int,
    pulls: np.ndarray,
    masses: np.ndarray,
    members: np.ndarray,
) -> int:
    """Add the common neighbour that raises the gain most, to the end, and return the size at which it was highest."""
    for node in range(len(residual)):
        pulls[node] = masses[node] = 0.0
    pull = mass = best_gain = 0.0
    added = first
    size = 0
    best_size = 2
    while added >= 0:
        members[size] = added
        size += 1
        pull += pulls[added]
        mass += masses[added]
        if size > 1 and pull > 0 and pull**2 / mass > best_gain:
            best_gain = pull**2 / mass
            best_size = size
        best = -1
        best_score = 0.0
        for node in range(len(residual)):
            masses[node] = (
                masses[node] + importance[added, node] if importance[added, node] and masses[node] >= 0 else -1.0
            )
            pulls[node] += importance[added, node] * residual[added, node]
            if masses[node] > 0 and pulls[node] > 0 and (pull + pulls[node]) ** 2 > best_score * (mass + masses[node]):
                best = node
                best_score = (pull + pulls[node]) ** 2 / (mass + masses[node])
        added = second if size == 1 else best
    return best_size


@float_kernel
def _move_nodes(
    importance: np.ndarray, residual: np.ndarray, inside: np.ndarray, weight: float, members: np.ndarray
) -> int:
    """Let each node join or leave one clique if that lowers the error. Update the residual, and count the moves."""
    moves = count = 0
    for node in range(len(inside)):
        if inside[node]:
            members[count] = node
            count += 1
    for node in range(len(inside)):
        change = -weight if inside[node] else weight
        saving = 0.0
        mass = 0.0
        for index in range(count):
            other = members[index]
            if inside[other] and other != node:
                if not importance[other, node]:
                    saving = -1.0
                    break
                saving += importance[other, node] * change * (2 * residual[other, node] - change)
                mass += importance[other, node]
        if saving > 1e-9 * mass * weight**2:
            for index in range(count):
                other = members[index]
                if inside[other] and other != node:
                    residual[node, other] = residual[other, node] = residual[other, node] - change
            if not inside[node]:
                members[count] = node
                count += 1
            inside[node] = not inside[node]
            moves += 1
    return moves
