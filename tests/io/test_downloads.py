"""Each tool's table in the layout that its documentation and its own files have. The contents are made up."""

import pytest

from dgm.cliques.expression import read_correlations
from dgm.cliques.options import CliqueOptions
from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.io.annotations.choices import annotation_choices
from dgm.io.annotations.read import read_annotations, read_gene_list
from dgm.io.tables.omics import OmicsChoices, read_omics
from dgm.io.tables.omics_layouts import SamplesOfTraits
from dgm.io.tables.traits import read_sample_table, read_trait_rows
from tests.io.test_collections import carriers_of
from tests.io.test_meaning import read

SAMPLES = ["s1", "s2", "s3", "s4", "s5"]
TERMS = {"GO:1", "GO:2", "ko:K1", "IPR1"}


def tabs(*rows):
    return "".join((row if isinstance(row, str) else "\t".join(map(str, row))) + "\n" for row in rows)


def mitab(first, second, width=42, negative="false"):
    row = [first, second, *"----", 'psi-mi:"MI:0018"(two hybrid)', "-", "-", "taxid:9606(human)", *"----"]
    return [*row, 'kind:high|miscore:"0.5"(note)', *"-" * 20, negative, *"-" * 10][:width]


@pytest.mark.parametrize("width", [15, 36, 42, 46])
def test_mitab_of_every_version(width, write):
    rows = [
        mitab("db:self", "-", width),
        mitab('db:"a|b"', 'db:P1("a \\"quoted\\" | name")|other:Q', width),
        mitab("db:P1", 'chebi:"CHEBI:1"(water)', width),
        *([mitab("db:P1", "db:no", width, "true")] if width > 15 else []),
    ]
    expected = {"db:P1 db:a|b": 0.5, "chebi:CHEBI:1 db:P1": 0.5}
    assert read(write("plain", tabs(*rows)), weight_attribute="miscore")[0] == expected
    header = ["#uidA", "uidB", *(f"more{number}" for number in range(width - 2))]
    assert read(write("headed", tabs(header, *rows)), weight_attribute="miscore")[0] == expected


CYTOSCAPE = '"SUID","{0}","interaction","name","selected","shared name","{1}"\n' + "".join(
    f'"8{row}","{row}.5","pp","A (pp) {end}","false","A (pp) {end}","{{2}}"\n' for row, end in enumerate("BC")
)
BIOGRID = [
    [
        "#BioGRID Interaction ID",
        "Entrez Gene Interactor A",
        "Official Symbol Interactor A",
        "Official Symbol Interactor B",
    ],
    [103, 64, "A", "B"],
    [117, 84, "A", "C"],
]
REACTOME = [
    [f"{'# ' * (end == 1)}Interactor {end} {kind} id" for end in (1, 2) for kind in ("uniprot", "Ensembl gene")]
    + ["type"],
    ["uniprotkb:A", "-", "ChEBI:1", "-", ""],
    ["uniprotkb:A", "-", "reactome:R-HSA-5", "-", "complex"],
]
PAIR = {"A B": 1, "A C": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (CYTOSCAPE.format("EdgeBetweenness", "shared interaction", "pp"), PAIR),
        (CYTOSCAPE.format("stringdb::score", "stringdb::textmining", "0.1"), {"A B": 0.5, "A C": 1.5}),
        ("A degrades B\nC inactivates A\n", PAIR),
        (
            tabs(
                ["PARTICIPANT_A", "INTERACTION_TYPE", "PARTICIPANT_B", "PATHWAY_NAMES"],
                "A\tx\tB\t\nA\tx\tC\tp;q\n",
                "PARTICIPANT\tPARTICIPANT_TYPE\ta\tb\tc",
            ),
            PAIR,
        ),
        (tabs(["Record", "", "Names", ""], *BIOGRID), PAIR),
        (tabs(*REACTOME), {"A ChEBI:1": 1, "A reactome:R-HSA-5": 1}),
        ("#node1\tnode2\tnode1_string_internal_id\thomology\tcombined_score\nA\tB\t18\t0\t0.9\n", {"A B": 0.9}),
        (
            "stringId_A\tstringId_B\tpreferredName_A\tpreferredName_B\tncbiTaxonId\tscore\tnscore\n1.a\t1.b\tA\tB\t1\t0.4\t0\n",
            {"1.a 1.b": 0.4},
        ),
        ("protein1 protein2 fusion combined_score\n1.a 1.b 0 490\n1.b 1.a 0 490\n", {"1.a 1.b": 490}),
    ],
)
def test_networks(text, expected, write):
    assert read(write("download", text))[0] == expected
    assert read(write("download", text), weighted=False)[0].keys() == expected.keys()


