"""How often `dgm gwas` gives a locus for a trait without any cause, on the real genotypes of four species."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from benchmarks.harness import Row, real, share
from benchmarks.pneumococci import real_pangenome
from benchmarks.signals import first_loci
from dgm.association.genotypes.blocks import first_of_each, pattern_keys
from dgm.association.mixed.kinship import normalised, shared_patterns
from dgm.core.notes import Notes
from dgm.core.sample_tree import SampleTree
from dgm.io.genomes.kinship import read_given_kinship
from dgm.io.genomes.variants import read_variants

COHORTS = ("pneumococci", "tuberculosis", "klebsiella", "staphylococcus")
_POPULATIONS = 16


@dataclass
class Cohort:
    graph: Path
    missing: str | None
    samples: list[str]
    #: The published phylogeny if there is one, and else the samples clustered by their genotypes.
    tree: SampleTree
    tree_file: Path | None

    @classmethod
    @cache
    def read(cls, name: str) -> "Cohort":
        folder = real("cohorts") / name
        graph = real_pangenome() if name == "pneumococci" else next(folder.glob("[cg]*.gz"))
        missing = "common" if name == "tuberculosis" else None
        variants = read_variants(graph, None, None, Notes(), missing=missing)
        samples = sorted(variants.presence.samples)
        if name == "klebsiella":
            samples = sorted(pd.read_csv(folder / "meropenem.phen", sep="\t").dropna().iloc[:, 0])
        if (tree_file := folder / "tree.nwk").exists():
            samples, given = read_given_kinship(None, tree_file, samples, Notes())
            return cls(graph, missing, samples, given.tree, tree_file)
        patterns = variants.patterns(samples)
        shared = shared_patterns(patterns, first_of_each(pattern_keys(patterns).hashes), len(samples))
        differences = squareform(shared.diagonal()[:, None] + shared.diagonal() - 2 * shared)
        return cls(graph, missing, samples, SampleTree.of_linkage(hierarchy.linkage(differences, "average")), None)

    def null_traits(self, count: int) -> pd.DataFrame:
        """`count` of each kind, which is the first word of a column's name. A tenth to a half are cases."""
        rng = np.random.default_rng(0)
        tree = self.tree.scaled()
        n = tree.n_samples
        covariance = normalised(tree.covariance())
        distances = squareform(covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance, checks=False)
        linkage = hierarchy.linkage(np.sqrt(distances.clip(0)), "ward")
        populations = hierarchy.fcluster(linkage, _POPULATIONS, "maxclust")
        clades = np.flatnonzero((tree.sizes >= 0.02 * n) & (tree.sizes <= 0.3 * n))
        traits = {}
        for number in range(count):
            changes = np.zeros(len(tree.lengths))
            changes[rng.choice(clades, 10, replace=False)] = rng.normal(0, 2, 10)
            heritability = (0.5, 0.9)[number % 2]
            drift = tree.sums_above(rng.normal(0, np.sqrt(tree.lengths)))[:n]
            liabilities = {
                "clades": tree.sums_above(changes)[:n] + rng.logistic(size=n),
                "Brownian": np.sqrt(heritability) * drift + rng.normal(0, np.sqrt(1 - heritability), n),
            }
            for kind, liability in liabilities.items():
                traits[f"{kind} {number}"] = liability > np.quantile(liability, rng.uniform(0.5, 0.9))
            rates = special.expit(rng.normal(-1, 1.5, _POPULATIONS + 1))
            traits[f"populations {number}"] = rng.random(n) < rates[populations]
        return pd.DataFrame(traits, self.samples) * 1


def cohort_error_rate(count: int = 34, names: tuple[str, ...] = COHORTS) -> Iterator[Row]:
    for name in names:
        cohort = Cohort.read(name)
        traits = cohort.null_traits(count)
        for tree in dict.fromkeys([None, cohort.tree_file]):
            errors = first_loci(cohort.graph, traits, tree, missing=cohort.missing).trait.drop_duplicates()
            by_kind = [f"{kind} {errors.str.startswith(kind).sum()}" for kind in ("clades", "Brownian", "populations")]
            measured = f"{share(len(errors), traits.shape[1])}; of {count} each: {', '.join(by_kind)}"
            yield Row(f"{name}{' with `--tree`' if tree else ''}: null traits with a locus", measured)


def candidate_rate(count: int = 34, names: tuple[str, ...] = ("staphylococcus",)) -> Iterator[Row]:
    for name in names:
        cohort = Cohort.read(name)
        traits = cohort.null_traits(count)
        found = first_loci(cohort.graph, traits, candidates=True, max_nodes=1)
        yield Row(f"{name}: null traits with a candidate", share(found.trait.nunique(), traits.shape[1]))
        yield Row(f"{name}: with a strong one", share(found[found.strong].trait.nunique(), traits.shape[1]))
