"""Scoring."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator

import pandas as pd
import pyarrow as pa

from obligor import codec
from obligor.calls.base import Calls, OnProgress
from obligor.calls.batches import Batches
from obligor.exposure import RegulatoryRules
from obligor.files import Output, sink
from obligor.model import ModelLike, reference, reference_of
from obligor.options import AmountLike, amount, message
from obligor.tables import TableLike, to_pandas
from obligor.v1.score_pb2 import ScoreOptions, ScorePanelRequest, ScorePanelResponse


class Scoring(Calls):
    def score(
        self,
        model: ModelLike | None,
        rows: TableLike,
        *,
        history: TableLike | None = None,
        id: str | None = None,
        linear_predictor: bool = False,
        confidence: float | None = None,
        pd_floor: float | None = None,
        contributions: bool = False,
        drivers: int = 0,
        uncorrected: bool = False,
        cutoff: float | None = None,
        exposure_model: ModelLike | None = None,
        ead: AmountLike | None = None,
        lgd: AmountLike | None = None,
        regulatory: RegulatoryRules | None = None,
        strict: bool = False,
        output: Output | None = None,
        progress: OnProgress | None = None,
        timeout: float | None = None,
    ) -> pd.DataFrame:
        """One result for each row, on the input's index: pd, pd_12m and so on, and error.

        A row that cannot be scored has nulls and a reason, unless `strict` fails the call.
        `confidence` adds an interval, and `drivers` that many of the most adverse terms.
        `history` holds earlier rows for lagged terms. `attrs` has model, checksum and warnings.

        `exposure_model`, or a given `ead`, adds ead; `lgd` then adds expected_loss. Amounts are
        a number or a column. `regulatory` adds regulatory_ead, for which `model` may be None.

        For more rows than memory holds, give `rows` as a file's path or an iterator of tables, and
        `output` as a path or a function that takes each DataFrame. The results go there as they
        come, and the frame returned has no rows. `attrs` counts rows and failed_rows either way.
        """
        first = score_request(
            model,
            id=id,
            strict=strict,
            exposure_model=exposure_model,
            ead=ead,
            lgd=lgd,
            regulatory=regulatory,
            linear_predictor=linear_predictor,
            confidence=confidence,
            pd_floor=pd_floor,
            contributions=contributions,
            drivers=drivers,
            uncorrected=uncorrected,
            cutoff=cutoff,
        )
        parts: list[pa.Table] = []
        with contextlib.nullcontext(parts.append) if output is None else sink(output) as write:
            batches = Batches(
                rows,
                {"history": history},
                first,
                [(first, "model"), (first, "exposure_model")],
                lambda name: self.get_model(name, timeout=timeout),
            )
            with contextlib.closing(self._replies(first, batches, progress, timeout)) as replies:
                no_rows, attributes = _collect(replies, write)
        scores = to_pandas(parts or no_rows)
        if parts and isinstance(rows, pd.DataFrame):
            scores.index = rows.index
        scores.attrs.update(attributes)
        return scores

    def _replies(
        self,
        first: ScorePanelRequest,
        batches: Batches,
        progress: OnProgress | None,
        timeout: float | None,
    ) -> Generator[ScorePanelResponse, None, None]:
        """A few rows take one unary call, and more take one stream."""

        def requests() -> Iterator[ScorePanelRequest]:
            yield first
            for part, own in batches.messages("scoring", progress):
                yield codec.attach(ScorePanelRequest(), rows=part, **own)

        service, table = self._connection.credit_risk, batches.parts.whole
        few = table is not None and table.num_rows <= 1_000 and table.nbytes < codec.CHUNK_BYTES
        if few and not batches.sides:
            yield self._connection.call(
                service.ScorePanel, codec.attach(first, rows=table), timeout
            )
        else:
            yield from self._connection.stream(service.StreamScorePanel, requests, timeout)


def score_request(
    model: ModelLike | None,
    *,
    id: str | None = None,
    strict: bool = False,
    exposure_model: ModelLike | None = None,
    ead: AmountLike | None = None,
    lgd: AmountLike | None = None,
    regulatory: RegulatoryRules | None = None,
    **options: object,
) -> ScorePanelRequest:
    """A call's first message, without rows. `options` are the fields of ScoreOptions."""
    request: ScorePanelRequest = message(
        ScorePanelRequest,
        model=model and reference(model),
        options=message(ScoreOptions, **options),
        strict=strict,
        id=id,
        exposure_model=exposure_model and reference(exposure_model),
        ead=amount(ead, "ead"),
        lgd=amount(lgd, "lgd"),
        regulatory=getattr(regulatory, "message", regulatory),
    )
    return request


def _collect(
    replies: Iterable[ScorePanelResponse], write: Callable[[pa.Table], object]
) -> tuple[pa.Table, dict[str, object]]:
    """Hands each reply's rows on. Returns their columns, and what holds for all of them."""
    rows = failed = 0
    warnings: dict[str, None] = {}
    for reply in replies:
        write(table := codec.decode(reply.rows))
        rows, failed = rows + table.num_rows, failed + reply.failed_rows
        warnings |= dict.fromkeys(reply.warnings)
    attributes: dict[str, object] = {
        "model": reference_of(reply.model) if reply.HasField("model") else None,
        "checksum": reply.model.checksum or None,
        "warnings": list(warnings),
        "rows": rows,
        "failed_rows": failed,
    }
    if reply.HasField("exposure_model"):
        attributes["exposure_model"] = reference_of(reply.exposure_model)
        attributes["exposure_checksum"] = reply.exposure_model.checksum
    return table.slice(0, 0), attributes
