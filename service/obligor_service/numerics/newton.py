"""The one solver: damped Newton steps on a log-likelihood that is a sum over blocks of rows."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg

from obligor_service import progress
from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.threads import ordered_map

Part = TypeVar("Part")
Total = TypeVar("Total")

_BLOCKS_IN_A_TASK = 4
_MOST_ITERATIONS = 200
# The Newton decrement is the squared step in standard errors.
_DECREMENT = 1e-12
# The last step is taken but not evaluated, so the information is off by about its size.
_SETTLED = 1e-7


@dataclass(frozen=True)
class Evaluation:
    """A log-likelihood, its gradient, and its information (minus the Hessian, or Fisher's)."""

    value: float
    gradient: Floats
    information: Floats

    def __add__(self, other: Evaluation) -> Evaluation:
        return Evaluation(
            self.value + other.value,
            self.gradient + other.gradient,
            self.information + other.information,
        )

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


@dataclass(frozen=True)
class Optimum:
    parameters: Floats
    value: float
    information: Floats
    iterations: int


class NoOptimum(ArithmeticError):
    """The solver stopped short. `direction` is its last step, or where the likelihood is flat."""

    def __init__(self, direction: Floats) -> None:
        super().__init__(direction)
        self.direction = direction


class Unbounded(NoOptimum):
    """The likelihood keeps rising as parameters run off to infinity, as under separation."""


def sum_blocks(evaluate: Callable[[Part], Total], blocks: Sequence[Part]) -> Total:
    """Adds up `evaluate` over blocks, in an order that the thread count does not change."""

    def task(number: int) -> Total:
        own = blocks[number * len(blocks) // tasks : (number + 1) * len(blocks) // tasks]
        return functools.reduce(operator.add, map(evaluate, own))

    # Tasks of equal length and even in number, so that no thread idles through the last one.
    tasks = 1 if len(blocks) < _BLOCKS_IN_A_TASK else 2 * -(-len(blocks) // (2 * _BLOCKS_IN_A_TASK))
    return functools.reduce(operator.add, ordered_map(task, range(tasks)))


def maximize(objective: Callable[[Floats], Evaluation], start: Floats) -> Optimum:
    """Climbs from `start`, where the objective must be finite. Parameters should be of order 1.

    The objective may return a value of -inf to rule a point out, and need not be concave.
    """
    with np.errstate(all="ignore"):
        point = np.array(start, float)
        here = objective(point)
        if not here.finite:
            raise NoOptimum(np.zeros_like(point))
        previous_size, flat_steps = np.inf, 0
        for iteration in range(1, _MOST_ITERATIONS + 1):
            progress.report("iterating", iteration)
            step, definite = _newton_step(here)
            size = float(np.abs(step).max(initial=0))
            decrement = float(here.gradient @ step)
            if definite and size < _SETTLED and decrement < _SETTLED:
                return Optimum(
                    point + step, here.value + decrement / 2, here.information, iteration
                )
            if decrement < _DECREMENT:
                # Near a maximum the steps shrink fast. On the way to infinity the gain
                # vanishes too, but the steps keep their length.
                if definite and iteration > 1 and size < 0.01 * previous_size:
                    return Optimum(point + step, here.value, here.information, iteration)
                flat_steps += size > 0.8 * previous_size or not definite
                if flat_steps == 3:
                    raise _failure(step, point - start, definite)
            point, here = line_search(objective, point, here, step)
            previous_size = size
    raise NoOptimum(step)


def invert(information: Floats) -> Floats:
    """The inverse of a positive definite matrix, whatever the scales of its rows."""
    if not information.size:
        return information
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1
    balanced = information / np.outer(scale, scale)
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(balanced), np.eye(len(scale)))
    except linalg.LinAlgError:
        raise NoOptimum(np.linalg.eigh(balanced)[1][:, 0]) from None
    return np.asarray((inverse + inverse.T) / 2 / np.outer(scale, scale))


def _failure(step: Floats, travelled: Floats, definite: bool) -> NoOptimum:
    if definite:
        return Unbounded(step)
    # Far out, the information of the runaway parameters underflows and their steps vanish.
    return Unbounded(travelled) if np.abs(travelled).max() > 10 else NoOptimum(step)


def _newton_step(here: Evaluation) -> tuple[Floats, bool]:
    """The step, and whether the information was positive definite."""
    scale = np.sqrt(np.abs(here.information.diagonal()))
    scale[scale == 0] = 1
    balanced = here.information / scale / scale[:, None]
    if not len(scale):
        return scale, True
    _, solution, failed = linalg.lapack.dposv(balanced, here.gradient / scale)
    if not failed:
        return solution / scale, True
    # Reflecting the negative curvatures keeps the step uphill and of a sensible length.
    curvatures, axes = np.linalg.eigh(balanced)
    curvatures = np.maximum(np.abs(curvatures), 1e-8)
    return axes @ (axes.T @ (here.gradient / scale) / curvatures) / scale, False


def line_search(
    objective: Callable[[Floats], Evaluation], point: Floats, here: Evaluation, step: Floats
) -> tuple[Floats, Evaluation]:
    """Halves `step` until the objective has risen, to within its own rounding."""
    rounding = 1e-13 * (abs(here.value) + 1) + 1e-10
    for _ in range(80):
        there = objective(point + step)
        if there.finite and there.value >= here.value + 1e-4 * (here.gradient @ step) - rounding:
            return point + step, there
        step = step / 2
    raise NoOptimum(step)
