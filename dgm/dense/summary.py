"""The keys that `dense` and `annotations` add to the summary."""

from typing import TypedDict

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


class AnnotationFindings(DenseFindings):
    n_genes: int
    genes_not_found: list[str]


class AnnotationSummary(DenseSummary, AnnotationFindings):
    pass
