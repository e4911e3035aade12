"""A trait's loci in words, for the terminal and the report. Each count is of exactly what its sentence names."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dgm.core.errors import counted, sentences
from dgm.gwas.loci import LEAST_SUPPORT, Candidate, Locus
from dgm.gwas.summary import BestNode, TraitEntry, Unit
from dgm.io.tables.words import keyword
from dgm.report.page import p_text, shorten

#: Such as Rv0667, SPN23F13090, MG_001, Roary's group_12, and a gene that is known only by its place.
_LOCUS_TAG = re.compile(r"group_\d+|[A-Za-z]\w*(\d{4}|_\d{3})[A-Za-z]?(\.\d+)?|.+:\d+")
#: The most members of a subgraph whose own counts are told, if they have names, and if they have only numbers.
_TOLD_NAMES = 15
_TOLD_NUMBERS = 3
_TOLD_OTHERS = 4
_SMALL_P = 0.01


def locus_name(locus: Locus, unit: Unit = "node", most: int = 2) -> str:
    """The `most` best genes of a `locus`, or else its place or best node. Nodes of a `unit` may have names."""
    if locus.placement == "annotation" and locus.node_carriers:
        return _name_by_nodes(locus, unit)
    return _name_by_place(locus, locus.best_node, most)


def candidate_name(candidate: Candidate, unit: Unit) -> str:
    """The same for a `candidate` of this `unit`."""
    if candidate.placement == "annotation":
        return _with_product(candidate.node, candidate.product if unit == "gene" else "")
    return _name_by_place(candidate, candidate.node, 2)


def best_node_name(best: BestNode) -> str:
    """The gene of one of the `best` nodes, or else its name."""
    return _with_product(best["gene"], best["product"] or "") if best["gene"] else _node_name(best["node"])


def odds_text(locus: Locus) -> str:
    """The odds ratio of a `locus` and its interval, to two digits."""
    if locus.effect is None or locus.effect_low is None or locus.effect_high is None:
        return "not estimated"
    ratio, low, high = (float(f"{math.exp(log):.2g}") for log in (locus.effect, locus.effect_low, locus.effect_high))
    if math.isinf(locus.effect_high):
        return f"{ratio:,g} (from {low:,g}, with no upper limit)"
    if math.isinf(locus.effect_low):
        return f"{ratio:,g} (up to {high:,g}, with no lower limit)"
    return f"{ratio:,g} ({low:,g} to {high:,g})"


def carriers_text(carriers: Sequence[int], entry: TraitEntry) -> str:
    """The `carriers` at each level of the trait in an `entry`."""
    sizes = entry["level_sizes"]
    if len(sizes) == 2:
        return f"in {carriers[1]:,} of {sizes[1]:,} cases and {carriers[0]:,} of {sizes[0]:,} controls"
    without = median_text(np.subtract(sizes, carriers).tolist(), entry)
    return f"in {counted(sum(carriers), 'sample')} with a median of {median_text(carriers, entry)}, against {without}"


def median_text(counts: Sequence[int], entry: TraitEntry) -> str:
    """The middle level of some samples, from their `counts` at each level of the trait in an `entry`."""
    return entry["levels"][int(np.searchsorted(np.cumsum(counts), sum(counts) / 2))]


def threshold_text(node: float, subgraph: float | None) -> str:
    """The largest significant p-value of a single `node`, and of a `subgraph` if the family has any."""
    if subgraph is None or subgraph == node:
        return f"p ≤ {node:.2g}"
    return f"p ≤ {node:.2g} for single nodes and {subgraph:.2g} for subgraphs"


def tested_text(locus: Locus, entry: TraitEntry, unit: Unit) -> str:
    """What was tested at a `locus` whose nodes are of a `unit`, and who has it by the levels in its trait's `entry`."""
    if locus.kind == "subgraph":
        tested = f"having any of {locus.size} {unit}s"
    else:
        tested = {"variant": "a variant that", "gene": "the gene's presence", "node": "its presence"}[unit]
    return f"{tested} {locus.direction} it, {carriers_text(locus.carriers_by_level, entry)}"


def verdict_text(locus: Locus) -> str:
    """How a `locus` stands to the leads."""
    if locus.verdict == "lead":
        signals = " and ".join(map(str, locus.leads))
        several = f"It leads signal {locus.signal}, in a locus with the signals {signals}."
        return sentences(several if len(locus.leads) > 1 else None, _support_text(locus.support))
    given = "" if locus.p_given_leads is None else f", p = {locus.p_given_leads:.2g} given the leads"
    verb = {"adds": "Adds to", "linked": "Linked to", "explained": "Closest to"}
    left_over = " What the leads leave of it rests on few lineages." if _is_left_over(locus) else ""
    return f"{verb[locus.verdict]} signal {locus.signal} (r² {locus.r2:.2f}{given}).{left_over}"


