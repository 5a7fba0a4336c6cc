"""Link functions, and the binomial likelihood of each row under them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.normal import normal_cdf

_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


class RowTerms(NamedTuple):
    """Each row's log-likelihood, and its derivative and information in the linear predictor."""

    value: Floats
    score: Floats
    information: Floats


class Link(ABC):
    name: str

    @abstractmethod
    def probability(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def predictor(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def terms(self, predictor: Floats, rate: Floats, *, expected: bool) -> RowTerms:
        """For one trial a row. `rate` is the outcome: 0, 1, or a share in between."""


class Logit(Link):
    name = "logit"

    def probability(self, predictor: Floats) -> Floats:
        if predictor.shape == (1,) and (alone := predictor.item()) > -700:  # The same bits, sooner.
            return np.array([1.0 / (1.0 + np.exp([-alone]).item())])
        # Several times faster than scipy.special.expit, and as exact in the lower tail.
        with np.errstate(over="ignore"):
            return np.asarray(1.0 / (1.0 + np.exp(-predictor)))

    def predictor(self, probability: Floats) -> Floats:
        return np.asarray(special.logit(probability))

    def score(self, predictor: Floats, rate: Floats) -> Floats:
        odds = np.exp(predictor)
        odds += 1
        np.divide(1, odds, out=odds)
        odds += rate
        odds -= 1
        return odds

    def terms(self, predictor: Floats, rate: Floats, *, expected: bool) -> RowTerms:
        value = rate * predictor
        if predictor.max() < 700:
            odds = np.exp(predictor)
            value -= np.log1p(odds)
        else:
            odds = np.exp(np.minimum(predictor, 700))
            value -= np.logaddexp(0, predictor)
        information = odds + 1
        odds /= information
        np.divide(odds, information, out=information)
        return RowTerms(value, np.subtract(rate, odds, out=odds), information)


class Probit(Link):
    name = "probit"

    def probability(self, predictor: Floats) -> Floats:
        return normal_cdf(np.asarray(predictor))

    def predictor(self, probability: Floats) -> Floats:
        return np.asarray(special.ndtri(probability))

    def terms(self, predictor: Floats, rate: Floats, *, expected: bool) -> RowTerms:
        distance = np.abs(predictor)
        if not expected and distance.max() < 8 and (rate * rate == rate).all():
            return self._single_outcomes(predictor, rate)
        # One normal integral a row, in the smaller tail, gives both probabilities exactly.
        in_tail = np.where(predictor < 0, rate, 1 - rate)
        tail = normal_cdf(-distance)
        density = np.exp(-0.5 * distance * distance) / _ROOT_TWO_PI
        if distance.max() < 35:
            log_tail, tail_ratio = np.log(tail), density / tail
        else:
            log_tail, tail_ratio = special.log_ndtr(-distance), inverse_mills(-distance)
        body_ratio = density / (1 - tail)
        in_body = 1 - in_tail
        value = in_tail * log_tail + in_body * np.log1p(-tail)
        outward, inward = in_body * body_ratio, in_tail * tail_ratio
        score = np.where(predictor < 0, inward - outward, outward - inward)
        if expected:
            return RowTerms(value, score, tail_ratio * body_ratio)
        curvature = inward * (tail_ratio - distance) + outward * (body_ratio + distance)
        return RowTerms(value, score, curvature)

    @staticmethod
    def _single_outcomes(predictor: Floats, defaulted: Floats) -> RowTerms:
        """Half the work: a row of one outcome has the likelihood Φ(z), with z = ±predictor."""
        sign = 2 * defaulted - 1
        z = sign * predictor
        likelihood = normal_cdf(z)
        mills = np.exp(-0.5 * z * z)
        mills /= likelihood
        mills *= 1 / _ROOT_TWO_PI
        z += mills
        z *= mills
        return RowTerms(np.log(likelihood), np.multiply(sign, mills, out=sign), z)


class Cloglog(Link):
    name = "cloglog"

    def probability(self, predictor: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(predictor))

    def predictor(self, probability: Floats) -> Floats:
        return np.log(-np.log1p(-probability))

    def terms(self, predictor: Floats, rate: Floats, *, expected: bool) -> RowTerms:
        hazard = np.exp(np.clip(predictor, -700, 300))
        probability = -np.expm1(-hazard)
        ratio = hazard * np.exp(-hazard) / probability
        survived = (1 - rate) * hazard
        defaulted = rate * ratio
        value = rate * (np.log(probability) + np.minimum(predictor + 700, 0)) - survived
        if expected:
            return RowTerms(value, defaulted - survived, hazard * ratio)
        return RowTerms(value, defaulted - survived, survived + defaulted * (ratio + hazard - 1))


class Identity(Link):
    """The linear probability model. Its terms are those of least squares."""

    name = "linear"

    def probability(self, predictor: Floats) -> Floats:
        return predictor

    def predictor(self, probability: Floats) -> Floats:
        return probability

    def terms(self, predictor: Floats, rate: Floats, *, expected: bool) -> RowTerms:
        residual = rate - predictor
        return RowTerms(-0.5 * residual * residual, residual, np.ones_like(residual))


LOGIT, PROBIT, CLOGLOG, IDENTITY = Logit(), Probit(), Cloglog(), Identity()


def inverse_mills(z: Floats) -> Floats:
    """φ(z) / Φ(z), exact in both tails."""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2)))
