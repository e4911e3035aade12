"""Covariates as a design matrix."""

import numpy as np
import pandas as pd
import pytest

from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.io.tables.covariates import read_covariates
from dgm.io.tables.traits import read_sample_table

SAMPLES = [f"s{index}" for index in range(6)]


def read(names, samples=SAMPLES, **columns):
    notes = Notes(quiet=True)
    traits = read_sample_table(pd.DataFrame({"sample": SAMPLES, **columns}), "phenotype", notes, SAMPLES, "omics")
    return read_covariates(traits, names, samples), notes


def test_quantities_stay_and_classes_become_indicators():
    age, site = [1.5, 2, 9, None, 4, 7], list("cabbac")
    found, notes = read(["age", "site"], SAMPLES[::-1], age=age, site=site)
    assert (found.samples, found.names) == (["s5", "s4", "s2", "s1", "s0"], ["age", "site=b", "site=c"])
    assert found.values.tolist() == [[7, 0, 1], [4, 0, 0], [9, 1, 0], [2, 0, 0], [1.5, 0, 1]]
    assert notes.dropped == {"samples_without_covariate": 1}


def test_no_covariates():
    found, _ = read([], age=range(6))
    assert (found.samples, found.values.shape) == (SAMPLES, (6, 0))


def test_codes_are_not_guessed_at_silently():
    batch = ["1", "1.0", "2", "2", "3", "3"]
    found, notes = read(["batch"], batch=batch)
    assert found.names == ["batch"]
    assert "batch:categorical" in notes.warnings[0]
    for kind, names in [("numeric", ["batch"]), ("categorical", ["batch=2", "batch=3"])]:
        found, notes = read([f"batch:{kind}"], batch=batch)
        assert (found.names, notes.warnings) == (names, [])


def test_redundant_columns_are_left_out():
    found, notes = read(["batch", "site", "lab"], batch=list("aabbcc"), site=list("xxxxyy"), lab=["one"] * 6)
    assert found.names == ["batch=b", "batch=c"]
    assert np.linalg.matrix_rank(np.column_stack([np.ones(6), found.values])) == 3
    assert len(notes.warnings) == 2


@pytest.mark.parametrize(
    ("name", "cells", "cause"),
    [
        ("x", ["1", "2", "3", "4 kg", "5", "6"], "mostly numbers, but has '4 kg'"),
        ("x", list("abcdef"), "another class for every sample"),
        ("x", ["NA"] * 6, "no sample has a value"),
        ("y", range(6), "no column 'y' for --covariate"),
        ("sample", range(6), "names the samples"),
    ],
)
def test_bad_covariates(name, cells, cause):
    with pytest.raises(InputError, match=cause):
        read([name], x=cells)
