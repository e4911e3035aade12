"""The match of least distance: branch and bound over pairs.

A match's profit is the distance that it saves against leaving every query node unpaired: each pair earns its gap
penalty less its mismatch penalty, and each two pairs cost their structural difference. Profits are whole numbers. A
set of pairs is a match if it is one-to-one and each of its pairs lies in a hit within it.
"""

from typing import NamedTuple

import numpy as np

from dgm.core.native.jit import inline_kernel, lean_kernel
from dgm.core.tasks import check_stop
from dgm.match.algorithms.fragments import APART
from dgm.match.algorithms.hits import LEAST_WORK, SLICE_WORK, Pairs, Rules, distances_of, hit_space, hits_with

NO_PROFIT = -(2**62)
_GREEDY_STARTS = 12
#: The bound that looks at every two pairs is used up to this many promising pairs.
_MOST_COMPARED = 300
# The cells of _Assembly.state.
_PROFIT, _SIZE, _DEPTH, _BEST_PROFIT, _BEST_SIZE, _BUDGET, _IS_CUT, _WORK = range(8)


class _Assembly(NamedTuple):
    pairs: Pairs
    rules: Rules
    structure_cost: int
    least_size: int
    state: np.ndarray
    #: What each pair would add to the profit, and how many decisions rule it out.
    gains: np.ndarray
    blocked: np.ndarray
    chosen: np.ndarray
    best: np.ndarray
    #: The pairs decided on. One that has been ruled out is stored as ~pair.
    decisions: np.ndarray
    hits: np.ndarray
    #: The pairs that gain, where each query node's start among them, and that node's best gain.
    promising: np.ndarray
    starts: np.ndarray
    credit: np.ndarray
    usable: np.ndarray


class Match(NamedTuple):
    profit: int
    #: Positions among the pairs; empty if no match reaches the floor.
    pairs: np.ndarray
    optimal: bool
    work: int


