"""Finds each trait's independent signals: fit the model, walk the family, condition on the best hit, and again.

This is stepwise conditional analysis, as in the multi-locus mixed model of Segura and others (2012), Nat. Genet.
44:825. One walk serves many traits, since the family depends on the genotypes alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgm.association.enumeration.levels import Levels, walk_family
from dgm.association.enumeration.tasks import LevelPlan
from dgm.association.enumeration.tree import UNLIMITED
from dgm.association.genotypes.packed import load_packed
from dgm.association.hits.reading import HitFilter, HitSummary, collect, with_nodes
from dgm.association.hits.records import Leads, Subgraphs
from dgm.association.mixed.fitting import FittedModel, Fitting, fit_model
from dgm.association.scoring import AssociationTest
from dgm.core.tasks import batches
from dgm.core.types import ThresholdRule
from dgm.gwas.thresholds import SharedAlpha, Thresholds
from dgm.runtime.run import Run
from dgm.runtime.store import load_once

_TRAITS_PER_WALK = 16


@dataclass(frozen=True)
class Round:
    """One search of the whole family for one trait, given the leads of the rounds before."""

    fitting: Fitting
    model: FittedModel
    wanted: HitFilter
    summary: HitSummary
    #: The row among `hits` of the one that is conditioned on next. None in the round that finds nothing.
    lead_row: int | None
    #: That hit with its nodes, or no rows.
    lead: Subgraphs

    @property
    def hits(self) -> Leads:
        """The best hit of each anchor."""
        return self.summary.leads

    @property
    def test(self) -> AssociationTest:
        return self.wanted.test()

    def given(self, hit: Subgraphs) -> Fitting:
        """This round's fit, with one `hit` added to the leads."""
        leads = [*self.fitting.leads, hit.hits.patterns[0].tolist()]
        return replace(self.fitting, leads=leads, start=self.model.part)

    @property
    def next_fitting(self) -> Fitting:
        """The fit that is given this round's lead too, if it has one."""
        return replace(self.fitting, start=self.model.part) if self.lead_row is None else self.given(self.lead)


@dataclass(frozen=True)
class SignalSearch:
    alpha: float
    rule: ThresholdRule
    max_nodes: int
    max_rounds: int
    budget: int = UNLIMITED
    #: What progress calls a lead, and what stands before the names of the steps.
    name: str = "signal"
    prefix: str = ""


@dataclass(frozen=True)
class LastModel:
    """A trait's model given all of its leads."""

    wanted: HitFilter
    tau: float
    #: (leads, words)
    leads: np.ndarray


@dataclass(frozen=True)
class Signals:
    #: The size limit that the budget allowed, and the thresholds of the family within it.
    max_nodes: int
    thresholds: Thresholds
    #: By trait.
    rounds: list[list[Round]]


def find_signals(run: Run, packed_part: str, fittings: list[Fitting], search: SignalSearch) -> Signals:
    """Search each trait until a round finds nothing.

    Args:
        run: Each fit and each level of each walk is a step of it.
        packed_part: The packed study.
        fittings: Each trait's first fit.
        search: The family, its thresholds, and the most rounds.
    """
    walks = _FamilyWalks(run, packed_part, search)
    rounds: list[list[Round]] = [[] for _ in fittings]
    pending = dict(enumerate(fittings))
    for number in range(1, search.max_rounds + 1):
        # The leads depend on the size limit, which a larger budget may raise.
        step = search.prefix + ("fit-1" if number == 1 else f"fit-{number}-{walks.max_nodes}")
        jobs = [partial(fit_model, fitting, f"models/{step}-{trait}") for trait, fitting in pending.items()]
        models = run.in_waves(step, f"Fitting the model, for {search.name} {number}", FittedModel, jobs)
        for trait, model, (wanted, summary) in zip(list(pending), models, walks.hits(number, models), strict=True):
            best = summary.leads.lead_rows(np.zeros(len(summary.leads), int))
            lead = with_nodes(run, wanted, summary, summary.leads.take(best))
            lead_row = int(best[0]) if len(best) else None
            searched = Round(pending[trait], model, wanted, summary, lead_row, lead)
            rounds[trait].append(searched)
            if lead_row is None:
                del pending[trait]
            else:
                pending[trait] = searched.next_fitting
        if not pending:
            break
    return Signals(walks.max_nodes, walks.thresholds, rounds)


def last_models(run: Run, signals: Signals, prefix: str = "") -> list[LastModel]:
    """By trait. Only a search that its limit of rounds ended needs another fit.

    Args:
        run: Those fits are a step of it.
        signals: With each trait's rounds.
        prefix: That of their search.
    """
    step = f"{prefix}fit-last-{signals.max_nodes}"
    last_rounds = [rounds[-1] for rounds in signals.rounds]
    unfinished = [trait for trait, last in enumerate(last_rounds) if last.lead_row is not None]
    jobs = [partial(fit_model, last_rounds[trait].next_fitting, f"models/{step}-{trait}") for trait in unfinished]
    fitted = dict(
        zip(unfinished, run.in_waves(step, "Fitting the model, given all leads", FittedModel, jobs), strict=True)
    )
    models = []
    for trait, last in enumerate(last_rounds):
        model = fitted.get(trait, last.model)
        leads = np.array(last.next_fitting.leads, np.uint64).reshape(-1, last.test.packed.n_words)
        models.append(LastModel(replace(last.wanted, model=model.part), model.tau, leads))
    return models


class _FamilyWalks:
    """The first walk lowers the size limit until the family fits the budget. The others then walk that family."""

    thresholds: Thresholds

    def __init__(self, run: Run, packed_part: str, search: SignalSearch) -> None:
        self._run = run
        self._packed_part = packed_part
        self._search = search
        self._budget = search.budget
        self.max_nodes = search.max_nodes
        self._alpha = SharedAlpha(
            search.alpha, search.rule, len(load_once(load_packed, run.work, packed_part).distinct)
        )

    def hits(self, number: int, models: list[FittedModel]) -> Iterator[tuple[HitFilter, HitSummary]]:
        """Those under each of the models of one round."""
        for batch in batches(len(models), _TRAITS_PER_WALK):
            parts = tuple(models[trait].part for trait in batch)
            while not (levels := self._walk(number, batch.start, parts)).complete:
                self.max_nodes = max(1, 2 * self.max_nodes // 3)
            self.thresholds = self._alpha.settle(levels)
            self._budget = UNLIMITED
            least_score = levels.threshold.bounds().significant
            node_score = self.thresholds.node_score
            for place, part in enumerate(parts):
                wanted = HitFilter(self._run.work, self._packed_part, least_score, 1, model=part, node_score=node_score)
                yield wanted, collect(self._run, wanted, levels.hit_parts(place, node_score))

    def _walk(self, number: int, first_trait: int, models: tuple[str, ...]) -> Levels:
        threshold = self._alpha.for_subgraphs()
        plan = LevelPlan(
            self._run.work,
            self._packed_part,
            max_nodes=self.max_nodes,
            max_length=UNLIMITED,
            bounds=threshold.bounds(),
            models=models,
            prefix=f"{self._search.prefix}round-{number}-{first_trait}-{self.max_nodes}-",
        )
        purpose = f"for {self._search.name} {number}"
        node_bounds = self._alpha.for_nodes()
        return walk_family(
            self._run, plan, threshold, self._budget, all_nodes=True, purpose=purpose, node_bounds=node_bounds
        )
