"""The Gene Ontology's own tables: GAF 2.x, GPAD 1.1 to 2.0, and GPI 1.1 to 2.0, which names GPAD's genes."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import counted, examples, quote
from dgm.core.graph import TEXT
from dgm.io.annotations.records import Annotations
from dgm.io.text.file import InputFile

_GAF_RELATIONS = {
    "F": "enables|contributes_to",
    "P": "involved_in|acts_upstream_of(_or_within)?(_positive_effect|_negative_effect)?",
    "C": "part_of|colocalizes_with|is_active_in|located_in",
}
_GAF_2_2_QUALIFIER = re.compile(rf"(NOT\|)?({'|'.join(_GAF_RELATIONS.values())})")
_VERSION = re.compile(r'^[" ]*!\s*(gaf|gpad?|gpi)-version:\s*([\d.]+)', re.MULTILINE | re.IGNORECASE)
_TERM = re.compile(r"\w+:\w+")
_LISTED_LINES = 20
_BATCH_ROWS = 500


class _Annotation(NamedTuple):
    database: str
    gene: str
    term: str
    evidence: str
    qualifier: str
    references: str
    symbol: str = ""
    synonyms: str = ""


class GeneProduct(NamedTuple):
    symbol: str
    #: Joined by "|".
    aliases: str
    #: The gene or protein of which this is a form, or else its own identifier.
    parent: str


def is_gaf_or_gpad(file: InputFile) -> bool:
    fields = _first_row(file)
    return bool(re.match(r'\s*"?!', file.preview)) or (len(fields) >= 15 and ":" in fields[4]) or _is_gpad_row(fields)


def is_gpi(file: InputFile) -> bool:
    if declared := _declared(file)[0]:
        return declared == "gpi"
    fields = _first_row(file)
    return len(fields) <= 11 and any(re.fullmatch(r"(NCBI)?[Tt]axon:\d+", field) for field in fields[5:7])


def read_gaf_or_gpad(file: InputFile, kind: str | None = None) -> tuple[Annotations, pa.Array]:
    """The annotations, the negated ones too, and their qualifiers. Without `kind`, the content tells."""
    if is_gpi(file):
        raise file.error("this is GPI, which only names genes. Give its GPAD file here, and this one as --synonyms.")
    is_gpad = kind == "gpad" if kind else _declared(file)[0].startswith("gpa") or _is_gpad_row(_first_row(file))
    faults: list[str] = []
    misfits: list[str] = []
    rows = _gpad_rows(file, faults) if is_gpad else _gaf_rows(file, faults, misfits)
    # In small batches, since a whole file of Python records keeps the garbage collector busy.
    batches = []
    while batch := list(islice(rows, _BATCH_ROWS)):
        batches.append(
            pa.record_batch([pa.array(cells, TEXT) for cells in zip(*batch, strict=True)], _Annotation._fields)
        )
    _report_faults(file, "GPAD" if is_gpad else "GAF", sum(map(len, batches)), faults)
    if misfits:
        file.notes.warn(
            f"{file.label}: kept {counted(len(misfits), 'row')} whose relation does not fit its aspect: "
            f"{_listed(misfits)}."
        )
    reading = file.notes.describe(file.role, "GPAD" if is_gpad else "GAF")
    reading.columns = {"gene": "the object's ID", "term": "the GO ID"}
    table = pa.Table.from_batches(batches)
    databases = table.group_by("gene").aggregate([("database", "count_distinct")])
    if shared_ids := databases.filter(pc.field("database_count_distinct") > 1)["gene"].to_pylist():
        file.notes.warn(
            f"{file.label}: took {counted(len(shared_ids), 'identifier')} that several databases use for one gene "
            f"each: {examples(sorted(shared_ids))}. If they are different genes, keep one database's rows."
        )
    database, genes, terms, evidence, qualifiers, references, symbols, synonyms = (
        column.combine_chunks() for column in table.columns
    )
    annotations = Annotations(file.label, genes, terms, evidence, None if is_gpad else symbols, synonyms, references)
    return annotations.with_aliases(pc.binary_join_element_wise(database, genes, pa.scalar(":", TEXT))), qualifiers


def read_gpi(file: InputFile) -> dict[str, GeneProduct]:
    """By identifier, without its database, as in column 2 of a GAF."""
    products: dict[str, GeneProduct] = {}
    faults = []
    version = _declared(file)[1]
    for number, fields in _rows(file):
        # Version 1.2 has the database in a column of its own, which moves the taxon from column 6 to column 7.
        taxon = next((at for at in (5, 6) if at < len(fields) and "taxon:" in fields[at].lower()), None)
        if taxon is None or not fields[taxon - 5]:
            faults.append(f"line {number} (no identifier, or no taxon in column 6 or 7)")
            continue
        is_2 = taxon == 5 and (version >= "2" if version else ":" in fields[0])
        identifier, symbol, _, synonyms, _, _, *rest = fields[taxon - 5 :] + [""] * 4
        parent, links = (rest[1], rest[3]) if is_2 else rest[:2]
        identifier = _local(identifier) if is_2 else identifier
        product = GeneProduct(
            symbol or identifier, f"{synonyms}|{links}", _local(parent) if parent and "|" not in parent else identifier
        )
        first, second = sorted([product, products.get(identifier, product)])
        products[identifier] = (
            first if first == second else first._replace(aliases=f"{first.aliases}|{second.symbol}|{second.aliases}")
        )
    _report_faults(file, "GPI", len(products), faults)
    file.notes.describe(file.role, "GPI", counted(len(products), "gene product"), examples(islice(products, 1)))
    return products


def with_products(annotations: Annotations, products: Mapping[str, GeneProduct]) -> Annotations:
    """The annotations with GPI's names. Those of an isoform go to its gene, as they do in a GAF."""

    def own(name: str) -> GeneProduct:
        return products.get(name, GeneProduct(name, "", name))

    def gene(name: str) -> GeneProduct:
        product = own(name)
        # A modified form of an isoform is two steps from its gene. The bound is for files with a circle.
        for _ in range(10):
            product = products.get(product.parent, product)
        return product

    named = annotations.with_aliases(annotations.by_gene(lambda name: f"{own(name).aliases}|{gene(name).aliases}"))
    if named.symbols is None:
        named = replace(named, symbols=annotations.by_gene(lambda name: gene(name).symbol))
    return named.renamed(annotations.by_gene(lambda name: gene(name).parent))


