"""Groups the hits of all rounds of a trait into loci."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgm.association.genotypes.packed import PackedStudy
from dgm.association.hits.anchors import join_anchors
from dgm.association.hits.reading import with_nodes
from dgm.association.hits.records import Subgraphs
from dgm.core.graph import Graph
from dgm.gwas.signals import Round
from dgm.runtime.run import Run


@dataclass(frozen=True)
class HitGroup:
    """The hits of one locus, before it has a name."""

    #: The round that it is shown from, and that round's number from 0.
    searched: Round
    round: int
    #: Its anchors, as rows of that round's `hits`, and the number of hits that have them.
    rows: np.ndarray
    n_hits: int
    #: The signals whose leads lie in it, from 1.
    signals: list[int]
    #: Its best hit, as a single row.
    lead: Subgraphs
    #: Whether this is no locus, but the lead of a later signal that lies in one.
    is_later_lead: bool = False


class _Shown(NamedTuple):
    """The hit that a locus is shown by."""

    round: int
    row: int
    signals: list[int]


def patterns_of(groups: list[HitGroup]) -> np.ndarray:
    """(groups, words) Who carries the best hit of each of the `groups`, of which there is at least one."""
    return np.vstack([group.lead.hits.patterns for group in groups])


def group_hits(
    run: Run, rounds: list[Round], graph: Graph, packed: PackedStudy, most: int | None = None
) -> list[HitGroup]:
    """A trait's loci: first those that lead a signal, then the others, best first.

    Anchors are joined over all rounds. A locus is shown from the round in which it leads, or else from its best. Where
    it leads several signals, the later leads follow all loci.

    Args:
        run: Whose tasks list the nodes of each locus's best hit.
        rounds: All of one trait.
        graph: The user's, whose edges say which anchors are close.
        packed: The study.
        most: For candidates: only so many loci of each round count, and every lead stands by itself.
    """
    labels = _locus_labels(graph, packed, [searched.hits.anchors for searched in rounds])
    each_lead = [
        _Shown(number, searched.lead_row, [number + 1])
        for number, searched in enumerate(rounds)
        if searched.lead_row is not None
    ]
    leading = each_lead if most else _joined_leads(each_lead, rounds, graph, packed)
    later = [each_lead[signal - 1]._replace(signals=host.signals) for host in leading for signal in host.signals[1:]]
    shown = leading + _others(rounds, labels, most) + later
    leads: dict[tuple[int, int], Subgraphs] = {}
    for number, searched in enumerate(rounds):
        rows = np.array([hit.row for hit in shown if hit.round == number], np.int64)
        subgraphs = with_nodes(run, searched.wanted, searched.summary, searched.hits.take(rows))
        leads |= {(number, row): subgraphs.take(np.array([place])) for place, row in enumerate(rows.tolist())}
    groups = []
    for number, row, signals in shown:
        rows = np.flatnonzero(labels[number] == labels[number][row])
        n_hits = int(rounds[number].summary.counts[rows].sum())
        groups.append(
            HitGroup(
                rounds[number],
                number,
                rows,
                n_hits,
                signals,
                leads[number, row],
                bool(signals) and signals[0] <= number,
            )
        )
    return groups


def _joined_leads(leads: list[_Shown], rounds: list[Round], graph: Graph, packed: PackedStudy) -> list[_Shown]:
    """Leads that only a chain of other anchors joins stay apart: one transposon can carry two resistance genes."""
    anchors = [rounds[lead.round].hits.anchors[[lead.row]] for lead in leads]
    by_label: dict[int, _Shown] = {}
    for lead, (label,) in zip(leads, _locus_labels(graph, packed, anchors), strict=True):
        by_label.setdefault(label, lead._replace(signals=[])).signals.extend(lead.signals)
    return list(by_label.values())


def _others(rounds: list[Round], labels: list[np.ndarray], most: int | None) -> list[_Shown]:
    """The best hit of each locus that holds no lead."""
    taken = set()
    candidates = []
    for number, searched in enumerate(rounds):
        if searched.lead_row is not None:
            taken.add(labels[number][searched.lead_row])
        for row in searched.hits.lead_rows(labels[number])[:most].tolist():
            candidates.append((-searched.hits.scores[row], number, row))
    others = []
    for _, number, row in sorted(candidates):
        if labels[number][row] not in taken:
            taken.add(labels[number][row])
            others.append(_Shown(number, row, []))
    return others


def _locus_labels(graph: Graph, packed: PackedStudy, anchors_by_round: list[np.ndarray]) -> list[np.ndarray]:
    """For each anchor of each round, the label of its locus among them all."""
    distinct = np.unique(np.concatenate([np.zeros(0, np.int64), *anchors_by_round]))
    label_of = join_anchors(graph, packed.block_of, distinct)
    return [label_of[np.searchsorted(distinct, anchors)] for anchors in anchors_by_round]
