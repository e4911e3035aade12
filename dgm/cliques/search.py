"""From bounds or fits to each graph's answer."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dgm.cliques import certificates, tasks
from dgm.cliques.algorithms.components import Clique, find_components
from dgm.cliques.algorithms.instance import PERFECT_FIT, Instance, RoundedInstance, residuals
from dgm.cliques.certificates import Proof
from dgm.cliques.exact import ExactSearch
from dgm.cliques.inputs import CliqueProblem
from dgm.cliques.measured import Fitted, solve_measured
from dgm.cliques.options import CliqueOptions
from dgm.cliques.summary import GraphEntry, Verdict
from dgm.core.errors import DgmError
from dgm.runtime.run import Run


@dataclass
class GraphAnswer:
    """For one graph: the cliques to list, with weights in the user's unit, and the summary's keys."""

    instance: Instance
    cliques: list[Clique]
    keys: GraphEntry
    proof: Proof


def search(run: Run, problem: CliqueProblem) -> list[GraphAnswer]:
    if not problem.options.is_measured:
        return _exact_answers(run, problem.comparables, problem.options)
    fits = solve_measured(run, problem.instances, problem.options)
    return [_measured_answer(*instance, problem.options) for instance in zip(problem.instances, fits, strict=True)]


def _entry(instance: Instance, lower: float, upper: float, options: CliqueOptions, proof: Proof) -> GraphEntry:
    answer: Verdict = "yes" if upper <= options.most_cliques else "no" if lower > options.most_cliques else "unknown"
    return {
        "graph": instance.name,
        "answer": answer,
        "k": int(upper) if answer == "yes" else 0,
        "lower_bound": int(lower) if lower < math.inf else None,
        "upper_bound": int(upper) if upper < math.inf else None,
        "certified_lower_bound": proof.get("lower_bound"),
        "optimal": answer == "yes" and lower == upper,
        "complete": answer != "unknown" and (options.k is not None or lower == upper),
        "n_nodes": instance.graph.n_nodes,
        "n_edges": instance.graph.n_edges,
        "exact": not options.is_measured,
        "limited": False,
    }


def _exact_answers(run: Run, comparables: list[RoundedInstance], options: CliqueOptions) -> list[GraphAnswer]:
    run.warm_up(tasks.compile_kernels)
    components = [
        find_components(
            comparable.scaled.graph, comparable.scaled.diagonal, comparable.search_tolerance, split=options.bounds
        )
        for comparable in comparables
    ]
    solver = ExactSearch(run, components, options.k, options.budget, options.time_limit)
    answers = []
    solver.solve(options.bounds)
    for comparable, of_graph, graph in zip(comparables, components, solver.graphs, strict=True):
        proof = certificates.rank_proof(comparable.given, of_graph, graph.knowledge, options.bounds)
        keys = _entry(comparable.given, graph.total("lower"), graph.total("upper"), options, proof)
        cliques = [
            Clique(tuple(np.sort(component.originals[list(clique.nodes)]).tolist()), clique.weight)
            for component, known in zip(of_graph, graph.knowledge, strict=True)
            for clique in (known.cliques or [] if keys["answer"] == "yes" else [])
        ]
        if keys["answer"] == "yes" and not comparable.is_decomposed_by(cliques):
            raise DgmError(
                f"{comparable.given.name}: the cliques found do not rebuild the graph. If its weights were "
                "rounded, give a larger --tolerance."
            )
        keys["tolerance"] = comparable.tolerance
        keys["work"] = graph.work
        keys["certificate_version"] = certificates.FORMAT_VERSION
        keys["n_parts"] = len(of_graph)
        keys["n_blocks"] = sum(len(component.sizes) for component in of_graph)
        keys["limited"] = not keys["complete"] and solver.is_limited(graph)
        cliques = [Clique(nodes, weight * comparable.unit) for nodes, weight in cliques]
        answers.append(GraphAnswer(comparable.given, cliques, keys, proof))
    return answers


def _measured_answer(instance: Instance, fitted: Fitted, options: CliqueOptions) -> GraphAnswer:
    cliques = [Clique(nodes, Fraction(weight)) for nodes, weight in fitted.cliques]
    proof = certificates.separation_proof(instance, fitted.separated)
    left = residuals(instance, cliques)
    is_met = left["max_relative"] <= (options.slack or PERFECT_FIT) and not left["spanned_pairs"]
    if not is_met and not options.fit:
        raise DgmError(f"{instance.name}: --slack {options.slack:g} is too small for floating point. Use --tolerance.")
    keys = _entry(instance, len(fitted.separated), len(cliques) if is_met else math.inf, options, proof)
    if options.fit:
        keys["answer"] = "yes" if is_met else "unknown"
        keys["k"] = len(cliques)
        keys["complete"] = fitted.complete
        keys["limited"] = not fitted.complete
        keys["n_assigned"] = len({node for clique in cliques for node in clique.nodes})
    keys["residuals"] = left if options.fit or keys["answer"] == "yes" else None
    return GraphAnswer(instance, cliques if keys["residuals"] else [], keys, proof)
