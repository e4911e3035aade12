"""What `dense` and `annotations` share: their options, the search at each distance, and the table of answers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.core import checks
from dgm.core.errors import InputError, counted, quote
from dgm.core.exact import Scaled, as_decimals, as_rounded
from dgm.core.graph import Graph
from dgm.core.hops import FAR
from dgm.dense.algorithms.balancing import is_below
from dgm.dense.algorithms.guesses import METHODS
from dgm.dense.algorithms.hypergraph import INCLUDED, Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.min_cut import densest
from dgm.dense.algorithms.near_cuts import sets_by_deficit
from dgm.dense.algorithms.solver import Answer, Question, Solver
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

_DEFAULT_TOP = {"epsilon": 100, "disjoint": 10}
#: A hyperedge with more nodes than this is drawn as a star, not as all of its pairs.
_LARGEST_EXPANDED = 30


@dataclass
class Weighted:
    """A hypergraph in whole numbers, with the way back to the user's weights."""

    graph: Hypergraph
    edge_unit: Fraction = Fraction(1)
    node_unit: Fraction = Fraction(1)
    #: A density d is off by at most absolute_error + d × relative_error.
    absolute_error: float = 0.0
    relative_error: float = 0.0

    @classmethod
    def of(
        cls, node_weights: np.ndarray, sizes: np.ndarray, members: np.ndarray, edge_weights: np.ndarray
    ) -> "Weighted":
        (nodes, node_errors), (edges, edge_errors) = _scaled(node_weights), _scaled(edge_weights)
        if not nodes.values.all():
            raise InputError("The node weights span more than 17 orders of magnitude. Raise the smallest ones.")
        weighted = cls(Hypergraph.build(nodes.values, sizes, members, edges.values), edges.unit, nodes.unit)
        if edge_errors is not None:
            by_node = np.bincount(members, np.repeat(edge_errors, sizes), len(node_weights))
            weighted.absolute_error = float((by_node / node_weights).max())
        if node_errors is not None:
            weighted.relative_error = float((node_errors / (node_weights - node_errors)).max())
        return weighted

    def density(self, scaled: Fraction) -> Fraction:
        return scaled * self.edge_unit / self.node_unit


def _scaled(weights: np.ndarray) -> tuple[Scaled, np.ndarray | None]:
    return (exact, None) if (exact := as_decimals(weights)) is not None else as_rounded(weights)


def checked_options(
    n_sides: int,
    max_distance: Any,
    include: Any,
    method: str,
    epsilon: float | None,
    disjoint: bool,
    top: int | None,
    budget: int,
) -> dict[str, Any]:
    if epsilon is not None and disjoint:
        raise InputError("Give --epsilon or --disjoint, not both: one lists near copies, and the other avoids them.")
    default_top = _DEFAULT_TOP["disjoint"] if disjoint else _DEFAULT_TOP["epsilon"] if epsilon is not None else 1
    options = {
        "max_distance": _distances(max_distance, n_sides),
        "include": sorted(set(map(str, checks.as_list(include)))),
        "method": checks.choice("method", method, METHODS),
        "epsilon": None if epsilon is None else checks.number("epsilon", epsilon),
        "disjoint": bool(disjoint),
        "top": checks.optional_whole_number("top", top) or default_top,
        "budget": checks.whole_number("budget", budget),
    }
    if method != "exact" and not options["max_distance"]:
        raise InputError(f"--method {method} is a heuristic for the distance restriction, and needs --max-distance.")
    return options


def _distances(given: Any, n_sides: int) -> list[list[int | None]]:
    """One list of limits, a side each, for every search. None is no limit."""
    values = checks.as_list(given)
    is_nested = any(isinstance(value, Iterable) and not isinstance(value, str) for value in values)
    searches = [checks.as_list(value) for value in values] if is_nested or n_sides == 1 else [values] * bool(values)
    if any(len(limits) != n_sides for limits in searches):
        raise InputError(
            f"--max-distance needs {counted(n_sides, 'value')} for each search, one for each metric or side."
        )
    checked = [
        tuple(None if limit in (None, math.inf) else checks.whole_number("max_distance", limit, 0) for limit in limits)
        for limits in searches
    ]
    return list(map(list, dict.fromkeys(checked)))


