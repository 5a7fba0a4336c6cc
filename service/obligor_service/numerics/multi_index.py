"""Likelihoods in which each row has several linear predictors, each from its own matrix."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.matrix import Matrix
from obligor_service.numerics.newton import Evaluation, Optimum, maximize, sum_blocks
from obligor_service.numerics.products import row_products
from obligor_service.numerics.warm_start import maximize_warmly


class IndexTerms(NamedTuple):
    """Each row's log-likelihood, and its derivatives in the predictors.

    `information[i][j]`, for j up to i, is minus the second derivative.
    """

    value: Floats
    scores: Sequence[Floats]
    information: Sequence[Sequence[Floats]]


# Takes a block's outcomes and then each predictor. A constant predictor has shape (1,).
RowLikelihood = Callable[..., IndexTerms]


def constant(rows: int) -> Matrix:
    """For a parameter that is the same in every row."""
    return Matrix(rows, lambda _: [], intercept=True)


class MultiIndex:
    """The parameters are those of each matrix in turn, in its standardised basis."""

    def __init__(self, terms: RowLikelihood, outcome: Floats, matrices: Sequence[Matrix]) -> None:
        self._terms = terms
        self._outcome = outcome
        self._spans = min((matrix.spans for matrix in matrices), key=lambda spans: spans[0].stop)
        self._matrices = [self._aligned(matrix) for matrix in matrices]
        edges = np.cumsum([0, *(matrix.width for matrix in matrices)]).tolist()
        self.parts = [slice(*pair) for pair in itertools.pairwise(edges)]
        self.width: int = edges[-1]

    def evaluate(self, parameters: Floats) -> Evaluation:
        def evaluate_span(span: slice) -> Evaluation:
            value, scores, weights = self._terms_of(span, parameters)
            blocks = [matrix.block(span) for matrix in self._matrices]
            gradient, information = np.empty(self.width), np.empty((self.width, self.width))
            for index, (at, block) in enumerate(zip(self.parts, blocks, strict=True)):
                gradient[at] = block.transpose_dot(scores[index])
                information[at, at] = block.gram(weights[index][index])
                for other, other_at in enumerate(self.parts[:index]):
                    weighted = block.columns() * weights[index][other]
                    information[at, other_at] = row_products(weighted, blocks[other].columns())
                    information[other_at, at] = information[at, other_at].T
            return Evaluation(float(value.sum()), gradient, information)

        return sum_blocks(evaluate_span, self._spans)

    def fit(self, start: Floats) -> Optimum:
        """The maximum, with observed information. Raises NoOptimum."""

        def from_every(stride: int) -> Floats:
            matrices = [matrix.every(stride) for matrix in self._matrices]
            thinned = MultiIndex(self._terms, self._outcome[::stride].copy(), matrices)
            return maximize(thinned.evaluate, start).parameters

        return maximize_warmly(self.evaluate, start, len(self._outcome), from_every)

    def scores(self, parameters: Floats) -> Matrix:
        """Each row's gradient, as the columns of a matrix that a sandwich can take."""
        columns = np.empty((self.width, len(self._outcome)))
        for span in self._spans:
            scores = self._terms_of(span, parameters).scores
            for at, matrix, score in zip(self.parts, self._matrices, scores, strict=True):
                columns[at, span] = matrix.block(span).columns() * score
        unscaled = np.zeros(self.width), np.ones(self.width)
        return Matrix(
            columns.shape[1], lambda rows: list(columns[:, rows]), intercept=False, scaling=unscaled
        )

    def _terms_of(self, span: slice, parameters: Floats) -> IndexTerms:
        predictors = [
            parameters[at]
            if matrix.intercept and matrix.width == 1
            else matrix.block(span).dot(parameters[at])
            for at, matrix in zip(self.parts, self._matrices, strict=True)
        ]
        return self._terms(self._outcome[span], *predictors)

    def _aligned(self, matrix: Matrix) -> Matrix:
        """A matrix keeps its blocks by their first row, so other spans need a fresh one."""
        if matrix.spans != self._spans:
            matrix = matrix.every(1)
            matrix.spans = self._spans
        return matrix
