"""A pairing as an integer program, for OR-Tools' CP-SAT."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

#: The work that stands for one unit of the solver's deterministic time, which is roughly a second.
_WORK_PER_UNIT = 100_000_000


class Links(NamedTuple):
    """What two pairs gain if both are chosen."""

    first: np.ndarray
    second: np.ndarray
    gains: np.ndarray


def best_choice(
    ours: np.ndarray, theirs: np.ndarray, gains: np.ndarray, links: Links, start: np.ndarray, budget: int
) -> tuple[np.ndarray, bool]:
    """The best one-to-one choice of as many pairs as `start` has, and whether it is proven so."""
    # Importing the solver takes longer than most whole searches, which do not need it.
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    is_start = np.isin(np.arange(len(ours)), start)
    pairs, both = ([model.new_bool_var("") for _ in range(count)] for count in (len(ours), len(links.gains)))
    for nodes in (ours, theirs):
        rivals = defaultdict(list)
        for node, pair in zip(nodes.tolist(), pairs, strict=True):
            rivals[node].append(pair)
        for group in rivals.values():
            model.add_at_most_one(group)
        # A chosen pair has at most one link to each other node, and a pair that is not chosen has none.
        exclusive = defaultdict(list)
        for end, other in ((links.first, links.second), (links.second, links.first)):
            for pair_number, node, link in zip(end.tolist(), nodes[other].tolist(), both, strict=True):
                exclusive[pair_number, node].append(link)
        for (pair_number, _), group in exclusive.items():
            model.add_at_most_one([*group, ~pairs[pair_number]])
    model.add(cp_model.LinearExpr.sum(pairs) == len(start))
    model.maximize(cp_model.LinearExpr.weighted_sum(pairs + both, [*gains.tolist(), *links.gains.tolist()]))
    hints = [*is_start.tolist(), *(is_start[links.first] & is_start[links.second]).tolist()]
    for variable, hint in zip(pairs + both, hints, strict=True):
        model.add_hint(variable, hint)

    solver = cp_model.CpSolver()
    # One worker and a limit that counts work give the same answer on every run.
    solver.parameters.num_workers = 1
    solver.parameters.max_deterministic_time = budget / _WORK_PER_UNIT
    solver.parameters.linearization_level = 2
    solver.parameters.catch_sigint_signal = False
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return start, False
    return np.flatnonzero([solver.boolean_value(pair) for pair in pairs]), status == cp_model.OPTIMAL
