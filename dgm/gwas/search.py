"""The steps of a study: pack the genotypes, work out the kinship, find the signals, judge the loci, look further."""

from dataclasses import dataclass
from functools import partial

from dgm.association.genotypes.packed import PackedStudy
from dgm.association.genotypes.packing import InputParts, store_inputs
from dgm.association.mixed.fitting import Fitting, fit_effect, form_for, require_memory_for_models
from dgm.association.mixed.interface import Effect
from dgm.core.sample_tree import SampleTree
from dgm.gwas.absorbed import absorbed_shares
from dgm.gwas.associations import Associations, score_all_nodes
from dgm.gwas.candidates import Candidates, find_candidates
from dgm.gwas.grouping import HitGroup, group_hits
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Standing
from dgm.gwas.signals import LastModel, Signals, SignalSearch, find_signals, last_models
from dgm.gwas.verdicts import CladeTree, locus_supports, standings
from dgm.runtime.run import Run

#: A locus that is no signal's lead costs a fit of its own for its effect. Those past this many go without.
_MOST_EFFECTS = 30


@dataclass(frozen=True)
class Study:
    inputs: InputParts
    packed: PackedStudy
    #: The tree of the kinship.
    tree: SampleTree
    signals: Signals
    #: By trait: its loci, and the effect and the standing of each.
    groups: list[list[HitGroup]]
    effects: list[list[Effect | None]]
    standings: list[list[Standing]]
    #: By trait.
    last_models: list[LastModel]
    absorbed: list[float | None]
    candidates: Candidates
    associations: Associations


def search(run: Run, problem: GwasProblem) -> Study:
    """All that a `run` finds out about a `problem` without its references."""
    inputs, packed, signals = search_signals(run, problem)
    groups = [group_hits(run, rounds, problem.genotypes.graph, packed) for rounds in signals.rounds]
    effects = _estimate_effects(run, problem, signals, groups)
    models = last_models(run, signals)
    tree = CladeTree.of(run, signals.rounds[0][0].fitting.kinship)
    by_trait = zip(problem.traits, groups, locus_supports(run, signals, groups, tree), models, strict=True)
    return Study(
        inputs=inputs,
        packed=packed,
        tree=tree.tree,
        signals=signals,
        groups=groups,
        effects=effects,
        standings=[standings(*of_trait, problem.options.alpha) for of_trait in by_trait],
        last_models=models,
        absorbed=absorbed_shares(run, problem, models),
        candidates=find_candidates(run, problem, signals, tree),
        associations=score_all_nodes(run, problem.traits, signals),
    )


def search_signals(run: Run, problem: GwasProblem) -> tuple[InputParts, PackedStudy, Signals]:
    """The part of a `run` that has error control: the stored inputs of a `problem`, and its signals."""
    n_samples = len(problem.samples)
    options = problem.options
    require_memory_for_models(n_samples, len(problem.traits), run.executor.local_slots)
    inputs, packed = store_inputs(run, problem.genotypes)
    kinship = form_for(n_samples).prepare(run, inputs.problem, problem.kinship)
    fittings = [
        Fitting(kinship, run.keep(f"trait-{number}", trait.arrays()), trait.name)
        for number, trait in enumerate(problem.traits)
    ]
    settings = SignalSearch(options.alpha, options.threshold, options.max_nodes, options.max_signals, options.budget)
    return inputs, packed, find_signals(run, inputs.problem, fittings, settings)


def _estimate_effects(
    run: Run, problem: GwasProblem, signals: Signals, groups: list[list[HitGroup]]
) -> list[list[Effect | None]]:
    """A lead's effect comes with the next round's model. Every other locus is fitted as if it had been the lead."""
    effects: list[list[Effect | None]] = [[None] * len(loci) for loci in groups]

    def fit(step: str, places: list[tuple[int, int]]) -> None:
        jobs: dict[object, partial[Effect]] = {}
        keys = []
        for trait, place in places:
            group = groups[trait][place]
            # Loci with the same carriers share a fit. The steps of algorithm 1 hold one for each.
            keys.append((trait, group.round, group.lead.hits.patterns.tobytes() if problem.algorithm > 1 else place))
            jobs[keys[-1]] = partial(fit_effect, group.searched.given(group.lead))
        fitted = dict(zip(jobs, run.in_waves(step, "Estimating odds ratios", Effect, list(jobs.values())), strict=True))
        for (trait, place), key in zip(places, keys, strict=True):
            effects[trait][place] = fitted[key]

    wanted = []
    for trait, (rounds, loci) in enumerate(zip(signals.rounds, groups, strict=True)):
        for place, group in enumerate(loci):
            if group.signals and group.round + 1 < len(rounds):
                effects[trait][place] = rounds[group.round + 1].model.effect
            elif group.signals or place < _MOST_EFFECTS:
                wanted.append((trait, place))
    # The later leads within loci come last, since the steps of 0.2.0 lack them.
    fit(f"effects-{signals.max_nodes}", sorted(wanted, key=lambda at: groups[at[0]][at[1]].is_later_lead))
    # A resumed run of 0.2.0 has stored intervals that are too narrow for more than two levels.
    too_narrow = [
        (trait, place)
        for trait, of_trait in enumerate(effects)
        for place, effect in enumerate(of_trait)
        if effect and not effect.has_cut_error and len(problem.traits[trait].labels) > 2
    ]
    fit(f"intervals-{signals.max_nodes}", too_narrow)
    return effects