def best_match(
    pairs: Pairs, rules: Rules, earnings: np.ndarray, structure_cost: int, least_size: int, floor: int, budget: int
) -> Match:
    """The most profitable match of at least `least_size` pairs, if its profit reaches `floor`."""
    n = len(earnings)
    state = np.zeros(_WORK + 1, np.int64)
    state[_BEST_PROFIT] = floor - 1
    state[_BUDGET] = budget
    blocked, chosen, best, decisions = np.zeros((4, n), np.int64)
    work_space = decisions, hit_space(), *np.empty((4, n + 1), np.int64)
    search = _Assembly(
        pairs, rules, structure_cost, max(1, least_size), state, earnings.copy(), blocked, chosen, best, *work_space
    )
    is_done = _bound(search)[0] < floor
    if not is_done:
        _start_greedily(search, np.arange(0, n, 1 + n // _GREEDY_STARTS), budget)
    while not is_done and state[_WORK] < budget:
        check_stop()
        is_done = _branch(search, min(budget, state[_WORK] + SLICE_WORK))
    is_done = is_done and not state[_IS_CUT]
    return Match(int(state[_BEST_PROFIT]), np.sort(search.best[: state[_BEST_SIZE]]), is_done, int(state[_WORK]))


@inline_kernel
def _difference(pairs: Pairs, first: int, second: int) -> int:
    """|d_query − d_graph| of two pairs, or -1 if they cannot be in one match."""
    ours, theirs = distances_of(pairs, first, second)
    return -1 if ours == 0 or theirs == 0 or (ours == APART) != (theirs == APART) else abs(ours - theirs)


@lean_kernel
def _toggle(search: _Assembly, pair: int, sign: int) -> None:
    """Choose a pair (sign 1), or undo the latest choice (-1)."""
    state = search.state
    search.chosen[state[_SIZE] - (sign < 0)] = pair
    state[_SIZE] += sign
    state[_PROFIT] += sign * search.gains[pair]
    state[_WORK] += len(search.gains)
    for other in range(len(search.gains)):
        difference = _difference(search.pairs, pair, other)
        if difference < 0:
            search.blocked[other] += sign
        else:
            search.gains[other] -= sign * search.structure_cost * difference


@lean_kernel
def _has_hit(search: _Assembly, pair: int, among: np.ndarray) -> bool:
    """Whether the pair lies in a hit with others of `among`. If so, hits[0] holds one."""
    state = search.state
    limit = max((state[_BUDGET] - state[_WORK]) // 2, LEAST_WORK)
    count, work = hits_with(search.pairs, search.rules, pair, among, search.hits, limit)
    state[_WORK] += 2 * work
    # A hit that was missed prunes wrongly, so the search can no longer prove anything.
    state[_IS_CUT] |= not count and work > limit
    return count > 0


@lean_kernel
def _record(search: _Assembly) -> None:
    """Keep the chosen pairs if they are the best match so far."""
    state = search.state
    if state[_PROFIT] > state[_BEST_PROFIT] and state[_SIZE] >= search.least_size:
        state[_BEST_PROFIT] = state[_PROFIT]
        state[_BEST_SIZE] = state[_SIZE]
        for index in range(state[_SIZE]):
            search.best[index] = search.chosen[index]


@lean_kernel
def _may_get_hit(search: _Assembly, pair: int) -> bool:
    """Whether the pair has a hit among the chosen pairs and those that may still be chosen."""
    usable = search.usable
    count = search.state[_SIZE]
    for index in range(count):
        usable[index] = search.chosen[index]
    for other in range(len(search.gains)):
        if not search.blocked[other]:
            usable[count] = other
            count += 1
    return _has_hit(search, pair, usable[:count])


@lean_kernel
def _start_greedily(search: _Assembly, starts: np.ndarray, budget: int) -> None:
    """From a hit of each start, keep adding the best pair that lies in a hit with those before it."""
    state = search.state
    for start in starts:
        if state[_WORK] > budget // 2 and state[_BEST_SIZE]:
            return
        if _may_get_hit(search, start):
            for pair in search.hits[0, : search.rules.fragment_size]:
                _toggle(search, pair, 1)
        while state[_SIZE]:
            _record(search)
            best = -1
            for pair in range(len(search.gains)):
                is_wanted = not search.blocked[pair] and (search.gains[pair] > 0 or state[_SIZE] < search.least_size)
                if (
                    is_wanted
                    and (best < 0 or search.gains[pair] > search.gains[best])
                    and _has_hit(search, pair, search.chosen[: state[_SIZE]])
                ):
                    best = pair
            if best < 0:
                break
            _toggle(search, best, 1)
        while state[_SIZE]:
            _toggle(search, search.chosen[state[_SIZE] - 1], -1)


@lean_kernel
def _bound(search: _Assembly) -> tuple[int, int]:
    """No completion earns more than the first number. The second is the open pair that gains most, or -1.

    Each query node adds at most its best gain. Where two nodes' pairs all clash by some cost, that much of both gains
    cannot be had together, and each node's gain pays for such clashes only once.
    """
    pairs = search.pairs
    gains = search.gains
    state = search.state
    promising = search.promising
    starts = search.starts
    credit = search.credit
    n_promising = n_nodes = n_open_nodes = 0
    best = last_open = -1
    for pair in range(len(gains)):
        if search.blocked[pair]:
            continue
        n_open_nodes += last_open < 0 or pairs.query_nodes[pair] != pairs.query_nodes[last_open]
        last_open = pair
        best = pair if best < 0 or gains[pair] > gains[best] else best
        if gains[pair] > 0:
            if not n_promising or pairs.query_nodes[pair] != pairs.query_nodes[promising[n_promising - 1]]:
                starts[n_nodes] = n_promising
                credit[n_nodes] = 0
                n_nodes += 1
            promising[n_promising] = pair
            credit[n_nodes - 1] = max(credit[n_nodes - 1], gains[pair])
            n_promising += 1
    starts[n_nodes] = n_promising
    bound = state[_PROFIT]
    state[_WORK] += len(gains) + 20
    if state[_SIZE] + n_open_nodes < search.least_size:
        return NO_PROFIT - 1, best
    for node in range(n_nodes):
        bound += credit[node]
    for node in range(n_nodes if n_promising <= _MOST_COMPARED else 0):
        for other in range(node + 1, n_nodes):
            if not credit[node] or bound <= state[_BEST_PROFIT]:
                break
            clash = min(credit[node], credit[other])
            for first in range(starts[node], starts[node + 1]):
                for second in range(starts[other], starts[other + 1] if clash else 0):
                    difference = _difference(pairs, promising[first], promising[second])
                    clash = clash if difference < 0 else min(clash, difference * search.structure_cost)
                    state[_WORK] += 1
            credit[node] -= clash
            credit[other] -= clash
            bound -= clash
    return bound, best


@lean_kernel
def _next_pair(search: _Assembly) -> int:
    """The pair to decide on next, or -1 if nothing below this node can be better."""
    state = search.state
    bound, best = _bound(search)
    if bound <= state[_BEST_PROFIT]:
        return -1
    if best >= 0 and search.gains[best] > 0:
        # A pair that no hit can take in any more is as good as ruled out.
        return best if not state[_SIZE] or _may_get_hit(search, search.chosen[state[_SIZE] - 1]) else -1
    # Only pairs that cost are left. They are worth it only to complete a hit, or to reach the least size.
    is_match = state[_SIZE] >= search.least_size
    for pair in search.chosen[: state[_SIZE]]:
        if not _has_hit(search, pair, search.chosen[: state[_SIZE]]):
            if not _may_get_hit(search, pair):
                return -1
            for other in search.hits[0, : search.rules.fragment_size]:
                if not search.blocked[other] and state[_PROFIT] + search.gains[best] > state[_BEST_PROFIT]:
                    return int(other)
            return -1
    if is_match:
        _record(search)
    return -1 if is_match else best


@lean_kernel
def _branch(search: _Assembly, pause: int) -> bool:
    """Search depth first, with each pair and then without it, until the work reaches `pause`. True when done."""
    state = search.state
    decisions = search.decisions
    while state[_WORK] < pause:
        pair = _next_pair(search)
        if pair >= 0:
            _toggle(search, pair, 1)
            decisions[state[_DEPTH]] = pair
            state[_DEPTH] += 1
            continue
        while state[_DEPTH] and decisions[state[_DEPTH] - 1] < 0:
            state[_DEPTH] -= 1
            search.blocked[~decisions[state[_DEPTH]]] -= 1
        if not state[_DEPTH]:
            return True
        pair = decisions[state[_DEPTH] - 1]
        _toggle(search, pair, -1)
        search.blocked[pair] += 1
        decisions[state[_DEPTH] - 1] = ~pair
    return False
