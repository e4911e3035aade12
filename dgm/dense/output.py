"""From the answers at each distance to the table and the summary."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted
from dgm.core.graph import Graph
from dgm.core.hops import FAR
from dgm.dense.algorithms.hypergraph import touched
from dgm.dense.algorithms.solver import Answer, Question
from dgm.dense.algorithms.weighted import WeightedHypergraph
from dgm.dense.inputs import DenseProblem
from dgm.dense.options import RestrictionOptions
from dgm.dense.search import Answers
from dgm.dense.summary import BestSet, DenseFindings
from dgm.runtime.method import Output
from dgm.runtime.result import GraphParts, name_lists_of
from dgm.runtime.run import Run

#: A hyperedge with more nodes than this is drawn as a star, not as all of its pairs.
_LARGEST_EXPANDED = 30


@dataclass
class DenseSet:
    ids: np.ndarray
    weight: Fraction
    #: In the whole numbers of the search.
    scaled_density: Fraction
    diameters: list[float]
    question: int


def output(run: Run, problem: DenseProblem, found: Answers) -> Output:
    rows, table, findings = describe(problem, found)
    return Output(table, findings, GraphParts(run.work.write_arrays("graph", shown_graph(problem, rows).arrays())))


def describe(
    problem: DenseProblem, found: Answers, *, shows_fraction: bool = True
) -> tuple[list[DenseSet], pa.Table, DenseFindings]:
    weighted = problem.weighted
    limits = problem.options.max_distance
    answers = found.answers
    groups = [_rows(problem, answer, index) for index, answer in enumerate(answers)]
    outcomes = [_outcome(weighted, *search) for search in zip(found.questions, answers, groups, strict=True)]
    order = sorted(range(len(answers)), key=lambda index: -answers[index].density)
    rows = [row for index in order for row in groups[index]]
    columns = {
        "nodes": name_lists_of(problem.names, [row.ids for row in rows]),
        "size": np.array([len(row.ids) for row in rows], np.int64),
        "weight": np.array([row.weight for row in rows], float),
        "density": np.array([weighted.density(row.scaled_density) for row in rows], float),
        "density_exact": pa.array([str(weighted.density(row.scaled_density)) for row in rows], pa.string()),
    }
    for side, prefix in enumerate(problem.side_prefixes):
        columns[f"{prefix}diameter"] = np.array([row.diameters[side] for row in rows], float)
    for side, prefix in enumerate(problem.side_prefixes if limits else ()):
        columns[f"{prefix}max_distance"] = pa.array([limits[row.question][side] for row in rows], pa.int64())
    is_complete = all(answer.complete for answer in answers)
    findings: DenseFindings = {
        **outcomes[order[0]],
        "complete": is_complete,
        "n_subgraphs": len(rows),
        "n_nodes": len(weighted.graph.ids),
        "n_edges": len(weighted.graph.edge_weights),
        "work": found.work,
        "by_distance": [
            {"max_distance": list(distances), **best} for distances, best in zip(limits, outcomes, strict=False)
        ],
        "message": _message(outcomes[order[0]], len(rows), is_complete, problem.options, shows_fraction),
    }
    return rows, pa.table(columns), findings


def _rows(problem: DenseProblem, answer: Answer, question: int) -> list[DenseSet]:
    weighted = problem.weighted
    metric = problem.metric
    n_sides = len(problem.side_prefixes)
    graph = touched(weighted.graph, answer.sets)
    rows = []
    for ids in map(np.array, answer.sets):
        edge_weight, node_weight = graph.weigh(graph.holds(ids))
        diameters = [metric.farthest(ids[metric.sides[ids] == side])[0] for side in range(n_sides) if metric]
        rows.append(
            DenseSet(ids, edge_weight * weighted.edge_unit, Fraction(edge_weight, node_weight), diameters, question)
        )
    # A list that is cut stays in order of deficit, so that a longer one begins with the same deficits.
    return rows if answer.truncated else sorted(rows, key=lambda row: -row.scaled_density)


def _outcome(weighted: WeightedHypergraph, question: Question, answer: Answer, rows: list[DenseSet]) -> BestSet:
    density = weighted.density(answer.density)
    ceiling = weighted.density(answer.ceiling)
    is_allowed = bool(rows) and all(
        radius == FAR or diameter <= radius for diameter, radius in zip(rows[0].diameters, question.radii, strict=False)
    )
    # Rounding can both hide a better set and flatter this one.
    error = 2 * (weighted.absolute_error + float(ceiling) * weighted.relative_error)
    return {
        "density": float(density),
        "density_exact": str(density),
        "optimal": is_allowed and density == ceiling,
        "upper_bound": float(ceiling) + error,
        "error_bound": error,
        "within_distance": is_allowed,
        "size": len(rows[0].ids) if rows else 0,
        "truncated": answer.truncated,
    }


def _message(best: BestSet, n_rows: int, is_complete: bool, options: RestrictionOptions, shows_fraction: bool) -> str:
    if not n_rows:
        return f"No ball of --method {options.method} holds the included nodes. Use --method exact."
    is_short = "/" in best["density_exact"] and len(best["density_exact"]) < 20
    fraction = f" ({best['density_exact']})" if is_short and shows_fraction else ""
    message = f"The best subgraph has {counted(best['size'], 'node')} and density {best['density']:.6g}{fraction}"
    if best["optimal"]:
        message += ", which is optimal"
    elif best["within_distance"]:
        message += f"; the optimum is at most {best['upper_bound']:.6g}"
    else:
        message += ", but is wider than --max-distance, as the full-radius heuristic allows"
    message += f" up to a rounding error of {best['error_bound']:.1g}." if best["error_bound"] else "."
    if n_rows > 1:
        message += f" {n_rows:,} subgraphs are listed."
    if best["truncated"]:
        message += " More are within --epsilon; a larger --top lists them."
    if not is_complete:
        message += (
            " The budget ended the search before all candidates were tried. To go further, give a larger --budget "
            f"than {options.budget:.3g}."
        )
    return message


def shown_graph(problem: DenseProblem, rows: list[DenseSet]) -> Graph:
    """The subgraph that the rows touch. A hyperedge adds its weight to each of its pairs."""
    weighted = problem.weighted
    names = problem.names
    graph = touched(weighted.graph, [row.ids for row in rows])
    used = graph.ids
    sizes = np.diff(graph.first_member)
    weights = graph.edge_weights * float(weighted.edge_unit)
    keys = [np.zeros(0, np.int64)]
    shares = [np.zeros(0)]
    for size in np.unique(sizes).tolist():
        starts = graph.first_member[:-1][sizes == size]
        for first, second in (
            combinations(range(size), 2) if size <= _LARGEST_EXPANDED else ((0, other) for other in range(1, size))
        ):
            keys.append(graph.members[starts + first].astype(np.int64) * len(used) + graph.members[starts + second])
            shares.append(weights[sizes == size])
    pairs, inverse = np.unique(np.concatenate(keys), return_inverse=True)
    return Graph.from_pairs(
        names.take(used), *np.divmod(pairs, max(1, len(used))), np.bincount(inverse, np.concatenate(shares), len(pairs))
    )
