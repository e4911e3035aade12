"""`dgm gwas` on simulated studies with a planted answer."""

import subprocess
import sys
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.association.mixed import dense, fitting
from dgm.association.mixed.kinship import normalised
from dgm.core.native.bits import unpack
from dgm.gwas.annotation import naming
from dgm.pangenome.simulate import write_assemblies
from dgm.significant.simulate import pangenome
from tests.gwas.test_alignment import bases, other_strand
from tests.significant.mixed_oracle import kinship_of


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_assemblies(tmp_path_factory.mktemp("study"), 160)


@pytest.fixture(scope="module")
def named(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("named")
    return dgm.gwas(study.assemblies, study.phenotype, reference=[study.reference, study.annotation], out=out), out


def test_from_assemblies_to_the_planted_gene(study, named):
    result, out = named
    (locus,) = result.loci().itertuples()
    start, end = next(line for line in study.annotation.read_text().splitlines() if study.gene in line).split("\t")[3:5]
    assert (locus.genes, locus.contig, locus.direction) == ([study.gene], "chromosome", "raises")
    assert int(start) <= locus.start < locus.end <= int(end)
    assert 0 < locus.effect_low < locus.effect < locus.effect_high
    carries = result.carriers().iloc[:, 0]
    assert len(set(carries.index[carries]) ^ set(study.carriers)) <= 3
    assert f"{study.gene}: a variant that raises it" in result.summary["message"]
    assert f"{study.gene}: a variant that raises it" in (out / "report.html").read_text()
    assert dgm.load(out).loci().equals(result.loci())
    assert nx.is_connected(result.to_networkx(0))


def test_without_a_reference_a_locus_has_a_sequence_that_a_sample_has(study, named, command):
    outcome = command("gwas", named[1] / "pangenome", "--phenotype", study.phenotype)
    locus = dgm.load(outcome.out).loci().iloc[0]
    assert (locus.genes, locus.log10_p) == ([], named[0].loci().log10_p[0])
    assert len(locus.sequence) >= 500
    assert locus.sequence in (outcome.out / "loci.fasta").read_text()
    genomes = ["".join(file.read_text().split("\n")) for file in study.assemblies.iterdir()]
    assert any(locus.sequence in genome or other_strand(locus.sequence) in genome for genome in genomes)
    assert f"node {locus.best_node}: a variant that raises it" in outcome.stdout


def test_an_acquired_gene_is_named_from_a_database_and_placed_by_its_neighbours(study, tmp_path):
    rng, traits = np.random.default_rng(1), {}
    element, site = bases(1500, rng), "".join(study.reference.read_text().split("\n")[1:])[3000:3025]
    for file in sorted(study.assemblies.iterdir()):
        contigs = [record.split("\n", 1)[1].replace("\n", "") for record in file.read_text().split(">")[1:]]
        text = "".join(f">{i}\n{each if site in each else other_strand(each)}\n" for i, each in enumerate(contigs))
        traits[file.stem] = site in text and rng.random() < 0.4
        (tmp_path / file.name).write_text(text.replace(site, site + element * traits[file.stem]))
    (database := tmp_path / "genes.txt").write_text(
        f">other_1_X1\n{bases(900, rng)}\n>tet(M)_1_X2\n{element[300:1200]}"
    )
    references = [study.reference, study.annotation]
    locus = dgm.gwas(list(tmp_path.glob("*.fa")), traits, reference=references, genes=database).loci().iloc[0]
    assert (locus.genes[0], locus.direction, locus.contig) == ("tet(M)", "raises", "chromosome")
    assert locus.start - 200 < 3025 < locus.end + 200


@pytest.fixture(scope="module")
def genes():
    """A chain of genes. Either of two causes the first trait, and a third gene travels with one of them."""
    rng, n = np.random.default_rng(7), 300
    presence = pd.DataFrame(unpack(pangenome(n, 3000).patterns, n)).rename(index="gene{}".format, columns="s{}".format)
    presence.loc["gene50"], presence.loc["gene150"] = rng.random((2, n)) < [[0.3], [0.15]]
    presence.loc["gene250"] = presence.loc["gene50"] ^ (rng.random(n) < 0.02)
    first, second = presence.loc["gene50"], presence.loc["gene150"]
    traits = pd.DataFrame(
        {
            "resistant": (first | second) ^ (rng.random(n) < 0.02),
            "mic": [f"{2.0**x:g}" if x > -3 else "<=0.125" for x in np.round(rng.normal(size=n) - 3 * second)],
            "noise": rng.normal(size=n),
        }
    )
    traits.iloc[:20, 1] = None
    return {"inputs": nx.path_graph(presence.index), "presence": presence, "phenotype": traits, "max_nodes": 3}


def answer(result):
    return result.summary["traits"], result.summary["n_tested"], result.loci().to_csv()


ALL = ["resistant", "mic", "noise"]


def test_signals_are_found_by_conditioning_and_other_loci_go_with_them(genes):
    result = dgm.gwas(**genes, trait=ALL)
    loci = result.loci()
    assert [(row.trait, row.locus, row.signal, row.genes[0], row.direction) for row in loci.itertuples()] == [
        ("resistant", 1, 1, "gene50", "raises"),
        ("resistant", 2, 1, "gene250", "raises"),
        ("resistant", 3, 2, "gene150", "raises"),
        ("mic", 1, 1, "gene150", "lowers"),
    ]
    assert loci.r2[1] == pytest.approx(genes["presence"].T.corr().gene50.gene250 ** 2, abs=0.03)
    counts = [(entry["n_samples"], entry["n_signals"], entry["n_loci"]) for entry in result.summary["traits"]]
    assert counts == [(300, 2, 3), (280, 1, 1), (300, 0, 0)]
    alone = dgm.gwas(**genes, trait="mic").loci()
    assert alone.to_csv(index=False) == loci[3:].to_csv(index=False)
    assert "--max-signals ended" in dgm.gwas(**genes, trait="resistant", max_signals=1).summary["message"]


@pytest.mark.parametrize(("second", "leads"), [(56, [[1, 2]]), (74, [[1], [2]])])
def test_two_leads_are_one_locus_only_if_they_are_close_themselves(genes, second, leads):
    presence = genes["presence"].rename(index={"gene150": f"gene{second}", f"gene{second}": "gene150"})
    presence = presence.rename(index={"gene250": "gene62", "gene62": "gene250"})
    assert dgm.gwas(**genes | {"presence": presence}, trait="resistant").loci().leads.tolist() == leads


def test_the_effect_s_interval_covers_the_planted_one():
    rng, n = np.random.default_rng(0), 400
    presence = pd.DataFrame(rng.random((50, n)) < 0.4).rename(index="g{}".format, columns="s{}".format)
    traits = pd.DataFrame({f"t{i}": 2 * presence.loc["g0"] + rng.logistic(size=n) for i in range(20)})
    loci = dgm.gwas(None, traits, presence=presence, trait=list(traits)).loci().query("best_node == 'g0'")
    assert len(loci) == 20
    assert ((loci.effect_low < 2) & (loci.effect_high > 2)).sum() >= 17
    assert (loci.effect_high - loci.effect_low).max() < 1.2


def test_a_gene_in_several_versions_is_found_though_no_version_alone_is():
    study = pangenome(400, 3000, odds_ratio=6, confounding=1, seed=1)
    edges, presence, phenotype = study.tables()
    result = dgm.gwas(edges, phenotype, presence=presence, max_nodes=20)
    (locus,) = result.loci().itertuples()
    assert len(set(locus.nodes) & set(map(str, study.causal))) >= 15
    assert locus.p_value < result.summary["threshold"] < locus.best_node_p_value


def test_traits_of_lineages_alone_give_no_locus():
    rng, n = np.random.default_rng(1), 200
    study = pangenome(n, 1500, n_populations=8)
    edges, presence, _ = study.tables()
    heritable = 0.8 * kinship_of(unpack(study.patterns, n)) + 0.2 * np.eye(n)
    liability = pd.DataFrame(rng.multivariate_normal(np.zeros(n), heritable, 30, method="eigh").T)
    traits = (liability > liability.quantile(0.7)).rename(index="s{}".format, columns="t{}".format)
    result = dgm.gwas(edges, traits, presence=presence, trait=list(traits), max_nodes=8)
    assert result.loci().trait.nunique() <= 3
    assert len(dgm.significant_subgraphs(edges, presence, traits, trait="t0", max_nodes=8))


def test_a_graph_of_the_causal_gene_alone_warns_that_the_cause_can_hide():
    rng, is_case = np.random.default_rng(0), pd.Series(np.arange(100) < 50).rename("s{}".format)
    presence = pd.DataFrame(is_case.to_numpy() ^ (rng.random((60, 100)) < 0.2), columns=is_case.index)
    with pytest.warns(dgm.DgmWarning, match="hides itself"):
        assert not len(dgm.gwas(None, is_case, presence=presence))
    unrelated = pd.DataFrame(np.eye(100), is_case.index, is_case.index)
    assert len(dgm.gwas(None, is_case, presence=presence, kinship=unrelated))


def test_same_loci_on_threads_and_a_cluster_and_in_any_order(genes, client):
    expected = answer(dgm.gwas(**genes, trait=ALL, threads=1))
    assert answer(dgm.gwas(**genes, trait=ALL, client=client)) == expected
    shuffled = {"presence": genes["presence"].iloc[::-1, ::-1], "phenotype": genes["phenotype"][::-1]}
    assert answer(dgm.gwas(**genes | shuffled, trait=ALL, threads=2)) == expected


def test_a_run_resumes_from_any_stage(genes, tmp_path, monkeypatch):
    from dgm.runtime.run import Run

    expected, commit, steps = answer(dgm.gwas(**genes, trait="resistant")), Run.commit, []

    def commit_and_stop(run, step, record):
        commit(run, step, record)
        steps.append(step)
        raise KeyboardInterrupt

    monkeypatch.setattr(Run, "commit", commit_and_stop)
    for _ in range(40):
        try:
            result = dgm.gwas(**genes, trait="resistant", out=tmp_path, report=False)
            break
        except KeyboardInterrupt:
            continue
    assert answer(result) == expected
    assert len(set(steps)) == len(steps) > 15


def test_a_resumed_run_aligns_nothing_again(study, named, tmp_path, monkeypatch):
    options = {"reference": [study.reference, study.annotation], "out": tmp_path, "max_nodes": 3, "report": False}
    first = dgm.gwas(named[1] / "pangenome", study.phenotype, **options).loci()
    (tmp_path / "summary.json").unlink()
    monkeypatch.setattr(naming, "place_nodes", None)
    assert dgm.gwas(named[1] / "pangenome", study.phenotype, **options).loci().equals(first)


class Unrelated(dense.DenseKinship):
    """Another form of the model, with another kinship, whose tests only it can read."""

    form = "unrelated"

    def _matrix(self):
        return normalised(np.eye(len(super()._matrix())))

    def fit(self, *arguments):
        fit = super().fit(*arguments)
        stored = fit.arrays()
        stored["other_projection"] = stored.pop("projection")
        return Mock(wraps=fit, tau=fit.tau, arrays=lambda: stored)

    @staticmethod
    def read_test(arrays):
        return dense.DenseKinship.read_test({**arrays, "projection": arrays["other_projection"]})


def test_another_form_of_the_model_needs_only_its_class(genes, monkeypatch):
    samples = genes["presence"].columns
    expected = dgm.gwas(**genes, trait="resistant", kinship=pd.DataFrame(np.eye(len(samples)), samples, samples)).loci()
    monkeypatch.setattr(fitting, "FORMS", [Unrelated, *fitting.FORMS])
    loci = dgm.gwas(**genes, trait="resistant").loci()
    assert loci.nodes.tolist() == expected.nodes.tolist()
    assert loci.log10_p.tolist() == pytest.approx(expected.log10_p.tolist(), rel=1e-4)


def test_the_budget_lowers_the_size_limit_by_genotypes_alone(genes, tmp_path):
    options = genes | {"max_nodes": 30, "report": False}
    lowered = dgm.gwas(**options, trait="resistant", budget=600_000, out=tmp_path)
    limit = lowered.summary["max_nodes"]
    assert (1 < limit < 30, lowered.summary["complete"]) == (True, False)
    assert f"from 30 to {limit} nodes" in lowered.summary["message"]
    assert dgm.gwas(**options, trait="noise", budget=600_000).summary["max_nodes"] == limit
    assert answer(lowered) == answer(dgm.gwas(**genes | {"max_nodes": limit}, trait="resistant"))
    assert answer(dgm.gwas(**options, trait="resistant", out=tmp_path)) == answer(
        dgm.gwas(**options, trait="resistant")
    )


def test_a_size_past_memory_is_refused_before_the_graph_is_built(study, tmp_path, monkeypatch):
    monkeypatch.setattr(dense, "_FIT_MATRICES", 1e9)
    with pytest.raises(dgm.InputError, match="mixed model of 160 samples"):
        dgm.gwas(study.assemblies, study.phenotype, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ([], "--phenotype"),
        (["--phenotype", "TRAITS", "--trait", "other"], "'other'"),
        (["--phenotype", "TRAITS", "--trait", "population"], "--case"),
        (["--phenotype", "STRANGERS"], "No shared sample names"),
        (["--phenotype", "TRAITS", "--covariate", "age"], "'age'"),
        (["--phenotype", "TRAITS", "--reference", "TRAITS"], "GFF3"),
        (["--phenotype", "TRAITS", "--kinship", "TRAITS"], "square matrix"),
        (["--phenotype", "TRAITS", "--missing", "absent"], "are assemblies"),
    ],
)
def test_mistakes_are_refused_before_the_graph_is_built(study, command, write, options, phrase):
    files = {"TRAITS": study.phenotype, "STRANGERS": write("other.tsv", "sample\tphenotype\nx\t1\ny\t0\n")}
    outcome = command("gwas", study.assemblies, *(files.get(word, word) for word in options))
    outcome.refused(phrase)
    assert not outcome.out.exists()


def test_gwas_stays_a_function_whatever_was_imported_first():
    code = "from dgm.gwas.options import GwasOptions; import dgm; from dgm import gwas; print(dgm.gwas is gwas, gwas)"
    assert "True <function gwas" in subprocess.check_output([sys.executable, "-c", code], text=True)
