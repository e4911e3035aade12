"""A query and its match as two drawings, in which paired nodes stand in the same places."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.io.graphs.labelled import LabelledGraph
from dgm.match.algorithms.coverage import kept_edges
from dgm.report import figures, network
from dgm.report.figures import Figure

MOST_DRAWN_PAIRS = 600
_MOST_GAPS = 30
_MOST_LINKS = 15
#: A node's colour, marker and size.
_PAIRED = (figures.BLUE, "circle", 12)
_MISMATCHED = (figures.ORANGE, "diamond", 16)
_UNPAIRED = figures.LIGHT_GREY, "square", 8
_UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 1.0]])


def _label(name: str) -> str:
    """A long identifier loses its prefix, and not the last digits that tell it from the others."""
    return (
        name.partition(":")[2] if len(name) > network.LABEL_CHARACTERS and re.fullmatch(r"[\w.]+:\S+", name) else name
    )


@dataclass
class MatchDrawing:
    query: LabelledGraph
    graph: LabelledGraph
    #: By pair: the two nodes, their readable names, and whether they are a mismatch.
    ours: np.ndarray
    theirs: np.ndarray
    our_names: list[str]
    their_names: list[str]
    is_mismatch: list[bool]

    @cached_property
    def kept(self) -> np.ndarray:
        return kept_edges(self.query.graph, self.ours, self.graph.graph, self.theirs)

    def draw_query(self) -> Figure:
        places = self._spread.positions[: self._n_pairs + len(self._gaps)]
        return self._draw("Query", self.query, self.ours, self._gaps, places, self.our_names, self.their_names)

    def draw_graph(self) -> Figure:
        places = np.delete(self._spread.positions, self._n_pairs + np.arange(len(self._gaps)), axis=0)
        return self._draw("Match", self.graph, self.theirs, self._links, places, self.their_names, self.our_names)

    @property
    def _n_pairs(self) -> int:
        return min(len(self.ours), MOST_DRAWN_PAIRS)

    @cached_property
    def _gaps(self) -> np.ndarray:
        """Unpaired query nodes that have edges, those next to paired ones first."""
        query = self.query.graph
        gaps = np.setdiff1d(np.flatnonzero(query.degrees), self.ours)
        return gaps[np.argsort(~np.isin(gaps, query.neighbours(self.ours)), kind="stable")][:_MOST_GAPS]

    @cached_property
    def _links(self) -> np.ndarray:
        """Unpaired nodes of the graph that bridge query edges which are not kept, those that bridge most first."""
        paired = self.query.graph.subgraph(self.ours[: self._n_pairs])
        theirs = self.theirs[: self._n_pairs]
        kept = set(map(tuple, self.kept.tolist()))
        around = self.graph.graph.to_scipy()[theirs]
        lost = [edge for edge in zip(*(ends.tolist() for ends in paired.edges()[:2]), strict=True) if edge not in kept]
        first, second = np.array(lost, int).reshape(-1, 2).T
        bridged = around[first].multiply(around[second]).sum(axis=0)
        bridged[self.theirs] = 0
        return np.argsort(-bridged, kind="stable")[: min(_MOST_LINKS, np.count_nonzero(bridged))]

    @cached_property
    def _spread(self) -> network.Spread:
        """The places of the pairs, the gaps and the links. A link stands between the nodes that it joins."""
        n = self._n_pairs
        graph = self.graph.graph
        places = network.layout(self.query.graph.subgraph(np.concatenate([self.ours[:n], self._gaps])))
        between = [
            places[:n][np.isin(self.theirs[:n], graph.neighbours(link))].mean(axis=0) for link in self._links[:, None]
        ]
        labels = [*self.our_names[:n], *self.their_names[:n]]
        labels += [self.query.texts[node] for node in self._gaps] + [self.graph.texts[node] for node in self._links]
        return network.spread(np.vstack([places, *between]), map(_label, labels))

    def _draw(
        self,
        role: str,
        side: LabelledGraph,
        paired: np.ndarray,
        others: np.ndarray,
        places: np.ndarray,
        names: list[str],
        partners: list[str],
    ) -> Figure:
        n = self._n_pairs
        kept = set(map(tuple, self.kept[self.kept[:, 1] < self._n_pairs].tolist()))
        styles = [_MISMATCHED if is_mismatch else _PAIRED for is_mismatch in self.is_mismatch[:n]]
        colours, markers, sizes = zip(*styles, *[_UNPAIRED] * len(others), strict=True)
        texts = names[:n] + [side.texts[node] for node in others]
        shown = side.graph.subgraph(np.append(paired[:n], others))
        edges = zip(*(ends.tolist() for ends in shown.edges()[:2]), strict=True)
        return network.draw(
            f"{role}: {side.name}",
            shown,
            positions=places,
            frame=_UNIT_SQUARE,
            labels=list(map(_label, texts)),
            label_all=True,
            colours=list(colours),
            markers=list(markers),
            sizes=list(sizes),
            edge_colours=[figures.BLUE if edge in kept else figures.GREY for edge in edges],
            details={"name": texts, "paired with": partners[:n] + ["–"] * len(others)},
            height=self._spread.height,
            wide=self._spread.wide,
        )
