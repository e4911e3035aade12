"""The tasks that work on one component: restarts, floors, fits, the integer program, and branches of the search."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dgm.cliques.algorithms.basis_search import Basis, BasisSearch, compile_basis_search
from dgm.cliques.algorithms.components import Clique, Component, lifted
from dgm.cliques.algorithms.fit_bound import fitted_decompositions
from dgm.cliques.algorithms.floor_bound import FloorCertificate, floor_certificates
from dgm.cliques.algorithms.integer_program import all_cliques, fewest_cliques
from dgm.cliques.algorithms.peeling import peel
from dgm.cliques.algorithms.rank_bound import RankCertificate, find_certificate
from dgm.core.graph import Arrays
from dgm.core.tasks import OutOfWork, check_stop, one_blas_thread
from dgm.runtime.store import Store, load_once

#: The work that one node of the integer program's tree counts for.
_NODE_WORK = 150_000
#: Restarts take turns at treating twins as one row, and at letting the smallest blocks come apart.
_LARGEST_KEPT = (1, 2, 1, 3)
#: Each bound may do this much work whatever the limits, so that a small component always gets an answer.
_GRACE_WORK = 20_000_000
#: If the first peeling needs this many times the lower bound, the fit gets its turn before a second one.
_FAR_OFF = 8

#: A component's number, the seeds, its lower and upper bound, and the work allowed.
Restart = tuple[int, range, float, float, float]


@dataclass
class Bounds:
    """The bounds on a component's fewest cliques."""

    cliques: list[Clique] | None = None
    #: Infinite if no decomposition exists.
    lower: float = 0
    certificate: RankCertificate | None = None
    work: int = 0
    floors: FloorCertificate | None = None

    @property
    def best_certificate(self) -> RankCertificate | FloorCertificate | None:
        if self.floors and self.floors.bound > (self.certificate.bound if self.certificate else 0):
            return self.floors
        return self.certificate

    @property
    def upper(self) -> float:
        return math.inf if self.cliques is None else len(self.cliques)

    @property
    def is_settled(self) -> bool:
        return self.lower >= self.upper

    def absorb(self, other: "Bounds") -> None:
        self.cliques = other.cliques if other.upper < self.upper else self.cliques
        if other.certificate and other.certificate.bound > (self.certificate.bound if self.certificate else 0):
            self.certificate = other.certificate
        if other.floors and other.floors.bound > (self.floors.bound if self.floors else 0):
            self.floors = other.floors
        self.lower = max(self.lower, other.lower)
        self.work = self.work + other.work


@dataclass
class ProgramBounds(Bounds):
    #: Whether the allowance ended the integer program, the floors or the fit.
    cut: bool = False


@dataclass
class BranchBounds(Bounds):
    #: The bases, from the end, that were not searched to the end.
    left: int = 0
    doubtful: bool = False


def shelf_arrays(components: Sequence[Component]) -> Arrays:
    keys = "matrix", "sizes", "annotated", "originals"
    return {
        **{key: np.concatenate([getattr(component, key).ravel() for component in components]) for key in keys},
        "shapes": np.array([(len(component.sizes), len(component.originals)) for component in components]),
        "tolerances": np.array([component.tolerance for component in components]),
    }


@dataclass(frozen=True)
class StoredComponents:
    """Where the components of all graphs are stored."""

    store: Store
    name: str

    def __getitem__(self, index: int) -> Component:
        return load_once(_load_components, self.store, self.name)[index]


def _load_components(store: Store, name: str) -> list[Component]:
    arrays = store.read_arrays(name)
    blocks, nodes = arrays["shapes"].T
    pieces = (
        np.split(arrays[key], np.cumsum(counts)[:-1])
        for key, counts in (("matrix", blocks**2), ("sizes", blocks), ("annotated", nodes), ("originals", nodes))
    )
    return [
        Component(matrix.reshape(len(sizes), -1), sizes, *rest)
        for matrix, sizes, *rest in zip(*pieces, arrays["tolerances"].tolist(), strict=True)
    ]


def restart(
    component: Component, seeds: Sequence[int], lower: float, upper: float, allowance: float, deadline: float
) -> Bounds:
    """Try both bounds with each seed, until they meet or a limit ends. `lower` and `upper` are known already."""
    found = Bounds(lower=lower)

    def is_spent(work: int) -> bool:
        return found.work + work > allowance or time.time() > deadline

    def is_over(work: int) -> bool:
        return work > _GRACE_WORK and is_spent(work)

    for seed in seeds:
        for largest_kept in (_LARGEST_KEPT[seed % len(_LARGEST_KEPT)], math.inf):
            matrix, spans = component.reduced(largest_kept)
            cliques, work = peel(
                matrix, np.array(list(map(len, spans))), component.tolerance, seed, min(upper, found.upper), is_over
            )
            found.absorb(Bounds(cliques and lifted(cliques, spans), work=work))
            # Twins as one row can leave no way on. With all apart, only annotations can.
            if min(upper, found.upper) < math.inf or seed:
                break
        if found.lower < min(upper, found.upper):
            certificate, work = find_certificate(component, seed, is_over)
            found.absorb(Bounds(None, certificate.bound, certificate, work))
        is_far_off = not seed and _FAR_OFF * found.lower < found.upper < math.inf
        if found.lower >= min(upper, found.upper) or is_far_off or is_spent(0):
            break
    return found


