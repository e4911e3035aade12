"""Graphs that are sums of planted cliques, like those of the paper's two corpora."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass
class PlantedCliques:
    cliques: list[set[str]]
    weights: list[float]

    def edges(self, noise: float = 0.0, seed: int = 0) -> pd.DataFrame:
        """The edge list. Each weight is multiplied by 1 + `noise` × a standard normal."""
        names, columns = np.unique([name for clique in self.cliques for name in clique], return_inverse=True)
        rows = np.repeat(np.arange(len(self.cliques)), list(map(len, self.cliques)))
        membership = sparse.csr_array((np.ones(len(rows)), (rows, columns)))
        summed = sparse.triu(
            membership.T @ sparse.diags_array(np.array(self.weights, float)) @ membership, 1, "csr"
        ).tocoo()
        weights = summed.data * (1 + noise * np.random.default_rng(seed).normal(size=summed.nnz))
        return pd.DataFrame({"source": names[summed.row], "target": names[summed.col], "weight": weights})


def _planted(sizes: Sequence[int], popularity: np.ndarray, max_weight: int, rng: np.random.Generator) -> PlantedCliques:
    chances = popularity / popularity.sum()
    cliques = [{f"g{gene:05}" for gene in rng.choice(len(chances), size, replace=False, p=chances)} for size in sizes]
    return PlantedCliques(cliques, rng.integers(1, max_weight + 1, len(sizes)).tolist())


def tf_like(k: int, max_weight: int = 16, seed: int = 0) -> PlantedCliques:
    """Targets of k transcription factors: most have few, some have hundreds, and a few genes are targets of many."""
    rng = np.random.default_rng(seed)
    sizes = np.clip(rng.lognormal(2.3, 1.1, k), 2, 300).astype(int).tolist()
    return _planted(sizes, 1 / (20 + np.arange(2500.0)), max_weight, rng)


def lv_like(k: int, max_weight: int = 16, seed: int = 0) -> PlantedCliques:
    """The top genes of k latent variables: sets of similar size, which overlap more."""
    rng = np.random.default_rng(seed)
    return _planted(rng.integers(30, 90, k).tolist(), np.ones(100 + 50 * k), max_weight, rng)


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
