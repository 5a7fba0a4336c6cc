"""LDPCalibrate: a method's estimates, then repair, scaling and the floor."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from obligor.errors import InvalidInput
from obligor.v1 import low_default_pb2 as api
from obligor.v1.grade_table_pb2 import GradeTableSpec
from obligor.v1.model_pb2 import Model, ModelSpec
from obligor.v1.units_pb2 import PERIOD_YEAR
from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.frame import Frame
from obligor_service.design.learning import describe_dropped
from obligor_service.low_default import bayes, moment_matching
from obligor_service.low_default.bounds import Bounds, prudent_bounds
from obligor_service.low_default.history import read_history
from obligor_service.low_default.options import checked_confidences, method_of, needs_bound
from obligor_service.models.catalogue import complete
from obligor_service.models.grade_table import (
    describe_disorder,
    grade_table,
    marked_grades,
    out_of_order,
)
from obligor_service.models.reporting import add_statistics, add_table
from obligor_service.numerics.arrays import Floats, Mask


@dataclass
class Estimates:
    """A method's PDs and further columns. They broadcast to (confidence levels, grades)."""

    title: str
    pds: Floats
    columns: dict[str, Any] = field(default_factory=dict)
    portfolio: dict[str, Any] = field(default_factory=dict)


class Calibration:
    """`grades` and `portfolio` are the result's columns."""

    def __init__(self, request: api.LDPCalibrateRequest, frame: Frame) -> None:
        self._request, self._frame = request, frame
        self._method = method_of(request)
        self._levels = checked_confidences(request)
        self._looks_up = self._method == api.LOW_DEFAULT_METHOD_LOOK_UP
        self.history = history = read_history(request.history, frame, initial_pds=self._looks_up)
        self._shape = (len(self._levels), len(history.grades))
        self.warnings = describe_dropped(history.dropped)
        self._bounds = self._find_bounds()
        estimates = {
            api.LOW_DEFAULT_METHOD_MOST_PRUDENT: self._most_prudent,
            api.LOW_DEFAULT_METHOD_LOOK_UP: self._look_up,
            api.LOW_DEFAULT_METHOD_BAYES: self._bayes,
            api.LOW_DEFAULT_METHOD_MOMENT_MATCHING: self._moment_matching,
        }[self._method]()
        self.title = estimates.title + (f": {self._bounds.assumptions}" if self._bounds else "")
        self.pds = self._finish(estimates)
        self.grades, self.portfolio = self._tables(estimates)

    def model(self) -> Model:
        """A grade table that knows the data's own grades as well as their pools."""
        history, request = self.history, self._request
        places = {grade: at for at, grade in enumerate(history.grades)} | dict(history.places)
        grades = sorted(places, key=places.__getitem__)
        model = grade_table(grades, self.pds[0, [places[grade] for grade in grades]], annual=True)
        model.report.title = self.title
        model.report.warnings.extend(self.warnings)
        model.report.dropped_rows.update(history.dropped)
        add_table(model.report, "grades", self.grades)
        add_statistics(model.report, **{name: one[0] for name, one in self.portfolio.items()})
        if request.HasField("pd_floor"):
            add_statistics(model.report, pd_floor=request.pd_floor)
        model.provenance.description = request.description
        model.provenance.data_columns.extend(sorted(self._frame.touched))
        model.provenance.data_fingerprint = fingerprint_of(
            self._frame, model.provenance.data_columns
        )
        table = GradeTableSpec(grade=history.column)
        return complete(model, ModelSpec(period=request.period or PERIOD_YEAR, grade_table=table))

    def _find_bounds(self) -> Bounds | None:
        if not needs_bound(self._request):
            return None
        count = self._shape[1] if self._method == api.LOW_DEFAULT_METHOD_MOST_PRUDENT else 1
        bounds = prudent_bounds(self._request, self.history, self._levels, count)
        self.warnings += bounds.warnings
        return bounds

    def _most_prudent(self) -> Estimates:
        bounds = self._bounds
        assert bounds is not None
        columns: dict[str, Any] = {
            "pooled_obligors": bounds.obligors.astype(np.int64),
            "pooled_defaults": bounds.defaults.astype(np.int64),
        }
        if bounds.errors is not None:
            columns["numerical_error"] = bounds.errors
        self._warn_of(
            bounds.defaults >= bounds.obligors,
            "The bound of {} is 100%, since its cohort, with all worse grades, has no survivor. "
            "Consider pooling with a better grade.",
        )
        return Estimates("Most prudent estimates", bounds.pds, columns)

    def _look_up(self) -> Estimates:
        assert self.history.initial_pds is not None
        return Estimates("Look-up PD and scaling", self.history.initial_pds)

    def _bayes(self) -> Estimates:
        prior = self._request.prior if self._request.HasField("prior") else bayes.JEFFREYS
        mean, lower, upper = bayes.posterior(self.history, prior, self._levels)
        self._warn_of(
            self.history.obligors == 0,
            "There are no obligors in {}, so the estimate is the prior's mean. Consider pooling.",
        )
        title = f"Posterior means under a Beta({prior.alpha:g}, {prior.beta:g}) prior"
        return Estimates(title, mean, {"lower": lower, "upper": upper})

    def _moment_matching(self) -> Estimates:
        history, request = self.history, self._request
        if np.count_nonzero(history.obligors) == 1:
            ratio = 0.0
            self.warnings.append("One grade has all the obligors, so the curve is flat.")
        elif request.HasField("accuracy_ratio"):
            ratio = request.accuracy_ratio
        else:
            ratio = moment_matching.observed_accuracy_ratio(history)
        curves = [moment_matching.matched_curve(history, mean, ratio) for mean in self._targets()]
        return Estimates("Quasi-moment matching", np.array(curves), {}, {"accuracy_ratio": ratio})

    def _targets(self) -> Floats:
        """The mean PD to reach at each confidence level."""
        request = self._request
        if self._bounds and (self._looks_up or request.scaling == api.PD_SCALING_UPPER_BOUND):
            return self._bounds.pds[:, 0]
        if request.HasField("central_tendency"):
            return np.full(len(self._levels), request.central_tendency)
        if not self.history.observed_rate:
            raise InvalidInput(
                "NO_DEFAULTS",
                "The observed default rate is zero, and scaling to it would make every PD zero. "
                "Scale to the portfolio's upper bound, or give a central tendency.",
                "scaling",
            )
        return np.full(len(self._levels), self.history.observed_rate)

    def _finish(self, estimates: Estimates) -> Floats:
        request = self._request
        pds = np.broadcast_to(estimates.pds, self._shape)
        disorder = out_of_order(pds)
        estimates.columns = {"estimate": pds, "out_of_order": disorder, **estimates.columns}
        if request.repair:
            self._warn_of(disorder, "The PD of {} was raised to that of a better grade.")
            pds = np.maximum.accumulate(pds, axis=1)
        else:
            self.warnings += describe_disorder(self.history.grades, pds)
        asked = self._looks_up or request.scaling or request.HasField("central_tendency")
        if asked and self._method != api.LOW_DEFAULT_METHOD_MOMENT_MATCHING:
            estimates.portfolio["scaling_factor"] = factor = self._scaling_factor(pds)
            pds = pds * factor[:, None]
            self._warn_of(
                pds > 1 + 1e-12,
                "The scaled PD of {} is capped at 100%, so the mean PD misses its target.",
            )
            pds = np.minimum(pds, 1)
        if request.HasField("pd_floor"):
            estimates.columns["floor_applied"] = pds < request.pd_floor
            pds = np.maximum(pds, request.pd_floor)
        if request.history.proxy and not request.HasField("central_tendency"):
            self.warnings.append(
                "A fall to the lowest grade counts as a default here. To bring the PDs back to "
                "the real definition of default, give a central tendency."
            )
        return pds

    def _scaling_factor(self, pds: Floats) -> Floats:
        mean = self.history.mean(pds)
        if not mean.all():
            raise InvalidInput("BAD_PD", "Every initial PD is zero, so none can be scaled.", "pd")
        factor = self._targets() / mean
        return np.maximum(factor, 1) if self._looks_up else factor

    def _tables(self, estimates: Estimates) -> tuple[dict[str, Any], dict[str, Any]]:
        history, bounds = self.history, self._bounds
        uses_levels = bounds or self._method == api.LOW_DEFAULT_METHOD_BAYES
        levels = self._levels if uses_levels else np.array([np.nan])
        by_grade = {
            "confidence": levels[:, None],
            "obligors": history.obligors.astype(np.int64),
            "defaults": history.defaults.astype(np.int64),
            "default_rate": history.annual_rate(history.defaults, history.obligors),
            "pd": self.pds,
            **estimates.columns,
        }
        whole: dict[str, Any] = {
            **({"confidence": levels} if uses_levels else {}),
            "obligors": int(history.obligors.sum()),
            "defaults": int(history.defaults.sum()),
            "years": len(history.years),
            "default_rate": history.observed_rate,
            "mean_pd": history.mean(self.pds),
            **estimates.portfolio,
        }
        if bounds:
            whole["upper_bound"] = bounds.pds[:, 0]
        if bounds and bounds.errors is not None:
            whole["numerical_error"] = bounds.errors[:, 0]
        flat = {name: np.broadcast_to(one, self._shape).ravel() for name, one in by_grade.items()}
        portfolio = {name: np.full(len(levels), one) for name, one in whole.items()}
        return {"grade": history.grades * len(levels), **flat}, portfolio

    def _warn_of(self, marked: Mask, sentence: str) -> None:
        """`sentence` has a place for the grades that are marked at any confidence level."""
        if names := marked_grades(self.history.grades, marked):
            self.warnings.append(sentence.format(names))
