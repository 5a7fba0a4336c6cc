"""Routes that only long arrays take, against plain algebra and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from checks import close
from obligor_service.numerics.association import count_pairs
from obligor_service.numerics.newton import sum_blocks
from obligor_service.numerics.products import prepared_products, row_products

SCORES = {
    "smooth": lambda z: z,
    "tied": lambda z: np.round(z, 1),
    "heavy tails": lambda z: z**15,
    "far from zero": lambda z: 1e15 + z,
    "tiny": lambda z: 1e-310 * z,
    "huge": lambda z: 3e307 * z.clip(-5, 5),
    "infinite ends": lambda z: np.where(np.abs(z) > 3.5, np.inf * z, z),
    "constant": np.zeros_like,
}


@given(st.integers(0, 12), st.integers(1, 12), st.integers(0, 40_000), st.booleans())
def test_row_products(above, below, length, sliced):
    random = np.random.default_rng(length)
    left, right = (random.random((rows, length + sliced))[:, :length] for rows in (above, below))
    expected = np.einsum("ik,jk->ij", left, right)
    np.testing.assert_allclose(row_products(left, right), expected, rtol=1e-12, strict=True)
    product = prepared_products(left, right)
    first = product()
    left *= 3
    right *= 5
    np.testing.assert_allclose([15 * first, product()], [15 * expected] * 2, rtol=1e-12)


@given(st.integers(1, 70))
def test_every_block_is_summed_once_and_in_order(count):
    assert sum_blocks(lambda block: [block], range(count)) == list(range(count))


@pytest.mark.parametrize("shape", SCORES)
@pytest.mark.parametrize("rarity", [1, 5])
def test_pair_counts_equal_mann_and_whitneys(shape, rarity):
    random = np.random.default_rng(rarity)
    z = random.normal(size=250_000)
    defaulted, score = random.logistic(size=len(z)) < z - rarity, SCORES[shape](z)
    pairs = count_pairs(score, defaulted.astype(float))
    values, place = np.unique(score, return_inverse=True)
    defaults, survivors = place[defaulted], place[~defaulted]
    assert pairs.tied == np.bincount(defaults, None, len(values))[survivors].sum()
    assert pairs.concordant + pairs.tied / 2 == stats.mannwhitneyu(defaults, survivors).statistic
    close(pairs.total, len(defaults) * len(survivors), 0)
