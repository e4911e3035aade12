"""The paper's own enumeration, written for reading: the tests' second opinion and the benchmark's baseline.

Nodes are numbers, a subgraph is a frozenset of them, and a pattern is an integer with a bit for each sample.
Algorithm 1 as printed repeats subgraphs. Here the table of earlier neighbour groups also applies in the first call,
and to the current step's own earlier groups.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from heapq import heappop, heappush
from operator import and_, or_

Subgraph = frozenset[int]
EMPTY: Subgraph = frozenset()


@dataclass(frozen=True)
class ReverseSearch:
    neighbours: Sequence[Sequence[int]]
    patterns: Sequence[int]

    def pattern(self, subgraph: Subgraph) -> int:
        return reduce(or_, (self.patterns[node] for node in subgraph), 0)

    def border(self, subgraph: Subgraph) -> set[int]:
        return {other for node in subgraph for other in self.neighbours[node]} - subgraph

    def reach(self, start: Subgraph, admits: Callable[[int], bool]) -> Subgraph:
        reached = set(start)
        stack = list(start)
        while stack:
            new = {other for other in self.neighbours[stack.pop()] if other not in reached and admits(other)}
            reached |= new
            stack += new
        return frozenset(reached)

    def closure(self, subgraph: Subgraph) -> Subgraph:
        pattern = self.pattern(subgraph)
        return self.reach(subgraph, lambda node: self.patterns[node] | pattern == pattern)

    def pivot(self, subgraph: Subgraph) -> int:
        """The bit of i_S, the last sample that some but not all of the nodes have; 0 if there is none."""
        varying = self.pattern(subgraph) & ~reduce(and_, (self.patterns[node] for node in subgraph))
        return 1 << varying.bit_length() >> 1

    def parent(self, subgraph: Subgraph) -> Subgraph:
        """Definition 2: without the pivot's nodes, the component that has the highest node."""
        if not (pivot := self.pivot(subgraph)):
            return EMPTY
        rest = {node for node in subgraph if not self.patterns[node] & pivot}
        return self.reach(frozenset([max(rest)]), rest.__contains__)

    def is_parent(self, parent: Subgraph, child: Subgraph) -> bool:
        """Lemma 2: conditions C1 to C3, for a closed subgraph that strictly contains `parent`."""
        pivot = self.pivot(child)
        rest = {node for node in child if not self.patterns[node] & pivot}
        return not self.pattern(parent) & pivot and max(rest) == max(parent) and not rest & self.border(parent)

    def children(self, parent: Subgraph, is_useful: Callable[[int], bool] = lambda _: True) -> Iterator[Subgraph]:
        """Algorithm 1. A pattern that fails `is_useful` is left out, with all that contain it."""
        if not parent:
            closures = (
                (node, self.closure(frozenset([node]))) for node, own in enumerate(self.patterns) if is_useful(own)
            )
            yield from (closed for node, closed in closures if node == max(closed) and not self.pivot(closed))
            return
        stack: list[tuple[Subgraph, int, list[int]]] = [(parent, 0, [])]
        while stack:
            current, pivot, table = stack.pop()
            own = self.pattern(current)
            groups = {own | self.patterns[node]: node for node in sorted(self.border(current))}
            for pattern, node in groups.items():
                if is_useful(pattern) and not any(earlier | pattern == pattern for earlier in table):
                    child = self.closure(current | {node})
                    if pivot in (0, self.pivot(child)) and self.is_parent(parent, child):
                        yield child
                        stack.append((child, self.pivot(child), table))
                table = [*table, pattern]

    def closed_subgraphs(
        self, *, depth_first: bool = False, is_useful: Callable[[int], bool] = lambda _: True
    ) -> Iterator[Subgraph]:
        queue = deque(self.children(EMPTY, is_useful))
        while queue:
            subgraph = queue.pop() if depth_first else queue.popleft()
            yield subgraph
            queue.extend(self.children(subgraph, is_useful))

    def testable_subgraphs(
        self,
        alpha: float,
        least_p: Callable[[int], float],
        envelope: Callable[[int], float],
        *,
        depth_first: bool = False,
    ) -> tuple[int, list[Subgraph]]:
        """Algorithm S-1: Tarone's k0 and the subgraphs testable at alpha/k0. The two functions take a pattern."""
        k = 1
        testable: list[tuple[float, int, Subgraph]] = []
        walk = self.closed_subgraphs(depth_first=depth_first, is_useful=lambda pattern: envelope(pattern) <= alpha / k)
        for number, subgraph in enumerate(walk):
            if (p := least_p(self.pattern(subgraph))) <= alpha / k:
                heappush(testable, (-p, number, subgraph))
            while len(testable) > k:
                k += 1
                while testable and -testable[0][0] > alpha / k:
                    heappop(testable)
        return k, [subgraph for _, _, subgraph in testable]
