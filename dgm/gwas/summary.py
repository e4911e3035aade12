"""The keys that `gwas` adds to the summary."""

from typing import TypedDict

from dgm.core.types import Findings, Summary
from dgm.io.tables.ordinal import TraitKind


class TraitEntry(TypedDict):
    trait: str
    kind: TraitKind
    n_samples: int
    #: What each level stands for, lowest first, and its number of samples.
    levels: list[str]
    level_sizes: list[int]
    #: Of the first round's model. The variance that kinship explains, on the scale of log odds.
    tau: float
    inflation: float | None
    threshold: float
    n_signals: int
    n_loci: int
    #: False if `max_signals` ended the conditioning.
    complete: bool


class GwasFindings(Findings):
    n_samples: int
    n_nodes: int
    n_edges: int
    #: The size limit that the budget allowed, and the subgraphs in the family.
    max_nodes: int
    n_tested: int
    threshold: float
    n_loci: int
    traits: list[TraitEntry]


class GwasSummary(Summary, GwasFindings):
    pass
