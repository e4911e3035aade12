"""The dense form of the mixed model. It holds matrices of samples × samples, and a fit takes cubic time."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from dgm.association.genotypes.packed import load_packed
from dgm.association.mixed.interface import Effect, Kinship, NullFit, ScoreTest
from dgm.association.mixed.kinship import cluster, normalised, semidefinite, shared_patterns
from dgm.association.mixed.null_model import Estimates, NullModel, fit_null
from dgm.association.mixed.score_test import DenseScoreTest
from dgm.association.mixed.screen import screen_rows
from dgm.core.graph import Arrays
from dgm.core.sample_tree import SampleTree
from dgm.core.tasks import batches
from dgm.io.genomes.kinship import GivenKinship
from dgm.runtime.run import OnePart, Run
from dgm.runtime.store import Store, load_once

#: Matrices of samples × samples that a fit holds at its peak, and that the driver holds.
_FIT_MATRICES = 6
_DRIVER_MATRICES = 3
#: Each task that counts shared patterns stores such a matrix, so there are few.
_MOST_COUNTING_TASKS = 16
_FEWEST_COUNTED_PATTERNS = 20_000
_SCRATCH = "shared"


class DenseKinship(Kinship):
    form = "dense"

    @staticmethod
    def suits(n_samples: int) -> bool:
        return True

    @staticmethod
    def driver_bytes(n_samples: int, n_traits: int, threads: int) -> float:
        # Each trait's test keeps its projection in 32 bits.
        return 8 * n_samples**2 * (_DRIVER_MATRICES + _FIT_MATRICES * min(threads, n_traits) + n_traits / 2)

    @classmethod
    def prepare(cls, run: Run, packed_part: str, given: GivenKinship) -> Self:
        def compute() -> OnePart:
            if given.matrix is None:
                kinship = normalised(_count_in_tasks(run, packed_part))
            else:
                kinship = normalised(semidefinite(normalised(given.matrix)))
            if given.tree:
                kinship = (kinship + normalised(given.tree.covariance())) / 2
            return OnePart(run.work.write_arrays("kinship", {"kinship": kinship}))

        n_samples = load_once(load_packed, run.work, packed_part).n_samples
        run.executor.require_memory(f"The mixed model of {n_samples:,} samples", 8 * n_samples**2 * _FIT_MATRICES)
        part = run.step("kinship", OnePart, compute).part
        run.work.remove(_SCRATCH)
        return cls(run.work, part)

    def fit(self, levels: np.ndarray, covariates: np.ndarray, leads: np.ndarray, start: Arrays | None) -> NullFit:
        has_trait = levels >= 0
        kinship = self._matrix()
        if not has_trait.all():
            kinship = kinship[np.ix_(has_trait, has_trait)]
        estimates = Estimates(start["eta"], start["cuts"], float(start["tau"])) if start else None
        model = fit_null(levels[has_trait], kinship, covariates[has_trait], leads[:, has_trait] * 1.0, estimates)
        return _DenseFit(model, has_trait)

    @staticmethod
    def read_test(arrays: Arrays) -> ScoreTest:
        fields = (arrays[name] for name in DenseScoreTest._fields)
        return DenseScoreTest._make(field if field.ndim else float(field) for field in fields)

    def tree(self) -> SampleTree:
        return cluster(self._matrix())

    def of_tree(self, part: str) -> Kinship:
        return _DenseTreeKinship(self.store, part)

    def _matrix(self) -> np.ndarray:
        return np.asarray(load_once(Store.read_arrays, self.store, self.part)["kinship"])


class _DenseTreeKinship(DenseKinship):
    def _matrix(self) -> np.ndarray:
        return load_once(_load_covariance, self.store, self.part)


def _load_covariance(store: Store, part: str) -> np.ndarray:
    return normalised(SampleTree.stored(store.read_arrays(part)).covariance())


@dataclass(frozen=True)
class _DenseFit:
    #: Of the samples that have the trait.
    model: NullModel
    has_trait: np.ndarray

    @property
    def tau(self) -> float:
        return self.model.estimates.tau

    def effect(self, lead: np.ndarray) -> Effect:
        return Effect(*self.model.effect(lead[self.has_trait] * 1.0), has_cut_error=True)

    def screen_rows(self) -> tuple[np.ndarray, float]:
        fitted_rows, unit = screen_rows(self.model)
        rows = np.zeros((len(self.has_trait), fitted_rows.shape[1]), np.int32)
        rows[self.has_trait] = fitted_rows
        return rows, unit

    def arrays(self) -> Arrays:
        fields = DenseScoreTest.of(self.model, self.has_trait)._asdict() | self.model.estimates._asdict()
        return {name: np.asarray(value) for name, value in fields.items()}


def _count_in_tasks(run: Run, packed_part: str) -> np.ndarray:
    """(samples, samples) How many distinct patterns both carry."""
    packed = load_once(load_packed, run.work, packed_part)
    n_patterns = len(packed.distinct)
    per_task = max(_FEWEST_COUNTED_PATTERNS, math.ceil(n_patterns / min(run.executor.slots, _MOST_COUNTING_TASKS)))
    jobs = [partial(count_shared, run.work, packed_part, rows) for rows in batches(n_patterns, per_task)]
    shared = np.zeros((packed.n_samples, packed.n_samples))
    for part in run.executor.run("Working out the samples' kinship", jobs):
        shared += run.work.read_arrays(part)["shared"]
    return shared


def count_shared(store: Store, packed_part: str, rows: range) -> str:
    """Task: the same for a range of the distinct patterns."""
    packed = load_once(load_packed, store, packed_part)
    shared = shared_patterns(packed.blocks.patterns, packed.distinct[rows.start : rows.stop], packed.n_samples)
    return store.write_arrays(f"{_SCRATCH}/{rows.start}", {"shared": shared})
