"""Each method's search and whole command, beside those of the last release."""

import compileall
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.harness import TURNS, Row, Skipped, dgm, ratio, real

RELEASE = "6363215"
ROOT = Path(__file__).resolve().parents[1]
Environment = dict[str, str]


def _commands() -> dict[str, list[str | Path]]:
    pbp, mouse, terms = real("significant/pbp"), real("correlated/mouse1000"), real("dense/annotations")
    study = [pbp / "edges.tsv", "--presence", pbp / "presence.Rtab.gz", "--phenotype", pbp / "phenotype.tsv"]
    ontologies = [f"--ontology={real('dense/ontologies')}/{name}.obo.gz" for name in ("go-basic-2022-07-01", "po-2026")]
    sides = [terms / "tair881-go.tsv.gz", terms / "tair881-po.tsv.gz"]
    omics = ["--omics", mouse / "omics.csv.gz", "--phenotype", mouse / "phenotype.csv", "--trait", "weight_g"]
    calls, panel = real("cohorts/tuberculosis"), real("cohorts/tuberculosis_panel")
    isoniazid = [calls / "calls.vcf.gz", "--phenotype", calls / "isoniazid.phen", "--missing", "common"]
    return {
        "significant, pbp": ["significant", *study],
        "pangenome, tuberculosis panel": ["pangenome", panel / "assemblies.tar.xz"],
        "gwas, isoniazid": ["gwas", *isoniazid],
        "dense, email-Enron": ["dense", real("dense/graphs/email-Enron.txt.gz")],
        "annotations, Arabidopsis": ["annotations", *sides, *ontologies, "--max-distance", "2", "3", "--disjoint"],
        "correlated, mouse1000": ["correlated", mouse / "network.tsv.gz", *omics, "--max-size", "50"],
        "cliques, 100 cliques": ["cliques", real("cliques/graphs/tf_k100_s0_w16.edges.tsv.gz")],
        "match, five pathways": ["match", real("match/gpml2021.tar.gz"), "--permutations", "50", "--index"],
    }


@contextmanager
def both_versions() -> Iterator[list[Environment]]:
    """The environments in which `dgm` is this checkout, and the release. Both have bytecode, as pip leaves it."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.run(["git", "archive", RELEASE, "dgm"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise Skipped("needs the git history")
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        for folder in (ROOT, scratch):
            compileall.compile_dir(Path(folder, "dgm"), quiet=1)
        yield [{"PYTHONSAFEPATH": "1", "PYTHONPATH": str(folder)} for folder in (ROOT, scratch)]


def searches() -> Iterator[Row]:
    with both_versions() as sides, tempfile.TemporaryDirectory() as scratch:
        index = Path(scratch, "index")
        dgm("index", real("match/gpml2021.tar.gz"), out=index, environment=sides[1])
        for name, words in _commands().items():
            words += [index] if words[0] == "match" else []
            # One more turn, since the first compiles.
            runs = zip(*([dgm(*words, environment=side) for side in sides] for _ in range(TURNS + 1)), strict=True)
            now, then = ((min(run.phase("search") for run in own), min(run.seconds for run in own)) for own in runs)
            yield Row(f"{name}: now / {RELEASE}", f"search {ratio(now[0], then[0])}, command {ratio(now[1], then[1])}")


BENCHMARKS = [searches]
