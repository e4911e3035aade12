"""The fewest cliques of a small component, by an integer program over all of its cliques (scipy's HiGHS)."""

import math
from functools import partial
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.weights import approximate_weights, equations, exact_cliques

MOST_CLIQUES = 600
_MOST_ROWS = 60
_MOST_CUTS = 4000
_ATTEMPTS = 20
#: HiGHS works to about 1e-6. Whole weights up to this are far apart by that measure.
_RESOLVED_WEIGHT = 10_000
_SAFE_SHARE = 2e-5


class ProgramOutcome(NamedTuple):
    cliques: list[Clique] | None
    #: Infinite if no decomposition exists.
    lower_bound: float
    nodes: int


def all_cliques(matrix: np.ndarray) -> np.ndarray | None:
    """Membership, rows × cliques, or None if there are too many. A single row is a clique only if it is annotated."""
    import networkx as nx

    if len(matrix) > _MOST_ROWS:
        return None
    graph = nx.from_numpy_array((matrix > 0) & ~np.eye(len(matrix), dtype=bool))
    cliques = list(islice(nx.enumerate_all_cliques(graph), MOST_CLIQUES + 1))
    if len(cliques) > MOST_CLIQUES:
        return None
    diagonal = matrix.diagonal()
    useful = [rows for rows in cliques if not (diagonal[rows] == 0).any() and (len(rows) > 1 or diagonal[rows[0]] > 0)]
    return np.array([np.isin(np.arange(len(matrix)), rows) for rows in useful], bool).reshape(-1, len(matrix)).T


def fewest_cliques(
    matrix: np.ndarray,
    membership: np.ndarray,
    tolerance: float,
    reach: float,
    lower: int,
    upper: float,
    node_limit: int,
    seconds: float,
) -> ProgramOutcome:
    """Look for fewer than `upper` cliques, knowing that `lower` are needed.

    Cliques that are returned miss no weight by more than `tolerance`. The lower bound allows misses up to `reach`.
    """
    design, targets = equations(matrix, membership)
    design = design[targets > 0]
    targets = targets[targets > 0]
    if not design.any(axis=1).all():
        return ProgramOutcome(None, math.inf, 0)
    n = design.shape[1]
    ceiling = int(min(upper, n + 1))
    # The unknowns are each clique's weight, whether it is chosen, and a way out that meets every constraint at the
    # price of `ceiling`. With it the solver has a solution, without which scipy withholds the dual bound.
    costs = np.repeat([0, 1, ceiling], [n, n, 1])
    shares, least, most = _equations_as_shares(design, targets, reach)
    constraints = [
        scipy.optimize.LinearConstraint(np.hstack([shares, 0 * shares, np.ones((len(shares), 1))]), least, most),
        scipy.optimize.LinearConstraint(
            sparse.hstack([sparse.eye(n), -sparse.eye(n) * most.max(), np.zeros((n, 1))]), ub=0
        ),
        scipy.optimize.LinearConstraint(costs, lb=min(lower, ceiling)),
    ]
    covers = _covering_cuts(design, targets, reach)
    nodes = 0
    is_proof = True
    for _ in range(_ATTEMPTS):
        rows = [sparse.csr_array(covers.shape), sparse.csr_array(covers, dtype=float), np.ones((len(covers), 1))]
        solve = partial(
            scipy.optimize.milp,
            costs,
            bounds=scipy.optimize.Bounds(0, np.repeat([most.max(), 1], [n, n + 1])),
            constraints=[*constraints, scipy.optimize.LinearConstraint(sparse.hstack(rows), lb=1)],
        )
        options = {"node_limit": max(1, node_limit - nodes), "time_limit": seconds, "mip_rel_gap": 0}
        solved = solve(integrality=costs > 0, options=options)
        if solved.x is None:
            # It stopped before it found even the way out. The relaxation is still a bound.
            relaxed = solve(options={"time_limit": seconds})
            lower = max(lower, math.ceil(relaxed.fun - 1e-4)) if is_proof and relaxed.success else lower
            nodes = max(nodes + 1, node_limit if solved.status != 2 else 0)
            break
        nodes += max(1, solved.mip_node_count or 0)
        if is_proof:
            lower = max(lower, math.ceil(max(solved.mip_dual_bound or 0, 0) - 1e-4))
        if solved.fun > ceiling - 0.5:
            break
        chosen = solved.x[n:-1] > 0.5
        if (cliques := exact_cliques(matrix, membership[:, chosen], tolerance)) is not None:
            return ProgramOutcome(cliques, min(lower, len(cliques)), nodes)
        # The solver's tolerances let a near miss through. Any true answer has a clique that this one lacks.
        covers = np.vstack([covers, ~chosen])
        # Unless the miss is within reach: then the search goes on, but has skipped what may be an answer.
        if reach and chosen.any() and approximate_weights(design[:, chosen], targets, reach) is not None:
            is_proof = False
    return ProgramOutcome(None, upper if lower >= ceiling else lower, nodes)


def _equations_as_shares(
    design: np.ndarray, targets: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The equations, each divided by its weight, and the least and most that each may come to.

    A clique's weight is a share of its lightest edge. Where the weights are finer than the solver can resolve, the
    equations are loosened until every true answer lies well inside them, so that the solver's "none" still holds.
    """
    shares = design * np.where(design > 0, targets[:, None], np.inf).min(axis=0) / targets[:, None]
    slack = reach / targets + (_SAFE_SHARE if reach or targets.max() > _RESOLVED_WEIGHT else 0)
    faint = shares * (shares < _SAFE_SHARE)
    return shares - faint, 1 - slack - faint.sum(axis=1) * (1 + slack.max()), 1 + slack


def _covering_cuts(design: np.ndarray, targets: np.ndarray, tolerance: float) -> np.ndarray:
    """Sets of cliques of which one must be chosen. They tighten a relaxation that is otherwise very weak.

    If an edge is heavier than one or two others together, some clique has that edge and not the others.
    """
    holds = design > 0
    cuts = {}
    edges = range(len(targets))
    for others in islice(
        (*combinations(edges, 0), *combinations(edges, 1), *combinations(edges, 2)), 20 * _MOST_CUTS // len(targets) + 1
    ):
        without = ~holds[list(others)].any(axis=0)
        for cut in holds[targets > targets[list(others)].sum() + 3 * tolerance] & without:
            cuts[cut.tobytes()] = cut
    return np.array(sorted(cuts.values(), key=np.count_nonzero)[:_MOST_CUTS], bool).reshape(-1, design.shape[1])
