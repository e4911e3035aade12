"""Simulated files with the names and layouts of the real data sets, for `python -m benchmarks --simulated`.

Most are much smaller than the real ones. They show that a benchmark runs, and compare two versions or two machines.
"""

import gzip
import io
import tarfile
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from hashlib import sha256
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa

from dgm.cliques.simulate import tf_like
from dgm.correlated.simulate import modular_omics
from dgm.dense.simulate import write_annotations
from dgm.match.simulate import database, perturbed
from dgm.pangenome.simulate import write_assemblies
from dgm.significant.simulate import pangenome
from tests.pangenome import oracle
from tests.significant.paper_simulation import paper_simulation

_DRUGS = "penicillin", "erythromycin", "tetracycline", "cotrimoxazole", "ceftriaxone"


def _write(path: Path, content: str | pd.DataFrame) -> None:
    """dgm knows compression by content, so a name that ends in .xz holds plain text."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="," if ".csv" in path.suffixes else "\t", index=False, float_format="%.4g")
    path.write_bytes(gzip.compress(content.encode(), 1) if path.suffix == ".gz" else content.encode())


def _archive(path: Path, files: Mapping[str, bytes]) -> None:
    with pa.output_stream(path) as stream, tarfile.open(fileobj=stream, mode="w|") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))


def _with_drugs(traits: pd.DataFrame) -> pd.DataFrame:
    """Each drug is the one simulated trait, with other mistaken calls."""
    rng = np.random.default_rng(0)
    calls = {drug: traits.phenotype ^ (rng.random(len(traits)) < 0.02) for drug in _DRUGS}
    return traits.drop(columns="phenotype").assign(**{drug: each.astype(int) for drug, each in calls.items()})


def _genomes(folder: Path, scratch: Path) -> None:
    study, rng = write_assemblies(scratch, 616, n_lineages=16, n_genes=12), np.random.default_rng(0)
    # Clones alone have no variant that many lineages share, and the benchmark of power plants its causes among those.
    mosaic, sites = rng.integers(4, size=600), np.arange(40, 560, 20)
    rates, texts = rng.uniform(0.03, 0.2, len(sites)), {}
    for file in sorted(study.assemblies.iterdir()):
        own = mosaic.copy()
        own[sites[rng.random(len(sites)) < rates]] ^= 1
        texts[file.stem] = f"{file.read_text()}>mosaic\n{''.join(np.array(list('ACGT'))[own])}\n"
    _archive(folder / "assemblies.tar.zst", {f"{name}.fa": text.encode() for name, text in texts.items()})
    _write(folder / "subset62.txt", "\n".join(list(texts)[::10]))
    traits = _with_drugs(pd.read_csv(study.phenotype, sep="\t"))
    mics = np.where(traits.penicillin, rng.choice(["0.5", "2", ">4"], len(traits)), "<=0.03")
    _write(folder / "phenotype.tsv", traits.assign(penicillin_mic=mics))
    _write(folder / "Spn23F.fa.xz", study.reference.read_text())
    _write(folder / "Spn23F.gff.xz", study.annotation.read_text())
    _write(folder / "resfinder.fa.xz", f">mosaic_1_X00000\n{''.join(np.array(list('ACGT'))[mosaic])}\n")


def _genome_counts(folder: Path, _scratch: Path) -> None:
    """By the tests' plain-string oracle, which shares no code with dgm."""
    with tarfile.open(fileobj=pa.input_stream(folder / "assemblies.tar.zst"), mode="r|") as tar:
        records = {entry.name: tar.extractfile(entry).read().decode().split(">")[1:] for entry in tar}
    genomes = [(name, ["".join(record.split("\n")[1:]) for record in own]) for name, own in records.items()]
    rows = []
    for subset, own in (("subset62", genomes[::10]), ("all616", genomes)):
        colours = oracle.coloured_kmers(dict(own), 31)
        for rule in ("any", "all", "split"):
            sequences, carriers = zip(*oracle.unitigs(colours, rule), strict=True)
            ends = Counter(frozenset(link[::2]) for link in oracle.links(sequences, 31))
            counts = {
                "kmers": len(colours),
                "nodes": len(sequences),
                "bases": sum(map(len, sequences)),
                "links": ends.total(),
                "self_links": sum(count for pair, count in ends.items() if len(pair) == 1),
                "edges": sum(len(pair) == 2 for pair in ends),
                "circular": sum(len(text) > 31 and text[:30] == text[-30:] for text in sequences),
                "ones": sum(map(len, carriers)),
                "patterns": len(set(map(frozenset, carriers))),
                "sequences_sha256": sha256("".join(f"{text}\n" for text in sequences).encode()).hexdigest()[:16],
            }
            rows.append({"set": subset, "rule": rule, **counts})
    _write(folder / "expected.tsv", pd.DataFrame(rows))


