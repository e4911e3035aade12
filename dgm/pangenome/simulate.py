"""Assemblies of a clonal species, with its reference, and a trait that one gene causes."""

from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from dgm.core.dna import LETTERS
from dgm.core.types import Location

_START = (0, 3, 2)
_STOPS = [(3, 0, 0), (3, 0, 2), (3, 2, 0)]
_CODONS = np.array([codon for codon in product(range(4), repeat=3) if codon not in _STOPS], np.uint8)
_GENE_BASES = 600
_SPACER_BASES = 150
_CAUSE = "resA"
_PRODUCT = "simulated drug target"
#: Changes for each base, from the reference to a lineage.
_LINEAGE_RATE = 4e-3
#: The same from a lineage to a sample.
_SAMPLE_RATE = 1e-4
#: The share of a lineage's samples that have the cause, from the first lineage to the last.
_CARRIERS = (0.15, 0.7)
#: The share of the others that have the trait all the same.
_BACKGROUND = (0.0, 0.12)
_PENETRANCE = 0.97


@dataclass(frozen=True)
class SimulatedGenomes:
    #: A folder with a FASTA file for each sample.
    assemblies: Path
    reference: Path
    annotation: Path
    #: A table with the columns sample, phenotype and population.
    phenotype: Path
    #: The gene with the cause, and the samples that have it.
    gene: str
    carriers: list[str]


def write_assemblies(
    folder: Location,
    n_samples: int = 200,
    seed: int = 0,
    *,
    n_lineages: int = 8,
    n_genes: int = 24,
    n_alleles: int = 1,
) -> SimulatedGenomes:
    """Write a study to a local folder.

    Lineages differ by substitutions and an accessory island, and in how common the trait is, so that their markers go
    with it. The cause arises in every lineage.

    Args:
        folder: It gets assemblies/, a reference with its annotation, and the trait table.
        n_samples: The number of genomes.
        seed: Of all random choices.
        n_lineages: The samples are dealt out to these in turn.
        n_genes: The length of the genome, in genes of 600 bases.
        n_alleles: The cause is any of this many nearby substitutions in one gene.
    """
    rng = np.random.default_rng(seed)
    root = Path(folder)
    (root / "assemblies").mkdir(parents=True, exist_ok=True)
    reference, starts = _reference(n_genes, rng)
    causal = n_genes // 2
    sites = starts[causal] + _GENE_BASES // 2 + 7 * (np.arange(n_alleles) - n_alleles // 2)
    founders = [_mutated(reference, _LINEAGE_RATE, rng) for _ in range(n_lineages)]
    islands = [(rng.choice(starts) - _SPACER_BASES // 2, _random(400, rng)) for _ in range(n_lineages)]
    carrier_rates = np.linspace(*_CARRIERS, n_lineages)
    background_rates = np.linspace(*_BACKGROUND, n_lineages)

    rows = ["sample\tphenotype\tpopulation\n"]
    carriers = []
    for number in range(n_samples):
        sample = f"s{number + 1:0{len(str(n_samples))}}"
        lineage = number % n_lineages
        genome = _mutated(founders[lineage], _SAMPLE_RATE, rng)
        genome[sites] = reference[sites]
        if has_cause := rng.random() < carrier_rates[lineage]:
            genome[rng.choice(sites)] ^= 2
            carriers.append(sample)
        has_trait = rng.random() < (_PENETRANCE if has_cause else background_rates[lineage])
        rows.append(f"{sample}\t{int(has_trait)}\tlineage{lineage + 1}\n")
        contigs = _contigs(np.insert(genome, *islands[lineage]), rng)
        (root / "assemblies" / f"{sample}.fa").write_text("".join(_fasta(*contig) for contig in contigs.items()))

    files = [root / name for name in ("assemblies", "reference.fa", "reference.gff3", "phenotype.tsv")]
    texts = _fasta("chromosome", reference), _annotation(len(reference), starts, causal), "".join(rows)
    for file, text in zip(files[1:], texts, strict=True):
        file.write_text(text)
    return SimulatedGenomes(files[0], files[1], files[2], files[3], _CAUSE, carriers)


def _random(length: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(4, size=length, dtype=np.uint8)


def _reference(n_genes: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The bases, and where each gene starts. Every third gene is on the minus strand."""
    pieces = [_random(_SPACER_BASES, rng)]
    for number in range(n_genes):
        gene = np.concatenate([_START, *rng.choice(_CODONS, _GENE_BASES // 3 - 2), _STOPS[0]]).astype(np.uint8)
        pieces += [3 - gene[::-1] if number % 3 == 2 else gene, _random(_SPACER_BASES, rng)]
    return np.concatenate(pieces), _SPACER_BASES + (_GENE_BASES + _SPACER_BASES) * np.arange(n_genes)


def _mutated(bases: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    changed = bases.copy()
    sites = rng.integers(len(bases), size=rng.poisson(rate * len(bases)))
    changed[sites] ^= rng.integers(1, 4, size=len(sites), dtype=np.uint8)
    return changed


def _contigs(genome: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    cuts = np.unique([0, *rng.integers(len(genome), size=2), len(genome)])
    pieces = [genome[start:stop] for start, stop in pairwise(cuts)]
    return {f"contig_{i}": 3 - piece[::-1] if rng.random() < 0.5 else piece for i, piece in enumerate(pieces, 1)}


def _fasta(name: str, bases: np.ndarray) -> str:
    text = LETTERS[bases].tobytes().decode()
    return "\n".join([f">{name}", *(text[at : at + 80] for at in range(0, len(text), 80)), ""])


def _annotation(length: int, starts: np.ndarray, causal: int) -> str:
    lines = ["##gff-version 3", f"##sequence-region chromosome 1 {length}"]
    for number, start in enumerate(starts):
        tag = f"SIM_{number + 1:04}"
        strand = "-" if number % 3 == 2 else "+"
        name = _CAUSE if number == causal else f"sim{number + 1}"
        purpose = _PRODUCT if number == causal else "hypothetical protein"
        attributes = f"ID={tag};Name={name};gene={name};locus_tag={tag};product={purpose}"
        lines.append(f"chromosome\tdgm\tCDS\t{start + 1}\t{start + _GENE_BASES}\t.\t{strand}\t0\t{attributes}")
    return "\n".join([*lines, ""])
