"""Simulated studies with a planted answer."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from dgm.core.native.bits import pack, unpack
from dgm.io.export import to_tsv

_ROWS_PER_CHUNK = 20_000


@dataclass
class SimulatedStudy:
    """Node i is called str(i), and sample j is called s<j>."""

    edges: np.ndarray
    patterns: np.ndarray
    is_case: np.ndarray
    population: np.ndarray
    #: The nodes that the trait depends on.
    causal: np.ndarray

    def tables(self) -> tuple[pa.Table, pa.Table, pa.Table]:
        """The graph, presence and phenotype arguments of `significant_subgraphs`."""
        columns = dict(
            zip(self._samples(), np.ascontiguousarray(unpack(self.patterns, len(self.is_case)).T), strict=True)
        )
        return self._edge_table(), pa.table({"node": np.arange(len(self.patterns)), **columns}), self._phenotype_table()

    def write(self, folder: Path) -> tuple[Path, Path, Path]:
        """The same three as text files."""
        folder.mkdir(parents=True, exist_ok=True)
        paths = folder / "edges.tsv", folder / "presence.Rtab", folder / "phenotype.tsv"
        paths[0].write_bytes(to_tsv(self._edge_table()))
        paths[2].write_bytes(to_tsv(self._phenotype_table()))
        with paths[1].open("wb") as file:
            file.write("\t".join(["node", *self._samples()]).encode() + b"\n")
            for start in range(0, len(self.patterns), _ROWS_PER_CHUNK):
                flags = unpack(self.patterns[start : start + _ROWS_PER_CHUNK], len(self.is_case))
                cells = np.where(flags, b"\t1", b"\t0")
                file.writelines(b"%d%s\n" % (node, row.tobytes()) for node, row in enumerate(cells, start))
        return paths

    def _samples(self) -> list[str]:
        return [f"s{index}" for index in range(len(self.is_case))]

    def _edge_table(self) -> pa.Table:
        return pa.table({"source": self.edges[:, 0], "target": self.edges[:, 1]})

    def _phenotype_table(self) -> pa.Table:
        return pa.table(
            {"sample": self._samples(), "phenotype": self.is_case.astype(int), "population": self.population}
        )


def pangenome(
    n_samples: int = 200,
    n_nodes: int = 5000,
    *,
    n_populations: int = 4,
    n_versions: int = 6,
    odds_ratio: float = 12.0,
    confounding: float = 0.0,
    seed: int = 0,
) -> SimulatedStudy:
    """A chromosome of clonal populations with variant bubbles and accessory genes, of which one is causal.

    Each gene comes in versions that share no node, as divergent alleles share no k-mer, and that are linked to one
    another. A carrier of any version of the causal gene has `odds_ratio` times the odds of being a case. `confounding`
    is the spread of the populations' own log odds. With an odds ratio of 1, no node is causal.
    """
    rng = np.random.default_rng(seed)
    population = np.sort(rng.integers(n_populations, size=n_samples))
    clades = _clades(population, rng)
    gene_length = 3
    gene_nodes = n_versions * gene_length
    n_genes = max(1, n_nodes // (4 * gene_nodes))
    n_bubbles = max(n_genes, (n_nodes - n_genes * gene_nodes) // 3)
    everyone = pack(np.ones((1, n_samples), bool))

    def random_variants(count: int) -> np.ndarray:
        """A mutation marks a clade; recombination also hands some to a second one."""
        first, second = clades[rng.integers(len(clades), size=(2, count))]
        return np.asarray(first | second * (rng.random((count, 1)) < 0.3))

    # Core nodes are missed by a few assemblies, as in real graphs.
    core = everyone & ~(clades[rng.integers(n_samples, size=n_bubbles)] * (rng.random((n_bubbles, 1)) < 0.3))
    variants = random_variants(n_bubbles)
    site = np.arange(n_bubbles)
    alleles = n_bubbles + site, 2 * n_bubbles + site
    edges = [np.column_stack([end, allele]) for allele in alleles for end in (site, (site + 1) % n_bubbles)]

    carriers = random_variants(n_genes) | random_variants(n_genes)
    carries_cause = rng.random(n_samples) < 0.35
    carriers[0] = pack(carries_cause[None])[0]
    assignments = pack(
        (rng.integers(n_versions, size=(64, 1, n_samples)) == np.arange(n_versions)[:, None]).reshape(-1, n_samples)
    )
    versions = carriers[:, None] & assignments.reshape(64, n_versions, -1)[rng.integers(64, size=n_genes)]
    ids = 3 * n_bubbles + np.arange(n_genes * gene_nodes).reshape(n_genes, n_versions, gene_length)
    anchors = np.repeat(rng.choice(n_bubbles, n_genes, replace=False), n_versions)
    for first, second in (
        (ids[:, :, :-1], ids[:, :, 1:]),
        (ids[:, :-1, 1], ids[:, 1:, 1]),
        (anchors, ids[:, :, 0]),
        ((anchors + 1) % n_bubbles, ids[:, :, -1]),
    ):
        edges.append(np.column_stack([first.ravel(), second.ravel()]))
    patterns = np.vstack(
        [core, variants, everyone & ~variants, np.repeat(versions.reshape(-1, everyone.shape[1]), gene_length, axis=0)]
    )

    log_odds = np.log(odds_ratio) * (carries_cause - 0.5) + confounding * np.linspace(-1, 1, n_populations)[population]
    is_case = rng.random(n_samples) < 1 / (1 + np.exp(-log_odds))
    return SimulatedStudy(
        np.vstack(edges), patterns, is_case, population, ids[0].ravel() if odds_ratio != 1 else site[:0]
    )


def _clades(population: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The packed samples below each branch of a random tree within each population. Single samples come first."""
    n_samples = len(population)
    spans = [(index, index + 1) for index in range(n_samples)]
    cuts = [0, *(np.flatnonzero(np.diff(population)) + 1), n_samples]
    pending = list(itertools.pairwise(cuts))
    # The long branches between populations collect many mutations.
    spans += pending * max(1, n_samples // (4 * len(pending)))
    while pending:
        start, stop = pending.pop()
        if stop - start > 1:
            spans.append((start, stop))
            middle = int(rng.integers(start + 1, stop))
            pending += [(start, middle), (middle, stop)]
    starts, stops = np.array(spans).T
    return pack((starts[:, None] <= np.arange(n_samples)) & (np.arange(n_samples) < stops[:, None]))
