"""Runs the chosen checks, and gathers their rows, the record of the run and the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from obligor import codec
from obligor.errors import InvalidInput, LimitExceeded
from obligor.v1.validation_pb2 import (
    VERDICT_NOT_AVAILABLE,
    Threshold,
    ValidateModelResponse,
    ValidationColumns,
    ValidationOptions,
)
from obligor.version import __version__
from obligor_service import progress
from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.learning import describe_dropped
from obligor_service.validation.case import Case, Inputs
from obligor_service.validation.catalogue import CHECKS, GROUPS, Rule
from obligor_service.validation.procedures import PROCEDURES, Cost, Procedure
from obligor_service.validation.reading import read_case
from obligor_service.validation.report.page import render
from obligor_service.validation.selection import Selection, select, with_defaults
from obligor_service.validation.sheet import NotApplicable, NotAvailable, Sheet
from obligor_service.validation.thresholds import is_test, rules_in_force

_MOST_SEGMENTS = 100
_MOST_REPLY_BYTES = 4_000_000


def validate(
    inputs: Inputs, columns: ValidationColumns, given: ValidationOptions
) -> ValidateModelResponse:
    options, rules = with_defaults(given), rules_in_force(given.thresholds)
    # Undefined figures become rows that say so, which makes NumPy's warnings redundant.
    with np.errstate(all="ignore"):
        progress.report("scoring the rows")
        case = read_case(inputs, columns, options)
        selection, segments = select(case, given), list(_segments(case))
        sheet = Sheet(selection.wanted, rules, options.confidence)
        chosen = [one for one in PROCEDURES if sheet.wants(*one.checks)]
        for done, procedure in enumerate(chosen):
            progress.report("checking", done, len(chosen))
            _run(procedure, case, sheet, selection)
        for done, (label, segment) in enumerate(segments):
            progress.report("checking segments", done, len(segments))
            for procedure in chosen:
                if procedure.by_segment:
                    _run(procedure, segment, sheet.within(segment=label), selection)
        progress.report("writing the report")
        result = _result(case, sheet, selection, rules)
        result.report_html = render(result, case, sheet.tables, rules)
    if result.ByteSize() > _MOST_REPLY_BYTES:
        message = f"The {len(result.checks):,} rows of the result and its report pass 4 MiB."
        raise LimitExceeded("LIMIT_EXCEEDED", f"{message} Ask for fewer segments.", "segments")
    return result


def _run(procedure: Procedure, case: Case, sheet: Sheet, selection: Selection) -> None:
    before = len(sheet.rows)
    try:
        if procedure.cost is Cost.BOOTSTRAP:
            procedure.run(case, sheet)
        else:
            with progress.listening(None):
                procedure.run(case, sheet)
    except NotAvailable as problem:
        written = {row.name for row in sheet.rows[before:]}
        for name in procedure.checks:
            kept = name in selection.named or not isinstance(problem, NotApplicable)
            if kept and name not in written:
                sheet.not_available(name, str(problem))


def _segments(case: Case) -> Iterator[tuple[str, Case]]:
    names, count = list(dict.fromkeys(case.columns.segments)), 0
    for name in names:
        values = case.frame.categories(name)
        levels = values.present()
        count += len(levels)
        if count > _MOST_SEGMENTS:
            message = f"'segments' gives {count:,} segments. At most {_MOST_SEGMENTS} are taken."
            raise InvalidInput("TOO_MANY_SEGMENTS", message, name)
        codes = values.positions_in(levels)
        for code, level in [*enumerate(levels), (-1, "(missing)")]:
            if len(rows := np.flatnonzero(codes == code)):
                yield level if len(names) == 1 else f"{name}={level}", case.segment(rows)


def _result(
    case: Case, sheet: Sheet, selection: Selection, rules: Mapping[str, Rule]
) -> ValidateModelResponse:
    groups, names, data = list(GROUPS), list(CHECKS), case.inputs.data
    rows = sorted(
        sheet.rows,
        key=lambda row: (groups.index(row.group), bool(row.segment), names.index(row.name)),
    )
    result = ValidateModelResponse(
        verdict=max((row.verdict for row in rows), default=VERDICT_NOT_AVAILABLE),
        checks=rows,
        tables={name: codec.encode(table, arrow=False) for name, table in sheet.tables.items()},
        rows_read=data.rows,
        dropped_rows=case.dropped,
        warnings=_warnings(case, selection),
        data_columns=sorted(data.touched),
        columns=case.columns,
        options=case.options,
        software_version=__version__,
    )
    if case.is_development and result.data_columns == case.model.provenance.data_columns:
        result.data_fingerprint = case.model.provenance.data_fingerprint
    else:
        result.data_fingerprint = fingerprint_of(data, result.data_columns)
    result.created.GetCurrentTime()
    for target, model in (
        (result.model, case.inputs.model),
        (result.challenger, case.inputs.challenger),
    ):
        if model is not None:
            target.CopyFrom(model.version)
    judged = {row.name for row in rows if row.verdict != VERDICT_NOT_AVAILABLE}
    for name in ["p_value", "gap", *judged]:
        rule = rules[name]
        if name == "p_value" or not is_test(rule) or rule != rules["p_value"]:
            result.options.thresholds[name].CopyFrom(Threshold(amber=rule.amber, red=rule.red))
    return result


def _warnings(case: Case, selection: Selection) -> list[str]:
    warnings = list(describe_dropped(case.dropped))
    if case.is_development:
        warnings.append(
            "These rows are the model's development sample, so discrimination and calibration "
            "flatter it. Rely on the out-of-sample checks, or validate on new rows."
        )
    if selection.deferred:
        deferred = set(selection.deferred)
        whole = {
            name: group for group, own in GROUPS.items() if deferred >= set(own) for name in own
        }
        names = dict.fromkeys(whole.get(name, name) for name in selection.deferred)
        warnings.append(f"Not run for their cost; ask for them by name: {', '.join(names)}.")
    return warnings + case.warnings
