"""What a result says about its modules: their p-values, their validation and the baseline."""

import numpy as np
import pytest
from scipy import stats

import dgm
from dgm.correlated.simulate import modular_omics


def run(data, **options):
    return dgm.correlated_subgraphs(data.network, data.omics, data.phenotype, **options)


@pytest.mark.parametrize(
    "options", [{"method": "louvain"}, {"method": "hybrid"}, {"prune": "threshold", "max_size": 20}]
)
def test_repeated_searches_tell_a_signal_from_noise(options):
    def p_value(effect, seed):
        return (
            run(modular_omics(40, 60, 10, effect, seed), permutations=19, restarts=1, **options)
            .to_pandas()
            .p_adjusted[0]
        )

    assert p_value(0.9, 0) == 1 / 20
    assert 0.25 < np.mean([p_value(0, seed) for seed in range(8)]) < 0.85


def test_each_cohort_has_its_own_p_value():
    data = modular_omics(40, 120, 10, 0.5)
    second = {"validation_omics": data.omics[80:], "validation_phenotype": data.phenotype[80:]}
    result = dgm.correlated_subgraphs(data.network, data.omics[:80], data.phenotype[:80], holdout=0.3, **second)
    best, cohorts = next(iter(result)), dict(list(result.scores().groupby("cohort")))
    for cohort, rho, p in (
        ("search", "rho", "p_naive"),
        *((name, f"rho_{name}", f"p_{name}") for name in ("holdout", "validation")),
    ):
        expected = stats.pearsonr(cohorts[cohort].module_0, cohorts[cohort].phenotype)
        assert (best[rho], best[p]) == pytest.approx(tuple(expected), rel=1e-9, abs=0)
    assert [len(cohorts[name]) for name in ("search", "holdout", "validation")] == [56, 24, 40]


def test_more_restarts_keep_the_best():
    def value(restarts):
        last = run(modular_omics(120, 30, 8, 0.3), method="louvain", restarts=restarts).summary["by_level"][-1]
        return 0.8 * last["modularity"] + 0.2 * last["mean_abs_rho"]

    values = [value(restarts) for restarts in (1, 2, 4, 8, 16)]
    assert (values, values[0] < values[-1]) == (sorted(values), True)


def test_the_baseline_is_the_best_feature_of_either_sign():
    data = modular_omics(40, 60, 10)
    data.phenotype = -data.phenotype
    correlations, found = data.omics.corrwith(data.phenotype), run(data).summary["baselines"]["single_feature"]
    assert (found["node"], found["rho"]) == (correlations.abs().idxmax(), pytest.approx(correlations.min()))
