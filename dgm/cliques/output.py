"""From each graph's answer to the tables and the summary."""

import json
import math
from collections import Counter
from dataclasses import replace
from typing import cast

import numpy as np
import pyarrow as pa

from dgm.cliques import certificates
from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.instance import fitted_pairs
from dgm.cliques.inputs import CliqueProblem
from dgm.cliques.measured import store_graphs
from dgm.cliques.options import CliqueOptions
from dgm.cliques.result import CliqueParts
from dgm.cliques.search import GraphAnswer
from dgm.cliques.summary import CliqueFindings, GraphEntry
from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.core.notes import Notes
from dgm.core.types import Findings
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

_GO_FURTHER = " A larger --budget or --time-limit may go further."
_MOST_RESIDUALS = 500_000


def output(run: Run, problem: CliqueProblem, answers: list[GraphAnswer]) -> Output:
    tables = []
    leftovers = []
    for answer in answers:
        names = answer.instance.graph.names
        keys = answer.keys
        cliques = sorted(
            answer.cliques, key=lambda clique: (-clique.weight * math.comb(len(clique.nodes), 2), clique.nodes)
        )
        is_exact = keys["exact"] and not keys["tolerance"]
        columns = {
            "nodes": name_lists_of(names, [clique.nodes for clique in cliques]),
            "size": np.array([len(clique.nodes) for clique in cliques], np.int64),
            "weight": np.array([clique.weight for clique in cliques], float),
            "weight_exact": pa.array([str(clique.weight) if is_exact else None for clique in cliques], pa.string()),
        }
        if problem.options.span_missing:
            columns |= _cohesion(answer.instance.graph, cliques)
        tables.append(_with_graph(pa.table(columns), answer, len(answers)))
        if keys.get("residuals"):
            edges = _residual_table(answer, problem.options, run.notes)
            leftovers.append(_with_graph(edges, answer, len(answers)))
    proofs = [{"graph": answer.instance.name, **answer.proof} for answer in answers]
    files = {certificates.FILE: json.dumps({"format_version": certificates.FORMAT_VERSION, "graphs": proofs}).encode()}
    parts = CliqueParts(store_graphs(run.work, problem.instances))
    entries = [answer.keys for answer in answers]
    if leftovers:
        files["residuals.tsv"] = to_tsv(pa.concat_tables(leftovers))
        parts = replace(parts, residuals=run.work.write_table("residuals", pa.concat_tables(leftovers)))
    alone = {**entries[0], "message": _message(entries[0], problem.options), "graphs": entries}
    return Output(
        pa.concat_tables(tables), cast(CliqueFindings, alone) if len(entries) == 1 else _overall(entries), parts, files
    )


def _cohesion(graph: Graph, cliques: list[Clique]) -> dict[str, np.ndarray]:
    """Over the pairs of each clique: the mean weight, and the share with a positive edge."""
    inner = [graph.subgraph(np.array(clique.nodes)).edges()[2] for clique in cliques]
    pairs = np.array([math.comb(len(clique.nodes), 2) for clique in cliques], float)
    return {
        "mean_weight": np.array([weights.sum() for weights in inner]) / pairs,
        "density": np.array([(weights > 0).sum() for weights in inner]) / pairs,
    }


def _residual_table(answer: GraphAnswer, options: CliqueOptions, notes: Notes) -> pa.Table:
    names = answer.instance.graph.names
    first, second, weights, fitted = fitted_pairs(answer.instance.graph, answer.cliques)
    if options.span_missing and len(first) > _MOST_RESIDUALS:
        notes.warn(
            f"{answer.instance.name}: of {len(first):,} pairs, residuals.tsv lists the {_MOST_RESIDUALS:,} that fit "
            "worst. The summary counts all."
        )
        worst = np.sort(np.argsort(-np.abs(weights - fitted), kind="stable")[:_MOST_RESIDUALS])
        first, second, weights, fitted = (column[worst] for column in (first, second, weights, fitted))
    ends = {"source": names.take(first), "target": names.take(second)}
    return pa.table({**ends, "weight": weights, "fitted": fitted, "residual": weights - fitted})


