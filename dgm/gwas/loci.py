"""A locus as the user sees it: one row of loci.tsv. docs/gwas.md explains the columns."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

#: The bases on either side of a locus whose genes the report shows.
TRACK_FLANK = 3000
#: What the first gene's name rests on.
Placement = Literal["aligned", "intergenic", "neighbours", "annotation", "none"]


@dataclass(frozen=True, kw_only=True)
class Locus:
    trait: str
    #: Its number within the trait, and that of the signal that it is listed under. Both are from 1.
    locus: int
    signal: int
    #: The best supported first, and the product of that one.
    genes: list[str]
    product: str
    #: In the reference: from 1, with both ends included.
    contig: str | None
    start: int | None
    end: int | None
    #: Of its lead subgraph, given the leads of the rounds before.
    p_value: float
    log10_p: float
    #: With the lead of its signal.
    r2: float
    #: The log odds ratio, and its 95% interval.
    effect: float | None
    effect_low: float | None
    effect_high: float | None
    direction: Literal["raises", "lowers"]
    #: Among the samples that have the trait.
    carriers: int
    carriers_by_level: list[int]
    best_node: str
    best_node_p_value: float
    #: Whether it leads a signal, and which.
    is_lead: bool
    leads: list[int]
    placement: Placement
    #: Whether the position is only that of nearby nodes.
    by_neighbours: bool
    #: More than one for a repeat.
    n_places: int
    #: The round that it is shown from, counted from 1, and its significant subgraphs in that round.
    round: int
    n_subgraphs: int
    #: The number of `nodes`.
    size: int
    #: About 1,000 bases round its best node.
    sequence: str | None
    #: Those of its lead subgraph.
    nodes: list[str]


_SCHEMA = pa.schema(
    {
        "trait": pa.string(),
        "locus": pa.int64(),
        "signal": pa.int64(),
        "genes": pa.list_(pa.string()),
        "product": pa.string(),
        "contig": pa.string(),
        "start": pa.int64(),
        "end": pa.int64(),
        "p_value": pa.float64(),
        "log10_p": pa.float64(),
        "r2": pa.float64(),
        "effect": pa.float64(),
        "effect_low": pa.float64(),
        "effect_high": pa.float64(),
        "direction": pa.string(),
        "carriers": pa.int64(),
        "carriers_by_level": pa.list_(pa.int64()),
        "best_node": pa.string(),
        "best_node_p_value": pa.float64(),
        "is_lead": pa.bool_(),
        "leads": pa.list_(pa.int64()),
        "placement": pa.string(),
        "by_neighbours": pa.bool_(),
        "n_places": pa.int64(),
        "round": pa.int64(),
        "n_subgraphs": pa.int64(),
        "size": pa.int64(),
        "sequence": pa.string(),
        "nodes": pa.list_(pa.string()),
    }
)


def loci_table(loci: list[Locus]) -> pa.Table:
    """The `loci` as loci.parquet holds them."""
    return pa.Table.from_pylist([vars(locus) for locus in loci], _SCHEMA)


def loci_of(table: pa.Table) -> list[Locus]:
    """The rows of such a `table`."""
    return [Locus(**row) for row in table.to_pylist()]
