"""As much of a locus as a page can draw, as plain tables."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph

PRESENCE_ROWS = 60
_DRAWN_NODES = 180
_NEIGHBOURHOOD_HOPS = 3


@dataclass(frozen=True)
class LocusView:
    #: The lead and its neighbours, and for each of them in_lead, case_frequency and control_frequency.
    graph: Graph
    nodes: pa.Table
    #: The lead's strongest nodes. `present` has a row for the whole lead, then one for each, and a column a sample.
    strongest: list[str]
    present: np.ndarray
    is_case: np.ndarray


def neighbourhood(graph: Graph, lead: np.ndarray, centre: int) -> np.ndarray:
    """The lead, or as much as fits round its best node, with the nodes a few hops away. The lead comes last, on top."""
    shown = ring = lead if len(lead) <= _DRAWN_NODES else np.array([centre])
    hops = 0
    while len(ring) and len(shown) < _DRAWN_NODES and (hops < _NEIGHBOURHOOD_HOPS or len(lead) > _DRAWN_NODES):
        ring = np.setdiff1d(graph.neighbours(ring), shown)
        ring = ring[np.argsort(~np.isin(ring, lead), kind="stable")][: _DRAWN_NODES - len(shown)]
        shown = np.concatenate([shown, ring])
        hops += 1
    return shown[np.argsort(np.isin(shown, lead), kind="stable")]
