"""The features of omics tables: AnnData, BED, summary rows, repeated names and symbols."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dgm
from dgm.core.notes import Notes
from dgm.correlated.cohorts import read_cohort
from dgm.correlated.layers import symbol_source
from dgm.correlated.options import CorrelatedOptions
from dgm.io.tables import h5ad
from tests.conftest import require_module

SAMPLES = ["007", "s1", "s2", "s3", "s4"]
GENES = ["ENSG01.4", "ENSG02.1", "ENSG03.12"]
TABLE = pd.DataFrame(np.arange(15.0).reshape(3, 5) ** 2 % 11, GENES, SAMPLES)
TRAIT = pd.Series([1.5, 2, 7, 3, 4], SAMPLES, name="bmi")
SYMBOLS = dict(zip(GENES, ["XIST", "SEPT7", "UTY"], strict=True))


def read(omics, traits=TRAIT, names=None, **options):
    notes = Notes(quiet=True)
    given = CorrelatedOptions.of(options)
    cohort = read_cohort({"omics": omics}, traits, given, None, notes, symbol_source(names, notes))
    return pd.DataFrame(cohort.values, cohort.names.to_pylist(), cohort.samples), cohort, notes


@pytest.fixture
def annotated():
    require_module("anndata")
    import anndata

    # Older versions of anndata cannot write pandas' own type for text.
    samples, genes, sites = (pd.Index(names, object) for names in (SAMPLES, GENES, list("ababa")))
    obs = pd.DataFrame({"bmi": TRAIT.tolist(), "site": pd.Categorical(sites)}, samples)
    var, values = pd.DataFrame({"symbol": list(SYMBOLS.values())}, genes, dtype=object), TABLE.T.to_numpy()
    data = anndata.AnnData(sparse.csr_matrix(values[:, :2]), obs, var[:2].copy(), layers={"twice": 2 * values[:, :2]})
    data.raw = anndata.AnnData(values, obs, var)
    return data


@pytest.mark.parametrize("is_file", [False, True])
def test_anndata(annotated, tmp_path, is_file):
    source = annotated
    if is_file:
        annotated.write_h5ad(source := tmp_path / "data.h5ad")
    found, cohort, _ = read(source, source, "symbol", trait="bmi", covariate="site")
    assert found.to_dict() == TABLE[:2].to_dict()
    assert (cohort.phenotype.tolist(), cohort.covariate_names) == (TRAIT.tolist(), ["site=b"])
    assert list(cohort.symbols.values()) == ["XIST", "SEPT7"]
    assert read(source, anndata_layer="twice")[0].to_dict() == (2 * TABLE[:2]).to_dict()
    assert read(source, anndata_layer="raw")[0].to_dict() == TABLE.to_dict()
    with pytest.raises(dgm.InputError, match=r"no layer 'counts'.*'twice', 'raw'"):
        read(source, anndata_layer="counts")


def test_hdf5_that_cannot_be_read(annotated, tmp_path, write, monkeypatch):
    import h5py

    annotated.write_h5ad(path := tmp_path / "data.h5ad")
    with pytest.raises(dgm.InputError, match="damaged"):
        read(write("cut.h5ad", path.read_bytes()[:3000]))
    with h5py.File(other := io.BytesIO(), "w") as file:
        file["matrix"] = [1]
    with pytest.raises(dgm.InputError, match="not AnnData"):
        read(write("other.h5", other.getvalue()))
    monkeypatch.setattr(h5ad, "find_spec", lambda _name: None)
    with pytest.raises(dgm.InputError, match="pip install anndata"):
        read(path)


@pytest.mark.parametrize(
    "front",
    [
        {"#chr": "chr1", "start": [1, 5, 9], "end": [2, 6, 10], "gene_id": GENES},
        {"#Chr": 1, "start": [1, 5, 9], "end": [2, 6, 10], "pid": GENES, "gid": "group", "strand": "+"},
        {"chr": [1, 2, 3], "pos": [1, 5, 9], "probe": GENES},
        {"contig": GENES, "start": 1, "end": [2, 6, 10]},
        {"Geneid": GENES, "Chr": "1;1", "Start": "1;5", "End": "2;6", "Strand": "+;+", "Length": [7, 8, 9]},
    ],
)
def test_coordinates_do_not_name_features(write, front):
    text = pd.concat([pd.DataFrame(front, GENES), TABLE], axis=1).to_csv(sep="\t", index=False)
    assert read(write("omics.bed", text))[0].to_dict() == TABLE.to_dict()


def test_a_bed_without_names_is_refused(write):
    table = pd.concat([pd.DataFrame({"#chr": "chr1", "start": [1, 5, 9], "end": 10}, GENES), TABLE], axis=1)
    with pytest.raises(dgm.InputError, match="no names of features"):
        read(write("omics.bed", table.to_csv(sep="\t", index=False)))


def test_summary_rows_go_and_genes_like_them_stay():
    rows = ["N_unmapped", "N_multimapping", "__no_feature", "__alignment_not_unique", "X__too_low_aQual", "N_ras"]
    found, _, notes = read(pd.concat([pd.DataFrame(9.0, rows, SAMPLES), TABLE]))
    assert (found.index.tolist(), notes.dropped) == ([*GENES, "N_ras"], {"summary_rows": 5})


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("sum", {"a": [5, 4, 3, 3, 3]}),
        ("mean", {"a": [5 / 3, 4 / 3, 1, 1, 1]}),
        ("highest", {"a": [4, 3, 3, 3, 3]}),
        ("keep", {"a": [4, 3, 3, 3, 3], "a#2": [0, 1, 0, 0, 0], "a#3": [1, 0, 0, 0, 0]}),
    ],
)
def test_repeated_features_in_any_order(write, how, expected):
    table = pd.DataFrame([[1, 0, 0, 0, 0], [1, 2, 3, 4, 5], [4, 3, 3, 3, 3], [0, 1, 0, 0, 0]], list("abaa"), SAMPLES)
    for each in (table, table.iloc[::-1, ::-1], table.T):
        found = read(write("omics.csv", each.to_csv()), duplicates=how)[0]
        assert found.T.to_dict("list") == {**expected, "b": [1, 2, 3, 4, 5]}
    with pytest.raises(dgm.InputError, match=r"line 4.*--duplicates sum"):
        read(write("omics.csv", table.to_csv()))


@pytest.mark.parametrize(
    "text",
    [
        "ENSG01\tXIST\nENSG02\tSEPT7\nENSG03\tUTY\n",
        "ENSG01.9\tXIST\tGene Expression\nENSG02.1\tSEPT7\tGene Expression\nENSG03.1\tUTY\tGene Expression\n",
        "Gene name,Gene description,Gene stable ID\nUTY,one,ENSG03\nXIST,two,ENSG01\nSEPT7,three,ENSG02\n",
    ],
)
def test_symbols_from_a_table(write, text):
    assert read(TABLE, names=write("names.txt", text))[1].symbols == SYMBOLS


def test_symbols_from_a_column_join_a_network_and_name_starts(write):
    omics = write("omics.csv", TABLE.assign(symbol=SYMBOLS.values())[["symbol", *SAMPLES]].to_csv())
    (row,) = dgm.correlated_subgraphs(None, omics, TRAIT, feature_names="symbol", start="UTY")
    assert (row["start"], row["names"]) == (GENES[2], [SYMBOLS[node] for node in row["nodes"]])
    result = dgm.correlated_subgraphs([("XIST", "UTY"), ("UTY", "SEPT7")], omics, TRAIT, feature_names="symbol")
    assert set(result.features().feature) == set(SYMBOLS.values())


@pytest.mark.parametrize(("names", "phrase"), [("typo.tsv", "neither a file nor"), ({"g": "A"}, "No shared feature")])
def test_symbols_that_fit_nothing_are_refused(names, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        read(TABLE, names=names)
