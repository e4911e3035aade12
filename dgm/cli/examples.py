"""The examples of `dgm demo`: simulated input files, the commands to run on them, and a check of the planted answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dgm.runtime.result import Result


@dataclass
class Example:
    question: str
    #: The arguments of each command, without --out. A Path is a file among the example's inputs, or another result.
    commands: Mapping[str, Sequence[str | Path]]
    #: Whether the last command's result holds the planted answer, and a sentence on it.
    check: Callable[[Result], tuple[bool, str]]


def _best_row_matches(planted: set[str], noun: str) -> Callable[[Result], tuple[bool, str]]:
    def check(result: Result) -> tuple[bool, str]:
        best = set(next(iter(result.to_pandas().nodes), []))
        shared = len(best & planted)
        detail = (
            f"the best subgraph has {shared} of the planted {noun}'s {len(planted)} nodes, and "
            f"{len(best) - shared} others"
        )
        return 2 * shared > len(best | planted), detail

    return check


def _gwas(folder: Path, seed: int) -> Example:
    from dgm.pangenome.simulate import write_assemblies

    study = write_assemblies(folder, seed=seed)
    words: list[str | Path] = [study.assemblies, "--phenotype", study.phenotype]
    words += ["--reference", study.reference, "--reference", study.annotation]

    def check(result: Result) -> tuple[bool, str]:
        named: list[str] = next(iter(result.to_pandas().genes), [])[:1]
        detail = f"the cause is in {study.gene}, and the first locus names {', '.join(named) or 'no gene'}"
        return named == [study.gene], detail

    return Example("Which genes cause this trait in my genomes?", {"gwas": words}, check)


def _significant(folder: Path, seed: int) -> Example:
    from dgm.significant.simulate import pangenome

    study = pangenome(300, 6000, odds_ratio=20, confounding=1, seed=seed)
    edges, presence, phenotype = study.write(folder)
    files: list[str | Path] = [edges, "--presence", presence, "--phenotype", phenotype]
    commands = {"significant": [*files, "--strata", "population", "--max-nodes", "30"]}
    check = _best_row_matches(set(map(str, study.causal)), "gene")
    return Example("Which connected sets of variants go with a trait?", commands, check)


def _dense(folder: Path, seed: int) -> Example:
    from dgm.dense.simulate import write_annotations

    data = write_annotations(folder, seed=seed)

    words: list[str | Path] = [data.left, data.right, "--ontology", data.ontology, "--genes", data.genes]
    words += ["--permutations", "19", *(word for limit in "123" for word in ("--max-distance", limit, limit))]
    check = _best_row_matches(data.terms, "pattern")
    return Example("Which close terms annotate the same genes most densely?", {"annotations": words}, check)


def _correlated(folder: Path, seed: int) -> Example:
    from dgm.correlated.simulate import modular_omics

    data = modular_omics(seed=seed)
    network, omics, phenotype = data.write(folder)
    files: list[str | Path] = [network, "--omics", omics, "--phenotype", phenotype]
    commands = {"correlated": [*files, "--max-size", "60", "--holdout", "0.25"]}
    check = _best_row_matches(data.planted, "module")
    return Example("Which module of an omics network tracks a phenotype?", commands, check)


def _cliques(folder: Path, seed: int) -> Example:
    from dgm.cliques.simulate import tf_like

    planted = tf_like(25, seed=seed)
    path = folder / "coexpression.tsv"
    planted.edges().to_csv(path, sep="\t", index=False)

    def check(result: Result) -> tuple[bool, str]:
        found = [(set(row["nodes"]), row["weight"]) for row in result]
        count = sum(pair in found for pair in zip(planted.cliques, planted.weights, strict=True))
        detail = f"{count} of the {len(planted.cliques)} planted cliques were found with their weights"
        return count == len(found), detail

    return Example("Which few weighted cliques add up to this network?", {"cliques": [path]}, check)


def _match(folder: Path, seed: int) -> Example:
    import networkx as nx

    from dgm.match.simulate import database, decoy, perturbed

    graphs = database(60, 150, seed=seed)
    source = "pathway00007"
    graphs["decoy"] = decoy(graphs[source], seed)
    (folder / "pathways").mkdir()
    for name, graph in graphs.items():
        nx.write_graphml_xml(graph, folder / "pathways" / f"{name}.graphml")
    query = perturbed(graphs[source], 0.1, 0.1, seed)
    nx.write_graphml_xml(query, folder / "query.graphml")

    def check(result: Result) -> tuple[bool, str]:
        best = next(iter(result.to_pandas().graph), None)
        return best == source, f"the query is a perturbed {source}, and the closest match is {best}"

    arguments: list[str | Path] = [
        folder / "query.graphml",
        "--index",
        Path("index"),
        "--permutations",
        "19",
        "--top",
        "5",
    ]
    return Example(
        "Which pathways hold something like this one?", {"index": [folder / "pathways"], "match": arguments}, check
    )


EXAMPLES: dict[str, Callable[[Path, int], Example]] = {
    "gwas": _gwas,
    "significant": _significant,
    "dense": _dense,
    "correlated": _correlated,
    "cliques": _cliques,
    "match": _match,
}
