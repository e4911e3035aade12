"""Few cliques that bring every edge within a share of its weight. The search is a heuristic, and so is not minimal."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import sparse

from dgm.cliques.algorithms.fitting import Fit, new_fit
from dgm.core.native.bits import pack
from dgm.core.native.jit import lean_kernel
from dgm.core.tasks import OutOfWork, check_stop

#: Members and weight.
FittedCliques = list[tuple[np.ndarray, float]]

#: Aiming a little inside the slack leaves room for rounding.
_AIM = 1 - 1e-6
#: The fit ends when this many more cliques in a row have not shortened the answer.
_PATIENCE = 40


def within_slack(
    matrix: np.ndarray, slack: float, enough: int, seed: int, charge: Callable[[int], None]
) -> FittedCliques:
    """Fit more and more cliques, complete each fit greedily, and keep the shortest answer."""
    fit = new_fit(matrix, True, seed)
    best = _completed(matrix, slack, [], np.inf)
    since = 0
    try:
        while best is not None and len(fit.cliques) + 1 < len(best) > enough and since < _PATIENCE and fit.grow():
            charge(fit.work + 20 * matrix.size)
            fit.work = 0
            since += 1
            if (found := _completed(matrix, slack, _capped(fit, slack), len(best))) is not None:
                best = found
                since = 0
    except OutOfWork:
        pass
    assert best is not None
    return best


def _capped(fit: Fit, slack: float) -> FittedCliques:
    """Weights for the fit's cliques that put no edge too high, and as few as a linear program can too low."""
    first, second = np.nonzero(np.triu(fit.matrix))
    targets = fit.matrix[first, second]
    membership = np.zeros((len(fit.matrix), len(fit.cliques)), bool)
    if (np.abs(fit.residual[first, second]) <= _AIM * slack * targets).all():
        return list(zip(fit.cliques, fit.weights.tolist(), strict=True))
    for column, clique in enumerate(fit.cliques):
        membership[clique, column] = True
    # Edges in the same cliques share one constraint.
    packed = pack(membership)
    keys = np.random.default_rng(0).integers(2**63, size=packed.shape[1], dtype=np.uint64) * 2 + 1
    shared = packed[first] & packed[second]
    _, examples, group, counts = np.unique(
        (shared ^ shared >> 29) @ keys, return_index=True, return_inverse=True, return_counts=True
    )
    lightest = np.full(len(counts), np.inf)
    heaviest = np.zeros(len(counts))
    np.minimum.at(lightest, group, targets)
    np.maximum.at(heaviest, group, targets)
    design = sparse.diags_array(1 / lightest) @ sparse.csr_array(
        membership[first[examples]] & membership[second[examples]], dtype=float
    )
    limits = np.concatenate([np.full(len(counts), 1 + _AIM * slack), -heaviest / lightest * (1 - _AIM * slack)])
    rows = sparse.block_array([[design, None], [-design, -sparse.eye_array(len(counts))]])
    solved = scipy.optimize.linprog(np.concatenate([np.zeros(len(fit.cliques)), counts]), rows, limits)
    if solved.x is None:
        return []
    weights = solved.x[: len(fit.cliques)]
    weights = weights / max(1.0, float((design @ weights).max()) / limits[0])
    return [(clique, weight) for clique, weight in zip(fit.cliques, weights.tolist(), strict=True) if weight > 0]


def _completed(matrix: np.ndarray, slack: float, cliques: FittedCliques, give_up_at: float) -> FittedCliques | None:
    """Add cliques until no edge is too low, never making one too high. None if that takes `give_up_at` or more."""
    needed = matrix * (1 - slack * (1 + _AIM) / 2)
    room = matrix * (1 + slack * (1 + _AIM) / 2)
    cliques = list(cliques)
    members = np.empty(len(matrix), np.int64)
    gains, caps = np.empty((2, len(matrix)))
    for clique, weight in cliques:
        needed[np.ix_(clique, clique)] -= weight
        room[np.ix_(clique, clique)] -= weight
    first, second = np.nonzero(np.triu(needed > 0))
    for edge in np.argsort(room[first, second], kind="stable").tolist():
        if needed[first[edge], second[edge]] > 0:
            check_stop()
            if len(cliques) + 1 >= give_up_at:
                return None
            size, weight = _cover(needed, room, first[edge], second[edge], gains, caps, members)
            cliques.append((np.sort(members[:size]), weight))
    return cliques if len(cliques) < give_up_at else None


@lean_kernel
def _cover(
    needed: np.ndarray,
    room: np.ndarray,
    first: int,
    second: int,
    gains: np.ndarray,
    caps: np.ndarray,
    members: np.ndarray,
) -> tuple[int, float]:
    """Subtract a clique that settles this edge and as many others as it greedily can."""
    least = needed[first, second]
    for node in range(len(room)):
        gains[node] = 0.0
        caps[node] = np.inf
    added = first
    size = 0
    weight = np.inf
    while added >= 0:
        members[size] = added
        size += 1
        weight = min(weight, caps[added])
        caps[added] = -1.0
        best = -1
        for node in range(len(room)):
            caps[node] = min(caps[node], room[added, node])
            gains[node] += needed[added, node] > 0
            if caps[node] >= least and gains[node] and (best < 0 or gains[node] > gains[best]):
                best = node
        added = second if size == 1 else best
    # Midway, so that the lightest edge is not pushed to its limit for nothing.
    highest = least
    for row in members[:size]:
        for column in members[:size]:
            highest = max(highest, needed[row, column])
    weight = weight if highest > weight else (weight + highest) / 2
    for row in members[:size]:
        for column in members[:size]:
            needed[row, column] -= weight
            room[row, column] -= weight
    return size, weight


def separated_edges(adjacent: np.ndarray) -> list[tuple[int, int]]:
    """Edges of which no two lie in one clique. Whatever the weights, each needs a clique of its own."""
    closed = adjacent | np.eye(len(adjacent), dtype=bool)
    first, second = np.nonzero(np.triu(adjacent))
    degrees = adjacent.sum(axis=1)
    is_open = adjacent.copy()
    chosen = []
    for edge in np.lexsort(
        (np.maximum(degrees[first], degrees[second]), np.minimum(degrees[first], degrees[second]))
    ).tolist():
        if is_open[first[edge], second[edge]]:
            common = np.flatnonzero(closed[first[edge]] & closed[second[edge]])
            is_open[np.ix_(common, common)] = False
            chosen.append((int(first[edge]), int(second[edge])))
    return chosen
