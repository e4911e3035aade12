"""Tables such as HGNC's or NCBI's gene_info, whose rows each name one entity: a gene, a protein or a compound.

synonyms = read_synonyms("hgnc.tsv.gz", notes)
synonyms.find("hsa:7157")           # "TP53", as for p53, 7157, HGNC:11998, P04637 and ENSG00000141510.18
synonyms.find("no such gene")       # None
synonyms.canonical(name)            # equal for two names of one entity, and never None: join on this
synonyms.warn_of_ambiguous(names, notes)
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from dgm.core.checks import as_list
from dgm.core.errors import counted, examples
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.tables.accessions import without_version
from dgm.io.tables.table import Table, TableSource, read_table
from dgm.io.tables.words import ID_HEADERS, keyword

#: KEGG's codes of organisms. It names their genes by NCBI number or by locus tag.
_KEGG_ORGANISMS = "hsa|mmu|rno|ptr|mcc|bta|ssc|cfa|ecb|oas|ocu|gga|dre|xla|xtr|dme|cel|sce|spo|ath|osa|eco|bsu|mtu"
_NCBI = rf"ncbi[ _.]?gene|ncbi-geneid|entrez[ _.]?(?:gene|id)?|gene[ _]?id|{_KEGG_ORGANISMS}"
#: After these prefixes, the rest is a name by itself.
_NEEDLESS = re.compile(
    r"(?:ensembl|uniprot(?:kb)?(?:/swiss-prot|/trembl)?|hgnc[._]symbol|symbol|refseq|kegg\.genes|alliancegenome|sgd"
    rf"|flybase|fb|wormbase|wb|zfin|tair|araport):(?=\D)|(?:{_NCBI}|hgnc|mgi|rgd):(?=.*\D)",
    re.IGNORECASE,
)
_NCBI_NUMBER = re.compile(rf"(?:(?:{_NCBI}):)?([1-9]\d*)", re.IGNORECASE | re.ASCII)
_PREFIXED = re.compile(r"([A-Za-z][\w.-]*):(\S+)")
_SAME_PREFIX = {"cpd": "kegg.compound", "gl": "kegg.glycan", "ec": "eccode", "mim": "omim"}

#: What a column holds, by its header. The first pattern that fits decides.
_KINDS = {
    "status": r"status",
    "description": r"(approved|full|previous|prev|alias)names?|namesynonyms"
    r"|.*(description|designations|fullname|annotation).*",
    "other": r".*(type|date|chromosom|location|locusgroup|family|genegroup|status|taxid|taxon|species|organism).*"
    r"|.*(pubmed|enzyme|strand|mousegenome|ratgenome|homolog|ortholog).*|(gene)?(start|end)(bp)?|chr|chrom"
    r"|.*(size|length|score|count|weight)|source",
    "alias": r".*(alias|synonym|previous|prevsymbol).*",
    "approved": r"approvedsymbol|symbolfromnomenclatureauthority|officialsymbol",
    "symbol": r"(gene|hgnc|mgi|marker)?symbols?|(external)?genename|preferredname",
    "hgnc": r"hgnc(id)?",
    "ncbigene": r"(ncbi|entrez)(gene)?(formerlyentrezgene)?(id)?(suppliedbyncbi)?|geneid",
    "ensembl": r"ensembl(gene)?(id)?(suppliedbyensembl)?|genestableid",
    "identifier": r"(uniprot|refseq|ensembl).*|dbxrefs|locustag",
}
#: Rows are one entity if they agree in the first of these that they have.
_IDENTIFYING = ("hgnc", "ncbigene", "ensembl", "approved", "symbol", "unknown", "identifier")
#: A name goes to the entity that claims it with the lowest rank.
_APPROVED, _IDENTIFIER, _ALIAS = range(3)
_EMPTY = frozenset({"", "-", ".", "NA", "N/A", "#N/A", "NaN", "NULL", "None"})
#: The comma in "1,3-bisphosphoglycerate" separates nothing.
_SEPARATOR = re.compile(r"[|;]|,(?!\d[\d,']*-)")
#: A spreadsheet's 7,157 or 7.157E+03. The first could also be a list of the genes 7 and 157.
_FORMATTED_NUMBER = re.compile(r"\d{1,3}(?:[,.\s]\d{3})+|\d(?:[.,]\d+)?[Ee]\+\d+")


def standard_spelling(name: str) -> str:
    """`hsa:7157` and `7157` are spelt `ncbigene:7157`, and `UniProtKB:P04637-2` is spelt `P04637`."""
    name = name.strip()
    while ":" in name and (prefix := _NEEDLESS.match(name)):
        name = name[prefix.end() :]
    if number := _NCBI_NUMBER.fullmatch(name):
        return f"ncbigene:{number[1]}"
    if ":" in name and (parts := _PREFIXED.fullmatch(name)):
        return f"{_SAME_PREFIX.get(parts[1].lower(), parts[1].lower())}:{parts[2]}"
    return without_version(name)


@dataclass(frozen=True)
class Synonyms:
    #: From a name in its standard spelling to its entity, or to None if it has several. An entity is called by its
    #: symbol where that names it alone.
    entities: dict[str, str | None]

    def find(self, name: str) -> str | None:
        """The one entity that has this name. Letter case counts only where the name is listed as it is written."""
        return self._look_up(name)[1]

    def canonical(self, name: str) -> str:
        """The name's entity, or else its standard spelling."""
        return self.find(name) or standard_spelling(name)

    def warn_of_ambiguous(self, names: Iterable[str], notes: Notes) -> None:
        ambiguous = sorted({name for name in names if self._look_up(name) == (True, None)})
        notes.drop(
            "ambiguous_synonyms",
            len(ambiguous),
            f"--synonyms gives several meanings, and so none, to {counted(len(ambiguous), 'name')}: "
            f"{examples(ambiguous)}.",
        )

    def to_table(self) -> pa.Table:
        """Sorted, to store or to hash. The stored formats call an entity `thing`."""
        names = sorted(self.entities)
        return pa.table({"name": text_array(names), "thing": text_array(self.entities[name] or "" for name in names)})

    @classmethod
    def from_table(cls, table: pa.Table) -> "Synonyms":
        entities = (entity or None for entity in table["thing"].to_pylist())
        return cls(dict(zip(table["name"].to_pylist(), entities, strict=True)))

    def _look_up(self, name: str) -> tuple[bool, str | None]:
        """Whether the name is listed, and its entity."""
        spelling = standard_spelling(name)
        if spelling in self.entities:
            return True, self.entities[spelling]
        return spelling.upper() in self._in_any_case, self._in_any_case.get(spelling.upper())

    @cached_property
    def _in_any_case(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        # An entity's own name beats its other names here too.
        for is_own in (False, True):
            claims: dict[str, str | None] = {}
            for name, entity in self.entities.items():
                if (name == entity) == is_own:
                    claims[name.upper()] = entity if claims.get(name.upper(), entity) == entity else None
            found |= claims
        return found


class _NameClaim(NamedTuple):
    name: str
    rank: int
    #: The identifying name of the row that makes the claim.
    owner: str


def read_synonyms(source: TableSource, notes: Notes) -> Synonyms:
    """Read a table, or a dict from each name to its synonyms. A cell may list names, separated by `|`, `;` or `,`.

    Headers tell symbols, identifiers and aliases apart, and descriptions are passed over. With no known header, the
    first column is the approved name. An approved name beats an alias, and an alias of two entities names neither.
    """
    if isinstance(source, Mapping):
        aliases = ("|".join(map(str, as_list(names))) for names in source.values())
        source = pa.table({"symbol": text_array(map(str, source)), "aliases": text_array(aliases)})
    table = read_table(source, "synonyms", notes, _is_header).without_row_names()
    kinds = _column_kinds(table)
    if not len(table) or sum(kind in (*_IDENTIFYING, "alias") for kind in kinds) < 2:
        raise table.error(
            "--synonyms needs a row for each gene or compound, with its names in two or more columns. "
            f"This has {counted(len(table), 'row')}, and its columns are {table.column_list()}."
        )
    for column, kind in enumerate(kinds):
        if kind in (*_IDENTIFYING, "alias"):
            table.use(column, kind)
    best: dict[str, tuple[int, str | None]] = {}
    symbols: dict[str, set[str]] = defaultdict(set)
    for name, rank, owner in _claims(table, kinds, symbols, notes):
        held = best.get(name)
        if held is None or rank < held[0]:
            best[name] = rank, owner
        elif rank == held[0] and owner != held[1]:
            best[name] = rank, None
    called = {
        owner: min((name for name in names if best[name][1] == owner), default=owner)
        for owner, names in symbols.items()
    }
    return Synonyms({name: owner and called.get(owner, owner) for name, (_, owner) in best.items()})


def _kind(header: str) -> str:
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, keyword(header))), "unknown")


