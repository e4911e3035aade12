"""Graphs that say who carries what: GFA paths, GEXF, VCF, unitig-counter; and copy numbers and missing calls."""

import gzip
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.core.native.bits import unpack
from dgm.core.notes import Notes
from dgm.io.genomes.variants import read_variants


def read(graph, presence=None, **options):
    """Each node's carriers, the edges, and the notes."""
    variants = read_variants(graph, presence, None, notes := Notes(quiet=True), **options)
    samples, names = np.array(variants.presence.samples), variants.graph.names.to_pylist()
    flags = unpack(variants.patterns(samples.tolist()), len(samples)).astype(bool)
    edges = {(names[first], names[second]) for first, second in zip(*variants.graph.edges()[:2], strict=True)}
    return {name: set(samples[row].tolist()) for name, row in zip(names, flags, strict=True)}, edges, notes


GFA = "H\tVN:Z:1.1\nS\t1\tAC\nS\t2\tG\nS\t3\tT\nL\t1\t+\t2\t+\t0M\nL\t1\t+\t3\t-\t0M\n"


def test_gfa_paths_and_walks_give_the_samples(write):
    paths = [
        "P\ta#1#chr:0-3\t1+,2+\t*",
        "P\ta#2#chr\t3-\t*",
        "P\t6925_1#49#1#contig\t2+\t*",
        "P\tConsensus_0\t1+,2+\t*",
        "P\tref\t1+\t*",
        "W\tb\t0\tchr\t0\t3\t>1<3",
    ]
    carriers, edges, notes = read(write("g.gfa", "\n".join(paths) + "\n" + GFA))
    assert carriers == {"1": {"a", "b", "ref"}, "2": {"a", "6925_1#49"}, "3": {"a", "b"}}
    assert (edges, notes.dropped) == ({("1", "2"), ("1", "3")}, {"gfa_paths_of_no_sample": 1})
    assert "'ref'" in notes.warnings[-1]


def test_gfa_paths_of_many_samples(write):
    rng = random.Random(0)
    visits = {f"s{sample}": rng.sample(range(sample + 3), 3) for sample in range(150)}
    lines = [f"S\t{node}\tA" for node in range(160)]
    lines += [f"W\t{sample}\t0\tc\t*\t*\t" + "".join(f">{node}" for node in own) for sample, own in visits.items()]
    expected = {str(node): {sample for sample, own in visits.items() if node in own} for node in range(160)}
    assert read(write("g.gfa", "\n".join(lines)))[0] == expected


def gexf(count="nb_genomes", genomes=("s", "t")):
    declared = "".join(f'<attribute id="{{}}{name}" title="{name}"/>' for name in genomes)
    own = ['<attvalue for="ns" value="s_1|s_2"/><attvalue for="nt" value="t_1"/>', '<attvalue id="nt" value="t_2"/>']
    nodes = "".join(
        f'<node id="{number}" label="{label}"><attvalues><attvalue for="1" value="{2 - number}"/>'
        f'<attvalue for="0" value="3"/>{own[number] if genomes else ""}</attvalues></node>'
        for number, label in enumerate(["tetM", "int"])
    )
    genes = '<attribute id="{}" title="nb_genes"/>'
    return (
        '<?xml version="1.1" encoding="UTF-8"?>\n<gexf xmlns="https://www.gexf.net/1.2draft"><graph>'
        f'<attributes class="node">{genes.format(0)}<attribute id="1" title="{count}"/>{declared.format(*"nn")}'
        f'</attributes><attributes class="edge">{genes.format(2)}{declared.format(*"ee")}</attributes>'
        f'<nodes>{nodes}</nodes><edges><edge id="0" source="0" target="1" weight="1"/></edges></graph></gexf>'
    )


@pytest.mark.parametrize("count", ["nb_genomes", "nb_organisms"])
def test_ppanggolin_gexf_has_its_own_presence(count, write):
    assert read(write("g.gexf", gexf(count)))[:2] == ({"int": {"t"}, "tetM": {"s", "t"}}, {("int", "tetM")})


