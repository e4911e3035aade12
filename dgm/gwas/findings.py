"""The summary of a study: its counts, its message and its warnings."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dgm.association.inflation import Quantiles
from dgm.association.mixed.traits import MixedTrait
from dgm.core.errors import counted, examples
from dgm.core.notes import Notes
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Candidate, Locus
from dgm.gwas.prediction import Predictions
from dgm.gwas.search import Study
from dgm.gwas.sentences import threshold_text, trait_lines
from dgm.gwas.signals import Round
from dgm.gwas.statistics import FoundLocus
from dgm.gwas.summary import BestNode, GwasFindings, Lineage, TraitEntry

#: From this τ, kinship explains about a quarter of a trait.
_HERITABLE = 1.0
#: Whole genomes have far more distinct patterns than this.
_FEW_PATTERNS = 5000
#: The variance of the logistic distribution, which is the model's noise.
_NOISE = math.pi**2 / 3


@dataclass(frozen=True)
class TraitOutcome:
    """All that is reported of one trait."""

    trait: MixedTrait
    found: list[FoundLocus]
    #: Of the signals that lie in the locus of an earlier one.
    later_leads: list[FoundLocus]
    candidates: list[Candidate]
    best_nodes: list[BestNode]
    #: The scores of the study's `qq_blocks`.
    qq_scores: np.ndarray
    quantiles: Quantiles
    lineages: list[Lineage]
    predictions: Predictions

    @property
    def told(self) -> list[Locus]:
        return [entry.locus for entry in self.found + self.later_leads]


def study_findings(problem: GwasProblem, study: Study, outcomes: list[TraitOutcome], notes: Notes) -> GwasFindings:
    """The keys that `gwas` adds to the summary.

    Args:
        problem: What was asked.
        study: What was searched.
        outcomes: By trait.
        notes: They get the warnings.
    """
    options = problem.options
    max_nodes = study.signals.max_nodes
    thresholds = study.signals.thresholds
    subgraph_threshold = thresholds.subgraph if thresholds.has_subgraphs else None
    entries = []
    lines = []
    for outcome, rounds in zip(outcomes, study.signals.rounds, strict=True):
        entries.append(_entry(outcome, rounds, problem.samples, thresholds.node))
        lines += trait_lines(entries[-1], outcome.told, outcome.candidates, problem.unit)
        if outcome.found and outcome.quantiles.is_inflated:
            notes.warn(
                f"{outcome.trait.name}: the p-values are inflated: inflation is {outcome.quantiles.inflation:.3g}, "
                "where 1 is expected. Unless much of this graph really is linked to the trait, a batch may need a "
                "--covariate."
            )
    if problem.kinship.matrix is None:
        _warn_of_hidden_causes(entries, outcomes, study, notes)

    tested = f"all {counted(problem.genotypes.graph.n_nodes, 'single node')}"
    if thresholds.has_subgraphs:
        tested = f"{thresholds.n_tested:,} single nodes and subgraphs of up to {counted(max_nodes, 'node')}"
    limits = threshold_text(thresholds.node, subgraph_threshold)
    lines.append(f"Tested {tested}, at {limits}.")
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
        n_tested=thresholds.n_tested,
        threshold=thresholds.node,
        subgraph_threshold=subgraph_threshold,
        candidate_threshold=study.candidates.threshold,
        unit=problem.unit,
        n_loci=sum(entry["n_loci"] for entry in entries),
        traits=entries,
    )


def _entry(outcome: TraitOutcome, rounds: list[Round], samples: list[str], threshold: float) -> TraitEntry:
    trait = outcome.trait
    tau = rounds[0].model.tau
    explained = outcome.predictions.explained(trait.middle_cut()[1], list(compress(samples, trait.has_value)))
    return TraitEntry(
        trait=trait.name,
        kind=trait.kind,
        n_samples=int(trait.has_value.sum()),
        levels=trait.labels,
        level_sizes=trait.count_by_level(trait.has_value),
        tau=tau,
        heritability=tau / (tau + _NOISE),
        inflation=outcome.quantiles.inflation,
        threshold=threshold,
        n_signals=sum(searched.lead_row is not None for searched in rounds),
        n_loci=len(outcome.found),
        n_candidates=len(outcome.candidates),
        complete=rounds[-1].lead_row is None,
        explained=explained if outcome.found else None,
        lineages=outcome.lineages,
        best_nodes=outcome.best_nodes,
    )


def _warn_of_hidden_causes(entries: list[TraitEntry], outcomes: list[TraitOutcome], study: Study, notes: Notes) -> None:
    """A cause hides in its own part of the kinship, or in that of the few patterns that are linked to it."""
    n_patterns = len(study.packed.distinct)
    at_risk = []
    for entry, outcome, share in zip(entries, outcomes, study.absorbed, strict=True):
        is_unexplained = not entry["n_loci"] and entry["tau"] >= _HERITABLE
        has_strong_candidate = any(candidate.strong for candidate in outcome.candidates)
        if share or (n_patterns < _FEW_PATTERNS and (is_unexplained or has_strong_candidate)):
            at_risk.append(entry["trait"])
    if at_risk:
        largest = max(share or 0 for share in study.absorbed)
        taken = f", and takes up to {largest:.0%} of one pattern's evidence" if largest else ""
        see = (
            " See too candidates.tsv, which has no error control."
            if any(entry.candidates for entry in outcomes)
            else ""
        )
        notes.warn(
            f"The kinship can hide a cause of {examples(at_risk, 12)}. It comes from only "
            f"{counted(n_patterns, 'pattern')}{taken}: a strong cause is taken for kinship and hides itself. If you "
            f"can, give the --kinship of whole genomes.{see}"
        )
