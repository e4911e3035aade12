"""The real pneumococcal pangenome, to simulate traits on."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import dgm as library
from benchmarks.harness import dgm, real
from benchmarks.signals import first_loci
from dgm.association.genotypes.blocks import first_of_each, pattern_keys
from dgm.association.mixed.kinship import normalised, shared_patterns
from dgm.core.graph import Graph
from dgm.core.native.bits import unpack
from dgm.core.notes import Notes
from dgm.io.genomes.variants import read_variants

CAUSES = {
    "penicillin": {"pbpX", "penA"},
    "ceftriaxone": {"pbpX", "pbp1A", "penA"},
    "cotrimoxazole": {"folP", "dyr"},
    "tetracycline": {"tet(M)"},
    "erythromycin": {"mef(A)", "msr(D)", "erm(B)"},
}
MAX_NODES = 15
_SCRATCH = tempfile.TemporaryDirectory()


def naming() -> list[object]:
    words = ["--reference", real("genomes/Spn23F.fa.xz"), "--reference", real("genomes/Spn23F.gff.xz")]
    return [*words, "--genes", real("genomes/resfinder.fa.xz"), "--phenotype", real("genomes/phenotype.tsv")]


@cache
def real_pangenome() -> Path:
    dgm("pangenome", real("genomes/assemblies.tar.zst"), "--no-report", out=(out := Path(_SCRATCH.name, "pangenome")))
    return out


@dataclass
class Genomes:
    """The real graph, to simulate traits on."""

    graph: Graph
    patterns: np.ndarray
    traits: pd.DataFrame
    #: The kinship's eigenvalues and eigenvectors, and the distinct common patterns' first nodes.
    values: np.ndarray
    vectors: np.ndarray
    common: np.ndarray

    @classmethod
    @cache
    def read(cls) -> "Genomes":
        variants = read_variants(real_pangenome(), None, None, Notes())
        traits = pd.read_csv(real("genomes/phenotype.tsv"), sep="\t", index_col=0, dtype={"sample": str})
        patterns, n = variants.patterns(list(traits.index)), len(traits)
        distinct = first_of_each(pattern_keys(patterns).hashes)
        values, vectors = np.linalg.eigh(normalised(shared_patterns(patterns, distinct, n)))
        carriers = np.bitwise_count(patterns[distinct]).sum(axis=1)
        common = distinct[np.minimum(carriers, n - carriers) >= 0.01 * n]
        return cls(variants.graph, patterns, traits, values.clip(0), vectors, common)

    def carriers(self, nodes: np.ndarray | list[int]) -> np.ndarray:
        return unpack(self.patterns[nodes], len(self.traits))

    def liabilities(self, count: int, heritability: float, rng: np.random.Generator) -> np.ndarray:
        scales = np.sqrt(heritability * self.values + 1 - heritability)
        return (rng.normal(size=(count, len(scales))) * scales) @ self.vectors.T

    def table(self, rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(rows.T, self.traits.index).rename(columns="t{}".format)

    def loci(self, rows: np.ndarray, **options: object) -> pd.DataFrame:
        return first_loci(real_pangenome(), self.table(rows), **options)

    def surroundings(self, nodes: list[int]) -> np.ndarray:
        """A cause counts as found by a hit with a node within 8 edges of it."""
        reached = np.array(nodes)
        for _ in range(8):
            reached = np.union1d(reached, self.graph.neighbours(reached))
        return reached

    def is_found(self, loci: pd.DataFrame, near: np.ndarray) -> bool:
        return bool(np.isin(self.graph.find([node for lead in loci.nodes for node in lead]), near).any())

    def stratified(self, row: np.ndarray) -> "library.SignificantResult":
        trait, strata = pd.Series(row, self.traits.index), self.traits.population
        return library.significant_subgraphs(
            real_pangenome(), None, trait, strata=strata, max_nodes=MAX_NODES, all_nodes=True, top=1
        )

    def linear_hits(self, rows: np.ndarray) -> list[np.ndarray]:
        """For each trait, the nodes of at least 1% that pass Bonferroni's threshold in the linear mixed model."""
        # The kinship is centred, so one eigenvector is the intercept, and leaving it out gives REML.
        keep = np.abs(self.vectors.sum(axis=0)) < 1
        values, vectors, n = self.values[keep], self.vectors[:, keep], keep.sum()
        traits, weights = rows @ vectors, []
        for trait in traits:

            def deviance(h2: float, trait: np.ndarray = trait) -> float:
                return np.log(h2 * values + 1 - h2).sum() + n * np.log(trait**2 @ (1 / (h2 * values + 1 - h2)))

            h2 = optimize.minimize_scalar(deviance, bounds=(0, 0.999)).x
            weights.append(1 / (h2 * values + 1 - h2))
        weights, limit, passes = np.array(weights), stats.f.isf(0.05 / len(self.common), 1, n - 1), []
        for nodes in np.array_split(self.common, 20):
            rotated = self.carriers(nodes) @ vectors
            explained = (rotated @ (weights * traits).T) ** 2 / (rotated**2 @ weights.T)
            passes.append((n - 1) * explained / ((weights * traits**2).sum(axis=1) - explained) > limit)
        return [self.common[own] for own in np.vstack(passes).T]
