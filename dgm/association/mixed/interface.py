"""What the searches need of the mixed model. A form of the model is one subclass of `Kinship`, listed in `fitting`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from dgm.core.graph import Arrays
from dgm.runtime.run import Run
from dgm.runtime.store import Store


@dataclass(frozen=True)
class Effect:
    """A log odds ratio, and its standard error."""

    estimate: float
    error: float


class ScoreTest(Protocol):
    """Tests any pattern against one fitted null model."""

    def scores(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) For each of the `patterns` (n, words), the chi-square statistic that has its p-value."""

    def raises(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) Whether the carriers of each of the `patterns` (n, words) have more of the trait."""


class NullFit(Protocol):
    """One trait's null model, in the task that fitted it."""

    @property
    def tau(self) -> float:
        """The variance that kinship explains."""

    def effect(self, lead: np.ndarray) -> Effect:
        """Of a `lead` (samples,) that it was fitted with."""

    def screen_rows(self) -> tuple[np.ndarray, float]:
        """The rows (samples, WIDTH) that `screen` describes, and their unit. A sample without the trait has zeros."""

    def arrays(self) -> Arrays:
        """What to store, for `Kinship.read_test` and as the start of a later fit."""


@dataclass(frozen=True)
class Kinship(ABC):
    """The samples' kinship in one form, and the models that are fitted with it. It is small enough to pass to tasks."""

    #: Stored with each model, so that its own form reads it back.
    form: ClassVar[str]

    store: Store
    part: str

    @staticmethod
    @abstractmethod
    def suits(n_samples: int) -> bool:
        """Whether to use this form for `n_samples` samples."""

    @staticmethod
    @abstractmethod
    def driver_bytes(n_samples: int, n_traits: int, threads: int) -> float:
        """The memory that the driver needs for `n_samples` and `n_traits`, with fits on so many of its `threads`."""

    @classmethod
    @abstractmethod
    def prepare(cls, run: Run, packed_part: str, given: np.ndarray | None) -> Self:
        """Work the kinship out and store it.

        Args:
            run: This is a step of it.
            packed_part: The packed study, whose distinct patterns give the kinship.
            given: (samples, samples) The user's similarities, to use in their place.
        """

    @abstractmethod
    def fit(self, levels: np.ndarray, covariates: np.ndarray, leads: np.ndarray, start: Arrays | None) -> NullFit:
        """Fit a trait's null model. This runs in a task.

        Args:
            levels: (samples,) From 0, or -1 for a sample without the trait.
            covariates: (samples, covariates) Without an intercept.
            leads: (leads, samples) The carriers of the patterns to condition on, as booleans.
            start: The stored arrays of a like model.

        Raises:
            NotConverged: The estimates did not settle.
        """

    @staticmethod
    @abstractmethod
    def read_test(arrays: Arrays) -> ScoreTest:
        """The test of a model, from its stored `arrays`."""

    @abstractmethod
    def tree(self) -> np.ndarray:
        """(samples - 1, 4) The samples' tree, as scipy's `linkage` gives one."""
