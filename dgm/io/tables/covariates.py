"""Columns of a trait table as a design matrix: quantities as they are, classes as indicators."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dgm.core.errors import counted, examples, quote
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.traits import SampleTable

Kind = Literal["numeric", "categorical"]
_KINDS: tuple[Kind, ...] = ("numeric", "categorical")
#: More different whole numbers than this are hardly the codes of classes.
_MOST_CODES = 12
#: A column adds nothing if the earlier ones leave less than this share of its length.
_REDUNDANT = 1e-8


@dataclass(frozen=True)
class Covariates:
    #: Those of the given samples, in their order, that have every covariate.
    samples: list[str]
    #: Samples × columns. There is no intercept, and with one added the columns are still independent.
    values: np.ndarray
    #: One for each column: ``age``, or ``batch=B`` for an indicator.
    names: list[str]


def looks_like_codes(values: Iterable[float]) -> bool:
    """Whether numbers may as well name classes. Two values give the same fit either way, so they do not count."""
    listed = list(values)
    distinct = set(listed)
    return 2 < len(distinct) <= min(_MOST_CODES, len(listed) / 2) and all(value % 1 == 0 for value in distinct)


def kind_of(traits: SampleTable, column: int) -> Kind | None:
    """What a column's cells say that it is; None for numbers with some text among them."""
    cells = traits.table.column(column)
    cells = cells.filter(~is_missing(cells))
    numeric = is_numeric(cells)
    if numeric.all():
        return "numeric"
    return None if numeric.mean() > 0.5 else "categorical"


def class_labels(traits: SampleTable, column: int) -> dict[str, str]:
    """Each sample's class. In a column of numbers, 1 and 1.0 are one class."""
    if kind_of(traits, column) == "numeric":
        return {name: f"{value:.15g}" for name, value in traits.numbers(column).items()}
    return traits.labels(column)


def covariate_column(traits: SampleTable, name: str) -> tuple[int, Kind | None]:
    """The column that ``--covariate`` names, and the kind that it states, as in ``batch:categorical``."""
    stem, _, ending = name.rpartition(":")
    for kind in _KINDS:
        if ending == kind and stem and name not in (traits.table.header or []):
            return traits.table.use(traits.table.require(stem, "--covariate"), "covariate"), kind
    return traits.table.use(traits.table.require(name, "--covariate"), "covariate"), None


def read_covariates(traits: SampleTable, names: Sequence[str], samples: Sequence[str]) -> Covariates:
    """The named columns for `samples`. A name may end in ``:numeric`` or ``:categorical`` to say how to read it."""
    columns = dict(covariate_column(traits, name) for name in names)
    read = {column: _read(traits, column, stated, samples) for column, stated in columns.items()}
    kept = [name for name in samples if all(name in cells for cells in read.values())]
    lacking = [name for name in samples if any(name not in cells for cells in read.values())]
    if lacking and not kept:
        raise traits.table.error(f"no sample has a value for every covariate ({examples(names, 10)}). Leave one out.")
    traits.notes.drop(
        "samples_without_covariate",
        len(lacking),
        f"Dropped {counted(len(lacking), 'sample')} with a missing covariate: {examples(lacking)}.",
    )
    design: dict[str, np.ndarray] = {}
    for column, cells in read.items():
        design |= _design(traits, traits.column_name(column), np.array([cells[name] for name in kept]))
    design = _independent(traits, design)
    return Covariates(kept, np.column_stack([np.zeros((len(kept), 0)), *design.values()]), list(design))


def _read(
    traits: SampleTable, column: int, stated: Kind | None, samples: Sequence[str]
) -> dict[str, float] | dict[str, str]:
    name = traits.column_name(column)
    if column == traits.name_column:
        raise traits.table.error(f"{quote(name)} names the samples, so it cannot be a covariate.")
    kind = stated or kind_of(traits, column)
    if kind is None:
        cells = traits.table.column(column)
        row = int(np.argmax(~is_numeric(cells) & ~is_missing(cells)))
        raise traits.table.error(
            f"the covariate {quote(name)} is mostly numbers, but has {quote(cells[row].as_py())}. Correct it, or "
            f"give --covariate {name}:categorical if these are classes.",
            row,
        )
    if kind == "categorical":
        return class_labels(traits, column)
    numbers = traits.numbers(column)
    used = [numbers[sample] for sample in samples if sample in numbers]
    if stated is None and looks_like_codes(used):
        traits.notes.warn(
            f"The covariate {quote(name)} has only {len(set(used))} values, all whole numbers, and was read as a "
            f"quantity. If they are codes of classes, give --covariate {name}:categorical; if not, {name}:numeric."
        )
    return numbers


def _design(traits: SampleTable, name: str, cells: np.ndarray) -> dict[str, np.ndarray]:
    levels = np.unique(cells)
    if len(levels) < 2:
        traits.notes.warn(f"The covariate {quote(name)} is the same for every sample, so it adjusts nothing.")
        return {}
    if cells.dtype.kind == "f":
        return {name: cells}
    if len(levels) == len(cells):
        raise traits.table.error(
            f"the covariate {quote(name)} has another class for every sample, so it would explain everything. Leave "
            "it out, or write it as plain numbers."
        )
    return {f"{name}={level}": (cells == level).astype(np.float64) for level in levels[1:]}


def _independent(traits: SampleTable, design: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The columns that do not follow from those before them, as a site does from batches that are nested in it."""
    kept: dict[str, np.ndarray] = {}
    basis: list[np.ndarray] = []
    for name, column in design.items():
        rest = column - column.mean()
        rest /= np.linalg.norm(rest)
        for direction in basis:
            rest -= (direction @ rest) * direction
        if (length := np.linalg.norm(rest)) > _REDUNDANT:
            kept[name] = column
            basis.append(rest / length)
    if redundant := [name for name in design if name not in kept]:
        traits.notes.warn(f"Left out of the covariates, since the others imply them: {examples(redundant)}.")
    return kept
