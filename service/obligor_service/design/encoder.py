"""Replays a learned Design: its columns for a fit, and its linear predictor for any rows."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from obligor.errors import quoted
from obligor.v1.design_pb2 import Design
from obligor_service import limits
from obligor_service.design.factors import CodedFactor, NumericFactor, compile_factor
from obligor_service.design.findings import Findings
from obligor_service.design.frame import Columns, Frame
from obligor_service.design.syntax import refuse
from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.matrix import Coded, Matrix
from obligor_service.numerics.threads import ordered_map

INTERCEPT = "Intercept"
# Past this many levels, sums by code beat products of dummy columns.
_MOST_DENSE_LEVELS = 10
_PART_ROWS = 1 << 15


@dataclass(frozen=True)
class EncodedTerm:
    """`at` is the term's place among the design's columns."""

    label: str
    at: slice
    factors: list[NumericFactor | CodedFactor]
    contrasts: dict[str, Floats]

    @property
    def variables(self) -> set[str]:
        return {factor.variable for factor in self.factors}

    @functools.cached_property
    def plain_variable(self) -> str | None:
        """The input that is the term's one column, if it is as simple as that."""
        first, *others = self.factors
        plain = isinstance(first, NumericFactor) and first.is_plain and not others
        return first.variable if plain else None

    def columns(self, columns: Columns) -> list[Floats]:
        """NaN in a row that cannot be encoded."""
        parts = []
        for factor in self.factors:
            if isinstance(factor, CodedFactor):
                codes = factor.codes(columns)
                parts.append([_by_code(row, codes) for row in self.contrasts[factor.label].T])
            else:
                parts.append(factor.columns(columns))
        return [functools.reduce(operator.mul, row) for row in itertools.product(*parts)]

    def effect(self, columns: Columns, coefficients: Floats) -> Floats:
        """The term's part of the predictor. `coefficients` are those of the whole design."""
        first = self.factors[0]
        if len(self.factors) > 1:
            parts = self.columns(columns)
        elif isinstance(first, CodedFactor):
            by_level = self.contrasts[first.label] @ coefficients[self.at]
            return _by_code(by_level, first.codes(columns))
        else:
            parts = first.columns(columns)
        total: Floats = parts[0] * coefficients[self.at.start]
        for at in range(1, len(parts)):
            total = total + parts[at] * coefficients[self.at.start + at]
        return total


class Encoder:
    """Coefficients are in the order of `names`.

    With `constant=False` a design's intercept has no column, for models whose thresholds or
    baseline take its place; categories are still coded as if it had one.
    """

    def __init__(self, design: Design, *, constant: bool = True) -> None:
        for factor in design.factors:
            if factor.HasField("woe") and not factor.woe.weights:
                raise refuse(
                    f"{quoted(factor.label)} learns from a default indicator, so only a hazard or "
                    "discriminant fit can estimate it. Here, spell it out, as in "
                    "woe(x, edges=[600, 700], weights=[-0.4, 0.1, 0.9])"
                )
        self.design = design
        self.intercept = design.intercept and constant
        self.factors = [compile_factor(factor) for factor in design.factors]
        self.variables = list(dict.fromkeys(factor.variable for factor in self.factors))
        self.names = [INTERCEPT] * self.intercept
        self.terms: list[EncodedTerm] = []
        spanned = {frozenset(term.factors) for term in design.terms}
        if design.intercept:
            spanned.add(frozenset())
        for term in design.terms:
            self._add_term(list(term.factors), spanned)

    def matrix(self, frame: Frame, scaling: tuple[Floats, Floats] | None = None) -> Matrix:
        """For rows that can all be encoded, as `learn_design` leaves them."""

        def source(rows: slice) -> list[Floats | Coded]:
            part = frame.take(rows)
            columns: list[Floats | Coded] = []
            for term in self.terms:
                first = term.factors[0]
                many = isinstance(first, CodedFactor) and len(first.levels) > _MOST_DENSE_LEVELS
                if isinstance(first, CodedFactor) and many and len(term.factors) == 1:
                    columns.append(Coded(first.codes(part), term.contrasts[first.label]))
                else:
                    columns += term.columns(part)
            return columns

        return Matrix(
            frame.rows,
            source,
            intercept=self.intercept,
            centred=self.design.intercept,
            scaling=scaling,
        )

    def linear_predictor(self, frame: Frame, coefficients: Floats) -> Floats:
        """NaN for rows that cannot be scored; the frame's findings, if any, get the reasons.

        It adds column by column and never through BLAS, whose rounding depends on the batch.
        """
        if frame.rows == 1 and math.isfinite(alone := self._for_one_row(frame, coefficients)):
            return np.array([alone])
        predictor = np.full(frame.rows, coefficients[0] if self.intercept else 0.0)

        def add_terms(rows: Frame, total: Floats) -> None:
            for term in self.terms:
                total += term.effect(rows, coefficients)

        with np.errstate(all="ignore"):
            if frame.findings is None and frame.rows > _PART_ROWS:  # A part would lose findings.
                parts = (slice(at, at + _PART_ROWS) for at in range(0, frame.rows, _PART_ROWS))
                list(ordered_map(lambda part: add_terms(frame.take(part), predictor[part]), parts))
            else:
                add_terms(frame, predictor)
            if math.isfinite(np.add.reduce(predictor)):
                return predictor
        bad = ~np.isfinite(predictor)
        predictor[bad] = np.nan
        if frame.findings is not None:
            failing, findings = frame.take(bad).with_findings()
            self.explain(failing, findings)
            findings.fail(np.arange(failing.rows), "the linear predictor overflows")
            frame.findings.absorb(findings, np.flatnonzero(bad))
        return predictor

    def columns(self, frame: Frame) -> Floats:
        """The design in its own units, one row for each column."""
        with np.errstate(all="ignore"):
            parts = [column for term in self.terms for column in term.columns(frame)]
        return np.array([np.ones(frame.rows)] * self.intercept + parts).reshape(-1, frame.rows)

    def explain(self, columns: Columns, findings: Findings) -> None:
        for factor in self.factors:
            factor.explain(columns, findings)

    def _for_one_row(self, frame: Frame, coefficients: Floats) -> float:
        """The same sum to the last bit, in Python's floats, which cost far less for one value."""
        total: float = coefficients.item(0) if self.intercept else 0.0
        for term in self.terms:
            if variable := term.plain_variable:
                total += frame.numbers(variable).item() * coefficients.item(term.at.start)
            else:
                with np.errstate(all="ignore"):
                    total += term.effect(frame, coefficients).item()
        return total

    def _add_term(self, positions: list[int], spanned: set[frozenset[int]]) -> None:
        """A category drops its reference level only where the rest of its term is in the model."""
        factors = [self.factors[position] for position in positions]
        names: list[Iterable[str]] = []
        contrasts = {}
        width = 1
        for position, factor in zip(positions, factors, strict=True):
            if isinstance(factor, CodedFactor):
                rest = frozenset(positions) - {position}
                own, contrasts[factor.label] = factor.coding(full=rest not in spanned)
                spanned.add(rest)
            else:
                own = factor.names
            names.append(own)
            width *= len(own)
        at = slice(len(self.names), len(self.names) + width)
        limits.require("design_columns", at.stop, "Columns of the formula", "formula")
        self.names += [":".join(parts) for parts in itertools.product(*names)]
        label = ":".join(factor.label for factor in factors)
        self.terms.append(EncodedTerm(label, at, factors, contrasts))


def _by_code(values: Floats, codes: np.ndarray) -> Floats:
    return np.append(values, np.nan).take(codes)