def test_gexf_of_networkx_and_ppanggolins_matrix(write, tmp_path):
    nx.write_gexf(nx.path_graph("abc"), tmp_path / "g.gexf")
    matrix = '"Gene","Non-unique Gene name","Annotation","s","t"\n"a","shell","x, y","s_1" "s_2",""\n'
    matrix += '"b","cloud","","","t_1"\n"c","cloud","z","s_3","t_2" "t_3" "t_4"\n'
    carriers, edges, _ = read(tmp_path / "g.gexf", write("matrix.csv", matrix))
    assert (carriers, edges) == ({"a": {"s"}, "b": {"t"}, "c": {"s", "t"}}, {("a", "b"), ("b", "c")})


def test_unitig_counters_folder(write, tmp_path):
    write("out/graph.nodes", "0\tAACGT\n1\tCGTCC\n")
    write("out/graph.edges.dbg", "0\t1\tFF\n1\t0\tRR\n")
    write("out/unitigs.txt.gz", gzip.compress(b"GGACG | t:1\nAACGT | s:1 t:1\n"))
    assert read(tmp_path / "out")[:2] == ({"0": {"s", "t"}, "1": {"t"}}, {("0", "1")})


def vcf(*records, samples="s t u"):
    rows = [f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {samples}", *records]
    return "##fileformat=VCFv4.2\n" + "".join(row.replace(" ", "\t") + "\n" for row in rows)


def test_vcf_alleles_are_joined_along_each_chromosome(write):
    records = [
        "c 100 . A G,T . PASS . GT:DP 0/1:9 2|2:9 0/0:.",
        "d 5 rs1 A C . . . GT 1 0 1",
        "c 20 . A C,* . . . GT 1 2 0",
        "c 50 . A C . LowQual . GT 1 1 1",
        "c 60 . A . . . . GT 0 . 0",
        "c 300 . AT A . . . GT 0 0 1",
    ]
    file = write("calls.vcf.gz", gzip.compress(vcf(*records).encode()))
    carriers, edges, notes = read(file)
    first, g, t, last = "c:20:A:C", "c:100:A:G", "c:100:A:T", "c:300:AT:A"
    assert carriers == {first: {"s"}, g: {"s"}, t: {"t"}, last: {"u"}, "rs1": {"s", "u"}}
    assert edges == {(g, first), (t, first), (g, t), (g, last), (t, last)}
    assert notes.dropped == {"filtered_records": 1, "star_alleles": 1}
    assert read(None, file)[:2] == read(write("other.vcf", vcf(*records[::-1])))[:2] == (carriers, edges)


def test_vcf_genotypes_against_plain_strings(write):
    rng, samples, records, expected = random.Random(0), [f"s{number}" for number in range(130)], [], {}
    for position, n_alleles in enumerate([1, 2, 12] * 4):
        calls = [rng.choices([*map(str, range(n_alleles + 1)), "."], k=rng.randint(1, 3)) for _ in samples]
        alleles = ["C" * (number + 1) for number in range(n_alleles)]
        cells = " ".join(rng.choice("/|").join(call) + rng.choice(["", ":1,2"]) for call in calls)
        records.append(f"c {position} . A {','.join(alleles)} . . . GT:AD {cells}")
        for text in alleles:
            own = {sample for sample, call in zip(samples, calls, strict=True) if {str(len(text)), "."} & set(call)}
            expected[f"c:{position}:A:{text}"] = own
    assert read(write("calls.vcf", vcf(*records, samples=" ".join(samples))), missing="present")[0] == expected


@pytest.mark.parametrize(("rule", "mostly", "rarely"), [("absent", "", ""), ("present", "v", "v"), ("common", "v", "")])
def test_missing_calls_count_as_the_option_says(rule, mostly, rarely, write):
    sources = [
        write("p.Rtab", "Gene\ts\tt\tu\tv\na\t1\t1\t0\t.\nb\t1\t0\t0\tNA\n"),
        write("p.csv", "Gene,Non-unique Gene name,Annotation,s,t,u,v\na,,,s_1,t_1,,NA\nb,,,s_2,,,NA\n"),
        write("p.vcf", vcf("c 1 a A C . . . GT 1 1 0 .", "c 2 b A C . . . GT 1 0 0 ./.", samples="s t u v")),
        pd.DataFrame([[1, 1, 0, None], [1, 0, 0, np.nan]], ["a", "b"], list("stuv"), dtype=float),
    ]
    for source in sources:
        with pytest.raises(dgm.InputError, match=r"sample 'v' has .*--missing"):
            read(None, source)
        carriers, _, notes = read(None, source, missing=rule)
        assert (carriers, notes.dropped) == ({"a": {*"st", *mostly}, "b": {*"s", *rarely}}, {"missing_calls": 2})


def test_a_presence_table_in_place_of_the_graph(write):
    files = {"p.Rtab": "Gene\ts\tt\na\t1\t0\n", "k": "a | s:1 t:0\n", "r": "Gene,Non-unique Gene name,s,t\na,,s_1,\n"}
    assert [read(write(*file))[:2] for file in files.items()] == [({"a": {"s"}}, set())] * 3


def test_copy_numbers_are_presence_and_are_counted(write):
    carriers, edges, notes = read(None, write("p.tsv", "Gene\ts\tt\tu\na\t12\t0\t1\nb\t0\t2.0\t0\n"))
    assert (carriers, edges) == ({"a": {"s", "u"}, "b": {"t"}}, set())
    assert "took 2 copy numbers above 1" in notes.warnings[0]
    with pytest.raises(dgm.InputError, match="'Total', looks like a sum"):
        read(None, write("p.tsv", "Gene\ts\tt\na\t1\t0\nb\t1\t1\nTotal\t2\t1\n"))


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (GFA, "give --presence"),
        (GFA + "P\ta#1#c\t1+,9+\t*\n", "unknown segment '9'"),
        (GFA + "P\ta#1#c\t1+,2\n", "line 7.*cut short"),
        (GFA + "W\ta\t0\tc\t0\t3\n", "line 7: a GFA walk"),
        (gexf(genomes=()), "give --presence"),
        (gexf().replace('target="1"', 'target="7"'), "unknown node '7'"),
        (vcf("c 1 . A C . . . GT 1 0"), "line 3.*3 genotypes"),
        (vcf("c 1 . A C . . . GT 1 0 1 1"), "line 3.*3 genotypes"),
        (vcf("c 1 . A C . . . GT 1 0 2"), "alleles that it lists"),
        (vcf("c 1 . A C . . . DS 1 0 1"), "no genotypes"),
        (vcf("c 1 . A C . q10 . GT 1 0 1"), "no ALT allele that passes"),
        (vcf("c 1 . A C . . . GT 1 0 1", "c 1 . A C . . . GT 0 0 1"), "line 4"),
        (vcf("c 1 . A C . . . GT 1 0", samples="s s"), "duplicate sample"),
        (vcf(samples=""), "no samples"),
        ("BCF\x02\x02", "bcftools view"),
        (">contig_1\nACGT\n", "assemblies, not a graph.*dgm gwas.*dgm pangenome"),
        ("ID\tPhenotype\tPath\ns\t1\ts.fa\n", "assemblies, not a graph"),
    ],
)
def test_refusals(text, phrase, write):
    with pytest.raises(dgm.InputError, match=phrase):
        read(write("input", text))


@pytest.mark.parametrize("cell", ["0.5", "-1", "x"])
def test_other_numbers_are_no_copies(cell, write):
    with pytest.raises(dgm.InputError, match="must be 0 or 1"):
        read(None, write("p.tsv", f"Gene\ts\tt\na\t{cell}\t0\n"), missing="absent")
