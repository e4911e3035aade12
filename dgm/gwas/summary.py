"""The keys that `gwas` adds to the summary, and a locus in words."""

import math
from typing import TypedDict

import numpy as np

from dgm.core.errors import counted, sentences
from dgm.core.types import Findings, Row, Summary
from dgm.io.tables.ordinal import TraitKind
from dgm.report.page import shorten
from dgm.significant.summary import p_text

#: The bases on either side of a locus whose genes the report shows.
TRACK_FLANK = 3000
#: The r² from which a locus is said to go with a lead.
_LINKED = 0.1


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


def locus_name(locus: Row, most: int = 2) -> str:
    """Its best genes, or else its place, or else its best node."""
    if genes := ", ".join(locus["genes"][:most]):
        return f"near {genes}" if locus["placement"] in ("neighbours", "intergenic") else genes
    return f"{locus['contig']}:{locus['start']:,}" if locus["contig"] else f"node {shorten(locus['best_node'], 30)}"


def odds_text(locus: Row) -> str:
    if locus["effect"] is None:
        return "not estimated"
    ratio, low, high = (float(f"{math.exp(locus[key]):.2g}") for key in ("effect", "effect_low", "effect_high"))
    return f"{ratio:,g} ({low:,g} to {high:,g})"


def carriers_text(locus: Row, entry: TraitEntry) -> str:
    counts = locus["carriers_by_level"]
    sizes = entry["level_sizes"]
    labels = entry["levels"]
    if len(labels) == 2:
        return f"in {counts[1]:,} of {sizes[1]:,} cases and {counts[0]:,} of {sizes[0]:,} controls"
    others = np.subtract(sizes, counts)
    with_it, without = (labels[np.searchsorted(np.cumsum(own), np.sum(own) / 2)] for own in (counts, others))
    return f"in {counted(sum(counts), 'sample')} with a median of {with_it}, against {without}"


def _link_text(locus: Row) -> str:
    link = "Goes with" if locus["r2"] >= _LINKED else "Hardly linked to any lead, and closest to"
    return f"{link} signal {locus['signal']} (r² {locus['r2']:.2f})."


def trait_lines(entry: TraitEntry, loci: list[Row], most: int = 8) -> list[str]:
    """The answer for one trait: a line for it, and one for each of its first loci."""
    if not loci:
        return [f"{entry['trait']}: no locus in {counted(entry['n_samples'], 'sample')}."]
    names = "; ".join(dict.fromkeys(map(locus_name, loci[:most]))) + ("; and more" if len(loci) > most else "")
    counts = f"{counted(len(loci), 'locus', 'loci')}, {counted(entry['n_signals'], 'independent signal')}"
    lines = [f"{entry['trait']}: {names} ({counts})."]
    for locus in loci[:most]:
        line = sentences(
            f"{locus_name(locus)}: a variant that {locus['direction']} it, {carriers_text(locus, entry)}.",
            f"Odds ratio {odds_text(locus)}, p = {p_text(locus['log10_p'])}.",
            None if locus["is_lead"] else _link_text(locus),
            f"Leads the signals {' and '.join(map(str, locus['leads']))}." if len(locus["leads"]) > 1 else None,
            f"In {locus['n_places']} places." if locus["n_places"] > 1 else None,
        )
        lines.append(f"  {line}")
    return lines + ([f"  And {len(loci) - most:,} more, in loci.tsv."] if len(loci) > most else [])
