"""The graph, against plain strings."""

import random
from collections import Counter

import pytest

import dgm
from tests.pangenome import oracle
from tests.pangenome.oracle import other_strand


def dna(rng, length, letters="ACGT"):
    return "".join(rng.choices(letters, k=length))


def awkward_genomes(rng, k, n_samples):
    core, arm, ring, unit = (
        dna(rng, 6 * k),
        dna(rng, 2 * k),
        dna(rng, rng.randint(k, 5 * k)),
        dna(rng, rng.randint(1, 7)),
    )
    shapes = [core, arm + other_strand(arm), arm + dna(rng, 3) + other_strand(arm), unit * 3 * k, dna(rng, 4 * k, "AT")]
    shapes += ["A" * (k + 70), dna(rng, k), dna(rng, k - 1), dna(rng, 1), core[k : 3 * k] + dna(rng, k) + core[: 2 * k]]
    genomes = {}
    for sample in range(n_samples):
        turn = rng.randrange(len(ring))
        contigs = [(ring * 3)[turn : turn + len(ring) + k - 1 - (rng.random() < 0.1)]]
        for text in rng.sample(shapes, 4):
            at = rng.randrange(len(text))
            text = rng.choice([text, text, text[at:], text[:at] + rng.choice("ACGTNNRy-") + text[at + 1 :]])
            contigs.append(text[:at] + text[at:].lower() if rng.random() < 0.3 else text)
        genomes[f"s{sample}"] = [
            other_strand(text) if text.isupper() and rng.random() < 0.5 else text for text in contigs
        ]
    return genomes


def write_genomes(folder, genomes, rng):
    folder.mkdir()
    for sample, contigs in genomes.items():
        width, end = rng.choice([7, 60, 10**6]), rng.choice(["\n", "\r\n", "\r"])
        lines = [
            line
            for text in contigs
            for line in (">contig ACGTACGT", *(text[at : at + width] for at in range(0, len(text), width)))
        ]
        (folder / f"{sample}.fa").write_bytes((end.join(lines) + rng.choice(["", end])).encode())
    return folder


def check(genomes, k, rule, folder, rng):
    out = folder / "out"
    result = dgm.build_pangenome(
        write_genomes(folder / "in", genomes, rng), k=k, presence_rule=rule, out=out, threads=1, report=False
    )
    colours, nodes, carriers = oracle.coloured_kmers(genomes, k), oracle.rows(out, "nodes"), oracle.carriers(out)
    expected = oracle.unitigs(colours, rule)
    assert [(row["sequence"], carriers[row["node"]]) for row in nodes] == expected
    assert [(row["node"], row["length"], row["carriers"]) for row in nodes] == [
        (str(node), len(text), len(samples)) for node, (text, samples) in enumerate(expected)
    ]
    links = oracle.links([text for text, _ in expected], k)
    stored = [
        oracle.link(int(row["source"]), row["strands"][0], int(row["target"]), row["strands"][1])
        for row in oracle.rows(out, "links")
    ]
    assert sorted(stored) == links
    edges = sorted({(a, b) for a, _, b, _ in links if a != b})
    assert [(int(row["source"]), int(row["target"])) for row in oracle.rows(out, "edges")] == edges
    counts = [result.summary[key] for key in ("n_samples", "n_kmers", "n_nodes", "n_edges")]
    assert counts == [len(genomes), len(colours), len(expected), len(edges)]
    carried = Counter(sample for samples in colours.values() for sample in samples)
    private = Counter(sample for samples in colours.values() if len(samples) == 1 for sample in samples)
    assert [(row["sample"], row["contigs"], row["bases"], row["kmers"], row["private_kmers"]) for row in result] == [
        (name, len(genomes[name]), len("".join(genomes[name])), carried[name], private[name])
        for name in sorted(genomes)
    ]
    return result.summary


@pytest.mark.parametrize("rule", ["split", "any", "all"])
@pytest.mark.parametrize("k", range(3, 32, 2))
def test_the_graph_is_that_of_plain_strings(k, rule, tmp_path, monkeypatch):
    rng = random.Random(f"{k}{rule}")
    monkeypatch.setattr("dgm.pangenome.stages.compacting.PARTITION_ROWS", rng.choice([60, 10**6]))
    monkeypatch.setattr("dgm.pangenome.stages.compacting._ROWS_AT_ONCE", rng.choice([1, 10**6]))
    check(awkward_genomes(rng, k, rng.choice([1, 3, 9, 70])), k, rule, tmp_path, rng)


@pytest.mark.parametrize("rows_at_once", [1, 10**6])
def test_rings_start_at_their_least_kmer(rows_at_once, tmp_path, monkeypatch):
    monkeypatch.setattr("dgm.pangenome.stages.compacting._ROWS_AT_ONCE", rows_at_once)
    rng = random.Random(1)
    rings = ["C", "AG", *(dna(rng, length) for length in (5, 20, 21, 22, 90, 400))]
    genomes = {"a": [(ring * 30)[: len(ring) + 20] for ring in rings]}
    assert check(genomes, 21, "split", tmp_path, rng)["n_circular"] == len(rings)


def test_long_contigs_a_full_table_and_many_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("dgm.io.genomes.pangenome._MOST_NODES_IN_PART", 20)
    monkeypatch.setattr("dgm.pangenome.parts.PAIRS_IN_PART", 20)
    monkeypatch.setattr("dgm.runtime.shuffle._FEWEST_ROWS", 50)
    monkeypatch.setattr("dgm.pangenome.stages.compacting.PARTITION_ROWS", 3000)
    rng = random.Random(2)
    long = dna(rng, 20_000)
    genomes = {
        "a": [long[:40]],
        "b": [long],
        "c": [other_strand(long[at : at + 2048 + at % 17]) for at in range(9, 9999, 999)],
    }
    check(genomes, 13, "split", tmp_path, rng)
    [record] = tmp_path.glob("out/work/run-*/binned.json")
    assert "-1-" in record.read_text(), "the table must have been full"
    assert len(list(tmp_path.glob("out/nodes/*"))) > 1


@pytest.mark.parametrize("k", [5, 21, 31])
def test_contigs_and_repeats_that_cross_a_slice(k, tmp_path):
    rng = random.Random(k)
    long = dna(rng, 2000) + "AC" * 2200 + dna(rng, 100)
    genomes = {"a": [long], "b": [other_strand(long[7:])], "c": [long[: 2046 + k + extra] for extra in range(-2, 3)]}
    check(genomes, k, "split", tmp_path, rng)
