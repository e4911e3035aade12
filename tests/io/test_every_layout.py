"""One random graph, presence table and annotation table, written in every supported layout, read the same."""

import csv
import io
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dgm.core.notes import Notes
from dgm.io.annotations.read import read_annotations
from tests.io.test_annotation_formats import GPAD_ROW, gaf_row
from tests.io.test_graphs_and_presence import carriers, written
from tests.io.test_meaning import read, zipped

SEEDS = range(6)


def names_for(rng, count):
    """Symbols, accessions or bare numbers, by turns."""
    form = rng.choice(["G{}", "P{:05}", "{}", "HLA-{}.1"])
    return [form.format(number) for number in rng.choice(np.arange(100, 9999), count, replace=False)]


def saved(writer, *arguments, **options):
    content = io.BytesIO()
    writer(*arguments, content, **options)
    return content.getvalue()


def as_r_writes(frame):
    rows = [list(frame), *([str(name), *row] for name, *row in frame.itertuples())]
    return written(rows, " ", quoting=csv.QUOTE_NONNUMERIC)


def table_layouts(frame):
    text = frame.to_csv(index=False, sep="\t")
    return {
        "tabs": text,
        "commas": frame.to_csv(index=False),
        "zstd": pa.compress(text.encode(), "zstd", asbytes=True),
        "zip": zipped(table_txt=text),
        "Excel": saved(frame.to_excel, index=False),
        "Parquet": saved(frame.to_parquet),
        "DataFrame": frame,
        "Arrow": pa.Table.from_pandas(frame),
    }


def lines(form, rows, head="", tail=""):
    return head + "".join(form.format(*row, n=number) + "\n" for number, row in enumerate(rows, 1)) + tail


def weighted_layouts(graph):
    rows = list(graph.edges(data="weight"))
    frame, both_ways = nx.to_pandas_edgelist(graph), rows + [(v, u, weight) for u, v, weight in rows]
    return {
        **table_layouts(frame),
        "no header": lines("{} {} {}", rows),
        "pandas' index": frame.to_csv(),
        "write.table": as_r_writes(frame),
        "matrix": nx.to_pandas_adjacency(graph).to_csv(),
        "write.table's matrix": as_r_writes(nx.to_pandas_adjacency(graph)),
        "networkx": graph,
        "networkx's edge list": saved(nx.write_edgelist, graph),
        "with commas": saved(nx.write_edgelist, graph, delimiter=","),
        "with numpy's numbers": lines("{} {} {{'weight': np.float64({})}}", rows),
        "GraphML": saved(nx.write_graphml, graph),
        "GML": saved(nx.write_gml, graph),
        "GEXF": saved(nx.write_gexf, graph),
        "tuples": rows,
        "STRING": lines("{} {} 0 {n} {}", both_ways, "protein1 protein2 fusion textmining combined_score\n"),
        "STRING's export": lines(
            "{0}\t{1}\t9606.{0}\t9606.{1}\t0\t{2}",
            rows,
            "#node1\tnode2\tnode1_string_id\tnode2_string_id\thomology\tcombined_score\n",
        ),
        "Reactome's FIs": lines("{}\t{}\tcomplex; input\t<-\t{}", rows, "Gene1\tGene2\tAnnotation\tDirection\tScore\n"),
        "Cytoscape": lines(
            '"{n}","pp","{0} (pp) {1}","false","pp","{0} (pp) {1}","{2}"',
            rows,
            '"SUID","interaction","name","selected","shared interaction","shared name","strength"\n',
        ),
    }


