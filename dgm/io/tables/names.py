"""Joining tables by name, and explaining why names do not match. Nothing is ever joined on a guess."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.notes import Notes
from dgm.io.tables.table import Table

_ENDINGS = re.compile(r"(\.(fasta|fas|fna|fa|ffn|fastq|fq|gff3?|gbk|vcf|bam|cel|txt|gz|contigs\w*|assembly))+$", re.I)
_COMPARED = 50_000


def r_name(name: str) -> str:
    """What R's read.table makes of a column name."""
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else "X" + name)


_CAUSES: list[tuple[str, Callable[[str], str]]] = [
    ("letter case", str.casefold),
    ("a file ending or folder on one side", lambda name: _ENDINGS.sub("", name.rpartition("/")[2])),
    ("a database's prefix on one side", lambda name: name.partition(":")[2] or name),
    ("lost leading zeros, as after a spreadsheet", lambda name: name.lstrip("0")),
    ("names that were stored as decimal numbers", lambda name: name.removesuffix(".0")),
    ("no-break or repeated spaces", lambda name: " ".join(name.split())),
    ("R's X prefix or dots (use check.names = FALSE)", r_name),
    ("accents stored in two ways", lambda name: unicodedata.normalize("NFC", name)),
    ("spaces, punctuation or letter case", lambda name: re.sub(r"[\W_]+", "", name.casefold())),
    ("an ending on one side", lambda name: name.partition(".")[0]),
    (
        "a folder and an ending on one side",
        lambda name: re.split(r"\.|_?Aligned\.|_sorted", name.rpartition("/")[2])[0],
    ),
]


def likely_cause(first: Sequence[str], second: Sequence[str]) -> str:
    """A sentence on why unmatched names of two tables might be the same things, or nothing."""
    best = ""
    explained = 0
    for cause, simplify in _CAUSES:
        theirs = {simplify(name): name for name in second[:_COMPARED]}
        pairs = [(name, theirs[key]) for name in first[:_COMPARED] if (key := simplify(name)) and key in theirs]
        if len(pairs) > explained:
            explained = len(pairs)
            best = f" The likely cause is {cause}: {quote(pairs[0][0])} against {quote(pairs[0][1])}."
    return best


def no_shared_names(
    what: str, first: tuple[str, Sequence[str]], second: tuple[str, Sequence[str]], *, transposed: str | None = None
) -> InputError:
    """The error for two (label, names) sides with nothing in common; `transposed` names a table that looks it."""
    cause = likely_cause(first[1], second[1])
    if transposed:
        cause = f" The likely cause is that {transposed} is transposed: swap its rows and columns."
    return InputError(
        f"No shared {what} names: {first[0]} has {examples(first[1])}, and {second[0]} has {examples(second[1])}."
        f"{cause} Tables are joined by name, so the names must match exactly."
    )


def report_unmatched(
    notes: Notes, key: str, what: str, side: tuple[str, Sequence[str]], other: tuple[str, Sequence[str]]
) -> None:
    """Count and report the names of one (label, unmatched names) side that the other side lacks."""
    if side[1]:
        notes.drop(
            key,
            len(side[1]),
            f"Dropped {counted(len(side[1]), what)} of {side[0]} not found in {other[0]}: {examples(side[1])}."
            f"{likely_cause(side[1], other[1])}",
        )


def first_occurrences(names: pa.Array) -> np.ndarray:
    """For each name, the position where it first occurs."""
    codes = pc.dictionary_encode(names).indices.to_numpy()
    first = np.empty(len(names), np.int64)
    first[codes[::-1]] = np.arange(len(names))[::-1]
    return np.asarray(first[codes])


def distinct_rows(
    names: pa.Array, values: np.ndarray, what: str, label: str, where: Callable[[int], str], notes: Notes
) -> np.ndarray:
    """The rows to keep when a name may repeat with the same values. Contradicting repeats are refused."""
    first = first_occurrences(names)
    repeats = np.flatnonzero(first != np.arange(len(names)))
    if len(repeats):
        later = values[repeats]
        earlier = values[first[repeats]]
        differs = ((later != earlier) & ((later == later) | (earlier == earlier))).reshape(len(repeats), -1).any(axis=1)
        if differs.any():
            row = int(repeats[np.argmax(differs)])
            raise InputError(
                f"{where(row)}: duplicate {what} {quote(names[row].as_py())} contradicts "
                f"{where(int(first[row])).rpartition(', ')[2]}. Keep one of them, or give them different names."
            )
        notes.drop(
            f"repeated_{what}s",
            len(repeats),
            f"{label}: dropped {counted(len(repeats), 'identical repeat')} of a {what}: "
            f"{examples(names.take(repeats[:4]).to_pylist())}.",
        )
    return np.flatnonzero(first == np.arange(len(names)))


def by_name(table: Table, column: int, values: np.ndarray, what: str, notes: Notes) -> tuple[pa.Array, np.ndarray]:
    """The distinct names of a column, and the value of each."""
    names = table.names(column, f"{what} name")
    kept = distinct_rows(names, values, what, table.label, table.where, notes)
    return names.take(kept), values[kept]
