"""A user's weights as whole numbers."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dgm.core.errors import InputError
from dgm.core.exact import Scaled, as_decimals, as_rounded
from dgm.dense.algorithms.hypergraph import Hypergraph


@dataclass
class WeightedHypergraph:
    """A hypergraph in whole numbers, with the way back to the user's weights."""

    graph: Hypergraph
    edge_unit: Fraction = Fraction(1)
    node_unit: Fraction = Fraction(1)
    #: A density d is off by at most absolute_error + d × relative_error.
    absolute_error: float = 0.0
    relative_error: float = 0.0

    @classmethod
    def of(
        cls, node_weights: np.ndarray, sizes: np.ndarray, members: np.ndarray, edge_weights: np.ndarray
    ) -> "WeightedHypergraph":
        nodes, node_errors = _scaled(node_weights)
        edges, edge_errors = _scaled(edge_weights)
        if not nodes.values.all():
            raise InputError("The node weights span more than 17 orders of magnitude. Raise the smallest ones.")
        weighted = cls(Hypergraph.build(nodes.values, sizes, members, edges.values), edges.unit, nodes.unit)
        if edge_errors is not None:
            by_node = np.bincount(members, np.repeat(edge_errors, sizes), len(node_weights))
            weighted.absolute_error = float((by_node / node_weights).max())
        if node_errors is not None:
            weighted.relative_error = float((node_errors / (node_weights - node_errors)).max())
        return weighted

    def density(self, scaled: Fraction) -> Fraction:
        return scaled * self.edge_unit / self.node_unit


def _scaled(weights: np.ndarray) -> tuple[Scaled, np.ndarray | None]:
    return (exact, None) if (exact := as_decimals(weights)) is not None else as_rounded(weights)
