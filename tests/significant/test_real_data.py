import csv

import pytest

import dgm


def expected_rows(data):
    with (data / "significant/expected.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.mark.parametrize("folder", ["simulated_n50", "simulated_n100", "dbgwas", "panaroo", "folA", "pbp", "genome"])
def test_expected_rows(data, command, folder):
    path = data / "significant" / folder
    if folder == "dbgwas":
        inputs = [path / "step1"]
    else:
        inputs = [*path.glob("edges.*"), "--presence", path / "presence.Rtab.gz", "--phenotype", path / "phenotype.tsv"]
    rows = [row for row in expected_rows(data) if row["folder"] == folder]
    assert rows
    for row in rows:
        summary = command("significant", *inputs, *row["options"].split(), "--no-report", "--top", 10).summary
        assert summary["complete"]
        assert [summary[key] for key in ("k0", "n_testable", "n_significant")] == [
            int(row[key]) for key in ("k0", "n_testable", "n_significant")
        ]
        assert summary["min_p_value"] == pytest.approx(float(row["min_p_value"]), rel=1e-6, abs=0)


def test_dbgwas_strains_file_gives_one_planted_gene(data):
    folder = data / "significant/dbgwas"
    result = dgm.significant_subgraphs(folder, phenotype=folder / "strains", test="cmh", alpha=1e-8)
    assert len(result) == 3717
    assert 1 <= len(result.loci()) <= 3


@pytest.mark.parametrize("name", ["folA.gfa", "folA.unitigs.fa"])
def test_bcalm_graphs_join_presence_by_sequence(data, tmp_path, name):
    import pandas as pd

    folder = data / "significant/folA"
    presence = pd.read_csv(folder / "presence.Rtab.gz", sep="\t", index_col=0)
    sequences = pd.read_csv(folder / "nodes.tsv.gz", sep="\t", index_col=0).sequence
    presence.index = [
        text if node % 2 else text.translate(str.maketrans("ACGT", "TGCA"))[::-1]
        for node, text in sequences[presence.index].items()
    ]
    options = {"phenotype": folder / "phenotype.tsv", "max_bp": 900, "report": False}
    plain = dgm.significant_subgraphs(
        folder / "edges.tsv", folder / "presence.Rtab.gz", nodes=folder / "nodes.tsv.gz", **options
    )
    joined = dgm.significant_subgraphs(data / "significant/formats/bcalm" / name, presence, out=tmp_path, **options)
    assert (joined.summary["k0"], len(joined)) == (plain.summary["k0"], len(plain))
    written = {line for line in (tmp_path / "loci/locus_1.gfa").read_text().splitlines() if line[0] == "L"}
    flip = {"+": "-", "-": "+"}
    links = [
        line.split()
        for line in (data / "significant/formats/bcalm/folA.gfa").read_text().splitlines()
        if line[0] == "L"
    ]
    true = {
        "\t".join(link)
        for _, u, a, v, b, m in links
        for link in (["L", u, a, v, b, m], ["L", v, flip[b], u, flip[a], m])
    }
    assert written
    assert written <= true


def test_panaroo_graph_alone_equals_it_with_each_table(data):
    folder = data / "significant/formats/panaroo"
    phenotype = dict(zip(["127530", "148056", "160986", "263137", "266035", "333793"], [1, 1, 0, 0, 1, 0], strict=True))
    tables = [None, *sorted(folder.glob("gene_presence_absence*"))]
    results = [dgm.significant_subgraphs(folder / "final_graph.gml", table, phenotype, alpha=1) for table in tables]
    assert len(results) == 4
    assert all(result.summary["by_level"] == results[0].summary["by_level"] for result in results)
    assert results[0].summary["n_nodes"] == len(tables[1].read_text().splitlines()) - 1
