"""What a reviewer asks for: every node's test and place, how much is explained, lineages, and the viewers' files."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from Bio import Phylo
from scipy import stats

import dgm
from tests.gwas import cohorts, oracle
from tests.gwas.test_alignment import bases, other_strand
from tests.gwas.test_naming import GENES, annotation, piece


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One cause, and lineage 0 is resistant without it. One sample's name would be a formula."""
    rng = np.random.default_rng(4)
    lineage, presence = cohorts.lineages(200, rng, n_private=1)
    presence.loc["cause"] = (rng.random(200) < 0.3) & (lineage > 0)
    traits = pd.DataFrame({"res/1": (presence.loc["cause"] ^ (rng.random(200) < 0.03) | (lineage == 0)) * 1.0})
    traits["noise"] = rng.integers(3, size=200)
    traits.iloc[5:15, 0] = np.nan
    lineage, traits = lineage.rename({"s001": "=s(1)"}), traits.rename({"s001": "=s(1)"})
    presence = presence.rename(columns={"s001": "=s(1)"})
    folder = tmp_path_factory.mktemp("review")
    (folder / "calls.vcf").write_text(cohorts.vcf_text(presence))
    options = {"kinship": cohorts.kinship_of(lineage), "max_nodes": 1, "max_signals": 1, "out": folder / "out"}
    return (
        dgm.gwas(folder / "calls.vcf", traits, trait=list(traits), **options),
        folder / "out",
        presence,
        traits,
        lineage,
    )


def test_every_node_has_its_test_and_its_position(study):
    result, out, presence, traits, lineage = study
    table = dd.read_parquet(out / "associations").compute()
    assert len(table) == len(result.associations().compute()) == 2 * len(presence)
    table = table[table.trait == "res/1"].set_index("node").loc[presence.index]
    values = traits["res/1"].dropna()
    patterns = presence[values.index].to_numpy(float)
    has_value = traits["res/1"].notna().to_numpy()
    kinship = oracle.scaled(cohorts.kinship_of(lineage).to_numpy())[has_value][:, has_value]
    model, tau = oracle.fit(values.to_numpy(int), kinship, np.zeros((len(values), 0)), [])
    varies = patterns.any(axis=1)
    assert table.log10_p[varies].tolist() == pytest.approx(list(map(model.log10_p, patterns[varies])), abs=3e-3)
    slopes = patterns[varies] @ model.residuals
    variances = np.diag(patterns[varies] @ model.projection @ patterns[varies].T)
    assert table.effect[varies].tolist() == pytest.approx(slopes / variances, abs=3e-3)
    assert (table.direction[varies] == "raises").tolist() == (slopes > 0).tolist()
    assert (table.log10_p[~varies].max(), table.direction[~varies].count()) == (0, 0)
    assert table.carriers.tolist() == patterns.sum(axis=1).tolist()
    assert table.position.tolist() == list(range(10, 10 * len(presence) + 1, 10))
    assert result.summary["traits"][0]["heritability"] == pytest.approx(tau / (tau + np.pi**2 / 3), rel=1e-3)


def test_a_trait_without_a_locus_names_its_best_nodes(study):
    result = study[0]
    best = result.associations().compute().query("trait == 'noise'").nsmallest(1, "log10_p").iloc[0]
    entry = result.summary["traits"][1]
    assert (entry["n_loci"], entry["explained"], entry["best_nodes"][0]["log10_p"]) == (0, None, best.log10_p)
    assert f"which do not pass: {entry['best_nodes'][0]['node']} (p = " in result.summary["message"]


def test_sensitivity_and_lineages_are_those_of_the_input(study):
    result, out, presence, traits, lineage = study
    is_case = traits["res/1"].dropna() == 1
    carries = presence.loc["cause", is_case.index]
    entry = result.summary["traits"][0]
    explained = entry["explained"]
    assert explained["sensitivity"] == explained["held_out_sensitivity"] == pytest.approx(carries[is_case].mean())
    assert explained["specificity"] == explained["held_out_specificity"] == pytest.approx(1 - carries[~is_case].mean())
    assert sorted(explained["unexplained_cases"]) == sorted(is_case.index[is_case & ~carries])
    assert all(name in (out / "report.html").read_text() for name in explained["unexplained_cases"])

    calls = pd.read_csv(out / "sample_calls.tsv", sep="\t").query("trait == 'noise'")
    found = calls.set_index(calls["sample"].str.lstrip("'")).lineage
    assert len(set(zip(found[lineage.index], lineage, strict=True))) == found.nunique() == 10
    (different,) = [row for row in entry["lineages"] if row["goes_with_trait"]]
    counts = pd.crosstab(lineage == 0, is_case)
    assert (different["lineage"], different["direction"]) == (found["s000"], "higher")
    assert different["samples_by_level"] == counts.loc[True].tolist()
    assert different["p_value"] == pytest.approx(stats.fisher_exact(counts).pvalue)


