"""ScorePanel: a family's outputs, then what is common to all PDs, then one row for each input."""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property

import numpy as np
import pyarrow as pa

from obligor.errors import InvalidInput
from obligor.v1.score_pb2 import ScoreOptions, ScorePanelRequest, ScorePanelResponse
from obligor_service.design.findings import Findings
from obligor_service.design.frame import Frame, to_table
from obligor_service.design.panel import with_lags_from
from obligor_service.design.periods import MONTHS, compound, months_in
from obligor_service.models.family import Outputs, Predictor
from obligor_service.models.reporting import check_confidence
from obligor_service.numerics.arrays import Floats
from obligor_service.scoring.losses import Losses, asks_for_losses
from obligor_service.scoring.resolver import Resolver

_MOST_DRIVERS = 20
_LOSS_COLUMNS = 11
_ERROR_TYPE = pa.dictionary(pa.int8(), pa.string())
_FOR_EVERY_PD = frozenset({"pd_floor", "cutoff", "uncorrected"})


class Scores:
    """`columns` are as computed, and mean nothing in a failed row; `rows` is the result."""

    def __init__(self, columns: Outputs, findings: Findings) -> None:
        self.columns = columns
        self.findings = findings
        self.failed = int(findings.failed.sum()) if findings else 0
        self.warnings = findings.warnings

    @cached_property
    def rows(self) -> pa.Table:
        findings = self.findings
        if not findings:
            return to_table(self.columns | {"error": pa.nulls(findings.rows, _ERROR_TYPE)})
        return to_table(self.columns | {"error": findings.reasons.to_arrow()}, findings.failed)


class Scorer:
    """Checks a request's options once, then scores any number of batches, on any threads."""

    def __init__(self, request: ScorePanelRequest, resolve: Resolver) -> None:
        self._options = request.options
        self._strict = request.strict
        self._id = request.id
        modelless = not request.model and (request.exposure_model or request.HasField("regulatory"))
        self._main = None if modelless else resolve(request.model)
        self._losses = Losses(request, self._main, resolve) if asks_for_losses(request) else None
        exposure = self._losses.model if self._losses else None
        self._predictors = [one for one in (self._main, exposure) if one]
        # The columns that may be copied into the results, best first.
        named = [self._id, *(one.model.spec.id for one in self._predictors)]
        self.ids = list(filter(None, named))
        self.name = self._predictors[0].model.version.name if self._predictors else ""
        # What every reply says.
        self.versions = ScorePanelResponse(
            model=self._main.model.version if self._main else None,
            exposure_model=exposure.model.version if exposure else None,
        )
        self._months = MONTHS.get(self._main.model.spec.period) if self._main else None
        stored = self._main.cutoff if self._main else None
        self._cutoff = self._options.cutoff if self._options.HasField("cutoff") else stored
        _check_options(self._main, self._options)

    @property
    def predictor(self) -> Predictor:
        """That of the request's `model`, which only regulatory rules and exposures can lack."""
        if self._main is None:
            raise InvalidInput("BAD_OPTION", "The request names no model.", "model")
        return self._main

    @cached_property
    def width(self) -> int:
        """A bound on the columns of the result, for limits."""
        options = self._options
        contributions = (
            len(self.predictor.model.report.coefficients) if options.contributions else 0
        )
        own = self._main.outputs if self._main else 0
        return 4 + own + options.drivers + contributions + (_LOSS_COLUMNS if self._losses else 0)

    def score(self, rows: Frame, history: Frame | None = None, rows_before: int = 0) -> Scores:
        """`rows_before` are those of earlier batches, for the row number in a strict error."""
        for predictor in self._predictors:
            if predictor.lags:
                rows = with_lags_from(rows, history, predictor.model.spec, predictor.lags)
            rows.require(predictor.variables)
        frame, findings = rows.with_findings()
        outputs = self._main.score(frame, self._options) if self._main else {}
        if "pd" in outputs:
            outputs = self._classified(frame, self._with_twelve_months(outputs))
        else:
            _refuse_options(self._options, _FOR_EVERY_PD, "a model that gives a PD")
        if self._losses:
            outputs = self._losses.add(frame, outputs)
        if self._strict:
            findings.raise_first(rows_before)
        if name := self._id or next(filter(frame.has, self.ids), ""):
            if name in outputs or name == "error":
                raise InvalidInput("BAD_OPTION", f"The id column cannot be called {name!r}.", "id")
            outputs = {name: frame.arrow(name)} | outputs
        return Scores(outputs, findings)

    def _with_twelve_months(self, outputs: Outputs) -> Outputs:
        options, months = self._options, self._months
        pd: Floats = outputs.pop("pd")
        first: Outputs = {"pd": pd}
        if months and "pd_12m" in outputs:
            first["pd_12m"] = outputs.pop("pd_12m")
        elif months:
            first["pd_12m"] = compound(np.where((pd < 0) | (pd > 1), np.nan, pd), 12 // months)
        if months and options.HasField("pd_floor"):
            outputs["floor_applied"] = low = (first["pd_12m"] < options.pd_floor) | (pd < 0)
            first["pd"] = np.where(low, compound(np.array([options.pd_floor]), months / 12), pd)
            first["pd_12m"] = np.where(low, options.pd_floor, first["pd_12m"])
        return first | outputs

    def _classified(self, frame: Frame, outputs: Outputs) -> Outputs:
        """A cut-off, asked for or stored, meets the final PD, and never an uncorrected one."""
        options, cutoff, final = self._options, self._cutoff, outputs
        if cutoff is None:
            return outputs
        if options.uncorrected:
            final = self._with_twelve_months(self.predictor.score(frame, ScoreOptions()))
        # A linear model's PD above 1 has no twelve-month form, but passes any cut-off.
        reached = (final["pd_12m" if "pd_12m" in final else "pd"] >= cutoff) | (final["pd"] > 1)
        return outputs | {"predicted_default": reached}


def check_floor(floor: float) -> None:
    if not 0 <= floor < 1:
        message = f"'pd_floor' is a decimal in [0, 1), not {floor:g}: 3 basis points are 0.0003."
        raise InvalidInput("BAD_OPTION", message, "pd_floor")


def _refuse_options(options: ScoreOptions, names: Container[str], need: str) -> None:
    for field, _ in options.ListFields():
        if field.name in names:
            raise InvalidInput("BAD_OPTION", f"{field.name!r} needs {need}.", field.name)


def _check_options(predictor: Predictor | None, options: ScoreOptions) -> None:
    if predictor is None:
        _refuse_options(options, ScoreOptions.DESCRIPTOR.fields_by_name, "a model")
        return
    for field, _ in options.ListFields():
        if field.name not in predictor.options and field.name not in _FOR_EVERY_PD:
            family = predictor.model.spec.WhichOneof("family")
            message = f"This {family} model does not offer the option {field.name!r}."
            raise InvalidInput("BAD_OPTION", message, field.name)
    if options.HasField("confidence"):
        check_confidence(options.confidence)
    if options.HasField("cutoff"):
        check_confidence(options.cutoff, "cutoff")
    if options.HasField("pd_floor"):
        check_floor(options.pd_floor)
        months_in(predictor.model.spec.period, "A PD floor, which is annual,")
    if options.drivers > _MOST_DRIVERS:
        raise InvalidInput("BAD_OPTION", f"'drivers' can be at most {_MOST_DRIVERS}.", "drivers")
