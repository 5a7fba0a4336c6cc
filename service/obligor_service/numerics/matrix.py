"""A design matrix in blocks of rows that stay in the processor's cache.

Columns are centred and scaled, so the solver sees parameters of order 1 whatever the units, and
`basis` takes them back. A category with many levels stays a vector of integer codes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from obligor_service.numerics.arrays import Floats, Integers
from obligor_service.numerics.newton import sum_blocks
from obligor_service.numerics.products import row_products

Total = TypeVar("Total")

_BLOCK_CELLS = 260_000
_KEPT_BYTES = 512 << 20
_PROBE_ROWS = 4_096
# A column is dependent when the earlier ones leave less than this share of its variance
# unexplained. Up to there, standard errors from the normal equations keep six digits.
_DEPENDENT = 1e-10


class Coded(NamedTuple):
    """The columns of a category: row i holds `contrasts[codes[i]]`."""

    codes: Integers
    contrasts: Floats


# Gives the columns, in order and without the intercept, for a slice of the rows.
Source = Callable[[slice], Sequence[Floats | Coded]]


@dataclass(frozen=True)
class Block:
    """Consecutive rows, in the standardised basis."""

    rows: slice
    width: int
    dense: Floats  # one row for each dense column
    dense_at: Integers
    coded: list[tuple[slice, Coded]]

    def dot(self, coefficients: Floats) -> Floats:
        """X b."""
        if not self.coded:
            return np.asarray(np.dot(coefficients, self.dense))
        total = np.dot(coefficients[self.dense_at], self.dense)
        for at, (codes, contrasts) in self.coded:
            total += (contrasts @ coefficients[at]).take(codes)
        return np.asarray(total)

    def transpose_dot(self, values: Floats) -> Floats:
        """X' v."""
        if not self.coded:
            return np.asarray(np.dot(self.dense, values))
        total = np.empty(self.width)
        total[self.dense_at] = np.dot(self.dense, values)
        for at, (codes, contrasts) in self.coded:
            total[at] = np.bincount(codes, values, len(contrasts)) @ contrasts
        return total

    def gram(self, weights: Floats | None = None) -> Floats:
        """X' diag(w) X. The weights may be of either sign."""
        weighted = self.dense.copy() if weights is None else self.dense * weights
        if not self.coded:
            return row_products(weighted, self.dense)
        total = np.empty((self.width, self.width))
        total[np.ix_(self.dense_at, self.dense_at)] = row_products(weighted, self.dense)
        for position, (at, (codes, contrasts)) in enumerate(self.coded):
            levels = len(contrasts)
            by_level = np.array([np.bincount(codes, row, levels) for row in weighted])
            total[self.dense_at, at] = by_level.reshape(-1, levels) @ contrasts
            total[at, self.dense_at] = total[self.dense_at, at].T
            total[at, at] = contrasts.T * np.bincount(codes, weights, levels) @ contrasts
            for other_at, other in self.coded[:position]:
                pairs = codes * len(other.contrasts) + other.codes
                table = np.bincount(pairs, weights, levels * len(other.contrasts))
                total[at, other_at] = contrasts.T @ table.reshape(levels, -1) @ other.contrasts
                total[other_at, at] = total[at, other_at].T
        return total

    def columns(self) -> Floats:
        """X', dense: one row for each column. Do not write to it."""
        if not self.coded:
            return self.dense
        whole = np.empty((self.width, self.dense.shape[1]))
        whole[self.dense_at] = self.dense
        for at, (codes, contrasts) in self.coded:
            whole[at] = contrasts.T[:, codes]
        return whole


class Scaling:
    """Where each column is centred, and how far it spreads: 0 if it is constant."""

    def __init__(self, centre: Floats, spread: Floats, *, intercept: bool) -> None:
        self.centre = centre
        self.spread = spread
        self.intercept = intercept
        self.width = len(centre)
        # A power of two scales without rounding.
        self.scale: Floats = np.exp2(np.round(np.log2(np.where(spread > 0, spread, 1))))

    @cached_property
    def basis(self) -> Floats:
        """T such that coefficients in the columns' own units are T times the solver's."""
        basis = np.diag(1 / self.scale)
        if self.intercept:
            basis[0] -= self.centre / self.scale
        return basis

    def standardised(self, coefficients: Floats) -> Floats:
        """The inverse of `basis`: the solver's parameters for these coefficients."""
        parameters = coefficients * self.scale
        if self.intercept:
            parameters[0] += self.centre @ coefficients
        return parameters


