"""The searched trait: a quantity, two classes, or several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dgm.core.errors import InputError, counted, examples, quote
from dgm.correlated.options import CorrelatedOptions
from dgm.io.tables.covariates import class_labels, covariate_column, kind_of, looks_like_codes
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.traits import SampleTable


@dataclass(frozen=True)
class Trait:
    name: str
    column: int
    #: For a trait with classes, the class's place in `classes`.
    value_of: Mapping[str, float]
    classes: list[str] = field(default_factory=list)
    case_value: str | None = None


def read_trait(traits: SampleTable, samples: Sequence[str], options: CorrelatedOptions, like: Trait | None) -> Trait:
    """`like` is the searched trait, when this is a second cohort's."""
    covariates = [covariate_column(traits, name)[0] for name in options.covariate]
    if like is None or options.trait is not None:
        column = traits.trait_column(options.trait, besides=covariates)
    else:
        column = _same_column(traits, like.name, covariates)
    name = traits.column_name(column)
    cells = traits.table.column(column)
    if column in covariates:
        raise InputError(f"{quote(name)} is the trait, so it cannot be a --covariate too.")
    if options.categorical:
        return _several_classes(traits, column, samples, like)
    if options.case is not None or is_numeric(cells).sum() < (~is_missing(cells)).sum() / 2:
        return _two_classes(traits, column, options.case, like)
    numbers = traits.numbers(column)
    if like is not None and like.case_value is not None:
        traits.notes.warn(
            f"{traits.table.label}: {quote(name)} is numbers here and was words in the search. The higher number was "
            f"taken to mean {quote(like.case_value)}; if it does not, the sign of rho_validation is reversed."
        )
    if like is None and looks_like_codes(used := [numbers[sample] for sample in samples if sample in numbers]):
        traits.notes.warn(
            f"The trait {quote(name)} has only the values {', '.join(f'{code:g}' for code in sorted(set(used)))}, and "
            "was read as a quantity. If they are codes of classes, add --categorical."
        )
    return Trait(name, column, numbers)


def sorted_classes(traits: SampleTable, column: int, labels: Sequence[str]) -> list[str]:
    return sorted(set(labels), key=float if kind_of(traits, column) == "numeric" else str)


def _same_column(traits: SampleTable, name: str, covariates: Sequence[int]) -> int:
    if (found := traits.table.find(name)) is not None:
        return found
    others = [column for column in traits.other_columns() if column not in covariates]
    if len(others) != 1:
        raise traits.table.error(
            f"it has no column {quote(name)}, the trait that was searched. Its columns are "
            f"{traits.table.column_list()}. Give the trait one name in both tables."
        )
    if traits.table.header and traits.column_name(others[0]) != "validation phenotype":
        traits.notes.warn(
            f"{traits.table.label} has no column {quote(name)}, so its only one, "
            f"{quote(traits.column_name(others[0]))}, was taken for the same trait. Check that it is."
        )
    return others[0]


def _two_classes(traits: SampleTable, column: int, case: str | None, like: Trait | None) -> Trait:
    name = traits.column_name(column)
    cells = traits.table.column(column)
    labels = sorted(set(cells.filter(~is_missing(cells)).to_pylist()))
    if case is None and like is not None and like.case_value in labels and len(labels) == 2:
        case = like.case_value
    try:
        is_case, case_value = traits.binary(column, case)
    except InputError as error:
        if case is not None or like is not None or len(labels) < 2:
            raise
        if len(labels) > 2:
            raise InputError(f"{error} Or add --categorical to test every class.") from None
        # Which of two classes counts as 1 only sets the sign of rho, and the result says which it was.
        is_case, case_value = traits.binary(
            column, sorted_classes(traits, column, list(traits.labels(column).values()))[-1]
        )
    written = dict(zip(traits.table.column(traits.name_column).to_pylist(), cells.to_pylist(), strict=True))
    controls = {written[sample] for sample, value in is_case.items() if not value}
    classes = [controls.pop() if len(controls) == 1 else f"not {case_value}", case_value]
    return Trait(name, column, is_case, classes, case_value)


def _several_classes(traits: SampleTable, column: int, samples: Sequence[str], like: Trait | None) -> Trait:
    name = traits.column_name(column)
    label_of = class_labels(traits, column)
    used = [label_of[sample] for sample in samples if sample in label_of]
    classes = sorted_classes(traits, column, used)
    if like is not None:
        unknown = [label for label in classes if label not in like.classes]
        if unknown == classes:
            raise traits.table.error(
                f"its classes, {examples(classes)}, are none of those searched, {examples(like.classes)}. Spell them "
                "alike."
            )
        if unknown:
            traits.notes.warn(f"{traits.table.label}: {examples(unknown)} only count among the other classes.")
        classes = like.classes + unknown
    elif np.median(list(Counter(used).values()) or [2]) < 2:
        raise traits.table.error(
            f"the trait {quote(name)} has {counted(len(classes), 'class', 'classes')} in "
            f"{counted(len(used), 'sample')}. If it is a quantity, leave out --categorical."
        )
    place = {label: float(index) for index, label in enumerate(classes)}
    # A class that only samples without omics have needs no number, but those samples do have a trait.
    return Trait(name, column, {sample: place.get(label, -1.0) for sample, label in label_of.items()}, classes)
