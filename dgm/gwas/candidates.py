"""The second tier: single nodes that pass under a kinship that hides fewer causes. It has no error control.

A strong cause makes its carriers look related, and is then explained away as kinship. A variant that arose many times
has little part in the covariance of the kinship's tree, so the search goes on from the leads with that covariance.
"""

from dataclasses import dataclass, replace

from dgm.association.mixed.fitting import FitError, Fitting
from dgm.association.mixed.interface import Kinship
from dgm.gwas.grouping import HitGroup, group_hits
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Standing
from dgm.gwas.signals import Round, Signals, SignalSearch, find_signals, last_models
from dgm.gwas.verdicts import CladeTree, standings, stored_supports
from dgm.runtime.run import Run

_MOST_LEADS = 10
_MOST_ROWS = 20


@dataclass(frozen=True)
class Candidates:
    #: The largest p-value of a candidate.
    threshold: float
    #: By trait: first those that were conditioned on, and then the others that those do not explain.
    groups: list[list[HitGroup]]
    standings: list[list[Standing]]


def find_candidates(run: Run, problem: GwasProblem, signals: Signals, tree: CladeTree) -> Candidates:
    """Go on from each trait's signals.

    Args:
        run: Each fit and each walk is a step of it.
        problem: With α and the graph.
        signals: Their leads are conditioned on.
        tree: That of the study's kinship.
    """
    first = signals.rounds[0][0]
    alpha = problem.options.alpha
    threshold = alpha / len(first.test.packed.distinct)
    search = SignalSearch(
        alpha,
        "weighted",
        max_nodes=1,
        max_rounds=_MOST_LEADS,
        name="candidate",
        prefix=f"candidates-{signals.max_nodes}-",
    )
    fittings = [_given_all_leads(rounds[-1], tree.kinship) for rounds in signals.rounds]
    try:
        found = find_signals(run, first.wanted.packed, fittings, search)
        models = last_models(run, found, search.prefix)
    except FitError:
        run.notes.warn("No candidates were looked for, since their model did not converge. The loci are not affected.")
        return Candidates(threshold, [[] for _ in fittings], [[] for _ in fittings])
    listed = Candidates(threshold, [], [])
    for trait, rounds, model in zip(problem.traits, found.rounds, models, strict=True):
        groups = group_hits(run, rounds, problem.genotypes.graph, first.test.packed, most=_MOST_ROWS)
        judged = standings(trait, groups, stored_supports(groups, tree.tree), model, alpha)
        kept = [place for place, standing in enumerate(judged) if standing.verdict != "explained"][:_MOST_ROWS]
        listed.groups.append([groups[place] for place in kept])
        listed.standings.append([judged[place] for place in kept])
    return listed


def _given_all_leads(last: Round, kinship: Kinship) -> Fitting:
    return replace(last.next_fitting, kinship=kinship)
