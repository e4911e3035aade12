"""Hits, found directly from the distances: the plain scan.

A pair is a query node and a graph node that share a group. A hit is k pairs that form a fragment on both sides, with
all distances alike. Millions of hits rest on a few dozen pairs, so they are tested when needed and never listed.
"""

from typing import NamedTuple

import numpy as np

from dgm.core.native.jit import inline_kernel, lean_kernel
from dgm.core.tasks import check_stop
from dgm.match.algorithms.fragments import LARGEST_SIZE

#: The work between two checks for a stop.
SLICE_WORK = 50_000_000
#: Looking for a hit may always take this much, so that a tiny budget still gives a match.
LEAST_WORK = 1_000_000
# The cells of a scan's state: the next graph, its next pair, and the work done in it.
_GRAPH, _PAIR, _WORK = range(3)
# The rows of a scan's marks.
_IN_HIT, _IS_OPEN = range(2)


class Pairs(NamedTuple):
    """The pairs between the query and one graph, sorted by query node."""

    query_nodes: np.ndarray
    graph_nodes: np.ndarray
    query_distances: np.ndarray
    graph_distances: np.ndarray


class Rules(NamedTuple):
    fragment_size: int
    d_max: int
    max_pair_distance: int


def hit_space(most: int = 1) -> np.ndarray:
    """Room for `most` hits, and a last row for the one being built."""
    return np.empty((most + 1, LARGEST_SIZE), np.int64)


@inline_kernel
def distances_of(pairs: Pairs, first: int, second: int) -> tuple[int, int]:
    """How far apart two pairs are in the query, and in the graph."""
    ours = np.int64(pairs.query_distances[pairs.query_nodes[first], pairs.query_nodes[second]])
    return int(ours), int(np.int64(pairs.graph_distances[pairs.graph_nodes[first], pairs.graph_nodes[second]]))


@lean_kernel
def hits_with(
    pairs: Pairs, rules: Rules, pair: int, among: np.ndarray, hits: np.ndarray, limit: int
) -> tuple[int, int]:
    """Fill `hits` with hits of the pair and others of `among`. Return their number and the work done.

    A hit may come more than once, in different orders. If the work passes `limit`, hits may be missing.
    """
    k = rules.fragment_size
    building = hits[-1]
    count = 0
    work = 0
    # Past the first, `building` holds positions in `among`.
    building[0] = pair
    building[1] = -1
    depth = 1
    while depth and count < len(hits) - 1 and work <= limit:
        if depth == k:
            for position in range(k):
                hits[count, position] = among[building[position]] if position else pair
            count += _is_graph_fragment(pairs, rules, hits[count])
            depth -= 1
            continue
        building[depth] += 1
        if building[depth] == len(among):
            depth -= 1
            continue
        fits = True
        is_near = False
        work += 1
        for position in range(depth):
            ours, theirs = distances_of(pairs, among[building[position]] if position else pair, among[building[depth]])
            fits = fits and ours > 0 and theirs > 0 and abs(ours - theirs) <= rules.max_pair_distance
            is_near = is_near or ours <= rules.d_max
        if fits and is_near:
            depth += 1
            if depth < k:
                building[depth] = -1
    return count, work


@inline_kernel
def _is_graph_fragment(pairs: Pairs, rules: Rules, hit: np.ndarray) -> bool:
    """Whether the hit's graph nodes are connected when nodes within d_max count as adjacent."""
    k = rules.fragment_size
    reached = 1
    for _ in range(k - 1):
        for first in range(k):
            for second in range(k):
                if reached >> first & 1 and distances_of(pairs, hit[first], hit[second])[1] <= rules.d_max:
                    reached |= 1 << second
    return reached == (1 << k) - 1


def scan_graphs(
    every_pair: Pairs, rules: Rules, bounds: np.ndarray, sizes: np.ndarray, offsets: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two masks: the pairs that lie in a hit, and those that a graph's `budget` did not reach.

    Graph i has the pairs bounds[i, 0] to bounds[i, 1], and sizes[i] nodes. `every_pair.graph_distances` has one row:
    all matrices, of which graph i's starts at offsets[i].
    """
    marks = np.zeros((2, len(every_pair.query_nodes)), bool)
    state = np.zeros(_WORK + 1, np.int64)
    numbers = np.arange(np.diff(bounds).max(initial=0))
    hits = hit_space()
    while state[_GRAPH] < len(sizes):
        check_stop()
        _scan_slice(every_pair, rules, bounds, sizes, offsets, max(budget, LEAST_WORK), numbers, hits, marks, state)
    return marks[_IN_HIT], marks[_IS_OPEN]


def scan_graph(pairs: Pairs, rules: Rules, budget: int) -> tuple[np.ndarray, np.ndarray]:
    """`scan_graphs` for the pairs of one graph."""
    bounds = np.array([[0, len(pairs.query_nodes)]])
    sizes = np.array([len(pairs.graph_distances)])
    flat = pairs._replace(graph_distances=pairs.graph_distances.reshape(1, -1))
    return scan_graphs(flat, rules, bounds, sizes, np.zeros(1, np.int64), budget)


@lean_kernel
def _scan_slice(
    every_pair: Pairs,
    rules: Rules,
    bounds: np.ndarray,
    sizes: np.ndarray,
    offsets: np.ndarray,
    budget: int,
    numbers: np.ndarray,
    hits: np.ndarray,
    marks: np.ndarray,
    state: np.ndarray,
) -> None:
    """Go on with `scan_graphs` from where `state` stands, for one slice of work."""
    done = 0
    for graph in range(state[_GRAPH], len(sizes)):
        start = bounds[graph, 0]
        stop = bounds[graph, 1]
        n = sizes[graph]
        distances = every_pair.graph_distances[0, offsets[graph] : offsets[graph] + n * n].reshape((n, n))
        pairs = Pairs(
            every_pair.query_nodes[start:stop],
            every_pair.graph_nodes[start:stop],
            every_pair.query_distances,
            distances,
        )
        for pair in range(state[_PAIR], stop - start):
            if done >= SLICE_WORK:
                state[_PAIR] = pair
                return
            if not marks[_IN_HIT, start + pair]:
                count, work = hits_with(pairs, rules, pair, numbers[: stop - start], hits, budget - state[_WORK])
                state[_WORK] += work
                done += work
                for other in hits[0, : rules.fragment_size * count]:
                    marks[_IN_HIT, start + other] = True
                marks[_IS_OPEN, start + pair] = not count and state[_WORK] > budget
        state[_GRAPH] = graph + 1
        state[_PAIR] = 0
        state[_WORK] = 0
