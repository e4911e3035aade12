"""Graphs that are sums of planted cliques, like those of the paper's corpus of transcription factors."""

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


def planted_cliques(
    sizes: Sequence[int], popularity: np.ndarray, max_weight: int, rng: np.random.Generator
) -> PlantedCliques:
    chances = popularity / popularity.sum()
    cliques = [{f"g{gene:05}" for gene in rng.choice(len(chances), size, replace=False, p=chances)} for size in sizes]
    return PlantedCliques(cliques, rng.integers(1, max_weight + 1, len(sizes)).tolist())


def tf_like(k: int, max_weight: int = 16, seed: int = 0) -> PlantedCliques:
    """Targets of k transcription factors: most have few, some have hundreds, and a few genes are targets of many."""
    rng = np.random.default_rng(seed)
    sizes = np.clip(rng.lognormal(2.3, 1.1, k), 2, 300).astype(int).tolist()
    return planted_cliques(sizes, 1 / (20 + np.arange(2500.0)), max_weight, rng)
