"""ScorePanel and its streaming twin."""

from __future__ import annotations

import asyncio
import functools
from collections.abc import AsyncGenerator, AsyncIterator, Iterator

from obligor import codec
from obligor.v1.score_pb2 import ScorePanelRequest, ScorePanelResponse
from obligor_service import limits
from obligor_service.design.frame import Frame
from obligor_service.models.family import Predictor
from obligor_service.rpc.backend import Backend
from obligor_service.rpc.call import Call
from obligor_service.rpc.pipelines import side_by_side
from obligor_service.rpc.roles import Role, needs
from obligor_service.rpc.short_tables import read_short, write_short
from obligor_service.rpc.tables import expands_past, optional_frame, read_frame
from obligor_service.scoring.scorer import Scorer, Scores

# A request this small is scored faster than it can be handed to a thread.
_INLINE_BYTES = 8_192
# Compressed Arrow can hold far more than its message's size suggests.
_INLINE_DECODED_BYTES = 1 << 16
_SCORERS_KEPT = 64
_CELLS_AT_A_TIME = 2_000_000


class ScoringServicer:
    def __init__(self, backend: Backend) -> None:
        self._shelf = backend.shelf

    @needs(Role.SCORE)
    async def ScorePanel(self, request: ScorePanelRequest, call: Call) -> ScorePanelResponse:
        if _is_short(request) and (scorer := self._ready_scorer(request)):
            return _score_whole(scorer, request, call, short=True)
        resolve = self._shelf.predictor
        return await asyncio.to_thread(
            lambda: _score_whole(Scorer(request, resolve), request, call, short=False)
        )

    @needs(Role.SCORE)
    def StreamScorePanel(
        self, requests: AsyncIterator[ScorePanelRequest], call: Call
    ) -> AsyncGenerator[ScorePanelResponse, None]:
        return side_by_side(self._batches(requests, call))

    async def _batches(
        self, requests: AsyncIterator[ScorePanelRequest], call: Call
    ) -> AsyncIterator[Iterator[ScorePanelResponse]]:
        """Each message's replies, still to be computed."""
        scorer: Scorer | None = None
        rows_before = 0
        async for request in requests:
            if scorer is None:
                scorer = await asyncio.to_thread(Scorer, request, self._shelf.predictor)
            if request.HasField("rows"):
                rows = await asyncio.to_thread(read_frame, request.rows)
                yield _score_in_parts(scorer, request, rows, rows_before, call)
                rows_before += rows.rows

    def _ready_scorer(self, request: ScorePanelRequest) -> Scorer | None:
        """None if a model must first be read from disk, which would hold up other calls."""
        references = filter(None, (request.model, request.exposure_model))
        predictors = tuple(map(self._shelf.ready, references))
        if not predictors or None in predictors:
            return None
        settings = ScorePanelRequest()
        settings.CopyFrom(request)
        settings.ClearField("rows")
        return _scorer_for(settings.SerializeToString(), predictors)


@functools.lru_cache(_SCORERS_KEPT)
def _scorer_for(settings: bytes, predictors: tuple[Predictor, ...]) -> Scorer:
    """`predictors` are what the request's references mean just now, so a moved alias shows."""
    request = ScorePanelRequest.FromString(settings)
    references = filter(None, (request.model, request.exposure_model))
    return Scorer(request, dict(zip(references, predictors, strict=True)).__getitem__)


def _is_short(request: ScorePanelRequest) -> bool:
    if request.ByteSize() >= _INLINE_BYTES or request.HasField("history"):
        return False
    return not expands_past(request.rows, _INLINE_DECODED_BYTES)


def _score_whole(
    scorer: Scorer, request: ScorePanelRequest, call: Call, *, short: bool
) -> ScorePanelResponse:
    table = request.rows
    arrow = codec.is_arrow(table)
    short = short and not arrow
    rows = read_short(table, scorer.ids) if short else read_frame(table)
    advice = "Use StreamScorePanel."
    limits.require("output_cells", rows.rows * scorer.width, "Cells of the result", "rows", advice)
    scores = scorer.score(rows, None if short else optional_frame(request, "history"))
    _count(call, scorer, scores)
    reply = _reply(scorer, scores, scores.failed)
    if short and not scores.failed:
        write_short(reply.rows, scores.columns, rows.rows)
    else:
        reply.rows.CopyFrom(codec.encode(scores.rows, arrow=arrow))
    return reply


def _score_in_parts(
    scorer: Scorer, request: ScorePanelRequest, rows: Frame, rows_before: int, call: Call
) -> Iterator[ScorePanelResponse]:
    history = optional_frame(request, "history")
    size = max(1, _CELLS_AT_A_TIME // scorer.width)
    for start in range(0, max(rows.rows, 1), size):
        scores = scorer.score(rows.take(slice(start, start + size)), history, rows_before + start)
        _count(call, scorer, scores)
        for part, encoded in codec.encode_parts(scores.rows, arrow=codec.is_arrow(request.rows)):
            reply = _reply(scorer, scores, part.num_rows - part.column("error").null_count)
            reply.rows.CopyFrom(encoded)
            yield reply


def _reply(scorer: Scorer, scores: Scores, failed: int) -> ScorePanelResponse:
    reply = ScorePanelResponse()
    reply.CopyFrom(scorer.versions)
    if failed or scores.warnings:
        reply.failed_rows = failed
        reply.warnings.extend(scores.warnings)
    return reply


def _count(call: Call, scorer: Scorer, scores: Scores) -> None:
    pd = scores.columns.get("pd")
    if scores.failed and pd is not None:
        pd = scores.rows["pd"]
    call.count_rows(scorer.name, scores.findings.rows, scores.failed, pd)
