"""Reading hits back after a walk.

The walk stored whatever passed the threshold of its time, as tries of paths. Tasks now apply the final threshold, find
each hit's anchor, and return the best. The nodes of a hit are listed only when someone wants them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dgm.association.enumeration.tasks import HitsPart
from dgm.association.enumeration.tree import paths_at
from dgm.association.genotypes.packed import PackedStudy, load_packed
from dgm.association.hits.anchors import anchors_at
from dgm.association.hits.overlap import DisjointSets, maximal_rows
from dgm.association.hits.records import PART_SHIFT, Hits, Leads, Subgraphs, TracedHits
from dgm.association.mixed.fitting import load_test
from dgm.association.scoring import AssociationTest
from dgm.association.task_sizes import equal_shares, slowdown
from dgm.core.tasks import check_stop
from dgm.runtime.mapped import slices
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once

#: Up to this many blocks, scoring all is cheaper than finding out which are needed.
_FEW_BLOCKS = 5000
#: The work of finding one row's anchor, of only reading it, and of listing one node.
_ANCHOR_WORK = 160
_READING_WORK = 8
_NODE_WORK = 20
_SUMMARIES = "collected"
_NODE_LISTS = "spelled"


@dataclass(frozen=True)
class HitFilter:
    """Which hits of a walk are wanted. It is small enough to pass to tasks."""

    store: Store
    #: The part with the packed study.
    packed: str
    #: The least significant score.
    score: float
    #: How many of the best to keep; or whether to keep those that lie inside no other.
    top: int
    maximal: bool = False
    #: The part with the null model, for the mixed test.
    model: str | None = None
    conjunction: bool = False
    #: The least significant score of a single node or its closure, if that is another.
    node_score: float | None = None

    def test(self) -> AssociationTest:
        mixed = load_once(load_test, self.store, self.model) if self.model else None
        return AssociationTest(load_once(load_packed, self.store, self.packed), mixed, self.conjunction)


@dataclass(frozen=True)
class HitSummary:
    """As much of a walk's hits as the driver can hold."""

    #: The parts that the hits' places refer to, and the nodes of all hits in each.
    parts: list[HitsPart]
    n_nodes: list[int]
    #: The best `top`, or all maximal ones and the part that has them.
    best: Hits
    maximal: str | None
    #: The best hit of each anchor, best first, and how many have that anchor.
    leads: Leads
    counts: np.ndarray


@dataclass(frozen=True)
class HitTrie:
    """One part of hits: the paths to them, in the order of the search."""

    #: The part's number among the walk's.
    place: int
    #: (rows,) Each row's depth, the block that it adds, and its score or -1.
    depths: np.ndarray
    added: np.ndarray
    scores: np.ndarray

    @classmethod
    def read(cls, store: Store, part: str, place: int) -> "HitTrie":
        """The `part` of `store` that has this `place` among the walk's."""
        columns = store.read_columns(part)
        return cls(place, columns["depth"], columns["block"], columns["score"])

    def traced(self, packed: PackedStudy, hits: Hits) -> TracedHits:
        """Some of its `hits`, in its order, with their patterns in the `packed` study."""
        rows = hits.places - (self.place << PART_SHIFT)
        roots, patterns = paths_at(packed.blocks, self.depths, self.added, rows)
        return TracedHits(hits.scores, hits.sizes, hits.levels, hits.places, hits.anchors, roots, patterns)