def test_a_lead_of_one_lineage_predicts_nothing_when_that_is_held_out():
    rng = np.random.default_rng(0)
    lineage, presence = cohorts.lineages(400, rng, n_private=1)
    presence.loc["cause"] = (lineage == 3) & (rng.random(400) < 0.5)
    result = dgm.gwas(None, presence.loc["cause"], presence=presence, kinship=cohorts.kinship_of(lineage))
    explained = result.summary["traits"][0]["explained"]
    assert (explained["sensitivity"], explained["held_out_sensitivity"]) == (1, 0)


def test_with_a_tree_the_lineages_are_its_own_and_not_a_plasmid_s(write, tmp_path):
    rng = np.random.default_rng(0)
    lineage, presence = cohorts.lineages(100, rng, n_shared=1, n_private=1)
    has_plasmid = pd.Series(rng.random(100) < 0.4, lineage.index)
    plasmid = pd.DataFrame(has_plasmid.to_numpy() ^ (rng.random((80, 100)) < 0.05), columns=lineage.index)
    clades = [",".join(f"{name}:5" for name in names) for names in lineage.groupby(lineage).groups.values()]
    tree = write("tree.nwk", "(" + ",".join(f"({clade}):2" for clade in clades) + ");")
    dgm.gwas(
        None, has_plasmid, presence=pd.concat([presence, plasmid.rename("p{}".format)]), tree=tree, out=tmp_path / "out"
    )
    found = pd.read_csv(tmp_path / "out/sample_calls.tsv", sep="\t", index_col="sample").lineage
    assert len(set(zip(found[lineage.index], lineage, strict=True))) == found.nunique() == 10
    assert "Your tree" in (tmp_path / "out/report.html").read_text()


def test_the_viewers_files_agree_with_the_input(study):
    result, out, presence, traits, _ = study
    assert {tip.name for tip in Phylo.read(out / "itol/tree.nwk", "newick").get_terminals()} == set(traits.index)
    sheet = pd.read_csv(out / "phandango/samples.csv", index_col=0)
    assert "'=s(1)" in sheet.index
    sheet = sheet.rename({"'=s(1)": "=s(1)"}).loc[traits.index]
    assert (sheet["res/1 locus 1 cause"] == "present").equals(
        presence.loc["cause"].rename(None).rename_axis(sheet.index.name)
    )
    assert sheet.noise.tolist() == traits.noise.tolist()
    assert sheet["res/1"].isna().tolist() == traits["res/1"].isna().tolist()

    def dataset(name, column):
        settings, _, rows = (out / "itol" / name).read_text().partition("DATA\n")
        return settings, {row.split("\t")[0]: row.split("\t")[column] for row in rows.splitlines()}

    settings, marks = dataset("1_res_1_loci.txt", 1)
    assert settings.startswith("DATASET_BINARY\nSEPARATOR TAB\n")
    assert marks == presence.loc["cause"].map({True: "1", False: "-1"}).to_dict()
    assert dataset("2_noise.txt", 2)[1] == traits.noise.astype(str).to_dict()
    peak = pd.read_csv(out / "phandango/1_res_1.plot", sep="\t").nlargest(1, "log10(p)").iloc[0]
    assert (peak.BP, peak["log10(p)"]) == (10 * len(presence), pytest.approx(-result.loci().log10_p[0], abs=1e-3))


def test_every_node_that_the_reference_or_a_database_has_is_located(write):
    rng = np.random.default_rng(1)
    acquired = bases(500, rng)
    sequences = {"foreign": bases(61, rng), "short": piece(1101, 1110), "acquired": acquired[100:161]}
    middles = {}
    for number in range(300):
        half = int(rng.choice([15, 30, 100]))
        middle = middles[f"n{number}"] = int(rng.integers(200, 4000))
        changed = "ACGT"[("ACGT".index(piece(middle, middle)) + number % 4) % 4]
        text = piece(middle - half, middle - 1) + changed + piece(middle + 1, middle + half)
        sequences[f"n{number}"] = other_strand(text) if number % 3 else text
    presence = pd.DataFrame(rng.random((len(sequences), 40)) < 0.5, list(sequences)).rename(columns="s{}".format)
    nodes = write("nodes.fa", "".join(f">{name}\n{text}\n" for name, text in sequences.items()))
    files = {"nodes": nodes, "reference": annotation(write), "genes": write("genes.fa", f">tet(M)_1_X2\n{acquired}\n")}
    trait = pd.Series(np.arange(40) % 2, presence.columns)
    table = dgm.gwas(None, trait, presence=presence, **files).associations().compute().set_index("node")
    assert table.loc[["foreign", "short", "acquired"], "position"].isna().all()
    assert table.gene[["foreign", "short", "acquired"]].fillna("").tolist() == ["", "", "tet(M)"]
    table = table.loc[list(middles)]
    assert (table.position - pd.Series(middles)).abs().le(1).all()
    expected = [next((name for name, (start, end) in GENES.items() if start <= at <= end), "") for at in table.position]
    assert table.gene.fillna("").tolist() == expected
