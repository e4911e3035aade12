"""Which names mean one gene: between the two sides, and between them and the user's lists."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike
from dgm.io.annotations.go_formats import GeneProduct, is_gaf_or_gpad, is_gpi, read_gpi, with_products
from dgm.io.annotations.records import Annotations
from dgm.io.tables.names import likely_cause, no_shared_names
from dgm.io.tables.parquet_parts import are_parts_of_one
from dgm.io.tables.synonyms import Synonyms, read_synonyms, standard_spelling
from dgm.io.tables.table import is_text, open_source

_LIST_NOUNS = {"genes": "listed gene", "background": "background gene", "control": "control gene"}
_SYNONYMS_ADVICE = "If they are names of different kinds, give --synonyms a table with both, such as HGNC's."


@dataclass
class NameSources:
    """What --synonyms gives."""

    table: Synonyms | None = None
    products: dict[str, GeneProduct] = field(default_factory=dict)

    @classmethod
    def read(cls, sources: Sequence[TableLike], notes: Notes) -> "NameSources":
        found = cls()
        for number, source in enumerate([sources] if are_parts_of_one(sources) else sources, 1):
            opened = open_source(source, "synonyms" if number == 1 else f"synonyms {number}", notes)
            if is_text(opened) and is_gpi(opened):
                found.products |= read_gpi(opened)
            elif is_text(opened) and is_gaf_or_gpad(opened):
                raise opened.error("this is GAF or GPAD, which goes on a side. --synonyms takes a table or a GPI file.")
            elif found.table is None:
                found.table = read_synonyms(opened, notes)
            else:
                raise InputError("--synonyms takes one table, besides any GPI files. Join the tables into one.")
        return found

    def entity(self, name: str) -> str | None:
        return self.table.find(name) if self.table else None

    def entities(self, sides: Sequence[Annotations]) -> dict[str, str]:
        """By identifier. A symbol speaks for a gene only if the table lacks its identifier."""
        if self.table is None:
            return {}
        symbols = {gene: symbol for side in sides[::-1] for gene, symbol in side.names(side.symbols)}
        # A bare number would pass for NCBI's, but in a GAF it may be another database's, as in RGD:2003.
        in_full = {
            gene: alias
            for side in sides
            for gene, alias in side.names(side.aliases)
            if gene.isdigit() and alias.endswith(f":{gene}")
        }
        return {
            gene: entity
            for gene in {gene for side in sides for gene in _identifiers(side)}
            if (entity := self.entity(in_full.get(gene, gene)) or (gene in symbols and self.entity(symbols[gene])))
        }


def joined(sides: list[Annotations], sources: NameSources, notes: Notes) -> list[Annotations]:
    """The two sides, with one identifier for each gene."""
    if sources.products:
        sides = _with_gpi(sides, sources.products, notes)
    if sources.table:
        sides = _by_synonyms(sides, sources, notes)
    left = _by_their_names(sides[0], sides[1], notes)
    return [left, _by_their_names(sides[1], left, notes)]


def unmatched_genes(first: tuple[str, Sequence[str]], second: tuple[str, Sequence[str]]) -> InputError:
    return InputError(f"{no_shared_names('gene', first, second)} {_SYNONYMS_ADVICE}")


def _identifiers(side: Annotations) -> list[str]:
    return sorted(pc.unique(side.genes).to_pylist())


def _with_gpi(sides: list[Annotations], products: dict[str, GeneProduct], notes: Notes) -> list[Annotations]:
    named = []
    is_used = False
    for side in sides:
        genes = _identifiers(side)
        lacking = [gene for gene in genes if gene not in products]
        is_described = len(lacking) < len(genes)
        if lacking and is_described:
            notes.warn(f"The GPI lacks {counted(len(lacking), 'gene')} of {side.label}: {examples(lacking)}.")
        named.append(with_products(side, products) if is_described else side)
        is_used |= is_described
    if not is_used:
        raise no_shared_names("gene", ("the GPI", sorted(products)), (sides[0].label, _identifiers(sides[0])))
    return named


def _by_synonyms(sides: list[Annotations], sources: NameSources, notes: Notes) -> list[Annotations]:
    """The identifiers of one entity become the first of them, those of the left side first."""
    entities = sources.entities(sides)
    identifiers = list(map(_identifiers, sides))
    first: dict[str, str] = {}
    renamed = {}
    for gene in dict.fromkeys(identifiers[0] + identifiers[1]):
        renamed[gene] = first.setdefault(entities[gene], gene) if gene in entities else gene
    if not first:
        notes.warn(f"--synonyms has none of the annotated genes, such as {examples(identifiers[0])}.")
    for side, genes in zip(sides, identifiers, strict=True):
        counts = Counter(map(renamed.get, genes))
        if merged := sorted((gene for gene in genes if counts[renamed[gene]] > 1), key=renamed.__getitem__):
            notes.warn(
                f"{side.label}: by --synonyms, {len(merged):,} identifiers are "
                f"{counted(len({renamed[gene] for gene in merged}), 'gene')}, and were merged: {examples(merged, 4)}."
            )
    return [side.renamed(side.by_gene(renamed.__getitem__)) for side in sides]


def _by_their_names(ours: Annotations, theirs: Annotations, notes: Notes) -> Annotations:
    """Symbols, and synonyms after them, are used only if the other side knows none of the identifiers."""
    if ours.symbols is None or (positions(ours.genes, theirs.genes) >= 0).any():
        return ours
    known = set(_identifiers(theirs))
    symbols = ours.names(ours.symbols)
    aliases = ours.names(ours.aliases)
    by_symbol = {gene: symbol for gene, symbol in symbols if symbol in known}
    claims = Counter(name for _, name in {*symbols, *aliases})
    offers = _index((alias, gene) for gene, alias in aliases if alias in known and claims[alias] == 1)
    by_alias = {gene: min(names) for gene, names in offers.items() if len(names) == 1 and gene not in by_symbol}
    # Where symbols are the other side's kind of name, a synonym that fits is likely to be another gene's symbol.
    uses_aliases = len(by_alias) > len(by_symbol)
    if not by_symbol and not uses_aliases:
        return ours
    notes.warn(
        f"{theirs.label} has none of the gene identifiers of {ours.label}, so they are joined by gene symbol"
        f"{' or synonym' if uses_aliases else ''}."
    )
    if uses_aliases:
        return ours.renamed(ours.by_gene(lambda gene: by_symbol.get(gene) or by_alias.get(gene, gene)))
    return replace(ours.renamed(ours.symbols), symbols=None)


def _index(pairs: Iterable[tuple[str, str]], spell: Callable[[str], str] = str) -> dict[str, set[str]]:
    """From (value, key) pairs: the values of each key."""
    found = defaultdict(set)
    for value, key in pairs:
        found[spell(key)].add(value)
    return found


def _any_spelling(name: str) -> str:
    return standard_spelling(name).casefold()


@dataclass(frozen=True)
class GeneSet:
    #: Rows of the corpus, ascending, and what to call each.
    rows: np.ndarray
    names: pa.Array
    not_found: list[str] = field(default_factory=list)
    #: Whether the names are the user's own.
    is_given: bool = False

    def select(self, kept: np.ndarray) -> "GeneSet":
        return replace(self, rows=self.rows[kept], names=self.names.filter(kept))


class GeneNames:
    """Finds the corpus's genes by any of their names.

    It knows the genes outside the corpus too, so that the symbol of one is not taken for a synonym of another.
    """

    def __init__(self, genes: pa.Array, sides: Sequence[Annotations], sources: NameSources) -> None:
        self._genes = genes
        self._sides = sides
        self._sources = sources
        self._rows = {gene: row for row, gene in enumerate(genes.to_pylist())}

    def symbols(self, rows: np.ndarray) -> pa.Array:
        """The symbols of a GAF, a GPI or --synonyms, and else the identifiers."""
        symbols = dict(self._symbol_pairs[::-1])
        genes = self._genes.take(rows).to_pylist()
        return text_array(symbols.get(gene) or self._entities.get(gene, gene) for gene in genes)

    def named(self, rows: np.ndarray) -> GeneSet:
        """Genes that no list names go by their identifiers, or by the symbols of a GPI that tell them apart."""
        genes = self._genes.take(rows)
        if not self._sources.products:
            return GeneSet(rows, genes)
        pairs = list(zip(genes.to_pylist(), self.symbols(rows).to_pylist(), strict=True))
        uses = Counter(name for pair in pairs for name in set(pair))
        return GeneSet(rows, text_array(symbol if uses[symbol] == 1 else gene for gene, symbol in pairs))

    def choose(self, wanted: list[str], role: str, notes: Notes) -> GeneSet:
        """The genes of the list that is given as the option `role`."""
        noun = _LIST_NOUNS[role]
        names = defaultdict(list)
        lacking = []
        ambiguous = []
        if role == "genes":
            self._refuse_shared_symbols(wanted)
        for name in wanted:
            matches = self._by_own_name(name) or self._by_other_name(name)
            if len(matches) == 1 and (row := self._rows.get(min(matches))) is not None:
                names[row].append(name)
                continue
            lacking.append(name)
            if len(matches) > 1:
                ambiguous.append(name)
        if self._sources.table:
            self._sources.table.warn_of_ambiguous(lacking, notes)
        if not names:
            if ambiguous:
                raise InputError(f"No gene of --{role} was found: several genes are called {examples(ambiguous)}.")
            label = "the gene list" if role == "genes" else f"--{role}"
            raise unmatched_genes((label, wanted), ("the genes with terms on both sides", list(self._rows)))
        if ambiguous:
            notes.warn(f"--{role}: several genes have the name, so none is taken, for {examples(ambiguous, 10)}.")
        advice = f" {_SYNONYMS_ADVICE}" if len(lacking) > len(names) and not self._sources.table else ""
        notes.drop(
            f"{role}_not_found",
            len(lacking),
            f"{len(lacking):,} of {counted(len(wanted), noun)} were not found with terms on both sides: "
            f"{examples(lacking, 10)}.{likely_cause(lacking, list(self._rows))}{advice}",
        )
        repeats = sorted(name for spellings in names.values() for name in sorted(spellings)[1:])
        notes.drop(
            f"{role}_repeated",
            len(repeats),
            f"--{role}: left out {counted(len(repeats), 'second name')} of a gene: {examples(repeats, 10)}.",
        )
        rows = sorted(names)
        return GeneSet(np.array(rows, np.int64), text_array(min(names[row]) for row in rows), lacking, is_given=True)

    def _refuse_shared_symbols(self, wanted: list[str]) -> None:
        if shared := [name for name in wanted if len(self._rows.keys() & self._by_own_name(name)) > 1]:
            others = f" The same goes for {examples(shared[1:], 20)}." if shared[1:] else ""
            raise InputError(
                f"The gene {quote(shared[0])} could be any of {examples(sorted(self._by_own_name(shared[0])))}. Write "
                f"it as one of those, or give --synonyms a table by which they are one gene.{others}"
            )

    def _by_own_name(self, name: str) -> set[str]:
        """By identifier or symbol: as it is written, and else in any letter case. The corpus's genes go first."""
        if name in self._rows:
            return {name}
        matches = self._own_names[0].get(name) or self._own_names[1].get(name.casefold(), set())
        return {gene for gene in matches if gene in self._rows} or matches

    def _by_other_name(self, name: str) -> set[str]:
        entity = self._sources.entity(name)
        # An approved symbol is nobody's alias, even if its own gene has no annotation.
        if entity is not None and (entity in self._by_entity or entity.casefold() == name.casefold()):
            return self._by_entity.get(entity, set())
        return self._aliases[0].get(name) or self._aliases[1].get(_any_spelling(name), set())

    @cached_property
    def _symbol_pairs(self) -> list[tuple[str, str]]:
        return [pair for side in self._sides for pair in side.names(side.symbols)]

    @cached_property
    def _own_pairs(self) -> list[tuple[str, str]]:
        return [(gene, gene) for side in self._sides for gene in _identifiers(side)] + self._symbol_pairs

    @cached_property
    def _own_names(self) -> list[dict[str, set[str]]]:
        return [_index(self._own_pairs), _index(self._own_pairs, str.casefold)]

    @cached_property
    def _aliases(self) -> list[dict[str, set[str]]]:
        pairs = {*self._own_pairs, *(pair for side in self._sides for pair in side.names(side.aliases))}
        return [_index(pairs), _index(pairs, _any_spelling)]

    @cached_property
    def _entities(self) -> dict[str, str]:
        return self._sources.entities(self._sides)

    @cached_property
    def _by_entity(self) -> dict[str, set[str]]:
        return _index(self._entities.items())
