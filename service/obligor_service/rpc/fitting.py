"""FitModel, its streaming twin, and BuildSample."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncGenerator

from obligor import codec
from obligor.v1.fit_pb2 import (
    BuildSampleRequest,
    BuildSampleResponse,
    FitModelRequest,
    FitModelResponse,
    StreamFitModelResponse,
)
from obligor.v1.fit_report_pb2 import Progress
from obligor.v1.model_pb2 import Model, ModelSpec
from obligor_service.models.catalogue import build_sample, fit_model
from obligor_service.models.family import Sample
from obligor_service.rpc.backend import Backend
from obligor_service.rpc.call import Call
from obligor_service.rpc.pipelines import in_thread
from obligor_service.rpc.roles import Role, needs
from obligor_service.rpc.tables import Rows, store_tables
from obligor_store import Author


class FittingServicer:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    @needs(Role.DEVELOP)
    async def FitModel(self, request: FitModelRequest, call: Call) -> FitModelResponse:
        events = [event async for event in self.StreamFitModel(request, call)]
        return events[-1].result

    @needs(Role.DEVELOP)
    async def StreamFitModel(
        self, request: FitModelRequest, call: Call
    ) -> AsyncGenerator[StreamFitModelResponse, None]:
        backend = self._backend
        author, model = await asyncio.to_thread(self._earlier, request, call)
        if model is None:
            job = backend.jobs.stream(_fit, request.spec, backend.rows(request.data))
            async with contextlib.aclosing(job) as events:
                async for event in events:
                    if isinstance(event, Progress):
                        yield StreamFitModelResponse(progress=event)
                    else:
                        model = await asyncio.to_thread(self._register, request, event, author)
        yield StreamFitModelResponse(result=FitModelResponse(model=model))

    @needs(Role.DEVELOP)
    async def BuildSample(
        self, request: BuildSampleRequest, call: Call
    ) -> AsyncGenerator[BuildSampleResponse, None]:
        sample = await self._backend.jobs.run(
            _sample, request.spec, self._backend.rows(request.data)
        )
        reply = BuildSampleResponse(dropped_rows=sample.dropped, warnings=sample.warnings)
        parts = codec.encode_parts(sample.rows, arrow=codec.is_arrow(request.data.table))
        async for _, part in in_thread(parts):
            reply.rows.CopyFrom(part)
            yield reply
            reply = BuildSampleResponse()

    def _earlier(self, request: FitModelRequest, call: Call) -> tuple[Author, Model | None]:
        author = call.author(request)
        return author, self._backend.shelf.registered_by(request.name, author)

    def _register(self, request: FitModelRequest, model: Model, author: Author) -> Model:
        shelf = self._backend.shelf
        model.provenance.description = request.description
        model.provenance.dataset = request.data.dataset or store_tables(
            shelf.registry.datasets, [request.data.table], Author(author.actor)
        )
        return shelf.register(request.name, model, author)


def _fit(spec: ModelSpec, rows: Rows) -> Model:
    return fit_model(spec, rows.open())


def _sample(spec: ModelSpec, rows: Rows) -> Sample:
    return build_sample(spec, rows.open())
