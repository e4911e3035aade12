"""`significant_subgraphs`: checks the input, runs the search and assembles the result."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.core import checks
from dgm.core.bits import pack
from dgm.core.errors import InputError, counted, examples
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.export import to_tsv
from dgm.io.storage import Location, is_location, redact
from dgm.runtime.run import Run
from dgm.runtime.store import load_once, parquet_bytes
from dgm.significant import sequences
from dgm.significant.algorithms.blocks import make_blocks
from dgm.significant.algorithms.scores import log_p_values
from dgm.significant.algorithms.tarone import Threshold, allowed_exceedances, shuffled_cases
from dgm.significant.collect import Hits, Selection, collect
from dgm.significant.inputs import Study, read_study
from dgm.significant.packed import Problem, load_problem
from dgm.significant.result import SignificantResult
from dgm.significant.search import DEFAULT_BUDGET, Limits, Search, search
from dgm.significant.tables import Describer, single_node_quantiles

_OUTPUTS = ("loci.parquet", "loci.tsv", sequences.FOLDER)
_MOST_LISTED_NODES = 20_000_000


def significant_subgraphs(
    graph: Any,
    presence: Any = None,
    phenotype: Any = None,
    *,
    nodes: Any = None,
    trait: str | None = None,
    case: Any = None,
    strata: Any = None,
    populations: int | None = None,
    test: str | None = None,
    alpha: float = 0.05,
    max_nodes: int | None = None,
    max_bp: int | None = None,
    max_levels: int | None = None,
    budget: int = DEFAULT_BUDGET,
    permutations: int | None = None,
    conjunction: bool = False,
    maximal: bool = False,
    top: int = 10_000,
    seed: int = 0,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> SignificantResult:
    """Find every closed connected subgraph whose presence is associated with a binary trait.

    A sample carries a subgraph if it carries any of its nodes. The family-wise error rate is held at `alpha` by
    Tarone's correction, as in CALDERA (Roux de Bézieux and others). The number of closed subgraphs can be exponential
    in the graph's size, so the search goes level by level and ends at the last whole level within `budget`.

    Args:
        graph: An edge list, GraphML, GFA 1, bcalm FASTA or Panaroo GML file, a DBGWAS step1 folder, or a networkx
            graph, DataFrame, Arrow table or scipy matrix.
        presence: Nodes in rows and samples in columns: an Rtab, Roary, pyseer or Parquet file, or a table.
            DBGWAS and Panaroo graphs bring their own.
        phenotype: Samples in rows: a file, table, Series or dict. Samples without a value are dropped and counted.
        nodes: Each node's `length` or `sequence`, as a table or FASTA file.
        trait: The trait's column. By default the one called phenotype, or the only one.
        case: The trait's value for cases, unless it is 1, true, yes, R or case.
        strata: A column of `phenotype`, a file (or "FILE:COLUMN"), a Series or a dict.
        populations: Instead of `strata`, cluster the samples into this many by their genotypes.
        test: "fisher" (the default) or "cmh" (the default with strata).
        alpha: The family-wise error rate.
        max_nodes: Test only subgraphs of at most this many nodes.
        max_bp: Test only subgraphs whose nodes' lengths add up to at most this.
        max_levels: Test only this many levels of the tree. Level 1 is the closure of each single node.
        budget: The work after which the search stops. A stopped run goes on when called with a larger one.
        permutations: Use a Westfall-Young threshold from this many permutations, in place of Tarone's.
        conjunction: A sample carries a subgraph if it carries all of its nodes.
        maximal: Keep only the significant subgraphs that lie inside no other.
        top: How many subgraphs the table spells out.
        seed: For `permutations` and `populations`.
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        The subgraphs by ascending p-value, the smaller first on a tie.
    """
    is_stratified = strata is not None or populations is not None
    limits = Limits(
        checks.optional_whole_number("max_nodes", max_nodes),
        checks.optional_whole_number("max_bp", max_bp),
        checks.optional_whole_number("max_levels", max_levels),
        checks.whole_number("budget", budget),
    )
    parameters: dict[str, Any] = {
        "trait": trait,
        "case": None if case is None else str(case),
        "strata": redact(strata) if is_location(strata) else None if strata is None else "in memory",
        "populations": checks.optional_whole_number("populations", populations),
        "test": checks.choice("test", test or ("cmh" if is_stratified else "fisher"), ("fisher", "cmh")),
        "alpha": checks.number("alpha", alpha, 0, 1, ends="(]"),
        **vars(limits),
        "permutations": checks.whole_number("permutations", permutations or 0, 0),
        "conjunction": bool(conjunction),
        "maximal": bool(maximal),
        "top": checks.whole_number("top", top),
        "seed": checks.whole_number("seed", seed, 0),
    }
    _check_combination(parameters)
    with Run(out, client, threads, overwrite, report, progress) as run:
        joining = {name: parameters[name] for name in ("trait", "case", "populations", "seed")}
        study = read_study(graph, presence, phenotype, run.notes, nodes=nodes, strata=strata, **joining)
        problem = _pack(study, parameters, run.notes)
        outputs = [*_OUTPUTS, "populations.tsv"] if populations else _OUTPUTS
        run.start("significant", parameters, may_change=["budget", "top"], outputs=outputs)
        parts = run.step(
            "inputs", lambda: {"problem": problem.save(run.work), "graph": run.work.write_graph(study.graph)}
        )
        del problem
        problem = load_once(load_problem, run.work, parts["problem"])
        threshold = Threshold(parameters["alpha"], problem.is_fisher, parameters["permutations"])
        found = search(run, parts["problem"], len(problem.blocks.sizes), threshold, limits)
        run.enter("write")
        return _assemble(run, study, problem, parts, found, parameters)


def _check_combination(parameters: dict[str, Any]) -> None:
    if parameters["strata"] is not None and parameters["populations"]:
        raise InputError("Give --strata or --populations, not both: each defines the strata.")
    if parameters["test"] == "fisher" and (parameters["strata"] is not None or parameters["populations"]):
        raise InputError("Fisher's test cannot use strata. Use --test cmh, or leave the strata out.")
    if parameters["permutations"] and allowed_exceedances(parameters["alpha"], parameters["permutations"]) < 0:
        raise InputError(
            f"--permutations {parameters['permutations']} is too few for --alpha {parameters['alpha']:g}, which needs "
            f"at least {1 / parameters['alpha'] - 1:,.0f}. Give more, or leave it out for Tarone's threshold."
        )


def _lengths(study: Study) -> np.ndarray:
    if "length" not in study.details:
        raise InputError("--max-bp needs each node's length: give --nodes FILE with a length or sequence column.")
    lengths: np.ndarray = study.details["length"].fill_null(-1).to_numpy()
    if lacking := study.graph.names.filter(lengths < 0).to_pylist():
        raise InputError(
            f"--max-bp needs each node's length, and lacks it for {counted(len(lacking), 'node')}: {examples(lacking)}."
        )
    return lengths


def _pack(study: Study, parameters: dict[str, Any], notes: Notes) -> Problem:
    n_samples = len(study.samples)
    lengths = _lengths(study) if parameters["max_bp"] else np.zeros(study.graph.n_nodes)
    checks.require_memory(2 * parameters["permutations"] * (n_samples + 64), "--permutations", "Ask for fewer.")
    patterns, study.patterns = study.patterns, study.patterns[:0].copy()
    if parameters["conjunction"]:
        patterns ^= pack(np.ones((1, n_samples), bool))
    blocks, block_of = make_blocks(study.graph, patterns, lengths)
    shuffled = shuffled_cases(study.is_case, study.strata, parameters["permutations"], parameters["seed"])
    problem = Problem(blocks, block_of, study.is_case, study.strata, parameters["test"] == "fisher", shuffled)
    if idle := n_samples - int(problem.design.totals.sum()):
        advice = " Nothing can be significant: use fewer strata." if idle == n_samples else ""
        notes.warn(
            f"{idle} of {n_samples} samples are in strata with a single class, which add nothing to the test.{advice}"
        )
    return problem


def _assemble(
    run: Run, study: Study, problem: Problem, parts: dict[str, Any], found: Search, parameters: dict[str, Any]
) -> SignificantResult:
    score, top = found.threshold.bounds().significant, parameters["top"]
    hit_parts = [part for level in found.levels for part in level["hits"] if part["score"] >= score]
    collected = collect(run, Selection(run.work, parts["problem"], score, top, parameters["maximal"]), hit_parts)
    describer = Describer(problem, study.graph.names, parameters["conjunction"], collected.locus_of)
    table = describer.subgraphs(_listable(collected.best.take(slice(top)), run.notes))
    loci = describer.loci(collected, study.details.get("annotation"))
    quantiles = single_node_quantiles(problem)
    keys = _summary_keys(study, found, quantiles["inflation"])
    keys |= {"n_significant": collected.n_significant, "n_loci": len(loci)}
    if not problem.is_fisher and not parameters["permutations"]:
        keys["n_loci_unconfirmed"] = int((loci["exact_p_value"].to_numpy() > keys["threshold"]).sum())
        if keys["n_loci_unconfirmed"]:
            run.notes.warn(
                f"The exact test does not confirm the lead of {keys['n_loci_unconfirmed']:,} of "
                f"{counted(len(loci), 'locus', 'loci')} "
                "(see exact_p_value in loci.tsv). CMH's p-values are too small for rare variants in lopsided strata; "
                "--permutations is not affected."
            )
    details = {
        "samples": text_array(study.samples),
        "strata": text_array(study.stratum_names),
        "locus_of": collected.locus_of,
    }
    manifest = {**parts, "hits": [part["part"] for part in hit_parts], "score": score, "quantiles": quantiles}
    manifest["details"] = run.work.write_arrays("details", details)
    if parameters["maximal"]:
        keys["n_maximal"] = len(collected.best.scores)
        manifest["maximal"] = run.work.write_arrays("maximal", collected.best._asdict())
    files = {"loci.parquet": parquet_bytes(loci, write_page_checksum=True), "loci.tsv": to_tsv(loci)}
    if parameters["populations"]:
        strata = [study.stratum_names[code] for code in study.strata]
        files["populations.tsv"] = to_tsv(pa.table({"sample": study.samples, "population": strata}))
    files |= sequences.locus_files(study, loci.slice(0, top), collected.locus_of[problem.block_of])
    keys["message"] = _message(keys, parameters)
    return run.finish(SignificantResult, table, keys, manifest, files, _graph=study.graph, _problem=problem)


def _listable(hits: Hits, notes: Notes) -> Hits:
    """As many of the best subgraphs as a table can hold: single closures can have 100,000 nodes."""
    count = max(1, int(np.searchsorted(np.cumsum(hits.sizes), _MOST_LISTED_NODES, side="right")))
    if count < len(hits.sizes):
        notes.warn(
            f"The table lists the best {count:,} subgraphs, not {len(hits.sizes):,}, since it holds at most "
            f"{_MOST_LISTED_NODES:,} node names. Iterate over the result for all, or use --max-nodes."
        )
    return hits.take(slice(count))


def _summary_keys(study: Study, found: Search, inflation: float | None) -> dict[str, Any]:
    threshold, top_score = found.threshold, max(level["top_score"] for level in found.levels)
    least_log_p = float(log_p_values(top_score, threshold.is_fisher)) if top_score >= 0 else None
    levels = [level for level in found.levels if level["visited"]]
    return {
        "complete": found.complete,
        "k0": threshold.k,
        "threshold": threshold.p_value,
        "n_testable": threshold.n_testable,
        "min_p_value": None if least_log_p is None else math.exp(least_log_p),
        "min_log10_p": None if least_log_p is None else least_log_p / math.log(10),
        "levels": len(levels),
        "n_samples": len(study.samples),
        "n_cases": int(study.is_case.sum()),
        "n_controls": int((~study.is_case).sum()),
        "n_strata": len(study.stratum_names),
        "trait": study.trait,
        "case_value": study.case_value,
        "n_nodes": study.graph.n_nodes,
        "n_edges": study.graph.n_edges,
        "n_visited": found.total("visited"),
        "work": found.total("work"),
        "inflation": inflation,
        "by_level": [
            {
                "level": level["level"],
                "subgraphs": level["visited"],
                "frontier": level["states"],
                "k": level["k"],
                "work": level["work"],
            }
            for level in levels
        ],
    }


def _message(keys: dict[str, Any], parameters: dict[str, Any]) -> str:
    found = counted(keys["n_significant"], "significant subgraph")
    if keys["n_significant"]:
        found += f" in {counted(keys['n_loci'], 'locus', 'loci')}"
    if parameters["maximal"]:
        found += f" ({keys['n_maximal']:,} maximal)"
    message = (
        f"{found} at p ≤ {keys['threshold']:.3g}, from {keys['n_testable']:,} testable in "
        f"{counted(keys['levels'], 'level')}."
    )
    if not keys["complete"]:
        message += (
            f" The budget ended the search after level {keys['levels']}: the error control holds for the subgraphs up "
            "to that level, and deeper ones were not tested. To go further, run again with a larger --budget than "
            f"{parameters['budget']:.3g}, or limit the size with --max-nodes or --max-bp."
        )
    return message
