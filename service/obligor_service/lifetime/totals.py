"""Running totals over any number of batches: by step, by scenario and by segment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from obligor_service import limits
from obligor_service.design.categories import Categories
from obligor_service.design.frame import Frame, to_table
from obligor_service.lifetime.book import Book
from obligor_service.lifetime.curves import SUMS
from obligor_service.lifetime.plan import Plan
from obligor_service.lifetime.results import keyed_table
from obligor_service.numerics.arrays import Floats, Integers

_MEANS = ("pd_12m", "pd_lifetime", "pd_horizon", "payoff_lifetime")
_COUNTS = ("loans", "loans_left_out", "loans_cut_short")


@dataclass(frozen=True)
class Tally:
    """What consecutive loans add to the totals: `sums` by tick, and `figures` by loan."""

    loans: Frame
    sums: Floats
    figures: dict[str, np.ndarray]
    warnings: tuple[str, ...]

    @property
    def failed(self) -> int:
        return int(self.figures["loans_left_out"].sum())


def tally_of(book: Book, span: slice, sums: Floats, figures: dict[str, Floats]) -> Tally:
    failed = book.findings.failed[span]
    parts: dict[str, np.ndarray] = {
        "loans": ~failed,
        "loans_left_out": failed,
        "loans_cut_short": book.cut_short[span] & ~failed,
    }
    if book.exposures is not None:
        opening = book.exposures.opening(np.arange(span.start, span.stop))
        opening = book.plan.with_mixture(opening) if opening.ndim > 1 else opening
        # A loan with no life left need have no row in a table of exposures.
        parts["exposure"] = np.where(failed | np.isnan(opening), 0, opening)
        parts["exposure_left_out"] = np.where(
            failed & (opening > 0) & (opening < np.inf), opening, 0
        )
    if book.drawn is not None:
        parts["drawn"] = np.where(failed, 0, book.drawn[span])
    for name, values in figures.items():
        parts[name] = np.where(failed, 0, values) if failed.any() else values
    warnings = tuple(book.findings.warnings)
    return Tally(book.loans.take(span), sums, parts, warnings)


class PortfolioCurve:
    """PDs are means over all the loans projected, each counting once, matured ones included."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._loans = 0
        ticks = (plan.horizon or 1) * plan.ticks_a_step + 1
        self._sums = np.zeros((ticks, len(SUMS), len(plan.scenarios.names)))

    def add(self, sums: Floats, loans: int) -> None:
        if len(sums) > len(self._sums):
            self._sums = np.pad(self._sums, [(0, len(sums) - len(self._sums)), (0, 0), (0, 0)])
        self._sums[: len(sums)] += sums
        self._loans += loans

    def table(self) -> pa.Table:
        plan = self._plan
        by_tick = dict(
            zip(SUMS, plan.with_mixture(self._sums[:-1].T).transpose(1, 0, 2), strict=True)
        )
        starts = np.arange(0, len(self._sums) - 1, plan.ticks_an_output)

        def over_step(name: str) -> Floats:
            return np.add.reduceat(by_tick[name], starts, axis=1)

        defaults, payoffs = over_step("defaults"), over_step("payoffs")
        in_force = np.round(by_tick["loans"][:, starts]).astype(int)
        with np.errstate(all="ignore"):
            left = by_tick["defaults"] + by_tick["payoffs"]
            gone = np.cumsum(left + by_tick["matured"], axis=1) - left
            at_risk = self._loans - gone[:, starts]
            cumulative, paid = (
                np.cumsum(part, axis=1) / self._loans for part in (defaults, payoffs)
            )
            columns = {
                "loans": in_force,
                "conditional_pd": np.where(
                    defaults > 0, defaults / np.maximum(at_risk, defaults), 0
                ),
                "marginal_pd": defaults / self._loans,
                "cumulative_pd": np.minimum(cumulative, 1),
                "survival": np.maximum(1 - cumulative - paid, 0),
                "expected_defaults": defaults,
            }
        if plan.predictor.competing:
            columns["cumulative_payoff"] = paid
        if plan.has_loss:
            columns["exposure"] = by_tick["exposure"][:, starts]
            columns["expected_loss"], columns["ecl"] = over_step("expected_loss"), over_step("ecl")
            columns["cumulative_ecl"] = np.cumsum(columns["ecl"], axis=1)
        scenario, step = np.indices(defaults.shape).reshape(2, -1)
        keys = {"scenario": Categories(scenario, plan.names), "step": step + 1}
        return to_table(keys | {name: values.ravel() for name, values in columns.items()})


class GroupTotals:
    """Sums of the loans' figures. A sum is null if any projected loan's figure is."""

    def __init__(self, plan: Plan, columns: list[str]) -> None:
        self._plan = plan
        self._columns = columns
        self._groups: dict[tuple[str | None, ...], int] = {} if columns else {(): 0}
        self._sums: dict[str, Floats] = {}

    def add(self, loans: Frame, figures: dict[str, Floats]) -> None:
        """Figures broadcast to (scenarios, loans), and are 0 for the loans that they leave out."""
        group = self._group_of(loans) if self._columns else None
        count, width = len(self._groups), len(self._plan.names)
        for name, values in figures.items():
            rows = np.atleast_2d(values)
            if group is None:
                sums = rows.sum(axis=1, keepdims=True)
            else:
                sums = np.array([np.bincount(group, row, count) for row in rows])
            before = self._sums.get(name, np.zeros((width, 0)))
            if new_groups := count - before.shape[1]:
                before = np.pad(before, [(0, 0), (0, new_groups)])
            self._sums[name] = before + sums

    def table(self) -> pa.Table:
        names = self._plan.names
        keys = sorted(self._groups, key=lambda key: [(level is None, level or "") for level in key])
        order = [self._groups[key] for key in keys]
        levels = {
            name: pa.array([key[at] for key in keys for _ in names], pa.string())
            for at, name in enumerate(self._columns)
        }
        scenarios = Categories(np.tile(np.arange(len(names)), len(keys)), names)
        columns: dict[str, Any] = {"scenario": scenarios}
        sums = {name: values[:, order].T.ravel() for name, values in self._sums.items()}
        with np.errstate(all="ignore"):
            for name, values in sums.items():
                columns[name] = values / sums["loans"] if name in _MEANS else values
                if name in _COUNTS:
                    columns[name] = values.astype(int)
            if "loss_9q" in sums:
                columns["loss_rate_9q"] = sums["loss_9q"] / sums.get("drawn", sums["exposure"])
        return keyed_table(levels, columns)

    def _group_of(self, loans: Frame) -> Integers:
        levels = [loans.categories(name) for name in self._columns]
        distinct, which = np.unique([one.codes for one in levels], axis=1, return_inverse=True)
        groups = []
        for codes in distinct.T.tolist():
            pairs = zip(levels, codes, strict=True)
            key = tuple(one.labels[code] if code >= 0 else None for one, code in pairs)
            groups.append(self._groups.setdefault(key, len(self._groups)))
        cells = len(self._groups) * len(self._plan.names) * 20
        limits.require("output_cells", cells, "Cells of the totals by segment", "segments")
        return np.array(groups, np.intp)[which.ravel()]
