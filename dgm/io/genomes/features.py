"""Sequences with named genes: reference genomes as FASTA, GFF3 or GenBank, and databases of genes as FASTA."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote

from dgm.core.errors import counted, examples, quote
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.io.genomes.fasta import FastaRecord, fasta_records
from dgm.io.storage import stem
from dgm.io.tables.names import likely_cause
from dgm.io.text.file import InputFile

if TYPE_CHECKING:
    from Bio.SeqFeature import SeqFeature

_SEQUENCE_LINE = re.compile(r"[A-Za-z*\s.-]+")
_ATTRIBUTE = re.compile(r'([^=;\s]+)=("[^"]*"|[^;]*)')
#: The features that have a product, and those that stand for a gene without one.
_PRODUCTS = {"CDS", "rRNA", "tRNA", "ncRNA", "tmRNA", "misc_RNA"}
_GENES = {"gene", "pseudogene"}
_NAME_KEYS = "gene", "primary_name", "gene_name"
#: How gene databases write their headers: ABRicate's, CARD's, AMRFinder's, VFDB's and ResFinder's.
_HEADERS = [
    re.compile(r"[^~\s]+~~~(?P<name>[^~]+)~~~\S*\s*(?P<product>.*)"),
    re.compile(r".*\|ARO:\d+\|(?P<name>.+?)\s*(\[.*\])?(?P<product>)"),
    re.compile(r"(\d+\|)?[^|\s]*\|[^|\s]*\|\d+\|\d+\|(?P<name>[^|]+)\|[^|]*\|(.*\|)?(?P<product>\S*).*"),
    re.compile(r"VFG\d+\S*\s+\((?P<name>\S+)\)\s*(?P<product>[^\[]*).*"),
    re.compile(r"(?P<name>\S+?)_\d+_[A-Z]{1,6}_?[A-Z]*\d+(\.\d+)?(\s+|$)(?P<product>.*)"),
    re.compile(r"(?P<name>\S+)\s*(?P<product>.*)"),
]


class Gene(NamedTuple):
    contig: str
    #: From 1, with both ends included.
    start: int
    end: int
    strand: str
    name: str
    product: str


@dataclass
class GeneSequences:
    sequences: dict[str, str] = field(default_factory=dict)
    genes: list[Gene] = field(default_factory=list)

    def identity(self) -> str:
        """The text that a run's identity hashes. Stored runs are known by it, so it must not follow the fields."""
        genes = ", ".join(
            f"Gene(contig={gene.contig!r}, start={gene.start}, end={gene.end}, strand={gene.strand!r}, "
            f"name={gene.name!r}, product={gene.product!r})"
            for gene in self.genes
        )
        return f"GeneSequences(sequences={self.sequences!r}, genes=[{genes}])"


def read_references(sources: Sequence[Location], notes: Notes) -> GeneSequences:
    """Sequences and annotations may be in separate files, which are joined by the sequences' names."""
    pooled = GeneSequences()
    loose = []
    for number, source in enumerate(sources, 1):
        file = InputFile(source, "reference" if number == 1 else f"reference {number}", notes)
        read, lengths = _read_reference(file)
        start = file.preview.lstrip()
        kind = "FASTA" if start.startswith((">", ";")) else "GenBank" if start.startswith("LOCUS") else "GFF3"
        counts = f"{counted(len(read.sequences), 'sequence')}, {counted(len(read.genes), 'gene')}"
        notes.describe(
            file.role, kind, counts, examples([*read.sequences, *(gene.name for gene in read.genes[:1])][:1])
        )
        if not read.sequences:
            loose.append((file, read.genes, lengths))
            continue
        _check_genes(file, read.genes, lengths, read.sequences)
        # Drafts all call their first sequence contig_1.
        clashes = any(pooled.sequences.get(name, sequence) != sequence for name, sequence in read.sequences.items())
        if clashes and not read.genes:
            raise file.error("it gives other sequences the names that an earlier --reference has. Rename them.")
        prefix = f"{stem(source)}:" if clashes else ""
        pooled.sequences |= {prefix + name: sequence for name, sequence in read.sequences.items()}
        pooled.genes += [gene._replace(contig=prefix + gene.contig) for gene in read.genes]
    for file, genes, lengths in loose:
        _check_genes(file, genes, lengths, pooled.sequences)
        pooled.genes += genes
    if pooled.sequences and not pooled.genes:
        notes.warn(
            "The reference has no annotation, so it gives positions and no names. Add its GFF3 as a second --reference."
        )
    return GeneSequences(pooled.sequences, sorted(set(pooled.genes)))