def questions(options: dict[str, Any], node_unit: Fraction = Fraction(1)) -> list[Question]:
    # |S| in the definition of epsilon is in the user's node weights.
    epsilon = None if options["epsilon"] is None else Fraction(str(options["epsilon"])) / node_unit
    return [
        Question(
            [FAR if limit is None else min(limit, FAR - 1) for limit in limits],
            options["method"],
            epsilon,
            options["disjoint"],
            options["top"],
        )
        for limits in options["max_distance"] or [[]]
    ]


def with_included(
    graph: Hypergraph, included: np.ndarray, names: pa.Array, metric: Metric | None, options: dict[str, Any]
) -> Hypergraph:
    for question in questions(options):
        for side, radius in enumerate(question.radii):
            assert metric is not None
            distance, first, second = metric.farthest(included[metric.sides[included] == side])
            if radius < FAR and distance > radius:
                apart = "not connected in the metric" if math.isinf(distance) else f"{distance:.0f} hops apart"
                raise InputError(
                    f"The included nodes {quote(names[first])} and {quote(names[second])} are too far apart: they are "
                    f"{apart}, and --max-distance is {radius}. Raise it, or include fewer."
                )
    return graph.with_role(graph.holds(included), INCLUDED)


@dataclass
class Row:
    ids: np.ndarray
    weight: Fraction
    #: In the whole numbers of the search.
    scaled_density: Fraction
    diameters: list[float]
    question: int


@dataclass
class Findings:
    rows: list[Row]
    table: dict[str, Any]
    keys: dict[str, Any]


def find(
    run: Run,
    weighted: Weighted,
    names: pa.Array,
    metric: Metric | None,
    options: dict[str, Any],
    side_names: Sequence[str],
) -> Findings:
    """Search at each distance. `side_names` are the prefixes of the columns that each side has."""
    asked = questions(options, weighted.node_unit)
    if options["top"] > 1 and options["epsilon"] is None and not options["disjoint"]:
        run.notes.warn(
            "--top alone lists only the best set. Add --disjoint for different sets, or --epsilon for near ones."
        )
    run.warm_up(_compile_kernels)
    run.enter("search")
    solvers = [Solver(metric, options["budget"], run, f"search-{index}") for index in range(len(asked))]
    answers = [solver.answer(weighted.graph, question) for solver, question in zip(solvers, asked, strict=True)]
    run.enter("write")
    groups = [_rows(weighted, metric, len(side_names), answer, index) for index, answer in enumerate(answers)]
    outcomes = [_outcome(weighted, *each) for each in zip(asked, answers, groups, strict=True)]
    order = sorted(range(len(asked)), key=lambda index: -answers[index].density)
    rows = [row for index in order for row in groups[index]]
    table: dict[str, Any] = {
        "nodes": name_lists_of(names, [row.ids for row in rows]),
        "size": np.array([len(row.ids) for row in rows], np.int64),
        "weight": np.array([row.weight for row in rows], float),
        "density": np.array([weighted.density(row.scaled_density) for row in rows], float),
        "density_exact": pa.array([str(weighted.density(row.scaled_density)) for row in rows], pa.string()),
    }
    for side, prefix in enumerate(side_names):
        table[f"{prefix}diameter"] = np.array([row.diameters[side] for row in rows], float)
    for side, prefix in enumerate(side_names if options["max_distance"] else ()):
        table[f"{prefix}max_distance"] = pa.array(
            [options["max_distance"][row.question][side] for row in rows], pa.int64()
        )
    keys = {
        **outcomes[order[0]],
        "complete": all(answer.complete for answer in answers),
        "n_subgraphs": len(rows),
        "n_nodes": len(weighted.graph.ids),
        "n_edges": len(weighted.graph.edge_weights),
        "work": sum(solver.work for solver in solvers),
        "by_distance": [
            {"max_distance": limits, **outcome}
            for limits, outcome in zip(options["max_distance"], outcomes, strict=False)
        ],
    }
    keys["message"] = _message(keys, options)
    return Findings(rows, table, keys)