def _is_left_over(locus: Locus) -> bool:
    """Whether a locus that does not add still has a small p-value given the leads."""
    is_small = locus.p_given_leads is not None and locus.p_given_leads <= _SMALL_P
    return is_small and locus.support is not None and locus.support < LEAST_SUPPORT


def _support_text(support: float | None) -> str | None:
    if support is None or support >= LEAST_SUPPORT:
        return None
    return f"It rests on few lineages (support {min(support, LEAST_SUPPORT - 0.1):.1f})."


def headline_loci(loci: Sequence[Locus]) -> list[Locus]:
    """Of one trait's `loci`, the leads and those that add, and then the linked ones. The same carriers come once."""
    told = [locus for locus in loci if locus.verdict == "lead" or (locus.verdict != "explained" and not locus.same_as)]
    return sorted(told, key=lambda locus: (locus.verdict == "linked", locus.signal, not locus.is_lead))


def trait_lines(
    entry: TraitEntry, loci: Sequence[Locus], candidates: Sequence[Candidate], unit: Unit, most: int = 8
) -> list[str]:
    """The answer for one trait: its headline, and indented lines with the details.

    Args:
        entry: The trait.
        loci: All of its loci, and the later leads within them.
        candidates: All of its candidates. Only the strong ones are told.
        unit: What a node is.
        most: So many loci have a line of their own.
    """
    told = headline_loci(loci)
    details = [_locus_line(locus, loci, entry, unit) for locus in told[:most]]
    if len(told) > most:
        details.append(f"And {len(told) - most:,} more, in loci.tsv.")
    if n_explained := sum(locus.verdict == "explained" for locus in loci):
        leads = [locus_name(locus, unit) for locus in loci if locus.is_lead]
        explain = f"{leads[0]} explains" if len(leads) == 1 else "The leads explain"
        if any(_is_left_over(locus) for locus in loci if locus.verdict == "explained"):
            explain = "The leads, or a few lineages, explain"
        details.append(f"{explain} {counted(n_explained, 'more locus', 'more loci')}, in loci.tsv.")
    strong = _strong_candidates(candidates, told, unit)
    details += [_candidate_line(candidate, entry, unit) for candidate in strong[:most]]
    if len(strong) > most:
        details.append(f"And {len(strong) - most} more strong candidates with no error control, in candidates.tsv.")
    if not loci and (best := entry.get("best_nodes")):
        named = [f"{best_node_name(node)} (p = {p_text(node['log10_p'])})" for node in best[:3]]
        details.append(f"The best single nodes, which do not pass: {'; '.join(named)}.")
    return [_headline(entry, told, entry["n_loci"] - n_explained, unit, most), *(f"  {line}" for line in details)]


def _headline(entry: TraitEntry, told: list[Locus], n_loci: int, unit: Unit, most: int) -> str:
    if not told:
        return f"{entry['trait']}: no locus in {counted(entry['n_samples'], 'sample')}."
    first = list(dict.fromkeys(locus_name(locus, unit) for locus in told if locus.verdict != "linked"))
    linked = [name for name in dict.fromkeys(locus_name(locus, unit) for locus in told) if name not in first]
    names = _listed(first, most) + (f"; and linked to {'it' if len(first) == 1 else 'them'}: " if linked else "")
    counts = f"{counted(n_loci, 'locus', 'loci')}, {counted(entry['n_signals'], 'independent signal')}"
    return f"{entry['trait']}: {names}{_listed(linked, _TOLD_OTHERS)} ({counts})."


def _locus_line(locus: Locus, loci: Sequence[Locus], entry: TraitEntry, unit: Unit) -> str:
    alike = [locus_name(other, unit) for other in loci if other.same_as == locus.locus and not locus.is_later_lead]
    if locus.kind == "node" and locus.placement == "annotation":
        alike = [*map(_node_name, _nodes_of_all_carriers(locus)[1:]), *alike]
    return sentences(
        f"{locus_name(locus, unit)}: {tested_text(locus, entry, unit)}.",
        f"Odds ratio {odds_text(locus)}, p = {p_text(locus.log10_p)}.",
        _lead_genes_text(locus),
        _members_text(locus) if locus.kind == "subgraph" else None,
        f"With the same carriers: {_listed(alike, _TOLD_OTHERS)}." if alike else None,
        verdict_text(locus),
        f"In {locus.n_places} places." if locus.n_places > 1 else None,
    )


