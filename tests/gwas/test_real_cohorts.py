"""Known causes in real cohorts, with default options."""

import dgm


def strong(result):
    return set(result.candidates().query("strong").node)


def test_the_human_immune_evasion_genes_of_staphylococci_are_strong_candidates(data):
    folder = data / "cohorts/staphylococcus"
    result = dgm.gwas(folder / "genes.Rtab.gz", folder / "traits.tsv")
    assert strong(result) >= {"COG2221", "COG2257"}
    assert any("can hide a cause" in warning for warning in result.summary["warnings"])


def test_nelfinavir_resistance_in_hiv(data):
    folder = data / "cohorts/hiv"
    result = dgm.gwas(folder / "mutations.Rtab.gz", folder / "traits.tsv")
    assert "PR30N" in set(result.loci().best_node)
    assert strong(result) >= {"PR90M", "PR54V"}
    assert "PR46I" in set(result.candidates().node)
    assert "PR46I" not in result.summary["message"]


def test_a_panel_of_resistance_genes_in_tuberculosis(data):
    folder = data / "cohorts/tuberculosis_panel"
    reference = data / "cohorts/tuberculosis/H37Rv.gbk.gz"
    result = dgm.gwas(folder / "assemblies.tar.xz", folder / "traits.tsv", trait=["rif", "str"], reference=reference)
    assert result.loci().query("trait == 'rif'").genes[0] == ["rpoB"]
    assert "rpsL" in set(result.candidates().query("trait == 'str'").genes.explode())
