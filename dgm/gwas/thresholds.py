"""How a trait's error rate is shared among the tests.

There are far more subgraphs than single nodes, so one threshold for all spends nearly all of α on subgraphs. The
weighted threshold gives each kind its share, which is weighted Bonferroni: Genovese, Roeder and Wasserman (2006),
Biometrika 93:509.
"""

import math
from dataclasses import dataclass

from dgm.association.contingency.scores import required_score
from dgm.association.contingency.tarone import ScoreBounds, Threshold
from dgm.association.enumeration.levels import Levels
from dgm.core.types import ThresholdRule

#: Of α. The subgraphs have the rest.
_NODE_SHARE = 0.5


@dataclass(frozen=True)
class Thresholds:
    """Of a family that has been walked."""

    n_tested: int
    #: The largest significant p-value of a single node or its closure, and of any other subgraph.
    node: float
    subgraph: float
    has_subgraphs: bool

    @property
    def node_score(self) -> float:
        return required_score(math.log(self.node), is_fisher=False)


@dataclass
class SharedAlpha:
    """The thresholds of successive walks over one family."""

    alpha: float
    rule: ThresholdRule
    #: The study's distinct patterns. Nodes with the same carriers are one test.
    n_patterns: int
    #: What the last whole walk counted.
    n_counted: int = 0

    def for_subgraphs(self) -> Threshold:
        """The threshold to walk with. Subgraphs count as no fewer than the patterns, so that it starts out tight."""
        share = 1 - _NODE_SHARE if self.rule == "weighted" else 1
        least_k = max(self.n_patterns, self.n_counted)
        return Threshold(share * self.alpha, is_fisher=False, permutations=0, least_k=least_k)

    def for_nodes(self) -> ScoreBounds | None:
        """What a walk keeps of the single nodes. They may get all of α, since it has not met any subgraph yet."""
        if self.rule == "bonferroni":
            return None
        return Threshold(self.alpha, is_fisher=False, permutations=0, least_k=self.n_patterns).bounds()

    def settle(self, levels: Levels) -> Thresholds:
        """The final thresholds, after the `levels` of a whole walk."""
        self.n_counted = levels.threshold.k
        n_tested = max(self.n_patterns, sum(level.visited for level in levels.every))
        has_subgraphs = any(level.visited for level in levels.done[1:])
        subgraph = levels.threshold.p_value
        if self.rule == "bonferroni":
            return Thresholds(n_tested, subgraph, subgraph, has_subgraphs)
        node = self.alpha * (_NODE_SHARE if has_subgraphs else 1) / self.n_patterns
        return Thresholds(n_tested, node, subgraph, has_subgraphs)