def is_worse(findings: Findings, earlier: Findings) -> bool:
    """A clock can end a search anywhere, so each graph's bounds or fit are compared."""

    def merits(entry: GraphEntry) -> tuple[float, ...]:
        lower = entry["lower_bound"]
        upper = entry["upper_bound"]
        left = entry.get("residuals")
        is_complete = entry["complete"]
        if entry["exact"] and "certificate_version" not in entry and lower != entry["certified_lower_bound"]:
            # The first release could refute wrongly, so only what it certified is worth keeping.
            lower = entry["certified_lower_bound"] or 0
            is_complete = False
        # A slack's residuals are all small enough, so only a fit, which says "unknown", is judged by them.
        explained = round(left["explained"], 9) if left and entry["answer"] == "unknown" else 1
        return (
            is_complete,
            math.inf if lower is None else lower,
            -math.inf if upper is None else -upper,
            explained,
        )

    now, before = (np.array(list(map(merits, cast(CliqueFindings, run)["graphs"]))) for run in (findings, earlier))
    return bool((now < before).any())


def _with_graph(table: pa.Table, answer: GraphAnswer, n_graphs: int) -> pa.Table:
    return (
        table
        if n_graphs == 1
        else table.append_column("graph", pa.array([answer.instance.name] * len(table), pa.string()))
    )


def _overall(entries: list[GraphEntry]) -> CliqueFindings:
    counts = Counter(entry["answer"] for entry in entries)
    optimal = sum(entry["optimal"] for entry in entries)
    bounds = [entry["lower_bound"] for entry in entries]
    message = f"{len(entries):,} graphs: " + ", ".join(f"{count:,} {answer}" for answer, count in counts.most_common())
    message += f"; {optimal:,} proved minimal." + ("" if entries[0]["exact"] else " These cliques are not exact.")
    if unfinished := sum(not entry["complete"] for entry in entries):
        message += f" The search of {unfinished:,} is incomplete."
        message += _GO_FURTHER if any(entry["limited"] for entry in entries) else ""
    return {
        "answer": "no" if counts["no"] else "unknown" if counts["unknown"] else "yes",
        "k": sum(entry["k"] for entry in entries),
        "lower_bound": None if None in bounds else sum(filter(None, bounds)),
        "optimal": optimal == len(entries),
        "complete": not unfinished,
        "exact": entries[0]["exact"],
        "message": message,
        "graphs": entries,
    }


def _message(keys: GraphEntry, options: CliqueOptions) -> str:
    cliques = counted(keys["k"], "clique")
    lower = keys["lower_bound"]
    needed = f"at least {counted(lower or 0, 'clique')} {'is' if lower == 1 else 'are'} needed"
    if options.fit and not keys["k"]:
        advice = " Lower --threshold." if options.threshold else ""
        return f"Not exact: there is no positive weight to fit.{advice}"
    if options.fit and (left := keys["residuals"]):
        message = (
            f"Not exact: a least-squares fit of {cliques} explains {left['explained']:.2%} of the squared "
            f"weights, with RMSE {left['rmse']:.3g}."
        )
        if keys["n_assigned"] < keys["n_nodes"]:
            message += f" It holds {keys['n_assigned']:,} of the {keys['n_nodes']:,} nodes."
        if not options.span_missing and left["explained"] < 0.95 and keys["n_edges"] < math.comb(keys["n_nodes"], 2):
            message += " One missing edge forbids a clique here. If the weights are measured, add --span-missing."
        return message + (f" The fit ended early.{_GO_FURTHER}" if keys["limited"] else "")
    if keys["answer"] == "yes":
        message = f"Yes: the graph is the sum of {cliques}" + (
            ", and no fewer will do." if keys["optimal"] else f"; {needed}."
        )
    elif keys["answer"] == "no":
        message = "No: no set of cliques gives these node weights." if lower is None else f"No: {needed}."
    else:
        message = f"Unknown: {needed}" + (f", and {keys['upper_bound']:,} will do." if keys["upper_bound"] else ".")
    if options.slack:
        message = f"Not exact: each edge may be off by {100 * options.slack:g}%. {message}"
        return (
            message
            if keys["complete"]
            else f"{message} The search with slack is a heuristic, and cannot close the gap."
        )
    if keys["tolerance"]:
        message += f" Weights within {keys['tolerance']:.2g} count as equal."
    if keys["limited"]:
        message += f" The search ended before the bounds met.{_GO_FURTHER}"
    elif not keys["complete"]:
        message += " The bounds did not meet, and more work would not help: what is open is too large for the complete "
        message += "search, or too close to the tolerance." if keys["tolerance"] else "search."
    if not keys["complete"] and 4 * (lower or 0) > keys["n_nodes"] > 30:
        message += " If the weights are measured, use --fit -k K --span-missing, or --slack."
    return message
