"""Finds each trait's independent signals: fit the model, walk the family, condition on the best hit, and again.

One walk serves many traits, since the family depends on the genotypes alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgm.core.graph import Graph
from dgm.core.tasks import batches
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.options import GwasOptions
from dgm.runtime.run import Run
from dgm.significant.algorithms.loci import join_anchors
from dgm.significant.algorithms.tarone import Threshold
from dgm.significant.algorithms.tree import UNLIMITED
from dgm.significant.collect import Collected, Selection, collect
from dgm.significant.family import Levels, walk_family
from dgm.significant.mixed import Effect, FittedModel, Fitting, fit_effect, fit_model, require_room, store_kinship
from dgm.significant.packed import Labels, Packed
from dgm.significant.packing import InputParts, store_inputs
from dgm.significant.spelling import Spelled, spell
from dgm.significant.tasks import LevelPlan

_TRAITS_PER_WALK = 16
#: A locus that is no signal's lead costs a fit of its own for its effect. Those past this many go without.
_MOST_EFFECTS = 30


@dataclass(frozen=True)
class Round:
    """One search of the whole family for one trait, given the leads of the rounds before."""

    fitting: Fitting
    model: FittedModel
    selection: Selection
    #: The best hit of each anchor, and their numbers of hits. Empty in the round that ends the search.
    collected: Collected
    #: The row of the hit that is conditioned on next, and that hit. Without one, it has no rows.
    lead: int | None
    signal: Spelled


@dataclass(frozen=True)
class TraitLocus:
    #: The round that it is shown from, and its anchors in that round as rows of `collected`, the lead first.
    round: int
    rows: np.ndarray
    n_hits: int
    #: The signals whose leads lie in it, from 1.
    leads: list[int]
    #: Its own lead, as a single row.
    lead: Spelled
    effect: Effect | None = None


@dataclass(frozen=True)
class Study:
    inputs: InputParts
    packed: Packed
    kinship: str
    #: The size limit that the budget allowed, and the family within it.
    max_nodes: int
    family: Threshold
    #: By trait.
    rounds: list[list[Round]]
    loci: list[list[TraitLocus]]


def search(run: Run, problem: GwasProblem) -> Study:
    options = problem.options
    require_room(len(problem.samples), len(problem.traits), run.executor.local_slots)
    inputs, packed = store_inputs(run, problem.genotypes, Labels.without_trait(len(problem.samples)))
    kinship = store_kinship(run, inputs.problem, problem.kinship)
    fittings = {
        number: Fitting(run.work, kinship, run.keep(f"trait-{number}", trait.arrays()), trait.name)
        for number, trait in enumerate(problem.traits)
    }
    walker = _FamilyWalks(run, inputs.problem, options, len(packed.distinct))
    rounds = [list[Round]() for _ in fittings]
    for number in range(1, options.max_signals + 1):
        # The leads depend on the size limit, which a larger budget may raise.
        name = "fit-1" if number == 1 else f"fit-{number}-{walker.max_nodes}"
        jobs = [partial(fit_model, fitting, f"models/{name}-{trait}") for trait, fitting in fittings.items()]
        models = run.in_waves(name, f"Round {number}: fitting the model", FittedModel, jobs)
        for (trait, fitting), model, (selection, collected) in zip(
            list(fittings.items()), models, walker.hits(number, models), strict=True
        ):
            hits = collected.leads
            best = hits.lead_rows(np.zeros(len(hits), int))
            signal = spell(run, selection, collected, hits.take(best))
            rounds[trait].append(Round(fitting, model, selection, collected, next(iter(best.tolist()), None), signal))
            if len(best):
                fittings[trait] = _given(rounds[trait][-1], signal)
            else:
                del fittings[trait]
        if not fittings:
            break
    loci = [_loci(run, own, problem.genotypes.graph, packed) for own in rounds]
    loci = _with_effects(run, rounds, loci, walker.max_nodes)
    return Study(inputs, packed, kinship, walker.max_nodes, walker.family, rounds, loci)


def _given(searched: Round, hit: Spelled) -> Fitting:
    """The round's fit with one of its hits added to the leads."""
    leads = [*searched.fitting.leads, hit.hits.patterns[0].tolist()]
    return replace(searched.fitting, leads=leads, start=searched.model.part)


