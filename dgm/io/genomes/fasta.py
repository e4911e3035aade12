"""FASTA: any file as records, and an assembly straight to the codes of its bases.

An assembly's headers are never needed, and a study has billions of its bases, so a kernel reads those files.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgm.core.dna import CODES, OTHER
from dgm.core.errors import InputError, counted, quote
from dgm.core.native.jit import lean_kernel
from dgm.io.text.file import InputFile, wide_encoding

_SPACE, _HEADER, _AMBIGUOUS, _AMINO, _BINARY = range(4, 9)
#: What each byte is: the code of a base, or one of the kinds above.
_KINDS = np.where(CODES == OTHER, _AMBIGUOUS, CODES).astype(np.uint8)
_KINDS[list(b" \t\r\n")] = _SPACE
_KINDS[list(b">;")] = _HEADER
_KINDS[list(b"EFILPQefilpq")] = _AMINO
_KINDS[0] = _BINARY

#: As the archives, Illumina, Oxford Nanopore and PacBio name reads.
_READ_NAME = re.compile(rb">([SED]RR\d+\.\d+\s|\S+(:\d+){4}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-|m\d\w+/\d+/|\S+/[12]\s)")
_MANY_RECORDS = 1000
_LONGEST_SHORT_READ = 600


class FastaRecord(NamedTuple):
    #: The number of the header's line, and the header without its ">".
    line: int
    header: str
    sequence: str


def fasta_records(file: InputFile, lines: Iterator[tuple[int, str]], letters: re.Pattern[str]) -> Iterator[FastaRecord]:
    """The records in the numbered `lines` of a file. Each line of a sequence must match `letters`."""

    def record(number: int, header: str, pieces: list[str]) -> FastaRecord:
        if not header:
            raise file.error("this header is empty. Give each sequence a name.", number)
        if not pieces:
            raise file.error(f"{quote(header.split()[0])} has no sequence. Is the file cut short?", number)
        return FastaRecord(number, header, "".join(pieces))

    start = None
    pieces: list[str] = []
    for number, line in lines:
        if (line := line.strip()).startswith(">"):
            if start:
                yield record(*start, pieces)
            start = number, line[1:].strip()
            pieces = []
        elif line and line[0] not in "#;":
            if not start or not letters.fullmatch(line):
                raise file.error("this is neither a FASTA header nor a sequence.", number)
            pieces.append(line)
    if not start:
        raise file.error("it holds no sequence. Give a FASTA file of DNA.")
    yield record(*start, pieces)


@dataclass(frozen=True)
class Genome:
    #: A, C, G and T as 0 to 3, and where each stretch of them stops: at a contig's end, or at any other letter.
    bases: np.ndarray
    stops: np.ndarray
    n_contigs: int
    n_other_letters: int


def parse_assembly(content: bytes, label: str) -> Genome:
    if encoding := wide_encoding(content):
        content = content.decode(encoding, "replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    start = re.match(rb"(\s|[#;][^\r\n]*)*+", content).end()  # type: ignore[union-attr]
    if content[start : start + 1] == b"@":
        raise _reads(label, "it is FASTQ")
    if content[start : start + 1] not in (b">", b""):
        raise InputError(f"{label}: it is not FASTA, which starts with '>'. Give each assembly as a FASTA file.")
    text = np.frombuffer(content, np.uint8)[start:]
    bases = np.empty(len(text), np.uint8)
    stops = np.empty(len(text) // 2 + 1, np.int64)
    counts = np.zeros(9, np.int64)
    n_bases, n_stops, longest = _translate(text, bases, stops, counts)
    n_contigs = int(counts[_HEADER])
    n_others = int(counts[_AMBIGUOUS] + counts[_AMINO])
    if counts[_BINARY]:
        raise InputError(f"{label}: it holds a NUL byte, so it is damaged. Copy it again.")
    if not n_bases + n_others:
        raise InputError(f"{label}: it is empty: there is no sequence in it. Assemble it again, or leave it out.")
    if counts[_AMINO] > 0.05 * (n_bases + n_others):
        raise InputError(f"{label}: this is protein, not DNA. Give the genome's assembly (.fna or .fa), not its .faa.")
    if n_contigs >= _MANY_RECORDS and longest <= _LONGEST_SHORT_READ:
        raise _reads(label, f"none of its {counted(n_contigs, 'sequence')} is longer than {longest} bases")
    if n_contigs >= 5 * _MANY_RECORDS and _READ_NAME.match(content, start):
        raise _reads(label, f"its {counted(n_contigs, 'sequence')} are named as reads are")
    return Genome(bases[:n_bases], stops[:n_stops], n_contigs, n_others)


def _reads(label: str, evidence: str) -> InputError:
    return InputError(f"{label}: these are reads, not an assembly ({evidence}). Assemble them first, as with SPAdes.")


@lean_kernel
def _translate(text: np.ndarray, bases: np.ndarray, stops: np.ndarray, counts: np.ndarray) -> tuple[int, int, int]:
    """Fill `bases` and `stops`, and count the other kinds of byte. Returns their sizes, and the longest contig's."""
    at = n_bases = n_stops = contig_start = longest = 0
    while at < len(text):
        rest = text[at:]
        target = bases[n_bases:]
        run = 0
        for byte in rest:
            if _KINDS[byte] > 3:
                break
            target[np.uint64(run)] = _KINDS[byte]
            run += 1
        at += run
        n_bases += run
        if at == len(text):
            break
        kind = _KINDS[text[at]]
        if kind != _SPACE and n_bases > (stops[n_stops - 1] if n_stops else 0):
            stops[n_stops] = n_bases
            n_stops += 1
        if kind == _HEADER:
            if text[at] == 62:  # A semicolon starts a comment.
                counts[kind] += 1
                longest = max(longest, n_bases - contig_start)
                contig_start = n_bases
            while at < len(text) and text[at] != 10 and text[at] != 13:
                at += 1
        else:
            counts[kind] += 1
        at += 1
    stops[n_stops] = n_bases
    return n_bases, n_stops + 1, max(longest, n_bases - contig_start)