def unweighted_layouts(graph):
    rows = list(graph.edges)
    kinds = ("Entrez Gene", "BioGRID ID", "Official Symbol")
    biogrid = "\t".join(["#BioGRID Interaction ID", *(f"{kind} Interactor {side}" for kind in kinds for side in "AB")])
    biogrid = lines('{n}\t1{n}\t2{n}\t3\t4\t{}\t{}\t"so-called', rows, biogrid + "\tQualifications\n")
    prefix = "uniprotkb:"
    mitab = f"{prefix}{{}}\t{prefix}{{}}" + "\t-" * 4 + '\tpsi-mi:"MI:0018"(two hybrid)' + "\t-" * 8
    reactome = "\t".join(f"Interactor {side} {kind} id" for side in "12" for kind in ("uniprot", "Ensembl gene"))
    return {
        "pandas' header": pd.DataFrame(rows).to_csv(),
        "SIF": lines("{} pp {}", rows),
        "SIF with commas": lines("{},pp,{}", rows),
        "SIF with several partners": "".join(f"{node}\tpd\t{chr(9).join(graph[node])}\n" for node in graph),
        "networkx's edge list": lines("{} {} {{}}", rows),
        "BioGRID": biogrid,
        "BioGRID's zip": zipped(BIOGRID_tab3_txt=biogrid),
        "BioGRID in pandas": pd.read_csv(io.StringIO(biogrid), sep="\t", quoting=csv.QUOTE_NONE),
        "MITAB": lines(mitab, rows, "#ID(s) interactor A\tID(s) interactor B" + "\tOther" * 13 + "\n"),
        "MITAB without a header": lines(mitab, rows),
        "Reactome": lines(f"{prefix}{{}}\t-\t{prefix}{{}}\t-", rows, f"# {reactome}\n"),
        "Pathway Commons' SIF": lines("{}\tcontrols-expression-of\t{}", rows),
        "Pathway Commons": lines(
            "{}\tin-complex-with\t{}\tReactome\t{n}",
            rows,
            "PARTICIPANT_A\tINTERACTION_TYPE\tPARTICIPANT_B\tINTERACTION_DATA_SOURCE\tINTERACTION_PUBMED_ID\n",
            "\nPARTICIPANT\tPARTICIPANT_TYPE\tPARTICIPANT_NAME\nX\tProteinReference\tx\n",
        ),
        "GFA": lines("S\t{}\tACGT\nA\tx\t0", [[node] for node in graph]) + lines("L\t{}\t+\t{}\t-\t0M", rows),
        "bcalm": "".join(f">{node} {' '.join(f'L:+:{other}:+' for other in graph[node])}\nACGT\n" for node in graph),
        "KGML": lines('<entry id="{0}" name="{0}" type="gene"/>', [[node] for node in graph], "<pathway>")
        + lines('<relation entry1="{}" entry2="{}"/>', rows, tail="</pathway>"),
        "GPML": lines(
            '<DataNode GraphId="{0}" TextLabel="{0}" Type="Protein"/>', [[node] for node in graph], "<Pathway>"
        )
        + lines(
            '<Interaction><Graphics><Point GraphRef="{}"/><Point GraphRef="{}"/></Graphics></Interaction>',
            rows,
            tail="</Pathway>",
        ),
    }


def sources(layouts, write):
    for name, content in layouts.items():
        yield name, write("input", content) if isinstance(content, str | bytes) else content


@pytest.mark.parametrize("seed", SEEDS)
def test_a_graph(seed, write):
    rng = np.random.default_rng(seed)
    pairs = list(combinations(names_for(rng, 7), 2))
    graph = nx.Graph((*pairs[index], {"weight": int(rng.integers(1, 99)) / 8}) for index in rng.permutation(21)[:12])
    expected = {" ".join(sorted(ends)): weight for *ends, weight in graph.edges(data="weight")}
    for name, source in sources(weighted_layouts(graph), write):
        assert read(source)[0] == expected, name
    for name, source in sources(unweighted_layouts(graph), write):
        found = {
            pair.replace("uniprotkb:", "") if "MITAB" in name else pair: weight
            for pair, weight in read(source)[0].items()
        }
        assert found == dict.fromkeys(expected, 1), name


