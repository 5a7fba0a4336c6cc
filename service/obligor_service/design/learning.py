"""Learns a design from training rows: which rows can be used, and levels, knots and fills."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from obligor.errors import InvalidInput, listing, quoted, suggestion
from obligor.v1.design_pb2 import Design, Factor, Spline
from obligor_service import limits
from obligor_service.design.encoder import Encoder
from obligor_service.design.evidence import Evidence, weigh_evidence
from obligor_service.design.factors import (
    NumericFactor,
    compile_factor,
    is_categorical,
    lagged_name,
)
from obligor_service.design.frame import Frame
from obligor_service.design.splines import Spread, default_knots
from obligor_service.numerics.arrays import Floats, Mask
from obligor_service.numerics.matrix import first_dependency
from obligor_service.numerics.threads import ordered_map

_SCAN_ROWS = 1 << 16
# A category is an identifier from this many levels and this many levels an observation.
_IDENTIFIER_LEVELS, _IDENTIFIER_SHARE = 10, 0.8


class NoUsableRows(InvalidInput):
    def __init__(self, dropped: Counter[str]) -> None:
        causes = ", ".join(f"{cause} ({count:,})" for cause, count in dropped.items())
        message = f"No row can be used: {causes}." if dropped else "The data has no rows."
        super().__init__("NO_ROWS", message, "data")
        self.dropped = dropped

    def __reduce__(self) -> tuple[type, tuple[Counter[str]]]:
        return NoUsableRows, (self.dropped,)


def describe_dropped(dropped: Mapping[str, int]) -> list[str]:
    return [f"{count:,} rows were left out: {cause}." for cause, count in dropped.items()]


class RowFilter:
    """The rows that a fit keeps, and a count of the others by their first cause."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.keep: Mask = np.ones(frame.rows, bool)
        self.dropped: Counter[str] = Counter()
        if not frame.rows:
            raise NoUsableRows(self.dropped)

    def drop(self, where: Mask, cause: str) -> None:
        if count := int(np.count_nonzero(where & self.keep)):
            self.dropped[cause] += count
            self.keep &= ~where

    def numbers(self, name: str, values: Floats | None = None) -> Floats:
        """A column over all rows. Rows that lack it are dropped, and infinities refused."""
        values = self.frame.numbers(name) if values is None else values
        if not np.isfinite(values).all():
            self.refuse(np.isinf(values), "NOT_FINITE", name, "is infinite")
            self.drop(np.isnan(values), f"missing {name}")
        return values

    def refuse(self, where: Mask, reason: str, name: str, problem: str) -> None:
        """Raises "Column 'x' <problem> in row 7" if any kept row is marked."""
        rows = np.flatnonzero(where & self.keep)
        if len(rows):
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            place = f"in row {self.frame.row_number(rows[0])}{more}"
            raise InvalidInput(reason, f"Column {quoted(name)} {problem} {place}.", name)

    def complete(self, design: Design) -> None:
        """Drops rows that lack a predictor, and marks the design's text columns as categories."""
        for factor in design.factors:
            variable = lagged_name(factor.column, factor.lag)
            basis = factor.WhichOneof("basis")
            if not factor.transforms and not basis and self.frame.is_category(variable):
                factor.levels.SetInParent()
            elif basis == "woe" and not (factor.transforms or factor.woe.binning.edges):
                factor.woe.binning.categorical |= self.frame.is_category(variable)
            self._scan(factor)

    def kept(self, values: Floats) -> Floats:
        return values[self.keep] if self.dropped else values

    def used(self) -> Frame:
        if not self.keep.any():
            raise NoUsableRows(self.dropped)
        return self.frame.take(self.keep) if self.dropped else self.frame

    def _scan(self, factor: Factor) -> None:
        compiled = compile_factor(factor if not factor.HasField("levels") else _unlearned(factor))

        def flaws(start: int) -> tuple[int, Mask, Mask] | None:
            part = self.frame.take(slice(start, start + _SCAN_ROWS))
            if not is_categorical(factor) and np.isfinite(compiled.value(part).sum()):
                return None
            return start, compiled.absent(part), compiled.undefined(part)

        self.frame.require([compiled.variable])
        if self.frame.is_text(compiled.variable):
            self.frame.categories(compiled.variable)  # Once, before the threads each want it.
        elif not (factor.transforms or is_categorical(factor)):
            stretches = self.frame.stretches(compiled.variable)
            if all(np.isfinite(values).all() for values in stretches):
                return
        found = list(filter(None, ordered_map(flaws, range(0, self.frame.rows, _SCAN_ROWS))))
        if found:
            absent, undefined = np.zeros((2, self.frame.rows), bool)
            for start, lacking, bad in found:
                absent[start : start + _SCAN_ROWS] = lacking
                undefined[start : start + _SCAN_ROWS] = bad
            problem = "is infinite"
            if factor.transforms:
                problem = f"has a value for which {factor.label} is not finite"
            self.refuse(undefined, "NOT_FINITE", compiled.variable, problem)
            self.drop(absent, f"missing {compiled.variable}")


