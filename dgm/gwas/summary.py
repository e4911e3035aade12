"""The keys that `gwas` adds to the summary."""

from typing import Literal, NotRequired, TypedDict

from dgm.core.types import Findings, Summary
from dgm.io.tables.ordinal import TraitKind

#: What a node is: an allele or a unitig, an annotated gene, or a row of a table that does not say.
Unit = Literal["variant", "gene", "node"]


class BestNode(TypedDict):
    node: str
    gene: str | None
    product: str | None
    contig: str | None
    position: int | None
    log10_p: float
    direction: Literal["raises", "lowers"]
    carriers_by_level: list[int]


class Lineage(TypedDict):
    lineage: int
    #: Of those that have the trait.
    n_samples: int
    samples_by_level: list[int]
    #: Against all other samples.
    direction: Literal["higher", "lower"]
    p_value: float
    goes_with_trait: bool


class Explained(TypedDict):
    """How well the leads alone tell cases from controls."""

    cases_are: str
    n_cases: int
    n_controls: int
    sensitivity: float
    specificity: float
    #: When each sample is called without its own lineage.
    held_out_sensitivity: float
    held_out_specificity: float
    unexplained_cases: list[str]


class TraitEntry(TypedDict):
    """Results of 0.2.0 lack the keys that are not required."""

    trait: str
    kind: TraitKind
    n_samples: int
    #: What each level stands for, lowest first, and its number of samples.
    levels: list[str]
    level_sizes: list[int]
    #: Of the first round's model. The variance that kinship explains, on the scale of log odds.
    tau: float
    inflation: float | None
    #: The largest p-value that any locus may have, which is that of single nodes.
    threshold: float
    n_signals: int
    n_loci: int
    #: False if `max_signals` ended the conditioning.
    complete: bool
    #: The share of the liability's variance that kinship explains.
    heritability: NotRequired[float]
    #: None without a signal.
    explained: NotRequired[Explained | None]
    lineages: NotRequired[list[Lineage]]
    best_nodes: NotRequired[list[BestNode]]
    n_candidates: NotRequired[int]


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
    #: None if the family has only single nodes.
    subgraph_threshold: NotRequired[float | None]
    candidate_threshold: NotRequired[float]
    unit: NotRequired[Unit]


class GwasSummary(Summary, GwasFindings):
    pass
