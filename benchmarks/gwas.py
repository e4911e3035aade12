"""Error rate, power, speed and scale of `dgm gwas`."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import dgm as library
from benchmarks.harness import TURNS, Row, dgm, ratio, real, share
from dgm.association.genotypes.blocks import first_of_each, pattern_keys
from dgm.association.mixed.kinship import normalised, shared_patterns
from dgm.core.graph import Graph
from dgm.core.native.bits import unpack
from dgm.core.notes import Notes
from dgm.io.genomes.variants import read_variants
from dgm.pangenome.simulate import write_assemblies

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


def real_study() -> Iterator[Row]:
    words = ["gwas", real("genomes/assemblies.tar.zst"), *naming(), *(f"--trait={name}" for name in CAUSES)]
    with tempfile.TemporaryDirectory() as scratch:
        cache_folder = {"DGM_CACHE_DIR": f"{scratch}/cache"}
        cold, warm = (dgm(*words, out=Path(scratch, name), environment=cache_folder) for name in ("cold", "warm"))
        dgm("gwas", f"{scratch}/warm/pangenome", *naming(), "--trait=penicillin_mic", out=Path(scratch, "mic"))
        loci = pd.concat(library.load(Path(scratch, name)).loci() for name in ("warm", "mic"))
    measured = f"{warm.cost}; the first time, with compiling, {cold.seconds:.0f} s"
    yield Row("Five drugs, from assemblies to the report", measured)
    for trait, own in loci.groupby("trait", sort=False):
        missed = CAUSES.get(trait, CAUSES["ceftriaxone"]) - set(own.genes.explode())
        names = ", ".join(genes[0] if genes else "unnamed" for genes in own.genes)
        verdict = f"misses {', '.join(sorted(missed))}" if missed else "every known cause is named"
        yield Row(f"{trait}: each locus's first gene", f"{names}; {verdict}")


def against_single_tests() -> Iterator[Row]:
    study = real_pangenome(), real("genomes/phenotype.tsv")
    single = partial(
        library.significant_subgraphs, study[0], None, study[1], trait="penicillin", max_nodes=1, all_nodes=True
    )
    for label, result in (("Fisher's test", single()), ("within populations", single(strata="population"))):
        summary = result.summary
        found = f"{summary['n_significant']:,} unitigs in {summary['n_loci']:,} loci"
        best = result.loci().best_node[0]
        yield Row(f"penicillin, {label}", f"{found}; inflation {summary['inflation']:.1f}; best unitig {best}")
    result = library.gwas(*study, trait="penicillin")
    loci, inflation = result.loci(), result.summary["traits"][0]["inflation"]
    yield Row("penicillin, `gwas`", f"{len(loci)} loci; inflation {inflation:.2f}; best unitig {loci.best_node[0]}")


def against_fisher() -> Iterator[Row]:
    words = ["significant", real_pangenome(), "--phenotype", real("genomes/phenotype.tsv"), "--trait", "penicillin"]
    words += ["--max-nodes", 30, "--all-nodes", "--no-report"]
    turns = [[dgm(*words, "--test", test) for test in ("mixed", "fisher")] for _ in range(TURNS)]
    for label, seconds in (("fit and search", lambda run: run.phase("search")), ("command", lambda run: run.seconds)):
        mixed, fisher = (min(map(seconds, runs)) for runs in zip(*turns, strict=True))
        yield Row(f"penicillin, 30 nodes, `--test mixed` / Fisher's test: {label}", ratio(mixed, fisher))


def many_samples() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        study = write_assemblies(scratch, 3000, n_lineages=30, n_genes=400)
        references = ["--reference", study.reference, "--reference", study.annotation]
        run = dgm("gwas", study.assemblies, "--phenotype", study.phenotype, *references, out=Path(scratch, "out"))
        genes = library.load(Path(scratch, "out")).loci().genes.tolist()
    size = (
        f"{run.summary['n_nodes']:,} nodes, {run.summary['n_tested']:,} subgraphs of up to {run.summary['max_nodes']}"
    )
    measured = f"{run.cost}; {'the planted gene alone' if genes == [[study.gene]] else f'the loci {genes}'}"
    yield Row(f"3,000 simulated genomes of 300 kb ({size})", measured)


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

    def loci(self, rows: np.ndarray, max_nodes: int = MAX_NODES) -> pd.DataFrame:
        """One round is enough to tell whether a trait has any locus."""
        table = self.table(rows)
        return library.gwas(real_pangenome(), table, trait=list(table), max_nodes=max_nodes, max_signals=1).loci()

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


def top_share(liabilities: np.ndarray, cases: float) -> np.ndarray:
    return (liabilities > np.quantile(liabilities, 1 - cases, axis=1, keepdims=True)) * 1


def null_traits(genomes: Genomes, count: int) -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    rates = genomes.traits[list(CAUSES)].groupby(genomes.traits.population).transform("mean").fillna(0).to_numpy().T
    drawn = rng.random((count, rates.shape[1])) < rates[np.arange(count) % len(rates)]
    yield "Random within 16 populations, at the five drugs' rates", drawn * 1
    for heritability, cases in ((0.5, 0.25), (0.9, 0.25), (0.9, 0.08)):
        rows = top_share(genomes.liabilities(count, heritability, rng), cases)
        yield f"Heritable by kinship, h² {heritability}, {cases:.0%} cases", rows
    # Two thirds are at the assay's floor, as with penicillin.
    dilutions = np.round(3 * genomes.liabilities(count, 0.9, rng) - 6).clip(-5, 3)
    texts = np.char.add(np.select([dilutions == -5, dilutions == 3], ["<=", ">="], ""), (2**dilutions).astype(str))
    yield "MICs, h² 0.9", texts


def error_rate(count: int = 100, n_stratified: int = 20) -> Iterator[Row]:
    genomes = Genomes.read()
    for kind, rows in null_traits(genomes, count):
        yield Row(f"{kind}: `gwas`", share(genomes.loci(rows).trait.nunique(), count))
        yield Row(f"{kind}: `gwas --max-nodes 1`", share(genomes.loci(rows, 1).trait.nunique(), count))
        is_mic = rows.dtype.kind == "U"
        numbers = np.log2(np.char.lstrip(rows, "<>=").astype(float)) if is_mic else rows
        yield Row(
            f"{kind}: linear mixed model", share(sum(len(hits) > 0 for hits in genomes.linear_hits(numbers)), count)
        )
        if not is_mic:
            errors = sum(len(genomes.stratified(row)) > 0 for row in rows[:n_stratified])
            yield Row(f"{kind}: `exact-cmh`", share(errors, n_stratified))


def planted_cause(genomes: Genomes, n_versions: int, rng: np.random.Generator) -> list[int]:
    """Connected nodes that a tenth to a third of the samples carry, in many populations.

    With several versions, no node alone has more than half of the carriers.
    """
    populations, (n_nodes, n) = genomes.traits.population.to_numpy(), (genomes.graph.n_nodes, len(genomes.traits))
    counts = np.bitwise_count(genomes.patterns).sum(axis=1)
    while True:
        nodes = [int(rng.integers(n_nodes))]
        while 0.02 * n < counts[nodes[0]] < n / 3 and len(nodes) < 2 * n_versions - 1:
            others = np.setdiff1d(genomes.graph.neighbours(np.array(nodes)), nodes)
            if not len(others := others[counts[others] < n / 6]):
                break
            gains = (genomes.carriers(others) & ~genomes.carriers(nodes).any(axis=0)).sum(axis=1)
            nodes.append(int(others[gains.argmax()]))
        carries = genomes.carriers(nodes).any(axis=0)
        is_spread = len(set(populations[carries])) >= 6 and n / 10 < carries.sum() < n / 3
        if is_spread and (n_versions == 1 or 2 * counts[nodes].max() <= carries.sum()):
            return nodes


def power(count: int = 100, n_stratified: int = 20, odds_ratio: float = 20) -> Iterator[Row]:
    genomes, rng = Genomes.read(), np.random.default_rng(1)
    for kind, n_versions in (("one variant", 1), ("a gene in several versions", 4)):
        causes = [planted_cause(genomes, n_versions, rng) for _ in range(count)]
        carries = np.array([genomes.carriers(nodes).any(axis=0) for nodes in causes])
        log_odds = np.log(odds_ratio) * carries + 1.5 * genomes.liabilities(count, 1, rng) - 2.2
        rows = (rng.random(log_odds.shape) < special.expit(log_odds)) * 1
        near = list(map(genomes.surroundings, causes))
        outcomes = {"`exact-cmh`": [genomes.stratified(row).loci() for row in rows[:n_stratified]]}
        for label, limit in (("`gwas`", MAX_NODES), ("`gwas --max-nodes 1`", 1)):
            loci = genomes.loci(rows, limit)
            outcomes[label] = [loci[loci.trait == f"t{number}"] for number in range(count)]
        for label, tables in outcomes.items():
            found = share(sum(map(genomes.is_found, tables, near)), len(tables))
            yield Row(f"{kind}: {label}", f"{found}; {np.mean(list(map(len, tables))):.1f} loci on average")
        found = sum(np.isin(hits, own).any() for hits, own in zip(genomes.linear_hits(rows), near, strict=True))
        yield Row(f"{kind}: linear mixed model", share(found, count))


BENCHMARKS = [real_study, against_single_tests, against_fisher, many_samples, error_rate, power]