def restart_components(stored_components: StoredComponents, jobs: Sequence[Restart], deadline: float) -> list[Bounds]:
    with one_blas_thread():
        return [restart(stored_components[job[0]], *job[1:], deadline) for job in jobs]


def block_loads(component: Component, cliques: Sequence[Clique]) -> list[float]:
    """The weight of all cliques of each block's first node."""
    loads = np.zeros(len(component.originals))
    for clique in cliques:
        loads[list(clique.nodes)] += float(clique.weight)
    return list(loads[np.cumsum(component.sizes) - component.sizes].tolist())


def bound_by_floors(
    stored_components: StoredComponents,
    index: int,
    loads: list[float] | None,
    lower: int,
    upper: float,
    allowance: int,
    deadline: float,
) -> ProgramBounds:
    charge, done = meter(allowance, deadline)
    found = ProgramBounds()
    try:
        with one_blas_thread():
            for floors in floor_certificates(stored_components[index], loads, lower, upper, charge):
                found.floors = floors
                found.lower = floors.bound
    except OutOfWork:
        found.cut = True
    found.work = done[0]
    return found


def bound_by_fit(
    stored_components: StoredComponents,
    index: int,
    seed: int,
    lower: int,
    upper: float,
    allowance: int,
    deadline: float,
) -> ProgramBounds:
    charge, done = meter(allowance, deadline)
    found = ProgramBounds()
    matrix, spans = stored_components[index].reduced(1)
    try:
        with one_blas_thread():
            for cliques in fitted_decompositions(
                matrix, stored_components[index].tolerance, lower, upper, seed, charge
            ):
                found.cliques = lifted(cliques, spans)
    except OutOfWork:
        found.cut = True
    found.work = done[0]
    return found


def solve_integer_program(
    stored_components: StoredComponents, index: int, lower: int, upper: float, allowance: int, deadline: float
) -> ProgramBounds:
    """Empty if the component has too many cliques."""
    component = stored_components[index]
    # Only fewer than `upper` cliques are of interest, so rule 2+ holds for blocks of that many nodes.
    matrix, spans = component.reduced(upper - 1)
    if (membership := all_cliques(matrix)) is None:
        return ProgramBounds()
    reach = component.reach(upper - 1)
    seconds = max(0.0, deadline - time.time())
    outcome = fewest_cliques(
        matrix, membership, component.tolerance, reach, lower, upper, allowance // _NODE_WORK, seconds
    )
    cliques = outcome.cliques and lifted(outcome.cliques, spans)
    is_cut = outcome.nodes >= allowance // _NODE_WORK
    return ProgramBounds(cliques, outcome.lower_bound, work=outcome.nodes * _NODE_WORK, cut=is_cut)


def meter(allowance: float, deadline: float) -> tuple[Callable[[int], None], list[int]]:
    """A function that counts work and raises OutOfWork, and the cell that holds its count.

    The deadline is by the wall clock, so that it is the same for a task that waited, or runs on another machine.
    """
    done = [0]

    def charge(work: int) -> None:
        check_stop()
        done[0] += int(work)
        if done[0] > allowance or time.time() > deadline:
            raise OutOfWork

    return charge, done


def search_branches(
    stored_components: StoredComponents, index: int, k: int, bases: Sequence[Basis], allowance: int, deadline: float
) -> BranchBounds:
    """Search below some bases."""
    charge, done = meter(allowance, deadline)
    search = BasisSearch(stored_components[index], k, charge)
    left = len(bases)
    cliques = None
    try:
        with one_blas_thread():
            while left and (cliques := search.solve(bases[-left])) is None:
                left -= 1
    except OutOfWork:
        pass
    return BranchBounds(cliques, work=done[0], left=left, doubtful=search.is_doubtful)


def compile_kernels() -> None:
    component = Component(np.array([[np.nan, 1], [1, 2]]), np.array([1, 2]), np.zeros(3, bool), np.arange(3), 0.0)
    restart(component, [0], 0, math.inf, math.inf, math.inf)
    compile_basis_search()
