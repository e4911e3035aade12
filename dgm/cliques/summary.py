"""The keys that `cliques` adds to the summary."""

from typing import Literal, NotRequired, TypedDict

from dgm.cliques.algorithms.instance import Residuals
from dgm.core.types import Findings, Summary

Verdict = Literal["yes", "no", "unknown"]


class OverallAnswer(TypedDict):
    answer: Verdict
    k: int
    #: None if no decomposition exists.
    lower_bound: int | None
    optimal: bool
    exact: bool


class GraphEntry(OverallAnswer):
    graph: str
    upper_bound: int | None
    certified_lower_bound: int | None
    complete: bool
    #: Whether a larger budget or time limit could help.
    limited: bool
    n_nodes: int
    n_edges: int
    #: Of the exact search. `n_parts` counts the components.
    tolerance: NotRequired[float]
    n_parts: NotRequired[int]
    n_blocks: NotRequired[int]
    work: NotRequired[int]
    certificate_version: NotRequired[int]
    #: Of a fit or a slack.
    residuals: NotRequired[Residuals | None]
    #: Of a fit: the nodes that are in some clique.
    n_assigned: NotRequired[int]


class CliqueFindings(Findings, OverallAnswer):
    """With one graph, the other keys of its entry stand here too."""

    graphs: list[GraphEntry]


class CliqueSummary(Summary, CliqueFindings):
    pass
