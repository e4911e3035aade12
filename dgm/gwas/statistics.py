"""From a trait's groups of hits, their names and their effects to its numbered loci and its candidates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.association.mixed.interface import Effect
from dgm.association.mixed.traits import MixedTrait
from dgm.core.native.bits import pack, unpack
from dgm.gwas.annotation.locating import NodeSites
from dgm.gwas.annotation.naming import NamedLocus, Names
from dgm.gwas.grouping import HitGroup
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Candidate, Locus, Standing
from dgm.gwas.search import Study

#: The half width of a 95% interval, in standard errors.
_NORMAL_95 = 1.959964


class FoundLocus(NamedTuple):
    """A locus, with what it was made from."""

    locus: Locus
    group: HitGroup
    named: NamedLocus


def numbered_loci(problem: GwasProblem, study: Study, names: Names, sites: NodeSites, trait: int) -> list[FoundLocus]:
    """One trait's loci by signal: each signal's lead first, and then by p-value. The later leads within loci follow.

    Args:
        problem: With the trait's levels and the nodes' names.
        study: With its hits and their effects.
        names: Their genes and places.
        sites: Those of all nodes.
        trait: Its place among the problem's traits.
    """
    found = []
    by_locus = zip(study.groups[trait], names.loci[trait], study.effects[trait], study.standings[trait], strict=True)
    for group, named, effect, standing in by_locus:
        locus = _locus(problem.traits[trait], problem.genotypes.graph.names, group, named, effect, standing)
        counts = zip(group.lead.nodes, locus.node_carriers, strict=True)
        counted = [node for node, n_carriers in counts if locus.kind == "subgraph" or n_carriers == locus.carriers]
        found.append(FoundLocus(replace(locus, lead_genes=sites.genes_of(counted)), group, named))
    later = [entry for entry in found if entry.group.is_later_lead]
    found = [entry for entry in found if not entry.group.is_later_lead]
    found.sort(key=lambda entry: (entry.locus.signal, not entry.locus.is_lead, entry.locus.log10_p))
    has_trait = pack(problem.traits[trait].has_value[None])
    first_with: dict[bytes, int] = {}
    numbered = []
    for number, entry in enumerate(found, 1):
        first = first_with.setdefault((entry.group.lead.hits.patterns & has_trait).tobytes(), number)
        locus = replace(entry.locus, locus=number, same_as=None if first == number else first)
        numbered.append(entry._replace(locus=locus))
    number_of = {entry.locus.signal: entry.locus.locus for entry in numbered if entry.locus.is_lead}
    return numbered + [
        entry._replace(locus=replace(entry.locus, locus=number_of[entry.locus.leads[0]])) for entry in later
    ]


def named_candidates(problem: GwasProblem, study: Study, names: Names, sites: NodeSites, trait: int) -> list[Candidate]:
    """One trait's candidates. `problem`, `study`, `names`, `sites` and `trait` are as for `numbered_loci`."""
    found = study.candidates
    candidates = []
    for group, named, standing in zip(
        found.groups[trait], names.candidates[trait], found.standings[trait], strict=True
    ):
        test = group.searched.test
        hit = group.lead.hits
        log10_p = float(test.log10_p(hit.scores)[0])
        node = named.best_node if named.best_node in group.lead.nodes else int(group.lead.nodes[0])
        candidates.append(
            Candidate(
                trait=problem.traits[trait].name,
                node=problem.genotypes.graph.names[node].as_py(),
                genes=named.name.genes,
                p_value=10**log10_p,
                strong=log10_p <= 2 * math.log10(found.threshold),
                support=standing.support,
                verdict=standing.verdict,
                log10_p=log10_p,
                direction="raises" if test.raises(hit.patterns)[0] else "lowers",
                carriers_by_level=problem.traits[trait].count_by_level(unpack(hit.patterns, len(problem.samples))[0]),
                product=named.name.product,
                contig=named.name.contig,
                start=named.name.start,
                end=named.name.end,
                placement=named.name.placement,
                lead_genes=sites.genes_of([node]),
            )
        )
    return candidates


def interval(effect: Effect, carriers: Sequence[int], level_sizes: Sequence[int]) -> tuple[float, float]:
    """The 95% limits of an `effect`, given the `carriers` among the `level_sizes` samples at each level.

    If the levels of carriers and others meet in one at most, any larger effect fits as well, so that end is open.
    """
    carrier_levels = np.flatnonzero(carriers)
    other_levels = np.flatnonzero(np.subtract(level_sizes, carriers))
    low = -math.inf if carrier_levels.max() <= other_levels.min() else effect.estimate - _NORMAL_95 * effect.error
    high = math.inf if carrier_levels.min() >= other_levels.max() else effect.estimate + _NORMAL_95 * effect.error
    return low, high


def _locus(
    trait: MixedTrait,
    node_names: pa.Array,
    group: HitGroup,
    named: NamedLocus,
    effect: Effect | None,
    standing: Standing,
) -> Locus:
    """Without its number."""
    test = group.searched.test
    hit = group.lead.hits
    signal = group.round + 1 if group.signals else int(np.round(standing.r2, 9).argmax()) + 1
    log_p = float(test.log_p(hit.scores)[0])
    carriers_by_level = trait.count_by_level(unpack(hit.patterns, len(trait.levels))[0])
    low, high = interval(effect, carriers_by_level, trait.count_by_level(trait.has_value)) if effect else (None, None)
    members = unpack(test.packed.of_nodes(group.lead.nodes), len(trait.levels))
    members_by_level = [trait.count_by_level(carriers) for carriers in members]
    return Locus(
        trait=trait.name,
        locus=0,
        signal=signal,
        **vars(named.name),
        p_value=math.exp(log_p),
        log10_p=log_p / math.log(10),
        r2=standing.r2[signal - 1],
        effect=effect.estimate if effect else None,
        effect_low=low,
        effect_high=high,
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
        kind="node" if hit.levels[0] <= 1 else "subgraph",
        verdict=standing.verdict,
        p_given_leads=standing.p_given_leads,
        support=standing.support,
        node_carriers=list(map(sum, members_by_level)),
        node_cases=[counts[1] for counts in members_by_level] if len(trait.labels) == 2 else [],
    )
