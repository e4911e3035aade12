"""As much of a subgraph and its surroundings as a page can draw."""

import numpy as np

from dgm.core.graph import Graph

_DRAWN_NODES = 180
_HOPS = 3


def neighbourhood(graph: Graph, lead: np.ndarray, centre: int) -> np.ndarray:
    """The `lead`, or what fits round its `centre`, with the nodes a few hops away. The lead comes last, on top."""
    is_whole = len(lead) <= _DRAWN_NODES
    shown = ring = lead if is_whole else np.array([centre])
    hops = 0
    while len(ring) and len(shown) < _DRAWN_NODES and (hops < _HOPS or not is_whole):
        ring = np.setdiff1d(graph.neighbours(ring), shown)
        ring = ring[np.argsort(~np.isin(ring, lead), kind="stable")][: _DRAWN_NODES - len(shown)]
        shown = np.concatenate([shown, ring])
        hops += 1
    return shown[np.argsort(np.isin(shown, lead), kind="stable")]
