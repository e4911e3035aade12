"""`correlated_subgraphs` on simulated and real data."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dgm
from dgm.correlated.simulate import modular_omics


@pytest.fixture(scope="module")
def study():
    return modular_omics(60, 50, 12, seed=1)


def search(study, **options):
    return dgm.correlated_subgraphs(study.network, study.omics, study.phenotype, **{"max_size": 25, **options})


def component(omics):
    scaled = (omics - omics.mean()) / omics.std()
    loadings = np.linalg.svd(scaled, full_matrices=False)[2][0]
    return loadings * np.sign(loadings.sum() if abs(loadings.sum()) > 1e-9 else loadings[0]), scaled


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k_pagerank": [0.1, 1], "teleport": [0.04, 0.2], "tolerance": 1e-4},
        {"teleport": 0},
        {"method": "louvain", "k_louvain": [0.5, 1]},
        {"method": "hybrid", "min_size": 5},
        {"prune": "threshold", "min_size": 4},
        {"prune": "graph-nesting"},
        {"prune": "subgraph-nesting"},
    ],
)
def test_every_row_is_what_its_nodes_give(study, client, options):
    options = {"permutations": 3, "restarts": 2, "top": 4, **options}
    result = search(study, **options)
    table, graph = result.to_pandas(), nx.from_pandas_edgelist(study.network, edge_attr="weight")
    for i, row in enumerate(table.itertuples()):
        loadings, scaled = component(study.omics[row.nodes])
        assert (row.rho, row.p_naive) == pytest.approx(tuple(stats.pearsonr(scaled @ loadings, study.phenotype)))
        assert row.conductance == pytest.approx(nx.conductance(graph, row.nodes, weight="weight"))
        assert row.loadings == pytest.approx(loadings)
        assert result.scores()[f"module_{i}"].to_numpy() == pytest.approx((scaled @ loadings).to_numpy())
        assert row.share_protein == np.mean([node.startswith("protein") for node in row.nodes])
        assert options.get("min_size", 2) <= row.size <= 25
    assert (-table.rho.abs() if "method" in options else table.objective).round(8).is_monotonic_increasing
    assert table.p_adjusted[0] == 1 / 4
    assert len(set(table.nodes[0]) & study.planted) >= 0.7 * table["size"][0]
    pairs = [(set(a), set(b)) for a, b in combinations(table.nodes, 2)]
    if options.get("prune") == "graph-nesting":
        assert pairs
        assert not any(a & b for a, b in pairs)
    elif options.get("prune") == "subgraph-nesting":
        assert pairs
        assert all(a < b or b < a for a, b in pairs)
    else:
        assert all(len(a & b) <= 0.5 * len(a | b) for a, b in pairs)

    shuffled = (
        study.network.sample(frac=1, random_state=0),
        study.omics.sample(frac=1, random_state=1).iloc[:, ::-1].T,
        study.phenotype[::-1],
    )
    pd.testing.assert_frame_equal(
        dgm.correlated_subgraphs(*shuffled, max_size=25, client=client, **options).to_pandas(), table, check_exact=True
    )


def test_free_permutations_equal_searching_each_shuffled_phenotype(study):
    starts, noise = (
        list(study.omics.columns[::9]),
        pd.Series(np.random.default_rng(5).normal(size=50), study.phenotype.index),
    )
    table = dgm.correlated_subgraphs(
        study.network, study.omics, noise, start=starts, max_size=15, permutations=12, seed=7
    ).to_pandas()
    assert sorted(table.start) == sorted(starts)
    null = [
        dgm.correlated_subgraphs(
            study.network, study.omics, pd.Series(values, noise.index), start=starts, max_size=15, permutations=0
        )
        .to_pandas()
        .rho.abs()
        .max()
        for values in np.random.default_rng([7, 2]).permuted(np.tile(noise, (12, 1)), axis=1)
    ]
    assert table.p_adjusted.tolist() == [(1 + sum(best >= abs(rho) for best in null)) / 13 for rho in table.rho]


def test_validation_uses_the_search_samples_scaling_and_loadings(study):
    other = modular_omics(60, 50, 12, seed=1).omics.mul(np.arange(1, 61)).add(3)
    result = search(study, holdout=0.3, validation_omics=other, validation_phenotype=study.phenotype)
    row, scores = next(iter(result)), result.scores()
    searched, held = (scores.index[scores.cohort == name] for name in ("search", "holdout"))
    assert (len(searched), len(held), set(searched) & set(held)) == (35, 15, set())
    training = study.omics.loc[searched, row["nodes"]]
    for column, values in (("rho_holdout", study.omics.loc[held]), ("rho_validation", other)):
        score = (values[row["nodes"]] - training.mean()) / training.std() @ component(training)[0]
        assert row[column] == pytest.approx(score.corr(study.phenotype))
    alone = dgm.correlated_subgraphs(study.network, study.omics.loc[searched], study.phenotype, max_size=25)
    assert alone.to_pandas().nodes.tolist() == result.to_pandas().nodes.tolist()


def test_network_is_built_from_nearest_neighbours(study):
    strengths = study.omics.corr().abs()
    edges = [
        (node, other, strengths.loc[node, other])
        for node in strengths
        for other in strengths[node].drop(node).nlargest(4).index
    ]
    expected = dgm.correlated_subgraphs(edges, study.omics, study.phenotype, max_size=25).to_pandas()
    pd.testing.assert_frame_equal(
        dgm.correlated_subgraphs(None, study.omics, study.phenotype, max_size=25, neighbours=4).to_pandas(), expected
    )


def test_files_as_people_have_them(study, write):
    expected = search(study).to_pandas()
    adjacency = nx.to_pandas_adjacency(nx.from_pandas_edgelist(study.network, edge_attr="weight")) + np.eye(60)
    wgcna = study.network.set_axis(["fromNode", "toNode", "weight"], axis=1).assign(
        direction="undirected", fromAltName="NA", toAltName="NA"
    )
    layers = {
        layer: study.omics.filter(like=layer).rename(columns=lambda name: name.partition(":")[2])
        for layer in ("mrna", "protein")
    }
    by_column = layers["protein"].T
    by_column.insert(0, "chromosome", 7)
    by_column.insert(0, "symbol", "Abc")
    omics = [
        write("mrna.csv", layers["mrna"].assign(sex="F").to_csv()),
        write("protein.tsv", by_column.to_csv(sep="\t")),
    ]
    traits = write("traits.csv", study.phenotype.to_csv() + "extra,3\n")
    for network in (
        write("adjacency.csv", adjacency.to_csv()),
        write("r.txt", adjacency.to_csv(sep=" ", index_label=False)),
        write("wgcna.txt", wgcna.to_csv(sep="\t", index=False)),
    ):
        result = dgm.correlated_subgraphs(network, omics, traits, max_size=25)
        pd.testing.assert_frame_equal(result.to_pandas(), expected)
    assert result.summary["dropped"] == {"annotation_columns": 3, "samples_without_data": 1}


def test_clashing_names_are_told_apart_by_layer(study):
    layers = {
        "rna": study.omics.iloc[:, :6].set_axis(list("abcdef"), axis=1),
        "prot": study.omics.iloc[:, 6:12].set_axis(list("abuvwx"), axis=1),
    }
    levels = dgm.correlated_subgraphs(None, layers, study.phenotype, method="louvain").levels()
    assert set(levels.index) == {"rna:a", "rna:b", "prot:a", "prot:b", *"cdefuvwx"}
    with pytest.raises(dgm.InputError, match="several omics layers"):
        dgm.correlated_subgraphs([("a", "c")], layers, study.phenotype)


def test_missing_values_negative_weights_and_constant_features(study, command, tmp_path):
    broken = modular_omics(60, 50, 12, seed=1)
    broken.omics.iloc[[3, 4], 5] = np.nan
    broken.omics.iloc[:, 40] = 0.1
    broken.network.loc[7, "weight"] *= -1
    network, omics, phenotype = broken.write(tmp_path)
    words = ["correlated", network, "--omics", omics, "--phenotype", phenotype, "--no-report", "--max-size", 20]
    command(*words).refused("line 9", "negative", "--negative-weights")
    command(*words, "--negative-weights", "abs").refused("2 missing values", "--impute")
    summary = command(*words, "--negative-weights", "drop", "--impute").summary
    assert summary["dropped"] == {"edges_without_positive_weight": 1, "constant_features": 1, "nodes_without_omics": 1}
    command(*words, "--negative-weights", "abs", "--impute", "--start", "nobody").refused("unknown node")


def real(data, name):
    return [data / "correlated" / name / file for file in ("network.tsv.gz", "omics.csv.gz", "phenotype.csv")]


def test_expected_sweeps(data):
    for row in pd.read_csv(data / "correlated/expected.tsv", sep="\t").itertuples():
        (found,) = dgm.correlated_subgraphs(
            *real(data, row.folder), trait=row.trait, start=row.start, max_size=row.max_size
        )
        assert (found["size"], abs(found["rho"]), found["conductance"]) == pytest.approx(
            (row.size, row.abs_rho, row.conductance), abs=1e-6
        )


@pytest.mark.parametrize(("name", "trait", "peer"), [("mouse1000", "weight_g", 0.756), ("breast", "luma", 0.897)])
def test_hybrid_and_plain_louvain_on_real_networks(data, name, trait, peer):
    files = real(data, name)
    assert abs(dgm.correlated_subgraphs(*files, trait=trait, method="hybrid", min_size=10).to_pandas().rho[0]) >= peer
    graph = nx.from_pandas_edgelist(pd.read_csv(files[0], sep="\t"), edge_attr="weight")
    result = dgm.correlated_subgraphs(*files, trait=trait, method="louvain", k_louvain=1, min_size=1, top=1000)
    assert nx.community.modularity(graph, result.to_pandas().nodes) == pytest.approx(result.summary["modularity"])
    assert result.summary["modularity"] == pytest.approx(
        nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0)), abs=0.01
    )


def test_raw_wgcna_files(data, command):
    omics, traits = data / "correlated/formats/LiverMale3600.csv.gz", data / "correlated/formats/ClinicalTraits.csv"
    summary = command(
        "correlated", "--omics", omics, "--phenotype", traits, "--trait", "weight_g", "--impute", "--max-size", 10
    ).summary
    table, weighed = pd.read_csv(omics, index_col=0).iloc[:, 7:], pd.read_csv(traits).dropna(subset="weight_g")
    assert (summary["n_nodes"], summary["n_samples"]) == (
        (table.std(axis=1) > 0).sum(),
        len(set(table.columns) & set(weighed.Mice)),
    )


def test_report_leaves_out_the_heat_maps_of_disjoint_modules(study, command, tmp_path):
    network, omics, phenotype = study.write(tmp_path)
    words = ["correlated", network, "--omics", omics, "--phenotype", phenotype, "--method", "louvain", "--restarts", 1]
    page = (command(*words).out / "report.html").read_text()
    assert "share a node" in page
    assert "Edit distance" not in page
