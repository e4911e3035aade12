"""The best few cliques by least squares over all pairs of nodes, where a missing edge is a weight of 0. A heuristic.

Every pair counts alike, so the error follows from the cliques' overlaps and their sums over each node, and no residual
matrix is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import cholesky, solve_triangular

from dgm.cliques.algorithms.factors import factor_membership
from dgm.cliques.algorithms.rotation import leading_factor, rotated_membership, two_valued
from dgm.core.native.jit import float_kernel
from dgm.core.tasks import OutOfWork

_SEEDS = 16
_POWER_STEPS = 5
_SWEEPS = 30
_ROTATION_STEPS = 300
#: The search ends when this many trades in a row have not helped.
_PATIENCE = 30
#: A large matrix gets fewer trades: each takes longer, and all but the first few gain next to nothing.
_FEWEST_TRADES = 10
_TRADED_CELLS = 150_000_000


class Modules(NamedTuple):
    #: cliques × nodes, of 0 and 1, and that times the matrix.
    membership: np.ndarray
    sums: np.ndarray
    weights: np.ndarray
    #: By how much they lower the sum of the matrix's squares.
    explained: float


def spanning_fit(matrix: np.ndarray, k: int, seed: int, charge: Callable[[int], None]) -> tuple[Modules, bool]:
    """At most k cliques for a symmetric matrix with a diagonal of 0, and whether the search ran to its end.

    Even seeds start from one clique after another, and odd ones from a rotation. Then cliques are traded for others.
    """
    search = _LocalSearch(matrix, np.random.default_rng(seed))
    none = np.zeros((0, len(matrix)))
    # One clique comes free, so that there is a fit to give.
    best = search.grown(Modules(none, none, np.zeros(0), 0.0))
    search.charge = charge
    failures = 0
    try:
        if seed % 2:
            best = max(best, search.rotated(k), key=lambda fit: fit.explained)
        while len(best.weights) < k and (larger := search.grown(best)).explained > best.explained * (1 + 1e-12):
            best = larger
        for _ in range(max(_FEWEST_TRADES, _TRADED_CELLS // matrix.size)):
            if failures >= _PATIENCE or not len(best.weights):
                break
            traded = search.traded(best, k)
            failures = 0 if traded.explained > best.explained * (1 + 1e-4) else failures + 1
            best = traded if traded.explained > best.explained * (1 + 1e-12) else best
    except OutOfWork:
        return best, False
    return best, True


def factor_fit(matrix: np.ndarray, k: int, polish: bool, charge: Callable[[int], None]) -> tuple[Modules, bool]:
    """One clique for each factor, with its best weight, and whether that ran to its end. If not, there are none."""
    search = _LocalSearch(matrix, np.random.default_rng(0))
    none = np.zeros((0, len(matrix)))
    search.charge = charge
    try:
        membership = factor_membership(matrix, k, charge)
        return (search.polished if polish else _weighed)(membership, membership @ matrix), True
    except OutOfWork:
        return _weighed(none, none), False


class _LocalSearch:
    def __init__(self, matrix: np.ndarray, rng: np.random.Generator) -> None:
        self._matrix = matrix
        self._rng = rng
        # Candidates are only proposed with this copy, which halves the time.
        self._coarse = matrix.astype(np.float32)
        self._squares = np.einsum("ij,ij->i", matrix, matrix)
        self.charge: Callable[[int], None] = lambda _work: None

    def rotated(self, k: int) -> Modules:
        self.charge(self._matrix.size * (20 + k) // 4)
        factor = leading_factor(self._matrix + np.diag(self._matrix.max(axis=1)), k)
        membership = rotated_membership(factor, _ROTATION_STEPS, self._rng, self.charge).T.astype(float, order="C")
        return self.polished(membership, membership @ self._matrix)

    def traded(self, fit: Modules, k: int) -> Modules:
        """Add a few cliques and drop the cheapest, or drop a few at random and grow others."""
        count = int(self._rng.integers(1, 4))
        if self._rng.random() < 0.5:
            kept = np.sort(self._rng.permutation(len(fit.weights))[count:])
            fit = self.polished(fit.membership[kept], fit.sums[kept])
            count = min(count + 1, k - len(fit.weights))
        for _ in range(count):
            fit = self.grown(fit)
        while len(fit.weights) > k:
            costs = fit.weights**2 / np.linalg.inv(_gram(fit.membership)).diagonal()
            kept = np.arange(len(costs)) != costs.argmin()
            fit = self.polished(fit.membership[kept], fit.sums[kept])
        return fit

    def grown(self, fit: Modules) -> Modules:
        """With the best of some cliques that power iterations on the residual reach from badly fitted nodes."""
        self.charge(200_000 + _SEEDS * _POWER_STEPS * (self._matrix.size // 60 + 30 * len(self._matrix)))
        weighted = fit.membership.T * fit.weights
        loads = weighted.sum(axis=1)
        fitted_squares = (weighted @ (fit.membership @ fit.membership.T) * weighted).sum(axis=1) - loads**2
        strain = self._squares - 2 * (weighted * fit.sums.T).sum(axis=1) + fitted_squares
        seeds = np.argsort(-strain * self._rng.random(len(strain)) ** 2, kind="stable")[:_SEEDS]

        def residual_times(columns: np.ndarray) -> np.ndarray:
            product = self._coarse @ columns.astype(np.float32)
            return np.asarray(product - weighted @ (fit.membership @ columns) + loads[:, None] * columns)

        trials = np.equal.outer(np.arange(len(loads)), seeds)
        pulls = residual_times(trials)
        best = None
        best_gain = 0.0
        for step in range(_POWER_STEPS):
            # A member has no edge to itself, for which its strongest or its mean one stands in.
            self_weight = pulls / np.maximum(trials.sum(axis=0) - 1, 1) if step else pulls.max(axis=0)
            trials = two_valued(pulls + self_weight * trials) > 0
            pulls = residual_times(trials)
            sizes = trials.sum(axis=0)
            gains = np.maximum((pulls * trials).sum(axis=0), 0) ** 2 / np.maximum(sizes * (sizes - 1), 1) * (sizes > 1)
            if gains.max() > best_gain:
                best = trials[:, gains.argmax()]
                best_gain = gains.max()
        if best is None:
            return fit
        return self.polished(np.vstack([fit.membership, best]), np.vstack([fit.sums, best @ self._matrix]))

    def polished(self, membership: np.ndarray, sums: np.ndarray) -> Modules:
        """Take turns at the best weights and at moving nodes."""
        fit = _weighed(membership, sums)
        for _ in range(_SWEEPS):
            shared = fit.membership @ fit.membership.T
            pulls = np.empty(len(fit.weights))
            moves = _move_nodes(self._matrix, fit.membership, fit.sums, shared, fit.weights, pulls)
            fit = _weighed(fit.membership, fit.sums)
            self.charge(100_000 + 10 * fit.membership.size + moves * len(self._matrix) // 4 + len(pulls) ** 3 // 4)
            if not moves:
                break
        return fit


def _gram(membership: np.ndarray) -> np.ndarray:
    """The ordered pairs of nodes that each two cliques share, with a ridge for cliques that are alike."""
    shared = membership @ membership.T
    return np.asarray(shared * (shared - 1) * (1 + 1e-12 * np.eye(len(shared))))


def _weighed(membership: np.ndarray, sums: np.ndarray) -> Modules:
    """New arrays, with the best non-negative weights. Cliques that get none go."""
    distinct = {row.tobytes(): index for index, row in enumerate(membership > 0) if np.count_nonzero(row) > 1}
    membership = membership[list(distinct.values())]
    sums = sums[list(distinct.values())]
    if not distinct:
        return Modules(membership, sums, np.zeros(0), 0.0)
    factor = cholesky(_gram(membership))
    pulls = np.einsum("ij,ij->i", membership, sums)
    weights = scipy.optimize.nnls(factor, solve_triangular(factor, pulls, trans="T"), maxiter=100 * len(pulls))[0]
    kept = weights > 1e-9 * weights.max()
    return Modules(membership[kept], sums[kept], weights[kept], float(weights @ pulls))


@float_kernel
def _move_nodes(
    matrix: np.ndarray,
    membership: np.ndarray,
    sums: np.ndarray,
    shared: np.ndarray,
    weights: np.ndarray,
    changes: np.ndarray,
) -> int:
    """Let each node join a clique, leave one, or do both at once, whichever lowers the error most. Count the moves."""
    k = len(weights)
    moves = 0
    for node in range(len(matrix)):
        # What joining or leaving each clique alone does to the node's squared residuals.
        for clique in range(k):
            changes[clique] = sums[clique, node]
        for left in range(k):
            for clique in range(k if membership[left, node] else 0):
                changes[clique] -= weights[left] * (shared[left, clique] - membership[clique, node])
        first = -1
        second = -1
        best = 0.0
        for clique in range(k):
            inside = membership[clique, node]
            weight = weights[clique]
            cost = weight * (shared[clique, clique] - inside) * (1 + 1e-9)
            changes[clique] = weight * (cost - 2 * (1 - 2 * inside) * changes[clique])
            if changes[clique] < best:
                first = clique
                best = changes[clique]
        for left in range(k):
            for clique in range(k if membership[left, node] else 0):
                both = changes[left] + changes[clique] - 2 * weights[left] * weights[clique] * shared[left, clique]
                if both < best and not membership[clique, node]:
                    first = left
                    second = clique
                    best = both
        for clique in (first, second):
            if clique >= 0:
                sign = 1 - 2 * membership[clique, node]
                moves += 1
                membership[clique, node] += sign
                for other in range(k):
                    shared[clique, other] += sign * (1 if other == clique else membership[other, node])
                    shared[other, clique] = shared[clique, other]
                for other in range(len(matrix)):
                    sums[clique, other] += sign * matrix[node, other]
    return moves
