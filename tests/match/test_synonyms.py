import pandas as pd
import pytest

from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.io.tables.synonyms import Synonyms, read_synonyms

HGNC = [
    "HGNC ID|Approved symbol|Approved name|Status|Alias symbols|NCBI Gene ID(supplied by NCBI)"
    "|UniProt ID(supplied by UniProt)|Previous symbols|Ensembl gene ID|OMIM ID|Locus type",
    "HGNC:1|AAA|first, gene|Approved|p1, BBB, BOTH|11|P00001|OLD|ENSG00000000001|12|coding",
    "HGNC:2|BBB|second gene|Approved|BOTH|12|||ENSG00000000002|13|other",
    "HGNC:3|GONE|symbol withdrawn, see HGNC:2|Symbol Withdrawn|||||||unknown",
    "HGNC:4|OLD|no gene|Entry Withdrawn|||||||unknown",
]
GENE_INFO = [
    "#tax_id\tGeneID\tSymbol\tLocusTag\tSynonyms\tdbXrefs\tchromosome\tdescription\tSymbol_from_nomenclature_authority",
    "9606\t11\tAAA\t-\tp1|BBB|BOTH\tMIM:12|HGNC:HGNC:1|Ensembl:ENSG00000000001\t12\tfirst gene\tAAA",
    "9606\t12\tBBB\t-\tBOTH\t-\tX\tsecond gene\tBBB",
    "9606\t14\tAAA\t-\t-\t-\tX\ta namesake\t-",
]


def read(tmp_path, lines):
    (tmp_path / "synonyms.tsv").write_text("\n".join(lines) + "\n")
    return read_synonyms(tmp_path / "synonyms.tsv", Notes(quiet=True))


@pytest.mark.parametrize("lines", [[line.replace("|", "\t") for line in HGNC], GENE_INFO])
def test_every_name_of_a_gene_finds_it(tmp_path, lines):
    synonyms = read(tmp_path, lines)
    names = "AAA aaa p1 11 hsa:11 ncbigene:11 NCBIGene:11 kegg.genes:hsa:11 HGNC:1 hgnc:1 hgnc.symbol:AAA"
    for name in [*names.split(), "ENSG00000000001.7", "ensembl:ENSG00000000001"]:
        assert synonyms.find(name) == "AAA", name
    assert [synonyms.find(name) for name in ("BBB", "bbb", "12")] == ["BBB"] * 3
    for name in ("BOTH", "1", "13", "011", "chebi:11", "hgnc:11", "9606", "X", "coding", "first", "second gene", "-"):
        assert synonyms.find(name) is None, name
    notes = Notes(quiet=True)
    synonyms.warn_of_ambiguous(["BOTH", "AAA", "unheard of"], notes)
    assert notes.dropped == {"ambiguous_synonyms": 1}
    assert Synonyms.from_table(synonyms.to_table()) == synonyms == read(tmp_path, [lines[0], *lines[:0:-1]])


def test_withdrawn_entries_and_namesakes(tmp_path):
    synonyms = read(tmp_path, [line.replace("|", "\t") for line in HGNC])
    found = [synonyms.find(name) for name in ("GONE", "HGNC:3", "OLD", "HGNC:4", "UniProtKB:P00001-2")]
    assert found == ["BBB", "BBB", "AAA", None, "AAA"]
    assert read(tmp_path, GENE_INFO).find("14") == "ncbigene:14"


def test_plain_tables_frames_and_dicts(tmp_path):
    frame = pd.DataFrame({"entrez": [11, 11, None], "symbol": ["a", "a", "b"], "alias": ["x", "y", "a"]})
    for synonyms in (
        read(tmp_path, ["a\tx\t11", "a\ty\t", "b\ta\t"]),
        read_synonyms(frame, Notes()),
        read_synonyms({"a": ["x", "y", 11], "b": "a"}, Notes()),
    ):
        assert [synonyms.find(name) for name in ("x", "y", "a", "hsa:11", "b")] == ["a", "a", "a", "a", "b"]
        assert synonyms.canonical("hsa:99") == synonyms.canonical("ncbigene:99") != synonyms.canonical("hgnc:99")


def test_a_number_that_a_spreadsheet_formatted_names_no_other_gene():
    notes, numbers = Notes(quiet=True), ["7,157", "4.193E+03", "472", "11, 120"]
    synonyms = read_synonyms(pd.DataFrame({"symbol": list("abcd"), "entrez": numbers}), notes)
    assert [synonyms.find(name) for name in ("7", "157", "472", "120")] == [None, None, "c", "d"]
    assert notes.dropped == {"formatted_synonym_numbers": 2}


def test_measurements_and_notes_are_no_names(tmp_path):
    header = "#string_protein_id\tpreferred_name\tprotein_size\tannotation"
    synonyms = read(tmp_path, [header, "9606.ENSP00000000001\tAAA\t180\tKinase; Binds"])
    assert [synonyms.find(name) for name in ("9606.ENSP00000000001", "hsa:180", "Kinase")] == ["AAA", None, None]


@pytest.mark.parametrize("lines", [["symbol", "a"], ["symbol\tdescription", "a\tb"], ["symbol\talias"]])
def test_a_table_without_synonyms_is_refused(tmp_path, lines):
    with pytest.raises(InputError, match="--synonyms needs"):
        read(tmp_path, lines)
