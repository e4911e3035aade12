"""Assemblies as people have them, and what is no assembly."""

import bz2
import gzip
import io
import lzma
import random
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

import dgm
from dgm.io.genomes.assemblies import are_assemblies
from tests.pangenome import oracle
from tests.pangenome.test_graph import dna

_RNG = random.Random(0)
CORE = dna(_RNG, 100)
GENOMES = {name: f">contig 1\n{CORE}\n>contig 2\n{dna(_RNG, 40)}\n".encode() for name in ("007", "NA", "a b.1")}
PROTEIN, READS = b">p\nMKLVFFEQPLIAGT\n", b"@read\nACGT\n+\nIIII\n"


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def tar(files):
    with tarfile.open(fileobj=(sink := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return sink.getvalue()


def zipped(files):
    with zipfile.ZipFile(sink := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return sink.getvalue()


def named(pattern, change=bytes):
    return {pattern.format(name): change(content) for name, content in GENOMES.items()}


def lines(head, pattern):
    return (head + "".join(pattern.format(name, number) for number, name in enumerate(GENOMES))).encode()


def spreadsheet():
    table = pd.DataFrame({"Isolate": list(GENOMES), "File": list(NUMBERED)})
    table.to_excel(sink := io.BytesIO(), index=False)
    return sink.getvalue()


NUMBERED = {f"in/{number}/contigs.fasta": content for number, content in enumerate(GENOMES.values())}
#: The files, and the command's inputs.
LAYOUTS = {
    "files": (named("{}.fna"), list(named("{}.fna"))[::-1]),
    "other endings": (named("{}.txt"), list(named("{}.txt"))),
    "folder": ({**named("in/deep/{}.FASTA"), "in/._007.fa": b"\0", "in/007.faa": PROTEIN, "in/notes": b"x"}, ["in"]),
    "glob": ({**named("in/{}.fa"), "in/other.fna": READS}, ["in/*.fa"]),
    "gzip": (named("in/{}.fa.gz", gzip.compress), ["in"]),
    "bzip2": (named("in/{}.fa.bz2", bz2.compress), ["in"]),
    "xz": (named("in/{}.fa.xz", lzma.compress), ["in"]),
    "zstd": (named("in/{}.fa.zst", zstd), ["in"]),
    "UTF-16": (named("in/{}.fa", lambda content: content.decode().encode("utf-16")), ["in"]),
    "tar.gz": ({"in.tgz": gzip.compress(tar({**named("./x/{}.fa.gz", gzip.compress), "README": b"x"}))}, ["in.tgz"]),
    "tar.zst": ({"in.tar.zst": zstd(tar(named("{}.fa")))}, ["in.tar.zst"]),
    "zip": ({"in.zip": zipped({**named("x/{}.fa"), "__MACOSX/x/._NA.fa": b"\0"})}, ["in.zip"]),
    "NCBI's zip": (
        {"in.zip": zipped({**named("data/{0}/{0}.fna"), **named("data/{}/cds_from_genomic.fna"), "protein.faa": b""})},
        ["in.zip"],
    ),
    "a mixture": (
        {"a.tar": tar({"007.fa": GENOMES["007"]}), "b.zip": zipped({"NA.fa": GENOMES["NA"]}), **named("{}.fa")},
        ["b.zip", "a b.1.fa", "a.tar"],
    ),
    "paths": ({**named("in/{}.fa"), "list": lines("", "in/{0}.fa\r\n")}, ["list"]),
    "paths from the list": ({**named("x/in/{}.fa"), "x/list": lines("# mine\n", "./in/{0}.fa\n")}, ["x/list"]),
    "names and paths": ({**NUMBERED, "list": lines("", "{0};in/{1}/contigs.fasta\n;\n")}, ["list"]),
    "paths and names": ({**NUMBERED, "list": lines("path,year,sample\n", "in/{1}/contigs.fasta,1,{0}\n")}, ["list"]),
    "DBGWAS": ({**NUMBERED, "list": lines("ID\tPhenotype\tPath\n", "{0}\tNA\tin/{1}/contigs.fasta\n")}, ["list"]),
    "paths with no ending": ({**named("in/{}"), "list": lines("sample\tpath\n", "{0}\tin/{0}\n")}, ["list"]),
    "a spreadsheet": ({**NUMBERED, "list.xlsx": spreadsheet()}, ["list.xlsx"]),
}


@pytest.fixture
def build(command, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(files, words, out=None):
        for name, content in files.items():
            write(name, content)
        return command("pangenome", *words, "--no-report", "--threads", 1, out=out)

    return run


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples_and_graph(layout, build):
    files, words = LAYOUTS[layout]
    outcome = build(files, words)
    assert (outcome.summary["n_samples"], are_assemblies(words)) == (3, True)
    carriers = oracle.carriers(outcome.out)
    assert {row["sequence"]: carriers[row["node"]] for row in oracle.rows(outcome.out, "nodes")} == {
        oracle.canonical(CORE): set(GENOMES),
        **{oracle.canonical(content.decode().split()[-1]): {name} for name, content in GENOMES.items()},
    }


def test_links_a_dict_and_files_passed_over(build, write, tmp_path):
    for name, content in GENOMES.items():
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / f"in/{name}.fa").symlink_to(write(f"store/{name}", content))
    assert build({"in/notes.txt": b"x"}, ["in"]).summary["dropped"] == {"files_not_assemblies": 1}
    result = dgm.build_pangenome({"y": "store/NA", "x": tmp_path / "store/007"})
    assert [(row["sample"], row["bases"], row["private_kmers"]) for row in result] == [("x", 140, 10), ("y", 140, 10)]


GOOD = named("in/{}.fa")
SHORT_READS = b">r\nACGTACGTAC\n" * 1000
REFUSALS = {
    "one name": ({**GOOD, "in/more/NA.fna.gz": b""}, ["in"], "same name", "in/NA.fa", "more/NA.fna.gz"),
    "one name in a tar": ({**GOOD, "t.tar": tar({"NA.fa": GENOMES["NA"]})}, ["in", "t.tar"], "same name"),
    "empty": ({**GOOD, "in/x.fa": b""}, ["in"], "x.fa: it is empty"),
    "only a header": ({"x.fa": b">contig\n"}, ["x.fa"], "x.fa: it is empty"),
    "protein": ({**GOOD, "in/x.fa": PROTEIN}, ["in"], "x.fa: this is protein"),
    "protein by name": ({**GOOD, "in/x.faa": PROTEIN}, ["in"], "x.faa", "protein"),
    "FASTQ": ({"x.fastq.gz": gzip.compress(READS)}, ["x.fastq.gz"], "reads", "Assemble them"),
    "FASTQ in a folder": ({"in/x_R1.fq": READS}, ["in"], "reads"),
    "FASTQ in a list": ({"x.fq": READS, "list": b"x\tx.fq\n"}, ["list"], "x.fq: these are reads"),
    "reads as FASTA": ({"t.tar": tar({"x.fa": SHORT_READS})}, ["t.tar"], "t.tar/x.fa: these are reads"),
    "long reads": ({"x.fa": (b">SRR1.1 x\n" + b"ACGT" * 200 + b"\n") * 5000}, ["x.fa"], "named as reads"),
    "GenBank": ({**GOOD, "x.gbk": b"LOCUS   x\n"}, ["in", "x.gbk"], "annotation, not FASTA"),
    "a web page": ({**GOOD, "in/x.fa": b"<html>"}, ["in"], "x.fa: it is not FASTA"),
    "several faults": ({**GOOD, "in/x.fa": b"", "in/y.fa": PROTEIN}, ["in"], "2 files are refused", "x.fa", "y.fa"),
    "a cut file": ({**GOOD, "in/x.fa.gz": gzip.compress(GENOMES["NA"])[:-9]}, ["in"], "x.fa.gz", "truncated"),
    "a cut tar": ({"t.tar": tar(GOOD)[:2048]}, ["t.tar"], "truncated"),
    "a cut zip": ({"t.zip": zipped(GOOD)[:-30]}, ["t.zip"], "truncated"),
    "no assembly in a tar": ({"t.tar": tar({"x.txt": b"x"})}, ["t.tar"], "holds no assembly"),
    "no match": (GOOD, ["in/*.fna"], "no file matches"),
    "no file": (GOOD, ["in", "x.fa"], "x.fa: no such file"),
    "no listed file": ({**GOOD, "list": b"in/NA.fa\nin/x.fa\n"}, ["list"], "line 2", "in/x.fa"),
    "two listed places": ({**GOOD, **named("x/in/{}.fa"), "x/list": b"in/NA.fa\n"}, ["x/list"], "could be"),
    "too short": ({"x.fa": b">c\nACGT\n"}, ["x.fa"], "smaller -k"),
    "even k": (GOOD, ["in", "-k", 30], "odd number"),
    "large k": (GOOD, ["in", "-k", 33], "odd number"),
    "nothing": ({}, [], "no input"),
    "presence with assemblies": (GOOD, ["in", "--presence", "p"], "these are assemblies"),
}


@pytest.mark.parametrize("fault", REFUSALS)
def test_refusals_name_the_file_and_the_cause(fault, build):
    files, words, *phrases = REFUSALS[fault]
    build(files, words).refused(*phrases)


def test_a_corrected_run_needs_no_overwrite_but_replaces_no_result(build, tmp_path):
    out = tmp_path / "out"
    build({**GOOD, "in/x.fa": b""}, ["in"], out).refused("empty")
    assert build({"in/x.fa": GENOMES["NA"]}, ["in"], out).summary["n_samples"] == 4
    before = oracle.files(out)
    assert "empty" in build({"in/x.fa": b""}, ["in", "--overwrite"], out).stderr
    assert "another run" in build({"in/x.fa": GENOMES["007"]}, ["in"], out).stderr
    assert oracle.files(out) == before


def test_graphs_are_not_taken_for_assemblies(write, built):
    texts = ["a.fa\tb.fa\t0.1\nb.fa\tc.fa\t0.2\n", ">0 LN:i:4 L:+:0:+\nACGT\n", "S\t1\tACGT\n", "source,target\na,b\n"]
    assert not any(
        map(are_assemblies, [*(write(f"{i}.txt", text) for i, text in enumerate(texts)), built, [("a", "b")]])
    )


def test_outliers_are_named_and_kept(study, build):
    rng, plain = random.Random(1), (study.assemblies / "s01.fa").read_text()
    odd = {
        "contaminated.fa": f"{plain}>foreign\n{dna(rng, 300)}\n",
        "mixed.fa": plain + (study.assemblies / "s02.fa").read_text(),
        "partial.fa": plain[:1500],
        "stranger.fa": f">c\n{dna(rng, 3550)}\n",
    }
    outcome = build(odd, [study.assemblies, *odd])
    assert {row["sample"]: row["outlier"] for row in dgm.load(outcome.out) if row["outlier"]} == {
        "contaminated": "much private sequence",
        "mixed": "large",
        "partial": "small",
        "stranger": "much private sequence",
    }
    assert (outcome.summary["n_samples"], len(outcome.summary["outliers"])) == (74, 4)
    assert all(word in outcome.stderr for word in ("'stranger'", "100.0% private", "contamination"))
    assert build({}, [study.assemblies]).summary["warnings"] == []
