"""Further graphs with planted cliques, for tests and benchmarks."""

import numpy as np
import pandas as pd

from dgm.cliques.simulate import PlantedCliques, planted_cliques


def lv_like(k: int, max_weight: int = 16, seed: int = 0) -> PlantedCliques:
    """The top genes of k latent variables: sets of similar size, which overlap more."""
    rng = np.random.default_rng(seed)
    return planted_cliques(rng.integers(30, 90, k).tolist(), np.ones(100 + 50 * k), max_weight, rng)


def overlapping(n_nodes: int, k: int, per_node: int, max_weight: int = 16, seed: int = 0) -> PlantedCliques:
    """Heavy overlap, with hardly a twin. Each node is in `per_node` cliques: on average if the seed is odd."""
    rng = np.random.default_rng(seed)
    draws = rng.random((n_nodes, k))
    membership = draws < per_node / k if seed % 2 else draws.argsort(axis=1) < per_node
    cliques = [{f"g{gene:05}" for gene in np.flatnonzero(column)} for column in membership.T]
    return PlantedCliques(cliques, rng.integers(1, max_weight + 1, k).tolist())


def expression(
    n_genes: int, k: int, n_samples: int, noise: float = 1.0, seed: int = 0
) -> tuple[pd.DataFrame, list[set[str]]]:
    """Samples × genes, and the modules. A gene is the sum of its modules' activities and of noise. Many are in none."""
    rng = np.random.default_rng(seed)
    names = np.array([f"g{gene:05}" for gene in range(n_genes)])
    loadings = np.zeros((k, n_genes))
    for row in loadings:
        row[rng.choice(n_genes, rng.integers(n_genes // 25, n_genes // 8), replace=False)] = rng.uniform(0.8, 1.5)
    values = rng.normal(size=(n_samples, k)) @ loadings + noise * rng.normal(size=(n_samples, n_genes))
    samples = pd.Index([f"s{sample}" for sample in range(n_samples)], name="sample")
    return pd.DataFrame(values, samples, names), [set(names[row > 0].tolist()) for row in loadings]
