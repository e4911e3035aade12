"""The paper's complete search: guess the signatures of a few basis rows, infer the weights, and fill in the rest.

A signature is the set of cliques that a row is in, as the bits of an integer. Whenever a row cannot be filled in, it
joins the basis. The paper stops at 2k basis rows; this search needs no such limit to be complete.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from dgm.cliques.algorithms.components import Clique, Component, lifted
from dgm.cliques.algorithms.weights import approximate_weights, equations, exact_cliques
from dgm.core.native.jit import lean_kernel

#: Pairs of (row, signature).
Basis = tuple[tuple[int, int], ...]

LARGEST_K = 62
_STEP_WORK = 6_000
_FILL_STEPS = 200_000


class BasisSearch:
    """Decides whether k cliques suffice for a component. `charge` is told of the work done, and may raise."""

    def __init__(self, component: Component, k: int, charge: Callable[[int], object]) -> None:
        self.k = k
        self._tolerance = component.tolerance
        self._charge = charge
        #: Set when rounding or the tolerance left a basis undecided. A search that found nothing then proves nothing.
        self.is_doubtful = False
        self._reach = component.reach(k)
        self._blocks_differ = not component.has_near_twins()
        self._too_many_blocks = self._blocks_differ and len(component.sizes) > 2**k  # Kernel rule 1.
        matrix, spans = component.reduced(k)  # Kernel rule 2+.
        blocks = component.block_of[[span.start for span in spans]]
        # Search rule 0: reduced blocks first. Then one row of every block, since twins tell little about the others.
        order = np.lexsort((np.arange(len(blocks)) - np.searchsorted(blocks, blocks), np.isnan(matrix.diagonal())))
        self._matrix = matrix[np.ix_(order, order)]
        self._blocks = blocks[order].tolist()
        self._spans = [spans[row] for row in order]

    def solve(self, basis: Basis) -> list[Clique] | None:
        """A decomposition that extends the basis, or None if there is none."""
        stack = [iter([basis])]
        while stack:
            if (current := next(stack[-1], None)) is None:
                stack.pop()
                continue
            cliques, children = self.step(current)
            if cliques is not None:
                return cliques
            stack.append(children)
        return None

    def step(self, basis: Basis) -> tuple[list[Clique] | None, Iterator[Basis]]:
        """The decomposition that this basis leads to, or else the bases with one row more."""
        self._charge(_STEP_WORK)
        rows = [row for row, _ in basis]
        n = len(self._matrix)
        if self._too_many_blocks or not basis:
            return None, iter(()) if self._too_many_blocks else self._children(basis, 0)
        signatures = np.zeros(n, np.int64)
        signatures[rows] = [signature for _, signature in basis]
        weights = approximate_weights(
            *equations(self._matrix[np.ix_(rows, rows)], self._membership(signatures[rows])), self._reach
        )
        if weights is None:
            return None, iter(())
        margin = 4 * self._tolerance + 1e-9 * weights.max()
        lacking = np.empty((self.k + 1, n))
        tried = np.empty(self.k + 1, np.int64)
        filled = np.empty(n, np.int64)
        stuck, work = _fill(self._matrix, signatures, weights, margin, lacking, tried, filled)
        self._charge(work)
        if stuck < 0:
            if (cliques := exact_cliques(self._matrix, self._membership(signatures), self._tolerance)) is not None:
                return lifted(cliques, self._spans), iter(())
            stuck = next((row for row in range(n) if row not in rows), -1)
            self.is_doubtful |= stuck < 0
        return None, self._children(basis, stuck) if stuck >= 0 else iter(())

    def _membership(self, signatures: np.ndarray) -> np.ndarray:
        return np.asarray((signatures[:, None] >> np.arange(self.k)) & 1 == 1)

    def _children(self, basis: Basis, row: int) -> Iterator[Basis]:
        adjacent = [signature for other, signature in basis if self._matrix[row, other] > 0]
        twins = [signature for other, signature in basis if self._blocks[other] == self._blocks[row]]
        strangers = {signature for other, signature in basis if self._blocks[other] != self._blocks[row]}
        # Cliques that the basis does not tell apart are interchangeable, so only their number matters.
        alike: dict[tuple[int, ...], list[int]] = {}
        for clique in range(self.k):
            # Search rule 1: no clique of a non-neighbour.
            if not any(signature >> clique & 1 and not self._matrix[row, other] for other, signature in basis):
                prefixes = alike.setdefault(tuple(signature >> clique & 1 for _, signature in basis), [0])
                prefixes.append(prefixes[-1] | 1 << clique)
        for choice in product(*alike.values()):
            self._charge(200)
            signature = sum(choice)
            if (
                signature
                and not (self._blocks_differ and signature in strangers)
                and all(signature & other for other in adjacent)
                and _suits_twins(signature, twins)
            ):
                yield (*basis, (row, signature))


def compile_basis_search() -> None:
    """A real search would also import scipy.optimize, which most runs never need."""
    numbers = np.zeros(1, np.int64)
    _fill(np.ones((1, 1)), numbers + 1, np.ones(1), 0.0, np.zeros((2, 1)), np.zeros(2, np.int64), numbers)


def _suits_twins(signature: int, twins: list[int]) -> bool:
    """Search rule 2: a block's signatures are all equal, or none contains another."""
    if all(other == signature for other in twins):
        return True
    return len(set(twins)) == len(twins) and not any(signature & other in (signature, other) for other in twins)


@lean_kernel
def _fill(
    matrix: np.ndarray,
    signatures: np.ndarray,
    weights: np.ndarray,
    margin: float,
    lacking: np.ndarray,
    tried: np.ndarray,
    filled: np.ndarray,
) -> tuple[int, int]:
    """Give each row without a signature the first that fits all rows with one. Return a row that has none, or -1.

    Also return the work done. A row that takes too long counts as having none, which only makes the basis larger.
    """
    k = len(weights)
    n_filled = 0
    work = 0
    for row in range(len(matrix)):
        if signatures[row]:
            filled[n_filled] = row
            n_filled += 1
    for row in range(len(matrix)):
        if signatures[row]:
            continue
        # The row stands last among the filled, in every clique, so that its diagonal entry is checked like an edge.
        filled[n_filled] = row
        signatures[row] = -1
        checked = n_filled + (matrix[row, row] == matrix[row, row])
        for index in range(checked):
            lacking[0, index] = matrix[row, filled[index]]
        clique = 0
        tried[0] = 0
        signature = 0
        limit = work + _FILL_STEPS
        while 0 <= clique < k and work < limit:
            if tried[clique] == 2:
                clique -= 1
                continue
            is_taken = tried[clique]
            tried[clique] += 1
            signature = signature & ((1 << clique) - 1) | is_taken << clique
            fits = True
            work += checked
            for index in range(checked):
                theirs = signatures[filled[index]] >> clique
                lacking[clique + 1, index] = lacking[clique, index] - weights[clique] * (theirs & is_taken)
                has_more = clique < k - 1 and theirs >> 1 != 0
                if lacking[clique + 1, index] < -margin or (lacking[clique + 1, index] > margin and not has_more):
                    fits = False
                    break
            if fits:
                clique += 1
                tried[clique] = 0
        if clique != k or not signature:
            return row, work
        signatures[row] = signature
        n_filled += 1
    return -1, work
