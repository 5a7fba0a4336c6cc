"""What a model family provides. Nothing above this layer knows one family from another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from obligor.errors import InvalidInput
from obligor.v1.model_pb2 import Model, ModelSpec
from obligor.v1.score_pb2 import ScoreOptions
from obligor_service.design.frame import Columns, Frame
from obligor_service.design.panel import Lag
from obligor_service.numerics.arrays import Floats

# Result columns by name: NumPy arrays, or Categories.
Outputs = dict[str, Any]


class Paths(Protocol):
    """The values that a block of loans takes at each step of a projection.

    A variable's array has shape (loans,), (scenarios, 1) or (scenarios, loans).
    """

    @property
    def loans(self) -> int: ...

    @property
    def scenarios(self) -> int: ...

    @property
    def steps(self) -> int: ...

    @property
    def scratch(self) -> Floats:
        """Room for one step's default hazards, (scenarios, loans). It is overwritten once read."""

    def at(self, step: int) -> Columns:
        """The values for one step, counted from 1."""

    def is_fixed(self, name: str) -> bool:
        """Whether the variable keeps each loan's own value at every step, in every scenario."""

    def is_common(self, name: str) -> bool:
        """Whether the variable comes from the scenarios, and so is the same for every loan."""

    def common(self) -> Columns:
        """The common variables at all steps at once, with shape (steps, scenarios, 1)."""

    def warn(self, message: str) -> None: ...


class Hazards(NamedTuple):
    """One step's probabilities for loans that reach it. Each broadcasts to (scenarios, loans).

    NaN marks a loan that cannot be projected. The arrays may be reused for the next step.
    """

    default: Floats
    payoff: Floats | None = None


class Predictor(ABC):
    """A stored model, ready to predict. It is immutable, and shared between threads."""

    # The columns that it reads, lagged ones as "gdp_lag1", and which of those are lags.
    variables: Sequence[str] = ()
    lags: Sequence[Lag] = ()
    # The fields of ScoreOptions that `score` honours. Any other that is set is refused.
    options: frozenset[str] = frozenset()
    # Whether `hazards` gives payoff as well as default.
    competing = False
    # About how many columns `score` gives at most, for limits.
    outputs = 4
    # The stored cut-off, if any, at which the final PD counts as a predicted default.
    cutoff: float | None = None

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def score(self, frame: Frame, options: ScoreOptions) -> Outputs:
        """One value a row in each output; "pd" is the PD over the model's period.

        A row that cannot be scored is reported to `frame.findings`, and its values are ignored.
        A row's result must not depend, even in its last bit, on the other rows.
        """

    def hazards(self, paths: Paths) -> Iterator[Hazards]:
        """The hazards of steps 1 to `paths.steps`, in turn."""
        raise self._cannot("be projected")

    def explain(self, frame: Frame) -> None:
        """Reports to `frame.findings` why `hazards` gave NaN for these values."""
        self.score(frame, ScoreOptions())

    def exposures(self, frame: Frame, months: int) -> Floats:
        """The EAD given default in each step of `months` within the model's horizon.

        The shape is (steps, rows), with one step at least. Failures go to `frame.findings`.
        """
        raise self._cannot("give exposures")

    def _cannot(self, action: str) -> InvalidInput:
        family = self.model.spec.WhichOneof("family")
        return InvalidInput(
            "WRONG_FAMILY", f"A model of the {family} family cannot {action}.", "model"
        )


@dataclass(frozen=True)
class Sample:
    """The rows that a family derives from a panel before it estimates."""

    rows: pa.Table
    dropped: Mapping[str, int] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Family:
    """`fit` and `adopt` return a Model with its `parameters` and `report`."""

    predictor: Callable[[Model], Predictor]
    fit: Callable[[ModelSpec, Frame], Model] | None = None
    # For ImportModel: from coefficients by term, or from a table.
    adopt: Callable[[ModelSpec, Mapping[str, float], Frame], Model] | None = None
    sample: Callable[[ModelSpec, Frame], Sample] | None = None
