"""After the search: applies the final threshold to the stored hits, groups them into loci and picks the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dgm.core.tasks import check_stop
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms.overlap import Overlaps, maximal_rows
from dgm.significant.algorithms.tree import paths_at
from dgm.significant.packed import Packed, load_packed
from dgm.significant.search import task_count
from dgm.significant.tasks import HitsPart

_ROW_WORK = 40
_FOLDER = "collected"


class Hits(NamedTuple):
    """Significant subgraphs, each known by its first block and its pattern."""

    scores: np.ndarray
    sizes: np.ndarray
    levels: np.ndarray
    #: The place in the order of the search, which breaks ties.
    places: np.ndarray
    roots: np.ndarray
    patterns: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Hits":
        return Hits(*(column[rows] for column in self))

    def best(self, count: int) -> "Hits":
        return self.take(_best_rows(self.scores, self.sizes, self.places, count))

    def leads(self, groups: np.ndarray) -> "Hits":
        """The best of each group, best first."""
        leads = self.take(_lead_rows(self.scores, self.sizes, self.places, groups))
        return leads.best(len(leads.scores))


def _best_rows(scores: np.ndarray, sizes: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Best first: by score, then the smaller subgraph, then the earlier."""
    cutoff = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    rows = np.flatnonzero(scores >= cutoff)
    return rows[np.lexsort((places[rows], sizes[rows], -scores[rows]))][:count]


def _lead_rows(scores: np.ndarray, sizes: np.ndarray, places: np.ndarray, groups: np.ndarray) -> np.ndarray:
    highest = np.full(groups.max(initial=0) + 1, -np.inf)
    np.maximum.at(highest, groups, scores)
    rows = np.flatnonzero(scores == highest[groups])
    rows = rows[np.lexsort((places[rows], sizes[rows]))]
    return rows[np.unique(groups[rows], return_index=True)[1]]


def _joined(groups: Sequence[Hits]) -> Hits:
    return Hits(*map(np.concatenate, zip(*groups, strict=True)))


def no_hits(packed: Packed) -> Hits:
    nothing = np.zeros(0, np.int64)
    return Hits(np.zeros(0), nothing, nothing, nothing, nothing, packed.blocks.patterns[:0])


@dataclass(frozen=True)
class Selection:
    store: Store
    packed: str
    #: The least significant score.
    score: float
    top: int
    maximal: bool


@dataclass
class Collected:
    n_significant: int
    #: The best `top`, or all maximal ones.
    best: Hits
    #: The lead of each locus, best first, and the number of subgraphs in each.
    leads: Hits
    counts: np.ndarray
    #: Each block's locus, from 1; 0 for a block outside all.
    locus_of: np.ndarray


def read_hits(
    store: Store, packed: Packed, part: str, place: int, score: float, overlaps: Overlaps, top: int | None = None
) -> tuple[Hits, np.ndarray]:
    """The significant subgraphs of one part, and the first block of each.

    With `top`, only those that can be among the best or can lead a locus are returned in full.
    """
    columns = store.read_columns(part)
    depths, added = columns["depth"], columns["block"]
    rows = np.flatnonzero(columns["score"] >= score)
    scores = columns["score"][rows]
    roots, sizes = overlaps.add_subgraphs(packed.blocks, depths, added, rows)
    if top is not None:
        wanted = np.union1d(_best_rows(scores, sizes, rows, top), _lead_rows(scores, sizes, rows, roots))
        rows, scores, sizes = rows[wanted], scores[wanted], sizes[wanted]
    return Hits(
        scores,
        sizes,
        depths[rows].astype(np.int64),
        (place << 32) + rows,
        *paths_at(packed.blocks, depths, added, rows),
    ), roots


def summarise_hits(selection: Selection, task: int, parts: Sequence[tuple[int, str]]) -> str:
    """Reduce some parts to their overlaps, the leads of those, and their best or maximal subgraphs."""
    packed = load_once(load_packed, selection.store, selection.packed)
    n_blocks = len(packed.blocks.sizes)
    overlaps, counts = Overlaps(n_blocks), np.zeros(n_blocks, np.int64)
    found, top = [no_hits(packed)], None if selection.maximal else selection.top
    for place, part in parts:
        check_stop()
        hits, roots = read_hits(selection.store, packed, part, place, selection.score, overlaps, top)
        np.add.at(counts, roots, 1)
        found.append(hits)
    hits, labels = _joined(found), overlaps.labels()
    members = np.flatnonzero(labels >= 0)
    arrays = {"members": members, "labels": labels[members], "counts": counts[members]}
    for kind, chosen in (("lead", hits.leads(labels[hits.roots])), ("best", _choose(selection, packed, hits, labels))):
        arrays.update({f"{kind}_{name}": column for name, column in chosen._asdict().items()})
    return selection.store.write_arrays(f"{_FOLDER}/{task}", arrays)


def _choose(selection: Selection, packed: Packed, hits: Hits, labels: np.ndarray) -> Hits:
    if selection.maximal:
        return hits.take(maximal_rows(packed.blocks, hits.roots, hits.patterns, labels[hits.roots]))
    return hits.best(selection.top)


def collect(run: Run, selection: Selection, hit_parts: Sequence[HitsPart]) -> Collected:
    packed = load_once(load_packed, selection.store, selection.packed)
    rows = np.array([part.rows for part in hit_parts])
    count = task_count(4 * _ROW_WORK * rows.sum(), run.executor.slots)
    owners = ((np.cumsum(rows) - rows / 2) * count / max(1, rows.sum())).astype(int)
    shares: dict[int, list[tuple[int, str]]] = {}
    for place, task in enumerate(owners.tolist()):
        shares.setdefault(task, []).append((place, hit_parts[place].part))
    jobs = [partial(summarise_hits, selection, task, own) for task, own in shares.items()]
    n_blocks = len(packed.blocks.sizes)
    overlaps, counts = Overlaps(n_blocks), np.zeros(n_blocks, np.int64)
    best, leads = [no_hits(packed)], [no_hits(packed)]
    for name in run.executor.run("Grouping significant subgraphs into loci", jobs):
        arrays = run.work.read_arrays(name)
        overlaps.add_pairs(arrays["members"], arrays["labels"])
        counts[arrays["members"]] += arrays["counts"]
        leads.append(Hits(*(arrays[f"lead_{field}"] for field in Hits._fields)))
        best.append(Hits(*(arrays[f"best_{field}"] for field in Hits._fields)))
        if not selection.maximal:
            best = [_joined(best).best(selection.top)]
    run.work.remove(_FOLDER)
    labels, candidates = overlaps.labels(), _joined(leads)
    lead_hits = candidates.leads(labels[candidates.roots])
    # The extra last cell answers for the label -1.
    numbers = np.zeros(n_blocks + 1, np.int32)
    numbers[labels[lead_hits.roots]] = np.arange(1, len(lead_hits.roots) + 1)
    locus_of = numbers[labels]
    chosen = _choose(selection, packed, _joined(best), labels)
    by_locus = np.bincount(locus_of, counts, len(lead_hits.roots) + 1)[1:].astype(np.int64)
    return Collected(int(counts.sum()), chosen.best(len(chosen.scores)), lead_hits, by_locus, locus_of)
