"""TermStructureProjection: one request, any number of batches, then the totals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from obligor.v1.projection_pb2 import TermStructureProjectionRequest
from obligor_service import limits
from obligor_service.design.amounts import is_set
from obligor_service.design.frame import Frame
from obligor_service.lifetime.book import Batch, Book
from obligor_service.lifetime.engine import project_rows
from obligor_service.lifetime.plan import Plan
from obligor_service.lifetime.results import curves_table, loan_figures, loans_table
from obligor_service.lifetime.sources import Source, plan_sources, require_columns, require_driven
from obligor_service.lifetime.staging import Stages, assign_stages
from obligor_service.lifetime.totals import GroupTotals, PortfolioCurve, Tally, tally_of
from obligor_service.scoring.resolver import Resolver

# The most result rows in a part. A row of the curves takes several times the memory to make.
_LOAN_ROWS, _CURVE_ROWS = 400_000, 200_000


@dataclass(frozen=True)
class Part:
    """The results of consecutive loans."""

    loans: pa.Table
    curves: pa.Table | None
    tally: Tally


class Projection:
    def __init__(
        self, request: TermStructureProjectionRequest, scenarios: Frame | None, resolve: Resolver
    ) -> None:
        self.plan = plan = Plan(request, scenarios, resolve)
        self.sources: dict[str, Source] = {}
        self.failed_loans = 0
        self.portfolio = PortfolioCurve(plan)
        self.totals = GroupTotals(plan, [])
        segments = list(dict.fromkeys(request.segments))
        self.segments = GroupTotals(plan, segments) if segments else None
        self._warnings = dict.fromkeys(plan.scenarios.notes)
        self._id = request.id
        self._loans_given = self._cut_short = 0
        self._started = False

    @property
    def warnings(self) -> list[str]:
        counts = (
            (self.failed_loans, "could not be projected, and are left out of the totals"),
            (self._cut_short, "outlive the horizon, so their lifetime figures are null"),
        )
        return [*self._warnings, *(f"{count:,} loans {what}." for count, what in counts if count)]

    def project(self, batch: Batch, *, whole_reply: bool = False) -> Iterator[Part]:
        """Give the batches in order. Their parts may then be drawn side by side, on any threads.

        With `whole_reply` the parts will be held together, so their size is limited.
        """
        if not self._started:
            self._start(batch.loans)
        loans_before = self._loans_given
        self._loans_given += batch.loans.rows
        return self._parts(batch, loans_before, whole_reply)

    def count(self, tally: Tally) -> None:
        """Adds a part to the totals. Count the parts in order, so that the sums are repeatable."""
        figures = tally.figures
        self.failed_loans += tally.failed
        self._cut_short += int(figures["loans_cut_short"].sum())
        self.portfolio.add(tally.sums, tally.loans.rows - tally.failed)
        for totals in filter(None, (self.totals, self.segments)):
            totals.add(tally.loans, figures)
        self._warnings |= dict.fromkeys(tally.warnings)

    def _parts(self, batch: Batch, loans_before: int, whole_reply: bool) -> Iterator[Part]:
        plan, request = self.plan, self.plan.request
        book = Book(plan, self.sources, batch, self._id)
        rows_a_loan = len(plan.names) * (plan.outputs_in(book.steps) if request.curves else 1)
        if whole_reply:
            cells, advice = 8 * rows_a_loan * book.loans.rows, "Use the streaming call."
            limits.require("output_cells", cells, "Cells of the result", "loans", advice)
        most_rows = _CURVE_ROWS if request.curves else _LOAN_ROWS
        stages = self._stages(book) if request.HasField("staging") else None
        for span in _spans(book.loans.rows, most_rows // rows_a_loan):
            outcome = project_rows(
                book, span, stages.stage if stages else None, curves=request.curves
            )
            if request.strict:
                book.findings.raise_first(loans_before)
            figures = loan_figures(book, span, outcome, stages)
            keys = self._keys(book, span, loans_before)
            yield Part(
                loans_table(book, span, keys, figures, outcome, stages),
                curves_table(book, span, keys, outcome, stages) if request.curves else None,
                tally_of(book, span, outcome.sums, figures),
            )

    def _start(self, loans: Frame) -> None:
        plan = self.plan
        candidates = filter(None, (plan.predictor.model.spec.id, "id"))
        self._id = self._id or next(filter(loans.has, candidates), "")
        self.sources = plan_sources(plan.request, plan.predictor, plan.scenarios)
        exposure_inputs = [column for column, _ in plan.exposure_drivers.values()]
        require_driven(plan.request, plan.predictor, plan.scenarios, self.sources, exposure_inputs)
        require_columns(self.sources, plan.scenarios, loans)
        self._started = True

    def _stages(self, book: Book) -> Stages:
        """Staging by PD needs a pass of its own, since the portfolio's ECL by step is staged."""
        staging, lifetime_pd = self.plan.request.staging, np.full(book.loans.rows, np.nan)
        if is_set(staging.origination_pd):
            for span in _spans(book.loans.rows, _LOAN_ROWS // len(self.plan.names)):
                outcome = project_rows(book, span, None, curves=False)
                lifetime_pd[span] = loan_figures(book, span, outcome, None)["pd_lifetime"][-1]
        return assign_stages(staging, book.loans, book.findings, lifetime_pd)

    def _keys(self, book: Book, span: slice, loans_before: int) -> tuple[str, pa.ChunkedArray]:
        if self._id:
            return self._id, book.loans.take(span).arrow(self._id)
        return "id", pa.chunked_array([loans_before + np.arange(span.start, span.stop)])


def _spans(loans: int, most: int) -> list[slice]:
    """An empty batch has one empty span, so that its result still has columns."""
    size = max(1, most)
    return [slice(start, min(start + size, loans)) for start in range(0, max(loans, 1), size)]