@dataclass
class HitReader:
    """Finds the hits of a trie, and scores single blocks as their anchors need it."""

    test: AssociationTest
    #: The least significant score.
    score: float
    #: False for results of version 1.
    has_anchors: bool = True
    node_score: float | None = None

    @cached_property
    def block_scores(self) -> np.ndarray:
        """(blocks,) NaN until a block is needed. With equal scores, each hit's anchor is its first block."""
        n_blocks = self.test.packed.n_blocks
        if self.has_anchors and n_blocks <= _FEW_BLOCKS:
            return self.test.block_scores(np.arange(n_blocks))
        return np.full(n_blocks, np.nan if self.has_anchors else 0.0)

    def read(
        self, trie: HitTrie, is_alone: bool, share: int = 0, n_shares: int = 1, overlaps: DisjointSets | None = None
    ) -> Hits:
        """The significant subgraphs of a trie, in its order.

        Args:
            trie: One part of hits.
            is_alone: Whether it is of level 0, whose hits are single blocks without their closures.
            share: Which of the equal shares of them to read, from 0.
            n_shares: How many shares there are.
            overlaps: If given, each hit's blocks are joined in it.
        """
        blocks = self.test.packed.blocks
        least = self.score if self.node_score is None else np.where(trie.depths == 1, self.node_score, self.score)
        rows = np.array_split(np.flatnonzero(trie.scores >= least), n_shares)[share]
        if is_alone:
            anchors = trie.added[rows].astype(np.int64)
            sizes = blocks.sizes[anchors].astype(np.int64)
            self._score(anchors[np.isnan(self.block_scores[anchors])])
        else:
            anchors, sizes, unscored = anchors_at(blocks, trie.depths, trie.added, rows, self.block_scores)
            if len(unscored):
                self._score(unscored)
                anchors, _, _ = anchors_at(blocks, trie.depths, trie.added, rows, self.block_scores)
            if overlaps:
                overlaps.add_subgraphs(blocks, trie.depths, trie.added, rows)
        levels = trie.depths[rows].astype(np.int64) - is_alone
        return Hits(trie.scores[rows], sizes, levels, (trie.place << PART_SHIFT) + rows, anchors)

    def leads(self, trie: HitTrie, hits: Hits) -> Leads:
        """Those of the `hits` of a `trie` that may be the best of their anchor."""
        test = self.test
        hits = hits.take(hits.near_best_rows(hits.anchors))
        batches = slices(len(hits), test.packed.n_words) or [slice(0)]
        raises = [test.raises(trie.traced(test.packed, hits.take(batch)).patterns) for batch in batches]
        return Leads(
            **hits.arrays(),
            raises=np.concatenate(raises),
            anchor_scores=self.block_scores[hits.anchors],
            anchor_raises=test.by_block(test.raises, hits.anchors),
        )

    def _score(self, blocks: np.ndarray) -> None:
        self.block_scores[blocks] = self.test.block_scores(blocks)


def collect(run: Run, wanted: HitFilter, hit_parts: list[HitsPart]) -> HitSummary:
    """Apply the final threshold.

    Args:
        run: Whose tasks do it.
        wanted: The threshold, and which hits to keep.
        hit_parts: Those of one trait, from `Levels.hit_parts`.
    """
    packed = wanted.test().packed
    numbered = list(enumerate(hit_parts))
    work = _ANCHOR_WORK * slowdown(packed.n_words) * np.array([part.rows for part in hit_parts])
    jobs = [partial(summarise_hits, wanted, numbered[share]) for share in equal_shares(work, run.executor.slots)]
    summaries = run.executor.run("Grouping significant subgraphs into loci", jobs)
    counts = np.zeros(packed.n_blocks, np.int64)
    best = Hits.joined([])
    leads = []
    n_nodes = []
    for arrays in map(run.work.read_arrays, summaries):
        leads.append(Leads.of(arrays, "lead_"))
        counts[leads[-1].anchors] += arrays["counts"]
        n_nodes += arrays["n_nodes"].tolist()
        if not wanted.maximal:
            best = Hits.joined([best, Hits.of(arrays, "best_")]).best(wanted.top)
    maximal = None
    if wanted.maximal:
        (maximal,) = run.executor.run("Finding the maximal subgraphs", [partial(merge_maximal, wanted, summaries)])
        best = Hits.of(run.work.read_arrays(maximal))
    run.work.remove(_SUMMARIES)
    by_anchor = _best_of_each_anchor(leads)
    return HitSummary(hit_parts, n_nodes, best, maximal, by_anchor, counts[by_anchor.anchors])


def summarise_hits(wanted: HitFilter, parts: Sequence[tuple[int, HitsPart]]) -> str:
    """Task: reduce some numbered parts to the lead and the count of each anchor, and their best or maximal hits."""
    test = wanted.test()
    packed = test.packed
    reader = HitReader(test, wanted.score, node_score=wanted.node_score)
    overlaps = DisjointSets(packed.n_blocks) if wanted.maximal else None
    counts = np.zeros(packed.n_blocks, np.int64)
    best: list[Hits] = []
    traced = []
    candidates = []
    n_nodes = []
    for place, part in parts:
        check_stop()
        trie = HitTrie.read(wanted.store, part.part, place)
        hits = reader.read(trie, part.level == 0, overlaps=overlaps)
        np.add.at(counts, hits.anchors, 1)
        candidates.append(reader.leads(trie, hits))
        n_nodes.append(hits.sizes.sum())
        if wanted.maximal:
            traced.append(trie.traced(packed, hits))
        else:
            best = [Hits.joined([*best, hits]).best(wanted.top)]
    leads = _best_of_each_anchor(candidates)
    arrays = {"counts": counts[leads.anchors], "n_nodes": np.array(n_nodes), **leads.arrays("lead_")}
    if overlaps:
        labels = overlaps.labels()
        members = np.flatnonzero(labels >= 0)
        arrays |= {"members": members, "labels": labels[members]}
        best = [_maximal(packed, TracedHits.joined(traced), labels)]
    first_place = parts[0][0]
    return wanted.store.write_arrays(f"{_SUMMARIES}/{first_place}", {**arrays, **best[0].arrays("best_")})


