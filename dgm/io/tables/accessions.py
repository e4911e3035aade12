"""The shapes of the accessions of Ensembl, UniProt and RefSeq, each with its optional version or isoform."""

import re

ENSEMBL = r"ENS[A-Z]*[GTP]\d{11}(?:\.\d+)?"
UNIPROT = r"(?:[OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d(?:[A-Z][A-Z\d]{2}\d){1,2})(?:-\d+)?"
REFSEQ = r"[NX][MRP]_\d+(?:\.\d+)?"
_ACCESSION = re.compile(f"{ENSEMBL}|{UNIPROT}|{REFSEQ}")
#: Also of exons and regulatory features, which name no gene.
_ANY_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]+\d+)\.\d+$")


def without_version(name: str) -> str:
    """ENSG00000141510.18 is ENSG00000141510, and P04637-2 is P04637. Any other name stays as it is."""
    if ("." in name or "-" in name) and _ACCESSION.fullmatch(name):
        return re.split("[.-]", name)[0]
    return name


def without_ensembl_version(name: str) -> str:
    """For the features of a matrix, among which two isoforms of a protein are not one."""
    return _ANY_ENSEMBL_VERSION.sub(r"\1", name)
