"""Branch and bound over the allowed sets.

A state is a subgraph with some anchors, which stands for the allowed sets that lie in the subgraph and contain
the anchors. Peeling shrinks it, and a minimum cut that ignores distances bounds it. A side with candidate sets (balls,
or the maximal sets of a tree-like metric) branches into those. Any other side branches on its heaviest node in
conflict: the sets with that node, and so without all that are far from it, and the sets without it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dgm.core.graph import row_pointers
from dgm.core.hops import FAR
from dgm.core.tasks import OutOfWork, check_stop
from dgm.dense.algorithms.balancing import is_below
from dgm.dense.algorithms.hypergraph import ANCHOR, FREE, Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.min_cut import best_set, surplus
from dgm.dense.algorithms.near_cuts import sets_by_deficit

# Work is counted in units of about 10 ns.
_PEEL_WORK = 4_000
_CUT_WORK = 20_000
_ARC_WORK = 25


@dataclass
class Goal:
    """With no `slack`: the densest set, which must beat `density`. With one: the `top` sets of least deficit."""

    density: Fraction
    #: The sets found, as (deficit, ids): only the best so far, or all that are listed.
    sets: list[tuple[int, tuple[int, ...]]]
    slack: int | None = None
    top: int = 1

    def room(self) -> int:
        """The largest deficit that is still of interest."""
        if self.slack is None:
            return -1
        return self.sets[-1][0] - 1 if len(self.sets) == self.top else self.slack

    def peel(self, graph: Hypergraph, kept: np.ndarray | None = None) -> Hypergraph | None:
        return graph.peeled(kept, self.density, max(0, self.room()) / self.density.denominator)

    def offer(self, deficit: int, ids: tuple[int, ...]) -> None:
        if deficit <= self.room() and (deficit, ids) not in self.sets:
            self.sets = sorted([*self.sets, (deficit, ids)], key=lambda entry: entry[0])[: self.top]

    def absorb(self, other: "Goal") -> None:
        """Take in what a task found. Ties go to what was found first, so the order of tasks must be fixed."""
        if self.slack is not None:
            self.sets = sorted(dict.fromkeys(self.sets + other.sets), key=lambda entry: entry[0])[: self.top]
        elif other.density > self.density:
            self.density = other.density
            self.sets = other.sets


@dataclass
class CandidateSets:
    """Sets of ids, end to end."""

    owners: np.ndarray
    members: np.ndarray

    @classmethod
    def of(cls, sets: list[np.ndarray]) -> "CandidateSets":
        return cls(np.repeat(np.arange(len(sets)), list(map(len, sets))), np.concatenate(sets))

    def within(self, ids: np.ndarray) -> list[np.ndarray]:
        """What is left of the sets within `ids`, each once, and the empty one."""
        inside = np.isin(self.members, ids, kind="table")
        members = self.members[inside]
        starts = np.unique(row_pointers(self.owners[inside], 0)).tolist()
        sets = [members[start:stop] for start, stop in itertools.pairwise(starts)]
        return list({nodes.tobytes(): nodes for nodes in [*sets, members[:0]]}.values())


@dataclass
class Restriction:
    metric: Metric
    #: The largest distance on each side, or FAR.
    radii: list[int]
    #: For the sides that branch into candidate sets. Within one of those, all is allowed.
    candidates: dict[int, CandidateSets] = field(default_factory=dict)

    def conflicting(self, graph: Hypergraph, chosen: np.ndarray) -> int | None:
        """The heaviest free node among the chosen that is too far from another of them."""
        ids = graph.ids[chosen]
        sides = self.metric.sides[graph.ids]
        is_bound = np.array([radius < FAR and side not in self.candidates for side, radius in enumerate(self.radii)])
        nodes = np.flatnonzero(chosen & (graph.roles == FREE) & is_bound[sides])
        for node in nodes[np.argsort(-graph.loads()[nodes], kind="stable")].tolist() if len(nodes) else ():
            if not self.close_to(graph.ids[node], ids).all():
                return int(node)
        return None

    def close_to(self, node_id: int, among: np.ndarray) -> np.ndarray:
        radius = self.radii[self.metric.sides[node_id]]
        return self.metric.close(int(node_id), radius, among) if radius < FAR else np.ones(len(among), bool)

    def cut_to(self, graph: Hypergraph, side: int, ids: np.ndarray) -> np.ndarray:
        """A mask of the graph's nodes that are among `ids` or on another side."""
        return np.asarray(graph.holds(ids) | (self.metric.sides[graph.ids] != side))


#: A graph, the mask to cut it down to, and the sides that have still to branch into their candidate sets.
State = tuple[Hypergraph, np.ndarray | None, tuple[int, ...]]


class BranchAndBound:
    """Searches states depth first, and improves `goal` as it goes."""

    def __init__(self, restriction: Restriction, goal: Goal, allowance: int) -> None:
        self.restriction = restriction
        self.goal = goal
        self.allowance = allowance
        self.work = 0

    def charge(self, work: int) -> None:
        check_stop()
        self.work += int(work)
        if self.work > self.allowance:
            raise OutOfWork

    def explore(self, state: State) -> None:
        stack = [iter([state])]
        while stack:
            if (following := next(stack[-1], None)) is None:
                stack.pop()
            else:
                stack.append(self._children(*following))

    def _children(self, parent: Hypergraph, kept: np.ndarray | None, waiting: tuple[int, ...]) -> Iterator[State]:
        goal = self.goal
        restriction = self.restriction
        scanned = len(parent.edge_weights) if kept is None else np.diff(parent.first_edge)[kept].sum()
        self.charge(_PEEL_WORK + scanned + len(parent.ids))
        graph = goal.peel(parent, kept)
        if graph is None or not len(graph.ids):
            return
        is_hopeless, passes = is_below(graph, float(goal.density), -(goal.room() + 1) / goal.density.denominator)
        self.charge(passes * len(graph.edge_weights) // 2)
        if is_hopeless:
            return
        self.charge(_CUT_WORK + _ARC_WORK * len(graph.members))
        chosen = best_set(graph, goal.density)
        if -surplus(graph, chosen, goal.density) > goal.room():
            return
        if waiting:
            side = waiting[0]
            loads = graph.loads()
            self.charge(len(restriction.candidates[side].members))
            sets = restriction.candidates[side].within(graph.ids)
            sets.sort(key=lambda ids: -loads[np.searchsorted(graph.ids, ids)].max(initial=0))
            yield from ((graph, restriction.cut_to(graph, side, ids), waiting[1:]) for ids in sets)
            return
        # One best set is enough to improve on the density. A listing needs the whole subgraph to be free of conflict.
        node = restriction.conflicting(graph, chosen if goal.slack is None else np.ones_like(chosen))
        if node is not None:
            yield graph.with_role(node, ANCHOR), restriction.close_to(graph.ids[node], graph.ids), ()
            yield graph, np.arange(len(graph.ids)) != node, ()
        elif goal.slack is None:
            goal.density = Fraction(*graph.weigh(chosen))
            goal.sets = [(0, tuple(graph.ids[chosen].tolist()))]
            yield graph, None, ()
        else:
            for deficit, members in sets_by_deficit(graph, goal.density, goal.top, goal.room, self.charge):
                goal.offer(deficit, tuple(graph.ids[members].tolist()))
