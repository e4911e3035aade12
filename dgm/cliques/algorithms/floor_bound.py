"""The lower bound from floors under the unknown diagonal, and its certificate.

With k cliques the weight matrix is B·W·Bᵀ, of rank at most k, and its diagonal holds each node's load: the weight of
all its cliques. If the matrix of some nodes is positive definite with floors in place of the loads, it stays so with
anything higher. It then has full rank, and k is at least the number of those nodes.

The sum or difference of two nodes' rows and columns may stand for one node. That finds a clique of two hubs, which
neither's floor can see.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dgm.cliques.algorithms.components import Component

_STARTS = 40
_MOST_BLOCKS = 2500
#: A pivot below this share of its floor is too close to rounding to be proved positive.
_LEAST_PIVOT = 1e-4
_ORDERS = 12
_MOST_PAIRED = 300


class Partner(NamedTuple):
    """A node whose row and column, times `sign`, are added to those at `position` of a certificate's nodes."""

    position: int
    sign: int
    node: int
    witnesses: list[int]


class FloorCertificate(NamedTuple):
    """Nodes are numbered as in their component."""

    nodes: list[int]
    #: For each node, the neighbours that give its floor.
    witnesses: list[list[int]]
    partners: list[Partner]

    @property
    def bound(self) -> int:
        return len(self.nodes)


def load_floor(component: Component, node: int, witnesses: list[int]) -> float:
    """Σ w(node, u) − Σ w(u, x) over the witnesses and their pairs, or the annotation.

    A clique of the node with t witnesses counts t − t(t − 1)/2 times, which is at most once.
    """
    node_block = component.block_of[node]
    theirs = component.block_of[witnesses]
    if component.annotated[node]:
        return float(component.matrix[node_block, node_block]) - component.reach()
    pairs = component.matrix[np.ix_(theirs, theirs)][np.triu_indices(len(theirs), 1)]
    terms = [*component.matrix[node_block, theirs].tolist(), *(-pairs).tolist()]
    # fsum is exact on whole numbers while its result is below 2⁵³.
    return min(math.fsum(terms), 2.0**52) - len(terms) * component.reach()


def floor_certificates(
    component: Component, loads: list[float] | None, known: float, upper: float, charge: Callable[[int], None]
) -> Iterator[FloorCertificate]:
    """Checked certificates of ever more cliques, all above `known`. `charge` may raise.

    `loads` are those of the blocks in a good decomposition. They show which floors are likely to be tight.
    """
    rng = np.random.default_rng(0)
    starts = np.cumsum(component.sizes) - component.sizes
    blocks = np.sort(np.argsort(-component.sizes, kind="stable")[:_MOST_BLOCKS])
    witnesses = [_witnesses(component, block, starts, charge) for block in blocks.tolist()]
    floors = np.array([load_floor(component, node, seen) for node, seen in zip(starts[blocks], witnesses, strict=True)])
    matrix = component.matrix[np.ix_(blocks, blocks)]
    np.fill_diagonal(matrix, floors - component.reach() * min(upper, len(blocks)))
    doubt = np.zeros(len(blocks)) if loads is None else np.maximum(np.take(loads, blocks) - floors, 0)
    for turn in range(_ORDERS):
        chosen = _definite_rows(matrix, doubt, np.exp(rng.normal(size=len(blocks)) * min(turn, 1)), charge)
        pairs = _definite_pairs(matrix, chosen, doubt, charge) if len(chosen) < upper else []
        for used in ([], pairs):
            rows = [*chosen, *(first for first, _, _ in used)]
            partners = [
                Partner(position, sign, int(starts[blocks[second]]), witnesses[second])
                for position, (_, second, sign) in enumerate(used, len(chosen))
            ]
            found = FloorCertificate(starts[blocks[rows]].tolist(), [witnesses[row] for row in rows], partners)
            if found.bound > known and floors_hold(component, found):
                known = found.bound
                yield found
        # Another order gains a few nodes at most.
        if known >= upper or found.bound + 5 < 0.9 * known:
            break


def _witnesses(component: Component, block: int, starts: np.ndarray, charge: Callable[[int], None]) -> list[int]:
    """Neighbours that give a high floor: the best of greedy choices from several first ones."""
    matrix = component.matrix
    weights = component.matrix[block]
    near = np.flatnonzero(weights > 0)
    near = near[near != block] if component.sizes[block] == 1 else near
    if not len(near) or component.annotated[starts[block]]:
        return []
    # Among equal gains, a neighbour with few edges leaves most for the others.
    near = near[np.argsort(np.count_nonzero(matrix[near], axis=1), kind="stable")]
    firsts = np.union1d(np.argsort(-weights[near], kind="stable")[:_STARTS], np.arange(min(_STARTS, len(near))))
    gains = np.tile(weights[near], (len(firsts), 1))
    tries = np.arange(len(firsts))
    taken = np.zeros(gains.shape, bool)
    totals = np.zeros(len(firsts))
    picks = firsts
    while len(tries := tries[gains[tries, picks[tries]] > component.reach()]):
        charge(5_000 + 2 * len(tries) * len(near))
        totals[tries] += gains[tries, picks[tries]]
        taken[tries, picks[tries]] = True
        gains[tries] -= matrix[np.ix_(near[picks[tries]], near)]
        gains[tries, picks[tries]] = 0
        picks = gains.argmax(axis=1)
    chosen = near[taken[totals.argmax()]]
    # In the node's own block, the witness is its twin.
    return sorted((starts[chosen] + (chosen == block)).tolist())