def _significant(folder: Path, scratch: Path) -> None:
    studies = {
        "genome": pangenome(616, 100_000, confounding=1),
        "pbp": paper_simulation(200, 3000),
        "folA": pangenome(300, 400),
    }
    for name, study in studies.items():
        edges, presence, phenotype = study.write(scratch)
        traits = pd.read_csv(phenotype, sep="\t")
        _write(folder / name / ("edges.tsv.gz" if name == "genome" else "edges.tsv"), edges.read_text())
        _write(folder / name / "presence.Rtab.gz", presence.read_text())
        _write(folder / name / "nodes.tsv.gz", pd.DataFrame({"node": range(len(study.patterns)), "length": 61}))
        _write(folder / name / "phenotype.tsv", _with_drugs(traits) if name == "genome" else traits)


def _dense(folder: Path, scratch: Path) -> None:
    from benchmarks.dense import SNAP

    for seed, name in enumerate(SNAP):
        graph = nx.powerlaw_cluster_graph(10_000, 5, 0.5, seed=seed)
        graph.update(nx.gnp_random_graph(200, 0.3, seed=seed))
        _write(folder / f"graphs/{name}.txt.gz", "\n".join(nx.generate_edgelist(graph, "\t", data=False)))
    data = write_annotations(scratch, n_genes=2000)
    terms = data.ontology.read_text().replace("namespace: process", "namespace: biological_process")
    terms = terms.replace("namespace: anatomy", "namespace: cellular_component")
    _write(folder / "ontologies/go-basic-2022-07-01.obo.gz", terms)
    left, right = (pd.read_csv(path, sep="\t") for path in (data.left, data.right))
    _write(folder / "annotations/human-go.tsv.gz", pd.concat([left, right]))
    # Random annotations of many genes have no pattern that stands out, and a search of them ends only on its budget.
    _write(folder / "annotations/tair881-go.tsv.gz", left[left.gene < "gene0200"])
    anatomy = "\n\n".join(stanza for stanza in terms.split("\n\n") if "PROC:" not in stanza)
    for prefix, ontology, table in (("PO", "po-2026", "tair881-po"), ("HP", "hp-2025-01-16", "human-hpo")):
        _write(folder / f"ontologies/{ontology}.obo.gz", anatomy.replace("ANAT", prefix))
        _write(folder / f"annotations/{table}.tsv.gz", right.assign(term=right.term.str.replace("ANAT", prefix)))
    genes = sorted(set(left.gene))
    _write(folder / "annotations/immune-genes.txt", "\n".join(genes[:200]))
    _write(folder / "annotations/neuronal-genes.txt", "\n".join(genes[:10] + genes[-190:]))


def _correlated(folder: Path, _scratch: Path) -> None:
    from benchmarks.correlated import START

    data = modular_omics(1000, 405)
    names = {name: name.partition(":")[2] for name in data.omics} | {min(data.planted): START}
    omics, network = data.omics.rename(columns=names), data.network.replace(names)
    for name, rows, trait in (
        ("mouse1000", slice(131), data.phenotype.rename("weight_g")),
        ("mouse1000_males", slice(131, 255), data.phenotype.rename("weight_g")),
        ("breast", slice(255, None), (data.phenotype > 0).astype(int).rename("luma")),
    ):
        _write(folder / name / "network.tsv.gz", network)
        _write(folder / name / "omics.csv.gz", omics[rows].reset_index())
        _write(folder / name / "phenotype.csv", trait[rows].reset_index())
    data, rng = modular_omics(6000, 22, effect=1), np.random.default_rng(0)
    means = rng.lognormal(5, 1, 6000) * 2 ** (data.omics / 3)
    counts = pd.DataFrame(rng.poisson(means), means.index, [name.partition(":")[2] for name in means])
    _write(folder / "cerebellum/counts.csv.gz", counts.T.reset_index(names="gene"))
    samples = {"sex": np.where(data.phenotype > 0, "Male", "Female"), "time": np.resize(["Day0", "Day4", "Day8"], 22)}
    _write(folder / "cerebellum/samples.csv", pd.DataFrame(samples, means.index).reset_index())


