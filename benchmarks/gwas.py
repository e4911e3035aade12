"""Error rate, power, speed and scale of `dgm gwas`."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import dgm as library
from benchmarks.gwas_cohorts import candidate_rate, cohort_error_rate
from benchmarks.gwas_simulated import coverage, error_rate, power
from benchmarks.harness import TURNS, Row, dgm, ratio, real
from benchmarks.pneumococci import CAUSES, naming, real_pangenome
from dgm.pangenome.simulate import write_assemblies


def real_study() -> Iterator[Row]:
    words = ["gwas", real("genomes/assemblies.tar.zst"), *naming(), *(f"--trait={name}" for name in CAUSES)]
    with tempfile.TemporaryDirectory() as scratch:
        cache_folder = {"DGM_CACHE_DIR": f"{scratch}/cache"}
        cold, warm = (dgm(*words, out=Path(scratch, name), environment=cache_folder) for name in ("cold", "warm"))
        dgm("gwas", f"{scratch}/warm/pangenome", *naming(), "--trait=penicillin_mic", out=Path(scratch, "mic"))
        loci = pd.concat(library.load(Path(scratch, name)).loci() for name in ("warm", "mic"))
    measured = f"{warm.cost}; the first time, with compiling, {cold.seconds:.0f} s"
    yield Row("Five drugs, from assemblies to the report", measured)
    for trait, own in loci.groupby("trait", sort=False):
        missed = CAUSES.get(trait, CAUSES["ceftriaxone"]) - set(own[own.verdict != "explained"].genes.explode())
        told = own[own.verdict != "explained"]
        names = ", ".join(
            f"{genes[0] if genes else 'unnamed'} ({word})" for genes, word in zip(told.genes, told.verdict, strict=True)
        )
        verdict = f"misses {', '.join(sorted(missed))}" if missed else "every known cause is named"
        yield Row(f"{trait}: the headline", f"{names}; {verdict}")


def against_single_tests() -> Iterator[Row]:
    study = real_pangenome(), real("genomes/phenotype.tsv")
    single = partial(
        library.significant_subgraphs, study[0], None, study[1], trait="penicillin", max_nodes=1, all_nodes=True
    )
    for label, result in (("Fisher's test", single()), ("within populations", single(strata="population"))):
        summary = result.summary
        found = f"{summary['n_significant']:,} unitigs in {summary['n_loci']:,} loci"
        best = result.loci().best_node[0]
        yield Row(f"penicillin, {label}", f"{found}; inflation {summary['inflation']:.1f}; best unitig {best}")
    result = library.gwas(*study, trait="penicillin")
    loci, inflation = result.loci(), result.summary["traits"][0]["inflation"]
    yield Row("penicillin, `gwas`", f"{len(loci)} loci; inflation {inflation:.2f}; best unitig {loci.best_node[0]}")


def against_fisher() -> Iterator[Row]:
    words = ["significant", real_pangenome(), "--phenotype", real("genomes/phenotype.tsv"), "--trait", "penicillin"]
    words += ["--max-nodes", 30, "--all-nodes", "--no-report"]
    turns = [[dgm(*words, "--test", test) for test in ("mixed", "fisher")] for _ in range(TURNS)]
    for label, seconds in (("fit and search", lambda run: run.phase("search")), ("command", lambda run: run.seconds)):
        mixed, fisher = (min(map(seconds, runs)) for runs in zip(*turns, strict=True))
        yield Row(f"penicillin, 30 nodes, `--test mixed` / Fisher's test: {label}", ratio(mixed, fisher))


def many_samples() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        study = write_assemblies(scratch, 3000, n_lineages=30, n_genes=400)
        references = ["--reference", study.reference, "--reference", study.annotation]
        run = dgm("gwas", study.assemblies, "--phenotype", study.phenotype, *references, out=Path(scratch, "out"))
        genes = library.load(Path(scratch, "out")).loci().genes.tolist()
    size = (
        f"{run.summary['n_nodes']:,} nodes, {run.summary['n_tested']:,} subgraphs of up to {run.summary['max_nodes']}"
    )
    measured = f"{run.cost}; {'the planted gene alone' if genes == [[study.gene]] else f'the loci {genes}'}"
    yield Row(f"3,000 simulated genomes of 300 kb ({size})", measured)


BENCHMARKS = [
    real_study,
    against_single_tests,
    against_fisher,
    many_samples,
    error_rate,
    cohort_error_rate,
    candidate_rate,
    power,
    coverage,
]
