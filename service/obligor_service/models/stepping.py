"""A linear predictor through the steps of a projection, computing each part as seldom as it can."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from obligor_service.design.encoder import Encoder
from obligor_service.models.family import Paths
from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.links import LOGIT, Link

# exp() of a scenario's swing must leave room for the loan's own part.
_WIDEST_SWING = 100


class SteppedPredictor:
    """The sum of a part fixed for each loan, a part common to all loans, and the rest."""

    def __init__(self, encoder: Encoder, coefficients: Floats, paths: Paths) -> None:
        self._paths = paths
        self._coefficients = coefficients
        self._fixed: Floats = np.full(paths.loans, coefficients[0] if encoder.intercept else 0.0)
        self._common: Floats = np.zeros((paths.steps, paths.scenarios, 1))
        self._moving = []
        for term in encoder.terms:
            if all(map(paths.is_fixed, term.variables)):
                self._fixed += term.effect(paths.at(1), coefficients)
            elif all(map(paths.is_common, term.variables)):
                self._common += term.effect(paths.common(), coefficients)
            else:
                self._moving.append(term)
        self._fixed, self._common = _nan_if_infinite(self._fixed), _nan_if_infinite(self._common)

    def at(self, step: int) -> Floats:
        """Shape (scenarios, loans); NaN where it cannot be computed."""
        return np.asarray(self._by_loan(step) + self._common[step - 1])

    def probabilities(self, link: Link) -> Iterator[Floats]:
        """The link's probability at each step in turn. It may lie in the paths' `scratch`."""
        origin = self._common[0, 0, 0]
        swing = self._common - origin
        if link is not LOGIT:
            yield from (link.probability(self.at(step + 1)) for step in range(len(swing)))
            return
        # pd = exp(swing) / (exp(swing) + exp(-rest)), so few exponentials are needed.
        safe = (np.abs(swing) < _WIDEST_SWING).all(axis=(1, 2)).tolist()
        pd = self._paths.scratch
        for step, scenario_odds in enumerate(np.exp(swing), 1):
            if self._moving or step == 1:
                loan_odds = np.exp(-origin - self._by_loan(step))
            if safe[step - 1]:
                np.add(loan_odds, scenario_odds, out=pd)
                yield np.divide(scenario_odds, pd, out=pd)
            else:
                yield link.probability(self.at(step))

    def _by_loan(self, step: int) -> Floats:
        if not self._moving:
            return self._fixed
        total, values = self._fixed, self._paths.at(step)
        for term in self._moving:
            total = total + term.effect(values, self._coefficients)
        return _nan_if_infinite(total)


def _nan_if_infinite(values: Floats) -> Floats:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, np.nan)