def _is_header(row: list[str], _below: list[list[str]]) -> bool:
    named = (cell for cell in row if not re.search(r"\d", cell))
    return any(keyword(cell) in ID_HEADERS or _kind(cell) not in ("unknown", "other", "description") for cell in named)


def _column_kinds(table: Table) -> list[str]:
    kinds = [_kind(header) for header in table.header] if table.header else ["unknown"] * table.width
    if "status" in kinds and {"hgnc", "approved", "symbol"} & set(kinds):
        # HGNC's complete set has dozens of other columns, with the numbers of other databases and of other species.
        kinds = ["other" if kind == "unknown" else kind for kind in kinds]
    if not {"approved", "symbol"} & set(kinds) and kinds[0] == "unknown":
        kinds[0] = "symbol"
    if not set(kinds) & set(_IDENTIFYING):
        raise table.error(f"--synonyms needs a column of symbols or identifiers. These are {table.column_list()}.")
    return kinds


def _names(cell: str, prefix: str) -> list[str]:
    """The names in a cell. A bare number gets its column's prefix."""
    if cell in _EMPTY:
        return []
    names = (name for part in _SEPARATOR.split(cell) if (name := part.strip()) not in _EMPTY)
    # A column of numbers with gaps comes out of pandas as 7157.0.
    return [
        standard_spelling(f"{prefix}{number}" if (number := name.removesuffix(".0")).isdigit() else name)
        for name in names
    ]


