"""Finds each trait's independent signals: fit the model, walk the family, condition on the best hit, and again.

This is stepwise conditional analysis, as in the multi-locus mixed model of Segura and others (2012), Nat. Genet.
44:825. One walk serves many traits, since the family depends on the genotypes alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgm.association.contingency.tarone import Threshold
from dgm.association.enumeration.levels import Levels, walk_family
from dgm.association.enumeration.tasks import LevelPlan
from dgm.association.enumeration.tree import UNLIMITED
from dgm.association.hits.reading import HitFilter, HitSummary, collect, with_nodes
from dgm.association.hits.records import Leads, Subgraphs
from dgm.association.mixed.fitting import FittedModel, Fitting, fit_model
from dgm.association.scoring import AssociationTest
from dgm.core.tasks import batches
from dgm.gwas.options import GwasOptions
from dgm.runtime.run import Run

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


@dataclass(frozen=True)
class Signals:
    #: The size limit that the budget allowed, and the threshold of the family within it.
    max_nodes: int
    family: Threshold
    #: By trait.
    rounds: list[list[Round]]


def find_signals(run: Run, packed_part: str, n_patterns: int, fittings: list[Fitting], options: GwasOptions) -> Signals:
    """Search each trait until a round finds nothing.

    Args:
        run: Each fit and each level of each walk is a step of it.
        packed_part: The packed study.
        n_patterns: Its distinct patterns. The family has at least that many members.
        fittings: Each trait's first fit, without leads.
        options: The size limit, the budget, α and the most rounds.
    """
    walks = _FamilyWalks(run, packed_part, options, n_patterns)
    rounds: list[list[Round]] = [[] for _ in fittings]
    pending = dict(enumerate(fittings))
    for number in range(1, options.max_signals + 1):
        # The leads depend on the size limit, which a larger budget may raise.
        step = "fit-1" if number == 1 else f"fit-{number}-{walks.max_nodes}"
        jobs = [partial(fit_model, fitting, f"models/{step}-{trait}") for trait, fitting in pending.items()]
        models = run.in_waves(step, f"Fitting the model, for signal {number}", FittedModel, jobs)
        for trait, model, (wanted, summary) in zip(list(pending), models, walks.hits(number, models), strict=True):
            best = summary.leads.lead_rows(np.zeros(len(summary.leads), int))
            lead = with_nodes(run, wanted, summary, summary.leads.take(best))
            lead_row = int(best[0]) if len(best) else None
            searched = Round(pending[trait], model, wanted, summary, lead_row, lead)
            rounds[trait].append(searched)
            if lead_row is None:
                del pending[trait]
            else:
                pending[trait] = searched.given(lead)
        if not pending:
            break
    return Signals(walks.max_nodes, walks.family, rounds)


class _FamilyWalks:
    """The first walk lowers the size limit until the family fits the budget. The others then walk that family."""

    def __init__(self, run: Run, packed_part: str, options: GwasOptions, n_patterns: int) -> None:
        self._run = run
        self._packed_part = packed_part
        self._budget = options.budget
        self.max_nodes = options.max_nodes
        self.family = Threshold(options.alpha, is_fisher=False, permutations=0, least_k=n_patterns)

    def hits(self, number: int, models: list[FittedModel]) -> Iterator[tuple[HitFilter, HitSummary]]:
        """Those under each of the models of one round."""
        for batch in batches(len(models), _TRAITS_PER_WALK):
            parts = tuple(models[trait].part for trait in batch)
            while not (levels := self._walk(number, batch.start, parts)).complete:
                self.max_nodes = max(1, 2 * self.max_nodes // 3)
            self.family = levels.threshold
            self._budget = UNLIMITED
            for place, part in enumerate(parts):
                least_score = self.family.bounds().significant
                wanted = HitFilter(self._run.work, self._packed_part, least_score, top=1, model=part)
                yield wanted, collect(self._run, wanted, levels.hit_parts(place))

    def _walk(self, number: int, first_trait: int, models: tuple[str, ...]) -> Levels:
        threshold = Threshold(self.family.alpha, is_fisher=False, permutations=0, least_k=self.family.k)
        plan = LevelPlan(
            self._run.work,
            self._packed_part,
            max_nodes=self.max_nodes,
            max_length=UNLIMITED,
            bounds=threshold.bounds(),
            models=models,
            prefix=f"round-{number}-{first_trait}-{self.max_nodes}-",
        )
        return walk_family(self._run, plan, threshold, self._budget, all_nodes=True, purpose=f"for signal {number}")
