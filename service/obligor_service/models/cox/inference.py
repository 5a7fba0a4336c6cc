"""Standard errors, tests, hazard ratios and the baseline's table for proportional hazards."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from obligor.v1.fit_report_pb2 import STANDARD_ERRORS_CLUSTERED, FitReport
from obligor.v1.model_pb2 import ModelSpec
from obligor_service.design.encoder import Encoder
from obligor_service.models import reporting
from obligor_service.models.cox.estimation import Estimate, uses_efron, uses_sandwich
from obligor_service.models.cox.spells import CENSORED, DEFAULT, Spells
from obligor_service.models.outcomes import read_clusters
from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.newton import invert


def describe(
    spec: ModelSpec, spells: Spells, encoder: Encoder, fits: list[Estimate], confidence: float
) -> FitReport:
    method = "Fine-Gray cumulative incidence" if spec.cox.fine_gray else "Cox proportional hazards"
    report = FitReport(title=f"{method}, {'Efron' if uses_efron(spec.cox) else 'Breslow'} ties")
    prefixes, width = ["default:", "payoff:"] if len(fits) > 1 else [""], len(encoder.names)
    estimates = np.concatenate([fit.equation.coefficients for fit in fits])
    covariance = _covariance(spec, spells, fits)
    names = [prefix + name for prefix in prefixes for name in encoder.names]
    reporting.add_coefficients(report, names, estimates, covariance, confidence=confidence)
    terms = [
        (prefix + term.label, slice(term.at.start + at * width, term.at.stop + at * width))
        for at, prefix in enumerate(prefixes)
        for term in encoder.terms
    ]
    reporting.add_term_tests(report, terms, estimates, covariance)
    reporting.add_chi2_test(report, "wald", reporting.wald_chi2(estimates, covariance), len(names))
    _add_likelihood(report, fits, pseudo=spec.cox.fine_gray)
    defaults = int(np.count_nonzero(spells.endings == DEFAULT))
    censored = int(np.count_nonzero(spells.endings == CENSORED))
    reporting.add_statistics(
        report,
        observations=spells.frame.rows,
        defaults=defaults,
        censored=censored,
        competing_events=spells.frame.rows - defaults - censored,
        iterations=sum(fit.optimum.iterations for fit in fits),
    )
    _add_hazard_ratios(report)
    for prefix, fit in zip(("", "payoff_"), fits, strict=False):
        _add_baseline(report, prefix, fit)
    return report


def _covariance(spec: ModelSpec, spells: Spells, fits: list[Estimate]) -> Floats:
    """In the columns' own units. Two causes' likelihoods share no parameter."""
    covariance = linalg.block_diag(*(invert(fit.optimum.information) for fit in fits))
    if uses_sandwich(spec.cox):
        scores = np.vstack([fit.likelihood.score_residuals(fit.faced) for fit in fits])
        correction = 1.0
        if spec.cox.standard_errors == STANDARD_ERRORS_CLUSTERED:
            loans = read_clusters(spells.frame, spec.id)
            count = int(loans.max()) + 1
            scores = np.array([np.bincount(loans, row) for row in scores], float).reshape(-1, count)
            correction = count / (count - 1)
        covariance = covariance @ (scores @ scores.T * correction) @ covariance
    scale = np.tile(fits[0].likelihood.matrix.scale, len(fits))
    return np.asarray((covariance + covariance.T) / 2 / np.outer(scale, scale))


def _add_likelihood(report: FitReport, fits: list[Estimate], *, pseudo: bool) -> None:
    value, null = sum(fit.optimum.value for fit in fits), sum(fit.null.value for fit in fits)
    reporting.add_statistics(report, log_likelihood=value, null_log_likelihood=null)
    if pseudo:
        why = "Fine and Gray's weighted likelihood is not a true one. Use the Wald test."
        reporting.add_statistics(report, likelihood_ratio_chi2=why)
        return
    count = len(report.coefficients)
    # As in SAS, Schwarz's criterion counts events, not rows.
    reporting.add_likelihood(report, value, count, sum(len(fit.faced.totals) for fit in fits))
    reporting.add_chi2_test(report, "likelihood_ratio", 2 * (value - null), count)
    nulls = [fit.null for fit in fits]
    score = sum(null.gradient @ invert(null.information) @ null.gradient for null in nulls)
    reporting.add_chi2_test(report, "score", float(score), count)


def _add_hazard_ratios(report: FitReport) -> None:
    rows = report.coefficients
    columns: dict[str, list[str] | Floats] = {"term": [row.term for row in rows]}
    for name, field in {"hazard_ratio": "estimate", "lower": "lower", "upper": "upper"}.items():
        known = [field == "estimate" or row.HasField("std_error") for row in rows]
        with np.errstate(over="ignore"):
            columns[name] = np.where(known, np.exp([getattr(row, field) for row in rows]), np.nan)
    reporting.add_table(report, "hazard_ratios", columns)


def _add_baseline(report: FitReport, prefix: str, fit: Estimate) -> None:
    sets, equation = fit.likelihood.sets, fit.equation
    kept = np.searchsorted(sets.times, equation.times)
    hazards = np.array(equation.cumulative_hazards)
    columns = {
        "time": sets.times[kept],
        "at_risk": sets.sum_of(np.ones(len(sets.stop)))[kept],
        "events": np.diff(np.cumsum(sets.ties)[kept], prepend=0),
        "cumulative_hazard": hazards,
        "survival": np.exp(-hazards),
    }
    reporting.add_table(report, f"{prefix}baseline", columns)
    figures = {
        "baseline_predictor": equation.reference,
        "last_event": equation.times[-1],
        "tail_from": equation.tail_from,
        "tail_hazard": equation.tail_hazard,
    }
    reporting.add_statistics(report, **{prefix + name: value for name, value in figures.items()})
