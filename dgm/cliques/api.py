"""`clique_decomposition` and `verify_decomposition`: check the input, run the search and assemble the result."""

import math
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from dgm.cliques import certificates
from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.instance import Comparable, Instance, read_instance
from dgm.cliques.exact import DEFAULT_BUDGET
from dgm.cliques.measured import residuals
from dgm.cliques.output import PERFECT_FIT, assemble, exact_answers, measured_answers
from dgm.cliques.result import CliqueResult
from dgm.core import checks
from dgm.core.errors import InputError, quote
from dgm.core.notes import Notes
from dgm.core.tasks import one_blas_thread
from dgm.io import storage
from dgm.io.graphs.read import is_one_graph
from dgm.io.storage import Location, is_location, redact, stem
from dgm.runtime.folder import finished_summary
from dgm.runtime.run import Run
from dgm.runtime.store import Store


def clique_decomposition(
    graph: Any,
    *,
    k: int | None = None,
    node_weights: Any = None,
    threshold: float | None = None,
    absolute: bool = False,
    tolerance: float | None = None,
    slack: float | None = None,
    fit: bool = False,
    bounds: bool = True,
    time_limit: float | None = None,
    budget: int = DEFAULT_BUDGET,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> CliqueResult:
    """Write a weighted graph as the sum of the fewest weighted cliques (DeCAF; Jain, Mizutani and Sullivan).

    The problem is NP-hard. Bounds from both sides settle most graphs that really are sums of cliques. If `budget` ends
    the search, the answer is "unknown", or a verified decomposition with a lower bound.

    Args:
        graph: An edge list, square matrix, networkx graph or table; or a list or dict of them, to run in parallel.
        k: Decide whether this many cliques suffice. By default, find the fewest.
        node_weights: The annotated problem: the cliques of each listed node must add up to its weight.
        threshold: Keep only the weights from this value up, as for a correlation matrix.
        absolute: Take the weights' absolute values.
        tolerance: Weights that differ by this share of the largest are equal. By default, short decimals are compared
            exactly and other numbers to 1e-9.
        slack: Not exact: let each edge be off by this share of its weight.
        fit: Not exact: the best `k` cliques by least squares.
        bounds: With False, run the paper's search alone.
        time_limit: Stop after about this many seconds. The answer then depends on the machine.
        budget: The work after which the search of one graph stops.
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        The cliques, by descending total weight of their edges. The summary has `answer`, `k`, `lower_bound` and
        `optimal`.
    """
    options: dict[str, Any] = {
        "k": checks.optional_whole_number("k", k, 0),
        "threshold": None if threshold is None else checks.number("threshold", threshold),
        "absolute": bool(absolute),
        "tolerance": None if tolerance is None else checks.number("tolerance", tolerance, 0, 1, ends="[)"),
        "slack": None if slack in (None, 0) else checks.number("slack", slack, 0, 1, ends="[)"),
        "fit": bool(fit),
        "bounds": bool(bounds),
        "time_limit": None if time_limit is None else checks.number("time_limit", time_limit, ends="(]"),
        "budget": checks.whole_number("budget", budget),
    }
    is_measured = fit or options["slack"] is not None
    if fit and (not k or options["slack"]):
        raise InputError("--fit needs -k, the number of cliques to fit, and does not go with --slack.")
    if is_measured and node_weights is not None:
        raise InputError("--node-weights belongs to the exact problem, and does not go with --fit or --slack.")
    with Run(out, client, threads, overwrite, report, progress) as run, one_blas_thread():
        instances = _read(graph, node_weights, options, run.notes)
        if is_measured:
            largest = max(instance.graph.n_nodes for instance in instances)
            checks.require_memory(48 * largest**2, f"Fitting {largest:,} nodes", "Raise --threshold, or fit a part.")
        comparables = [] if is_measured else [Comparable.of(instance, tolerance) for instance in instances]
        run.start("cliques", options, may_change=["budget", "time_limit"], outputs=[certificates.FILE, "residuals.tsv"])
        answers = measured_answers(run, instances, options) if is_measured else exact_answers(run, comparables, options)
        return assemble(run, answers, options)


def verify_decomposition(graph: Any, result: CliqueResult | Location, *, node_weights: Any = None) -> bool:
    """Check a result of `clique_decomposition` against its graph, without trusting the search.

    A "yes" is checked by rebuilding the graph from the cliques. A "no", and the certified lower bound of any answer,
    are checked from certificate.json. Returns False if a check fails, and for what has no certificate: "unknown", and
    a "no" that only a complete search found.
    """
    if is_location(result):
        root = Store(storage.absolute(result))  # type: ignore[arg-type]
        result = CliqueResult(root, finished_summary(root))
    if not isinstance(result, CliqueResult) or result.summary["method"] != "cliques":
        raise InputError("verify_decomposition needs a result of clique_decomposition, or its folder.")
    options, entries = result.summary["parameters"], result.summary["graphs"]
    instances, rows = _read(graph, node_weights, options, Notes(quiet=True)), list(result)
    if len(instances) != len(entries):
        return False
    for instance, entry, proof in zip(instances, entries, result._proofs(), strict=True):
        proved = certificates.proved_bound(proof, instance, options["tolerance"])
        own = [row for row in rows if row.get("graph", entry["graph"]) == entry["graph"]]
        if entry["answer"] == "yes":
            is_confirmed = _adds_up(instance, own, options) and len(own) == entry["k"] <= (
                math.inf if options["k"] is None else options["k"]
            )
        else:
            is_confirmed = entry["answer"] == "no" and proved > (2**62 if options["k"] is None else options["k"])
        # With one graph, the summary repeats its entry.
        claims = [proof.get("lower_bound"), *(keys.get("certified_lower_bound") for keys in (entry, result.summary))]
        if not is_confirmed or any(proved < (claim or 0) for claim in claims):
            return False
    return True


def _adds_up(instance: Instance, rows: list[dict[str, Any]], options: dict[str, Any]) -> bool:
    members = [instance.graph.find(row["nodes"]) for row in rows]
    weights = [Fraction(row.get("weight_exact") or row["weight"]) for row in rows]
    if any(
        (nodes < 0).any() or weight <= 0 or float(weight) != row["weight"]
        for nodes, weight, row in zip(members, weights, rows, strict=True)
    ):
        return False
    cliques = [Clique(tuple(nodes.tolist()), weight) for nodes, weight in zip(members, weights, strict=True)]
    if options["slack"] or options["fit"]:
        return instance.rebuilt(cliques) is not None and residuals(instance, cliques)[1]["max_relative"] <= (
            options["slack"] or PERFECT_FIT
        )
    comparable = Comparable.of(instance, options["tolerance"])
    return comparable.is_decomposed_by([Clique(clique.nodes, clique.weight / comparable.unit) for clique in cliques])


def _read(graph: Any, node_weights: Any, options: dict[str, Any], notes: Notes) -> list[Instance]:
    if isinstance(graph, Mapping):
        names, sources = list(map(str, graph)), list(graph.values())
    else:
        sources = [graph] if is_one_graph(graph) else list(graph)
        names = [stem(source) if is_location(source) else str(number) for number, source in enumerate(sources)]
        if len(set(names)) < len(names):
            names = [
                redact(source) if is_location(source) else name for name, source in zip(names, sources, strict=True)
            ]
    if not names or len(set(names)) < len(names):
        raise InputError(
            "Give each graph once. "
            f"{quote(Counter(names).most_common(1)[0][0]) + ' is given twice.' if names else 'There is none.'}"
        )
    roles = ["graph"] if len(names) == 1 else [f"graph {number}" for number in range(len(names))]
    return [
        read_instance(*each[:2], node_weights, options["threshold"], options["absolute"], each[2], notes)
        for each in zip(names, sources, roles, strict=True)
    ]
