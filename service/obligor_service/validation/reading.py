"""Checks the rows of a validation once, scores them, and counts those that cannot be used."""

from __future__ import annotations

import numpy as np

from obligor.errors import InvalidInput, listing, quoted
from obligor.v1.model_pb2 import Model, ModelSpec
from obligor.v1.score_pb2 import ScoreOptions
from obligor.v1.units_pb2 import Amount
from obligor.v1.validation_pb2 import ValidationColumns, ValidationOptions
from obligor_service.design.amounts import refuse_percent
from obligor_service.design.categories import Categories, level_name
from obligor_service.design.factors import lagged_name
from obligor_service.design.findings import Findings
from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.frame import Frame
from obligor_service.design.learning import RowFilter
from obligor_service.design.panel import with_own_lags
from obligor_service.design.periods import MONTHS, compound
from obligor_service.models.catalogue import predictor_of
from obligor_service.models.exposure.backtest import backtest
from obligor_service.models.family import Outputs
from obligor_service.models.outcomes import read_weights
from obligor_service.numerics.arrays import Floats
from obligor_service.validation.case import Case, Inputs, pick
from obligor_service.validation.events import read_events
from obligor_service.validation.forecasts import Forecasts
from obligor_service.validation.roles import fill_in, under_model_names

MOST_GRADES = 100


def read_case(inputs: Inputs, given: ValidationColumns, options: ValidationOptions) -> Case:
    model, warnings = inputs.model, list[str]()
    if model is not None and model.spec.HasField("exposure"):
        return _exposure_case(inputs, model, given, options)
    columns = fill_in(given, model, inputs.data)
    rows = RowFilter(with_lags(inputs.data, model, columns))
    weights = read_weights(rows, columns.weight)
    outputs = read_outputs(rows, model, columns, warnings)
    events = read_events(rows, model, columns, outputs)
    warnings += filter(None, [events.warning])
    sizes = events.obligors * (1 if weights is None else weights)
    grades = rows.frame.categories(columns.grade) if columns.grade else outputs.get("grade")
    if grades is not None:
        rows.drop(grades.codes < 0, f"missing {columns.grade or 'grade'}")
    rows.used()
    used = np.flatnonzero(rows.keep)
    if weights is not None and (weights[used] % 1).any():
        warnings.append(
            f"Column {quoted(columns.weight)} has fractional weights. They count as obligors, "
            f"{sizes[used].sum():,.6g} in all, so intervals and p-values depend on their scale."
        )
    if rows.dropped:
        outputs = {name: pick(values, used) for name, values in outputs.items()}

    def forecasts(output: str, rate: Floats | None) -> Forecasts | None:
        if rate is None or output not in outputs:
            return None
        # A rate times its obligors is a whole number of defaults, but for rounding.
        counts = np.round(rate * events.obligors) * (1 if weights is None else weights)
        return Forecasts(outputs[output], rows.kept(counts), rows.kept(sizes))

    predicted = forecasts("pd", events.default_rate)
    challenger = _challenger_pd(inputs, columns)
    graded = _in_order(pick(grades, used), columns, predicted) if grades and predicted else None
    return Case(
        inputs,
        columns,
        options,
        rows.frame,
        used,
        dict(rows.dropped),
        warnings,
        np.nan_to_num(sizes),
        outputs,
        predicted,
        forecasts("payoff", events.payoff_rate),
        None if challenger is None else challenger[used],
        graded,
        model is not None and is_training_data(inputs.data, model),
    )


def _exposure_case(
    inputs: Inputs, model: Model, given: ValidationColumns, options: ValidationOptions
) -> Case:
    """Its rows are the defaults at their reference dates, sampled as at development."""
    unusable = {part: getattr(given, part) for part in ("weight", "obligors", "grade")}
    unusable |= {"challenger": inputs.challenger, "challenger_pd": given.challenger_pd.column}
    for part, value in unusable.items():
        if value:
            raise InvalidInput("BAD_OPTION", f"An exposure model takes no {part!r}.", part)
    seen = backtest(model, under_model_names(inputs.data, model, given))
    outputs = {
        seen.measure: seen.predicted_measure,
        f"realised_{seen.measure}": seen.realised_measure,
    }
    outputs |= {"ead": seen.predicted_ead, "realised_ead": seen.realised_ead}
    return Case(
        inputs,
        fill_in(given, model, seen.frame),
        options,
        seen.frame,
        np.arange(seen.frame.rows),
        dict(seen.dropped),
        [],
        np.ones(seen.frame.rows),
        outputs,
        is_development=is_training_data(inputs.data, model),
    )


