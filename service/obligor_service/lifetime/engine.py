"""Projects a stretch of a book: cuts it into blocks, sets failed loans aside, joins the results."""

from __future__ import annotations

import numpy as np

from obligor_service.lifetime.book import Book
from obligor_service.lifetime.curves import SUMS, Outcome, Walk
from obligor_service.lifetime.paths import BlockPaths
from obligor_service.lifetime.steps import explain_failures
from obligor_service.numerics.arrays import Integers
from obligor_service.numerics.threads import ordered_map

# Scenarios times loans. Smaller blocks lose more to threads taking turns than they gain in cache.
_BLOCK_CELLS = 130_000


def project_rows(book: Book, span: slice, stages: Integers | None, *, curves: bool) -> Outcome:
    """Results for `span`, NaN for a failed loan. `stages`, if any, cover the whole book."""
    plan, scenarios = book.plan, len(book.plan.scenarios.names)
    rows = span.start + np.flatnonzero(~book.findings.failed[span])
    rows = rows[
        np.argsort(-book.life[rows].astype(np.int16 if book.steps < 2**15 else int), kind="stable")
    ]
    blocks = np.array_split(rows, max(1, round(len(rows) / max(1_024, _BLOCK_CELLS // scenarios))))
    steps = max(int(book.life[rows].max(initial=0)), 1)
    whole = Outcome(np.zeros((steps * plan.ticks_a_step + 1, len(SUMS), scenarios)))
    shape = (scenarios, span.stop - span.start)
    for kept, outcome, failures in ordered_map(
        lambda part: _project(book, part, stages, curves), blocks
    ):
        for paths in failures:
            book.findings.absorb(paths.findings, paths.rows)
        if outcome is None:
            continue
        whole.sums[: len(outcome.sums)] += outcome.sums
        at: Integers | slice = kept - span.start
        if (np.diff(kept) == 1).all():
            if len(kept) == shape[1]:  # The one block is the whole span, in its own order.
                return outcome
            at = slice(kept[0] - span.start, kept[-1] + 1 - span.start)
        for name, values in outcome.by_loan.items():
            if name not in whole.by_loan:
                whole.by_loan[name] = np.full(shape, np.nan)
            whole.by_loan[name][:, at] = values
        for name, values in outcome.curves.items():
            if name not in whole.curves:
                whole.curves[name] = np.zeros((plan.outputs_in(steps), *shape))
            whole.curves[name][: len(values), :, at] = values
    return whole


def _project(
    book: Book, rows: Integers, stages: Integers | None, curves: bool
) -> tuple[Integers, Outcome | None, list[BlockPaths]]:
    """The loans that could be projected, their results, and paths that hold findings.

    A failed loan spoils the block's sums, so the block is run again without it.
    """
    findings: list[BlockPaths] = []
    while len(rows):
        steps = int(book.life[rows].max(initial=1))
        findings.append(BlockPaths(book, rows, steps))
        walk = Walk(findings[-1], None if stages is None else stages[rows], curves=curves)
        outcome = walk.run()
        if not (failed := walk.failed()).any():
            return rows, outcome, findings
        findings.append(BlockPaths(book, rows[failed], steps))
        explain_failures(findings[-1])
        rows = rows[~failed]
    return rows, None, findings
