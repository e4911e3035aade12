"""From bounds or fits to each graph's answer, and from the answers to the result."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.cliques import certificates, tasks
from dgm.cliques.algorithms.components import Clique, find_parts
from dgm.cliques.algorithms.instance import Comparable, Instance
from dgm.cliques.exact import Solver
from dgm.cliques.measured import residuals, solve_measured
from dgm.cliques.result import CliqueResult
from dgm.core.errors import DgmError, counted
from dgm.io.export import to_tsv
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

#: A fit with no relative residual above this is a decomposition.
PERFECT_FIT = 1e-9
_GO_FURTHER = " A larger --budget or --time-limit may go further."


@dataclass
class Answer:
    """For one graph: the cliques to list, with weights in the user's unit, and the summary's keys."""

    instance: Instance
    cliques: list[Clique]
    keys: dict[str, Any]
    proof: dict[str, Any]


def _verdict(instance: Instance, lower: float, upper: float, k: int | None, proof: dict[str, Any]) -> dict[str, Any]:
    limit = 2**62 if k is None else k
    answer = "yes" if upper <= limit else "no" if lower > limit else "unknown"
    return {
        "graph": instance.name,
        "answer": answer,
        "k": int(upper) if answer == "yes" else 0,
        "lower_bound": int(lower) if lower < math.inf else None,
        "upper_bound": int(upper) if upper < math.inf else None,
        "certified_lower_bound": proof.get("lower_bound"),
        "optimal": answer == "yes" and lower == upper,
        "complete": answer != "unknown" and (k is not None or lower == upper),
        "n_nodes": instance.graph.n_nodes,
        "n_edges": instance.graph.n_edges,
    }


def exact_answers(run: Run, comparables: list[Comparable], options: dict[str, Any]) -> list[Answer]:
    run.warm_up(tasks.compile_kernels)
    run.enter("search")
    parts = [
        find_parts(each.scaled.graph, each.scaled.diagonal, each.search_tolerance, split=options["bounds"])
        for each in comparables
    ]
    solver = Solver(run, parts, options["k"], options["budget"], options["time_limit"])
    solver.solve(options["bounds"])
    answers = []
    for comparable, own, problem in zip(comparables, parts, solver.problems, strict=True):
        proof = certificates.rank_proof(comparable.given, own, problem.knowledge, options["bounds"])
        keys = _verdict(comparable.given, problem.total("lower"), problem.total("upper"), options["k"], proof)
        cliques = [
            Clique(tuple(np.sort(part.originals[list(clique.nodes)]).tolist()), clique.weight)
            for part, known in zip(own, problem.knowledge, strict=True)
            for clique in (known.cliques or [] if keys["answer"] == "yes" else [])
        ]
        if keys["answer"] == "yes" and not comparable.is_decomposed_by(cliques):
            raise DgmError(
                f"{comparable.given.name}: the cliques found do not rebuild the graph. If its weights were "
                "rounded, give a larger --tolerance."
            )
        keys |= {
            "exact": True,
            "tolerance": comparable.tolerance,
            "n_parts": len(own),
            "n_blocks": sum(len(part.sizes) for part in own),
            "work": problem.total("work"),
            "limited": not keys["complete"] and solver.is_limited(problem),
        }
        answers.append(
            Answer(
                comparable.given, [Clique(nodes, weight * comparable.unit) for nodes, weight in cliques], keys, proof
            )
        )
    return answers


def measured_answers(run: Run, instances: list[Instance], options: dict[str, Any]) -> list[Answer]:
    run.enter("search")
    answers = []
    for instance, (cliques, separated, is_complete) in zip(
        instances, solve_measured(run, instances, options), strict=True
    ):
        proof, left = certificates.separation_proof(instance, separated), residuals(instance, cliques)[1]
        is_met = left["max_relative"] <= (options["slack"] or PERFECT_FIT)
        if not is_met and not options["fit"]:
            raise DgmError(
                f"{instance.name}: --slack {options['slack']:g} is too small for floating point. Use --tolerance."
            )
        keys = {
            **_verdict(instance, len(separated), len(cliques) if is_met else math.inf, options["k"], proof),
            "exact": False,
            "limited": False,
        }
        if options["fit"]:
            keys |= {
                "answer": "yes" if is_met else "unknown",
                "k": len(cliques),
                "complete": is_complete,
                "limited": not is_complete,
            }
        is_listed = options["fit"] or keys["answer"] == "yes"
        answers.append(
            Answer(instance, cliques if is_listed else [], {**keys, "residuals": left if is_listed else None}, proof)
        )
    return answers


def assemble(run: Run, answers: list[Answer], options: dict[str, Any]) -> CliqueResult:
    run.enter("write")
    tables, leftovers = [], []
    for answer in answers:
        names, keys = answer.instance.graph.names, answer.keys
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
        tables.append(_with_graph(pa.table(columns), answer, len(answers)))
        if keys.get("residuals"):
            first, second, weights = answer.instance.graph.edges()
            left = residuals(answer.instance, cliques)[0]
            columns = {
                "source": names.take(first),
                "target": names.take(second),
                "weight": weights,
                "fitted": weights - left,
                "residual": left,
            }
            leftovers.append(_with_graph(pa.table(columns), answer, len(answers)))
    proofs = [{"graph": answer.instance.name, **answer.proof} for answer in answers]
    files = {certificates.FILE: json.dumps({"format_version": certificates.FORMAT_VERSION, "graphs": proofs}).encode()}
    manifest = {
        "graphs": [
            run.work.write_graph(answer.instance.graph, f"graphs/{number}") for number, answer in enumerate(answers)
        ]
    }
    if leftovers:
        files["residuals.tsv"] = to_tsv(pa.concat_tables(leftovers))
        manifest["residuals"] = run.work.write_table("residuals", pa.concat_tables(leftovers))  # type: ignore[assignment]
    entries = [answer.keys for answer in answers]
    keys = {**entries[0], "message": _message(entries[0], options)} if len(entries) == 1 else _overall(entries)
    return run.finish(CliqueResult, pa.concat_tables(tables), {**keys, "graphs": entries}, manifest, files)


def _with_graph(table: pa.Table, answer: Answer, n_graphs: int) -> pa.Table:
    return (
        table
        if n_graphs == 1
        else table.append_column("graph", pa.array([answer.instance.name] * len(table), pa.string()))
    )


def _overall(entries: list[dict[str, Any]]) -> dict[str, Any]:
    counts, optimal = Counter(entry["answer"] for entry in entries), sum(entry["optimal"] for entry in entries)
    bounds = [entry["lower_bound"] for entry in entries]
    message = f"{len(entries):,} graphs: " + ", ".join(f"{count:,} {answer}" for answer, count in counts.most_common())
    message += f"; {optimal:,} proved minimal." + " These cliques are not exact." * (not entries[0]["exact"])
    if unfinished := sum(not entry["complete"] for entry in entries):
        message += f" The search of {unfinished:,} is incomplete."
        message += _GO_FURTHER * any(entry["limited"] for entry in entries)
    return {
        "answer": next(answer for answer in ("no", "unknown", "yes") if counts[answer]),
        "k": sum(entry["k"] for entry in entries),
        "lower_bound": None if None in bounds else sum(bounds),
        "optimal": optimal == len(entries),
        "complete": not unfinished,
        "exact": entries[0]["exact"],
        "message": message,
    }


def _needed(lower: int) -> str:
    return f"at least {counted(lower, 'clique')} {'is' if lower == 1 else 'are'} needed"


def _message(keys: dict[str, Any], options: dict[str, Any]) -> str:
    cliques, lower = counted(keys["k"], "clique"), keys["lower_bound"]
    if options["fit"]:
        return (
            f"Not exact: the best {cliques} found by least squares explain {keys['residuals']['explained']:.2%} of "
            f"the squared weights, with RMSE {keys['residuals']['rmse']:.3g}."
        ) + f" The fit ended early.{_GO_FURTHER}" * keys["limited"]
    if keys["answer"] == "yes":
        message = f"Yes: the graph is the sum of {cliques}" + (
            ", and no fewer will do." if keys["optimal"] else f"; {_needed(lower)}."
        )
    elif keys["answer"] == "no":
        message = "No: no set of cliques gives these node weights." if lower is None else f"No: {_needed(lower)}."
    else:
        message = f"Unknown: {_needed(lower)}" + (
            f", and {keys['upper_bound']:,} will do." if keys["upper_bound"] else "."
        )
    if options["slack"]:
        message = f"Not exact: each edge may be off by {100 * options['slack']:g}%. {message}"
        return message + " The search with slack is a heuristic, and cannot close the gap." * (not keys["complete"])
    if keys["tolerance"]:
        message += f" Weights within {keys['tolerance']:.2g} count as equal."
    if not keys["complete"]:
        message += (
            f" The search ended before the bounds met.{_GO_FURTHER}"
            if keys["limited"]
            else " The bounds did not meet, and more work would not help: what is open is too large for the complete "
            f"search{', or too close to the tolerance' * bool(keys['tolerance'])}."
        )
        message += " If the weights are measured, use --slack or --fit." * (4 * (lower or 0) > keys["n_nodes"] > 30)
    return message