class _FamilyWalks:
    """The first walk lowers the size limit until the family fits the budget. The others then walk that family."""

    def __init__(self, run: Run, packed: str, options: GwasOptions, n_patterns: int) -> None:
        self._run = run
        self._packed = packed
        self._budget = options.budget
        self.max_nodes = options.max_nodes
        self.family = Threshold(options.alpha, False, 0, n_patterns)

    def hits(self, number: int, models: list[FittedModel]) -> Iterator[tuple[Selection, Collected]]:
        for batch in batches(len(models), _TRAITS_PER_WALK):
            parts = tuple(models[trait].part for trait in batch)
            while not (levels := self._walk(f"round-{number}-{batch.start}-{self.max_nodes}-", parts)).complete:
                self.max_nodes = max(1, 2 * self.max_nodes // 3)
            self.family = levels.threshold
            self._budget = UNLIMITED
            for place, part in enumerate(parts):
                selection = Selection(self._run.work, self._packed, self.family.bounds().significant, 1, model=part)
                yield selection, collect(self._run, selection, levels.hit_parts(place))

    def _walk(self, prefix: str, models: tuple[str, ...]) -> Levels:
        threshold = Threshold(self.family.alpha, False, 0, self.family.k)
        plan = LevelPlan(
            self._run.work, self._packed, self.max_nodes, UNLIMITED, threshold.bounds(), models=models, prefix=prefix
        )
        return walk_family(self._run, plan, threshold, self._budget, all_nodes=True)


def _loci(run: Run, rounds: list[Round], graph: Graph, packed: Packed) -> list[TraitLocus]:
    """Anchors are joined over all rounds. A locus is shown from the round in which it leads, or else from its best.

    Leads that only a chain of other anchors joins stay apart: one transposon can carry two resistance genes.
    """
    labels = _joined(graph, packed, [each.collected.leads.anchors for each in rounds])
    leading = [each.collected.leads.anchors[[each.lead]] for each in rounds if each.lead is not None]
    signals: dict[int, list[int]] = {}
    for number, label in enumerate(_joined(graph, packed, leading)):
        signals.setdefault(int(label[0]), []).append(number + 1)
    shown = [(own[0] - 1, row, own) for own in signals.values() if (row := rounds[own[0] - 1].lead) is not None]
    taken = {labels[number][each.lead] for number, each in enumerate(rounds) if each.lead is not None}
    others = [
        (-each.collected.leads.scores[row], number, row)
        for number, each in enumerate(rounds)
        for row in each.collected.leads.lead_rows(labels[number]).tolist()
    ]
    for _, number, row in sorted(others):
        if labels[number][row] not in taken:
            taken.add(labels[number][row])
            shown.append((number, row, []))
    loci = []
    spelled: dict[tuple[int, int], Spelled] = {}
    for number, each in enumerate(rounds):
        wanted = [lead for shown_in, lead, _ in shown if shown_in == number]
        found = spell(run, each.selection, each.collected, each.collected.leads.take(np.array(wanted, np.int64)))
        spelled |= {(number, lead): found.take(np.array([place])) for place, lead in enumerate(wanted)}
    for number, lead, own in shown:
        rows = np.flatnonzero(labels[number] == labels[number][lead])
        n_hits = int(rounds[number].collected.counts[rows].sum())
        loci.append(
            TraitLocus(number, np.append(rows[rows == lead], rows[rows != lead]), n_hits, own, spelled[number, lead])
        )
    return loci


def _joined(graph: Graph, packed: Packed, groups: list[np.ndarray]) -> list[np.ndarray]:
    """For each anchor of each group, the label of its locus among them all."""
    anchors = np.unique(np.concatenate([np.zeros(0, np.int64), *groups]))
    label_of = join_anchors(graph, packed.block_of, anchors)
    return [label_of[np.searchsorted(anchors, own)] for own in groups]


def _with_effects(
    run: Run, rounds: list[list[Round]], loci: list[list[TraitLocus]], max_nodes: int
) -> list[list[TraitLocus]]:
    """A lead's effect comes with the next round's model. Every other locus is fitted as if it had been the lead."""
    wanted = {}
    for trait, (searched, own) in enumerate(zip(rounds, loci, strict=True)):
        for place, locus in enumerate(own):
            if locus.leads and locus.round + 1 < len(searched):
                own[place] = replace(locus, effect=searched[locus.round + 1].model.effect)
            elif locus.leads or place < _MOST_EFFECTS:
                wanted[trait, place] = partial(fit_effect, _given(searched[locus.round], locus.lead))
    effects = run.in_waves(f"effects-{max_nodes}", "Estimating effects", Effect, list(wanted.values()))
    for (trait, place), effect in zip(wanted, effects, strict=True):
        loci[trait][place] = replace(loci[trait][place], effect=effect)
    return loci
