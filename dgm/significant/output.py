"""From the searched levels to the tables, the summary and the files of the result."""

import math

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples
from dgm.core.graph import Graph
from dgm.core.notes import Notes
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import parquet_bytes
from dgm.significant import sequences
from dgm.significant.algorithms.scores import log_p_values
from dgm.significant.algorithms.tree import UNLIMITED
from dgm.significant.collect import Collected, Loci, Selection, collect
from dgm.significant.family import Levels
from dgm.significant.hits import Hits, Judge
from dgm.significant.inputs import SignificantProblem
from dgm.significant.listing import SignificantParts
from dgm.significant.options import SignificantOptions
from dgm.significant.search import Searched
from dgm.significant.singles import Singles, quantiles_of, single_nodes
from dgm.significant.spelling import spell
from dgm.significant.summary import INFLATION_LIMIT, LevelEntry, Quantiles, SignificantFindings, p_text
from dgm.significant.tables import Describer

_MOST_LISTED_NODES = 20_000_000
_NAMED_NODES = 100


def output(run: Run, problem: SignificantProblem, searched: Searched) -> Output:
    options = problem.options
    genotypes = problem.genotypes
    found = searched.levels
    score = found.threshold.bounds().significant
    model = searched.model
    model_part = model.part if model else None
    selection = Selection(
        run.work, searched.inputs.problem, score, options.top, options.maximal, model_part, options.conjunction
    )
    collected = collect(run, selection, found.hit_parts())
    judge = selection.judge()
    grouped = Loci.of(collected, genotypes.graph, judge.packed)
    listed = _listable(collected.best.take(slice(options.top)), run.notes)
    spelled = spell(run, selection, collected, Hits.joined([listed, grouped.leads]))
    best, leads = map(spelled.take, np.split(np.arange(len(spelled.hits)), [len(listed)]))
    describer = Describer(judge, genotypes.graph.names, grouped.locus_of)
    members = grouped.members(judge.packed, leads.nodes)
    table = describer.subgraphs(best)
    loci = describer.loci(grouped, leads, members, genotypes.details.get("annotation"))
    leaves_out = (options.max_nodes or options.max_bp) and not options.all_nodes
    singles = single_nodes(
        run, selection, (options.max_nodes or UNLIMITED, options.max_bp or UNLIMITED) if leaves_out else None
    )
    quantiles = quantiles_of(judge.log_p(singles.scores), singles.statistics)
    findings = _findings(problem, found, collected, len(loci), quantiles)
    _warn_of_inflation(quantiles, options, run.notes)
    if model and problem.mixed:
        findings["tau"] = model.tau
        findings["trait_levels"] = problem.mixed.labels
    elif leaves_out:
        _name_left_out(singles, genotypes.graph, judge, findings, run.notes)
    if options.test == "cmh" and not options.permutations:
        findings["n_loci_unconfirmed"] = count = int((loci["exact_p_value"].to_numpy() > findings["threshold"]).sum())
        if count:
            run.notes.warn(
                f"The exact test does not confirm the lead of {count:,} of {counted(len(loci), 'locus', 'loci')} "
                "(see exact_p_value in loci.tsv). CMH's p-values are too small for rare variants in lopsided strata; "
                "--test exact-cmh and --permutations are not affected."
            )
    parts = SignificantParts(
        searched.inputs.graph,
        searched.inputs.problem,
        hits=[part.part for part in collected.parts],
        score=score,
        quantiles=quantiles,
        details=run.work.write_arrays("details", {"locus_of": grouped.locus_of}),
        maximal=collected.maximal,
        n_alone=sum(not part.level for part in collected.parts),
        model=model_part,
        has_anchors=True,
        n_nodes=collected.n_nodes,
    )
    files = {"loci.parquet": parquet_bytes(loci, write_page_checksum=True), "loci.tsv": to_tsv(loci)}
    if options.populations:
        strata = [problem.stratum_names[code] for code in problem.labels.strata]
        files["populations.tsv"] = to_tsv(pa.table({"sample": problem.samples, "population": strata}))
    files |= sequences.locus_files(
        genotypes.graph, genotypes.details, genotypes.links, members[: options.top], grouped.leads.sizes
    )
    return Output(table, findings, parts, files)


def _warn_of_inflation(quantiles: Quantiles, options: SignificantOptions, notes: Notes) -> None:
    if quantiles.inflation is not None and quantiles.inflation > INFLATION_LIMIT:
        remedy = "Try a --covariate for batches." if options.test == "mixed" else "dgm gwas allows for lineages."
        notes.warn(
            f"The p-values are inflated: inflation is {quantiles.inflation:.3g}, where 1 is expected. Unless most of "
            f"this graph really is linked to the trait, the loci may only mark lineages. {remedy}"
        )


def _name_left_out(singles: Singles, graph: Graph, judge: Judge, findings: SignificantFindings, notes: Notes) -> None:
    """A gene on a long mobile element has a closure past any useful limit."""
    nodes = judge.packed.speller.own_nodes(singles.left_out)
    scores = np.repeat(singles.left_out_scores, judge.packed.outline.sizes[singles.left_out])
    findings["n_nodes_left_out"] = len(nodes)
    findings["nodes_left_out"] = graph.names.take(nodes[np.lexsort((nodes, -scores))[:_NAMED_NODES]]).to_pylist()
    if len(nodes):
        notes.warn(
            f"The size limit leaves out {counted(len(nodes), 'single node')} that would pass the threshold, down to p "
            f"= {p_text(float(judge.log_p(scores.max())) / math.log(10))}, since their closures are larger: "
            f"{examples(findings['nodes_left_out'], 5)}. Add --all-nodes to test them."
        )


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
    problem: SignificantProblem, found: Levels, collected: Collected, n_loci: int, quantiles: Quantiles
) -> SignificantFindings:
    threshold = found.threshold
    top_score = max(level.top_score for level in found.every)
    least_log_p = float(log_p_values(top_score, threshold.is_fisher)) if top_score >= 0 else None
    by_level = [
        LevelEntry(level=level.level, subgraphs=level.visited, frontier=level.states, k=k, work=level.work)
        for level, k in zip(found.done, found.k_values, strict=True)
        if level.visited
    ]
    findings = SignificantFindings(
        complete=found.complete,
        message=_message(problem.options, found, collected, n_loci, len(by_level)),
        k0=threshold.k,
        threshold=threshold.p_value,
        n_testable=threshold.n_testable,
        n_significant=int(collected.counts.sum()),
        n_loci=n_loci,
        min_p_value=None if least_log_p is None else math.exp(least_log_p),
        min_log10_p=None if least_log_p is None else least_log_p / math.log(10),
        levels=len(by_level),
        n_samples=len(problem.samples),
        n_cases=int(problem.labels.is_case.sum()),
        n_controls=int((~problem.labels.is_case).sum()),
        n_strata=len(problem.stratum_names),
        trait=problem.trait,
        case_value=problem.case_value,
        n_nodes=problem.genotypes.graph.n_nodes,
        n_edges=problem.genotypes.graph.n_edges,
        n_visited=sum(level.visited for level in found.every),
        work=found.work,
        inflation=quantiles.inflation,
        by_level=by_level,
    )
    if problem.options.maximal:
        findings["n_maximal"] = len(collected.best.scores)
    return findings


def _message(options: SignificantOptions, found: Levels, collected: Collected, n_loci: int, n_levels: int) -> str:
    message = counted(int(collected.counts.sum()), "significant subgraph")
    threshold = found.threshold
    if n_loci:
        message += f" in {counted(n_loci, 'locus', 'loci')}"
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
