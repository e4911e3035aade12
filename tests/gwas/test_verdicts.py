"""Verdicts, support, candidates and intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy

import dgm
from dgm.association.mixed import fitting
from dgm.association.mixed.dense import DenseKinship
from dgm.association.mixed.interface import Effect
from dgm.association.mixed.kinship import normalised
from dgm.association.mixed.null_model import NotConverged, fit_null
from dgm.association.mixed.score_test import DenseScoreTest
from dgm.association.mixed.support import supports
from dgm.core.native.bits import pack
from dgm.core.sample_tree import SampleTree
from dgm.gwas.statistics import interval
from dgm.io.tables.ordinal import levels_of
from tests.gwas import cohorts


def test_the_markers_of_a_clade_that_lost_the_cause_are_explained(tmp_path):
    rng = np.random.default_rng(1)
    lineage, presence = cohorts.lineages(400, rng, n_private=1)
    has_lost = (lineage == 0) & (np.arange(400) < 140)
    presence.loc["cause"] = ((lineage < 3) & ~has_lost) | (rng.random(400) < 0.03)
    presence.loc["marker"] = has_lost
    mic = 2 ** np.round(3 * presence.loc["cause"] + rng.normal(0, 0.6, 400))
    result = dgm.gwas(None, mic, presence=presence, kinship=cohorts.kinship_of(lineage), out=tmp_path)
    loci = result.loci().set_index("best_node")
    assert loci.verdict.to_dict() == {"cause": "lead", "marker": "explained"}
    assert loci.p_value.marker < 1e-6 < 0.01 < loci.p_given_leads.marker
    assert "marker" not in result.summary["message"]
    assert "cause explains 1 more locus" in result.summary["message"]
    assert (
        "<summary>1 locus that the leads or a few lineages explain</summary>" in (tmp_path / "report.html").read_text()
    )


def test_a_second_cause_that_travels_with_the_lead_adds_and_a_passenger_is_linked():
    rng = np.random.default_rng(3)
    lineage, presence = cohorts.lineages(500, rng)
    first = rng.random(500) < 0.4
    presence.loc["first"] = first
    presence.loc["second"] = first ^ (rng.random(500) < 0.1)
    presence.loc["passenger"] = first ^ (rng.random(500) < 0.1)
    trait = 3 * presence.loc["first"] + 1.3 * presence.loc["second"] + rng.logistic(size=500)
    options = {"presence": presence, "kinship": cohorts.kinship_of(lineage)}
    for max_signals, second in ((10, "lead"), (1, "adds")):
        result = dgm.gwas(None, trait, max_signals=max_signals, **options)
        verdicts = result.loci().set_index("best_node").verdict.to_dict()
        assert verdicts == {"first": "lead", "second": second, "passenger": "linked"}
    assert ": first; second; and linked to them: passenger (3 loci, 1 independent signal)." in result.summary["message"]


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_settles_where_kinship_is_hardly_told_from_noise(seed):
    rng = np.random.default_rng(seed)
    presence = (rng.random((400, 90)) < 0.3) * 1.0
    levels = levels_of(6 * presence[0] + rng.logistic(size=90))
    kinship = normalised(presence.T @ presence)
    model = fit_null(levels, kinship, np.zeros((90, 0)), np.zeros((0, 90)))
    assert model.residuals @ kinship @ model.residuals == pytest.approx(np.vdot(model.projection, kinship), rel=1e-5)


def contrasts(node, values, noise, tau):
    """Felsenstein's recursion on a tree of scipy's: the mean and its variance at a node, and the contrasts below."""
    if node.is_leaf():
        return values.get(node.id), noise.get(node.id), []
    sides = []
    for child in (node.left, node.right):
        mean, variance, below = contrasts(child, values, noise, tau)
        sides += [] if mean is None else [(mean, variance + tau * (node.dist - child.dist), below)]
    if len(sides) < 2:
        return sides[0] if sides else (None, None, [])
    (left, u, on_left), (right, v, on_right) = sides
    return (
        (left / u + right / v) / (1 / u + 1 / v),
        u * v / (u + v),
        [*on_left, *on_right, (left - right) / np.sqrt(u + v)],
    )


@pytest.mark.parametrize("seed", range(3))
def test_support_is_the_effective_number_of_independent_contrasts(seed):
    rng = np.random.default_rng(seed)
    linkage = hierarchy.linkage(rng.normal(size=(80, 2)), "average")
    tree = SampleTree.of_linkage(linkage).scaled()
    linkage[:, 2] *= tree.depths.max() / linkage[-1, 2]
    has_trait = rng.random(80) < 0.8
    in_clade = hierarchy.fcluster(linkage, 4, "maxclust") == 2
    patterns = np.array([rng.random(80) < 0.3, in_clade])
    levels = np.digitize(3 * patterns.sum(axis=0) + rng.logistic(size=80), [0, 2])[has_trait]
    kinship = normalised(tree.covariance())[np.ix_(has_trait, has_trait)]
    model = fit_null(levels, kinship, np.zeros((len(levels), 0)), np.zeros((0, len(levels))))
    found = supports(tree, model.estimates.tau, DenseScoreTest.of(model, has_trait).terms(pack(patterns)))

    samples = np.flatnonzero(has_trait)
    weights = model.response.weights
    working = model.estimates.eta + model.residuals / weights
    for pattern, support in zip(patterns, found, strict=True):
        values = dict(zip(samples, np.column_stack([pattern[has_trait], working]), strict=True))
        noise = dict(zip(samples, 1 / weights, strict=True))
        terms = np.prod(contrasts(hierarchy.to_tree(linkage), values, noise, model.estimates.tau)[2], axis=1)
        assert terms.sum() == pytest.approx(pattern[has_trait] @ model.residuals, abs=1e-5)
        assert support == pytest.approx(terms.sum() ** 2 / (terms @ terms), rel=1e-4)
    assert found[0] > found[1]


@pytest.fixture(scope="module")
def hidden():
    """So few patterns that a common cause is much of the kinship."""
    rng = np.random.default_rng(0)
    lineage, presence = cohorts.lineages(200, rng, n_shared=1, n_private=1)
    presence.loc["common"] = rng.random(200) < 0.3
    presence.loc["rare"] = rng.permutation(200) < 12
    growth = 1.3 * presence.loc["common"] + 6 * presence.loc["rare"] + rng.normal(size=200)
    return {"inputs": None, "phenotype": growth, "presence": presence}, lineage


def test_a_cause_that_hides_in_the_kinship_is_a_strong_candidate_without_error_control(hidden, tmp_path):
    with pytest.warns(dgm.DgmWarning, match=r"can hide a cause.*takes up to \d\d% of one pattern's"):
        result = dgm.gwas(**hidden[0], out=tmp_path)
    assert result.loci().best_node.tolist() == ["rare"]
    candidate = result.candidates().iloc[0]
    assert (candidate.node, candidate.strong, candidate.support > 8) == ("common", True, True)
    assert candidate.p_value <= (0.05 / len(hidden[0]["presence"].drop_duplicates())) ** 2
    assert "Candidate, with no error control: common: " in result.summary["message"]
    assert "no error control" in (tmp_path / "candidates.tsv").read_text().split("\n")[1]
    assert "candidates, with no error control</h2>" in (tmp_path / "report.html").read_text()


def test_with_the_true_kinship_it_is_a_locus_and_nothing_warns(hidden):
    result = dgm.gwas(**hidden[0], kinship=cohorts.kinship_of(hidden[1]))
    assert set(result.loci().best_node) == {"common", "rare"}
    assert not [warning for warning in result.summary["warnings"] if "kinship" in warning]
    assert not result.candidates().strong.any()


def test_the_loci_stand_if_the_candidates_model_does_not_converge(hidden, monkeypatch):
    class Unfit(DenseKinship):
        def fit(self, *_):
            raise NotConverged

    monkeypatch.setattr(fitting.DenseKinship, "of_tree", lambda self, part: Unfit(self.store, part))
    with pytest.warns(dgm.DgmWarning, match="No candidates were looked for"):
        result = dgm.gwas(**hidden[0])
    assert (result.loci().best_node.tolist(), result.loci().support.isna().all()) == (["rare"], True)
    assert result.candidates().empty


def test_candidates_agree_on_threads_and_a_cluster(hidden, client):
    results = [dgm.gwas(**hidden[0], threads=1), dgm.gwas(**hidden[0], client=client)]
    assert len({result.candidates().to_csv() + result.summary["message"] for result in results}) == 1
    assert results[0].associations().compute().equals(results[1].associations().compute())


@pytest.mark.parametrize("truth", [3, 8, 14])
def test_an_ordinal_interval_covers_a_large_effect(truth):
    rng = np.random.default_rng(truth)
    n_covered = 0
    for _ in range(30):
        cause = rng.random(120) < 0.3
        levels = levels_of(truth * cause + rng.logistic(size=120))
        model = fit_null(levels, np.zeros((120, 120)), np.zeros((120, 0)), cause[None] * 1.0)
        sizes = np.bincount(levels)
        low, high = interval(Effect(*model.effect(cause * 1.0)), np.bincount(levels[cause], None, len(sizes)), sizes)
        n_covered += 1 < low <= truth <= high
    assert n_covered >= 25


@pytest.mark.parametrize(("sign", "phrase"), [(1, "with no upper limit"), (-1, "with no lower limit")])
def test_separation_leaves_an_end_open(hidden, sign, phrase):
    presence = hidden[0]["presence"]
    trait = sign * pd.Series(5 * presence.loc["common"] + np.arange(200) % 3)
    result = dgm.gwas(None, trait, presence=presence, kinship=cohorts.kinship_of(hidden[1]), max_signals=1)
    locus = result.loci().iloc[0]
    assert sorted(np.isinf([locus.effect_low, locus.effect_high][::sign])) == [False, True]
    assert np.isinf(locus.effect_high if sign > 0 else locus.effect_low)
    assert phrase in result.summary["message"]
