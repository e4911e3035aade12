"""From the searched levels to the tables, the summary and the files of the result."""

import math

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.core.notes import Notes
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import parquet_bytes
from dgm.significant import sequences
from dgm.significant.algorithms.scores import log_p_values
from dgm.significant.collect import Collected, Hits, Selection, collect
from dgm.significant.inputs import SignificantProblem
from dgm.significant.options import SignificantOptions
from dgm.significant.result import SignificantParts
from dgm.significant.search import Levels
from dgm.significant.summary import LevelEntry, Quantiles, SignificantFindings
from dgm.significant.tables import Describer, single_node_quantiles

_MOST_LISTED_NODES = 20_000_000


def output(run: Run, problem: SignificantProblem, found: Levels) -> Output:
    options, packed, score = problem.options, problem.packed, found.threshold.bounds().significant
    hit_parts = [part for level in found.done for part in level.hits if part.score >= score]
    collected = collect(run, Selection(run.work, found.inputs.problem, score, options.top, options.maximal), hit_parts)
    describer = Describer(packed, problem.graph.names, options.conjunction, collected.locus_of)
    table = describer.subgraphs(_listable(collected.best.take(slice(options.top)), run.notes))
    loci, quantiles = describer.loci(collected, problem.details.get("annotation")), single_node_quantiles(packed)
    findings = _findings(problem, found, collected, quantiles)
    if not packed.is_fisher and not options.permutations:
        findings["n_loci_unconfirmed"] = count = int((loci["exact_p_value"].to_numpy() > findings["threshold"]).sum())
        if count:
            run.notes.warn(
                f"The exact test does not confirm the lead of {count:,} of {counted(len(loci), 'locus', 'loci')} "
                "(see exact_p_value in loci.tsv). CMH's p-values are too small for rare variants in lopsided strata; "
                "--permutations is not affected."
            )
    parts = SignificantParts(
        found.inputs.graph,
        found.inputs.problem,
        hits=[part.part for part in hit_parts],
        score=score,
        quantiles=quantiles,
        details=run.work.write_arrays("details", {"locus_of": collected.locus_of}),
        maximal=run.work.write_arrays("maximal", collected.best._asdict()) if options.maximal else None,
    )
    files = {"loci.parquet": parquet_bytes(loci, write_page_checksum=True), "loci.tsv": to_tsv(loci)}
    if options.populations:
        strata = [problem.stratum_names[code] for code in packed.strata]
        files["populations.tsv"] = to_tsv(pa.table({"sample": problem.samples, "population": strata}))
    files |= sequences.locus_files(problem, loci.slice(0, options.top), collected.locus_of[packed.block_of])
    return Output(table, findings, parts, files)


def _listable(hits: Hits, notes: Notes) -> Hits:
    """As many of the best subgraphs as a table can hold: single closures can have 100,000 nodes."""
    count = max(1, int(np.searchsorted(np.cumsum(hits.sizes), _MOST_LISTED_NODES, side="right")))
    if count < len(hits.sizes):
        notes.warn(
            f"The table lists the best {count:,} subgraphs, not {len(hits.sizes):,}, since it holds at most "
            f"{_MOST_LISTED_NODES:,} node names. Iterate over the result for all, or use --max-nodes."
        )
    return hits.take(slice(count))


def _findings(
    problem: SignificantProblem, found: Levels, collected: Collected, quantiles: Quantiles
) -> SignificantFindings:
    threshold, top_score = found.threshold, max(level.top_score for level in found.done)
    least_log_p = float(log_p_values(top_score, threshold.is_fisher)) if top_score >= 0 else None
    by_level = [
        LevelEntry(level=level.level, subgraphs=level.visited, frontier=level.states, k=k, work=level.work)
        for level, k in zip(found.done, found.k_values, strict=True)
        if level.visited
    ]
    findings = SignificantFindings(
        complete=found.complete,
        message=_message(problem.options, found, collected, len(by_level)),
        k0=threshold.k,
        threshold=threshold.p_value,
        n_testable=threshold.n_testable,
        n_significant=collected.n_significant,
        n_loci=len(collected.counts),
        min_p_value=None if least_log_p is None else math.exp(least_log_p),
        min_log10_p=None if least_log_p is None else least_log_p / math.log(10),
        levels=len(by_level),
        n_samples=len(problem.samples),
        n_cases=int(problem.packed.is_case.sum()),
        n_controls=int((~problem.packed.is_case).sum()),
        n_strata=len(problem.stratum_names),
        trait=problem.trait,
        case_value=problem.case_value,
        n_nodes=problem.graph.n_nodes,
        n_edges=problem.graph.n_edges,
        n_visited=sum(level.visited for level in found.done),
        work=found.work,
        inflation=quantiles.inflation,
        by_level=by_level,
    )
    if problem.options.maximal:
        findings["n_maximal"] = len(collected.best.scores)
    return findings


def _message(options: SignificantOptions, found: Levels, collected: Collected, n_levels: int) -> str:
    message, threshold = counted(collected.n_significant, "significant subgraph"), found.threshold
    if collected.n_significant:
        message += f" in {counted(len(collected.counts), 'locus', 'loci')}"
    if options.maximal:
        message += f" ({len(collected.best.scores):,} maximal)"
    message += (
        f" at p ≤ {threshold.p_value:.3g}, from {threshold.n_testable:,} testable in {counted(n_levels, 'level')}."
    )
    if not found.complete:
        message += (
            f" The budget ended the search after level {n_levels}: the error control holds for the subgraphs up to "
            "that level, and deeper ones were not tested. To go further, run again with a larger --budget than "
            f"{options.budget:.3g}, or limit the size with --max-nodes or --max-bp."
        )
    return message
