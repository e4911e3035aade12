"""Correlated Louvain: maximises k·Q + (1 − k)·R, where R is the mean over nodes of their community's |rho|.

A move's effect on a small community is computed exactly. On a large one it is first estimated from the two top
components, and the best move is then checked exactly, so the objective never falls.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dgm.core.graph import Graph, row_pointers
from dgm.core.native.jit import float_kernel
from dgm.core.tasks import check_stop
from dgm.correlated.algorithms.components import (
    ROUGH,
    Lanczos,
    add_multiple,
    dot,
    guess_from,
    lanczos_space,
    top_eigenpair,
)

_LARGEST_EXACT = 12
_LEAST_GAIN = 1e-9
_MOST_PASSES = 50
_UNITS_PER_CALL = 500


class _Communities(NamedTuple):
    """A unit is a node of this level's graph: a community of the level below. Community c starts as unit c."""

    indptr: np.ndarray
    indices: np.ndarray
    #: Without loops, as shares of the total degree.
    weights: np.ndarray
    #: The features of unit u are features[first[u]:first[u + 1]].
    first: np.ndarray
    features: np.ndarray
    community_of: np.ndarray
    #: Each community's units, as a linked list.
    heads: np.ndarray
    following: np.ndarray
    #: Units come first, then communities, then two rows for trial results.
    degrees: np.ndarray
    sizes: np.ndarray
    scores: np.ndarray
    variances: np.ndarray


class Partition(NamedTuple):
    labels: np.ndarray
    modularity: float


def louvain(
    graph: Graph, features: np.ndarray, ids: np.ndarray, phenotype: np.ndarray, k: float, rng: np.random.Generator
) -> list[Partition]:
    """The partition at each level. Node i's data is features[ids[i]]."""
    adjacency = graph.to_scipy()
    labels = np.arange(graph.n_nodes)
    n_samples = features.shape[1]
    adjacency = adjacency / (adjacency.sum() or 1)
    scores = features[ids] if k < 1 else np.zeros((len(ids), 0))
    variances = np.ones(len(ids))
    space = lanczos_space(n_samples)
    rows = np.empty(len(ids), np.int64)
    target = phenotype[None].copy()
    partitions: list[Partition] = []
    while True:
        n = adjacency.shape[0]
        links = (adjacency - sparse.diags_array(adjacency.diagonal())).tocsr()
        links.eliminate_zeros()
        level = _Communities(
            links.indptr.astype(np.int64),
            links.indices.astype(np.int64),
            links.data,
            row_pointers(labels, n),
            ids[np.argsort(labels, kind="stable")].astype(np.int64),
            np.arange(n),
            np.arange(n),
            np.full(n, -1),
            *(
                np.concatenate([column, column, column[[0, 0]]])
                for column in (adjacency.sum(axis=1), np.bincount(labels), scores, variances)
            ),
        )
        order = rng.permutation(n)
        pulls = np.zeros(n)
        near = np.empty(n + 1, np.int64)
        for _ in range(_MOST_PASSES):
            moves = 0
            for start in range(0, n, _UNITS_PER_CALL):
                check_stop()
                moves += _move_units(
                    level, order[start : start + _UNITS_PER_CALL], features, target, float(k), space, rows, pulls, near
                )
            if not moves:
                break
        kept, merged = np.unique(level.community_of, return_inverse=True)
        if len(kept) == n and partitions:
            return partitions
        membership = sparse.csr_array((np.ones(n), (np.arange(n), merged)))
        adjacency = (membership.T @ adjacency @ membership).tocsr()
        labels = merged[labels]
        scores = level.scores[n + kept]
        variances = level.variances[n + kept]
        partitions.append(Partition(labels, float(adjacency.trace() - (adjacency.sum(axis=1) ** 2).sum())))
        if len(kept) == n:
            return partitions


