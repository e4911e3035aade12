"""From a trait's groups of hits, their names and their effects to its numbered loci."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.association.mixed.interface import Effect
from dgm.association.mixed.traits import MixedTrait
from dgm.core.native.bits import unpack
from dgm.gwas.annotation.naming import NamedLocus, Names
from dgm.gwas.grouping import HitGroup
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Locus
from dgm.gwas.search import Study

#: The half width of a 95% interval, in standard errors.
_NORMAL_95 = 1.959964


class FoundLocus(NamedTuple):
    """A locus, with what it was made from."""

    locus: Locus
    group: HitGroup
    named: NamedLocus


def numbered_loci(problem: GwasProblem, study: Study, names: Names, trait: int) -> list[FoundLocus]:
    """One trait's loci by signal: each signal's lead first, and then by p-value.

    Args:
        problem: With the trait's levels and the nodes' names.
        study: With its hits and their effects.
        names: Their genes and places.
        trait: Its place among the problem's traits.
    """
    leads = np.vstack([searched.lead.hits.patterns for searched in study.signals.rounds[trait]])
    found = []
    for group, named, effect in zip(study.groups[trait], names.loci[trait], study.effects[trait], strict=True):
        locus = _locus(problem.traits[trait], problem.genotypes.graph.names, leads, group, named, effect)
        found.append(FoundLocus(locus, group, named))
    found.sort(key=lambda entry: (entry.locus.signal, not entry.locus.is_lead, entry.locus.log10_p))
    return [entry._replace(locus=replace(entry.locus, locus=number)) for number, entry in enumerate(found, 1)]


def _locus(
    trait: MixedTrait,
    node_names: pa.Array,
    leads: np.ndarray,
    group: HitGroup,
    named: NamedLocus,
    effect: Effect | None,
) -> Locus:
    """Without its number. `leads` (signals, words) are the patterns of the trait's leads."""
    test = group.searched.test
    hit = group.lead.hits
    carriers = unpack(np.vstack([hit.patterns, leads]), len(trait.levels))
    r2 = np.corrcoef(carriers[:, trait.has_value])[0, 1:] ** 2
    signal = group.signals[0] if group.signals else int(r2.round(9).argmax()) + 1
    log_p = float(test.log_p(hit.scores)[0])
    carriers_by_level = trait.count_by_level(carriers[0])
    return Locus(
        trait=trait.name,
        locus=0,
        signal=signal,
        **vars(named.name),
        p_value=math.exp(log_p),
        log10_p=log_p / math.log(10),
        r2=round(float(r2[signal - 1]), 12),
        effect=effect.estimate if effect else None,
        effect_low=effect.estimate - _NORMAL_95 * effect.error if effect else None,
        effect_high=effect.estimate + _NORMAL_95 * effect.error if effect else None,
        direction="raises" if test.raises(hit.patterns)[0] else "lowers",
        carriers=sum(carriers_by_level),
        carriers_by_level=carriers_by_level,
        best_node=node_names[named.best_node].as_py(),
        best_node_p_value=math.exp(test.log_p(np.array([named.best_score]))[0]),
        is_lead=bool(group.signals),
        leads=group.signals,
        round=group.round + 1,
        n_subgraphs=group.n_hits,
        size=len(group.lead.nodes),
        sequence=named.sequence,
        nodes=node_names.take(group.lead.nodes).to_pylist(),
    )
