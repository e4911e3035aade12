"""The upper bound: subtract one likely clique after another. A heuristic, but what it returns is a decomposition.

The first choice is the uniform clique round a simplicial row, largest twin group first. The second is the clique that
most edges agree on. The last grows a clique greedily from one edge, and always exists unless the diagonal forbids it.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dgm.cliques.algorithms.components import Clique
from dgm.core.native.bits import exceeds, lowest_bit, pack
from dgm.core.native.jit import inline_kernel, lean_kernel
from dgm.core.tasks import check_stop

#: After this much work the searches for good cliques end, and only the greedy choice is left.
_CAREFUL_WORK = 300_000_000
# Rows of _Residual.sets.
_TRIAL, _BEST = range(2)


class _Residual(NamedTuple):
    matrix: np.ndarray
    #: Each row's closed neighbourhood, packed.
    closed: np.ndarray
    sizes: np.ndarray
    tolerance: float
    sets: np.ndarray
    members: np.ndarray
    #: A random factor for each row, which varies the choices from one restart to the next.
    luck: np.ndarray
    #: By row: the one weight round it if it is simplicial, and how good a choice it is.
    uniform: np.ndarray
    merits: np.ndarray
    work: np.ndarray


def peel(
    matrix: np.ndarray,
    sizes: np.ndarray,
    tolerance: float,
    seed: int,
    give_up_at: float,
    is_over: Callable[[int], bool],
) -> tuple[list[Clique] | None, int]:
    """Fewer than `give_up_at` cliques that add up to the matrix, or None; and the work done. Seed 0 has no chance.

    It gives up once `is_over(work)`.
    """
    n = len(matrix)
    rng = np.random.default_rng(seed)
    closed = pack((matrix > 0) | np.eye(n, dtype=bool))
    luck = np.exp(rng.normal(size=n) * rng.choice([0.3, 1, 3]) * (seed > 0))
    state = _Residual(
        matrix.copy(),
        closed,
        sizes.astype(float),
        tolerance,
        np.zeros_like(closed[[0, 0]]),
        np.empty(n, np.int64),
        luck,
        np.empty(n),
        np.empty(n),
        np.zeros(1, np.int64),
    )
    cliques: dict[tuple[int, ...], float] = {}
    while len(cliques) < give_up_at and not is_over(int(state.work[0])):
        check_stop()
        count, weight = _subtract_next(state, bool(state.work[0] < _CAREFUL_WORK))
        if count <= 0:
            found = [Clique(rows, Fraction(weight)) for rows, weight in cliques.items()]
            return None if count else found, int(state.work[0])
        rows = tuple(state.members[:count].tolist())
        cliques[rows] = cliques.get(rows, 0) + weight
        state.work[0] += 1000
    return None, int(state.work[0])


@inline_kernel
def _list(sets: np.ndarray, row: int, members: np.ndarray) -> int:
    """Write the members of sets[row] to `members`, and return their number."""
    count = 0
    for word in range(sets.shape[1]):
        bits = sets[row, word]
        while bits:
            members[count] = 64 * word + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            count += 1
    return count


@inline_kernel
def _has(sets: np.ndarray, row: int, member: int) -> bool:
    """Whether sets[row] has the member."""
    return bool((sets[row, member >> 6] >> np.uint64(member & 63)) & np.uint64(1) != 0)


@inline_kernel
def _intersect(state: _Residual, target: int, first: np.ndarray, i: int, second: np.ndarray, j: int) -> None:
    """sets[target] = first[i] ∩ second[j]"""
    for word in range(state.sets.shape[1]):
        state.sets[target, word] = first[i, word] & second[j, word]


@inline_kernel
def _is_clique(state: _Residual) -> bool:
    """Whether the rows of the trial set are all adjacent."""
    for word in range(state.sets.shape[1]):
        bits = state.sets[_TRIAL, word]
        while bits:
            state.work[0] += 4
            if exceeds(state.sets, _TRIAL, state.closed, 64 * word + lowest_bit(bits)):
                return False
            bits &= bits - np.uint64(1)
    return True


@lean_kernel
def _agreement(state: _Residual, weight: float) -> float:
    """The edges that the trial clique would finish, or -1 if an edge or a diagonal entry is too light for it."""
    matrix = state.matrix
    count = _list(state.sets, _TRIAL, state.members)
    finished = 0.0
    for row in state.members[:count]:
        state.work[0] += count + len(matrix) // 4
        for column in state.members[:count]:
            if matrix[row, column] < weight - state.tolerance:
                return -1.0
            if matrix[row, column] <= weight + state.tolerance:
                finished += state.sizes[row] * state.sizes[column]
        # What is left of a diagonal entry must still cover each edge that leaves the clique.
        for column in range(len(matrix) if matrix[row, row] == matrix[row, row] else 0):
            if matrix[row, column] > matrix[row, row] - weight + state.tolerance and not _has(
                state.sets, _TRIAL, column
            ):
                return -1.0
    return finished


@lean_kernel
def _round_simplicial_row(state: _Residual) -> float:
    """Put the best such clique in _BEST, and return its weight, or 0."""
    matrix = state.matrix
    uniform = state.uniform
    groups = state.merits
    for row in range(len(matrix)):
        _intersect(state, _TRIAL, state.closed, row, state.closed, row)
        uniform[row] = groups[row] = lightest = heaviest = 0.0
        if _is_clique(state):
            for column in state.members[: _list(state.closed, row, state.members)]:
                if matrix[row, column] > 0:
                    lightest = min(lightest, matrix[row, column]) if lightest else matrix[row, column]
                    heaviest = max(heaviest, matrix[row, column])
            uniform[row] = lightest if heaviest - lightest <= state.tolerance else 0.0
    for row in range(len(matrix)):
        if uniform[row]:
            # Simplicial rows that are neighbours have the same clique. The first of them speaks for all.
            for column in state.members[: _list(state.closed, row, state.members)]:
                if uniform[column]:
                    groups[column] += state.sizes[row] * state.luck[column]
                    break
    while True:
        best = 0
        for row in range(len(matrix)):
            best = row if groups[row] > groups[best] else best
        if not groups[best]:
            return 0.0
        _intersect(state, _TRIAL, state.closed, best, state.closed, best)
        if _agreement(state, uniform[best]) >= 0:
            _intersect(state, _BEST, state.closed, best, state.closed, best)
            return float(uniform[best])
        groups[best] = 0.0


@lean_kernel
def _most_agreed(state: _Residual) -> float:
    """Among the edges that lie in one maximal clique, the one whose weight finishes most of that clique."""
    matrix = state.matrix
    best_weight = 0.0
    best_score = 0.0
    for row in range(len(matrix)):
        tried = 0.0
        for column in range(row + 1, len(matrix)):
            weight = matrix[row, column]
            # The edge that was just tried usually stands for the next ones too.
            if weight > 0 and not (
                weight == tried
                and _has(state.sets, _TRIAL, column)
                and not exceeds(state.sets, _TRIAL, state.closed, column)
            ):
                _intersect(state, _TRIAL, state.closed, row, state.closed, column)
                tried = weight if _is_clique(state) else 0.0
                score = _agreement(state, weight) * state.luck[row] if tried else 0.0
                if score > best_score:
                    best_weight = weight
                    best_score = score
                    _intersect(state, _BEST, state.sets, _TRIAL, state.sets, _TRIAL)
        state.work[0] += len(matrix) // 2
    return best_weight


@lean_kernel
def _grow_from(state: _Residual, row: int, column: int) -> float:
    """Grow the trial clique from one edge, each time by the row that finishes most, and return its agreement."""
    matrix = state.matrix
    gains = state.merits
    weight = state.matrix[row, column]
    for word in range(state.sets.shape[1]):
        state.sets[_TRIAL, word] = 0
    count = _list(state.closed, row, state.members)
    for other in state.members[:count]:
        gains[other] = -np.inf if matrix[other, other] < weight - state.tolerance else 0.0
    added = row
    while added >= 0:
        state.sets[_TRIAL, added >> 6] |= np.uint64(1) << np.uint64(added & 63)
        gains[added] = -np.inf
        best = -1
        state.work[0] = state.work[0] + count
        for other in state.members[:count]:
            if matrix[added, other] < weight - state.tolerance:
                gains[other] = -np.inf
            elif matrix[added, other] <= weight + state.tolerance:
                gains[other] += state.luck[other]
            if gains[other] >= 0 and (best < 0 or gains[other] > gains[best]):
                best = other
        added = column if added == row and gains[column] >= 0 else best
    return _agreement(state, weight)


@lean_kernel
def _greedy(state: _Residual, is_careful: bool) -> float:
    """The best clique grown from some row's lightest edge. -1 if none fits the diagonal, and 0 if nothing is left."""
    matrix = state.matrix
    best_weight = 0.0
    best_score = 0.0
    for row in range(len(matrix)):
        lightest = -1
        for column in state.members[: _list(state.closed, row, state.members)]:
            if matrix[row, column] > 0 and (lightest < 0 or matrix[row, column] < matrix[row, lightest]):
                lightest = column
        if lightest < 0:
            continue
        score = _grow_from(state, row, lightest)
        if score * state.luck[row] > best_score:
            best_weight = matrix[row, lightest]
            best_score = score * state.luck[row]
            _intersect(state, _BEST, state.sets, _TRIAL, state.sets, _TRIAL)
            if not is_careful:
                break
        best_weight = best_weight or -1.0
    return best_weight


@lean_kernel
def _subtract_next(state: _Residual, is_careful: bool) -> tuple[int, float]:
    """Subtract one clique, leave it in `members`, and return its size and weight. Size 0 is done, and -1 is stuck."""
    weight = _round_simplicial_row(state) if is_careful else 0.0
    if not weight and is_careful:
        weight = _most_agreed(state)
    if not weight:
        weight = _greedy(state, is_careful)
    if weight <= 0:
        return int(weight), 0.0
    count = _list(state.sets, _BEST, state.members)
    for row in state.members[:count]:
        for column in state.members[:count]:
            state.matrix[row, column] -= weight
            if state.matrix[row, column] <= state.tolerance:
                state.matrix[row, column] = 0.0
                if row != column:
                    state.closed[row, column >> 6] &= ~(np.uint64(1) << np.uint64(column & 63))
    return count, weight
