"""Steps a block of loans through time, in place: survival, marginal PDs and losses."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from obligor_service.design.periods import compound
from obligor_service.lifetime.paths import BlockPaths
from obligor_service.lifetime.plan import CCAR_MONTHS
from obligor_service.lifetime.steps import Step, steps_of
from obligor_service.numerics.arrays import Floats, Integers, Mask
from obligor_service.numerics.memory import aligned_arrays
from obligor_service.numerics.products import prepared_products

ByLoan = TypeVar("ByLoan", Floats, Integers, Mask)

# What is summed over loans at each tick. "matured" is the survival of loans whose life just ended.
SUMS = ("defaults", "expected_loss", "ecl", "payoffs", "loans", "matured", "exposure")
_DEFAULTS, _LOSS, _ECL, _PAYOFFS, _LOANS, _MATURED, _EXPOSURE = range(len(SUMS))


@dataclass
class Outcome:
    """Arrays end in (scenarios, loans); `curves` have the output steps first.

    `sums` has shape (ticks + 1, SUMS, scenarios): the last loans mature after the last tick.
    """

    sums: Floats
    by_loan: dict[str, Floats] = field(default_factory=dict)
    curves: dict[str, Floats] = field(default_factory=dict)


class _Living:
    """A walk's arrays, cut to its first `count` loans. They serve until the next loan matures."""

    def __init__(self, count: int, survival: Floats, marginal: Floats, weights: Floats) -> None:
        self.count = count
        self.survival, self.marginal, self.weights = map(self.of, (survival, marginal, weights))
        self.weighted_sums = prepared_products(self.weights, self.marginal)

    def of(self, values: ByLoan) -> ByLoan:
        return values if values.shape[-1] <= self.count else values[..., : self.count]

    def add(self, total: Floats, values: Floats) -> None:
        part = self.of(total)
        part += values


