"""What a locus that leads no signal is worth, and on how many branches each locus rests."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dgm.association.mixed.fitting import FitError, Fitting, fit_test
from dgm.association.mixed.interface import Kinship
from dgm.association.mixed.support import supports
from dgm.association.mixed.traits import MixedTrait
from dgm.core.native.bits import unpack
from dgm.core.sample_tree import SampleTree
from dgm.core.tasks import batches
from dgm.gwas.grouping import HitGroup, patterns_of
from dgm.gwas.loci import LEAST_SUPPORT, LINKED, Standing, Verdict
from dgm.gwas.signals import LastModel, Signals
from dgm.runtime.run import OnePart, Run

_PATTERNS_AT_ONCE = 256


@dataclass(frozen=True)
class CladeTree:
    """The tree of a study's kinship, as `scaled` gives it, and the kinship that is its covariance."""

    tree: SampleTree
    kinship: Kinship

    @classmethod
    def of(cls, run: Run, kinship: Kinship) -> "CladeTree":
        """Cluster the samples by their `kinship`, as a step of a `run`."""
        step = run.step(
            "tree", OnePart, lambda: OnePart(run.work.write_arrays("tree", kinship.tree().scaled().arrays()))
        )
        return cls(SampleTree.stored(run.work.read_arrays(step.part)), kinship.of_tree(step.part))


@dataclass(frozen=True)
class _Supports:
    #: None if the model did not converge.
    values: list[float] | None


def locus_supports(
    run: Run, signals: Signals, groups: list[list[HitGroup]], tree: CladeTree
) -> list[list[float | None]]:
    """By trait, the support of each locus: of a lead given the earlier leads, and of any other given all.

    Args:
        run: The fits are a step of it.
        signals: With each trait's rounds.
        groups: By trait, its loci.
        tree: Each round's model is fitted again with its kinship.
    """
    places: dict[tuple[int, int | None], list[int]] = {}
    for trait, loci in enumerate(groups):
        for place, group in enumerate(loci):
            places.setdefault((trait, group.round if group.signals else None), []).append(place)
    jobs = []
    for (trait, number), of_round in places.items():
        searched = signals.rounds[trait][-1 if number is None else number]
        fitting = searched.next_fitting if number is None else searched.fitting
        fitting = replace(fitting, kinship=tree.kinship, start=searched.model.part)
        jobs.append(partial(fit_supports, fitting, patterns_of([groups[trait][place] for place in of_round])))
    fitted = run.in_waves(f"supports-{signals.max_nodes}", "Counting the branches behind each locus", _Supports, jobs)
    found: list[list[float | None]] = [[None] * len(loci) for loci in groups]
    for ((trait, _), of_round), record in zip(places.items(), fitted, strict=True):
        for place, support in zip(of_round, record.values or [], strict=False):
            found[trait][place] = support
    return found


def fit_supports(job: Fitting, patterns: np.ndarray) -> _Supports:
    """Task: the same for some `patterns` (n, words), by a `job` whose kinship is a stored tree's."""
    tree = SampleTree.stored(job.kinship.store.read_arrays(job.kinship.part))
    try:
        test, tau = fit_test(job)
    except FitError:
        return _Supports(None)
    shares = batches(len(patterns), _PATTERNS_AT_ONCE)
    values = [supports(tree, tau, test.terms(patterns[rows.start : rows.stop])) for rows in shares]
    return _Supports(np.concatenate(values).tolist())


def stored_supports(groups: list[HitGroup], tree: SampleTree) -> list[float | None]:
    """The support of each of some `groups` whose own models have the kinship of this `tree`."""
    found: list[float | None] = [None] * len(groups)
    for number in {group.round for group in groups}:
        places = [place for place, group in enumerate(groups) if group.round == number]
        searched = groups[places[0]].searched
        assert searched.test.mixed
        terms = searched.test.mixed.terms(patterns_of([groups[place] for place in places]))
        for place, support in zip(places, supports(tree, searched.model.tau, terms).tolist(), strict=True):
            found[place] = support
    return found


def standings(
    trait: MixedTrait, groups: list[HitGroup], supported: list[float | None], last: LastModel, alpha: float
) -> list[Standing]:
    """Judge a trait's loci against its leads.

    Args:
        trait: With the samples that have it.
        groups: Its loci.
        supported: The support of each.
        last: Its model given all leads.
        alpha: Shared among the loci that lead nothing, which are tested in that model.
    """
    if not groups:
        return []
    patterns = patterns_of(groups)
    test = last.wanted.test()
    p_values = np.exp(test.log_p(test.scores(patterns)))
    r2 = _squared_correlations(patterns, last.leads, trait.has_value)
    n_others = sum(not group.signals for group in groups)
    judged = []
    for group, support, p_value, with_leads in zip(groups, supported, p_values.tolist(), r2, strict=True):
        verdict: Verdict
        if group.signals:
            verdict = "lead"
        elif p_value <= alpha / n_others and (support is None or support >= LEAST_SUPPORT):
            verdict = "adds"
        else:
            verdict = "linked" if with_leads.max() >= LINKED else "explained"
        judged.append(Standing(verdict, None if group.signals else p_value, support, with_leads.tolist()))
    return judged


def _squared_correlations(patterns: np.ndarray, leads: np.ndarray, has_trait: np.ndarray) -> np.ndarray:
    """(n, m) Of `patterns` (n, words) with `leads` (m, words), among the samples in the mask `has_trait`."""
    carriers = unpack(np.vstack([patterns, leads]), len(has_trait))[:, has_trait]
    centred = carriers - carriers.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(((centred[: len(patterns)] @ centred[len(patterns) :].T) ** 2).round(12))