def is_training_data(data: Frame, model: Model) -> bool:
    provenance, read = model.provenance, model.report.statistics.get("rows_read", data.rows)
    if not provenance.data_fingerprint or not all(map(data.has, provenance.data_columns)):
        return False
    same_size = read == data.rows or model.spec.WhichOneof("family") != "hazard"
    return (
        same_size and fingerprint_of(data, provenance.data_columns) == provenance.data_fingerprint
    )


def with_lags(data: Frame, model: Model | None, columns: ValidationColumns) -> Frame:
    """A lag comes from its own column, or else from the loan's earlier rows."""
    if model is None:
        return data
    lacking = [lag for lag in predictor_of(model).lags if not data.has(lagged_name(*lag))]
    keys = ModelSpec(id=columns.id, time=columns.time, period=columns.period)
    return with_own_lags(data, keys, lacking)


def score(model: Model, frame: Frame) -> tuple[Outputs, Findings]:
    predictor = predictor_of(model)
    lenient, findings = frame.with_findings()
    lenient.require(predictor.variables)
    return predictor.score(lenient, ScoreOptions()), findings


def score_pd(model: Model, frame: Frame) -> Floats:
    """Within [0, 1], and NaN for a row that cannot be scored."""
    outputs, findings = score(model, frame)
    if "pd" not in outputs:
        family = model.spec.WhichOneof("family")
        raise InvalidInput("WRONG_FAMILY", f"This {family} model gives no PD.", "challenger")
    return np.where(findings.failed, np.nan, np.clip(outputs["pd"], 0, 1))


def read_outputs(
    rows: RowFilter, model: Model | None, columns: ValidationColumns, warnings: list[str]
) -> Outputs:
    """The model's results, or the given probabilities. Rows that have none are dropped."""
    if model is None:
        amounts = {"pd": columns.pd, "payoff": columns.payoff_probability}
        return {
            output: rows.numbers(amount.column, _probabilities(rows.frame, amount, output))
            for output, amount in amounts.items()
            if amount.column
        }
    outputs, findings = score(model, rows.frame)
    if findings:
        reasons = findings.reasons
        for code, reason in enumerate(reasons.labels):
            rows.drop(reasons.codes == code, reason)
    if "pd" in outputs:
        outside = np.count_nonzero(((outputs["pd"] < 0) | (outputs["pd"] > 1)) & rows.keep)
        if outside:
            warnings.append(f"{outside:,} PDs lie outside [0, 1], and are taken at its nearer end.")
            outputs["pd"] = np.clip(outputs["pd"], 0, 1)
    return outputs


def _probabilities(frame: Frame, amount: Amount, field: str) -> Floats:
    values = frame.numbers(amount.column) / (100 if amount.percent else 1)
    rows = RowFilter(frame)
    rows.refuse(np.isinf(values), "NOT_FINITE", amount.column, "is infinite")
    rows.refuse(values < 0, "BAD_PROBABILITY", amount.column, "is a probability, but is negative")
    refuse_percent(amount, field, values[values > 1])
    return values


def _challenger_pd(inputs: Inputs, columns: ValidationColumns) -> Floats | None:
    """Over the period of the rows; NaN where the challenger has none."""
    challenger = inputs.challenger
    if columns.challenger_pd.column and challenger is not None:
        message = "Give 'challenger' or 'challenger_pd', not both."
        raise InvalidInput("BAD_OPTION", message, "challenger")
    if columns.challenger_pd.column:
        return _probabilities(inputs.data, columns.challenger_pd, "challenger_pd")
    if challenger is None:
        return None
    pd = score_pd(challenger, with_lags(inputs.data, challenger, columns))
    ours, theirs = MONTHS.get(columns.period), MONTHS.get(challenger.spec.period)
    return compound(pd, ours / theirs) if ours and theirs else pd


def _in_order(grades: Categories, columns: ValidationColumns, forecasts: Forecasts) -> Categories:
    present, name = grades.present(), columns.grade or "grade"
    order = [level_name(grade) for grade in columns.order]
    if max(len(present), len(order)) > MOST_GRADES:
        message = f"Column {quoted(name)} has {max(len(present), len(order)):,} grades."
        raise InvalidInput("TOO_MANY_GRADES", f"{message} At most {MOST_GRADES} are taken.", name)
    if len(set(order)) < len(order):
        raise InvalidInput("BAD_OPTION", "'order' lists a grade twice.", "order")
    if order and (unlisted := [grade for grade in present if grade not in order]):
        message = f"Column {quoted(name)} has grades that 'order' omits: {listing(unlisted)}."
        raise InvalidInput("UNKNOWN_LEVEL", message, name)
    if not order and not columns.grade:
        return grades
    if not order:
        means = forecasts.grouped(grades.positions_in(present), len(present)).pd
        order = [present[at] for at in np.argsort(means, kind="stable")]
    return Categories(grades.positions_in(order), tuple(order))