def read_gene_databases(sources: Sequence[Location], notes: Notes) -> GeneSequences:
    """Each sequence is one gene, named from its header."""
    found = GeneSequences()
    for number, source in enumerate(sources, 1):
        file = InputFile(source, "genes" if number == 1 else f"genes {number}", notes)
        start = len(found.genes)
        for _, header, sequence in _dna_records(file, file.lines()):
            parsed = next(filter(None, (form.fullmatch(header) for form in _HEADERS)))
            key = str(len(found.genes))
            found.sequences[key] = sequence
            found.genes.append(Gene(key, 1, len(sequence), "+", parsed["name"], parsed["product"].strip()))
        first = examples(gene.name for gene in found.genes[start : start + 1])
        notes.describe(file.role, "FASTA", counted(len(found.genes) - start, "gene"), first)
    return found


def _read_reference(file: InputFile) -> tuple[GeneSequences, dict[str, int]]:
    """What the file holds, and the lengths that it states for sequences."""
    start = file.preview.lstrip()
    if start.startswith("LOCUS"):
        return _read_genbank(file), {}
    if start.startswith("ID   "):
        raise file.error("this is EMBL's format. Give the GenBank or GFF3 file of the same record.")
    lines = file.lines()
    found = GeneSequences()
    lengths: dict[str, int] = {}
    if not start.startswith((">", ";")):
        found.genes, lengths, lines = _read_gff(file, lines)
        if (first := next((entry for entry in lines if entry[1].strip()), None)) is None:
            return found, lengths
        lines = chain([first], lines)
    for number, header, sequence in _dna_records(file, lines):
        if found.sequences.setdefault(name := header.split()[0], sequence) != sequence:
            raise file.error(f"two sequences are called {quote(name)}. Give each its own name.", number)
    return found, lengths


def _dna_records(file: InputFile, lines: Iterator[tuple[int, str]]) -> Iterator[FastaRecord]:
    """In capitals, and without gaps."""
    for number, header, letters in fasta_records(file, lines, _SEQUENCE_LINE):
        if not (sequence := re.sub(r"[\s.-]", "", letters.upper())):
            raise file.error(f"{quote(header)} has no sequence, only gaps.", number)
        if re.search("[EFILPQ]", sequence) and sum(map(sequence.count, "ACGTN")) < 0.8 * len(sequence):
            raise file.error(f"{quote(header)} is a protein. Give the genes' DNA.", number)
        yield FastaRecord(number, header, sequence)


def _read_gff(
    file: InputFile, lines: Iterator[tuple[int, str]]
) -> tuple[list[Gene], dict[str, int], Iterator[tuple[int, str]]]:
    """The genes, the stated lengths, and the lines that are left for sequences."""
    features: list[tuple[str, Gene, dict[str, str]]] = []
    lengths = {}
    for number, line in lines:
        if line.startswith(("##FASTA", ">")):
            lines = chain([(number, line)], lines) if line[0] == ">" else lines
            break
        if region := re.match(r"##sequence-region\s+(\S+)\s+1\s+(\d+)", line):
            lengths[unquote(region[1])] = int(region[2])
        elif line.strip() and not line.lstrip().startswith("#"):
            cells = line.strip().split("\t")
            if len(cells) < 9 or not (cells[3].isdecimal() and cells[4].isdecimal()) or int(cells[3]) > int(cells[4]):
                raise file.error(
                    "this is not FASTA, GenBank or a GFF3 line: nine columns with tabs between, and a start and an "
                    "end.",
                    number,
                )
            attributes = {key: unquote(value.strip('"')) for key, value in _ATTRIBUTE.findall(cells[8])}
            if not attributes and re.match(r'\w+ "', cells[8]):
                raise file.error("this is GTF. Give the GFF3 file of the same annotation.", number)
            features.append(
                (cells[2], Gene(unquote(cells[0]), int(cells[3]), int(cells[4]), cells[6], "", ""), attributes)
            )
    by_id = {attributes["ID"]: attributes for _, _, attributes in features if "ID" in attributes}
    genes = []
    described = set()
    for kind, gene, attributes in sorted(features, key=lambda feature: feature[0] not in _PRODUCTS):
        # A CDS may hang from an mRNA, and that from its gene.
        parent = by_id.get(attributes.get("Parent", ""), {})
        family = [attributes, by_id.get(parent.get("Parent", ""), {}), parent]
        if kind in _PRODUCTS or (kind in _GENES and attributes.get("ID") not in described and gene not in described):
            described |= {gene, *(ancestor["ID"] for ancestor in family[1:] if "ID" in ancestor)}
            product = next(
                (ancestor[key] for ancestor in family for key in ("product", "description") if ancestor.get(key)), ""
            )
            genes.append(gene._replace(name=_gene_name(family) or f"{gene.contig}:{gene.start}", product=product))
    if not genes:
        raise file.error("it has no gene, CDS or RNA feature. Give an annotation in GFF3 or GenBank.")
    return genes, lengths, lines