def _without_formatted_numbers(table: Table, used: list[int], notes: Notes) -> list[list[str]]:
    """The cells of these columns."""
    columns: list[list[str]] = [table.column(index).to_pylist() for index in used]
    formatted = [cell for column in columns for cell in filter(_FORMATTED_NUMBER.fullmatch, column)]
    notes.drop(
        "formatted_synonym_numbers",
        len(formatted),
        f"{table.label}: passed over {counted(len(formatted), 'number')} with a thousands separator or an exponent "
        f"({examples(formatted)}). Write identifiers as plain digits, and separate several by |.",
    )
    passed_over = set(formatted)
    return [["" if cell in passed_over else cell for cell in column] for column in columns]


def _claims(table: Table, kinds: list[str], symbols: dict[str, set[str]], notes: Notes) -> Iterator[_NameClaim]:
    """Every name of every row. `symbols` gains each owner's symbols."""

    def prefix(index: int) -> str:
        """A bare number is NCBI's, unless another column holds those."""
        if kinds[index] == "hgnc":
            return "hgnc:"
        is_foreign = "ncbigene" in kinds and kinds[index] != "ncbigene"
        return f"column{index}:" if is_foreign else ""

    def texts(kind: str) -> list[str]:
        return table.column(kinds.index(kind)).to_pylist() if kind in kinds else [""] * len(table)

    used = [index for kind in (*_IDENTIFYING, "alias") for index in range(table.width) if kinds[index] == kind]
    prefixes = [prefix(index) for index in used]
    approved = "approved" if "approved" in kinds else "symbol"
    rows = zip(*_without_formatted_numbers(table, used, notes), strict=True)
    withdrawn = nameless = 0
    for row, status, description in zip(rows, texts("status"), texts("description"), strict=True):
        cells = [(kinds[index], _names(cell, start)) for index, cell, start in zip(used, row, prefixes, strict=True)]
        if "withdrawn" in status.lower():
            # HGNC says in the description which entries took its place.
            successors = {f"hgnc:{number}" for number in re.findall(r"HGNC:(\d+)", description)}
            withdrawn += not successors
            yield from (_NameClaim(name, _ALIAS, owner) for _, names in cells for name in names for owner in successors)
            continue
        owner = next((min(names) for kind, names in cells if names and kind != "alias"), None)
        if owner is None:
            nameless += 1
            continue
        for kind, names in cells:
            for name in names:
                rank = _ALIAS if kind == "alias" else _APPROVED if kind == approved or name == owner else _IDENTIFIER
                yield _NameClaim(name, rank, owner)
            if kind in ("approved", "symbol"):
                symbols[owner].update(names[:1])
    if withdrawn:
        notes.dropped["withdrawn_synonym_rows"] = withdrawn
    notes.drop(
        "synonym_rows_without_a_name",
        nameless,
        f"{table.label}: passed over {counted(nameless, 'row')} with no symbol or identifier.",
    )
