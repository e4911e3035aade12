"""A locus in words, for the terminal and the report."""

import math

import numpy as np

from dgm.core.errors import counted, sentences
from dgm.gwas.loci import Locus
from dgm.gwas.summary import TraitEntry
from dgm.report.page import p_text, shorten

#: The r² from which a locus is said to go with a lead.
_LINKED = 0.1


def locus_name(locus: Locus, most: int = 2) -> str:
    """The `most` best genes of a `locus`, or else its place, or else its best node."""
    if genes := ", ".join(locus.genes[:most]):
        return f"near {genes}" if locus.placement in ("neighbours", "intergenic") else genes
    return f"{locus.contig}:{locus.start:,}" if locus.contig else f"node {shorten(locus.best_node, 30)}"


def odds_text(locus: Locus) -> str:
    """The odds ratio of a `locus` and its interval, to two digits."""
    if locus.effect is None or locus.effect_low is None or locus.effect_high is None:
        return "not estimated"
    ratio, low, high = (float(f"{math.exp(log):.2g}") for log in (locus.effect, locus.effect_low, locus.effect_high))
    return f"{ratio:,g} ({low:,g} to {high:,g})"


def carriers_text(locus: Locus, entry: TraitEntry) -> str:
    """Who carries a `locus`, by the levels in its trait's `entry`."""
    carriers = locus.carriers_by_level
    sizes = entry["level_sizes"]
    if len(sizes) == 2:
        return f"in {carriers[1]:,} of {sizes[1]:,} cases and {carriers[0]:,} of {sizes[0]:,} controls"
    with_it = entry["levels"][_median_level(np.array(carriers))]
    without = entry["levels"][_median_level(np.subtract(sizes, carriers))]
    return f"in {counted(sum(carriers), 'sample')} with a median of {with_it}, against {without}"


def trait_lines(entry: TraitEntry, loci: list[Locus], most: int = 8) -> list[str]:
    """The answer for one trait: a line for its `entry`, and one for each of the first `most` of its `loci`."""
    if not loci:
        return [f"{entry['trait']}: no locus in {counted(entry['n_samples'], 'sample')}."]
    names = "; ".join(dict.fromkeys(map(locus_name, loci[:most]))) + ("; and more" if len(loci) > most else "")
    counts = f"{counted(len(loci), 'locus', 'loci')}, {counted(entry['n_signals'], 'independent signal')}"
    lines = [f"{entry['trait']}: {names} ({counts})."]
    for locus in loci[:most]:
        line = sentences(
            f"{locus_name(locus)}: a variant that {locus.direction} it, {carriers_text(locus, entry)}.",
            f"Odds ratio {odds_text(locus)}, p = {p_text(locus.log10_p)}.",
            None if locus.is_lead else _link_text(locus),
            f"Leads the signals {' and '.join(map(str, locus.leads))}." if len(locus.leads) > 1 else None,
            f"In {locus.n_places} places." if locus.n_places > 1 else None,
        )
        lines.append(f"  {line}")
    if len(loci) > most:
        lines.append(f"  And {len(loci) - most:,} more, in loci.tsv.")
    return lines


def _median_level(counts: np.ndarray) -> int:
    return int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))


def _link_text(locus: Locus) -> str:
    link = "Goes with" if locus.r2 >= _LINKED else "Hardly linked to any lead, and closest to"
    return f"{link} signal {locus.signal} (r² {locus.r2:.2f})."