def _gene_name(family: Sequence[Mapping[str, str]]) -> str:
    """From a feature and its ancestors. `Name` may also hold a protein's accession, or the product."""
    feature = family[0]
    plain = feature.get("Name", "")
    names = [member.get(key) for member in family for key in _NAME_KEYS] + [member.get("Name") for member in family[1:]]
    names += ["" if " " in plain or plain == feature.get("protein_id") else plain]
    return next(filter(None, names + [member.get(key) for key in ("locus_tag", "ID") for member in family]), "")


def _read_genbank(file: InputFile) -> GeneSequences:
    from Bio import SeqIO

    found = GeneSequences()
    text = re.sub("\r\n?", "\n", file.read_text(10)).replace("\xa0", " ").lstrip()
    if not text.rstrip().endswith("//"):
        raise file.error("it does not end with //. Is the file cut short?")
    try:
        with warnings.catch_warnings(action="ignore"):
            for record in SeqIO.parse(io.StringIO(text), "genbank"):
                name = record.id if record.id not in ("", ".", "<unknown id>", "unknown") else record.name
                if name in found.sequences:
                    raise ValueError(f"two records are called {quote(name)}")
                found.sequences[name] = str(record.seq).upper()
                found.genes += _genbank_genes(name, record.features)
        if not found.sequences:
            raise ValueError("no record can be read")
    except ValueError as error:
        raise file.error(
            f"it is not a whole GenBank file with its sequence ({error}). Export it as GenBank (full)."
        ) from None
    return found


def _genbank_genes(contig: str, features: Sequence["SeqFeature"]) -> list[Gene]:
    """A gene feature and the product in the same place are one gene."""
    by_place: dict[tuple[int, int], Gene] = {}
    for feature in features:
        if not feature.location or feature.type not in _PRODUCTS | _GENES:
            continue
        qualifiers = {key: values[0] for key, values in feature.qualifiers.items() if values}
        for span in feature.location.parts:
            place = (int(span.start) + 1, int(span.end))
            strand = "-" if span.strand == -1 else "+"
            if place not in by_place or feature.type in _PRODUCTS:
                known = {"gene": by_place[place].name} if place in by_place else {}
                name = _gene_name([qualifiers, known]) or f"{contig}:{place[0]}"
                by_place[place] = Gene(contig, *place, strand, name, qualifiers.get("product", ""))
    return list(by_place.values())


def _check_genes(file: InputFile, genes: list[Gene], lengths: dict[str, int], sequences: dict[str, str]) -> None:
    if unknown := sorted({gene.contig for gene in genes} - sequences.keys()):
        known = f"the sequences are called {examples(sequences)}" if sequences else "no sequence is given"
        raise file.error(
            f"it annotates {examples(unknown)}, and {known}.{likely_cause(unknown, list(sequences))} Give the FASTA "
            "with those names as another --reference."
        )
    # A gene over the origin of a circle may end past the sequence, but none starts there.
    if beyond := next((gene for gene in genes if gene.start > len(sequences[gene.contig])), None):
        raise file.error(
            f"the gene {quote(beyond.name)} starts past the end of {quote(beyond.contig)}. Is it another version's "
            "annotation?"
        )
    if odd := next((name for name, length in lengths.items() if len(sequences.get(name, "")) not in (0, length)), None):
        file.notes.warn(
            f"{file.label} says that {quote(odd)} has {lengths[odd]:,} bases, and its sequence has "
            f"{len(sequences[odd]):,}. If they are different versions, the genes' positions are off."
        )
