"""A quick upper bound on any set's edge weight minus density × node weight, which spares most minimum cuts.

Split each edge's weight between its ends in any way. A set's edge weight is then at most its nodes' loads, so only
loads above density × node weight can add to the difference. Evening out the loads tightens the bound.
"""

import numpy as np

from dgm.core.native.jit import lean_kernel
from dgm.dense.algorithms.hypergraph import Hypergraph

_PASSES = 12


def is_below(graph: Hypergraph, density: float, limit: float) -> tuple[bool, int]:
    """Whether every set of this state is shown to stay at or below `limit`, and the passes made."""
    if len(graph.members) != 2 * len(graph.edge_weights) or (graph.first_member % 2).any():
        return False, 0
    # The margin covers rounding.
    excess = graph.node_weights * (-density * (1 - 1e-9))
    shares = np.zeros(len(graph.edge_weights))
    passes = _balance(graph.members, graph.edge_weights, graph.roles, excess, shares, limit * (1 + 1e-9))
    return passes > 0, abs(passes)


@lean_kernel
def _balance(
    members: np.ndarray, weights: np.ndarray, roles: np.ndarray, excess: np.ndarray, shares: np.ndarray, limit: float
) -> int:
    """The passes that it took to reach the limit, or minus the passes made in vain. `shares` go to first ends."""
    for edge in range(len(weights)):
        first = members[2 * edge]
        second = members[2 * edge + 1]
        # A node that every set has pays in full, so its edges are better laid on their other ends.
        shares[edge] = weights[edge] if roles[second] else 0 if roles[first] else weights[edge] / 2
        excess[first] += shares[edge]
        excess[second] += weights[edge] - shares[edge]
    previous = np.inf
    for sweep in range(1, _PASSES + 1):
        bound = 0.0
        for node in range(len(excess)):
            bound += excess[node] if roles[node] else max(0.0, excess[node])
        if bound <= limit:
            return sweep
        if (previous - bound) * (_PASSES - sweep) < bound - limit:
            break
        previous = bound
        for edge in range(len(weights)):
            first = members[2 * edge]
            second = members[2 * edge + 1]
            if not (roles[first] or roles[second]):
                moved = min(max((excess[second] - excess[first]) / 2, -shares[edge]), weights[edge] - shares[edge])
                shares[edge] += moved
                excess[first] += moved
                excess[second] -= moved
    return -sweep
