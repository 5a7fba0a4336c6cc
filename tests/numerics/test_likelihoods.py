"""The fast paths against plain algebra, and derivatives against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from checks import close
from obligor_service.numerics import threads
from obligor_service.numerics.association import count_pairs
from obligor_service.numerics.binomial import Binomial
from obligor_service.numerics.links import CLOGLOG, LOGIT, PROBIT
from obligor_service.numerics.matrix import Coded, Matrix
from obligor_service.numerics.newton import Evaluation, maximize
from obligor_service.numerics.normal import normal_cdf


@pytest.mark.parametrize("link", [LOGIT, PROBIT, CLOGLOG], ids=lambda link: link.name)
@pytest.mark.parametrize("rate", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("reach", [3, 50])
def test_derivatives(link, rate, reach):
    predictor, rates, step = np.linspace(-reach, reach, 40), np.full(40, rate), 1e-5
    with np.errstate(all="ignore"):
        low, here, high = (
            link.terms(predictor + shift, rates, expected=False) for shift in (-step, 0, step)
        )
    close(here.score, (high.value - low.value) / (2 * step), 1e-6, 1e-8)
    close(here.information, (low.score - high.score) / (2 * step), 1e-6, 1e-8)


def test_coded_blocks_equal_dummy_columns():
    random = np.random.default_rng(0)
    x, weights = random.normal(5, 3, (2, 500))
    first = Coded(random.integers(0, 4, 500), np.eye(4)[:, 1:])
    second = Coded(random.integers(0, 3, 500), np.array([[1.0, 0], [0, 1], [-1, -1]]))

    def source(rows):
        return [Coded(first.codes[rows], first[1]), x[rows], Coded(second.codes[rows], second[1])]

    matrix = Matrix(500, source, intercept=True)
    plain = np.column_stack([np.ones(500), first[1][first[0]], x, second[1][second[0]]])
    plain, parameters = plain @ matrix.basis, random.normal(size=7)
    close(matrix.dot(parameters), plain @ parameters, 1e-10)
    close(matrix.gram(weights), plain.T * weights @ plain, 1e-10, 1e-10)
    close(matrix.block(matrix.spans[0]).transpose_dot(weights), weights @ plain, 1e-10)
    close(matrix.standardised(matrix.basis @ parameters), parameters, 1e-12)


def test_thread_count_changes_no_bit():
    random = np.random.default_rng(1)
    x = random.normal(size=(400_000, 3))
    y = (random.logistic(size=len(x)) < x[:, 0] - 2).astype(float)
    fits = []
    for count in (1, 3, 2):
        threads.configure(count)
        fits.append(Binomial(Matrix.from_array(x), LOGIT, y).fit())
    assert len({fit.parameters.tobytes() + fit.information.tobytes() for fit in fits}) == 1


def test_the_probits_terms_for_single_outcomes():
    predictor, defaulted = np.linspace(-7.99, 7.99, 2_000), np.arange(2_000) % 2.0
    sign = 2 * defaulted - 1
    value = special.log_ndtr(sign * predictor)
    score = sign * np.exp(stats.norm.logpdf(predictor) - value)
    terms = PROBIT.terms(predictor, defaulted, expected=False)
    close(terms.value, value, 1e-13, 1e-15)
    close(terms.score, score, 1e-12)
    close(terms.information, score * (score + predictor), 1e-11)


def test_solver_crosses_a_region_that_is_not_concave():
    def objective(point):
        parts = optimize.rosen(point), optimize.rosen_der(point), optimize.rosen_hess(point)
        return Evaluation(-parts[0], -parts[1], parts[2])

    close(maximize(objective, np.array([0.0, 2.0])).parameters, [1, 1], 1e-9)


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1, max_size=40))
def test_pair_counts_equal_brute_force(rows):
    score, outcome = np.array(rows, float).T
    gaps = score[outcome == 1][:, None] - score[outcome == 0]
    for trials in (None, np.ones(len(rows))):
        pairs = count_pairs(score, outcome, trials)
        assert (pairs.concordant, pairs.tied) == ((gaps > 0).sum(), (gaps == 0).sum())


def test_normal_cdf_is_scipys():
    z = np.append(np.random.default_rng(0).uniform(-9, 9, 200_000), [-40, -8, 0, 8, np.inf])
    close(normal_cdf(z), special.ndtr(z), 2e-14)
    inside = z[np.abs(z) <= 8]
    np.testing.assert_array_equal(normal_cdf(inside), normal_cdf(z)[np.abs(z) <= 8])
    assert np.isnan(normal_cdf(np.array([0, np.nan]))).tolist() == [False, True]


@pytest.mark.parametrize("width", [3, 21, 70])
def test_gram_in_pieces(width):
    x = np.random.default_rng(0).normal(size=(9_001, width))
    matrix, weights = Matrix.from_array(x, intercept=False), np.cos(x[:, 0])
    close(matrix.gram(weights), (x @ matrix.basis).T * weights @ x @ matrix.basis, 1e-9, 1e-9)
