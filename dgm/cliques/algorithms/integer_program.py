"""The fewest cliques of a small component, by an integer program over all of its cliques (scipy's HiGHS)."""

import math
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.weights import approximate_weights, equations, exact_cliques

MOST_CLIQUES = 600
_MOST_ROWS = 60
_MOST_CUTS = 4000
_ATTEMPTS = 20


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
    design, targets = design[targets > 0], targets[targets > 0]
    if not design.any(axis=1).all():
        return ProgramOutcome(None, math.inf, 0)
    n = design.shape[1]
    # A clique's weight is a share of its lightest edge, and each equation is divided by its weight.
    caps = np.where(design > 0, targets[:, None], np.inf).min(axis=0)
    slack = reach / targets
    constraints = [
        LinearConstraint(np.hstack([design * caps / targets[:, None], 0 * design]), 1 - slack, 1 + slack),
        LinearConstraint(sparse.hstack([sparse.eye(n), -sparse.eye(n) * (1 + slack.max())]), ub=0),
        LinearConstraint(np.repeat([0, 1], n), lower, upper - 1),
    ]
    covers, nodes, is_proof = _covering_cuts(design, targets, reach), 0, True
    for _ in range(_ATTEMPTS):
        cuts = LinearConstraint(
            sparse.hstack([sparse.csr_array(covers.shape), sparse.csr_array(covers, dtype=float)]), lb=1
        )
        options = {"node_limit": max(1, node_limit - nodes), "time_limit": seconds, "mip_rel_gap": 0}
        solved = milp(
            np.repeat([0, 1], n),
            integrality=np.repeat([0, 1], n),
            bounds=Bounds(0, 1 + slack.max()),
            constraints=[*constraints, cuts],
            options=options,
        )
        nodes += max(1, solved.mip_node_count or 0)
        if solved.status == 2:
            return ProgramOutcome(None, upper if is_proof else lower, nodes)
        if is_proof:
            lower = max(lower, math.ceil((solved.mip_dual_bound or 0) - 1e-4))
        if solved.x is None:
            break
        chosen = solved.x[n:] > 0.5
        if (cliques := exact_cliques(matrix, membership[:, chosen], tolerance)) is not None:
            return ProgramOutcome(cliques, min(lower, len(cliques)), nodes)
        # The solver's tolerances let a near miss through. Any true answer has a clique that this one lacks.
        covers = np.vstack([covers, ~chosen])
        # Unless the miss is within reach: then the search goes on, but has skipped what may be an answer.
        if reach and chosen.any() and approximate_weights(design[:, chosen], targets, reach) is not None:
            is_proof = False
    return ProgramOutcome(None, min(lower, upper), nodes)


def _covering_cuts(design: np.ndarray, targets: np.ndarray, tolerance: float) -> np.ndarray:
    """Sets of cliques of which one must be chosen. They tighten a relaxation that is otherwise very weak.

    If an edge is heavier than one or two others together, some clique has that edge and not the others.
    """
    holds, cuts = design > 0, {}
    edges = range(len(targets))
    for others in islice(
        (*combinations(edges, 0), *combinations(edges, 1), *combinations(edges, 2)), 20 * _MOST_CUTS // len(targets) + 1
    ):
        without = ~holds[list(others)].any(axis=0)
        for cut in holds[targets > targets[list(others)].sum() + 3 * tolerance] & without:
            cuts[cut.tobytes()] = cut
    return np.array(sorted(cuts.values(), key=np.count_nonzero)[:_MOST_CUTS], bool).reshape(-1, design.shape[1])
