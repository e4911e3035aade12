"""The parts of `dgm demo`: simulated input files, the commands to run on them, and a check of the planted answer."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dgm.runtime.result import Result


@dataclass
class Part:
    question: str
    #: The arguments of each command, without --out. A Path is a file among the part's inputs, or another result.
    commands: dict[str, list[str | Path]]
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


def _significant(folder: Path, seed: int) -> Part:
    from dgm.significant.simulate import pangenome

    study = pangenome(300, 6000, odds_ratio=20, confounding=1, seed=seed)
    edges, presence, phenotype = study.write(folder)
    arguments: list[str | Path] = [
        edges,
        "--presence",
        presence,
        "--phenotype",
        phenotype,
        "--strata",
        "population",
        "--max-nodes",
        "30",
    ]
    return Part(
        "Which connected sets of variants go with a trait?",
        {"significant": arguments},
        _best_row_matches(set(map(str, study.causal)), "gene"),
    )


def _dense(folder: Path, seed: int) -> Part:
    from dgm.dense.simulate import write_annotations

    data = write_annotations(folder, seed=seed)

    arguments: list[str | Path] = [
        data.left,
        data.right,
        "--ontology",
        data.ontology,
        "--genes",
        data.genes,
        "--permutations",
        "19",
    ]
    arguments += [word for limit in "123" for word in ("--max-distance", limit, limit)]
    return Part(
        "Which close terms annotate the same genes most densely?",
        {"annotations": arguments},
        _best_row_matches(data.terms, "pattern"),
    )


def _correlated(folder: Path, seed: int) -> Part:
    from dgm.correlated.simulate import modular_omics

    data = modular_omics(seed=seed)
    network, omics, phenotype = data.write(folder)
    arguments: list[str | Path] = [
        network,
        "--omics",
        omics,
        "--phenotype",
        phenotype,
        "--max-size",
        "60",
        "--holdout",
        "0.25",
    ]
    return Part(
        "Which module of an omics network tracks a phenotype?",
        {"correlated": arguments},
        _best_row_matches(data.planted, "module"),
    )


def _cliques(folder: Path, seed: int) -> Part:
    from dgm.cliques.simulate import tf_like

    planted, path = tf_like(25, seed=seed), folder / "coexpression.tsv"
    planted.edges().to_csv(path, sep="\t", index=False)

    def check(result: Result) -> tuple[bool, str]:
        found = [(set(row["nodes"]), row["weight"]) for row in result]
        count = sum(pair in found for pair in zip(planted.cliques, planted.weights, strict=True))
        return count == len(
            found
        ), f"{count} of the {len(planted.cliques)} planted cliques were found with their weights"

    return Part("Which few weighted cliques add up to this network?", {"cliques": [path]}, check)


def _match(folder: Path, seed: int) -> Part:
    import networkx as nx

    from dgm.match.simulate import database, decoy, perturbed

    graphs, source = database(60, 150, seed=seed), "pathway00007"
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
    return Part(
        "Which pathways hold something like this one?", {"index": [folder / "pathways"], "match": arguments}, check
    )


PARTS: dict[str, Callable[[Path, int], Part]] = {
    "significant": _significant,
    "dense": _dense,
    "correlated": _correlated,
    "cliques": _cliques,
    "match": _match,
}
