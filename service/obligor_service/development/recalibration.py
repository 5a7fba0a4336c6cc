"""Moves a model's PDs to a central tendency, by a straight line in log-odds."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from obligor.errors import InvalidInput
from obligor.v1.adjustments_pb2 import Recalibration
from obligor.v1.model_pb2 import Model
from obligor.v1.recalibration_pb2 import RecalibrateModelRequest
from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.frame import Frame
from obligor_service.design.learning import RowFilter, describe_dropped
from obligor_service.design.periods import compound
from obligor_service.development.derivation import RECALIBRATION, child_of, finish
from obligor_service.development.scored_rows import (
    Outcomes,
    read_outcomes,
    score_rows,
)
from obligor_service.models.adjustments import periods_a_year, recalibrated, unadjusted
from obligor_service.models.catalogue import predictor_of
from obligor_service.models.reporting import add_table, check_confidence
from obligor_service.numerics.arrays import Floats

_WIDEST_SHIFT = 700.0


def recalibrate(request: RecalibrateModelRequest, parent: Model, frame: Frame) -> Model:
    targeted = request.HasField("central_tendency")
    if targeted:
        check_confidence(request.central_tendency, "central_tendency")
    rows, periods = RowFilter(frame), periods_a_year(parent.spec)
    outcomes = read_outcomes(rows, request.outcomes, parent, wanted=request.slope or not targeted)
    scores = score_rows(unadjusted(predictor_of(parent)), rows)
    outcomes, (pd, annual) = outcomes.kept(rows), map(rows.kept, scores)
    weights = outcomes.obligors / outcomes.obligors.sum()
    # The constant hazard that gives each row's year: pd itself, unless the hazard changes.
    level = np.where(annual == compound(pd, periods), pd, compound(annual, 1 / periods))
    slope = _slope(pd, outcomes) if request.slope else 1.0
    if targeted:
        intercept = _intercept(level, slope, weights, periods, request.central_tendency)
    else:
        rate = outcomes.require_both("Recalibration with no 'central_tendency'")
        intercept = _intercept(pd, slope, weights, outcomes.span, float(weights @ rate))
    line = Recalibration(intercept=intercept, slope=slope)
    line.central_tendency = float(weights @ compound(recalibrated(level, line), periods))
    line.data_fingerprint = fingerprint_of(frame, frame.touched)

    note = f"Recalibrated to a mean PD of {line.central_tendency:.4g}."
    child = child_of(parent, request.version.description or note)
    child.adjustments.recalibration.CopyFrom(line)
    figures = {
        "intercept": intercept,
        "slope": slope,
        "mean_pd_before": float(weights @ annual),
        "mean_pd_after": line.central_tendency,
        "rows_used": len(pd),
    }
    add_table(child.report, "recalibration", {name: [one] for name, one in figures.items()})
    warnings = describe_dropped(rows.dropped)
    if parent.adjustments.overlays:
        warnings.append("The central tendency is met before the overlays, which still apply.")
    return finish(child, parent, RECALIBRATION, warnings)


def _slope(pd: Floats, outcomes: Outcomes) -> float:
    if not ((pd > 0) & (pd < 1)).all():
        message = "A slope needs finite log-odds, but some PDs are 0 or 1. Leave those rows out."
        raise InvalidInput("NOT_FINITE", message, "slope")
    slope = outcomes.logit_fit(special.logit(compound(pd, outcomes.span)), "the model's PD")[1]
    if slope <= 0:
        message = (
            f"The estimated slope is {slope:.3g}: on these rows, defaults do not rise with the "
            "model's PD. The model needs refitting, not recalibration."
        )
        raise InvalidInput("REVERSED_RANKING", message, "slope")
    return slope


def _intercept(pd: Floats, slope: float, weights: Floats, periods: float, target: float) -> float:
    """Brings the weighted mean PD over `periods` to the target. The mean rises with it."""
    log_odds = slope * special.logit(pd)

    def excess(intercept: float) -> float:
        return float(weights @ compound(special.expit(intercept + log_odds), periods)) - target

    reach = 1.0
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 4
        if reach > _WIDEST_SHIFT:
            message = f"A mean PD of {target:g} is out of reach: too many PDs are exactly 0 or 1."
            raise InvalidInput("OUT_OF_REACH", message, "central_tendency")
    return float(optimize.brentq(excess, -reach, reach, xtol=1e-13))
