"""A user's graph with weights that can be compared: whole numbers, or floats with a stated tolerance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from scipy.linalg import norm

from dgm.cliques.algorithms.components import Clique
from dgm.core.errors import InputError
from dgm.core.exact import as_decimals
from dgm.core.graph import Graph

#: Weights with more digits than this were computed and then rounded, so their sums cannot be trusted exactly.
_EXACT_DIGITS = 11
_DEFAULT_TOLERANCE = 1e-9
_LEAST_TOLERANCE = 1e-13
#: A fit with no relative residual above this is a decomposition.
PERFECT_FIT = 1e-9


@dataclass
class Instance:
    name: str
    #: The weights as given.
    graph: Graph
    #: Each node's annotation, or NaN.
    diagonal: np.ndarray

    def rebuilt(
        self, cliques: Sequence[Clique], denominator: int | None = None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """What the cliques add up to on each edge and each node; None if one of them is no clique.

        With a `denominator` the sums are exact, as whole multiples of its inverse.
        """
        first, second, _ = self.graph.edges()
        keys = first.astype(np.int64) * self.graph.n_nodes + second
        weights = [
            float(clique.weight) if denominator is None else int(clique.weight * denominator) for clique in cliques
        ]
        kind = float if denominator is None else np.int64 if sum(weights) < 2**62 else object
        by_edge = np.zeros(len(keys), kind)
        by_node = np.zeros(self.graph.n_nodes, kind)
        for clique, weight in zip(cliques, weights, strict=True):
            nodes = np.sort(clique.nodes).astype(np.int64)
            pairs = (nodes[:, None] * self.graph.n_nodes + nodes)[np.triu_indices(len(nodes), 1)]
            places = np.searchsorted(keys, pairs)
            if (places == len(keys)).any() or (keys[places] != pairs).any():
                return None
            by_edge[places] += weight
            by_node[nodes] += weight
        return by_edge, by_node


@dataclass
class RoundedInstance:
    """An instance whose weights are in multiples of `unit`. Those within `tolerance` of one another are made equal."""

    given: Instance
    scaled: Instance
    unit: Fraction
    tolerance: float

    @classmethod
    def of(cls, given: Instance, share: float | None) -> "RoundedInstance":
        """`share` is the tolerance as a share of the largest weight. By default, short decimals are exact."""
        known = ~np.isnan(given.diagonal)
        weights = np.concatenate([given.graph.entry_weights(), given.diagonal[known]])
        exact = None if share else as_decimals(weights, 15 if share == 0 else _EXACT_DIGITS)
        if exact is not None and exact.values.max(initial=0) < 2**51:
            values = exact.values.astype(float)
            unit = exact.unit
            tolerance = 0.0
        else:
            unit = Fraction(1)
            tolerance = _tolerance(given.name, weights, share)
            values = _snapped(weights, tolerance / 4)
        diagonal = given.diagonal.copy()
        diagonal[known] = values[len(given.graph.indices) :]
        scaled = replace(given.graph, weights=values[: len(given.graph.indices)])
        return cls(given, Instance(given.name, scaled, diagonal), unit, tolerance)

    @property
    def search_tolerance(self) -> float:
        """Making weights equal moved each by up to a quarter of the tolerance, and rounding needs room too."""
        return self.tolerance / 2

    def is_decomposed_by(self, cliques: Sequence[Clique]) -> bool:
        """Rebuild the graph from cliques whose weights are in `unit`s, and compare."""
        instance = self.given if self.tolerance else self.scaled
        denominator = None if self.tolerance else math.lcm(*(clique.weight.denominator for clique in cliques))
        if any(clique.weight <= 0 for clique in cliques) or (sums := instance.rebuilt(cliques, denominator)) is None:
            return False
        known = ~np.isnan(instance.diagonal)
        found = np.concatenate([sums[0], sums[1][known]])
        wanted = np.concatenate([instance.graph.edges()[2], instance.diagonal[known]])
        if denominator is None:
            return bool((np.abs(found - wanted) <= self.tolerance).all())
        whole = wanted.astype(np.int64)
        return bool((found == (whole if denominator == 1 else whole.astype(object) * denominator)).all())


def _tolerance(name: str, weights: np.ndarray, share: float | None) -> float:
    if share == 0:
        raise InputError(
            f"{name}: --tolerance 0 needs weights of at most 15 digits on one scale. Round them, or leave it out."
        )
    lightest = weights[weights > 0].min(initial=np.inf)
    heaviest = weights.max(initial=0)
    share = share or min(_DEFAULT_TOLERANCE, lightest / heaviest / 1000)
    if share < _LEAST_TOLERANCE or share * heaviest * 2 > lightest:
        raise InputError(
            f"{name}: the weights run from {lightest:g} to {heaviest:g}, so a tolerance cannot tell the lightest from "
            "0 and still allow for rounding. Drop the lightest with --threshold, or change --tolerance."
        )
    return float(share * heaviest)


def _snapped(weights: np.ndarray, width: float) -> np.ndarray:
    """Runs of weights that span at most `width` become one value, so that twins can be found by hashing."""
    values, codes = np.unique(weights, return_inverse=True)
    for index in np.flatnonzero(np.diff(values) <= width).tolist():
        if values[index + 1] - values[index] <= width:
            values[index + 1] = values[index]
    return values[codes]


class Residuals(TypedDict):
    rmse: float
    max_absolute: float
    max_relative: float
    explained: float
    #: The pairs without an edge that share a clique.
    spanned_pairs: NotRequired[int]


class FittedPairs(NamedTuple):
    """Each edge, and each other pair that shares a clique, with a weight of 0."""

    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray
    fitted: np.ndarray


def fitted_pairs(graph: Graph, cliques: Sequence[Clique]) -> FittedPairs:
    given = graph.to_scipy().toarray()
    fitted = np.zeros_like(given)
    for nodes, weight in cliques:
        fitted[np.ix_(nodes, nodes)] += float(weight)
    first, second = np.nonzero(np.triu((given != 0) | (fitted != 0), 1))
    return FittedPairs(first, second, given[first, second], fitted[first, second])


def residuals(instance: Instance, cliques: Sequence[Clique]) -> Residuals:
    """A summary of each pair's weight less what the cliques give it."""
    _, _, weights, fitted = fitted_pairs(instance.graph, cliques)
    left = weights - fitted
    is_edge = weights != 0
    # Unlike a sum of squares, this norm neither overflows nor underflows.
    error = float(norm(left))
    total = float(norm(weights))
    return {
        "rmse": error / math.sqrt(max(1, len(left))),
        "max_absolute": float(np.abs(left).max(initial=0)),
        "max_relative": float(np.abs(left[is_edge] / weights[is_edge]).max(initial=0)),
        "explained": 1 - (error / total) ** 2 if total else 1.0,
        "spanned_pairs": int((~is_edge).sum()),
    }
