"""The lower bound from the rank, and its certificate.

With k cliques the weight matrix is B·W·Bᵀ, of rank at most k, whatever its unknown diagonal is. A block on rows R and
columns C that meet in no unknown entry therefore bounds k. Each `forced` node adds one: if the rank were no higher,
its diagonal entry would follow from the block, and it would be less than that node's edges need.
"""

from collections.abc import Callable
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from dgm.cliques.algorithms.components import Component
from dgm.core.native.jit import lean_kernel
from dgm.core.tasks import check_stop

_PRIME = 2**31 - 1
_LARGEST_DENOMINATOR = 10_000
#: Elimination takes cubic time, so a graph without structure is bounded by this many of its blocks.
_MOST_BLOCKS = 1200


class RankCertificate(NamedTuple):
    """Nodes are numbered as in their component."""

    rows: list[int]
    columns: list[int]
    #: For each forced node, its column on `rows` as a combination of `columns`: (position in columns, coefficient).
    forced: list[tuple[int, list[tuple[int, Fraction]]]]

    @property
    def bound(self) -> int:
        return len(self.rows) + len(self.forced)


def diagonal_floor(matrix: np.ndarray, row: int) -> float:
    """A node's cliques weigh at least each of its edges, and at least w(u,v) + w(u,x) − w(v,x)."""
    near = np.flatnonzero(matrix[row] > 0)
    near = near[near != row]
    weights = matrix[row, near]
    pairs = weights[:, None] + weights - matrix[np.ix_(near, near)]
    np.fill_diagonal(pairs, weights)
    return float(pairs.max(initial=0))


