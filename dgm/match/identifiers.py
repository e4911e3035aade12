"""Tells when queries and graphs cannot pair because they name their molecules in different systems."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from dgm.core.errors import counted, examples, quote
from dgm.io.tables.accessions import ENSEMBL, REFSEQ, UNIPROT
from dgm.match.index.shards import GraphTable

#: Each system's name, and the labels that belong to it. The first that fits decides.
_GENES = {
    "NCBI Gene": r"(?i:ncbigene|entrez(?:gene)?|geneid):.+",
    "Ensembl": r"(?i:ensembl):.+",
    "UniProt": r"(?i:uniprot(?:kb)?):.+",
    "HGNC numbers": r"(?i:hgnc):.+",
    "HGNC symbols with a prefix": r"hgnc\.symbol:.+",
    "RefSeq": f"(?:refseq|ncbiprotein):.+|{REFSEQ}",
    "an organism's own database": r"(?i:mgi|rgd|sgd|zfin|flybase|wormbase|tair):.+",
    "KEGG genes": r"(?:kegg\.genes:)?(?!cpd|cas)[a-z]{3,4}:[\w.-]+",
    "bare numbers": r"\d+",
    "bare Ensembl identifiers": ENSEMBL,
    "bare UniProt accessions": UNIPROT,
    "plain names": r"[^:]*",
}
_COMPOUNDS = {
    "ChEBI": r"(?i:chebi):.+",
    "HMDB": r"hmdb:.+|HMDB\d+",
    "CAS": r"cas:.+",
    "KEGG compounds": r"cpd:.+",
    "KEGG compounds as WikiPathways writes them": r"kegg\.compound:.+",
    "PubChem": r"pubchem\.compound:.+",
    "LIPID MAPS": r"lipidmaps:.+",
    "ChemSpider": r"chemspider:.+",
}
_SYSTEMS = [*_COMPOUNDS, *_GENES]
_PATTERN = re.compile("|".join(f"({pattern})" for pattern in (*_COMPOUNDS.values(), *_GENES.values())))
_KINDS = {"genes": slice(len(_COMPOUNDS), len(_SYSTEMS)), "compounds": slice(0, len(_COMPOUNDS))}
#: Genes or compounds matter in a graph if they are this share of its labels.
_LEAST_OF_A_KIND = 0.3
#: A query is warned of if this share of the graphs is out of its reach. Any real database has a few odd ones.
_LEAST_GRAPHS = 0.05


@lru_cache(1 << 16)
def _system(label: str) -> int:
    """A position in _SYSTEMS, or one past them for a label of none."""
    found = _PATTERN.fullmatch(label)
    return found.lastindex - 1 if found and found.lastindex else len(_SYSTEMS)


class IdentifierCounts:
    """The labels of a database, and how many of each graph's are in each system."""

    def __init__(self) -> None:
        self.labels: set[str] = set()
        self._counts: list[np.ndarray] = []

    def add(self, graphs: GraphTable) -> None:
        nodes, labels = graphs.by_node("labels")
        encoded = pc.dictionary_encode(labels)
        distinct = encoded.dictionary.to_pylist()
        systems = np.fromiter(map(_system, distinct), np.int64)[encoded.indices.to_numpy()]
        counts = np.zeros((len(graphs), len(_SYSTEMS) + 1))
        np.add.at(counts, (graphs.owners(nodes), systems), 1)
        self.labels.update(distinct)
        self._counts.append(counts)

    def warning(
        self, queries: dict[str, list[str]], bridges: Sequence[Collection[str]], *, has_synonyms: bool
    ) -> str | None:
        """`queries` has each one's labels. A bridge is the labels that one table knows, and it joins their systems."""
        counts = np.vstack(self._counts)
        joined = [sorted(set(map(_system, bridge))) for bridge in bridges]
        causes = {}
        for name, labels in queries.items():
            systems = np.array([_system(label) for label in labels])
            reach = np.zeros((len(labels), counts.shape[1]))
            reach[np.arange(len(labels)), systems] = 1
            for bridge, known in zip(bridges, joined, strict=True):
                reach[np.ix_([label in bridge for label in labels], known)] = 1
            if cause := _cause(labels, systems, reach, counts):
                causes[name] = cause
        if not causes:
            return None
        name, cause = next(iter(causes.items()))
        others = f" The same holds for {counted(len(causes) - 1, 'other query', 'other queries')}."
        remedy = "Join the systems with --synonyms, such as HGNC's table or NCBI's gene_info."
        if has_synonyms:
            remedy = "The --synonyms do not join these; they may be for another species, or lack a column."
        return (
            f"The query {quote(name)} and the database use different systems of identifiers, so matches may be "
            f"missed: {cause}{others if len(causes) > 1 else ''} {remedy}"
        )


def _cause(labels: list[str], systems: np.ndarray, reach: np.ndarray, counts: np.ndarray) -> str | None:
    """`reach` marks the systems in which each label can find a partner, and `counts` has a row for each graph."""
    for kind, columns in _KINDS.items():
        is_of_kind = (columns.start <= systems) & (systems < columns.stop)
        if is_of_kind.mean() < _LEAST_OF_A_KIND:
            continue
        theirs = counts[counts[:, columns].sum(axis=1) >= np.maximum(1, _LEAST_OF_A_KIND * counts.sum(axis=1)), columns]
        shares = theirs / theirs.sum(axis=1, keepdims=True)
        ours = reach[is_of_kind, columns].mean(axis=0)
        is_foreign = np.minimum(shares, ours).sum(axis=1) < 0.5
        if is_foreign.sum() >= max(1, _LEAST_GRAPHS * len(counts)):
            commonest = np.bincount(systems[is_of_kind]).argmax()
            other = _SYSTEMS[columns][(shares[is_foreign] - ours).mean(axis=0).argmax()]
            named = [label for label, system in zip(labels, systems, strict=True) if system == commonest]
            # Plain names include those of compounds and processes, which make poor examples of a gene's.
            sample = examples([label for label in named if label.isalnum()] or named, 1)
            return (
                f"it names its {kind} mostly by {_SYSTEMS[commonest]} ({sample}), and {is_foreign.sum():,} of "
                f"{counted(len(counts), 'graph')} by others, above all {other}."
            )
    return None