def learn_design(
    design: Design, frame: Frame, weights: Floats | None = None, *, rate: Floats | None = None
) -> Design:
    """A copy with all that the formula left open. `frame` holds the rows that a RowFilter kept.

    woe() learns from `rate`, each row's share of defaults. Without it, an Encoder refuses woe().
    """
    learned = Design()
    learned.CopyFrom(design)
    for factor in learned.factors:
        if factor.HasField("levels"):
            set_levels(factor, category_levels(factor, frame, weights))
        elif factor.HasField("woe") and not factor.woe.weights and rate is not None:
            evidence = learn_evidence(factor, frame, rate, weights)
            evidence.store(factor.woe)
        elif factor.woe.weights and is_categorical(factor):
            _require_listed(
                factor.column, category_levels(factor, frame, weights), factor.woe.levels
            )
        elif factor.HasField("spline") and not factor.spline.knots:
            distinct, counts = _frequencies(NumericFactor(factor).value(frame), weights)
            set_knots(factor, default_knots(Spread.of(distinct, counts), factor.spline.count))
        elif factor.HasField("missing") and not factor.missing.HasField("fill"):
            value = NumericFactor(factor).value(frame)
            known = np.isfinite(value)
            shares = None if weights is None else weights[known]
            factor.missing.fill = (
                float(np.average(value[known], weights=shares)) if known.any() else 0
            )
    return learned


def learn_evidence(factor: Factor, frame: Frame, rate: Floats, weights: Floats | None) -> Evidence:
    """Sets the levels or edges of a woe() factor, and counts each class in its bins."""
    if is_categorical(factor):
        factor.woe.levels[:] = category_levels(factor, frame, weights)
    return weigh_evidence(factor, frame, *class_counts(rate, weights))


def class_counts(rate: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each row's defaults and survivors."""
    return (rate, 1 - rate) if weights is None else (rate * weights, (1 - rate) * weights)


def category_levels(factor: Factor, frame: Frame, weights: Floats | None = None) -> list[str]:
    """The levels that occur, sorted. An identifier is refused."""
    name, values = factor.column, frame.categories(lagged_name(factor.column, factor.lag))
    present, known = values.present(), values.codes >= 0
    # A grouped row stands for many obligors, and may well have a level to itself.
    observations = int(known.sum() if weights is None else np.maximum(weights[known], 1).sum())
    if len(present) >= max(_IDENTIFIER_LEVELS, _IDENTIFIER_SHARE * observations):
        raise identifier(name, f"it has {len(present):,} levels in {observations:,} observations")
    require_few_levels(name, len(present))
    return present


def identifier(name: str, why: str) -> InvalidInput:
    message = f"Column {quoted(name)} is an identifier, not a category: {why}. Leave it out."
    return InvalidInput("IDENTIFIER", message, name)


def set_levels(factor: Factor, present: Sequence[str]) -> None:
    """Fixes a category's levels, given those that occur, sorted."""
    name, levels = factor.column, factor.levels
    require_few_levels(name, len(present))
    if not levels.names:
        levels.names.extend(present)
    _require_listed(name, present, levels.names)
    if unused := sorted(set(levels.names) - set(present)):
        message = f"Column {quoted(name)} has no usable row at the levels {listing(unused)}."
        raise InvalidInput("EMPTY_LEVEL", message, name)
    if len(levels.names) < 2:
        raise _constant(name)
    if not levels.reference:
        levels.reference = levels.names[-1 if levels.effect_coding else 0]
    elif levels.reference not in levels.names:
        raise InvalidInput(
            "UNKNOWN_LEVEL",
            f"The reference level {quoted(levels.reference)} does not occur in {quoted(name)}. "
            + suggestion(levels.reference, levels.names),
            name,
        )


def set_knots(factor: Factor, knots: Sequence[float]) -> None:
    if len(knots) < 3:
        raise InvalidInput(
            "TOO_FEW_VALUES",
            f"Column {quoted(factor.column)} has too few distinct values for a spline. Give the "
            "knots, as in rcs(x, [1, 2, 4]), or use the column as it is.",
            factor.column,
        )
    factor.spline.CopyFrom(Spline(knots=knots))


def require_full_rank(encoder: Encoder, gram: Floats) -> None:
    """Names the columns at fault. `gram` is X'WX of the encoder's matrix."""
    dependency = first_dependency(gram)
    if dependency is None:
        return
    column, weights = dependency
    name = encoder.names[column]
    others = [
        encoder.names[at]
        for at in np.flatnonzero(np.abs(weights) > 1e-6)
        if at >= encoder.intercept
    ]
    if not others:
        raise _constant(name)
    raise InvalidInput(
        "COLLINEAR",
        f"Column {quoted(name)} is collinear with {listing(others)}: they explain it exactly, or "
        "too nearly for the estimates to be trusted. Drop one of them or, for powers of a "
        "variable far from zero, use rcs() or centre it first.",
        name,
    )


def input_columns(designs: Iterable[Design]) -> list[str]:
    """The columns that scoring reads, with lagged ones under their lagged names."""
    factors = (factor for design in designs for factor in design.factors)
    return list(dict.fromkeys(lagged_name(factor.column, factor.lag) for factor in factors))


def _require_listed(name: str, present: Sequence[str], listed: Sequence[str]) -> None:
    if unlisted := sorted(set(present) - set(listed)):
        message = f"Column {quoted(name)} has levels that the formula omits: {listing(unlisted)}."
        raise InvalidInput("UNKNOWN_LEVEL", message, name)


def require_few_levels(name: str, count: int) -> None:
    advice = "If it is an identifier, leave it out; otherwise merge levels."
    limits.require("levels", count, f"Levels of {quoted(name)}", name, advice)


def _constant(name: str) -> InvalidInput:
    return InvalidInput(
        "CONSTANT_COLUMN",
        f"Column {quoted(name)} is constant in the rows used, so its effect cannot be estimated. "
        "Drop it from the formula.",
        name,
    )


def _unlearned(factor: Factor) -> Factor:
    return Factor(label=factor.label, column=factor.column, lag=factor.lag, levels={})  # type: ignore[arg-type]


def _frequencies(values: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    if weights is None:
        distinct, counts = np.unique(values, return_counts=True)
        return distinct, counts.astype(float)
    distinct, which = np.unique(values, return_inverse=True)
    return distinct, np.bincount(which, weights).astype(float)
