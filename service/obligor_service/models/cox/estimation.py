"""One cause's equation, from the spells to its coefficients and baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from obligor.errors import InvalidInput, listing, quoted
from obligor.v1.cox_pb2 import COX_TIES_BRESLOW, COX_TIES_EFRON, CoxEquation, CoxSpec
from obligor.v1.fit_report_pb2 import STANDARD_ERRORS_CLUSTERED, STANDARD_ERRORS_ROBUST
from obligor_service.design.encoder import Encoder
from obligor_service.design.factors import CodedFactor
from obligor_service.design.learning import require_full_rank
from obligor_service.models.cox.baseline import estimate_baseline
from obligor_service.models.cox.spells import CENSORED, DEFAULT, Spells, statuses_of
from obligor_service.models.reporting import no_optimum
from obligor_service.numerics.arrays import Floats, Mask
from obligor_service.numerics.censoring import Censoring
from obligor_service.numerics.matrix import Matrix
from obligor_service.numerics.newton import Evaluation, NoOptimum, Optimum, maximize
from obligor_service.numerics.partial_likelihood import Faced, PartialLikelihood
from obligor_service.numerics.risk_sets import RiskSets

# A column's variance within risk sets, for each event, below which it is rounding error.
_NO_VARIANCE = 1e-11


@dataclass(frozen=True)
class Estimate:
    """`null` is the likelihood at zero. It and `optimum` are in the matrix's basis."""

    likelihood: PartialLikelihood
    null: Evaluation
    optimum: Optimum
    faced: Faced
    equation: CoxEquation


def uses_efron(spec: CoxSpec) -> bool:
    return spec.ties == COX_TIES_EFRON if spec.fine_gray else spec.ties != COX_TIES_BRESLOW


def uses_sandwich(spec: CoxSpec) -> bool:
    kinds = STANDARD_ERRORS_ROBUST, STANDARD_ERRORS_CLUSTERED
    return spec.fine_gray or spec.standard_errors in kinds


def estimate(
    spec: CoxSpec, spells: Spells, encoder: Encoder, matrix: Matrix, cause: int
) -> Estimate:
    failed, event = spells.endings == cause, "default" if cause == DEFAULT else "payoff"
    if not failed.any():
        outcome, status = spells.formula.outcome, statuses_of(spec)[cause]
        message = f"No usable row of {quoted(outcome)} has the {event} status, {quoted(status)}."
        raise InvalidInput("ONE_CLASS", message, outcome)
    _refuse_levels_without_events(encoder, spells, failed, event)
    censoring = Censoring(spells.stop, spells.endings == CENSORED) if spec.fine_gray else None
    sets = RiskSets(spells.start, spells.stop, failed, censoring)
    likelihood = PartialLikelihood(matrix, sets, efron=uses_efron(spec))
    origin = np.zeros(matrix.width)
    null = likelihood.evaluate(origin)
    _require_variation(encoder, null.information, len(sets.events))
    try:
        optimum = maximize(lambda at: likelihood.evaluate(at) if at.any() else null, origin)
    except NoOptimum as problem:
        raise no_optimum(problem, encoder.names) from None
    faced = likelihood.faced(optimum.parameters, means=uses_sandwich(spec))
    equation = estimate_baseline(spec, likelihood, optimum.parameters, faced)
    return Estimate(likelihood, null, optimum, faced, equation)


def _require_variation(encoder: Encoder, information: Floats, events: int) -> None:
    for at in np.flatnonzero(information.diagonal() < _NO_VARIANCE * events):
        raise InvalidInput(
            "CONSTANT_COLUMN",
            f"Column {quoted(encoder.names[at])} is constant among the loans at risk at each time, "
            "so the baseline absorbs its effect. Drop it from the formula.",
            encoder.names[at],
        )
    require_full_rank(encoder, information)


def _refuse_levels_without_events(
    encoder: Encoder, spells: Spells, failed: Mask, event: str
) -> None:
    for term in encoder.terms:
        factor = term.factors[0]
        if len(term.factors) == 1 and isinstance(factor, CodedFactor):
            events = np.bincount(factor.codes(spells.frame)[failed], minlength=len(factor.levels))
            if not events.all():
                levels = listing(factor.levels[at] for at in np.flatnonzero(events == 0).tolist())
                raise InvalidInput(
                    "SEPARATION",
                    f"{quoted(factor.label)} has no {event} at level {levels}, so no finite "
                    "estimate exists. Merge the level with another.",
                    factor.variable,
                )
