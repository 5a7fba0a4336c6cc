"""ScreenVariables, SplitSample and CorrectPrior."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator

from obligor import codec
from obligor.v1.sampling_pb2 import (
    CorrectPriorRequest,
    CorrectPriorResponse,
    SplitSampleRequest,
    SplitSampleResponse,
)
from obligor.v1.screening_pb2 import ScreenVariablesRequest, ScreenVariablesResponse
from obligor_service.development.prior_correction import correct_prior
from obligor_service.development.samples import split_sample
from obligor_service.development.screening import screen
from obligor_service.models.family import Sample
from obligor_service.rpc.backend import Backend
from obligor_service.rpc.call import Call
from obligor_service.rpc.pipelines import in_thread
from obligor_service.rpc.roles import Role, needs
from obligor_service.rpc.tables import Rows, read_frame


class DevelopmentServicer:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    @needs(Role.DEVELOP)
    async def ScreenVariables(
        self, request: ScreenVariablesRequest, call: Call
    ) -> ScreenVariablesResponse:
        return await self._backend.jobs.run(_screen, request, self._take_rows(request))

    @needs(Role.DEVELOP)
    async def SplitSample(
        self, request: SplitSampleRequest, call: Call
    ) -> AsyncGenerator[SplitSampleResponse, None]:
        rows = self._take_rows(request)
        split = await self._backend.jobs.run(_split, request, rows)
        reply = SplitSampleResponse(dropped_rows=split.dropped)
        parts = codec.encode_parts(split.rows, arrow=codec.is_arrow(rows.source.table))
        async for _, part in in_thread(parts):
            reply.rows.CopyFrom(part)
            yield reply
            reply = SplitSampleResponse()

    @needs(Role.SCORE)
    async def CorrectPrior(self, request: CorrectPriorRequest, call: Call) -> CorrectPriorResponse:
        return await asyncio.to_thread(_correct, request)

    def _take_rows(self, request: ScreenVariablesRequest | SplitSampleRequest) -> Rows:
        """Takes the data out of the request, so that it goes to the worker only once."""
        rows = self._backend.rows(request.data)
        request.ClearField("data")
        return rows


def _screen(request: ScreenVariablesRequest, rows: Rows) -> ScreenVariablesResponse:
    return screen(request, rows.open(), arrow=codec.is_arrow(rows.source.table))


def _split(request: SplitSampleRequest, rows: Rows) -> Sample:
    return split_sample(request, rows.open())


def _correct(request: CorrectPriorRequest) -> CorrectPriorResponse:
    corrected = correct_prior(request, read_frame(request.rows))
    return CorrectPriorResponse(rows=codec.encode(corrected, arrow=codec.is_arrow(request.rows)))
