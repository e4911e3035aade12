"""How alike two subgraphs are (equations 11 and 12), and the choice of distinct ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgm.core.graph import Graph

#: The steepest drop may lie anywhere, but modules that share half of their union are never two findings.
_CUTOFF_RANGE = 0.25, 0.5


@dataclass(frozen=True)
class Comparison:
    """The result of `compare_subgraphs`.

    Attributes:
        edit_distance: For each node, nearest first, the number of its edges that are in one graph only or differ in
            weight. Infinite for a node that is in one graph only.
        jaccard: The shared nodes, over the nodes in either graph.
    """

    edit_distance: dict[str, float]
    jaccard: float


def compare(first: Graph, second: Graph) -> Comparison:
    def incident(graph: Graph) -> dict[str, dict[str, float]]:
        return {
            node: {other: edge.get("weight", 1.0) for other, edge in edges.items()}
            for node, edges in graph.to_networkx().adjacency()
        }

    ours = incident(first)
    theirs = incident(second)
    shared = ours.keys() & theirs.keys()
    distances = dict.fromkeys(ours.keys() | theirs.keys(), math.inf)
    for node in shared:
        distances[node] = len({other for other, _ in ours[node].items() ^ theirs[node].items()})
    return Comparison(
        dict(sorted(distances.items(), key=lambda item: item[::-1])), len(shared) / len(distances) if distances else 1.0
    )


def jaccard_to(reference: np.ndarray, sets: Sequence[np.ndarray]) -> np.ndarray:
    sizes = np.array(list(map(len, sets)))
    shared = np.add.reduceat(
        np.isin(np.concatenate(sets), reference, kind="table"), np.cumsum(sizes) - sizes, dtype=np.int64
    )
    return np.asarray(shared / (sizes + len(reference) - shared))


def steepest_drop(sets: Sequence[np.ndarray]) -> float:
    """The paper plots the Jaccard indices to the best subgraph and looks for a steep drop. This finds it."""
    indices = np.sort(jaccard_to(sets[0], sets))
    if len(indices) < 2:
        return _CUTOFF_RANGE[1]
    drop = int(np.diff(indices).argmax())
    return float(np.clip(indices[drop : drop + 2].mean(), *_CUTOFF_RANGE))


def distinct(sets: Sequence[np.ndarray], max_jaccard: float, most: int) -> list[tuple[int, int]]:
    """Going down the ranking, each set that is unlike all chosen before it, with the number of sets it stands for."""
    waiting = np.arange(len(sets))
    chosen: list[tuple[int, int]] = []
    while len(waiting) and len(chosen) < most:
        indices = jaccard_to(sets[waiting[0]], [sets[index] for index in waiting.tolist()])
        is_alike = (indices > max_jaccard) | (indices == 1)
        chosen.append((int(waiting[0]), int(is_alike.sum())))
        waiting = waiting[~is_alike]
    return chosen
