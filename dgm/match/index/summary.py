"""The keys that `index` adds to the summary."""

from dgm.core.types import Findings, Summary
from dgm.io.graphs.labelled import Unreadable


class IndexFindings(Findings):
    n_graphs: int
    n_added: int
    n_hubs: int
    n_fragments: int
    unreadable: list[Unreadable]


class IndexSummary(Summary, IndexFindings):
    pass
