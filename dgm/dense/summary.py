"""The keys that `dense` and `annotations` add to the summary."""

from typing import NotRequired, TypedDict

from dgm.core.types import Findings, Summary


class BestSet(TypedDict):
    density: float
    density_exact: str
    optimal: bool
    upper_bound: float
    error_bound: float
    within_distance: bool
    size: int
    truncated: bool


class DistanceEntry(BestSet):
    max_distance: list[int | None]


class DenseFindings(Findings, BestSet):
    n_subgraphs: int
    n_nodes: int
    n_edges: int
    work: int
    by_distance: list[DistanceEntry]


class DenseSummary(Summary, DenseFindings):
    pass


class ControlEntry(TypedDict):
    """The best pattern of the list and the control genes together, against that of the list alone."""

    max_distance: list[int | None]
    density: float
    complete: bool
    kept_terms: list[str]
    lost_terms: list[str]
    gained_terms: list[str]
    #: The pattern's genes.
    listed_genes: list[str]
    control_genes: list[str]


class SweepEntry(TypedDict):
    """The best pattern of a random subset of the genes."""

    max_distance: list[int | None]
    n_genes: int
    draw: int
    density: float
    complete: bool
    size: int
    n_edges: int
    #: The share of the terms of all genes' best pattern that this one has. None if that has no terms.
    share_kept: float | None


class AnnotationFindings(DenseFindings):
    n_genes: int
    genes_not_found: list[str]
    n_background: NotRequired[int]
    control_genes: NotRequired[list[str]]
    control: NotRequired[list[ControlEntry]]
    sweep: NotRequired[list[SweepEntry]]
    #: The name of each term in `control`.
    term_names: NotRequired[dict[str, str]]


class AnnotationSummary(DenseSummary, AnnotationFindings):
    pass
