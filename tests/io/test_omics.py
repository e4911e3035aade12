"""Omics tables, as people save them, and their join with a trait table."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.core.notes import Notes
from dgm.correlated.cohorts import read_cohort
from dgm.correlated.options import CorrelatedOptions
from tests.io.test_traits import FORMS, HINTS, NAMES, damaged

FEATURES = ["0012", "Sept 7", "Müller", "nan"]
VALUES = np.arange(24).reshape(6, 4) * 1.25 - 3.5
BY_ROW = [["sample", *FEATURES], *([name, *map(str, row)] for name, row in zip(NAMES, VALUES, strict=True))]
LAYOUTS = {"rows": BY_ROW, "columns": [["gene", *NAMES], *map(list, list(zip(*BY_ROW, strict=True))[1:])]}
TRAIT = dict(zip(NAMES, VALUES[:, 0], strict=True))


def read(omics, traits, trait=None, notes=None):
    return read_cohort({"omics": omics}, traits, CorrelatedOptions(trait=trait), None, notes or Notes(quiet=True))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_messy_forms_give_the_clean_result(write, form, layout):
    cohort = read(write("omics.txt", FORMS[form](LAYOUTS[layout])), TRAIT)
    assert (cohort.samples, cohort.names.to_pylist()) == (sorted(NAMES), sorted(FEATURES))
    assert (
        cohort.values.tolist()
        == pd.DataFrame(VALUES, NAMES, FEATURES).loc[cohort.samples, sorted(FEATURES)].T.to_numpy().tolist()
    )
    assert cohort.phenotype.tolist() == cohort.values[0].tolist()


@pytest.mark.parametrize(("ours", "theirs", "cause"), HINTS)
@pytest.mark.parametrize("transpose", [False, True])
def test_mismatches_name_the_cause(write, ours, theirs, cause, transpose):
    frame = pd.DataFrame(VALUES, [ours.format(i) for i in range(1, 7)], list("pqrs"))
    with pytest.raises(dgm.InputError, match=f"No shared sample names.*{cause}"):
        read(write("o.csv", (frame.T if transpose else frame).to_csv()), {theirs.format(i): i / 2 for i in range(1, 7)})


IDS = np.arange(1, 41)
#: The feature g0 equals the trait, so a wrong join shows.
OMICS = pd.DataFrame({"g0": IDS / 8, "g1": np.sin(IDS), "g2": IDS % 7}, IDS)
TRAITS = pd.DataFrame({"sample": IDS, "y": IDS / 8})


def check(omics, traits, n_samples=40):
    cohort = read(omics, traits, "y")
    assert (len(cohort.samples), cohort.names.to_pylist()) == (n_samples, ["g0", "g1", "g2"])
    assert cohort.values[0].tolist() == cohort.phenotype.tolist()


def numbered(frame, seed):
    """Shuffled, and numbered afresh as R's write.csv does."""
    return frame.sample(frac=1, random_state=seed).set_axis(IDS)


@pytest.mark.parametrize("header", ["sample", "tag"])
@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2]])
def test_a_stage_column_is_not_taken_for_the_names(write, header, order):
    traits = pd.DataFrame({header: [*IDS[:-1], 99], "stage": 1 + IDS % 5, "y": IDS / 8}).iloc[:, order]
    for omics in (OMICS.T.rename_axis("gene"), OMICS.rename_axis("sample")):
        check(write("o.csv", omics.to_csv()), write("t.csv", traits.to_csv(index=False)), 39)


def test_a_site_column_in_both_tables_is_not_taken_for_the_names(write):
    names, site = [f"S{i}" for i in IDS], list("ABCD") * 10
    omics = OMICS.set_axis(names).assign(site=site)[["site", "g0", "g1", "g2"]]
    check(write("o.csv", omics.to_csv()), TRAITS.assign(sample=[*names[:-1], "S99"], site=site), 39)


