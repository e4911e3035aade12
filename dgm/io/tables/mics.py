"""Minimum inhibitory concentrations (MICs), as doubling dilutions."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dgm.core.errors import counted, examples, quote
from dgm.io.tables.numbers import is_missing
from dgm.io.tables.traits import SampleTable

#: A sign, the concentration, and for a combination the second drug's, which spreadsheets often cut short.
MIC = re.compile(r"([<>]=?|=[<>]?|[≤≥])?\s*(\d+[.,]?\d*|[.,]\d+)\s*(/\s*[\d.,]*)?\s*(mg/l|[uµμ]g/ml)?", re.IGNORECASE)
#: Leaving out the censored values of one laboratory would itself make a batch effect, so few may go.
_MOST_LEFT_OUT = 0.05
#: To lose a sample is as bad as to move this many to another level.
_LOSS_OF_A_SAMPLE = 3


class _Mics(NamedTuple):
    """By sample."""

    #: log₂ of the concentration.
    dilutions: np.ndarray
    is_at_most: np.ndarray
    is_at_least: np.ndarray


def read_dilutions(
    traits: SampleTable, column: int, cells: Mapping[str, str], keeps_all: bool
) -> tuple[dict[str, float], dict[float, str]]:
    """Each sample's doubling dilution, and their names. Beyond the narrowest assay range, all are one.

    Without that, two ranges would act as a batch effect. A few values whose range is so wide that it would merge many
    others are left out instead, unless `keeps_all`. `cells` are those of the samples to use.
    """
    name = quote(traits.column_name(column))
    _require_mics(traits, column)
    samples = np.array(list(cells), object)
    dilutions, is_at_most, is_at_least = _parsed(list(cells.values()))
    lowest = _floor(dilutions, is_at_most, keeps_all)
    highest = -_floor(-dilutions, is_at_least, keeps_all)
    if lowest >= highest:
        raise traits.table.error(
            f"the assay ranges of {name} do not overlap: some MICs are only known to be at most {2**lowest:.3g}, and "
            f"others at least {2**highest:.3g}. Leave out one range, or give resistance calls."
        )
    is_vague = (is_at_most & (dilutions > lowest)) | (is_at_least & (dilutions < highest))
    vague = samples[is_vague].tolist()
    traits.notes.drop(
        "mics_of_wide_ranges",
        len(vague),
        f"{name}: left out {counted(len(vague), 'MIC')} whose range is so wide that it would merge the levels of many "
        f"others: {examples(dict.fromkeys(cells[sample] for sample in vague))}, of {examples(vague)}.",
    )
    kept = dilutions[~is_vague]
    signs = {lowest: "≤ ", highest: "≥ "}
    for limit, merged in ((lowest, kept[kept <= lowest]), (highest, kept[kept >= highest])):
        if (n_merged := len(np.unique(merged))) > 2:
            traits.notes.warn(
                f"{name}: some MICs are only known to be {signs[limit]}{2**limit:.3g}, so {n_merged} dilutions of "
                f"{counted(len(merged), 'sample')} are one level. To keep them apart, write NA for those MICs."
            )
    values = dict(zip(samples[~is_vague].tolist(), kept.clip(lowest, highest).tolist(), strict=True))
    return values, {value: f"{signs.get(value, '')}{2**value:.3g}" for value in values.values()}


def _require_mics(traits: SampleTable, column: int) -> None:
    cells = traits.table.column(column)
    for row, (cell, is_blank) in enumerate(zip(cells.to_pylist(), is_missing(cells), strict=True)):
        if not is_blank and not ((found := MIC.fullmatch(cell)) and float(found[2].replace(",", "."))):
            raise traits.table.error(
                f"{quote(cell)} is not an MIC such as 0.5, <=0.03 or >4/76. Correct it, or write NA.", row
            )


def _parsed(cells: list[str]) -> _Mics:
    mics = _Mics(np.zeros(len(cells)), np.zeros(len(cells), bool), np.zeros(len(cells), bool))
    for place, found in enumerate(map(MIC.fullmatch, cells)):
        assert found
        sign = found[1] or ""
        mics.dilutions[place] = round(math.log2(float(found[2].replace(",", ".")))) + (sign == ">")
        mics.is_at_most[place] = bool(set(sign) & set("<≤"))
        mics.is_at_least[place] = bool(set(sign) & set(">≥"))
    return mics


def _floor(dilutions: np.ndarray, is_at_most: np.ndarray, keeps_all: bool) -> float:
    """The limit up to which all dilutions become one level: the one that loses least, and on a tie the highest."""
    limits = [*np.unique(dilutions[is_at_most])[::-1].tolist(), -math.inf]
    most_left_out = 0 if keeps_all else max(1, _MOST_LEFT_OUT * len(dilutions))

    def loss(limit: float) -> float:
        n_left_out = int((dilutions[is_at_most] > limit).sum())
        counts = np.unique(dilutions[dilutions <= limit], return_counts=True)[1]
        n_moved = int(counts.sum() - counts.max(initial=0))
        return _LOSS_OF_A_SAMPLE * n_left_out + n_moved if n_left_out <= most_left_out else math.inf

    return min(limits, key=loss)