class Matrix(Scaling):
    """Blocks are built on first use, and kept only if the whole matrix is small enough.

    With `intercept`, column 0 is the constant. `centred` without it suits a model whose own
    thresholds or baseline absorb a shift: its predictor is then (x - centre)'b.
    """

    def __init__(
        self,
        rows: int,
        source: Source,
        *,
        intercept: bool,
        centred: bool = False,
        scaling: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.rows = rows
        self._source = source
        self._centred = intercept or centred
        probe = source(slice(0, rows, max(1, rows // _PROBE_ROWS)))
        widths = [part.contrasts.shape[1] if isinstance(part, Coded) else 1 for part in probe]
        self._starts = np.cumsum([int(intercept), *widths]).tolist()
        self.width = self._starts.pop()
        dense = [
            at for at, part in zip(self._starts, probe, strict=True) if not isinstance(part, Coded)
        ]
        self._dense_at = np.array([0] * intercept + dense, np.intp)
        size = 2_048 * int(np.clip(_BLOCK_CELLS // 2_048 // max(len(self._dense_at), 1), 1, 20))
        if len(dense) < len(probe):  # Each block costs the square of the levels, so use fewer.
            size = max(size, min(65_536, 256 * self.width, (1 << 22) // (len(dense) + 1)))
        self.spans = [slice(start, min(start + size, rows)) for start in range(0, rows, size)]
        self._kept: dict[int, Block] | None = (
            {} if 8 * rows * (len(probe) + 1) <= _KEPT_BYTES else None
        )
        # One allocation gets huge pages, where many small ones would fault page by page.
        self._room = np.empty(0 if self._kept is None else rows * len(self._dense_at))
        super().__init__(*(scaling or self._measure(probe)), intercept=intercept)

    @classmethod
    def from_array(cls, columns: Floats, *, intercept: bool = True) -> Matrix:
        """From an array with a row for each observation, and no constant column."""
        return cls(len(columns), lambda rows: list(columns[rows].T), intercept=intercept)

    def block(self, span: slice) -> Block:
        if self._kept is None:
            return self._build(span)
        if span.start not in self._kept:
            self._kept[span.start] = self._build(span)
        return self._kept[span.start]

    def sum(self, evaluate: Callable[[Block], Total]) -> Total:
        """Adds `evaluate` over the blocks, on all threads and in a fixed order."""
        return sum_blocks(lambda span: evaluate(self.block(span)), self.spans)

    def dot(self, parameters: Floats) -> Floats:
        """Every row's linear predictor."""
        predictor = np.empty(self.rows)

        def fill(block: Block) -> int:
            predictor[block.rows] = block.dot(parameters)
            return 0

        self.sum(fill)
        return predictor

    def gram(self, weights: Floats | None = None) -> Floats:
        return self.sum(lambda block: block.gram(None if weights is None else weights[block.rows]))

    def every(self, stride: int) -> Matrix:
        """Rows 0, stride, 2 stride and so on, in the same basis."""

        def source(rows: slice) -> Sequence[Floats | Coded]:
            step = (rows.step or 1) * stride
            return self._source(slice(rows.start * stride, rows.stop * stride, step))

        return Matrix(
            -(-self.rows // stride),
            source,
            intercept=self.intercept,
            centred=self._centred,
            scaling=(self.centre, self.scale),
        )

    def _build(self, span: slice) -> Block:
        dense = self._room_for(span)
        dense[: self.intercept] = 1
        targets = iter(dense[int(self.intercept) :])
        coded = []
        for at, part in zip(self._starts, self._source(span), strict=True):
            if isinstance(part, Coded):
                columns = slice(at, at + part.contrasts.shape[1])
                coded.append((columns, Coded(part.codes.astype(np.intp), part.contrasts)))
            else:
                target = np.subtract(part, self.centre[at], out=next(targets))
                if self.scale[at] != 1:
                    target *= 1 / self.scale[at]
        return Block(span, self.width, dense, self._dense_at, coded)

    def _room_for(self, span: slice) -> Floats:
        width, length = len(self._dense_at), span.stop - span.start
        if self._kept is None:
            return np.empty((width, length))
        return self._room[width * span.start : width * span.stop].reshape(width, length)

    def _measure(self, probe: Sequence[Floats | Coded]) -> tuple[Floats, Floats]:
        """Rough locations and spreads are enough: they change the basis, not the fit."""
        centre, spreads = np.zeros(self.width), np.ones(self.width)
        for position, (at, part) in enumerate(zip(self._starts, probe, strict=True)):
            if isinstance(part, Coded):
                continue
            if self._centred:
                centre[at] = part[0] if part.min() == part.max() else part.mean()
            spread = np.abs(part - centre[at]).mean()
            if spread == 0:  # The column may still vary in rows that the probe passed over.
                parts = (np.asarray(self._source(span)[position]) for span in self.spans)
                spread = max(np.abs(values - centre[at]).max() for values in parts)
            spreads[at] = spread
        return centre, spreads


def first_dependency(gram: Floats) -> tuple[int, Floats] | None:
    """The first column that the earlier ones explain, and the weight of each in explaining it."""
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1
    balanced = gram / scale / scale[:, None]
    factor = np.zeros_like(balanced)
    for column in range(len(gram)):
        rest = balanced[column:, column] - factor[column:, :column] @ factor[column, :column]
        if rest[0] < _DEPENDENT:
            earlier = factor[:column, :column].T
            return column, np.asarray(np.linalg.solve(earlier, factor[column, :column]), float)
        factor[column:, column] = rest / np.sqrt(rest[0])
    return None
