"""The mixed test against its definition, and its search against brute force."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dgm
from dgm.association.genotypes.blocks import first_of_each, pattern_keys
from dgm.association.mixed import kinship, null_model
from dgm.association.mixed.score_test import DenseScoreTest
from dgm.association.mixed.screen import Screen, passing_traits, screen_rows
from dgm.core.native.bits import pack, unpack
from dgm.core.native.lapack import invert_positive_definite
from dgm.significant.simulate import pangenome
from tests.significant.mixed_oracle import Definition, kinship_of
from tests.significant.oracle import found_sets, random_case


def related_samples(seed, n_levels, n=150):
    """Node patterns, their kinship, two covariates, and a trait that depends on all of them."""
    rng = np.random.default_rng(seed)
    presence = unpack(pangenome(n, 600, seed=seed).patterns, n)
    similarity, covariates = kinship_of(presence), rng.normal(size=(n, 2))
    liability = rng.multivariate_normal(np.zeros(n), similarity + np.eye(n), method="eigh") + covariates[:, 0]
    cuts = np.quantile(liability, [0.8] if n_levels == 2 else np.arange(1, n_levels) / n_levels)
    return presence, similarity, covariates, np.searchsorted(cuts, liability)


def fitted(levels, similarity, covariates):
    model = null_model.fit_null(levels, similarity, covariates, np.zeros((0, len(levels))))
    return model, Definition(levels, similarity, covariates, *model.estimates)


def linked_patterns(levels, count, rng):
    """From no link with the trait to a strong one, and from rare to common."""
    chances = np.where(levels == levels.max(), rng.random((count, 1)), rng.random((count, 1)) ** 4)
    return (rng.random(chances.shape) < chances) ^ (rng.random((count, 1)) < 0.3)


def log10_p(model, patterns):
    scores = DenseScoreTest.of(model, np.ones(patterns.shape[1], bool)).scores(pack(patterns))
    return (np.log(2) + stats.norm.logsf(np.sqrt(scores))) / np.log(10)


@pytest.mark.parametrize("n_samples", [5, 64, 131])
def test_kinship_is_that_of_the_distinct_patterns(n_samples):
    presence = np.random.default_rng(n_samples).random((40, n_samples)) < 0.3
    presence = presence[np.arange(9000) % 40]
    rows = first_of_each(pattern_keys(pack(presence)).hashes)
    assert len(rows) == len(np.unique(presence, axis=0))
    assert kinship.normalised(kinship.shared_patterns(pack(presence), rows, n_samples)) == pytest.approx(
        kinship_of(presence)
    )
    assert (kinship.shared_patterns(pack(presence), np.arange(9000), n_samples) == presence.T * 1.0 @ presence).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_levels", [2, 3, 8])
def test_fit_and_p_values_agree_with_the_definition(seed, n_levels):
    presence, similarity, covariates, levels = related_samples(seed, n_levels)
    model, definition = fitted(levels, similarity, covariates)
    assert max(definition.imbalances()) < 1e-4
    patterns = np.vstack([presence[::40], linked_patterns(levels, 40, np.random.default_rng(seed))])
    expected = [definition.log10_p(pattern * 1.0) for pattern in patterns]
    assert min(expected) < -5
    assert log10_p(model, patterns) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("n", "n_cases"), [(40, 20), (61, 13), (500, 250)])
def test_a_perfect_marker_among_unrelated_samples_has_the_chance_of_that_very_outcome(n, n_cases):
    is_case, rate = np.arange(n) < n_cases, n_cases / n
    model = fitted(is_case * 1, np.zeros((n, n)), np.zeros((n, 0)))[0]
    expected = np.log10(2) + n_cases * np.log10(rate) + (n - n_cases) * np.log10(1 - rate)
    assert log10_p(model, np.array([is_case, ~is_case])) == pytest.approx([expected] * 2, abs=1e-3)


@pytest.mark.parametrize("trait", ["penicillin", "ceftriaxone", "penicillin_mic"])
def test_p_values_agree_with_the_yardstick_on_real_genes(data, trait):
    spec = importlib.util.spec_from_file_location("yardstick", data.parent / "yardstick/mixed_model.py")
    spec.loader.exec_module(yardstick := importlib.util.module_from_spec(spec))
    presence = pd.read_csv(data / "significant/pbp/presence.Rtab.gz", sep="\t", index_col=0).astype(bool)
    values = pd.read_csv(data / "genomes/phenotype.tsv", sep="\t", dtype=str, index_col=0)[trait].dropna()
    values = values.str.extract(r"([\d.]+)")[0].astype(float).dropna()
    # The yardstick has at most eight levels.
    values = values.clip(upper=np.unique(values)[:8].max())
    presence = presence[values.index]
    # A kinship of these three genes alone would explain the trait, and leave no small p-value to compare.
    similarity = yardstick.kinship(pd.read_csv(data / "significant/folA/presence.Rtab.gz", sep="\t")[values.index])
    frame = pd.DataFrame(similarity, values.index, values.index)
    table = dgm.significant_subgraphs(None, presence, values, kinship=frame, alpha=1).to_pandas()
    table = table[:: max(1, len(table) // 60)]
    patterns = presence.rename(index=str).loc[[nodes[0] for nodes in table.nodes]]
    assert len(table) > 20
    expected = yardstick.log10_p(patterns, yardstick.fit(values.to_numpy(), similarity))
    assert table.log10_p.tolist() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("seed", "n_levels", "n"), [(0, 2, 150), (1, 5, 150), (2, 2, 40), (3, 8, 260)])
def test_the_screen_drops_no_hit(seed, n_levels, n):
    presence, similarity, covariates, levels = related_samples(seed, n_levels, n)
    model, definition = fitted(levels, similarity, covariates)
    patterns = np.vstack([presence[::3], linked_patterns(levels, 200, np.random.default_rng(seed))])
    statistics, screen = [definition.statistic(row * 1.0) for row in patterns], Screen.of([screen_rows(model)], 0)

    def passes(pattern, floor):
        sums = screen.rows[pattern].sum(axis=0, dtype=np.int32)
        return passing_traits(screen._replace(floors=np.array([floor], float)), sums, pattern.sum())

    assert all(map(passes, patterns, statistics))
    weak = [pattern for pattern, statistic in zip(patterns, statistics, strict=True) if 0 < statistic < 4]
    assert np.mean([passes(pattern, 16) for pattern in weak]) < 0.1


@pytest.mark.parametrize("seed", range(10))
def test_search_agrees_with_brute_force(seed):
    n, limit, alpha = 90, 2 + seed % 4, [0.05, 0.9][seed % 2]
    case, similarity = random_case(seed, n, n_nodes=9), related_samples(seed, 2, n)[1]
    samples = [f"s{index:03}" for index in range(n)]
    result = case.run(kinship=pd.DataFrame(similarity, samples, samples), max_nodes=limit, alpha=alpha)
    family = case.with_all_nodes(limit)
    definition = fitted(case.is_case * 1, similarity, np.zeros((n, 0)))[1]
    p_values = {nodes: 10 ** definition.log10_p(case.pattern(nodes) * 1.0) for nodes in family}
    assert result.summary["k0"] == len(family)
    assert found_sets(result) == {nodes for nodes, p in p_values.items() if p <= alpha / len(family)}
    assert result.summary["min_p_value"] == pytest.approx(min(p_values.values()), rel=0.01)


def test_null_p_values_are_near_uniform_where_plain_ones_are_not():
    rng, n = np.random.default_rng(1), 200
    presence = np.unique(unpack(pangenome(n, 1500, n_populations=8).patterns, n), axis=0)
    similarity, common = kinship_of(presence), presence[np.abs(presence.mean(axis=1) - 0.5) < 0.4]
    mixed, plain = [], []
    for liability in rng.multivariate_normal(np.zeros(n), 0.8 * similarity + 0.2 * np.eye(n), 40, method="eigh"):
        levels = (liability > np.quantile(liability, 0.75)) * 1
        mixed.append(log10_p(fitted(levels, similarity, np.zeros((n, 0)))[0], common) < np.log10(0.05))
        plain.append(n * np.corrcoef(common, levels)[-1, :-1] ** 2 > 3.84)
    # The fit underestimates τ, so markers of whole lineages reach about 0.07.
    assert 0.02 < np.mean(mixed) < 0.1 < 0.2 < np.mean(plain)


def study(n=120):
    rng = np.random.default_rng(0)
    samples, batch = [f"s{index}" for index in range(n)], np.arange(n) % 3
    presence = pd.DataFrame(rng.random((300, n)) < 0.3, [f"n{node}" for node in range(300)], samples)
    presence.loc["marker"] = batch == 0
    trait = 3 * presence.loc["n0"] + 4 * (batch == 0) + rng.normal(size=n)
    return presence, pd.DataFrame({"phenotype": trait, "batch": np.array(list("abc"))[batch], "first": batch == 0})


@pytest.mark.parametrize("covariate", ["batch", "first"])
def test_a_covariate_removes_its_marker(covariate):
    presence, traits = study()
    plain = dgm.significant_subgraphs(None, presence, traits, test="mixed")
    assert plain.to_pandas().nodes[0] == ["marker"]
    assert dgm.significant_subgraphs(None, presence, traits, covariate=covariate).to_pandas().nodes.tolist() == [["n0"]]


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch, tmp_path):
    presence, traits = study()
    with pytest.raises(dgm.DgmError, match="did not converge"):
        dgm.significant_subgraphs(None, presence, traits, trait="first", covariate="batch")
    monkeypatch.setattr(null_model, "_MOST_ROUNDS", 2)
    with pytest.raises(dgm.DgmError, match="did not converge"):
        dgm.significant_subgraphs(None, presence, traits, test="mixed", out=tmp_path)
    assert not (tmp_path / "summary.json").exists()


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"test": "mixed", "strata": "batch"}, "`covariate`"),
        ({"test": "mixed", "permutations": 99}, "cannot be permuted"),
        ({"test": "fisher", "covariate": "batch"}, "test='mixed'"),
        ({"test": "cmh", "kinship": "kinship.tsv"}, "test='mixed'"),
        ({"covariate": "phenotype"}, "both a trait and"),
        ({}, "test='mixed' or dgm gwas"),
    ],
)
def test_options_that_do_not_go_together(options, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        dgm.significant_subgraphs(None, *study(), **options)


@pytest.mark.parametrize("n", [1, 5, 300])
def test_the_inverse_agrees_with_numpy_and_refuses_what_has_none(n):
    factor = np.random.default_rng(n).normal(size=(n, 2 * n))
    matrix = factor @ factor.T
    assert invert_positive_definite(matrix.copy()) == pytest.approx(np.linalg.inv(matrix), abs=1e-12)
    for faulty in (-matrix, matrix * np.nan):
        with pytest.raises(np.linalg.LinAlgError):
            invert_positive_definite(faulty)
