"""Fragments: sets of k nodes that are connected when nodes within d_max count as adjacent."""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from dgm.core.checks import require_memory
from dgm.core.graph import Graph, ranges
from dgm.core.hops import FAR, hops_between
from dgm.core.native.jit import kernel, lean_kernel
from dgm.core.tasks import check_stop

#: The stored distance between nodes that no path joins.
APART = 2**16 - 1
LARGEST_SIZE = 4
#: The most nodes in a query that is scored by distance, and so the most hops that count.
MOST_NODES = 30_000


def all_distances(graph: Graph) -> np.ndarray:
    return distances_among(graph, np.arange(graph.n_nodes))


def distances_among(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """The hops between each two of the nodes, within the whole graph."""
    require_memory(
        2 * len(nodes) ** 2, f"The distances among {len(nodes):,} nodes", "Use --score similarity, which needs none."
    )
    distances = np.empty((len(nodes), len(nodes)), np.uint16)
    for start in range(0, len(nodes), 64):
        check_stop()
        hops = hops_between(graph, nodes[start : start + 64], nodes)
        distances[start : start + 64] = np.where(hops == FAR, APART, np.minimum(hops, MOST_NODES))
    return distances


class Fragments(NamedTuple):
    """The supplement's index rows: one for each fragment and each choice of a group for each of its nodes."""

    #: The ascending groups as the digits of one number.
    group_seq: np.ndarray
    #: rows × k, in the order of their groups.
    node_seq: np.ndarray
    #: rows × pairs: d(u, v), d(u, w), d(v, w) for the nodes u, v, w.
    dist_seq: np.ndarray

    @property
    def sum_dist(self) -> np.ndarray:
        return np.asarray(self.dist_seq.sum(axis=1, dtype=np.int32))


def fragments(
    distances: np.ndarray, first_group: np.ndarray, groups: np.ndarray, n_groups: int, k: int, d_max: int, most: int
) -> Fragments | None:
    """Node v has the groups groups[first_group[v]:first_group[v + 1]]. None if there are more than `most` rows."""
    if n_groups**k >= 2**63:
        return None
    counts = np.diff(first_group)
    nodes = _connected_sets(distances, counts > 0, k, d_max, most)
    if len(nodes) > most or counts[nodes].prod(axis=1, dtype=float).sum() > most:
        return None
    chosen = np.zeros((len(nodes), 0), np.int64)
    for position in range(k):
        at_position = nodes[:, position]
        rows = np.repeat(np.arange(len(nodes)), counts[at_position])
        added = groups[ranges(first_group[at_position], first_group[at_position + 1])]
        nodes = nodes[rows]
        chosen = np.column_stack([chosen[rows], added])
    chosen, nodes = np.divmod(np.sort(chosen * len(counts) + nodes, axis=1), max(1, len(counts)))
    return _rows(chosen @ n_groups ** np.arange(k - 1, -1, -1), nodes, distances)


def _rows(group_seq: np.ndarray, nodes: np.ndarray, distances: np.ndarray) -> Fragments:
    first, second = np.array(list(combinations(range(nodes.shape[1]), 2)), int).reshape(-1, 2).T
    return Fragments(group_seq, nodes.astype(np.uint16), distances[nodes[:, first], nodes[:, second]])


def in_every_order(found: Fragments, distances: np.ndarray, n_groups: int) -> Fragments:
    """Probes, sorted by group sequence: where a group repeats, the fragment in each order of those nodes."""
    k = found.node_seq.shape[1]
    digits = found.group_seq[:, None] // n_groups ** np.arange(k - 1, -1, -1) % n_groups
    orders = [(list(order), (digits[:, order] == digits).all(axis=1)) for order in permutations(range(k))]
    keys = np.concatenate([found.group_seq[fits] for _, fits in orders])
    nodes = np.concatenate([found.node_seq[fits][:, order] for order, fits in orders])
    ranking = np.argsort(keys, kind="stable")
    return _rows(keys[ranking], nodes[ranking], distances)


@kernel
def _connected_sets(distances: np.ndarray, is_usable: np.ndarray, k: int, d_max: int, most: int) -> np.ndarray:
    """Each set once, by Wernicke's ESU enumeration. It stops at one more than `most`."""
    n = len(distances)
    found = np.empty((most + 1, k), np.int64)
    count = 0
    chosen = np.empty(k, np.int64)
    waiting = np.empty((k + 1, n), np.int64)
    ends = np.zeros(k + 1, np.int64)
    for root in range(n):
        depth = 0
        waiting[0, 0] = root
        ends[0] = is_usable[root]
        while depth >= 0 and count <= most:
            if not ends[depth]:
                depth -= 1
                continue
            ends[depth] -= 1
            chosen[depth] = waiting[depth, ends[depth]]
            if depth == k - 1:
                for position in range(k):
                    found[count, position] = chosen[position]
                count += 1
            else:
                ends[depth + 1] = _extend(distances, is_usable, d_max, chosen, depth, waiting, ends[depth])
                depth += 1
    return found[:count]


@lean_kernel
def _extend(
    distances: np.ndarray,
    is_usable: np.ndarray,
    d_max: int,
    chosen: np.ndarray,
    depth: int,
    waiting: np.ndarray,
    size: int,
) -> int:
    """The next depth's candidates: those still waiting, and the later nodes that only the newest is near."""
    for index in range(size):
        waiting[depth + 1, index] = waiting[depth, index]
    for node in range(chosen[0] + 1, len(distances)):
        is_new = is_usable[node] and distances[chosen[depth], node] <= d_max
        for earlier in range(depth):
            is_new = is_new and distances[chosen[earlier], node] > d_max
        if is_new:
            waiting[depth + 1, size] = node
            size += 1
    return size
