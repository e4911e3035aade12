"""What a module has to beat: the best single features, and the best hierarchical cluster."""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from dgm.correlated.algorithms.components import correlation
from dgm.correlated.algorithms.modules import OmicsNetwork, groups
from dgm.correlated.options import CorrelatedOptions

#: Linkage needs a distance for every pair, so larger networks are clustered on their nodes of highest degree.
_MOST_CLUSTERED = 4000


class HierarchicalCluster(NamedTuple):
    nodes: np.ndarray
    n_clustered: int


def best_features(network: OmicsNetwork, phenotype: np.ndarray, count: int) -> np.ndarray:
    """By falling |rho|."""
    return np.argsort(-np.abs(network.features @ phenotype), kind="stable")[:count]


def best_cluster(
    network: OmicsNetwork, phenotype: np.ndarray, options: CorrelatedOptions
) -> HierarchicalCluster | None:
    """Average linkage on 1 − weight, cut into 2, 4, 8, ... clusters: the best cluster of an allowed size."""
    nodes = np.sort(np.argsort(-network.page_rank.degrees, kind="stable")[:_MOST_CLUSTERED])
    n = len(nodes)
    first, second, weights = network.graph.subgraph(nodes).edges()
    if not len(weights):
        return None
    distances = np.ones(n * (n - 1) // 2)
    distances[first * (2 * n - first.astype(np.int64) - 3) // 2 + second - 1] = 1 - weights / weights.max()
    tree = hierarchy.linkage(distances, "average")
    clusters = {}
    for power in range(1, int(np.log2(n)) + 1):
        for members in groups(hierarchy.fcluster(tree, 2**power, "maxclust")):
            if options.allows(len(members)) and len(members) < n:
                clusters[members.tobytes()] = nodes[members]
    if not clusters:
        return None
    return HierarchicalCluster(
        max(clusters.values(), key=lambda each: (correlation(network.features, each, phenotype), len(each))), n
    )
