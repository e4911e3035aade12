"""From the searched levels to the tables, the summary and the files of the result."""

import math

import numpy as np
import pyarrow as pa

from dgm.association.contingency.scores import TOLERANCE, log_p_values
from dgm.association.enumeration.levels import Levels
from dgm.association.enumeration.tree import UNLIMITED
from dgm.association.hits.reading import HitFilter, HitSummary, collect, with_nodes
from dgm.association.hits.records import Hits
from dgm.association.hits.singles import SingleNodeScores, single_nodes
from dgm.association.inflation import Quantiles
from dgm.association.scoring import AssociationTest
from dgm.core.errors import counted, examples
from dgm.core.graph import Graph
from dgm.core.notes import Notes
from dgm.io.export import to_tsv
from dgm.report.page import p_text
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import parquet_bytes
from dgm.significant.inputs import SignificantProblem
from dgm.significant.listing import SignificantParts
from dgm.significant.locus_files import locus_files
from dgm.significant.options import SignificantOptions
from dgm.significant.search import Searched
from dgm.significant.summary import LevelEntry, SignificantFindings
from dgm.significant.tables import HitTables, Loci

_MOST_LISTED_NODES = 20_000_000
_NAMED_NODES = 100


def output(run: Run, problem: SignificantProblem, searched: Searched) -> Output:
    options = problem.options
    genotypes = problem.genotypes
    model = searched.model
    wanted = HitFilter(
        run.work,
        searched.inputs.problem,
        score=searched.levels.threshold.bounds().significant,
        top=options.top,
        maximal=options.maximal,
        model=model.part if model else None,
        conjunction=options.conjunction,
    )
    test = wanted.test()
    hits = collect(run, wanted, searched.levels.hit_parts())
    grouped = Loci.of(hits, genotypes.graph, test.packed)
    listed = _listable(hits.best.take(slice(options.top)), run.notes)
    subgraphs = with_nodes(run, wanted, hits, Hits.joined([listed, grouped.leads]))
    best, leads = map(subgraphs.take, np.split(np.arange(len(subgraphs.hits)), [len(listed)]))
    members = grouped.members(test.packed, leads.nodes)
    tables = HitTables(test, genotypes.graph.names, grouped.locus_of)
    loci = tables.loci(grouped, leads, members, genotypes.details.get("annotation"))

    limits = None
    if (options.max_nodes or options.max_bp) and not options.all_nodes:
        limits = options.max_nodes or UNLIMITED, options.max_bp or UNLIMITED
    singles = single_nodes(run, wanted, limits)
    quantiles = Quantiles.of(test.log_p(singles.scores), singles.statistics)
    findings = _findings(problem, searched.levels, hits, len(loci), quantiles)
    _warn_of_inflation(quantiles, options, run.notes)
    if model and problem.mixed:
        findings["tau"] = model.tau
        findings["trait_levels"] = problem.mixed.labels
    elif limits:
        _name_left_out(singles, genotypes.graph, test, findings, run.notes)
    if options.test in ("cmh", "exact-cmh") and not options.permutations:
        _count_unconfirmed(loci, findings, run.notes)

    parts = SignificantParts(
        searched.inputs.graph,
        searched.inputs.problem,
        hits=[part.part for part in hits.parts],
        score=wanted.score,
        quantiles=quantiles,
        details=run.work.write_arrays("details", {"locus_of": grouped.locus_of}),
        maximal=hits.maximal,
        n_alone=sum(not part.level for part in hits.parts),
        model=wanted.model,
        has_anchors=True,
        n_nodes=hits.n_nodes,
    )
    files = {"loci.parquet": parquet_bytes(loci, write_page_checksum=True), "loci.tsv": to_tsv(loci)}
    if options.populations:
        strata = [problem.stratum_names[code] for code in problem.labels.strata]
        files["populations.tsv"] = to_tsv(pa.table({"sample": problem.samples, "population": strata}))
    files |= locus_files(genotypes, members[: options.top], grouped.leads.sizes)
    return Output(tables.subgraphs(best), findings, parts, files)


def _count_unconfirmed(loci: pa.Table, findings: SignificantFindings, notes: Notes) -> None:
    """Under exact-cmh there is none, since its p-values are never below the exact ones."""
    count = int((loci["exact_p_value"].to_numpy() > findings["threshold"] * (1 + 2 * TOLERANCE)).sum())
    findings["n_loci_unconfirmed"] = count
    if count:
        notes.warn(
            f"The exact test does not confirm the lead of {count:,} of {counted(len(loci), 'locus', 'loci')} "
            "(see exact_p_value in loci.tsv). CMH's p-values are too small for rare variants in lopsided strata; "
            "--test exact-cmh and --permutations are not affected."
        )


def _warn_of_inflation(quantiles: Quantiles, options: SignificantOptions, notes: Notes) -> None:
    if quantiles.is_inflated:
        remedy = "Try a --covariate for batches." if options.test == "mixed" else "dgm gwas allows for lineages."
        notes.warn(
            f"The p-values are inflated: inflation is {quantiles.inflation:.3g}, where 1 is expected. Unless most of "
            f"this graph really is linked to the trait, the loci may only mark lineages. {remedy}"
        )


def _name_left_out(
    singles: SingleNodeScores, graph: Graph, test: AssociationTest, findings: SignificantFindings, notes: Notes
) -> None:
    """A gene on a long mobile element has a closure past any useful limit."""
    nodes = test.packed.block_nodes.nodes_of(singles.left_out)
    scores = np.repeat(singles.left_out_scores, test.packed.outline.sizes[singles.left_out])
    findings["n_nodes_left_out"] = len(nodes)
    findings["nodes_left_out"] = graph.names.take(nodes[np.lexsort((nodes, -scores))[:_NAMED_NODES]]).to_pylist()
    if len(nodes):
        notes.warn(
            f"The size limit leaves out {counted(len(nodes), 'single node')} that would pass the threshold, down to p "
            f"= {p_text(float(test.log10_p(scores.max())))}, since their closures are larger: "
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
    problem: SignificantProblem, found: Levels, hits: HitSummary, n_loci: int, quantiles: Quantiles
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
        message=_message(problem.options, found, hits, n_loci, len(by_level)),
        k0=threshold.k,
        threshold=threshold.p_value,
        n_testable=threshold.n_testable,
        n_significant=int(hits.counts.sum()),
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
        findings["n_maximal"] = len(hits.best.scores)
    return findings


def _message(options: SignificantOptions, found: Levels, hits: HitSummary, n_loci: int, n_levels: int) -> str:
    message = counted(int(hits.counts.sum()), "significant subgraph")
    threshold = found.threshold
    if n_loci:
        message += f" in {counted(n_loci, 'locus', 'loci')}"
    if options.maximal:
        message += f" ({len(hits.best.scores):,} maximal)"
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
