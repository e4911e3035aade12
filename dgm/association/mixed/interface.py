"""What the searches need of the mixed model. A form of the model is one subclass of `Kinship`, listed in `fitting`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from dgm.core.graph import Arrays
from dgm.core.sample_tree import SampleTree
from dgm.io.genomes.kinship import GivenKinship
from dgm.runtime.run import Run
from dgm.runtime.store import Store


@dataclass(frozen=True)
class Effect:
    """A log odds ratio, and its standard error."""

    estimate: float
    error: float
    #: Whether the error includes that of the cuts between levels. Those that 0.2.0 stored do not.
    has_cut_error: bool = False


class Measures(NamedTuple):
    """(n,) each, for n patterns."""

    #: The chi-square statistic that has the pattern's p-value.
    scores: np.ndarray
    #: The slope of the log-likelihood in the pattern's effect, and the variance of that slope.
    slopes: np.ndarray
    variances: np.ndarray


class ScoreTerms(NamedTuple):
    """What the slopes of n patterns are made of. A sample without the trait has zeros."""

    #: (n, samples) Px for each pattern x, where P is the model's projection.
    projected: np.ndarray
    #: (samples,) As in `NullModel`.
    residuals: np.ndarray
    weights: np.ndarray


class ScoreTest(Protocol):
    """Tests any pattern against one fitted null model."""

    def scores(self, patterns: np.ndarray) -> np.ndarray:
        """(n,) For each of the `patterns` (n, words), the chi-square statistic that has its p-value."""

    def measures(self, patterns: np.ndarray) -> Measures:
        """The scores of the `patterns` (n, words), with what they come from."""

    def terms(self, patterns: np.ndarray) -> ScoreTerms:
        """Those of a few `patterns` (n, words)."""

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
    def prepare(cls, run: Run, packed_part: str, given: GivenKinship) -> Self:
        """Work the kinship out and store it.

        Args:
            run: This is a step of it.
            packed_part: The packed study, whose distinct patterns give the kinship.
            given: The user's similarities, to use in their place, and the user's tree, to average with either.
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
    def tree(self) -> SampleTree:
        """The samples clustered by this kinship, with every sample equally far from the root."""

    @abstractmethod
    def of_tree(self, part: str) -> "Kinship":
        """The kinship, in this form, that is the covariance of the tree stored in `part`."""
