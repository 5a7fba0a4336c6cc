"""A stored factor, made ready to evaluate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obligor.errors import quoted
from obligor.v1.design_pb2 import Factor, Transform
from obligor_service.design.binning import interval_names
from obligor_service.design.categories import level_name
from obligor_service.design.findings import Findings
from obligor_service.design.frame import Columns
from obligor_service.design.splines import spline_columns
from obligor_service.numerics.arrays import Floats, Integers, Mask

_UNKNOWN_LEVEL = "is not a level that the model knows"


def lagged_name(column: str, lag: int) -> str:
    """The column that holds a lagged value: "gdp_lag1"."""
    return f"{column}_lag{lag}" if lag else column


def is_categorical(factor: Factor) -> bool:
    """Whether its column is read as levels, not as numbers."""
    return factor.HasField("levels") or factor.woe.binning.categorical


def compile_factor(factor: Factor) -> NumericFactor | CodedFactor:
    if factor.HasField("levels"):
        return CategoryFactor(factor)
    if factor.HasField("woe"):
        return EvidenceFactor(factor)
    return BinnedFactor(factor) if factor.HasField("bins") else NumericFactor(factor)


class _Input:
    """One input column and its transforms. Values that cannot be computed come out as NaN."""

    def __init__(self, factor: Factor) -> None:
        self.label = factor.label
        self.variable = lagged_name(factor.column, factor.lag)
        self._transforms = list(factor.transforms)
        self.takes_missing = factor.HasField("missing") or any(
            step.HasField("fill") for step in self._transforms
        )

    def value(self, columns: Columns) -> Floats:
        value = raw = columns.numbers(self.variable)
        for step in self._transforms:
            value = _transform(step, value, raw)
        return value

    def absent(self, columns: Columns) -> Mask:
        """Where the input is missing and the factor has no use for that."""
        missing = np.isnan(columns.numbers(self.variable))
        return np.zeros_like(missing) if self.takes_missing else missing

    def undefined(self, columns: Columns) -> Mask:
        """Where the input is there, but infinite or outside a transform's domain."""
        present = ~np.isnan(columns.numbers(self.variable))
        return present & ~np.isfinite(self.value(columns))

    def explain(self, columns: Columns, findings: Findings) -> None:
        name = quoted(self.variable)
        findings.fail(self.absent(columns), f"{name} is missing")
        undefined = self.undefined(columns)
        findings.fail(undefined & np.isinf(columns.numbers(self.variable)), f"{name} is infinite")
        findings.fail(undefined, f"{name} has a value for which {self.label} is not defined")


class NumericFactor(_Input):
    def __init__(self, factor: Factor) -> None:
        super().__init__(factor)
        self._knots = list(factor.spline.knots)
        self._fill = factor.missing.fill if factor.HasField("missing") else None
        self.names = [self.label]
        changed = self._transforms or self._knots or self._fill is not None
        # Whether its one column is the input itself.
        self.is_plain = not (changed or factor.HasField("woe"))
        if self._knots:
            self.names = [f"{self.label}[{i}]" for i in range(1, len(self._knots))]
        elif self._fill is not None:
            self.names = [self.label.removeprefix("missing(").removesuffix(")"), self.label]

    def columns(self, columns: Columns) -> list[Floats]:
        value = self.value(columns)
        if self._knots:
            return spline_columns(value, self._knots)
        if self._fill is None:
            return [value]
        missing = np.isnan(columns.numbers(self.variable))
        return [np.where(missing, self._fill, value), missing.astype(float)]


