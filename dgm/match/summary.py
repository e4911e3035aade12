"""The keys that `match` adds to the summary."""

from typing import TypedDict

from dgm.core.types import Findings, Row, Summary


class QueryEntry(TypedDict):
    query: str
    title: str
    n_nodes: int
    n_edges: int
    graphs_with_hits: int


class MatchFindings(Findings):
    n_queries: int
    n_graphs: int
    n_matches: int
    n_unfinished: int
    fragment_size: int
    d_max: int
    shards_probed: int
    queries: list[QueryEntry]


class MatchSummary(Summary, MatchFindings):
    pass


def with_title(row: Row) -> str:
    """A row's graph, as the message and the report name it."""
    return f"{row['graph']}" + (f" ({row['title']})" if row["title"] not in ("", row["graph"]) else "")