@float_kernel
def _move_units(
    level: _Communities,
    units: np.ndarray,
    features: np.ndarray,
    target: np.ndarray,
    k: float,
    space: Lanczos,
    rows: np.ndarray,
    pulls: np.ndarray,
    near: np.ndarray,
) -> int:
    """Move each unit to the neighbouring community that gains most, and return the number of moves."""
    n = len(level.heads)
    moves = 0
    weight = (1 - k) / len(level.features)
    for unit in units:
        home = level.community_of[unit]
        n_near = 0
        for entry in range(level.indptr[unit], level.indptr[unit + 1]):
            community = level.community_of[level.indices[entry]]
            if pulls[community] == 0 and community != home:
                near[n_near] = community
                n_near += 1
            pulls[community] += level.weights[entry]
        degree = level.degrees[unit]
        leaving = -2 * k * (pulls[home] - degree * (level.degrees[n + home] - degree))
        best = -1
        best_gain = -np.inf
        best_links = 0.0
        for community in near[:n_near]:
            links = gain = 2 * k * (pulls[community] - degree * level.degrees[n + community])
            pulls[community] = 0.0
            if k < 1:
                gain += weight * _change(level, community, unit, 1, False, features, target, space, rows)
            if gain > best_gain:
                best = community
                best_gain = gain
                best_links = links
        pulls[home] = 0.0
        if best < 0:
            continue
        gain = leaving + best_gain
        if (
            k < 1
            and gain + weight * _change(level, home, unit, -1, False, features, target, space, rows) <= _LEAST_GAIN
        ):
            continue
        if k < 1:
            gain = leaving + best_links + weight * _change(level, home, unit, -1, True, features, target, space, rows)
            gain += weight * _change(level, best, unit, 1, True, features, target, space, rows)
        if gain > _LEAST_GAIN:
            _move(level, unit, home, best)
            moves += 1
    return moves


@float_kernel
def _change(
    level: _Communities,
    community: int,
    unit: int,
    sign: int,
    must_be_exact: bool,
    features: np.ndarray,
    target: np.ndarray,
    space: Lanczos,
    rows: np.ndarray,
) -> float:
    """How size × |rho| of a community changes when a unit joins (sign 1) or leaves (-1).

    An exact answer leaves the new component in the trial row for that sign.
    """
    n = len(level.heads)
    width = features.shape[1]
    scores = level.scores
    place = n + community
    trial = 2 * n + (sign > 0)
    rho = dot(scores, place, target, 0, width)
    size = level.sizes[place] + sign * level.sizes[unit]
    before = level.sizes[place] * abs(rho)
    if size == 0:
        return float(-before)
    # The top eigenvector of the sum of the two rank-one terms is (own × this community's + other × the unit's).
    cosine = dot(scores, place, scores, unit, width)
    a = level.variances[place]
    b = sign * level.variances[unit]
    value = (a + b) / 2 + math.sqrt(max(0.0, (a - b) ** 2 / 4 + a * b * cosine**2))
    module_share = value - b + 1e-12 if a >= b else a * cosine
    other = b * cosine if a >= b else value - a
    if not must_be_exact and size > _LARGEST_EXACT and a > -2 * b:
        length = math.sqrt(module_share**2 + other**2 + 2 * module_share * other * cosine)
        return float(size * abs(module_share * rho + other * dot(scores, unit, target, 0, width)) / length - before)
    count = 0
    member = unit if sign > 0 else level.heads[community]
    while member >= 0:
        if member != unit or sign > 0:
            for index in range(level.first[member], level.first[member + 1]):
                rows[count] = level.features[index]
                count += 1
        member = level.heads[community] if member == unit and sign > 0 else level.following[member]
    for sample in range(width):
        space.basis[0, sample] = module_share * scores[place, sample]
    add_multiple(space.basis, 0, other, scores, unit, width)
    guess_from(features, rows[:count], space, 1e-3 * (abs(module_share) + abs(other)))
    level.variances[trial] = top_eigenpair(features, rows[:count], width, space, ROUGH)
    for sample in range(width):
        scores[trial, sample] = space.basis[0, sample]
    return float(size * abs(dot(scores, trial, target, 0, width)) - before)


@float_kernel
def _move(level: _Communities, unit: int, source: int, target: int) -> None:
    """Move a unit between communities, whose new components `_change` has left in the trial rows."""
    n = len(level.heads)
    if level.heads[source] == unit:
        level.heads[source] = level.following[unit]
    else:
        previous = level.heads[source]
        while level.following[previous] != unit:
            previous = level.following[previous]
        level.following[previous] = level.following[unit]
    level.following[unit] = level.heads[target]
    level.heads[target] = unit
    level.community_of[unit] = target
    for place, sign, trial in ((n + source, -1, 2 * n), (n + target, 1, 2 * n + 1)):
        level.degrees[place] += sign * level.degrees[unit]
        level.sizes[place] += sign * level.sizes[unit]
        level.variances[place] = level.variances[trial]
        for sample in range(level.scores.shape[1]):
            level.scores[place, sample] = level.scores[trial, sample]
