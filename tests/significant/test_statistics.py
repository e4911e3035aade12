"""Scores, envelopes and permutation thresholds against scipy and brute force."""

import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from dgm.association.contingency import scores
from dgm.association.contingency.scores import exact_p_values
from dgm.association.contingency.tarone import shuffled_cases
from dgm.core.native.bits import pack, unpack
from tests.significant.oracle import Case, cmh_statistic, exact_p_value, found_sets, largest_statistic, random_case


@pytest.mark.parametrize(("n", "n1"), [(2, 1), (10, 5), (21, 3), (64, 32), (300, 220)])
def test_fisher_agrees_with_scipy(n, n1):
    rng = np.random.default_rng(n)
    is_case = np.arange(n) < n1
    patterns = rng.random((200, n)) < np.where(is_case, rng.random((200, 1)), rng.random((200, 1)))
    found = np.exp(-scores.scores_of(scores.make_design(is_case, np.zeros(n, int), True), pack(patterns)))
    tables = [[[(row & side).sum(), (~row & side).sum()] for side in (is_case, ~is_case)] for row in patterns]
    assert found == pytest.approx([stats.fisher_exact(table).pvalue for table in tables], rel=1e-9, abs=0)


def envelope(totals, cases, carriers):
    strata = np.repeat(np.arange(len(totals)), totals)
    is_case = np.concatenate([np.arange(n) < n1 for n, n1 in zip(totals, cases, strict=True)])
    design = scores.make_design(is_case, strata, False)
    scratch = scores.scratch_for(design)
    useful = [x for n, n1, x in zip(totals, cases, carriers, strict=True) if 0 < n1 < n]
    scratch[0, : len(useful)] = useful
    return scores.envelope(design, scratch)


def test_envelope_orders_strata_by_variance_per_deviation():
    assert envelope((14, 2, 4), (11, 1, 2), (4, 0, 0)) == pytest.approx(14.815, abs=1e-3)


@pytest.mark.parametrize("seed", range(120))
def test_envelope_is_the_largest_reachable_statistic(seed):
    rng = np.random.default_rng(seed)
    totals = rng.integers(1, 8, rng.integers(1, 5))
    cases, carriers = rng.integers(0, totals + 1), rng.integers(0, totals + 1)
    assert envelope(totals, cases, carriers) == pytest.approx(largest_statistic(totals, cases, carriers), abs=1e-9)