@pytest.mark.parametrize("header", ["sample", "Mice", "tag"])
def test_numeric_names_are_not_joined_by_row_number(write, header):
    omics = numbered(OMICS.rename_axis(header).reset_index(), 1)
    traits = numbered(TRAITS.rename(columns={"sample": header}), 2)
    check(write("o.csv", omics.to_csv()), write("t.csv", traits.to_csv()))
    check(write("o.csv", omics.to_csv()), write("t.csv", traits.to_csv(index=False)))
    check(omics.reset_index(drop=True), traits.reset_index(drop=True))
    check(write("o.csv", OMICS.rename_axis(header).to_csv()), write("t.csv", traits.to_csv()))


def test_row_numbers_are_no_fallback(write):
    omics = numbered(OMICS.rename_axis("tag").reset_index(), 1)
    with pytest.raises(dgm.InputError, match="disagree"):
        read(write("o.csv", omics.to_csv()), TRAITS)
    traits = pd.DataFrame({"code": [f"s{i}" for i in IDS], "y": IDS / 8}, IDS)
    with pytest.raises(dgm.InputError, match="letter case"):
        read(omics.assign(tag=[f"S{i}" for i in omics.tag]), traits, "y")


def test_a_default_index_is_not_joined_off_by_one():
    omics, traits = OMICS.reset_index(drop=True), TRAITS.assign(sample=IDS / 3).rename(columns={"sample": "bmi"})
    check(omics, traits)
    for pair in ((OMICS, traits), (OMICS.T, traits), (omics, TRAITS)):
        with pytest.raises(dgm.InputError, match="start at 0"):
            read(*pair, "y")


def test_unnamed_integer_indexes_are_names():
    traits = pd.DataFrame({"age": 20 + IDS * 7 % 25, "y": IDS / 8}, IDS).sample(frac=1, random_state=0)
    for omics in (OMICS, OMICS.T, OMICS.assign(sex="F").iloc[:, ::-1], OMICS.T.rename_axis("gene").reset_index()):
        check(omics, traits)


def test_names_in_the_last_column_or_nowhere(write):
    traits = TRAITS.assign(sample=[f"S{i}" for i in IDS])
    omics = OMICS.set_axis(traits["sample"])
    for frame in (omics, omics.T.rename_axis("gene")):
        check(write("o.csv", frame.reset_index().iloc[:, ::-1].to_csv(index=False)), traits)
    with pytest.raises(dgm.InputError, match="none names the features"):
        read(write("o.csv", omics.T.to_csv(index=False)), traits)


def test_a_row_of_totals_is_pointed_out():
    notes = Notes(quiet=True)
    read(OMICS.assign(Total=OMICS.sum(axis=1)).T, TRAITS, notes=notes)
    assert "read 'Total' as data" in notes.warnings[0]


def test_numeric_feature_names_after_row_numbers(write):
    omics = OMICS.T.set_axis([7157, 672, 1956]).rename_axis("gene_id").reset_index().set_axis([1, 2, 3])
    assert read(write("o.csv", omics.to_csv()), TRAITS).names.to_pylist() == ["1956", "672", "7157"]


@pytest.mark.parametrize("form", ["plain", "row numbers", "decimal commas", "gzip", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_damage_gives_a_result_or_an_input_error(write, form, layout):
    content = FORMS[form](LAYOUTS[layout])
    for seed in range(45):
        with suppress(dgm.InputError):
            read(write("o", damaged(content, seed)), TRAIT)


def test_real_files_agree_with_pandas(data):
    omics, traits = (data / "correlated/formats" / name for name in ("LiverMale3600.csv.gz", "ClinicalTraits.csv"))
    cohort = read(omics, traits, "weight_g")
    frame, weights = pd.read_csv(omics, index_col=0), pd.read_csv(traits, index_col="Mice").weight_g.dropna()
    assert cohort.samples == sorted(set(frame.columns) & set(weights.index))
    np.testing.assert_allclose(cohort.values, frame.sort_index()[cohort.samples])
    np.testing.assert_allclose(cohort.phenotype, weights[cohort.samples])


def test_a_first_sample_is_not_taken_for_the_header(write):
    with pytest.raises(dgm.InputError, match="its first row is the sample"):
        read(write("omics.txt", "".join("\t".join(row) + "\n" for row in BY_ROW[1:])), TRAIT)