def find_certificate(component: Component, seed: int, is_over: Callable[[int], bool]) -> tuple[RankCertificate, int]:
    """A checked certificate from one randomised elimination, and the work done. It ends once `is_over(work)`."""
    rng = np.random.default_rng(seed)
    blocks = np.sort(np.argsort(-component.sizes - rng.random(len(component.sizes)), kind="stable")[:_MOST_BLOCKS])

    def work(pivots: int) -> int:
        return 100_000 + len(blocks) ** 2 * (5 + pivots // 10)

    noise = max(component.tolerance * 30, 1e-9 * np.nanmax(component.matrix))
    rows, columns, forced = _eliminate(component, blocks, rng, noise, lambda pivots: is_over(work(pivots)))
    starts = np.cumsum(component.sizes) - component.sizes
    # A block of twins gives one node to each side.
    certificate = RankCertificate(starts[rows].tolist(), (starts + (component.sizes > 1))[columns].tolist(), [])
    if forced and not component.tolerance:
        solved = np.linalg.lstsq(component.matrix[np.ix_(rows, columns)], component.matrix[np.ix_(rows, forced)])[0]
        for block, column in zip(forced, solved.T, strict=True):
            used = np.flatnonzero(np.abs(column) > 1e-7).tolist()
            coefficients = [(at, Fraction(column[at]).limit_denominator(_LARGEST_DENOMINATOR)) for at in used]
            certificate.forced.append((int(starts[block]), coefficients))
    if not holds(component, certificate):
        certificate.forced.clear()
    while not holds(component, certificate):
        # Rounding misled the elimination. Its earlier pivots were the safer ones.
        keep = len(certificate.rows) * 9 // 10
        certificate = RankCertificate(certificate.rows[:keep], certificate.columns[:keep], [])
    return certificate, work(len(rows))


def _eliminate(
    component: Component, blocks: np.ndarray, rng: np.random.Generator, noise: float, is_over: Callable[[int], bool]
) -> tuple[list[int], list[int], list[int]]:
    """Pivot on known diagonal entries first, then on edges, taking forced rows where they cost no more than a pivot."""
    matrix = component.matrix[np.ix_(blocks, blocks)]
    is_known = ~np.isnan(matrix.diagonal())
    schur = np.nan_to_num(matrix)
    rows: list[int] = []
    columns: list[int] = []

    def pivot(row: int, column: int) -> None:
        check_stop()
        touched = np.flatnonzero(np.abs(schur[:, column]) > noise)
        schur[touched] -= np.outer(schur[touched, column] / schur[row, column], schur[row])
        rows.append(int(blocks[row]))
        columns.append(int(blocks[column]))

    while (diagonal := np.abs(schur.diagonal()) * is_known).max() > noise:
        if is_over(len(rows)):
            return rows, columns, []
        pivot(*[int(diagonal.argmax())] * 2)
    # An unknown diagonal cell now holds minus the value that the pivots force on it.
    floors = np.zeros(len(blocks))
    # A floor left at 0 is still a floor. Each costs about as much as a pivot.
    for count, row in enumerate(np.flatnonzero(~is_known & (not component.tolerance)).tolist()):
        if is_over(len(rows) + count):
            break
        floors[row] = diagonal_floor(component.matrix, blocks[row])
    free_rows, free_columns = (~np.isin(blocks, used) for used in (rows, columns))
    links = np.abs(schur) > noise
    np.fill_diagonal(links, False)
    active = np.flatnonzero(links.any(axis=0) | links.any(axis=1) | (~is_known & (floors + schur.diagonal() > noise)))
    blocks = blocks[active]
    schur = schur[np.ix_(active, active)]
    floors = floors[active]
    is_known = is_known[active]
    free_rows = free_rows[active]
    free_columns = free_columns[active]
    forced = []
    eagerness = rng.random()
    while len(blocks) and not is_over(len(rows)):
        links = (np.abs(schur) > noise) & free_rows[:, None] & free_columns
        np.fill_diagonal(links, False)
        across = links.sum(axis=1)
        down = links.sum(axis=0)
        is_forced = ~is_known & free_rows & (floors + schur.diagonal() > noise) & (not component.tolerance)
        cost = np.where(is_forced, np.minimum(across, down) + rng.random(len(blocks)), np.inf)
        if cost.min() < 1 or (cost.min() < 2 and rng.random() < eagerness):
            node = int(cost.argmin())
            lost = links[node] if across[node] <= down[node] else links[:, node]
            free_rows[lost] = free_columns[lost] = free_rows[node] = free_columns[node] = False
            forced.append(int(blocks[node]))
        elif links.any():
            first, second = np.nonzero(links)
            strength = np.abs(schur[first, second])
            # Sparse rows and columns first, as in Markowitz's rule, and no pivot that is tiny beside the others.
            order = (
                np.minimum(across[first], down[second])
                + 2 * rng.random(len(first))
                + 1e6 * (strength < 1e-3 * strength.max())
            )
            row = int(first[order.argmin()])
            column = int(second[order.argmin()])
            pivot(row, column)
            free_rows[row] = free_columns[column] = False
            free_columns[row] &= is_known[row]
            free_rows[column] &= is_known[column]
        else:
            break
    return rows, columns, forced


def holds(component: Component, certificate: RankCertificate) -> bool:
    """Check a certificate: in exact arithmetic, or with a tolerance, for every matrix that close."""
    rows = certificate.rows
    columns = certificate.columns
    forced = [node for node, _ in certificate.forced]
    shared = list(set(rows) & set(columns))
    if len(rows) != len(columns) or not component.annotated[shared].all() or set(forced) & {*rows, *columns}:
        return False
    block_of = component.block_of
    block = component.matrix[np.ix_(block_of[rows], block_of[columns])]
    if component.tolerance:
        return not forced and (
            not rows
            or bool(np.linalg.svd(block, compute_uv=False)[-1] > (component.reach() + 1e-15 * block.max()) * len(rows))
        )
    if not _is_invertible(block.astype(np.int64) % _PRIME):
        return False
    # Each forced node's column, less its combination of the block's columns, must vanish on the block's rows.
    depends: dict[int, list[int]] = {}
    for index, (node, coefficients) in enumerate(certificate.forced):
        cells = component.matrix[
            np.ix_(block_of[rows + forced], block_of[[node, *(columns[at] for at, _ in coefficients)]])
        ]
        cells[len(rows) + index, 0] = diagonal_floor(component.matrix, block_of[node])
        rest = cells.astype(np.int64).astype(object) @ np.array([1, *(-value for _, value in coefficients)], object)
        if component.sizes[block_of[node]] > 1 or any(rest[: len(rows)]) or rest[len(rows) + index] <= 0:
            return False
        depends[index] = [other for other in range(len(forced)) if other != index and rest[len(rows) + other]]
    try:
        # What is left on the forced nodes has a positive diagonal, so it is invertible if it can be made triangular.
        TopologicalSorter(depends).prepare()
    except CycleError:
        return False
    return True


@lean_kernel
def _is_invertible(matrix: np.ndarray) -> bool:
    """Elimination modulo a prime. A determinant that is not 0 there is not 0 at all."""
    n = len(matrix)
    for step in range(n):
        pivot = step
        while pivot < n and matrix[pivot, step] == 0:
            pivot += 1
        if pivot == n:
            return False
        for column in range(step, n):
            matrix[step, column], matrix[pivot, column] = matrix[pivot, column], matrix[step, column]
        for row in range(step + 1, n):
            factor = _PRIME - matrix[row, step]
            for column in range(step, n if matrix[row, step] else step):
                matrix[row, column] = (
                    matrix[row, column] * matrix[step, step] + factor * matrix[step, column]
                ) % _PRIME
    return True
