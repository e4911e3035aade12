"""The paper's loop over guessed subgraphs: the top of the branching, cut into pieces that can run anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dgm.core.graph import Arrays
from dgm.core.hops import FAR
from dgm.core.tasks import OutOfWork
from dgm.dense.algorithms.branching import BranchAndBound, CandidateSets, Goal, Restriction
from dgm.dense.algorithms.hypergraph import ANCHOR, FREE, INCLUDED, Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.min_cut import densest

_DIVES = 3
#: The most guesses × nodes that are looked at to tighten the bound after the budget has ended.
_CEILING_CELLS = 10_000_000


@dataclass(frozen=True)
class Explored:
    """What the search of some guesses found, its work, and the guesses that it did not finish."""

    goal: Goal
    work: int
    unfinished: list[int]

    @classmethod
    def merged(cls, goal: Goal, outcomes: Sequence["Explored"]) -> "Explored":
        for outcome in outcomes:
            goal.absorb(outcome.goal)
        return cls(
            goal,
            sum(outcome.work for outcome in outcomes),
            [guess for outcome in outcomes for guess in outcome.unfinished],
        )


@dataclass
class Guesses:
    """Guess i is a candidate set of `side`, or else its i-th heaviest node as an anchor without the heavier ones.

    Guesses are sorted by `bounds`: a set that needs guess i is no denser than bounds[i].
    """

    graph: Hypergraph
    restriction: Restriction
    side: int

    def __post_init__(self) -> None:
        loads = self.graph.loads()
        is_free = self.graph.roles == FREE
        self._waiting = tuple(side for side in self.restriction.candidates if side != self.side)
        self._sets = None
        if self.side in self.restriction.candidates:
            sets = self.restriction.candidates[self.side].within(self.graph.ids)
            bounds = np.array([loads[np.searchsorted(self.graph.ids, ids)].max(initial=0) for ids in sets])
            self._sets = [sets[index] for index in np.argsort(-bounds, kind="stable")]
            # With included nodes, a set can be denser than the load of any node of this side.
            self.bounds = np.sort(bounds)[::-1] if is_free.all() else np.full(len(sets), np.inf)
        else:
            anchors = np.flatnonzero(is_free & (self.restriction.metric.sides[self.graph.ids] == self.side))
            self._anchors = anchors[np.argsort(-loads[anchors], kind="stable")]
            # The last guess has none of the side's free nodes.
            self.bounds = np.append(loads[self._anchors], 0 if is_free.all() else np.inf)

    @classmethod
    def of(cls, arrays: Arrays) -> "Guesses":
        radii = arrays["radii"].tolist()
        graph = Hypergraph(*(arrays[name] for name in Hypergraph._fields))
        candidates = {side: CandidateSets(*arrays[key]) for side in (0, 1) if (key := f"candidates_{side}") in arrays}
        return cls(graph, Restriction(Metric.of(arrays), radii, candidates), int(arrays["side"]))

    def arrays(self) -> Arrays:
        rule = self.restriction
        sets = {
            f"candidates_{side}": np.stack([candidates.owners, candidates.members])
            for side, candidates in rule.candidates.items()
        }
        return {
            **self.graph._asdict(),
            **rule.metric.arrays(),
            "radii": np.array(rule.radii),
            "side": np.array(self.side),
            **sets,
        }

    def is_open(self, guess: int, goal: Goal) -> bool:
        return goal.slack is not None or bool(self.bounds[guess] * (1 + 1e-12) > float(goal.density))

    def state(self, guess: int) -> tuple[Hypergraph, np.ndarray, tuple[int, ...]]:
        graph = self.graph
        if self._sets is not None:
            return graph, self.restriction.cut_to(graph, self.side, self._sets[guess]), self._waiting
        kept = np.ones(len(graph.ids), bool)
        if guess < len(self._anchors):
            kept = self.restriction.close_to(graph.ids[self._anchors[guess]], graph.ids)
            graph = graph.with_role(self._anchors[guess], ANCHOR)
        kept[self._anchors[:guess]] = False
        return graph, kept, self._waiting

    def ceiling(self, unfinished: Sequence[int]) -> Fraction:
        """No set of the unfinished guesses is denser than this."""
        kept = np.zeros(len(self.graph.ids), bool)
        if self._sets is not None:
            covered = np.concatenate([self._sets[guess] for guess in unfinished])
            kept = self.restriction.cut_to(self.graph, self.side, covered)
        elif len(unfinished) * len(kept) > _CEILING_CELLS:
            kept = ~self.graph.holds(self.graph.ids[self._anchors[: min(unfinished)]])
        else:
            for guess in unfinished:
                kept |= self.state(guess)[1]
        ceiling = densest(self.graph.induced(kept | (self.graph.roles == INCLUDED))).density()
        bound = self.bounds[list(unfinished)].max() * (1 + 1e-12)
        return Fraction(bound) if bound < ceiling else ceiling

    def explore(self, numbers: Sequence[int], goal: Goal, allowance: int) -> Explored:
        """Search some guesses in order, until the allowance ends."""
        explorer = BranchAndBound(self.restriction, replace(goal), allowance)
        unfinished = list(numbers)
        try:
            while unfinished:
                if self.is_open(unfinished[0], explorer.goal):
                    explorer.explore(self.state(unfinished[0]))
                del unfinished[0]
        except OutOfWork:
            pass
        return Explored(explorer.goal, explorer.work, unfinished)


def candidate_sets(
    graph: Hypergraph, metric: Metric, radii: Sequence[int], method: str, allowance: int
) -> tuple[dict[int, CandidateSets], int]:
    """The candidate sets by side, and the work charged for them. A side without any branches on anchors."""
    found = {}
    work = 0
    for side, radius in enumerate(radii):
        among = graph.ids[metric.sides[graph.ids] == side]
        # Listing the maximal sets is quadratic, and anchors are exact too.
        cost = len(among) * metric.row_work()
        if radius < FAR and method != "exact":
            found[side] = CandidateSets.of(
                metric.balls(side, radius // 2 if method == "half-radius" else radius, among)
            )
        elif radius < FAR and work + cost <= allowance and (sets := metric.maximal_sets(radius, among)) is not None:
            found[side] = CandidateSets.of(sets)
            work += cost
    return found, work


def first_answer(graph: Hypergraph, metric: Metric, radii: Sequence[int], method: str) -> Goal | None:
    """A good allowed set, found quickly, whose density makes peeling bite. None if no ball holds the included nodes."""
    if method != "exact":
        halved = [radius if radius == FAR or method == "full-radius" else radius // 2 for radius in radii]
        best = _ball_dive(graph, Restriction(metric, halved))
    else:
        starts = np.argsort(-graph.loads(), kind="stable")[:_DIVES].tolist()
        best = max((_dive(graph, Restriction(metric, list(radii)), start) for start in starts), key=Hypergraph.density)
    return None if best is None else Goal(best.density(), [(0, tuple(best.ids.tolist()))])


def offer_neighbours(graph: Hypergraph, goal: Goal, restriction: Restriction | None, may_grow: bool) -> None:
    """List the sets one node away from the best. They often fill the list, and the smaller slack lets peeling bite."""
    inside = graph.holds(np.array(goal.sets[0][1]))
    sizes = np.diff(graph.first_member)
    outsiders = (
        np.add.reduceat(~inside[graph.members], graph.first_member[:-1], dtype=np.int64) if len(sizes) else sizes
    )
    # The edges that a node would take away, or would complete.
    matters = np.repeat(outsiders, sizes) == ~inside[graph.members]
    degrees = np.zeros(len(inside), np.int64)
    np.add.at(degrees, graph.members[matters], np.repeat(graph.edge_weights, sizes)[matters])
    nodes = np.flatnonzero((graph.roles == FREE) & np.where(inside, inside.sum() > 1, may_grow))
    nearest = np.argsort(np.abs(degrees - float(goal.density) * graph.node_weights)[nodes], kind="stable")
    for node in nodes[nearest[: 4 * goal.top]].tolist():
        deficit = abs(
            goal.density.denominator * int(degrees[node]) - goal.density.numerator * int(graph.node_weights[node])
        )
        if deficit <= goal.room() and (
            inside[node] or restriction is None or restriction.close_to(graph.ids[node], graph.ids[inside]).all()
        ):
            goal.offer(deficit, tuple(graph.ids[inside ^ (np.arange(len(inside)) == node)].tolist()))


def _dive(graph: Hypergraph, restriction: Restriction, start: int) -> Hypergraph:
    """Keep what is close to one node, and then to the heaviest in conflict, until the densest set is allowed."""
    node: int | None = start
    while node is not None:
        graph = graph.induced(restriction.close_to(graph.ids[node], graph.ids))
        best = densest(graph)
        node = restriction.conflicting(graph, graph.holds(best.ids))
    return best


def _ball_dive(graph: Hypergraph, restriction: Restriction) -> Hypergraph | None:
    """On each side, the ball round the heaviest node that takes in the included ones."""
    metric = restriction.metric
    for side, radius in enumerate(restriction.radii):
        if radius == FAR or not len(metric.centres(side)):
            continue
        heaviest = graph.ids[np.argsort(-graph.loads(), kind="stable")]
        centres = np.concatenate([heaviest, metric.centres(side)])
        masks = (restriction.close_to(centre, graph.ids) for centre in centres[metric.sides[centres] == side])
        kept = next((mask for mask in masks if mask[graph.roles == INCLUDED].all()), None)
        if kept is None:
            return None
        graph = graph.induced(kept)
    return densest(graph)
