"""The code that joins the pieces: samples, covariates, kinship, rounds and loci, against a plain study."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from tests.gwas import oracle

TRAITS = ["resistant", "grade"]
COVARIATES = ["batch", "age"]


@pytest.fixture(scope="module")
def cohort():
    """Related samples, and 60 chains of three nodes. Each table has its own order, and lacks other samples.

    Either of a0 and b0 raises both traits, b1 lowers them, a2 travels with b1, and a3 marks a batch.
    """
    rng = np.random.default_rng(3)
    n = 260
    samples = np.array([f"s{number}" for number in rng.permutation(n)])
    lineage = rng.integers(12, size=n)
    nodes = [f"{place}{chain}" for chain in range(60) for place in "abc"]
    frequencies = rng.beta(0.6, 1.8, (len(nodes), 12))
    presence = pd.DataFrame(rng.random((len(nodes), n)) < frequencies[:, lineage], nodes, samples)
    batch = rng.choice(["x", "y", "z"], n)
    presence.loc[["a0", "b0", "b1"]] = rng.random((3, n)) < [[0.2], [0.2], [0.4]]
    presence.loc["a2"] = presence.loc["b1"] ^ (rng.random(n) < 0.05)
    presence.loc["a3"] = batch == "x"
    age = rng.normal(size=n)
    liability = 4.5 * (presence.loc["a0"] | presence.loc["b0"]) - 3.5 * presence.loc["b1"]
    liability += 2.5 * (batch == "x") + age + 1.5 * rng.normal(size=12)[lineage]
    table = pd.DataFrame(
        {
            "resistant": (liability + rng.logistic(size=n) > 1) * 1.0,
            "grade": np.digitize(liability + rng.logistic(size=n), [-2, 1, 4]) * 1.0,
            "batch": batch,
            "age": age,
        }
    )
    for column, count in (("resistant", 25), ("grade", 30), ("age", 12)):
        table.loc[rng.choice(samples, count, replace=False), column] = np.nan
    kinship = pd.DataFrame((lineage == lineage[:, None]) + 0.3 * np.eye(n), samples, samples)
    graph = nx.Graph([(f"{first}{chain}", f"{second}{chain}") for chain in range(60) for first, second in ("ab", "bc")])
    listed = rng.permutation(samples)[6:]
    return graph, presence.iloc[:, 4:], table[::-1], kinship.loc[listed, listed[::-1]]


def tree_of_batches(table, write):
    """A Newick file in which each batch is a clade, and the branch length that two samples share in it."""
    clades = [",".join(f"{sample}:2" for sample in samples) for samples in table.groupby("batch").groups.values()]
    shared = 3 * (table.batch.to_numpy() == table.batch.to_numpy()[:, None]) + 2 * np.eye(len(table))
    text = "(" + ",".join(f"({clade}):3" for clade in clades) + ");"
    return write("tree.nwk", text), pd.DataFrame(shared, table.index, table.index)


@pytest.mark.parametrize(
    ("is_given", "has_tree", "rule"),
    [(False, False, "weighted"), (True, False, "bonferroni"), (True, True, "weighted")],
    ids=["kinship of the graph", "given kinship", "with a tree"],
)
def test_a_study_with_missing_values_agrees_with_the_plain_one(cohort, write, is_given, has_tree, rule):
    graph, presence, table, kinship = cohort
    kinship = kinship if is_given else None
    tree, shared = tree_of_batches(table, write) if has_tree else (None, None)
    thresholds, taus, expected = oracle.study(graph, presence, table, TRAITS, COVARIATES, kinship, 2, rule, shared)
    options = {"covariate": COVARIATES, "kinship": kinship, "tree": tree, "max_nodes": 2, "threshold": rule}
    result = dgm.gwas(graph, table, presence=presence, trait=TRAITS, **options)
    loci = result.loci()
    loci["log10_p_given_leads"] = np.log10(loci.p_given_leads)
    loci["best_node_log10_p"] = np.log10(loci.best_node_p_value)

    # The study has all that is to be compared: a union, two rounds, both directions, and a locus that leads nothing.
    assert expected[expected.trait == "grade"].nodes.tolist() == [["a0", "b0"], ["b1"], ["a2"]]
    assert min(taus.values()) > 0.05
    assert result.summary["n_tested"] == len(thresholds)
    assert result.summary["threshold"] == pytest.approx(thresholds[frozenset(["b1"])])
    assert result.summary["subgraph_threshold"] == pytest.approx(thresholds[frozenset(["a0", "b0"])])
    assert loci[loci.trait == "grade"][["kind", "verdict"]].to_numpy().tolist() == [
        ["subgraph", "lead"],
        ["node", "lead"],
        ["node", "linked"],
    ]
    assert {entry["trait"]: entry["tau"] for entry in result.summary["traits"]} == pytest.approx(taus, rel=1e-3)
    for column in expected:
        if column == "r2" or "log10_p" in column or "effect" in column:
            assert loci[column].tolist() == pytest.approx(expected[column].tolist(), abs=3e-3, nan_ok=True), column
        else:
            assert loci[column].tolist() == expected[column].tolist(), column
    carriers = result.carriers()
    for locus in expected.itertuples():
        assert carriers[locus.trait, locus.locus].equals(presence.loc[locus.nodes, carriers.index].any())


def test_a_covariate_removes_the_marker_of_a_batch(cohort):
    graph, presence, table, _ = cohort
    table = table.assign(phenotype=(table.batch == "x") ^ (np.arange(len(table)) % 8 == 0))
    assert dgm.gwas(graph, table, presence=presence, max_nodes=1).loci().nodes.tolist() == [["a3"]]
    assert not len(dgm.gwas(graph, table, presence=presence, max_nodes=1, covariate="batch"))


@pytest.mark.parametrize("changed", ["threshold", "tree", "genes"])
def test_a_run_does_not_resume_with_another_threshold_tree_or_database(cohort, tmp_path, write, changed):
    graph, presence, table, _ = cohort
    sequences = write("nodes.fa", "".join(f">{node}\nACGTACGTAC\n" for node in graph))
    options = {"presence": presence, "nodes": sequences, "trait": "grade", "max_nodes": 1, "out": tmp_path / "out"}
    other = {
        "threshold": "bonferroni",
        "tree": tree_of_batches(table, write)[0],
        "genes": write("g.fa", ">g\nACGTTGCA"),
    }
    dgm.gwas(graph, table, report=False, **options, **{changed: other[changed]})
    with pytest.raises(dgm.InputError, match=f"holds another run .*{changed}"):
        dgm.gwas(graph, table, **options)


@pytest.mark.parametrize("changed", ["kinship", "no kinship", "age", "grade"])
@pytest.mark.parametrize("method", ["gwas", "significant"])
def test_a_run_does_not_resume_with_another_kinship_covariate_or_trait(cohort, tmp_path, method, changed):
    graph, presence, table, kinship = cohort
    kinship = kinship.sort_index().sort_index(axis=1)
    table = table[table.index.isin(kinship.index)]

    def run(table, kinship):
        options = {"trait": "grade", "covariate": "age", "kinship": kinship, "max_nodes": 1}
        if method == "gwas":
            return dgm.gwas(graph, table, presence=presence, out=tmp_path, report=False, **options)
        return dgm.significant_subgraphs(graph, presence, table, out=tmp_path, report=False, **options)

    first = run(table, kinship).to_pandas()
    assert run(table[::-1], kinship[::-1]).to_pandas().equals(first)
    other = {
        "kinship": (table, kinship + np.eye(len(kinship))),
        "no kinship": (table, None),
        "age": (table.assign(age=table.age**2), kinship),
        "grade": (table.assign(grade=table.grade.clip(upper=2)), kinship),
    }
    with pytest.raises(dgm.InputError, match="holds another run"):
        run(*other[changed])
