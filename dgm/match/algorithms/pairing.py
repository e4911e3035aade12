"""The pairing that goes with a similarity: one to one, and as large as can be.

Among the largest it keeps the most query edges (their ends' partners are adjacent), then bridges the most (they are two
hops apart), then has the fewest mismatches. That is a quadratic assignment problem. Most pairs have no rival, and for
the rest a linear assignment of what each could gain at best gives both a pairing and a bound (Gilmore and Lawler's).
Only where those differ is there a search: greedy first, then exact.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dgm.core.checks import require_memory
from dgm.core.graph import Graph, ranges, row_pointers
from dgm.core.hops import hops_between
from dgm.core.native.jit import lean_kernel
from dgm.core.tasks import check_stop
from dgm.match.algorithms.exact_pairing import Links, best_choice

#: Independent assignments are solved together, up to about this many pairs.
_PAIRS_AT_ONCE = 256
#: The work of looking at two pairs.
_COMPARISON_WORK = 50
#: The work of giving the exact solver a link between them.
_LINK_WORK = 5_000


class Pairing(NamedTuple):
    #: Positions among the pairs, ascending.
    pairs: np.ndarray
    optimal: bool


def best_pairing(
    query: Graph,
    graph: Graph,
    ours: np.ndarray,
    theirs: np.ndarray,
    is_mismatch: np.ndarray,
    is_namesake: np.ndarray,
    budget: int,
) -> Pairing:
    """The pairs (ours, theirs) are sorted by query node. Namesakes are tried first, so a copy pairs with itself."""
    has_rival = _is_repeated(ours) | _is_repeated(theirs)
    settled = np.flatnonzero(~has_rival)
    rivals = np.flatnonzero(has_rival)
    if not len(rivals):
        return Pairing(settled, True)
    ambiguous = _AmbiguousPairs(query, graph, ours[rivals], theirs[rivals], is_namesake[rivals])
    ambiguous.node_gains = 2 * (ambiguous.gains_from(ours[settled], theirs[settled]) + ~is_mismatch[rivals])
    chosen, is_optimal = ambiguous.search(budget)
    return Pairing(np.sort(np.concatenate([settled, rivals[chosen]])), is_optimal)


def _is_repeated(nodes: np.ndarray) -> np.ndarray:
    _, places, counts = np.unique(nodes, return_inverse=True, return_counts=True)
    return np.asarray(counts[places] > 1)


class _AmbiguousPairs:
    """The pairs that have rivals. An edge between two of them pays each end, so all other gains count double."""

    def __init__(
        self, query: Graph, graph: Graph, ours: np.ndarray, theirs: np.ndarray, is_namesake: np.ndarray
    ) -> None:
        self.query = query
        self.graph = graph
        self.ours = ours
        self.theirs = theirs
        self.first_pair = row_pointers(ours, query.n_nodes)
        contested = np.flatnonzero(np.diff(self.first_pair))
        self.bridged_gain = len(contested) + 1
        self.kept_gain = self.bridged_gain * (int(query.degrees[contested].sum()) + 1)
        self.node_gains = np.zeros(len(ours), np.int64)
        self.work = 0
        self._nudges = is_namesake / (2 * self.bridged_gain)
        self._blocks = _blocks(ours, theirs)

    def search(self, budget: int) -> tuple[np.ndarray, bool]:
        ceilings = self.node_gains + self.gains_from(self.ours, self.theirs)
        best = self.assign(ceilings, np.ones(len(ceilings), bool))
        bound = ceilings[best].sum()
        if self.value(best) < bound:
            best = max(best, self.grow(best, ceilings, budget), key=self.value)
        if self.value(best) == bound:
            return best, True
        if (links := self.links(budget)) is None:
            return best, False
        found, is_optimal = best_choice(self.ours, self.theirs, self.node_gains // 2, links, best, budget)
        return max(best, found, key=self.value), is_optimal

    def gains_from(self, nodes: np.ndarray, partners: np.ndarray) -> np.ndarray:
        """What each pair gains from its query node's edges to these nodes, each with its most favourable partner."""
        check_stop()
        gains = np.zeros(len(self.ours), np.int64)
        marks = np.full((2, self.graph.n_nodes), -1)
        adjacency = self.query.indptr, self.query.indices, self.graph.indptr, self.graph.indices
        self.work += _add_gains(
            *adjacency, nodes, partners, self.first_pair, self.theirs, self.kept_gain, self.bridged_gain, marks, gains
        )
        return gains

    def value(self, chosen: np.ndarray) -> int:
        return int((self.node_gains + self.gains_from(self.ours[chosen], self.theirs[chosen]))[chosen].sum())

    def assign(self, gains: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
        """Of the largest pairings within the allowed pairs, the one whose gains add up to most."""
        # Importing this is slow, and a search by distance does not need it.
        from scipy.optimize import linear_sum_assignment

        is_chosen = np.zeros(len(gains), bool)
        for pairs, rows, columns in self._blocks:
            shape = rows.max() + 1, columns.max() + 1
            weights = np.zeros(shape)
            partner = np.full(shape[0], -1)
            worth_of_a_pair = float(gains[pairs].max() + 1) * min(shape)
            weights[rows, columns] = (worth_of_a_pair + gains[pairs] + self._nudges[pairs]) * is_allowed[pairs]
            assigned_rows, assigned_columns = linear_sum_assignment(weights, maximize=True)
            partner[assigned_rows] = assigned_columns
            is_chosen[pairs] = partner[rows] == columns
            self.work += 10 * weights.size + 10_000
        return np.flatnonzero(is_chosen & is_allowed)

    def grow(self, chosen: np.ndarray, gains: np.ndarray, budget: int) -> np.ndarray:
        """Fix the pair that does most for those fixed before it, and assign the rest again, until all are fixed."""
        is_fixed = np.zeros(len(gains), bool)
        is_allowed = np.ones(len(gains), bool)
        certain = self.node_gains
        limit = self.work + budget
        while len(waiting := chosen[~is_fixed[chosen]]) and self.work < limit:
            pair = waiting[np.lexsort((-gains[waiting], -certain[waiting]))[0]]
            is_allowed &= (self.ours != self.ours[pair]) & (self.theirs != self.theirs[pair])
            is_fixed[pair] = True
            certain = certain + 2 * self.gains_from(self.ours[[pair]], self.theirs[[pair]])
            gains = certain + self.gains_from(self.ours[is_allowed], self.theirs[is_allowed])
            chosen = self.assign(gains, is_allowed | is_fixed)
        return chosen

    def links(self, budget: int) -> Links | None:
        """Every two pairs that keep or bridge an edge. None if the budget does not allow for so many."""
        lower, upper, _ = self.query.edges()
        counts = np.diff(self.first_pair)
        nodes, places = np.unique(self.theirs, return_inverse=True)
        if _COMPARISON_WORK * max(int(counts[lower] @ counts[upper]), len(nodes) ** 2 // 10) > budget:
            return None
        first = ranges(self.first_pair[lower], self.first_pair[lower + 1])
        ends = np.repeat(upper, counts[lower])
        first = np.repeat(first, counts[ends])
        second = ranges(self.first_pair[ends], self.first_pair[ends + 1])
        hops = hops_between(self.graph, nodes, nodes, 2)[places[first], places[second]]
        is_link = (hops == 1) | (hops == 2)
        if _LINK_WORK * int(is_link.sum()) > budget:
            return None
        return Links(first[is_link], second[is_link], np.where(hops[is_link] == 1, self.kept_gain, self.bridged_gain))


def _blocks(ours: np.ndarray, theirs: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Sets of pairs that share no node with other sets, each with the rows and columns of its own matrix."""

    def numbered(nodes: np.ndarray) -> np.ndarray:
        return np.asarray(np.unique(nodes, return_inverse=True)[1])

    rows = numbered(ours)
    columns = numbered(theirs) + len(ours)
    rivalry = scipy.sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(2 * len(ours),) * 2)
    component = numbered(scipy.sparse.csgraph.connected_components(rivalry, directed=False)[1][rows])
    batch = (np.cumsum(np.bincount(component)) // _PAIRS_AT_ONCE)[component]
    order = np.argsort(batch, kind="stable")
    blocks = [
        (pairs, numbered(ours[pairs]), numbered(theirs[pairs]))
        for pairs in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1)
    ]
    cells = max(int(rows.max() + 1) * int(columns.max() + 1) for _, rows, columns in blocks)
    require_memory(16 * cells, "Pairing the query's nodes", "Use finer --groups, or a smaller query.")
    return blocks


@lean_kernel
def _add_gains(
    indptr: np.ndarray,
    indices: np.ndarray,
    graph_indptr: np.ndarray,
    graph_indices: np.ndarray,
    nodes: np.ndarray,
    partners: np.ndarray,
    first_pair: np.ndarray,
    theirs: np.ndarray,
    kept_gain: int,
    bridged_gain: int,
    marks: np.ndarray,
    gains: np.ndarray,
) -> int:
    """Fill in `gains_from`, and return the work. A node marks all that is one and two hops from its partners."""
    work = 0
    for source in range(len(nodes)):
        node = nodes[source]
        for entry in range(graph_indptr[partners[source]], graph_indptr[partners[source] + 1]):
            near = graph_indices[entry]
            if marks[0, near] != node:
                marks[0, near] = node
                for further in range(graph_indptr[near], graph_indptr[near + 1]):
                    marks[1, graph_indices[further]] = node
                work += graph_indptr[near + 1] - graph_indptr[near]
            work += 1
        if source + 1 < len(nodes) and nodes[source + 1] == node:
            continue
        for entry in range(indptr[node], indptr[node + 1]):
            for pair in range(first_pair[indices[entry]], first_pair[indices[entry] + 1]):
                if marks[0, theirs[pair]] == node:
                    gains[pair] += kept_gain
                elif marks[1, theirs[pair]] == node:
                    gains[pair] += bridged_gain
                work += 1
    return work
