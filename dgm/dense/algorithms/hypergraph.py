"""The weighted hypergraph that every search works on, and peeling. A plain edge is a hyperedge of two nodes."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dgm.core.graph import ranges, row_pointers
from dgm.core.native.jit import kernel

# The roles of a node. Every set contains the included nodes by the user's wish, and the anchors by the search's.
FREE, ANCHOR, INCLUDED = range(3)


class Hypergraph(NamedTuple):
    """Weights are whole numbers. Edges are grouped by their lowest node, so a few nodes' edges are quickly found."""

    #: Each node's number in the whole graph, ascending.
    ids: np.ndarray
    node_weights: np.ndarray
    roles: np.ndarray
    #: The edges whose lowest node is v are first_edge[v] up to first_edge[v + 1].
    first_edge: np.ndarray
    #: The nodes of edge e are members[first_member[e]:first_member[e + 1]], ascending.
    first_member: np.ndarray
    members: np.ndarray
    edge_weights: np.ndarray

    @classmethod
    def build(
        cls, node_weights: np.ndarray, sizes: np.ndarray, members: np.ndarray, edge_weights: np.ndarray
    ) -> "Hypergraph":
        """From edges in any order, each with ascending members. Edges of weight 0 go."""
        n = len(node_weights)
        starts = np.cumsum(sizes) - sizes
        order = np.flatnonzero(edge_weights)
        order = order[np.argsort(members[starts[order]], kind="stable")]
        starts = starts[order]
        sizes = sizes[order]
        return cls(
            np.arange(n),
            node_weights.astype(np.int64),
            np.zeros(n, np.int8),
            row_pointers(members[starts], n),
            np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64),
            members[ranges(starts, starts + sizes)].astype(np.int32),
            edge_weights[order].astype(np.int64),
        )

    def with_role(self, nodes: np.ndarray | int, role: int) -> "Hypergraph":
        roles = self.roles.copy()
        roles[nodes] = role
        return self._replace(roles=roles)

    def holds(self, ids: np.ndarray) -> np.ndarray:
        """A mask of the nodes that have these ids."""
        return np.isin(self.ids, ids, kind="table")

    def inside(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of the edges with all their nodes in the mask `chosen`."""
        if not len(self.edge_weights):
            return np.zeros(0, bool)
        return np.logical_and.reduceat(chosen[self.members], self.first_member[:-1])

    def weigh(self, chosen: np.ndarray) -> tuple[int, int]:
        """The edge weight inside a mask of nodes, and their node weight."""
        return int(self.edge_weights[self.inside(chosen)].sum()), int(self.node_weights[chosen].sum())

    def density(self) -> Fraction:
        return Fraction(int(self.edge_weights.sum()), int(self.node_weights.sum()) or 1)

    def loads(self) -> np.ndarray:
        """Each node's degree over its weight. No set in which a free node matters is denser than that node's load."""
        degrees = np.bincount(self.members, np.repeat(self.edge_weights, np.diff(self.first_member)), len(self.ids))
        return np.asarray(degrees / self.node_weights)

    def induced(self, kept: np.ndarray | None = None, density: Fraction | float = 0) -> "Hypergraph":
        """`peeled`, for when no node with a role can be lost."""
        subgraph = self.peeled(kept, density)
        assert subgraph is not None
        return subgraph

    def peeled(
        self, kept: np.ndarray | None = None, density: Fraction | float = 0, slack: float = 0
    ) -> "Hypergraph | None":
        """The subgraph on `kept`, without the nodes whose degree falls below density × weight − slack.

        No set that is within `slack` of the best has such a node, since dropping it would beat the best. Included nodes
        are spared. None if an anchor goes, or an included node is not kept.
        """
        alive = np.ones(len(self.ids), bool) if kept is None else kept.copy()
        # The margin keeps rounding from peeling a node that is exactly at the limit.
        least = np.where(
            self.roles == INCLUDED, 0.0, float(density) * (1 - 1e-12) * self.node_weights - slack * (1 + 1e-12)
        )
        edges = _peel(self.first_edge, self.first_member, self.members, self.edge_weights, alive, least)
        if self.roles[~alive].any():
            return None
        return Hypergraph(self.ids[alive], self.node_weights[alive], self.roles[alive], *edges)


@kernel
def _peel(
    first_edge: np.ndarray,
    first_member: np.ndarray,
    members: np.ndarray,
    weights: np.ndarray,
    alive: np.ndarray,
    least: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Clear `alive` for peeled nodes, and return the edges that are left, renumbered."""
    n = len(alive)
    n_edges = 0
    for node in range(n):
        n_edges += alive[node] * (first_edge[node + 1] - first_edge[node])
    edges = np.empty(n_edges, np.int64)
    n_edges = 0
    for node in range(n):
        if alive[node]:
            for edge in range(first_edge[node], first_edge[node + 1]):
                edges[n_edges] = edge
                n_edges += 1
    degrees = np.zeros(n, np.int64)
    counts = np.zeros(n + 2, np.int64)
    # Plain sweeps take most of the graph away. Chains of single removals need lists of each node's edges.
    before = 2 * n_edges + 2
    while True:
        n_edges = _keep_whole_edges(first_member, members, weights, alive, edges, n_edges, degrees)
        if 4 * n_edges >= 3 * before:
            break
        before = n_edges
        for node in range(n):
            alive[node] &= degrees[node] >= least[node]
    doomed = np.empty(n, np.int64)
    n_doomed = 0
    for node in range(n):
        if alive[node] and degrees[node] < least[node]:
            alive[node] = False
            doomed[n_doomed] = node
            n_doomed += 1
    if n_doomed:
        for edge in edges[:n_edges]:
            for at in range(first_member[edge], first_member[edge + 1]):
                counts[members[at] + 2] += 1
        for node in range(n):
            counts[node + 2] += counts[node + 1]
        incident = np.empty(counts[n + 1], np.int64)
        is_gone = np.zeros(n_edges, np.bool_)
        for index in range(n_edges):
            for at in range(first_member[edges[index]], first_member[edges[index] + 1]):
                incident[counts[members[at] + 1]] = index
                counts[members[at] + 1] += 1
        while n_doomed:
            n_doomed -= 1
            for index in incident[counts[doomed[n_doomed]] : counts[doomed[n_doomed] + 1]]:
                if not is_gone[index]:
                    is_gone[index] = True
                    for other in members[first_member[edges[index]] : first_member[edges[index] + 1]]:
                        degrees[other] -= weights[edges[index]]
                        if alive[other] and degrees[other] < least[other]:
                            alive[other] = False
                            doomed[n_doomed] = other
                            n_doomed += 1
        n_edges = _keep_whole_edges(first_member, members, weights, alive, edges, n_edges, degrees)
    return _renumbered(first_member, members, weights, alive, edges[:n_edges])


@kernel
def _keep_whole_edges(
    first_member: np.ndarray,
    members: np.ndarray,
    weights: np.ndarray,
    alive: np.ndarray,
    edges: np.ndarray,
    n_edges: int,
    degrees: np.ndarray,
) -> int:
    """Move the edges whose nodes are all alive to the front, count the degrees that they give, and return how many."""
    degrees[:] = 0
    n_kept = 0
    for index in range(n_edges):
        edge = edges[index]
        is_whole = True
        for at in range(first_member[edge], first_member[edge + 1]):
            is_whole &= alive[members[at]]
        if is_whole:
            edges[n_kept] = edge
            n_kept += 1
            for at in range(first_member[edge], first_member[edge + 1]):
                degrees[members[at]] += weights[edge]
    return n_kept


@kernel
def _renumbered(
    first_member: np.ndarray, members: np.ndarray, weights: np.ndarray, alive: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(first_edge, first_member, members, weights) of these edges, with the living nodes numbered from 0."""
    number = np.empty(len(alive), np.int32)
    n = 0
    for node in range(len(alive)):
        number[node] = n
        n += alive[node]
    new_first_edge = np.zeros(n + 1, np.int64)
    new_first_member = np.zeros(len(edges) + 1, np.int64)
    for index in range(len(edges)):
        new_first_member[index + 1] = (
            new_first_member[index] + first_member[edges[index] + 1] - first_member[edges[index]]
        )
    new_members = np.empty(new_first_member[-1], np.int32)
    new_weights = np.empty(len(edges), np.int64)
    for index in range(len(edges)):
        start = first_member[edges[index]]
        new_first_edge[number[members[start]] + 1] += 1
        new_weights[index] = weights[edges[index]]
        for at in range(new_first_member[index], new_first_member[index + 1]):
            new_members[at] = number[members[start + at - new_first_member[index]]]
    for node in range(n):
        new_first_edge[node + 1] += new_first_edge[node]
    return new_first_edge, new_first_member, new_members, new_weights


def touched(graph: Hypergraph, sets: Sequence[np.ndarray | Sequence[int]]) -> Hypergraph:
    """The subgraph on all of the sets, and the included nodes."""
    return graph.induced(graph.holds(np.concatenate([np.zeros(0, int), *sets])) | (graph.roles == INCLUDED))
