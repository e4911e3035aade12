"""The steps of a study: pack the genotypes, work out the kinship, find the signals, and group and measure the loci."""

from dataclasses import dataclass
from functools import partial

from dgm.association.genotypes.packed import PackedStudy
from dgm.association.genotypes.packing import InputParts, store_inputs
from dgm.association.mixed.fitting import Fitting, fit_effect, form_for, require_memory_for_models
from dgm.association.mixed.interface import Effect, Kinship
from dgm.gwas.grouping import HitGroup, group_hits
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.signals import Signals, find_signals
from dgm.runtime.run import Run

#: A locus that is no signal's lead costs a fit of its own for its effect. Those past this many go without.
_MOST_EFFECTS = 30


@dataclass(frozen=True)
class Study:
    inputs: InputParts
    packed: PackedStudy
    kinship: Kinship
    signals: Signals
    #: By trait: its loci, and the effect of each.
    groups: list[list[HitGroup]]
    effects: list[list[Effect | None]]


def search(run: Run, problem: GwasProblem) -> Study:
    """All that a `run` finds out about a `problem` without its references."""
    n_samples = len(problem.samples)
    require_memory_for_models(n_samples, len(problem.traits), run.executor.local_slots)
    inputs, packed = store_inputs(run, problem.genotypes)
    kinship = form_for(n_samples).prepare(run, inputs.problem, problem.kinship)
    fittings = [
        Fitting(kinship, run.keep(f"trait-{number}", trait.arrays()), trait.name)
        for number, trait in enumerate(problem.traits)
    ]
    signals = find_signals(run, inputs.problem, len(packed.distinct), fittings, problem.options)
    groups = [group_hits(run, rounds, problem.genotypes.graph, packed) for rounds in signals.rounds]
    return Study(inputs, packed, kinship, signals, groups, _estimate_effects(run, signals, groups))


def _estimate_effects(run: Run, signals: Signals, groups: list[list[HitGroup]]) -> list[list[Effect | None]]:
    """A lead's effect comes with the next round's model. Every other locus is fitted as if it had been the lead."""
    effects: list[list[Effect | None]] = [[None] * len(loci) for loci in groups]
    jobs = {}
    for trait, (rounds, loci) in enumerate(zip(signals.rounds, groups, strict=True)):
        for place, group in enumerate(loci):
            if group.signals and group.round + 1 < len(rounds):
                effects[trait][place] = rounds[group.round + 1].model.effect
            elif group.signals or place < _MOST_EFFECTS:
                jobs[trait, place] = partial(fit_effect, group.searched.given(group.lead))
    fitted = run.in_waves(f"effects-{signals.max_nodes}", "Estimating odds ratios", Effect, list(jobs.values()))
    for (trait, place), effect in zip(jobs, fitted, strict=True):
        effects[trait][place] = effect
    return effects
