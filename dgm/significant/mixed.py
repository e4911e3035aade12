"""What the mixed test needs before a walk: the kinship, and each trait's null model, both as Dask tasks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dgm.core.bits import unpack, words_for
from dgm.core.checks import require_memory
from dgm.core.errors import DgmError, InputError, counted, examples, quote
from dgm.core.graph import Arrays
from dgm.core.tasks import batches, one_blas_thread
from dgm.core.types import TableLike
from dgm.io.genomes.kinship import read_kinship
from dgm.io.tables.covariates import Covariates, covariate_column, read_covariates
from dgm.io.tables.ordinal import TraitKind, read_ordinal
from dgm.io.tables.traits import SampleTable
from dgm.runtime.run import OnePart, Run
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms.kinship import normalised, semidefinite, shared_patterns
from dgm.significant.algorithms.mixed_test import SADDLEPOINT_FROM, MixedTest
from dgm.significant.algorithms.null_model import Estimates, NotConverged, NullModel, fit_null
from dgm.significant.algorithms.screen import WIDTH, Screen, screen_rows
from dgm.significant.packed import Packed, load_packed

#: The most single nodes that are tested in full to see whether p-values are inflated.
_CHECKED_PATTERNS = 5000
#: Matrices of samples × samples: those that a fit holds at its peak, and those of the driver.
_FIT_MATRICES = 6
_DRIVER_MATRICES = 3


@dataclass(frozen=True)
class MixedTrait:
    name: str
    kind: TraitKind
    labels: list[str]
    #: By sample of the search; -1 for one without a value.
    levels: np.ndarray
    covariates: np.ndarray

    @classmethod
    def of(cls, traits: SampleTable, column: int, case: str | None, covariates: Covariates) -> "MixedTrait":
        trait = read_ordinal(traits, column, case, covariates.samples)
        levels = np.array([trait.level_of.get(sample, -1) for sample in covariates.samples])
        if (n := len(trait.level_of)) < covariates.values.shape[1] + len(trait.labels) + 3:
            raise InputError(
                f"The trait {quote(trait.name)} has {counted(n, 'sample')}, which is too few for its "
                f"{len(trait.labels)} levels and {counted(covariates.values.shape[1], 'covariate column')}."
            )
        return cls(trait.name, trait.kind, trait.labels, levels, covariates.values)

    def arrays(self) -> Arrays:
        return {"levels": self.levels, "covariates": self.covariates}


def require_room(n_samples: int, n_traits: int, threads: int = 1) -> None:
    needed = 8 * n_samples**2 * (_DRIVER_MATRICES + _FIT_MATRICES * min(threads, n_traits) + n_traits / 2)
    require_memory(needed, f"The mixed model of {n_samples:,} samples", "Use a larger machine, or fewer samples.")


def adjusted_samples(
    traits: SampleTable, columns: Sequence[int], samples: list[str], names: Sequence[str], kinship: TableLike | None
) -> tuple[Covariates, np.ndarray | None]:
    """The covariates and any given kinship, on those of the samples that have both."""
    require_room(len(samples), len(columns))
    if clashing := [name for name in names if covariate_column(traits, name)[0] in columns]:
        raise InputError(f"{examples(clashing)} cannot be both a trait and a --covariate.")
    given = None
    if kinship is not None:
        samples, given = read_kinship(kinship, samples, traits.notes)
    covariates = read_covariates(traits, names, samples)
    kept = np.flatnonzero(np.isin(samples, covariates.samples))
    return covariates, None if given is None else given[np.ix_(kept, kept)]


def store_kinship(run: Run, packed_part: str, given: np.ndarray | None) -> str:
    def compute() -> OnePart:
        similarity = None if given is None else semidefinite(normalised(given))
        if similarity is None:
            n_patterns = len(load_once(load_packed, run.work, packed_part).distinct)
            shares = batches(n_patterns, max(20_000, -(-n_patterns // min(run.executor.slots, 16))))
            parts = run.executor.run("Kinship", [partial(count_shared, run.work, packed_part, rows) for rows in shares])
            similarity = np.zeros(())
            for part in parts:
                similarity = similarity + run.work.read_arrays(part)["shared"]
        return OnePart(run.work.write_arrays("kinship", {"kinship": normalised(similarity)}))

    n_samples = load_once(load_packed, run.work, packed_part).n_samples
    run.executor.require_memory(f"The mixed model of {n_samples:,} samples", 8 * n_samples**2 * _FIT_MATRICES)
    part = run.step("kinship", OnePart, compute).part
    run.work.remove("shared")
    return part


def count_shared(store: Store, packed_part: str, rows: range) -> str:
    packed = load_once(load_packed, store, packed_part)
    shared = shared_patterns(packed.blocks.patterns, packed.distinct[rows.start : rows.stop], packed.n_samples)
    return store.write_arrays(f"shared/{rows.start}", {"shared": shared})


@dataclass(frozen=True)
class Fitting:
    """One fit of a null model. Its inputs are parts in `store`."""

    store: Store
    kinship: str
    trait: str
    trait_name: str
    #: The patterns to condition on, packed, and an earlier model to start from.
    leads: Sequence[Sequence[int]] = ()
    start: str | None = None


@dataclass(frozen=True)
class Effect:
    """A log odds ratio."""

    estimate: float
    error: float


@dataclass(frozen=True)
class FittedModel:
    part: str
    tau: float
    #: Of the last lead, if there is one.
    effect: Effect | None


def _fit(job: Fitting) -> tuple[NullModel, np.ndarray, Effect | None]:
    trait = job.store.read_arrays(job.trait)
    has_trait = trait["levels"] >= 0
    start = None
    kinship = load_once(Store.read_arrays, job.store, job.kinship)["kinship"]
    leads = (
        unpack(np.array(job.leads, np.uint64).reshape(-1, words_for(len(has_trait))), len(has_trait))[:, has_trait]
        * 1.0
    )
    if job.start:
        earlier = job.store.read_arrays(job.start)
        start = Estimates(earlier["eta"], earlier["cuts"], float(earlier["tau"]))
    try:
        kinship = kinship if has_trait.all() else kinship[np.ix_(has_trait, has_trait)]
        model = fit_null(trait["levels"][has_trait], kinship, trait["covariates"][has_trait], leads, start)
    except NotConverged:
        raise DgmError(
            f"The mixed model of {quote(job.trait_name)} did not converge. Most often a covariate, or one of its "
            "classes, predicts the trait perfectly, or the trait has only a few cases. Leave that covariate out, or "
            "merge its small classes."
        ) from None
    return model, has_trait, Effect(*model.effect(leads[-1])) if len(leads) else None


def fit_model(job: Fitting, prefix: str) -> FittedModel:
    with one_blas_thread():
        model, has_trait, effect = _fit(job)
        own_rows, unit = screen_rows(model)
    rows = np.zeros((len(has_trait), WIDTH), np.int32)
    rows[has_trait] = own_rows
    fields = {**MixedTest.of(model, has_trait)._asdict(), **model.estimates._asdict(), "rows": rows, "unit": unit}
    part = job.store.write_arrays(prefix, {name: np.asarray(value) for name, value in fields.items()})
    return FittedModel(part, model.estimates.tau, effect)


def fit_effect(job: Fitting) -> Effect:
    """The effect of the last lead, given the others."""
    with one_blas_thread():
        effect = _fit(job)[2]
    assert effect is not None
    return effect


def load_test(store: Store, name: str) -> MixedTest:
    arrays = store.read_arrays(name)
    return MixedTest(*(arrays[key] if arrays[key].ndim else float(arrays[key]) for key in MixedTest._fields))  # type: ignore[arg-type]


def load_models(store: Store, names: tuple[str, ...], n_samples: int) -> tuple[Screen, list[MixedTest]]:
    """As one entry for `load_once`, which keeps only a few."""
    rows = [(arrays["rows"], float(arrays["unit"])) for arrays in map(store.read_arrays, names)]
    return Screen.of(rows, SADDLEPOINT_FROM, n_samples), [load_test(store, name) for name in names]


def checked_blocks(packed: Packed) -> np.ndarray:
    """An even sample of the common patterns."""
    return packed.common[:: max(1, -(-len(packed.common) // _CHECKED_PATTERNS))]
