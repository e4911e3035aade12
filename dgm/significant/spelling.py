"""The patterns and the nodes of chosen hits, which tasks find from their places."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dgm.core.graph import ranges
from dgm.core.tasks import check_stop
from dgm.runtime.run import Run
from dgm.significant.collect import Collected, Selection
from dgm.significant.hits import PART_SHIFT, Hits, HitTrie, TracedHits
from dgm.significant.pace import equal_shares
from dgm.significant.packed import Packed

#: Of spelling one node, and of reading one row of a part.
_NODE_WORK = 20
_ROW_WORK = 8
_FOLDER = "spelled"


@dataclass(frozen=True)
class Spelled:
    hits: TracedHits
    #: Each one's nodes, ascending, end to end.
    nodes: np.ndarray

    @classmethod
    def of(cls, packed: Packed, hits: TracedHits) -> "Spelled":
        return cls(hits, packed.speller.nodes(packed.blocks, hits.roots, hits.patterns, hits.sizes))

    def take(self, rows: np.ndarray) -> "Spelled":
        ends = np.cumsum(self.hits.sizes)[rows]
        return Spelled(self.hits.take(rows), self.nodes[ranges(ends - self.hits.sizes[rows], ends)])


def spell(run: Run, selection: Selection, collected: Collected, hits: Hits) -> Spelled:
    if not len(hits):
        return Spelled(TracedHits.none(selection.judge().packed.n_words), np.zeros(0, np.uint32))
    _, rows, inverse = np.unique(hits.places, return_index=True, return_inverse=True)
    wanted = hits.take(rows)
    request = run.work.write_arrays(f"{_FOLDER}/wanted", wanted.arrays())
    places = wanted.places >> PART_SHIFT
    opened = np.array([part.rows for part in collected.parts])[places] * (np.diff(places, prepend=-1) > 0)
    jobs = [
        partial(
            spell_hits,
            selection,
            request,
            own,
            {place: collected.parts[place].part for place in np.unique(places[own]).tolist()},
        )
        for own in equal_shares(_NODE_WORK * wanted.sizes + _ROW_WORK * opened, run.executor.slots)
    ]
    found = list(map(run.work.read_arrays, run.executor.run("Spelling out the best subgraphs", jobs)))
    run.work.remove(_FOLDER)
    traced = TracedHits.joined([TracedHits.of(arrays) for arrays in found])
    return Spelled(traced, np.concatenate([arrays["nodes"] for arrays in found])).take(inverse)


def spell_hits(selection: Selection, request: str, rows: slice, parts: dict[int, str]) -> str:
    store = selection.store
    packed = selection.judge().packed
    traced = []
    hits = Hits.of(store.read_arrays(request)).take(rows)
    for place, part in parts.items():
        check_stop()
        traced.append(HitTrie.read(store, part, place).traced(packed, hits.take(hits.places >> PART_SHIFT == place)))
    spelled = Spelled.of(packed, TracedHits.joined(traced))
    return store.write_arrays(f"{_FOLDER}/{rows.start}", {**spelled.hits.arrays(), "nodes": spelled.nodes})
