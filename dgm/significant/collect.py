"""After a walk: applies the final threshold to the stored hits, picks the best, and groups them into loci."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dgm.core.graph import Graph
from dgm.core.tasks import check_stop
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms.loci import join_anchors
from dgm.significant.algorithms.overlap import Overlaps, maximal_rows
from dgm.significant.hits import HitReader, Hits, HitTrie, Judge, Leads, TracedHits
from dgm.significant.mixed import load_test
from dgm.significant.pace import equal_shares, slowdown
from dgm.significant.packed import Packed, load_packed
from dgm.significant.tasks import HitsPart

_ROW_WORK = 160
_FOLDER = "collected"


@dataclass(frozen=True)
class Selection:
    store: Store
    packed: str
    #: The least significant score.
    score: float
    top: int
    maximal: bool = False
    model: str | None = None
    conjunction: bool = False

    def judge(self) -> Judge:
        test = load_once(load_test, self.store, self.model) if self.model else None
        return Judge(load_once(load_packed, self.store, self.packed), test, self.conjunction)


@dataclass(frozen=True)
class Collected:
    #: The parts that the hits' places refer to, and the nodes of all hits in each.
    parts: list[HitsPart]
    n_nodes: list[int]
    #: The best `top`, or all maximal ones and the part that has them.
    best: Hits
    maximal: str | None
    #: The best hit of each anchor, best first, and how many have that anchor.
    leads: Leads
    counts: np.ndarray


def summarise_hits(selection: Selection, parts: Sequence[tuple[int, HitsPart]]) -> str:
    """Reduce some parts to the lead and the count of each anchor, and their best or maximal subgraphs."""
    judge = selection.judge()
    packed = judge.packed
    reader = HitReader(judge, selection.score)
    overlaps = Overlaps(packed.n_blocks)
    counts = np.zeros(packed.n_blocks, np.int64)
    best: list[Hits] = []
    traced: list[TracedHits] = []
    candidates: list[Leads] = []
    n_nodes = []
    for place, part in parts:
        check_stop()
        trie = HitTrie.read(selection.store, part.part, place)
        hits = reader.read(trie, not part.level, overlaps=overlaps if selection.maximal else None)
        np.add.at(counts, hits.anchors, 1)
        candidates.append(reader.leads(trie, hits))
        n_nodes.append(hits.sizes.sum())
        if selection.maximal:
            traced.append(trie.traced(packed, hits))
        else:
            best = [Hits.joined([*best, hits]).best(selection.top)]
    leads = Leads.joined(candidates)
    leads = leads.take(leads.lead_rows(leads.anchors))
    arrays = {"counts": counts[leads.anchors], "n_nodes": np.array(n_nodes), **leads.arrays("lead_")}
    if selection.maximal:
        members = np.flatnonzero((labels := overlaps.labels()) >= 0)
        arrays |= {"members": members, "labels": labels[members]}
        best = [_maximal(packed, TracedHits.joined(traced), labels)]
    return selection.store.write_arrays(f"{_FOLDER}/{parts[0][0]}", {**arrays, **best[0].arrays("best_")})


def _maximal(packed: Packed, hits: TracedHits, labels: np.ndarray) -> TracedHits:
    # A block whose closure is past the limits lies in no other hit.
    closed = np.flatnonzero(hits.levels)
    roots = hits.roots[closed]
    maximal = closed[maximal_rows(packed.blocks, roots, hits.patterns[closed], labels[roots])]
    return hits.take(np.concatenate([np.flatnonzero(hits.levels == 0), maximal])).best()


def merge_maximal(selection: Selection, summaries: Sequence[str]) -> str:
    packed = selection.judge().packed
    found = []
    overlaps = Overlaps(packed.n_blocks)
    for arrays in map(selection.store.read_arrays, summaries):
        overlaps.add_pairs(arrays["members"], arrays["labels"])
        found.append(TracedHits.of(arrays, "best_"))
    hits = TracedHits.joined(found)
    return selection.store.write_arrays(
        "maximal", (_maximal(packed, hits, overlaps.labels()) if found else hits).arrays()
    )


def collect(run: Run, selection: Selection, hit_parts: list[HitsPart]) -> Collected:
    numbered = list(enumerate(hit_parts))
    packed = selection.judge().packed
    shares = equal_shares(
        _ROW_WORK * slowdown(packed.n_words) * np.array([part.rows for part in hit_parts]), run.executor.slots
    )
    jobs = [partial(summarise_hits, selection, numbered[own]) for own in shares]
    summaries = run.executor.run("Grouping significant subgraphs into loci", jobs)
    counts = np.zeros(packed.n_blocks, np.int64)
    best = Hits.joined([])
    leads = []
    n_nodes = []
    maximal = None
    for arrays in map(run.work.read_arrays, summaries):
        leads.append(Leads.of(arrays, "lead_"))
        counts[leads[-1].anchors] += arrays["counts"]
        n_nodes += arrays["n_nodes"].tolist()
        if not selection.maximal:
            best = Hits.joined([best, Hits.of(arrays, "best_")]).best(selection.top)
    if selection.maximal:
        (maximal,) = run.executor.run("Grouping the maximal subgraphs", [partial(merge_maximal, selection, summaries)])
        best = Hits.of(run.work.read_arrays(maximal))
    run.work.remove(_FOLDER)
    candidates = Leads.joined(leads)
    by_anchor = candidates.take(candidates.lead_rows(candidates.anchors))
    return Collected(hit_parts, n_nodes, best, maximal, by_anchor, counts[by_anchor.anchors])


@dataclass(frozen=True)
class Loci:
    """Best first."""

    leads: Leads
    #: The hits in each, and its best block with that block's score alone.
    counts: np.ndarray
    best_blocks: np.ndarray
    best_scores: np.ndarray
    #: The locus of each block that is an anchor, from 1; 0 for the others.
    locus_of: np.ndarray

    @classmethod
    def of(cls, collected: Collected, graph: Graph, packed: Packed) -> "Loci":
        hits = collected.leads
        labels = join_anchors(graph, packed.block_of, hits.anchors)
        rows = hits.lead_rows(labels)
        numbers = np.argsort(labels[rows])[labels]
        locus_of = np.zeros(packed.n_blocks, np.int32)
        locus_of[hits.anchors] = numbers + 1
        # Rounded, so that a block that raises the trait wins against its complement.
        order = np.lexsort((~hits.anchor_raises, -hits.anchor_scores.round(7), numbers))
        best = order[np.unique(numbers[order], return_index=True)[1]]
        counts = np.bincount(numbers, collected.counts, len(rows)).astype(np.int64)
        return cls(hits.take(rows), counts, hits.anchors[best], hits.anchor_scores[best], locus_of)

    def members(self, packed: Packed, lead_nodes: np.ndarray) -> list[np.ndarray]:
        """The nodes of each: those of its lead, then those of its other anchors."""
        locus_of_node = self.locus_of[packed.block_of]
        anchored = np.flatnonzero(locus_of_node)
        anchored = anchored[np.argsort(locus_of_node[anchored], kind="stable")]
        own = np.split(anchored, np.flatnonzero(np.diff(locus_of_node[anchored])) + 1)
        leads = np.split(lead_nodes.astype(np.int64), np.cumsum(self.leads.sizes)[:-1])
        return [
            np.concatenate([lead, more[~np.isin(more, lead, kind="table")]])
            for lead, more in zip(leads, own, strict=True)
        ][: len(self.counts)]