class EvidenceFactor(NumericFactor):
    """woe(x). Its `bins` are `ordinary` levels or intervals, then special codes, then missing."""

    def __init__(self, factor: Factor) -> None:
        super().__init__(factor)
        stored = factor.woe
        self.edges = np.array(stored.binning.edges)
        self.categorical = stored.binning.categorical
        self._levels = tuple(stored.levels)
        self._special = [*stored.binning.special, *stored.unseen]
        intervals = (f"[{name})" for name in interval_names(stored.binning.edges))
        self.bins = list(self._levels if self.categorical else intervals)
        self.ordinary = len(self.bins)
        self.bins += [*(f"special {level_name(code)}" for code in self._special), "(missing)"]
        self._weights = np.full(len(self.bins) + 1, np.nan)
        self._weights[: len(stored.weights)] = stored.weights
        if stored.HasField("missing"):
            self._weights[-2] = stored.missing
        self.takes_missing |= stored.HasField("missing") or not stored.weights

    def codes(self, columns: Columns) -> Integers:
        """Positions in `bins`; -1 where there is none."""
        missing = len(self.bins) - 1
        if self.categorical:
            values = columns.categories(self.variable)
            return np.where(values.codes < 0, missing, values.positions_in(self._levels))
        raw, value = columns.numbers(self.variable), self.value(columns)
        otherwise = np.where(np.isnan(raw), missing, -1)
        codes = np.where(np.isfinite(value), np.searchsorted(self.edges, value, "right"), otherwise)
        for at, code in enumerate(self._special, self.ordinary):
            codes[raw == code] = at
        return codes

    def columns(self, columns: Columns) -> list[Floats]:
        return [self._weights.take(self.codes(columns))]

    def absent(self, columns: Columns) -> Mask:
        return np.equal(self.codes(columns), len(self.bins) - 1) & (not self.takes_missing)

    def undefined(self, columns: Columns) -> Mask:
        return (self.codes(columns) < 0) & (not self.categorical)

    def explain(self, columns: Columns, findings: Findings) -> None:
        lacking = np.isnan(self.columns(columns)[0])
        if self.categorical:
            values = columns.categories(self.variable)
            findings.fail_by_value(lacking, values, self.variable, _UNKNOWN_LEVEL)
        else:
            super().explain(columns, findings)
            reason = f"{quoted(self.variable)} has a special code that no training row had"
            findings.fail(lacking, reason)


class CodedFactor(_Input):
    """A factor whose rows each fall in one level."""

    levels: Sequence[str]
    reference = 0
    effect_coding = False

    def codes(self, columns: Columns) -> Integers:
        """Positions in `levels`; -1 where there is none."""
        raise NotImplementedError

    def coding(self, *, full: bool) -> tuple[list[str], Floats]:
        """Column names, and each level's row of values."""
        kept = [at for at in range(len(self.levels)) if full or at != self.reference]
        contrasts = np.eye(len(self.levels))[:, kept]
        if self.effect_coding and not full:
            contrasts[self.reference] = -1
        return [f"{self.label}[{self.levels[at]}]" for at in kept], contrasts


class CategoryFactor(CodedFactor):
    def __init__(self, factor: Factor) -> None:
        super().__init__(factor)
        self.levels = tuple(factor.levels.names)
        self.reference = self.levels.index(factor.levels.reference) if self.levels else 0
        self.effect_coding = factor.levels.effect_coding

    def codes(self, columns: Columns) -> Integers:
        return columns.categories(self.variable).positions_in(self.levels)

    def absent(self, columns: Columns) -> Mask:
        return columns.categories(self.variable).codes < 0

    def undefined(self, columns: Columns) -> Mask:
        return np.zeros_like(self.absent(columns))

    def explain(self, columns: Columns, findings: Findings) -> None:
        values = columns.categories(self.variable)
        findings.fail_by_value(self.codes(columns) < 0, values, self.variable, _UNKNOWN_LEVEL)


class BinnedFactor(CodedFactor):
    def __init__(self, factor: Factor) -> None:
        super().__init__(factor)
        self._edges = np.array(factor.bins.edges)
        self.levels = interval_names(factor.bins.edges)

    def codes(self, columns: Columns) -> Integers:
        value = self.value(columns)
        return np.where(np.isfinite(value), np.searchsorted(self._edges, value, "right"), -1)


def _transform(step: Transform, value: Floats, raw: Floats) -> Floats:
    function = step.WhichOneof("function")
    if function == "fill":  # Only a missing input is filled, never a logarithm that failed.
        return np.where(np.isnan(raw), step.fill, value)
    if function == "cap":
        lower = step.cap.lower if step.cap.HasField("lower") else -np.inf
        return np.clip(value, lower, step.cap.upper if step.cap.HasField("upper") else np.inf)
    # Contiguous, because NumPy's vector and scalar routines can differ in the last bit.
    value = np.ascontiguousarray(value)
    with np.errstate(all="ignore"):
        if function == "log":
            return np.log1p(value) if step.log else np.log(value)
        return value**step.power
