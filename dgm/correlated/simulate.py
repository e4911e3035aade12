"""Simulated omics with modules, of which one drives the phenotype."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass
class SimulatedOmics:
    network: pd.DataFrame
    #: Samples in rows. Features are called LAYER:NAME.
    omics: pd.DataFrame
    phenotype: pd.Series
    planted: set[str]

    def write(self, folder: Path) -> tuple[Path, Path, Path]:
        folder.mkdir(parents=True, exist_ok=True)
        paths = folder / "network.tsv", folder / "omics.csv", folder / "phenotype.csv"
        self.network.to_csv(paths[0], sep="\t", index=False, float_format="%.4g")
        self.omics.to_csv(paths[1], float_format="%.4g")
        self.phenotype.to_csv(paths[2], float_format="%.4g")
        return paths


def modular_omics(
    n_features: int = 300, n_samples: int = 150, module_size: int = 20, effect: float = 0.8, seed: int = 0
) -> SimulatedOmics:
    """Each module follows a hidden factor, and the first one's has correlation `effect` with the phenotype.

    Each feature has four edges within its module, and one weak edge anywhere.
    """
    rng = np.random.default_rng(seed)
    modules = np.arange(n_features) // module_size
    factors = rng.normal(size=(modules[-1] + 1, n_samples))
    values = rng.normal(size=(n_features, n_samples))
    values += rng.uniform(0.6, 1.1, (n_features, 1)) * factors[modules]
    names = np.array([f"{'mrna' if index % 3 else 'protein'}:f{index:05}" for index in rng.permutation(n_features)])
    sources = np.repeat(np.arange(n_features), 5)
    is_inside = np.arange(len(sources)) % 5 > 0
    near = np.minimum(modules[sources] * module_size + rng.integers(module_size, size=len(sources)), n_features - 1)
    pairs = np.unique(
        np.sort([sources, np.where(is_inside, near, rng.integers(n_features, size=len(sources)))], axis=0), axis=1
    )
    first, second = pairs[:, pairs[0] != pairs[1]]
    weights = np.where(modules[first] == modules[second], 1, 0.15) * rng.uniform(0.4, 1, len(first))
    samples = pd.Index([f"s{index:04}" for index in range(n_samples)], name="sample")
    phenotype = effect * factors[0] + np.sqrt(1 - effect**2) * rng.normal(size=n_samples)
    return SimulatedOmics(
        pd.DataFrame({"source": names[first], "target": names[second], "weight": weights}),
        pd.DataFrame(values.T, samples, names),
        pd.Series(phenotype, samples, name="phenotype"),
        set(names[modules == 0].tolist()),
    )