@pytest.mark.parametrize("seed", SEEDS)
def test_a_presence_table(seed, write):
    rng = np.random.default_rng(seed)
    flags = pd.DataFrame(rng.random((9, 70)) < 0.4, names_for(rng, 9), [f"s{name}" for name in names_for(rng, 70)])
    expected = {node: set(flags.columns[row]) for node, row in flags.iterrows()}

    def rtab(present, absent):
        return flags.map(lambda flag: present if flag else absent).rename_axis("Gene").reset_index()

    def roary(absent):
        frame = rtab("locus_01", absent)
        frame.insert(1, "Non-unique Gene name", "")
        frame.insert(2, "Annotation", "kinase, putative")
        return frame

    calls = [[node, "\t".join(map(str, row.astype(int)))] for node, row in flags.iterrows()]
    fields = "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *flags])
    layouts = {
        **table_layouts(rtab(1, 0)),
        **{
            f"{pair}": rtab(*pair).to_csv(index=False)
            for pair in [(True, False), (1.0, 0.0), (3, 0), ("present", "absent")]
        },
        **{f"Roary with {absent!r}": roary(absent).to_csv(index=False) for absent in ("", "-", 0, 0.0, False)},
        "Roary with row numbers": roary("").to_csv(),
        "Roary by write.table": as_r_writes(roary("")),
        "row numbers": as_r_writes(rtab(1, 0)),
        "Roary in pandas": roary(None),
        "write.table": as_r_writes(flags.astype(int)),
        "pyseer": "".join(f"{node} | {' '.join(f'{name}:1' for name in found)}\n" for node, found in expected.items()),
        "VCF": lines("c\t{n}\t{}\tA\tC\t.\t.\t.\tGT\t{}", calls, f"##fileformat=VCFv4.2\n{fields}\n"),
    }
    for name, source in sources(layouts, write):
        assert carriers(source) == expected, name


@pytest.mark.parametrize("seed", SEEDS)
def test_an_annotation_table(seed, write):
    rng = np.random.default_rng(seed)
    known = [f"GO:{number:07}" for number in range(9)]
    terms = {gene: rng.choice(known, rng.integers(1, 4), replace=False).tolist() for gene in names_for(rng, 8)}
    rows = [(gene, term) for gene, own in terms.items() for term in own]
    frame = pd.DataFrame(rows, columns=["gene", "term"])

    def joined(separator, after=""):
        return [(gene, separator.join(term + after for term in own)) for gene, own in terms.items()]

    match = "\t" + "0f" * 16 + '\t99\tPfam\tPF1\t"Zinc" finger\t1\t9\t1e-9\tT\t01-01-2020'
    layouts = {
        **table_layouts(frame),
        **{f"lists with {mark!r}": lines("{}\t{}", joined(mark), "gene\tGOs\n") for mark in ";,| "},
        "quoted lists": pd.DataFrame(joined(","), columns=["gene", "term"]).to_csv(index=False),
        "write.table": as_r_writes(frame.rename(index=lambda row: row + 1)),
        "topGO": lines("{}\t{}", joined(", ")),
        "eggNOG-mapper": lines(
            '{}\t1.x\t1e-9\t"odd\t{}\t-',
            [*joined(","), ("other", "-")],
            "## emapper\n#query\tseed_ortholog\tevalue\tDescription\tGOs\tEC\n",
            "## 9 queries scanned\n",
        ),
        "InterProScan": lines(f"{{}}{match}\tIPR1\tx\t{{}}\t-", joined("|", "(InterPro)"), f"other{match}\n"),
        "GAF": "!gaf-version: 2.2\n" + "".join(gaf_row(*row) for row in rows),
        "GPAD": "!gpa-version: 1.1\n" + "".join(GPAD_ROW.format(*row) for row in rows),
        "gene2go": lines("9606\t{}\t{}\tIDA\tenables", rows, "#tax_id\tGeneID\tGO_ID\tEvidence\tQualifier\n"),
    }
    for name, source in sources(layouts, write):
        found = read_annotations(source, "left", Notes(), set(known))
        assert list(zip(found.genes.to_pylist(), found.terms.to_pylist(), strict=True)) == rows, name
