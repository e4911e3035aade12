"""`dgm significant` on small files: inputs, outputs and refusals."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.significant.simulate import pangenome

SAMPLES = [f"{index:03}" for index in range(24)]
CARRIERS = {"a": range(6), "b": range(6, 12), "c": range(3, 20, 2)}
SEQUENCES = {"a": "AACCGGTTACGTACGA", "b": "TTACGTACGATTTGC", "c": "ACGATTTGCCCA"}


def rtab(names=None):
    rows = [["node", *SAMPLES]]
    rows += [
        [(names or {}).get(node, node), *(str(int(j in carriers)) for j in range(24))]
        for node, carriers in CARRIERS.items()
    ]
    return "".join("\t".join(row) + "\n" for row in rows)


def traits(case="1", control="0", names=SAMPLES):
    return "sample\tphenotype\n" + "".join(f"{name}\t{case if j < 12 else control}\n" for j, name in enumerate(names))


@pytest.fixture
def run(command, write):
    def run(*options, edges="a\tb\nb\tc\n", presence=None, phenotype=None, **more):
        files = (
            write("edges.tsv", edges),
            write("presence.Rtab", presence or rtab()),
            write("traits.tsv", phenotype or traits()),
        )
        return command(
            "significant", files[0], "--presence", files[1], "--phenotype", files[2], "--no-report", *options, **more
        )

    return run


def best_nodes(outcome):
    assert outcome.status == 0, outcome.stderr
    return dgm.load(outcome.out).to_pandas().nodes[0]


def test_result_folder(run):
    outcome = run("--json")
    assert json.loads(outcome.stdout) == outcome.summary
    assert best_nodes(outcome) == ["a", "b"]
    assert {"read", "search", "write"} <= outcome.summary["seconds"].keys()
    assert len(outcome.summary["inputs"]["presence"]["sha256"]) == 64
    assert pd.read_csv(outcome.out / "subgraphs.tsv", sep="\t").nodes[0] == "a;b"
    assert nx.read_graphml(outcome.out / "subgraphs.graphml").nodes["a"]["case_frequency"] == 0.5
    assert not (outcome.out / "report.html").exists()


@pytest.mark.parametrize(
    ("files", "phrases"),
    [
        ({"edges": "a\tb\nb\tzz\n"}, ["edges.tsv, line 2", "unknown node 'zz'"]),
        ({"presence": rtab() + "d\t1\t0\n"}, ["presence.Rtab, line 5", "ragged"]),
        ({"presence": rtab().replace("\t023", "")}, ["presence.Rtab, line 1", "ragged"]),
        ({"presence": rtab().replace("a\t1", "a\t0.5")}, ["line 2", "'000' has '0.5'"]),
        ({"presence": rtab() + "a" + "\t0" * 24 + "\n"}, ["line 5", "duplicate node 'a'", "line 2"]),
        ({"presence": rtab().replace("001", "000")}, ["duplicate sample '000'"]),
        ({"phenotype": traits(names=[f"x{j}" for j in range(24)])}, ["No shared sample names", "'x0'", "'000'"]),
        ({"phenotype": traits(names=range(24))}, ["leading zeros"]),
        ({"phenotype": traits(names=[f"X{name}" for name in SAMPLES])}, ["R's X prefix"]),
        ({"phenotype": traits(names=[f"{name}.fasta" for name in SAMPLES])}, ["file ending"]),
        ({"phenotype": traits(names="abc").replace("c\t1", "c\t0")}, ["transposed"]),
        ({"phenotype": traits(control="1")}, ["single class"]),
        ({"phenotype": traits(names=SAMPLES[:12]) + "other\t0\n"}, ["single class"]),
        ({"phenotype": traits("2", "1")}, ["--case"]),
        ({"phenotype": traits() + "000\t0\n"}, ["line 26", "duplicate sample '000'"]),
        ({"phenotype": "sample\tpen\ttet\n000\t1\t0\n001\t0\t1\n"}, ["--trait", "'pen', 'tet'"]),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run, files, phrases):
    outcome = run(**files)
    outcome.refused(*phrases)
    assert not outcome.out.exists()


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (["--alpha", 0], "--alpha"),
        (["--max-nodes", 0], "--max-nodes"),
        (["--max-bp", 50], "--nodes"),
        (["--permutations", 10], "at least 19"),
        (["--strata", "lineage"], "neither a file nor a column"),
        (["--populations", 2, "--test", "fisher"], "--test cmh"),
        (["--populations", 20], "too many"),
        (["--case", "R"], "no sample has 'R'"),
    ],
)
def test_bad_options(run, options, phrase):
    run(*options).refused(phrase)


@pytest.mark.parametrize("pair", [("1.0", "0.0"), ("TRUE", "false"), ("Yes", "no"), ("R", "S"), ("case", "Control")])
def test_spellings_of_a_binary_trait(run, pair):
    outcome = run(phenotype=traits(*pair))
    assert outcome.summary["case_value"] == pair[0]
    assert dgm.load(outcome.out).to_pandas().cases[0] == 12


def test_samples_without_a_phenotype_are_dropped_and_counted(run):
    outcome = run(
        "--case", "ill", phenotype=traits("ill", "well", SAMPLES[:22]).replace("021\twell", "021\tNA") + "x\till\n"
    )
    assert outcome.summary["n_samples"] == 21
    assert outcome.summary["dropped"] == {"samples_without_phenotype": 3, "samples_without_data": 1}
    assert "Dropped 2 samples" in outcome.stderr


def test_strata_from_a_column_or_a_file_agree(run, write):
    groups = [f"{name}\tg{j % 2}" for j, name in enumerate(SAMPLES)]
    table = "sample\tgroup\tresistant\n" + "".join(f"{row}\t{int(j < 12)}\n" for j, row in enumerate(groups))
    summaries = [
        run("--strata", "group", phenotype=table).summary,
        run("--strata", write("lineages.txt", "\n".join(groups))).summary,
        run("--strata", f"{write('covariates.txt', table)}:group").summary,
    ]
    assert [(summary["n_strata"], summary["parameters"]["test"]) for summary in summaries] == [(2, "exact-cmh")] * 3
    assert len({summary["min_p_value"] for summary in summaries}) == 1


def test_populations_are_recovered_from_genotypes(tmp_path):
    study = pangenome(120, 3000, n_populations=3, seed=4)
    dgm.significant_subgraphs(*study.tables(), populations=3, max_levels=1, out=tmp_path, report=False)
    found = pd.read_csv(tmp_path / "populations.tsv", sep="\t")
    truth = study.population[found["sample"].str[1:].astype(int)]
    assert np.count_nonzero(pd.crosstab(found.population, truth)) == 3


def test_gfa_with_pyseer_presence_on_either_strand(run):
    gfa = "H\tVN:Z:1.0\n" + "".join(f"S\t{node}\t{text}\n" for node, text in SEQUENCES.items())
    gfa += "L\ta\t+\tb\t+\t10M\nL\tb\t+\tc\t+\t9M\n"
    strands = {**SEQUENCES, "b": "GCAAATCGTACGTAA"}
    presence = "".join(
        f"{strands[node]} | {' '.join(SAMPLES[j] + ':1' for j in js)}\n" for node, js in CARRIERS.items()
    )
    outcome = run(edges=gfa, presence=presence)
    assert best_nodes(outcome) == ["a", "b"]
    assert "L\ta\t+\tb\t+\t10M" in (outcome.out / "loci/locus_1.gfa").read_text()
    assert f">a locus=1 lead=yes\n{SEQUENCES['a']}\n" in (outcome.out / "loci/locus_1.fasta").read_text()
    assert best_nodes(run(edges=gfa, presence=rtab(strands))) == ["a", "b"]
    run(edges=gfa, presence=presence.replace(strands["b"], "GGGGGGG")).refused("unknown node 'b'")
    run(presence=presence).refused("no sequences to join")


def test_parquet_and_roary_presence(run, write, tmp_path):
    frame = pd.read_csv(write("clean.Rtab", rtab()), sep="\t", index_col=0)
    for variant in (frame, frame.reset_index(), frame.astype(bool).rename_axis(None)):
        assert best_nodes(run(presence=variant.to_parquet())) == ["a", "b"]
    roary = frame.map(lambda present: "gene_1\tgene_2" if present else "").rename_axis("Gene")
    roary.insert(0, "Annotation", "binds, strongly")
    roary.insert(0, "Non-unique Gene name", "")
    outcome = run(presence=roary.to_csv(quoting=1))
    assert best_nodes(outcome) == ["a", "b"]
    assert dgm.load(outcome.out).loci().annotation[0] == "binds, strongly"


def test_dbgwas_flips_are_undone(command, write, tmp_path):
    rows = [line.split("\t") for line in rtab({"a": "0", "b": "1", "c": "2"}).splitlines()]
    rows[2][1:] = [str(1 - int(cell)) for cell in rows[2][1:]]
    write("step1/bugwas_input.all_rows.binary", "\n".join(map(" ".join, rows)))
    write("step1/weight_correction", "1\n-1\n1\n")
    write("step1/graph.edges.dbg", "0\t1\tFF\n1\t2\tFF\n")
    write("step1/graph.nodes", "".join(f"{node}\t{text}\n" for node, text in enumerate(SEQUENCES.values())))
    write("step1/bugwas_input.id_phenotype", traits().replace("sample\tphenotype", "ID\tpheno"))
    assert best_nodes(command("significant", tmp_path / "step1", "--no-report")) == ["0", "1"]
    write("step1/weight_correction", "1\n-1\n")
    command("significant", tmp_path / "step1").refused("2 lines for 3 unitigs")


def test_folder_of_another_run(run, write, tmp_path):
    out = tmp_path / "shared"
    keep = write("shared/notes.txt", "mine"), write("shared/work/mine.txt", "mine")
    first = run(out=out).summary
    assert run(out=out).summary["k0"] == first["k0"]
    other = run("--alpha", 0.01, out=out)
    assert (other.status, "--overwrite" in other.stderr, "alpha was 0.05" in other.stderr) == (2, True, True)
    assert run("--overwrite", edges="a\tzz\n", out=out).status == 2
    assert dgm.load(out).summary["parameters"] == first["parameters"]
    assert run("--alpha", 0.01, "--overwrite", out=out).summary["parameters"]["alpha"] == 0.01
    assert all(path.read_text() == "mine" for path in keep)
    assert len(list(out.glob("work/run-*"))) == 1


def test_a_users_own_file_is_never_replaced(run, write, tmp_path):
    mine = write("mine/subgraphs.tsv", "mine")
    run("--overwrite", out=mine.parent).refused("not written by dgm")
    assert mine.read_text() == "mine"
