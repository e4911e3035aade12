"""The keys that `significant` adds to the summary."""

from typing import NotRequired, TypedDict

from dgm.core.types import Findings, Summary


class LevelEntry(TypedDict):
    level: int
    subgraphs: int
    frontier: int
    k: int
    work: int


class SignificantFindings(Findings):
    k0: int
    threshold: float
    n_testable: int
    n_significant: int
    n_loci: int
    #: With either CMH test and no permutations: the loci whose lead the exact test does not confirm.
    n_loci_unconfirmed: NotRequired[int]
    #: With `maximal`.
    n_maximal: NotRequired[int]
    min_p_value: float | None
    min_log10_p: float | None
    levels: int
    n_samples: int
    n_cases: int
    n_controls: int
    n_strata: int
    trait: str
    case_value: str
    n_nodes: int
    n_edges: int
    n_visited: int
    work: int
    inflation: float | None
    by_level: list[LevelEntry]
    #: The significant single nodes that a size limit kept out of the family: how many, and the best.
    n_nodes_left_out: NotRequired[int]
    nodes_left_out: NotRequired[list[str]]
    #: For the mixed test: the variance that kinship explains, and what the trait's levels stand for.
    tau: NotRequired[float]
    trait_levels: NotRequired[list[str]]


class SignificantSummary(Summary, SignificantFindings):
    pass
