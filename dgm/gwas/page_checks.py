"""The report's sections on what the loci leave open: how much they explain, lineages, candidates and the best nodes."""

from dgm.core.errors import counted, sentences
from dgm.gwas.loci import Candidate
from dgm.gwas.sentences import best_node_name, candidate_name, carriers_text, median_text
from dgm.gwas.summary import Explained, Lineage, TraitEntry, Unit
from dgm.report.page import Grid, Section, WholeList, p_cell

_LISTED_LINEAGES = 10


def explained_section(entry: TraitEntry) -> Section | None:
    """Heritability, sensitivity and lineages, as far as a trait's `entry` has them."""
    if "heritability" not in entry:
        return None
    explained = entry.get("explained")
    lineages = entry.get("lineages", [])
    different = [lineage for lineage in lineages if lineage["goes_with_trait"]]
    text = sentences(
        f"Kinship explains about {entry['heritability']:.0%} of the trait on the scale of log odds (τ = "
        f"{entry['tau']:.3g}). That heritability includes the loci, and is on the low side for two classes.",
        _explained_text(explained) if explained else None,
        f"The trait differs from the other samples' in {len(different)} of {counted(len(lineages), 'lineage')} of five "
        "or more. Lineages are clusters of related samples, and sample_calls.tsv has each sample's.",
    )
    folded = {}
    if explained and (names := explained["unexplained_cases"]):
        folded[f"{counted(len(names), 'case')} that the leads do not explain"] = Grid(["Samples"], [[WholeList(names)]])
    table = _lineage_grid(different[:_LISTED_LINEAGES], entry) if different else None
    return Section(f"{entry['trait']}: how much is explained", text, table, folded=folded)


def candidate_section(entry: TraitEntry, candidates: list[Candidate], unit: Unit) -> Section | None:
    """The `candidates` of the trait in an `entry`, which are nodes of this `unit`."""
    if not candidates:
        return None
    rows = [
        [
            candidate_name(candidate, unit),
            candidate.node,
            candidate.strong,
            p_cell(candidate.log10_p),
            f"{candidate.direction} it, {carriers_text(candidate.carriers_by_level, entry)}",
            None if candidate.support is None else round(candidate.support, 1),
        ]
        for candidate in candidates
    ]
    text = (
        "A strong cause makes its carriers look related, and can hide in the kinship. These single nodes pass, given "
        "the leads, when only the kinship's tree is allowed for. A trait without any cause can have some, and now and "
        "then a strong one. A support below 8 may be a few lineages and nothing more."
    )
    header = ["Candidate", "Node", "Strong", "p", "Carriers", "Support"]
    return Section(f"{entry['trait']}: candidates, with no error control", text, Grid(header, rows))


def best_node_section(entry: TraitEntry) -> Section | None:
    """For a trait's `entry` that has no locus."""
    rows = [
        [
            best_node_name(best),
            f"{best['contig']}:{best['position']:,}" if best["contig"] else None,
            p_cell(best["log10_p"]),
            f"{best['direction']} it, {carriers_text(best['carriers_by_level'], entry)}",
        ]
        for best in entry.get("best_nodes", [])
    ]
    text = "None of these passes the threshold, and some nodes come this close by chance. associations/ has every node."
    header = ["Gene or node", "Position", "p", "Carriers"]
    return Section(f"{entry['trait']}: the best single nodes", text, Grid(header, rows)) if rows else None


def _explained_text(explained: Explained) -> str:
    n_cases = explained["n_cases"]
    n_controls = explained["n_controls"]
    return (
        f"The leads alone call {round(explained['sensitivity'] * n_cases):,} of {counted(n_cases, 'case')} "
        f"({explained['cases_are']}) and {round(explained['specificity'] * n_controls):,} of "
        f"{counted(n_controls, 'control')} rightly: a sensitivity of {explained['sensitivity']:.1%} and a specificity "
        f"of {explained['specificity']:.1%}. With each sample's whole lineage held out, these are "
        f"{explained['held_out_sensitivity']:.1%} and {explained['held_out_specificity']:.1%}. The leads were chosen "
        "with all samples, so a new cohort will do somewhat worse."
    )


def _lineage_grid(lineages: list[Lineage], entry: TraitEntry) -> Grid:
    is_binary = len(entry["levels"]) == 2
    rows = [
        [
            lineage["lineage"],
            lineage["n_samples"],
            lineage["samples_by_level"][1] if is_binary else median_text(lineage["samples_by_level"], entry),
            lineage["direction"],
            float(f"{lineage['p_value']:.2g}"),
        ]
        for lineage in lineages
    ]
    return Grid(["Lineage", "Samples", "Cases" if is_binary else "Median", "Against the others", "p"], rows)
