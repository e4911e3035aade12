"""A trait as ordered levels: two classes, S/I/R, quantities, or minimum inhibitory concentrations (MICs)."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dgm.core.errors import counted, quote
from dgm.core.notes import Notes
from dgm.io.tables.mics import MIC, read_dilutions
from dgm.io.tables.names import by_name
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.traits import SampleTable
from dgm.io.tables.words import is_number

TraitKind = Literal["binary", "ordinal", "continuous", "MIC"]
#: Up to this many distinct values are levels as they are.
_MOST_VALUES = 16
_OCTILES = np.arange(1, 8) / 8
#: The outermost level of a quantity has at least this many samples.
_SMALLEST_TAIL = 5
_SUSCEPTIBILITY = {"s": 0, "susceptible": 0, "sensitive": 0, "i": 1, "intermediate": 1, "r": 2, "resistant": 2}


@dataclass(frozen=True)
class OrdinalTrait:
    name: str
    kind: TraitKind
    #: Each sample's level, from 0, and what each level stands for.
    level_of: dict[str, int]
    labels: list[str]


def ordered_kind(traits: SampleTable, column: int) -> TraitKind | None:
    """What the column holds, if that is more than two values with an order."""
    cells = traits.table.column(column)
    filled = set(cells.filter(~is_missing(cells)).to_pylist())
    if {_SUSCEPTIBILITY.get(cell.lower(), -1) for cell in filled} == {0, 1, 2}:
        return "ordinal"
    if all(map(is_number, filled)):
        count = len({float(cell.replace(",", ".")) for cell in filled})
        return None if count <= 2 else "ordinal" if count <= _MOST_VALUES else "continuous"
    is_mic = [MIC.fullmatch(cell) is not None for cell in filled]
    return "MIC" if 2 * sum(is_mic) > len(is_mic) and any(re.search("[<>≤≥/]", cell) for cell in filled) else None


def read_ordinal(
    traits: SampleTable, column: int, case: str | None, samples: Collection[str], as_first_released: bool = False
) -> OrdinalTrait:
    """The levels are made among `samples`, of which those without a value are left out.

    `as_first_released` gives the levels of 0.2.0, which its runs need to resume: at most eight, from every MIC.
    """
    name = traits.column_name(column)
    kind = None if case is not None else ordered_kind(traits, column)
    values: Mapping[str, float]
    if kind is None:
        _refuse_stray_text(traits, column, case)
        values, case_value = traits.binary(column, case)
        words = {0.0: f"not {case_value}", 1.0: case_value}
    elif kind == "MIC":
        wanted = set(samples)
        cells = {sample: cell for sample, cell in _cells(traits, column).items() if sample in wanted}
        values, words = read_dilutions(traits, column, cells, keeps_all=as_first_released)
    elif kind == "ordinal" and not is_numeric(traits.table.column(column)).any():
        values = {sample: _SUSCEPTIBILITY[cell.lower()] for sample, cell in _cells(traits, column).items()}
        words = {0.0: "S", 1.0: "I", 2.0: "R"}
    else:
        values = traits.numbers(column)
        words = {value: f"{value:.4g}" for value in values.values()}
    used = [sample for sample in samples if sample in values]
    numbers = np.array([values[sample] for sample in used], float)
    if len(np.unique(numbers)) < 2:
        raise traits.table.error(
            f"the trait {quote(name)} has a single {'class' if kind is None else 'level'} among the "
            f"{counted(len(used), 'sample')} that can be used. It must vary."
        )
    levels = _octile_levels(numbers) if as_first_released else levels_of(numbers)
    spans = [(numbers[levels == level].min(), numbers[levels == level].max()) for level in range(levels.max() + 1)]
    labels = [words[low] if low == high else f"{words[low]} to {words[high]}" for low, high in spans]
    return OrdinalTrait(name, kind or "binary", dict(zip(used, levels.tolist(), strict=True)), labels)


def levels_of(numbers: np.ndarray) -> np.ndarray:
    """(samples,) Levels from 0 for `numbers` (samples,) that vary.

    Many values are cut at the octiles, and each outer eighth is halved again and again. Otherwise a rare variant with
    an extreme effect would look no different from the rest of its eighth.
    """
    _, ranks, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    # A very small study cannot estimate a cut for nearly every sample.
    if len(counts) <= max(len(_OCTILES) + 1, min(_MOST_VALUES, len(numbers) // 2)):
        return ranks
    shares = list(_OCTILES)
    tail = _OCTILES[0] / 2
    while tail * len(numbers) >= _SMALLEST_TAIL:
        shares += [tail, 1 - tail]
        tail /= 2
    # A cut cannot part equal values, so it goes to the nearest gap between two.
    samples_below = counts.cumsum()[:-1]
    gaps = {int(np.abs(samples_below - share * len(numbers)).argmin()) for share in shares}
    return np.asarray(np.searchsorted(sorted(gaps), ranks))


def _octile_levels(numbers: np.ndarray) -> np.ndarray:
    ranks = numbers
    if len(np.unique(numbers)) > len(_OCTILES) + 1:
        ranks = np.searchsorted(np.quantile(numbers, _OCTILES), numbers)
    if len(np.unique(ranks)) < 2:
        # Over seven eighths of the samples have the highest value, so no octile parts them from the rest.
        ranks = numbers == numbers.max()
    return np.unique(ranks, return_inverse=True)[1]


def valued_samples(traits: SampleTable, column: int, case: str | None) -> Mapping[str, object]:
    """The samples that have a value. "none" is missing, unless it is the case."""
    return _cells(traits, column) if case is None else traits.binary(column, case)[0]


def _cells(traits: SampleTable, column: int) -> dict[str, str]:
    cells = traits.table.column(column)
    texts = np.where(is_missing(cells), "", np.array(cells.to_pylist(), object))
    # Whoever reads the values counts the repeated rows.
    names, texts = by_name(traits.table, traits.name_column, texts, "sample", Notes(quiet=True))
    return {name: text for name, text in zip(names.to_pylist(), texts, strict=True) if text}


def _refuse_stray_text(traits: SampleTable, column: int, case: str | None) -> None:
    """A column of quantities with one word in it is not a trait with many classes."""
    cells = traits.table.column(column)
    numeric = is_numeric(cells)
    if (
        case is None
        and len(set(cells.filter(numeric).to_pylist())) > 2
        and (stray := ~numeric & ~is_missing(cells)).any()
    ):
        row = int(stray.argmax())
        raise traits.table.error(
            f"the trait value {quote(cells[row].as_py())} is not a number. Correct it, or write NA.", row
        )
