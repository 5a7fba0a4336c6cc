"""The running sums of the partial likelihood, against its definition taken event by event."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from checks import close
from obligor_service.numerics.censoring import Censoring
from obligor_service.numerics.matrix import Matrix
from obligor_service.numerics.partial_likelihood import PartialLikelihood
from obligor_service.numerics.risk_sets import RiskSets

LAYOUTS = ["durations", "late entry", "panel", "fine-gray"]


def draw(seed, layout, efron, rows=40):
    random = np.random.default_rng(seed)
    columns, status = random.normal(size=(rows, 2)), np.append(1, random.integers(0, 3, rows - 1))
    start = random.integers(0, 6, rows).astype(float) if layout in LAYOUTS[1:3] else None
    stop = np.ones(rows) if layout == "panel" else random.integers(1, 9, rows).astype(float)
    stop += 0 if start is None else start
    censoring = Censoring(stop, status == 0) if layout == "fine-gray" else None
    sets = RiskSets(start, stop, status == 1, censoring)
    matrix = Matrix.from_array(columns, intercept=False)
    return PartialLikelihood(matrix, sets, efron=efron), columns / matrix.scale, status


def by_definition(sets, predictor, status, efron):
    def uncensored(time):
        earlier = np.unique(sets.stop[sets.stop < time])
        lost = [
            np.mean((sets.stop == at)[sets.stop >= at] & (status == 0)[sets.stop >= at])
            for at in earlier
        ]
        return np.prod(1 - np.array(lost))

    total, start = 0.0, 0 if sets.start is None else sets.start
    for time in np.unique(sets.stop[status == 1]):
        weights = ((start < time) & (time <= sets.stop)).astype(float)
        if sets.censoring is not None:
            for left in np.unique(sets.stop[sets.stop < time]):
                weights[(status == 2) & (sets.stop == left)] = uncensored(time) / uncensored(left)
        tied = predictor[(status == 1) & (sets.stop == time)]
        gone = efron * np.arange(len(tied)) / len(tied) * np.exp(tied).sum()
        total += tied.sum() - np.log(weights @ np.exp(predictor) - gone).sum()
    return total


@given(st.integers(0, 10**6), st.sampled_from(LAYOUTS), st.booleans())
def test_value_is_the_definition_and_residuals_sum_to_the_gradient(seed, layout, efron):
    likelihood, columns, status = draw(seed, layout, efron)
    point = np.array([0.4, -0.7])
    here = likelihood.evaluate(point)
    close(here.value, by_definition(likelihood.sets, columns @ point, status, efron), 1e-11)
    residuals = likelihood.score_residuals(likelihood.faced(point))
    close(residuals.sum(axis=1), here.gradient, 1e-9, 1e-11)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_value_over_several_blocks(layout):
    likelihood, columns, status = draw(2, layout, True, 90_000)
    assert len(likelihood.matrix.spans) == 3
    point = np.array([0.4, -0.7])
    expected = by_definition(likelihood.sets, columns @ point, status, True)
    close(likelihood.evaluate(point).value, expected, 1e-11)


@pytest.mark.parametrize("offset", [-2_000, 2_000])
def test_a_predictor_beyond_the_range_of_exp(offset):
    """Three loans fail in turn, and only the differences of their predictors matter."""
    matrix = Matrix.from_array(offset + np.array([[0.0], [1], [2]]), intercept=False)
    sets = RiskSets(None, np.array([1.0, 2, 3]), np.ones(3, bool))
    value = PartialLikelihood(matrix, sets, efron=True).evaluate(matrix.scale).value
    close(value, -np.log(1 + np.e + np.e**2) - np.log(1 + np.e), 1e-11)


@pytest.mark.parametrize("rows", [40, 90_000])
@pytest.mark.parametrize("efron", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_derivatives(layout, efron, rows):
    likelihood, point = draw(1, layout, efron, rows)[0], np.array([0.4, -0.7])

    def value_and_gradient(at):
        here = likelihood.evaluate(at)
        return np.append(here.value, here.gradient)

    slopes = np.array(
        [
            (value_and_gradient(point + h) - value_and_gradient(point - h)) / 2e-6
            for h in 1e-6 * np.eye(2)
        ]
    )
    close(likelihood.evaluate(point).gradient, slopes[:, 0])
    close(likelihood.evaluate(point).information, -slopes[:, 1:])


def test_a_total_lost_to_cancellation_is_not_a_number():
    sets = RiskSets(
        np.array([0.0, 0, 1, 1]), np.array([1.0, 2, 3, 3]), np.array([1, 1, 1, 0], bool)
    )
    close(sets.sum_of(np.array([1.0, 2, 4, 8])), [3, 14, 12])
    assert np.isnan(sets.sum_of(np.array([1.0, 2, 4, 1e20]))[0])
