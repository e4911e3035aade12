"""Error rate, power and intervals of `dgm gwas`, for simulated traits on the real pneumococci."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from benchmarks.harness import Row, share
from benchmarks.pneumococci import CAUSES, MAX_NODES, Genomes
from dgm.association.mixed.interface import Effect
from dgm.association.mixed.kinship import normalised
from dgm.association.mixed.null_model import fit_null
from dgm.gwas.statistics import interval
from dgm.io.tables.ordinal import levels_of

_COMPARED = {"`gwas`": {}, "`--threshold bonferroni`": {"threshold": "bonferroni"}, "`--max-nodes 1`": {"max_nodes": 1}}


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
        yield Row(f"{kind}: `gwas`", share(genomes.loci(rows, max_nodes=MAX_NODES).trait.nunique(), count))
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


def power(count: int = 200, n_stratified: int = 20, odds_ratio: float = 20) -> Iterator[Row]:
    genomes, rng = Genomes.read(), np.random.default_rng(1)
    for kind, n_versions in (("one variant", 1), ("a gene in several versions", 4)):
        causes = [planted_cause(genomes, n_versions, rng) for _ in range(count)]
        carries = np.array([genomes.carriers(nodes).any(axis=0) for nodes in causes])
        log_odds = np.log(odds_ratio) * carries + 1.5 * genomes.liabilities(count, 1, rng) - 2.2
        rows = (rng.random(log_odds.shape) < special.expit(log_odds)) * 1
        near = list(map(genomes.surroundings, causes))
        outcomes = {"`exact-cmh`": [genomes.stratified(row).loci() for row in rows[:n_stratified]]}
        for label, options in _COMPARED.items():
            loci = genomes.loci(rows, **options)
            outcomes[label] = [loci[loci.trait == f"t{number}"] for number in range(count)]
        for label, tables in outcomes.items():
            found = share(sum(map(genomes.is_found, tables, near)), len(tables))
            yield Row(f"{kind}: {label}", f"{found}; {np.mean(list(map(len, tables))):.1f} loci on average")
        found = sum(np.isin(hits, own).any() for hits, own in zip(genomes.linear_hits(rows), near, strict=True))
        yield Row(f"{kind}: linear mixed model", share(found, count))


def coverage(count: int = 200, n_samples: int = 300) -> Iterator[Row]:
    """The cause is in a fifth of the samples, at random, against a background of kinship with τ = 1."""
    genomes = Genomes.read()
    rng = np.random.default_rng(2)
    kinship = normalised(((genomes.vectors * genomes.values) @ genomes.vectors.T)[:n_samples, :n_samples])
    for kind, step in (("a quantity", 0), ("MICs", 2)):
        for truth in (3, 6, 10, 14):
            n_covered = 0
            for background in genomes.liabilities(count, 1, rng)[:, :n_samples]:
                cause = rng.random(n_samples) < 0.2
                values = truth * cause + background + rng.logistic(size=n_samples)
                levels = levels_of(np.round(values / step) if step else values)
                model = fit_null(levels, kinship, np.zeros((n_samples, 0)), cause[None] * 1.0)
                sizes = np.bincount(levels)
                low, high = interval(
                    Effect(*model.effect(cause * 1.0)), np.bincount(levels[cause], None, len(sizes)), sizes
                )
                n_covered += low <= truth <= high
            yield Row(f"{kind}, log odds ratio {truth}: intervals that cover it", share(n_covered, count))
