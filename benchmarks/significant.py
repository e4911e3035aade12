"""Speed, scale, error rate and power of `dgm significant`."""

import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import SHARED, TURNS, Row, dgm, execute, fastest, ratio, real, share, timed
from dgm import significant_subgraphs
from dgm.core.errors import counted
from dgm.core.native.bits import unpack
from dgm.significant.simulate import SimulatedStudy, pangenome
from tests.significant.paper_simulation import paper_simulation
from tests.significant.reverse_search import ReverseSearch

GENOME_30 = ["--trait", "penicillin", "--max-nodes", "30"]
STRICT = ["--test", "cmh", "--alpha", "1e-8"]
_YARDSTICK = SHARED / "yardstick/run.py"


def inputs(name: str) -> list[Any]:
    folder = real(f"significant/{name}")
    return [
        "significant",
        *folder.glob("edges.*"),
        "--presence",
        folder / "presence.Rtab.gz",
        "--phenotype",
        folder / "phenotype.tsv",
    ]


def start_up() -> Iterator[Row]:
    seconds = min(execute(sys.executable, "-m", "dgm", "--help").seconds for _ in range(TURNS))
    yield Row("`dgm --help`", f"{seconds:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        edges, presence, phenotype = pangenome().write(Path(scratch))
        words = ["significant", edges, "--presence", presence, "--phenotype", phenotype, "--max-nodes", 30]
        first, second = (dgm(*words, environment={"DGM_CACHE_DIR": f"{scratch}/cache"}) for _ in range(2))
    yield Row("Compiling, on the first run of `dgm significant`", f"{first.seconds - second.seconds:.0f} s")
    yield Row("`dgm demo`, once compiled", f"{fastest('demo', turns=2).seconds:.0f} s")


def _native_seconds(name: str, limits: list[str]) -> float:
    run = execute(sys.executable, _YARDSTICK, real(f"significant/{name}"), *limits)
    return json.loads(run.stdout)["search_seconds"]


def real_graphs() -> Iterator[Row]:
    """The C++ baseline is not part of the repository, and its row is left out where it is absent."""
    for name, label, limits in (("pbp", "pbp, complete", []), ("genome", "genome, `--max-nodes 30`", GENOME_30)):
        native, one, two = [], [], []
        for _ in range(TURNS):
            native += [_native_seconds(name, limits)] if _YARDSTICK.exists() else []
            one.append(dgm(*inputs(name), *STRICT, *limits, "--threads", 1))
            two.append(dgm(*inputs(name), *STRICT, *limits, "--threads", 2))
        best = min(two, key=lambda run: run.seconds)
        found = f"{best.summary['n_significant']:,} hits; a report of {best.sizes['report.html'] / 1e6:.1f} MB"
        yield Row(f"{label}: the whole command", f"{best.cost}; {found}")
        alone, search = (min(run.phase("search") for run in runs) for runs in (one, two))
        yield Row(f"{label}: search on 1 thread / on 2", ratio(alone, search))
        if native:
            yield Row(f"{label}: search on 2 threads / depth-first C++ on 1", ratio(search, min(native)))
    unzip = ["sh", "-c", 'gzip -dc "$0" > /dev/null', real("significant/genome/presence.Rtab.gz")]
    zcat = min(execute(*unzip).seconds for _ in range(TURNS))
    yield Row("genome: reading and packing / `zcat`", ratio(min(run.phase("read") for run in two), zcat))


def no_limits() -> Iterator[Row]:
    run = dgm(*inputs("genome"), "--trait", "penicillin")
    found = f"{run.summary['n_significant']:,} hits in {counted(run.summary['levels'], 'level')}"
    yield Row("genome, default options", f"{run.cost}; {found}")


def against_single_nodes() -> Iterator[Row]:
    files = [real(f"significant/folA/{name}") for name in ("edges.tsv", "presence.Rtab.gz", "phenotype.tsv")]
    for label, limits in (
        ("single unitigs", {"max_nodes": 1, "all_nodes": True}),
        ("subgraphs of up to 30", {"max_nodes": 30}),
    ):
        result = significant_subgraphs(*files, strata="population", **limits)
        hits, lead = result.summary["n_significant"], result.loci().iloc[0]
        found = f"{hits:,} in {counted(result.summary['n_loci'], 'locus', 'loci')}"
        carried = f"{counted(lead['size'], 'node')}, in {lead['cases']} cases and {lead['controls']} controls"
        yield Row(f"folA within populations: {label}", f"{found}; the lead has {carried}")


def paper_scale() -> Iterator[Row]:
    runs = []
    for n_nodes in (230_000, 2_300_000):
        with tempfile.TemporaryDirectory() as scratch:
            edges, presence, phenotype = pangenome(280, n_nodes).write(Path(scratch))
            runs.append(
                dgm(
                    "significant",
                    edges,
                    "--presence",
                    presence,
                    "--phenotype",
                    phenotype,
                    "--max-levels",
                    5,
                    "--max-nodes",
                    200,
                )
            )
    small, large = runs
    growth = large.summary["n_visited"] / small.summary["n_visited"]
    measured = f"{large.seconds:.0f} s, {large.gigabytes:.1f} GB; {large.summary['n_visited']:,} subgraphs"
    yield Row("2.3 million simulated nodes, 280 samples, `--max-levels 5 --max-nodes 200`", measured)
    figures = (
        large.seconds / small.seconds,
        large.phase("search") / small.phase("search"),
        large.gigabytes / small.gigabytes,
    )
    measured = "time {:.2f}×, search alone {:.2f}×, memory {:.2f}×".format(*(figure / growth for figure in figures))
    yield Row("The same per subgraph, against a tenth of the size", measured)


def reverse_search_k0(study: SimulatedStudy, alpha: float, depth_first: bool) -> tuple[int, int]:
    """k0 and the number of testable subgraphs from the paper's search, for CMH without strata."""
    n, n1 = len(study.is_case), int(study.is_case.sum())
    x = np.arange(1, n)
    deviation = np.maximum(np.minimum(x, n1) - x * n1 / n, x * n1 / n - np.maximum(0, x - n + n1))
    least = [1.0, *stats.chi2.sf(deviation**2 * n * (n - 1) / (n1 * (n - n1) * x * (1 - x / n)), 1), 1.0]
    envelope = np.minimum.accumulate(least[::-1])[::-1].tolist()
    neighbours: list[list[int]] = [[] for _ in study.patterns]
    for u, v in study.edges.tolist():
        neighbours[u].append(v)
        neighbours[v].append(u)
    search = ReverseSearch(neighbours, [int.from_bytes(row.tobytes(), "little") for row in study.patterns])
    k0, testable = search.testable_subgraphs(
        alpha, lambda bits: least[bits.bit_count()], lambda bits: envelope[bits.bit_count()], depth_first=depth_first
    )
    return k0, len(testable)


def against_the_paper() -> Iterator[Row]:
    study = paper_simulation(100, 20_000)
    summaries = [significant_subgraphs(*study.tables(), test="cmh").summary for _ in range(TURNS)]
    summary = min(summaries, key=lambda each: each["seconds"]["search"])
    for order, depth_first in (("breadth", False), ("depth", True)):
        seconds, (k0, _) = timed(reverse_search_k0, study, 0.05, depth_first)
        assert k0 == summary["k0"]
        what = f"Simulation S-4, 20,000 nodes, 100 samples: the paper's search, {order} first / dgm's"
        yield Row(what, ratio(seconds, summary["seconds"]["search"]))


def error_rate(n_sets: int = 400) -> Iterator[Row]:
    """Confounding is the log odds of being a case in the extreme populations: 0.75 is 32% to 68%, 1.5 is 18% to 82%."""
    for confounding, strata in ((0, None), (0, "population"), (0.75, "population"), (1.5, "population"), (0.75, None)):
        errors: Counter[str] = Counter()
        for seed in range(n_sets):
            tables = pangenome(120, 1500, odds_ratio=1, confounding=confounding, seed=seed).tables()
            for test in ("exact-cmh", "cmh") if strata else ("fisher",):
                errors[f"`{test}`"] += bool(len(significant_subgraphs(*tables, strata=strata, test=test, max_nodes=40)))
            errors["permutations"] += bool(
                len(significant_subgraphs(*tables, strata=strata, max_nodes=40, permutations=199, seed=seed))
            )
        label = f"confounding {confounding}, {'with' if strata else 'without'} strata"
        for method, count in errors.items():
            yield Row(f"Family-wise error, {label}: {method}", share(count, n_sets))


def power(n_sets: int = 200) -> Iterator[Row]:
    found = {"Bonferroni on single nodes": 0, "Tarone": 0, "permutations": 0}
    for seed in range(n_sets):
        study = pangenome(200, 5000, odds_ratio=4, seed=seed)
        n_tests, is_case = len(np.unique(study.patterns, axis=0)), study.is_case
        singles = np.unique(unpack(study.patterns[study.causal], 200), axis=0)
        tables = [[[(row & side).sum(), (~row & side).sum()] for side in (is_case, ~is_case)] for row in singles]
        found["Bonferroni on single nodes"] += (
            min(stats.fisher_exact(table).pvalue for table in tables) <= 0.05 / n_tests
        )
        for method, permutations in (("Tarone", None), ("permutations", 999)):
            result = significant_subgraphs(*study.tables(), max_nodes=40, permutations=permutations, seed=seed)
            found[method] += any(set(map(str, study.causal)) & set(row["nodes"]) for row in result)
    for method, count in found.items():
        yield Row(f"Power for a gene in 6 versions, odds ratio 4, 200 samples: {method}", share(count, n_sets))


BENCHMARKS = [start_up, real_graphs, no_limits, against_single_nodes, paper_scale, against_the_paper, error_rate, power]
