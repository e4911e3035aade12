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


def _significant(folder: Path, seed: int) -> Part:
    from dgm.significant.simulate import pangenome

    study = pangenome(300, 6000, odds_ratio=20, confounding=1, seed=seed)
    edges, presence, phenotype = study.write(folder)
    planted = set(map(str, study.causal))

    def check(result: Result) -> tuple[bool, str]:
        best = set(next(iter(result.to_pandas().nodes), []))
        shared = len(best & planted)
        return 2 * shared > len(
            best | planted
        ), f"the best subgraph has {shared} of the causal gene's {len(planted)} nodes"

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
    return Part("Which connected sets of variants go with a trait?", {"significant": arguments}, check)


def _dense(folder: Path, seed: int) -> Part:
    from dgm.dense.simulate import write_annotations

    data = write_annotations(folder, seed=seed)

    def check(result: Result) -> tuple[bool, str]:
        best = set(next(iter(result))["nodes"])
        return (
            best == data.terms,
            f"the best pattern has {len(best)} terms, {len(best & data.terms)} of the {len(data.terms)} planted",
        )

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
    return Part("Which close terms annotate the same genes most densely?", {"annotations": arguments}, check)


PARTS: dict[str, Callable[[Path, int], Part]] = {
    "significant": _significant,
    "dense": _dense,
}
