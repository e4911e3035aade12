"""What opens the folder, what it is made from besides assemblies, its report, and the simulator."""

import pickle
import re
import shutil

import dask.dataframe as dd
import pandas as pd
import pytest

import dgm
from benchmarks.pangenome import described, expected_rows, unpack_genomes
from dgm.core.dna import reverse_complement
from tests.pangenome import oracle
from tests.test_report import browse


def as_rtab(folder, path):
    samples = dgm.load(folder).to_pandas()["sample"]
    rows = {node: samples.isin(own).astype(int).tolist() for node, own in oracle.carriers(folder).items()}
    pd.DataFrame.from_dict(rows, "index", columns=samples).to_csv(path, sep="\t", index_label="node")
    return path


def test_pandas_and_dask_open_it(built):
    summary = dgm.load(built).summary
    for kind in ("nodes", "edges", "links"):
        eager, lazy = pd.read_parquet(built / kind), dd.read_parquet(built / kind).compute(scheduler="sync")
        assert len(eager) == summary[f"n_{kind}"]
        assert eager.to_dict("list") == lazy.to_dict("list")


def test_the_gfa_links_overlap_as_they_say(built):
    records = [line.split("\t") for line in (built / "pangenome.gfa").read_text().splitlines()]
    plus = {record[1]: record[2] for record in records if record[0] == "S"}
    strands = {"+": plus, "-": {node: reverse_complement(text) for node, text in plus.items()}}
    links = [record[1:] for record in records if record[0] == "L"]
    assert plus == {row["node"]: row["sequence"] for row in oracle.rows(built, "nodes")}
    assert len(links) == dgm.load(built).summary["n_links"]
    for source, leaving, target, entering, overlap in links:
        assert (strands[leaving][source][-30:], overlap) == (strands[entering][target][:30], "30M")


def test_significant_finds_the_cause_as_from_plain_files(study, built, tmp_path):
    options = {"phenotype": study.phenotype, "strata": "population", "max_nodes": 3}
    stored = dgm.significant_subgraphs(built, **options)
    plain = dgm.significant_subgraphs(built / "pangenome.gfa", as_rtab(built, tmp_path / "p.Rtab"), **options)
    assert list(stored) == list(plain)
    assert set(study.carriers) in [oracle.carriers(built)[node] for row in list(stored)[:4] for node in row["nodes"]]


def test_a_graph_gives_the_same_folder_as_its_assemblies(built, tmp_path):
    def contents(folder):
        nodes = sorted(oracle.rows(folder, "nodes"), key=lambda row: row["node"])
        links = {(row["source"], row["strands"], row["target"], row["overlap"]) for row in oracle.rows(folder, "links")}
        return nodes, {frozenset((row["source"], row["target"])) for row in oracle.rows(folder, "edges")}, links

    presence = as_rtab(built, tmp_path / "p.Rtab")
    dgm.build_pangenome(built / "pangenome.gfa", presence=presence, out=tmp_path / "gfa", report=False)
    dgm.build_pangenome(built, out=tmp_path / "copy", report=False)
    dgm.build_pangenome(built, presence=presence, out=tmp_path / "joined", report=False)
    assert all(contents(tmp_path / name) == contents(built) for name in ("gfa", "copy", "joined"))


def test_a_table_alone_and_names_that_gfa_forbids(command, write):
    presence = write("p.tsv", "Gene\tt\ts\n*a b\t2\t0\nc\t.\t1\n")
    command("pangenome", "--presence", presence).refused("line 3", "--missing")
    command("pangenome", "--presence", presence, "-k", 21).refused("for assemblies")
    outcome = command("pangenome", "--presence", presence, "--missing", "present", "--gfa")
    assert (oracle.carriers(outcome.out), outcome.summary["n_edges"]) == ({"*a b": {"t"}, "c": {"s", "t"}}, 0)
    assert "S\t%2Aa%20b\t*\t" in (outcome.out / "pangenome.gfa").read_text()
    assert "report.html" in outcome.summary["files"]
    assert list(dgm.load(outcome.out))[1] == {"sample": "t", "n_nodes": 2, "private_nodes": 1}


@pytest.mark.parametrize(
    ("name", "change", "phrase"),
    [
        ("nodes/part-00000.parquet", lambda content: content[:99] + b"?" + content[100:], "is damaged"),
        ("edges/part-00000.parquet", None, "is missing"),
        ("pangenome.json", lambda content: content[:-9], "is damaged"),
        ("pangenome.json", lambda content: content.replace(b'version": 1', b'version": 2'), "format version 2"),
        ("summary.json", None, "not finished"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(name, change, phrase, study, built, command, tmp_path):
    file = shutil.copytree(built, tmp_path / "copy") / name
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    command("significant", tmp_path / "copy", "--phenotype", study.phenotype).refused(phrase)


def test_a_result_with_no_folder(study, built):
    result = pickle.loads(pickle.dumps(dgm.build_pangenome(study.assemblies)))
    assert set(result.to_networkx(2)) == {node for node, own in oracle.carriers(built).items() if "s03" in own}
    assert ("s01" in result._repr_html_(), len(result.plot().children)) == (True, 2)


def test_the_report_draws_and_names_stay_text(study, write, tmp_path):
    files = {file.stem: file for file in sorted(study.assemblies.iterdir())[:8]}
    files |= {"=1+1": study.reference, "<script>console.error(1)</script>": write("x.fa", ">c\n" + "ACGGT" * 9)}
    with pytest.warns(dgm.DgmWarning, match="outlier"):
        dgm.build_pangenome(files, out=tmp_path / "out")
    dom, console = browse(tmp_path / "out/report.html", tmp_path)
    assert (console, dom.count('class="bk-Figure"'), "&lt;script&gt;console" in dom) == ([], 2, True)
    assert "\n=1+1" not in (tmp_path / "out/samples.tsv").read_text()


def test_the_simulated_cause_lies_in_its_gene(study, built):
    reference = "".join(study.reference.read_text().split()[1:])
    genes = {}
    for fields in (line.split("\t") for line in study.annotation.read_text().splitlines() if line[0] != "#"):
        text = reference[int(fields[3]) - 1 : int(fields[4])]
        genes[re.search("gene=(.*?);", fields[8])[1]] = text if fields[6] == "+" else reverse_complement(text)
    assert [(text[:3], text[-3:]) for text in genes.values()] == [("ATG", "TAA")] * 4
    carriers = oracle.carriers(built)
    marks = [row["sequence"] for row in oracle.rows(built, "nodes") if carriers[row["node"]] == set(study.carriers)]
    words = {own[at : at + 15] for text in marks for own in (text, reverse_complement(text)) for at in range(16)}
    assert [name for name, text in genes.items() if any(word in text for word in words)] == [study.gene]
    traits = pd.read_csv(study.phenotype, sep="\t")
    rates = traits.groupby(traits["sample"].isin(study.carriers)).phenotype.mean()
    assert (rates[False] < 0.2, rates[True] > 0.8, traits.population.nunique()) == (True, True, 4)


@pytest.mark.filterwarnings("ignore:.*outlier")
def test_real_genomes_give_the_published_counts(data, tmp_path):
    files = unpack_genomes(tmp_path / "in", "subset62")
    dgm.build_pangenome(files, out=tmp_path / "out", report=False)
    assert described(tmp_path / "out") == expected_rows()["subset62", "split"]
