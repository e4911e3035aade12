"""The keys that `pangenome` adds to the summary."""

from typing import NotRequired

from dgm.core.types import Findings, Summary


class PangenomeFindings(Findings):
    n_samples: int
    n_nodes: int
    #: Pairs of different nodes.
    n_edges: int
    #: The samples that are unlike the rest.
    outliers: list[str]
    #: From assemblies only: distinct k-mers, the nodes' total length, pairs of node ends, and circular nodes.
    n_kmers: NotRequired[int]
    n_bases: NotRequired[int]
    n_links: NotRequired[int]
    n_circular: NotRequired[int]


class PangenomeSummary(Summary, PangenomeFindings):
    pass