def _definite_rows(matrix: np.ndarray, doubt: np.ndarray, luck: np.ndarray, charge: Callable[[int], None]) -> list[int]:
    """Cholesky's elimination, while some pivot is positive. Rows whose floor is in doubt come last."""
    floors = np.maximum(matrix.diagonal(), np.finfo(float).tiny)
    left = matrix.diagonal().copy()
    factor = np.empty_like(matrix)
    chosen: list[int] = []
    while len(usable := np.flatnonzero(left > _LEAST_PIVOT * floors)):
        charge(5_000 + len(matrix) * len(chosen) // 4)
        merit = left[usable] / (floors[usable] + 1e6 * doubt[usable]) * luck[usable]
        row = int(usable[merit.argmax()])
        done = factor[: len(chosen)]
        factor[len(chosen)] = (matrix[row] - done[:, row] @ done) / math.sqrt(left[row])
        left -= factor[len(chosen)] ** 2
        left[row] = 0
        chosen.append(row)
    return chosen


def _definite_pairs(
    matrix: np.ndarray, chosen: list[int], doubt: np.ndarray, charge: Callable[[int], None]
) -> list[tuple[int, int, int]]:
    """Go on eliminating with two rows at a time, the least doubtful of those in doubt: (row, partner, its sign)."""
    rest = np.setdiff1d(np.flatnonzero((doubt > 0) & (matrix.diagonal() > 0)), chosen)
    rest = rest[np.argsort(doubt[rest], kind="stable")[:_MOST_PAIRED]]
    charge(100_000 + (len(chosen) + len(rest)) ** 3 // 20)
    border = matrix[chosen][:, rest]
    floors = matrix.diagonal()[rest]
    pairs = []
    schur = matrix[np.ix_(rest, rest)] - border.T @ np.linalg.solve(matrix[np.ix_(chosen, chosen)], border)
    while len(rest) > 1:
        charge(5_000 + 5 * schur.size)
        merits = np.triu(np.add.outer(schur.diagonal(), schur.diagonal()) + 2 * np.abs(schur), 1)
        merits /= np.add.outer(floors, floors)
        first, second = divmod(int(merits.argmax()), len(rest))
        if merits[first, second] <= _LEAST_PIVOT:
            break
        sign = 1 if schur[first, second] > 0 else -1
        pairs.append((int(rest[first]), int(rest[second]), sign))
        row = schur[first] + sign * schur[second]
        kept = np.delete(np.arange(len(rest)), [first, second])
        schur = (schur - np.outer(row, row) / (row[first] + sign * row[second]))[np.ix_(kept, kept)]
        rest = rest[kept]
        floors = floors[kept]
    return pairs


def floors_hold(component: Component, certificate: FloorCertificate) -> bool:
    """Check a certificate: in exact arithmetic, or with a tolerance, for every matrix that close."""
    partners = certificate.partners
    bound = certificate.bound
    floored = [*zip(certificate.nodes, certificate.witnesses, strict=True), *((p.node, p.witnesses) for p in partners)]
    nodes = [node for node, _ in floored]
    if len(set(nodes)) < len(nodes) or any(len({node, *others}) <= len(others) for node, others in floored):
        return False
    matrix = component.matrix[np.ix_(component.block_of[nodes], component.block_of[nodes])]
    # No change of each entry by `reach` moves an eigenvalue by more than this.
    np.fill_diagonal(matrix, [load_floor(component, *floor) - component.reach() * len(nodes) for floor in floored])
    if partners:
        positions = [partner.position for partner in partners]
        signs = np.array([partner.sign for partner in partners])
        # A sum of four whole numbers below 2⁵¹ is exact.
        is_exact = component.tolerance or np.abs(matrix).max() < 2**51
        if not is_exact or len(set(positions) & set(range(bound))) < len(positions) or (np.abs(signs) != 1).any():
            return False
        matrix[positions] += signs[:, None] * matrix[bound:]
        matrix[:, positions] += signs * matrix[:, bound:]
    return not nodes or is_positive_definite(matrix[:bound, :bound])


def is_positive_definite(matrix: np.ndarray) -> bool:
    """True only with proof: scaled to whole numbers, the matrix is G·Gᵀ plus a diagonally dominant rest.

    Floating point only proposes G. A matrix that is nearly singular gets False.
    """
    if not (matrix.diagonal() > 0).all():
        return False
    # Powers of two scale exactly. With a diagonal below 2⁶⁰, no sum of products overflows.
    scales = np.ldexp(1.0, (60 - np.frexp(matrix.diagonal())[1]) // 2)
    scaled = matrix * scales[:, None] * scales
    n = len(matrix)
    if (least := np.linalg.eigvalsh(scaled)[0]) <= 2.0**24:
        return False
    factor = np.rint(np.linalg.cholesky(scaled - 0.9 * least * np.eye(n))).astype(np.int64)
    rest = (np.rint(scaled).astype(np.int64) - factor @ factor.T).astype(object)
    # Rounding to whole numbers moved each entry by less than 1.
    return bool((2 * rest.diagonal() > np.abs(rest).sum(axis=1) + n).all())