def _cliques(folder: Path, _scratch: Path) -> None:
    factors, rng, rows = tf_like(300).cliques, np.random.default_rng(0), []
    targets = [(f"tf{number}", gene) for number, genes in enumerate(factors) for gene in sorted(genes)]
    _write(folder / "tfacts_membership.tsv.gz", pd.DataFrame(targets, columns=["tf", "gene"]))
    for k in [*range(2, 21), 10, 10, 30, 50, 100, *[200] * 15]:
        names, weights = (f"tf{each}" for each in rng.choice(300, k, replace=False)), rng.integers(1, 17, k)
        rows.append({"k": k, "shuffle": 0, "tfs": ",".join(names), "weights": ",".join(map(str, weights))})
    _write(folder / "corpus.tsv.gz", pd.DataFrame(rows))
    for k, seed, weight in ((6, 1, 4), (10, 1, 16), (17, 0, 4), (50, 1, 16), (100, 0, 16), (200, 0, 16)):
        _write(folder / f"graphs/tf_k{k:03}_s{seed}_w{weight}.edges.tsv.gz", tf_like(k, weight, seed).edges())


def _gpml(graph: nx.Graph, title: str, offset: int) -> bytes:
    root = Element("Pathway", Name=title)
    for node, label in graph.nodes(data="label"):
        box = SubElement(root, "DataNode", GraphId=node, TextLabel=label, Type="GeneProduct")
        SubElement(box, "Xref", Database="Entrez Gene", ID=str(int(label[1:]) + offset))
    for ends in graph.edges:
        line = SubElement(SubElement(root, "Interaction"), "Graphics")
        line.extend(Element("Point", GraphRef=end) for end in ends)
    return tostring(root)


def _match(folder: Path, _scratch: Path) -> None:
    """Gene i is NCBI's number 1 + i in humans, and 10,001 + i in mice. The genes of `_dense` have no other name."""
    n_genes, files, rows = 1000, {}, []
    for number, graph in enumerate(database(200, n_genes, (25, 60)).values()):
        versions = [(f"WP{number}", "Homo sapiens", None, graph, 1)]
        if number < 31:
            # WP1584 is the query of networkx's ISMAGS, whose time is exponential in its size.
            mouse = perturbed(graph) if number < 30 else graph.subgraph(list(graph)[:6])
            versions += [(f"WP{1254 + 11 * number}", "Mus musculus", f"WP{number}", mouse, 10_001)]
        for name, organism, source, own, offset in versions:
            files[f"{name}.gpml"] = _gpml(own, graph.name, offset)
            rows.append((name, organism, graph.name, source, own.number_of_edges()))
    _write(folder / "pathways.tsv", pd.DataFrame(rows, columns=["id", "organism", "title", "inferred_from", "edges"]))
    _archive(folder / "gpml2013a.tar.gz", files)
    _archive(folder / "gpml2021.tar.gz", dict(list(files.items())[:5]))
    groups = [(f"ncbigene:{gene + offset}", f"group{gene}") for gene in range(n_genes) for offset in (1, 10_001)]
    _write(folder / "groups.tsv.gz", pd.DataFrame(groups, columns=["label", "group"]))
    names = {"Approved symbol": [f"G{gene}" for gene in range(n_genes)], "NCBI Gene ID": range(1, n_genes + 1)}
    _write(folder / "hgnc.tsv.gz", pd.DataFrame(names))


def _kegg(folder: Path, _scratch: Path) -> None:
    from benchmarks.match import as_kgml, human_pathways

    titles = pd.read_csv(folder / "pathways.tsv", sep="\t").set_index("id").title
    for name, content in as_kgml(human_pathways(), titles).items():
        _write(folder / f"kegg/{name}.xml", content.decode())


#: By the folder, or the one slow file, that each writes.
_WRITERS: dict[str, Callable[[Path, Path], None]] = {
    "genomes": _genomes,
    "genomes/expected.tsv": _genome_counts,
    "significant": _significant,
    "dense": _dense,
    "correlated": _correlated,
    "cliques": _cliques,
    "match": _match,
    "match/kegg": _kegg,
}


def stand_in(root: Path, path: str) -> Path:
    """Where the stand-in for a real path is, once its folder is written under `root`. It may have none."""
    for key, write in _WRITERS.items():
        if Path(path).is_relative_to(key) and not (root / key).exists():
            (folder := root / Path(key).parts[0]).mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory() as scratch:
                write(folder, Path(scratch))
    return root / path
