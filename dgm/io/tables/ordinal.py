"""A trait as ordered levels: two classes, S/I/R, quantities, or minimum inhibitory concentrations (MICs)."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dgm.core.errors import counted, quote
from dgm.core.notes import Notes
from dgm.io.tables.names import by_name
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.traits import SampleTable
from dgm.io.tables.words import is_number

TraitKind = Literal["binary", "ordinal", "continuous", "MIC"]
MOST_LEVELS = 8
#: A sign, the concentration, and for a combination the second drug's, which spreadsheets often cut short.
_MIC = re.compile(r"([<>]=?|=[<>]?|[≤≥])?\s*(\d+[.,]?\d*|[.,]\d+)\s*(/\s*[\d.,]*)?\s*(mg/l|[uµμ]g/ml)?", re.IGNORECASE)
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
        return None if count <= 2 else "ordinal" if count <= MOST_LEVELS else "continuous"
    is_mic = [_MIC.fullmatch(cell) is not None for cell in filled]
    return "MIC" if 2 * sum(is_mic) > len(is_mic) and any(re.search("[<>≤≥/]", cell) for cell in filled) else None


def read_ordinal(traits: SampleTable, column: int, case: str | None, samples: Collection[str]) -> OrdinalTrait:
    """The levels are made among `samples`, of which those without a value are left out."""
    name = traits.column_name(column)
    kind = None if case is not None else ordered_kind(traits, column)
    values: Mapping[str, float]
    if kind is None:
        _refuse_stray_text(traits, column, case)
        values, case_value = traits.binary(column, case)
        words = {0.0: f"not {case_value}", 1.0: case_value}
    elif kind == "MIC":
        values, words = _dilutions(traits, column, samples)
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
    ranks = numbers
    if len(np.unique(numbers)) > MOST_LEVELS:
        ranks = np.searchsorted(np.quantile(numbers, np.arange(1, MOST_LEVELS) / MOST_LEVELS), numbers)
    if len(np.unique(ranks)) < 2:
        # Over seven eighths of the samples have the highest value, so no octile parts them from the rest.
        ranks = numbers == numbers.max()
    levels = np.unique(ranks, return_inverse=True)[1]
    spans = [(numbers[levels == level].min(), numbers[levels == level].max()) for level in range(levels.max() + 1)]
    labels = [words[low] if low == high else f"{words[low]} to {words[high]}" for low, high in spans]
    return OrdinalTrait(name, kind or "binary", dict(zip(used, levels.tolist(), strict=True)), labels)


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


def _dilutions(traits: SampleTable, column: int, samples: Collection[str]) -> tuple[dict[str, float], dict[float, str]]:
    """Each sample's doubling dilution, and their names. Beyond the narrowest assay range, all are one.

    Without that, two ranges would act as a batch effect.
    """
    cells = traits.table.column(column)
    wanted = set(samples)
    for row, (cell, is_blank) in enumerate(zip(cells.to_pylist(), is_missing(cells), strict=True)):
        if not is_blank and not ((found := _MIC.fullmatch(cell)) and float(found[2].replace(",", "."))):
            raise traits.table.error(
                f"{quote(cell)} is not an MIC such as 0.5, <=0.03 or >4/76. Correct it, or write NA.", row
            )
    values = {}
    lowest = -math.inf
    highest = math.inf
    for sample, cell in _cells(traits, column).items():
        if sample in wanted and (found := _MIC.fullmatch(cell)):
            sign = found[1] or ""
            values[sample] = value = float(round(math.log2(float(found[2].replace(",", ".")))) + (sign == ">"))
            lowest = max(lowest, value) if set(sign) & set("<≤") else lowest
            highest = min(highest, value) if set(sign) & set(">≥") else highest
    if lowest >= highest:
        raise traits.table.error(
            f"the assay ranges of {quote(traits.column_name(column))} do not overlap: some MICs are only known to be "
            f"at most {2**lowest:.3g}, and others at least {2**highest:.3g}. Leave out one range, or give resistance "
            "calls."
        )
    values = {sample: min(max(value, lowest), highest) for sample, value in values.items()}
    signs = {lowest: "≤ ", highest: "≥ "}
    return values, {value: f"{signs.get(value, '')}{2**value:.3g}" for value in values.values()}
