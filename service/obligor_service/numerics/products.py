"""The product of two short, wide matrices, in a form that lets other threads run meanwhile."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from obligor_service.numerics.arrays import Floats

# OpenBLAS takes twice as long past this many multiplications, the limit of its small kernel.
_SMALL_PRODUCT = 1_000_000
# `@` holds Python's lock unless its result has more values than this, however long it runs.
_UNLOCKED_RESULT = 500
_SHORTEST_PIECE = 64


def row_products(left: Floats, right: Floats) -> Floats:
    """left right', for a few long rows."""
    return prepared_products(left, right)()


def prepared_products(left: Floats, right: Floats) -> Callable[[], Floats]:
    """Gives left right' for what the arrays hold at each call, as a sum of short products.

    `np.dot` does release the lock, but on slices of wider arrays it is up to 30 times slower.
    """
    cells, length = len(left) * len(right), left.shape[1]
    if cells * length <= _SMALL_PRODUCT and left.flags.c_contiguous and right.flags.c_contiguous:
        return partial(np.dot, left, right.T)
    fewest = max(_UNLOCKED_RESULT // max(cells, 1), cells * length // _SMALL_PRODUCT) + 1
    piece = length // fewest // 8 * 8
    if piece < _SHORTEST_PIECE or cells > 64 * 64:
        return partial(np.matmul, left, right.T)
    pieces = length // piece
    whole = pieces * piece
    first, second = (side[:, :whole].reshape(len(side), pieces, piece) for side in (left, right))
    products = np.empty((pieces + 1, len(left), len(right)))
    even = first.transpose(1, 0, 2), second.transpose(1, 2, 0), products[:-1]
    rest = left[:, whole:], right[:, whole:].T, products[-1]

    def product() -> Floats:
        np.matmul(*even)
        np.matmul(*rest)
        return np.asarray(np.add.reduce(products))

    return product