def _compile_kernels() -> None:
    graph = Hypergraph.build(np.ones(2), np.array([2]), np.arange(2), np.ones(1))
    is_below(graph, 1.0, 0.0)
    list(sets_by_deficit(densest(graph), Fraction(1, 2), 2, int, lambda _work: None))
    Metric(Graph.from_pairs(pa.nulls(2), graph.ids[:1], graph.ids[1:]), graph.ids, graph.ids).close(0, 1, graph.ids)


def _touched(graph: Hypergraph, sets: Sequence[Any]) -> Hypergraph:
    return graph.part(graph.holds(np.concatenate([np.zeros(0, int), *sets])) | (graph.roles == INCLUDED))


def _rows(weighted: Weighted, metric: Metric | None, n_sides: int, answer: Answer, question: int) -> list[Row]:
    graph, rows = _touched(weighted.graph, answer.sets), []
    for ids in map(np.array, answer.sets):
        edge_weight, node_weight = graph.weigh(graph.holds(ids))
        diameters = [metric.farthest(ids[metric.sides[ids] == side])[0] for side in range(n_sides) if metric]
        rows.append(Row(ids, edge_weight * weighted.edge_unit, Fraction(edge_weight, node_weight), diameters, question))
    # A list that is cut stays in order of deficit, so that a longer one begins with the same deficits.
    return rows if answer.truncated else sorted(rows, key=lambda row: -row.scaled_density)


def _outcome(weighted: Weighted, question: Question, answer: Answer, rows: list[Row]) -> dict[str, Any]:
    density, ceiling = weighted.density(answer.density), weighted.density(answer.ceiling)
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


def _message(keys: dict[str, Any], options: dict[str, Any]) -> str:
    if not keys["n_subgraphs"]:
        return f"No ball of --method {options['method']} holds the included nodes. Use --method exact."
    fraction = f" ({keys['density_exact']})" if "/" in keys["density_exact"] and len(keys["density_exact"]) < 20 else ""
    message = f"The best subgraph has {counted(keys['size'], 'node')} and density {keys['density']:.6g}{fraction}"
    if keys["optimal"]:
        message += ", which is optimal"
    elif keys["within_distance"]:
        message += f"; the optimum is at most {keys['upper_bound']:.6g}"
    else:
        message += ", but is wider than --max-distance, as the full-radius heuristic allows"
    message += f" up to a rounding error of {keys['error_bound']:.1g}." if keys["error_bound"] else "."
    if keys["n_subgraphs"] > 1:
        message += f" {keys['n_subgraphs']:,} subgraphs are listed."
    if keys["truncated"]:
        message += " More are within --epsilon; a larger --top lists them."
    if not keys["complete"]:
        message += (
            " The budget ended the search before all candidates were tried. To go further, give a larger --budget "
            f"than {options['budget']:.3g}."
        )
    return message


def shown_graph(weighted: Weighted, names: pa.Array, rows: list[Row]) -> Graph:
    """The part of the graph that the rows touch. A hyperedge adds its weight to each of its pairs."""
    part = _touched(weighted.graph, [row.ids for row in rows])
    used = part.ids
    sizes, weights = np.diff(part.first_member), part.edge_weights * float(weighted.edge_unit)
    keys, shares = [np.zeros(0, np.int64)], [np.zeros(0)]
    for size in np.unique(sizes).tolist():
        starts = part.first_member[:-1][sizes == size]
        for first, second in (
            combinations(range(size), 2) if size <= _LARGEST_EXPANDED else ((0, other) for other in range(1, size))
        ):
            keys.append(part.members[starts + first].astype(np.int64) * len(used) + part.members[starts + second])
            shares.append(weights[sizes == size])
    pairs, inverse = np.unique(np.concatenate(keys), return_inverse=True)
    return Graph.from_pairs(
        names.take(used), *np.divmod(pairs, max(1, len(used))), np.bincount(inverse, np.concatenate(shares), len(pairs))
    )
