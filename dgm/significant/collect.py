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
from dgm.significant.family import task_count
from dgm.significant.hits import HitReader, Hits, Judge
from dgm.significant.mixed import load_test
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
    #: The best `top`, or all maximal ones.
    best: Hits
    #: The best hit of each anchor, best first, and how many have that anchor.
    leads: Hits
    counts: np.ndarray


def summarise_hits(selection: Selection, task: int, parts: Sequence[tuple[int, HitsPart]]) -> str:
    """Reduce some parts to the lead and the count of each anchor, and their best or maximal subgraphs."""
    judge = selection.judge()
    n_blocks, reader, found = len(judge.packed.blocks.sizes), HitReader(selection.store, judge, selection.score), []
    overlaps, counts = Overlaps(n_blocks), np.zeros(n_blocks, np.int64)
    for place, part in parts:
        check_stop()
        wanted = (None, overlaps) if selection.maximal else (selection.top, None)
        hits, anchors = reader.read(part.part, place, not part.level, *wanted)
        np.add.at(counts, anchors, 1)
        found.append(hits)
    hits, labels = Hits.joined(judge.packed, found), overlaps.labels()
    leads, members = hits.take(hits.lead_rows(hits.anchors, judge)), np.flatnonzero(labels >= 0)
    arrays = {"members": members, "labels": labels[members], "counts": counts[leads.anchors], **leads.arrays("lead_")}
    return selection.store.write_arrays(
        f"{_FOLDER}/{task}", {**arrays, **_choose(selection, hits, labels).arrays("best_")}
    )


def _choose(selection: Selection, hits: Hits, labels: np.ndarray) -> Hits:
    if not selection.maximal:
        return hits.best(selection.top)
    # A block whose closure is past the limits lies in no other hit.
    closed = np.flatnonzero(hits.levels)
    roots, blocks = hits.roots[closed], selection.judge().packed.blocks
    maximal = closed[maximal_rows(blocks, roots, hits.patterns[closed], labels[roots])]
    return hits.take(np.concatenate([np.flatnonzero(hits.levels == 0), maximal])).best()


def collect(run: Run, selection: Selection, hit_parts: Sequence[HitsPart]) -> Collected:
    judge, rows = selection.judge(), np.array([part.rows for part in hit_parts])
    count = task_count(_ROW_WORK * rows.sum(), run.executor.slots)
    shares: dict[int, list[tuple[int, HitsPart]]] = {}
    for place, task in enumerate(((np.cumsum(rows) - rows / 2) * count / max(1, rows.sum())).astype(int).tolist()):
        shares.setdefault(task, []).append((place, hit_parts[place]))
    jobs = [partial(summarise_hits, selection, task, own) for task, own in shares.items()]
    n_blocks = len(judge.packed.blocks.sizes)
    overlaps, counts, best, leads = Overlaps(n_blocks), np.zeros(n_blocks, np.int64), [], []
    for name in run.executor.run("Grouping significant subgraphs into loci", jobs):
        arrays = run.work.read_arrays(name)
        overlaps.add_pairs(arrays["members"], arrays["labels"])
        leads.append(Hits.of(arrays, "lead_"))
        counts[leads[-1].anchors] += arrays["counts"]
        best.append(Hits.of(arrays, "best_"))
        if not selection.maximal:
            best = [Hits.joined(judge.packed, best).best(selection.top)]
    run.work.remove(_FOLDER)
    candidates = Hits.joined(judge.packed, leads)
    by_anchor = candidates.take(candidates.lead_rows(candidates.anchors, judge))
    return Collected(
        _choose(selection, Hits.joined(judge.packed, best), overlaps.labels()), by_anchor, counts[by_anchor.anchors]
    )


@dataclass(frozen=True)
class Loci:
    """Best first."""

    leads: Hits
    #: The hits in each, and its best block with that block's score alone.
    counts: np.ndarray
    best_blocks: np.ndarray
    best_scores: np.ndarray
    #: The locus of each block that is an anchor, from 1; 0 for the others.
    locus_of: np.ndarray

    @classmethod
    def of(cls, collected: Collected, graph: Graph, judge: Judge) -> "Loci":
        hits, packed = collected.leads, judge.packed
        labels = join_anchors(graph, packed.block_of, hits.anchors)
        rows = hits.lead_rows(labels, judge)
        numbers, locus_of = np.argsort(labels[rows])[labels], np.zeros(len(packed.blocks.sizes), np.int32)
        locus_of[hits.anchors] = numbers + 1
        scores = judge.block_scores(hits.anchors)
        # Rounded, so that a block that raises the trait wins against its complement.
        order = np.lexsort((~judge.raises(packed.blocks.patterns[hits.anchors]), -scores.round(7), numbers))
        best = order[np.unique(numbers[order], return_index=True)[1]]
        counts = np.bincount(numbers, collected.counts, len(rows)).astype(np.int64)
        return cls(hits.take(rows), counts, hits.anchors[best], scores[best], locus_of)

    def members(self, packed: Packed) -> list[np.ndarray]:
        """The nodes of each: those of its lead, then those of its other anchors."""
        lead_nodes = packed.speller.nodes(self.leads.roots, self.leads.patterns, self.leads.sizes)
        locus_of_node = self.locus_of[packed.block_of]
        anchored = np.flatnonzero(locus_of_node)
        anchored = anchored[np.argsort(locus_of_node[anchored], kind="stable")]
        own = np.split(anchored, np.flatnonzero(np.diff(locus_of_node[anchored])) + 1)
        leads = np.split(lead_nodes.astype(np.int64), np.cumsum(self.leads.sizes)[:-1])
        return [np.concatenate([lead, np.setdiff1d(more, lead)]) for lead, more in zip(leads, own, strict=True)][
            : len(self.counts)
        ]