def _members_text(locus: Locus) -> str | None:
    """Each node's own count, the commonest first."""
    if not locus.node_carriers:
        return None
    order = np.argsort(np.negative(locus.node_carriers), kind="stable")
    most = _TOLD_NAMES if locus.placement == "annotation" else _TOLD_NUMBERS
    parts: list[str] = []
    for member in order[:most]:
        n_carriers = locus.node_carriers[member]
        if locus.node_cases:
            n_cases = locus.node_cases[member]
            count = f"{n_cases:,} and {n_carriers - n_cases:,}"
            spelled_out = f"{counted(n_cases, 'case')} and {counted(n_carriers - n_cases, 'control')}"
        else:
            count = f"{n_carriers:,}"
            spelled_out = counted(n_carriers, "sample")
        name = _node_name(locus.nodes[member])
        parts.append(f"{name} in {count}" if parts else f"{name} is in {spelled_out}")
    rest = f"; loci.tsv has the other {len(order) - most}" if len(order) > most else ""
    return f"Alone, {', '.join(parts)}{rest}."


def _strong_candidates(candidates: Sequence[Candidate], told: list[Locus], unit: Unit) -> list[Candidate]:
    """Each name once, and none that is among the loci already."""
    known = {locus_name(locus, unit) for locus in told}
    strong: dict[str, Candidate] = {}
    for candidate in candidates:
        if candidate.strong and (name := candidate_name(candidate, unit)) not in known:
            strong.setdefault(name, candidate)
    return list(strong.values())


def _candidate_line(candidate: Candidate, entry: TraitEntry, unit: Unit) -> str:
    tested = "a variant that" if unit == "variant" else "its presence"
    return sentences(
        f"Candidate, with no error control: {candidate_name(candidate, unit)}: {tested} {candidate.direction} it, "
        f"{carriers_text(candidate.carriers_by_level, entry)}, p = {p_text(candidate.log10_p)}.",
        _lead_genes_text(candidate),
        "It is linked to a lead or to a better candidate." if candidate.verdict == "linked" else None,
        _support_text(candidate.support),
    )


def _name_by_nodes(locus: Locus, unit: Unit) -> str:
    """The nodes that are counted, which need not be the best ones of the locus."""
    name = (
        _nodes_of_all_carriers(locus)[0] if locus.kind == "node" else locus.nodes[int(np.argmax(locus.node_carriers))]
    )
    name = _with_product(name, locus.product if unit == "gene" and name == locus.genes[0] else "")
    return name if locus.kind == "node" else f"{name} and {locus.size - 1} more"


def _nodes_of_all_carriers(locus: Locus) -> list[str]:
    """The rest of a single node's closure has only some of its carriers."""
    counts = zip(locus.nodes, locus.node_carriers, strict=False)
    nodes = [node for node, n_carriers in counts if n_carriers == locus.carriers]
    return sorted(nodes, key=lambda node: locus.genes.index(node) if node in locus.genes else len(locus.genes))


def _name_by_place(found: Locus | Candidate, node: str, most: int) -> str:
    if not found.genes:
        return f"{found.contig}:{found.start:,}" if found.contig else f"node {shorten(node, 30)}"
    first = _with_product(found.genes[0], found.product)
    others = found.lead_genes if _lies_elsewhere(found) else found.genes[1:]
    genes = ", ".join([first, *others[: most - 1]])
    return f"near {genes}" if found.placement in ("neighbours", "intergenic") else genes


def _lies_elsewhere(found: Locus | Candidate) -> bool:
    """Whether the counted nodes are in other genes than the one that all strong nodes round them voted for."""
    if found.placement == "annotation" or not found.genes or not found.lead_genes:
        return False
    return keyword(found.genes[0]) not in map(keyword, found.lead_genes)


def _lead_genes_text(found: Locus | Candidate) -> str | None:
    if not _lies_elsewhere(found):
        return None
    return f"What is counted lies in {_listed(found.lead_genes, _TOLD_OTHERS)}, and like variants in {found.genes[0]}."


def _with_product(gene: str, product: str) -> str:
    return f"{shorten(product, 60)} ({gene})" if product and _LOCUS_TAG.fullmatch(gene) else gene


def _node_name(node: str) -> str:
    return f"node {node}" if node.isdigit() else shorten(node, 40)


def _listed(names: list[str], most: int) -> str:
    return "; ".join(names[:most]) + (f"; and {len(names) - most:,} more" if len(names) > most else "")