def test_a_header_in_two_rows_is_no_edge(write):
    halves = zip(*(name.split(" ", 1) for name in BIOGRID[0]), strict=True)
    with pytest.raises(InputError, match="line 2: its header seems to take two rows"):
        read(write("split", tabs(*halves, *BIOGRID[1:])), weighted=False)


def gct(described, rows, head="#1.3"):
    sizes = [len(rows), len(SAMPLES), *([len(described) - 1, 1] if head == "#1.3" else [])]
    about_samples = [["dose", *[-666] * (len(described) - 1), *range(5)]] * (head == "#1.3")
    values = ([*row, *(number ** (place + 1) for number in range(5))] for place, row in enumerate(rows))
    return tabs(head, sizes, [*described, *SAMPLES], *about_samples, *values)


@pytest.mark.parametrize(
    "text",
    [
        gct(["id", "count_cv", "strength"], [["A", "14|15", 9.8], ["B", 13, -666]]),
        gct(["id", "Name", "Description"], [[0, "A", "x"], [1, "B", "y"]]),
        gct(["Name", "Description"], [["A", "na"], ["B", "na"]], "#1.2\t\t"),
        tabs(
            '!Series_summary\t"one\rtwo\nthree"\n\n!series_matrix_table_begin',
            [f'"{name}"' for name in ("ID_REF", *SAMPLES)],
            '"A"\t0\t1\t2\t3\t4\n"B"\t0\t1\t4\t9\t16\n!series_matrix_table_end',
        ),
    ],
)
def test_only_the_samples_of_gct_and_geo_are_values(text, write):
    path, notes = write("download", text), Notes()
    traits = read_trait_rows(dict.fromkeys(SAMPLES, 1), "phenotype", notes)
    omics = read_omics(path, "omics", notes, SamplesOfTraits(traits, set()), OmicsChoices())
    assert (omics.features.to_pylist(), omics.values.tolist()) == (["A", "B"], [[0, 1, 2, 3, 4], [0, 1, 4, 9, 16]])
    graph = read_correlations(path, "graph", CliqueOptions(expression="samples-in-columns", fit=True, k=1), notes)
    assert graph.names.to_pylist() == ["A", "B"]
    assert graph.edges()[2] == pytest.approx([40 / (10 * 174) ** 0.5])
    assert not any("title" in warning for warning in notes.warnings)


def test_seers_files(write):
    kmers = write(
        "kmers", "ACGTA 5.03 0.16 100 0 100 0.15 100 | a#1:8 b#2:25\nACGTC 5.1 0.17 100 0 100 0.16 100 | b#2:9\n"
    )
    assert carriers_of(kmers)[1] == {"ACGTA": {"a#1", "b#2"}, "ACGTC": {"b#2"}}
    table = read_sample_table(write("pheno", "a#1\ta#1\t1\nb#2\tb#2\t2.5\n"), "phenotype", Notes(), ["a#1", "b#2"], "")
    assert table.numbers(table.trait_column(None)) == {"a#1": 1, "b#2": 2.5}


def terms(path, side="left", **options):
    found = read_annotations(path, side, Notes(choices=annotation_choices(options)), TERMS)
    return sorted(map(" ".join, zip(found.genes.to_pylist(), found.terms.to_pylist(), strict=True)))


