"""VCF: a node for each ALT allele, which a sample carries if its genotype has that allele at all."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import numpy as np

from dgm.core.errors import counted, quote
from dgm.core.native.bits import unpack, words_for
from dgm.core.native.jit import lean_kernel
from dgm.io.genomes.missing import MISSING_ADVICE, MissingCallFiller
from dgm.io.text.file import InputFile

_FIXED_COLUMNS = 9
#: These stand for no allele of their own: none, one that an earlier deletion covers, and any other.
_NO_ALLELE = {".", "*", "<*>", "<NON_REF>"}


@dataclass(frozen=True, slots=True)
class Allele:
    chromosome: str
    position: int
    change: str
    #: The record's ID, with the allele if there are several. Empty if it has none.
    given_name: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.chromosome}:{self.position}:{self.change}"


@dataclass(frozen=True)
class Calls:
    samples: list[str]
    alleles: list[Allele]
    bits: np.ndarray

    def names(self) -> list[str]:
        """An allele's ID if no other has it, and else CHROM:POS:REF:ALT."""
        uses = Counter(name for name, _ in {(allele.given_name, allele.place) for allele in self.alleles})
        return [
            allele.given_name if allele.given_name and uses[allele.given_name] == 1 else allele.place
            for allele in self.alleles
        ]

    def sites(self) -> dict[str, tuple[str, int]]:
        """The chromosome and the position of each allele, by its name."""
        named = zip(self.names(), self.alleles, strict=True)
        return {name: (allele.chromosome, allele.position) for name, allele in named}

    def neighbours(self) -> list[tuple[str, str]]:
        """Each allele is joined to the others at its position, and to those at the next on its chromosome."""
        sites = defaultdict(set)
        for allele, name in zip(self.alleles, self.names(), strict=True):
            sites[allele.chromosome, allele.position].add(name)
        pairs = [pair for names in sites.values() for pair in combinations(sorted(names), 2)]
        for site, following in pairwise(sorted(sites)):
            if site[0] == following[0]:
                pairs += product(sorted(sites[site]), sorted(sites[following]))
        return pairs


def is_vcf(file: InputFile) -> bool:
    if file.head.startswith(b"BCF\x02"):
        raise file.error("this is BCF. Convert it to VCF with bcftools view.")
    return re.match(r"\s*(##fileformat=VCF|(##.*\n)*#CHROM\tPOS\tID\tREF)", file.preview) is not None


def read_vcf(file: InputFile, gaps: MissingCallFiller) -> Calls:
    samples: list[str] = []
    alleles: list[Allele] = []
    pieces = []
    n_filtered = 0
    n_stars = 0
    for first, block in file.blocks():
        rows: list[np.ndarray] = []
        for number, line in enumerate(block.split(b"\n"), first):
            if line.startswith(b"#CHROM"):
                samples = _samples(file, line, samples, number)
            elif line.strip() and not line.startswith(b"#"):
                *fixed, genotypes = line.rstrip().split(b"\t", _FIXED_COLUMNS)
                fields = [field.decode() for field in fixed]
                if not samples or len(fields) < _FIXED_COLUMNS or not fixed[1].isdigit():
                    raise file.error("this is not a VCF record with genotypes, below a #CHROM line.", number)
                if fields[6] not in ("PASS", "."):
                    n_filtered += 1
                    continue
                n_stars += "*" in fields[4].split(",")
                bits = _genotypes(file, fields, genotypes, samples, gaps, number)
                for allele, row in zip(_alleles(fields, number), bits, strict=True):
                    if allele:
                        alleles.append(allele)
                        rows.append(row)
        pieces.append(np.array(rows, np.uint64).reshape(-1, words_for(len(samples))))
        file.require_memory(len(alleles) * (600 + len(samples) / 2))
    message = f"{file.label}: dropped {counted(n_filtered, 'record')} whose FILTER is not PASS."
    file.notes.drop("filtered_records", n_filtered, message)
    message = f"{file.label}: dropped the allele * of {counted(n_stars, 'record')}. Its samples carry no allele there."
    file.notes.drop("star_alleles", n_stars, message)
    if not alleles:
        raise file.error("this VCF has no ALT allele that passes its filters.")
    return Calls(samples, alleles, np.concatenate([piece for piece in pieces if len(piece)]))


def _samples(file: InputFile, line: bytes, earlier: list[str], number: int) -> list[str]:
    samples = [name.strip() for name in line.decode().rstrip().split("\t")[_FIXED_COLUMNS:]]
    if not samples:
        raise file.error("this VCF has no samples. Give one with genotypes, as bcftools merge makes it.", number)
    if earlier not in ([], samples):
        raise file.error("a second #CHROM line names other samples. Join VCF files with bcftools merge.", number)
    return samples


def _alleles(fields: list[str], line: int) -> list[Allele | None]:
    chromosome, position, name, reference, alternatives = fields[:5]
    found: list[Allele | None] = []
    for text in alternatives.split(","):
        given = "" if name == "." else f"{name}:{text}" if "," in alternatives else name
        allele = Allele(chromosome, int(position), f"{reference}:{text}", given, line)
        found.append(None if text in _NO_ALLELE else allele)
    return found


def _genotypes(
    file: InputFile, fields: list[str], genotypes: bytes, samples: list[str], gaps: MissingCallFiller, line: int
) -> np.ndarray:
    """A packed row for each ALT allele."""
    if fields[8].partition(":")[0] != "GT":
        raise file.error("this VCF record has no genotypes: its FORMAT does not start with GT.", line)
    bits = np.zeros((fields[4].count(",") + 3, words_for(len(samples))), np.uint64)
    n_read, has_gaps = _mark_alleles(np.frombuffer(genotypes, np.uint8), len(samples), bits)
    if n_read != len(samples):
        raise file.error(
            f"this VCF record needs {counted(len(samples), 'genotype')} such as 0, 1 or 0/1, of alleles that it lists. "
            "Is the file cut short?",
            line,
        )
    present = bits[1:-1]
    if not has_gaps or _NO_ALLELE.issuperset(fields[4].split(",")):
        return present
    if gaps.rule is None:
        sample = samples[int(np.argmax(unpack(bits[-1], len(samples))))]
        raise file.error(f"sample {quote(sample)} has a missing genotype in this VCF. {MISSING_ADVICE}", line)
    return gaps.filled(present, bits[-1] & ~present, len(samples))


@lean_kernel
def _mark_alleles(text: np.ndarray, n_samples: int, bits: np.ndarray) -> tuple[int, bool]:
    """Set each sample's bit in the rows of its alleles, and in the last for a missing one.

    Returns the number of samples, or -1 at a fault, and whether any allele was missing.
    """
    at = 0
    sample = 0
    has_gaps = False
    while at < len(text):
        start = at
        allele = 0
        while at < len(text) and 48 <= text[at] <= 57 and allele < len(bits):
            allele = 10 * allele + int(text[at]) - 48
            at += 1
        if allele >= len(bits) - 1 or sample >= n_samples:
            return -1, has_gaps
        if at == start and text[at] == 46:  # A full stop.
            at += 1
            allele = len(bits) - 1
            has_gaps = True
        if at > start:
            bits[allele, sample >> 6] |= np.uint64(1) << np.uint64(sample & 63)
        if at < len(text) and (text[at] == 47 or text[at] == 124):  # Another allele follows / or |.
            at += 1
            continue
        if at == start or (at < len(text) and text[at] != 9 and text[at] != 58):
            return -1, has_gaps
        while at < len(text) and text[at] != 9:
            at += 1
        at += 1
        sample += 1
    return sample, has_gaps
