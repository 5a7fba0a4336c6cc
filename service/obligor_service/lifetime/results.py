"""The tables by loan: summary figures and curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from obligor.errors import InvalidInput, quoted
from obligor_service.design.categories import Categories
from obligor_service.design.frame import to_table
from obligor_service.lifetime.book import Book
from obligor_service.lifetime.curves import Outcome
from obligor_service.lifetime.staging import Stages
from obligor_service.numerics.arrays import Floats


def keyed_table(keys: dict[str, Any], columns: dict[str, Any]) -> pa.Table:
    """`keys` are the caller's own columns, which no result may replace."""
    for name in keys.keys() & columns.keys():
        message = f"The results have their own column {quoted(name)}. Rename yours."
        raise InvalidInput("BAD_OPTION", message, name)
    return to_table(keys | columns)


def loan_figures(
    book: Book, span: slice, outcome: Outcome, stages: Stages | None
) -> dict[str, Floats]:
    """Each has shape (scenarios with the mixture, loans), and NaN where it is not known."""
    plan, cut = book.plan, book.cut_short[span]
    unknown = np.full((len(plan.scenarios.names), len(cut)), np.nan)

    def total(name: str) -> Floats:
        return plan.with_mixture(outcome.by_loan.get(name, unknown))

    def unless(mask: np.ndarray, values: Floats) -> Floats:
        return np.where(mask, np.nan, values) if mask.any() else values

    within_year = cut & (book.life[span] * plan.months < 12)
    bounded = plan.horizon is not None and plan.request.HasField("maturity")
    pd = np.minimum(total("pd"), 1)
    figures = {"pd_12m": unless(within_year, np.minimum(total("pd_12m"), 1))}
    figures["pd_lifetime"] = unless(cut, pd)
    if bounded:
        figures["pd_horizon"] = pd
    if plan.predictor.competing:
        figures["payoff_lifetime"] = unless(cut, np.minimum(total("payoff"), 1))
    if plan.has_loss:
        figures["ecl"] = lifetime = unless(cut, total("ecl"))
        if stages is not None:
            stage, year = stages.stage[span], unless(within_year, total("ecl_12m"))
            figures["ecl"] = np.select(
                [stage == 1, stage == 2], [year, lifetime], total("loss_now")
            )
            figures["ecl_12m"], figures["ecl_lifetime"] = year, lifetime
        if bounded:
            figures["ecl_horizon"] = total("ecl")
        if plan.request.ccar:
            figures["loss_9q"] = total("loss_9q")
    return figures


def loans_table(
    book: Book,
    span: slice,
    keys: tuple[str, pa.ChunkedArray],
    figures: dict[str, Floats],
    outcome: Outcome,
    stages: Stages | None,
) -> pa.Table:
    """`keys` are the id column's name and its values over the span."""
    plan, count = book.plan, span.stop - span.start
    width, failed = len(plan.names), book.findings.failed[span]
    columns: dict[str, Any] = {
        "scenario": Categories(np.tile(np.arange(width, dtype=np.int16), count), plan.names),
    }
    columns |= {name: np.stack([*rows], axis=1).ravel() for name, rows in figures.items()}
    if not plan.has_loss:
        columns["ecl"] = pa.nulls(count * width, pa.float64())
    lost = np.repeat(failed, width) if failed.any() else None
    if stages is not None:
        columns["stage"] = pa.array(np.repeat(stages.stage[span], width), pa.int64(), mask=lost)
        reasons = np.where(failed, -1, stages.reason.codes[span])
        columns["stage_reason"] = Categories(np.repeat(reasons, width), stages.reason.labels)
    if plan.request.HasField("pd_floor"):
        floored = outcome.by_loan.get("floored", np.zeros((len(plan.scenarios.names), count)))
        columns["floor_applied"] = pa.array(plan.with_mixture(floored).T.ravel() > 0, mask=lost)
    errors = book.findings.reasons
    cut = f"the horizon of {plan.horizon} steps ends before maturity: no lifetime figures"
    codes = np.where(book.cut_short[span] & ~failed, len(errors.labels), errors.codes[span])
    columns["error"] = Categories(np.repeat(codes, width), (*errors.labels, cut))
    return keyed_table({keys[0]: _repeated(keys[1], width)}, columns)


def curves_table(
    book: Book,
    span: slice,
    keys: tuple[str, pa.ChunkedArray],
    outcome: Outcome,
    stages: Stages | None,
) -> pa.Table:
    """A row for each scenario and output step of each loan's life; none for a failed loan."""
    plan, count = book.plan, span.stop - span.start
    outputs = len(outcome.curves.get("survival", ()))
    lengths = -(-book.life[span] * plan.months // plan.output_months) * ~book.findings.failed[span]
    wanted = np.arange(outputs) < lengths[:, None, None]
    loan, scenario, step = np.nonzero(np.broadcast_to(wanted, (count, len(plan.names), outputs)))

    def mixed(name: str) -> Floats:
        curve = outcome.curves.get(name, np.zeros((outputs, len(plan.scenarios.names), count)))
        return plan.with_mixture(curve.transpose(1, 0, 2))

    marginal, survival = mixed("marginal_pd")[scenario, step, loan], mixed("survival")
    reached = np.where(step > 0, survival[scenario, step - 1, loan], 1)
    with np.errstate(all="ignore"):  # Where no loan survives, no conditional PD exists.
        conditional = np.minimum(marginal / reached, 1)
    columns = {
        "scenario": Categories(scenario, plan.names),
        "step": step + 1,
        "conditional_pd": conditional,
        "marginal_pd": marginal,
        "cumulative_pd": np.minimum(mixed("cumulative_pd")[scenario, step, loan], 1),
        "survival": survival[scenario, step, loan],
    }
    if plan.predictor.competing:
        columns["cumulative_payoff"] = mixed("cumulative_payoff")[scenario, step, loan]
    if plan.has_loss:
        columns["ead"] = mixed("ead")[scenario, step, loan]
        columns["ecl"] = ecl = mixed("ecl")[scenario, step, loan]
        if stages is not None and len(ecl):
            defaulted = (stages.stage[span][loan] == 3) & (step == 0)
            ecl += defaulted * plan.with_mixture(outcome.by_loan["loss_now"])[scenario, loan]
    return keyed_table({keys[0]: keys[1].take(loan)}, columns)


def _repeated(values: pa.ChunkedArray, times: int) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_integer(values.type) and not values.null_count:  # Several times faster.
        return pa.array(np.repeat(values.to_numpy(), times))
    return values.take(np.repeat(np.arange(len(values)), times))
