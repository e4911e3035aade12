"""Chooses the form of the mixed model, fits null models as tasks, and reads them back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgm.association.mixed.dense import DenseKinship
from dgm.association.mixed.interface import Effect, Kinship, NullFit, ScoreTest
from dgm.association.mixed.null_model import NotConverged
from dgm.association.mixed.score_test import SADDLEPOINT_FROM
from dgm.association.mixed.screen import Screen
from dgm.core.checks import require_memory
from dgm.core.errors import DgmError, quote
from dgm.core.graph import Arrays, text_array
from dgm.core.native.bits import unpack, words_for
from dgm.core.tasks import one_blas_thread
from dgm.runtime.store import Store

#: The first that suits a study is used.
FORMS: list[type[Kinship]] = [DenseKinship]


def form_for(n_samples: int) -> type[Kinship]:
    """The form of the model for `n_samples` samples."""
    return next(form for form in FORMS if form.suits(n_samples))


def require_memory_for_models(n_samples: int, n_traits: int, threads: int = 1) -> None:
    """Refuse `n_samples` with `n_traits` if this process has no room for fits on so many of its `threads`."""
    needed = form_for(n_samples).driver_bytes(n_samples, n_traits, threads)
    require_memory(needed, f"The mixed model of {n_samples:,} samples", "Use a larger machine, or fewer samples.")


class FitError(DgmError):
    """A model did not converge."""


@dataclass(frozen=True)
class Fitting:
    """One fit of a null model. Its inputs are parts in the kinship's store."""

    kinship: Kinship
    #: The part with the trait's levels and covariates.
    trait: str
    trait_name: str
    #: (leads, words) The patterns to condition on.
    leads: Sequence[Sequence[int]] = ()
    #: The part with an earlier model to start from.
    start: str | None = None


@dataclass(frozen=True)
class FittedModel:
    part: str
    tau: float
    #: Of the last lead, if there is one.
    effect: Effect | None


def fit_model(job: Fitting, prefix: str) -> FittedModel:
    """Task: do a `job`, and store its model as a part whose name starts with `prefix`."""
    with one_blas_thread():
        fit, effect = _fit(job)
        rows, unit = fit.screen_rows()
    arrays = {**fit.arrays(), "rows": rows, "unit": np.asarray(unit), "form": text_array([job.kinship.form])}
    return FittedModel(job.kinship.store.write_arrays(prefix, arrays), fit.tau, effect)


def fit_effect(job: Fitting) -> Effect:
    """Task: the effect of a `job`'s last lead, given the others."""
    with one_blas_thread():
        _, effect = _fit(job)
    assert effect is not None
    return effect


def fit_test(job: Fitting) -> tuple[ScoreTest, float]:
    """The test and the τ of a `job`'s model, for a task that needs it only once."""
    with one_blas_thread():
        fit, _ = _fit(job)
    return job.kinship.read_test(fit.arrays()), fit.tau


def _fit(job: Fitting) -> tuple[NullFit, Effect | None]:
    store = job.kinship.store
    trait = store.read_arrays(job.trait)
    n_samples = len(trait["levels"])
    leads = unpack(np.array(job.leads, np.uint64).reshape(-1, words_for(n_samples)), n_samples)
    start = store.read_arrays(job.start) if job.start else None
    try:
        fit = job.kinship.fit(trait["levels"], trait["covariates"], leads, start)
    except NotConverged:
        raise FitError(
            f"The mixed model of {quote(job.trait_name)} did not converge. Most often a covariate, or one of its "
            "classes, predicts the trait perfectly, or the trait has only a few cases. Leave that covariate out, or "
            "merge its small classes."
        ) from None
    return fit, fit.effect(leads[-1]) if len(leads) else None


def load_test(store: Store, name: str) -> ScoreTest:
    """The test of the model in the part `name` of `store`."""
    return _read_test(store.read_arrays(name))


def load_models(store: Store, names: tuple[str, ...]) -> tuple[Screen, list[ScoreTest]]:
    """The screen and the tests of the parts `names` of `store`, as one entry for `load_once`, which keeps few."""
    models = [store.read_arrays(name) for name in names]
    screen = Screen.of([(model["rows"], float(model["unit"])) for model in models], SADDLEPOINT_FROM)
    return screen, [_read_test(model) for model in models]


def _read_test(model: Arrays) -> ScoreTest:
    # The models of 0.2.0 name no form.
    name = model["form"][0].as_py() if "form" in model else DenseKinship.form
    return {form.form: form for form in FORMS}[name].read_test(model)
