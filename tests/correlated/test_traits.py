"""Covariates, classes, the second cohort's trait, and the modules against the trait table."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dgm
from dgm.correlated.algorithms.adjustment import held_out, shuffled_targets
from tests.correlated.test_preparation import warned


def study(seed=0, n=48):
    """Genes g0 to g3 and the trait follow the batch. Genes g4 to g7 mark subtype 1."""
    rng = np.random.default_rng(seed)
    batch, subtype = np.arange(n) % 3, np.arange(n) // 3 % 4
    omics = pd.DataFrame(rng.normal(size=(n, 12))).rename(index="s{:02}".format, columns="g{}".format)
    omics.iloc[:, :4] += 3 * (batch == 1)[:, None]
    omics.iloc[:, 4:8] += 4 * (subtype == 1)[:, None]
    columns = {"phenotype": 3 * (batch == 1) + rng.normal(size=n), "batch": np.array(list("ABC"))[batch]}
    return omics, pd.DataFrame({**columns, "age": rng.uniform(20, 70, n), "subtype": subtype}, omics.index)


def run(omics, traits, **options):
    return dgm.correlated_subgraphs(None, omics, traits, **{"max_size": 5, "permutations": 99, "top": 4, **options})


def adjusted(table, traits, fitted):
    design = pd.get_dummies(traits[["batch", "age"]], dtype=float)
    return table - design.to_numpy() @ np.linalg.lstsq(design.loc[fitted], table.loc[fitted], rcond=None)[0]


def test_a_batch_is_named_and_then_removed():
    confounded = run(*study())
    assert (confounded.to_pandas().p_adjusted[0], warned(confounded, "add --covariate batch")) == (0.01, True)
    p_values = [run(*study(seed), covariate=["batch", "age"]).to_pandas().p_adjusted.min() for seed in range(20)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05
    omics, traits = study()
    traits["phenotype"] += omics.g4
    best = next(iter(run(omics, traits, covariate="batch")))
    assert ("g4" in best["nodes"], best["p_adjusted"]) == (True, 0.01)


def test_held_out_samples_are_adjusted_with_the_search_samples_fit():
    omics, traits = study()
    result = run(omics, traits, covariate=["batch", "age"], holdout=0.25)
    row, cohort = next(iter(result)), result.scores().cohort
    searched, held = (cohort.index[cohort == name] for name in ("search", "holdout"))
    values, trait = (adjusted(each, traits, searched) for each in (omics[row["nodes"]], traits.phenotype))
    score = values / values.loc[searched].std() @ row["loadings"]
    assert (row["rho"], row["rho_holdout"]) == pytest.approx([score[each].corr(trait) for each in (searched, held)])
    freedom = len(searched) - 5
    assert row["p_naive"] == pytest.approx(
        2 * stats.t.sf(abs(row["rho"]) * (freedom / (1 - row["rho"] ** 2)) ** 0.5, freedom)
    )
    assert traits.batch[held].value_counts().tolist() == [4, 4, 4]


def test_shuffles_are_all_those_within_batches():
    residuals = np.array([[1.0, 2, -3, 4, 5, -9]])
    residuals /= np.linalg.norm(residuals)
    found = shuffled_targets(residuals, np.repeat([0.0, 1], 3)[:, None], 500, np.random.default_rng(0))[0]
    expected = {first + second for first, second in product(*map(permutations, residuals.round(9).reshape(2, 3)))}
    assert set(map(tuple, found.round(9))) == expected


def test_the_holdout_leaves_every_batch_a_search_sample():
    design = np.eye(12)[:, :3]
    assert not any(held_out(design, 0.6, np.random.default_rng(seed))[:3].any() for seed in range(10))


@pytest.mark.parametrize("options", [{}, {"method": "louvain"}, {"method": "hybrid"}, {"prune": "graph-nesting"}])
def test_each_class_is_tested_against_the_rest(options):
    omics, traits = study()
    result = run(omics, traits, trait="subtype", categorical=True, permutations=9, restarts=1, max_size=8, **options)
    table, scores = result.to_pandas(), result.scores()
    assert (table["class"][0], table.p_adjusted[0], "g5" in table.nodes[0]) == ("1", 0.1, True)
    for i, row in table.iterrows():
        assert row.rho == pytest.approx(scores[f"module_{i}"].corr(traits.subtype == int(row["class"])))


def test_the_adjusted_p_value_covers_all_classes():
    omics, traits = study()
    omics, classes = omics.iloc[:, 8:], traits.subtype
    table = run(omics, classes, categorical=True, permutations=8, seed=3).to_pandas()
    null = [
        max(
            run(omics, pd.Series(shuffled == each, classes.index, float), permutations=0, start=omics.columns)
            .to_pandas()
            .rho.abs()
            .max()
            for each in range(4)
        )
        for shuffled in np.random.default_rng([3, 2]).permuted(np.tile(classes, (8, 1)), axis=1)
    ]
    assert table.p_adjusted.tolist() == [(1 + sum(best >= abs(rho) for best in null)) / 9 for rho in table.rho]


def test_a_cluster_and_the_order_of_the_tables_change_nothing(client):
    (omics, traits), options = study(), {"trait": "subtype", "categorical": True, "holdout": 0.2}
    expected = run(omics, traits, covariate=["batch", "age"], **options).to_pandas()
    found = run(omics.iloc[::-1, ::-1], traits.iloc[::-1, ::-1], covariate=["age", "batch"], client=client, **options)
    pd.testing.assert_frame_equal(found.to_pandas(), expected, check_exact=True)


@pytest.mark.parametrize("method", ["pagerank", "louvain", "hybrid"])
def test_no_module_of_an_allowed_size_is_an_answer(method, tmp_path):
    options = {"trait": "subtype", "categorical": True, "holdout": 0.2, "restarts": 1, "permutations": 0}
    result = run(*study(), method=method, min_size=13, max_size=13, out=tmp_path, **options)
    assert (len(result), len(result.features()), len(result.traits()), len(result.thresholds())) == (0, 12, 0, 0)


def test_codes_get_a_warning_and_a_quantity_does_not():
    assert warned(run(*study(), trait="subtype"), "add --categorical")
    assert not warned(run(*study(), trait="age"), "--categorical")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"trait": "batch"}, "add categorical=True"),
        ({"trait": "age", "categorical": True}, "leave out categorical=True"),
        ({"covariate": "phenotype"}, "cannot be a `covariate`"),
        ({"covariate": "site"}, "site"),
        ({"trait": "in_b", "covariate": "batch"}, "determine the trait"),
        ({"trait": "batch", "categorical": True, "case": "A"}, "Give one of them"),
    ],
)
def test_traits_that_cannot_be_tested_are_refused(options, phrase):
    omics, traits = study()
    with pytest.raises(dgm.InputError, match=phrase):
        run(omics, traits.assign(in_b=traits.batch == "B"), **options)


def test_modules_against_every_column():
    omics, traits = study()
    traits.loc["s00", "age"] = np.nan
    result = run(omics, traits.assign(tissue="liver", note=traits.index + "x"))
    assert result.summary["columns_not_compared"] == ["tissue", "note"]
    table, scores = result.traits(), result.scores()
    assert table[table.module == 0].column.tolist() == ["phenotype", *["batch"] * 3, "age", "subtype"]
    for _, row in table.iterrows():
        values = (traits[row.column] if pd.isna(row["class"]) else traits[row.column] == row["class"]).dropna()
        expected = stats.pearsonr(scores[f"module_{row.module}"][values.index], values.astype(float))
        assert (row.rho, row.p_naive, row.n_samples) == pytest.approx((*expected, len(values)))


def test_validation_uses_the_searched_trait():
    (omics, traits), (other, theirs) = study(), study(1)

    def validated(table):
        return run(omics, traits.phenotype.rename("bmi"), validation_omics=other, validation_phenotype=table)

    result = validated(theirs.assign(bmi=theirs.phenotype, phenotype=theirs.age))
    second = result.scores().query("cohort == 'validation'")
    assert result.to_pandas().rho_validation[0] == pytest.approx(second.module_0.corr(theirs.phenotype))
    assert warned(validated(theirs.age), "was taken for the same trait")
    with pytest.raises(dgm.InputError, match="no column 'bmi'"):
        validated(theirs)


def test_a_second_cohort_keeps_the_classes_of_the_search():
    (omics, traits), (other, theirs) = study(), study(1)
    named, second = (each.subtype.map(dict(enumerate("abcd"))) for each in (traits, theirs))
    best = next(
        iter(run(omics, named, categorical=True, validation_omics=other, validation_phenotype=second[second != "a"]))
    )
    assert (best["class"], best["rho_validation"] > 0.9) == ("b", True)
    words = named.where(named == "b", "other")
    assert warned(run(omics, words, validation_omics=other, validation_phenotype=(second == "b") * 1), "was words")
