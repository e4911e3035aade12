"""Transforms, and the warnings about counts and depth."""

import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.correlated.algorithms.transforms import ranks_among

SAMPLES = [f"s{index:02}" for index in range(24)]
GROUP = pd.Series([0.0] * 16 + [1.0] * 8, SAMPLES)


def counts(depths=1.0, seed=0, n_genes=30):
    rng = np.random.default_rng(seed)
    means = np.outer(rng.uniform(200, 2000, n_genes), np.broadcast_to(depths, 24))
    return pd.DataFrame(rng.poisson(means), [f"g{index:02}" for index in range(n_genes)], SAMPLES)


def run(omics, traits=GROUP, **options):
    return dgm.correlated_subgraphs(None, omics, traits, **{"max_size": 6, "permutations": 99, "top": 3, **options})


def warned(result, phrase):
    return any(phrase in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("transform", "by_hand"),
    [
        ("log-cpm", lambda table: np.log2((table + 0.5) / (table.sum() + 1) * 1e6)),
        ("log2", lambda table: np.log2(table + 1)),
        ("rank", lambda table: table.rank(axis=1)),
    ],
)
def test_a_transform_equals_doing_it_by_hand(transform, by_hand):
    table = counts(np.random.default_rng(1).uniform(0.8, 1, 24))
    found, expected = (
        each.features().set_index("feature").rho_trait
        for each in (run(table, transform=transform), run(by_hand(table)))
    )
    assert found.groupby(level=0).first().to_dict() == pytest.approx(expected.groupby(level=0).first().to_dict())


def test_ranks_of_other_samples_are_among_the_search_samples():
    found = ranks_among(np.array([[0, 2, 9, np.nan]]), np.array([[1, 2, 2, 3, np.nan]]))
    np.testing.assert_array_equal(found, [[0, 0.5, 1, np.nan]])


def test_depth_is_named_and_then_removed():
    table = counts(1 - 0.8 * GROUP)
    raw = run(table)
    assert (raw.to_pandas().p_adjusted[0], warned(raw, "looks like raw counts")) == (0.01, True)
    assert warned(raw, "Module 0 tracks the library size")
    assert warned(run(table + 0.25), "estimated counts")
    assert warned(run(table, transform="log2"), "which log2 does not remove")
    assert not run(np.log2(counts())).summary["warnings"]

    def mean_p(**options):
        results = [run(counts(1 - 0.95 * GROUP, seed), transform="log-cpm", seed=seed, **options) for seed in range(12)]
        assert all(warned(each, "Thinned") != bool(options) for each in results)
        return np.mean([each.to_pandas().p_adjusted.min() for each in results])

    # Scaling alone leaves the few shallow samples noisier.
    assert mean_p(thin="never") < 0.25 < 0.35 < mean_p()


def test_a_real_difference_survives_thinning_in_any_order():
    table = counts(1 - 0.8 * GROUP, n_genes=60)
    table.iloc[:4, 16:] *= 2
    result = run(table, transform="log-cpm")
    found = result.to_pandas()
    assert (set(result.features().feature[:2]) < set(table.index[:4]), found.p_adjusted[0]) == (True, 0.01)
    pd.testing.assert_frame_equal(run(table.iloc[::-1, ::-1].T, transform="log-cpm").to_pandas(), found)


def test_library_sizes_count_the_genes_outside_the_network_but_no_summary_row():
    table = counts()
    with_summary = pd.concat([table.iloc[:2].set_axis(["N_noFeature", "__ambiguous"]) * 50, table])
    result = dgm.correlated_subgraphs([("g00", "g01"), ("g01", "g02")], with_summary, GROUP, transform="log-cpm")
    assert result.scores().library_size.tolist() == table.sum().tolist()
    assert result.summary["dropped"]["summary_rows"] == 2
    assert warned(result, "built without the trait")


def test_low_counts_and_less_variable_features_are_dropped_and_counted():
    table = counts()
    table.iloc[:5] = np.random.default_rng(0).poisson(1, (5, 24))
    result = run(table, transform="log-cpm", top_variable=10)
    assert result.summary["dropped"] == {"low_count_features": 5, "less_variable_features": 15}
    logged = np.log2((table + 0.5) / table.sum())[5:]
    assert set(result.features().feature) == set(logged.var(axis=1).nlargest(10).index)
    assert run(table, transform="log-cpm", min_count=0).summary["n_nodes"] == 30


def test_each_layer_has_its_own_transform():
    protein = np.log(counts(seed=1, n_genes=5)).rename("p{}".format) - 7
    layers = {"rna": counts(), "protein": protein}
    found = run(layers, transform="rna=log-cpm").features().groupby("feature").rho_trait.first()
    assert found[protein.index].tolist() == pytest.approx(protein.T.corrwith(GROUP).tolist())
    with pytest.raises(dgm.InputError, match=r"negative values.*LAYER=NAME"):
        run(layers, transform="log-cpm")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"transform": "log"}, "log-cpm"),
        ({"transform": ["log2", "rank"]}, "one value for a layer"),
        ({"transform": {"dna": "log2"}}, "names the layer 'dna'"),
        ({"thin": "always"}, "belong to transform='log-cpm'"),
        ({"transform": "log-cpm", "min_count": 1e6}, "Lower `min_count`"),
        ({"top_variable": 1}, "top_variable=1"),
        ({"full_sweep": True}, "no `max_size`"),
    ],
)
def test_options_that_cannot_work_are_refused(options, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        run(counts(), **options)


def test_an_empty_library_is_refused():
    with pytest.raises(dgm.InputError, match="no reads at all for 's03'"):
        run(counts().assign(s03=0), transform="log-cpm")


def test_sex_in_a_real_transcriptome(data):
    files = (data / "correlated/cerebellum" / name for name in ("counts.csv.gz", "samples.csv"))
    result = run(*files, trait="sex", transform="log-cpm", top_variable=300)
    y_linked = {"Ddx3y", "Eif2s3y", "Kdm5d", "Uty"}
    assert len({"Xist", *y_linked}.intersection(result.to_pandas().nodes[0])) >= 3
    assert "Male against Female" in result.summary["message"]