class Walk:
    """The loans must be sorted longest life first, so that the living are always a prefix.

    Time goes to passes over (scenarios, loans), so there are as few as can be. Python's own work
    between them is kept short too, since other threads wait for its lock.
    """

    def __init__(self, paths: BlockPaths, stages: Integers | None, *, curves: bool) -> None:
        self._paths = paths
        self._plan = plan = paths.book.plan
        self._stages = stages
        self._keeps_curves = curves
        self._shape = (paths.scenarios, paths.loans)
        # What a marginal PD is multiplied by in the first three of SUMS: one product gives all.
        weights = (3 if plan.has_loss else 1, paths.loans)
        totals = ["pd", "ecl"] if plan.has_loss else ["pd"]
        self._weights, self._survival, *by_loan = aligned_arrays(
            weights, *[self._shape] * (1 + len(totals))
        )
        self._marginal = paths.scratch  # Where hazards lie there, the product is made in place.
        self._weights[:] = self._survival[:] = 1
        for total in by_loan:
            total[:] = 0
        self._living = _Living(paths.loans, self._survival, self._marginal, self._weights)
        self._period_discount = paths.book.discount[paths.rows]
        self._discount = np.ones(paths.loans)
        self._ticks_in_year = 12 // plan.tick_months
        self._ccar_ticks = -(-CCAR_MONTHS // plan.tick_months) if plan.request.ccar else 0
        self._severity: Floats | None = None
        self._discounted = self._weights[-1]
        self._ticks = paths.steps * plan.ticks_a_step
        sums = np.zeros((self._ticks + 1, len(SUMS), paths.scenarios))
        self._outcome = Outcome(sums, dict(zip(totals, by_loan, strict=True)))

    def run(self) -> Outcome:
        """It means nothing if a loan has `failed`. Most do at once, and then it stops early."""
        paths, plan, sums = self._paths, self._plan, self._outcome.sums
        life = paths.book.life[paths.rows]
        living = np.searchsorted(-life, -np.arange(1, paths.steps + 1), "right")
        sums[:-1, _LOANS] = np.repeat(living, plan.ticks_a_step)[:, None]
        tick, year_end = 0, min(self._ticks_in_year, self._ticks)
        for alive, step in zip(living.tolist(), steps_of(paths), strict=False):
            if changed := alive < self._living.count:
                sums[tick, _MATURED] = self._living.survival[:, alive:].sum(axis=1)
                self._living = _Living(alive, self._survival, self._marginal, self._weights)
            if step.floored is not None:
                floored = self._living.of(self._total("floored"))
                np.maximum(floored, self._living.of(step.floored), out=floored)
            if step.severity is not None:
                self._price(tick, step, changed=changed)
            default, payoff = _split(step, plan.ticks_a_step)
            for _ in range(plan.ticks_a_step):
                self._advance(tick, default, payoff)
                self._add_up(tick, step)
                tick += 1
                if tick == year_end:
                    self._snapshot()
            if tick == plan.ticks_a_step and self.failed().any():
                return self._outcome
        sums[-1, _MATURED] = self._living.survival.sum(axis=1)
        if self._stages is not None and plan.has_loss:  # Stage 3 has defaulted already.
            sums[0, _ECL] += self._total("loss_now")[:, self._stages == 3].sum(axis=1)
        return self._outcome

    def failed(self) -> Mask:
        """Of the loans with no life left, only those in stage 3 need an exposure and an LGD."""
        by_loan = self._outcome.by_loan
        total = sum(
            by_loan[name].sum(axis=0) for name in ("pd", "payoff", "ecl") if name in by_loan
        )
        if self._stages is not None and "loss_now" in by_loan:
            total += np.where(self._stages == 3, by_loan["loss_now"].sum(axis=0), 0)
        return np.asarray(~np.isfinite(total) | self._paths.findings.failed)

    def _total(self, name: str) -> Floats:
        if name not in self._outcome.by_loan:
            self._outcome.by_loan[name] = np.zeros(self._shape)
        return self._outcome.by_loan[name]

    def _snapshot(self) -> None:
        self._total("pd_12m")[:] = self._total("pd")
        if self._plan.has_loss and self._stages is not None:
            self._total("ecl_12m")[:] = self._total("ecl")

    def _price(self, tick: int, step: Step, *, changed: bool) -> None:
        """Brings the weights and the exposure up to this step."""
        assert step.severity is not None and step.exposure is not None
        exposures = self._outcome.sums[:, _EXPOSURE]
        if not tick and self._stages is not None:
            self._total("loss_now")[:] = step.severity
        fresh = step.severity is not self._severity
        self._severity = step.severity
        if fresh or changed:
            exposures[tick:-1] = self._living.of(step.exposure).sum(axis=-1)
        if not fresh:  # Then it is the same at every step.
            self._discounted *= self._period_discount
            return
        self._discount *= self._period_discount
        if step.severity.ndim > 1:
            self._discounted = step.severity * self._discount
            return
        self._weights[_LOSS] = step.severity
        own = self._weights[_ECL] if self._stages is None else None
        self._discounted = np.multiply(step.severity, self._discount, out=own)

    def _advance(self, tick: int, default: Floats, payoff: Floats | None) -> None:
        living = self._living
        survival = living.survival
        marginal = np.multiply(survival, living.of(default), out=living.marginal)
        living.add(self._total("pd"), marginal)
        if payoff is not None:
            paid = survival * living.of(payoff)
            self._outcome.sums[tick, _PAYOFFS] = paid.sum(axis=1)
            living.add(self._total("payoff"), paid)
            survival -= paid
        survival -= marginal
        if payoff is not None:
            np.maximum(survival, 0, out=survival)
        if self._keeps_curves:
            living.add(self._curve("marginal_pd", tick), marginal)
            self._curve("cumulative_pd", tick)[:] = self._total("pd")
            self._curve("survival", tick)[:] = self._survival
            if payoff is not None:
                self._curve("cumulative_payoff", tick)[:] = self._total("payoff")

    def _add_up(self, tick: int, step: Step) -> None:
        """Adds the tick to the portfolio's sums and the loans' losses. It spoils `marginal`."""
        sums, living = self._outcome.sums[tick], self._living
        marginal = living.marginal
        if step.severity is None:
            sums[_DEFAULTS] = marginal.sum(axis=1)
            return
        severity, discounted = living.of(step.severity), living.of(self._discounted)
        provided = discounted
        if self._stages is not None:
            stages = living.of(self._stages)
            provided = discounted * (stages < 3 if tick < self._ticks_in_year else stages == 2)
        if severity.ndim > 1:
            sums[_DEFAULTS] = marginal.sum(axis=1)
            sums[_LOSS] = np.einsum("ij,ij->i", marginal, severity)
            sums[_ECL] = np.einsum("ij,ij->i", marginal, provided)
        else:
            if provided is not discounted:
                living.weights[_ECL] = provided
            sums[:3] = living.weighted_sums()
        if tick < self._ccar_ticks:
            living.add(self._total("loss_9q"), marginal * severity)
        if self._keeps_curves:
            living.add(self._curve("ecl", tick), marginal * provided)
            if tick % self._plan.ticks_an_output == 0:
                self._curve("ead", tick)[:] = step.exposure
        marginal *= discounted
        living.add(self._total("ecl"), marginal)

    def _curve(self, name: str, tick: int) -> Floats:
        if name not in self._outcome.curves:
            outputs = self._plan.outputs_in(self._paths.steps)
            self._outcome.curves[name] = np.zeros((outputs, *self._shape))
        return self._outcome.curves[name][tick // self._plan.ticks_an_output]  # type: ignore[no-any-return]


def _split(step: Step, parts: int) -> tuple[Floats, Floats | None]:
    """A step's hazards for one of its equal parts, by the constant-hazard rule."""
    if parts == 1 or step.payoff is None:
        return compound(step.default, 1 / parts), step.payoff
    leaving = np.minimum(step.default + step.payoff, 1)
    scale = compound(leaving, 1 / parts) / np.where(leaving > 0, leaving, 1)
    return step.default * scale, step.payoff * scale