@pytest.mark.parametrize("test", ["fisher", "cmh"])
def test_p_values_below_the_smallest_float_keep_their_logarithm(test):
    n = 6000
    case = Case(nx.empty_graph(1), np.arange(n)[None] < n // 2, np.arange(n) < n // 2, np.zeros(n, int))
    exact = (
        -math.log10(math.comb(n, n // 2) // 2)
        if test == "fisher"
        else (stats.norm.logsf(math.sqrt(n - 1)) + math.log(2)) / math.log(10)
    )
    assert case.run(test=test).to_pandas().log10_p[0] == pytest.approx(exact)


@pytest.mark.parametrize("seed", range(9))
def test_permutation_threshold_agrees_with_brute_force(seed):
    test, n_strata = [("fisher", 1), ("cmh", 1), ("cmh", 3)][seed % 3]
    case = random_case(seed, 40, n_strata, n_nodes=6)
    order = np.argsort(case.strata, kind="stable")
    case = Case(case.graph, case.presence[:, order], case.is_case[order], case.strata[order])
    closed, alpha = case.closed_subgraphs(), 0.2
    labels = unpack(shuffled_cases(case.is_case, case.strata, 39, seed).T.copy(), 40)
    useful = [group for group in range(n_strata) if 0 < case.is_case[case.strata == group].mean() < 1]
    assert all(
        (labels[:, case.strata == group].sum(axis=1) == case.is_case[case.strata == group].sum()).all()
        for group in useful
    )
    labels = np.where(np.isin(case.strata, useful), labels, case.is_case)
    minima = np.array([min(replace(case, is_case=row).p_values(nodes, test)[0] for nodes in closed) for row in labels])
    p_values = {nodes: case.p_values(nodes, test)[0] for nodes in closed}
    expected = {
        nodes for nodes, p in p_values.items() if p <= alpha and (1 + (minima <= p * (1 + 1e-9)).sum()) / 40 <= alpha
    }
    result = case.run(test=test, alpha=alpha, permutations=39, seed=seed)
    assert found_sets(result) == expected
    assert result.summary["k0"] == case.run(test=test, alpha=alpha).summary["k0"]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("n_strata", "width"), [(3, 7), (40, 5), (4, 300), (2, 900)])
def test_exact_cmh_agrees_with_enumeration(seed, n_strata, width):
    rng, strata = np.random.default_rng(seed), np.repeat(np.arange(n_strata), width)
    is_case = np.tile(np.arange(width), n_strata) < rng.integers(width // 4, 3 * width // 4, n_strata)[strata]
    link = [0, 0.1, -0.1, 0.3, -0.45, 0.5][seed]
    pattern = rng.random(len(strata)) < 0.5 + np.where(is_case, link, -link)
    margins = tuple((width, int(is_case[strata == j].sum()), int(pattern[strata == j].sum())) for j in range(n_strata))
    exact = exact_p_value(margins, int((pattern & is_case).sum()))
    log_p = max(
        math.log(exact.numerator) - math.log(exact.denominator),
        math.log(2) + stats.norm.logsf(cmh_statistic(margins, np.bincount(strata, pattern & is_case)) ** 0.5),
    )
    assert exact_p_values(scores.make_design(is_case, strata, False), pack(pattern[None])) == pytest.approx(
        [float(exact)], rel=1e-8, abs=1e-300
    )
    score = scores.scores_of(scores.make_design(is_case, strata, False, True), pack(pattern[None]))
    assert scores.log_p_values(score, False) == pytest.approx([log_p], rel=1e-7, abs=1e-7)


def test_one_carrier_who_is_a_stratum_s_only_case_is_no_hit_by_default():
    case = Case(nx.empty_graph(1), np.arange(20)[None] == 0, np.isin(np.arange(20), [0, 11]), np.arange(20) // 10)
    assert (len(case.run(test="cmh")), len(case.run())) == (1, 0)
    assert case.run(alpha=0.2).to_pandas().p_value.tolist() == pytest.approx([0.1])


def test_high_inflation_is_a_warning_that_points_to_gwas():
    rng, is_case = np.random.default_rng(0), np.arange(100) < 50
    for lineage, is_warned in ((0, False), (0.5, True)):
        case = Case(nx.empty_graph(60), rng.random((60, 100)) < 0.2 + lineage * is_case, is_case, np.zeros(100, int))
        assert any("dgm gwas" in warning for warning in case.run().summary["warnings"]) == is_warned


def test_a_hit_that_only_the_approximation_makes_is_flagged():
    # Two carriers, both among 6 cases of 60: chi-square gives 2e-5, and the exact test 0.008.
    case = Case(nx.empty_graph(1), np.arange(60)[None] < 2, np.arange(60) < 6, np.zeros(60, int))
    with pytest.warns(UserWarning, match="does not confirm"):
        assert case.run(test="cmh", alpha=1e-3).summary["n_loci_unconfirmed"] == 1


def test_odds_ratios():
    is_case, strata = np.array([1, 1, 1, 0, 0, 0] * 2, bool), np.repeat([0, 1], 6)
    carriers = pack(np.array([[1, 1, 0, 1, 0, 0, 1, 1, 1, 1, 0, 0]], bool))
    assert scores.odds_ratios(carriers, is_case, strata * 0) == pytest.approx([5 * 4 / (1 * 2)])
    assert scores.odds_ratios(carriers, is_case, strata) == pytest.approx([(2 * 2 + 3 * 2) / (1 * 1 + 0 * 1)])