def _declared(file: InputFile) -> tuple[str, str]:
    """The format and version that the header gives."""
    return (found[1].lower(), found[2]) if (found := _VERSION.search(file.preview)) else ("", "")


def _is_comment(line: str) -> bool:
    return line.lstrip('" ')[:1] in ("!", "#") or not line.strip()


def _fields(line: str) -> list[str]:
    fields = line.rstrip("\t ").split("\t")
    is_clean = not ('"' in line or " \t" in line or "\t " in line or line.startswith(" "))
    return fields if is_clean else [field.strip(' "') for field in fields]


def _first_row(file: InputFile) -> list[str]:
    return _fields(next((line for line in file.preview.split("\n") if not _is_comment(line)), ""))


def _rows(file: InputFile) -> Iterator[tuple[int, list[str]]]:
    return ((number, _fields(line)) for number, line in file.lines() if not _is_comment(line))


def _local(identifier: str) -> str:
    return identifier.partition(":")[2] or identifier


def _is_gpad_row(fields: list[str]) -> bool:
    return 10 <= len(fields) <= 12 and bool(_TERM.fullmatch(fields[3])) and fields[5].startswith("ECO:")


def _gaf_rows(file: InputFile, faults: list[str], misfits: list[str]) -> Iterator[_Annotation]:
    is_2_2 = False
    for number, line in file.lines():
        if _is_comment(line):
            # Joined files may be of several versions.
            if version := _VERSION.match(line):
                is_2_2 = version[2] >= "2.2"
            continue
        fields = _fields(line)
        if not 15 <= len(fields) <= 17:
            faults.append(f"line {number} ({counted(len(fields), 'column')}, not 17)")
            continue
        database, gene, symbol, qualifier, term, references, evidence, _, aspect, _, synonyms = fields[:11]
        if not (gene and term and evidence):
            faults.append(f"line {number} (no gene, term or evidence code)")
        elif is_2_2 and not _GAF_2_2_QUALIFIER.fullmatch(qualifier):
            faults.append(f"line {number} (qualifier {quote(qualifier)} is not one GAF 2.2 relation)")
        else:
            yield _Annotation(database, gene, term, evidence, qualifier, references, symbol or gene, synonyms)
            if is_2_2 and not re.fullmatch(_GAF_RELATIONS.get(aspect, ""), qualifier.removeprefix("NOT|")):
                misfits.append(f"line {number}")


def _gpad_rows(file: InputFile, faults: list[str]) -> Iterator[_Annotation]:
    for number, fields in _rows(file):
        if not 10 <= len(fields) <= 12:
            faults.append(f"line {number} ({counted(len(fields), 'column')}, not 12)")
            continue
        database, gene, qualifier, term, references, evidence = fields[:6]
        # Version 2 joins the database and the identifier, and has NOT in the column that this frees.
        if ":" in database and gene.upper() in ("", "NOT"):
            qualifier = gene
            database, _, gene = database.partition(":")
        if ":" in database:
            faults.append(f"line {number} (negation {quote(gene)} is neither NOT nor empty)")
        elif not (gene and term and evidence):
            faults.append(f"line {number} (no gene, term or evidence code)")
        else:
            yield _Annotation(database, gene, term, evidence, qualifier, references)


def _report_faults(file: InputFile, kind: str, n_valid: int, faults: list[str]) -> None:
    if not n_valid:
        raise file.error(
            f"it has no valid {kind} row{': ' + faults[0] if faults else ''}. Fields must be separated by tabs."
        )
    file.notes.drop(
        f"{file.role}_invalid_rows",
        len(faults),
        f"{file.label}: dropped {counted(len(faults), 'invalid row')}: {_listed(faults)}.",
    )


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_LISTED_LINES]) + (" and more" if len(items) > _LISTED_LINES else "")