def merge_maximal(wanted: HitFilter, summaries: Sequence[str]) -> str:
    """Task: of the hits that are maximal within their summary, those that are so among all."""
    packed = wanted.test().packed
    overlaps = DisjointSets(packed.n_blocks)
    found = []
    for arrays in map(wanted.store.read_arrays, summaries):
        overlaps.add_pairs(arrays["members"], arrays["labels"])
        found.append(TracedHits.of(arrays, "best_"))
    hits = TracedHits.joined(found)
    if found:
        hits = _maximal(packed, hits, overlaps.labels())
    return wanted.store.write_arrays("maximal", hits.arrays())


def _best_of_each_anchor(groups: list[Leads]) -> Leads:
    candidates = Leads.joined(groups)
    return candidates.take(candidates.lead_rows(candidates.anchors))


def _maximal(packed: PackedStudy, hits: TracedHits, labels: np.ndarray) -> TracedHits:
    # A block whose closure is past the limits lies in no other hit.
    closed = np.flatnonzero(hits.levels)
    roots = hits.roots[closed]
    maximal = closed[maximal_rows(packed.blocks, roots, hits.patterns[closed], labels[roots])]
    return hits.take(np.concatenate([np.flatnonzero(hits.levels == 0), maximal])).best()


def with_nodes(run: Run, wanted: HitFilter, summary: HitSummary, hits: Hits) -> Subgraphs:
    """Some hits, in their order, with their patterns and their nodes.

    Args:
        run: Whose tasks find them.
        wanted: As it was for `collect`.
        summary: What `collect` gave.
        hits: Any rows of its `best` or `leads`.
    """
    if not len(hits):
        return Subgraphs(TracedHits.none(wanted.test().packed.n_words), np.zeros(0, np.uint32))
    _, rows, inverse = np.unique(hits.places, return_index=True, return_inverse=True)
    distinct = hits.take(rows)
    request = run.work.write_arrays(f"{_NODE_LISTS}/wanted", distinct.arrays())
    places = distinct.places >> PART_SHIFT
    is_first_of_part = np.diff(places, prepend=-1) > 0
    rows_to_read = np.array([part.rows for part in summary.parts])[places] * is_first_of_part
    jobs = []
    for share in equal_shares(_NODE_WORK * distinct.sizes + _READING_WORK * rows_to_read, run.executor.slots):
        parts = {place: summary.parts[place].part for place in np.unique(places[share]).tolist()}
        jobs.append(partial(list_nodes, wanted, request, share, parts))
    found = [run.work.read_arrays(part) for part in run.executor.run("Listing the nodes of the best subgraphs", jobs)]
    run.work.remove(_NODE_LISTS)
    traced = TracedHits.joined([TracedHits.of(arrays) for arrays in found])
    return Subgraphs(traced, np.concatenate([arrays["nodes"] for arrays in found])).take(inverse)


def list_nodes(wanted: HitFilter, request: str, rows: slice, parts: dict[int, str]) -> str:
    """Task: the same for some rows of a stored request. `parts` are those that they lie in, by place."""
    store = wanted.store
    packed = wanted.test().packed
    hits = Hits.of(store.read_arrays(request)).take(rows)
    traced = []
    for place, part in parts.items():
        check_stop()
        traced.append(HitTrie.read(store, part, place).traced(packed, hits.take(hits.places >> PART_SHIFT == place)))
    subgraphs = Subgraphs.of(packed, TracedHits.joined(traced))
    return store.write_arrays(f"{_NODE_LISTS}/{rows.start}", {**subgraphs.hits.arrays(), "nodes": subgraphs.nodes})
