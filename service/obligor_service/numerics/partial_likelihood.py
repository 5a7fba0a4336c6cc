"""Cox's partial likelihood, with Efron's or Breslow's ties, and its score residuals.

The l-th of d tied events, from 0, faces the risk set less the share l / d of the tied rows
(Efron) or none of them (Breslow). The information is X' diag(expected events) X less the outer
products of the events' risk-set means, so no risk set needs a matrix of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obligor_service.numerics.arrays import Floats, Integers
from obligor_service.numerics.censoring import Censoring
from obligor_service.numerics.matrix import Matrix
from obligor_service.numerics.newton import Evaluation
from obligor_service.numerics.products import row_products
from obligor_service.numerics.risk_sets import RiskSets
from obligor_service.numerics.threads import ordered_map

# Within this, a predictor's exponential and its sums need no shift to stay in range.
_UNSHIFTED = 100


class Faced(NamedTuple):
    """Each row's relative risk, and for each event its risk set's total risk and mean columns.

    `risk` is exp(predictor - `shift`).
    """

    shift: float
    risk: Floats
    totals: Floats
    means: Floats


class PartialLikelihood:
    def __init__(self, matrix: Matrix, sets: RiskSets, *, efron: bool) -> None:
        self.matrix = matrix
        self.sets = sets
        self._tied = len(sets.times) < len(sets.events)
        self._removed = None
        if efron and self._tied:
            at = sets.time_of_event
            self._removed = (np.arange(len(at)) - sets.firsts[at]) / sets.ties[at]
        self._failing = self._columns_of(sets.events)
        self._observed = self._failing.sum(axis=1)

    def faced(self, parameters: Floats, *, means: bool = True) -> Faced:
        """Without `means`, which take most of the time, the result has none."""
        sets, width = self.sets, self.matrix.width if means else 0
        shift, (top, risk, table) = 0.0, self._tabulate(parameters, 0.0, width)
        if abs(top) > _UNSHIFTED:
            shift, (_, risk, table) = top, self._tabulate(parameters, top, width)
        sums = sets.totals(table)
        if self._tied:
            sums = np.repeat(sums, sets.ties, axis=1)
        if self._removed is not None:
            own = risk[sets.events]
            tied = np.vstack([self.by_time(own), self.by_time(self._failing[:width] * own)])
            removed = np.repeat(tied, sets.ties, axis=1)
            sums -= np.multiply(removed, self._removed, out=removed)
        sums[1:] /= sums[0]
        return Faced(shift, risk, sums[0], sums[1:])

    def evaluate(self, parameters: Floats) -> Evaluation:
        shift, risk, totals, means = self.faced(parameters)
        value = parameters @ self._observed - shift * len(totals) - np.log(totals).sum()
        expected = self._accrued(1 / totals)
        information = self.matrix.sum(
            lambda block: block.gram(risk[block.rows] * expected[block.rows])
        )
        information -= row_products(means, means)
        return Evaluation(float(value), self._observed - means.sum(axis=1), information)

    def by_time(self, by_event: Floats) -> Floats:
        return np.add.reduceat(by_event, self.sets.firsts, axis=-1)

    def score_residuals(self, faced: Faced) -> Floats:
        """Each row's part of the gradient: one row of the result for each column.

        Under Fine and Gray's weights it includes the row's effect on those weights.
        """
        sets, (_, risk, totals, means) = self.sets, faced
        residuals = np.hstack([self.matrix.block(span).columns() for span in self.matrix.spans])
        hazard = self._accrued(1 / totals)
        for column, mean in zip(residuals, means, strict=True):
            own = -risk * (column * hazard - self._accrued(mean / totals))
            own[sets.events] += (
                column[sets.events] - (self.by_time(mean) / sets.ties)[sets.time_of_event]
            )
            if sets.censoring is not None:
                own += self._effect_on_weights(sets.censoring, faced, column, mean)
            column[:] = own
        return residuals

    def _columns_of(self, rows: Integers) -> Floats:
        wanted = np.zeros(self.matrix.rows, bool)
        wanted[rows] = True
        parts = ordered_map(
            lambda span: self.matrix.block(span).columns().compress(wanted[span], axis=1),
            self.matrix.spans,
        )
        in_row_order: Floats = np.hstack(list(parts))
        return np.asarray(in_row_order.take(np.cumsum(wanted)[rows] - 1, axis=1))

    def _tabulate(
        self, parameters: Floats, shift: float, width: int
    ) -> tuple[float, Floats, Floats]:
        """The highest predictor, the risks, and the table of risk and its products with columns.

        Each block is read once. A table can be as long as the events, so there are only two.
        """
        matrix, sets, risk = self.matrix, self.sets, np.empty(self.matrix.rows)

        def tabulate(spans: list[slice]) -> tuple[float, Floats]:
            top, table = -np.inf, sets.table(width + 1)
            for block in map(matrix.block, spans):
                predictor = block.dot(parameters)
                top = max(top, predictor.max())
                own = np.exp(predictor - shift, out=risk[block.rows])
                sets.add(table, block.rows, own, block.columns() if width else None)
            return top, table

        halves = filter(None, (matrix.spans[::2], matrix.spans[1::2]))
        tops, tables = zip(*ordered_map(tabulate, halves), strict=True)
        return float(max(tops)), risk, sum(tables[1:], tables[0])

    def _accrued(self, by_event: Floats) -> Floats:
        """Each row's sum over the events that it faces, by its share in their risk sets."""
        sets = self.sets
        totals = sets.accrued(self.by_time(by_event))
        if self._removed is not None:
            totals[sets.events] -= self.by_time(self._removed * by_event)[sets.time_of_event]
        return totals

    def _effect_on_weights(
        self, censoring: Censoring, faced: Faced, column: Floats, mean: Floats
    ) -> Floats:
        """Fine and Gray's ψ: the integral of q(u) / π(u) over the row's censoring martingale.

        q(u) sums over rows that began to linger before u and events from u on, so it factors.
        """
        sets, count = self.sets, len(censoring.times)
        assert sets.lingering is not None
        passed = np.searchsorted(censoring.times, sets.stop, "right")
        coming = np.searchsorted(sets.times, censoring.times)

        def lingering(values: Floats) -> Floats:
            return np.cumsum(np.bincount(passed, values, count + 1), dtype=float)[:count]

        def later(by_event: Floats) -> Floats:
            return sets.still_to_come(self.by_time(by_event / faced.totals))[coming]

        weights = sets.lingering * faced.risk
        q = lingering(weights * column) * later(np.ones_like(mean))
        q -= lingering(weights) * later(mean)
        jumps = np.append(0.0, q / censoring.followed)
        compensator = np.cumsum(jumps * np.append(0.0, censoring.hazards))
        return np.asarray(jumps[passed] * censoring.censored - compensator[passed])
