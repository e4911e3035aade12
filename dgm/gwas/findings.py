"""The summary of a study: its counts, its message and its warnings."""

from dgm.association.inflation import Quantiles
from dgm.association.mixed.traits import MixedTrait
from dgm.core.errors import counted, examples
from dgm.core.notes import Notes
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Locus
from dgm.gwas.search import Study
from dgm.gwas.sentences import trait_lines
from dgm.gwas.signals import Round
from dgm.gwas.summary import GwasFindings, TraitEntry

#: From this τ, kinship explains about a quarter of a trait.
_HERITABLE = 1.0
#: Whole genomes have far more distinct patterns than this.
_FEW_PATTERNS = 5000


def study_findings(
    problem: GwasProblem, study: Study, loci: list[Locus], quantiles: list[Quantiles], notes: Notes
) -> GwasFindings:
    """The keys that `gwas` adds to the summary.

    Args:
        problem: What was asked.
        study: What was searched.
        loci: Of all traits.
        quantiles: By trait.
        notes: They get the warnings.
    """
    options = problem.options
    max_nodes = study.signals.max_nodes
    family = study.signals.family
    entries = []
    lines = []
    for trait, rounds, checked in zip(problem.traits, study.signals.rounds, quantiles, strict=True):
        trait_loci = [locus for locus in loci if locus.trait == trait.name]
        entries.append(_entry(trait, rounds, len(trait_loci), checked.inflation, family.p_value))
        lines += trait_lines(entries[-1], trait_loci)
        if trait_loci and checked.is_inflated:
            notes.warn(
                f"{trait.name}: the p-values are inflated: inflation is {checked.inflation:.3g}, where 1 is expected. "
                "Unless much of this graph really is linked to the trait, a batch may need a --covariate."
            )
    if problem.kinship is None:
        _warn_of_hidden_causes(entries, len(study.packed.distinct), notes)

    lines.append(
        f"Tested {family.k:,} single nodes and subgraphs of up to {counted(max_nodes, 'node')}, at "
        f"p ≤ {family.p_value:.2g}."
    )
    if max_nodes < options.max_nodes:
        lines.append(
            f"The budget lowered the size limit from {options.max_nodes} to {max_nodes} nodes, by the genotypes "
            f"alone, so the error control holds. A larger --budget than {options.budget:.3g} goes further."
        )
    if unfinished := [entry["trait"] for entry in entries if not entry["complete"]]:
        lines.append(f"--max-signals ended the search of {examples(unfinished)}. A larger one may find more.")
    return GwasFindings(
        complete=max_nodes == options.max_nodes,
        message="\n".join(lines),
        n_samples=len(problem.samples),
        n_nodes=problem.genotypes.graph.n_nodes,
        n_edges=problem.genotypes.graph.n_edges,
        max_nodes=max_nodes,
        n_tested=family.k,
        threshold=family.p_value,
        n_loci=len(loci),
        traits=entries,
    )


def _entry(
    trait: MixedTrait, rounds: list[Round], n_loci: int, inflation: float | None, threshold: float
) -> TraitEntry:
    return TraitEntry(
        trait=trait.name,
        kind=trait.kind,
        n_samples=int(trait.has_value.sum()),
        levels=trait.labels,
        level_sizes=trait.count_by_level(trait.has_value),
        tau=rounds[0].model.tau,
        inflation=inflation,
        threshold=threshold,
        n_signals=sum(searched.lead_row is not None for searched in rounds),
        n_loci=n_loci,
        complete=rounds[-1].lead_row is None,
    )


def _warn_of_hidden_causes(entries: list[TraitEntry], n_patterns: int, notes: Notes) -> None:
    hidden = [entry["trait"] for entry in entries if not entry["n_loci"] and entry["tau"] >= _HERITABLE]
    if hidden and n_patterns < _FEW_PATTERNS:
        notes.warn(
            f"Kinship explains much of {examples(hidden)}, and it comes from only {counted(n_patterns, 'pattern')}. "
            "If the graph covers a few genes, a cause among them is taken for kinship and hides itself. Then give "
            "whole genomes or their --kinship, or use dgm significant with --strata."
        )
