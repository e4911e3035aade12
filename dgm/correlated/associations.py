"""Each module against every column of the trait table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dgm.core.errors import InputError
from dgm.core.graph import positions, text_array
from dgm.core.notes import Notes
from dgm.correlated.algorithms.adjustment import basis_of, residuals, unit_rows
from dgm.correlated.algorithms.components import pearson_p_values, standardised
from dgm.correlated.cohorts import Cohort
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.phenotypes import sorted_classes
from dgm.io.tables.covariates import class_labels, covariate_column, kind_of
from dgm.io.tables.traits import SampleTable

_MOST_CLASSES = 30
_SCHEMA = pa.schema(
    {
        "module": pa.int64(),
        "column": pa.string(),
        "class": pa.string(),
        "n_samples": pa.int64(),
        "rho": pa.float64(),
        "p_naive": pa.float64(),
    }
)


@dataclass(frozen=True)
class Variable:
    """A column of numbers, or one class of a column against the rest."""

    column: str
    label: str | None
    #: For the search samples, NaN where missing.
    values: np.ndarray


def trait_variables(search: Cohort, options: CorrelatedOptions) -> tuple[list[Variable], list[str]]:
    """The variables, and the columns that give none: constants, identifiers, free text and numbers with faults."""
    table = search.table.table
    names = search.table.name_column
    rows = np.flatnonzero(positions(table.column(names), text_array(search.samples)) >= 0)
    # The user asked for nothing about these columns, so their faults are no warnings.
    traits = replace(search.table, table=table.select(rows), notes=Notes(quiet=True))
    stated = dict(covariate_column(traits, name) for name in options.covariate)
    variables = []
    skipped = []
    for column in traits.other_columns():
        try:
            if column == search.trait.column:
                of_column = list(_of_trait(search))
            else:
                of_column = list(
                    _of_column(traits, column, stated.get(column) or kind_of(traits, column), search.samples)
                )
        except InputError:
            of_column = []
        variables += of_column
        skipped += [] if of_column else [traits.column_name(column)]
    return variables, skipped


def _of_trait(search: Cohort) -> Iterator[Variable]:
    trait = search.trait
    for label in search.tested:
        yield Variable(trait.name, label, (search.phenotype == trait.classes.index(label)).astype(np.float64))
    if not search.tested:
        yield Variable(trait.name, trait.case_value, search.phenotype)


def _of_column(traits: SampleTable, column: int, kind: str | None, samples: Sequence[str]) -> Iterator[Variable]:
    name = traits.column_name(column)
    if kind == "numeric":
        numbers = traits.numbers(column)
        if len(set(numbers.values())) > 1:
            yield Variable(name, None, np.array([numbers.get(sample, np.nan) for sample in samples]))
    elif kind == "categorical":
        label_of = class_labels(traits, column)
        sizes = Counter(label_of.values())
        cells = np.array([label_of.get(sample, "") for sample in samples])
        if 1 < len(sizes) <= _MOST_CLASSES and max(sizes.values()) > 1:
            labels = sorted_classes(traits, column, list(sizes))
            for label in labels[1:] if len(labels) == 2 else labels:
                yield Variable(name, label, np.where(cells == "", np.nan, cells == label))


def partial_correlations(rows: np.ndarray, values: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's correlation with `values` given the covariates, and its p-value, in the samples that have a value."""
    known = ~np.isnan(values)
    basis = basis_of(covariates[known])
    if (freedom := int(known.sum()) - basis.shape[1] - 1) < 1:
        return np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    with np.errstate(invalid="ignore"):
        left = unit_rows(residuals(standardised(np.vstack([values[known], rows[:, known]])), basis))
    rho = np.clip(left[1:] @ left[0], -1, 1)
    return rho, pearson_p_values(rho, freedom)


def association_table(scores: np.ndarray, variables: Sequence[Variable], covariates: np.ndarray) -> pa.Table:
    """`scores` is modules × search samples."""
    results = [partial_correlations(scores, variable.values, covariates) for variable in variables]
    rows = [
        (module, variable.column, variable.label, int((~np.isnan(variable.values)).sum()), rho[module], p[module])
        for module in range(len(scores))
        for variable, (rho, p) in zip(variables, results, strict=True)
    ]
    return pa.Table.from_pylist([dict(zip(_SCHEMA.names, row, strict=True)) for row in rows], _SCHEMA)
