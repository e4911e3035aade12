"""What a module has to beat: the best single feature, and the best hierarchical cluster."""

from typing import TypedDict

import numpy as np
from scipy.cluster import hierarchy

from dgm.correlated.algorithms.components import correlation
from dgm.correlated.algorithms.modules import OmicsNetwork, groups
from dgm.correlated.options import CorrelatedOptions

#: Linkage needs a distance for every pair, so larger networks are clustered on their nodes of highest degree.
_MOST_CLUSTERED = 4000


class BestFeature(TypedDict):
    node: str
    rho: float
    abs_rho: float


class BestCluster(TypedDict):
    abs_rho: float
    size: int
    n_clustered: int


class Baselines(TypedDict):
    single_feature: BestFeature
    hierarchical: BestCluster | None


def baselines(network: OmicsNetwork, phenotype: np.ndarray, options: CorrelatedOptions) -> Baselines:
    singles = network.features @ phenotype
    best = int(np.abs(singles).argmax())
    feature = BestFeature(node=network.graph.names[best].as_py(), rho=singles[best], abs_rho=abs(singles[best]))
    return {"single_feature": feature, "hierarchical": _best_cluster(network, phenotype, options)}


def _best_cluster(network: OmicsNetwork, phenotype: np.ndarray, options: CorrelatedOptions) -> BestCluster | None:
    """Average linkage on 1 − weight, cut into 2, 4, 8, ... clusters: the best cluster of an allowed size."""
    nodes = np.sort(np.argsort(-network.walker.degrees, kind="stable")[:_MOST_CLUSTERED])
    n = len(nodes)
    first, second, weights = network.graph.subgraph(nodes).edges()
    if not len(weights):
        return None
    distances = np.ones(n * (n - 1) // 2)
    distances[first * (2 * n - first.astype(np.int64) - 3) // 2 + second - 1] = 1 - weights / weights.max()
    tree, clusters = hierarchy.linkage(distances, "average"), {}
    for power in range(1, int(np.log2(n)) + 1):
        for members in groups(hierarchy.fcluster(tree, 2**power, "maxclust")):
            if options.allows(len(members)) and len(members) < n:
                clusters[members.tobytes()] = nodes[members]
    if not clusters:
        return None
    abs_rho, size = max(
        (correlation(network.features, members, phenotype), len(members)) for members in clusters.values()
    )
    return {"abs_rho": abs_rho, "size": size, "n_clustered": n}