EGGNOG = tabs(
    "## emapper\n##\n## confidence field order: Preferred_name GOs",
    ["#query", "seed_ortholog", "Description", "Preferred_name", "GOs", "KEGG_ko"],
    ["01", "1.x", '"odd 5" thing', "polB", "GO:1,GO:2", "ko:K1"],
    ["02", "1.y", "-", "ychF", "-", "-"],
    "## 2 queries scanned",
)
MATCH = ["01", "0123456789abcdef" * 2, 341, "Pfam", "PF1", "", 1, 2, "1E-5", "T", "15-03-2013"]
INTERPROSCAN = tabs(MATCH, [*MATCH, "IPR1", "d", "GO:1(InterPro,PANTHER)|GO:2(PANTHER)", "-"])


def test_term_lists(write):
    for text in (EGGNOG, INTERPROSCAN, "01\tGO:1, GO:2\n02\t\n"):
        assert terms(write("download", text)) == ["01 GO:1", "01 GO:2"]
    assert terms(write("sheet", "seed_ortholog,GOs,query\n1.x,GO:1,01\n")) == ["01 GO:1"]
    with pytest.raises(InputError, match="header is out of line"):
        terms(write("shifted", "gene\tterm\t\n1\ta\tGO:1\t\n2\tb\tGO:2\t\n"))
    assert terms(write("by_term", "GO:1\ta, b\nGO:2\ta\n")) == ["a GO:1", "a GO:2", "b GO:1"]


def test_the_user_chooses_the_columns_of_annotations(write):
    eggnog, both = write("eggnog", EGGNOG), ["Preferred_name,GOs", ["query", 6]]
    assert (terms(eggnog, columns=both), terms(eggnog, "right", columns=both)) == (
        ["polB GO:1", "polB GO:2"],
        ["01 ko:K1"],
    )
    assert terms(write("interproscan", INTERPROSCAN), columns="1,12") == ["01 IPR1"]
    numbered = write("numbered", "1,a,GO:1,GO:2\n2,b,GO:2,GO:1\n")
    assert terms(numbered, columns=[2, 4]) == ["a GO:2", "b GO:1"]
    assert terms(numbered, columns="2,3", header=True) == ["b GO:2"]
    assert terms(write("obsolete", "a\tgone\nb\tGO:1\n"), header=False) == ["a gone", "b GO:1"]
    assert terms(write("marked", "!a\tGO:1\n"), format="table") == ["!a GO:1"]
    for options, message in (
        ({}, "--columns GENE,TERM"),
        ({"columns": "2,2"}, "both"),
        ({"columns": "1,2,3"}, "takes"),
    ):
        with pytest.raises(InputError, match=message):
            terms(numbered, **options)


def test_the_annotations_command_has_the_options(command, write):
    ontology = write("terms.obo", "[Term]\nid: GO:1\nnamespace: x\n\n[Term]\nid: GO:2\nnamespace: y\n")
    table = write("table.csv", "n,who,one,two\n1,a,GO:1,GO:2\n2,b,GO:1,GO:2\n")
    shared = "--ontology", ontology, "--threads", 1, "--no-report"
    summary = command("annotations", table, table, *shared, "--columns", "who,one", "--columns", "2,4").summary
    assert "gene = 'who', term = 'two'" in summary["inputs"]["right"]["read"]
    assert summary["inputs"]["left"]["options"] == {"columns": ["who", "one"]}
    gaf = write("a.gaf", tabs("!gaf-version: 2.1", ["D", "a", "a", "", "GO:1", "R:1", "IDA", "", "P", *"x" * 8]))
    command("annotations", gaf, gaf, *shared, "--columns", "2,5").refused("--columns is for a table", "GAF")


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_what_write_table_of_r_writes(separator, write):
    def written(text):
        return write("table", text.replace("~", separator))

    assert read(written('"from"~"to"\n"1"~"5\\" cap"~"a \\"b\\""\n'))[0] == {'5" cap a "b"': 1}
    assert read(written('from~to\n"C:\\"~"D:\\"\n'))[0] == {"C:\\ D:\\": 1}
    for text in ('"gene"\n"1"~"TP53"\n"2"~"ATM"\n', "gene\n1~TP53\n2~ATM\n", "x\n1~TP53\n2~ATM\n"):
        assert read_gene_list(written(text), Notes()) == ["TP53", "ATM"]
    assert read_gene_list(written('"x"\n"1"~7157\n"2"~472\n'), Notes()) == ["7157", "472"]
