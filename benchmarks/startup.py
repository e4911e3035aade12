"""The fixed cost of each command: whole runs whose search is short, beside those of the last release."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import TURNS, Row, dgm, ratio, real
from benchmarks.release import RELEASE, Environment, both_versions
from dgm.cli.examples import EXAMPLES

Words = list[str | Path]


def _enron() -> Words:
    return ["dense", real("dense/graphs/email-Enron.txt.gz")]


def _demo_commands(folder: Path, release: Environment) -> dict[str, Words]:
    """Those that the release has. `match` reads an index that the release made."""
    commands: dict[str, Words] = {}
    for name in ("significant", "dense", "correlated", "cliques", "match"):
        (inputs := folder / "inputs" / name).mkdir(parents=True)
        for command, words in EXAMPLES[name](inputs, 0).commands.items():
            commands[command] = [command, *(folder / word if word == Path("index") else word for word in words)]
    dgm(*commands["index"], "--no-report", out=folder / "index", environment=release)
    return commands


def _best_seconds(words: Words, sides: list[Environment], turns: int) -> list[float]:
    """One more turn comes first, which compiles the kernels."""
    runs = [[dgm(*words, environment=side).seconds for side in sides] for _ in range(turns + 1)]
    return [min(own) for own in zip(*runs[1:], strict=True)]


def enron() -> Iterator[Row]:
    with both_versions() as sides:
        seconds = _best_seconds([*_enron(), "--no-report"], sides, 2 * TURNS)
        yield Row(f"dense, email-Enron, no report: now / {RELEASE}", ratio(*seconds))
        yield Row(f"dense, email-Enron, with report: now / {RELEASE}", ratio(*_best_seconds(_enron(), sides, TURNS)))


def commands() -> Iterator[Row]:
    with both_versions() as sides, tempfile.TemporaryDirectory() as scratch:
        for name, words in _demo_commands(Path(scratch), sides[1]).items():
            seconds = _best_seconds([*words, "--no-report"], sides, TURNS - 1)
            yield Row(f"{name}, the demo's input, no report: now / {RELEASE}", ratio(*seconds))


def first_runs() -> Iterator[Row]:
    """With bytecode, and with no kernel in the cache."""
    terms, ontologies = real("dense/annotations"), real("dense/ontologies")
    annotations: Words = ["annotations", terms / "tair881-go.tsv.gz", terms / "tair881-po.tsv.gz"]
    annotations += [f"--ontology={ontologies}/{name}.obo.gz" for name in ("go-basic-2022-07-01", "po-2026")]
    studies = {
        "dense, email-Enron": _enron(),
        "annotations, Arabidopsis": [*annotations, "--max-distance", "2", "3"],
        "cliques, 100 cliques": ["cliques", real("cliques/graphs/tf_k100_s0_w16.edges.tsv.gz")],
    }
    with both_versions() as sides, tempfile.TemporaryDirectory() as scratch:
        for name, words in studies.items():
            cold = [side | {"DGM_CACHE_DIR": tempfile.mkdtemp(dir=scratch)} for side in sides]
            seconds = (dgm(*words, "--no-report", environment=side).seconds for side in cold)
            yield Row(f"{name}, first run, no report: now / {RELEASE}", ratio(*seconds))


BENCHMARKS = [enron, commands, first_runs]
