"""A locus and a candidate as the user sees them: rows of loci.tsv and candidates.tsv. docs/gwas.md has the columns."""

import re
from dataclasses import dataclass, field, fields
from typing import Literal

import pyarrow as pa

#: The bases on either side of a locus whose genes the report shows.
TRACK_FLANK = 3000
#: What the first gene's name rests on.
Placement = Literal["aligned", "intergenic", "neighbours", "annotation", "none"]
Verdict = Literal["lead", "adds", "linked", "explained"]
#: The r² from which a locus is linked to a lead, and the support below which it rests on few lineages.
LINKED = 0.3
LEAST_SUPPORT = 8.0
#: Unitigs and variants are known by numbers or sequences, which name nothing.
NO_GENE_NAME = re.compile(r"(?i)(unitig|utg|node|s)?_?\d+|[ACGTN]{9,}")


@dataclass(frozen=True)
class Standing:
    """How a locus or a candidate stands to the leads."""

    verdict: Verdict
    #: None for a lead.
    p_given_leads: float | None
    #: None if its model did not converge.
    support: float | None
    #: With each lead.
    r2: list[float]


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
    #: Whether the lead has the carriers of one node, or of any of its nodes.
    kind: Literal["node", "subgraph"]
    verdict: Verdict
    p_given_leads: float | None = None
    support: float | None = None
    #: The first locus of the trait that has the same carriers, if that is another.
    same_as: int | None = None
    #: For each of `nodes`: its own carriers and, if the trait has two classes, the cases among them.
    node_carriers: list[int] = field(default_factory=list)
    node_cases: list[int] = field(default_factory=list)
    #: The genes that the counted nodes themselves lie in. `genes` is of the whole locus.
    lead_genes: list[str] = field(default_factory=list)

    @property
    def is_later_lead(self) -> bool:
        """Whether this is a row of signals.tsv alone: the lead of a later signal within the locus."""
        return self.is_lead and self.signal != self.leads[0]


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """The fields are as for a locus, but of one node."""

    trait: str
    node: str
    genes: list[str]
    p_value: float
    #: Whether that is at most the square of the candidates' threshold.
    strong: bool
    support: float | None
    #: So that the table says it wherever it goes.
    note: str = "no error control"
    verdict: Verdict
    log10_p: float
    direction: Literal["raises", "lowers"]
    carriers_by_level: list[int]
    product: str
    contig: str | None
    start: int | None
    end: int | None
    placement: Placement
    lead_genes: list[str]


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
        "kind": pa.string(),
        "verdict": pa.string(),
        "p_given_leads": pa.float64(),
        "support": pa.float64(),
        "same_as": pa.int64(),
        "node_carriers": pa.list_(pa.int64()),
        "node_cases": pa.list_(pa.int64()),
        "lead_genes": pa.list_(pa.string()),
    }
)
ASSOCIATION_SCHEMA = pa.schema(
    {
        "trait": pa.string(),
        "node": pa.string(),
        "carriers": pa.int64(),
        "log10_p": pa.float64(),
        "direction": pa.string(),
        "effect": pa.float64(),
        "contig": pa.string(),
        "position": pa.int64(),
        "gene": pa.string(),
    }
)
_TYPES = {column.name: column.type for column in _SCHEMA} | {
    "node": pa.string(),
    "strong": pa.bool_(),
    "note": pa.string(),
}
_CANDIDATE_SCHEMA = pa.schema({column.name: _TYPES[column.name] for column in fields(Candidate)})


def loci_table(loci: list[Locus]) -> pa.Table:
    """The `loci` as loci.parquet holds them."""
    return pa.Table.from_pylist([vars(locus) for locus in loci], _SCHEMA)


def loci_of(table: pa.Table) -> list[Locus]:
    """The rows of such a `table`. Those of 0.2.0 have no kind and no verdict, and get the most cautious ones."""
    loci = []
    for row in table.to_pylist():
        row.setdefault("kind", "node" if row["size"] == 1 else "subgraph")
        row.setdefault("verdict", "lead" if row["is_lead"] else "linked")
        loci.append(Locus(**row))
    return loci


def candidate_table(candidates: list[Candidate]) -> pa.Table:
    """The `candidates` as candidates.parquet holds them."""
    return pa.Table.from_pylist([vars(candidate) for candidate in candidates], _CANDIDATE_SCHEMA)
